"""Build a formula game from its keys: each player's formula and action set.

A key under `[game.players.NAME]` takes the place of the same key under `[game]`. The parsing and
differentiation are in `nashnet.games.formulas`, which imports sympy, so `game.py` imports this
module only for a formula game.
"""

from pathlib import Path
from typing import Any

from nashnet.games.actions import ActionSet
from nashnet.games.formulas.formula_game import FormulaGame, differentiate
from nashnet.games.formulas.parser import Vocabulary, parse
from nashnet.games.formulas.scope import Formula
from nashnet.network.graph import Graph
from nashnet.network.holdings import require_room
from nashnet.spec.errors import InputError, at
from nashnet.spec.roster import Roster, components, number
from nashnet.spec.schema import MAX_SLOTS, FormulaSpec, PlayerSpec
from nashnet.spec.sections.parameters import Parameters, require_usable

MAX_TEXT = 1_000_000
"""The most characters in all the players' own formulas, each of which is differentiated."""


def build_formula_game(
    spec: FormulaSpec, graph: Graph, roster: Roster, by_sums: bool, base: Path
) -> FormulaGame:
    """Parse and differentiate the formulas. A payoff becomes a cost by a change of sign.

    `by_sums` says that the algorithm holds no estimates, and sees the game only through its sums.
    """
    with at("game.players"):
        table = roster.table(spec.players or {})
    players: list[PlayerSpec] = [table.get(name, PlayerSpec()) for name in graph.names]
    if sum(len(player.cost or player.payoff or "") for player in players) > MAX_TEXT:
        raise InputError(
            f"game.players: the formulas have over {MAX_TEXT:,} characters in all. "
            "Give one formula for everyone, as game.cost."
        )
    sets = _action_sets(spec, players, roster)
    parameters = Parameters(spec, players, roster, [actions.size for actions in sets], base)
    vocabulary = Vocabulary(roster.index, parameters.names, spec.definitions or {})
    for name in vocabulary.definitions:
        require_usable(name, "game.definitions")
        if name in parameters.names:
            raise InputError(f"game.definitions.{name}: a parameter has this name. Rename one.")

    def read(source: FormulaSpec | PlayerSpec, place: str, player: int | None) -> Formula | None:
        if source.cost is not None and source.payoff is not None:
            raise InputError(f"{place}: it has both a cost and a payoff. Keep one.")
        text = source.payoff if source.cost is None else source.cost
        if text is None:
            return None
        place += ".payoff" if source.cost is None else ".cost"
        with at(place):
            expr, names = parse(text, vocabulary)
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
    if not by_sums:  # reading through writes each sum out, which playing by sums must avoid
        with at(""):
            game.read_through(require_room)
    return game


def _action_sets(spec: FormulaSpec, players: list[PlayerSpec], roster: Roster) -> list[ActionSet]:
    """Each player's bounds and budget.

    With `game.size`, a flat list in `game.bounds` goes by slot. Otherwise it goes by player.
    """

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
            implied = next(lengths, None) if own.bounds else None
            size = own.size or implied or spec.size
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
