"""Run the programs of a tape, under numba.

The compiled engine gets every gradient from here. A game is data to it (see games/tape.py), so the
engine is compiled once, and not once for each game.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from nashnet.engines.compiled.jit import allocating, inlined, tight
from nashnet.games import elementary
from nashnet.games.actions import Array, Indices
from nashnet.games.tape import Op


class Code(NamedTuple):
    """A tape's arrays, as `Tape.arrays` and `Tape.programs` give them.

    A *program* is a stretch of the steps. Player i has the programs 2i, for its gradient, and
    2i + 1, for its cost if that can be undefined or, under `tracking`, for its part of the sums.
    """

    memory: Array
    """Every number that a step reads or writes. It begins with the players' inputs, which the
    engine writes there directly."""
    steps: Indices
    """A line for each arithmetic step: its `Op`, and the cells of its result and two arguments. For
    LINEAR, the last two are instead a range of `cells` and `weights`."""
    cells: Indices
    """The cells of the terms of all the LINEAR steps."""
    weights: Array
    """Their coefficients."""
    programs: Indices
    """A line for each program: its first step, its end, and where its `results` begin."""
    results: Indices
    """The cells in which the programs leave their results."""


def _dispatcher() -> Callable[[int, float], float]:
    """A function from (op, a) to the value of that elementary function, for numba to compile.

    numba cannot pick from a table of functions, so the table is written out as a chain of tests.
    The result counts as a part of games/elementary.py, so that `jit.source_digest` covers it.
    """
    scope: dict[str, Any] = {"__name__": elementary.__name__, "nan": math.nan}
    lines = ["def dispatch(op, a):"]
    for op, function in elementary.FUNCTIONS.items():
        value = function.value
        scope[f"f{op}"] = tight(value) if inspect.isfunction(value) else value
        lines.append(f"    if op == {op}: return f{op}(a)")
    exec("\n".join([*lines, "    return nan"]), scope)
    dispatch: Callable[[int, float], float] = scope["dispatch"]
    return dispatch


_elementary = inlined(_dispatcher())


@tight
def _function(op: int, a: float, b: float) -> float:
    """The result of any step but a sum or a product. `Op` says what each is."""
    if op == Op.LARGER:
        return a if a > b or a != a else b
    if op == Op.INVERSE_ROOT:
        return 1 / math.sqrt(a)
    if op == Op.POWER:
        return 1 / a if b == -1 else math.pow(a, b)
    if op == Op.ONLY:
        return a if b else 0.0
    if op == Op.FINITE:
        return a if math.isfinite(a) else b
    if op == Op.STEP:
        return 0.5 * (a > 0) + 0.5 * (a >= 0)
    if op == Op.ABS:
        return abs(a)
    return _elementary(op, a)


@tight
def _run(
    memory: Array, tape: Indices, cells: Indices, weights: Array, first: int, end: int
) -> None:
    """Run the steps from `first` up to `end`."""
    for step in range(first, end):
        op, result, left, right = tape[step, 0], tape[step, 1], tape[step, 2], tape[step, 3]
        if op == Op.LINEAR:
            total = 0.0  # unsigned indices spare numba its test for negative ones
            for term in range(numba.uintp(left), numba.uintp(right)):
                total += weights[term] * memory[numba.uintp(cells[term])]
            memory[result] = total
        elif op == Op.MULTIPLY:
            memory[result] = memory[left] * memory[right]
        else:
            memory[result] = _function(op, memory[left], memory[right])


@inlined
def run(code: Code, program: int) -> Any:
    """Run a program, and return its first result."""
    first, end = code.programs[program, 0], code.programs[program, 1]
    if first < end:
        _run(code.memory, code.steps, code.cells, code.weights, first, end)
    return result(code, program, 0)


@inlined
def result(code: Code, program: int, number: int) -> Any:
    """One of the results of a program, as it was last run."""
    return code.memory[code.results[code.programs[program, 2] + number]]


@allocating
def run_for(code: Code, program: int, count: int) -> Array:
    """Run a program, and return its first `count` results in a new array."""
    run(code, program)
    found = np.empty(count)
    for number in range(count):
        found[number] = result(code, program, number)
    return found
