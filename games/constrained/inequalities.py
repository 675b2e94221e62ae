"""Whether linear inequalities have a solution within a box, in whatever units they are written.

`solving.feasibility` asks this before a run, and `polytope` when its projections fail.

A linear programme's solver has absolute tolerances, and drops small coefficients. So it is given
rows and columns that are scaled, and neither of its answers is believed as it stands. A point is
held to each row, and corrected by a finer programme until it meets them (iterative refinement). A
conflict is held to Farkas's lemma: some weighted sum of the rows must fail all over the box.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import lsqr

from nashnet.games.actions import OPEN, Array

_ROUNDING = 1e-12
"""The share of a sum's terms that rounding explains: some thousands of EPS, for long rows."""

_REFINEMENTS = 8
"""The most rounds of refinement. Each gains the seven digits of the solver's tolerance, so these
span over fifty."""

_FAR = 1e15
"""A bound or a row that is this many times the worst violation away is left out of a round, as it
can stall the solver."""

_SOLVED = 0
"""scipy's status of a programme whose optimum was found."""

_EASING = _ROUNDING / 10
"""Each row is eased by this share of its terms, or equalities that depend on others could clash. It
is well below `_ROUNDING`, so that a point which uses it up still passes."""


class Inequalities(NamedTuple):
    """The system rows · x ≤ limits, with x between `lower` and `upper`."""

    rows: sparse.csr_array
    limits: Array
    lower: Array
    upper: Array

    def sizes(self, point: Array) -> Array:
        """For each row, the sum of its terms without their signs."""
        return np.asarray(abs(self.rows) @ np.abs(point) + np.abs(self.limits))

    def are_met(self, point: Array, share: float) -> bool:
        """Whether no row is broken by more than this share of its terms. The box is not tested."""
        return bool((self.rows @ point - self.limits <= share * self.sizes(point)).all())

    def solution_near(self, point: Array) -> Array | None:
        """A solution near a point of the box, or None if it is shown that there is none.

        If neither is reached, it returns the last point tried, which `are_met` can tell.
        """
        of_rows, of_columns = _equilibration(self.rows)
        scaled = sparse.diags_array(of_rows) @ self.rows @ sparse.diags_array(of_columns)
        # A move is a rise less a fall, both 0 or more, so that its length is a linear goal.
        both = sparse.hstack([scaled, -scaled], format="csr")
        for _ in range(_REFINEMENTS):
            if self.are_met(point, _ROUNDING):
                break
            room = of_rows * (self.limits - self.rows @ point + _EASING * self.sizes(point))
            unit = -room.min()
            reach = np.append(self.upper - point, point - self.lower) / np.tile(of_columns, 2)
            reach = np.where(reach < _FAR * unit, reach, np.inf) / unit
            near, weights = np.flatnonzero(room < _FAR * unit), np.zeros(len(room))
            move, weights[near] = _least_move(both[near], room[near] / unit, reach)
            if self._conflict_by(weights * of_rows):
                return None
            rise, fall = np.split(move, 2)
            point = np.clip(point + unit * of_columns * (rise - fall), self.lower, self.upper)
        return point

    def _conflict_by(self, weights: Array) -> bool:
        """Whether the rows, summed with these weights, are broken at every point of the box."""
        row, sizes = self.rows.T @ weights, abs(self.rows).T @ weights
        counts = np.abs(row) > _ROUNDING * sizes
        corner = np.where(row > 0, self.lower, self.upper)[counts]
        if (np.abs(corner) >= OPEN).any():  # OPEN stands for a bound at infinity
            return False
        rounding = _ROUNDING * (sizes[counts] @ np.abs(corner) + weights @ np.abs(self.limits))
        return bool(row[counts] @ corner - weights @ self.limits > rounding)


def _equilibration(rows: sparse.csr_array) -> tuple[Array, Array]:
    """Factors for the rows and for the columns that bring the entries nearest to 1.

    They are Curtis and Reid's, by least squares on the logarithms. So the scaled matrix is the
    same whatever units it came in.
    """
    entries, (height, width) = rows.tocoo(), rows.shape
    each = np.tile(np.arange(entries.nnz), 2)
    factors = np.append(entries.coords[0], height + entries.coords[1])
    incidence = sparse.csr_array(
        (np.ones(len(each)), (each, factors)), (entries.nnz, height + width)
    )
    powers = np.round(lsqr(incidence, -np.log2(np.abs(entries.data)))[0])
    return 2.0 ** powers[:height], 2.0 ** powers[height:]


def _least_move(rows: sparse.csr_array, room: Array, reach: Array) -> tuple[Array, Array]:
    """The least move, from 0 to `reach`, with rows · move ≤ room; and weights of 0 for the rows.

    If there is none, it is the move that breaks them least, with the rows' multipliers as weights.
    If the solver fails even at that, the move and the weights are all 0, which shows nothing.
    """
    (height, width), bounds = rows.shape, np.c_[np.zeros(len(reach)), reach]
    found = linprog(np.ones(width), rows, room, bounds=bounds)
    if found.status == _SOLVED:
        return found.x, np.zeros(height)
    elastic = sparse.hstack([rows, -np.ones((height, 1))])
    found = linprog(np.append(np.zeros(width), 1), elastic, room, bounds=[*bounds, (0, None)])
    if found.status != _SOLVED:
        return np.zeros(width), np.zeros(height)
    weights = -found.ineqlin.marginals
    return found.x[:-1], np.where(weights > _ROUNDING * weights.max(), weights, 0)
