"""Games given as formulas. The gradients and the interference graph are derived from them."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.errors import GameError
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.evaluator import Builder, Function, top_lines
from nashnet.games.formulas.expression import Expr, Reference
from nashnet.games.formulas.linear import linear_form
from nashnet.games.formulas.parser import WEIGHT
from nashnet.games.game import Cost, Game
from nashnet.games.linear import Linear

MAX_TERMS = 50_000_000
"""Over all players, with every sum written out."""

Lookup = Callable[[Indices, Reference, list[Indices]], Array]
"""The values of a parameter, as the given players' formulas see it, at the given subscripts."""


@dataclass(frozen=True)
class Formula:
    """A cost and its derivative, shared by all the players that have it."""

    cost: Expr
    gradient: Expr
    place: str
    parameters: frozenset[str]
    """Those that its text names."""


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


class FormulaGame(Game):
    def __init__(
        self,
        names: Sequence[str],
        sets: Sequence[ActionSet],
        formulas: Sequence[Formula],
        weights: sparse.csr_array,
        lookup: Lookup,
        require_room: Callable[[int], None],
    ) -> None:
        """`weights[j, i]` is the weight of the edge from j to i.

        `require_room` may refuse a number of estimates that the players will at least hold.
        """
        super().__init__(names, sets)
        self.lookup = lookup
        self.neighbours = {"out_neighbours": weights, "in_neighbours": weights.T.tocsr()}
        self.formulas = formulas
        edges = weights.tocoo()
        codes = edges.coords[0].astype(np.intp) * len(names) + edges.coords[1]
        order = np.argsort(codes)
        self._edge_codes = np.append(codes[order], len(names) ** 2)  # an end mark
        self._edge_weights = np.append(edges.data[order], 0.0)
        self._built: dict[int, tuple[Indices, Cost]] = {}
        self._needs: list[Indices] = []
        self.terms = np.zeros(len(names), dtype=np.intp)
        """For each player, with the sums written out."""
        # Building every cost now finds every mistake before a run starts.
        terms, users, width = 0, Counter(map(id, formulas)), int(self.sizes.sum())
        for player in range(len(names)):
            # A hub may have far more terms than the average player, but not without end.
            fair_share = max(MAX_TERMS - terms, 0) // (len(names) - player)
            world = self.world(self.everyone, min(fair_share * 50, MAX_TERMS // 10))
            self._build(player, world)
            self.terms[player] = world.terms
            terms += world.terms
            needs = np.unique(np.concatenate([[player], *world.owners]))
            if world.sums_everyone and len(needs) == len(names):
                require_room(users[id(formulas[player])] * width)
            self._needs.append(self.everyone if len(needs) == len(names) else needs)

    def needs(self, player: int) -> Indices:
        return self._needs[player]

    def cost(self, player: int, held: Indices) -> Cost:
        """A cost has no state, so the player and the replay can have the same one."""
        built = self._built.get(player)
        if built is None or built[0] is not held:
            built = self._built[player] = held, self._build(player, self.world(held))
        return built[1]

    def _linear_form(self) -> Linear | None:
        return linear_form(self)

    def weight(self, senders: Indices, receivers: Indices) -> Array:
        """0 where there is no edge. A sparse matrix takes ten times as long to look this up."""
        codes = senders * len(self.names) + receivers
        places = np.searchsorted(self._edge_codes, codes)
        return np.where(self._edge_codes[places] == codes, self._edge_weights[places], 0.0)

    def world(self, held: Indices, allowance: int = MAX_TERMS // 10) -> "_World":
        return _World(self, held, allowance)

    def _build(self, player: int, world: "_World") -> Cost:
        formula = self.formulas[player]
        slots = self.sets[player].size if self.sets[player].vector else None
        builder = Builder(world, player)
        try:
            value = builder.function(formula.cost, top_lines(player, None))
            first = builder.price
            gradient = builder.function(formula.gradient, top_lines(player, slots))
        except GameError as error:
            raise GameError(f"{formula.place}: {error}") from None
        cost = FormulaCost(value, gradient, slots, builder.uses_arrays)
        cost.prices = 3 + first, 3 + builder.price - first
        return cost


class _World:
    """The names in a formula over a row. It notes whose actions the formula reads."""

    def __init__(self, game: FormulaGame, held: Indices, allowance: int) -> None:
        self._game = game
        self._held = held
        self._allowance = allowance
        self.owners: list[Indices] = []
        self.terms = 0
        self.sums_everyone = False

    def members(self, domain: str, of: Indices) -> tuple[Indices, Indices]:
        game = self._game
        edges = game.neighbours.get(domain)
        if edges is not None:
            counts = edges.indptr[of + 1] - edges.indptr[of]
        elif domain == "slots":
            counts = game.sizes[of]
        else:
            counts = np.full(len(of), len(game.names) - (domain == "others"))
            self.sums_everyone = True
        total = int(counts.sum())
        self.terms += total
        if self.terms > self._allowance:
            raise GameError(
                f"written out, the sums of all players would pass the limit of {MAX_TERMS:,} "
                "terms. Nest fewer sums, or sum over neighbours."
            )
        ranks = np.arange(total) - np.repeat(np.cumsum(counts) - counts, counts)
        if edges is not None:
            ranks = edges.indices[np.repeat(edges.indptr[of], counts) + ranks].astype(np.intp)
        elif domain == "others":
            ranks += ranks >= np.repeat(of, counts)
        return counts, ranks

    def includes(self, domain: str, of: Indices, member: Indices) -> Any:
        if domain in self._game.neighbours:
            edge = (of, member) if domain == "out_neighbours" else (member, of)
            return self._game.weight(*edge) != 0
        if domain == "slots":
            return member < self._game.sizes[of]
        return (member != of) | (domain == "players")

    def parameter(self, reference: Reference, at: list[Indices], own: Indices) -> Array:
        if reference.name == WEIGHT:
            return self._game.weight(at[0], at[1])
        return self._game.lookup(own, reference, at)

    def locate(self, reference: Reference, at: list[Indices]) -> Indices:
        game, owners = self._game, at[0]
        self.owners.append(owners)
        slots = at[1] if len(at) > 1 else 0
        wrong = slots >= game.sizes[owners] if len(at) > 1 else game.sizes[owners] > 1
        if wrong.any():
            owner = owners[wrong.argmax()]
            raise GameError(
                f"the action of player {game.names[owner]!r} has {game.sizes[owner]} "
                "component(s). Write x[player][slot] with a slot from 1 to that, or "
                "sum(x[j][t] for t in slots(j))."
            )
        if len(self._held) == len(game.names):
            return game.offsets[owners] + slots
        return game.positions(self._held, owners) + slots


def differentiate(cost: Expr, player: int | None, place: str, parameters: set[str]) -> Formula:
    return Formula(cost, ex.own_gradient(cost, player), place, frozenset(parameters))
