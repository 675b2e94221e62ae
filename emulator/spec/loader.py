"""Turn a file, a shipped name or Python objects into a scenario that is known to be well formed.

`load` reads a scenario in order to run it. It applies the overrides, takes out the user's Python
objects, validates the keys and imports any code that they name. Then `resolve` builds the graph,
the game and the network's conditions, and returns them as a `Loaded`.

`load_stored` reads the scenario of a run folder in order to verify it. A folder may come from
anyone, so it runs no Python unless it is allowed to, and its `Stored` may lack the game or the
algorithm.

Throughout, `base` is the folder that the scenario's relative paths start from.
"""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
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
from nashnet.spec.sections.algorithm import (
    fit_game,
    fitted_recipe,
    import_class,
    read_recipe,
    read_steps,
    stored_recipe,
)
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
"""Anything that a scenario can be loaded from."""

_MIN_RATE, _MAX_RATE = 1e-6, 1e4
"""The limits on a player's wakes per second, as docs/limits.md gives them."""


@dataclass(frozen=True)
class Setting:
    """What `Loaded` and `Stored` share: all that can be had without running the user's Python."""

    source: str
    """What to call the scenario in a message."""
    spec: Spec
    graph: Graph
    rates: Array
    """Each player's wakes per second."""
    conditions: Conditions
    recipe: Recipe | None
    """The algorithm's class and parameters. None for a user's algorithm that was neither given nor
    allowed to be imported."""
    steps: Array | None
    """Each player's constant step, if the scenario gives one for each."""

    @property
    def is_silent(self) -> bool:
        """Whether a user's class plays on a graph with no edges, and so by its payoffs alone."""
        return self.spec.algorithm.traits.is_users_own and not len(self.graph.senders)


@dataclass(frozen=True)
class Loaded(Setting):
    """A scenario that is ready to be planned and run, with what is needed to store it."""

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
    """That code as a run folder stores it. A copy may have lines added for attributes that were set
    later, or a first line that says why it cannot be run."""
    given: Objects = field(default_factory=Objects)
    """Those of the objects that the caller passed, as opposed to naming a file or a module."""
    in_use: frozenset[str] = frozenset()
    """The modules that were imported before loading, and so may differ from their files."""

    @property
    def rules(self) -> dict[str, Callable[..., Any]]:
        """The user's own `step` and `mixing` functions, if there are any."""
        return self.objects.rules

    @cached_property
    def dependencies(self) -> Dependencies:
        """All that the user's Python objects depend on."""
        return self.objects.dependencies()

    def code_files(self) -> dict[str, Path]:
        """The files that the scenario names for its code, by their names in a run folder."""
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
        """A digest of what the scenario resolves to, whatever it is called and wherever it lies.

        A sweep recognises its own folder by this, so it must not change between releases. The
        source of a class that was given as an object can be left out, as it may not be the class
        that runs, and may not be there at all.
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
        """A digest of each section and file as stored, by which `verify` notices later edits."""
        return scenario_file.digests(self.written_out(self.copies), self.copies)

    def to_files(self) -> dict[str, bytes]:
        """The scenario as files that need nothing outside their folder."""
        spec = self.written_out(self.copies)
        return {"scenario.toml": scenario_file.dumps(spec).encode(), **self.copies}

    def written_out(self, code: Mapping[str, bytes]) -> Spec:
        """The keys as they are stored: with the graph written out, and naming the `code` files."""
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
    """Read a scenario, set the `overrides` and the `seed`, and build it. Raises InputError."""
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
    """Refuse to run a stored scenario that lacks a Python object which its first run had."""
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
    """Why a stored copy of the user's code cannot stand for what ran, if it says so."""
    try:
        return flaw_of(file.read_bytes())
    except (OSError, ValueError):  # that is told if the file is ever run
        return None


def import_objects(spec: Spec, given: Objects, base: Path) -> Objects:
    """Add to the given objects the class and the game that the scenario names, by running code."""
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
    """Build the graph, the game and the conditions from valid keys and the user's objects.

    `label` is what messages call the scenario. `overridden` are the keys that the caller set, which
    decide whether a key that has no use is a mistake. A worker leaves the default, as its scenario
    was accepted already.
    """
    with at(label):
        functions = objects.game
        recipe, notes = read_recipe(spec.algorithm, objects, overridden)
        network = read_network(spec.network, declared_players(spec.game, functions), base)
        graph, roster = network.neighbours, Roster(network.names, network.graph.names)
        if recipe.kind.holds_estimates:
            with at("network"):
                require_room_for_players(spec.network, len(graph))
        used = set[str]()
        build = partial(_whole_game, spec, functions, graph, roster, base, used)
        game, steps = fit_game(build, recipe, spec.algorithm), read_steps(spec.algorithm, roster)
        recipe = fitted_recipe(recipe, spec.algorithm, network, steps)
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
        steps,
        game,
        initial,
        network,
        objects,
        base,
        notes,
        code,
        copies=code,
    )


def _whole_game(
    spec: Spec,
    functions: callables.Game | None,
    graph: Graph,
    roster: Roster,
    base: Path,
    used: set[str],
    by_sums: bool,
) -> Game:
    """The game with its constraints and its noise. The constraints' parameters go into `used`."""
    game: Game
    if functions is None or not isinstance(spec.game, PythonSpec):
        game = build_game(spec.game, graph, roster, by_sums, base)
    else:
        game = build_callable_game(functions, roster)
    game, in_constraints = with_constraints(game, spec, functions, graph, roster, base)
    used |= in_constraints
    game.noise = spec.game.noise or 0.0
    return game


@dataclass(frozen=True)
class Stored(Setting):
    """The scenario of a run folder, as far as it can be rebuilt with the code that is allowed."""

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
    """Read a run folder's scenario.toml. Its code is run only with `allow_python`.

    `game` and `algorithm` stand in for that code, if the caller has the objects themselves.
    """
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
        steps, built = read_steps(spec.algorithm, roster), None
        recipe = recipe and fitted_recipe(recipe, spec.algorithm, network, steps)
        build = partial(_whole_game, spec, game, graph, roster, path.parent, set())
        has_game = game is not None or not isinstance(spec.game, PythonSpec)
        if has_game and recipe is not None:
            built = fit_game(build, recipe, spec.algorithm)
        elif has_game:
            # With the algorithm unknown, no player's cost is needed, and all may not fit.
            by_sums = len(graph) ** 2 > MAX_ESTIMATES
            built = build(by_sums)
            with contextlib.suppress(GameError):
                built.by_sums = by_sums and bool(built.sums())
        initial = None if built is None else read_initial(spec.initial, built, roster)
        why = " ".join(filter(None, (no_game, no_recipe))) or None
        return Stored(
            str(path), spec, network.graph, rates, conditions, recipe, steps, built, initial, why
        )


def _stored_game(
    spec: PythonSpec, folder: Path, allow_python: bool
) -> tuple[callables.Game | None, str | None]:
    """Import a folder's Python game. Returns it, or None with the reason if it cannot be run.

    Both are None if it could be run and that is not allowed.
    """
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
    """Any source as plain data, with the folder that its paths start from, and notes on it."""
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
