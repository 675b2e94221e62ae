"""How far a point is from an equilibrium: an estimate, and a proof where one can be had."""

import contextlib
import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import EPS, Array
from nashnet.games.effort import Effort, SpentError
from nashnet.games.errors import CostError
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

_SHRINKING = 30
"""If the others' moves shrink by the square of this, a continuous cost's change does by this."""

_ROUNDS_BESIDE_JUMPS = 12
_SETTLED = 1e-11
"""A boundary may move with the others' actions. It is followed for so many rounds, until no entry
moves by this share of its scale."""

_NOISY = 1e-11
"""A share of a cost, within which its changes may be rounding in the user's own arithmetic."""


def is_indifferent(
    joint: JointGame, player: int, point: Array, action: Array, within: Array | None = None
) -> bool:
    """Whether the action is as good as the point's, if the others may be off by `within`.

    That is by default a few of the point's last digits.
    """
    scale, problem = joint.scale(point), joint.problem(player, point)
    if not joint.game.opaque:  # whose gradients by differences are far less exact
        scale = np.maximum(np.abs(point), 1e-6 * scale)
    within = 1e-8 * scale if within is None else within
    gain, spread, size = _gains_nearby(joint, player, point, action, within)
    # Where both values underflow to zero, floats cannot tell.
    if not (0 < spread < np.inf and abs(gain) <= spread + 4 * EPS * size):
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
    for trial in range(8 if joint.has_rows else 2):
        near = point.copy()
        near[columns] += bool(trial) * within[columns] * (2 * random.random(len(columns)) - 1)
        near[joint.slices[player]] = point[joint.slices[player]]
        problem = joint.problem(player, np.clip(near, joint.lower, joint.upper))
        values = value_at(problem, problem.start), value_at(problem, action)
        gains.append(values[0] - values[1])
        size = max(size, *map(abs, values))
    return gains[0], max(gains) - min(gains), size


def is_equilibrium(joint: JointGame, point: Array, effort: Effort, *, proved: bool = False) -> bool:
    """Of a point that is exact but for rounding. If it must be `proved`, sampling will not do."""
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
    def __init__(self, joint: JointGame, point: Array, wanted: Array, allowed: float) -> None:
        """Within `wanted` of the point, any answer will do. `allowed` is an effort."""
        self._joint = joint
        self._point = point
        self._wanted = wanted
        self._allowed = allowed

    @property
    def _in_intervals(self) -> bool:
        return 4 * self._joint.interval_effort <= self._allowed

    @cached_property
    def stationary(self) -> StationaryPoint | None:
        """The stationary point that Newton's method leads to."""
        found, point = self._rest_from(self._point), self._point
        if self._joint.has_conditions:
            found = self._rest_among_jumps(found)
        if found and self._joint.has_escaped(found.point):
            return None
        if found and found.active_set and not (found.isolated or found.is_exact) and point.any():
            # Rounding grows with the actions, and may hide a pull that shows nearer to zero.
            size = np.abs(point).max()
            other = self._rest_from(self._joint.project(1e-9 * point), 1e-9 * size)
            if other and other.active_set:  # where other constraints bind, it is no hidden pull
                prices = slice(self._joint.width, None)
                other = (
                    other
                    if (other.active_set.free == found.active_set.free)[prices].all()
                    else None
                )
            if other and other.isolated and (size > 1000 or self._is_in_valley(other.point)):
                return replace(other, reach=np.abs(other.point - point))
        return found

    def _rest_among_jumps(self, found: StationaryPoint | None) -> StationaryPoint | None:
        """Newton's method would take a player across a jump that holds it, as a bound does.

        A player who is held by a boundary that it may not touch is never at rest.
        """
        joint = self._joint
        with np.errstate(all="ignore"), contextlib.suppress(CostError):
            if not (found and found.active_set and (found.reach <= self._wanted).all()):
                found = self._rest_beside_jumps() or found
            players = joint.movers if found and found.active_set else ()
            if found and any(is_at_open_end(joint.problem(p, found.point)) for p in players):
                return replace(found, active_set=None, reach=np.full(len(found.point), np.inf))
        return found

    def _rest_beside_jumps(self) -> StationaryPoint | None:
        """Fix the players that a jump holds, and bring the rest to rest, until neither moves."""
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
            rest = find_stationary_point(pinned, field, point, 1e-6 * joint.scale(point))
            if rest is None or not rest.active_set:
                return None
            point = rest.point.copy()
            if (np.abs(point - before) <= _SETTLED * joint.scale(point) + rest.uncertainty).all():
                return replace(rest, reach=np.abs(point - self._point) + rest.uncertainty)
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
        """Whether there is next to no slope half-way to another point of rest, either."""
        middle, gradients = (self._point + other) / 2, self._joint.gradients
        aside = middle + (other - middle) * (np.arange(len(middle)) % 3 - 0.7) / 10
        with np.errstate(all="ignore"), contextlib.suppress(CostError):
            on, off = (np.abs(gradients(self._joint.project(p))).max() for p in (middle, aside))
            return bool(on <= 1e-3 * off)
        return False

    def _rest_from(self, point: Array, radius: float = np.inf) -> StationaryPoint | None:
        joint, linear = self._joint, self._joint.linear
        floor = 1e-6 * joint.scale(point)
        if linear is not None:
            field = from_matrix(linear, joint.allow(self._allowed + linear.matrix.nnz))
            found = find_stationary_point(joint, field, point, floor)
            if found and found.active_set:
                return found
            found = find_stationary_point(joint, field, point, floor, stride=1e-4) or found
            if joint.game.pricers and not (found and found.active_set):
                # A price's rounding reaches the actions, however near to zero they are.
                return find_stationary_point(joint, field, point, joint.scale(point)) or found
            return found
        if 150 * len(joint.players) > self._allowed:  # not enough for two Newton steps
            return None

        def by_differences() -> StationaryPoint | None:
            differences = Differences(joint, joint.allow(self._allowed))
            return find_stationary_point(joint, differences, point, floor, radius=radius)

        # Intervals see a fainter pull, but are so slow that a large game has them only for that.
        is_large = len(joint.players) > thresholds.LARGE_GAME_PLAYERS
        found = by_differences() if is_large else None
        if self._in_intervals and (
            not is_large or (found and found.active_set and not found.isolated)
        ):
            from nashnet.games.solving.interval_jacobian import (
                Intervals,
            )  # mpmath is slow to import

            intervals = Intervals(joint, joint.allow(self._allowed))
            found = find_stationary_point(joint, intervals, point, floor, radius=radius) or found
        if found is None and not is_large:
            found = by_differences()
        if (
            found
            and found.active_set
            and ((found.reach <= self._wanted).all() or not self._kinked())
        ):
            return found
        by_responses = Differences(joint, joint.allow(self._allowed / 2), responses=True)
        other = find_stationary_point(joint, by_responses, point, floor)
        other = other and replace(other, on_kink=True)
        if other is None or found is None:
            return other or found
        if not other.active_set:
            return found if found.active_set or not self._kinked() else other
        return found if found.active_set and found.reach.max() <= 2 * other.reach.max() else other

    def _kinked(self) -> bool:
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
        """For each entry, a distance within which there is an equilibrium."""
        joint, rest = self._joint, self.stationary
        if rest is None:
            return None
        radius = None
        with np.errstate(all="ignore"), contextlib.suppress(SpentError, ArithmeticError):
            if joint.linear is not None:
                radius = self._linear(rest)
            elif self._in_intervals and rest.active_set and rest.isolated:
                radius = self._curved(rest, rest.active_set)
        if radius is None or not np.isfinite(radius).all():
            return None
        return np.asarray((np.abs(rest.point - self._point) + radius) * (1 + 4 * EPS))

    def _linear(self, rest: StationaryPoint) -> Array | None:
        joint, linear, point = self._joint, self._joint.linear, rest.point
        assert linear is not None
        found = Enclosure(*linear.at(point), linear.matrix, 4 * EPS * linear.sizes)
        if rest.active_set and rest.isolated and joint.has_rows:
            radius = by_newton(joint, point, rest.active_set, found)
            if radius is not None and self._are_best_responses(point, radius):
                return radius
        inside = (joint.lower < point) & (point < joint.upper)
        sets = joint.game.sets
        tight = [player for player in joint.budgeted if sets[player].spend_all]
        return by_monotonicity(
            joint, point, rest.active_set or active_set_at(joint, point, inside, tight), found
        )

    def _curved(self, rest: StationaryPoint, active_set: ActiveSet) -> Array | None:
        from nashnet.games.solving.interval_jacobian import Intervals

        joint, point = self._joint, rest.point
        intervals = Intervals(joint, joint.allow(self._allowed))
        reach = 1e-12 * joint.scale(point) + 1000 * rest.uncertainty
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
        doubtful = list(joint.players)
        if linear is not None:
            curvature = linear.matrix.diagonal()
            doubtful = [
                player
                for player, part in enumerate(joint.slices)
                if not (
                    curvature[part.start] >= 0
                    if part.stop - part.start == 1
                    else (least_curvature(*[linear.matrix[part, part].toarray()] * 2) >= 0).all()
                )
            ]
        for player in doubtful:
            if not joint.costs[player].convex:
                from nashnet.games.solving.gap import is_best_response

                columns, problem = joint.columns[player], joint.problem(player, point)
                program = joint.program(player, effort)
                if not is_best_response(program, problem, point[columns], radius[columns], effort):
                    return False
        return True
