"""Scenarios and games that come from Python: as objects, or named by `kind = "python"`.

`Scenario` is the public way to give a game and a graph as objects. The functions serve the loader:
they run a file or a module that a scenario names, and turn the user's `nashnet.Game` into the form
that the engines play.
"""

import importlib
import runpy
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from nashnet.algorithms.interface import Algorithm
from nashnet.games.actions import ActionSet, Array
from nashnet.games.callables import CallableGame, Game
from nashnet.games.errors import suggest
from nashnet.spec.errors import InputError, at
from nashnet.spec.roster import Roster, components, number
from nashnet.spec.scenario_file import plain
from nashnet.spec.schema import MAX_SLOTS, PythonSpec

if TYPE_CHECKING:
    import networkx

T = TypeVar("T")


@dataclass(frozen=True)
class Scenario:
    """A scenario made of Python objects, for `run`, `check` and `sweep`.

        costs = {1: lambda x: (x[1] - 3) ** 2, 2: lambda x: (x[2] - x[1] / 2) ** 2}
        game = nashnet.Game(costs, (0, 9))
        nashnet.run(nashnet.Scenario(game, networkx.Graph([(1, 2)])))

    - game: a Game, or a dictionary with the keys of a `[game]` section.
    - graph: any networkx graph, where the edge (j, i) means that j sends to i; or a dictionary with
      the keys of `[network]`.
    - step: "auto", "harmonic" (1/ν at a player's ν-th update), a constant, or your own function
      step(count, action, gradient) that returns the step size. Each player gets a deep copy of it.
    - mixing: how a player combines its estimates with those that it hears: "average", "newest", or
      your own function mixing(own, heard) that returns the new estimates.
    - name: what the scenario is called in results and in the names of folders.
    - algorithm: the name of a built-in algorithm, or your own subclass of Algorithm.

    Any other key of a scenario file can be set by the `overrides` of those functions.
    """

    game: Game | Mapping[str, Any]
    graph: "networkx.Graph | Mapping[str, Any]"
    _: KW_ONLY
    step: Literal["auto", "harmonic"] | float | Callable[[int, Any, Any], Any] = "auto"
    mixing: Literal["average", "newest"] | Callable[[Array, Array], Array] = "average"
    name: str = "scenario"
    algorithm: str | type[Algorithm] = "gossip"


def run_code(
    section: str,
    file: str | None,
    module: str | None,
    base: Path,
    take: Callable[[dict[str, Any]], T],
) -> T:
    """Run the user's `file` or import its `module`, and return `take` of the names that it defines.

    This is the one place where code that a scenario names is run. `section` is "game" or
    "algorithm". Whatever the code raises becomes an InputError.
    """
    if (file is None) == (module is None):
        raise InputError(
            f'{section}: give one of file = "{section}.py" and module = "package.module". '
            "(What was passed as an object may not have been stored with its run.)"
        )
    place = f"{section}.module" if file is None else f"{section}.file"
    if file is not None and not (base / file).is_file():
        raise InputError(f"{place}: there is no file {base / file}. Check its path.")
    folder = str((base / (file or "x")).resolve().parent)
    sys.path.insert(0, folder)
    try:
        if file is None:
            return take(vars(importlib.import_module(module or "")))
        return take(runpy.run_path(str(base / file), run_name=f"nashnet_{section}"))
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"{place}: it raised {type(error).__name__}: {error} "
            f"(at {Path(frame.filename).name}:{frame.lineno}). Correct the code."
        ) from error
    finally:
        sys.path.remove(folder)


def import_game(spec: PythonSpec, base: Path) -> Game:
    """Run the code that `[game]` names, and return its Game, or call the function that makes it."""

    def take(names: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        found = names.get(spec.object)
        return found() if callable(found) else found, names

    found, names = run_code("game", spec.file, spec.module, base, take)
    if not isinstance(found, Game):
        games = [name for name, value in names.items() if isinstance(value, Game)]
        raise InputError(
            f"game.object: {spec.object!r} is not a nashnet.Game, or a function that returns one. "
            + suggest(spec.object, games)
        )
    return found


def build_callable_game(game: Game, roster: Roster) -> CallableGame:
    """Check a user's Game, and put its functions and action sets in the players' order."""

    def by_player(key: str) -> list[Any]:
        given = getattr(game, key) or {}
        with at(f"game.{key}"):
            if not isinstance(given, Mapping):
                raise InputError("give a dictionary by player.")
            return roster.each(dict(given), partial=key not in ("costs", "bounds"))

    costs, gradients = by_player("costs"), by_player("gradients")
    if not all(callable(f) for f in costs + [g for g in gradients if g is not None]):
        raise InputError("game: every cost and gradient must be a function of x.")
    if game.budget_rule not in ("equal", "at-most"):
        raise InputError('game.budget_rule: give "equal" or "at-most".')
    bounds = by_player("bounds") if isinstance(game.bounds, Mapping) else [game.bounds] * len(costs)
    sets = []
    for name, pair, budget in zip(roster.names, plain(bounds), by_player("budgets"), strict=True):
        with at(f"game.bounds, for player {name}"):
            if not isinstance(pair, list) or len(pair) != 2:
                raise InputError("give (lowest, highest).")
            size = max(len(side) if isinstance(side, list) else 0 for side in pair)
            if size > MAX_SLOTS or (budget is not None and not size):
                raise InputError(f"give sequences of 1 to {MAX_SLOTS} numbers for a vector action.")
            low, high = (components(side, size or 1) for side in pair)
            total = None if budget is None else number(plain(budget))
            sets.append(ActionSet(low, high, bool(size), total, game.budget_rule == "equal"))
    with at("game.depends_on"):
        needs = [
            None if others is None else np.unique([player, *map(roster.number, others)])
            for player, others in enumerate(by_player("depends_on"))
        ]
    keys = roster.each({key: key for key in game.costs})
    return CallableGame(roster.names, sets, keys, list(zip(costs, gradients, strict=True)), needs)
