"""What a game is like around a point, for the diagnosis of a run that does not converge.

`Stability` tells how gradient play behaves near a stationary point, by the eigenvalues of the
Jacobian there. The functions look at the players' own costs: for a kink (a leap in the slope), a
jump (a leap in the value), a curvature, or a slope that leads away for ever.

All of it is evidence for advice, and none of it is proof. In a large game the functions look only
at the first `thresholds.DIAGNOSED_ENTRIES` players.
"""

import contextlib

import numpy as np
from scipy import sparse

from nashnet import thresholds
from nashnet.games.actions import OPEN, Array, Mask
from nashnet.games.cost import OwnProblem
from nashnet.games.errors import CostError
from nashnet.games.solving.active_set import ActiveSet
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.jumps import is_at_jump
from nashnet.games.solving.local_minimum import descend, value_at, value_noise
from nashnet.games.solving.newton import StationaryPoint

_LEAST_DAMPING = 1e-3
"""An eigenvalue with real part d times its size shrinks the error by d² an update, at the best
step. Below this d, a million updates gain less than one digit."""

_NEGLIGIBLE = 1e-5
"""An eigenvalue below this share of the largest cannot be told from zero by differences."""

_SPACING = 1e-6
"""The spacing of those differences, as a share of the actions' scale."""

_CIRCLING = np.sqrt(0.5)
"""An eigenvalue whose real part is a smaller share of its size turns faster than it grows."""

_STEP_LEVELS = 3
"""In a trial each entry takes one of so many steps: the largest, the smallest, or their geometric
mean."""

_RATIOS = [2.0**power for power in range(1, 13)]
"""The ratios between the largest step and the smallest that are tried. No greater one comes about
in a million events."""

_TRIALS, _TRIAL_WORK = (4, 100), 4e6
"""The fewest and the most sets of steps that are tried at each ratio, and their number times the
cube of the Jacobian's size. All the ratios then take well under a second."""

_ACROSS_KINK = 1e-5
"""The spacing of a second difference that looks for a kink, as a share of the action's scale. It is
far more than the error of a solver's point."""

_NARROWING = 10
"""The second difference is taken again at one part in so many of that spacing."""

_KINK_SHARES = 0.05, 0.2
"""On a kink it shrinks to between these shares. At a tenth of the spacing it is a hundredth
as large on a smooth cost, a tenth as large on a kink, and as large as before on a jump."""

_BEYOND_NOISE = 100
"""A second difference counts if it is this many times what rounding does to the cost."""

_DOUBLINGS = 60
"""A cost is followed towards an open end until the action has doubled so often."""


class Stability:
    """Whether gradient play is drawn to a stationary point, driven from it, or sent around it.

    Where the Jacobian is unknown, as in a large game, the point is taken to attract.
    """

    def __init__(self, joint: JointGame, stationary: StationaryPoint) -> None:
        self.jacobian: Array | None = None
        """The Jacobian on the entries that are free at the point, with rows of size about one."""
        if (
            stationary.active_set
            and 0 < len(stationary.active_set.moving) <= thresholds.DIAGNOSED_ENTRIES
        ):
            if sparse.issparse(stationary.jacobian):
                self.jacobian = stationary.jacobian.toarray()
            else:
                with contextlib.suppress(CostError):
                    self.jacobian = _by_differences(joint, stationary.point, stationary.active_set)
        if self.jacobian is not None and not np.isfinite(self.jacobian).all():
            self.jacobian = None
        self._damping = np.empty(0) if self.jacobian is None else _damping(self.jacobian)

    @property
    def attracts(self) -> bool:
        """Whether gradient play with a small enough step settles there."""
        return bool((self._damping > _LEAST_DAMPING).all())

    @property
    def repels(self) -> bool:
        """Whether gradient play moves away from it, however small the step."""
        return bool((self._damping < -_LEAST_DAMPING).any())

    @property
    def is_circled(self) -> bool:
        """Whether gradient play turns around it without settling, and faster than it leaves."""
        return bool(((self._damping <= _LEAST_DAMPING) & (self._damping > -_CIRCLING)).any())

    @property
    def is_undamped(self) -> bool:
        """Whether some motion does not die at all, which in a strictly monotone game each does."""
        return bool((self._damping <= _NEGLIGIBLE).any())

    def settling_ratio(self) -> float | None:
        """The least ratio between the players' steps that was seen to make the point attract.

        A player who moves far more slowly than the rest can break a cycle. None if none did.
        """
        if (jacobian := self.jacobian) is None:
            return None
        size, random = len(jacobian), np.random.Generator(np.random.PCG64(0))
        trials = int(np.clip(_TRIAL_WORK / size**3, *_TRIALS))
        powers = random.integers(_STEP_LEVELS, size=(trials, size, 1)) / (_STEP_LEVELS - 1)
        for ratio in _RATIOS:
            if any((_damping(jacobian / ratio**each) > _LEAST_DAMPING).all() for each in powers):
                return ratio
        return None


def _damping(jacobian: Array) -> Array:
    """Each eigenvalue's real part as a share of its size, but for those that are as good as 0."""
    roots = np.linalg.eigvals(jacobian)
    roots = roots[np.abs(roots) > _NEGLIGIBLE * np.abs(roots).max()]
    return np.asarray(roots.real / np.abs(roots))


def _by_differences(joint: JointGame, point: Array, active_set: ActiveSet) -> Array:
    """The Jacobian on an active set, for a point at which Newton's method wrote none out."""
    basis, here = active_set.basis.toarray(), joint.gradients(point)
    spacing = _SPACING * joint.scale(point)[active_set.moving]
    changes = [joint.gradients(point + move) - here for move in (basis * spacing).T]
    jacobian = basis.T @ np.transpose(changes)
    sizes = np.abs(jacobian).sum(axis=1, keepdims=True)
    return np.asarray(jacobian / np.where(sizes > 0, sizes, 1))


def _problems(joint: JointGame, point: Array) -> list[OwnProblem]:
    return [joint.problem(p, point) for p in joint.movers[: thresholds.DIAGNOSED_ENTRIES]]


def is_on_kink(joint: JointGame, point: Array) -> bool:
    """Whether the slope of some player's cost changes by a leap at its action."""
    return joint.linear is None and any(map(_has_kink, _problems(joint, point)))


def _has_kink(problem: OwnProblem) -> bool:
    """Whether the second difference at the action shrinks in proportion to its spacing."""
    start, actions = problem.start, problem.actions
    # Unequal shares, so that the way crosses a kink such as that of |x[1] - x[2]|.
    way = _ACROSS_KINK * problem.scale(start) * np.sin(np.arange(1, len(start) + 1))
    way *= (actions.lower < start - np.abs(way)) & (start + np.abs(way) < actions.upper)
    wide, narrow = (
        value_at(problem, start + move)
        + value_at(problem, start - move)
        - 2 * value_at(problem, start)
        for move in (way, way / _NARROWING)
    )
    least, most = _KINK_SHARES
    is_real = wide > _BEYOND_NOISE * value_noise(problem, start)
    return bool(is_real and least < narrow / wide < most)


def own_curvatures(joint: JointGame, point: Array, free: Mask, *, budgets: bool = False) -> Array:
    """Each player's largest own curvature in its free entries.

    A budget may forbid the direction of that curvature. So it is 0 for a player with one, unless
    `budgets` asks for it all the same, as a rough scale.
    """
    players = joint.players[: thresholds.DIAGNOSED_ENTRIES]
    largest = np.zeros(len(players))
    for player in players:
        problem, own = joint.problem(player, point), free[joint.slices[player]]
        if own.any() and (budgets or problem.actions.budget is None):
            reach = float(problem.scale(problem.start).max())
            hessian = problem.hessian(problem.start, problem.gradient(problem.start), reach)
            largest[player] = max(0, np.linalg.eigvalsh(hessian[np.ix_(own, own)])[-1])
    return largest


def slopes_keep(joint: JointGame, point: Array, tolerance: Array) -> bool:
    """Whether players who follow their slopes stay at an equilibrium.

    They leave one that only a jump holds them at. Beside a jump they must not move at all.
    """
    with contextlib.suppress(CostError):
        return all(
            _slope_keeps(problem, tolerance[part])
            for problem, part in zip(_problems(joint, point), joint.slices, strict=False)
        )
    return False


def _slope_keeps(problem: OwnProblem, tolerance: Array) -> bool:
    start = problem.start
    if not np.isfinite(gradient := problem.gradient(start)).all():
        return False
    if not problem.may_jump:
        return True
    if is_at_jump(problem, start):
        return np.array_equal(problem.actions.project(start - gradient), start)
    return not _slope_leads_away(problem, tolerance)


def slopes_lead_away(joint: JointGame, point: Array, tolerance: Array) -> bool:
    """Whether only a jump holds some player at an equilibrium, and its slope leads far from it."""
    return any(
        problem.may_jump and _slope_leads_away(problem, tolerance[part])
        for problem, part in zip(_problems(joint, point), joint.slices, strict=False)
    )


def _slope_leads_away(problem: OwnProblem, tolerance: Array) -> bool:
    return bool((np.abs(descend(problem, problem.start) - problem.start) > tolerance).any())


def falls_without_end(joint: JointGame, point: Array) -> int | None:
    """A player whose cost falls from the middle of its actions towards an end that has no bound.

    It is sampled at doublings of the action, and never rises there.
    """
    if not joint.game.is_open or joint.game.pricers:
        return None
    for player, problem in enumerate(_problems(joint, point)):
        actions, inside = problem.actions, problem.actions.interior()
        for sign, is_open in ((1, actions.upper == OPEN), (-1, actions.lower == -OPEN)):
            way = sign * is_open * (sign * (problem.start - inside) > 0) * problem.scale(inside)
            if actions.budget is not None or not way.any():
                continue
            start = np.where(way, inside, problem.start)
            values = np.array([value_at(problem, start + 2.0**n * way) for n in range(_DOUBLINGS)])
            if (values[1:] <= values[:-1]).all() and values[-1] < values[0] < np.inf:
                return player
    return None
