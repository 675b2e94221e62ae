"""The gradients at a point and their Jacobian, from a game's matrix or by differences."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from nashnet import thresholds
from nashnet.games.actions import EPS, Array
from nashnet.games.cost import OwnProblem
from nashnet.games.effort import Effort
from nashnet.games.errors import CostError
from nashnet.games.linear import Linear
from nashnet.games.solving.batch_search import BatchSearch
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.jumps import descend_within_piece

EXACT = 3e-14
"""The least singular value that rounding leaves visible."""
_SPACING = 1e-4


class Local(NamedTuple):
    """Each player's rows may be scaled by a factor of its own, which moves no equilibrium."""

    values: Array
    noise: Array
    jacobian: Any
    """A sparse matrix, or only its product with a vector."""
    relative_error: float
    """The error of the Jacobian, as a share of each row."""


Field = Callable[[Array], Local]


def from_matrix(linear: Linear, effort: Effort) -> Field:
    def at(point: Array) -> Local:
        effort.spend(500 + linear.matrix.nnz / 20)
        return Local(*linear.at(point), linear.matrix, EXACT)

    return at


def row_sizes(jacobian: Any, scale: Array) -> Array:
    """|J| · scale, or a guess at it."""
    if sparse.issparse(jacobian):
        return np.asarray(abs(jacobian) @ scale)
    signs = np.sign(np.random.Generator(np.random.PCG64(0)).random((3, len(scale))) - 0.5)
    return np.asarray(np.abs([jacobian @ (scale * s) for s in (1, *signs)]).max(axis=0))


def _slope(problem: OwnProblem) -> Array:
    return problem.gradient(problem.start)


def _lead(problem: OwnProblem) -> Array:
    return problem.start - descend_within_piece(problem, problem.start)


class Differences:
    """Of the gradients; or of how far each action is from its response, which has no jump at a
    kink, and is zero at the same points."""

    def __init__(
        self, joint: JointGame, effort: Effort, *, responses: bool = False, explicit: bool = False
    ) -> None:
        """Unless it must be `explicit`, a large dense Jacobian is never written out."""
        self._joint = joint
        self._effort = effort
        self._responses = responses
        is_small = joint.terms <= max(
            thresholds.EXPLICIT_JACOBIAN_TERMS,
            thresholds.EXPLICIT_JACOBIAN_ROW * len(joint.players),
        )
        self._explicit = explicit or (joint.has_rows and is_small)
        self._last: tuple[Array, Local] | None = None

    def _own(self, player: int, row: Array, own: int) -> Array:
        self._effort.spend(3)
        problem = self._joint.problem_on(player, row, own)
        try:
            return (_lead if self._responses else _slope)(problem)
        except CostError:
            return np.full(len(problem.start), np.nan)

    def _all(self, point: Array) -> Array:
        joint = self._joint
        if joint.vectorised is not None and not self._responses:
            self._effort.spend()
            return BatchSearch(joint, point).slopes(point)
        return np.concatenate([self._own(p, *joint.row(p, point)) for p in joint.players])

    def __call__(self, point: Array) -> Local:
        joint, values = self._joint, self._all(point)
        spacing = _SPACING * np.maximum(np.abs(point), joint.scale(point) / 100)
        if self._explicit and self._last and (np.abs(point - self._last[0]) < spacing / 10).all():
            return self._last[1]._replace(values=values)
        jacobian = (self._matrix if self._explicit else self._operator)(point, values, spacing)
        random, noise = np.random.Generator(np.random.PCG64(0)), np.zeros(len(point))
        for _ in range(
            2 if self._responses else 4
        ):  # what is left of a tiny move, once the Jacobian has had its say
            near = point + 1e-7 * spacing * (random.random(len(point)) - 0.5)
            near = np.clip(near, joint.lower, joint.upper)
            left = self._all(near) - values - jacobian @ (near - point)
            noise = np.fmax(noise, 3 * np.abs(left))
        sizes = row_sizes(jacobian, spacing)
        relative_error = np.clip(np.max(noise[sizes > 0] / sizes[sizes > 0], initial=0), 1e-7, 1e-2)
        self._last = (
            point,
            Local(values, noise + EPS * np.abs(values), jacobian, float(relative_error)),
        )
        return self._last[1]

    def _matrix(self, point: Array, values: Array, spacing: Array) -> Any:
        joint, blocks = self._joint, []
        sides = (
            np.maximum(point - spacing, joint.lower),
            np.minimum(point + spacing, joint.upper),
        )
        short: list[Array] = []
        if joint.vectorised is not None and not self._responses:
            self._effort.spend()
            rates = BatchSearch(joint, point).rates(values, sides, thresholds.BATCH_ROW_LENGTH)
            short = np.split(rates[None], joint.vectorised.rows.starts[1:], axis=1)
        for player, (columns, part) in enumerate(zip(joint.columns, joint.slices, strict=True)):
            if short and len(columns) <= thresholds.BATCH_ROW_LENGTH:
                blocks.append(short[player])
                continue
            row, own = joint.row(player, point)
            if not (self._responses or joint.game.sets[player].vector):
                ends = sides[0][columns].tolist(), sides[1][columns].tolist()
                blocks.append(self._scalar_block(player, row, values.item(part.start), *ends))
                continue
            block = np.zeros((part.stop - part.start, len(row)))
            for entry, column in enumerate(columns.tolist()):
                if self._responses and part.start <= column < part.stop:
                    block[column - part.start, entry] = 1  # a response does not depend on these
                    continue
                pairs = []
                for side in sides:
                    row[entry] = side[column]
                    found = self._own(player, row, own)
                    defined = np.isfinite(found).all()
                    pairs.append(
                        (side[column], found) if defined else (point[column], values[part])
                    )
                row[entry] = point[column]
                if pairs[1][0] > pairs[0][0]:
                    block[:, entry] = (pairs[1][1] - pairs[0][1]) / (pairs[1][0] - pairs[0][0])
            blocks.append(block)
        return assemble(joint, blocks)

    def _scalar_block(
        self, player: int, row: Array, value: float, lows: list[float], highs: list[float]
    ) -> Array:
        """The same in floats, which is far quicker."""
        cost, rates = self._joint.costs[player], []
        self._effort.spend(2 * len(row) * (cost.prices[1] + len(row) / 100))

        def at(entry: int, side: float, now: float) -> tuple[float, float]:
            row[entry], found = side, math.nan
            with contextlib.suppress(CostError):
                found = cost.gradient(row)
            row[entry] = now
            return (side, found) if math.isfinite(found) else (now, value)

        for entry, (low, now, high) in enumerate(zip(lows, row.tolist(), highs, strict=True)):
            (first, before), (last, after) = at(entry, low, now), at(entry, high, now)
            rates.append((after - before) / (last - first) if last > first else 0.0)
        return np.array([rates])

    def _operator(self, point: Array, values: Array, spacing: Array) -> Any:
        joint = self._joint
        rooms = joint.upper - point, point - joint.lower

        def times(vector: Array) -> Array:
            vector, result = vector.ravel() * (joint.upper > joint.lower), np.zeros(len(point))
            longest = np.abs(vector / spacing).max() * 100
            # Each entry moves to a side on which it has room.
            fits = np.abs(vector) <= longest * np.where(vector > 0, *rooms)
            for sign, chosen in ((1, fits), (-1, ~fits)):
                if vector[chosen].any():
                    moved = self._all(point + sign * np.where(chosen, vector, 0) / longest)
                    result += sign * np.nan_to_num(moved - values, posinf=0, neginf=0) * longest
            return result

        return LinearOperator((len(point),) * 2, times, dtype=float)


def assemble(joint: JointGame, blocks: list[Array]) -> sparse.csr_array:
    """A Jacobian from each player's block: its own entries by the entries of its row."""
    lengths = np.repeat([block.shape[1] for block in blocks], joint.game.sizes)
    columns = joint.columns
    if len(lengths) > len(blocks):
        columns = [np.tile(c, len(block)) for c, block in zip(columns, blocks, strict=True)]
    parts = np.concatenate([b.ravel() for b in blocks]), np.concatenate(columns)
    matrix = sparse.csr_array((*parts, np.append(0, np.cumsum(lengths))), shape=(len(lengths),) * 2)
    matrix.eliminate_zeros()
    return matrix
