"""Pickle the user's objects by value, so that another process gets them as they are now.

`shipping.py` uses this to send them to workers. cloudpickle alone would do for a script or a
notebook, but it has two gaps, which the pickler here fills. What comes from an imported module it
sends by name, which loses whatever was changed since the import. And a process that is sent a class
twice keeps one class, with the attributes of both.
"""

import contextlib
import functools
import io
import marshal
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from nashnet.spec.user_code.dependencies import CachedFunction, Dependencies

_REGISTRY = threading.RLock()
"""Guards cloudpickle's list of the modules to send by value, which all threads share."""
_PLACE = "__name__", "__package__", "__path__", "__file__"
"""The attributes that say where a module is, which its copy needs for relative imports."""


class _Call:
    """A stand-in that unpickles as the result of calling a function in the receiving process."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _empty_module(place: dict[str, Any]) -> ModuleType:
    module = ModuleType(str(place.get("__name__")))
    vars(module).update(place)
    return module


def _same(value: Any) -> Any:
    return value


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _cached_property(function: Callable[..., Any], name: str) -> Any:
    made = functools.cached_property(function)
    made.attrname = name
    return made


@contextlib.contextmanager
def _by_value(module: ModuleType | None) -> Iterator[None]:
    """Have cloudpickle send this module's functions and classes by value, within the block."""
    with _REGISTRY, contextlib.ExitStack() as undo:
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A cloudpickle pickler that can send the user's own modules by value too."""

    def __init__(self, file: io.BytesIO, dependencies: Dependencies, by_value: bool) -> None:
        super().__init__(file)
        self._dependencies = dependencies
        self._is_by_value = by_value
        self._modules: dict[int, _Call] = {}

    def _is_sent(self, module: str | None) -> bool:
        """Whether this module goes by value."""
        return self._is_by_value and self._dependencies.is_own(module)

    def _module(self, names: Mapping[str, Any]) -> _Call:
        """The copy of a module. It and its functions have one namespace, as the originals do."""
        if id(names) not in self._modules:
            module = _Call(_empty_module, {key: names[key] for key in _PLACE if key in names})
            self._modules[id(names)] = module
            self.globals_ref[id(names)] = _Call(vars, module)
        return self._modules[id(names)]

    def _contents(self, module: ModuleType) -> dict[str, Any]:
        """What to send of a module: the names that the code uses, and any other that can go.

        The others are sent because `getattr` may ask for them.
        """
        return {
            name: item
            for name, item in list(vars(module).items())
            if not name.startswith("__")
            and (name in self._dependencies.words or obstacle(item, self._dependencies) is None)
        }

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind is CodeType:  # cloudpickle may drop the file's name, which our messages give
            return marshal.loads, (marshal.dumps(value),)
        if kind is functools.cached_property:
            return _cached_property, (value.func, value.attrname)
        if kind is CachedFunction and (
            self._is_sent(value.__module__) or value.__module__ == "__main__"
        ):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if kind is ModuleType and self._is_sent(value.__name__):
            return _same, (self._module(vars(value)),), self._contents(value)
        if kind is not FunctionType and not issubclass(kind, type):
            return super().reducer_override(value)
        if kind is FunctionType and self._is_sent(value.__globals__.get("__name__")):
            self._module(value.__globals__)
        home = sys.modules.get(value.__module__) if self._is_sent(value.__module__) else None
        with _by_value(home):
            made = super().reducer_override(value)
        if made is not NotImplemented and made[0].__name__.startswith("_make_skeleton"):
            *arguments, _, extra = made[1]  # without its tracking number, each copy is a new class
            return made[0], (*arguments, None, extra), *made[2:]
        return made


class _ProbePickler(_Pickler):
    """A pickler that only tests whether a value can be sent.

    It leaves modules empty, so that two which import each other do not send it round for ever.
    """

    def _contents(self, module: ModuleType) -> dict[str, Any]:
        return {}


def dumps(value: Any, dependencies: Dependencies, *, by_value: bool) -> bytes:
    """Pickle a value. Without `by_value`, whatever can be imported goes by its name."""
    file = io.BytesIO()
    _Pickler(file, dependencies, by_value).dump(value)
    return file.getvalue()


def obstacle(value: Any, dependencies: Dependencies) -> Exception | None:
    """The error that sending this by value would raise, or None if it can be sent."""
    file = io.BytesIO()
    try:
        _ProbePickler(file, dependencies, by_value=True).dump(value)
        pickle.loads(file.getvalue())
    except Exception as error:
        return error
    return None
