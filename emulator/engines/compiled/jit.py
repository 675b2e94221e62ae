"""How functions are handed to numba. Each of them can still be called as plain Python."""

import hashlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from nashnet.engines.compiled.cache import check_cache

F = TypeVar("F", bound=Callable[..., Any])
Table = Any
"""An array of records."""

# Counting references to the arrays would take most of the time, so only what allocates does so.
_TIGHT: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_MODULES = {__name__, "nashnet.games.opcodes", "nashnet.network.messages"}


def _marker(**options: Any) -> Callable[[F], F]:
    def mark(function: F) -> F:
        _MODULES.add(function.__module__)
        register_jitable(**{**_TIGHT, "no_cfunc_wrapper": True, **options})(function)
        return function

    return mark


tight, inlined, allocating = _marker(), _marker(forceinline=True), _marker(_nrt=True)


def stamp(module: str) -> str:
    """For an entry to close over, as numba's cache notices no change to another file."""
    files = (Path(str(sys.modules[name].__file__)) for name in sorted({module, *_MODULES}))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


def entry(function: F) -> F:
    try:
        compiled = numba.njit(cache=True, **_TIGHT)(function)
    except RuntimeError:  # there is nowhere to keep a cache
        return numba.njit(**_TIGHT)(function)  # type: ignore[no-any-return]
    check_cache(compiled)
    return compiled  # type: ignore[no-any-return]


def table(count: int, kinds: Mapping[type, str]) -> Table:
    """Zeros, with the fields of each type named in one string."""
    listed = [(name, kind) for kind, names in kinds.items() for name in names.split()]
    return np.zeros(count, np.dtype(listed, align=True)).view(np.recarray)


def like(items: list[Any], model: Any) -> Table:
    """Of dataclasses of floats, such as the `model`."""
    kind = np.dtype([(field.name, float) for field in fields(model)])
    return np.array(list(map(astuple, items)), kind)
