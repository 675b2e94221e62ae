"""The conditions on actions in a formula, as numbers that change sign where its cost can jump.

A gradient says nothing of a jump, such as that of `(1 if x[i] > 3 else 0)`. The search for a best
response follows these signs to find one.
"""

from typing import Any

import numpy as np

from nashnet.games.actions import Array
from nashnet.games.cost import Conditions
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.evaluator import Builder, Function, Lines, Names, Part, top_lines
from nashnet.games.formulas.scope import Formula

_BOUNDARY, _LANDMARK = 1, 2
"""The size of a sign, as `Conditions` defines it: that of a comparison, or of any other number that
is worth following."""


class _ConditionBuilder(Builder):
    """A `Builder` that keeps, as it goes, a function for each comparison that has an action in it.

    `a > b` gives a − b. Inside a comparison, `abs(d)` and `d^2` give d as a landmark: a narrow
    window such as abs(x − 3) < 1e-9 may lie between any two samples, but d changes sign in it.
    """

    def __init__(self, layout: Names, player: int) -> None:
        super().__init__(layout, player)
        self.found: list[tuple[Function, int]] = []
        """Each function, with the size of its sign."""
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
                self.found.append(
                    (parts[0], _LANDMARK if expr.args[0].has(ex.Above) else _BOUNDARY)
                )
            elif isinstance(expr, ex.Magnitude | ex.Power):
                self.found.append((parts[0], _LANDMARK))
        return super()._combine(expr, parts, lines)


def conditions_of(formula: Formula, layout: Names, player: int) -> Conditions | None:
    """The conditions in one player's cost, over the row of `layout`. None if it has none."""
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
