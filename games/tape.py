"""Costs as a flat list of arithmetic steps, which compiled code can run whatever the game.

Each kind of game writes its costs and gradients on a `Tape`. The compiled engine runs the steps in
floats, and games/proving runs them in intervals.

A step reads and writes *cells*, which are the entries of one array. The first cells are the inputs,
such as the players' rows of estimates, end to end. The others hold constants and results.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any

import numpy as np

from nashnet.games.actions import Array, Indices


class Op(IntEnum):
    """The kinds of step. A step is (op, result, a, b), where the last three are cells.

        LINEAR          Σ weight·cell over the tape's terms from a up to b, which are not cells here
        MULTIPLY        a·b
        LARGER          max(a, b)
        INVERSE_ROOT    1/√a
        POWER           a^b
        ONLY            a if b is not 0, and else 0
        FINITE          a if that is finite, and else b
        STEP            1 if a > 0, 1/2 if a = 0, and else 0
        ABS             |a|

    The numbers after these are the steps of the functions in games/elementary.py.
    """

    LINEAR = auto()
    MULTIPLY = auto()
    LARGER = auto()
    INVERSE_ROOT = auto()
    POWER = auto()
    ONLY = auto()
    FINITE = auto()
    STEP = auto()
    ABS = auto()


@dataclass(frozen=True)
class Cells:
    """Some values that vary, each as scale × what is in a cell.

    The scale is kept apart so that a constant factor takes no step, and becomes a weight of the sum
    that follows. Wherever a tape takes a value, anything but a `Cells` is a constant.
    """

    at: Indices
    scale: Any = 1.0


class Tape:
    """A list of steps that is being written, over an array whose first cells are `state`.

    A method writes one step for each entry of the arrays that it is given. A *program* is a run of
    steps with its results, such as one player's gradient.
    """

    def __init__(self, state: Array) -> None:
        self._memory = [state]
        self._steps: list[Indices] = [np.empty((0, 4), dtype=np.intp)]
        self._terms: list[tuple[Indices, Array]] = [(np.empty(0, dtype=np.intp), np.empty(0))]
        self._cell_count, self._step_count, self._term_count = len(state), 0, 0
        self._one = self._allot(np.ones(1))
        self._programs: list[tuple[int, int, int]] = []
        self._results: list[Indices] = []
        self._result_count = 0

    def arrays(self) -> tuple[Array, Indices, Indices, Array]:
        """The memory; the steps (op, result, a, b); and the terms of the LINEAR steps."""
        cells, weights = map(np.concatenate, zip(*self._terms, strict=True))
        return np.concatenate(self._memory), np.vstack(self._steps), cells, weights

    def blocks(self) -> list[Indices]:
        """The same steps in blocks. Those of a block share an op, and read only earlier blocks."""
        return self._steps

    def _allot(self, values: Array) -> Indices:
        """Add cells with these first values, and return their places."""
        self._memory.append(values)
        self._cell_count += len(values)
        return np.arange(self._cell_count - len(values), self._cell_count)

    def _emit(self, op: int, first: Any, second: Any) -> Cells:
        first, second = np.broadcast_arrays(first, second)
        results = self._allot(np.zeros(len(first)))
        self._steps.append(np.column_stack([np.full(len(first), op), results, first, second]))
        self._step_count += len(first)
        return Cells(results)

    def linear(self, groups: Iterable[tuple[Any, Any]], count: int) -> Cells:
        """Write `count` sums. A group is some values, and the sum that each is added to."""
        parts = [
            np.broadcast_arrays(
                *((v.at, v.scale) if isinstance(v, Cells) else (self._one, v)), into
            )
            for v, into in groups
        ]
        cells, weights, into = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(into, kind="stable")
        bounds = self._term_count + np.searchsorted(into[order], np.arange(count + 1))
        self._terms.append((cells[order], weights[order].astype(float)))
        self._term_count += len(order)
        return self._emit(Op.LINEAR, bounds[:-1], bounds[1:])

    def cells(self, value: Any) -> Indices:
        """The cells that hold a value itself, with any scale multiplied in."""
        if not isinstance(value, Cells):
            return self._allot(np.array(value, dtype=float, ndmin=1))
        if np.all(value.scale == 1):
            return value.at
        return self._emit(Op.MULTIPLY, value.at, self.cells(value.scale)).at

    def apply(self, op: int, first: Any, second: Any = None) -> Cells:
        """Write a step of any kind but LINEAR. Without a second operand, the first is both."""
        operand = self.cells(first)
        return self._emit(op, operand, operand if second is None else self.cells(second))

    def gather(self, cells: Indices) -> int:
        """Copy these cells side by side, and return where the copies begin."""
        return int(self.linear([(Cells(cells), np.arange(len(cells)))], len(cells)).at[0])

    def affine(self, matrix: Array, start: int, offset: Array) -> Cells:
        """Write matrix · (the cells from `start` on) + offset."""
        lines, entries = np.nonzero(matrix)
        terms = Cells(start + entries, matrix[lines, entries])
        return self.linear([(terms, lines), (offset, np.arange(len(offset)))], len(offset))

    def add_program(self, write: Callable[[], Indices] | None) -> None:
        """Add a program. `write` writes its steps, and returns the cells of its results.

        With None, the program has no steps and its result is 1.
        """
        first, results = self._step_count, write() if write else self._one
        self._programs.append((first, self._step_count, self._result_count))
        self._results.append(results)
        self._result_count += len(results)

    def programs(self) -> tuple[Indices, Indices]:
        """Each program's first step, its end, and where its results begin; and their cells."""
        return np.array(self._programs, dtype=np.intp), np.concatenate(self._results)
