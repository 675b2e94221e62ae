"""Work out a formula for all of its players at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import Array, Indices
from nashnet.games.crowd import Crowd, Rows
from nashnet.games.errors import GameError
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.evaluator import Builder, Lines
from nashnet.games.formulas.setting import Setting


class _CrowdBuilder(Builder):
    """The same walk over a formula as its parent's, with a top line for each player."""

    def __init__(self, game: Setting, rows: Rows) -> None:
        super().__init__(game.world(game.everyone), 0)
        self._rows = rows

    def _load(self, positions: Indices, lines: Lines) -> Any:
        return super()._load(self._rows.find(lines.variables[ex.OWN], positions), lines)

    def _once(self, expr: ex.Expr, lines: Lines) -> Any:
        return self._written_out(expr, lines)


def crowd_of(game: Setting, rows: Rows) -> Crowd | None:
    """None if the sums, written out, are too long."""
    groups = list(map(np.array, game.users().values()))
    if len(groups) * thresholds.BATCH_PLAYERS_PER_FORMULA > len(game.names):
        return None

    def together(part: str) -> Callable[[Array], Array]:
        builder = _CrowdBuilder(game, rows)
        functions = [
            builder.function(
                getattr(game.formulas[players[0]], part),
                Lines(len(players), {ex.OWN: players, ex.SLOT: 0 * players}),
            )
            for players in groups
        ]

        def at(state: Array) -> Array:
            found = np.empty(len(game.names))
            with np.errstate(all="ignore"):
                for players, function in zip(groups, functions, strict=True):
                    found[players] = function(state)
            return found

        return at

    try:
        return Crowd(rows, together("cost"), together("gradient"), convex=False)
    except GameError:
        return None
