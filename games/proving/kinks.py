"""At a minimum on kinks, find the mix of each kink's two slopes that makes the slope vanish."""

import numpy as np

from nashnet.games.actions import Array
from nashnet.games.proving import intervals as iv
from nashnet.games.proving.bounds import Region
from nashnet.games.proving.jets import Jet
from nashnet.games.proving.program import Function

_NEAR = 1e-7


def balancing_shares(
    function: Function, region: Region, centre: Array, scale: Array
) -> dict[int, float]:
    """A share for every kink, or none if none is near. Any shares give a valid bound."""

    def slope(jet: Jet) -> Array:
        return iv.ends([jet.slopes.get(entry, iv.ZERO) for entry in function.entries])[0]

    function(centre, centre, 1)
    shares, jumps = {}, dict[int, Array]()
    for weight, cell in function.kinks():
        first, second = function.sides(cell)
        lead, jump = iv.low(iv.subtract(first.value, second.value)), slope(first) - slope(second)
        shares[cell] = float(lead > 0)
        if abs(lead) <= _NEAR * np.abs(jump) @ scale:
            shares[cell], jumps[cell] = 0.0, jumps.get(cell, 0) + iv.low(weight) * jump
    if not jumps:
        return {}
    function.shares = shares
    rest, unit = slope(function(centre, centre, 1)), np.eye(len(centre))
    # The bounds that the centre is at, and the budget, may push back with any force.
    forces = [*-unit[centre - region.lower <= _NEAR * scale]]
    forces += [*unit[region.upper - centre <= _NEAR * scale]]
    if region.budget is not None and region.budget - centre.sum() <= _NEAR * scale.sum():
        forces += [np.ones(len(centre)), *[-np.ones(len(centre))] * region.spend_all]
    columns, size = np.array([*jumps.values()]), np.abs([*jumps.values()]).max()
    if not (0 < size < np.inf and np.isfinite(rest).all()):
        return {}
    from scipy.optimize import lsq_linear  # slow to import

    most = np.append(np.ones(len(jumps)), np.full(len(forces), np.inf))
    matrix = np.array([*columns / size, *forces]).T
    found = lsq_linear(matrix, -rest / size, (0, most), method="bvls", tol=1e-15).x
    return shares | dict(zip(jumps, np.clip(np.nan_to_num(found), 0, 1).tolist(), strict=False))
