"""Costs as a flat list of arithmetic steps, which compiled code can run whatever the game.

A step reads and writes cells of one array. Its first cells are the players' rows, end to end.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nashnet.games.actions import Array, Indices
from nashnet.games.game import Game
from nashnet.games.opcodes import Op
from nashnet.games.quadratic import QuadraticCost, QuadraticGame
from nashnet.games.social_media import FEED_FLOOR, SocialMedia, SocialMediaCost

if TYPE_CHECKING:
    from nashnet.games.formulas.tape import TapeBuilder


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

    def add_player(self, game: Game, player: int, held: Indices, start: int) -> None:
        """Its row has the actions of `held`, which are numbers, from the cell `start` on."""
        first = self._step_count
        if isinstance(game, QuadraticGame | SocialMedia):
            slope = value = self._built_in(game.cost(player, held), start).at
            middle = self._step_count
        else:
            builder = self._builder(game, player, held, start)
            slope, middle = builder.write(builder.formula.gradient), self._step_count
            value = builder.write(builder.formula.cost)
        self._programs.append((first, middle, self._step_count, slope.item(), value.item()))

    def add_cost(self, game: Game, player: int, held: Indices) -> int:
        """The cost over a row in the first cells, but for terms that the player cannot change.

        Returns the cell of the result.
        """
        if not isinstance(game, QuadraticGame | SocialMedia):
            builder = self._builder(game, player, held, 0)
            return int(builder.write(builder.formula.cost).item())
        cost = game.cost(player, held)
        assert isinstance(cost, QuadraticCost | SocialMediaCost)
        own = np.array([cost.own])
        if isinstance(cost, QuadraticCost):
            rest = [(self._built_in(cost, 0), 0), (Cells(own, -cost.weights[own] / 2), 0)]
            return int(self.apply(Op.MULTIPLY, Cells(own), self.linear(rest, 1)).at.item())
        feeds = self.linear([(Cells(cost.posts, cost.q), cost.feeds)], len(cost.pull))
        roots = Cells(self.apply(Op.POWER, feeds, 0.5).at, -cost.interest)
        return int(self.linear([(roots, 0), (Cells(own, cost.effort), 0)], 1).at.item())

    def _builder(self, game: Game, player: int, held: Indices, start: int) -> "TapeBuilder":
        from nashnet.games.formulas.game import FormulaGame  # sympy is slow to import
        from nashnet.games.formulas.tape import TapeBuilder

        assert isinstance(game, FormulaGame)
        return TapeBuilder(game, player, held, self, start)

    def _built_in(self, cost: Any, start: int) -> Cells:
        if isinstance(cost, QuadraticCost):
            used = np.flatnonzero(cost.weights)
            return self.linear([(Cells(start + used, cost.weights[used]), 0), (cost.offset, 0)], 1)
        assert isinstance(cost, SocialMediaCost)
        feeds = self.linear([(Cells(start + cost.posts, cost.q), cost.feeds)], len(cost.pull))
        roots = self.apply(Op.INVERSE_ROOT, self.apply(Op.LARGER, feeds, FEED_FLOOR))
        return self.linear([(Cells(roots.at, -cost.pull), 0), (cost.effort, 0)], 1)
