"""Read `[game.constraints]`, which any kind of game may have.

A constraint is a formula, or in a Python game a function. The result is a `PricedGame`, in which
the players meet shared constraints through prices, their Lagrange multipliers, or for a user's own
algorithm an `UnpricedGame`. This module brings in sympy, so `game.py` imports it only for a game
that has constraints.
"""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nashnet.games.callables import CallableGame
from nashnet.games.constrained.constraints import Constraint, Curved
from nashnet.games.constrained.priced_game import PricedGame
from nashnet.games.constrained.unpriced_game import UnpricedGame
from nashnet.games.errors import CostError
from nashnet.games.formulas.constraint_reader import ConstraintReader
from nashnet.games.formulas.formula_game import FormulaGame
from nashnet.games.formulas.parser import Vocabulary
from nashnet.games.formulas.scope import Formula
from nashnet.games.game import Game
from nashnet.games.solving.feasibility import feasible_point, require_convex
from nashnet.network.graph import Graph
from nashnet.spec.errors import InputError, at
from nashnet.spec.roster import Roster
from nashnet.spec.schema import FormulaSpec, GameSpec, PlayerSpec
from nashnet.spec.sections.parameters import Parameters

MAX_CONSTRAINTS = 1000
"""The most constraints in a game, counting each slot and each player's own."""

MAX_ENTRIES = 2000
"""The most slots, over all players, in a game with constraints."""

_MAX_NAME_LENGTH = 200
"""The most characters in a constraint's name, which is the same as for a player's."""


def constrained(
    game: Game,
    spec: GameSpec,
    given: Mapping[str, Any],
    graph: Graph,
    roster: Roster,
    base: Path,
    *,
    is_priced: bool,
) -> tuple[Game, set[str]]:
    """Return the game with the `given` constraints, and the parameters that they use.

    Constraints that are seen not to be convex, or that leave no feasible point, are refused.
    `is_priced` says whether the algorithm is to be given the prices as a part of the actions.
    """
    if game.sizes.sum() > MAX_ENTRIES:
        raise InputError(
            f"game.constraints: a game with constraints may have {MAX_ENTRIES:,} slots over all "
            "its players. Use fewer."
        )
    keys = spec if isinstance(spec, FormulaSpec) else FormulaSpec()
    table = roster.table(keys.players or {})
    players = [table.get(name, PlayerSpec()) for name in game.names]
    parameters = Parameters(keys, players, roster, game.sizes.tolist(), base)

    def game_of(formula: Formula) -> FormulaGame:
        formulas, lookup = [formula] * len(players), parameters.lookup
        return FormulaGame(
            game.names, game.sets, formulas, graph.matrix, lookup, parameters.personal
        )

    reader = ConstraintReader(
        Vocabulary(roster.index, parameters.names, keys.definitions or {}), game_of
    )
    found: list[Constraint] = []
    try:
        for name, source in given.items():
            with at(f"game.constraints.{name}"):
                if (
                    not isinstance(name, str)
                    or not name.isprintable()
                    or len(name) > _MAX_NAME_LENGTH
                ):
                    raise InputError(f"name it with up to {_MAX_NAME_LENGTH} printable characters.")
                if isinstance(source, str):
                    found += itertools.islice(reader.read(name, source), MAX_CONSTRAINTS + 1)
                elif callable(source) and isinstance(game, CallableGame):
                    found.append(
                        Curved(name=name, members=game.everyone, function=game.with_cost(source))
                    )
                else:
                    raise InputError("give a formula, or a function of x that must be at most 0.")
                if len(found) > MAX_CONSTRAINTS:
                    raise InputError(
                        f"there may be {MAX_CONSTRAINTS:,} constraints, counting each slot and "
                        "each player's own. Use fewer."
                    )
        with at("game.constraints"):
            for each in found:
                if isinstance(each, Curved):
                    require_convex(game, each)
            if not found:
                return game, reader.used
            kind = PricedGame if is_priced or all(each.is_own for each in found) else UnpricedGame
            return kind(game, found, feasible_point(game, found)), reader.used
    except CostError as error:
        raise InputError(f"game: {error}") from error.__cause__
