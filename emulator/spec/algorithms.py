"""Read the `[algorithm]` section."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from nashnet.algorithms.gossip import Gossip
from nashnet.algorithms.gradient_play import GradientPlay
from nashnet.algorithms.interface import Algorithm
from nashnet.algorithms.proximal import Proximal
from nashnet.algorithms.seat import Recipe
from nashnet.algorithms.tracking import Tracking
from nashnet.games.errors import GameError, suggest
from nashnet.games.game import Game
from nashnet.spec.errors import InputError
from nashnet.spec.python import run_code
from nashnet.spec.schema import AlgorithmSpec

BUILT_IN: dict[str, tuple[type[Algorithm], tuple[str, ...]]] = {
    "gossip": (Gossip, ("step", "mixing", "exchange")),
    "gradient-play": (GradientPlay, ("step",)),
    "proximal": (Proximal, ("mixing",)),
    "tracking": (Tracking, ()),
}
"""Each with the keys that it takes."""
_OWN_KEYS = "file", "module", "object", "parameters"


def _is_algorithm(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Algorithm) and value is not Algorithm


def take_class(data: dict[str, Any]) -> type[Algorithm] | None:
    """Take a user's class out of the data, and leave keys that can be stored."""
    section = data.get("algorithm")
    if isinstance(section, type | Algorithm):
        section = data["algorithm"] = {"name": section}
    if not isinstance(section, dict) or not isinstance(
        kind := section.get("name"), type | Algorithm
    ):
        return None
    if not isinstance(kind, type) or not _is_algorithm(kind):
        raise InputError("algorithm: give a subclass of nashnet.Algorithm, and no instance of it.")
    section.update(name="python", object=kind.__name__)
    for key in ("file", "module"):
        section.pop(key, None)
    return kind


def read_recipe(
    spec: AlgorithmSpec,
    rules: Mapping[str, Callable[..., Any]],
    own: type[Algorithm] | None,
    base: Path,
    overridden: Iterable[str],
) -> tuple[Recipe, list[str]]:
    """A key that the algorithm has no use for gets a note, as a grid may run over several."""
    if spec.name == "python":
        recipe, keys = _users(spec, own or _imported(spec, base)), _OWN_KEYS
    else:
        kind, keys = BUILT_IN[spec.name]  # type: ignore[assignment]
        parameters = {key: rules.get(key, getattr(spec, key)) for key in keys}
        recipe = Recipe(kind, parameters, spec.name == "gossip" and spec.exchange == "pull")
    default = AlgorithmSpec()
    idle = [
        key
        for key in spec.__struct_fields__
        if key not in ("name", *keys) and getattr(spec, key) != getattr(default, key)
    ]
    if "algorithm.name" not in overridden and {"file", "module"} & set(idle):
        raise InputError('algorithm: a file or a module needs name = "python". Add that.')
    return recipe, [f"algorithm.{key} means nothing to {spec.name}." for key in idle]


def stored_recipe(
    spec: AlgorithmSpec, own: type[Algorithm] | None, base: Path, allow_python: bool
) -> Recipe | None:
    """None if it takes code that may not be run, or that was not stored."""
    if spec.name == "python":
        is_there = own is not None or (allow_python and bool(spec.file or spec.module))
    else:
        taken = [getattr(spec, key) for key in BUILT_IN[spec.name][1]]
        is_there = spec.name == "gossip" or "custom" not in taken
    return read_recipe(spec, {}, own, base, ["algorithm.name"])[0] if is_there else None


def _imported(spec: AlgorithmSpec, base: Path) -> type[Algorithm]:
    names = run_code("algorithm", spec.file, spec.module, base, dict)
    found: dict[str, type[Algorithm]] = {n: v for n, v in names.items() if _is_algorithm(v)}
    if spec.object is None and len(found) == 1:
        return found.popitem()[1]
    if spec.object not in found:
        raise InputError(
            "algorithm.object: name a subclass of nashnet.Algorithm in that code. "
            + suggest(spec.object or "", found)
        )
    return found[spec.object]


def _users(spec: AlgorithmSpec, kind: type[Algorithm]) -> Recipe:
    if kind.__init__ is not object.__init__:
        raise InputError(f"algorithm: {kind.__name__} has an __init__. Call it `start` instead.")
    parameters, signature = spec.parameters or {}, inspect.signature(kind.start)
    try:
        signature.bind(None, **parameters)
    except TypeError as error:
        known = list(signature.parameters)[1:]
        unknown = next((name for name in parameters if name not in known), None)
        mend = "Add it." if unknown is None else suggest(unknown, known)
        raise InputError(f"algorithm.parameters: {kind.__name__}.start: {error}. {mend}") from None
    return Recipe(kind, parameters)


def fit_game(game: Game, recipe: Recipe, spec: AlgorithmSpec) -> None:
    """An algorithm that holds no estimates knows the game by its sums."""
    if recipe.kind.holds_estimates:
        return
    try:
        sums = game.sums()
        for player in range(len(game.names)):
            sums.share(player)  # which finds every mistake before a run starts
    except GameError as error:
        raise InputError(
            f"algorithm: {spec.name} needs costs that see the other players only through sums over "
            f'all of them, and this game is not so: {str(error).rstrip(".")}. Use "gossip".'
        ) from None
    game.by_sums = True
