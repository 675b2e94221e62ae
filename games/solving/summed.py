"""A large game of sums seen whole, in memory that grows only as its players do."""

from functools import cached_property

import numpy as np
from scipy import sparse

from nashnet import thresholds
from nashnet.games.actions import Array, Indices
from nashnet.games.constrained.priced import PricedGame
from nashnet.games.cost import Conditions, Cost
from nashnet.games.game import Game
from nashnet.games.linear import Linear
from nashnet.games.low_rank import LowRank
from nashnet.games.solving.central import Central

_LONG = 2.0**80
"""A step beside which a linear function's constant vanishes, and by which division is exact."""


def central_of(game: Game) -> Central:
    if isinstance(game, PricedGame):
        return Central(game.lagrangian)
    return (
        SummedCentral
        if game.by_sums and len(game.names) > thresholds.LARGE_GAME_PLAYERS
        else Central
    )(game)


class SummedCentral(Central):
    has_rows = False

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self._sums = game.sums()
        self._shares = list(map(self._sums.share, self.players))
        self._point = np.full(len(self.lower), np.nan)
        self._parts = np.zeros((len(self.players), self._sums.count))
        self._totals = self._parts[0]

    @cached_property
    def costs(self) -> list[Cost]:
        return [share.cost for share in self._shares]

    @cached_property
    def columns(self) -> list[Indices]:
        return [np.arange(len(self.lower))] * len(self.players)

    @cached_property
    def terms(self) -> int:
        return len(self.lower) + len(self.players) * self._sums.count

    @cached_property
    def interval_price(self) -> float:
        return np.inf

    def _find_conditions(self, player: int) -> Conditions | None:
        return self._sums.conditions(player)

    def row(self, player: int, point: Array) -> tuple[Array, int]:
        if not np.array_equal(point, self._point):
            moved = np.logical_or.reduceat(point != self._point, self.game.offsets)
            for other in np.flatnonzero(moved).tolist():
                self._parts[other] = self._shares[other].contribution(point[self.slices[other]])
            self._point, self._totals = point.copy(), self._parts.sum(axis=0)
        return np.concatenate([point[self.slices[player]], self._totals - self._parts[player]]), 0

    @cached_property
    def linear(self) -> Linear | None:
        if not self._sums.is_linear:
            return None
        count, width = self._sums.count, len(self.lower)
        left, right = np.zeros((width, count)), np.zeros((count, width))
        offset, constants, blocks = np.zeros(width), np.zeros((len(self.players), count)), []
        for player, (share, part) in enumerate(zip(self._shares, self.slices, strict=True)):
            size = part.stop - part.start
            probes = np.vstack([np.zeros(size + count), _LONG * np.eye(size + count)])
            slopes = np.array([share.cost.gradient(p) for p in probes]).reshape(-1, size)
            parts = np.array([share.contribution(p[:size]) for p in probes[: size + 1]])
            rates = ((slopes[1:] - slopes[0]) / _LONG).T
            # An exponent that differs by player may make this one's gradient a curve.
            trial = np.atleast_1d(share.cost.gradient(np.full(size + count, 0.75)))
            doubt = 1e-12 * (np.abs(slopes[0]) + np.abs(rates).sum(axis=1))
            if not (np.abs(trial - slopes[0] - 0.75 * rates.sum(axis=1)) <= doubt).all():
                return None
            offset[part], constants[player] = slopes[0], parts[0]
            left[part], right[:, part] = rates[:, size:], ((parts[1:] - parts[0]) / _LONG).T
            blocks.append(rates[:, :size])
        others = np.repeat(constants.sum(axis=0) - constants, self.game.sizes, axis=0)
        local = [
            block - left[part] @ right[:, part]
            for block, part in zip(blocks, self.slices, strict=True)
        ]
        own, local = (sparse.csr_array(sparse.block_diag(each)) for each in (blocks, local))
        matrix, shifts = LowRank(own, local, left, right), left * others
        sizes = np.abs(offset) + np.abs(shifts).sum(axis=1)
        return Linear(matrix, offset + shifts.sum(axis=1), abs(matrix), sizes)
