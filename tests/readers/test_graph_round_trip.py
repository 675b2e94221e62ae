"""Whatever networkx, igraph, scipy and pandas write is read back exactly, or refused."""

import json
import warnings
from pathlib import Path
from typing import NamedTuple

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from graph_files import read
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

import nashnet

PLAIN = ["ann", "bob", "cy", "dee", "eve", "flo", "gus"]
AWKWARD = [
    *("Ann Lee", "Zoë", "李", "O'Neil", 'say "hi"', "Lee, Ann", "a;b", "a|b", "C#", "#tag", "50%"),
    *("R&D", "<b>", "a->b", "x -> y", "a:b", "[x]", "{y}", "a\\b", "007", "1e3", "2.5", "-1", "NA"),
    *("Total", "source", "graph", "node", "V1", "n0", "true", "*", "Firm 2", "pp", "0", "1"),
]
WEIGHTS = [1.0, 2.0, 3.0, 0.5, 1.125, 1250.0, 1e-05, 3e20, 0.1234567, -2.5]


@st.composite
def digraphs(draw):
    size = draw(st.integers(2, 7))
    pool = draw(st.sampled_from([PLAIN, AWKWARD, AWKWARD, range(size), range(1, size + 1)]))
    names = draw(st.permutations(list(pool)))[:size]
    ends, weights = st.sampled_from(names), st.sampled_from(WEIGHTS)
    pairs = [*zip(names, names[1:] + names[:1], strict=True)]
    pairs += draw(st.lists(st.tuples(ends, ends), max_size=8))
    graph = nx.DiGraph()
    graph.add_weighted_edges_from((a, b, draw(weights)) for a, b in pairs if a != b)
    return graph


class Form(NamedTuple):
    write: object
    """Called with the graph and a path."""
    first: int | None = None
    """The first player's number, if the file has no names."""
    weighted: bool = True
    sure: bool = False
    """Whether the format is unambiguous, so that a refusal is a fault."""
    labels: bool | None = None


def as_json(convert):
    return lambda g, path: Path(path).write_text(json.dumps(convert(g)))


def by_igraph(form, **keys):
    def write(g, path):
        position = {node: n for n, node in enumerate(g)}
        replica = igraph.Graph([(position[a], position[b]) for a, b in g.edges], directed=True)
        replica.vs["name"] = [str(node) for node in g]
        replica.es["weight"] = [w for _, _, w in g.edges(data="weight")]
        replica.write(path, format=form, **keys)

    return write


def to_file(write):
    """For the writers that would add an extension to a path."""

    def opened(g, path):
        with Path(path).open("wb") as file:
            write(g, file)

    return opened


def unnamed(g):
    return pd.DataFrame(list(g.edges(data="weight")))


def crosstab(g):
    frame = nx.to_pandas_edgelist(g)
    return frame.pivot_table("weight", "source", "target", aggfunc="sum", margins=True)


def gappy(g):
    return nx.to_pandas_adjacency(g, nonedge=np.nan)


dense, packed = nx.to_numpy_array, nx.to_scipy_sparse_array
FORMS = {
    "networkx adjlist": Form(nx.write_adjlist, weighted=False),
    "networkx adjlist, commas": Form(
        lambda g, p: nx.write_adjlist(g, p, delimiter=","), weighted=False
    ),
    "networkx multiline": Form(nx.write_multiline_adjlist),
    "networkx edgelist": Form(nx.write_edgelist),
    "networkx edgelist, tabs": Form(lambda g, p: nx.write_edgelist(g, p, delimiter="\t")),
    "networkx pairs": Form(lambda g, p: nx.write_edgelist(g, p, data=False), weighted=False),
    "networkx weighted": Form(nx.write_weighted_edgelist),
    "networkx gexf": Form(nx.write_gexf, sure=True),
    "networkx gml": Form(nx.write_gml, sure=True),
    "networkx graphml": Form(nx.write_graphml, sure=True),
    "networkx pajek": Form(nx.write_pajek),
    "networkx text": Form(nx.write_network_text),
    "networkx latex": Form(nx.write_latex),
    "networkx graph6": Form(lambda g, p: nx.write_graph6(nx.Graph(g), p, header=False)),
    "networkx sparse6": Form(lambda g, p: nx.write_sparse6(nx.path_graph(len(g)), p)),
    "networkx node-link": Form(as_json(lambda g: nx.node_link_data(g, edges="edges")), sure=True),
    "networkx adjacency json": Form(as_json(nx.adjacency_data)),
    "networkx cytoscape": Form(as_json(nx.cytoscape_data)),
    "networkx dict": Form(lambda g, p: Path(p).write_text(str(nx.to_dict_of_lists(g)))),
    "igraph adjacency": Form(by_igraph("adjacency", attribute="weight"), first=1),
    "igraph dimacs": Form(by_igraph("dimacs", source=0, target=1, capacity="weight")),
    "igraph dot": Form(by_igraph("dot"), sure=True, labels=True),
    "igraph edgelist": Form(by_igraph("edgelist"), first=0, weighted=False),
    "igraph svg": Form(by_igraph("svg", layout="circle")),
    **{f"igraph {f}": Form(by_igraph(f), sure=True) for f in ("gml", "graphml", "graphmlz")},
    **{f"igraph {f}": Form(by_igraph(f)) for f in ("leda", "lgl", "ncol", "pickle", "picklez")},
    "igraph pajek": Form(by_igraph("pajek"), sure=True),
    "scipy sparse": Form(to_file(lambda g, f: scipy.io.mmwrite(f, packed(g))), 1, sure=True),
    "scipy dense": Form(to_file(lambda g, f: scipy.io.mmwrite(f, dense(g))), 1, sure=True),
    "scipy matlab": Form(to_file(lambda g, f: scipy.io.savemat(f, {"a": dense(g)}))),
    "scipy matlab 4": Form(to_file(lambda g, f: scipy.io.savemat(f, {"a": dense(g)}, format="4"))),
    "scipy npz": Form(to_file(lambda g, f: sparse.save_npz(f, packed(g)))),
    "scipy harwell-boeing": Form(lambda g, p: scipy.io.hb_write(p, packed(g, format="csc"))),
    "numpy npy": Form(to_file(lambda g, f: np.save(f, dense(g)))),
    "numpy text": Form(lambda g, p: np.savetxt(p, dense(g)), first=1),
}
FRAMES = {
    "edges": (nx.to_pandas_edgelist, {}),
    "unnamed edges": (unnamed, {}),
    "matrix": (nx.to_pandas_adjacency, {}),
    "matrix with gaps": (gappy, {}),
    "unnamed matrix": (lambda g: pd.DataFrame(dense(g)), {"first": 0}),
    "crosstab": (crosstab, {}),
}
SAVES = {
    "csv": lambda frame, p: frame.to_csv(p),
    "csv, NA": lambda frame, p: frame.to_csv(p, sep="\t", na_rep="NA"),
    "csv, German": lambda frame, p: frame.to_csv(p, sep=";", decimal=","),
    "csv, no index": lambda frame, p: frame.to_csv(p, index=False),
    "xlsx": to_file(lambda frame, file: frame.to_excel(file, engine="openpyxl")),
}
FORMS |= {
    f"pandas {shape}, {how}": Form(lambda g, p, make=make, save=save: save(make(g), p), **keys)
    for shape, (make, keys) in FRAMES.items()
    for how, save in SAVES.items()
    if (shape, how) != ("crosstab", "csv, no index")  # nothing in it would mark the totals' row
}
OTHER_SAVES = {
    "bare csv": lambda frame, p: frame.to_csv(p, index=False, header=False),
    "csv, no header": lambda frame, p: frame.to_csv(p, header=False),
    "html": lambda frame, p: frame.to_html(p),
    "latex": lambda frame, p: frame.to_latex(p),
    "xml": lambda frame, p: frame.to_xml(p, parser="etree"),
    "pickle": lambda frame, p: frame.to_pickle(p),
    "stata": lambda frame, p: frame[["weight"]].to_stata(p),
    "text": lambda frame, p: frame.to_string(p, float_format=str),
    **{
        f"json {orient}": lambda frame, p, orient=orient: frame.to_json(p, orient=orient)
        for orient in ("columns", "records", "values", "split", "table")
    },
    **{
        packing: lambda frame, p, packing=packing: frame.to_csv(p, compression=packing)
        for packing in ("gzip", "zip", "bz2", "xz", "tar")
    },
}
FORMS |= {
    f"pandas edges, {how}": Form(lambda g, p, save=save: save(nx.to_pandas_edgelist(g), p))
    for how, save in OTHER_SAVES.items()
}


# These writers put no quotes around these names, so the file can be a faultless one of another
# graph: `x -> y z` is an arrow to "y z", and a header that starts with # is a comment.
SPACED = ("Lee, Ann", "Firm 2", "x -> y", "a->b")
UNMARKED = {
    "networkx pairs": SPACED,
    "networkx weighted": SPACED,
    "pandas edges, bare csv": ("x -> y", "a->b"),
    "pandas matrix, csv, no index": ("#tag",),
    "pandas matrix with gaps, csv, no index": ("#tag",),
}


def expected(graph, form):
    names = {
        node: str(node if form.first is None else n)
        for n, node in enumerate(graph, form.first or 0)
    }
    return {
        (names[a], names[b]): w if form.weighted else 1 for a, b, w in graph.edges(data="weight")
    }


def written(graph, form):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            form.write(graph, "graph")
        except (igraph.InternalError, nx.NetworkXError, ValueError):  # it cannot hold these names
            return False
    return True


@pytest.mark.parametrize("name", FORMS)
@settings(max_examples=12)
@given(graph=digraphs())
def test_a_graph_is_read_back_exactly_or_refused(name, graph):
    form = FORMS[name]
    assume(not any(node in graph for node in UNMARKED.get(name, ())))
    if not written(graph, form):
        assert any(node in AWKWARD for node in graph)
        return
    try:
        found = read(None, **({"labels": True} if form.labels else {}))
    except nashnet.InputError:
        assert not form.sure
    else:
        assert found == pytest.approx(expected(graph, form), rel=1e-15, abs=0)


@pytest.mark.parametrize(
    "name",
    [
        *(f"networkx {f}" for f in ("adjlist", "edgelist", "pairs", "weighted", "pajek")),
        *(f"igraph {f}" for f in ("adjacency", "edgelist", "ncol")),
        *(name for name in FORMS if name.startswith("pandas") and name.split(", ", 1)[1] in SAVES),
    ],
)
def test_a_plain_graph_is_not_refused(name):
    graph = nx.DiGraph()
    nx.add_cycle(graph, PLAIN, weight=0.5)
    graph.add_weighted_edges_from([("ann", "gus", 1e-05), ("gus", "bob", 4.0)])
    assert written(graph, FORMS[name])
    assert read(None) == expected(graph, FORMS[name])
