"""What a user's class may hand to nashnet: an action, a message's size, and values to record.

Each function returns its argument as nashnet keeps it, or raises an AlgorithmError that says what
to change. The player's task adds the player's name and the event.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nashnet.algorithms.errors import AlgorithmError
from nashnet.games.actions import ActionSet

MAX_BITS = 10**12
"""The largest size that may be declared for a message."""

MAX_RECORDED_NAMES, MAX_RECORDED_NUMBERS = 32, 1000
"""The most names under which one player may record, and the most numbers in them all. The numbers
go into one line of the log, and a history keeps them for every sample."""

_MAX_NAME_LENGTH = 100
"""The most characters in such a name, which must fit beside a figure."""

_SHOWN = 40
"""How much of a bad value a message quotes."""


def allowed_action(action: Any, actions: ActionSet) -> Any:
    """An action as a float or a new array. One that is outside the set is refused."""
    found = np.array(action, dtype=float, ndmin=1)
    if found.shape != (actions.size,):
        raise AlgorithmError(f"it moves to {found.size} number(s). Give {actions.size}")
    inside = np.minimum(np.maximum(found, actions.lower), actions.upper)
    is_plainly_inside = actions.is_box and inside.tolist() == found.tolist()
    if not is_plainly_inside and not (np.isfinite(found).all() and actions.contains(found)):
        shown = found.tolist() if actions.vector else found.item()
        raise AlgorithmError(f"it moves to {shown}, outside its action set. Use self.project")
    return inside if actions.vector else inside.item()


def allowed_bits(bits: Any) -> int:
    """A message's declared size, rounded up to a whole number of bits."""
    is_number = isinstance(bits, int | float | np.integer | np.floating) and type(bits) is not bool
    if not (is_number and 0 <= bits <= MAX_BITS):
        raise AlgorithmError(
            f"it declares a message of {repr(bits)[:_SHOWN]} bits. Give one number from 0 to 1e12"
        )
    return math.ceil(float(bits))


def allowed_values(
    values: Mapping[str, Any], lengths: dict[str, int | None]
) -> dict[str, float | list[float]]:
    """Values to record, as floats and lists. `lengths` has the earlier ones', and is updated."""
    found = {name: _allowed_value(name, value) for name, value in values.items()}
    for name, value in found.items():
        length = len(value) if isinstance(value, list) else None
        if name not in lengths:
            _require_room(name, {**lengths, name: length})
            lengths[name] = length
        elif lengths[name] != length:
            was, now = (f"an array of {n}" if n else "a number" for n in (lengths[name], length))
            raise AlgorithmError(
                f"it records `{name}` as {now}, and did so before as {was}. Keep one shape for "
                "each name"
            )
    return found


def _allowed_value(name: str, value: Any) -> float | list[float]:
    if type(value) is float and math.isfinite(value):
        return value
    try:
        found = np.asarray(value)
    except ValueError:  # lists of unequal lengths
        found = np.empty(0, object)
    if found.dtype.kind not in "biuf" or not found.size:
        raise AlgorithmError(
            f"it records {repr(value)[:_SHOWN]} as `{name}`. Give a number, or an array of numbers"
        )
    if found.ndim > 1:
        raise AlgorithmError(f"it records a matrix as `{name}`. Flatten it with .ravel()")
    if not np.isfinite(found).all():
        raise AlgorithmError(f"it records NaN or an infinity as `{name}`. Leave that value out")
    return found.astype(float).tolist()  # type: ignore[no-any-return]


def _require_room(name: str, lengths: Mapping[str, int | None]) -> None:
    """Refuse a new name that is no plain text, or with which there would be too much."""
    if not (name.isprintable() and 0 < len(name) <= _MAX_NAME_LENGTH):
        raise AlgorithmError(
            f"it records under the name {name[:_SHOWN]!r}. Use from 1 to {_MAX_NAME_LENGTH} "
            "printable characters"
        )
    if len(lengths) > MAX_RECORDED_NAMES:
        raise AlgorithmError(
            f"with `{name}` it records over {MAX_RECORDED_NAMES} names, the limit. Put like "
            "values in one array"
        )
    if sum(length or 1 for length in lengths.values()) > MAX_RECORDED_NUMBERS:
        raise AlgorithmError(
            f"with `{name}` it records over {MAX_RECORDED_NUMBERS:,} numbers, the limit. Record a "
            "norm, or a part of the array"
        )
