"""A game given as formulas. The gradients and the interference graph are derived from them.

The scenario's loader builds it. Its methods are those of `Game`, and each hands out one of the
forms that the docstring of this package lists.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from types import MappingProxyType

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import Indices
from nashnet.games.batches import Batches, Rows, VectorisedCosts
from nashnet.games.cost import Conditions, Cost
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.affine import affine_rows, linear_form
from nashnet.games.formulas.aggregates import FormulaSums
from nashnet.games.formulas.codegen import Script, scripts_of
from nashnet.games.formulas.conditions import conditions_of
from nashnet.games.formulas.evaluator import Builder
from nashnet.games.formulas.lowering import TapeBuilder
from nashnet.games.formulas.player_costs import AffineCost, ScriptCost, build_cost
from nashnet.games.formulas.scope import MAX_PLAYER_TERMS, MAX_TERMS, Formula, Layout, Scope
from nashnet.games.formulas.vectorised import FormulaBatches, vectorised_costs
from nashnet.games.linear import Linear
from nashnet.games.sums import Sums
from nashnet.games.tape import Tape

_HUB_SHARES = 50
"""A player may have this many times its even share of the terms that are left. A hub needs far more
than the average, but without a limit a game that is too large would be refused only late."""


class FormulaGame(Scope):
    """A game in which each player's cost is a formula, which many players may share."""

    _needs: list[Indices] | None = None
    _scripts: Mapping[int, tuple[Script, ...]] = MappingProxyType({})

    def read_through(self, require_room: Callable[[int], None]) -> None:
        """Build every cost once, which finds every mistake, and whom each depends on.

        `require_room` may refuse a number of estimates that the players will at least hold.
        """
        count, width = len(self.names), int(self.sizes.sum())
        terms, users = 0, self.users()
        self._needs = []
        self._scripts = scripted = dict[int, tuple[Script, ...]]()
        for players in users.values():
            formula = self.formulas[players[0]]
            parts = [(formula.cost, False), (formula.gradient, True)]
            scripted.update(scripts_of(self, players, parts))
        owners = np.repeat(self.everyone, self.sizes).tolist()
        for player in range(count):
            if (scripts := self._scripts.get(player)) is not None:
                places = scripts[0].places() + scripts[1].places()
                read = sorted({player, *map(owners.__getitem__, places)})
                self._needs.append(self.everyone if len(read) == count else np.array(read))
                self.terms[player] = len(places)
                continue
            fair_share = max(MAX_TERMS - terms, 0) // (count - player)
            layout = self.layout(self.everyone, min(fair_share * _HUB_SHARES, MAX_PLAYER_TERMS))
            self._build(player, layout)
            self.terms[player] = layout.terms
            terms += layout.terms
            needs = np.unique(np.concatenate([[player], *layout.owners]))
            if layout.sums_everyone and len(needs) == count:
                require_room(len(users[id(self.formulas[player])]) * width)
            self._needs.append(self.everyone if len(needs) == count else needs)

    def needs(self, player: int) -> Indices:
        return self.everyone if self._needs is None else self._needs[player]

    def cost(self, player: int, held: Indices) -> Cost:
        return self._reused(player, held, self._quickest)

    def conditions(self, player: int, held: Indices) -> Conditions | None:
        return conditions_of(self.formulas[player], self.layout(held), player)

    def _quickest(self, player: int, held: Indices) -> Cost:
        """A player's cost as generated code if it has any, and otherwise as closures.

        The closures of a vector's gradient give way to a matrix, if that is linear and small
        enough.
        """
        formula, size = self.formulas[player], self.sets[player].size
        if (scripts := self._scripts.get(player)) is not None:
            places = None
            if len(held) < len(self.names):
                places = {column: k for k, column in enumerate(self.columns(held).tolist())}
            return ScriptCost(formula, scripts, places)
        cost = self._build(player, self.layout(held))
        if (
            1 < size <= thresholds.AFFINE_GRADIENT_ENTRIES / self.sizes.sum()
            and not formula.has_jumps
        ):
            rows = affine_rows(self, formula.gradient, player, size)
            if rows is not None and np.isfinite(rows).all():
                matrix = np.ascontiguousarray(rows[:, self.columns(held)])
                return AffineCost(cost, matrix, rows[:, -1].copy())
        return cost

    def _build(self, player: int, layout: Layout) -> Cost:
        return build_cost(Builder(layout, player), self.formulas[player], player, self.sets[player])

    def _linear_form(self) -> Linear | None:
        return linear_form(self)

    def vectorised(self, rows: Rows) -> VectorisedCosts | None:
        return vectorised_costs(self, rows)

    def batches(self) -> Batches:
        formulas = {id(formula): formula for formula in self.formulas}
        layout = partial(self.layout, self.everyone)
        return FormulaBatches(self, formulas, layout, int(self.sizes.sum()))

    @cached_property
    def _sums(self) -> Sums:
        return FormulaSums(self)

    def sums(self) -> Sums:
        return self._sums

    def write_gradient(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        actions = self.sets[player]
        if actions.vector and isinstance(cost := self.cost(player, held), AffineCost):
            return tape.affine(cost.matrix, start, cost.offset).at
        builder = TapeBuilder(self.layout(held), player, tape, start)
        return builder.write(
            self.formulas[player].gradient, actions.size if actions.vector else None
        )

    def write_cost(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        return TapeBuilder(self.layout(held), player, tape, start).write(self.formulas[player].cost)


def differentiate(cost: ex.Expr, player: int | None, place: str, parameters: set[str]) -> Formula:
    """A cost with its gradient. `player` is given if the formula is that player's alone."""
    return Formula(cost, ex.own_gradient(cost, player), place, frozenset(parameters))
