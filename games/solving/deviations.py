"""A player's best deviation among the actions that the constraints leave to it.

A *deviation* is a change of action by one player alone. A constrained game is judged on its
Lagrangian, whose players may go anywhere at a price. For a convex cost that comes to the same. Any
other may fall again beyond a constraint, as a queue's delay does past its capacity. Such an action
is no deviation, so `best_response` then has the player judged here.
"""

import contextlib
import math
import warnings

import numpy as np

from nashnet.games.actions import EPS, OPEN, ActionSet, Array
from nashnet.games.constrained.boxes import budget_rows, implied_box
from nashnet.games.constrained.constraints import Affine, Bundle
from nashnet.games.constrained.lagrangian import Lagrangian
from nashnet.games.cost import OwnProblem
from nashnet.games.effort import Effort, SpentError
from nashnet.games.errors import CostError, GameError
from nashnet.games.proving.array_intervals import Spans
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.jumps import descend_within_piece, gains_by_jump
from nashnet.games.solving.local_minimum import value_at, value_noise
from nashnet.games.solving.search import is_leap, search

_ROUNDING = 1e-13
"""A constraint counts as met if it is broken by no more than this share of its terms."""

_HALVINGS = 50
"""This many halvings bring a point on a segment to a constraint, about as nearly as floats can."""

_DESCENTS = 3
"""This many of the best sampled actions are starts for a descent."""

_SAMPLES_PER_POINT = 20
"""Drawing one point in to the constraints takes about the effort of this many plain samples."""

_SHORT = 1e-6
"""Over a move of this share of an action's scale, a change of slope may be rounding alone."""

_BY_DIFFERENCES = 1e-6
"""A slope may be off by this share of its terms, as when it comes from differences."""

_SLOPE_SHARES = 0, 0.01, 0.25, 0.5, 0.75, 1
"""Where slopes are compared on the way to a response: evenly, and once just after the start."""

_SLSQP_TOLERANCE = 1e-15
"""The tolerance of a descent along the constraints. It is near rounding, because an action is only
as exact as the square root of its cost's error."""

_REACH = 100
"""On an open side, actions are sampled out to this many scales, which is as far as `search` looks
evenly."""

LARGEST_GAIN = 1e308
"""A gain is cut off at about the largest double, so that it stays finite where a cost falls to
−∞."""


def shows_no_convexity(problem: OwnProblem, response: Array) -> bool:
    """Whether the slope falls somewhere on the way to a response, as a convex cost's cannot."""
    move = response - problem.start
    if problem.convex or (np.abs(move) <= _SHORT * problem.scale(problem.start)).all():
        return False
    with np.errstate(all="ignore"), contextlib.suppress(CostError):
        terms = np.array([problem.gradient(problem.start + s * move) * move for s in _SLOPE_SHARES])
        slopes, sizes = terms.sum(axis=1), np.abs(terms).sum(axis=1)
        return not (np.diff(slopes) >= -_BY_DIFFERENCES * (sizes[1:] + sizes[:-1])).all()
    return True


class Deviations:
    """The actions that meet the constraints that a player is in, while the others stay put.

    A constraint that the present action breaks is eased so far that this action is among them.
    """

    def __init__(self, joint: JointGame, player: int, point: Array) -> None:
        """`joint` must be that of a `Lagrangian`, and `point` has its actions and then its
        prices."""
        game = joint.game
        assert isinstance(game, Lagrangian)
        self._joint, self._player, self._point = joint, player, point
        self._part, self._actions = joint.slices[player], point[: joint.width]
        self._start = point[self._part]
        constraints = game.constraints_of(player)
        self._measure = Bundle(constraints, game.plain, game.plain.everyone)
        self._equal = np.array([each.equal for each in constraints], bool)
        values, slopes, self._sizes = self._sides(self._start)
        self._eased = np.maximum(values, 0)
        is_affine = np.array([isinstance(each, Affine) for each in constraints], bool)
        is_affine = np.append(is_affine, is_affine[self._equal])
        self.box = self._cut_down(values[is_affine], slopes[is_affine], self._sizes[is_affine])
        """The player's action set, cut down by the linear constraints. It has every allowed
        action."""
        self._is_box = is_affine.all() and (np.count_nonzero(slopes, axis=1) <= 1).all()
        """Whether every action in that box is allowed."""
        self._unpriced = np.append(self._actions, np.zeros(game.pricers))
        self.problem = self._problem_at(self._unpriced)
        """The player's cost without any price, over that box."""

    def _sides(self, action: Array) -> tuple[Array, Array, Array]:
        """The constraints at an action, each as c ≤ 0, with an equality as two.

        Returns their values, their slopes in the own action, and the sizes of their terms.
        """
        actions = self._actions.copy()
        actions[self._part] = action
        with np.errstate(all="ignore"):
            values, slopes = self._measure(actions)
            values, slopes = (np.concatenate([v, -v[self._equal]]) for v in (values, slopes))
            sizes = np.abs(slopes) @ np.abs(actions) + np.abs(values)
        return values, slopes[:, self._part], sizes

    def _cut_down(self, values: Array, slopes: Array, sizes: Array) -> ActionSet:
        """The box that linear constraints imply, given what `_sides` has for them at the start."""
        whole = self._joint.game.sets[self._player]
        rounding = 2 * (len(self._actions) + 4) * EPS * sizes
        limits = slopes @ self._start + np.maximum(-values, 0) + rounding
        lower, upper = implied_box(whole.lower, whole.upper, slopes, limits)
        lower, upper = np.minimum(lower, self._start), np.maximum(upper, self._start)
        with contextlib.suppress(GameError):  # rounding has left no room for the budget
            return ActionSet(lower, upper, whole.vector, whole.budget, whole.spend_all)
        return whole

    def _problem_at(self, point: Array) -> OwnProblem:
        """The player's problem over the box, with the others' actions and prices of `point`."""
        problem = self._joint.problem(self._player, point)
        problem.actions = self.box
        return problem

    def allows(self, action: Array, *, eased: bool = True) -> bool:
        """Whether the action meets the constraints, as they are `eased` or as they are written."""
        values, _, sizes = self._sides(action)
        rounding = _ROUNDING * np.minimum(sizes, self._sizes) if eased else _ROUNDING * sizes
        limits = self._eased if eased else 0.0
        return bool((values <= limits + rounding).all())

    def drawn_in(self, action: Array) -> Array:
        """The last action that is allowed on the way from the present one to this."""
        if self.allows(action):
            return action
        inside, outside = 0.0, 1.0
        for _ in range(_HALVINGS):
            share = (inside + outside) / 2
            is_allowed = self.allows(self._start + share * (action - self._start))
            inside, outside = (share, outside) if is_allowed else (inside, share)
        return self._start + inside * (action - self._start)

    def gain(self, action: Array) -> float:
        """What the player gains by the action without the prices, or 0 if that is only rounding."""
        problem = self.problem
        with np.errstate(all="ignore"):
            gain = problem.value(self._start) - value_at(problem, action)
            is_real = gain > value_noise(problem, self._start) + value_noise(problem, action)
        return min(gain, LARGEST_GAIN) if is_real else 0.0

    def downhill(self, action: Array) -> Array:
        """An allowed action that a descent from this one leads to."""
        with np.errstate(all="ignore"):
            found = descend_within_piece(self.problem, action, kinks=False)
            return found if self._is_box or self.allows(found) else self._along_constraints(action)

    def _along_constraints(self, action: Array) -> Array:
        """Descend by sequential quadratic programming, with each slot and row at a scale of 1."""
        from scipy.optimize import minimize  # slow to import

        problem, box, scale = self.problem, self.box, self.problem.scale(action)
        budget = budget_rows(box)

        def room(move: Array) -> tuple[Array, Array]:
            """How far each constraint is from being broken, and its slopes."""
            there = action + scale * move
            values, slopes, _ = self._sides(there)
            values = np.append(values - self._eased, [row @ there - most for row, most in budget])
            return -values, -np.vstack([slopes, *(row for row, _ in budget)]) * scale

        lengths = np.linalg.norm(room(0 * action)[1], axis=1)
        lengths[~(lengths > 0)] = 1
        sides = (np.where(np.abs(s) < OPEN, s, s * np.inf) for s in (box.lower, box.upper))
        with warnings.catch_warnings(), contextlib.suppress(CostError, ValueError):
            warnings.simplefilter("ignore")
            size = np.abs(problem.gradient(action) * scale).max() or 1.0
            now = problem.value(action)
            move = minimize(
                lambda move: (value_at(problem, action + scale * move) - now) / size,
                0 * action,
                jac=lambda move: problem.gradient(action + scale * move) * scale / size,
                bounds=np.transpose([(side - action) / scale for side in sides]),
                constraints={
                    "type": "ineq",
                    "fun": lambda move: room(move)[0] / lengths,
                    "jac": lambda move: room(move)[1] / lengths[:, None],
                },
                method="SLSQP",
                tol=_SLSQP_TOLERANCE,
            ).x
            if np.isfinite(move).all():
                found = self.drawn_in(box.project(action + scale * move))
                return found if value_at(problem, found) < now else action
        return action

    def best(self, samples: int, hint: Array) -> Array:
        """The best allowed action that is found downhill, towards the `hint`, and by sampling."""
        best, box = self.downhill(self._start), self.box
        with np.errstate(all="ignore"):
            rival = search(self.problem, best, samples) if samples else best
            if self._is_box or (samples and self.allows(rival)):
                return rival
            # The best action in the box is not allowed, so sample the allowed ones themselves.
            random = np.random.Generator(np.random.PCG64(0))
            reach = _REACH * self.problem.scale(self._start)
            low = np.where(box.lower == -OPEN, self._start - reach, box.lower)
            high = np.where(box.upper == OPEN, self._start + reach, box.upper)
            cloud = random.uniform(low, high, (samples // _SAMPLES_PER_POINT, len(low)))
            starts = [self.drawn_in(box.project(action)) for action in (hint, rival, *cloud)]
            starts.sort(key=lambda action: value_at(self.problem, action))
        return max([best, *map(self.downhill, starts[:_DESCENTS])], key=self.gain)

    def bound(self, best: Array, effort: Effort) -> tuple[Array, float]:
        """Bound the Lagrangian's gain over the box, or else the cost's own, in intervals.

        Returns an allowed action that is no worse than `best`, and the bound or NaN.
        """
        from nashnet.games.solving.gap import GapProof  # mpmath is slow to import

        joint, player = self._joint, self._player
        with np.errstate(all="ignore"), contextlib.suppress(SpentError, ArithmeticError):
            program = joint.program(player, effort)
            for point in [self._unpriced] if self._is_box else [self._point, self._unpriced]:
                problem, row = self._problem_at(point), joint.row(player, point)[0]
                found, bound = GapProof(program, problem, Spans(row, row), effort).prove(best)
                if self.allows(found) and self.gain(found) > self.gain(best):
                    best = found
                if bound is not None and np.allclose(found, best, 0, _SHORT * problem.scale(best)):
                    return best, bound
        return best, math.nan

    def respond(
        self, local: Array, hint: Array, effort: Effort | None, samples: int
    ) -> tuple[Array, float, float, bool]:
        """The best response, its gain, a bound on any gain or NaN, and whether it is a leap.

        In the Lagrangian, `local` is the minimum that is downhill, and `hint` the best action.
        """
        best, bound = self.best(samples, hint), math.nan
        if effort is not None:
            best, bound = self.bound(best, effort)
        gain, problem = self.gain(best), self.problem
        leaps = is_leap(problem, self.downhill(self._start), best) or gains_by_jump(problem, best)
        if not (leaps or shows_no_convexity(self._problem_at(self._point), local)):
            best = local  # which also shows whether the player is content at the common prices
        return best, gain, bound if math.isnan(bound) else max(bound, gain), leaps
