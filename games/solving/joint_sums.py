"""A large game of sums seen whole, in memory that grows only as its players do.

In a game of sums (see `games.sums`) every cost depends on every action, so a plain `JointGame`
would have N rows of N actions. `JointGameOfSums` has a short row for each player instead. Callers
get the right one of the two from `joint_game_of`.
"""

import contextlib
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nashnet import thresholds
from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.batches import Batches, LinearPlayers
from nashnet.games.constrained.priced_game import PricedGame
from nashnet.games.cost import Conditions, Cost
from nashnet.games.errors import GameError
from nashnet.games.game import Game
from nashnet.games.linear import Linear, LowRank
from nashnet.games.proving import array_intervals as en
from nashnet.games.proving.array_intervals import Spans
from nashnet.games.proving.batch_program import enclose
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.sums import Sums
from nashnet.games.tape import Tape

_LARGEST_TERM = 1e290
"""Any number of players can add up terms of this size, and the sum does not overflow."""


def joint_game_of(game: Game) -> JointGame:
    """The view in which a game is judged. For a constrained game, it is that of its Lagrangian."""
    if isinstance(game, PricedGame):
        return JointGame(game.lagrangian)
    if game.by_sums and len(game.names) > thresholds.LARGE_GAME_PLAYERS:
        return JointGameOfSums(game)
    return JointGame(game)


class _OneShare(Game):
    """One player's share as a game of two, in which the second's action is the others' sums.

    It lets the interval proofs, which take a `Game`, work on a share.
    """

    def __init__(self, sums: Sums, player: int, actions: ActionSet) -> None:
        super().__init__(("own", "others"), (actions, actions))
        self.sizes[1] = sums.count
        self._sums, self._player = sums, player

    def needs(self, player: int) -> Indices:
        return self.everyone

    def cost(self, player: int, held: Indices) -> Cost:
        return self._sums.share(self._player).cost

    def write_cost(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        return self._sums.write_share_cost(tape, self._player, start)


class JointGameOfSums(JointGame):
    """A `JointGame` in which a player's row is its own action, then the others' part of each sum.

    Those sums are rounded, so proofs are given bounds on a row, and not the row itself.
    """

    has_rows = False

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self._sums = game.sums()
        self._shares = list(map(self._sums.share, self.players))
        self._point = np.full(len(self.lower), np.nan)
        self._parts = np.zeros((len(self.players), self._sums.count))
        """What each player adds to each sum at `_point`, the last point that `row` was asked
        for."""
        self._totals = self._parts[0]
        self._enclosed: tuple[Array, Spans] | None = None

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
    def batches(self) -> Batches | None:
        return self._sums.share_batches()

    def _find_linear_players(self) -> LinearPlayers | None:
        return self._sums.linear_shares()

    def _game_of_row(self, player: int) -> tuple[Game, int]:
        return _OneShare(self._sums, player, self.game.sets[player]), 0

    def _find_conditions(self, player: int) -> Conditions | None:
        return self._sums.share_conditions(player)

    def row(self, player: int, point: Array) -> tuple[Array, int]:
        if not np.array_equal(point, self._point):
            moved = np.logical_or.reduceat(point != self._point, self.game.offsets)
            for other in np.flatnonzero(moved).tolist():
                self._parts[other] = self._shares[other].contribution(point[self.slices[other]])
            self._point, self._totals = point.copy(), self._parts.sum(axis=0)
        return np.concatenate([point[self.slices[player]], self._totals - self._parts[player]]), 0

    def _others_over(self, box: Spans) -> Spans:
        """Bounds on the others' part of each sum, by player, over a box of points.

        A sum is unbounded if some player's term in it may be undefined or infinite there.
        """
        terms, is_known = en.exactly(np.zeros_like(self._parts)), np.zeros(self._sums.count, bool)
        with contextlib.suppress(GameError):  # if the terms are too many to write out
            tape = Tape(np.zeros(len(self.lower)))
            terms, is_regular = enclose(tape, box, self._sums.write_contributions(tape))
            is_known = (is_regular & (en.magnitude(terms).high < _LARGEST_TERM)).all(axis=0)
        others = en.all_but_each(en.choose(is_known, terms, en.exactly(0.0)))
        return en.choose(is_known, others, en.EVERYTHING)

    def _others_at(self, point: Array) -> Spans:
        """`_others_over` at one point. The last answer is kept, as every player asks for it."""
        if self._enclosed is None or not np.array_equal(point, self._enclosed[0]):
            self._enclosed = point.copy(), self._others_over(en.exactly(point))
        return self._enclosed[1]

    @cached_property
    def _others_anywhere(self) -> Spans:
        return self._others_over(Spans(self.lower, self.upper))

    def inputs(self, point: Array) -> Spans:
        return Spans(*(np.append(point, ends) for ends in self._others_at(point)))

    def row_bounds(self, player: int, point: Array) -> Spans:
        own = en.exactly(point[self.slices[player]])
        return self._row_within(own, self._others_at(point).at(player))

    def row_ranges(self, player: int) -> Spans:
        own = Spans(self.lower, self.upper).at(self.slices[player])
        return self._row_within(own, self._others_anywhere.at(player))

    @staticmethod
    def _row_within(own: Spans, others: Spans) -> Spans:
        """Join bounds into those of a row. Raises ArithmeticError if a sum is unbounded."""
        if not np.isfinite(others).all():
            raise ArithmeticError("a sum over the players has no bounds here")
        return Spans(*map(np.append, own, others))

    @cached_property
    def linear(self) -> Linear | None:
        """The gradients as a `LowRank` matrix, if every gradient and every sum is linear."""
        players = self.linear_players
        if players is None or not players.is_linear.all():
            return None
        try:
            parts = self._sums.linear_contributions()
        except GameError:  # the terms are too many to write out
            return None
        if parts is None:
            return None
        slopes = players.gradients
        matrix, offset = self._joined(slopes.matrix, slopes.offset, parts.matrix, parts.offset, -1)
        sizes = self._joined(slopes.sizes, slopes.offset_sizes, parts.sizes, parts.offset_sizes, 1)
        return Linear(matrix, offset, *sizes)

    def _joined(
        self, slopes: Any, offset: Array, parts: Any, constants: Array, sign: int
    ) -> tuple[LowRank, Array]:
        """The gradients over a point alone, once the contributions are put in for the sums.

        The others' part of a sum is the whole less the own, and so `sign` is −1. It is +1 for the
        sizes of the terms, which nothing cancels.
        """
        width, count = len(self.lower), self._sums.count
        own, across = slopes[:, :width], slopes[:, width:]
        whole = sparse.csr_array(sparse.kron(np.ones((len(self.players), 1)), sparse.eye(count)))
        local = sparse.csr_array(own + sign * (across @ parts))
        matrix = LowRank(own, local, (across @ whole).toarray(), (whole.T @ parts).toarray())
        return matrix, offset + across @ (whole @ (whole.T @ constants) + sign * constants)
