"""A formula as one player's cost."""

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


class FormulaCost(Cost):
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
    """Its two functions are called as they are, since one call more would double their time."""

    value: Any = None
    gradient: Any = None

    def __init__(self, formula: Formula, scripts: Sequence[Script], places: dict[int, int] | None):
        self.value, self.gradient = (script.function(places) for script in scripts[:2])
        self.partial = formula.is_partial
        self.prices = 3 + len(scripts[0].arguments) / 5, 3 + len(scripts[1].arguments) / 5


class AffineCost(Cost):
    """A cost of many slots, whose gradient is matrix · row + offset."""

    has_finite_slope = True

    def __init__(self, cost: Cost, matrix: Array, offset: Array) -> None:
        self._value, self.matrix, self.offset = cost.value, matrix, offset
        self.partial, self.prices = cost.partial, cost.prices

    def value(self, row: Array) -> float:
        return self._value(row)

    def gradient(self, row: Array) -> Any:
        return self.matrix.dot(row) + self.offset


def build_cost(builder: Builder, formula: Formula, player: int, actions: ActionSet) -> Cost:
    slots = actions.size if actions.vector else None
    try:
        value = builder.function(formula.cost, top_lines(player, None))
        first = builder.effort
        gradient = builder.function(formula.gradient, top_lines(player, slots))
    except GameError as error:
        raise type(error)(f"{formula.place}: {error}") from None
    cost = FormulaCost(value, gradient, slots, builder.uses_arrays)
    cost.prices = 3 + first, 3 + builder.effort - first
    cost.partial = formula.is_partial
    return cost
