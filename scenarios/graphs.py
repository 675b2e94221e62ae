"""Build the graph of a `[network]` section."""

from dataclasses import dataclass

import msgspec

from nashnet.games.errors import suggest
from nashnet.network.edges import EdgeList
from nashnet.network.generators import generate
from nashnet.network.graph import Graph
from nashnet.network.text import player_name
from nashnet.scenarios.errors import InputError, at
from nashnet.scenarios.roster import number
from nashnet.scenarios.schema import NetworkSpec

# Larger generated graphs are stored as their recipe.
_WRITTEN_OUT = 100_000


@dataclass(frozen=True)
class Declared:
    """The players that the game names."""

    names: list[str]
    complete: bool
    """Whether nobody else has a cost."""


def build_graph(spec: NetworkSpec, declared: Declared) -> tuple[Graph, list[str]]:
    if (spec.edges is None) == (spec.generator is None):
        raise InputError("network: give exactly one of edges and generator.")
    for key, generator in (("columns", "grid"), ("degree", "random"), ("seed", "random")):
        if getattr(spec, key) is not None and spec.generator != generator:
            raise InputError(f'network.{key}: this is for generator = "{generator}". Remove it.')
    with at("network.players"):
        listed = _listed(spec)
    if spec.generator is not None:
        with at("network"):
            return _generated(spec, spec.generator, listed, declared), []
    edges = _inline(spec)
    if listed is None and declared.complete:
        listed = EdgeList(declared.names).natural_order()
    if listed is not None and (strangers := edges.numbers.keys() - set(listed)):
        name = min(strangers)
        raise InputError(
            f"network: there is no player {name!r}. {suggest(name, listed)} "
            "To add a player, list it with the others."
        )
    graph = edges.graph(edges.natural_order() if listed is None else listed)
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
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{twice!r} is listed twice. Remove one.")
    return names


def _inline(spec: NetworkSpec) -> EdgeList:
    edges = EdgeList()
    for position, edge in enumerate(spec.edges or (), 1):
        with at(f"network.edges, edge {position}"):
            if len(edge) not in (2, 3) or any(type(end) not in (str, int) for end in edge[:2]):
                raise InputError("write it as [sender, receiver] or [sender, receiver, weight].")
            edges.add(edge[0], edge[1], number(edge[2]) if len(edge) == 3 else 1)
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
    return graph if names is None else Graph(names, graph.senders, graph.receivers)


def written_out(spec: NetworkSpec, graph: Graph) -> NetworkSpec:
    """The same network with its players and edges in it, so that it needs nothing else."""
    names = list[str | int](graph.names)
    if spec.generator is not None and len(graph.senders) > _WRITTEN_OUT:
        return msgspec.structs.replace(spec, players=names)
    columns = (graph.senders.tolist(), graph.receivers.tolist(), graph.weights.tolist())
    edges = [
        [names[tail], names[head]] if weight == 1 else [names[tail], names[head], weight]
        for tail, head, weight in sorted(zip(*columns, strict=True))
    ]
    return NetworkSpec(edges=edges, players=names, estimates=spec.estimates)
