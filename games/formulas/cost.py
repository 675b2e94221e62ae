"""A formula as one player's cost."""

import math
from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array
from nashnet.games.cost import Cost
from nashnet.games.errors import GameError
from nashnet.games.formulas.evaluator import Builder, Function, top_lines
from nashnet.games.formulas.setting import Formula


class FormulaCost(Cost):
    partial = True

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


def build_cost(builder: Builder, formula: Formula, player: int, actions: ActionSet) -> Cost:
    slots = actions.size if actions.vector else None
    try:
        value = builder.function(formula.cost, top_lines(player, None))
        first = builder.price
        gradient = builder.function(formula.gradient, top_lines(player, slots))
    except GameError as error:
        raise GameError(f"{formula.place}: {error}") from None
    cost = FormulaCost(value, gradient, slots, builder.uses_arrays)
    cost.prices = 3 + first, 3 + builder.price - first
    return cost
