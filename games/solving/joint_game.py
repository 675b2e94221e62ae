"""A game seen whole, as no player sees it: for certificates, assumptions and the reference.

A *point* is a joint action: all the players' components end to end, followed in a Lagrangian by the
prices. A player's *row* is the part of a point that its cost reads. *Effort* is work, counted in
operations (see `games/effort.py`), and all the work on one game is added up on one meter. The
efforts below are rough weights. They decide how far a search or a proof gets within its allowance.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import Array, Indices, has_escaped, scale_of
from nashnet.games.batches import Batches, LinearPlayers, Rows, VectorisedCosts
from nashnet.games.cost import ENTRIES_PER_EFFORT, Conditions, Cost, OwnProblem
from nashnet.games.effort import Effort, Meter, SpentError
from nashnet.games.errors import CostError
from nashnet.games.game import Game
from nashnet.games.linear import Linear
from nashnet.games.proving.array_intervals import Spans, exactly

if TYPE_CHECKING:
    from nashnet.games.proving.program import Program

_KEPT_STEPS = 200_000
"""Programs are kept until they have so many steps and inputs in all, which bounds their memory."""

_TERMS_PER_GRADIENT = 300
"""Reading so many entries of rows takes about as long as one small gradient."""

_ARRAY_CALL_EFFORT = 20
"""The fixed effort of evaluating all the players in arrays, however few their terms are."""

_MATRIX_ENTRIES_PER_EFFORT = 1000
"""In a product with a sparse matrix, so many entries count as one unit of effort."""

_SAMPLED_PROGRAMS, _SAMPLE_EFFORT = 5, 50_000
"""The effort of intervals is estimated from at most so many players' programs. If building one of
them takes more effort than this, the game counts as too large for intervals."""

_PROGRAM_EFFORT, _STEP_EFFORT, _INPUT_EFFORT = 150, 30, 15
"""The effort of a cost's two derivatives in intervals: a fixed part, and one for each step and for
each input of its program."""


class JointGame:
    """Evaluates a game at points, by the quickest form that the game offers, and counts the effort.

    Each form is built when it is first asked for. `joint_sums.joint_game_of` makes the right kind
    of this class for a game.
    """

    has_rows = True
    """Whether a cost reads the entries in its `columns` one by one."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.lower, self.upper = game.bounds
        self.slices = [slice(o, o + s) for o, s in zip(game.offsets, game.sizes, strict=True)]
        """Where each player's action is in a point."""
        self.players = range(len(game.names))
        self.movers = range(len(game.names) - game.pricers)
        """The real players, without the prices that a Lagrangian counts as players."""
        self.width = len(self.lower) - game.pricers
        """The entries of a point that are actions. Any prices follow them."""
        self.budgeted = [p for p in self.players if game.sets[p].budget is not None]
        self._programs: dict[int, tuple[Program, float]] = {}
        self._kept = 0
        self._conditions: dict[int, Conditions | None] = {}
        self.meter = Meter()

    def allow(self, effort: float) -> Effort:
        """An allowance of so much effort, from the meter's present reading on."""
        return Effort(self.meter, effort)

    @cached_property
    def linear(self) -> Linear | None:
        return self.game.linear

    @cached_property
    def batches(self) -> Batches | None:
        """The costs for proofs about many players at once, if the game is large and has them."""
        is_large = len(self.players) > thresholds.BATCH_PROOF_PLAYERS
        return self.game.batches() if is_large else None

    def inputs(self, point: Array) -> Spans:
        """Bounds on the numbers that `batches` and `linear_players` take, at a point."""
        return exactly(point)

    @cached_property
    def linear_players(self) -> LinearPlayers | None:
        """The players whose gradients are linear and whose costs cannot jump, if there are any."""
        found = self._find_linear_players()
        if found is None:
            return None
        is_continuous = [self.conditions(player) is None for player in self.players]
        return found._replace(is_linear=found.is_linear & is_continuous)

    def _find_linear_players(self) -> LinearPlayers | None:
        if self.linear is not None:
            return LinearPlayers(np.ones(len(self.players), bool), self.linear)
        return None if self.batches is None else self.batches.linear_players()

    @cached_property
    def costs(self) -> list[Cost]:
        return [self.game.cost(player, self.game.needs(player)) for player in self.players]

    @cached_property
    def columns(self) -> list[Indices]:
        """The entries of a point that each cost reads."""
        whole = np.arange(len(self.lower))
        if len(whole) == len(self.players):
            return list(map(self.game.needs, self.players))
        return [
            whole if len(needs) == len(self.slices) else np.r_[*(self.slices[n] for n in needs)]
            for needs in map(self.game.needs, self.players)
        ]

    @cached_property
    def terms(self) -> int:
        """The total length of all the rows."""
        return sum(map(len, self.columns))

    @property
    def effort(self) -> float:
        """Roughly what one evaluation of all the gradients costs, in small gradients."""
        return len(self.players) + self.terms / _TERMS_PER_GRADIENT

    @cached_property
    def vectorised(self) -> VectorisedCosts | None:
        """All the costs at once, for a large game of scalar actions that is not linear."""
        if (
            len(self.players) <= thresholds.LARGE_GAME_PLAYERS
            or not self.has_rows
            or self.terms > thresholds.BATCH_TERMS
        ):
            return None
        if self.linear is not None or self.budgeted or any(s.vector for s in self.game.sets):
            return None
        return self.game.vectorised(Rows(self.columns))

    @property
    def vectorised_effort(self) -> float:
        """The effort of all the values, or all the slopes, at once."""
        return _ARRAY_CALL_EFFORT + self.terms / ENTRIES_PER_EFFORT

    def evaluate_vectorised(self, function: Callable[[Array], Array], rows: Array) -> Array:
        """The `values` or the `slopes` of `vectorised` on its rows, with NaN where not finite."""
        self.meter.reading += self.vectorised_effort
        found = function(rows)
        return np.where(np.isfinite(found), found, np.nan)

    @contextmanager
    def blaming(self, player: int) -> Iterator[None]:
        """Put the player's name on any CostError that is raised inside."""
        try:
            yield
        except CostError as error:
            raise CostError(f"player {self.game.names[player]}: {error}") from error.__cause__

    def row(self, player: int, point: Array) -> tuple[Array, int]:
        """The part of a point that a cost reads, and where the own action is in it."""
        columns = self.columns[player]
        return point[columns], int(columns.searchsorted(self.slices[player].start))

    def row_bounds(self, player: int, point: Array) -> Spans:
        """Bounds on the exact values of that row. They differ only if it has rounded sums."""
        return exactly(self.row(player, point)[0])

    def row_ranges(self, player: int) -> Spans:
        """Bounds on that row over all actions."""
        columns = self.columns[player]
        return Spans(self.lower[columns], self.upper[columns])

    def problem(self, player: int, point: Array) -> OwnProblem:
        """A player's choice of its own action, with the others' as they are in a point."""
        return self.problem_on(player, *self.row(player, point))

    def problem_on(self, player: int, row: Array, own: int) -> OwnProblem:
        """The same for a row that is already at hand."""
        problem = OwnProblem(self.costs[player], self.game.sets[player], row, own, self.meter)
        problem.conditions = self.conditions(player)
        problem.may_jump = self.game.opaque or problem.conditions is not None
        return problem

    def conditions(self, player: int) -> Conditions | None:
        """Where a player's cost can jump, over its `row`. None if it is known not to."""
        if player not in self._conditions:
            self._conditions[player] = self._find_conditions(player)
        return self._conditions[player]

    def _find_conditions(self, player: int) -> Conditions | None:
        return self.game.conditions(player, self.game.needs(player))

    @cached_property
    def has_conditions(self) -> bool:
        """Whether some cost has a condition on an action, so that it can jump."""
        return any(self.conditions(player) is not None for player in self.movers)

    def program(self, player: int, effort: Effort) -> "Program":
        """A player's cost as a program that can be evaluated in intervals.

        A kept one takes the same effort again, so that no answer depends on what came before.
        """
        from nashnet.games.proving.program import Program  # mpmath is slow to import

        if player in self._programs:
            effort.spend(self._programs[player][1])
            return self._programs[player][0]
        before = effort.left
        program = Program(*self._game_of_row(player), effort)
        self._kept += len(program.steps) + program.width
        if self._kept < _KEPT_STEPS:
            self._programs[player] = program, before - effort.left
        return program

    def _game_of_row(self, player: int) -> tuple[Game, int]:
        """A game, and a player in it whose cost is this player's over its `row`."""
        return self.game, player

    @cached_property
    def interval_effort(self) -> float:
        """Roughly the effort of the Jacobian in intervals, which needs rows that are actions."""
        return self.program_effort if self.has_rows else np.inf

    @cached_property
    def program_effort(self) -> float:
        """Roughly the effort of every cost's two derivatives in intervals, from a sample.

        It only decides whether a proof is tried. Each proof then takes every player by itself.
        """
        if self.game.opaque:
            return np.inf
        sample = self.players[:: math.ceil(len(self.players) / _SAMPLED_PROGRAMS)]
        try:
            programs = [self.program(player, self.allow(_SAMPLE_EFFORT)) for player in sample]
        except (SpentError, ArithmeticError):
            return np.inf
        efforts = [
            _PROGRAM_EFFORT + _STEP_EFFORT * len(program.steps) + _INPUT_EFFORT * program.width
            for program in programs
        ]
        return float(np.mean(efforts)) * len(self.players)

    def gradients(self, point: Array) -> Array:
        """The pseudo-gradient F(x): each player's gradient in its own action, as in a point."""
        if self.linear is not None:
            entries = self.linear.matrix.nnz
            self.meter.reading += _ARRAY_CALL_EFFORT + entries / _MATRIX_ENTRIES_PER_EFFORT
            return np.asarray(self.linear.matrix @ point + self.linear.offset)
        if (result := self.game.gradients(point)) is not None:
            self.meter.reading += self.vectorised_effort
            return result
        if self.vectorised is not None:
            rows = point[self.vectorised.rows.columns]
            result = self.evaluate_vectorised(self.vectorised.slopes, rows)
            if not np.isnan(result).any():
                return result
        result = np.empty(len(point))
        for player, (cost, part) in enumerate(zip(self.costs, self.slices, strict=True)):
            result[part] = cost.gradient(self.row(player, point)[0])
        self.meter.reading += self._effort_one_by_one
        return result

    @cached_property
    def _effort_one_by_one(self) -> float:
        return sum(cost.efforts[1] for cost in self.costs) + self.terms / ENTRIES_PER_EFFORT

    def project(self, point: Array, steps: Array | None = None) -> Array:
        """The nearest point within the action sets. Budgets take from entries by their `steps`."""
        result = np.clip(point, self.lower, self.upper)
        for player in self.budgeted:
            part = self.slices[player]
            weights = 1.0 if steps is None else steps[part]
            result[part] = self.game.sets[player].project(point[part], weights)
        return result

    def at_fractions(self, fractions: Array | float) -> Array:
        """The point whose entries are these shares of the way across the game's `window`."""
        low, high = self.game.window
        return self.project(low + fractions * (high - low))

    def has_escaped(self, point: Array) -> bool:
        """Whether some entry is so far out on an open side that it is on its way to infinity."""
        return self.game.is_open and has_escaped(point, self.lower, self.upper)

    def interior(self) -> Array:
        points = {actions: actions.interior() for actions in set(self.game.sets)}
        return np.concatenate([points[actions] for actions in self.game.sets])

    def scale(self, point: Array) -> Array:
        """For each entry, what counts as a long way from a point."""
        return scale_of(point, self.lower, self.upper)

    def action(self, player: int, point: Array) -> Any:
        """A player's action as it is shown: a number, or a list for a vector."""
        part = point[self.slices[player]]
        return part.tolist() if self.game.sets[player].vector else part.item()

    def named(self, point: Array) -> dict[str, float | list[float]]:
        """The real players' actions by their names."""
        return {self.game.names[player]: self.action(player, point) for player in self.movers}
