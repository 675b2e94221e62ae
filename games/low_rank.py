"""The matrix of a linear game of sums: each player's own block, and a low rank for the rest."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from nashnet.games.actions import Array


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
