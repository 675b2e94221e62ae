"""Costs as a flat list of arithmetic steps, which compiled code can run whatever the game.

A step reads and writes cells of one array. Its first cells are the players' rows, end to end.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashnet.games.actions import Array, Indices
from nashnet.games.opcodes import Op


@dataclass(frozen=True)
class Cells:
    """A value on each line of a sum, as scale × what is in a cell. It is not a constant."""

    at: Indices
    scale: Any = 1.0


class Tape:
    def __init__(self, state: Array) -> None:
        self._memory = [state]
        self._steps: list[Indices] = [np.empty((0, 4), dtype=np.intp)]
        self._terms: list[tuple[Indices, Array]] = [(np.empty(0, dtype=np.intp), np.empty(0))]
        self._cell_count, self._step_count, self._term_count = len(state), 0, 0
        self._one = self._allot(np.ones(1))
        self._programs: list[tuple[int, ...]] = []

    def arrays(self) -> tuple[Array, Indices, Indices, Indices, Array]:
        """The memory; the programs; the steps (op, result, a, b); and the terms of LINEAR steps.

        A player's program is (first step, end of the gradient's, end of the value's, the
        gradient's cell, the value's cell).
        """
        cells, weights = map(np.concatenate, zip(*self._terms, strict=True))
        programs = np.array(self._programs, dtype=np.intp).reshape(-1, 5)
        return np.concatenate(self._memory), programs, np.vstack(self._steps), cells, weights

    def _allot(self, values: Array) -> Indices:
        self._memory.append(values)
        self._cell_count += len(values)
        return np.arange(self._cell_count - len(values), self._cell_count)

    def _emit(self, op: Op, first: Any, second: Any) -> Cells:
        first, second = np.broadcast_arrays(first, second)
        results = self._allot(np.zeros(len(first)))
        self._steps.append(np.column_stack([np.full(len(first), op), results, first, second]))
        self._step_count += len(first)
        return Cells(results)

    def linear(self, groups: Iterable[tuple[Any, Any]], count: int) -> Cells:
        """`count` sums. A group is some values, and the sum that each is added to."""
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
        """Where the value itself is."""
        if not isinstance(value, Cells):
            return self._allot(np.array(value, dtype=float, ndmin=1))
        if np.all(value.scale == 1):
            return value.at
        return self._emit(Op.MULTIPLY, value.at, self.cells(value.scale)).at

    def apply(self, op: Op, first: Any, second: Any = None) -> Cells:
        operand = self.cells(first)
        return self._emit(op, operand, operand if second is None else self.cells(second))

    def add_player(
        self, gradient: Callable[[], Indices], value: Callable[[], Indices] | None
    ) -> None:
        """Each function writes its steps. A value is needed only if it may be undefined."""
        first, slope, middle = self._step_count, gradient(), self._step_count
        cost = slope if value is None else value()
        self._programs.append((first, middle, self._step_count, slope.item(), cost.item()))
