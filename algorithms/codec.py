"""The contents of an algorithm's messages: counting, copying and encoding them.

A message is made of numbers, text, None, arrays, lists, tuples, dicts and dataclasses. It is
encoded to cross between processes, and also within one process if the algorithm is a user's, so
that two players never share memory and the log can hold a checksum of what was sent.
"""

import dataclasses
import inspect
from collections.abc import Callable
from copy import copy
from typing import Any

import msgspec
import numpy as np

from nashnet.algorithms.errors import AlgorithmError
from nashnet.games.actions import Array

_LARGEST = 1e100
"""The largest size of a number in a message. Products of a few such numbers are still finite."""

_BYTES, _BYTES_PER_ESTIMATE = 500_000, 24
"""A message may have this many bytes, and so many more for each estimate that its sender holds.
That leaves room for three numbers about each estimate, however large the game is."""

_PLAIN = {"tuple": tuple, "list": list}


class NotFiniteError(AlgorithmError):
    """A message holds NaN, an infinity, or a number so large that it will soon lead to one."""


def _is_record(kind: Any) -> bool:
    """Whether a type is a dataclass or a named tuple."""
    return isinstance(kind, type) and (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"))


def _parts(message: Any) -> Any:
    if isinstance(message, tuple | list):
        return message
    if isinstance(message, dict):
        return message.values()
    if dataclasses.is_dataclass(message):
        return [getattr(message, field.name) for field in dataclasses.fields(message)]
    return ()


def count_numbers(message: Any) -> int:
    """How many numbers a message holds, which is how the summary measures communication."""
    kind = type(message)
    if kind is np.ndarray:
        return int(message.size)
    if kind is float or kind is int:
        return 1
    return sum(map(count_numbers, _parts(message)))


def changed(message: Any, change: Callable[[Array], Array]) -> Any:
    """A copy of a message with `change` applied to its floats, as noise or a lie does.

    Whole numbers are left as they are, because they are stamps and counters.
    """
    kind = type(message)
    if kind is np.ndarray:
        is_real = message.dtype.kind == "f"
        return np.asarray(change(message), message.dtype) if is_real else message
    if isinstance(message, float):
        return change(np.array([message])).item()
    if isinstance(message, tuple | list):
        parts = [changed(part, change) for part in message]
        return kind(*parts) if _is_record(kind) else kind(parts)
    if isinstance(message, dict):
        return {key: changed(part, change) for key, part in message.items()}
    if not dataclasses.is_dataclass(message):
        return message
    built = copy(message)
    for field, part in zip(dataclasses.fields(message), _parts(message), strict=True):
        object.__setattr__(built, field.name, changed(part, change))
    return built


def _require_finite(values: Any) -> None:
    if not (np.abs(values) <= _LARGEST).all():
        raise NotFiniteError("it sends a number that is not finite, or is beyond 1e100")


class Codec:
    """Turns the messages of one algorithm into bytes, and back.

    The format is MessagePack. Each container is written as a list that begins with its kind, so
    that a tuple or a dataclass comes back as what it was. Decoding imports nothing and, unlike a
    pickle, can build only the record classes that the algorithm's own code can see.
    """

    def __init__(self, algorithm: type) -> None:
        """A message's own classes are found where the algorithm's methods would find them."""
        self._classes: dict[str, Any] = {}
        for home in reversed(algorithm.__mro__):
            scopes = [f.__globals__ for f in vars(home).values() if inspect.isfunction(f)]
            for scope in (*scopes[:1], vars(home)):
                self._classes |= {c.__name__: c for c in scope.values() if _is_record(c)}

    def allow(self, kind: type) -> None:
        """Let messages hold a class that the algorithm reaches in some other way."""
        self._classes.setdefault(kind.__name__, kind)

    def encode(self, message: Any, row: int | None = None) -> bytes:
        """Encode a message. Given the length of the sender's `row`, refuse an oversized one."""
        try:
            packed = msgspec.msgpack.encode(self._flat(message))
        except (OverflowError, RecursionError, UnicodeError) as error:
            raise AlgorithmError(f"its message cannot be sent: {error}") from None
        if row is not None:
            limit = _BYTES + _BYTES_PER_ESTIMATE * row
            if len(packed) > limit:
                raise AlgorithmError(f"its message has over {limit:,} bytes, the limit")
        return packed

    def _flat(self, item: Any) -> Any:
        item = item.item() if isinstance(item, np.generic) else item
        kind = type(item)
        if kind is float and not abs(item) <= _LARGEST:
            _require_finite(item)
        if item is None or kind in (bool, int, float, str, bytes):
            return item
        if kind is np.ndarray and item.dtype.kind in "biuf":
            _require_finite(item)
            little = item.astype(item.dtype.newbyteorder("<"), copy=False)
            return "array", little.dtype.str, item.shape, little.tobytes()
        if isinstance(item, dict):
            return "dict", *([self._flat(k), self._flat(v)] for k, v in item.items())
        if kind in (tuple, list):
            return kind.__name__, *map(self._flat, item)
        if _is_record(kind):
            self._classes[kind.__name__] = kind
            return "record", kind.__name__, *map(self._flat, _parts(item))
        raise AlgorithmError(
            f"it sends a {kind.__name__}. Make a message of numbers, text, None, arrays, lists, "
            "tuples, dicts and dataclasses"
        )

    def decode(self, packed: bytes) -> Any:
        """Decode a message. Raises NotFiniteError, or ValueError if the bytes are no message."""
        try:
            return self._built(msgspec.msgpack.decode(packed))
        except (msgspec.DecodeError, TypeError, LookupError, RecursionError) as error:
            raise ValueError(error) from None

    def _built(self, item: Any) -> Any:
        if type(item) is float and not abs(item) <= _LARGEST:
            _require_finite(item)
        if type(item) is not list:
            return item
        kind, *parts = item
        if kind == "array":
            found = np.frombuffer(parts[2], parts[0]).reshape(parts[1]).copy()
            _require_finite(found)
            return found
        if kind == "dict":
            return {self._built(key): self._built(value) for key, value in parts}
        if kind != "record":
            return _PLAIN[kind](map(self._built, parts))
        record, values = self._classes[parts[0]], list(map(self._built, parts[1:]))
        if not dataclasses.is_dataclass(record):
            return record(*values)
        built = object.__new__(record)  # type: ignore[arg-type]
        for field, value in zip(dataclasses.fields(record), values, strict=True):
            object.__setattr__(built, field.name, value)
        return built


def is_array(item: Any, length: int, kind: str = "f") -> bool:
    """Whether an item is a flat array of so many 64-bit floats, or integers if `kind` is "i"."""
    return type(item) is np.ndarray and item.shape == (length,) and item.dtype.str[1:] == f"{kind}8"
