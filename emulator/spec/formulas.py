"""Build a formula game: each player's formula and action set, and the parameters."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.errors import GameError, suggest
from nashnet.games.formulas.expression import Reference
from nashnet.games.formulas.game import FormulaGame, differentiate
from nashnet.games.formulas.parser import RESERVED, parse
from nashnet.games.formulas.setting import Formula
from nashnet.network.graph import Graph
from nashnet.network.holdings import require_room
from nashnet.spec.errors import InputError, at
from nashnet.spec.files import split_key
from nashnet.spec.roster import Roster, components, number
from nashnet.spec.schema import MAX_SLOTS, FormulaSpec, PlayerSpec

MAX_TEXT = 1_000_000
"""Characters in all the formulas of a game."""


def build_formula_game(
    spec: FormulaSpec, graph: Graph, roster: Roster, by_sums: bool
) -> FormulaGame:
    with at("game.players"):
        table = roster.table(spec.players or {})
    players: list[PlayerSpec] = [table.get(name, PlayerSpec()) for name in graph.names]
    if sum(len(player.cost or player.payoff or "") for player in players) > MAX_TEXT:
        raise InputError(
            f"game.players: the formulas have over {MAX_TEXT:,} characters in all. "
            "Give one formula for everyone, as game.cost."
        )
    sets = _action_sets(spec, players, roster)
    parameters = _Parameters(spec, players, roster, max(actions.size for actions in sets))

    def read(source: FormulaSpec | PlayerSpec, place: str, player: int | None) -> Formula | None:
        if source.cost is not None and source.payoff is not None:
            raise InputError(f"{place}: it has both a cost and a payoff. Keep one.")
        text = source.payoff if source.cost is None else source.cost
        if text is None:
            return None
        place += ".payoff" if source.cost is None else ".cost"
        with at(place):
            expr, names = parse(text, roster.index, parameters.names)
            return differentiate(-expr if source.cost is None else expr, player, place, names)

    shared, formulas = read(spec, "game", None), []
    for player, (name, own) in enumerate(zip(graph.names, players, strict=True)):
        formula = read(own, f"game.players.{name}", player) or shared
        if formula is None:
            raise InputError(
                f"game.players.{name}: this player has no cost. Add one, or set game.cost for "
                "everyone, or choose another game.kind."
            )
        formulas.append(formula)
    game = FormulaGame(
        graph.names, sets, formulas, graph.matrix, parameters.lookup, parameters.personal
    )
    if not by_sums:  # which is there so that no sum is ever written out
        with at(""):
            game.read_through(require_room)
    return game


def _action_sets(spec: FormulaSpec, players: list[PlayerSpec], roster: Roster) -> list[ActionSet]:
    def by_player(side: Any) -> list[Any]:
        by_slot = spec.size and isinstance(side, list) and not any(type(v) is list for v in side)
        return [side] * len(players) if by_slot else roster.each(side, partial=True)

    with at("game.bounds"):
        lows, highs = (by_player(side) for side in spec.bounds or (None, None))
    with at("game.budget"):
        budgets = roster.each(spec.budget, partial=True)
    sets = []
    for name, own, low, high, budget in zip(
        roster.names, players, lows, highs, budgets, strict=True
    ):
        place = f"game.players.{name}.bounds"
        with at(place if own.bounds or not spec.bounds else f"game.bounds, for player {name}"):
            low, high = own.bounds or (low, high)
            if low is None or high is None:
                raise InputError("this player has no bounds. Add bounds = [lowest, highest].")
            lengths = (len(side) for side in (low, high) if isinstance(side, list))
            size = own.size or next(lengths, None) if own.bounds else own.size
            size = size or spec.size
            if size and size > MAX_SLOTS:
                raise InputError(f"an action may have {MAX_SLOTS} slots. Use fewer.")
            budget = budget if own.budget is None else own.budget
            if budget is not None and not size:
                raise InputError("a budget needs a vector action. Add size, or use bounds alone.")
            if not size and not isinstance(low, list) and not isinstance(high, list):
                sets.append(ActionSet.interval(number(low), number(high)))
                continue
            sets.append(
                ActionSet(
                    components(low, size or 1),
                    components(high, size or 1),
                    bool(size),
                    budget,
                    (own.budget_rule or spec.budget_rule) != "at-most",
                )
            )
    return sets


class _Parameters:
    """A parameter's shape is read from how the formula subscripts it."""

    def __init__(
        self, spec: FormulaSpec, players: list[PlayerSpec], roster: Roster, slots: int
    ) -> None:
        self._roster = roster
        self._slots = slots
        self._shared = spec.parameters or {}
        self._own = [player.parameters or {} for player in players]
        self.personal = {name for own in self._own for name in own}
        self.names = sorted(self.personal | self._shared.keys())
        self._tables: dict[tuple[str, tuple[bool, ...]], Array] = {}
        for name in self.names:
            if name in RESERVED or not name.isidentifier():
                raise InputError(
                    f"game.parameters.{name}: a formula cannot use this name. Choose another, "
                    "of letters, digits and _."
                )

    def lookup(self, players: Indices, reference: Reference, where: list[Indices]) -> Array:
        name, axes = reference.name, tuple(index.of_player for index in reference.indices)
        if name in self.personal and axes[:1] != (True,):  # c stands for c[i]
            axes, where = (True, *axes), [players, *where]
        if (name, axes) not in self._tables:
            try:
                self._tables[name, axes] = self._table(name, axes)
            except InputError as error:
                written = name + "".join("[player]" if axis else "[slot]" for axis in axes)
                raise GameError(f"game.parameters.{name}, read as {written}: {error}") from None
        return np.asarray(self._tables[name, axes][tuple(where)])

    def _table(self, name: str, axes: tuple[bool, ...]) -> Array:
        if len(axes) > 2:
            raise InputError("a parameter takes two subscripts at most. Remove one.")
        if all(axes) and len(self._roster.names) ** len(axes) > 25_000_000:
            raise InputError("this table is too large. Put the values on edges, as weights.")
        value = self._shared.get(name)
        if name in self.personal:
            shared = self._roster.each(value, partial=True)
            value = {
                player: own.get(name, default)
                for player, own, default in zip(self._roster.names, self._own, shared, strict=True)
                if own.get(name, default) is not None
            }
        return np.array(self._read(value, axes, pairs=axes == (True, True)), dtype=float)

    def _read(self, value: Any, axes: tuple[bool, ...], *, pairs: bool) -> Any:
        """In a table by pairs of players, a pair left out is 0."""
        if not axes:
            if isinstance(value, list | dict):
                raise InputError("it has several values. Add a subscript, such as [i].")
            return 0.0 if value is None and pairs else number(value)
        if axes[0]:
            items = self._roster.each(value, partial=pairs)
        elif isinstance(value, list):
            if len(value) != self._slots:
                raise InputError(f"it has {len(value)} values for {self._slots} slots. Match them.")
            items = value
        else:
            items = [value] * self._slots
        return [self._read(item, axes[1:], pairs=pairs) for item in items]


def unused_parameters(spec: FormulaSpec, game: FormulaGame, keys: Iterable[str]) -> list[str]:
    """Notes on the parameters that no formula uses. One of the overridden `keys` is refused."""
    used = set[str]().union(*{id(each): each.parameters for each in game.formulas}.values())
    tables = [spec.parameters, *(player.parameters for player in (spec.players or {}).values())]
    unused = sorted({name for table in tables for name in table or ()} - used)
    for key in keys:
        match split_key(key):
            case ["game", "parameters", name, *_] | ["game", "players", _, "parameters", name, *_]:
                if name in unused:
                    raise InputError(
                        f"{key}: no formula uses this parameter, so setting it would change "
                        f"nothing. {suggest(name, sorted(used))}"
                    )
    more = f" and {len(unused) - 8} more" * (len(unused) > 8)
    return [f"No formula uses the parameter(s) {', '.join(unused[:8])}{more}."] * bool(unused)
