"""Whether a symmetric matrix, known to within an error in each entry, is positive definite.

games/solving asks this of a game's Jacobian, to prove that the game is monotone or to show that it
is not.
"""

import warnings
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from nashnet import thresholds
from nashnet.games.actions import EPS, Array

_QUICK_ROWS, _PATIENT_ROWS = 5000, 25_000
"""A matrix of up to so many rows is factored whatever its pattern. Even if it fills in, that takes
of the order of the operations below."""
_QUICK_OPERATIONS, _PATIENT_OPERATIONS = 1e11, 1e13
"""The most arithmetic that an elimination may be expected to take: seconds of it, or minutes."""
_THIN_ROW = 3.5
"""With no more entries to a row, on average, the pattern is close to a ring or a tree, which have
about 3 and hardly fill in."""

_CLEAR_DIAGONAL = 100
"""A row is scaled by its diagonal entry only if that is so many times its error. Scaling by an
entry that may be zero would magnify the errors of the whole row."""
_ROUNDING = 4 * EPS
"""The error allowed to the scaling of an entry, and for each √size to a decomposition."""

_LOBPCG_ITERATIONS, _INVERSE_ITERATIONS = 200, 20
"""The iterations of the two methods that guess the least eigenvalue. A guess is checked before it
is claimed, so too few can only weaken the answer."""
_CLAIMED_SHARE = 0.25
"""Inverse iteration overestimates the least eigenvalue, so only this share of it is claimed."""


class Definiteness(NamedTuple):
    """The sign of a symmetric matrix S's least eigenvalue, with the evidence for it."""

    sign: Literal["positive", "semi", "negative", "unknown"]
    """`semi` is a least eigenvalue that is zero to within the errors."""
    least: Array | None = None
    """If the sign is positive, weights such that dᵀSd ≥ Σ least·d² for every d."""
    direction: Array | None = None
    """If the sign is negative, a d with dᵀSd < 0."""


def can_factor(matrix: sparse.csr_array, patient: bool = False) -> bool:
    """Whether elimination is likely to end in seconds, or in minutes if `patient`.

    The work is estimated from the bands of the reverse Cuthill–McKee order.
    """
    size = matrix.shape[0]
    most_rows = _PATIENT_ROWS if patient else _QUICK_ROWS
    if size <= most_rows or matrix.nnz <= _THIN_ROW * size:
        return True
    rank = np.argsort(csgraph.reverse_cuthill_mckee(matrix))
    rows, columns = matrix.nonzero()
    bands = np.zeros(size)
    np.maximum.at(bands, rank[rows], rank[rows] - rank[columns])
    return bool(bands @ bands <= (_PATIENT_OPERATIONS if patient else _QUICK_OPERATIONS))


def definiteness(matrix: Any, error: Any, *, patient: bool = False) -> Definiteness:
    """The sign of a matrix's symmetric part, whatever its errors are within `error`.

    A large matrix is first tried for diagonal dominance. Otherwise it is scaled, and its errors are
    moved to the diagonal, which gives one matrix below it and one above.
    """
    matrix, error = (sparse.csr_array((each + each.T) / 2) for each in (matrix, error))
    size, diagonal = matrix.shape[0], matrix.diagonal()
    if not size:
        return Definiteness("positive", np.zeros(0))
    sums = (abs(matrix) + error).sum(axis=1) * (1 + size * EPS)
    if not np.isfinite(sums).all():
        return Definiteness("unknown")
    if size > thresholds.SMALL_MATRIX_ROWS and (2 * diagonal > sums).all():
        return Definiteness("positive", 2 * diagonal - sums)
    units = np.where(
        diagonal > _CLEAR_DIAGONAL * error.diagonal(), diagonal, np.where(sums > 0, sums, 1)
    )
    scale = sparse.diags_array(units**-0.5)
    matrix = sparse.csr_array(scale @ matrix @ scale)
    # The second part is the usual bound on the rounding of an eigenvalue or a factorisation.
    uncertainty = (scale @ error @ scale).sum(axis=1) + _ROUNDING
    uncertainty += size**0.5 * _ROUNDING * abs(matrix).sum(axis=1).max()
    low, high = matrix - sparse.diags_array(uncertainty), matrix + sparse.diags_array(uncertainty)
    is_dense = size <= thresholds.DENSE_MATRIX_ROWS
    sign, least, direction = _dense(low, high) if is_dense else _sparse(low, high, patient)
    return Definiteness(
        sign,
        None if least is None else least * units,
        None if direction is None else scale @ direction,
    )


def _dense(low: Any, high: Any) -> Definiteness:
    """The sign of what lies between two matrices, from their least eigenvalues."""
    least = linalg.eigvalsh(low.toarray(), subset_by_index=(0, 0))
    if least[0] > 0:
        return Definiteness("positive", least)
    least, vectors = linalg.eigh(high.toarray(), subset_by_index=(0, 0))
    return Definiteness("negative", None, vectors[:, 0]) if least[0] < 0 else Definiteness("semi")


def _sparse(low: Any, high: Any, patient: bool) -> Definiteness:
    """The sign of what lies between two large matrices, from their pivots.

    By Sylvester's law of inertia, the signs of the pivots are those of the eigenvalues.
    """
    start = np.random.Generator(np.random.PCG64(0)).random(low.shape[0]) - 0.5
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guess, vectors = sparse_linalg.lobpcg(
            high, start[:, None], largest=False, maxiter=_LOBPCG_ITERATIONS
        )
    if vectors[:, 0] @ high @ vectors[:, 0] < 0:
        return Definiteness("negative", None, vectors[:, 0])
    if not can_factor(sparse.csr_array(low), patient):
        return Definiteness("unknown")
    least, unit = guess[0] / 2, sparse.eye_array(low.shape[0])
    if least > 0 and _first_negative(low - least * unit)[1] is None:
        return Definiteness("positive", np.array([least]))
    factors, pivot = _first_negative(low)
    if pivot is None:
        for _ in range(_INVERSE_ITERATIONS):
            start = factors.solve(start / np.linalg.norm(start))
        least = _CLAIMED_SHARE / np.linalg.norm(start)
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
