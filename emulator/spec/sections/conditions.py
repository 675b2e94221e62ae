"""Read `[clock]`, `[links]` and `[[faults]]` into the `Conditions` of a run, for the loader.

The conditions are all that decides when a message travels and what becomes of it. The model itself
is in `nashnet.network`, and docs/network.md describes it.
"""

from dataclasses import fields, replace
from typing import Any

from nashnet.algorithms.outlet import BITS_PER_NUMBER
from nashnet.network.faults import Edge, Fault
from nashnet.network.graph import Array, Graph
from nashnet.network.links import Conditions, Link
from nashnet.spec.errors import InputError, at
from nashnet.spec.roster import Roster
from nashnet.spec.schema import FaultSpec, LinksSpec, OverrideSpec, Spec
from nashnet.spec.sections.network import Network

MAX_FAULTS = 10_000
"""The most faults in one scenario."""

_TIMEOUT_DELAYS = 3
"""The default timeout allows this many of the longest one-way delay: two for the request and its
reply, and one to spare. The fastest player's mean time between wakes is added."""

_REAL_ALLOWANCE = 0.5
"""Seconds added to the default timeout in real time, where a reply from another process takes a
moment even on an instant link."""

_MIN_QUANTUM = 1e-100
"""The finest rounding of a link. A number is divided by the quantum, which must not overflow."""

_TARGETS = {
    "cut": "edges",
    "partition": "groups",
    "crash": "players",
    "pause": "players",
    "lie": "players",
}
"""The key that says what each kind of fault strikes."""


def read_conditions(spec: Spec, network: Network, roster: Roster, rates: Array) -> Conditions:
    """Check the three sections against the graph and the players' rates, and combine them."""
    graph = network.graph
    with at("links"):
        link = _link(spec.links, Link())
    overrides: dict[Edge, Link] = {}
    for number, override in enumerate(spec.links.override or (), 1):
        with at(f"links.override[{number}]"):
            for edge in _edges(override.edges, graph, roster):
                overrides[edge] = _link(override, overrides.get(edge, link))
    _refuse_idle_queues(spec.links, link, overrides, graph, roster)
    if len(spec.faults or ()) > MAX_FAULTS:
        raise InputError(f"faults: the limit is {MAX_FAULTS:,}. Use fewer.")
    faults = []
    for number, fault in enumerate(spec.faults or (), 1):
        with at(f"faults[{number}]"):
            faults.append(_fault(fault, graph, roster))
    real = spec.clock.time == "real"
    slowest = max(each.latency + each.jitter for each in (link, *overrides.values()))
    algorithm = spec.algorithm
    only_pushes = algorithm.traits.only_pushes or algorithm.pushes_by_choice
    given = None if only_pushes else spec.links.timeout
    allowance = _REAL_ALLOWANCE if real else 0.0
    timeout = given or _TIMEOUT_DELAYS * slowest + 1 / float(rates.max()) + allowance
    mode = spec.clock.mode
    if mode == "rounds" and (rates != rates[0]).any():
        raise InputError("clock.rate: in rounds everyone wakes together. Give one rate for all.")
    has_bandwidth = any(each.bandwidth for each in (link, *overrides.values()))
    # An algorithm that takes `mixing` replies with estimates, and under "newest" with their stamps.
    numbers = ("mixing" in algorithm.traits.keys) * (2 if algorithm.mixing == "newest" else 1)
    return Conditions(
        mode == "sequential",
        real,
        link,
        overrides,
        timeout,
        tuple(faults),
        mode == "rounds",
        network.phases,
        is_patient=has_bandwidth and given is None,
        bits_per_estimate=BITS_PER_NUMBER * numbers,
    )


def _refuse_idle_queues(
    spec: LinksSpec, link: Link, overrides: dict[Edge, Link], graph: Graph, roster: Roster
) -> None:
    """Refuse a `queue` if none of the edges for which it is given has a bandwidth."""
    given = {"links": [link, *overrides.values()]} if spec.queue is not None else {}
    for number, override in enumerate(spec.override or (), 1):
        if override.queue is not None:
            edges = _edges(override.edges, graph, roster)
            given[f"links.override[{number}]"] = [overrides[edge] for edge in edges]
    for place, links in given.items():
        if links and not any(each.bandwidth for each in links):
            raise InputError(
                f"{place}.queue: without a bandwidth no message ever waits, so the queue would do "
                "nothing. Give a `bandwidth` in bits a second, or remove `queue`."
            )


def _link(spec: LinksSpec | OverrideSpec, base: Link) -> Link:
    """The link `base`, changed by the keys that are given."""
    given = {field.name: getattr(spec, field.name) for field in fields(Link)}
    link = replace(base, **{key: value for key, value in given.items() if value is not None})
    if link.burst is not None and link.burst * (1 - link.loss) < link.loss < 1:
        raise InputError(
            f"bursts of {link.burst:g} cannot lose the share {link.loss:g} of the messages. "
            f"Raise burst above {link.loss / (1 - link.loss):.3g}, or leave it out."
        )
    if 0 < link.quantum < _MIN_QUANTUM:
        raise InputError("a quantum is 1e-100 or more. Give 0 for no rounding.")
    return link


def _edges(pairs: list[list[Any]], graph: Graph, roster: Roster) -> tuple[Edge, ...]:
    """Turn [sender, receiver] pairs into edges by name, each once. They must be in the graph."""
    edges = []
    for pair in pairs:
        if len(pair) != 2:
            raise InputError("write each edge as [sender, receiver].")
        tail, head = map(roster.number, pair)
        edge = graph.names[tail], graph.names[head]
        if graph.edge(tail, head) is None:
            turned = graph.edge(head, tail) is not None
            mend = "There is one the other way: write" if turned else "Give one of its edges as"
            raise InputError(
                f"the graph has no edge from {edge[0]!r} to {edge[1]!r}. {mend} [sender, receiver]."
            )
        edges.append(edge)
    return tuple(dict.fromkeys(edges))


def _fault(spec: FaultSpec, graph: Graph, roster: Roster) -> Fault:
    """Check that a fault has just the keys of its kind, and resolve its players and edges."""

    def names(players: list[Any]) -> tuple[str, ...]:
        return tuple(graph.names[number] for number in sorted(set(map(roster.number, players))))

    wanted = _TARGETS[spec.kind]
    if any(bool(getattr(spec, key)) != (key == wanted) for key in _TARGETS.values()):
        raise InputError(f"a {spec.kind} is given by `{wanted}` alone. List at least one.")
    if spec.until is not None and spec.until <= spec.at:
        raise InputError("`until` must come after `at`. Leave it out for a fault that never ends.")
    groups = tuple(map(names, spec.groups or ()))
    listed = [name for group in groups for name in group]
    if len(set(listed)) < len(listed):
        raise InputError("a player is in two groups. Keep it in one.")
    if groups and (not all(groups) or len(groups[0]) == len(graph)):
        raise InputError("these groups do not split the players. Put some on each side.")
    edges = _edges(spec.edges or [], graph, roster)
    amounts = [amount for amount in (spec.value, spec.bias) if amount is not None]
    if spec.kind == "lie" and len(amounts) != 1:
        raise InputError("give a lie either the `value` that it sends, or the `bias` that it adds.")
    if spec.kind != "lie" and amounts:
        raise InputError('`value` and `bias` are for kind = "lie". Remove them.')
    players = names(spec.players or [])
    if spec.kind == "lie" and len(players) == len(graph):
        raise InputError("everyone lies here. Leave at least one player honest.")
    return Fault(
        spec.kind, spec.at, spec.until, players, edges, groups, spec.value, spec.bias or 0.0
    )
