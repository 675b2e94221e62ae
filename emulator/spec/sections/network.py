"""Read `[network]` whole: one graph, or `[[network.phases]]` that take turns."""

from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from nashnet.network.generators import generate
from nashnet.network.graph import Graph, require_size
from nashnet.network.phases import Phase, Phases
from nashnet.readers.edges import EdgeList
from nashnet.readers.reading import ReadingNote
from nashnet.spec.errors import InputError, at
from nashnet.spec.schema import NetworkSpec, PhaseSpec
from nashnet.spec.sections import graphs
from nashnet.spec.sections.graphs import Declared

MAX_PHASES = 1_000


@dataclass(frozen=True)
class Network:
    names: tuple[str, ...]
    """With the players outside the largest component, whom per-player lists may count."""
    graph: Graph
    """Every edge that there ever is among those who take part."""
    neighbours: Graph
    """Who is whose neighbour in the game."""
    phases: Phases | None
    notes: list[str]
    _own: Graph | None
    _phases: list[Phase]

    def written_out(self, spec: NetworkSpec) -> NetworkSpec:
        """The same with its players and edges in it, so that it needs nothing else."""
        stored = NetworkSpec() if self._own is None else graphs.written_out(spec, self._own)
        stored.players = list(self.names)
        stored.largest_component, stored.estimates = spec.largest_component, spec.estimates
        stored.phases = spec.phases and [
            given if phase.graph is None else graphs.written_out(given, phase.graph)
            for given, phase in zip(_inherited(spec), self._phases, strict=True)
        ]
        return stored


def _has_graph(spec: NetworkSpec) -> bool:
    return [spec.edges, spec.generator, spec.file].count(None) < 3


def _inherited(spec: NetworkSpec) -> list[PhaseSpec]:
    """With no graph of its own to speak of, the section's `undirected` and `reverse` are theirs."""
    keys = () if _has_graph(spec) else ("undirected", "reverse")
    return [
        msgspec.structs.replace(
            phase, **{key: getattr(spec, key) for key in keys if getattr(phase, key) is None}
        )
        for phase in spec.phases or ()
    ]


def read_network(spec: NetworkSpec, declared: Declared, base: Path) -> Network:
    own, notes, phases = None, list[str](), list[Phase]()
    if spec.phases is None or _has_graph(spec):
        own, notes = graphs.build_graph(spec, declared, base)
    if spec.phases is not None:
        names, phases = _read_phases(spec, own, declared, base, notes)
        with at("network.phases"):
            whole = _union(names, phases, notes if own is None else [])
        if own is not None:
            notes.append(
                "Messages go only along the phases. The graph under [network] says only who is "
                "whose neighbour in the game."
            )
    else:
        assert own is not None
        whole = own
    part, part_notes = graphs.taking_part(spec, whole)

    def kept(graph: Graph) -> Graph:
        return graph if len(part) == len(graph) else graph.restricted_to(part)

    graph = kept(whole)
    turns = [phase._replace(graph=phase.graph and kept(phase.graph)) for phase in phases]
    return Network(
        whole.names,
        graph,
        kept(own) if phases and own is not None else graph,
        Phases(graph.names, turns) if phases else None,
        notes + part_notes,
        own,
        phases,
    )


def _read_phases(
    spec: NetworkSpec, own: Graph | None, declared: Declared, base: Path, notes: list[str]
) -> tuple[list[str], list[Phase]]:
    given = _inherited(spec)
    if not 0 < len(given) <= MAX_PHASES:
        raise InputError(f"network.phases: give from 1 to {MAX_PHASES:,}.")
    if own is None:
        graphs.require_fitting_keys(spec, "network")
    places = [f"network.phases[{number}]" for number in range(1, len(given) + 1)]
    lists, everyone, edges = list[EdgeList | None](), EdgeList(), 0
    for phase, place in zip(given, places, strict=True):
        if phase.redraw and (phase.generator != "random" or phase.undirected):
            raise InputError(
                f'{place}.redraw: this is for a directed generator = "random". Remove it.'
            )
        lists.append(found := graphs.read_edges(phase, base, place))
        for name in () if found is None else found.numbers:
            everyone.add_player(name)
        with at(place):
            require_size(0, edges := edges + (0 if found is None else found.arrows))
    if own is not None:
        names = graphs.require_known(everyone, list(own.names))
    elif None in lists and (spec.players is not None or not everyone.numbers or declared.complete):
        names = graphs.require_known(everyone, graphs.generated_names(spec, declared))
    else:
        names = graphs.names_of(spec, declared, everyone)
    phases, edges = [], 0
    for phase, found, place in zip(given, lists, places, strict=True):
        graph = None
        with at(place):
            if found is not None:
                graph = found.graph(names, reverse=bool(phase.reverse))
                notes += [_placed(note, place) for note in found.notes]
            elif not phase.redraw:
                graph = graphs.generated(phase, names)
            require_size(0, edges := edges + (0 if graph is None else len(graph.senders)))
        phases.append(Phase(phase.duration, graph, phase.degree or 3, phase.seed or 0))
    return names, phases


def _placed(note: str, place: str) -> str:
    if isinstance(note, ReadingNote):
        return ReadingNote.of(replace(note.reading, key=place), f"{place}: {note}")
    return f"{place}: {note}"


def _union(names: list[str], phases: list[Phase], notes: list[str]) -> Graph:
    """Any edge may turn up in a graph that is drawn anew."""
    parts = [phase.graph for phase in phases if phase.graph is not None]
    given = sum(len(part.senders) for part in parts)
    if len(parts) < len(phases):
        parts.append(generate("complete", len(names)))
    codes = np.concatenate([part.senders * len(names) + part.receivers for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    distinct, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    if (weights != weights[first][inverse])[:given].any():
        notes.append("Where the phases give an edge several weights, the game takes the first.")
    return Graph(names, *np.divmod(distinct, len(names)), weights[first])
