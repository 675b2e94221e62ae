"""Read the values that a scenario gives player by player.

Such a value is one number for everyone, a list in the players' order, or a table by name. The
readers of the sections use a `Roster` to turn any of these into one value for each player.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nashnet.games.errors import suggest
from nashnet.network.graph import Array
from nashnet.readers.text import player_name
from nashnet.spec.errors import InputError
from nashnet.spec.scenario_file import meant

_NAMES_SHOWN = 8
"""How many players the note on the order of lists names."""

_CHARACTERS_SHOWN = 40
"""How much of a bad value a message quotes."""


class Roster:
    """The players of a scenario, by name and by number.

    `listed` are all the scenario's players in order, and `names` those that take part. They differ
    if only the graph's largest strongly connected component is kept.
    """

    def __init__(self, listed: Sequence[str], names: Sequence[str]) -> None:
        self.listed = listed
        self.names = names
        self.index = {name: number for number, name in enumerate(names)}
        self._known = set(listed)
        self._by_order = False
        self.remarks: list[str] = []
        """Notes for the user on the files that values were read from."""

    def notes(self) -> list[str]:
        """The remarks, and the order that lists were read in unless the names are all numbers."""
        if not self._by_order or all(name.isdecimal() for name in self.listed):
            return self.remarks
        more = ", ..." if len(self.listed) > _NAMES_SHOWN else "."
        return [
            *self.remarks,
            f"Per-player lists are in the order {', '.join(self.listed[:_NAMES_SHOWN])}{more}",
        ]

    def known(self, value: object) -> str:
        """The name of the listed player that a value stands for."""
        name = player_name(value)
        if name not in self._known:
            raise InputError(f"there is no player {name!r}. {suggest(name, self.listed)}")
        return name

    def number(self, value: object) -> int:
        """The index of the player that a value stands for, who must take part."""
        name = self.known(value)
        if name not in self.index:
            raise InputError(f"player {name!r} is outside the largest component. Remove it here.")
        return self.index[name]

    def table(self, values: Mapping[Any, Any]) -> dict[str, Any]:
        """A table with each key turned into a player's name."""
        table = {self.known(key): value for key, value in values.items()}
        if len(table) < len(values):
            raise InputError("two keys name the same player. Remove one.")
        return table

    def each(self, value: Any, *, partial: bool = False) -> list[Any]:
        """Turn one value, a list in the players' order or a table by name into a value for each.

        With `partial`, a table may leave players out, and they get None.
        """
        if isinstance(value, list):
            if len(value) not in (len(self.listed), len(self.names)):
                raise InputError(
                    f"the list has {len(value)} values for {len(self.names)} players. "
                    "Give one for each, with points for decimals."
                )
            self._by_order = True
            if len(value) == len(self.names):
                return value
            value = dict(zip(self.listed, value, strict=True))
        if not isinstance(value, dict):
            return [value] * len(self.names)
        table = self.table(value)
        missing = None if partial else next((n for n in self.names if n not in table), None)
        if missing is not None:
            raise InputError(f"player {missing!r} has no value. Add one.")
        return [table.get(name) for name in self.names]

    def numbers(self, value: Any) -> Array:
        """The values of `each`, which must all be numbers."""
        return np.array([number(item) for item in self.each(value)])


def number(value: Any) -> float:
    """A value as a float. Text that can only mean a number is accepted, and a bool is not."""
    if isinstance(value, str) and type(meant(value)) in (int, float):
        return float(meant(value))
    if isinstance(value, bool) or not isinstance(value, int | float):
        shown = repr(value)[:_CHARACTERS_SHOWN]
        raise InputError(f"{shown} is not a number. Write it without quotes, with a decimal point.")
    return float(value)


def components(value: Any, size: int) -> Array:
    """An action of `size` components, from one number for them all or from a list."""
    if not isinstance(value, list):
        return np.full(size, number(value))
    if len(value) != size:
        raise InputError(f"the list has {len(value)} values for {size} slot(s). Give one for each.")
    return np.array([number(item) for item in value])
