"""Graph files, in every format and as people save them."""

import gzip
import io
import json
from pathlib import Path

import networkx as nx
import pytest
import scipy.io
from graph_files import damaged, read
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli

import nashnet
from nashnet.spec.loader import load

EDGES = {("Zoë", "Ann Lee"): 0.5, ("Ann Lee", "C#"): 2, ("C#", "Zoë"): 1.25, ("Zoë", "C#"): 1}
CLEAN = "source,target,weight\n" + "".join(f"{a},{b},{w}\n" for (a, b), w in EDGES.items())


def scenario(content, **keys):
    Path("graph").write_bytes(content.encode() if isinstance(content, str) else content)
    return {"game": {"kind": "quadratic"}, "network": {"file": "graph", **keys}}


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "no-break space": CLEAN.replace(" ", "\u00a0", 1),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "title and blank rows": "Advice network,,\n,,\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "no header": CLEAN.split("\n", 1)[1],
    "other column order": "w,to,from\n" + "".join(f"{w},{b},{a}\n" for (a, b), w in EDGES.items()),
    "quoted words": "".join(f'"{a}" "{b}" {w}\n' for (a, b), w in EDGES.items()),
    "gzip": gzip.compress(CLEAN.encode()),
    "labelled matrix": ",Zoë,Ann Lee,C#\nZoë,0,0.5,1\nAnn Lee,0,0,2\nC#,1.25,0,0\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_is_the_same_graph(form):
    assert read(SAVED[form]) == EDGES


def _matrix_market(graph):
    buffer = io.BytesIO()
    scipy.io.mmwrite(buffer, nx.to_scipy_sparse_array(graph, sorted(graph)))
    return buffer.getvalue()


WRITERS = {
    "graphml": lambda g: "\n".join(nx.generate_graphml(g)),
    "gml": lambda g: "\n".join(nx.generate_gml(g)),
    "pajek": lambda g: "\n".join(nx.generate_pajek(g)),
    "json": lambda g: json.dumps(nx.node_link_data(g, edges="links")),
    "new json": lambda g: json.dumps(nx.node_link_data(g, edges="edges")),
    "matrix market": _matrix_market,
    "matrix": lambda g: "\n".join(" ".join(map(str, r)) for r in nx.to_numpy_array(g, sorted(g))),
    "networkx edges": lambda g: "\n".join(nx.generate_edgelist(nx.DiGraph(g))),
}
pairs = st.tuples(st.integers(1, 7), st.integers(1, 7)).filter(lambda pair: pair[0] != pair[1])


@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=15)
@given(weights=st.dictionaries(pairs, st.sampled_from([0.5, 1.0, 3.25])), directed=st.booleans())
def test_what_networkx_and_scipy_write_is_read_back(form, weights, directed):
    graph = nx.DiGraph() if directed else nx.Graph()
    nx.add_cycle(graph, range(1, 8), weight=2.0)
    graph.add_weighted_edges_from((a, b, w) for (a, b), w in weights.items())
    expected = {(str(a), str(b)): w for a, b, w in nx.DiGraph(graph).edges(data="weight")}
    assert read(WRITERS[form](graph)) == expected


def test_pajek_keeps_the_direction_of_arcs_beside_edges():
    text = '*Vertices 3\n1 "a b"\n2 "c"\n3 "d"\n*Arcs\n1 2 1\n*Edges\n2 3 2\n'
    assert read(text) == {("a b", "c"): 1, ("c", "d"): 2, ("d", "c"): 2}


def test_snap_and_konect_comments_and_a_hash_in_a_name():
    snap = "# Directed graph\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n"
    assert read(snap) == {("0", "1"): 1, ("1", "2"): 1}
    assert read("% sym posweighted\n% 1 2 2\n1 2 3 1700000000\n") == {("1", "2"): 3, ("2", "1"): 3}
    tags = "from,to\n#news,ann\nann,#news\nann,b#2\n"
    assert set(read(tags)) == {("#news", "ann"), ("ann", "#news"), ("ann", "b#2")}


def test_reverse_and_undirected():
    assert read(CLEAN, reverse=True) == {(b, a): w for (a, b), w in EDGES.items()}
    assert set(read("1 2\n2 3\n", undirected=True)) == set(zip("1223", "2132", strict=True))


def test_check_counts_what_was_dropped_and_offers_the_largest_component():
    messy = scenario("1 2 1\n1 2 1\n2 1 1\n2 2 1\n1 1 1\n2 3 1\n3 1 0\n3 4 0\n1 4 0\n")
    found = nashnet.check(messy)
    text = " ".join(str(found).split())
    assert not found.ok
    assert "1 duplicate edge(s); dropped 2 self-loop(s) and 3 edge(s) of zero weight" in text
    assert "The largest has 2 of the 4 players" in text
    assert "largest_component = true" in text
    result = nashnet.run(messy, overrides={"network.largest_component": True})
    Path("graph").unlink()
    assert result.players == ("1", "2")
    assert nashnet.verify(result.folder).ok


@pytest.mark.parametrize(
    ("content", "key", "value", "edge"),
    [
        ("a;b;1,250\nb;a;2,500\n", "decimal", ",", ("a", "b", 1.25)),
        ("Иван,Мария\nМария,Иван\n".encode("cp1251"), "encoding", "cp1251", ("Иван", "Мария", 1)),
        ("0 1\n1 0\n", "format", "edges", ("0", "1", 1)),
        ("who,whom\na,b\nb,a\n", "header", True, ("a", "b", 1)),
        ("from,to,calls,texts\na,b,2,3\nb,a,4,5\n", "fields", [1, 2, "texts"], ("a", "b", 3)),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(content, key, value, edge):
    with pytest.raises(nashnet.InputError, match=rf"network\.{key}"):
        read(content)
    assert read(content, **{key: value})[edge[:2]] == edge[2]


def test_two_encodings_in_one_file_get_a_message_and_a_missing_weight_a_note():
    with pytest.raises(nashnet.InputError, match="line 6 is not UTF-8"):
        read(CLEAN.encode() + "Zoë,Bob,1".encode("cp1252"))
    notes = load(scenario(CLEAN + "C#,Ann Lee,\n")).notes
    assert "1 edge(s) have no weight, and count as 1." in notes


SAMPLES = [CLEAN.encode(), SAVED["labelled matrix"].encode()] + [
    text
    if isinstance(text := write(nx.cycle_graph(range(1, 6), nx.DiGraph)), bytes)
    else text.encode()
    for write in WRITERS.values()
]
JUNK = [b"", b"\n", b",", b" ", b'"', b"-1", b"nan", b"1e999", b"\xff", b"[", b"}", b"<", b"9" * 30]


@pytest.mark.slow
@settings(max_examples=600)
@given(damaged(SAMPLES, JUNK))
def test_a_damaged_file_is_a_graph_or_gets_a_message(content):
    try:
        outcome = all(a != b and 0 < abs(w) < float("inf") for (a, b), w in read(content).items())
    except nashnet.InputError as error:
        outcome = str(error).startswith("scenario: network")
    assert outcome


@pytest.mark.parametrize(
    "content",
    [
        "*Vertices 999999999\n*Arcs\n1 2\n",
        "%%MatrixMarket matrix coordinate real general\n999999999 999999999 1\n1 2 1\n",
        "".join(f"{n} {n + 1}\n" for n in range(101_000)),
        "".join(f"#a{n},#b{n}\n" for n in range(51_000)),
    ],
    ids=["pajek", "matrix market", "edges", "hashtags"],
)
def test_too_many_players_are_refused(content):
    with pytest.raises(nashnet.InputError, match="limit is 100,000"):
        read(content)


def test_too_large_a_file_and_too_many_estimates_are_refused():
    huge = scenario("")
    with Path("graph").open("wb") as file:
        file.truncate(101 * 2**20)
    with pytest.raises(nashnet.InputError, match="limit of 100 MB"):
        load(huge)
    for name, count in (("cournot", 50_000), ("starter", 50_000)):
        settings_ = ["network.generator=ring", f"network.players={count}"]
        settings_.append("game.unit_cost=1" if name == "cournot" else "game.parameters.c=1")
        outcome = cli("check", name, *(f"--set={s}" for s in settings_))
        assert outcome.exit_code == 2
        assert "limit" in outcome.stderr
