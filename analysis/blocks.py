"""The contraction constants of many small sets of holders, all at once."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from nashnet.network.entries import Entries
from nashnet.network.graph import Array, Indices, spans

_CELLS = 500_000
_FIRST, _ITERATIONS = 30, 12


class Blocks:
    """For each of some owners, the matrix of p_ij among its holders."""

    def __init__(self, entries: Entries, owners: Indices, chances: Array) -> None:
        self.owners = owners = np.sort(owners)
        self.sizes = np.diff(entries.first)[owners]
        self._first = np.cumsum(self.sizes) - self.sizes
        self._anchors = self._first + (entries.anchors - entries.first[:-1])[owners]
        whole = len(entries.codes)
        pulls = sparse.csr_array(
            (chances[entries.edges], (entries.heads, entries.tails)), shape=(whole, whole)
        )
        kept = spans(entries.first[owners], self.sizes)
        self._pulls = pulls if len(kept) == whole else pulls[kept][:, kept]

    def largest_gamma(self) -> float:
        """Each block's is λ_max(P (I + B) P), as `constants` derives it."""
        into, out = self._pulls.sum(axis=1), self._pulls.sum(axis=0)
        spread = np.repeat((1 - 1 / self.sizes) / 4, self.sizes)
        b = sparse.diags_array(spread * (into + out) - into)
        b = sparse.csr_array(b + sparse.diags_array(0.5 - spread) @ (self._pulls + self._pulls.T))
        ceilings = np.where(self.sizes > 1, 1 + self._bounds(b), 0)
        gamma, order = 0.0, np.argsort(-ceilings, kind="stable")
        for some in (order[:_FIRST], order[_FIRST:]):
            for stack in self._stacks(b, some[ceilings[some] > gamma]):
                gamma = _largest(stack, gamma)
        return gamma

    def _bounds(self, b: sparse.csr_array) -> Array:
        """B is not negative off its diagonal, so λ_max(B) ≤ max (Bv)_i / v_i for any v > 0."""
        shift = np.maximum.reduceat(np.abs(b.diagonal()), self._first)
        shift, v = np.repeat(np.where(shift > 0, 2 * shift, 1), self.sizes), np.ones(b.shape[0])
        for _ in range(_ITERATIONS):
            v += b @ v / shift
        return np.asarray(np.maximum.reduceat(b @ v / v, self._first))

    def _stacks(self, b: sparse.csr_array, chosen: Indices) -> Iterator[Array]:
        """P (I + B) P, for blocks of one size at a time."""
        for size in np.unique(self.sizes[chosen]).tolist():
            alike = chosen[self.sizes[chosen] == size]
            for some in np.array_split(alike, -(-len(alike) * size**2 // _CELLS)):
                part = b[spans(self._first[some], self.sizes[some])].tocoo()
                layers, rows = np.divmod(part.row, size)
                stack = np.tile(np.eye(size), (len(some), 1, 1))
                stack[layers, rows, part.col - self._first[some][layers]] += part.data
                stack -= stack.mean(axis=1, keepdims=True)
                stack -= stack.mean(axis=2, keepdims=True)
                yield stack

    def anchored(self) -> tuple[list[Array], float] | None:
        """Solve Aᵀw = 1: w for each owner, and the least 1 − γ_anchored."""
        is_other = np.ones(self._pulls.shape[0])
        is_other[self._anchors] = 0
        others, diagonal = sparse.diags_array(is_other), self._pulls.sum(axis=1) * is_other
        grounded = sparse.diags_array(diagonal + 1 - is_other) - others @ self._pulls @ others
        grounded = sparse.csc_array(grounded.T / 2)
        try:
            weights = splu(grounded, diag_pivot_thresh=0, relax=1, panel_size=1).solve(is_other)
        except RuntimeError:
            return None
        with np.errstate(all="ignore"):
            fall, used = (grounded @ weights)[is_other > 0], weights[is_other > 0]
        if not ((used > 0).all() and (np.abs(fall - 1) < 1e-3).all()):
            return None
        return np.split(weights, self._first[1:]), float((fall / used).min(initial=1))


def _largest(stack: Array, known: float) -> float:
    """Of these blocks' eigenvalues, and a number that is known."""
    size = stack.shape[1]
    if size < 8:
        return max(known, float(np.linalg.eigvalsh(stack).max()))
    ceiling = known * np.eye(size)
    for block in stack:  # a factorisation, which is quicker, shows of most that they are lower
        if lapack.dpotrf(ceiling - block, overwrite_a=True, clean=False)[1]:
            known = max(known, float(np.linalg.eigvalsh(block)[-1]))
            ceiling = known * np.eye(size)
    return known
