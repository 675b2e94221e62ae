"""The gradients of a game as one matrix, where they are linear in the actions.

`Game.linear` gives a game in this form, from which `solving` has its Jacobian and its best
responses without differences or searches. The matrix is sparse as a rule. That of a large game of
sums would be dense, and is kept as a `LowRank`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from nashnet.games.actions import EPS, Array, Indices

COEFFICIENT_ERROR = 4 * EPS
"""The error that is allowed for a coefficient of a `Linear`, as a share of its entry in `sizes`. It
covers the few roundings by which a coefficient is worked out from a formula."""

Terms = tuple[Indices, Indices, Array]
"""Entries of a matrix as (rows, columns, weights). One more column, the last, has the constants."""


@dataclass(frozen=True)
class Linear:
    """An affine map F(x) = matrix · x + offset, with what is needed to bound its rounding."""

    matrix: Any
    """A sparse matrix, or a `LowRank`."""
    offset: Array
    sizes: Any
    """A matrix in which each entry is the sum of the absolute values of the terms that made the
    same entry of `matrix`. Rounding is in proportion to that sum, however much the terms cancel."""
    offset_sizes: Array
    """The same sums for the terms of `offset`."""

    @staticmethod
    def of(parts: Iterable[Terms], width: int, height: int | None = None) -> "Linear | None":
        """Add up terms into a map of `width` inputs. None if a coefficient is not finite.

        The matrix is square unless `height` is given.
        """
        rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
        if not np.isfinite(weights).all():
            return None
        signed, plain = (
            sparse.csr_array((values, (rows, columns)), shape=(height or width, width + 1))
            for values in (weights, np.abs(weights))
        )
        offset, offset_sizes = (both[:, [width]].toarray().ravel() for both in (signed, plain))
        return Linear(signed[:, :width], offset, plain[:, :width], offset_sizes)

    def at(self, point: Array) -> tuple[Array, Array]:
        """F(point), and a bound on its rounding, that of the coefficients included."""
        sizes = self.sizes @ np.abs(point) + self.offset_sizes
        terms = np.diff(self.matrix.indptr) if sparse.issparse(self.matrix) else self.matrix.terms
        share = terms / 2 * EPS + COEFFICIENT_ERROR
        return self.matrix @ point + self.offset, share * sizes


class LowRank(LinearOperator):  # type: ignore[misc]
    """The matrix local + left · right, which is never multiplied out.

    It is the Jacobian of a linear game of sums. `local` is sparse, with a block for each player.
    `left` has a column for each sum, and `right` a row. `own` has the players' blocks on the
    diagonal of the whole matrix, and indexing gives only those.
    """

    def __init__(self, own: Any, local: Any, left: Array, right: Array) -> None:
        super().__init__(float, own.shape)
        self.own, self.local, self.left, self.right = own, local, left, right
        self.nnz = own.nnz + left.size + right.size
        self.terms = len(left) + 2 * len(right)
        """The most additions that lead to one entry of its product with a vector."""

    def _matvec(self, vector: Array) -> Any:
        return self.local @ vector + self.left @ (self.right @ vector)

    def __abs__(self) -> "LowRank":
        """A bound on the absolute value of each entry, which is not tight where terms cancel."""
        return LowRank(abs(self.own), abs(self.local), np.abs(self.left), np.abs(self.right))

    def __rmul__(self, factor: float) -> "LowRank":
        return LowRank(factor * self.own, factor * self.local, factor * self.left, self.right)

    def __getitem__(self, block: tuple[slice, slice]) -> Any:
        return self.own[block]

    def diagonal(self) -> Array:
        return np.asarray(self.own.diagonal())

    def weighted(self, weights: Array) -> "LowRank":
        """This matrix, with each row multiplied by its weight."""
        rows = sparse.diags_array(weights)
        return LowRank(rows @ self.own, rows @ self.local, rows @ self.left, self.right)
