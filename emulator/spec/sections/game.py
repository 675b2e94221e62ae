"""Build the game of a `[game]` section, for the loader.

The built-in games are made here. Formula games and constraints have modules of their own, which are
imported only when they are needed. Where a function takes `functions`, that is the user's
`nashnet.Game` if the game is made of Python functions, and otherwise None.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from nashnet.games import callables
from nashnet.games.actions import ActionSet
from nashnet.games.game import Game
from nashnet.games.quadratic import Cournot, Quadratic
from nashnet.games.social_media import SocialMedia
from nashnet.network.graph import Array, Graph
from nashnet.readers.text import player_name
from nashnet.spec import schema
from nashnet.spec.errors import InputError, at
from nashnet.spec.roster import Roster
from nashnet.spec.schema import FormulaSpec, GameSpec
from nashnet.spec.sections.graphs import Declared


def declared_players(spec: GameSpec, functions: callables.Game | None) -> Declared:
    """The players that the game names, and whether those are all. The graph is read with them."""
    if functions is not None:
        with at("game.costs"):
            if not isinstance(functions.costs, Mapping):
                raise InputError("give a dictionary from each player to its cost.")
            return Declared([player_name(name) for name in functions.costs], complete=True)
    if not isinstance(spec, FormulaSpec) or not spec.players:
        return Declared([], complete=False)
    with at("game.players"):
        names = [player_name(name) for name in spec.players]
    return Declared(names, complete=spec.cost is None and spec.payoff is None)


def build_game(spec: GameSpec, graph: Graph, roster: Roster, by_sums: bool, base: Path) -> Game:
    """Build a built-in game or a formula game, without its constraints.

    `by_sums` says that the algorithm holds no estimates, and sees the game only through its sums.
    """
    names = graph.names

    def values(key: str, least: float = -np.inf) -> Array:
        with at(f"game.{key}"):
            found = roster.numbers(getattr(spec, key))
            if (found < least).any():
                raise InputError(f"the cost would not be convex. Give {least:g} or more.")
            return found

    def intervals(bounds: list[object]) -> list[ActionSet]:
        with at("game.bounds"):
            lows, highs = (roster.numbers(side) for side in bounds)
            return [ActionSet.interval(*pair) for pair in zip(lows, highs, strict=True)]

    if isinstance(spec, schema.QuadraticSpec):
        rivals = [graph.in_neighbours(player) for player in range(len(graph))]
        return Quadratic(names, None if spec.coupling == "all" else rivals, spec.seed)
    if isinstance(spec, schema.CournotSpec):
        sets = intervals(spec.bounds or [0, spec.intercept / spec.slope])
        costs = values("unit_cost"), values("quadratic_cost", -spec.slope)
        return Cournot(names, sets, spec.intercept, spec.slope, *costs)
    if isinstance(spec, schema.SocialMediaSpec):
        sets = intervals(spec.bounds)
        if any(actions.lower[0] < 0 for actions in sets):
            raise InputError("game.bounds: nobody can post less than nothing. Start them at 0.")
        if (graph.weights < 0).any():
            raise InputError("network: an edge's weight is its q here. Remove the negative ones.")
        return SocialMedia(names, sets, graph.matrix, values("h"), values("L", 0))
    assert isinstance(spec, FormulaSpec)
    from nashnet.spec.sections.formulas import build_formula_game  # sympy is slow to import

    return build_formula_game(spec, graph, roster, by_sums, base)


def with_constraints(
    game: Game,
    spec: schema.Spec,
    functions: callables.Game | None,
    graph: Graph,
    roster: Roster,
    base: Path,
) -> tuple[Game, set[str]]:
    """Add the constraints, if there are any. Returns the game, and the parameters that they use."""
    own = functions.constraints if functions and functions.constraints else {}
    if not isinstance(own, Mapping):
        raise InputError("game.constraints: give a dictionary by name.")
    given = {**own, **(spec.game.constraints or {})}
    if not given:
        return game, set()
    if spec.algorithm.traits.constraints == "none":
        raise InputError(f'algorithm: {spec.algorithm.name} takes no constraints. Use "gossip".')

    from nashnet.spec.sections.constraints import constrained  # sympy is slow to import

    is_priced = spec.algorithm.traits.constraints == "shared"
    return constrained(game, spec.game, given, graph, roster, base, is_priced=is_priced)


def game_notes(spec: GameSpec, game: Game, used: set[str], overridden: Iterable[str]) -> list[str]:
    """Notes on a formula game's unused parameters. `used` are those that its constraints use."""
    if not isinstance(spec, FormulaSpec):
        return []
    from nashnet.games.formulas.formula_game import FormulaGame
    from nashnet.spec.sections.parameters import unused_parameters

    assert isinstance(game, FormulaGame)
    used = used.union(*{id(each): each.parameters for each in game.formulas}.values())
    return unused_parameters(spec, used, overridden)
