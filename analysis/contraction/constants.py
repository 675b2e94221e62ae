"""The contraction constants of a network: the paper's γ, and γ_anchored.

In one event, player i mixes in the row of player j with the chance p_ij, which takes the stacked
estimates x̃ to W x̃. P takes from each estimate the mean over the *holders* of that action: the
players who keep an estimate of it, its *owner* among them.

- γ = λ_max(E[WᵀPW]) bounds the expected factor by which mixing changes the disagreement ‖P x̃‖².
  The paper says that it is below 1, but on many graphs it is not. `weighted.py` mends that.
- γ_anchored does the same for V = Σ w e², where e is an estimate's error against the true action.
  The weights solve Aᵀw = 1, where A is half the Laplacian of p_ij without the owner's row and
  column. It is below 1 whenever each owner reaches all its holders through holders.

Both split into one small problem for each action, over its holders. Those are solved a set of
holders at a time, or by `Blocks` all at once where they are many and small. The audit holds a run
to the constants, and `nashnet check` reports them. docs/method.md has the arguments.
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

CELLS = 500_000
"""About the most entries in one stack of dense blocks, which keeps it to a few megabytes."""

_FIRST = 30
"""The blocks with the highest bounds are solved first, this many, and their γ rules others out."""

_ITERATIONS = 12
"""The steps of power iteration that tighten those bounds. Any number gives a valid bound."""

_SCREENED_SIZE = 8
"""A block of this many rows or more is first tried by Cholesky's method, which may rule it out."""

_STACKED_OWNERS = 2
"""Holders that serve more owners than this stay out of `Blocks`, which repeats them for each."""

_FILLING_DEGREE = 4
"""With more entries than this to a row, a sparse factorisation of a random graph fills in."""

_CROWDED_DEGREE = 16
"""With more than this it fills in so far that even a large block is quicker as a dense one."""

_RESIDUAL = 1e-3
"""The most by which an entry of Aᵀw may miss 1. Beyond it, A is taken to be singular."""

_LANCZOS_VECTORS = 64
"""The size of the Lanczos basis for a large block. The top eigenvalues lie close, and a small basis
is slow to part them."""

_LANCZOS_TOLERANCE = 1e-9
"""The relative accuracy that is asked of that eigenvalue."""


@dataclass(frozen=True)
class Constants:
    """Both constants of a network, and the weights of the error that γ_anchored speaks of."""

    gamma: float
    gamma_anchored: float
    weights: Array | None
    """w for every entry of every row, end to end, and 0 for own entries. None when some holder
    is out of reach, or so nearly that w cannot be computed; γ_anchored is then 1."""


def constants_of(graph: Graph, holdings: Holdings, chances: Array) -> Constants:
    """The constants for these chances of the edges, which `mean_chances` gives."""
    gamma, gap = 0.0, 1.0
    by_owner: dict[int, Array] | None = {}
    blocks, groups = _split_groups(graph, holdings, chances)
    if blocks is not None:
        gamma, small = blocks.largest_gamma(), blocks.anchored()
        if small is None:
            by_owner = None
        else:
            by_owner, gap = dict(zip(blocks.owners.tolist(), small[0], strict=True)), small[1]
    for holders, owners in groups:
        edges, tails, heads = graph.edges_among(holders)
        pulls = _matrix(chances[edges], heads, tails, len(holders))
        gamma = _gamma(pulls, gamma)
        if by_owner is not None:
            found = _anchor(pulls, np.searchsorted(holders, owners))
            if found is None:
                by_owner = None
            else:
                by_owner.update(zip(owners.tolist(), found[0].T, strict=True))
                gap = min(gap, found[1])
    if by_owner is None:
        return Constants(gamma, 1.0, None)
    return Constants(gamma, 1 - gap, by_entry(holdings, by_owner))


def by_entry(holdings: Holdings, by_owner: dict[int, Array]) -> Array:
    """Lay out a number for each holder of each action as the rows are laid out, end to end."""
    owners = np.concatenate(holdings.held)
    found = np.empty(len(owners))
    found[np.argsort(owners, kind="stable")] = np.concatenate(
        [by_owner[owner] for owner in range(len(holdings.held))]
    )
    return np.repeat(found, holdings.sizes[owners])


def gamma_of(graph: Graph, holdings: Holdings, chances: Array) -> float:
    """γ for any chances of the edges. If they sum to less than 1, the other events mix nothing."""
    blocks, groups = _split_groups(graph, holdings, chances)
    gamma = blocks.largest_gamma() if blocks else 0.0
    for holders, _ in groups:
        edges, tails, heads = graph.edges_among(holders)
        gamma = _gamma(_matrix(chances[edges], heads, tails, len(holders)), gamma)
    return gamma


def edge_chances(graph: Graph, rates: Array, pushes: bool) -> Array:
    """p_ij for each edge: the chance that an event is i pulling from j, or j pushing to i."""
    ends, degree = (graph.senders, graph.outdegree) if pushes else (graph.receivers, graph.indegree)
    chances: Array = (rates / rates.sum() / np.maximum(degree, 1))[ends]
    return chances


def mean_chances(graph: Graph, rates: Array, pushes: bool, phases: Phases | None) -> Array:
    """Each edge's chance, averaged by their durations over the phases, if there are any.

    In a graph that is drawn anew, it is taken that a player has some neighbour.
    """
    if phases is None:
        return edge_chances(graph, rates, pushes)
    chances = np.zeros(len(graph.senders))
    for phase in phases.phases:
        part = phase.graph or graph
        chances[graph.find(part)] += edge_chances(part, rates, pushes) * phase.duration
    return chances / sum(phase.duration for phase in phases.phases)


def _gamma(pulls: Any, known: float) -> float:
    """λ_max(E[QᵀQ]) for one action, given p_ij among its n holders; or `known` if that is larger.

    With u = e_i − e_j, W = I − e_i uᵀ/2. So E[WᵀPW] = P − (PL + LᵀP)/2 + (1 − 1/n) S/4, where
    L = Σ p_ij e_i uᵀ and S = Σ p_ij u uᵀ. As L1 = S1 = 0, that is P (I + B) P for a sparse B.
    """
    size = pulls.shape[0]
    if size == 1:
        return known
    into, out = pulls.sum(axis=1), pulls.sum(axis=0)
    both = pulls + pulls.T
    spread = (1 - 1 / size) / 4
    b = _diagonal(spread * (into + out) - into, pulls) + (0.5 - spread) * both
    if size <= thresholds.DENSE_MATRIX_ROWS:
        block = _dense(b) + np.eye(size)
        block -= block.mean(axis=0)
        block -= block.mean(axis=1)[:, None]
        return _largest(block[None], known)
    return max(known, largest_eigenvalue(b, np.full(size, size**-0.5)))


def largest_eigenvalue(b: Any, agreement: Array) -> float:
    """λ_max of I + B for a large sparse B, off the unit vector along which all holders agree."""
    size = len(agreement)

    def apply(vector: Array) -> Any:
        centred = vector - agreement * (agreement @ vector)
        result = centred + b @ centred
        return result - agreement * (agreement @ result)

    operator = sparse_linalg.LinearOperator((size, size), apply, dtype=float)
    start = np.cos(np.arange(size))
    values, _ = sparse_linalg.eigsh(
        operator, 1, which="LA", v0=start, ncv=_LANCZOS_VECTORS, tol=_LANCZOS_TOLERANCE
    )
    return float(values[0])


def _anchor(pulls: Any, anchors: Indices) -> tuple[Array, float] | None:
    """Solve Aᵀw = 1 for each owner among these holders, at the positions `anchors`.

    Returns w with a column for each owner, and 1 − γ_anchored; or None if there is no positive w.
    """
    size = pulls.shape[0]
    transposed = (_diagonal(pulls.sum(axis=1), pulls) - pulls).T / 2
    others = np.arange(size)[:, None] != anchors
    if size == 1:
        return np.zeros((1, 1)), 1.0

    def judge(weights: Array) -> tuple[Array, float] | None:
        # Any w > 0 with Aᵀw > 0 proves a contraction, so the gap is taken from what was computed.
        fall = (transposed @ weights)[others]
        if (weights[others] > 0).all() and (np.abs(fall - 1) < _RESIDUAL).all():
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
            if not (np.abs(grounded @ weights[keep, column] - 1) < _RESIDUAL).all():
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
    """A square matrix with these entries: dense if that is quicker, and otherwise sparse."""
    degree = len(values) / size
    most = thresholds.DENSE_MATRIX_ROWS if degree > _CROWDED_DEGREE else thresholds.DENSE_SOLVE_ROWS
    would_fill = size <= most and degree > _FILLING_DEGREE
    if size > thresholds.SMALL_MATRIX_ROWS and not would_fill:
        return sparse.csr_array((values, (rows, columns)), shape=(size, size))
    matrix = np.zeros((size, size))
    matrix[rows, columns] = values
    return matrix


def _diagonal(values: Array, like: Any) -> Any:
    return sparse.diags_array(values) if sparse.issparse(like) else np.diag(values)


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


class Blocks:
    """The problems of many owners with few holders each, as one block-diagonal sparse matrix.

    An owner's block is the matrix of p_ij among its holders. On a large sparse network this saves a
    loop in Python over thousands of tiny matrices.
    """

    def __init__(self, entries: Entries, owners: Indices, chances: Array) -> None:
        owners = np.sort(owners)
        self.owners = owners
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
        """The largest γ of the blocks. Each is λ_max(P (I + B) P), as `_gamma` derives it."""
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
        """An upper bound on each block's λ_max(B), by Collatz and Wielandt's formula.

        B is not negative off its diagonal, so λ_max(B) ≤ max (Bv)_i / v_i for any v > 0.
        """
        shift = np.maximum.reduceat(np.abs(b.diagonal()), self._first)
        shift, v = np.repeat(np.where(shift > 0, 2 * shift, 1), self.sizes), np.ones(b.shape[0])
        for _ in range(_ITERATIONS):
            v += b @ v / shift
        return np.asarray(np.maximum.reduceat(b @ v / v, self._first))

    def _stacks(self, b: sparse.csr_array, chosen: Indices) -> Iterator[Array]:
        """P (I + B) P, for blocks of one size at a time."""
        for size in np.unique(self.sizes[chosen]).tolist():
            alike = chosen[self.sizes[chosen] == size]
            for some in np.array_split(alike, -(-len(alike) * size**2 // CELLS)):
                part = b[spans(self._first[some], self.sizes[some])].tocoo()
                layers, rows = np.divmod(part.row, size)
                stack = np.tile(np.eye(size), (len(some), 1, 1))
                stack[layers, rows, part.col - self._first[some][layers]] += part.data
                stack -= stack.mean(axis=1, keepdims=True)
                stack -= stack.mean(axis=2, keepdims=True)
                yield stack

    def anchored(self) -> tuple[list[Array], float] | None:
        """Solve Aᵀw = 1: w for each owner and the least 1 − γ_anchored, or None if that fails."""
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
        if not ((used > 0).all() and (np.abs(fall - 1) < _RESIDUAL).all()):
            return None
        return np.split(weights, self._first[1:]), float((fall / used).min(initial=1))


def _largest(stack: Array, known: float) -> float:
    """The largest eigenvalue of these blocks, or `known` if that is larger."""
    size = stack.shape[1]
    if size < _SCREENED_SIZE:
        return max(known, float(np.linalg.eigvalsh(stack).max()))
    ceiling = known * np.eye(size)
    for block in stack:  # a factorisation, which is quicker, shows of most that they are lower
        if lapack.dpotrf(ceiling - block, overwrite_a=True, clean=False)[1]:
            known = max(known, float(np.linalg.eigvalsh(block)[-1]))
            ceiling = known * np.eye(size)
    return known


def _split_groups(
    graph: Graph, holdings: Holdings, chances: Array
) -> tuple[Blocks | None, list[tuple[Indices, Indices]]]:
    """Split the groups of (holders, owners) into those that `Blocks` takes, and the others."""
    if (entries := Entries.if_worthwhile(graph, holdings.held)) is None:
        return None, holdings.groups
    stacked, others = [], []
    for holders, owners in holdings.groups:
        if len(holders) <= thresholds.SMALL_MATRIX_ROWS and len(owners) <= _STACKED_OWNERS:
            stacked.append(owners)
        else:
            others.append((holders, owners))
    return Blocks(entries, np.concatenate(stacked), chances) if stacked else None, others
