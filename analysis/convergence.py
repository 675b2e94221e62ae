"""How far a state is from an equilibrium, in the units of the actions."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from nashnet.games.errors import CostError
from nashnet.games.game import Cost, Game
from nashnet.games.solving.response import OwnProblem, best_response
from nashnet.network.graph import Array, spans
from nashnet.network.holdings import Holdings


class Gauge:
    def __init__(self, holdings: Holdings, game: Game | None, costs: list[Cost] | None) -> None:
        """Without the game, the residual is unknown."""
        self._holdings = holdings
        self._game = game
        self._costs = costs
        self.columns = np.concatenate(holdings.columns)
        lengths = np.array([len(columns) for columns in holdings.columns])
        self._true = spans(np.cumsum(lengths) - lengths + holdings.own, holdings.sizes)
        self._laggard = 0, False

    def actions(self, rows: list[Array]) -> Array:
        return np.concatenate(rows)[self._true]

    def estimate_error(self, rows: list[Array]) -> float:
        state = np.concatenate(rows)
        return float(np.abs(state - state[self._true][self.columns]).max())

    def disagreement(self, rows: list[Array]) -> float:
        """‖P x̃‖²"""
        state = np.concatenate(rows)
        errors = state - state[self._true][self.columns]
        means = np.bincount(self.columns, errors) / np.bincount(self.columns)
        return float(np.square(errors - means[self.columns]).sum())

    def residuals(self, points: Iterable[Array]) -> Array:
        """NaN where it is unknown."""
        found = []
        for actions in points:
            try:
                found.append(self.residual(actions))
            except CostError:
                found.append(None)
        return np.array(found, dtype=float)

    def residual(self, actions: Array, *, scan: bool = True) -> float | None:
        """The farthest that any action is from its best response to the true actions."""
        if self._game is None:
            return None
        return max(self._distance(player, actions, scan) for player in range(len(self._game.names)))

    def converged(self, rows: list[Array], tolerance: float) -> bool:
        """The same as comparing both figures with the tolerance, but quick to say no."""
        if self.estimate_error(rows) > tolerance:
            return False
        actions = self.actions(rows)
        trials = ((player, scan) for scan in (False, True) for player in range(len(rows)))
        for player, scan in chain([self._laggard], trials):
            if self._distance(player, actions, scan) > tolerance:
                self._laggard = player, scan
                return False
        return True

    def _distance(self, player: int, actions: Array, scan: bool) -> float:
        assert self._game is not None
        assert self._costs is not None
        row = actions[self._holdings.columns[player]]
        own = self._holdings.own[player]
        problem = OwnProblem(self._costs[player], self._game.sets[player], row, own)
        try:
            return float(np.abs(best_response(problem, scan=scan) - problem.start).max())
        except CostError as error:
            raise CostError(f"player {self._game.names[player]}: {error}") from error
