"""The world in which the game is really played, which tells a player its realised cost.

In payoff-only play a player needs no messages: it acts, and sees what that has cost it. The `World`
keeps the true actions for that. It is no part of any player, and no link or fault touches it. A
host has one for its players, and the replay has another by which to check what they were told.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from nashnet.games.cost import Cost
from nashnet.games.game import Game
from nashnet.network.graph import Array, Indices
from nashnet.network.holdings import Holdings

_ROUND_ROUNDING = 1e-4
"""A time that is less than this share of a round before that round belongs to it. The times of the
rounds are sums, and so carry rounding."""


class World:
    """The true joint action. In rounds, also that with which the present round began."""

    def __init__(
        self, game: Game, holdings: Holdings, rows: Sequence[Array], round_rate: float | None
    ) -> None:
        """`rows` are the players' first. `round_rate` is the rounds a second, if there are any."""
        self._game, self._rate = game, round_rate
        self.first = [
            row[own : own + actions.size].tolist() if actions.vector else row.item(own)
            for row, own, actions in zip(rows, holdings.own, game.sets, strict=True)
        ]
        """Each player's first action, to which a restart puts it back."""
        self.index = {name: player for player, name in enumerate(game.names)}
        self._places: list[int | slice] = [
            slice(offset, offset + actions.size) if actions.vector else offset
            for offset, actions in zip(game.offsets.tolist(), game.sets, strict=True)
        ]
        self._actions: Array = np.hstack(self.first)
        self._as_round_began = self._actions.copy()
        self._round = 0
        self._costs: dict[int, tuple[Cost, Indices]] = {}

    def _advance(self, time: float, rate: float) -> None:
        """If a round has begun since the last call, keep the actions that it began with."""
        if (number := math.floor(time * rate + _ROUND_ROUNDING)) > self._round:
            self._round, self._as_round_began = number, self._actions.copy()

    def play(self, player: int, action: Any, time: float) -> None:
        """A player has moved."""
        if self._rate is not None:
            self._advance(time, self._rate)
        self._actions[self._places[player]] = action

    def cost(self, player: int, action: Any, time: float) -> float:
        """The cost of a player who now plays `action`. In rounds, its cost in the last round."""
        if player not in self._costs:
            needs = self._game.needs(player)
            self._costs[player] = self._game.cost(player, needs), self._game.columns(needs)
        cost, columns = self._costs[player]
        if self._rate is not None:
            self._advance(time, self._rate)
            return float(cost.value(self._as_round_began[columns]))
        # The move may have been made in this very call, and is then not yet in the world.
        place = self._places[player]
        before = np.copy(self._actions[place])
        self._actions[place] = action
        row = self._actions[columns]
        self._actions[place] = before
        return float(cost.value(row))


class Presence:
    """One player's place in the world, which gives it the time and its own cost and no more."""

    def __init__(
        self,
        world: World,
        player: int,
        now: Callable[[], float],
        tell: Callable[[int, Any, float], None],
    ) -> None:
        """`tell` is given each of its moves, for this world and those of any other hosts."""
        self.now = now
        self.play = partial(tell, player)
        self._cost = partial(world.cost, player)

    def realised_cost(self, action: Any) -> float:
        return self._cost(action, self.now())
