"""Two tests of a game's constraints as it is loaded: are they convex, and can they be met?

Convexity is only sampled. A point that meets the constraints is sought by Kelley's cutting-plane
method: each curved constraint is replaced by its tangents, called *cuts*, and the linear system is
solved again with more of them until the point will do. A convex constraint implies its cuts, so if
they conflict, so do the constraints.
"""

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

_MET = 1e-9
"""No more tangents are taken once no constraint is broken by over this share of its terms."""

_TYPED = 1e-7
"""A row may be broken by this share of its terms, as when it repeats others to eight digits."""

_BY_DIFFERENCES = 1e-6
"""The share of its terms by which a tangent may be off, if its slopes come from differences."""

_ROUNDS = 60
"""The most rounds of cuts, each of which solves linear programmes. The last point is then taken,
though it may still break a curved constraint."""

_PAIRS = 200
"""The pairs of points at which convexity is tested. More would find smaller dents, and slow the
loading of every game with a curved constraint."""

_EDGE = 0.001
"""Samples keep this share of their range away from the bounds, where a formula may be undefined."""

_SCALES = 7
"""The scaled pairs take this many powers of ten in turn, from 0.01 upwards."""

_TINY = 1e-300
"""The floor under a size that is divided by."""

_NEGLIGIBLE = 1e-12
"""Limits below this share of the actions' scale may be only rounding, and so set no unit."""

_HALVINGS = 8
"""How often `_conflict` halves the size of the groups that it tries to leave out."""

_GROUPS = 50
"""The most groups that it tries at each size. Each try solves linear programmes, and stopping early
only leaves more constraints in the message."""

_NAMED = 8
"""If more constraints than this conflict, the message has their names without players or slots."""


class _Cut(NamedTuple):
    """A linear condition that a constraint implies: row · x ≤ limit, or = for an equality."""

    constraint: Constraint
    row: Array
    limit: float
    uncertainty: float = 0.0
    """How far the limit of a tangent may be off."""


def require_convex(game: Game, constraint: Curved) -> None:
    """Raise GameError if, for some sampled pair, the constraint is below one of its tangents.

    A convex function never is. Every second pair is scaled to one of several sizes.
    """
    joint, measure = JointGame(game), constraint.over(game, game.everyone)
    random, near = np.random.Generator(np.random.PCG64(0)), np.clip(0, *game.bounds)
    for number in range(_PAIRS):
        pair = [joint.at_fractions(f) for f in random.uniform(_EDGE, 1 - _EDGE, (2, len(near)))]
        if number % 2:
            size = 10.0 ** (number // 2 % _SCALES - 2) / np.abs(pair - near).max(initial=_TINY)
            pair = [joint.project(near + (point - near) * size) for point in pair]
        with np.errstate(all="ignore"):
            (first, slope), (second, _) = map(measure, pair)
            move = pair[1] - pair[0]
            slack = _BY_DIFFERENCES * (abs(first) + abs(second) + np.abs(slope) @ np.abs(move))
        if second < first + slope @ move - slack:
            shown = [np.array2string(p, precision=4, threshold=12, separator=", ") for p in pair]
            raise GameError(
                f"{constraint.label(game)} is not convex: at the actions {shown[1]} it is below "
                f"its tangent at {shown[0]}. Keep a convex formula <= a concave one."
            )


def feasible_point(game: Game, constraints: list[Constraint]) -> Array:
    """A point that meets the constraints, near the one at which every entry is 1.

    Curved constraints may be left only nearly met. If there is shown to be no such point, this
    raises GameError, which names a small set of the constraints in conflict.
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
    rows, limits, uncertainties, _ = map(np.array, zip(*sides, strict=True))
    system = Inequalities(sparse.csr_array(rows), limits, *game.bounds)
    found = _in_one_unit(system, start)
    # The verdict is sought near 0, where the rows' terms are least, and so hide least.
    origin = np.clip(0, *game.bounds)
    share = 0.0 if found is None else _TYPED
    eased = limits + uncertainties + share * system.sizes(origin)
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
    if _NEGLIGIBLE * unit < size < unit:  # the solver's tolerance is absolute
        unit = size
    eye, ones = sparse.eye_array(len(start)), np.ones((len(start), 1))
    matrix = sparse.block_array([[rows, None], [eye, -ones], [-eye, -ones]])
    sides = [np.where(np.abs(side) >= OPEN, np.copysign(np.inf, side), side) for side in box]
    bounds = np.vstack([np.transpose(sides) / unit, [0, np.inf]])
    goal = np.append(np.zeros(len(start)), 1)
    found = linprog(goal, matrix, np.concatenate([limits, start, -start]) / unit, bounds=bounds)
    return None if found.x is None else np.asarray(np.clip(found.x[:-1] * unit, *box))


def _conflict(game: Game, cuts: list[_Cut], start: Array) -> str:
    """The message that names the constraints in conflict.

    It leaves out whatever is not needed for the conflict: whole names first, and then ever smaller
    groups of those that remain.
    """
    kept = list(dict.fromkeys(cut.constraint for cut in cuts))

    def without(dropped: list[Constraint]) -> list[Constraint]:
        others = [each for each in kept if each not in dropped]
        still = _nearest(game, [cut for cut in cuts if cut.constraint in others], start) is None
        return others if still else kept

    for name in list(dict.fromkeys(each.name for each in kept))[:_GROUPS]:
        kept = without([each for each in kept if each.name == name])
    size = len(kept)
    for _ in range(_HALVINGS):
        size //= 2
        if not size:
            break
        for part in [kept[first : first + size] for first in range(0, len(kept), size)][:_GROUPS]:
            kept = without(part)
    labels = [each.label(game) for each in kept]
    if len(labels) > _NAMED:
        labels = list(dict.fromkeys(each.name for each in kept))
    together = " together" if len(labels) > 1 else ""
    names = " and ".join(labels)
    return f"no actions within the bounds and budgets meet {names}{together}. Loosen one."
