"""All the players' gradients at a point, with their Jacobian and the errors of both.

This is what Newton's method (`newton.py`) reads at each step. A *field* is any function that gives
it. A linear game has one from its matrix, and any game has one by finite differences. A third, by
interval arithmetic, is in `interval_jacobian.py`. One player's own curvature, with no estimate of
its error, comes from `games/curvature.py`.
"""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from nashnet import thresholds
from nashnet.games.actions import EPS, Array
from nashnet.games.cost import ENTRIES_PER_EFFORT, OwnProblem
from nashnet.games.effort import Effort
from nashnet.games.errors import CostError
from nashnet.games.linear import Linear
from nashnet.games.solving.batch_search import BatchSearch
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.jumps import descend_within_piece

EXACT = 3e-14
"""The relative error of a Jacobian that is exact but for rounding. No smaller singular value can
be told from zero."""

_SPACING, _PARTS_OF_SCALE = 1e-4, 100
"""The spacing of the central differences is this share of each entry. An entry near zero counts as
one part in so many of its scale."""

_ONE_SIDED_PARTS = 100
"""A product with a vector is a one-sided difference, whose error grows faster with its spacing. So
it moves only one part in so many of the usual spacing."""

_SAME_JACOBIAN_PARTS = 10
"""A written Jacobian is used again at a point within one part in so many of the spacing."""

_NOISE_MOVE = 1e-7
"""Rounding is measured over moves of this share of the spacing, which are too short to bend."""

_NOISE_TRIALS, _RESPONSE_NOISE_TRIALS = 4, 2
"""The number of those moves. It is less for responses, each of which takes a descent."""

_NOISE_MARGIN = 3
"""So few trials miss the worst rounding, so the bound is this many times the most that they saw."""

_RELATIVE_ERRORS = 1e-7, 1e-2
"""The least and the most that is claimed as the error of a Jacobian by differences. Trials do not
show the error that the spacing causes, and a very noisy Jacobian must still give a step."""

_SIGN_TRIALS = 3
"""The rows' sizes of a Jacobian that is not written out are guessed from so many vectors of random
signs, beside one of equal signs."""

_STEP_EFFORT, _MATRIX_ENTRIES_PER_EFFORT = 500, 20
"""The effort of one Newton step in a linear game: a fixed part, and a unit for so many entries."""

_PROBLEM_EFFORT = 3
"""The effort of setting up one player's own problem."""


class Local(NamedTuple):
    """A field at one point: its linear model there, and how exact that is.

    Each player's rows may be scaled by a factor of its own, which moves no equilibrium.
    """

    values: Array
    """For each entry of the point, the slope of its owner's cost."""
    noise: Array
    """How far rounding may have changed each value."""
    jacobian: Any
    """A sparse matrix, or only its product with a vector."""
    relative_error: float
    """The error of the Jacobian, as a share of each row."""


Field = Callable[[Array], Local]
"""It may raise SpentError, when its allowance of effort has run out."""


def from_matrix(linear: Linear, effort: Effort) -> Field:
    """The field of a game whose gradients are linear."""

    def at(point: Array) -> Local:
        effort.spend(_STEP_EFFORT + linear.matrix.nnz / _MATRIX_ENTRIES_PER_EFFORT)
        return Local(*linear.at(point), linear.matrix, EXACT)

    return at


def row_sizes(jacobian: Any, scale: Array) -> Array:
    """|J| · scale, or a guess at it if the Jacobian is known only by its products."""
    if sparse.issparse(jacobian):
        return np.asarray(abs(jacobian) @ scale)
    signs = np.sign(
        np.random.Generator(np.random.PCG64(0)).random((_SIGN_TRIALS, len(scale))) - 0.5
    )
    return np.asarray(np.abs([jacobian @ (scale * s) for s in (1, *signs)]).max(axis=0))


def _slope(problem: OwnProblem) -> Array:
    return problem.gradient(problem.start)


def _lead(problem: OwnProblem) -> Array:
    """How far an action is beyond the local minimum that is downhill from it."""
    return problem.start - descend_within_piece(problem, problem.start)


class Differences:
    """A field by finite differences of the gradients.

    With `responses`, each gradient is replaced by how far the action is from its local best
    response. That is zero at the same points, and does not jump at a kink as a gradient does.
    A large dense Jacobian is given only by its products, unless it must be `explicit`.
    """

    def __init__(
        self, joint: JointGame, effort: Effort, *, responses: bool = False, explicit: bool = False
    ) -> None:
        self._joint = joint
        self._effort = effort
        self._responses = responses
        self._vectorised = None if responses else joint.vectorised
        """All the costs at once, if the game has that form. It gives no responses."""
        is_small = joint.terms <= max(
            thresholds.EXPLICIT_JACOBIAN_TERMS,
            thresholds.EXPLICIT_JACOBIAN_ROW * len(joint.players),
        )
        self._explicit = explicit or (joint.has_rows and is_small)
        self._last: tuple[Array, Local] | None = None

    def _own(self, player: int, row: Array, own: int) -> Array:
        """One player's part of the field, from its row. It is NaN if the cost is undefined."""
        self._effort.spend(_PROBLEM_EFFORT)
        problem = self._joint.problem_on(player, row, own)
        try:
            return (_lead if self._responses else _slope)(problem)
        except CostError:
            return np.full(len(problem.start), np.nan)

    def _all(self, point: Array) -> Array:
        """The field's values at a point."""
        joint = self._joint
        if self._vectorised is not None:
            self._effort.spend()
            return BatchSearch(joint, point).slopes(point)
        return np.concatenate([self._own(p, *joint.row(p, point)) for p in joint.players])

    def __call__(self, point: Array) -> Local:
        joint, values = self._joint, self._all(point)
        spacing = _SPACING * np.maximum(np.abs(point), joint.scale(point) / _PARTS_OF_SCALE)
        if self._explicit and self._last:
            last_point, last = self._last
            if (np.abs(point - last_point) < spacing / _SAME_JACOBIAN_PARTS).all():
                return last._replace(values=values)
        jacobian = (self._matrix if self._explicit else self._operator)(point, values, spacing)
        noise, sizes = self._noise(point, values, jacobian, spacing), row_sizes(jacobian, spacing)
        error = np.clip(np.max(noise[sizes > 0] / sizes[sizes > 0], initial=0), *_RELATIVE_ERRORS)
        found = Local(values, noise + EPS * np.abs(values), jacobian, float(error))
        self._last = point, found
        return found

    def _noise(self, point: Array, values: Array, jacobian: Any, spacing: Array) -> Array:
        """The rounding in the values: what the Jacobian does not explain of tiny random moves."""
        random, noise = np.random.Generator(np.random.PCG64(0)), np.zeros(len(point))
        for _ in range(_RESPONSE_NOISE_TRIALS if self._responses else _NOISE_TRIALS):
            near = point + _NOISE_MOVE * spacing * (random.random(len(point)) - 0.5)
            near = np.clip(near, self._joint.lower, self._joint.upper)
            unexplained = self._all(near) - values - jacobian @ (near - point)
            noise = np.fmax(noise, _NOISE_MARGIN * np.abs(unexplained))
        return noise

    def _matrix(self, point: Array, values: Array, spacing: Array) -> Any:
        """The Jacobian by central differences, one-sided at a bound or an undefined slope."""
        joint, blocks = self._joint, []
        sides = (
            np.maximum(point - spacing, joint.lower),
            np.minimum(point + spacing, joint.upper),
        )
        short: list[Array] = []  # by player, its block, which is whole if its row is short
        most = 0
        if self._vectorised is not None:
            self._effort.spend()
            rates, most = BatchSearch(joint, point).rates(values, sides)
            short = np.split(rates[None], self._vectorised.rows.starts[1:], axis=1)
        for player, (columns, part) in enumerate(zip(joint.columns, joint.slices, strict=True)):
            if len(columns) <= most:
                blocks.append(short[player])
            elif self._responses or joint.game.sets[player].vector:
                blocks.append(self._block(player, point, values[part], sides))
            else:
                row = joint.row(player, point)[0]
                ends = sides[0][columns].tolist(), sides[1][columns].tolist()
                blocks.append(self._scalar_block(player, row, values.item(part.start), *ends))
        return assemble(joint, blocks)

    def _block(self, player: int, point: Array, here: Array, sides: tuple[Array, Array]) -> Array:
        """How one player's values, which are `here` at the point, change with its row's entries."""
        joint = self._joint
        part, (row, own) = joint.slices[player], joint.row(player, point)
        block = np.zeros((len(here), len(row)))
        for entry, column in enumerate(joint.columns[player].tolist()):
            if self._responses and part.start <= column < part.stop:
                block[column - part.start, entry] = 1  # a response does not depend on these
                continue
            ends = []
            for side in sides:
                row[entry] = side[column]
                found = self._own(player, row, own)
                is_defined = np.isfinite(found).all()
                ends.append((side[column], found) if is_defined else (point[column], here))
            row[entry] = point[column]
            (first, before), (last, after) = ends
            if last > first:
                block[:, entry] = (after - before) / (last - first)
        return block

    def _scalar_block(
        self, player: int, row: Array, value: float, lows: list[float], highs: list[float]
    ) -> Array:
        """The block of a scalar action's slope, in floats, which is far quicker than in arrays."""
        cost, rates = self._joint.costs[player], []
        self._effort.spend(2 * len(row) * (cost.efforts[1] + len(row) / ENTRIES_PER_EFFORT))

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
        """The Jacobian as an operator, whose product with a vector is one difference along it."""
        joint = self._joint
        rooms = joint.upper - point, point - joint.lower

        def times(vector: Array) -> Array:
            vector, result = vector.ravel() * (joint.upper > joint.lower), np.zeros(len(point))
            longest = np.abs(vector / spacing).max() * _ONE_SIDED_PARTS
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
