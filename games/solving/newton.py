"""From a point to the nearby one at which no player's slope calls for a move.

Each step is Newton's, on the bounds and budgets that a projected step would meet. It is damped at
first, and less as long as something is left. So a line of equilibria is met at a near point, while
a drift along it, however faint, is followed to its end.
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

_ITERATIONS, _PATIENCE = 100, 8


@dataclass(frozen=True)
class StationaryPoint:
    point: Array
    reach: Array
    """An estimate of how far each entry of the start is from a point of rest."""
    active_set: ActiveSet | None = None
    """None if it did not come to rest, and `reach` is how far it looked."""
    isolated: bool = False
    uncertainty: float = 0.0
    """The part of the reach that is due to rounding."""
    flow: Any = None
    """The Jacobian on the face, with rows of size about one."""
    is_exact: bool = False
    """Whether the slopes on the face came out as zero to the last digit."""
    on_kink: bool = False


class _System:
    def __init__(
        self, joint: JointGame, point: Array, local: Local, floor: Array, stride: float
    ) -> None:
        lower, upper, scale = joint.lower, joint.upper, joint.scale(point)
        values, jacobian = local.values, local.jacobian
        stiffness = row_sizes(jacobian, scale) / scale
        slight = np.abs(values) / (2 * np.where(upper > lower, upper - lower, 1))
        stiffness = np.where(stiffness > 1e-30 * slight, stiffness, slight)
        stiffness[stiffness < 1e-290] = stiffness[stiffness >= 1e-290].min(initial=1)
        self.grain = 4 * EPS * np.maximum(np.abs(point), floor)
        noise = local.noise + row_sizes(jacobian, self.grain)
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
                self.shift[pivot] = unspent(joint, player, point + self.shift)
                self.grain[joint.slices[player]] = self.grain[joint.slices[player]].sum()
        across, sizes = active_set.basis.T, abs(active_set.basis).T
        self._columns = active_set.basis @ sparse.diags_array(scale[active_set.moving])
        weights = 1 / (sizes @ stiffness * scale[active_set.moving])
        self.left = weights * (across @ (values + jacobian @ self.shift))
        self.noise = weights * (sizes @ noise)
        rows = sparse.diags_array(weights) @ across
        if not sparse.issparse(jacobian):
            rows, columns = map(sparse_linalg.aslinearoperator, (rows, self._columns))
            self.matrix = rows @ jacobian @ columns
        else:
            self.matrix = sparse.csr_array(rows @ jacobian @ self._columns)

    def is_quiet(self) -> bool:
        settled = (np.abs(self.shift) <= self.grain).all()
        return bool(settled and (np.abs(self.left) <= self.noise).all())

    def solve(self, sides: Array, damping: float) -> tuple[Array, Array]:
        """For each side, as a column: the solution, and the move that it stands for."""
        matrix, size = self.matrix, len(self.left)
        if not size:
            found = sides
        elif sparse.issparse(matrix) and (
            size <= thresholds.DENSE_SOLVE_ROWS or size**2 <= 20 * matrix.nnz
        ):
            factors = linalg.lu_factor(
                matrix.toarray() + damping * np.eye(size), check_finite=False
            )
            found = linalg.lu_solve(factors, sides, check_finite=False)
        else:
            found = _iteratively(matrix, sides, damping)
        return found, self._columns @ found


def _iteratively(matrix: Any, sides: Array, damping: float) -> Array:
    explicit, unit = sparse.issparse(matrix), sparse.eye_array(len(sides))
    damped = matrix + damping * (unit if explicit else sparse_linalg.aslinearoperator(unit))
    found = np.empty(sides.shape)
    for column, side in enumerate(sides.T):
        found[:, column], failed = sparse_linalg.gmres(
            damped, side, rtol=1e-9 if explicit else 1e-4, restart=60, maxiter=3 if explicit else 1
        )
        if not (failed and explicit):
            continue
        # Elimination grows as the cube of a well-connected game, so it comes last.
        size = np.linalg.norm(side)
        if np.linalg.norm(damped @ found[:, column] - side) <= 1e-2 * size:
            found[:, column], failed = sparse_linalg.gmres(
                damped, side, found[:, column], rtol=1e-9, restart=60, maxiter=15
            )
        if failed and can_factor(sparse.csr_array(damped)):
            with contextlib.suppress(RuntimeError):
                return np.asarray(sparse_linalg.splu(sparse.csc_array(damped)).solve(sides))
    return found


def find_stationary_point(
    joint: JointGame,
    field: Field,
    start: Array,
    floor: Array,
    stride: float = 1,
    radius: float = np.inf,
) -> StationaryPoint | None:
    """`floor` is how near to zero an entry counts as zero. None if no step could be made.

    A shorter `stride` for the projected step meets fewer bounds. A `radius` limits the first move.
    It grows until a move turns back, and then halves at each turn, so no minimum is leapt for good.
    """
    point, before, farthest = start, start, None
    damping, last, least, idle = 1e-6, np.inf, np.inf, 0
    growth = 4.0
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
            if system.is_quiet():
                return _at_rest(joint, system, start, point, local.relative_error)
            size = max(np.abs(system.left).max(initial=0), 1e-300)
            idle = 0 if size < 0.7 * least else idle + 1
            if idle > _PATIENCE:
                break
            damping = max(damping * (1e-3 if size > last / 10 else 1), local.relative_error / 30)
            last, least = size, min(least, size)
            move = system.shift - system.solve(system.left[:, None], damping)[1][:, 0]
            if not np.isfinite(move).all():
                break
            if radius < np.inf:
                if (
                    move @ (point - before) < 0
                    and np.abs(move).max() > np.abs(point - before).max()
                ):
                    radius, growth = np.abs(point - before).max() / 2, 1.0
                if (length := np.abs(move).max()) > radius:
                    move, radius, idle = move * (radius / length), radius * growth, 0
            before, point = point, joint.project(point + move)
            farthest = np.maximum(np.abs(point - start), 0 if farthest is None else farthest)
    return None if farthest is None else StationaryPoint(point, farthest)


def _at_rest(
    joint: JointGame, system: _System, start: Array, point: Array, relative_error: float
) -> StationaryPoint:
    signs = np.sign(np.random.Generator(np.random.PCG64(0)).random((len(system.left), 2)) - 0.5)
    signs[:, 0] = 1
    probes = signs * (1 + np.arange(len(signs))[:, None] % 3) / 2
    sides = np.column_stack([system.left, signs * system.noise[:, None], probes])
    solved, moves = system.solve(sides, relative_error / 30)
    if not np.abs(solved[:, 3:]).max(initial=0) < 1 / relative_error:
        return StationaryPoint(
            point, np.abs(point - start), system.active_set, is_exact=not system.left.any()
        )
    point = joint.project(point + system.shift - moves[:, 0])
    uncertainty = (
        np.abs(moves[:, 1:3]).max(axis=1) / 16
    )  # the noise is a bound, and this is typical
    reach = np.abs(point - start) + uncertainty
    return StationaryPoint(
        point, reach, system.active_set, True, float(uncertainty.max()), system.matrix
    )
