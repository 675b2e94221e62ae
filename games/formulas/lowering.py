"""Write a formula on a tape, which is the flat list of arithmetic steps of games/tape.py.

The compiled engine runs the tape in floats, and the proofs run it in intervals.
"""

from typing import Any

import numpy as np
import sympy

from nashnet.games.actions import Indices
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.evaluator import Builder, Lines, Names, top_lines
from nashnet.games.tape import Cells, Op, Tape

_CODES: dict[Any, int] = {
    ex.Power: Op.POWER,
    sympy.Pow: Op.POWER,
    ex.Step: Op.STEP,
    ex.Larger: Op.LARGER,
    ex.Magnitude: Op.ABS,
    **{node: function.op for node, function in ex.ELEMENTARY.items()},
}
"""The step of each node that is written as one step."""


class TapeBuilder(Builder):
    """A `Builder` that writes steps, for a player whose row begins at the cell `start`.

    A part that varies is a `Cells`.
    """

    def __init__(self, layout: Names, player: int, tape: Tape, start: int):
        super().__init__(layout, player)
        self._player = player
        self._tape = tape
        self._start = start

    def write(self, expr: ex.Expr, slots: int | None = None) -> Indices:
        """Write the steps of an expression, and return the cells that will hold its result."""
        with np.errstate(all="ignore"):
            cells = self._tape.cells(self._build(expr, top_lines(self._player, slots)))
        return np.broadcast_to(cells, slots) if slots else cells

    def _load(self, positions: Indices, lines: Lines) -> Any:
        return Cells(self._start + positions)

    def _combine(self, expr: ex.Expr, parts: list[Any], lines: Lines) -> Any:
        tape, varying = self._tape, [part for part in parts if isinstance(part, Cells)]
        if not varying:
            return super()._combine(expr, parts, lines)
        if expr.is_Add:
            return tape.linear([(part, np.arange(lines.count)) for part in parts], lines.count)
        if expr.is_Mul:
            product, scale = Cells(varying[0].at), 1.0
            for factor in varying[1:]:
                product = tape.apply(Op.MULTIPLY, product, Cells(factor.at))
            for part in parts:
                scale = scale * (part.scale if isinstance(part, Cells) else part)
            return Cells(product.at, scale)
        if isinstance(expr, ex.Only):
            return tape.apply(Op.ONLY, *parts)
        if isinstance(expr, ex.Above):
            return tape.apply(Op.ONLY, tape.apply(Op.STEP, parts[0]), parts[0])
        if isinstance(expr, ex.Root):
            return tape.apply(Op.POWER, parts[0], 0.5)
        if _CODES[type(expr)] is Op.POWER and len(varying) == 1 and np.all(parts[1] == 2):
            return tape.apply(Op.MULTIPLY, parts[0])
        return tape.apply(_CODES[type(expr)], *parts)

    def _join(self, fold: ex.Expr, body: Any, parents: Indices, lines: Lines) -> Any:
        """A step has two operands, so round k joins each line's k-th term to what it has so far."""
        if not isinstance(body, Cells):
            return super()._join(fold, body, parents, lines)
        op = Op.MULTIPLY if isinstance(fold, ex.Product) else Op.LARGER
        terms, found = self._tape.cells(body), self._tape.cells(np.full(lines.count, fold.neutral))
        terms = np.broadcast_to(terms, len(parents))
        ranks = np.arange(len(parents)) - np.searchsorted(parents, parents)
        found[parents[ranks == 0]] = terms[ranks == 0]
        for rank in range(1, ranks.max() + 1):
            at = parents[ranks == rank]
            found[at] = self._tape.apply(op, Cells(found[at]), Cells(terms[ranks == rank])).at
        return Cells(found)

    def _total(self, body: Any, parents: Indices, lines: Lines) -> Any:
        if isinstance(body, Cells):
            return self._tape.linear([(body, parents)], lines.count)
        return super()._total(body, parents, lines)
