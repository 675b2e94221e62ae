"""A formula as one player's `Cost`: in closures, in generated code, or with a matrix.

`FormulaGame` chooses among the three.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array
from nashnet.games.cost import Cost
from nashnet.games.errors import GameError
from nashnet.games.formulas.codegen import Script
from nashnet.games.formulas.evaluator import Builder, Function, top_lines
from nashnet.games.formulas.scope import Formula

_CALL_EFFORT, _ARGUMENTS_PER_UNIT = 3, 5
"""In the units of games/effort.py, any call of a cost counts as the first. Generated code counts as
one unit more for so many arguments."""


class FormulaCost(Cost):
    """A cost made of closures. It gives NaN where the formula is undefined."""

    def __init__(self, value: Function, gradient: Function, slots: int | None, arrays: bool):
        quiet = np.errstate(all="ignore")
        self._value = quiet(value) if arrays else value
        self._gradient = quiet(gradient) if arrays else gradient
        self._zero = 0.0 if slots is None else np.zeros(slots)

    def value(self, row: Array) -> float:
        try:
            return float(self._value(row))
        except (ArithmeticError, ValueError):
            return math.nan

    def gradient(self, row: Array) -> Any:
        try:
            return self._zero + self._gradient(row)
        except (ArithmeticError, ValueError):
            return self._zero + math.nan


class ScriptCost(Cost):
    """A cost made of generated code.

    Its `value` and `gradient` are those functions themselves, since a method around each would
    double its time.
    """

    value: Any = None
    gradient: Any = None

    def __init__(self, formula: Formula, scripts: Sequence[Script], places: dict[int, int] | None):
        self.value, self.gradient = (script.function(places) for script in scripts[:2])
        self.partial = formula.is_partial
        self.efforts = _effort_of(scripts[0]), _effort_of(scripts[1])


def _effort_of(script: Script) -> float:
    return _CALL_EFFORT + len(script.arguments) / _ARGUMENTS_PER_UNIT


class AffineCost(Cost):
    """A cost of many slots, whose gradient is matrix · row + offset."""

    has_finite_slope = True

    def __init__(self, cost: Cost, matrix: Array, offset: Array) -> None:
        self._value, self.matrix, self.offset = cost.value, matrix, offset
        self.partial, self.efforts = cost.partial, cost.efforts

    def value(self, row: Array) -> float:
        return self._value(row)

    def gradient(self, row: Array) -> Any:
        return self.matrix.dot(row) + self.offset


def build_cost(builder: Builder, formula: Formula, player: int, actions: ActionSet) -> Cost:
    """A player's cost as closures. An error in the formula is raised with the formula's place."""
    slots = actions.size if actions.vector else None
    try:
        value = builder.function(formula.cost, top_lines(player, None))
        value_effort = builder.effort
        gradient = builder.function(formula.gradient, top_lines(player, slots))
    except GameError as error:
        raise type(error)(f"{formula.place}: {error}") from None
    cost = FormulaCost(value, gradient, slots, builder.uses_arrays)
    cost.efforts = _CALL_EFFORT + value_effort, _CALL_EFFORT + builder.effort - value_effort
    cost.partial = formula.is_partial
    return cost
