"""Bound one player's gain by intervals, moving on to any better action that turns up."""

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
_TIGHT = iv.point(1e-3)
"""The bound is within this share of the gain that is found."""


def _parts(program: Program, actions: ActionSet) -> list[tuple[list[int], Terms]]:
    """Slots that share no term and no budget are separate problems."""
    if actions.budget is not None:
        return [(list(program.own), program.terms)]
    return [part for part in program.separate() if part[1]]


def _claim(
    function: Function, program: Program, problem: OwnProblem, action: Array
) -> tuple[Minimum, Indices]:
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
        """Rounded down, but above zero if it is so however far it underflows."""
        if self._jumps_to(action):
            return self._problem.value(self._problem.start) - self._problem.value(action)
        gain = iv.subtract(self._now, self._value(action)[0])
        return max(iv.low(gain), 5e-324) if iv.is_below(iv.ZERO, gain) else 0.0

    def _jumps_to(self, action: Array) -> bool:
        """Right at a boundary, floats and exact arithmetic may disagree on the side. A player and
        its user compute in floats, so a jump that floats show is a gain."""
        return self._program.has_conditions and gains_by_jump(self._problem, action)

    def is_better(self, action: Array, than: Array) -> bool:
        if self._jumps_to(action):
            return value_at(self._problem, action) < value_at(self._problem, than)
        (value, size), (other, other_size) = self._value(action), self._value(than)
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
                        if leaps == _LEAPS:  # as towards a pole
                            return best, None
                total = iv.add(total, iv.subtract(now, floor))
        except (SpentError, UnprovedError, iv.UndefinedError):
            return best, None
        bound = max(iv.high(total), 0.0)
        return best, bound if math.isfinite(bound) else None

    def _polished(self, best: Array, function: Function, slots: Indices, searched: bool) -> Array:
        """Floats go downhill quickly, but are believed only where the intervals agree."""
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
    """Whether, for any row within `radius`, an own action there that is stationary is best."""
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
