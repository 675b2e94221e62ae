"""`curvature.rates_of_change` for the slope of a scalar action, which is a float.

It takes the same slopes in the same order, and gives the same rates to the last bit. But it does
its arithmetic once for all the entries, and not on an array of one for each.
"""

from collections.abc import Callable

import numpy as np

from nashnet.games.actions import Array
from nashnet.games.curvature import _OVERFLOWED


def scalar_rates(slope: Callable[[Array], float], point: Array, *, spacing: Array) -> Array:
    """How a slope changes with each entry of a point, on its gentler side, as a matrix's row."""
    here, slopes = slope(point), []
    with np.errstate(all="ignore"):
        for entry, step in enumerate(spacing.tolist()):
            for shift in (step, -step):
                near = point.copy()
                near[entry] = point.item(entry) + shift
                slopes.append(slope(near))
        changes = np.array(slopes, dtype=float) - here
        up, down = changes[::2] / spacing, changes[1::2] / -spacing
    found = np.where(np.isnan(up) | (np.abs(down) < np.abs(up)), down, up)
    return np.where(np.abs(found) < _OVERFLOWED, found, 0.0)[None]
