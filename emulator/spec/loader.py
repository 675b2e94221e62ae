"""From a file, a shipped name or Python objects to a scenario that is known to be well formed."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from nashnet.algorithms.interface import Algorithm
from nashnet.algorithms.seat import Recipe
from nashnet.games import callables
from nashnet.games.actions import TOLERANCE
from nashnet.games.errors import GameError
from nashnet.games.game import Game
from nashnet.network.graph import Array, Graph
from nashnet.network.holdings import MAX_ESTIMATES, require_room
from nashnet.network.links import Conditions
from nashnet.spec import files
from nashnet.spec.algorithms import fit_game, read_recipe, stored_recipe, take_class
from nashnet.spec.conditions import read_conditions
from nashnet.spec.errors import InputError, at
from nashnet.spec.games import build_game, declared_players, game_notes, with_constraints
from nashnet.spec.graphs import networkx_section
from nashnet.spec.initial import Given, read_initial
from nashnet.spec.phases import Network, read_network
from nashnet.spec.python import Scenario, build_callable_game, import_game
from nashnet.spec.roster import Roster
from nashnet.spec.schema import PythonSpec, Spec
from nashnet.spec.sources import source_of
from nashnet.spec.validate import validate

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario

CODE_FILES = GAME_FILE, ALGORITHM_FILE = "game.py", "algorithm.py"


def file_key(name: str) -> str:
    """The key that names one of CODE_FILES."""
    return f"{Path(name).stem}.file"


@dataclass(frozen=True)
class Setting:
    """A scenario apart from its game, which is all that can be had without running Python."""

    source: str
    """What to call it in a message."""
    spec: Spec
    graph: Graph
    rates: Array
    conditions: Conditions
    recipe: Recipe | None
    """None for a user's algorithm that was neither given nor allowed to be imported."""


@dataclass(frozen=True)
class Loaded(Setting):
    recipe: Recipe
    game: Game
    initial: Given
    network: Network
    rules: dict[str, Callable[..., Any]]
    """The user's own `step` and `mixing`."""
    base: Path
    notes: list[str]
    """What was assumed or dropped in reading it."""
    code: dict[str, bytes]
    """The user's Python as it was when loaded, by the name that each file has in a run folder."""

    def code_files(self) -> dict[str, Path]:
        """Where that came from, if from a file."""
        return _code_files(self.spec, self.base)

    @property
    def runs_code(self) -> bool:
        return isinstance(self.spec.game, PythonSpec) or self.spec.algorithm.name == "python"

    def require_stored_whole(self) -> None:
        """Refuse what `to_files` cannot carry to another process."""
        game = self.spec.game
        if self.rules or (isinstance(game, PythonSpec) and not (game.file or game.module)):
            raise InputError(
                f"{self.source}: Python objects are not sent to other processes. Put the game "
                'in a file, with kind = "python", and use a built-in step and mixing rule.'
            )
        algorithm = self.spec.algorithm
        if algorithm.name == "python" and not (algorithm.module or ALGORITHM_FILE in self.code):
            raise InputError(
                f"{self.source}: algorithm: this class cannot be sent to other processes, as its "
                "source cannot be read or it uses an object that has none. Put it in a file, and "
                'give that as algorithm.file, with name = "python".'
            )

    def fingerprint(self) -> str:
        """The same wherever a scenario resolves to the same thing, whatever it is called."""
        spec, extra = self._stored()
        spec = msgspec.structs.replace(spec, name="", description=None)
        if spec.run.tolerance == TOLERANCE:  # sweeps of the first release left it out
            spec.run = msgspec.structs.replace(spec.run, tolerance=None)
        content = msgspec.json.encode(files.without_defaults(spec), order="sorted")
        content += b"".join(extra.values()).replace(b"\r\n", b"\n")
        return hashlib.sha256(content).hexdigest()[:20]

    def digests(self) -> dict[str, str]:
        return files.digests(*self._stored())

    def to_files(self) -> dict[str, bytes]:
        """The scenario as files that need nothing outside their folder."""
        spec, extra = self._stored()
        return {"scenario.toml": files.dumps(spec).encode(), **extra}

    def _stored(self) -> tuple[Spec, dict[str, bytes]]:
        spec, extra = self.spec, self.code
        spec = msgspec.structs.replace(spec, network=self.network.written_out(spec.network))
        ranges = self.game.ranges
        if (
            spec.run.tolerance is None and (ranges[ranges > 0] >= 1).all()
        ):  # else it has no one value
            spec.run = msgspec.structs.replace(spec.run, tolerance=TOLERANCE)
        if GAME_FILE in extra:
            spec.game = msgspec.structs.replace(spec.game, file=GAME_FILE)
        if ALGORITHM_FILE in extra:
            spec.algorithm = msgspec.structs.replace(spec.algorithm, file=ALGORITHM_FILE)
        return spec, extra


def load(
    source: Source, overrides: Mapping[str, Any] | None = None, seed: int | None = None
) -> Loaded:
    label = os.fspath(source) if isinstance(source, str | os.PathLike) else "scenario"
    with at(label):
        data, base, notes = _read(source)
        files.override(data, files.plain({**(overrides or {})}))
        files.override(data, files.plain({"run.seed": seed}))
        functions, rules = _take_objects(data)
        own = take_class(data)
        spec = validate(data)
        if spec.run.engine == "compiled" and "log" not in data["run"]:
            spec.run.log = "summary"
        for key in ("step", "mixing"):
            if getattr(spec.algorithm, key) == "custom" and key not in rules:
                raise InputError(
                    f"algorithm.{key}: a custom rule is a Python function, and is not stored. "
                    "Pass it to nashnet.run in `overrides`, or choose another rule."
                )
        recipe, algorithm_notes = read_recipe(spec.algorithm, rules, own, base, overrides or ())
        if isinstance(spec.game, PythonSpec) and functions is None:
            functions = import_game(spec.game, base)
        network = read_network(spec.network, declared_players(spec.game, functions), base)
        graph, roster = network.neighbours, Roster(network.names, network.graph.names)
        if spec.network.estimates == "all" and recipe.kind.holds_estimates:
            with at("network"):
                require_room(len(graph) ** 2)
        game: Game
        if functions is None:
            game = build_game(spec.game, graph, roster, not recipe.kind.holds_estimates, base)
        else:
            game = build_callable_game(functions, roster)
        game, used = with_constraints(game, spec, functions, graph, roster, base)
        fit_game(game, recipe, spec.algorithm)
        rates, initial = _rates(spec, roster), read_initial(spec.initial, game, roster)
        conditions = read_conditions(spec, network, roster, rates)
        notes += algorithm_notes + network.notes + roster.notes()
        notes += game_notes(spec.game, game.plain, used, overrides or ())
        code = {name: file.read_bytes() for name, file in _code_files(spec, base).items()}
        if own and (written := source_of(own)):
            code[ALGORITHM_FILE] = written.encode()
    return Loaded(
        label,
        spec,
        network.graph,
        rates,
        conditions,
        recipe,
        game,
        initial,
        network,
        rules,
        base,
        notes,
        code,
    )


@dataclass(frozen=True)
class Stored(Setting):
    game: Game | None
    """None for a Python game that was neither given nor allowed to be imported."""
    initial: Given | None
    unreplayable: str | None = None
    """Why the user's code cannot be run again from this folder, and what to pass instead."""


def load_stored(
    path: Path,
    *,
    allow_python: bool = False,
    game: callables.Game | None = None,
    algorithm: type[Algorithm] | None = None,
) -> Stored:
    """A run's scenario."""
    with at(str(path)):
        spec = validate(files.read(path)[0])
        if isinstance(spec.game, PythonSpec) and game is None and allow_python:
            game = import_game(spec.game, path.parent)
        network = read_network(spec.network, declared_players(spec.game, None), path.parent)
        graph, roster = network.neighbours, Roster(network.names, network.graph.names)
        rates = _rates(spec, roster)
        conditions = read_conditions(spec, network, roster, rates)
        recipe = stored_recipe(spec.algorithm, algorithm, path.parent, allow_python)
        # If the algorithm is unknown, no player's cost is needed, and there may be no room for all.
        by_sums = not recipe.kind.holds_estimates if recipe else len(graph) ** 2 > MAX_ESTIMATES
        built: Game | None
        if isinstance(spec.game, PythonSpec):
            built = None if game is None else build_callable_game(game, roster)
        else:
            built = build_game(spec.game, graph, roster, by_sums, path.parent)
        if built is not None:
            built = with_constraints(built, spec, game, graph, roster, path.parent)[0]
        if built is not None and recipe is not None:
            fit_game(built, recipe, spec.algorithm)
        elif built is not None and by_sums:
            with contextlib.suppress(GameError):
                built.by_sums = bool(built.sums())
        initial = None if built is None else read_initial(spec.initial, built, roster)
        return Stored(str(path), spec, network.graph, rates, conditions, recipe, built, initial)


def _code_files(spec: Spec, base: Path) -> dict[str, Path]:
    given = {
        GAME_FILE: spec.game.file if isinstance(spec.game, PythonSpec) else None,
        ALGORITHM_FILE: spec.algorithm.file if spec.algorithm.name == "python" else None,
    }
    return {name: base / file for name, file in given.items() if file is not None}


def _read(source: Source) -> tuple[files.Data, Path, list[str]]:
    if isinstance(source, Scenario):
        algorithm = {"name": source.algorithm, "step": source.step, "mixing": source.mixing}
        sections = {"game": source.game, "network": source.graph, "algorithm": algorithm}
        source = {"name": source.name, **sections}
    if isinstance(source, Mapping):
        data = dict(source)
        if hasattr(data.get("network"), "is_directed"):
            data["network"] = networkx_section(data["network"])
        return {"name": "scenario", **files.plain(data)}, Path(), []
    if not isinstance(source, str | os.PathLike):
        raise InputError("give a file, a shipped scenario's name, a dictionary or a Scenario.")
    path = files.locate(os.fspath(source))
    data, notes = files.read(path)
    return {"name": path.stem, **data}, path.parent, notes


def _take_objects(data: files.Data) -> tuple[callables.Game | None, dict[str, Callable[..., Any]]]:
    """Take the user's functions out of the data, and leave marks that can be stored."""
    game, rules = None, {}
    if isinstance(data.get("game"), callables.Game):
        game, data["game"] = data["game"], {"kind": "python"}
    algorithm = data.get("algorithm")
    for key in ("step", "mixing"):
        if isinstance(algorithm, dict) and callable(algorithm.get(key)):
            rules[key], algorithm[key] = algorithm[key], "custom"
    return game, rules


def _rates(spec: Spec, roster: Roster) -> Array:
    with at("clock.rate"):
        rates = roster.numbers(spec.clock.rate)
        if not ((rates >= 1e-6) & (rates <= 1e4)).all():
            raise InputError("give each player from 1e-6 to 1e4 wakes per second.")
    return rates
