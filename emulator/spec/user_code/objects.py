"""The Python objects in a scenario, and the marks that stand for them where it is stored."""

import datetime
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from nashnet.algorithms.interface import Algorithm
from nashnet.games.callables import Game
from nashnet.spec.errors import InputError
from nashnet.spec.schema import AlgorithmSpec
from nashnet.spec.user_code.dependencies import Dependencies

_STORABLE = str, int, float, bool, datetime.date, datetime.time, datetime.datetime
_MARK = re.compile(r"<Python object: .*>", re.DOTALL)


@dataclass(frozen=True)
class Objects:
    game: Game | None = None
    algorithm: type[Algorithm] | None = None
    rules: dict[str, Callable[..., Any]] = field(default_factory=dict)
    """The user's own `step` and `mixing`."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """Those of `algorithm.parameters` that a file cannot hold, such as functions."""

    def by_key(self) -> dict[str, Any]:
        """Each object that there is, by the key of the scenario that it was given for."""
        found = {"game": self.game, "algorithm": self.algorithm}
        found |= {f"algorithm.{key}": rule for key, rule in self.rules.items()}  # type: ignore[misc]
        found |= {f"algorithm.parameters.{key}": item for key, item in self.parameters.items()}
        return {key: item for key, item in found.items() if item is not None}

    def dependencies(self) -> Dependencies:
        return Dependencies(self.by_key())


def is_algorithm(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Algorithm) and value is not Algorithm


def name_of(value: Any) -> str:
    return str(getattr(value, "__name__", type(value).__name__))


def is_storable(value: Any) -> bool:
    """Whether a scenario file can hold this, and give the same back."""
    if type(value) in (dict, list):
        return all(map(is_storable, value.values() if isinstance(value, dict) else value))
    return type(value) in _STORABLE


def marked_parameters(spec: AlgorithmSpec) -> list[str]:
    """The parameters that were Python objects, of which only a mark is stored."""
    given: Mapping[str, Any] = (spec.parameters or {}) if spec.traits.is_users_own else {}
    return [key for key, item in given.items() if isinstance(item, str) and _MARK.fullmatch(item)]


def take_objects(data: dict[str, Any]) -> Objects:
    """Take the user's objects out of the data, and leave marks that can be stored."""
    kind = _take_class(data)
    game, rules, parameters = None, {}, {}
    if isinstance(data.get("game"), Game):
        game, data["game"] = data["game"], {"kind": "python"}
    section = data.get("algorithm")
    if isinstance(section, dict):
        for key in ("step", "mixing"):
            if callable(section.get(key)):
                rules[key], section[key] = section[key], "custom"
        given = section.get("parameters")
        if isinstance(given, dict):
            parameters = {key: item for key, item in given.items() if not is_storable(item)}
            given |= {key: f"<Python object: {name_of(item)}>" for key, item in parameters.items()}
    return Objects(game, kind, rules, parameters)


def _take_class(data: dict[str, Any]) -> type[Algorithm] | None:
    section = data.get("algorithm")
    if isinstance(section, type | Algorithm):
        section = data["algorithm"] = {"name": section}
    if not isinstance(section, dict):
        return None
    kind = section.get("name")
    if not isinstance(kind, type | Algorithm):
        return None
    if not isinstance(kind, type) or not is_algorithm(kind):
        raise InputError("algorithm: give a subclass of nashnet.Algorithm, and no instance of it.")
    section.update(name="python", object=kind.__name__)
    for key in ("file", "module"):
        section.pop(key, None)
    return kind
