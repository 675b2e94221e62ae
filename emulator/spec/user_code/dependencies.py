"""Find all that the user's Python objects depend on, and take a digest of each part.

A part is a function's code, a class attribute, or a value that a function takes from its module,
its closure or its defaults. Libraries count by their names alone. The digests are the same in a new
process, and take no notice of comments, line numbers or where a file lies.

They show whether the code has changed: since a sweep was stored, between a caller and its workers,
or between a class and its source. Sweeps store them with the parts' names. If either is taken in
another way, every stored row of such a sweep is run again before it resumes.
"""

import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from nashnet.algorithms.interface import Algorithm

Digests = dict[str, str]
"""The digest of each part, by its name in a message, such as `Mine.rate` or `SCALE in step`."""

CachedFunction: type = type(functools.cache(len))
"""The type of a function under `functools.cache`, which has no public name."""

_IGNORED_INSTRUCTIONS = {
    *("COPY_FREE_VARS", "MAKE_CELL", "LOAD_CLOSURE", "MAKE_FUNCTION", "SET_FUNCTION_ATTRIBUTE"),
    *("EXTENDED_ARG", "NOP", "PRECALL", "PUSH_NULL", "RESUME"),
}
"""Instructions that depend on where a function is written, and not on what it does."""
_ALIKE = {"LOAD_METHOD": "LOAD_ATTR", "LOAD_DEREF": "LOAD_GLOBAL"}
"""Instructions that count as another, because the choice between them depends on the context."""

_WRITTEN_IN_C = 1 << 8
"""CPython's Py_TPFLAGS_IMMUTABLETYPE, which marks a class whose attributes cannot be set."""

_LONGEST_PATH = 260
"""A longer text is not tried as the name of a file. This is the limit of Windows."""


@functools.cache
def is_installed(file: str) -> bool:
    """Whether a file or a folder is among Python's own or its installed packages."""
    homes = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    homes += [*site.getsitepackages(), site.getusersitepackages()]
    path = Path(file).resolve()
    return "site-packages" in path.parts or any(
        path.is_relative_to(Path(home).resolve()) for home in homes
    )


def is_own(module: str | None) -> bool:
    """Whether the module of this name is the user's Python, and not a library's."""
    package = str(module).partition(".")[0]
    if package == "__main__":
        return True
    if package == "nashnet" or module in sys.builtin_module_names:
        return False
    if (found := sys.modules.get(str(module))) is None:  # a file or a cell that was run
        return package not in sys.stdlib_module_names
    names = getattr(found, "__dict__", {})
    file = names.get("__file__") or next(iter(names.get("__path__", ())), None)
    if file is None:  # one that was made in memory, and not by some package for itself
        return names.get("__spec__") is None and package == module
    return (file.endswith(".py") or os.path.isdir(file)) and not is_installed(file)


def changed_parts(before: Digests, now: Digests) -> list[str]:
    """The names of the parts whose digests differ, and then of those that only one side has."""
    differing = [name for name in now if before.get(name, now[name]) != now[name]]
    return differing + sorted(before.keys() ^ now.keys())


def _hashed(*pieces: object) -> str:
    return hashlib.sha256(ascii(pieces).encode()).hexdigest()[:16]


def _is_special(name: str) -> bool:
    """Whether a name is one that Python itself keeps in a class or a module."""
    return name == "_abc_impl" or (name.startswith("__") and name.endswith("__"))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """The bytecode instructions of a function, and of the functions that are defined inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


class Dependencies:
    """All that some objects depend on, found by following references from them.

    `roots` are the objects, by their names in a message. The whole search is done on creation, so
    the digests are those of that moment.
    """

    def __init__(self, roots: Mapping[str, Any]) -> None:
        self.digests: Digests = {}
        self.values: dict[str, Any] = {}
        """Each part itself, by the same name as its digest."""
        self.classes: list[type] = []
        """The classes of the user that were met."""
        self.modules: set[str] = set()
        """The names of the user's modules that the parts are in."""
        self.imports: set[str] = set()
        """The names of all modules that a function imports only when it is called."""
        self.words: set[str] = set()
        """Every name and text in the code, and every text among the values."""
        self._folders = {Path()}
        self._packages: set[str] = set()
        self._seen: dict[int, tuple[str, Any]] = {}
        """Digests by `id`. The object is kept too, so that no other takes over its `id`."""
        self._whole: list[ModuleType] = []
        """The modules that are used as objects, as in `helper.RATE`."""
        self._waiting = deque(roots.items())
        taken: set[str] = set()
        while self._waiting:
            while self._waiting:
                self._add(*self._waiting.popleft())
            for module in self._whole:
                for name in sorted(self.words & vars(module).keys()):
                    label = f"{module.__name__}.{name}"
                    if label not in taken and not _is_special(name):
                        taken.add(label)
                        self._waiting.append((label, vars(module)[name]))

    def is_own(self, module: str | None) -> bool:
        """Whether a module is the user's. The package of its algorithm is, even if installed."""
        return str(module).partition(".")[0] in self._packages or is_own(module)

    def files(self, texts: Iterable[str] = ()) -> dict[str, list[Path]]:
        """The data files that the code or `texts` name, in the working folder or by the code."""
        found = {}
        for text in sorted(self.words.union(texts)):
            if "." in text and len(text) <= _LONGEST_PATH:
                places = {folder / text for folder in self._folders}
                paths = sorted({path.resolve() for path in places if os.path.isfile(path)})
                if paths:
                    found[text] = paths
        return found

    def _add(self, label: str, value: Any) -> None:
        """Record one part, with a number after its label if that is taken."""
        name, count = label, 1
        while name in self.digests:
            count += 1
            name = f"{label} #{count}"
        self.values[name] = value
        try:
            self.digests[name] = _hashed(self._digest(value, name))
        except RecursionError:
            self.digests[name] = _hashed(type(value).__name__)

    def _digest(self, value: Any, label: str) -> str:
        """Text that stands for a value: a simple one written out, and a hash of any other."""
        if type(value) in (np.float64, np.int64):
            value = value.item()
        if isinstance(value, Path) or type(value) is str:
            self.words.add(str(value))
            return repr(value)
        if value is None or type(value) in (bool, float, complex):
            return repr(value)
        if type(value) is int:
            return hex(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = "itself", value
            self._seen[id(value)] = _hashed(*self._pieces(value, label)), value
        return self._seen[id(value)][0]

    def _pieces(self, value: Any, label: str) -> Iterable[object]:
        """What is hashed for a compound value. An unknown type is taken apart as pickle would."""
        kind, digest = type(value), functools.partial(self._digest, label=label)
        if kind in (bytes, bytearray):
            return [hashlib.sha256(value).hexdigest()]
        if kind is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if kind in (list, tuple):
            return kind.__name__, *map(digest, value)
        if kind in (set, frozenset):
            return "set", *sorted(map(digest, value))
        if kind in (dict, MappingProxyType):
            return [(digest(key), digest(item)) for key, item in list(value.items())]
        if kind is CodeType:
            return self._code(value)
        if kind is FunctionType:
            return self._function(value, label)
        if issubclass(kind, type):
            return self._class(value)
        if issubclass(kind, ModuleType):
            if self.is_own(value.__name__):
                self._whole.append(value)
                self._enter(vars(value))
            return [value.__name__]
        if kind is MethodType:
            return digest(value.__func__), digest(value.__self__)
        if kind is property:
            return map(digest, (value.fget, value.fset))
        if kind is functools.cached_property:
            return [digest(value.func)]
        if kind in (classmethod, staticmethod, CachedFunction):
            return kind.__name__, digest(value.__wrapped__)
        try:
            if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
                return [digest(value.py_func)]  # its pickle holds a random number
            reduce = copyreg.dispatch_table.get(kind)
            made = reduce(value) if reduce else value.__reduce_ex__(4)
            if isinstance(made, str):
                return [made]
            return [digest(list(each) if isinstance(each, Iterator) else each) for each in made]
        except Exception:  # a lock or an open file, say, which has no value to compare
            return digest(kind), digest(getattr(value, "__dict__", None))

    def _enter(self, names: Mapping[str, Any]) -> None:
        """Record one of the user's modules, given its namespace, and the folder of its file."""
        self.modules.add(str(names.get("__name__")))
        if isinstance(file := names.get("__file__"), str):
            self._folders.add(Path(file).parent)

    def _class(self, kind: type) -> Iterable[object]:
        """What is hashed for a class. The attributes of a user's class are queued as parts."""
        package = str(kind.__module__).partition(".")[0]
        if package in sys.stdlib_module_names and not is_own(kind.__module__):
            # A class that `exec` or `make_dataclass` made claims a module that does not have it.
            is_there = hasattr(sys.modules.get(kind.__module__), kind.__name__)
            if is_there or kind.__flags__ & _WRITTEN_IN_C:
                return package, kind.__qualname__
        else:
            if issubclass(kind, Algorithm) and package != "nashnet":
                self._packages.add(package)
            if not self.is_own(kind.__module__):
                return package, kind.__qualname__
            self.modules.add(kind.__module__)
        self.classes.append(kind)
        for name, item in sorted(vars(kind).items()):
            if not _is_special(name) or (type(item) is FunctionType and "annotate" not in name):
                self._waiting.append((f"{kind.__name__}.{name}", item))
        return kind.__name__, self._digest(kind.__bases__, kind.__name__)

    def _function(self, function: FunctionType, label: str) -> Iterable[object]:
        """What is hashed for a function. The outer values that it uses are queued as parts."""
        code, names = function.__code__, function.__globals__
        used = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # it has no value yet
                used[name] = cell.cell_contents
        if not self.is_own(names.get("__name__")):  # it may be a wrapper of one that is
            wrapped = {name: item for name, item in used.items() if callable(item)}
            return code.co_name, self._digest(wrapped, label)
        self._enter(names)
        level = 0
        for each in _instructions(code):
            if each.opname in ("LOAD_GLOBAL", "LOAD_NAME") and each.argval in names:
                used.setdefault(each.argval, names[each.argval])
            elif type(each.argval) is int:
                level = each.argval  # of an import, if one follows: the number of its dots
            elif each.opname == "IMPORT_NAME":
                with contextlib.suppress(ImportError):
                    dotted = "." * level + each.argval
                    self.imports.add(importlib.util.resolve_name(dotted, names.get("__package__")))
        owner = label.rpartition(" in ")[2] if code.co_name == "<lambda>" else code.co_name
        for name in sorted(used):
            if not _is_special(name):
                self._waiting.append((f"{name} in {owner}", used[name]))
        given = function.__defaults__, function.__kwdefaults__, vars(function)
        return [self._digest(each, label) for each in (code, *given)]

    def _code(self, code: CodeType) -> Iterable[object]:
        """What is hashed for bytecode: its instructions, with jumps counted in those kept."""
        steps: list[dis.Instruction] = []
        places, before = {}, ""
        for each in dis.get_instructions(code):
            places[each.offset] = len(steps)
            is_closure = (before, each.opname) == ("LOAD_CLOSURE", "BUILD_TUPLE")
            if each.opname not in _IGNORED_INSTRUCTIONS and not is_closure:
                steps.append(each)
            before = each.opname
        yield code.co_argcount, code.co_kwonlyargcount, code.co_varnames
        for each in steps:
            if each.opcode in dis.hasjrel:
                detail: object = places[each.argval]
            elif each.opcode in dis.hasconst:
                detail = self._digest(code.co_consts[each.arg or 0], "")
            else:
                detail = self._digest(each.argval, "")
            yield _ALIKE.get(each.opname, each.opname), detail
