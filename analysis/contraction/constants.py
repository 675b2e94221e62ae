"""The contraction constants of a network: the paper's γ, and γ_anchored.

Both split into one small problem per action, over that action's holders.

The contraction constants of many small sets of holders, all at once.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse import linalg as sparse_linalg
from scipy.sparse.linalg import splu

from nashnet import thresholds
from nashnet.network.graph import Array, Graph, Indices, spans
from nashnet.network.holdings import Entries, Holdings
from nashnet.network.phases import Phases

_CELLS = 500_000

_FIRST, _ITERATIONS = 30, 12


@dataclass(frozen=True)
class Constants:
    gamma: float
    gamma_anchored: float
    weights: Array | None
    """w for every entry of every row, end to end, and 0 for own entries. None when some holder
    is out of reach, or so nearly that w cannot be computed; γ_anchored is then 1."""


def contraction_constants(
    graph: Graph,
    holdings: Holdings,
    rates: Array,
    pushes: bool = False,
    phases: Phases | None = None,
) -> Constants:
    chances = (
        edge_chances(graph, rates, pushes)
        if phases is None
        else _mean_chances(graph, rates, pushes, phases)
    )
    gamma, gap = 0.0, 1.0
    by_owner: dict[int, Array] | None = {}
    blocks, groups = _small(graph, holdings, chances)
    if blocks is not None:
        gamma, small = blocks.largest_gamma(), blocks.anchored()
        by_owner = small and dict(zip(blocks.owners.tolist(), small[0], strict=True))
        gap = small[1] if small else gap
    for holders, owners in groups:
        edges, tails, heads = graph.edges_among(holders)
        pulls = _matrix(chances[edges], heads, tails, len(holders))
        gamma = max(gamma, _gamma(pulls))
        if by_owner is not None:
            found = _anchor(pulls, np.searchsorted(holders, owners))
            if found is None:
                by_owner = None
            else:
                by_owner.update(zip(owners.tolist(), found[0].T, strict=True))
                gap = min(gap, found[1])
    if by_owner is None:
        return Constants(gamma, 1.0, None)
    owners = np.concatenate(holdings.held)
    weights = np.empty(len(owners))
    weights[np.argsort(owners, kind="stable")] = np.concatenate(
        [by_owner[owner] for owner in range(len(graph))]
    )
    return Constants(gamma, 1 - gap, np.repeat(weights, holdings.sizes[owners]))


def gamma_of(graph: Graph, holdings: Holdings, chances: Array) -> float:
    """With any chances of the edges. With what they leave over, nothing is mixed."""
    blocks, groups = _small(graph, holdings, chances)
    gamma = blocks.largest_gamma() if blocks else 0.0
    for holders, _ in groups:
        edges, tails, heads = graph.edges_among(holders)
        gamma = max(gamma, _gamma(_matrix(chances[edges], heads, tails, len(holders))))
    return gamma


def edge_chances(graph: Graph, rates: Array, pushes: bool) -> Array:
    """p_ij for each edge: the chance that an event is i pulling from j, or j pushing to i."""
    ends, degree = (graph.senders, graph.outdegree) if pushes else (graph.receivers, graph.indegree)
    chances: Array = (rates / rates.sum() / np.maximum(degree, 1))[ends]
    return chances


def _mean_chances(graph: Graph, rates: Array, pushes: bool, phases: Phases) -> Array:
    """Over time. In a graph that is drawn anew, it is taken that a player has some neighbour."""
    chances = np.zeros(len(graph.senders))
    for phase in phases.phases:
        part = phase.graph or graph
        chances[graph.find(part)] += edge_chances(part, rates, pushes) * phase.duration
    return chances / sum(phase.duration for phase in phases.phases)


def _gamma(pulls: Any) -> float:
    """λ_max(E[QᵀQ]) for one action, given p_ij among its n holders.

    With u = e_i − e_j, W = I − e_i uᵀ/2. So E[WᵀPW] = P − (PL + LᵀP)/2 + (1 − 1/n) S/4, where
    L = Σ p_ij e_i uᵀ and S = Σ p_ij u uᵀ. As L1 = S1 = 0, that is P (I + B) P for a sparse B.
    """
    size = pulls.shape[0]
    if size == 1:
        return 0.0
    into, out = pulls.sum(axis=1), pulls.sum(axis=0)
    both = pulls + pulls.T
    spread = (1 - 1 / size) / 4
    b = _diagonal(spread * (into + out) - into, pulls) + (0.5 - spread) * both
    if size <= thresholds.DENSE_MATRIX_ROWS:
        block = _dense(b) + np.eye(size)
        block -= block.mean(axis=0)
        block -= block.mean(axis=1)[:, None]
        return float(np.linalg.eigvalsh(block)[-1])

    def apply(vector: Array) -> Any:
        centred = vector - vector.mean()
        result = centred + b @ centred
        return result - result.mean()

    operator = sparse_linalg.LinearOperator((size, size), apply, dtype=float)
    start = np.cos(np.arange(size))
    top = sparse_linalg.eigsh(operator, 1, which="LA", v0=start, ncv=64, tol=1e-9)[0][0]
    return float(top)


def _anchor(pulls: Any, anchors: Indices) -> tuple[Array, float] | None:
    """Solve Aᵀw = 1 for each owner among these holders: w by columns, and 1 − γ_anchored."""
    size = pulls.shape[0]
    transposed = (_diagonal(pulls.sum(axis=1), pulls) - pulls).T / 2
    others = np.arange(size)[:, None] != anchors
    if size == 1:
        return np.zeros((1, 1)), 1.0

    def judge(weights: Array) -> tuple[Array, float] | None:
        # Any w > 0 with Aᵀw > 0 proves a contraction, so the gap is taken from what was computed.
        fall = (transposed @ weights)[others]
        if (weights[others] > 0).all() and (np.abs(fall - 1) < 1e-3).all():
            return weights, float((fall / weights[others]).min())
        return None

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            if len(anchors) > 1 and (found := judge(_all_at_once(_dense(transposed), anchors))):
                return found
        except np.linalg.LinAlgError:
            pass
        weights = np.zeros((size, len(anchors)))
        for column, keep in enumerate(others.T):
            grounded, ones = transposed[keep][:, keep], np.ones(size - 1)
            try:
                solve = sparse_linalg.spsolve if sparse.issparse(grounded) else np.linalg.solve
                weights[keep, column] = solve(grounded, ones)
            except np.linalg.LinAlgError:
                return None
            if not (np.abs(grounded @ weights[keep, column] - 1) < 1e-3).all():
                return None
        return judge(weights)


def _all_at_once(transposed: Array, anchors: Indices) -> Array:
    """One factorisation serves every owner: w solves Lᵀw/2 = 1 − n e_l, with w_l = 0."""
    size, columns = len(transposed), np.arange(len(anchors))
    sides = np.ones((size, len(anchors) + 1))
    sides[anchors, columns] -= size
    solved = linalg.solve(transposed + np.abs(transposed).max() / size, sides)
    weights, stationary = solved[:, :-1], solved[:, -1]
    weights -= np.outer(stationary, weights[anchors, columns] / stationary[anchors])
    weights[anchors, columns] = 0
    return np.asarray(weights)


def _matrix(values: Array, rows: Indices, columns: Indices, size: int) -> Any:
    if size > thresholds.SMALL_MATRIX_ROWS:
        return sparse.csr_array((values, (rows, columns)), shape=(size, size))
    matrix = np.zeros((size, size))
    matrix[rows, columns] = values
    return matrix


def _diagonal(values: Array, like: Any) -> Any:
    return sparse.diags_array(values) if sparse.issparse(like) else np.diag(values)


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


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


def _small(
    graph: Graph, holdings: Holdings, chances: Array
) -> tuple[Blocks | None, list[tuple[Indices, Indices]]]:
    """The blocks that are many and small, and the other groups."""
    if (entries := Entries.if_worthwhile(graph, holdings.held)) is None:
        return None, holdings.groups
    stacked, others = [], []
    for holders, owners in holdings.groups:
        if len(holders) <= thresholds.SMALL_MATRIX_ROWS and len(owners) <= 2:
            stacked.append(owners)
        else:
            others.append((holders, owners))
    return Blocks(entries, np.concatenate(stacked), chances) if stacked else None, others
