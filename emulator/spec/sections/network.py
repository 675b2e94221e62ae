"""Read the whole `[network]` section into a `Network`, for the loader.

The section gives one graph, or `[[network.phases]]`, which are graphs that take turns to carry the
messages. If it gives both, its own graph says only who is whose neighbour in the game. `graphs.py`
beside this module builds each single graph.
"""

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
"""A network may have this many phases. Each holds a graph, so this bounds the work of loading."""


@dataclass(frozen=True)
class Network:
    """A scenario's players and graphs, with notes for the user on how they were read."""

    names: tuple[str, ...]
    """These are all the players, even those outside the largest component, since a list of values
    by player may count them.
    """
    graph: Graph
    """This has every edge that can ever carry a message between players who take part."""
    neighbours: Graph
    """This says who is whose neighbour in the game."""
    phases: Phases | None
    notes: list[str]
    _own: Graph | None
    """This is the section's own graph, if any. It and `_phases` still have all the players."""
    _phases: list[Phase]

    def written_out(self, spec: NetworkSpec) -> NetworkSpec:
        """The section with its players and edges listed, so that a stored run needs no file."""
        stored = NetworkSpec() if self._own is None else graphs.written_out(spec, self._own)
        stored.players = list(self.names)
        stored.largest_component, stored.estimates = spec.largest_component, spec.estimates
        stored.phases = spec.phases and [
            given if phase.graph is None else graphs.written_out(given, phase.graph)
            for given, phase in zip(_inherited(spec), self._phases, strict=True)
        ]
        return stored


def _has_graph(spec: NetworkSpec) -> bool:
    """Whether the section gives a graph of its own, apart from any phases."""
    return graphs.count_sources(spec) > 0


def _inherited(spec: NetworkSpec) -> list[PhaseSpec]:
    """The phases. A section with no graph passes its `undirected` and `reverse` on to them."""
    keys = () if _has_graph(spec) else ("undirected", "reverse")
    return [
        msgspec.structs.replace(
            phase, **{key: getattr(spec, key) for key in keys if getattr(phase, key) is None}
        )
        for phase in spec.phases or ()
    ]


def read_network(spec: NetworkSpec, declared: Declared, base: Path) -> Network:
    """The section's network. `declared` are the game's players, and paths start from `base`."""
    own = None
    notes: list[str] = []
    phases: list[Phase] = []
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
    """The players' names, and the phases with their graphs. One that is redrawn has no graph.

    All the edges are read before any graph is built, since together they may say who the players
    are.
    """
    given = _inherited(spec)
    if not 0 < len(given) <= MAX_PHASES:
        raise InputError(f"network.phases: give from 1 to {MAX_PHASES:,}.")
    if own is None:
        graphs.require_fitting_keys(spec, "network")
    places = [f"network.phases[{number}]" for number in range(1, len(given) + 1)]
    lists: list[EdgeList | None] = []  # None for a phase with a generator
    everyone, edges = EdgeList(), 0
    for phase, place in zip(given, places, strict=True):
        if phase.redraw and (phase.generator != "random" or phase.undirected):
            raise InputError(
                f'{place}.redraw: this is for a directed generator = "random". Remove it.'
            )
        found = graphs.read_edges(phase, base, place)
        lists.append(found)
        if found is not None:
            for name in found.numbers:
                everyone.add_player(name)
            edges += found.edge_count
        with at(place):
            require_size(0, edges)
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
            edges += 0 if graph is None else len(graph.senders)
            require_size(0, edges)
        phases.append(
            Phase(phase.duration, graph, phase.degree or graphs.DEFAULT_DEGREE, phase.seed or 0)
        )
    return names, phases


def _placed(note: str, place: str) -> str:
    """A note on a phase's graph, with the phase's key in front."""
    if isinstance(note, ReadingNote):
        return ReadingNote.of(replace(note.reading, key=place), f"{place}: {note}")
    return f"{place}: {note}"


def _union(names: list[str], phases: list[Phase], notes: list[str]) -> Graph:
    """The graph of every edge that some phase has, at the first weight that it is given.

    Any edge may turn up in a phase that is redrawn at random, so that makes the union complete.
    """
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
