"""A game seen whole, as no player sees it: for checking assumptions and for reference."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nashnet.games.actions import Array
from nashnet.games.errors import CostError
from nashnet.games.game import Game
from nashnet.games.solving.response import OwnProblem


class Central:
    def __init__(self, game: Game) -> None:
        self.game = game
        self.lower = np.concatenate([actions.lower for actions in game.sets])
        self.upper = np.concatenate([actions.upper for actions in game.sets])
        self.slices = [slice(o, o + s) for o, s in zip(game.offsets, game.sizes, strict=True)]
        self.players = range(len(game.names))
        self._budgeted = [p for p in self.players if game.sets[p].budget is not None]
        entries = [np.arange(part.start, part.stop) for part in self.slices]
        self.costs, self._columns, self._own = [], [], []
        for player in self.players:
            needs = game.needs(player)
            everyone = len(needs) == len(game.names)
            self.costs.append(game.cost(player, needs))
            self._columns.append(
                slice(None) if everyone else np.concatenate([entries[n] for n in needs])
            )
            self._own.append(int(game.positions(needs, np.array([player]))[0]))
        terms = sum(len(self.lower[columns]) for columns in self._columns)
        self.effort = len(self.players) + terms / 300
        """Roughly what one evaluation of all the gradients costs, in small gradients."""

    @contextmanager
    def blaming(self, player: int) -> Iterator[None]:
        try:
            yield
        except CostError as error:
            raise CostError(f"player {self.game.names[player]}: {error}") from error.__cause__

    def row(self, player: int, point: Array) -> tuple[Array, int]:
        """The part of a point that a cost reads, and where the own action is in it."""
        return point[self._columns[player]], self._own[player]

    def problem(self, player: int, point: Array) -> OwnProblem:
        return OwnProblem(self.costs[player], self.game.sets[player], *self.row(player, point))

    def gradients(self, point: Array) -> Array:
        """F(x)"""
        result = np.empty(len(point))
        for cost, columns, part in zip(self.costs, self._columns, self.slices, strict=True):
            result[part] = cost.gradient(point[columns])
        return result

    def project(self, point: Array, steps: Array | None = None) -> Array:
        result = np.clip(point, self.lower, self.upper)
        for player in self._budgeted:
            part = self.slices[player]
            weights = 1.0 if steps is None else steps[part]
            result[part] = self.game.sets[player].project(point[part], weights)
        return result

    def at_fractions(self, fractions: Array | float) -> Array:
        return self.project(self.lower + fractions * (self.upper - self.lower))

    def named(self, point: Array) -> dict[str, float | list[float]]:
        return {
            name: point[part].tolist() if actions.vector else point[part].item()
            for name, part, actions in zip(
                self.game.names, self.slices, self.game.sets, strict=True
            )
        }
