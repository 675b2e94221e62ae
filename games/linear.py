"""A game whose gradients are linear, as one matrix."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from nashnet.games.actions import EPS, Array, Indices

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
