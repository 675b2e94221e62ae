"""Before a run: can the constraints be met, and are they convex?"""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from nashnet.games.actions import OPEN, Array, scale_of
from nashnet.games.constrained.constraints import Affine, Bundle, Constraint, Curved
from nashnet.games.errors import GameError
from nashnet.games.game import Game
from nashnet.games.solving.central import Central

_ROUNDS, _PAIRS, _NAMED = 60, 200, 8
_INFEASIBLE = 2
Cut = tuple[Constraint, Array, float]
"""weights · x ≤ limit, or = for an equality, wherever the constraint holds."""


def require_convex(game: Game, constraint: Curved) -> None:
    """By sampling, across scales. A convex function is nowhere below one of its tangents."""
    central, measure = Central(game), constraint.over(game, game.everyone)
    random, near = np.random.Generator(np.random.PCG64(0)), np.clip(0, *game.bounds)
    for number in range(_PAIRS):
        pair = [central.at_fractions(f) for f in random.uniform(0.001, 0.999, (2, len(near)))]
        if number % 2:
            size = 10.0 ** (number // 2 % 7 - 2) / np.abs(pair - near).max(initial=1e-300)
            pair = [central.project(near + (point - near) * size) for point in pair]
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
    start = point = Central(game).project(np.ones(len(game.bounds[0])))
    measure, cuts = Bundle(constraints, game, game.everyone), list[Cut]()
    for turn in range(_ROUNDS):
        with np.errstate(all="ignore"):
            values, slopes = measure(point)
            lengths = np.linalg.norm(slopes, axis=1)
        slack = 1e-9 * (lengths * np.abs(point).max() + 1e-300)
        broken = np.where([c.equal for c in constraints], np.abs(values), values) > slack
        if not broken.any():
            break
        before = len(cuts)
        for number, each in enumerate(constraints):
            is_new = not turn if isinstance(each, Affine) else broken[number]
            if is_new and np.isfinite(lengths[number]):
                row = slopes[number] / (lengths[number] or 1)
                cuts.append(
                    (each, row, row @ point - values[number] / (lengths[number] or values[number]))
                )
        if len(cuts) == before:
            break
        if (found := _nearest(game, cuts, start)) is None:
            raise GameError(_conflict(game, cuts, start))
        point = found
    return point


def _nearest(game: Game, cuts: list[Cut], start: Array) -> Array | None:
    """In the largest component. None only if the solver shows that there is no point."""
    width = len(start)
    rows = [(sparse.csr_array(row[None]), limit, each.equal) for each, row, limit in cuts]
    for actions, first in zip(game.sets, game.offsets, strict=True):
        if actions.budget is not None:
            row = np.zeros((1, width))
            row[0, first : first + actions.size] = 1
            rows.append((sparse.csr_array(row), actions.budget, actions.spend_all))
    rows += [(-row, -limit, False) for row, limit, equal in rows if equal]
    limits = np.array([limit for _, limit, _ in rows])
    size, unit = np.abs(limits).max(initial=0), scale_of(start, *game.bounds).max()
    unit = size if 1e-12 * unit < size < unit else unit  # the solver's tolerance is absolute
    eye, ones = sparse.eye_array(width), np.ones((width, 1))
    matrix = sparse.block_array([*([row, None] for row, _, _ in rows), [eye, -ones], [-eye, -ones]])
    sides = [
        np.where(np.abs(side) >= OPEN, np.copysign(np.inf, side), side) for side in game.bounds
    ]
    bounds = np.vstack([np.transpose(sides) / unit, [0, np.inf]])
    goal = np.append(np.zeros(width), 1)
    found = linprog(goal, matrix, np.concatenate([limits, start, -start]) / unit, bounds=bounds)
    if found.status == _INFEASIBLE:
        return None
    return start if found.x is None else np.clip(found.x[:-1] * unit, *game.bounds)


def _conflict(game: Game, cuts: list[Cut], start: Array) -> str:
    """Leave out whatever is not needed for it: whole names first, and then halves of the rest."""
    kept = list(dict.fromkeys(cut[0] for cut in cuts))

    def without(dropped: list[Constraint]) -> list[Constraint]:
        rest = [each for each in kept if each not in dropped]
        still = _nearest(game, [cut for cut in cuts if cut[0] in rest], start) is None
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
