"""Prove a bound on what one player can gain by changing its action.

The largest such gain over the players is the *gap* of a point, which is 0 at an equilibrium.
`GapProof` takes the best action that is known, and has `proving.branch_and_bound` show that no
other is much better. If a better one turns up instead, it moves there and starts again.
`best_response` uses it for each player, and `distance` uses `is_best_response`.
"""

import itertools
import math
from functools import partial

import numpy as np

from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.cost import OwnProblem
from nashnet.games.effort import Effort, SpentError
from nashnet.games.proving import intervals as iv
from nashnet.games.proving.array_intervals import Spans
from nashnet.games.proving.bounds import Region
from nashnet.games.proving.branch_and_bound import ROUNDING, BetterError, Minimum, UnprovedError
from nashnet.games.proving.intervals import Interval
from nashnet.games.proving.program import Function, Program, Terms
from nashnet.games.solving.jumps import descend_within_piece, gains_by_jump
from nashnet.games.solving.local_minimum import value_at
from nashnet.games.solving.search import LIGHT, search

_LEAPS = 12
"""How often a proof starts again from a better action before it gives up. A cost that falls towards
a pole would offer better ones for ever."""

_TIGHT = iv.point(1e-3)
"""A proof aims for a bound that is within this share of the gain that is found. A tighter one would
take more boxes."""


def _parts(program: Program, actions: ActionSet) -> list[tuple[list[int], Terms]]:
    """Split a cost into separate problems, each as its entries of the row and its terms.

    Slots are separate if they share no term and no budget.
    """
    if actions.budget is not None:
        return [(list(program.own), program.terms)]
    return [part for part in program.separate() if part[1]]


def _claim(
    function: Function, program: Program, problem: OwnProblem, action: Array
) -> tuple[Minimum, Indices]:
    """The claim, yet to be proved, that `action` minimises one part; and that part's slots."""
    slots = np.array(function.entries) - program.own.start
    whole = Region.of(problem.actions)
    region = whole.box(whole.lower[slots], whole.upper[slots])
    return Minimum(function, region, action[slots], problem.scale(action)[slots]), slots


class GapProof:
    """Bounds what one player can gain, for every row between the two ends of `row`.

    The ends differ where the row is known only to within rounding, as a sum over players is.
    """

    def __init__(self, program: Program, problem: OwnProblem, row: Spans, effort: Effort) -> None:
        self._program = program
        self._problem = problem
        self._function = partial(Function, program, box=row, effort=effort, known={})
        self._cost = self._function(program.terms, program.own)
        self._now = self._cost(problem.start, problem.start, 0).value
        self._cost.effort = effort.fresh(math.inf)  # a few values are needed even once it is spent

    def _value(self, action: Array) -> tuple[Interval, Interval]:
        """The cost, and the sum of its terms without their signs."""
        try:
            return self._cost(action, action, 0).value, self._cost.size()
        except iv.UndefinedError:
            return iv.EVERYTHING, iv.EVERYTHING

    def gain(self, action: Array) -> float:
        """What the player gains by an action, rounded down.

        A gain that is proved positive is given as positive, however far it underflows.
        """
        if self._jumps_to(action):
            return self._problem.value(self._problem.start) - self._problem.value(action)
        gain = iv.subtract(self._now, self._value(action)[0])
        return max(iv.low(gain), math.ulp(0.0)) if iv.is_below(iv.ZERO, gain) else 0.0

    def _jumps_to(self, action: Array) -> bool:
        """Whether, in floats, the action is better than the present one by a jump.

        Right at a boundary, floats and exact arithmetic may disagree on the side. A player and its
        user compute in floats, so a jump that floats show is a gain.
        """
        return self._program.has_conditions and gains_by_jump(self._problem, action)

    def is_better(self, action: Array, than: Array) -> bool:
        """Whether one action is better than another by more than rounding."""
        if self._jumps_to(action):
            return value_at(self._problem, action) < value_at(self._problem, than)
        value, size = self._value(action)
        other, other_size = self._value(than)
        return iv.is_below(iv.add(value, iv.multiply(ROUNDING, iv.larger(size, other_size))), other)

    def prove(self, best: Array) -> tuple[Array, float | None]:
        """The best action, and a bound on the gain of any, if one is reached within the effort."""
        if not self._program.has_conditions:
            return self._bounded(best)
        sampled = search(self._problem, best, LIGHT)
        best, bound = self._bounded(sampled)
        if self._jumps_to(sampled) and not self.gain(best) >= self.gain(sampled):
            best = sampled
        if bound is not None and self._jumps_to(best):
            gain = self.gain(best)
            bound = max(bound, gain) if gain <= bound * (1 + iv.high(_TIGHT)) else None
        return best, bound

    def _bounded(self, best: Array) -> tuple[Array, float | None]:
        """`prove` in exact arithmetic alone: part by part, with the parts' bounds added up."""
        problem, total, searched = self._problem, iv.ZERO, False
        try:
            for entries, terms in _parts(self._program, problem.actions):
                function = self._function(terms, entries)
                for leaps in itertools.count():
                    claim, slots = _claim(function, self._program, problem, best)
                    now, least = (
                        function(a[slots], a[slots], 0).value for a in (problem.start, best)
                    )
                    slack = iv.multiply(_TIGHT, iv.larger(iv.subtract(now, least), iv.ZERO))
                    try:
                        floor = claim.floor(slack, problem.actions.project)
                        break
                    except BetterError as better:
                        best = best.copy()
                        best[slots] = better.action
                        best, searched = self._polished(best, function, slots, searched), True
                        if leaps == _LEAPS:
                            return best, None
                total = iv.add(total, iv.subtract(now, floor))
        except (SpentError, UnprovedError, iv.UndefinedError):
            return best, None
        bound = max(iv.high(total), 0.0)
        return best, bound if math.isfinite(bound) else None

    def _polished(self, best: Array, function: Function, slots: Indices, searched: bool) -> Array:
        """Improve some slots of an action by a descent, and by a search unless one was made.

        Floats go downhill quickly, but are believed only where the intervals agree.
        """
        rival = descend_within_piece(self._problem, best)
        for found in (rival, rival if searched else search(self._problem, rival, LIGHT)):
            trial = best.copy()
            trial[slots] = found[slots]
            old, new = (function(a[slots], a[slots], 0).value for a in (best, trial))
            if not iv.is_below(old, new):
                best = trial
        return best


def is_best_response(
    program: Program, problem: OwnProblem, row: Array, radius: Array, effort: Effort
) -> bool:
    """Whether it is proved that a stationary action near the present one is a best response.

    That must hold for every row within `radius` of `row`, the own action included.
    """
    box = np.nextafter(row - radius, -np.inf), np.nextafter(row + radius, np.inf)
    box = np.where(radius > 0, box[0], row), np.where(radius > 0, box[1], row)
    try:
        for entries, terms in _parts(program, problem.actions):
            function = Function(program, terms, entries, box, effort)
            claim = _claim(function, program, problem, problem.start)[0]
            if not claim.has_no_rival(radius[entries], problem.actions.project):
                return False
    except (BetterError, UnprovedError, iv.UndefinedError):
        return False
    return True
