"""Newton's method for a whole game: from a joint action to a stationary point near it.

A point is *stationary* if no player's slope calls for a move that its action set allows.
`distance.py` uses this to tell how far a run has ended from an equilibrium.

Each step is Newton's, on the bounds and budgets that a projected step would meet (the *active
set*). A multiple of the identity damps it at first, and less as long as a residual is left. So a
line of equilibria is met at a near point, while a drift along it, however faint, is followed to its
end.

Newton steps are taken in four places, which answer different questions:

- Here: where is the nearest stationary point of the game, and how well is it known? It needs a
  start that is near, and a Jacobian with its error (`differences.py`).
- `local_minimum.py`: where is one player's least cost? A single cost has a downhill, so a line
  search makes every step safe from any start. A game has no such guide.
- `algorithms/responding.py`: the same, at every update of a run. It is no solver of its own. It
  tries one step of `local_minimum.py` with an old Hessian, and else calls the descent there.
- `reference.py`: where is any equilibrium, from a start that is far? SciPy's root finders cover the
  distance with few Jacobians or none, and the method here then finishes.
"""

import contextlib
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from nashnet import thresholds
from nashnet.games.actions import EPS, Array
from nashnet.games.effort import SpentError
from nashnet.games.proving.definiteness import can_factor
from nashnet.games.solving.active_set import ActiveSet, active_set_at, unspent
from nashnet.games.solving.differences import Field, Local, row_sizes
from nashnet.games.solving.joint_game import JointGame

_ITERATIONS = 100
"""The most Newton steps. The effort that the field allows may run out sooner."""

_PROGRESS, _PATIENCE = 0.7, 8
"""A step makes progress if it brings the residual below this share of its least so far. The method
gives up after more than so many steps in a row that make none."""

_FIRST_DAMPING = 1e-6
"""The damping at the start, beside rows of size about one. It hardly changes a regular step, and
holds back one along a direction in which the game is nearly flat."""

_FAST_FALL, _DAMPING_CUT = 10, 1e-3
"""Unless a step divided the residual by the first number, the damping is multiplied by the second,
as it may be what holds the steps back."""

_ERROR_OVER_DAMPING = 30
"""The damping is at least the Jacobian's relative error over this. A singular direction then still
stands out, as it magnifies a right-hand side by this many times what the error could explain."""

_RADIUS_GROWTH = 4.0
"""A limit on the length of a move grows by this factor whenever it binds, until a move turns."""

_FLAT_ROW = 1e-30
"""A row of the Jacobian counts as zero if it changes its slope by less than this share of it over
twice the entry's range. The entry then steps that far, to its bound."""

_LEAST_STIFFNESS, _LEAST_RESIDUAL = 1e-290, 1e-300
"""Smaller numbers than these count as zero. They are near the end of the floats' range."""

_ENTRY_ROUNDING = 4 * EPS
"""The share of an entry that a few roundings may change."""

_BOUND_OVER_TYPICAL = 16
"""The noise in a slope is a bound. The typical error is taken to be one part in so many of it."""

_PROBE_SIZES = 3
"""A probe for singular directions cycles through so many sizes, so that it is unlikely to be at
right angles to one, as a vector of ones is to (1, −1)."""

_DENSE_SHARE = 20
"""A matrix with one entry in so many that is not zero is solved as a dense one, at any size."""

_RESTART = 60
"""GMRES restarts after so many iterations, which bounds the vectors that it keeps."""

_MATRIX_TOLERANCE, _MATRIX_CYCLES = 1e-9, 3
"""The relative residual that GMRES aims for with a written matrix, and its first restart cycles."""

_PROMISING, _FURTHER_CYCLES = 1e-2, 15
"""If those leave at most this share of the residual, GMRES gets so many cycles more."""

_OPERATOR_TOLERANCE = 1e-4
"""The aim where there are only products by differences. They are inexact and dear, so GMRES gets
one cycle."""


@dataclass(frozen=True)
class StationaryPoint:
    """Where Newton's method ended. It is truly stationary only if it has an `active_set`."""

    point: Array
    reach: Array
    """An estimate of how far each entry of the start is from a stationary point."""
    active_set: ActiveSet | None = None
    """None if the method did not converge. Then `reach` is how far it looked."""
    isolated: bool = False
    """Whether the Jacobian on the active set is regular, so that no other such point is near."""
    uncertainty: float = 0.0
    """The part of the reach that is due to rounding."""
    jacobian: Any = None
    """For an isolated point, the Jacobian on the active set, with rows of size about one."""
    is_exact: bool = False
    """For a point that is not isolated, whether the residual came out as zero to the last digit."""


def find_stationary_point(
    joint: JointGame,
    field: Field,
    start: Array,
    floor: Array,
    stride: float = 1,
    radius: float = np.inf,
) -> StationaryPoint | None:
    """Follow Newton steps on a `field` of slopes from `start`. None if no step could be made.

    An entry is taken to be no more exact than one of the size `floor`, however near to zero it is.
    A shorter `stride` for the projected step meets fewer bounds. A `radius` limits the first move.
    It grows until a move turns back, and then halves at each turn, so no minimum is leapt for good.
    """
    point = before = start
    farthest = None
    damping, growth = _FIRST_DAMPING, _RADIUS_GROWTH
    last = least = np.inf  # sizes of the residual
    idle = 0
    with np.errstate(all="ignore"), warnings.catch_warnings(), contextlib.suppress(SpentError):
        warnings.simplefilter("ignore")
        for _ in range(_ITERATIONS):
            local = field(point)
            if not np.isfinite(local.values).all():
                if point is start:
                    break
                point = (before + point) / 2
                continue
            system = _System(joint, point, local, floor, stride)
            if system.is_solved():
                return _assess(joint, system, start, point, local.relative_error)
            size = max(np.abs(system.residual).max(initial=0), _LEAST_RESIDUAL)
            idle = 0 if size < _PROGRESS * least else idle + 1
            if idle > _PATIENCE:
                break
            if size > last / _FAST_FALL:
                damping *= _DAMPING_CUT
            damping = max(damping, local.relative_error / _ERROR_OVER_DAMPING)
            last, least = size, min(least, size)
            move = system.shift - system.solve(system.residual[:, None], damping)[1][:, 0]
            if not np.isfinite(move).all():
                break
            if radius < np.inf:
                length, last_length = np.abs(move).max(), np.abs(point - before).max()
                if move @ (point - before) < 0 and length > last_length:
                    radius, growth = last_length / 2, 1.0
                if length > radius:
                    move = move * (radius / length)
                    radius, idle = radius * growth, 0
            before, point = point, joint.project(point + move)
            farthest = np.maximum(np.abs(point - start), 0 if farthest is None else farthest)
    return None if farthest is None else StationaryPoint(point, farthest)


def _assess(
    joint: JointGame, system: "_System", start: Array, point: Array, relative_error: float
) -> StationaryPoint:
    """At a stationary point, tell whether it is isolated, and how far rounding may have moved it.

    The system is solved for five right-hand sides: the residual, for one last step; the noise, with
    equal and with random signs; and two probes of size about one, which a singular matrix blows up.
    """
    count = len(system.residual)
    signs = np.sign(np.random.Generator(np.random.PCG64(0)).random((count, 2)) - 0.5)
    signs[:, 0] = 1
    probes = signs * (1 + np.arange(count)[:, None] % _PROBE_SIZES) / 2
    sides = np.column_stack([system.residual, signs * system.noise[:, None], probes])
    solved, moves = system.solve(sides, relative_error / _ERROR_OVER_DAMPING)
    last_step, by_noise, by_probes = moves[:, 0], moves[:, 1:3], solved[:, 3:]
    if not np.abs(by_probes).max(initial=0) < 1 / relative_error:
        return StationaryPoint(
            point, np.abs(point - start), system.active_set, is_exact=not system.residual.any()
        )
    point = joint.project(point + system.shift - last_step)
    uncertainty = np.abs(by_noise).max(axis=1) / _BOUND_OVER_TYPICAL
    return StationaryPoint(
        point,
        np.abs(point - start) + uncertainty,
        system.active_set,
        isolated=True,
        uncertainty=float(uncertainty.max()),
        jacobian=system.matrix,
    )


def _stiffness(joint: JointGame, local: Local, scale: Array) -> Array:
    """For each entry, a positive measure of how fast its slope changes. One over it is a step."""
    lower, upper = joint.lower, joint.upper
    found = row_sizes(local.jacobian, scale) / scale
    slight = np.abs(local.values) / (2 * np.where(upper > lower, upper - lower, 1))
    found = np.where(found > _FLAT_ROW * slight, found, slight)
    found[found < _LEAST_STIFFNESS] = found[found >= _LEAST_STIFFNESS].min(initial=1)
    return found


class _System:
    """The linear equations of one Newton step, scaled so that each row has a size of about one.

    A projected gradient step chooses the active set. `shift` is the move onto that set's bounds and
    budgets, `residual` the slopes that would be left along it, and `matrix` their Jacobian.
    """

    def __init__(
        self, joint: JointGame, point: Array, local: Local, floor: Array, stride: float
    ) -> None:
        lower, upper, scale = joint.lower, joint.upper, joint.scale(point)
        values, jacobian = local.values, local.jacobian
        stiffness = _stiffness(joint, local, scale)
        self._rounding = _ENTRY_ROUNDING * np.maximum(np.abs(point), floor)
        noise = local.noise + row_sizes(jacobian, self._rounding)

        target = point - stride * values / stiffness
        stepped = joint.project(target, 1 / stiffness)
        free = (lower < stepped) & (stepped < upper) | (np.abs(values) <= noise) & (lower < upper)
        tight = []
        for player in joint.budgeted:
            part, actions = joint.slices[player], joint.game.sets[player]
            free[part] = (lower[part] < stepped[part]) & (stepped[part] < upper[part])
            wanted = np.clip(target[part], lower[part], upper[part])
            if actions.spend_all or wanted.sum() > actions.budget:
                tight.append(player)
        self.active_set = active_set = active_set_at(joint, stepped, free, tight)
        self.shift = np.where(free, 0.0, stepped - point)
        for player, pivot in active_set.tight.items():
            if pivot is not None:
                part = joint.slices[player]
                self.shift[pivot] = unspent(joint, player, point + self.shift)
                self._rounding[part] = self._rounding[part].sum()

        across, sizes = active_set.basis.T, abs(active_set.basis).T
        self._columns = active_set.basis @ sparse.diags_array(scale[active_set.moving])
        weights = 1 / (sizes @ stiffness * scale[active_set.moving])
        self.residual = weights * (across @ (values + jacobian @ self.shift))
        self.noise = weights * (sizes @ noise)
        rows = sparse.diags_array(weights) @ across
        if not sparse.issparse(jacobian):
            rows, columns = map(sparse_linalg.aslinearoperator, (rows, self._columns))
            self.matrix = rows @ jacobian @ columns
        else:
            self.matrix = sparse.csr_array(rows @ jacobian @ self._columns)

    def is_solved(self) -> bool:
        """Whether the shift and the residual are both no more than rounding."""
        settled = (np.abs(self.shift) <= self._rounding).all()
        return bool(settled and (np.abs(self.residual) <= self.noise).all())

    def solve(self, sides: Array, damping: float) -> tuple[Array, Array]:
        """For each column of right-hand sides: the solution, and the move that it stands for."""
        matrix, size = self.matrix, len(self.residual)
        if not size:
            found = sides
        elif sparse.issparse(matrix) and (
            size <= thresholds.DENSE_SOLVE_ROWS or size**2 <= _DENSE_SHARE * matrix.nnz
        ):
            factors = linalg.lu_factor(
                matrix.toarray() + damping * np.eye(size), check_finite=False
            )
            found = linalg.lu_solve(factors, sides, check_finite=False)
        else:
            found = _iteratively(matrix, sides, damping)
        return found, self._columns @ found


def _iteratively(matrix: Any, sides: Array, damping: float) -> Array:
    """Solve a large damped system by GMRES, or by sparse elimination if that fails."""
    explicit, unit = sparse.issparse(matrix), sparse.eye_array(len(sides))
    damped = matrix + damping * (unit if explicit else sparse_linalg.aslinearoperator(unit))
    found = np.empty(sides.shape)
    tolerance, cycles = (
        (_MATRIX_TOLERANCE, _MATRIX_CYCLES) if explicit else (_OPERATOR_TOLERANCE, 1)
    )
    for column, side in enumerate(sides.T):
        found[:, column], failed = sparse_linalg.gmres(
            damped, side, rtol=tolerance, restart=_RESTART, maxiter=cycles
        )
        if not (failed and explicit):
            continue
        # Elimination grows as the cube of a well-connected game, so it comes last.
        size = np.linalg.norm(side)
        if np.linalg.norm(damped @ found[:, column] - side) <= _PROMISING * size:
            found[:, column], failed = sparse_linalg.gmres(
                damped,
                side,
                found[:, column],
                rtol=tolerance,
                restart=_RESTART,
                maxiter=_FURTHER_CYCLES,
            )
        if failed and can_factor(sparse.csr_array(damped)):
            with contextlib.suppress(RuntimeError):
                return np.asarray(sparse_linalg.splu(sparse.csc_array(damped)).solve(sides))
    return found
