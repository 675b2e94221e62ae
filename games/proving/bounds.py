"""How far a cost can fall within a box, given bounds on its slopes and its curvature."""

import math
from typing import NamedTuple

import numpy as np

from nashnet.games.actions import EPS, ActionSet, Array


class Region(NamedTuple):
    """A box, cut by a budget if there is one."""

    lower: Array
    upper: Array
    budget: float | None = None
    spend_all: bool = True

    @staticmethod
    def of(actions: ActionSet) -> "Region":
        return Region(actions.lower, actions.upper, actions.budget, actions.spend_all)

    def box(self, lower: Array, upper: Array) -> "Region":
        return Region(lower, upper, self.budget, self.spend_all)

    def around(self, centre: Array, radius: Array) -> "Region":
        return self.box(
            np.maximum(self.lower, centre - radius), np.minimum(self.upper, centre + radius)
        )

    def narrowed(self) -> "Region | None":
        """Without the parts of the box that cannot meet the budget. None if nothing can."""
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
    most: float
    """cost(centre) − cost(y) is at most this, for each y in the region."""
    rise: Array
    """[side, entry]: cost(y) − cost(centre) is at least this where y is on that face."""


def side_falls(slope: Array, curvature: Array, room: Array) -> Array:
    """The largest −(slope·d + curvature·d²/2) for d from 0 to `room`, rounded up."""
    with np.errstate(all="ignore"):
        far = np.where(curvature > 0, np.clip(-slope / curvature, 0, room), room)
        fall = -far * (slope + 0.5 * curvature * far) + 4 * EPS * far * np.maximum(-slope, 0)
        fall = np.where(np.isnan(fall), np.inf, np.maximum(fall, 0) * (1 + 1e-12))
    return np.where((room > 0) & ((slope < 0) | (curvature < 0)), fall, 0.0)


def fall(region: Region, centre: Array, slopes: tuple[Array, Array], curvature: Array) -> Fall:
    """For a cost that is at least cost(centre) + Σ (slope·d + curvature·d²/2) at centre + d.

    A budget is priced: any price gives a valid bound, and the best of a few is taken.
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
        falls += prices * left + 4 * EPS * np.abs(prices * left)
        best = int(falls.argmin())
        rise = rooms * (outwards[:, best] + 0.5 * curvature * rooms)
        return Fall(float(falls[best]), rise * (1 - 1e-9) - max(falls[best], 0))


def least_curvature(low: Array, high: Array) -> Array:
    """A diagonal that every symmetric matrix between the two exceeds."""
    with np.errstate(all="ignore"):
        diagonal, across = low.diagonal().copy(), np.maximum(-low, high)
        np.fill_diagonal(across, 0)
        across = np.maximum(across, across.T)
        tied = np.flatnonzero(across.any(axis=0))
        result: Array = diagonal - across.sum(axis=0) * (1 + 1e-12)
        block = np.ix_(tied, tied)
        if len(tied) and (diagonal[tied] > 0).all():
            scale = np.outer(*[diagonal[tied] ** -0.5] * 2)
            middle, radius = (low + high)[block] / 2 * scale, (high - low)[block] / 2 * scale
            np.fill_diagonal(middle, 1)
            np.fill_diagonal(radius, 0)
            radius += np.abs(middle - middle.T) + 4 * (len(tied) + 2) * EPS * np.abs(middle)
            if np.isfinite(radius).all():
                error = max(radius.sum(axis=0).max(), radius.sum(axis=1).max())
                result[tied] = (np.linalg.eigvalsh(middle)[0] - error) * diagonal[tied]
    return np.where(np.isnan(result), -np.inf, result)
