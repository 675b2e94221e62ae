"""Build one graph from a `[network]` section, or from one of its phases.

A graph has one of three sources: `edges` written in the scenario, a `generator`, or a `file`, which
`readers/` reads. This module also settles who the players are and in what order, and writes a graph
back as edges for the stored scenario. `network.py` beside it puts the graphs of a section together.
`place` is the scenario key that a message names, and `base` is the folder that paths start from.
"""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from nashnet.games.errors import suggest
from nashnet.network.generators import generate
from nashnet.network.graph import Graph, Indices, require_size
from nashnet.readers.edges import EdgeList
from nashnet.readers.rows import FileOptions
from nashnet.readers.text import player_name
from nashnet.spec.errors import InputError, at
from nashnet.spec.roster import number
from nashnet.spec.schema import FILE_KEYS, GraphSpec, NetworkSpec

DEFAULT_DEGREE = 3
"""This is the mean number of senders to a player in a random graph, if the scenario has none."""
_WRITTEN_OUT = 100_000
"""A generated graph with more edges than this is stored as its generator's keys, which keeps the
stored scenario small.
"""

Section = TypeVar("Section", bound=GraphSpec)


@dataclass(frozen=True)
class Declared:
    """The players that the `[game]` section names."""

    names: list[str]
    complete: bool
    """Whether these are all the players that have a cost, so that the graph may name no others."""


def build_graph(spec: NetworkSpec, declared: Declared, base: Path) -> tuple[Graph, list[str]]:
    """The graph with all its players, and notes on how it was read."""
    edges = read_edges(spec, base, "network")
    if edges is None:
        names = generated_names(spec, declared)
        with at("network"):
            return generated(spec, names), []
    return edges.graph(names_of(spec, declared, edges), reverse=bool(spec.reverse)), edges.notes


def require_fitting_keys(spec: GraphSpec, place: str) -> None:
    """Refuse a key that belongs to another source of the graph, such as `degree` with a file."""
    for key, generator in (("columns", "grid"), ("degree", "random"), ("seed", "random")):
        if getattr(spec, key) is not None and spec.generator != generator:
            raise InputError(f'{place}.{key}: this is for generator = "{generator}". Remove it.')
    for key in FILE_KEYS:
        if getattr(spec, key) is not None and spec.file is None:
            raise InputError(f"{place}.{key}: this is for a graph file. Remove it.")


def count_sources(spec: GraphSpec) -> int:
    """How many of the keys `edges`, `generator` and `file` are given."""
    return sum(source is not None for source in (spec.edges, spec.generator, spec.file))


def read_edges(spec: GraphSpec, base: Path, place: str) -> EdgeList | None:
    """The edges that are written in the section or in its file, or None if it has a generator."""
    if count_sources(spec) != 1:
        raise InputError(
            f"{place}: give exactly one of edges, generator and file. For no edges at all, write "
            "edges = []."
        )
    require_fitting_keys(spec, place)
    if spec.generator is not None:
        return None
    return _inline(spec, place) if spec.file is None else _from_file(spec, spec.file, base, place)


def require_known(edges: EdgeList, names: list[str]) -> list[str]:
    """Return `names`, having refused any player of the edges who is not among them."""
    if strangers := edges.numbers.keys() - set(names):
        name = min(strangers)
        raise InputError(
            f"network: there is no player {name!r}. {suggest(name, names)} "
            "To add a player, list it with the others."
        )
    return names


def names_of(spec: NetworkSpec, declared: Declared, edges: EdgeList) -> list[str]:
    """The players of a graph that is given by its edges, in order.

    They are those of `network.players` if it is a list, or else the game's if it names them all, or
    else those that the edges name. With `edges = []`, they are named as a generator's are.
    """
    if spec.edges == [] and isinstance(spec.players, int):
        return generated_names(spec, declared)
    listed = _listed(spec)
    if listed is None and declared.complete:
        # Players outside the largest component need no cost.
        others = edges.numbers if spec.largest_component else ()
        listed = EdgeList([*declared.names, *others]).natural_order()
    names = edges.natural_order() if listed is None else require_known(edges, listed)
    if len(names) < 2 or (isinstance(spec.players, int) and spec.players != len(names)):
        raise InputError(
            f"network: the graph has {len(names)} player(s). It needs two or more, and as many as "
            "network.players says."
        )
    return names


def _listed(spec: NetworkSpec) -> list[str] | None:
    """The names in `network.players`, or None if it is no list."""
    if not isinstance(spec.players, list):
        return None
    with at("network.players"):
        names = [player_name(player) for player in spec.players]
        if len(set(names)) < len(names):
            counts = Counter(names)
            twice = next(name for name in names if counts[name] > 1)
            raise InputError(f"{twice!r} is listed twice. Remove one.")
    return names


def _inline(spec: GraphSpec, place: str) -> EdgeList:
    edges = EdgeList()
    for position, edge in enumerate(spec.edges or (), 1):
        with at(f"{place}.edges, edge {position}"):
            if len(edge) not in (2, 3) or any(type(end) not in (str, int) for end in edge[:2]):
                raise InputError("write it as [sender, receiver] or [sender, receiver, weight].")
            edges.add(
                edge[0], edge[1], number(edge[2]) if len(edge) == 3 else 1, bool(spec.undirected)
            )
    return edges


def generated_names(spec: NetworkSpec, declared: Declared) -> list[str]:
    """The players of a generated graph: as listed, as the game names them, or else 1 to N."""
    names = _listed(spec)
    if names is None and declared.complete and spec.players in (None, len(declared.names)):
        names = EdgeList(declared.names).natural_order()
    count = spec.players if names is None else len(names)
    with at("network"):
        if not isinstance(count, int) or count < 2:
            raise InputError("a generator needs two or more players. Set players = 10, say.")
        require_size(count, 0)
    return names or [str(number + 1) for number in range(count)]


def generated(spec: GraphSpec, names: list[str]) -> Graph:
    """The generator's graph on these players, undirected or reversed if the section says so."""
    kind, count = str(spec.generator), len(names)
    graph = generate(
        kind, count, columns=spec.columns, degree=spec.degree or DEFAULT_DEGREE, seed=spec.seed or 0
    )
    if not (spec.undirected or spec.reverse):
        graph.names = tuple(names)
        return graph
    ends = np.array([graph.senders, graph.receivers])
    if spec.undirected:
        ends = np.unique(np.hstack([ends, ends[::-1]]), axis=1)
    return Graph(names, *(ends[::-1] if spec.reverse else ends))


def _from_file(spec: GraphSpec, name: str, base: Path, place: str) -> EdgeList:
    from nashnet.readers.graphs.graph_file import read_graph  # its libraries are slow to import

    options = {key: getattr(spec, key) for key in (*FILE_KEYS, "undirected", "reverse")}
    path = base / os.path.expanduser(name.replace("\\", "/"))
    with at(f"{place}.file, {path}"):
        return read_graph(path, FileOptions(**options))


def networkx_section(graph: Any) -> dict[str, Any]:
    """The `[network]` section of a networkx graph."""
    from nashnet.readers.graphs.formats import add_networkx

    edges = EdgeList()
    with at("network"):
        add_networkx(graph, edges)
    return {"players": list(edges.numbers), "edges": _edge_rows(edges.graph(list(edges.numbers)))}


def taking_part(spec: NetworkSpec, graph: Graph) -> tuple[Indices, list[str]]:
    """The numbers of the players who take part, and a note if that is not everyone.

    With `largest_component`, they are those of the largest strongly connected component.
    """
    everyone = np.arange(len(graph))
    part = graph.components()[0] if spec.largest_component else everyone
    if len(part) == len(graph):
        return everyone, []
    if len(part) < 2:
        raise InputError(
            "network: no two players can reach each other, so there is no component to keep. "
            "If the edges go both ways, set undirected = true."
        )
    note = (
        f"Kept the largest strongly connected component: {len(part):,} of {len(graph):,} players."
    )
    return part, [note]


def written_out(spec: Section, graph: Graph) -> Section:
    """A copy of the section that lists the graph's edges, in place of its file or generator."""
    if spec.generator is not None and len(graph.senders) > _WRITTEN_OUT:
        return msgspec.structs.replace(spec)
    blank = dict.fromkeys(GraphSpec.__struct_fields__)
    return msgspec.structs.replace(spec, **{**blank, "edges": _edge_rows(graph)})


def _edge_rows(graph: Graph) -> list[list[Any]]:
    names = graph.names
    columns = (graph.senders.tolist(), graph.receivers.tolist(), graph.weights.tolist())
    return [
        [names[tail], names[head]] if weight == 1 else [names[tail], names[head], weight]
        for tail, head, weight in sorted(zip(*columns, strict=True))
    ]
