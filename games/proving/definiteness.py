"""Whether a symmetric matrix, known to within an error in each entry, is positive definite."""

import warnings
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from nashnet import thresholds
from nashnet.games.actions import EPS, Array


class Definiteness(NamedTuple):
    sign: Literal["positive", "semi", "negative", "unknown"]
    """`semi` is a least eigenvalue that is zero to within the errors."""
    least: Array | None = None
    """If positive: dᵀSd ≥ Σ least·d²."""
    direction: Array | None = None
    """If negative: one along which it is."""


def can_factor(matrix: sparse.csr_array, patient: bool = False) -> bool:
    """Whether elimination is likely to stay sparse enough to end in seconds, or in minutes."""
    size = matrix.shape[0]
    if size <= (25_000 if patient else 5000) or matrix.nnz <= 3.5 * size:
        return True
    rank = np.argsort(csgraph.reverse_cuthill_mckee(matrix))
    rows, columns = matrix.nonzero()
    bands = np.zeros(size)
    np.maximum.at(bands, rank[rows], rank[rows] - rank[columns])
    return bool(bands @ bands <= (1e13 if patient else 1e11))


def definiteness(matrix: Any, error: Any, *, patient: bool = False) -> Definiteness:
    """Of the symmetric part."""
    matrix, error = (sparse.csr_array((each + each.T) / 2) for each in (matrix, error))
    size, diagonal = matrix.shape[0], matrix.diagonal()
    if not size:
        return Definiteness("positive", np.zeros(0))
    sums = (abs(matrix) + error).sum(axis=1) * (1 + size * EPS)
    if not np.isfinite(sums).all():
        return Definiteness("unknown")
    if size > thresholds.SMALL_MATRIX_ROWS and (2 * diagonal > sums).all():
        return Definiteness("positive", 2 * diagonal - sums)
    units = np.where(diagonal > 100 * error.diagonal(), diagonal, np.where(sums > 0, sums, 1))
    scale = sparse.diags_array(units**-0.5)
    matrix = sparse.csr_array(scale @ matrix @ scale)
    # The second part is the usual bound on the rounding of an eigenvalue or a factorisation.
    uncertainty = (scale @ error @ scale).sum(axis=1) + 4 * EPS
    uncertainty += 4 * size**0.5 * EPS * abs(matrix).sum(axis=1).max()
    low, high = matrix - sparse.diags_array(uncertainty), matrix + sparse.diags_array(uncertainty)
    sign, least, direction = (_dense if size <= thresholds.DENSE_MATRIX_ROWS else _sparse)(
        low, high, patient
    )
    return Definiteness(
        sign,
        None if least is None else least * units,
        None if direction is None else scale @ direction,
    )


def _dense(low: Any, high: Any, patient: bool) -> Definiteness:
    least = linalg.eigvalsh(low.toarray(), subset_by_index=(0, 0))
    if least[0] > 0:
        return Definiteness("positive", least)
    least, vectors = linalg.eigh(high.toarray(), subset_by_index=(0, 0))
    return Definiteness("negative", None, vectors[:, 0]) if least[0] < 0 else Definiteness("semi")


def _sparse(low: Any, high: Any, patient: bool) -> Definiteness:
    """By Sylvester's law, the signs of the pivots are those of the eigenvalues."""
    start = np.random.Generator(np.random.PCG64(0)).random(low.shape[0]) - 0.5
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guess, vectors = sparse_linalg.lobpcg(high, start[:, None], largest=False, maxiter=200)
    if vectors[:, 0] @ high @ vectors[:, 0] < 0:
        return Definiteness("negative", None, vectors[:, 0])
    if not can_factor(sparse.csr_array(low), patient):
        return Definiteness("unknown")
    least, unit = guess[0] / 2, sparse.eye_array(low.shape[0])
    if least > 0 and _first_negative(low - least * unit)[1] is None:
        return Definiteness("positive", np.array([least]))
    factors, pivot = _first_negative(low)
    if pivot is None:
        for _ in range(20):
            start = factors.solve(start / np.linalg.norm(start))
        least = 0.25 / np.linalg.norm(start)
        proved = _first_negative(low - least * unit)[1] is None
        return Definiteness("positive", np.array([least if proved else 0.0]))
    factors, pivot = _first_negative(high)
    if pivot is None:
        return Definiteness("semi")
    if factors is None:
        return Definiteness("unknown")
    side = (np.arange(len(start)) == pivot).astype(float)
    found = sparse_linalg.spsolve_triangular(factors.U.tocsr(), side, lower=False)
    return Definiteness("negative", None, found[factors.perm_c])


def _first_negative(matrix: Any) -> tuple[Any, int | None]:
    """The factors, unless a pivot is zero; and the first pivot that is not positive."""
    try:
        factors = sparse_linalg.splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return None, 0
    if (factors.perm_r != factors.perm_c).any():
        return None, 0
    wrong = np.flatnonzero(~(factors.U.diagonal() > 0))
    return factors, int(wrong[0]) if len(wrong) else None
