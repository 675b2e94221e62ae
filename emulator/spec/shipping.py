"""Pack a loaded scenario for the worker processes that the user's own call has started or named.

`ship` makes a `Shipment`, and a worker rebuilds the scenario from it. Sweeps use this, and so do
runs over several processes. The keys travel as TOML, and the user's Python in one of two ways. By
value, it is pickled as it is in memory, with any change made since its import. By name, the worker
imports it anew, and compares digests if the caller's objects may have been changed.

Opening a shipment runs the pickle in it. So one is never stored, never read from a run folder, and
never taken from the sockets between the roles of a run.
"""

import contextlib
import importlib
import itertools
import pickle
import sys
import tempfile
import threading
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import msgspec

from nashnet.spec import scenario_file
from nashnet.spec.errors import InputError
from nashnet.spec.loader import Loaded, import_objects, resolve
from nashnet.spec.schema import Spec
from nashnet.spec.user_code import pickling
from nashnet.spec.user_code.copies import ALGORITHM_FILE, GAME_FILE
from nashnet.spec.user_code.dependencies import Dependencies, changed_parts, is_installed, is_own
from nashnet.spec.user_code.objects import Objects
from nashnet.spec.validate import validate

_IMPORTING = threading.RLock()
"""A Dask worker's threads share one set of imported modules."""
_PYTHON = "{}.{}".format(*sys.version_info)
_MEND = "Create it where it is used, as in `start`, or replace it by plain data."


@dataclass(frozen=True)
class Shipment:
    """All that a worker needs to rebuild a scenario. It is hashable, to be a cache's key."""

    source: str
    """What to call the scenario in a message."""
    scenario: str
    """The keys as TOML, with a mark in place of each Python object."""
    code: tuple[tuple[str, bytes], ...]
    """The name and the content of each of the user's Python files."""
    originals: tuple[tuple[str, str], ...]
    """Where each Python file came from. It is run there if it can be, beside its imports."""
    base: str
    """The scenario's folder, where a module that it names is looked for first."""
    path: tuple[str, ...] = ()
    """The folders from which the user's modules are imported."""
    pickled: bytes = b""
    """The objects, and the modules that their functions import. Empty if there is no code."""
    python: str = _PYTHON
    """The sender's version of Python, which a worker must share to run pickled bytecode."""
    forgotten: tuple[str, ...] = ()
    """The modules that a worker must import anew, as it may have them from earlier work."""
    expected: tuple[tuple[str, str], ...] = ()
    """The digests that a worker must find, if objects in memory could only be sent by name."""
    hindrance: str = ""
    """Why they could only be sent by name."""

    def load(self) -> Loaded:
        """Rebuild the scenario in a worker.

        The files that it names are run even if their objects came by value, since they may set up a
        library as they go.
        """
        spec = validate(tomllib.loads(self.scenario))
        objects = self.objects(spec)
        if self.pickled and not self.forgotten:
            with self._importing(), contextlib.suppress(InputError):  # this host may lack an import
                self._import(spec, objects, again=True)
        return resolve(self.source, spec, objects, Path(), dict(self.code))

    def objects(self, spec: Spec) -> Objects:
        """New copies of the user's objects, which no earlier run has touched."""
        if not self.pickled:
            return Objects()
        if self.python != _PYTHON:
            raise InputError(
                f"your code was sent from Python {self.python} to a worker with {_PYTHON}. "
                "Start the workers with the same version."
            )
        with self._importing():
            self._forget(self.forgotten)
            objects, imported = pickle.loads(self.pickled)
            self._forget(tuple(imported))
            sys.modules.update({name: module for name, module in imported.items() if module})
            objects = self._import(spec, objects)
        if self.expected:
            self._require_as_expected(objects)
        return objects

    def _require_as_expected(self, objects: Objects) -> None:
        """Refuse objects that the worker has imported, if they differ from the caller's."""
        changed = changed_parts(dict(self.expected), objects.dependencies().digests)
        if changed:
            raise InputError(
                f"{self.source}: {self.hindrance}, so the workers import your code anew, and there "
                f"`{changed[0]}` is not as it is here. {_MEND}"
            )

    @contextlib.contextmanager
    def _importing(self) -> Iterator[None]:
        """Put the user's folders first on the import path, as earlier work may have left others."""
        with _IMPORTING:
            sys.path += [folder for folder in dict.fromkeys(self.path) if folder not in sys.path]
            sys.path[:0] = self.path
            importlib.invalidate_caches()
            try:
                yield
            finally:
                for folder in self.path:
                    sys.path.remove(folder)

    @staticmethod
    def _forget(modules: tuple[str, ...]) -> None:
        for name in modules:
            if name != "__main__" and is_own(name):
                sys.modules.pop(name, None)

    def _import(self, spec: Spec, objects: Objects, *, again: bool = False) -> Objects:
        """Add the game and the class that the scenario names, unless they were sent.

        With `again`, their code is run even if they were.
        """
        code, places = dict(self.code), {}
        with tempfile.TemporaryDirectory() as folder:
            for name, original in self.originals:
                path = Path(original)
                if not path.is_file() or path.read_bytes() != code[name]:
                    path = Path(folder, name)
                    path.write_bytes(code[name])
                places[name] = str(path)
            spec = msgspec.structs.replace(spec)
            if GAME_FILE in places:
                spec.game = msgspec.structs.replace(spec.game, file=places[GAME_FILE])
            spec.algorithm = msgspec.structs.replace(
                spec.algorithm, file=places.get(ALGORITHM_FILE)
            )
            if again and (GAME_FILE in places or getattr(spec.game, "module", None)):
                objects = replace(objects, game=None)
            if again and (ALGORITHM_FILE in places or spec.algorithm.module):
                objects = replace(objects, algorithm=None)
            return import_objects(spec, objects, Path(self.base))


def ship(loaded: Loaded, *, many_runs: bool) -> Shipment:
    """Pack a scenario, with the user's objects as they are at this moment.

    For a single run, files and modules that have only just been read are read by the workers too.
    Over `many_runs` they might be edited meanwhile, so their objects go by value if they can.
    """
    originals = {name: file.resolve() for name, file in loaded.code_files().items()}
    shipment = Shipment(
        loaded.source,
        scenario_file.dumps(loaded.written_out(loaded.code)),
        tuple(loaded.code.items()),
        tuple((name, str(file)) for name, file in originals.items()),
        str(loaded.base.resolve()),
    )
    if not loaded.objects.by_key():
        return shipment
    dependencies = loaded.dependencies
    folders = [*map(Path, sys.path), loaded.base, *(file.parent for file in originals.values())]
    path = (str(folder.resolve()) for folder in folders)
    shipment = replace(shipment, path=tuple(itertools.filterfalse(is_installed, path)))
    imports = _imports(dependencies)
    modules = dependencies.modules | imports.keys()
    is_live = bool(loaded.given.by_key() or modules & loaded.in_use)
    hindrance = ""
    if is_live or many_runs:
        try:
            pickled = pickling.dumps((loaded.objects, imports), dependencies, by_value=True)
            pickle.loads(pickled)
            return replace(shipment, pickled=pickled)
        except Exception as error:
            hindrance = _hindrance(dependencies, error)
    try:
        pickled = pickling.dumps((loaded.given, {}), dependencies, by_value=False)
        pickle.loads(pickled)
    except Exception:
        raise InputError(f"{loaded.source}: {hindrance}. {_MEND}") from None
    return replace(
        shipment,
        pickled=pickled,
        forgotten=tuple(sorted(modules)),
        expected=tuple(dependencies.digests.items()) if is_live else (),
        hindrance=hindrance,
    )


def _imports(dependencies: Dependencies) -> dict[str, ModuleType | None]:
    """The user's modules that a function imports when called. One not yet imported is None."""
    names = {name for name in dependencies.imports if is_own(name) and name != "__main__"}
    packages = {name.partition(".")[0] for name in names}
    names |= {name for name in list(sys.modules) if name.partition(".")[0] in packages}
    return {name: sys.modules.get(name) for name in sorted(names)}


def _hindrance(dependencies: Dependencies, error: Exception) -> str:
    """Name the innermost part that cannot be pickled."""
    what = "your code"
    for label, value in reversed(dependencies.values.items()):
        if found := pickling.obstacle(value, dependencies):
            what, error = f"`{label}`", found
            if not callable(value):  # a function or a class may only be using the culprit
                break
    return f"{what} cannot be sent to other processes ({type(error).__name__}: {error})"
