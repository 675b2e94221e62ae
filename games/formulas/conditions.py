"""The conditions on actions in a formula, as numbers that change sign where its cost can jump."""

from typing import Any

import numpy as np

from nashnet.games.actions import Array
from nashnet.games.cost import Conditions
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.evaluator import Builder, Function, Lines, Names, Part, top_lines
from nashnet.games.formulas.scope import Formula


class _ConditionBuilder(Builder):
    """The same walk over a formula as its parent's, which keeps each side of each comparison.

    `a > b` gives a − b. Inside a comparison, `abs(d)` and `d^2` give d as a landmark: a narrow
    window such as abs(x − 3) < 1e-9 may lie between any two samples, but d changes sign in it.
    """

    def __init__(self, layout: Names, player: int) -> None:
        super().__init__(layout, player)
        self.found: list[tuple[Function, int]] = []
        """Each function, with the size of its sign: 1 for a comparison, and 2 for a landmark."""
        self._depth = 0

    def _build(self, expr: ex.Expr, lines: Lines) -> Part:
        is_comparison = isinstance(expr, ex.Above)
        self._depth += is_comparison
        built = super()._build(expr, lines)
        self._depth -= is_comparison
        return built

    def _combine(self, expr: ex.Expr, parts: list[Part], lines: Lines) -> Part:
        if self._depth and callable(parts[0]):
            if isinstance(expr, ex.Above):
                self.found.append((parts[0], 2 if expr.args[0].has(ex.Above) else 1))
            elif isinstance(expr, ex.Magnitude | ex.Power):
                self.found.append((parts[0], 2))
        return super()._combine(expr, parts, lines)


def conditions_of(formula: Formula, layout: Names, player: int) -> Conditions | None:
    """Those of one player's cost, over the row that `layout` lays out. None if it has none."""
    if not formula.has_jumps:
        return None
    builder = _ConditionBuilder(layout, player)
    builder.function(formula.cost, top_lines(player, None))
    functions = builder.found
    if not functions:
        return None

    def value(function: Function, row: Array) -> Any:
        try:
            return function(row)
        except (ArithmeticError, ValueError):
            return np.nan

    def conditions(row: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.concatenate(
                [size * np.sign(value(function, row)) for function, size in functions], axis=None
            )

    return conditions
