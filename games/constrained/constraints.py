"""The kinds of constraint on the actions, each written as c(x) ≤ 0 or c(x) = 0.

A constraint is `Affine`, a `Ball`, or any other convex function, which is called `Curved`. Each can
be evaluated over a row, which has the actions of the players `held`, or be written on a tape.
`priced_game` and `lagrangian` add a list of them to a game.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nashnet.games.actions import Array, Indices
from nashnet.games.game import Game
from nashnet.games.tape import Cells, Op, Tape

Measure = Callable[[Array], tuple[float, Array]]
"""A function from a row to the value of c, and to its gradient in every entry of that row."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraint(ABC):
    """One scalar constraint. One that the user wrote for every slot becomes several of one name."""

    name: str
    slot: int | None = None
    """The slot that it is for, counted from 0, if it is one of several such."""
    equal: bool = False
    """Whether it is c(x) = 0, and not c(x) ≤ 0."""
    members: Indices
    """The players whose actions are in it."""
    is_own: bool = False
    """Whether it is part of its one member's action set, and so has no price."""

    @abstractmethod
    def over(self, game: Game, held: Indices) -> Measure:
        """The function c over a row with the actions of `held`, who include all the members."""

    @abstractmethod
    def write(self, game: Game, tape: Tape, held: Indices) -> Cells:
        """Write c on a tape that begins with such a row, and return its cell."""

    def label(self, game: Game) -> str:
        """What a message calls it, such as "cap of player 2 in slot 3"."""
        whose = f" of player {game.names[self.members[0]]}" if self.is_own else ""
        where = "" if self.slot is None else f" in slot {self.slot + 1}"
        return f"{self.name}{whose}{where}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Affine(Constraint):
    """The constraint with c(x) = weights · x[columns] + constant, where x is a whole point."""

    columns: Indices
    weights: Array
    constant: float

    def _places(self, game: Game, held: Indices) -> Indices:
        return np.searchsorted(game.columns(held), self.columns)

    def row(self, game: Game, held: Indices) -> Array:
        """The weights, laid out over a row with the actions of `held`."""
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
    """The constraint that one player's action is within `radius` of `centre`.

    It has c(x) = (‖x − centre‖² − radius²) / (2 radius), which is smooth everywhere, and near the
    rim is about the distance beyond it.
    """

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
    """A convex constraint that is given by any formula or Python function."""

    function: Game
    """A game in which every player's cost is c. Each member's gradient is its part of c's."""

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
    """Several constraints over one row, evaluated in one call. The affine ones are one matrix."""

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
        """The value of each c at a row, and their Jacobian. The caller must not change the
        latter."""
        values = self._matrix @ row + self._constants
        slopes = self._matrix if self.is_affine else self._matrix.copy()
        for number, measure in self._curved:
            values[number], slopes[number] = measure(row)
        return values, slopes
