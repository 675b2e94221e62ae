"""How functions are handed to numba. Each of them can still be called as plain Python.

numba's cache on disk, made safe against damage: what is not whole is compiled again.

numba unpickles its index and its machine code unchecked, so a file that a crash or a copy cut short
raises an error at every later run. It also writes the index before the code. If it is stopped
between the two, the index points to the code of another function, which it would then run.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import serialize
from numba.extending import register_jitable


class _CheckedFiles:
    """Stands in for numba's `IndexDataCacheFile`, and keeps a key and a digest with the code."""

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: Any) -> Any:
        """What was saved under the key. None tells numba to compile."""
        with suppress(Exception):  # a damaged pickle can raise any error
            saved_key, digest, code = self._files.load(key)
            if saved_key == key and digest == hashlib.sha256(code).digest():
                return pickle.loads(code)
        return None

    def save(self, key: Any, compiled: Any) -> None:
        code = serialize.dumps(compiled)  # type: ignore[no-untyped-call]
        entry = key, hashlib.sha256(code).digest(), code
        try:
            self._files.save(key, entry)
        except Exception:  # saving reads the index first, so start a new one
            with suppress(OSError):  # on a full disk, the run goes on without a cache
                self._files.flush()
                self._files.save(key, entry)

    def flush(self) -> None:
        self._files.flush()


def check_cache(dispatcher: Any) -> None:
    """Have a function that numba caches check what it loads. numba has no public way to do so."""
    with suppress(AttributeError):  # under NUMBA_DISABLE_JIT it is a plain function
        dispatcher._cache._cache_file = _CheckedFiles(dispatcher._cache._cache_file)


F = TypeVar("F", bound=Callable[..., Any])
Table = Any
"""An array of records."""

# Counting references to the arrays would take most of the time, so only what allocates does so.
_TIGHT: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_MODULES = {__name__, "nashnet.games.tape", "nashnet.network.messages"}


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
