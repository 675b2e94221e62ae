"""One player's cost as steps that interval arithmetic can run, on any box of its row.

The row is the actions that the cost reads, end to end. A `Program` is the cost's tape (see
games/tape.py), tidied and split into terms. A `Function` evaluates some of those terms over a box,
with derivatives. The proofs of gaps, of convexity and of bounds on the Jacobian are made of those
evaluations.
"""

import itertools
import math
from collections.abc import Container, Generator, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import EPS, Array
from nashnet.games.effort import Effort
from nashnet.games.elementary import FUNCTIONS, Exp, Log
from nashnet.games.game import Game
from nashnet.games.proving import autodiff
from nashnet.games.proving import intervals as iv
from nashnet.games.proving.autodiff import Jet
from nashnet.games.proving.intervals import Interval
from nashnet.games.tape import Op, Tape

_ENTROPY, _ABOVE = -1, -2
"""Steps that the tape writes as two: u·log u, and a comparison."""

_NO_VALUE = Jet(iv.EVERYTHING, regular=False)
"""A cell that is undefined on the whole box. A condition may yet leave it out of the cost."""

_EITHER = iv.hull(iv.ZERO, iv.ONE)
"""The value of a comparison that goes both ways on a box."""

_MOST_CASES = 3
"""The most comparisons that are taken both ways on one box, since each doubles the work."""

_KINKS = (Op.LARGER, Op.ABS)
_EFFORTS: dict[int, int] = {
    Op.LINEAR: 0,
    Op.MULTIPLY: 2,
    Op.LARGER: 4,
    Op.ONLY: 2,
    _ABOVE: 2,
    Op.ABS: 8,
    Op.POWER: 30,
    _ENTROPY: 30,
}
"""The effort of a step, besides that of its derivatives. An elementary function has its own."""
_SETUP_EFFORT, _ENTRIES_PER_UNIT = 150, 4
"""Writing a cost on a tape counts as the first, and one unit more for so many entries of the row.
All efforts are in the units of games/effort.py, and decide only when a proof is given up."""
_TERM_EFFORT, _PART_EFFORT, _FLOAT_TERMS_PER_UNIT = 3, 2, 8
"""A term of a sum in intervals counts as the first, or as the second if it is a varying part of a
step. So many terms that may be added in floats count as one unit."""

_UNDERFLOW = 1e-300
"""What a sum in floats is allowed for its products that are too small to keep all their digits."""
_LARGEST_ERROR = 1e290
"""With a larger bound on its rounding, a sum in floats is near overflow, and is not used."""

_NOTHING = frozenset[int]()

Terms = list[tuple[Interval, int]]
"""The terms of a weighted sum, each as (its weight, its cell)."""


class Step(NamedTuple):
    """One operation, and the cells that it reads."""

    op: int
    inputs: list[int]
    weights: Sequence[float] = ()
    """The weight of each input, if the step is a sum."""


class Program:
    """One player's cost, as a step for each cell that is a result.

    The cells are the row's entries, and then constants and results. `own` is the entries of the
    player's own action, and `result` is the cell of the cost.
    """

    def __init__(self, game: Game, player: int, effort: Effort) -> None:
        needs = game.needs(player)
        self.width = int(game.sizes[needs].sum())
        effort.spend(_SETUP_EFFORT + self.width // _ENTRIES_PER_UNIT)
        first = int(game.positions(needs, np.array([player]))[0])
        self.own = range(first, first + game.sets[player].size)
        tape = Tape(np.zeros(self.width))
        self.result = game.write_cost(tape, player, needs, 0).item()
        self.memory, steps, cells, weights = tape.arrays()
        effort.spend(len(steps))
        self.has_conditions = bool((steps[:, 0] == Op.ONLY).any())
        """Whether an action is in a condition, so that the cost can jump."""
        self.steps: dict[int, Step] = {}
        for op, result, a, b in steps.tolist():
            if op == Op.LINEAR:
                self.steps[result] = Step(op, cells[a:b].tolist(), weights[a:b].tolist())
            else:
                self.steps[result] = self._simplified(Step(op, [a, b]))
        if self.has_conditions:
            self._merge_equal_steps()
        self.slots = self.reads(self.own)
        """For each cell that the player can change, the own entries that it depends on."""
        self.terms = list(self._terms(iv.ONE, self.result))
        """They add up to the cost, but for what the player cannot change."""
        self.kinked = any(self.steps[cell].op in _KINKS for cell in self.steps.keys() & self.slots)

    def _merge_equal_steps(self) -> None:
        """Make one cell of steps that are the same.

        `a if c else b` works c out twice. As one cell, it cannot be both true and false.
        """
        first: dict[object, int] = {}
        same: dict[int, int] = {}

        def merged(cell: int) -> int:
            if self._is_constant(cell):
                return first.setdefault(self.memory.item(cell), cell)
            return same.get(cell, cell)

        for cell, step in self.steps.items():
            self.steps[cell] = step = step._replace(inputs=list(map(merged, step.inputs)))
            key = step.op, tuple(step.inputs), tuple(step.weights)
            same[cell] = first.setdefault(key, cell)

    def _simplified(self, step: Step) -> Step:
        """The step as a comparison, as u·log u or as a constant multiple, if it is one of those."""
        term = self.steps.get(step.inputs[0])
        if step.op == Op.ONLY and term and term.op == Op.STEP:
            return Step(_ABOVE, step.inputs[1:])  # only a comparison puts a STEP in a cost
        if step.op == Op.MULTIPLY:
            for plain, other in (step.inputs, step.inputs[::-1]):
                if self.steps.get(other) == Step(Log.op, [plain, plain]):
                    return Step(_ENTROPY, [plain])
                if self._is_constant(other):
                    return Step(Op.LINEAR, [plain], [self.memory.item(other)])
        return step

    def _is_constant(self, cell: int) -> bool:
        return cell >= self.width and cell not in self.steps

    def reads(self, entries: Iterable[int]) -> dict[int, frozenset[int]]:
        """For each cell that depends on any of these entries, those that it depends on."""
        found = {entry: frozenset([entry]) for entry in entries}
        for cell, step in self.steps.items():
            if inputs := [found[source] for source in step.inputs if source in found]:
                found[cell] = _NOTHING.union(*inputs)
        return found

    def _terms(self, weight: Interval, cell: int) -> Iterator[tuple[Interval, int]]:
        """The terms of weight × cell that the player can change, with all outer sums opened."""
        step = self.steps.get(cell)
        if step is not None and step.op == Op.LINEAR:
            for factor, source in zip(step.weights, step.inputs, strict=True):
                if factor and source in self.slots:
                    yield from self._terms(iv.multiply(weight, iv.point(factor)), source)
        elif cell in self.slots:
            yield weight, cell

    def separate(self) -> list[tuple[list[int], Terms]]:
        """Groups of own entries that share no term, each with its terms."""
        groups = {entry: ([entry], Terms()) for entry in self.own}
        for weight, cell in self.terms:
            joined, *others = {id(groups[e]): groups[e] for e in sorted(self.slots[cell])}.values()
            for entries, terms in others:
                joined[0].extend(entries)
                joined[1].extend(terms)
                groups.update(dict.fromkeys(entries, joined))
            joined[1].append((weight, cell))
        return [(sorted(e), terms) for e, terms in {id(g): g for g in groups.values()}.values()]

    def needed(self, terms: Terms) -> list[int]:
        """The steps that lead to these terms, in order."""
        found, stack = set[int](), [cell for _, cell in terms]
        while stack:
            if (cell := stack.pop()) in self.steps and cell not in found:
                found.add(cell)
                stack += self.steps[cell].inputs
        return sorted(found)


class Function:
    """Some terms of a program, as a function of some entries. The others stay in a fixed box."""

    def __init__(
        self,
        program: Program,
        terms: Terms,
        entries: Sequence[int],
        box: tuple[Array, Array],
        effort: Effort,
        known: dict[int, Jet] | None = None,
    ) -> None:
        """`known` keeps what does not depend on the entries, for other functions on this box."""
        known = {} if known is None else known
        self.terms = terms
        self.entries = entries
        self.effort = effort
        self.has_conditions = program.has_conditions
        self.shares: Mapping[int, float] = {}
        """Kinks to take as this share of the first side, and the rest of the second."""
        self._assumed: Mapping[int, Jet] = {}
        """Comparisons to take as true or as false, whatever they are on the box."""
        self._program = program
        self._box = box
        self._cells: dict[int, Jet] = {}
        self._varying: list[tuple[int, Step, Jet, Terms]] = []
        moving = set(entries)
        for cell in program.needed(terms):
            if cell in known:
                self._cells[cell] = known[cell]
                continue
            step, fixed_part, parts = program.steps[cell], Jet(iv.ZERO), Terms()
            if step.op == Op.LINEAR:
                fixed_part, parts = self._split(step, moving)
            else:
                self._cells.update((c, self._fixed(c)) for c in step.inputs if c not in moving)
            if moving.isdisjoint(step.inputs):
                self._cells[cell] = known[cell] = self._run(cell, step, fixed_part, parts, ())
            else:
                moving.add(cell)
                self._varying.append((cell, step, fixed_part, parts))
        self._cells.update((cell, self._fixed(cell)) for _, cell in terms if cell not in moving)

    def _fixed(self, cell: int) -> Jet:
        """The jet of a cell that does not depend on the entries."""
        if cell in self._cells:
            return self._cells[cell]
        if cell < self._program.width:
            return Jet(iv.span(self._box[0].item(cell), self._box[1].item(cell)))
        return Jet(iv.point(self._program.memory.item(cell)))

    def _split(self, step: Step, moving: Container[int]) -> tuple[Jet, Terms]:
        """A sum's fixed part, and its other terms."""
        pairs = [pair for pair in zip(step.weights, step.inputs, strict=True) if pair[0]]
        varying = [(iv.point(weight), cell) for weight, cell in pairs if cell in moving]
        pairs = [pair for pair in pairs if pair[1] not in moving]
        plain, constant = [pair for pair in pairs if pair[1] < self._program.width], iv.ZERO
        found = self._long_sum(plain) if len(plain) > thresholds.LONG_SUM_TERMS else None
        if found:
            constant, pairs = found, [pair for pair in pairs if pair[1] >= self._program.width]
        self.effort.spend(_TERM_EFFORT * len(pairs) + len(plain) // _FLOAT_TERMS_PER_UNIT)
        return autodiff.weighted(
            constant, ((iv.point(w), self._fixed(c)) for w, c in pairs)
        ), varying

    def _long_sum(self, pairs: list[tuple[float, int]]) -> Interval | None:
        """A weighted sum of entries of the fixed box, in floats. None if it is near overflow.

        Its rounding is bounded, as each product is off by half an ulp at most.
        """
        weights, entries = map(np.array, zip(*pairs, strict=True))
        sides = np.sort([weights * side[entries] for side in self._box], axis=0)
        error = 2 * EPS * float(np.abs(sides).max(axis=0).sum()) + _UNDERFLOW
        if not error < _LARGEST_ERROR:
            return None
        return iv.add(iv.span(*map(math.fsum, sides.tolist())), iv.span(-error, error))

    def _run(
        self, cell: int, step: Step, fixed_part: Jet, parts: Terms, rows: Container[int]
    ) -> Jet:
        """The jet of one step. In a cost with conditions, one that is undefined is `_NO_VALUE`."""
        if not self.has_conditions:
            return self._result(cell, step, fixed_part, parts, rows)
        if cell in self._assumed:
            return self._assumed[cell]
        inputs = step.inputs[1:] if step.op == Op.ONLY else step.inputs
        if any(self._cells.get(source) is _NO_VALUE for source in inputs):
            return _NO_VALUE
        try:
            return self._result(cell, step, fixed_part, parts, rows)
        except iv.UndefinedError:
            return _NO_VALUE

    def _result(
        self, cell: int, step: Step, fixed_part: Jet, parts: Terms, rows: Container[int]
    ) -> Jet:
        if step.op == Op.LINEAR:
            jet = autodiff.weighted(
                fixed_part.value, ((w, self._cells[source]) for w, source in parts)
            )
            jet.regular &= fixed_part.regular
        elif cell in self.shares:
            share = iv.point(self.shares[cell])
            weights = share, iv.subtract(iv.ONE, share)
            jet = autodiff.weighted(iv.ZERO, zip(weights, self.sides(cell), strict=True))
        else:
            jet = _apply(step.op, self._cells[step.inputs[0]], self._cells[step.inputs[-1]], rows)
        effort = FUNCTIONS[step.op].effort if step.op in FUNCTIONS else _EFFORTS[step.op]
        self.effort.spend(jet.effort + _PART_EFFORT * len(parts) + effort)
        return jet

    def __call__(self, lower: Array, upper: Array, order: int) -> Jet:
        """The function over a box of the entries, with derivatives up to the order.

        Second derivatives are those of the own entries' slopes. It raises `iv.UndefinedError` if
        the function is found to have no value in the box.
        """
        rows = self._program.own if order > 1 else ()
        for entry, low, high in zip(self.entries, lower.tolist(), upper.tolist(), strict=True):
            self._cells[entry] = Jet(iv.span(low, high), {entry: iv.ONE} if order else {})
        for cell, step, fixed_part, parts in self._varying:
            self._cells[cell] = self._run(cell, step, fixed_part, parts, rows)
        if any(self._cells[cell] is _NO_VALUE for _, cell in self.terms):
            raise iv.UndefinedError
        result = autodiff.weighted(iv.ZERO, ((w, self._cells[cell]) for w, cell in self.terms))
        self.effort.spend(result.effort + _TERM_EFFORT * len(self.terms))
        return result

    def undecided(self) -> list[int]:
        """The comparisons that go both ways on the last box, if there are few enough to try all.

        One that only joins others, as `or` does, is left to follow from them.
        """
        found, joining = [], set[int]()
        for cell, step, _, _ in self._varying:
            if step.op == _ABOVE and self._cells[cell].value == _EITHER:
                if joining.isdisjoint(step.inputs):
                    found.append(cell)
                joining.add(cell)
            elif not joining.isdisjoint(step.inputs):
                joining.add(cell)
        return found if len(found) <= _MOST_CASES else []

    def cases(self, comparisons: list[int]) -> Generator[None, None, None]:
        """Make the function each of its pieces in turn: one for each way that these can go.

        Each piece is then evaluated on the whole box, which holds the part where it is the cost.
        """
        try:
            for values in itertools.product((iv.ZERO, iv.ONE), repeat=len(comparisons)):
                self._assumed = dict(zip(comparisons, map(Jet, values), strict=True))
                yield
        finally:
            self._assumed = {}

    def size(self) -> Interval:
        """The sum of the terms without their signs, as last evaluated."""
        return iv.total(iv.magnitude(iv.multiply(w, self._cells[c].value)) for w, c in self.terms)

    def fits_floats(self) -> bool:
        """Whether no value or slope, as last evaluated, is too large for a float."""
        found = [each for jet in self._cells.values() for each in (jet.value, *jet.slopes.values())]
        return all(map(iv.is_finite, found)) and iv.exponent(found) < iv.FLOAT_EXPONENT

    def kinks(self) -> Terms:
        """The terms that are the larger of two sides, with a weight above zero."""
        steps = self._program.steps
        return [
            (weight, cell)
            for weight, cell in self.terms
            if cell in steps and steps[cell].op in _KINKS and iv.never_negative(weight)
        ]

    def sides(self, cell: int) -> tuple[Jet, Jet]:
        """The two quantities of which a kink is the larger, as last evaluated."""
        step = self._program.steps[cell]
        first, second = (self._cells[source] for source in step.inputs)
        return first, autodiff.opposite(first) if step.op == Op.ABS else second


def _apply(op: int, first: Jet, second: Jet, rows: Container[int]) -> Jet:
    """The jet of any step but a sum. A step of one operand is given it twice."""
    if op == Op.MULTIPLY and first is not second:
        return autodiff.product(first, second, rows)
    if op == _ABOVE:
        return autodiff.above(first)
    if op == Op.ONLY:
        return autodiff.only(None if first is _NO_VALUE else first, second)
    if op == Op.LARGER:
        return autodiff.larger(first, second, rows)
    if op == Op.ABS:
        return autodiff.magnitude(first, rows)
    if op == Op.POWER and second.slopes:
        if not iv.is_below(iv.ZERO, first.value):
            value = iv.power(first.value, second.value)[0]
            return Jet(value, dict(second.slopes), {}, False, False, regular=False)
        inner = autodiff.product(_apply(Log.op, first, first, rows), second, rows)
        return _apply(Exp.op, inner, inner, rows)
    if op in (Op.POWER, Op.MULTIPLY):
        degree = second.value if op == Op.POWER else iv.TWO
        jet = autodiff.composed(iv.power(first.value, degree), first, rows)
        jet.regular &= second.regular
        jet.root_convex = degree == iv.TWO and first.convex and first.concave
        jet.convex |= first.root_convex and iv.low(degree) >= 0.5
        return jet
    if op == _ENTROPY:
        return autodiff.composed(iv.entropy(first.value), first, rows)
    jet = autodiff.composed(FUNCTIONS[op].enclose(iv, first.value), first, rows)
    jet.log_convex = op == Exp.op and first.convex
    jet.convex |= op == Log.op and first.log_convex
    return jet
