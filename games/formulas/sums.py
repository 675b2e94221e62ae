"""Rewrite formulas that see the other players only through sums, so that no sum is written out."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from nashnet.games.actions import Array, Indices
from nashnet.games.cost import Conditions, Cost
from nashnet.games.errors import GameError
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.conditions import conditions_of
from nashnet.games.formulas.cost import ScriptCost, build_cost
from nashnet.games.formulas.evaluator import Builder, top_lines, variables_of
from nashnet.games.formulas.expression import Expr, Index, Leaf, Loop, Reference
from nashnet.games.formulas.linear import is_linear_for
from nashnet.games.formulas.script import Script, scripts_of
from nashnet.games.formulas.setting import MAX_TERMS, Formula, Setting, World
from nashnet.games.formulas.tape import TapeBuilder
from nashnet.games.sums import Share, Sums
from nashnet.games.tape import Tape

_MAX_SUMS = 1000


def _is_affine(expr: Expr) -> bool:
    varying = [part for part in expr.args if ex.actions_in(part)]
    is_plain = expr.is_Add or isinstance(expr, ex.Total) or (expr.is_Mul and len(varying) == 1)
    return not varying or (is_plain and all(map(_is_affine, varying)))


class FormulaSums(Sums):
    def __init__(self, game: Setting) -> None:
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
        self._starts = np.cumsum([0, *(slots or 1 for slots in self._slots)])
        self._shares: dict[int, Share] = {}
        self._scripts: dict[int, tuple[Script, ...]] = {}
        for key, players in users.items():
            parts = [(self._formulas[key].cost, False), (self._formulas[key].gradient, True)]
            parts += zip(self._terms, slotted, strict=True)
            self._scripts.update(scripts_of(game, players, parts, self._world))
        self.is_linear = all(map(_is_affine, self._terms)) and all(
            is_linear_for(game, players[0]) for players in users.values()
        )

    def _reduced(self, players: list[int]) -> Formula:
        formula, alone = self._game.formulas[players[0]], players[0] if len(players) == 1 else None
        try:
            cost = self._rewritten(formula.cost, alone)
        except GameError as error:
            raise GameError(f"{formula.place} {error}") from None
        return replace(formula, cost=cost, gradient=ex.own_gradient(cost, alone))

    def _rewritten(self, expr: Expr, alone: int | None) -> Expr:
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
        """Whether it is the same in everyone's sum, or can be taken out of the sum."""
        if loop.variable not in variables_of(factor) or not ex.actions_in(factor):
            return True
        return self._is_public(factor, loop)

    def _is_public(self, factor: Expr, loop: Loop) -> bool:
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

    def _world(self, allowance: int = MAX_TERMS // 10) -> "_SumsWorld":
        return _SumsWorld(self._game, self._starts, allowance)

    def share(self, player: int) -> Share:
        if player not in self._shares:
            actions, formula = self._game.sets[player], self._formula(player)
            cost: Cost
            if (scripts := self._scripts.get(player)) is not None:
                cost, functions = (
                    ScriptCost(formula, scripts, None),
                    [s.function() for s in scripts[2:]],
                )
            else:
                builder = Builder(self._world(), player)
                cost = build_cost(builder, formula, player, actions)
                functions = [
                    builder.function(term, top_lines(player, slots))
                    for term, slots in zip(self._terms, self._slots, strict=True)
                ]
            parts = list(zip(functions, map(slice, self._starts, self._starts[1:]), strict=True))
            self._shares[player] = Share(cost, _Contribution(parts, self.count), self.count)
        return self._shares[player]

    def conditions(self, player: int) -> Conditions | None:
        return conditions_of(self._formula(player), self._world(), player)

    def _formula(self, player: int) -> Formula:
        return self._formulas[id(self._game.formulas[player])]

    def write_share(self, tape: Tape, player: int, start: int) -> None:
        write, actions = (
            TapeBuilder(self._world(), player, tape, start).write,
            self._game.sets[player],
        )
        slots = actions.size if actions.vector else None
        tape.add_program(lambda: write(self._formula(player).gradient, slots))
        tape.add_program(lambda: np.concatenate(list(map(write, self._terms, self._slots))))


class _Contribution:
    def __init__(self, parts: list[tuple[Any, slice]], count: int) -> None:
        self._parts = parts
        self._count = count

    def __call__(self, action: Array) -> Array:
        found = np.empty(self._count)
        for function, place in self._parts:
            try:
                with np.errstate(all="ignore"):
                    found[place] = function(action)
            except (ArithmeticError, ValueError):
                found[place] = math.nan
        return found


class _SumsWorld(World):
    """Over a row of the own action, and then the others' part of each sum."""

    def __init__(self, game: Setting, starts: Indices, allowance: int) -> None:
        super().__init__(game, game.everyone, allowance)
        self._starts = starts

    def locate(self, reference: Reference, at: list[Indices]) -> Indices:
        if reference.name == ex.ACTION:
            return super().locate(reference, at) - self._game.offsets[at[0]]
        own, number, *slots = at
        return np.asarray(self._game.sizes[own] + self._starts[number] + sum(slots))
