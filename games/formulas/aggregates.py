"""Rewrite formulas that see the other players only through sums, so that no sum is written out.

In such an aggregative game, each sum over the players is the own term plus the others' part. A
player's cost then needs only its own action and one number for each sum, however many players there
are. That view is the player's *share*, and its own terms are its *contribution*. The algorithms
that track sums use them, through the interface in games/sums.py.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from nashnet.games.actions import Array, Indices
from nashnet.games.batches import Batches, LinearPlayers
from nashnet.games.cost import Conditions, Cost
from nashnet.games.errors import GameError, MissingSlotError
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.affine import PartlyAffineBuilder
from nashnet.games.formulas.codegen import Script, scripts_of
from nashnet.games.formulas.conditions import conditions_of
from nashnet.games.formulas.evaluator import (
    Builder,
    Lines,
    top_lines,
    variables_of,
)
from nashnet.games.formulas.expression import Expr, Index, Leaf, Loop, Reference
from nashnet.games.formulas.lowering import TapeBuilder
from nashnet.games.formulas.player_costs import ScriptCost, build_cost
from nashnet.games.formulas.scope import MAX_PLAYER_TERMS, MAX_TERMS, Formula, Layout, Scope
from nashnet.games.formulas.vectorised import BatchTapeBuilder, FormulaBatches
from nashnet.games.linear import Linear
from nashnet.games.sums import Share, Sums
from nashnet.games.tape import Tape

_MAX_SUMS = 1000
"""The most sums, each slot counting as one. Every player tracks and sends a number for each."""


class FormulaSums(Sums):
    """A formula game seen through its sums. A game that cannot be raises GameError."""

    def __init__(self, game: Scope) -> None:
        self._game = game
        self._terms: list[Expr] = []
        """What the player OWN adds to each sum, in the slot SLOT if the sum has slots."""
        users = game.users()
        self._formulas = {key: self._reduced(players) for key, players in users.items()}
        slotted = [ex.SLOT in variables_of(term) for term in self._terms]
        if any(slotted) and (game.sizes != game.sizes[0]).any():
            raise GameError("it sums slot by slot, and the players' actions differ in size")
        self._slots = [int(game.sizes[0]) if each else None for each in slotted]
        self.count = sum(slots or 1 for slots in self._slots)
        if not 0 < self.count <= _MAX_SUMS:
            raise GameError(
                f"it has {self.count:,} sums over the players, and not 1 to {_MAX_SUMS:,}"
            )
        self._missing = [self._missing_slots(term) for term in self._terms]
        self._terms = list(map(_without, self._terms, self._missing))
        self._starts = np.cumsum([0, *(slots or 1 for slots in self._slots)])
        self._shares: dict[int, Share] = {}
        self._scripts: dict[int, tuple[Script, ...]] = {}
        for key, players in users.items():
            parts = [(self._formulas[key].cost, False), (self._formulas[key].gradient, True)]
            parts += zip(self._terms, slotted, strict=True)
            self._scripts.update(scripts_of(game, players, parts, self._layout))

    def _missing_slots(self, term: Expr) -> dict[int, str]:
        """The slots in which a term with a lag or a lead has no value, each with the reason.

        A condition around the sum may leave them out, so they are an error only if they are read.
        """
        game, missing = self._game, {}
        meanings = (leaf.meaning for leaf in term.free_symbols)
        indices = [index for each in meanings for index in getattr(each, "indices", ())]
        shifts = [index.shift for index in indices if index.at == ex.SLOT]
        size, count = game.sizes.item(0), len(game.names)
        for slot in range(size):
            if not all(0 <= slot + shift < size for shift in shifts):
                lines = Lines(count, {ex.OWN: game.everyone, ex.SLOT: np.full(count, slot)})
                try:
                    builder = BatchTapeBuilder(game, game.layout(game.everyone), Tape(np.zeros(0)))
                    builder.write_lines(term, lines)
                except MissingSlotError as error:
                    missing[slot] = str(error)
        return missing

    def _reduced(self, players: list[int]) -> Formula:
        """The formula of these players, over the own action and the others' parts of the sums."""
        formula = self._game.formulas[players[0]]
        alone = players[0] if len(players) == 1 else None
        try:
            cost = self._rewritten(formula.cost, alone)
        except GameError as error:
            raise GameError(f"{formula.place} {error}") from None
        return replace(formula, cost=cost, gradient=ex.own_gradient(cost, alone))

    def _rewritten(self, expr: Expr, alone: int | None) -> Expr:
        """The expression with each sum of others' actions replaced by a reference to it.

        `alone` is the player, if only one has the formula. It may then name its own action by
        number.
        """
        if all(each.indices[0].at in (ex.OWN, alone) for each in ex.actions_in(expr)):
            return expr
        if expr.is_Symbol:
            owner = expr.meaning.indices[0].at
            who = f"player {self._game.names[owner]}" if isinstance(owner, int) else "each player"
            raise GameError(f"reads the action of {who} by itself, and not in a sum over all")
        loop = expr.args[1].meaning if isinstance(expr, ex.Total) else None
        if loop is None or not any(a.indices[0].at == loop.variable for a in ex.actions_in(expr)):
            return expr.func(*(self._rewritten(part, alone) for part in expr.args))
        if loop.domain not in ("players", "others") or loop.of.at != ex.OWN:
            raise GameError("sums over a player's neighbours, and not over all")
        terms = sympy.Add.make_args(expr.args[0])
        if not all(self._is_shared(f, loop) for t in terms for f in sympy.Mul.make_args(t)):
            terms = sympy.Add.make_args(sympy.expand_mul(expr.args[0], deep=False))
        return sympy.Add(*(self._summed(term, loop, alone) for term in terms))

    def _is_shared(self, factor: Expr, loop: Loop) -> bool:
        """Whether a factor is the same in everyone's sum, or can be taken out of the sum."""
        if loop.variable not in variables_of(factor) or not ex.actions_in(factor):
            return True
        return self._is_public(factor, loop)

    def _is_public(self, factor: Expr, loop: Loop) -> bool:
        """Whether a factor is the same in everyone's cost, and reads only the loop's action."""
        for meaning in (leaf.meaning for leaf in factor.free_symbols):
            if isinstance(meaning, Loop):
                if meaning.of.at == ex.OWN and meaning.domain not in ("players", "slots"):
                    return False
                continue
            subscripts = meaning.indices
            if any(index.at == ex.OWN for index in subscripts):
                return False
            if meaning.name in self._game.personal and not (subscripts and subscripts[0].of_player):
                return False
        return all(each.indices[0].at == loop.variable for each in ex.actions_in(factor))

    def _summed(self, term: Expr, loop: Loop, alone: int | None) -> Expr:
        """The sum of one term over a loop, as a factor times (the others' part + any own term).

        A sum that has not been met before is added to the list.
        """
        factors = sympy.Mul.make_args(term)
        inner = sympy.Mul(*(f for f in factors if loop.variable in variables_of(f)))
        outer = sympy.Mul(*(f for f in factors if loop.variable not in variables_of(f)))
        outer = self._rewritten(outer, alone)
        if not ex.actions_in(inner):
            return outer * ex.Total(inner, Leaf.of(loop))
        slots = sorted(variables_of(inner) - {loop.variable, ex.OWN})
        by_player = any(
            index.of_player and index.at in slots
            for leaf in inner.free_symbols
            for index in getattr(leaf.meaning, "indices", ())
        )
        if not self._is_public(inner, loop) or len(slots) > 1 or by_player:
            raise GameError("has a sum whose terms differ by whose cost it is in")
        own = ex.renamed(inner, loop.variable, ex.OWN)
        term = ex.renamed(own, slots[0], ex.SLOT) if slots else own
        if term not in self._terms:
            self._terms.append(term)
        place = Index(False, self._terms.index(term)), *(Index(False, slot) for slot in slots)
        return outer * (
            Leaf.of(Reference(ex.OTHERS, (Index(True, ex.OWN), *place)))
            + own * int(loop.domain == "players")
        )

    def _layout(self, allowance: int = MAX_PLAYER_TERMS) -> "_SumsLayout":
        return _SumsLayout(self._game, self._starts, self._missing, allowance)

    def share(self, player: int) -> Share:
        if player not in self._shares:
            actions, formula = self._game.sets[player], self._formula(player)
            cost: Cost
            scripts = self._scripts.get(player)
            if scripts is not None:
                cost = ScriptCost(formula, scripts, None)
                functions = [script.function() for script in scripts[2:]]
            else:
                builder = Builder(self._layout(), player)
                cost = build_cost(builder, formula, player, actions)
                functions = [
                    np.errstate(all="ignore")(builder.function(term, top_lines(player, slots)))
                    for term, slots in zip(self._terms, self._slots, strict=True)
                ]
            parts = list(zip(functions, map(slice, self._starts, self._starts[1:]), strict=True))
            contribution = _Contribution(parts, self.count)
            self._shares[player] = Share(cost, contribution, self.count, contribution.of_scalar)
        return self._shares[player]

    def share_conditions(self, player: int) -> Conditions | None:
        return conditions_of(self._formula(player), self._layout(), player)

    def _formula(self, player: int) -> Formula:
        return self._formulas[id(self._game.formulas[player])]

    def write_share(self, tape: Tape, player: int, start: int) -> None:
        write = TapeBuilder(self._layout(), player, tape, start).write
        actions = self._game.sets[player]
        slots = actions.size if actions.vector else None
        tape.add_program(lambda: write(self._formula(player).gradient, slots))
        tape.add_program(lambda: np.concatenate(list(map(write, self._terms, self._slots))))

    def write_share_cost(self, tape: Tape, player: int, start: int) -> Indices:
        return TapeBuilder(self._layout(), player, tape, start).write(self._formula(player).cost)

    def _contributions(self) -> Iterator[tuple[Expr, Lines, Indices]]:
        """Each sum's term, with lines for all players, and their places by player and sum."""
        for term, slots, first in zip(self._terms, self._slots, self._starts, strict=False):
            players, at = np.divmod(np.arange(len(self._game.names) * (slots or 1)), slots or 1)
            lines = Lines(len(players), {ex.OWN: players, ex.SLOT: at})
            yield self._with_numbers(term), lines, players * self.count + first + at

    def write_contributions(self, tape: Tape) -> Indices:
        game = self._game
        cells = np.empty((len(game.names), self.count), np.intp)
        for term, lines, places in self._contributions():
            builder = BatchTapeBuilder(game, game.layout(game.everyone, MAX_TERMS), tape)
            cells.flat[places] = builder.write_lines(term, lines)
        return cells

    def linear_contributions(self) -> Linear | None:
        game, parts, width = self._game, [], int(self._game.sizes.sum())
        for term, lines, places in self._contributions():
            builder = PartlyAffineBuilder(game.layout(game.everyone, MAX_TERMS), width)
            (at, columns, weights), is_curved = builder.linear_terms(term, lines)
            if is_curved.any():
                return None
            parts.append((places[at], columns, weights))
        return Linear.of(parts, width, len(game.names) * self.count)

    def linear_shares(self) -> LinearPlayers | None:
        return self._batches.linear_players()

    def share_batches(self) -> Batches:
        return self._batches

    @cached_property
    def _batches(self) -> Batches:
        game = self._game
        formulas = {
            key: replace(
                each, cost=self._with_numbers(each.cost), gradient=self._with_numbers(each.gradient)
            )
            for key, each in self._formulas.items()
        }
        return FormulaBatches(
            game,
            formulas,
            lambda allowance: _InputsLayout(game, self._starts, self._missing, allowance),
            int(game.sizes.sum()) + len(game.names) * self.count,
        )

    def _with_numbers(self, expr: Expr) -> Expr:
        """Put a number for each sum that is one constant for all, as the count in a mean is.

        Written out for every player, such a sum would have the square of their number of terms.
        """
        numbers = {}
        for total in expr.atoms(ex.Total):
            body, loop = total.args[0], total.args[1].meaning
            is_public = variables_of(body) <= {loop.variable} and self._is_public(body, loop)
            is_for_all = loop.domain == "players" or (loop.domain == "others" and body.is_Number)
            if is_public and is_for_all and not ex.varies(body):
                everyone = ex.Total(body, Leaf.of(loop._replace(of=Index(True, ex.OWN))))
                value = Builder(self._layout(), 0).function(everyone, top_lines(0, None))
                number = float(value(np.zeros(0)))
                if math.isfinite(number):
                    numbers[total] = sympy.Float(number)
        return expr.xreplace(numbers)


def _without(term: Expr, slots: dict[int, str]) -> Expr:
    """The term, but zero in those slots, where it is not even read."""
    own = Index(False, ex.SLOT)
    tests = (1 - Leaf.of(Reference(ex.SAME, (own, Index(False, slot)))) for slot in slots)
    return ex.where(term, sympy.Mul(*tests))


class _Contribution:
    """The function from a player's action to what it adds to each sum, or NaN if undefined."""

    def __init__(self, parts: list[tuple[Any, slice]], count: int) -> None:
        self._parts = parts
        self._count = count

    def __call__(self, action: Array) -> Array:
        found = np.empty(self._count)
        for function, place in self._parts:
            try:
                found[place] = function(action)
            except (ArithmeticError, ValueError):
                found[place] = math.nan
        return found

    def of_scalar(self, action: float) -> list[float]:
        found: list[float] = self(np.array([action])).tolist()
        return found


class _SumsLayout(Layout):
    """The layout of a row that has the own action, and then the others' part of each sum."""

    def __init__(
        self, game: Scope, starts: Indices, missing: list[dict[int, str]], allowance: int
    ) -> None:
        super().__init__(game, game.everyone, allowance)
        self._starts, self._missing = starts, missing

    def locate(self, reference: Reference, at: list[Indices]) -> Indices:
        if reference.name == ex.ACTION:
            return super().locate(reference, at) - self._game.offsets[at[0]]
        return np.asarray(self._game.sizes[at[0]] + self._among_sums(reference, at))

    def _among_sums(self, reference: Reference, at: list[Indices]) -> Indices:
        """The place of a reference among all the sums, with each slot counting as one."""
        number, slots = int(reference.indices[1].at), at[2:]
        for slot, reason in self._missing[number].items():
            if (slots[0] == slot).any():
                raise MissingSlotError(reason)
        return np.asarray(self._starts[at[1]] + sum(slots))


class _InputsLayout(_SumsLayout):
    """The layout of the joint action, followed for each player by the others' part of each sum."""

    def locate(self, reference: Reference, at: list[Indices]) -> Indices:
        if reference.name == ex.ACTION:
            return Layout.locate(self, reference, at)
        first = self._game.sizes.sum() + at[0] * self._starts[-1]
        return np.asarray(first + self._among_sums(reference, at))
