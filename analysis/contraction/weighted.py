"""The contraction lemma, mended for every graph: its weights, and its constant γ_weighted.

The paper measures the disagreement about the plain mean of an action's estimates. But mixing keeps
that mean only on a balanced graph, and elsewhere its γ is often above 1. So we measure

    V(x) = min over c of Σ_i w_i (x_i − c)²

over the *holders* i of an action, which are the players who keep an estimate x_i of it. With p_ij
the chance that an event is i mixing in j's estimate, and (L x)_i = Σ_j p_ij (x_i − x_j):

- The *core* is the holders who reach all the others. Their weights are π, with πᵀL = 0, since that
  is the mean which mixing keeps in expectation. If the holders are strongly connected, all of them
  are in the core.
- The others only listen, and π is 0 on them. They get ε u, where Lᵀu = 1 on them, and ε is small.

γ_weighted is the largest factor by which an event can change V in expectation. It is an eigenvalue,
which is computed for whatever weights were found, so rounding in them cannot make it false. The
lemma is ours and not the paper's, and docs/method.md has its proof.

Actions with equally many holders are worked on together, as a stack of matrices.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from nashnet import thresholds
from nashnet.analysis.contraction.constants import CELLS, by_entry, largest_eigenvalue
from nashnet.analysis.contraction.statistics import NEARLY_ONE
from nashnet.network.graph import Array, Graph, Indices
from nashnet.network.holdings import Holdings

_EPSILONS: Array = np.power(0.25, np.arange(14.0))
"""The shares of weight that are tried for the holders outside the core. A large one is preferred,
since V then takes more notice of them. The last leaves half of a float's digits for their part."""

_LEAK_ROUNDING = 1e-11
"""The share by which the sum of a solved system's equations may fail, before the system is solved
again without subtractions. The weights are then right to about that share."""

_SMALL_BLOCK = 8
"""Below this many holders, all the eigenvalues of a stack are quicker to get than a Cholesky
factorisation of each of its matrices in turn."""


@dataclass(frozen=True)
class Weighting:
    """The weights of the mended lemma on one network, and what they promise."""

    gamma: float
    """γ_weighted. It is below 1 if each action reaches all its holders through holders."""
    by_owner: dict[int, Array]
    """For each action, the weights of its holders in their order, with a mean of 1."""
    by_entry: Array
    """The same for every entry of every row, end to end."""
    ceiling: float
    """The most by which one event can multiply V."""


class _Stack(NamedTuple):
    """Some sets of holders that are equally large."""

    owners: list[Indices]
    """For each set, the players whose actions have just these holders."""
    roots: Indices
    """For each set, where one of those owners stands among the holders."""
    pulls: Any
    """p_ij for each set: an array of matrices, or one sparse matrix if the set is very large."""


def weighting_of(graph: Graph, holdings: Holdings, chances: Array) -> Weighting:
    """Find the weights for these chances of the edges.

    The constant is the worst action's, at its best ε. Every other action takes the largest ε at
    which it is no worse than the worst so far, which spares most of them any eigenvalue.
    """
    gamma, steepest, by_owner = 0.0, 1.0, dict[int, Array]()
    with np.errstate(all="ignore"):
        for stack in _stacks(graph, holdings, chances):
            choose = _choose_sparse if sparse.issparse(stack.pulls) else _choose
            weights, gamma = choose(stack.pulls, stack.roots, gamma)
            *layers, heads, tails = stack.pulls.nonzero()
            layer = layers[0] if layers else 0  # a sparse matrix is a stack of one
            ratios = weights[layer, heads] / weights[layer, tails]
            steepest = max(steepest, float(ratios.max(initial=1)))
            for owners, found in zip(stack.owners, weights, strict=True):
                by_owner.update(dict.fromkeys(owners.tolist(), found))
    # On the two estimates of an event, scaled by √w, W is [[1/2, √(w_i/w_j)/2], [0, 1]].
    trace = (5 + steepest) / 4
    ceiling = trace * (1 + math.sqrt(1 - trace**-2)) / 2
    return Weighting(gamma, by_owner, by_entry(holdings, by_owner), ceiling)


def weighted_gamma(graph: Graph, holdings: Holdings, chances: Array, given: Weighting) -> float:
    """The constant of given weights under other chances, as when some edges are cut."""
    gamma = 0.0
    for stack in _stacks(graph, holdings, chances):
        weights = np.array([given.by_owner[owners.item(0)] for owners in stack.owners])
        if sparse.issparse(stack.pulls):
            gamma = max(gamma, _sparse_gamma(stack.pulls, weights[0]))
        else:
            gamma = max(gamma, float(_gammas(stack.pulls, weights).max()))
    return gamma


def _stacks(graph: Graph, holdings: Holdings, chances: Array) -> Iterator[_Stack]:
    """Every distinct set of holders. The largest come first, as they tend to contract slowest."""
    by_size = defaultdict(list)
    for holders, owners in holdings.groups:
        by_size[len(holders)].append((holders, owners))
    for size in sorted(by_size, reverse=True):
        is_large = size > max(thresholds.DENSE_MATRIX_ROWS, 1)  # Lanczos' method needs two
        most = 1 if is_large else max(1, CELLS // size**2)
        for first in range(0, len(by_size[size]), most):
            groups = by_size[size][first : first + most]
            pulls: Any = None if is_large else np.zeros((len(groups), size, size))
            for layer, (holders, _) in enumerate(groups):
                edges, tails, heads = graph.edges_among(holders)
                if is_large:
                    pulls = sparse.csr_array((chances[edges], (heads, tails)), shape=(size, size))
                    pulls.eliminate_zeros()
                else:
                    pulls[layer, heads, tails] = chances[edges]
            roots = np.array([holders.searchsorted(owners[0]) for holders, owners in groups])
            yield _Stack([owners for _, owners in groups], roots, pulls)


# The weights.


def _inverse(pulls: Array, leaks: Array) -> Array:
    """The inverse of diag(pulls·1 + leaks) − pulls, for each layer of a stack.

    This is the elimination of Grassmann, Taksar and Heyman, by halves. Each pivot is found as a sum
    of chances, and nothing is ever subtracted. So every entry is right to nearly its last digit,
    however many decades they span.
    """
    if pulls.shape[1] == 1:
        return 1 / leaks
    half = pulls.shape[1] // 2
    across, back = pulls[:, :half, half:], pulls[:, half:, :half]
    first = _inverse(pulls[:, :half, :half], leaks[:, :half] + across.sum(axis=2, keepdims=True))
    through, onward = back @ first, first @ across
    second = _inverse(
        pulls[:, half:, half:] + through @ across, leaks[:, half:] + through @ leaks[:, :half]
    )
    whole = np.empty(pulls.shape)
    whole[:, half:, half:], whole[:, half:, :half] = second, second @ through
    whole[:, :half, half:] = onward @ second
    whole[:, :half, :half] = first + onward @ whole[:, half:, :half]
    return whole


def _parts(pulls: Array, roots: Indices) -> tuple[Array, Array]:
    """π and u for each layer. Both solve a system in Lᵀ without the root's row and column."""
    layers, among = np.arange(len(pulls)), pulls.copy()
    leaks, from_root = pulls[layers, :, roots], pulls[layers, roots]
    among[layers, roots] = among[layers, :, roots] = 0
    leaks[layers, roots] = 1
    core, outside = _solve(among, leaks, np.stack([from_root, np.ones(leaks.shape)], axis=1))
    core[layers, roots] = 1
    return _scaled(core, np.where(core == 0, outside, 0))


def _solve(pulls: Array, leaks: Array, sides: Array) -> Array:
    """The rows x with x (diag(pulls·1 + leaks) − pulls) = side, for each of a layer's `sides`.

    LAPACK is far quicker than `_inverse`, but subtracts. Its answer is kept only where no digits
    were lost to that, which shows in the sum of the equations: x · leaks must be the side's sum.
    """
    matrix, every = -pulls.swapaxes(1, 2), np.arange(pulls.shape[1])
    matrix[:, every, every] = pulls.sum(axis=2) + leaks
    try:
        solved = np.linalg.solve(matrix, sides.swapaxes(1, 2)).swapaxes(1, 2)
    except np.linalg.LinAlgError:
        solved = np.full(sides.shape, np.nan)
    leaked = (solved * leaks[:, None]).sum(axis=2)
    is_sound = np.isclose(leaked, sides.sum(axis=2), rtol=_LEAK_ROUNDING, atol=0)
    is_lost = ~(is_sound & (solved >= 0).all(axis=2)).all(axis=1)
    if is_lost.any():
        solved[is_lost] = sides[is_lost] @ _inverse(pulls[is_lost], leaks[is_lost, :, None])
    return np.asarray(solved.swapaxes(0, 1), float)


def _scaled(core: Array, outside: Array) -> tuple[Array, Array]:
    """π and u with a sum of 1 each, where there are any.

    If they are not finite, the owner does not reach every holder, or the weights span more than a
    float can. All the holders then count alike, as in the paper.
    """
    core, outside = (part / part.sum(axis=1, keepdims=True) for part in (core, outside))
    outside = np.nan_to_num(outside, posinf=0)
    has_failed = ~(core + _EPSILONS[-1] * outside > 0).all(axis=1)
    core[has_failed], outside[has_failed] = 1 / core.shape[1], 0
    return core, outside


def _mixed(core: Array, outside: Array, epsilon: Any) -> Array:
    """w = π + ε u, scaled to a mean of 1."""
    weights = core + epsilon * outside
    return np.asarray(weights / weights.mean(axis=-1, keepdims=True))


def _candidates(core: Array, outside: Array) -> Iterator[Array]:
    """The ε to try for one set of holders, in up to two rounds.

    The second is for listeners who hang on a holder of tiny π, whom they must not outweigh.
    """
    if not outside.any():
        yield _EPSILONS[:1]
        return
    yield _EPSILONS
    yield _EPSILONS * core[core > 0].min()


def _choose(pulls: Array, roots: Indices, known: float) -> tuple[Array, float]:
    """Each layer's weights, and the largest constant so far, which was `known` before."""
    core, outside = _parts(pulls, roots)
    has_choice, weights = np.asarray(outside.any(axis=1)), np.empty(core.shape)
    pending = np.arange(len(pulls))
    while len(pending):
        trying, failed = pending, np.ones(len(pulls), bool)
        for epsilon in _EPSILONS if known else ():
            weights[trying] = _mixed(core[trying], outside[trying], epsilon)
            failed[trying] = ~_are_within(_expected(pulls[trying], weights[trying]), known)
            trying = trying[failed[trying] & has_choice[trying]]
            if not len(trying):
                break
        pending = pending[failed[pending]]
        if len(pending):
            layer, pending = pending[0], pending[1:]
            weights[layer], gamma = _best(pulls[layer], core[layer], outside[layer])
            known = max(known, gamma)
    return weights, known


def _best(pulls: Array, core: Array, outside: Array) -> tuple[Array, float]:
    """The weights with the least constant, for one set of holders."""
    best, least = np.ones(len(core)), math.inf
    for epsilons in _candidates(core, outside):
        for epsilon in epsilons:
            weights = _mixed(core, outside, epsilon)
            gamma = _gammas(pulls[None], weights[None]).item()
            if gamma < least:
                best, least = weights, gamma
        if least < NEARLY_ONE:
            break
    return best, least


def _choose_sparse(pulls: Any, roots: Indices, known: float) -> tuple[Array, float]:
    """The same for one very large set, by sparse LU and the first ε that gives a contraction."""
    size, root = pulls.shape[0], roots.item()
    others = np.arange(size) != root
    is_outside = np.ones(size, bool)
    is_outside[csgraph.breadth_first_order(pulls, root, return_predecessors=False)] = False
    transposed = sparse.csc_array((sparse.diags_array(pulls.sum(axis=1)) - pulls).T)
    sides = np.column_stack([pulls[[root]].toarray()[0], is_outside])
    solved = np.ones((size, 2))
    try:
        factors = splu(transposed[others][:, others], diag_pivot_thresh=0)
        solved[others] = factors.solve(sides[others])
    except RuntimeError:  # the owner does not reach every holder
        solved[:] = np.nan
    core, outside = _scaled(solved[None, :, 0] * ~is_outside, solved[None, :, 1] * is_outside)
    for epsilon in np.concatenate(list(_candidates(core[0], outside[0]))):
        weights = _mixed(core, outside, epsilon)
        gamma = _sparse_gamma(pulls, weights[0])
        if gamma < NEARLY_ONE:
            break
    return weights, max(known, gamma)


# The constant of given weights.


def _terms(pulls: Any, weights: Array) -> tuple[Any, Array]:
    """The two parts of B, where an event takes V to zᵀ(I + B)z in expectation, with z = √w (x − c).

    An event moves x_i by δ = (x_j − x_i)/2, which adds 2δ w_i (x_i − c) + δ² w_i (1 − w_i/Σw) to V.
    Summing that over p_ij gives B = H + Hᵀ + diag(d), and this returns H and d. The weights enter
    only as ratios along edges, so B is well scaled however many decades they span.
    """
    roots = np.sqrt(weights)
    spread = (1 - weights / weights.sum(axis=-1, keepdims=True)) / 4
    scaled = pulls * roots[..., :, None] * (1 / roots)[..., None, :]
    inflow = (scaled * (spread * roots)[..., :, None]).sum(axis=-2) / roots
    return scaled * (0.5 - spread)[..., :, None], inflow - (1 - spread) * pulls.sum(axis=-1)


def _expected(pulls: Array, weights: Array) -> Array:
    """I + B for each layer, projected off the direction √w, in which all the holders agree."""
    half, diagonal = _terms(pulls, weights)
    matrix = half + half.swapaxes(1, 2)
    every = np.arange(pulls.shape[1])
    matrix[:, every, every] += 1 + diagonal
    unit = np.sqrt(weights / weights.sum(axis=1, keepdims=True))[:, :, None]
    image = matrix @ unit
    image -= unit * (unit * image).sum(axis=1, keepdims=True) / 2
    along = unit * image.swapaxes(1, 2)
    matrix -= along
    matrix -= along.swapaxes(1, 2)
    return np.asarray(matrix)


def _gammas(pulls: Array, weights: Array) -> Array:
    """The constant of each layer."""
    return np.asarray(np.linalg.eigvalsh(_expected(pulls, weights))[:, -1])


def _are_within(matrices: Array, bound: float) -> Any:
    """For each symmetric matrix, whether all its eigenvalues are below the bound."""
    size = matrices.shape[1]
    if size < _SMALL_BLOCK:
        return np.linalg.eigvalsh(matrices)[:, -1] < bound
    room = bound * np.eye(size) - matrices
    return np.array([not lapack.dpotrf(each.T, overwrite_a=True, clean=False)[1] for each in room])


def _sparse_gamma(pulls: Any, weights: Array) -> float:
    """The constant of one very large set of holders, by Lanczos' method."""
    half, diagonal = _terms(pulls, weights)
    b = sparse.csr_array(half + half.T + sparse.diags_array(diagonal))
    return largest_eigenvalue(b, np.sqrt(weights / weights.sum()))
