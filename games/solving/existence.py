"""Prove that a stationary point lies within a radius of a given point.

At a stationary point no player's slope calls for a move. `distance` uses the two proofs here,
`by_newton` and `by_monotonicity`. Both take an `Enclosure`: the gradients at the given point, and
bounds on their Jacobian over a box. Each returns a radius for every entry, or None if it fails. The
proof stands only if the box holds that radius, which the caller must check.

The tests of monotonicity on which the second rests also serve the paper's assumptions.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nashnet import thresholds
from nashnet.games.actions import EPS, Array
from nashnet.games.linear import LowRank
from nashnet.games.proving.definiteness import Definiteness, definiteness
from nashnet.games.solving.active_set import ActiveSet, empty_active_set, unspent
from nashnet.games.solving.joint_game import JointGame

_MARGIN = 1 + 1e-9
"""A bound that is computed in floats is widened by this factor, which is far more than the rounding
of its sums and products."""

_PROJECTION_ROUNDING = 4 * EPS
"""The rounding of a Jacobian's entry as it is taken along an active set. Each direction moves at
most two entries, so at most four terms are added."""

_ROUNDINGS = 8
"""The small constant in the usual bounds on the rounding of a matrix product or factorisation. A
larger one would only lose proofs that are on the edge."""

_CLEARLY_NEGATIVE = 1e-9
"""A quadratic form counts as negative only by this share of its terms, which rounding cannot
make."""

_INFLATIONS = 8
"""How often Krawczyk's test widens its box before it gives up. Where a Newton step does not
contract, no number of widenings helps."""

_LEAST_BOX = 1e-300
"""It keeps that box from having no width where the gradients are exactly 0."""


class JacobianBounds(NamedTuple):
    """The Jacobian of the gradients over a box, as a centre and an error for each entry."""

    jacobian: Any
    jacobian_error: Any


class Enclosure(NamedTuple):
    """The gradients at a point and their Jacobian over a box, each as a centre and an error."""

    values: Array
    error: Array
    jacobian: Any
    jacobian_error: Any

    def sizes(self) -> Any:
        """A bound on the absolute value of each entry of the Jacobian."""
        return abs(self.jacobian) + self.jacobian_error


def by_monotonicity(
    joint: JointGame, point: Array, active_set: ActiveSet, found: Enclosure
) -> Array | None:
    """The radius that strong monotonicity gives, whichever bounds the stationary point meets.

    For that point x*, and any ν that is normal to the action sets at x,

        (x − x*)ᵀ J (x − x*) ≤ (F(x) + ν)ᵀ (x − x*)

    The left side grows as the square of the distance, and the right only as the distance.
    """
    whole, off = empty_active_set(joint), _onto_budgets(joint, point, active_set)
    strong = strong_monotonicity(joint, whole, found.jacobian, found.jacobian_error)
    if strong is None or off is None:
        return None
    values, error = found.values.copy(), found.error + found.sizes() @ off
    at_lower = (point == joint.lower) & (off == 0)
    at_upper = (point == joint.upper) & (off == 0)
    for player, pivot in active_set.tight.items():
        part = joint.slices[player]
        slopes, pushed = values[part], at_upper[part] & ~at_lower[part]
        price = -(slopes[pushed].max(initial=slopes.min()) if pivot is None else values[pivot])
        values[part] += price if joint.game.sets[player].spend_all else max(price, 0)
    left = np.maximum(np.where(at_lower, 0, values + error), np.where(at_upper, 0, error - values))
    weights, least = strong
    sizes = abs(whole.basis)
    force = np.linalg.norm(sizes.T @ (weights * np.maximum(left, 0)) / np.sqrt(least))
    return np.asarray(sizes @ (force / np.sqrt(least)) * _MARGIN + off)


def by_newton(
    joint: JointGame, point: Array, active_set: ActiveSet, found: Enclosure
) -> Array | None:
    """The radius that Krawczyk's test gives, for a stationary point with this active set.

    The test finds a box, in the free directions, that a Newton step maps into itself, and which so
    has a zero of the gradients. The game need not be monotone.
    """
    off, size = _onto_budgets(joint, point, active_set), len(active_set.moving)
    if off is None or size > thresholds.DENSE_MATRIX_ROWS:
        return None
    basis, sizes, radius = active_set.basis, abs(active_set.basis), off
    spread = found.sizes()
    if size:
        matrix = (basis.T @ found.jacobian @ basis).toarray()
        uncertainty = found.jacobian_error + (size + _ROUNDINGS) * EPS * abs(found.jacobian)
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            return None
        left = np.abs(basis.T @ found.values) + sizes.T @ (found.error + spread @ off)
        first = np.abs(inverse) @ left
        growth = np.abs(np.eye(size) - inverse @ matrix)
        growth += np.abs(inverse) @ (sizes.T @ uncertainty @ sizes)
        box = 2 * (first + growth @ first) + _LEAST_BOX
        for _ in range(_INFLATIONS):
            image = (first + growth @ box) * _MARGIN
            if (image <= box).all():
                break
            box = 2 * image
        else:
            return None
        radius = sizes @ image + off
    error = (found.error + spread @ radius) * _MARGIN
    return radius if _stays_on(joint, point, active_set, radius, found.values, error) else None


def _onto_budgets(joint: JointGame, point: Array, active_set: ActiveSet) -> Array | None:
    """How far each entry may be from a point that meets the active budgets exactly.

    None if no such point is found within the bounds.
    """
    off = np.zeros(len(point))
    for player in joint.budgeted:
        left, pivot = unspent(joint, player, point), active_set.tight.get(player)
        if pivot is not None:
            off[pivot] = abs(left) * _MARGIN
        elif left < 0 or (left > 0 and player in active_set.tight):
            return None
    inside = (point - off >= joint.lower) & (point + off <= joint.upper)
    return off if inside.all() else None


def _stays_on(
    joint: JointGame,
    point: Array,
    active_set: ActiveSet,
    radius: Array,
    values: Array,
    error: Array,
) -> bool:
    """Whether the active set is right for every point within the radius.

    The free entries must stay inside their bounds, and each bound or budget that is met must be
    pressed against by any gradient within `error` of `values`.
    """
    lower, upper = joint.lower, joint.upper
    at_lower, at_upper = ~active_set.free & (point == lower), ~active_set.free & (point == upper)
    inside = (point - lower >= radius * _MARGIN) & (upper - point >= radius * _MARGIN)
    low, high = values - error, values + error
    for player in joint.budgeted:
        part, pivot = joint.slices[player], active_set.tight.get(player)
        if player not in active_set.tight:
            if unspent(joint, player, point) < radius[part].sum() * _MARGIN:
                return False
            continue
        pushed = high[part][at_upper[part] & ~at_lower[part]].max(initial=low[part].min())
        least, most = (pushed, pushed) if pivot is None else (low[pivot], high[pivot])
        if most > 0 and not joint.game.sets[player].spend_all:
            return False
        low[part], high[part] = low[part] - most, high[part] - least
    pushes = (at_lower & (low >= 0)) | (at_upper & (high <= 0)) | (at_lower & at_upper)
    return bool(np.where(active_set.free, inside, pushes).all())


def monotonicity(
    active_set: ActiveSet, jacobian: Any, error: Any, *, patient: bool = False
) -> Definiteness:
    """Whether a Jacobian is positive definite in the directions that an active set leaves free.

    `error` bounds the error of each entry. With `patient`, a large matrix may take minutes.
    """
    if isinstance(jacobian, LowRank):
        return _of_low_rank(active_set, jacobian, error)
    basis, sizes = active_set.basis, abs(active_set.basis)
    error = sizes.T @ (error + _PROJECTION_ROUNDING * abs(jacobian)) @ sizes
    return definiteness(basis.T @ jacobian @ basis, error, patient=patient)


def _of_low_rank(active_set: ActiveSet, matrix: LowRank, error: LowRank) -> Definiteness:
    """`monotonicity` for a matrix that is local + left · right.

    The local part must be positive definite. What it has to spare is then set against the least
    eigenvalue of the other part, which a QR factorisation reduces to a small matrix.
    """
    least = monotonicity(active_set, matrix.local, error.local).least
    if least is None or not (least > 0).all():
        return Definiteness("unknown")
    roots = np.sqrt(least * np.ones(len(active_set.moving)))[:, None]
    sides = (
        np.hstack([active_set.basis.T @ matrix.left, active_set.basis.T @ matrix.right.T]) / roots
    )
    basis, reduced = np.linalg.qr(sides)
    left, right = np.hsplit(reduced, 2)
    values, vectors = np.linalg.eigh((left @ right.T + right @ left.T) / 2)
    rounding = _ROUNDINGS * len(roots) * EPS * np.linalg.norm(left) * np.linalg.norm(right)
    uncertainties = (
        np.linalg.norm(abs(active_set.basis.T) @ e / roots) for e in (error.left, error.right.T)
    )
    spare = 1 + min(values[0], 0) - rounding - math.prod(uncertainties)
    if spare > 0:
        return Definiteness("positive", least * spare)
    direction = basis @ vectors[:, 0] / roots[:, 0]
    move = active_set.basis @ direction
    uncertainty = np.abs(move) @ (error @ np.abs(move))
    margin = _CLEARLY_NEGATIVE * np.abs(move) @ (abs(matrix) @ np.abs(move))
    if move @ (matrix @ move) < -margin - uncertainty:
        return Definiteness("negative", None, direction)
    return Definiteness("unknown")


def strong_monotonicity(
    joint: JointGame, active_set: ActiveSet, jacobian: Any, error: Any
) -> tuple[Array, Array] | None:
    """Weights for the players' costs that make the game strongly monotone, and by how much.

    Weighting a cost moves no equilibrium, so units that differ between players do no harm. It tries
    equal weights, and then the inverse of each player's curvature. None if neither is proved to do.
    """
    game = joint.game
    own = np.repeat(np.maximum.reduceat(jacobian.diagonal(), game.offsets), game.sizes)
    for weights in (np.ones(len(own)), 1 / np.where(own > 0, own, 1)):
        rows = sparse.diags_array(weights)
        if isinstance(jacobian, LowRank):
            least = _of_low_rank(
                active_set, jacobian.weighted(weights), error.weighted(weights)
            ).least
        else:
            least = monotonicity(active_set, rows @ jacobian, rows @ error).least
        if least is not None and (least > 0).all():
            return weights, least
    return None
