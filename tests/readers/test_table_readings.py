"""A table is read as it was meant or gets a question, and nashnet says how it was read."""

import io
import json
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest
from graph_files import notes, read
from graph_samples import HEAD, arcs, edited, workbook, zipped
from support import cli

import nashnet
from nashnet.outcomes.folder import stored_readings
from nashnet.spec.loader import load

COSTS = {
    "slot": "sum(c[t] * x[i][t] for t in slots)",
    "player": "c[i] * sum(x[i])",
    "pair": "sum(c[i][j] for j in players) * sum(x[i])",
    "both": "sum(c[i][t] * x[i][t] for t in slots)",
}
PQ, NUMBERED = ["P", "Q"], [1, 2]


def scenario(content, by, players=PQ, **keys):
    Path("c.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    parameters = {"c": {"file": "c.csv", **keys}}
    game = {"cost": COSTS[by], "bounds": [0, 1], "size": 2, "parameters": parameters}
    return {"game": game, "network": {"generator": "ring", "players": players}}


def values(content, by, players=PQ, **keys):
    """The parameter as the run folder gets it."""
    return load(scenario(content, by, players, **keys)).spec.game.parameters["c"]


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("1,5\n2,75\n", {"decimal": ","}, [1.5, 2.75]),
        ("1,5\n2,75\n", {"delimiter": ","}, [5, 75]),
        ("toll\n1,5\n2,75\n", {"column": "toll"}, [1.5, 2.75]),
        ("toll, EUR\n1,5\n2,75\n", {"column": "toll, EUR"}, [1.5, 2.75]),
        ("hour,toll\n1,5\n2,75\n", {"column": "toll", "decimal": ","}, [5, 75]),
        ("1,5\n2\n", {}, [1.5, 2]),
        ("road toll\n4\n9\n", {}, [4, 9]),
        ("road toll\n4 000\n9 500\n", {"column": "road toll"}, [4000, 9500]),
        ("h1 1,5\nh2 2,75\n", {"decimal": ","}, [1.5, 2.75]),
        ("# hour,toll\n1,4\n2,9\n", {"column": "toll"}, [4, 9]),
        ("Tolls\nhour;toll\n;EUR\n1;4\n2;9\nSum;13\n", {"column": "toll"}, [4, 9]),
        ("a,4,7\nb,9,8\n", {"column": 2}, [4, 9]),
        ("h;toll\n1;1.250\n2;0.5\n", {}, [1.25, 0.5]),
        ("h;toll\n1;1.250\n2;0,5\n", {}, [1250, 0.5]),
        ("h,toll\n1,1.250\n2,3.000\n", {}, [1.25, 3]),
        ('h,toll\n1,"$1,250.50"\n2,-$3\n', {}, [1250.5, -3]),
        ("h;toll\n1;2,5 €\n2;\uff13\n", {}, [2.5, 3]),
    ],
)
def test_a_column_by_slot(content, keys, expected):
    assert values(content, "slot", **keys) == expected


@pytest.mark.parametrize(
    ("content", "players", "keys"),
    [
        ("#\tshop\ttoll\n1\tQ\t9\n2\tP\t4\n", PQ, {"column": "toll"}),
        ("% share,shop,toll\n1,Q,9\n2,P,4\n", PQ, {"column": "toll"}),
        ("# toll\nshop,toll\n#P,7\n# Q,8\nQ,9\nP,4\n", PQ, {"column": "toll", "comments": True}),
        ('shop,"road\ntoll",memo\nQ,9,"a\n\nP,7,""b"""\nP,4\n', PQ, {"column": "road toll"}),
        ("Tolls\nQ,9\nP,4\n", PQ, {}),
        ("shop,toll\nq,9\nP,4\n", PQ, {}),
        ("shop,toll\n#2,9\n#1,4\n", ["#1", "#2"], {}),
        ("Bus No.,town,toll\n2.0,Ulm,9\n1.0,Hof,4\n", NUMBERED, {"column": "toll"}),
        ("Werk,toll\n1,4\n2,9\n", NUMBERED, {}),
        ("town,Werk,toll\nUlm,Zinn,9\nHof,Blei,4\n", ["Blei", "Zinn"], {"column": "toll"}),
        ("toll,Werk\n9,2\n4,1\n", NUMBERED, {"names": "Werk"}),
    ],
)
def test_a_column_by_player(content, players, keys):
    assert values(content, "player", players, **keys) == {str(players[0]): 4, str(players[1]): 9}


@pytest.mark.parametrize("title", ["Tolls\n", "Tolls, by road, in EUR\n\n", "2031\n,to,\n"])
@pytest.mark.parametrize("corner", [",", "#,", ""])
def test_a_matrix_below_a_title(title, corner):
    found = values(f"{title}{corner}Q,P\nP,1,2\nQ,3,4\n", "pair")
    assert found == {"P": {"Q": 1, "P": 2}, "Q": {"Q": 3, "P": 4}}


def test_names_says_where_a_matrix_begins():
    content = "rank,shop,am,pm\n1,2,5,6\n2,1,7,8\n"
    assert values(content, "both", NUMBERED, names="shop") == {"1": [7, 8], "2": [5, 6]}


def formula_book(stored, flags='fullCalcOnLoad="1"'):
    """Q's toll is a formula, with this stored value."""
    book = workbook(s=[["shop", "toll", "fee"], ["P", 4, 1], ["Q", "=B2+5", 2]])
    book = edited(book, rb"<v ?/>|<v></v>", f"<v>{stored}</v>".encode())
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    main = "xl/workbook.xml"
    parts[main] = re.sub(rb"<calcPr[^>]*>", f"<calcPr {flags}/>".encode(), parts[main])
    return zipped(parts)


@pytest.mark.parametrize(
    ("content", "by", "players", "key", "answer", "expected"),
    [
        ("1,5\n2,75\n", "slot", PQ, "decimal", ",", [1.5, 2.75]),
        ("toll;fee\n1.500;0,5\n3;1\n", "slot", PQ, "decimal", ",", [1500, 3]),
        ("h;toll\n1;1.125\n2;3\n", "slot", PQ, "decimal", ".", [1.125, 3]),
        ("h\ttoll\n1\t1.500\n2\t750\n", "slot", PQ, "decimal", ",", [1500, 750]),
        ("place,town,toll\n1,Ulm,9\n2,Hof,4\n", "player", NUMBERED, "names", "place", [9, 4]),
        ("name,no,toll\nMill 1,2,9\nMill 2,1,4\n", "player", NUMBERED, "names", "no", [4, 9]),
        ("users,toll\n2,9\n1,4\n", "player", NUMBERED, "names", "users", [4, 9]),
        (workbook(s=[["toll"], ["1.500"], [750]]), "slot", PQ, "decimal", ",", [1500, 750]),
        ("zone,toll\n2,9\n1,4\n", "player", NUMBERED, "names", "zone", [4, 9]),
        ("id,bus,toll\n1,2,9\n2,7,4\n", "player", NUMBERED, "names", "id", [9, 4]),
        ("town,grade,toll\nUlm,Q,9\nHof,P,4\n", "player", PQ, "names", "grade", [4, 9]),
        (",shop,toll\n1,2,9\n2,1,4\n", "player", NUMBERED, "names", 1, [9, 4]),
        (formula_book(0), "player", PQ, "trust_formulas", True, [4, 0]),
        (formula_book(0, 'calcOnSave="0"'), "player", PQ, "trust_formulas", True, [4, 0]),
    ],
    ids=range(14),
)
def test_two_readings_get_a_question_whose_key_settles_it(
    content, by, players, key, answer, expected
):
    keys = {"column": "toll"} if isinstance(content, bytes) or "toll" in content else {}
    with pytest.raises(nashnet.InputError, match=rf"c\.{key} = .*{re.escape(json.dumps(answer))}"):
        values(content, by, players, **keys)
    found = values(content, by, players, **keys, **{key: answer})
    assert (found if by == "slot" else [found[str(name)] for name in players]) == expected


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        ("1,5\n2,75\n", {"decimal": ","}, "no column has the players' names"),
        ("id,toll\n1,four\n2,9\n", {}, "line 2: 'four' is not a number"),
        ("id,toll\n1,$4\n2,£9\n", {}, "one currency"),
        ("id,toll\n1,4%\n2,9%\n", {}, "line 2: '4%' is not a number"),
        ('id,toll,memo\n1,4,"a\nb"\n2,x\n', {"column": "toll"}, "line 4: 'x'"),
        ('id,toll,memo\n1,4,"\n2,9,"\n', {"column": "toll"}, "line 2: a quote is not closed"),
        ("id,toll\n1,4\n2,9\n", {"decimal": "comma"}, "c.decimal: 'comma' is not allowed"),
    ],
)
def test_a_refusal_names_its_cause(content, keys, cause):
    with pytest.raises(nashnet.InputError, match=cause):
        values(content, "player", NUMBERED, **keys)


def test_a_stored_value_is_questioned_only_where_it_may_be_a_placeholder_and_is_used():
    assert values(formula_book(9), "player", column="toll") == {"P": 4, "Q": 9}
    assert values(formula_book(0, 'calcId="1"'), "player", column="toll") == {"P": 4, "Q": 0}
    assert values(formula_book(0), "player", column="fee") == {"P": 1, "Q": 2}


@pytest.mark.parametrize(
    "rows",
    [[HEAD, ["a", "b", 2], ["b", "a", "=C2"]], [[None, "a", "b"], ["a", 0, 2], ["b", "=C2", 0]]],
)
def test_a_placeholder_does_not_drop_an_edge(rows):
    with pytest.raises(nashnet.InputError, match=r"cell [BC]3.*network\.trust_formulas = true"):
        read(edited(workbook(s=rows), rb"<v ?/>|<v></v>", b"<v>0</v>"))
    assert read(None, trust_formulas=True) == arcs("ab:2")


def merged(rows, *areas):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(list(row))
    for area in areas:
        book.active.merge_cells(area)
    book.save(buffer)
    return buffer.getvalue()


def test_a_merged_cell_counts_wherever_it_shows():
    matrix = [["Roads"], [None, *"abc"], ["a", 0, 5], ["b", 2, 0, 3], ["c", None, 4, 0]]
    assert read(merged(matrix, "A1:D1", "C3:D3", "B4:B5")) == arcs("ab:5 ac:5 ba:2 bc:3 ca:2 cb:4")
    assert '"C3:D3"' in notes(None)
    edges = [HEAD, ["a", "b", 2], [None, "c"], ["b", "a", 3]]
    assert read(merged(edges, "A2:A3", "C2:C3")) == arcs("ab:2 ac:2 ba:3")


def test_cells_that_are_merged_for_the_look_add_no_row_or_column():
    rows = [["shop", "toll"], ["P", 4], [], ["Q", 9]]
    assert values(merged(rows, "B1:C1", "A2:A3", "B2:C3", "B4:C4"), "player") == {"P": 4, "Q": 9}


@pytest.mark.parametrize(
    ("content", "keys", "edges"),
    [
        ("Road,To Town,From Town\nR1,b,a\nR2,c,b\nR3,a,c\n", {}, "ab bc ca"),
        ("id,kv,zone_from,zone_to,weight\n1,9,1,2,4\n2,9,2,1,5\n", {}, "12:4 21:5"),
        ("name,bus0,bus1\n1,a,b\n2,b,c\n3,c,a\n", {}, "ab bc ca"),
        ("ID,Origin port,Destination port\n1,a,b\n2,b,a\n", {}, "ab ba"),
        ("#,fbus,tbus\n1,2,3\n2,3,1\n3,1,2\n", {}, "23 31 12"),
        ("user,friend,start_date,end_date\na,b,1,2\nb,a,2,1\n", {}, "ab ba"),
        ("# to,from\nb,a\nc,b\n", {"fields": ["From", "To"]}, "ab bc"),
        ('"x" "y"\n"1" a b\n"2" b c\n', {"fields": ["x", "y"]}, "ab bc"),
        ('from,to,weight,memo\na,b,2,"x\nb,c,7"\nb,a,3\n', {}, "ab:2 ba:3"),
        ("from,to,weight\n,,km\na,b,2\nb,a,3\n", {}, "ab:2 ba:3"),
        ('digraph { a -> b [weight="1,250"] }', {"decimal": ","}, "ab:1.25"),
    ],
)
def test_an_edge_list_goes_by_its_keys_and_headings(content, keys, edges):
    assert read(content, **keys) == arcs(edges)


@pytest.mark.parametrize(
    "content",
    [
        "R1,1,2\nR2,2,3\nR3,3,1\nR4,1,3\n",
        "R1,1,2,1\nR2,2,3,1\nR3,3,1,1\nR4,1,3,1\nR5,1,3,1\n",
        "road,x,y\n1,1,2\n2,2,3\n3,3,1\n4,1,3\n5,1,2\n",
        "road,from,to\n1,1,2\n2,2,3\n3,3,1\n4,1,3\n",
    ],
)
def test_a_column_that_may_name_the_edges_gets_a_question(content):
    with pytest.raises(nashnet.InputError, match=r"the edges.*network\.fields = \[2, 3\]"):
        read(content)
    assert read(None, fields=[2, 3]) == arcs("12 23 31 13")


def test_a_decimal_comma_that_was_given_is_not_taken_for_a_separator():
    with pytest.raises(nashnet.InputError, match="decimal comma"):
        read("a,b,1,5\nb,a,2,5\n", decimal=",")


@pytest.mark.parametrize(
    ("statement", "encoding", "name"),
    [
        ("charset=latin1", "latin-1", "ÀÉÎÕÜ"),
        ('graph [charset="Big-5"]', "big5", "台北"),
        ('/* charset=l1 */ label="charset=l1" charset=big5', "big5", "台北"),
        ("charset=latin1", "utf-8", "Zoë"),
    ],
)
def test_a_dot_file_is_read_in_its_charset(statement, encoding, name):
    assert read(f'digraph {{ {statement}; "{name}" -> b }}'.encode(encoding)) == {(name, "b"): 1}


def test_chinese_text_is_not_taken_for_western():
    with pytest.raises(nashnet.InputError, match=r"network\.encoding"):
        read("from,to\nCafé,b\nb,Café\n".encode("gbk"))


def test_a_scenario_is_read_as_it_can_only_be_meant():
    text = '[game]\nkind = "{}"\nunit_cost = {}\n[network]\ngenerator = "{}"\nplayers = {}\n'
    Path("a.toml").write_text(text.format("cournot", 2.5, "ring", 3))
    Path("b.toml").write_text("```toml\n" + text.format("Cournot", '"2.5"', "RING.", '"3"') + "```")
    assert load("b.toml").fingerprint() == load("a.toml").fingerprint()
    with pytest.raises(nashnet.InputError, match="max_events"):
        load("a.toml", {"run.max_events": "1.000"})


@pytest.mark.slow
def test_check_and_the_report_say_how_each_file_was_read():
    Path("g.csv").write_text("to\tfrom\nP\tQ\nQ\tP\n")
    Path("c.csv").write_text("Tolls\n<b>toll</b>;shop\n0,5;Q\n0,25;P\n")
    Path("s.toml").write_text(
        '[game]\ncost = "(x[i] - c[i])^2"\nbounds = [0, 1]\n'
        'parameters.c = { file = "c.csv", column = "<b>toll</b>" }\n'
        '[[network.phases]]\nduration = 1\nfile = "g.csv"\n'
    )
    graph, tolls = json.loads(cli("check", "s.toml", "--json").stdout)["files"]
    assert (graph["key"], graph["separator"]) == ("network.phases[1]", "\t")
    assert graph["columns"]["sender"] == {"number": 2, "heading": "from"}
    assert (tolls["separator"], tolls["decimal"], tolls["header_line"]) == (";", ",", 2)
    assert tolls["matched_on"] == {"number": 2, "heading": "shop"}
    words = "Separator: semicolon; decimal mark: comma; header: line 2; values: column 1"
    assert words in " ".join(cli("check", "s.toml").stdout.split())

    def page():
        assert cli("report", "run").exit_code == 0
        return Path("run/report.html").read_text()

    nashnet.run("s.toml", out="run")
    Path("c.csv").unlink()
    assert words in (shown := page())
    assert "<b>toll" not in shown
    Path("run/readings.json").write_text("[")
    assert "readings.json is damaged" in stored_readings(Path("run"))[0]
    Path("run/readings.json").unlink()
    assert "How the files were read" not in page()
