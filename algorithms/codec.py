"""What a message may be made of, and how it is counted and sent between processes."""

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
_BYTES = 500_000
"""In a message, besides 24 for each estimate that its sender holds."""
_PLAIN = {"tuple": tuple, "list": list}


class NotFiniteError(AlgorithmError):
    pass


def _is_record(kind: Any) -> bool:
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
    kind = type(message)
    if kind is np.ndarray:
        return int(message.size)
    if kind is float or kind is int:
        return 1
    return sum(map(count_numbers, _parts(message)))


def changed(message: Any, change: Callable[[Array], Array]) -> Any:
    """A copy with each float changed. Whole numbers, as stamps and counters are, stay."""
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
    """MessagePack, in which each container is a list that begins with its kind."""

    def __init__(self, algorithm: type) -> None:
        """A message's own classes are found where the algorithm's methods would find them."""
        self._classes: dict[str, Any] = {}
        for home in reversed(algorithm.__mro__):
            scopes = [f.__globals__ for f in vars(home).values() if inspect.isfunction(f)]
            for scope in (*scopes[:1], vars(home)):
                self._classes |= {c.__name__: c for c in scope.values() if _is_record(c)}

    def encode(self, message: Any, row: int | None = None) -> bytes:
        """With the length of the sender's `row`, the limit on its size is applied."""
        try:
            packed = msgspec.msgpack.encode(self._flat(message))
        except (OverflowError, RecursionError, UnicodeError) as error:
            raise AlgorithmError(f"its message cannot be sent: {error}") from None
        if row is not None and len(packed) > _BYTES + 24 * row:
            raise AlgorithmError(f"its message has over {_BYTES + 24 * row:,} bytes, the limit")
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
        """Raises NotFiniteError, or ValueError for what is no message."""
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
    return type(item) is np.ndarray and item.shape == (length,) and item.dtype.str[1:] == f"{kind}8"
