"""Many players' costs in interval arithmetic, each as a function of one entry of its own action.

This is program.py for a whole batch of players in each step, in doubles. The proofs of best
responses in large games use it. It takes the players whose cost is a sum of terms that each depend
on one own entry, as every scalar action's cost is. Such an entry is a *variable* here. Tapes and
their cells are as in games/tape.py.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nashnet.games.actions import Array, Indices, Mask
from nashnet.games.elementary import FUNCTIONS, Log
from nashnet.games.proving import array_intervals as ai
from nashnet.games.proving.array_intervals import Image, Spans
from nashnet.games.tape import Op, Tape

_FIXED, _SEVERAL = -1, -2
"""In place of the variable that a cell depends on: it depends on none, or on more than one."""

_ABOVE = -1
"""A comparison with zero, which the tape writes as a STEP and then an ONLY."""

_STEP_EFFORT, _CELLS_PER_UNIT = 30, 30
"""In units of effort, an operation on arrays takes the first, and one more for so many cells."""


class Enclosed(NamedTuple):
    """Some functions, each over an interval of its variable."""

    value: Spans
    slope: Spans
    is_regular: Mask
    """Whether it is defined and continuous there. If not, only the value means anything."""


class _Step(NamedTuple):
    """One operation on many cells."""

    op: int
    results: Indices
    first: Indices
    """The first operands, or the terms of the sums."""
    second: Indices
    """The second operands, or which of the sums each term is in."""
    weights: Spans = ai.exactly(np.empty(0))

    def only(self, is_kept: Mask) -> "_Step":
        """The same step for some of its results."""
        if self.op != Op.LINEAR:
            return _Step(self.op, self.results[is_kept], self.first[is_kept], self.second[is_kept])
        terms = is_kept[self.second]
        into = (np.cumsum(is_kept) - 1)[self.second[terms]]
        return _Step(
            self.op, self.results[is_kept], self.first[terms], into, self.weights.at(terms)
        )

    def operands(self) -> tuple[Indices, Indices]:
        """The cells that it reads, and for each, which of its results reads it."""
        if self.op == Op.LINEAR:
            return self.first, self.second
        return np.append(self.first, self.second), np.tile(np.arange(len(self.results)), 2)


def _steps_of(tape: Tape, cells: Indices, weights: Array) -> Iterator[_Step]:
    """A tape's blocks as steps, without the terms whose weight is zero."""
    halves = None  # the results of the last STEP
    for block in filter(len, tape.blocks()):
        ops, results, first, second = block.T
        if ops[0] == Op.STEP:
            halves = results
        if ops[0] == Op.ONLY and halves is not None and np.array_equal(first, halves):
            yield _Step(_ABOVE, results, second, second)
            continue
        if ops[0] != Op.LINEAR:
            yield _Step(ops.item(0), results, first, second)
            continue
        into = np.repeat(np.arange(len(results)), second - first)
        terms = np.arange(first[0], second[-1])
        into, terms = into[weights[terms] != 0], terms[weights[terms] != 0]
        yield _Step(Op.LINEAR, results, cells[terms], into, ai.exactly(weights[terms]))


class _Memory:
    """For each cell of a tape, intervals that hold its value and its slope in its variable."""

    def __init__(self, tape: Tape, inputs: Spans) -> None:
        """`inputs` are its first cells. No step is run yet."""
        constants, _, cells, weights = tape.arrays()
        self.steps = list(_steps_of(tape, cells, weights))
        self.value = Spans(constants, constants.copy())
        self.value.put(slice(len(inputs.low)), inputs)
        self.slope = Spans(*np.zeros((2, len(constants))))
        self.is_regular: Mask = np.isfinite(self.value.low) & np.isfinite(self.value.high)
        self.value.put(~self.is_regular, ai.EVERYTHING)

    def run(self, step: _Step, *, slopes: bool = False) -> None:
        """Work out the results of one step, and their slopes if those are asked for."""
        if step.op == Op.LINEAR:
            self._add_up(step, slopes)
            return
        first, second = self.value.at(step.first), self.value.at(step.second)
        value, is_regular = _image(step, first, second)
        self.value.put(step.results, value)
        is_left_out = (second.high < 0.5) & (step.op == Op.ONLY)  # and so may be undefined
        self.is_regular[step.results] = (
            is_regular & (self.is_regular[step.first] | is_left_out) & self.is_regular[step.second]
        )
        if slopes:
            self.slope.put(step.results, self._slope(step, first, second, value))

    def _add_up(self, step: _Step, slopes: bool) -> None:
        count, is_finite = len(step.results), np.isfinite(step.weights.low)
        weights = ai.choose(is_finite, step.weights, ai.EVERYTHING)
        for table in (self.value, self.slope) if slopes else (self.value,):
            terms = ai.multiply(weights, table.at(step.first))
            table.put(step.results, ai.totals(terms, step.second, count))
        is_sound = is_finite & self.is_regular[step.first]
        self.is_regular[step.results] = np.bincount(step.second, ~is_sound, count) == 0

    def _slope(self, step: _Step, first: Spans, second: Spans, value: Spans) -> Spans:
        """The chain rule for any step but a sum, given its operands and its value."""
        one, other = self.slope.at(step.first), self.slope.at(step.second)
        if step.op == Op.MULTIPLY:
            return ai.add(ai.multiply(one, second), ai.multiply(first, other))
        if step.op == Op.LARGER:
            either = ai.choose(second.low > first.high, other, ai.hull(one, other))
            return ai.choose(first.low > second.high, one, either)
        if step.op == Op.ABS:
            return ai.multiply(ai.magnitude_slope(first), one)
        if step.op in FUNCTIONS:
            return ai.multiply(FUNCTIONS[step.op].enclose_slopes(ai, first, value), one)
        if step.op != Op.POWER:  # a condition, whose slopes are left to `proving/program.py`
            return ai.EVERYTHING
        slope = ai.multiply(ai.power_slope(first, second), one)
        if other.low.any() or other.high.any():
            rate = ai.multiply(value, Log().enclose_values(ai, first).value)
            slope = ai.add(slope, ai.multiply(rate, other))
        return slope


def _image(step: _Step, first: Spans, second: Spans) -> Image:
    """The values of any step but a sum. One that has no rule here may be anything."""
    if step.op == Op.MULTIPLY:
        is_square = np.array_equal(step.first, step.second)
        return Image(ai.square(first) if is_square else ai.multiply(first, second), True)
    if step.op == Op.LARGER:
        return Image(Spans(*map(np.maximum, first, second)), True)
    if step.op == Op.POWER:
        return ai.power(first, second)
    if step.op == Op.ABS:
        return Image(ai.magnitude(first), True)
    if step.op in FUNCTIONS:
        image: Image = FUNCTIONS[step.op].enclose_values(ai, first)
        return image
    if step.op == _ABOVE:
        low, high = ((ends > 0).astype(float) for ends in first)
        return Image(Spans(low, high), low == high)
    if step.op == Op.ONLY:  # whose flag is 0 or 1, but for the rounding of its enclosure
        is_on, is_off, zero = second.low > 0.5, second.high < 0.5, ai.exactly(0.0)
        value = ai.choose(is_on, first, ai.choose(is_off, zero, ai.hull(first, zero)))
        return Image(value, is_on | is_off)
    return Image(ai.EVERYTHING, False)


def enclose(tape: Tape, inputs: Spans, cells: Indices) -> Image:
    """The values of some cells of a tape, over a box of the cells with which it begins."""
    memory = _Memory(tape, inputs)
    with np.errstate(all="ignore"):
        for step in memory.steps:
            memory.run(step)
    return Image(memory.value.at(cells), memory.is_regular[cells])


class BatchProgram:
    """A function of each variable: the terms of its player's cost that depend on it."""

    def __init__(self, tape: Tape, inputs: Spans, variables: Indices, costs: Indices) -> None:
        """`variables` and `costs` are cells. No two costs read the same variable."""
        self._memory = memory = _Memory(tape, inputs)
        self._variables = variables
        memory.is_regular[variables] = True
        memory.slope.put(variables, ai.exactly(np.ones(len(variables))))
        depends = self._dependence()
        cells, weights, owners = self._terms(costs, depends)
        self.is_separable: Mask = np.bincount(owners, depends[cells] == _SEVERAL, len(costs)) == 0
        """For each cost, whether it is taken. The functions of another's variables are zero."""
        kept = self.is_separable[owners]
        self._results = self._new_cells(len(variables))
        last = _Step(Op.LINEAR, self._results, cells[kept], depends[cells[kept]], weights.at(kept))
        self._steps = []
        for step in self._leading_to(last):
            varies = depends[step.results] != _FIXED
            memory.run(step.only(~varies))
            if varies.any():
                self._steps.append(self._shortened(step.only(varies), depends))
        self._steps.append(last)
        self.effort = sum(_STEP_EFFORT + len(step.first) / _CELLS_PER_UNIT for step in self._steps)
        """The effort of the values. The slopes take as much again."""

    def _dependence(self) -> Indices:
        """For each cell, the number of the variable that it depends on."""
        depends = np.full(len(self._memory.is_regular), _FIXED)
        depends[self._variables] = np.arange(len(self._variables))
        for step in self._memory.steps:
            cells, into = step.operands()
            found, into = depends[cells][depends[cells] != _FIXED], into[depends[cells] != _FIXED]
            depends[step.results[into]] = found
            depends[step.results[into[depends[step.results[into]] != found]]] = _SEVERAL
        return depends

    def _terms(self, costs: Indices, depends: Indices) -> tuple[Indices, Spans, Indices]:
        """The terms that vary, with all outer sums opened: their cells, weights and costs."""
        cells, weights, owners = costs, ai.exactly(np.ones(len(costs))), np.arange(len(costs))
        for step in reversed(self._memory.steps):
            places = cells - step.results[0]
            is_sum = (places >= 0) & (places < len(step.results))
            if step.op != Op.LINEAR or not is_sum.any():
                continue
            counts = np.bincount(step.second, minlength=len(step.results))
            copies = counts[places[is_sum]]
            shifts = np.cumsum(counts)[places[is_sum]] - np.cumsum(copies)
            terms = np.arange(copies.sum()) + np.repeat(shifts, copies)
            sums = np.repeat(np.flatnonzero(is_sum), copies)
            inner = ai.multiply(weights.at(sums), step.weights.at(terms))
            cells = np.append(cells[~is_sum], step.first[terms])
            weights = Spans(*map(np.append, weights.at(~is_sum), inner))
            owners = np.append(owners[~is_sum], owners[sums])
        varies = depends[cells] != _FIXED
        return cells[varies], weights.at(varies), owners[varies]

    def _leading_to(self, last: _Step) -> list[_Step]:
        """The steps that `last` needs, in order, each cut down to the results that it needs."""
        is_needed, steps = np.zeros(len(self._memory.is_regular), bool), []
        is_needed[last.first] = True
        for step in reversed(self._memory.steps):
            steps.append(step.only(is_needed[step.results]))
            is_needed[steps[-1].operands()[0]] = True
        return steps[::-1]

    def _shortened(self, step: _Step, depends: Indices) -> _Step:
        """The terms of a sum that do not vary are added up once, and become one term."""
        if step.op != Op.LINEAR or (varies := depends[step.first] != _FIXED).all():
            return step
        count = len(step.results)
        fixed_parts = self._new_cells(count)
        fixed = step.first[~varies], step.second[~varies], step.weights.at(~varies)
        self._memory.run(_Step(Op.LINEAR, fixed_parts, *fixed))
        return _Step(
            Op.LINEAR,
            step.results,
            np.append(step.first[varies], fixed_parts),
            np.append(step.second[varies], np.arange(count)),
            Spans(*(np.append(ends, np.ones(count)) for ends in step.weights.at(varies))),
        )

    def _new_cells(self, count: int) -> Indices:
        memory, zeros = self._memory, np.zeros(count)
        memory.value = Spans(*(np.append(ends, zeros) for ends in memory.value))
        memory.slope = Spans(*(np.append(ends, zeros) for ends in memory.slope))
        memory.is_regular = np.append(memory.is_regular, np.ones(count, bool))
        return np.arange(len(memory.is_regular) - count, len(memory.is_regular))

    def over(self, box: Spans, *, slopes: bool = True) -> Enclosed:
        """Each function over its variable's interval in `box`. Slopes count only if asked for."""
        memory, results = self._memory, self._results
        memory.value.put(self._variables, box)
        for step in self._steps:
            memory.run(step, slopes=slopes)
        return Enclosed(
            memory.value.at(results), memory.slope.at(results), memory.is_regular[results]
        )
