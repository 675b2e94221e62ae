"""A game whose gradients are linear, as one matrix.

The matrix of a linear game of sums: each player's own block, and a low rank for the rest.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from nashnet.games.actions import EPS, Array, Indices


class LowRank(LinearOperator):  # type: ignore[misc]
    """local + left · right, whose blocks on the diagonal are `own`."""

    def __init__(self, own: Any, local: Any, left: Array, right: Array) -> None:
        super().__init__(float, own.shape)
        self.own, self.local, self.left, self.right = own, local, left, right
        self.nnz = own.nnz + left.size + right.size
        self.terms = len(left) + 2 * len(right)
        """The most additions that lead to one entry of its product with a vector."""

    def _matvec(self, vector: Array) -> Any:
        return self.local @ vector + self.left @ (self.right @ vector)

    def __abs__(self) -> "LowRank":
        return LowRank(abs(self.own), abs(self.local), np.abs(self.left), np.abs(self.right))

    def __rmul__(self, factor: float) -> "LowRank":
        return LowRank(factor * self.own, factor * self.local, factor * self.left, self.right)

    def __getitem__(self, block: tuple[slice, slice]) -> Any:
        return self.own[block]

    def diagonal(self) -> Array:
        return np.asarray(self.own.diagonal())

    def weighted(self, weights: Array) -> "LowRank":
        rows = sparse.diags_array(weights)
        return LowRank(rows @ self.own, rows @ self.local, rows @ self.left, self.right)


Terms = tuple[Indices, Indices, Array]
"""(rows, columns, weights). The column after the last action's holds the constants."""


@dataclass(frozen=True)
class Linear:
    """F(x) = matrix · x + offset."""

    matrix: Any
    """Sparse, or a LowRank."""
    offset: Array
    sizes: Any
    offset_sizes: Array
    """With `sizes`: the same sums without their signs, to which rounding is in proportion."""

    @staticmethod
    def of(parts: Iterable[Terms], width: int, height: int | None = None) -> "Linear | None":
        """None if a coefficient is not finite. The matrix is square unless `height` is given."""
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
        roundings = terms / 2 + 4
        return self.matrix @ point + self.offset, roundings * EPS * sizes
