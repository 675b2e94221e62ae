"""The prices of a player's own constraints, which no player keeps, worked out from its action."""

import numpy as np

from nashnet.games.actions import EPS, Array, Mask
from nashnet.games.problem import OwnProblem

_TOUCHING = 64 * EPS
"""A row that is within this share of the free step is met, but for rounding."""
_ZERO = 1e-13
"""Terms below this share of a slot's usual scale are zero but for rounding, and tell no scale."""
_FLAT_STEP = 100
"""A slot in which the cost is flat is given a curvature at which it steps so many of its scales."""


def slot_bends(problem: OwnProblem, charge: Array | float, normals: Array) -> Array:
    """A positive curvature for each slot of an action, unless nothing pulls on any.

    `charge` is a slope that prices add to the cost's. `normals` are the player's constraints',
    which tell a slot's scale where its bounds do not: the size at which its term is all of a row.
    """
    action, weights = problem.start, np.abs(normals)
    scale, gradient = problem.scale(action), problem.gradient(action)
    curvatures = problem.hessian(action, gradient, scale.max()).diagonal()
    terms = (weights @ np.abs(action))[:, None] * (weights > 0)
    by_rows = (terms / np.where(weights > 0, weights, 1)).max(axis=0)
    scale = np.where(by_rows > _ZERO * scale, np.minimum(scale, by_rows), scale)
    least = np.abs((gradient + charge) * scale).max() / scale**2 / _FLAT_STEP
    return np.asarray(np.fmax(curvatures, least))


def multipliers(force: Array, bends: Array, normals: Array, slacks: Array, equal: Mask) -> Array:
    """Those of the step d that minimises force · d + Σ bends · d² / 2, with normals · d ≤ slacks.

    Rows that are `equal` hold with normals · d = 0. The step reaches only the constraints that
    hold the action back, so a slack one gets no price, however like a binding one it is. In the
    norm that the `bends` define, the answer does not depend on the units of slots or of rows.
    """
    from scipy.optimize import nnls  # slow to import

    found, roots = np.zeros(len(slacks)), np.sqrt(bends)
    pull, rows = -force / roots, normals / roots
    size, lengths = np.linalg.norm(pull), np.linalg.norm(rows, axis=1)
    if not (0 < size < np.inf and np.isfinite(lengths).all()):
        return found
    # An equality is two opposite rows. Each row has length 1, and so has the free step.
    numbers = np.append(np.flatnonzero(lengths), np.flatnonzero(equal))
    signs = np.where(np.arange(len(numbers)) < np.count_nonzero(lengths), 1, -1) / lengths[numbers]
    rows, pull = rows[numbers] * signs[:, None], pull / size
    room = np.where(equal, 0, np.maximum(slacks, 0))[numbers] / lengths[numbers] / size
    # Lawson and Hanson's least distance programming tells which rows the step meets.
    sides = np.c_[rows, room + _TOUCHING - rows @ pull]
    sides /= np.linalg.norm(sides, axis=1)[:, None]
    try:
        met = nnls(sides.T, np.append(np.zeros(len(pull)), -1))[0] > 0
        met |= room <= _TOUCHING
        # The step is next to nothing at an equilibrium, so those rows take up all that they can.
        forces = nnls(rows[met].T, pull)[0] if met.any() else 0
    except (RuntimeError, np.linalg.LinAlgError):  # it did not settle
        return found
    np.add.at(found, numbers[met], forces * signs[met] * size)
    return found
