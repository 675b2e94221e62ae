"""The Python objects in a scenario, and the marks that stand for them where it is stored.

A scenario's keys must fit in a TOML file, and a game of functions, a class or a step rule does not.
So before validation the loader calls `take_objects`, which moves each into an `Objects` and leaves
a mark: `kind = "python"` for a game, `name = "python"` for a class, "custom" for a rule, and
"<Python object: NAME>" for a parameter.
"""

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
    """The user's Python objects that one scenario uses."""

    game: Game | None = None
    algorithm: type[Algorithm] | None = None
    rules: dict[str, Callable[..., Any]] = field(default_factory=dict)
    """The user's own `step` and `mixing`."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """Those of `algorithm.parameters` that a file cannot hold, such as functions."""
    metrics: dict[str, Callable[..., Any]] = field(default_factory=dict)
    """The functions by which a sweep measures its runs. They are no part of the scenario."""

    def by_key(self) -> dict[str, Any]:
        """Each object that there is, by the key of the scenario that it was given for."""
        found = {"game": self.game, "algorithm": self.algorithm}
        found |= {f"algorithm.{key}": rule for key, rule in self.rules.items()}  # type: ignore[misc]
        found |= {f"algorithm.parameters.{key}": item for key, item in self.parameters.items()}
        found |= {f"metrics.{name}": metric for name, metric in self.metrics.items()}  # type: ignore[misc]
        return {key: item for key, item in found.items() if item is not None}

    def dependencies(self) -> Dependencies:
        """Find all that the objects depend on at this moment."""
        return Dependencies(self.by_key())


def is_algorithm(value: Any) -> bool:
    """Whether this is a subclass of Algorithm, other than Algorithm itself."""
    return isinstance(value, type) and issubclass(value, Algorithm) and value is not Algorithm


def name_of(value: Any) -> str:
    """The name of a function or a class, or else the name of the object's type."""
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
        data["game"] = {"kind": data["game"]}
    if isinstance(data.get("game"), dict) and isinstance(data["game"].get("kind"), Game):
        game, data["game"]["kind"] = data["game"]["kind"], "python"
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
    """Take out the class that was given as `algorithm` or as `algorithm.name`, if one was."""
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
