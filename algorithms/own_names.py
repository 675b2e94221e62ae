"""Keep a user's class working when it has a use of its own for the name of one of our methods.

`Algorithm` has gained methods with common names, such as `weights` and `now`. A class may define
those names itself, or assign to them, and Python then finds its own first. But a class may also ask
`hasattr(self, "weights")` before it first assigns, and our method would make the answer yes. So
from a class whose code asks such a question, that method is hidden.
"""

import dis
import inspect
from collections.abc import Callable, Iterator
from itertools import pairwise
from types import CodeType, MethodType
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

Method = TypeVar("Method", bound=Callable[..., Any])

_PROBES = "hasattr", "getattr"

_PROBED: WeakKeyDictionary[type, frozenset[str]] = WeakKeyDictionary()
"""For each class that has been looked at, the names whose presence its code tests."""


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _code_of(kind: type) -> Iterator[CodeType]:
    """The code of a class's methods, and of those that it inherits from outside nashnet."""
    for home in kind.__mro__:
        if not home.__module__.startswith("nashnet.algorithms."):
            for item in vars(home).values():
                function = item.fget if isinstance(item, property) else item
                if inspect.isfunction(function):
                    yield from _with_inner(inspect.unwrap(function).__code__)


def mentions(kind: type, name: str) -> bool:
    """Whether some method of a class reads or sets an attribute of that name."""
    return any(name in code.co_names for code in _code_of(kind))


def _probed_names(kind: type) -> frozenset[str]:
    """Each text that is the second argument of a call like `hasattr(self, "text")`."""
    found = set()
    for code in _code_of(kind):
        loads = [each for each in dis.get_instructions(code) if each.opname.startswith("LOAD_")]
        for (callee, _), (_, argument) in pairwise(pairwise(loads)):
            if callee.argval in _PROBES and argument.opname == "LOAD_CONST":
                found.add(argument.argval)
    return frozenset(found)


class _Yielding:
    """A method that is absent from the instances of a class that tests for its name."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._name = function, function.__name__

    def __get__(self, instance: object, kind: type) -> Any:
        if instance is None:
            return self._function
        if (probed := _PROBED.get(kind)) is None:
            probed = _PROBED[kind] = _probed_names(kind)
        if self._name in probed:
            raise AttributeError(
                f"{kind.__name__} tests whether it has `{self._name}`, so that name is its own. "
                "To call nashnet's method, remove the test"
            )
        return MethodType(self._function, instance)


def yielding(method: Method) -> Method:
    """Mark a method of `Algorithm` whose name an older class may use for something of its own."""
    return cast("Method", _Yielding(method))
