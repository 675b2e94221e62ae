"""How far a point is from an equilibrium: an estimate, and a proof where one can be had.

The certificate asks this of a run's last actions, and the reference of its candidates. `Distance`
estimates it as the way to the stationary point that Newton's method leads to, and then tries to
prove that an equilibrium lies near that. `is_equilibrium` checks every player's best response.

A point is a joint action, and an entry's *scale* is what counts as a long way from it. A *kink* is
a leap in a cost's slope, and a *jump* is one in its value, at the *boundary* of a condition.
"""

import contextlib
import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import EPS, Array
from nashnet.games.effort import Effort, SpentError
from nashnet.games.errors import CostError
from nashnet.games.linear import Linear
from nashnet.games.proving.bounds import least_curvature
from nashnet.games.solving.active_set import ActiveSet, active_set_at
from nashnet.games.solving.best_response import best_responses
from nashnet.games.solving.differences import Differences, from_matrix
from nashnet.games.solving.existence import Enclosure, by_monotonicity, by_newton
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.jumps import (
    descend_within_piece,
    gains_by_jump,
    is_at_boundary,
    is_at_open_end,
)
from nashnet.games.solving.local_minimum import value_at
from nashnet.games.solving.newton import StationaryPoint, find_stationary_point

_SAME = 1e-7
"""A best response within this share of the scale is the action itself, but for rounding."""

_NEAR_ZERO = 1e-6
"""An entry nearer to zero than this share of its scale is taken to be no more exact than that."""

_INEXACT = 1e-8
"""By default the others' actions may be off by this share, which is about half of their digits."""

_FEW_ROUNDINGS = 4 * EPS
"""The share of a number that a few roundings may change."""

_TRIALS, _TRIALS_WITH_SUMS = 8, 2
"""At so many points a gain is compared, the point itself included. In a large game of sums each
moves every player, so there are fewer."""

_SHRINKING = 30
"""If the others' moves shrink by the square of this, a continuous cost's change does by this."""

_ROUNDS_BESIDE_JUMPS = 12
_SETTLED = 1e-11
"""A boundary may move with the others' actions. It is followed for so many rounds, until no entry
moves by this share of its scale."""

_NOISY = 1e-11
"""A share of a cost, within which its changes may be rounding in the user's own arithmetic."""

_PROVING_PASSES = 4
"""Intervals are used only if the effort would pay for so many Jacobians in them."""

_LEAST_EFFORT_PER_PLAYER = 150
"""With less effort than this for each player, not even two Newton steps by differences fit."""

_SHORT_STRIDE = 1e-4
"""The share of the projected step in a second attempt at a linear game. It meets fewer bounds."""

_TOWARDS_ZERO = 1e-9
"""A pull that rounding may hide is looked for again from the point times this, where rounding is as
much smaller."""

_FAR_OUT = 1000
"""From a point with a larger entry, the stationary point that is found so is believed at once."""

_VALLEY_FLOOR = 1e-3
"""Otherwise the slope half-way to it must be at most this share of the slope a little aside."""

_ASIDE, _ASIDE_PARTS = np.array([0, 1, 2]) - 0.7, 10
"""To go aside, entries move by these in turn, in so many parts of their half of the way. They are
unequal, so that the move leaves the valley."""

_LEAST_BOX, _BOX_OVER_UNCERTAINTY = 1e-12, 1000
"""A proof looks for an equilibrium within this share of the scale, and this many times the point's
uncertainty. A smaller box may miss it, and over a larger one the Jacobian's bounds are looser."""


def is_indifferent(
    joint: JointGame, player: int, point: Array, action: Array, within: Array | None = None
) -> bool:
    """Whether the action is only as good as the player's own in the point.

    It is so if moves of the others by `within` change its gain by as much as that gain.
    """
    scale, problem = joint.scale(point), joint.problem(player, point)
    if not joint.game.opaque:  # whose gradients by differences are far less exact
        scale = np.maximum(np.abs(point), _NEAR_ZERO * scale)
    within = _INEXACT * scale if within is None else within
    gain, spread, size = _gains_nearby(joint, player, point, action, within)
    # Where both values underflow to zero, floats cannot tell.
    if not (0 < spread < np.inf and abs(gain) <= spread + _FEW_ROUNDINGS * size):
        return False
    if not problem.may_jump:
        return True
    # A slope's share of the spread shrinks with the others' moves, and a jump's does not.
    nearer = _gains_nearby(joint, player, point, action, within / _SHRINKING**2)[1]
    is_jump = nearer > spread / _SHRINKING + _NOISY * size
    return not (is_jump or gains_by_jump(problem, action))


def _gains_nearby(
    joint: JointGame, player: int, point: Array, action: Array, within: Array
) -> tuple[float, float, float]:
    """An action's gain; how that varies as the others move by `within`; and the cost's size."""
    random = np.random.Generator(np.random.PCG64(0))
    columns, gains, size = joint.columns[player], [], 0.0
    for trial in range(_TRIALS if joint.has_rows else _TRIALS_WITH_SUMS):
        near = point.copy()
        shares = 2 * random.random(len(columns)) - 1
        if trial:  # the first is at the point itself
            near[columns] += within[columns] * shares
        near[joint.slices[player]] = point[joint.slices[player]]
        problem = joint.problem(player, np.clip(near, joint.lower, joint.upper))
        values = value_at(problem, problem.start), value_at(problem, action)
        gains.append(values[0] - values[1])
        size = max(size, *map(abs, values))
    return gains[0], max(gains) - min(gains), size


def is_equilibrium(joint: JointGame, point: Array, effort: Effort, *, proved: bool = False) -> bool:
    """Whether no player can gain by leaving a point that is exact but for rounding.

    If that must be `proved`, a best response that was only sampled will not do.
    """
    try:
        responses = best_responses(joint, point, effort)
    except CostError:
        return False
    if proved and np.isnan(responses.bounds).any():
        return False
    return all(
        not responses.gains[player]
        or is_indifferent(joint, player, point, responses.actions[joint.slices[player]])
        for player in responses.unsettled(joint, point, _SAME * joint.scale(point))
    )


class Distance:
    """The distance from one point to an equilibrium, worked out when it is first asked for.

    `wanted` is a distance for each entry. A stationary point within it is near enough, so no nearer
    one is looked for. `allowed` is the effort that each method may take.
    """

    def __init__(self, joint: JointGame, point: Array, wanted: Array, allowed: float) -> None:
        self._joint = joint
        self._point = point
        self._wanted = wanted
        self._allowed = allowed

    @property
    def _in_intervals(self) -> bool:
        """Whether the effort allows a Jacobian in interval arithmetic."""
        return _PROVING_PASSES * self._joint.interval_effort <= self._allowed

    @cached_property
    def stationary(self) -> StationaryPoint | None:
        """Where Newton's method leads. None if it made no step, or went off to infinity."""
        found, point = self._newton_from(self._point), self._point
        if self._joint.has_conditions:
            found = self._among_jumps(found)
        if found and self._joint.has_escaped(found.point):
            return None
        if found and found.active_set and not (found.isolated or found.is_exact) and point.any():
            return self._nearer_to_zero(found.active_set) or found
        return found

    def _nearer_to_zero(self, active_set: ActiveSet) -> StationaryPoint | None:
        """An isolated stationary point whose faint pull is lost in rounding at the point.

        Rounding grows with the actions, so such a pull may show from a start nearer to zero.
        """
        joint, point = self._joint, self._point
        size = np.abs(point).max()
        other = self._newton_from(joint.project(_TOWARDS_ZERO * point), _TOWARDS_ZERO * size)
        if not (other and other.active_set and other.isolated):
            return None
        prices = slice(joint.width, None)
        if (other.active_set.free != active_set.free)[prices].any():
            return None  # where other constraints bind, it is no hidden pull
        if size > _FAR_OUT or self._is_in_valley(other.point):
            return replace(other, reach=np.abs(other.point - point))
        return None

    def _among_jumps(self, found: StationaryPoint | None) -> StationaryPoint | None:
        """Correct what Newton's method found, in a game whose costs can jump.

        A jump can hold a player as a bound does, and Newton's method would step across it.
        A player who is held by a boundary that it may not touch is never stationary.
        """
        joint = self._joint
        with np.errstate(all="ignore"), contextlib.suppress(CostError):
            if not (found and found.active_set and (found.reach <= self._wanted).all()):
                found = self._beside_jumps() or found
            players = joint.movers if found and found.active_set else ()
            if found and any(is_at_open_end(joint.problem(p, found.point)) for p in players):
                return replace(found, active_set=None, reach=np.full(len(found.point), np.inf))
        return found

    def _beside_jumps(self) -> StationaryPoint | None:
        """Fix the players that a jump holds, and solve for the others, until neither moves."""
        joint, point = self._joint, self._point.copy()
        held = [p for p in joint.movers if self._held_at(p, point) is not None]
        for _ in range(_ROUNDS_BESIDE_JUMPS if held else 0):
            before, pinned = point.copy(), copy.copy(joint)
            pinned.lower, pinned.upper = joint.lower.copy(), joint.upper.copy()
            for player in held:
                if (action := self._held_at(player, point)) is None:
                    return None
                part = joint.slices[player]
                point[part] = pinned.lower[part] = pinned.upper[part] = action
            field = Differences(pinned, joint.allow(self._allowed))
            stationary = find_stationary_point(
                pinned, field, point, _NEAR_ZERO * joint.scale(point)
            )
            if stationary is None or not stationary.active_set:
                return None
            point = stationary.point.copy()
            if (
                np.abs(point - before) <= _SETTLED * joint.scale(point) + stationary.uncertainty
            ).all():
                return replace(
                    stationary, reach=np.abs(point - self._point) + stationary.uncertainty
                )
        return None

    def _held_at(self, player: int, point: Array) -> Array | None:
        """The action at which a descent stops, if that is near and at a boundary."""
        problem, part = self._joint.problem(player, point), self._joint.slices[player]
        if problem.conditions is None:
            return None
        found = descend_within_piece(problem, problem.start)
        if not value_at(problem, found) < value_at(problem, problem.start):
            found = problem.start
        is_near = (np.abs(found - self._point[part]) <= self._wanted[part]).all()
        return found if is_near and is_at_boundary(problem, found) else None

    def _is_in_valley(self, other: Array) -> bool:
        """Whether there is next to no slope half-way to another stationary point, either."""
        middle, gradients = (self._point + other) / 2, self._joint.gradients
        aside = middle + (other - middle) * np.resize(_ASIDE, len(middle)) / _ASIDE_PARTS
        with np.errstate(all="ignore"), contextlib.suppress(CostError):
            on, off = (np.abs(gradients(self._joint.project(p))).max() for p in (middle, aside))
            return bool(on <= _VALLEY_FLOOR * off)
        return False

    def _newton_from(self, point: Array, radius: float = np.inf) -> StationaryPoint | None:
        """Newton's method, on the most exact field that the game and the effort allow."""
        joint = self._joint
        floor = _NEAR_ZERO * joint.scale(point)
        if joint.linear is not None:
            return self._on_matrix(joint.linear, point, floor)
        if _LEAST_EFFORT_PER_PLAYER * len(joint.players) > self._allowed:
            return None
        found = self._on_gradients(point, floor, radius)
        if (
            found
            and found.active_set
            and ((found.reach <= self._wanted).all() or not self._may_have_kinks())
        ):
            return found
        # At an equilibrium on a kink no gradient vanishes, but each action is its own response.
        by_responses = Differences(joint, joint.allow(self._allowed / 2), responses=True)
        other = find_stationary_point(joint, by_responses, point, floor)
        if other is None or found is None:
            return other or found
        if not other.active_set:
            return found if found.active_set or not self._may_have_kinks() else other
        return found if found.active_set and found.reach.max() <= 2 * other.reach.max() else other

    def _on_matrix(self, linear: Linear, point: Array, floor: Array) -> StationaryPoint | None:
        joint = self._joint
        field = from_matrix(linear, joint.allow(self._allowed + linear.matrix.nnz))
        found = find_stationary_point(joint, field, point, floor)
        if found and found.active_set:
            return found
        found = find_stationary_point(joint, field, point, floor, stride=_SHORT_STRIDE) or found
        if joint.game.pricers and not (found and found.active_set):
            # A price's rounding reaches the actions, however near to zero they are.
            return find_stationary_point(joint, field, point, joint.scale(point)) or found
        return found

    def _on_gradients(self, point: Array, floor: Array, radius: float) -> StationaryPoint | None:
        """With a Jacobian in intervals or by differences.

        Intervals see a fainter pull, and so come first. But they are so slow that a large game has
        them only where differences found a point that does not seem isolated.
        """
        joint = self._joint

        def by_differences() -> StationaryPoint | None:
            differences = Differences(joint, joint.allow(self._allowed))
            return find_stationary_point(joint, differences, point, floor, radius=radius)

        def by_intervals() -> StationaryPoint | None:
            # mpmath is slow to import
            from nashnet.games.solving.interval_jacobian import IntervalJacobian

            intervals = IntervalJacobian(joint, joint.allow(self._allowed))
            return find_stationary_point(joint, intervals, point, floor, radius=radius)

        if len(joint.players) <= thresholds.LARGE_GAME_PLAYERS:
            return (by_intervals() if self._in_intervals else None) or by_differences()
        found = by_differences()
        if self._in_intervals and found and found.active_set and not found.isolated:
            return by_intervals() or found
        return found

    def _may_have_kinks(self) -> bool:
        """False only if every cost is known to be smooth."""
        joint = self._joint
        effort = joint.allow(self._allowed)
        with contextlib.suppress(SpentError, ArithmeticError):
            return (
                joint.interval_effort == np.inf
                or joint.has_conditions
                or any(joint.program(player, effort).kinked for player in joint.players)
            )
        return True

    @cached_property
    def proved(self) -> Array | None:
        """For each entry, a distance within which an equilibrium is proved to be. Else None."""
        joint, stationary = self._joint, self.stationary
        if stationary is None:
            return None
        radius = None
        with np.errstate(all="ignore"), contextlib.suppress(SpentError, ArithmeticError):
            if joint.linear is not None:
                radius = self._prove_linear(stationary)
            elif self._in_intervals and stationary.active_set and stationary.isolated:
                radius = self._prove_curved(stationary, stationary.active_set)
        if radius is None or not np.isfinite(radius).all():
            return None
        return np.asarray((np.abs(stationary.point - self._point) + radius) * (1 + _FEW_ROUNDINGS))

    def _prove_linear(self, stationary: StationaryPoint) -> Array | None:
        """A radius around the stationary point that holds an equilibrium, from the matrix."""
        joint, linear, point = self._joint, self._joint.linear, stationary.point
        assert linear is not None
        found = Enclosure(*linear.at(point), linear.matrix, _FEW_ROUNDINGS * linear.sizes)
        if stationary.active_set and stationary.isolated and joint.has_rows:
            radius = by_newton(joint, point, stationary.active_set, found)
            if radius is not None and self._are_best_responses(point, radius):
                return radius
        inside = (joint.lower < point) & (point < joint.upper)
        sets = joint.game.sets
        tight = [player for player in joint.budgeted if sets[player].spend_all]
        return by_monotonicity(
            joint, point, stationary.active_set or active_set_at(joint, point, inside, tight), found
        )

    def _prove_curved(self, stationary: StationaryPoint, active_set: ActiveSet) -> Array | None:
        """The same for a game that is not linear, from its Jacobian in intervals over a box."""
        from nashnet.games.solving.interval_jacobian import IntervalJacobian

        joint, point = self._joint, stationary.point
        intervals = IntervalJacobian(joint, joint.allow(self._allowed))
        reach = _LEAST_BOX * joint.scale(point) + _BOX_OVER_UNCERTAINTY * stationary.uncertainty
        for prove, box in ((by_newton, reach * active_set.free), (by_monotonicity, reach)):
            lower, upper = (np.clip(point + s * box, joint.lower, joint.upper) for s in (-2, 2))
            radius = prove(joint, point, active_set, intervals.over(point, lower, upper))
            if radius is not None and (radius <= box).all():
                return radius if self._are_best_responses(point, radius) else None
        return None

    def _are_best_responses(self, point: Array, radius: Array) -> bool:
        """Whether a stationary point within the radius is an equilibrium."""
        joint, linear = self._joint, self._joint.linear
        effort = joint.allow(self._allowed)
        unproved = list(joint.players)
        if linear is not None:
            curvature = linear.matrix.diagonal()
            unproved = [
                player
                for player, part in enumerate(joint.slices)
                if not (
                    curvature[part.start] >= 0
                    if part.stop - part.start == 1
                    else (least_curvature(*[linear.matrix[part, part].toarray()] * 2) >= 0).all()
                )
            ]
        for player in unproved:
            if not joint.costs[player].convex:
                from nashnet.games.solving.gap import is_best_response

                columns, problem = joint.columns[player], joint.problem(player, point)
                program = joint.program(player, effort)
                if not is_best_response(program, problem, point[columns], radius[columns], effort):
                    return False
        return True
