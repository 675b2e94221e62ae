"""Write a formula out for many of its players at once, which spares a large game a loop by player.

`vectorised_costs` makes closures that give every player's cost or slope, for the solvers.
`FormulaBatches` makes tapes and matrices for many players, for the proofs. games/batches.py has
both interfaces. *Lines* are as in evaluator.py.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import Array, Indices
from nashnet.games.batches import Batch, Batches, LinearPlayers, Rows, VectorisedCosts
from nashnet.games.errors import GameError
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.affine import PartlyAffineBuilder, slot_lines
from nashnet.games.formulas.evaluator import Builder, Lines, Names
from nashnet.games.formulas.lowering import TapeBuilder
from nashnet.games.formulas.scope import Formula, Scope
from nashnet.games.linear import Linear, Terms
from nashnet.games.tape import Cells, Tape


class _VectorisedBuilder(Builder):
    """A `Builder` with a top line for each player, over all the players' rows end to end."""

    def __init__(self, game: Scope, rows: Rows) -> None:
        super().__init__(game.layout(game.everyone), 0)
        self._rows = rows

    def _load(self, positions: Indices, lines: Lines) -> Any:
        return super()._load(self._rows.find(lines.variables[ex.OWN], positions), lines)

    def _once(self, expr: ex.Expr, lines: Lines) -> Any:
        return self._written_out(expr, lines)


def vectorised_costs(game: Scope, rows: Rows) -> VectorisedCosts | None:
    """All the costs and slopes of a game of scalar actions, as two functions.

    None if too few players share each formula, or if the sums, written out, are too long.
    """
    groups = list(map(np.array, game.users().values()))
    if len(groups) * thresholds.BATCH_PLAYERS_PER_FORMULA > len(game.names):
        return None

    def vectorised(part: str) -> Callable[[Array], Array]:
        builder = _VectorisedBuilder(game, rows)
        functions = [
            builder.function(
                getattr(game.formulas[players[0]], part),
                Lines(len(players), {ex.OWN: players, ex.SLOT: 0 * players}),
            )
            for players in groups
        ]

        def at(state: Array) -> Array:
            found = np.empty(len(game.names))
            with np.errstate(all="ignore"):
                for players, function in zip(groups, functions, strict=True):
                    found[players] = function(state)
            return found

        return at

    try:
        return VectorisedCosts(rows, vectorised("cost"), vectorised("gradient"), convex=False)
    except GameError:
        return None


T = TypeVar("T")


def in_parts(write: Callable[[Indices], T], players: Indices) -> Iterator[T]:
    """Write the players out together, or by halves if they have too many terms for that.

    A player who alone has too many is left out.
    """
    try:
        written = write(players)
    except GameError:
        for half in np.array_split(players, 2) if len(players) > 1 else ():
            yield from in_parts(write, half)
    else:
        yield written


class BatchTapeBuilder(TapeBuilder):
    """A `TapeBuilder` with top lines for many players, over one vector of inputs."""

    def __init__(self, game: Scope, layout: Names, tape: Tape, copy: int = 0) -> None:
        """Each player reads its own action from a point that begins at the cell `copy`."""
        super().__init__(layout, 0, tape, 0)
        self._game, self._copy = game, copy

    def write_lines(self, expr: ex.Expr, lines: Lines) -> Indices:
        """Write the steps of an expression, and return the cell of its result on each line."""
        with np.errstate(all="ignore"):
            built = self._build(expr, lines)
        if isinstance(built, Cells) and np.all(built.scale == 1):
            return built.at
        return self._tape.linear([(built, np.arange(lines.count))], lines.count).at

    def _load(self, positions: Indices, lines: Lines) -> Any:
        players = lines.variables[ex.OWN]
        slots = positions - self._game.offsets[players]
        is_own = (slots >= 0) & (slots < self._game.sizes[players])
        return Cells(np.where(is_own, positions + self._copy, positions))

    def _once(self, expr: ex.Expr, lines: Lines) -> Any:
        return self._written_out(expr, lines)


class FormulaBatches(Batches):
    """A formula game's costs, written out together for the players who share a formula."""

    def __init__(
        self,
        game: Scope,
        formulas: Mapping[int, Formula],
        layout: Callable[[int], Names],
        inputs: int,
    ) -> None:
        """`formulas` has the keys of `game.users()`.

        `layout` takes the most terms that may be written out, and lays out so many `inputs`.
        """
        self._game, self._layout, self._inputs = game, layout, inputs
        self._groups = [(formulas[key], np.array(users)) for key, users in game.users().items()]

    def linear_players(self) -> LinearPlayers | None:
        game, count = self._game, 0
        parts: list[Terms] = []
        is_linear = np.zeros(len(game.names), bool)
        for formula, users in self._groups:

            def write(players: Indices, gradient: ex.Expr = formula.gradient) -> Terms:
                lines = slot_lines(game, players)
                builder = PartlyAffineBuilder(self._layout(thresholds.BATCH_TERMS), self._inputs)
                (at, columns, weights), is_curved = builder.linear_terms(gradient, lines)
                owners = lines.variables[ex.OWN]
                is_linear[players] = True
                is_linear[owners[is_curved]] = False
                kept = is_linear[owners[at]]
                return game.columns(players)[at[kept]], columns[kept], weights[kept]

            for terms in in_parts(write, users):
                parts.append(terms)
                count += len(terms[0])
                if count > thresholds.LINEAR_GAME_TERMS:
                    return None
        if not is_linear.any():
            return None
        gradients = Linear.of(parts, self._inputs, int(game.sizes.sum()))
        return None if gradients is None else LinearPlayers(is_linear, gradients)

    def of(self, players: Indices) -> Iterator[Batch]:
        game, is_wanted = self._game, np.zeros(len(self._game.names), bool)
        is_wanted[players] = True
        for formula, users in self._groups:

            def write(players: Indices, cost: ex.Expr = formula.cost) -> Batch:
                tape = Tape(np.zeros(self._inputs + game.sizes.sum()))
                layout = self._layout(thresholds.BATCH_TERMS)
                builder = BatchTapeBuilder(game, layout, tape, self._inputs)
                lines = Lines(len(players), {ex.OWN: players})
                return Batch(players, tape, builder.write_lines(cost, lines))

            if is_wanted[users].sum() >= thresholds.BATCH_PLAYERS_PER_FORMULA:
                yield from in_parts(write, users[is_wanted[users]])
