"""Read the `[algorithm]` section into a recipe, for the loader.

A recipe is an algorithm's class with the parameters of its `start`, from which each player makes
its own instance. The class is built in, or the user's own. `stored_recipe` does the same for a
run folder, and runs a user's code only if it is allowed to. `fit_game` then sets the game up for an
algorithm that follows only sums over the players, as one does in an aggregative game.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nashnet.algorithms.driver import ByPlayer, Recipe
from nashnet.algorithms.interface import Algorithm
from nashnet.algorithms.registry import BUILT_IN
from nashnet.games.errors import GameError, MissingSlotError, suggest
from nashnet.games.game import Game
from nashnet.network.graph import Array
from nashnet.spec.errors import InputError, at
from nashnet.spec.python import run_code
from nashnet.spec.roster import Roster
from nashnet.spec.schema import AlgorithmSpec
from nashnet.spec.sections.network import Network
from nashnet.spec.user_code.objects import Objects, is_algorithm, marked_parameters


def read_recipe(
    spec: AlgorithmSpec, objects: Objects, overridden: Iterable[str] = ("algorithm.name",)
) -> tuple[Recipe, list[str]]:
    """Make the recipe for a run, and a note on each key that the algorithm has no use for.

    Such a key is no error, because a sweep's grid may run over several algorithms. But a `file`
    or a `module` beside a built-in name is refused as a slip, unless the name is among the keys
    that were `overridden`, as by a grid. The default, for a stored run, refuses nothing.
    """
    traits = spec.traits
    if traits.is_users_own:
        assert objects.algorithm is not None
        parameters = {**(spec.parameters or {}), **objects.parameters}
        recipe = _users_recipe(objects.algorithm, parameters)
    else:
        parameters = {key: objects.rules.get(key, getattr(spec, key)) for key in traits.keys}
        pulls_once = traits.is_paper and not spec.pushes_by_choice
        recipe = Recipe(BUILT_IN[spec.name], parameters, pulls_once)
    default = AlgorithmSpec()
    idle = [
        key
        for key in spec.__struct_fields__
        if key not in ("name", *traits.keys) and getattr(spec, key) != getattr(default, key)
    ]
    if "algorithm.name" not in overridden and {"file", "module"} & set(idle):
        raise InputError('algorithm: a file or a module needs name = "python". Add that.')
    return recipe, [f"algorithm.{key} means nothing to {spec.name}." for key in idle]


def fitted_recipe(
    recipe: Recipe, spec: AlgorithmSpec, network: Network, steps: Array | None
) -> Recipe:
    """The recipe with what it needs of the network: the rule of the weights, and the steps."""
    if "weights" in spec.traits.keys and spec.weights is not None:
        graphs = [phase.graph for phase in network.phases.phases] if network.phases else []
        if spec.weights == "given" and any(
            graph is not None and (graph.weights < 0).any() for graph in (network.graph, *graphs)
        ):
            raise InputError(
                'algorithm.weights: "given" takes the edges\' weights, and some are negative. '
                "Make them positive, or choose another rule."
            )
        recipe = replace(recipe, weights=spec.weights)
    if steps is None or "step" not in spec.traits.keys:
        return recipe
    by_player = ByPlayer(zip(network.graph.names, steps.tolist(), strict=True))
    return replace(recipe, parameters={**recipe.parameters, "step": by_player})


def read_steps(spec: AlgorithmSpec, roster: Roster) -> Array | None:
    """Each player's constant step, if `algorithm.step` is a list or a table."""
    with at("algorithm.step"):
        return roster.numbers(spec.step) if isinstance(spec.step, list | dict) else None


def stored_recipe(
    spec: AlgorithmSpec,
    own: type[Algorithm] | None,
    base: Path,
    allow_python: bool,
    flaw: str | None,
) -> tuple[Recipe | None, str | None]:
    """Make the recipe of a stored run, so that the run can be replayed.

    It returns (the recipe, None) if it can; (None, the reason) if the folder lacks something; and
    (None, None) if it could but for `allow_python`. `own` is the user's class, if the caller has
    passed it. If the folder's copy of that class differs from the one that ran, `flaw` says how.
    """
    if not spec.traits.is_users_own:
        custom = [key for key in spec.traits.keys if getattr(spec, key) == "custom"]
        if custom and not spec.traits.is_paper:
            return None, (
                f"The {custom[0]} rule was a Python function, which is not stored and cannot be "
                "passed, so only the logged actions are checked."
            )
        return read_recipe(spec, Objects())[0], None
    if marked := marked_parameters(spec):
        if own and _supplies(own, marked):
            others = {
                key: item for key, item in (spec.parameters or {}).items() if key not in marked
            }
            return _users_recipe(own, others), None
        return None, (
            f"The folder cannot hold the Python object that was given as {' and as '.join(marked)} "
            "in algorithm.parameters, so pass as algorithm= a subclass whose `start` supplies it "
            "and names only the other parameters."
        )
    if own is None and (flaw or not (spec.file or spec.module)):
        flaw = flaw or f"the source of {spec.object} could not be written out"
        return None, (
            f"The folder cannot stand for the class that ran, because {flaw}, so pass that class "
            "to nashnet.verify as algorithm=."
        )
    if own is None and not allow_python:
        return None, None
    return _users_recipe(own or import_class(spec, base), spec.parameters or {}), None


def _supplies(kind: type[Algorithm], names: list[str]) -> bool:
    """Whether a class's `start` cannot be given these parameters, and so has them by itself."""
    taken = inspect.signature(kind.start).parameters
    return not any(name in names or each.kind is each.VAR_KEYWORD for name, each in taken.items())


def import_class(spec: AlgorithmSpec, base: Path) -> type[Algorithm]:
    """Run the code that the section names, and return the class `object`, or else its only one."""
    names = run_code("algorithm", spec.file, spec.module, base, dict)
    found: dict[str, type[Algorithm]] = {n: v for n, v in names.items() if is_algorithm(v)}
    if spec.object is None and len(found) == 1:
        return found.popitem()[1]
    if spec.object not in found:
        raise InputError(
            "algorithm.object: name a subclass of nashnet.Algorithm in that code. "
            + suggest(spec.object or "", found)
        )
    return found[spec.object]


def _users_recipe(kind: type[Algorithm], parameters: Mapping[str, Any]) -> Recipe:
    """The recipe of a user's class, whose `start` must take exactly these parameters."""
    if kind.__init__ is not object.__init__:
        raise InputError(f"algorithm: {kind.__name__} has an __init__. Call it `start` instead.")
    signature = inspect.signature(kind.start)
    try:
        signature.bind(None, **parameters)
    except TypeError as error:
        known = list(signature.parameters)[1:]
        unknown = next((name for name in parameters if name not in known), None)
        mend = "Add it." if unknown is None else suggest(unknown, known)
        raise InputError(f"algorithm.parameters: {kind.__name__}.start: {error}. {mend}") from None
    return Recipe(kind, parameters)


def fit_game(build: Callable[[bool], Game], recipe: Recipe, spec: AlgorithmSpec) -> Game:
    """Build the game, to be played through its sums if the algorithm holds no estimates.

    Such an algorithm follows only sums over all the players, so a game whose costs depend on the
    others in any other way is refused, unless the algorithm goes by its realised costs. `build`
    is told whether to build the game for its sums.
    """
    game = build(not recipe.kind.holds_estimates)
    if recipe.kind.holds_estimates:
        return game
    try:
        sums = game.sums()
        for player in range(len(game.names)):
            sums.share(player)  # building its cost over the sums finds any mistake now
    except MissingSlotError as error:
        raise InputError(str(error)) from None
    except GameError as error:
        if recipe.goes_by_payoffs:
            return build(False)
        raise InputError(
            f"algorithm: {spec.name} needs costs that see the other players only through sums over "
            f'all of them, and this game is not so: {str(error).rstrip(".")}. Use "gossip".'
        ) from None
    game.by_sums = True
    return game
