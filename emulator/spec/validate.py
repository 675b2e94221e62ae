"""Check plain data against the schema, and turn it into a `Spec`.

msgspec converts each single value. The tables are walked here, so that a message can name the key,
say what is allowed, and suggest the nearest key to a misspelt one. `place` is always the dotted key
of the value in hand, as a message gives it.
"""

import contextlib
import math
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec

from nashnet.games.errors import suggest
from nashnet.spec.errors import InputError
from nashnet.spec.scenario_file import meant
from nashnet.spec.schema import GAMES, GameSpec, Spec

S = TypeVar("S", bound=msgspec.Struct)

_PLAIN = {bool: "true or false", float: "a number", int: "a whole number", dict: "a table"}
_MAX_NESTING = 8
"""How deep tables and lists may be nested. It keeps the recursion over a hostile file short."""

_MAX_NUMBER = 1e308
"""A number must be smaller than this, so that even a Python integer converts to a finite double."""

_CHARACTERS_SHOWN = 60
"""How much of a bad value a message quotes."""


def validate(data: Any) -> Spec:
    """Turn a whole scenario's data into a Spec, or raise InputError for its first mistake."""
    _check_values(data, "", 0)
    return validate_section(Spec, data, "")


def _check_values(value: Any, place: str, depth: int) -> None:
    """Refuse deep nesting, and numbers that are not finite. Only bounds may be infinite."""
    if depth > _MAX_NESTING:
        raise InputError(f"{place}: this is nested too deeply. Flatten it.")
    if isinstance(value, dict):
        for key, item in value.items():
            _check_values(item, f"{place}.{key}" if place else key, depth + 1)
    elif isinstance(value, list):
        for item in value:
            if type(item) is not str:
                _check_values(item, place, depth + 1)
    elif isinstance(value, int | float) and not (abs(value) < _MAX_NUMBER and math.isfinite(value)):
        if abs(value) == math.inf and ".bounds." in f"{place}." and ".parameters." not in place:
            return
        mend = (
            "Leave it out for a fault that never ends" if place.endswith("until") else "Correct it"
        )
        raise InputError(f"{place}: this must be finite. {mend}.")


def validate_section(kind: type[S], data: Any, place: str) -> S:
    """Turn one table of keys into the Struct `kind`, refusing unknown and missing keys."""
    if not isinstance(data, dict):
        raise InputError(f"{place}: this must be a table. Write it as a section, [{place}].")
    if kind is GameSpec:
        data = dict(data)
        name = data.pop("kind", "formula")
        name = meant(name) if isinstance(name, str) and meant(name) in GAMES else name
        if not isinstance(name, str) or name not in GAMES:
            raise InputError(f"game.kind: there is no game {name!r}. {suggest(str(name), GAMES)}")
        kind = GAMES[name]  # type: ignore[assignment]
    fields = {field.name: field for field in msgspec.structs.fields(kind)}
    prefix = f"{place}." if place else ""
    for key in data:
        if key not in fields:
            raise InputError(f"{prefix}{key}: unknown key. {_mend_key(key, place, list(fields))}")
    for name, field in fields.items():
        if field.required and name not in data:
            missing = f"{prefix}{name}" if place else f"[{name}]"
            raise InputError(f"{missing} is missing. Add it.")
    return kind(**{key: _value(fields[key].type, item, prefix + key) for key, item in data.items()})


def _mend_key(key: str, place: str, known: list[str]) -> str:
    """Advice on an unknown key: the section or game that has it, or else the nearest known key."""
    for field in msgspec.structs.fields(Spec):
        section = _without_none(field.type)
        if field.name != place and key in getattr(section, "__struct_fields__", ()):
            return f"It belongs under [{field.name}]."
    if place == "game":
        kinds = [name for name, spec in GAMES.items() if key in spec.__struct_fields__]
        if kinds:
            return f'It belongs to kind = "{kinds[0]}".'
        known = ["kind", *known]
    return suggest(key, known)


def _without_none(kind: Any) -> Any:
    if get_origin(kind) in (Union, UnionType) and NoneType in get_args(kind):
        return get_args(kind)[0]
    return kind


def _is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, msgspec.Struct)


def _value(kind: Any, value: Any, place: str) -> Any:
    """Convert one value to the type that the schema gives it, which may itself be a section."""
    kind = _without_none(kind)
    origin, arguments = get_origin(kind), get_args(kind)
    if _is_section(kind):
        return validate_section(kind, value, place)
    if origin is dict and _is_section(arguments[1]):
        if not isinstance(value, dict):
            raise InputError(f"{place}: write a section for each, as [{place}.NAME].")
        return {
            key: validate_section(arguments[1], item, f"{place}.{key}")
            for key, item in value.items()
        }
    if origin is list and _is_section(arguments[0]):
        if not isinstance(value, list):
            raise InputError(f"{place}: write each with double brackets, as [[{place}]].")
        return [
            validate_section(arguments[0], item, f"{place}[{n}]") for n, item in enumerate(value, 1)
        ]
    if origin is Annotated and arguments[0] is int and type(value) is float and value % 1 == 0:
        value = int(value)  # max_events = 1e6
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError:
        if isinstance(value, str) and meant(value) != value:
            with contextlib.suppress(InputError):
                return _value(kind, meant(value), place)
        if origin is Literal:
            mend = suggest(str(value), arguments)
        elif origin is Annotated:
            mend = f"Give {arguments[1].description}."
        else:
            mend = f"Give {_PLAIN.get(origin or kind, 'a list')}."
        shown = repr(value)
        if len(shown) >= _CHARACTERS_SHOWN:
            shown = shown[: _CHARACTERS_SHOWN - len("...")] + "..."
        raise InputError(f"{place}: {shown} is not allowed. {mend}") from None
