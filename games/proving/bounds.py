"""How far a cost can fall within a box, given bounds on its slopes and its curvature.

These are Taylor bounds about a centre, in doubles with a margin for their rounding. They turn what
is known of a cost's derivatives into a bound on what a player can gain.
"""

import math
from typing import NamedTuple

import numpy as np

from nashnet.games.actions import EPS, ActionSet, Array

_FEW_ROUNDINGS = 4 * EPS
"""The relative error allowed to a few operations on doubles, each of which adds EPS/2 at most."""
_ROUND_UP = 1 + 1e-12
"""A factor that keeps an upper bound true through thousands of roundings, as in a long sum."""
_ROUND_DOWN = 1 - 1e-9
"""The like for the lower bound on a rise. Only its sign is used, so a wide margin loses little."""


class Region(NamedTuple):
    """A box, cut by any budget: Σx = budget with `spend_all`, and else Σx ≤ budget."""

    lower: Array
    upper: Array
    budget: float | None = None
    spend_all: bool = True

    @staticmethod
    def of(actions: ActionSet) -> "Region":
        return Region(actions.lower, actions.upper, actions.budget, actions.spend_all)

    def box(self, lower: Array, upper: Array) -> "Region":
        """Another box under the same budget."""
        return Region(lower, upper, self.budget, self.spend_all)

    def around(self, centre: Array, radius: Array) -> "Region":
        """The part within `radius` of the centre in each entry."""
        return self.box(
            np.maximum(self.lower, centre - radius), np.minimum(self.upper, centre + radius)
        )

    def narrowed(self) -> "Region | None":
        """The region without the parts of its box that cannot meet the budget. None if none can."""
        if self.budget is None:
            return self
        lower, upper = self.lower, self.upper
        over, under = (math.fsum([self.budget, *(-side)]) for side in (lower, upper))
        if over < 0 or (self.spend_all and under > 0):
            return None
        upper = np.minimum(upper, np.nextafter(lower + over * (1 + EPS), np.inf))
        if self.spend_all:
            lower = np.maximum(lower, np.nextafter(self.upper + under * (1 + EPS), -np.inf))
        return self.box(lower, upper)


class Fall(NamedTuple):
    """Bounds on how a cost differs, within a region, from its value at a centre."""

    most: float
    """cost(centre) − cost(y) is at most this, for each y in the region."""
    rise: Array
    """[side, entry]: cost(y) − cost(centre) is at least this where y is on that face."""


def side_falls(slope: Array, curvature: Array, room: Array) -> Array:
    """The largest −(slope·d + curvature·d²/2) for d from 0 to `room`, rounded up."""
    with np.errstate(all="ignore"):
        far = np.where(curvature > 0, np.clip(-slope / curvature, 0, room), room)
        fall = -far * (slope + 0.5 * curvature * far) + _FEW_ROUNDINGS * far * np.maximum(-slope, 0)
        fall = np.where(np.isnan(fall), np.inf, np.maximum(fall, 0) * _ROUND_UP)
    return np.where((room > 0) & ((slope < 0) | (curvature < 0)), fall, 0.0)


def fall(region: Region, centre: Array, slopes: tuple[Array, Array], curvature: Array) -> Fall:
    """Bound a cost that is at least cost(centre) + Σ (slope·d + curvature·d²/2) at centre + d.

    `slopes` are the lower and the upper bounds on the slope. A budget is relaxed with a Lagrange
    multiplier: any price gives a valid bound, and the best of a few is taken.
    """
    low, high = slopes
    prices, left = np.zeros(1), 0.0
    with np.errstate(all="ignore"):
        if region.budget is not None:
            prices = np.append(0.0, -(low + high)[np.isfinite(low + high)] / 2)
            prices = prices if region.spend_all else prices[prices >= 0]
            left = math.fsum([region.budget, *(-centre)])
        rooms = np.array([centre - region.lower, region.upper - centre])
        outwards = np.array([-(high + prices[:, None]), low + prices[:, None]])
        falls = side_falls(outwards, curvature, rooms[:, None]).max(axis=0).sum(axis=1)
        falls += prices * left + _FEW_ROUNDINGS * np.abs(prices * left)
        best = int(falls.argmin())
        rise = rooms * (outwards[:, best] + 0.5 * curvature * rooms)
        return Fall(float(falls[best]), rise * _ROUND_DOWN - max(falls[best], 0))


def least_curvature(low: Array, high: Array) -> Array:
    """A diagonal D such that S − D is positive semidefinite for every symmetric S in the bounds.

    It comes from Gershgorin's theorem. Where the coupled entries all have a positive diagonal, it
    comes instead from the least eigenvalue of the scaled midpoint, less a bound on the radius.
    """
    with np.errstate(all="ignore"):
        diagonal, across = low.diagonal().copy(), np.maximum(-low, high)
        np.fill_diagonal(across, 0)
        across = np.maximum(across, across.T)
        tied = np.flatnonzero(across.any(axis=0))
        result: Array = diagonal - across.sum(axis=0) * _ROUND_UP
        block = np.ix_(tied, tied)
        if len(tied) and (diagonal[tied] > 0).all():
            scale = np.outer(*[diagonal[tied] ** -0.5] * 2)
            middle, radius = (low + high)[block] / 2 * scale, (high - low)[block] / 2 * scale
            np.fill_diagonal(middle, 1)
            np.fill_diagonal(radius, 0)
            rounding = (len(tied) + 2) * _FEW_ROUNDINGS  # of the scaling and of the eigenvalue
            radius += np.abs(middle - middle.T) + rounding * np.abs(middle)
            if np.isfinite(radius).all():
                error = max(radius.sum(axis=0).max(), radius.sum(axis=1).max())
                result[tied] = (np.linalg.eigvalsh(middle)[0] - error) * diagonal[tied]
    return np.where(np.isnan(result), -np.inf, result)
