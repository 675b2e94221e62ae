"""The contraction constants of many small sets of holders, a stack of equal sizes at a time."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from nashnet.network.entries import Entries
from nashnet.network.graph import Array, Indices, spans

_CELLS = 500_000


def stacks(entries: Entries, owners: Indices, chances: Array) -> Iterator[tuple[Indices, Array]]:
    """Some of the owners, and for each the matrix of p_ij among its holders."""
    sizes, first_link = np.diff(entries.first), np.searchsorted(entries.heads, entries.first)
    for size in np.unique(sizes[owners]).tolist():
        alike = owners[sizes[owners] == size]
        for some in np.array_split(alike, -(-len(alike) * size**2 // _CELLS)):
            counts = first_link[some + 1] - first_link[some]
            links, layers = spans(first_link[some], counts), np.repeat(np.arange(len(some)), counts)
            first, pulls = entries.first[some][layers], np.zeros((len(some), size, size))
            places = layers, entries.heads[links] - first, entries.tails[links] - first
            pulls[places] = chances[entries.edges[links]]
            yield some, pulls


def largest_gamma(pulls: Array, known: float) -> float:
    """Of these blocks' γ, as `constants` derives it, and one that is known."""
    size = pulls.shape[1]
    if size == 1:
        return known
    into, out, spread = pulls.sum(axis=2), pulls.sum(axis=1), (1 - 1 / size) / 4
    blocks, diagonal = (0.5 - spread) * (pulls + pulls.transpose(0, 2, 1)), np.arange(size)
    blocks[:, diagonal, diagonal] = 1 + spread * (into + out) - into
    blocks -= blocks.mean(axis=1, keepdims=True)
    blocks -= blocks.mean(axis=2, keepdims=True)
    if size < 8:
        return max(known, float(np.linalg.eigvalsh(blocks).max()))
    ceiling = known * np.eye(size)
    for block in blocks:  # a factorisation, which is quicker, shows of most that they are lower
        if lapack.dpotrf(ceiling - block, overwrite_a=True, clean=False)[1]:
            known = max(known, float(np.linalg.eigvalsh(block)[-1]))
            ceiling = known * np.eye(size)
    return known


def anchored(pulls: Array, anchors: Indices) -> tuple[Array, float] | None:
    """Solve Aᵀw = 1 for each block: w by rows, and the least 1 − γ_anchored."""
    layers, diagonal = np.arange(len(pulls)), np.arange(pulls.shape[1])
    grounded = pulls.transpose(0, 2, 1) / -2
    grounded[:, diagonal, diagonal] = pulls.sum(axis=2) / 2
    grounded[layers, anchors, :] = grounded[layers, :, anchors] = 0
    grounded[layers, anchors, anchors] = 1
    others = diagonal != anchors[:, None]
    try:
        weights = np.linalg.solve(grounded, others[..., None] * 1.0)
    except np.linalg.LinAlgError:
        return None
    with np.errstate(all="ignore"):
        fall, weights = (grounded @ weights)[..., 0][others], weights[..., 0]
    if not ((weights[others] > 0).all() and (np.abs(fall - 1) < 1e-3).all()):
        return None
    return weights, float((fall / weights[others]).min(initial=1))
