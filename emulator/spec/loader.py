"""From a file, a shipped name or Python objects to a scenario that is known to be well formed."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec

from nashnet.algorithms.driver import Recipe
from nashnet.algorithms.interface import Algorithm
from nashnet.games import callables
from nashnet.games.actions import TOLERANCE
from nashnet.games.errors import GameError
from nashnet.games.game import Game
from nashnet.network.graph import Array, Graph
from nashnet.network.holdings import MAX_ESTIMATES
from nashnet.network.links import Conditions
from nashnet.spec import scenario_file
from nashnet.spec.errors import InputError, at
from nashnet.spec.python import Scenario, build_callable_game, import_game
from nashnet.spec.roster import Roster
from nashnet.spec.schema import PythonSpec, Spec
from nashnet.spec.sections.algorithm import fit_game, import_class, read_recipe, stored_recipe
from nashnet.spec.sections.conditions import read_conditions
from nashnet.spec.sections.estimates import require_room_for_players
from nashnet.spec.sections.game import build_game, declared_players, game_notes, with_constraints
from nashnet.spec.sections.graphs import networkx_section
from nashnet.spec.sections.initial import InitialValues, read_initial
from nashnet.spec.sections.network import Network, read_network
from nashnet.spec.user_code.copies import ALGORITHM_FILE, GAME_FILE, copies_of, flaw_of
from nashnet.spec.user_code.copies import CODE_FILES as CODE_FILES
from nashnet.spec.user_code.dependencies import Dependencies
from nashnet.spec.user_code.objects import Objects, marked_parameters, take_objects
from nashnet.spec.user_code.sources import source_of
from nashnet.spec.validate import validate

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario

_MIN_RATE, _MAX_RATE = 1e-6, 1e4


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
    initial: InitialValues
    network: Network
    objects: Objects
    """All the user's Python that a run calls, whether it was given or imported."""
    base: Path
    notes: list[str]
    """What was assumed or dropped in reading it."""
    code: dict[str, bytes]
    """The user's Python as it was when loaded, by the name that each file has in a run folder."""
    copies: dict[str, bytes]
    """That code as it is stored, with what was set later or a line on why it cannot be run."""
    given: Objects = field(default_factory=Objects)
    """Those of the objects that were passed as such."""
    in_use: frozenset[str] = frozenset()
    """The modules that had been imported before, and so may differ from their files."""

    @property
    def rules(self) -> dict[str, Callable[..., Any]]:
        return self.objects.rules

    @cached_property
    def reach(self) -> Dependencies:
        return self.objects.dependencies()

    def code_files(self) -> dict[str, Path]:
        """Where the code came from, if from a file."""
        return _code_files(self.spec, self.base)

    def require_stored_whole(self) -> None:
        """Refuse what `to_files` cannot carry to a role that is started by itself."""
        found = [f"{key} is a Python object" for key in self.given.by_key()]
        found += filter(None, map(flaw_of, self.copies.values()))
        if found:
            raise InputError(
                f"{self.source}: containers and roles are given only files, and {found[0]}. Put "
                "all the code in the files game.file and algorithm.file, with built-in rules and "
                "plain parameters, or use nashnet.run with `processes`."
            )

    def fingerprint(self, *, with_source: bool = True) -> str:
        """The same wherever a scenario resolves to the same thing, whatever it is called.

        The source of a class that was given as an object can be left out, as it may not be the
        class that runs, and may not be there at all.
        """
        extra = self.code if with_source else {name: self.code[name] for name in self.code_files()}
        spec = self.written_out(extra)
        spec = msgspec.structs.replace(spec, name="", description=None)
        if spec.run.tolerance == TOLERANCE:  # sweeps of the first release left it out
            spec.run = msgspec.structs.replace(spec.run, tolerance=None)
        content = msgspec.json.encode(scenario_file.without_defaults(spec), order="sorted")
        content += b"".join(extra.values()).replace(b"\r\n", b"\n")
        return hashlib.sha256(content).hexdigest()[:20]

    def digests(self) -> dict[str, str]:
        return scenario_file.digests(self.written_out(self.copies), self.copies)

    def to_files(self) -> dict[str, bytes]:
        """The scenario as files that need nothing outside their folder."""
        spec = self.written_out(self.copies)
        return {"scenario.toml": scenario_file.dumps(spec).encode(), **self.copies}

    def written_out(self, code: Mapping[str, bytes]) -> Spec:
        """The keys, as they are beside these files of code."""
        spec = self.spec
        spec = msgspec.structs.replace(spec, network=self.network.written_out(spec.network))
        ranges = self.game.ranges
        # The default tolerance is scaled to a range below 1, and then has no one value to write.
        if spec.run.tolerance is None and (ranges[ranges > 0] >= 1).all():
            spec.run = msgspec.structs.replace(spec.run, tolerance=TOLERANCE)
        if GAME_FILE in code and not getattr(spec.game, "module", None):
            spec.game = msgspec.structs.replace(spec.game, file=GAME_FILE)
        if ALGORITHM_FILE in code and not spec.algorithm.module:
            spec.algorithm = msgspec.structs.replace(spec.algorithm, file=ALGORITHM_FILE)
        return spec


def load(
    source: Source, overrides: Mapping[str, Any] | None = None, seed: int | None = None
) -> Loaded:
    label = os.fspath(source) if isinstance(source, str | os.PathLike) else "scenario"
    with at(label):
        data, base, notes = _read(source)
        scenario_file.override(data, scenario_file.plain({**(overrides or {})}))
        scenario_file.override(data, scenario_file.plain({"run.seed": seed}))
        given = take_objects(data)
        spec = validate(data)
        if spec.run.engine == "compiled" and "log" not in data["run"]:
            spec.run.log = "summary"
        _require_objects(spec, given, base)
        in_use = frozenset(sys.modules)
        objects = import_objects(spec, given, base)
        code = {name: file.read_bytes() for name, file in _code_files(spec, base).items()}
        written = source_of(given.algorithm) if given.algorithm else None
        if written:
            code[ALGORITHM_FILE] = written.encode()
        copies = copies_of(code, objects, given, in_use)
    loaded = resolve(label, spec, objects, base, code, tuple(overrides or ()))
    return replace(loaded, notes=notes + loaded.notes, copies=copies, given=given, in_use=in_use)


def _require_objects(spec: Spec, given: Objects, base: Path) -> None:
    """Refuse a stored scenario that has only a mark, or a flawed copy, in place of an object."""
    for key in ("step", "mixing"):
        if getattr(spec.algorithm, key) == "custom" and key not in given.rules:
            raise InputError(
                f"algorithm.{key}: a custom rule is a Python function, and is not stored. "
                "Pass it to nashnet.run in `overrides`, or choose another rule."
            )
    for key in marked_parameters(spec.algorithm):
        if key not in given.parameters:
            raise InputError(
                f"algorithm.parameters.{key}: this was a Python object, and is not stored. "
                "Pass it to nashnet.run in `overrides`, or create it in the class's `start`."
            )
    for name, file in _code_files(spec, base).items():
        if flaw := _flaw_in(file):
            raise InputError(
                f"{file} cannot stand for the code that ran, because {flaw}. Pass the "
                f"{Path(name).stem} itself to nashnet.run, or correct the file and delete its "
                "first line."
            )


def _flaw_in(file: Path) -> str | None:
    try:
        return flaw_of(file.read_bytes())
    except (OSError, ValueError):  # that is told if the file is ever run
        return None


def import_objects(spec: Spec, given: Objects, base: Path) -> Objects:
    """The given objects, with the class and the game that the scenario names."""
    if spec.algorithm.traits.is_users_own and given.algorithm is None:
        given = replace(given, algorithm=import_class(spec.algorithm, base))
    if isinstance(spec.game, PythonSpec) and given.game is None:
        given = replace(given, game=import_game(spec.game, base))
    return given


def resolve(
    label: str,
    spec: Spec,
    objects: Objects,
    base: Path,
    code: dict[str, bytes],
    overridden: tuple[str, ...] = ("algorithm.name",),
) -> Loaded:
    """Build the graph, the game and the rest, from valid keys and the user's objects."""
    with at(label):
        functions = objects.game
        recipe, notes = read_recipe(spec.algorithm, objects, overridden)
        network = read_network(spec.network, declared_players(spec.game, functions), base)
        graph, roster = network.neighbours, Roster(network.names, network.graph.names)
        if recipe.kind.holds_estimates:
            with at("network"):
                require_room_for_players(spec.network, len(graph))
        game: Game
        if functions is None:
            game = build_game(spec.game, graph, roster, not recipe.kind.holds_estimates, base)
        else:
            game = build_callable_game(functions, roster)
        game, used = with_constraints(game, spec, functions, graph, roster, base)
        fit_game(game, recipe, spec.algorithm)
        rates, initial = _rates(spec, roster), read_initial(spec.initial, game, roster)
        conditions = read_conditions(spec, network, roster, rates)
        notes += network.notes + roster.notes()
        notes += game_notes(spec.game, game.plain, used, overridden)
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
        objects,
        base,
        notes,
        code,
        copies=code,
    )


@dataclass(frozen=True)
class Stored(Setting):
    game: Game | None
    """None for a Python game that was neither given nor allowed to be imported."""
    initial: InitialValues | None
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
        spec = validate(scenario_file.read(path)[0])
        no_game = None
        if isinstance(spec.game, PythonSpec) and game is None:
            game, no_game = _stored_game(spec.game, path.parent, allow_python)
        network = read_network(spec.network, declared_players(spec.game, None), path.parent)
        graph, roster = network.neighbours, Roster(network.names, network.graph.names)
        rates = _rates(spec, roster)
        conditions = read_conditions(spec, network, roster, rates)
        flaw = _flaw_in(path.parent / ALGORITHM_FILE)
        recipe, no_recipe = stored_recipe(
            spec.algorithm, algorithm, path.parent, allow_python, flaw
        )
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
        why = " ".join(filter(None, (no_game, no_recipe))) or None
        return Stored(
            str(path), spec, network.graph, rates, conditions, recipe, built, initial, why
        )


def _stored_game(
    spec: PythonSpec, folder: Path, allow_python: bool
) -> tuple[callables.Game | None, str | None]:
    """None if its code may not be run; or if it cannot be, and then with why."""
    flaw = _flaw_in(folder / GAME_FILE) if spec.file or spec.module else "it was a Python object"
    if flaw:
        return None, (
            f"The folder cannot stand for the game that was played, because {flaw}, so pass that "
            "game to nashnet.verify as game=."
        )
    game = import_game(spec, folder) if allow_python else None
    return game, None


def _code_files(spec: Spec, base: Path) -> dict[str, Path]:
    given = {
        GAME_FILE: spec.game.file if isinstance(spec.game, PythonSpec) else None,
        ALGORITHM_FILE: spec.algorithm.file if spec.algorithm.traits.is_users_own else None,
    }
    return {name: base / file for name, file in given.items() if file is not None}


def _read(source: Source) -> tuple[scenario_file.Data, Path, list[str]]:
    if isinstance(source, Scenario):
        algorithm = {"name": source.algorithm, "step": source.step, "mixing": source.mixing}
        sections = {"game": source.game, "network": source.graph, "algorithm": algorithm}
        source = {"name": source.name, **sections}
    if isinstance(source, Mapping):
        data = dict(source)
        if hasattr(data.get("network"), "is_directed"):
            data["network"] = networkx_section(data["network"])
        return {"name": "scenario", **scenario_file.plain(data)}, Path(), []
    if not isinstance(source, str | os.PathLike):
        raise InputError("give a file, a shipped scenario's name, a dictionary or a Scenario.")
    path = scenario_file.locate(os.fspath(source))
    data, notes = scenario_file.read(path)
    return {"name": path.stem, **data}, path.parent, notes


def _rates(spec: Spec, roster: Roster) -> Array:
    with at("clock.rate"):
        rates = roster.numbers(spec.clock.rate)
        if not ((rates >= _MIN_RATE) & (rates <= _MAX_RATE)).all():
            raise InputError("give each player from 1e-6 to 1e4 wakes per second.")
    return rates
