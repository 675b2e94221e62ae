"""One constraint on the actions: c(x) ≤ 0, or c(x) = 0."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nashnet.games.actions import Array, Indices
from nashnet.games.game import Game
from nashnet.games.tape import Cells, Op, Tape

Measure = Callable[[Array], tuple[float, Array]]
"""A row → c, and its gradient in every entry of that row."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraint(ABC):
    name: str
    slot: int | None = None
    equal: bool = False
    members: Indices
    """The players whose actions are in it."""
    is_own: bool = False
    """Whether it is part of its one member's action set, and so has no price."""

    @abstractmethod
    def over(self, game: Game, held: Indices) -> Measure:
        """`held` has all its members."""

    @abstractmethod
    def write(self, game: Game, tape: Tape, held: Indices) -> Cells:
        """Over a row that begins the tape."""

    def label(self, game: Game) -> str:
        whose = f" of player {game.names[self.members[0]]}" * self.is_own
        return f"{self.name}{whose}" + ("" if self.slot is None else f" in slot {self.slot + 1}")


@dataclass(frozen=True, eq=False, kw_only=True)
class Affine(Constraint):
    columns: Indices
    weights: Array
    constant: float

    def _places(self, game: Game, held: Indices) -> Indices:
        return np.searchsorted(game.columns(held), self.columns)

    def row(self, game: Game, held: Indices) -> Array:
        found = np.zeros(game.sizes[held].sum())
        found[self._places(game, held)] = self.weights
        return found

    def over(self, game: Game, held: Indices) -> Measure:
        weights, constant = self.row(game, held), self.constant
        return lambda row: (float(weights @ row) + constant, weights)

    def write(self, game: Game, tape: Tape, held: Indices) -> Cells:
        terms = Cells(self._places(game, held), self.weights)
        return tape.linear([(terms, 0), (self.constant, [0])], 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ball(Constraint):
    """(‖x − centre‖² − radius²) / (2 radius), which is smooth, and a distance near the rim."""

    centre: Array
    radius: float

    def _places(self, game: Game, held: Indices) -> Indices:
        return game.positions(held, self.members) + np.arange(len(self.centre))

    def over(self, game: Game, held: Indices) -> Measure:
        places, centre, radius = self._places(game, held), self.centre, self.radius

        def measure(row: Array) -> tuple[float, Array]:
            arm, slopes = row[places] - centre, np.zeros(len(row))
            slopes[places] = arm / radius
            return float(arm @ arm - radius**2) / (2 * radius), slopes

        return measure

    def write(self, game: Game, tape: Tape, held: Indices) -> Cells:
        each = np.arange(len(self.centre))
        arms = tape.linear(
            [(Cells(self._places(game, held)), each), (-self.centre, each)], len(each)
        )
        squares = Cells(tape.apply(Op.MULTIPLY, arms).at, 0.5 / self.radius)
        return tape.linear([(squares, 0), (-self.radius / 2, [0])], 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Curved(Constraint):
    function: Game
    """A game in which every player's cost is c."""

    def over(self, game: Game, held: Indices) -> Measure:
        starts = game.positions(held, self.members)
        parts = [
            (self.function.cost(member, held), slice(start, start + game.sizes[member]))
            for member, start in zip(self.members.tolist(), starts, strict=True)
        ]

        def measure(row: Array) -> tuple[float, Array]:
            slopes = np.zeros(len(row))
            for cost, part in parts:
                slopes[part] = cost.gradient(row)
            return parts[0][0].value(row), slopes

        return measure

    def write(self, game: Game, tape: Tape, held: Indices) -> Cells:
        return Cells(self.function.write_cost(tape, self.members.item(0), held, 0))


class Bundle:
    """Several constraints over one row. The affine ones are one matrix."""

    def __init__(self, constraints: list[Constraint], game: Game, held: Indices) -> None:
        self._matrix = np.zeros((len(constraints), game.sizes[held].sum()))
        self._constants = np.zeros(len(constraints))
        self._curved: list[tuple[int, Measure]] = []
        for number, each in enumerate(constraints):
            if isinstance(each, Affine):
                self._matrix[number], self._constants[number] = each.row(game, held), each.constant
            else:
                self._curved.append((number, each.over(game, held)))
        self.is_affine = not self._curved

    def __call__(self, row: Array) -> tuple[Array, Array]:
        """Each c, and their Jacobian."""
        values = self._matrix @ row + self._constants
        slopes = self._matrix if self.is_affine else self._matrix.copy()
        for number, measure in self._curved:
            values[number], slopes[number] = measure(row)
        return values, slopes
