"""Before a run: can the constraints be met, and are they convex?"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from nashnet.games.actions import EPS, OPEN, Array, scale_of
from nashnet.games.constrained.constraints import Affine, Bundle, Constraint, Curved
from nashnet.games.constrained.inequalities import Inequalities
from nashnet.games.errors import GameError
from nashnet.games.game import Game
from nashnet.games.solving.joint_game import JointGame

_ROUNDS, _PAIRS, _NAMED = 60, 200, 8
_MET = 1e-9
"""No more tangents are taken once no constraint is broken by over this share of its terms."""
_TYPED = 1e-7
"""A row may be broken by this share of its terms, as when it repeats others to eight digits."""
_BY_DIFFERENCES = 1e-6
"""The share of its terms by which a tangent may be off, if its slopes come from differences."""


class _Cut(NamedTuple):
    """row · x ≤ limit, or = for an equality, wherever the constraint holds."""

    constraint: Constraint
    row: Array
    limit: float
    uncertainty: float = 0.0
    """How far the limit of a tangent may be off."""


def require_convex(game: Game, constraint: Curved) -> None:
    """By sampling, across scales. A convex function is nowhere below one of its tangents."""
    joint, measure = JointGame(game), constraint.over(game, game.everyone)
    random, near = np.random.Generator(np.random.PCG64(0)), np.clip(0, *game.bounds)
    for number in range(_PAIRS):
        pair = [joint.at_fractions(f) for f in random.uniform(0.001, 0.999, (2, len(near)))]
        if number % 2:
            size = 10.0 ** (number // 2 % 7 - 2) / np.abs(pair - near).max(initial=1e-300)
            pair = [joint.project(near + (point - near) * size) for point in pair]
        with np.errstate(all="ignore"):
            (first, slope), (second, _) = map(measure, pair)
            move = pair[1] - pair[0]
            slack = 1e-6 * (abs(first) + abs(second) + np.abs(slope) @ np.abs(move))
        if second < first + slope @ move - slack:
            shown = [np.array2string(p, precision=4, threshold=12, separator=", ") for p in pair]
            raise GameError(
                f"{constraint.label(game)} is not convex: at the actions {shown[1]} it is below "
                f"its tangent at {shown[0]}. Keep a convex formula <= a concave one."
            )


def feasible_point(game: Game, constraints: list[Constraint]) -> Array:
    """One near 1. Curved constraints are cut by their tangents, and may be left nearly met.

    Raises GameError, with a smallest set of those in conflict.
    """
    start = point = JointGame(game).project(np.ones(len(game.bounds[0])))
    measure, cuts = Bundle(constraints, game, game.everyone), list[_Cut]()
    for _ in range(_ROUNDS):
        with np.errstate(all="ignore"):
            values, slopes = measure(point)
            slack = _MET * (np.abs(slopes) @ np.abs(point)) if cuts else 0
        broken = np.where([c.equal for c in constraints], np.abs(values), values) > slack
        if not broken.any():
            break
        new = [
            _tangent(each, point, values.item(number), slopes[number])
            for number, each in enumerate(constraints)
            if (not cuts if isinstance(each, Affine) else broken[number])
            and np.isfinite(slopes[number]).all()
            and np.isfinite(values[number])
        ]
        if not new:
            break
        cuts += new
        if (found := _nearest(game, cuts, start)) is None:
            raise GameError(_conflict(game, cuts, start))
        point = found
    return point


def _tangent(constraint: Constraint, point: Array, value: float, slopes: Array) -> _Cut:
    """The cut that a constraint's value and slopes at a point give. Its row has length 1, or 0."""
    length = math.hypot(*slopes) or value
    row = slopes / length
    if isinstance(constraint, Affine):
        return _Cut(constraint, row, -constraint.constant / length)
    is_inexact = isinstance(constraint, Curved) and constraint.function.opaque
    share = _BY_DIFFERENCES if is_inexact else (len(row) + 4) * EPS
    uncertainty = share * (np.abs(row) @ np.abs(point) + abs(value / length))
    return _Cut(constraint, row, float(row @ point) - value / length, uncertainty)


def _nearest(game: Game, cuts: list[_Cut], start: Array) -> Array | None:
    """A point that meets the cuts and the budgets. None only if it is shown that there is none."""
    sides = [(cut.row, cut.limit, cut.uncertainty, cut.constraint.equal) for cut in cuts]
    for actions, first in zip(game.sets, game.offsets, strict=True):
        if actions.budget is not None:
            row = np.zeros(len(start))
            row[first : first + actions.size] = 1
            sides.append((row, actions.budget, 0.0, actions.spend_all))
    if not sides:
        return start
    sides += [
        (-row, -limit, uncertainty, False) for row, limit, uncertainty, equal in sides if equal
    ]
    rows, limits, doubts, _ = map(np.array, zip(*sides, strict=True))
    system = Inequalities(sparse.csr_array(rows), limits, *game.bounds)
    found = _in_one_unit(system, start)
    # The verdict is sought near 0, where the rows' terms are least, and so hide least.
    origin = np.clip(0, *game.bounds)
    eased = limits + doubts + (found is not None) * _TYPED * system.sizes(origin)
    checked = system._replace(limits=eased).solution_near(origin)
    is_sound = found is not None and checked is not None and system.are_met(found, 2 * _TYPED)
    return found if is_sound else checked


def _in_one_unit(system: Inequalities, start: Array) -> Array | None:
    """The solution that is nearest in its largest component, if the solver finds one.

    That is the point at which the prices get their units. It takes all the actions to be of one
    scale, so where they are not, it may find no point or a wrong one.
    """
    rows, limits, *box = system
    size, unit = np.abs(limits).max(), scale_of(start, *box).max()
    unit = size if 1e-12 * unit < size < unit else unit  # the solver's tolerance is absolute
    eye, ones = sparse.eye_array(len(start)), np.ones((len(start), 1))
    matrix = sparse.block_array([[rows, None], [eye, -ones], [-eye, -ones]])
    sides = [np.where(np.abs(side) >= OPEN, np.copysign(np.inf, side), side) for side in box]
    bounds = np.vstack([np.transpose(sides) / unit, [0, np.inf]])
    goal = np.append(np.zeros(len(start)), 1)
    found = linprog(goal, matrix, np.concatenate([limits, start, -start]) / unit, bounds=bounds)
    return None if found.x is None else np.asarray(np.clip(found.x[:-1] * unit, *box))


def _conflict(game: Game, cuts: list[_Cut], start: Array) -> str:
    """Leave out whatever is not needed for it: whole names first, and then halves of the rest."""
    kept = list(dict.fromkeys(cut.constraint for cut in cuts))

    def without(dropped: list[Constraint]) -> list[Constraint]:
        rest = [each for each in kept if each not in dropped]
        still = _nearest(game, [cut for cut in cuts if cut.constraint in rest], start) is None
        return rest if still else kept

    for name in list(dict.fromkeys(each.name for each in kept))[:50]:
        kept = without([each for each in kept if each.name == name])
    size, tries = len(kept), itertools.count()
    while (size := size // 2) and next(tries) < 8:
        for part in [kept[first : first + size] for first in range(0, len(kept), size)][:50]:
            kept = without(part)
    labels = [each.label(game) for each in kept]
    if len(labels) > _NAMED:
        labels = list(dict.fromkeys(each.name for each in kept))
    together = " together" * (len(labels) > 1)
    names = " and ".join(labels)
    return f"no actions within the bounds and budgets meet {names}{together}. Loosen one."
