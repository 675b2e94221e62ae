"""numba's cache on disk, made safe against damage: what is not whole is compiled again.

numba unpickles its index and its machine code unchecked, so a file that a crash or a copy cut short
raises an error at every later run. It also writes the index before the code. If it is stopped
between the two, the index points to the code of another function, which it would then run.
"""

import hashlib
import pickle
from contextlib import suppress
from typing import Any

from numba.core import serialize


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
