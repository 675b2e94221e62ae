"""From a file, a shipped name or a dictionary to a scenario that is known to be well formed."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from nashnet.games.game import Game
from nashnet.network.graph import Array, Graph
from nashnet.scenarios import files
from nashnet.scenarios.errors import InputError, at
from nashnet.scenarios.games import build_game, declared_players
from nashnet.scenarios.graphs import build_graph, written_out
from nashnet.scenarios.initial import Given, read_initial
from nashnet.scenarios.roster import Roster
from nashnet.scenarios.schema import Spec
from nashnet.scenarios.validate import validate

Source = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Scenario:
    source: str
    """What to call it in a message."""
    spec: Spec
    graph: Graph
    game: Game
    rates: Array
    initial: Given
    notes: list[str]
    """What was assumed or dropped in reading it."""

    def to_toml(self) -> str:
        network = written_out(self.spec.network, self.graph)
        return files.dumps(msgspec.structs.replace(self.spec, network=network))


def load(
    source: Source, overrides: Mapping[str, Any] | None = None, seed: int | None = None
) -> Scenario:
    label = "scenario" if isinstance(source, Mapping) else os.fspath(source)
    with at(label):
        if isinstance(source, Mapping):
            data, notes, name = files.plain(source), list[str](), label
        else:
            path = files.locate(label)
            (data, notes), name = files.read(path), path.stem
        files.override(data, files.plain(overrides or {}))
        files.override(data, files.plain({"run.seed": seed}))
        spec = validate(data)
        spec.name = spec.name or name
        graph, graph_notes = build_graph(spec.network, declared_players(spec.game))
        roster = Roster(graph.names, graph.names)
        game = build_game(spec.game, graph, roster)
        with at("clock.rate"):
            rates = roster.numbers(spec.clock.rate)
            if not ((rates >= 1e-6) & (rates <= 1e4)).all():
                raise InputError("give each player from 1e-6 to 1e4 wakes per second.")
        initial = read_initial(spec.initial, game, roster)
    return Scenario(label, spec, graph, game, rates, initial, notes + graph_notes)
