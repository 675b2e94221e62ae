"""What is advised for an ambiguous graph file gives the graph that it promises."""

import json
import re

import pytest
from graph_files import loaded, read
from graph_samples import HEAD, PAJEK, YED, arcs, gml, workbook
from hypothesis import given, settings
from hypothesis import strategies as st

import nashnet


def offers(message):
    """Each (key, value) that a message tells the user to set."""
    value = r'true|false|"(?:[^"\\]|\\.)*"|\[[^\]]*\]'
    return [
        (key, json.loads(one))
        for key, values in re.findall(rf"network\.(\w+) = ((?:(?:{value})(?: or )?)+)", message)
        for one in re.findall(value, values)
    ]


# The file, the keys that are set already, and what each piece of advice must give.
AMBIGUOUS = [
    ("0 1\n1 0\n", {}, {"format": {"matrix": "12 21", "edges": "01 10"}}),
    ("1 2 3\n2 1\n3 1\n", {}, {"format": {"adjlist": "12 13 21 31", "edges": "12:3 21 31"}}),
    ("1 x 2\n2 y 1\n", {}, {"format": {"sif": "12 21", "edges": "1x:2 2y"}}),
    (
        "a,b,c\na,d\nc,a\n",
        {},
        {"format": {"adjlist": "ab ac ad ca"}, "fields": {(1, 2): "ab ad ca"}},
    ),
    ("a 2 b\nb 3 a\n", {}, {"fields": {(1, 3, 2): "ab:2 ba:3", (1, 3): "ab ba"}}),
    ("0,a,b,4\n1,b,a,5\n", {}, {"fields": {(2, 3, 4): "ab:4 ba:5", (1, 2): "0a 1b"}}),
    (
        "id,friend1,friend2\n1,2,3\n2,1,3\n3,1,2\n",
        {},
        {
            "fields": {(1, 2): "12 21 31", (1, 2, 3): "12:3 21:3 31:2"},
            "format": {"adjlist": "12 13 21 23 31 32"},
        },
    ),
    (
        "from,to,x,y\na,b,2,3\n",
        {},
        {"fields": {(1, 2, 3): "ab:2", (1, 2, 4): "ab:3", (1, 2): "ab"}},
    ),
    ("to,from,weight\na,b,NA\nb,a,2\n", {}, {"fields": {(2, 1): "ba ab"}}),
    ("a,b,2,5\nb,a,3\n", {}, {"fields": {(1, 2, 3): "ab:2 ba:3"}}),
    ("a b 2 x y\nb a 3 x y\n", {}, {"fields": {(1, 2, 3): "ab:2 ba:3", (1, 2): "ab ba"}}),
    ("0,1\n1,2\n2,1\n", {}, {"header": {True: "12 21", False: "01 12 21"}}),
    (
        "0,1,2\n0,1,0.5\n1,0,1.5\n1,2,1.0\n",
        {},
        {"header": {True: "01:.5 10:1.5 12", False: "01:2 10:1.5 12"}},
    ),
    ("p,q\na,b\nb,a\n", {}, {"header": {True: "ab ba", False: "pq ab ba"}}),
    (",0,1\n0,5,6\n1,6,5\n", {}, {"format": {"matrix": "01:6 10:6", "edges": "56 65"}}),
    ("a;b;1,250\n", {}, {"decimal": {",": "ab:1.25", ".": "ab:1250"}}),
    ("a;b;0,5\n", {"decimal": "."}, {"decimal": {",": "ab:.5"}}),
    ("a|b\nb|a\n", {"delimiter": ";", "header": False}, {}),
    ("1 2\n2 1\n#x 1\n", {}, {"comments": {True: "12 21", False: None}}),
    ("from,to\na,b\nb,a\na,NA\n", {}, {"format": {"edges": None}}),
    ("# 1\n1 2\n# 2\n2 1\n2 3\n", {}, {"format": {"edges": "12 21 23"}}),
    (
        '{"nodes": [1, 2], "links": [{"source": 1, "target": 2}]}',
        {},
        {"undirected": {True: "12 21", False: "12"}},
    ),
    (YED.replace(">b<", ">a<"), {"labels": True}, {"labels": {False: "12"}}),
    (PAJEK, {"relation": "z"}, {"relation": {"x": "ab", "y": "ba"}}),
    ("digraph x { a -> b } digraph y { b -> a }", {}, {"relation": {"x": "ab", "y": "ba"}}),
    (
        gml("", "source 1 target 2") + gml("", "source 2 target 1"),
        {},
        {"relation": {"1": "12", "2": "21"}},
    ),
    (workbook(nodes=[["id", "label"], "aA"], x=[HEAD, "ab"]), {}, {"relation": {"x": "ab"}}),
]


@pytest.mark.parametrize(("content", "keys", "advice"), AMBIGUOUS, ids=range(len(AMBIGUOUS)))
def test_each_piece_of_advice_gives_the_graph_that_it_promises(content, keys, advice):
    with pytest.raises(nashnet.InputError) as refusal:
        read(content, **keys)
    given = {}
    for key, value in offers(str(refusal.value)):
        found = read(None, **keys | {key: value})
        given.setdefault(key, {})[tuple(value) if key == "fields" else value] = found
    assert {key: set(values) for key, values in given.items()} == {
        key: set(values) for key, values in advice.items()
    }
    for key, values in advice.items():
        for value, edges in values.items():
            assert given[key][value] == arcs(edges) if edges else len(given[key][value]) == 3


CELLS = st.sampled_from(["0", "1", "2", "3", "a", "b", "c", "", "NA", "0.5", "1,250", "#a", "to"])


@settings(max_examples=150)
@given(
    st.lists(st.lists(CELLS, min_size=1, max_size=4), min_size=1, max_size=5),
    st.sampled_from(",; "),
)
def test_advice_on_any_table_ends_in_a_graph(rows, delimiter):
    def follow(keys):
        try:
            return len(loaded("\n".join(map(delimiter.join, rows)), **keys).graph.senders) > 0
        except nashnet.InputError as error:
            steps = [keys | {key: value} for key, value in offers(str(error))]
            assert len(keys) < 6
            assert keys not in steps
            return all(map(follow, steps)) and bool(steps or not keys)

    assert follow({})
