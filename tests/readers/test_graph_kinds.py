"""Each kind of graph file is read right, or refused by name with advice that works."""

import bz2
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from graph_files import damaged, loaded, notes, read
from graph_samples import (
    HEAD,
    PAJEK,
    RING,
    SUMS,
    YED,
    arcs,
    edited,
    gexf,
    gml,
    saved,
    tarred,
    workbook,
    zipped,
)
from hypothesis import given, settings

import nashnet
from nashnet.network.errors import NetworkError
from nashnet.readers.opening import read_rows

KINDS = {
    "gml exponent": (gml("1e5", "source 2 target 1 weight 25e-7"), arcs("21:2.5e-6")),
    "gml capital exponent": (gml("", "source 2 target 1 value -4E+9"), arcs("21:-4e9")),
    "gexf is undirected unless it says": (
        gexf('<edge source="a" target="b" weight="7"/>'),
        arcs("ab:7 ba:7"),
    ),
    "gexf mixed": (
        gexf(
            '<edge source="a" target="b"/><edge source="b" target="c" type="mutual"/>',
            'defaultedgetype="directed"',
        ),
        arcs("ab bc cb"),
    ),
    "dot chain": ("// ring\ndigraph G {\ngraph [rankdir=LR]\na -> b -> c -> a }", RING),
    "dot undirected": ('graph { a -- "b" [weight=1e-3, color=red] }', arcs("ab:.001 ba:.001")),
    "dot defaults end with their block": (
        "digraph { edge [weight=2]; subgraph x { edge [weight=5] a -> b } b -> c; rank=same }",
        arcs("ab:5 bc:2"),
    ),
    "dot groups and ports": (
        "digraph { a:n -> {b c}; /* d -> a */ {b; c} -> d:p:s }",
        arcs("ab ac bd cd"),
    ),
    "dot dir": ("digraph { a -> b [dir=both]; b -> c [dir=back] }", arcs("ab ba cb")),
    "dot strict": ("strict digraph { a -> b [weight=9]; a -> b [weight=2] }", arcs("ab:2")),
    "dot html": ("digraph { a [label=<<b>x</b>>]; a -> b }", arcs("ab")),
    "arrows": ("Who tells whom\na -> b\nb --> c;\n# remark\nc → a\n", RING),
    "arrows, tight": ("a->b->c\na<-c\n", RING),
    "arrows both ways": ("a <-> b\nb -- c\n", arcs("ab ba bc cb")),
    "arrows to several": ("a -> b, c\nb -> a\n", arcs("ab ac ba")),
    "arrows with weights": ("a -> b 2\nb -> c: 0.5\nc -> a [weight=3]\n", arcs("ab:2 bc:.5 ca:3")),
    "arrows between firms": (
        "Firm 1 -> Firm 2\nFirm 2 -> Firm 1\n",
        {("Firm 1", "Firm 2"): 1, ("Firm 2", "Firm 1"): 1},
    ),
    "an arrow in a remark": ("a,b,a->b\nb,c,b->c\nc,a,c->a\n", RING),
    "sif": ("a binds b c\nb binds c\nc binds a\nd\n", arcs("ab ac bc ca")),
    "sif of numbers": ("1\tpd\t2\n2\tpd\t3\n3\tpd\t1\n", arcs("12 23 31")),
    "adjacency list": ("a,b,c,d\nb,a\nc,a,,\nd\n", arcs("ab ac ad ba ca")),
    "adjacency list with colons": ("1: 2 3\n2: 3\n3: 1\n", arcs("12 13 23 31")),
    "adjacency list padded by R": ("a,b,c\nb,c,NA\nc,a,NA\n", arcs("ab ac bc ca")),
    "pandas header": ("0,1,2\na,b,4\nb,a,5\n", arcs("ab:4 ba:5")),
    "pandas header and index": (",0,1\n0,5,6\n1,6,7\n2,7,5\n", arcs("56 67 75")),
    "pandas index read back": ("Unnamed: 0,from,to\n0,a,b\n1,b,c\n2,c,a\n", RING),
    "a ring that starts as pandas would": ("0,1,2\n1,2,0.5\n2,0,1.5\n", arcs("01:2 12:.5 20:1.5")),
    "a ring with small weights": ("1 2 3\n2 3 1\n3 4 1\n4 1 2\n", arcs("12:3 23 34 41:2")),
    "pandas header below a title": ("Survey\n,0,1\n0,a,b\n1,b,c\n2,c,a\n", RING),
    "labels in another case and order": (",B,A\na,2,0\nb,0,3\n", arcs("ab:2 ba:3")),
    "a title of two words": ("My network\n0 1\n1 2\n2 0\n", arcs("01 12 20")),
    "fenced": ("```csv\na,b\nb,c\nc,a\n```\n", RING),
    "xlsx with remarks": (workbook(about=[["A survey"]], x=[HEAD, "ab"]), arcs("ab")),
    "weights that happen to be sums": (",0,1,2\n0,1,2,3\n1,2,1,3\n", arcs("12:3 21:3")),
    "no pandas header": ("0,1\n1,2\n2,0\n", arcs("01 12 20")),
    "R matrix": ('"","V1","V2","V3"\n"1",0,0,7\n"2",8,0,0\n"3",0,9,NA\n', arcs("13:7 21:8 32:9")),
    "R table": ('"V1" "V2"\n"1" 0 4\n"2" 5 0\n', arcs("12:4 21:5")),
    "a matrix of firms": (
        "firm1,firm2,firm3\n0,2,0\n0,0,3\n4,0,0\n",
        {("firm1", "firm2"): 2, ("firm2", "firm3"): 3, ("firm3", "firm1"): 4},
    ),
    "R's column names": (",X7,X9\n7,0,4\n9,5,0\n", arcs("79:4 97:5")),
    "R edges": ('"","V1","V2","V3"\n"1","a","b",4\n"2","b","a",5\n', arcs("ab:4 ba:5")),
    "bare matrix with NA": ("NA 2 NA\nNA NA 3\n4 NA NA\n", arcs("12:2 23:3 31:4")),
    "total row": (",a,b\na,0,2\nb,3,0\nSum,3,2\n", arcs("ab:2 ba:3")),
    "total column": (",a,b,c,Total\na,0,2,1,3\nb,3,0,0,3\nc,0,4,0,4\n", arcs("ab:2 ac ba:3 cb:4")),
    "both totals": (",a,b,All\na,0,2,2\nb,3,0,3\nAll,3,2,5\n", arcs("ab:2 ba:3")),
    "a firm named Total": (
        ",a,b,Total\na,0,2,1\nb,3,0,0\nTotal,0,4,0\n",
        arcs("ab:2 ba:3") | {("a", "Total"): 1, ("Total", "b"): 4},
    ),
    "total of edges": ("from,to,weight\na,b,2\nb,a,3\nTotal,,5\n", arcs("ab:2 ba:3")),
    "markdown": ("| from | to |\n|:--|--:|\n| a | b |\n| b | a |\n", arcs("ab ba")),
    "comments like LGL's": ("# ring\n1 2\n2 3\n3 1\n# chords\n1 3\n", arcs("12 23 31 13")),
    "a comment like TGF's": ("1 2\n2 3\n3 1\n#\n1 3\n", arcs("12 23 31 13")),
    "dl matrix": (
        "DL N=3\nFORMAT = FULLMATRIX\nDATA:\n0 2 0 0\n0 3 4 0 0\n",
        arcs("12:2 23:3 31:4"),
    ),
    "dl embedded": ("dl n=2\nlabels embedded\ndata:\na b\na 0 2\nb 3 0\n", arcs("ab:2 ba:3")),
    "dl edges": ("dl n=3 format=edgelist1\nlabels embedded:\ndata:\na b\nb c\nc a\n", RING),
    "dl lists": ("dl n = 3, format = nodelist1\ndata:\n1 2 3\n2 1\n", arcs("12 13 21")),
    "xlsx away from the corner": (
        workbook(s=[[], [None, None, "a", "b"], [None, "a", 0, 1.125], [None, "b", 2]], blank=[]),
        arcs("ab:1.125 ba:2"),
    ),
    "xlsx formula": (edited(SUMS, rb"<v ?/>|<v></v>", b"<v>2</v>"), arcs("ab:2 ba:3")),
    "xlsx with a wrong size": (
        edited(workbook(s=[HEAD, "ab", "bc", "ca"]), b"A1:C4", b"A1:B2"),
        RING,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_is_read_as_what_it_is(kind):
    content, edges = KINDS[kind]
    assert read(content) == edges


def test_an_extension_settles_what_the_lines_cannot():
    lines = "1 2 3\n2 1\n3 1\n"
    assert read(lines, "g.adjlist") == arcs("12 13 21 31")
    assert read(lines, format="edges") == arcs("12:3 21 31")
    assert read("1 7 2\n2 8 1\n", "g.sif") == arcs("12 21")


def test_a_number_in_a_workbook_keeps_its_point_beside_typed_commas():
    book = workbook(s=[HEAD, ["a", "b", 1.125], ["b", "a", "2,5"]])
    assert read(book) == arcs("ab:1.125 ba:2.5")


FOREIGN = {
    "TGF": "1 Ann\n2 Bob\n#\n1 2\n2 1\n",
    "LGL": "# a\nb 2\n# b\na 3\n",
    "DIMACS": "c a ring\np sp 2 2\na 1 2 5\na 2 1 5\n",
    "UCINET DL with several matrices": "dl n=2 nm=2\ndata:\n0 1\n1 0\n0 1\n0 0\n",
    "UCINET DL with no one number": "dl nr=1, nc=2\ndata:\n0 1\n",
    "UCINET DL with the layout lowerhalf": "dl n=2 format=lowerhalf\ndata:\n0\n1 0\n",
    "MATLAB": saved(lambda file: scipy.io.savemat(file, {"a": np.eye(2)})),
    ".npy": saved(lambda file: np.save(file, np.eye(2))),
    ".npz": saved(lambda file: np.savez(file, np.eye(2))),
    "zip archive": zipped({"edges.csv": "a,b\nb,a\n"}),
    "tar archive": saved(tarred),
    "bzip2": bz2.compress(b"a,b\nb,a\n"),
    "OpenDocument": zipped({"content.xml": ""}),
    ".xls": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500),
    "binary data": bytes(range(256)),
    "XGMML": '<graph label="x"><node id="1"/><node id="2"/><edge source="1" target="2"/></graph>',
    "GXL": '<?xml version="1.0"?><gxl><graph><node id="1"/><node id="2"/></graph></gxl>',
    "<people>": "<people>\n<a>1 2</a>\n<a>2 1</a>\n</people>\n",
    "web page": "<!DOCTYPE html>\n<html><p>Not found<br></html>",
    "Mermaid": "graph TD\na --> b\nb --> a\n",
    "GDF": "nodedef>name VARCHAR\na\nb\nedgedef>node1 VARCHAR,node2 VARCHAR\na,b\n",
    "printout": "[(1, 2),\n(2, 1)]\n",
}


@pytest.mark.parametrize("name", FOREIGN)
def test_what_is_not_read_is_refused_by_name(name):
    with pytest.raises(nashnet.InputError, match=rf"{name}.*does not read\. (Export|Unpack|Save)"):
        read(FOREIGN[name])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SUMS, "formula in cell C2"),
        (SUMS[:300], "damaged workbook"),
        ("digraph {\na -> b\nb -- c }", "line 3: it is not valid Graphviz"),
        ("digraph { a -> b", "the end of the file"),
        ("1 -> 2 3\n2 -> 3 1\n3 -> 1\n", "line 1: '2 3' may be one name, several"),
        ("(1, 2)\n(2, 3)\n(3, 1)\n(1, 3)\n(2, 1)\n", "no edge list"),
        ("Id,Label\n1,Ann\n2,Bob\n", "table of nodes"),
        (",b,a,c\na,0,2,0\nb,0,0,3\nx,4,0,0\n", "'x' on line 4 has no column. Correct it.$"),
        ("a Firm 2\nFirm 2 b\nb a\n", "quotes around names with spaces"),
        (",V1,V2,V3,V4\n,-,-,-,-\n1,0,2,0,0\n2,0,0,3,0\n3,0,0,0,4\n4,5,0,0,0\n", "like a matrix"),
        ("source,weight\na,2\nb,3\n", "lacks a sender or a receiver"),
        ("a b 1e-999\nb a 1\n", "too small"),
        ("*Vertices 2\n*Arcs\n1 2 NaN c Red\n", "'NaN' is not a number"),
        (gml("", "source 1 target 2 weight 1d-05"), "'1d-05' is not a number"),
        ("Ann Lee 7 {'weight': 2}\n7 Ann Lee {'weight': 2}\n", "names have spaces"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "xlsx",
)
def test_what_would_be_a_wrong_graph_gets_its_cause(content, cause):
    with pytest.raises(nashnet.InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "make",
    [
        lambda: zipped({"xl/workbook.xml": bytes(31 * 2**20)}),
        lambda: zipped({"xl/workbook.xml": "", **{str(n): "" for n in range(1000)}}),
        lambda: edited(workbook(s=[HEAD, "ab"]), b'<row r="2"', b'<row r="99999999999"'),
        lambda: "digraph " + "{" * 10_000,
        lambda: "digraph { subgraph s {" + " ".join(map(str, range(2000))) + "} -> subgraph s }",
        lambda: "dl n=999999999\ndata:\n",
    ],
    ids=["unpacked", "parts", "rows", "depth", "product", "dl"],
)
def test_a_small_file_that_means_a_huge_one_is_refused(make):
    with pytest.raises(nashnet.InputError, match="limit"):
        read(make())


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("a,b,2,77\nb,a,3,78\n", "Column(s) 4 were not read"),
        ("from,to,year\na,b,1999\nb,a,2001\n", "Column(s) 3 ('year') were not read"),
        ("Survey\nfrom,to\na,b\nb,a\n", "('Survey'), were taken for a title"),
        ("a b {'cost': 2}\nb a {'cost': 3}\n", '"cost" were not read'),
        ("digraph { a -> b [label=2]; b -> a [label=3] }", 'numbers under "label"'),
        ("digraph { a -> b [weight=2]; b -> a }", "1 edge(s) have no weight"),
        (KINDS["total row"][0], "Line 4 ('Sum') holds totals"),
        (KINDS["bare matrix with NA"][0], "such as 'NA' were taken for no edge"),
    ],
)
def test_what_is_left_out_is_said(content, note):
    assert note in notes(content)


LABELLED = {
    "yed": YED,
    "gexf": gexf(
        '<edge source="1" target="2" type="directed"/>',
        nodes='<node id="1" label="a"/><node id="2" label="b"/>',
    ),
    "dot": 'digraph { node [label="\\N"]; 1 [label=a]; 2 [label="b\\n"]; 1 -> 2 }',
    "json": '{"directed": true, "nodes": [{"id": 1, "name": "a"}, {"id": 2, "name": "b"}], '
    '"links": [{"source": 1, "target": 2}]}',
    "dl": "dl n=2\nlabels:\na,b\ndata:\n0 1\n0 0\n",
}


@pytest.mark.parametrize("kind", LABELLED)
def test_ids_are_the_names_and_labels_are_offered(kind):
    assert read(LABELLED[kind]) == arcs("12")
    assert "set network.labels = true" in notes(None)
    assert read(None, labels=True) == arcs("ab")


@pytest.mark.parametrize(
    "content",
    [
        '*Vertices 2\n1 "a"\n2 "b"\n*Arcs\n1 2\n',
        gml("", "source 1 target 2", 'node [ id 1 label "a" ] node [ id 2 label "b" ]'),
    ],
)
def test_where_ids_are_mere_positions_labels_are_the_names(content):
    assert read(content) == arcs("ab")
    assert read(content, labels=False) == arcs("12")


def test_labels_that_repeat_are_not_offered():
    assert "network.labels" not in notes(YED.replace(">b<", ">a<"))


RELATED = {
    "pajek": PAJEK,
    "pajek by line": PAJEK.replace("1 2\n", "").replace("2 1\n", "1: 1 2\n2: 2 1\n"),
    "sif": "a x b\nb y a\n",
    "column": "from,to,relation\na,b,x\nb,a,y\n",
    "column with no header": "a,b,x\nb,a,y\n",
    "gexf": gexf(
        '<edge source="a" target="b" kind="x"/><edge source="b" target="a" kind="y"/>',
        'defaultedgetype="directed"',
    ),
    "dot": "digraph { a -> b [label=x]; b -> a [label=y] }",
}


@pytest.mark.parametrize("kind", RELATED)
def test_relations_are_named_and_one_can_be_kept(kind):
    assert read(RELATED[kind]) == arcs("ab ba")
    assert '"x", "y". To keep one, set network.relation = "x"' in notes(None)
    assert read(None, relation="x") == arcs("ab")
    assert read(None, relation="y") == arcs("ba")


def test_a_pajek_project_gives_its_first_network_and_names_the_others():
    project = (
        "*Network old\n*Vertices 2\n*Arcs\n1 2 5\n*Partition p\n*Vertices 2\n1\n1\n"
        f"*Network new\n{PAJEK}"
    )
    assert read(project) == arcs("12:5")
    assert 'set network.relation = "new"' in notes(None)
    assert 'set network.relation = "new/x"' in notes(None, relation="new")
    assert read(None, relation="new/x") == arcs("ab")
    assert read(PAJEK, relation=2) == arcs("ba")


def test_a_sheet_named_edges_is_the_one():
    book = workbook(Nodes=[["id"], "a", "b"], Edges=[HEAD, "ab"])
    assert read(book) == arcs("ab")
    assert '2 sheets: "Nodes", "Edges"' in notes(None)


SAMPLES = [content for content, _ in KINDS.values() if isinstance(content, str)]
SAMPLES += [*LABELLED.values(), *RELATED.values()]
JUNK = ["", "\n", ",", " ", '"', "-1", "NA", "->", "{", "}", "<", ":", "#", "*", "9" * 30]


@settings(max_examples=250)
@given(damaged(SAMPLES, JUNK))
def test_a_damaged_file_of_any_kind_is_a_graph_or_gets_a_message(content):
    try:
        outcome = len(loaded(content).graph) > 1
    except nashnet.InputError as error:
        outcome = str(error).startswith("scenario: network")
    assert outcome


@pytest.mark.parametrize(
    "content",
    ["firm;cost\n\nZoë ; 2\n".encode("utf-16"), workbook(s=[["firm", "cost"], [], ["Zoë ", 2.0]])],
    ids=["text", "xlsx"],
)
def test_text_and_a_workbook_give_the_same_rows(content):
    Path("table").write_bytes(content)
    assert read_rows(Path("table")).rows == [(1, ["firm", "cost"]), (3, ["Zoë", "2"])]


def test_rows_name_the_keys_of_the_section_that_asked():
    Path("table").write_bytes(workbook(x=["ab"], y=["ba"]))
    with pytest.raises(NetworkError, match=r'Set costs\.relation = "x" or "y"'):
        read_rows(Path("table"), section="costs")
