"""The contents of an algorithm's messages: counting, copying and encoding them.

A message is made of numbers, text, None, arrays, lists, tuples, dicts and dataclasses. It is
encoded to cross between processes, and also within one process if the algorithm is a user's, so
that two players never share memory and the log can hold a checksum of what was sent.
"""

import dataclasses
import inspect
import math
from collections.abc import Callable
from copy import copy
from functools import lru_cache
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

_SHORT = 100
"""An array of up to this many numbers is checked more quickly as a list."""

_PLAIN = {"tuple": tuple, "list": list}

_ATOMS = frozenset((float, int, bool, str, bytes, type(None)))
"""The types that have no parts, and cannot be changed."""

DOUBLE = np.dtype("<f8")
"""The type of nearly every array that is sent."""

_encode = msgspec.msgpack.Encoder().encode


class NotFiniteError(AlgorithmError):
    """A message holds NaN, an infinity, or a number so large that it will soon lead to one."""


def _is_record(kind: Any) -> bool:
    """Whether a type is a dataclass or a named tuple."""
    return isinstance(kind, type) and (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"))


@lru_cache(maxsize=256)
def _field_names(kind: type) -> tuple[str, ...] | None:
    """The fields of a dataclass. None for any other type."""
    is_dataclass = dataclasses.is_dataclass(kind)
    return tuple(field.name for field in dataclasses.fields(kind)) if is_dataclass else None


def _record_of(kind: Any, values: list[Any]) -> Any:
    """A dataclass or a named tuple with these fields. A dataclass's own code is not run."""
    if (names := _field_names(kind)) is None:
        return kind(*values)
    built = object.__new__(kind)
    for name, value in zip(names, values, strict=True):
        object.__setattr__(built, name, value)
    return built


def _parts(message: Any) -> Any:
    if isinstance(message, (tuple, list)):
        return message
    if isinstance(message, dict):
        return message.values()
    return [getattr(message, name) for name in _field_names(message.__class__) or ()]


def count_numbers(message: Any) -> int:
    """How many numbers a message holds, which is how the summary measures communication."""
    kind = type(message)
    if kind is np.ndarray:
        return int(message.size)
    if kind is float or kind is int:
        return 1
    if kind is tuple:  # as the built-in algorithms send, so that this takes no call for each part
        count = 0
        for part in message:
            count += part.size if type(part) is np.ndarray else count_numbers(part)
        return count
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


def copied(message: Any) -> Any:
    """A copy that shares no memory with a message, which must have come from a `Codec`."""
    kind = type(message)
    if kind is np.ndarray:
        return message.copy()
    if kind in _ATOMS:
        return message
    if kind is tuple or kind is list:
        return kind([copied(part) for part in message])
    if kind is dict:
        return {key: copied(part) for key, part in message.items()}
    return _record_of(kind, [copied(part) for part in _parts(message)])


def snapshot(message: Any) -> Any:
    """Something to compare with a later snapshot, which differs if the message was changed.

    That of an array, and of nothing else, is bytes.
    """
    kind = type(message)
    if kind is np.ndarray:
        return message.tobytes()
    if kind in _ATOMS:
        return (message,)
    parts = [snapshot(part) for part in _parts(message)]
    if isinstance(message, dict):
        return list(message), parts
    return parts or (message.item() if isinstance(message, np.generic) else kind)


def is_within(values: Array, limit: float) -> bool:
    """Whether no number of an array is NaN, or larger in size than the limit."""
    if values.ndim == 1 and len(values) <= _SHORT and math.hypot(*values.tolist()) <= limit:
        return True  # the norm bounds each entry, and takes a third of numpy's time
    return bool((np.abs(values) <= np.float64(limit)).all())  # a float32 cannot hold the limit


def packed_row(message: Any) -> bytes | None:
    """What a `Codec` makes of the usual message, a short row of finite floats. Otherwise None."""
    is_row = type(message) is np.ndarray and message.dtype is DOUBLE and message.ndim == 1
    if is_row and len(message) <= _SHORT and math.hypot(*message.tolist()) <= _LARGEST:
        return _encode(("array", "<f8", message.shape, message.tobytes()))
    return None


def _require_finite(values: Array) -> None:
    if not is_within(values, _LARGEST):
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

    def encode(self, message: Any) -> bytes:
        """Encode a message."""
        return self.sealed(message, math.inf)[0]

    def sealed(self, message: Any, row: float) -> tuple[bytes, Any]:
        """A message's bytes, and the copy that `decode` would make of them.

        A message is refused if it is too large for a sender whose row has `row` entries.
        """
        try:
            flat, body = self._flat(message)
            packed = _encode(flat)
        except (OverflowError, RecursionError, UnicodeError) as error:
            raise AlgorithmError(f"its message cannot be sent: {error}") from None
        if len(packed) > (limit := _BYTES + _BYTES_PER_ESTIMATE * row):
            raise AlgorithmError(f"its message has over {limit:,} bytes, the limit")
        return packed, body

    def _flat(self, item: Any) -> tuple[Any, Any]:
        """An item in the types that MessagePack has, and a copy of it."""
        kind = type(item)
        if kind is np.ndarray and item.dtype.kind in "biuf":
            _require_finite(item)
            if item.dtype is DOUBLE:
                return ("array", "<f8", item.shape, item.tobytes()), item.copy()
            little = item.astype(item.dtype.newbyteorder("<"), order="C")
            return ("array", little.dtype.str, item.shape, little.tobytes()), little
        if kind not in _ATOMS and isinstance(item, np.generic):
            item = item.item()
            kind = type(item)
        if kind in _ATOMS:
            if kind is float and not abs(item) <= _LARGEST:
                _require_finite(np.array(item))
            return item, item
        if isinstance(item, dict):
            pairs = [(self._flat(key), self._flat(part)) for key, part in item.items()]
            flat = ["dict", *([key[0], part[0]] for key, part in pairs)]
            return flat, {key[1]: part[1] for key, part in pairs}
        if kind is tuple or kind is list or _is_record(kind):
            flat, parts = [kind.__name__], []
            for part in _parts(item):
                encoded, same = self._flat(part)
                flat.append(encoded)
                parts.append(same)
            if kind is tuple or kind is list:
                return flat, kind(parts)
            self._classes[kind.__name__] = kind
            return ["record", *flat], _record_of(kind, parts)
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
            _require_finite(np.array(item))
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
        return _record_of(self._classes[parts[0]], list(map(self._built, parts[1:])))


def is_array(item: Any, length: int, kind: str = "f") -> bool:
    """Whether an item is a flat array of so many 64-bit floats, or integers if `kind` is "i"."""
    return type(item) is np.ndarray and item.shape == (length,) and item.dtype.str[1:] == f"{kind}8"
