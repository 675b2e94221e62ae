"""How the compiled engine hands its functions and its data to numba.

A loop that Python calls is an `entry`, and is compiled once and cached on disk. The functions that
it calls are marked `tight`, `inlined` or `allocating`, and are compiled as part of it. Marking
leaves a function as it is for Python's own callers. The data are tables, which `table` and
`table_of` make.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numba
import numpy as np
from numba.core import serialize
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])
Table = Any
"""A numpy array of records. In compiled code, `table[k].field` reads or writes it in place."""

_TIGHT: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
"""numba's options. Counting references to arrays (`_nrt`) would take most of the time, so only
what allocates does so. A division by zero gives an infinity or a NaN, and raises nothing."""

_MODULES = {__name__, "nashnet.games.actions", "nashnet.games.tape", "nashnet.network.messages"}
"""The modules whose code or constants end up in a loop. Marking a function adds its module."""


def _marker(**options: Any) -> Callable[[F], F]:
    def mark(function: F) -> F:
        _MODULES.add(function.__module__)
        register_jitable(**{**_TIGHT, "no_cfunc_wrapper": True, **options})(function)
        return function

    return mark


tight = _marker()
"""Marks a function that compiled code may call, and that makes no array."""
inlined = _marker(forceinline=True)
"""The same, for one whose body is to be put in place of each call."""
allocating = _marker(_nrt=True)
"""Marks a function that compiled code may call, and that makes arrays."""


def entry(function: F) -> F:
    """Compile a function that Python calls, at its first call, and cache it where possible."""
    try:
        compiled = numba.njit(cache=True, **_TIGHT)(function)
    except RuntimeError:  # there is nowhere to keep a cache
        return numba.njit(**_TIGHT)(function)  # type: ignore[no-any-return]
    # numba has no public way to check what it loads.
    with suppress(AttributeError):  # under NUMBA_DISABLE_JIT it is a plain function
        compiled._cache._cache_file = _CheckedFiles(compiled._cache._cache_file)
    return compiled  # type: ignore[no-any-return]


def source_digest(module: str) -> str:
    """A digest of the source of `module`, and of every module that a loop may take code from.

    numba's cache notices a change only to the entry's own file, or to the values that the entry
    closes over. So whoever writes an entry must make it close over this digest.
    """
    files = (Path(str(sys.modules[name].__file__)) for name in sorted({module, *_MODULES}))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


def table(count: int, record: type) -> Table:
    """A table of `count` records of zeros, with the fields that the class `record` annotates.

    Such a class only declares a layout, and has no instances. Its fields are int, float or bool.
    Do not name one as an attribute of a numpy array, such as `size`, which would hide it.
    """
    layout = np.dtype(list(get_type_hints(record).items()), align=True)
    return np.zeros(count, layout).view(np.recarray)


def table_of(items: list[Any], record: Any) -> Table:
    """A table that holds `items`, which are instances of `record`, a dataclass of floats."""
    layout = np.dtype([(field.name, float) for field in fields(record)])
    return np.array(list(map(astuple, items)), layout)


class _CheckedFiles:
    """numba's cache on disk, made safe against damage: what is not whole is compiled again.

    numba unpickles its index and its machine code unchecked, so a file that a crash or a copy cut
    short raises an error at every later run. It also writes the index before the code. If it is
    stopped between the two, the index points to the code of another function, which it would then
    run. This wraps numba's `IndexDataCacheFile`, and keeps the key and a digest with the code.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: Any) -> Any:
        """Return what was saved under the key, or None, which tells numba to compile."""
        with suppress(Exception):  # a damaged pickle can raise any error
            saved_key, digest, code = self._files.load(key)
            if saved_key == key and digest == hashlib.sha256(code).digest():
                return pickle.loads(code)
        return None

    def save(self, key: Any, compiled: Any) -> None:
        code = serialize.dumps(compiled)  # type: ignore[no-untyped-call]
        checked = key, hashlib.sha256(code).digest(), code
        try:
            self._files.save(key, checked)
        except Exception:  # saving reads the index first, so start a new one
            with suppress(OSError):  # on a full disk, the run goes on without a cache
                self._files.flush()
                self._files.save(key, checked)

    def flush(self) -> None:
        self._files.flush()
