"""Build the graph of a `[network]` section."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from nashnet.games.errors import suggest
from nashnet.network.edges import EdgeList
from nashnet.network.files.rows import FileOptions
from nashnet.network.generators import generate
from nashnet.network.graph import Graph
from nashnet.network.text import player_name
from nashnet.spec.errors import InputError, at
from nashnet.spec.roster import number
from nashnet.spec.schema import FILE_KEYS, NetworkSpec

# Larger generated graphs are stored as their recipe.
_WRITTEN_OUT = 100_000


@dataclass(frozen=True)
class Declared:
    """The players that the game names."""

    names: list[str]
    complete: bool
    """Whether nobody else has a cost."""


def build_graph(spec: NetworkSpec, declared: Declared, base: Path) -> tuple[Graph, list[str]]:
    """The graph with all its players, and notes on how it was read."""
    if [spec.edges, spec.generator, spec.file].count(None) != 2:
        raise InputError("network: give exactly one of edges, generator and file.")
    for key, generator in (("columns", "grid"), ("degree", "random"), ("seed", "random")):
        if getattr(spec, key) is not None and spec.generator != generator:
            raise InputError(f'network.{key}: this is for generator = "{generator}". Remove it.')
    for key in FILE_KEYS:
        if getattr(spec, key) is not None and spec.file is None:
            raise InputError(f"network.{key}: this is for a graph file. Remove it.")
    with at("network.players"):
        listed = _listed(spec)
    if spec.generator is not None:
        with at("network"):
            return _generated(spec, spec.generator, listed, declared), []
    edges = _inline(spec) if spec.file is None else _from_file(spec, spec.file, base)
    if listed is None and declared.complete:
        # Players outside the largest component need no cost.
        others = edges.numbers if spec.largest_component else ()
        listed = EdgeList([*declared.names, *others]).natural_order()
    if listed is not None and (strangers := edges.numbers.keys() - set(listed)):
        name = min(strangers)
        raise InputError(
            f"network: there is no player {name!r}. {suggest(name, listed)} "
            "To add a player, list it with the others."
        )
    graph = edges.graph(
        edges.natural_order() if listed is None else listed, reverse=bool(spec.reverse)
    )
    if len(graph) < 2 or (isinstance(spec.players, int) and spec.players != len(graph)):
        raise InputError(
            f"network: the graph has {len(graph)} player(s). It needs two or more, and as many as "
            "network.players says."
        )
    return graph, edges.notes


def _listed(spec: NetworkSpec) -> list[str] | None:
    if not isinstance(spec.players, list):
        return None
    names = [player_name(player) for player in spec.players]
    if len(set(names)) < len(names):
        counts = Counter(names)
        twice = next(name for name in names if counts[name] > 1)
        raise InputError(f"{twice!r} is listed twice. Remove one.")
    return names


def _inline(spec: NetworkSpec) -> EdgeList:
    edges = EdgeList()
    for position, edge in enumerate(spec.edges or (), 1):
        with at(f"network.edges, edge {position}"):
            if len(edge) not in (2, 3) or any(type(end) not in (str, int) for end in edge[:2]):
                raise InputError("write it as [sender, receiver] or [sender, receiver, weight].")
            edges.add(
                edge[0], edge[1], number(edge[2]) if len(edge) == 3 else 1, bool(spec.undirected)
            )
    return edges


def _generated(spec: NetworkSpec, kind: str, names: list[str] | None, declared: Declared) -> Graph:
    if names is None and declared.complete and spec.players in (None, len(declared.names)):
        names = EdgeList(declared.names).natural_order()
    count = spec.players if names is None else len(names)
    if not isinstance(count, int) or count < 2:
        raise InputError("a generator needs two or more players. Set players = 10, say.")
    graph = generate(
        kind, count, columns=spec.columns, degree=spec.degree or 3, seed=spec.seed or 0
    )
    ends = np.array([graph.senders, graph.receivers])
    if spec.undirected:
        ends = np.unique(np.hstack([ends, ends[::-1]]), axis=1)
    return Graph(names or graph.names, *(ends[::-1] if spec.reverse else ends))


def _from_file(spec: NetworkSpec, name: str, base: Path) -> EdgeList:
    from nashnet.network.files.graphfile import read_graph  # its libraries are slow to import

    options = {key: getattr(spec, key) for key in (*FILE_KEYS, "undirected", "reverse")}
    path = base / os.path.expanduser(name.replace("\\", "/"))
    with at(f"network.file, {path}"):
        return read_graph(path, FileOptions(**options))


def networkx_section(graph: Any) -> dict[str, Any]:
    """The `[network]` section of a networkx graph."""
    from nashnet.network.files.formats import add_networkx

    edges = EdgeList()
    with at("network"):
        add_networkx(graph, edges)
    return {"players": list(edges.numbers), "edges": _edge_rows(edges.graph(list(edges.numbers)))}


def taking_part(spec: NetworkSpec, graph: Graph) -> tuple[Graph, list[str]]:
    if not spec.largest_component or len(part := graph.components()[0]) == len(graph):
        return graph, []
    if len(part) < 2:
        raise InputError(
            "network: no two players can reach each other, so there is no component to keep. "
            "If the edges go both ways, set undirected = true."
        )
    note = (
        f"Kept the largest strongly connected component: {len(part):,} of {len(graph):,} players."
    )
    return graph.restricted_to(part), [note]


def written_out(spec: NetworkSpec, graph: Graph) -> NetworkSpec:
    """The same network with its players and edges in it, so that it needs nothing else."""
    names = list[str | int](graph.names)
    if spec.generator is not None and len(graph.senders) > _WRITTEN_OUT:
        return msgspec.structs.replace(spec, players=names)
    return NetworkSpec(
        edges=_edge_rows(graph),
        players=names,
        largest_component=spec.largest_component,
        estimates=spec.estimates,
    )


def _edge_rows(graph: Graph) -> list[list[Any]]:
    names = graph.names
    columns = (graph.senders.tolist(), graph.receivers.tolist(), graph.weights.tolist())
    return [
        [names[tail], names[head]] if weight == 1 else [names[tail], names[head], weight]
        for tail, head, weight in sorted(zip(*columns, strict=True))
    ]
