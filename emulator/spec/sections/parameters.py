"""The parameters of a formula game, as tables that its formulas can look values up in.

A parameter's shape is not declared, but follows from how a formula subscripts it. In `c[i][t]` the
first axis goes by player and the second by slot, a slot being one component of an action. Here
`axes` has True for each axis by player, and False for each by slot. The values are written in the
scenario, for all players or in a player's own section, or are in a file that
`readers/parameter_tables.py` reads.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from nashnet.games.actions import Array, Indices
from nashnet.games.errors import GameError, suggest
from nashnet.games.formulas.expression import Reference
from nashnet.games.formulas.parser import RESERVED
from nashnet.games.formulas.scope import require_slots
from nashnet.network.errors import NetworkError
from nashnet.readers.parameter_tables import ParameterRequest, read_parameter_table
from nashnet.readers.rows import FileOptions
from nashnet.spec.errors import InputError
from nashnet.spec.roster import Roster, number
from nashnet.spec.scenario_file import split_key
from nashnet.spec.schema import FormulaSpec, ParameterFileSpec, PlayerSpec
from nashnet.spec.validate import validate_section

_MAX_CELLS = 25_000_000
"""A parameter's table may have this many values, which is 200 MB, or all pairs of 5,000 players."""

_MAX_SUBSCRIPTS = 3
"""A parameter has at most this many axes, which is enough for a pair of players and a slot."""
_LISTED = 8
"""The note on unused parameters names this many, and counts the others."""


def require_usable(name: str, place: str) -> None:
    """Refuse a name for a parameter or a definition that a formula could not refer to."""
    if name in RESERVED or not name.isidentifier():
        raise InputError(
            f"{place}.{name}: a formula cannot use this name. Choose another, "
            "of letters, digits and _."
        )


class Parameters:
    """A game's parameters. Each is made into a table when a formula first reads it.

    A player need not have a parameter, nor a value for a slot, unless a formula reads it. `names`
    are all the parameters, and `personal` those that some player's own section gives.
    """

    def __init__(
        self,
        spec: FormulaSpec,
        players: list[PlayerSpec],
        roster: Roster,
        sizes: Iterable[int],
        base: Path,
    ) -> None:
        """`sizes` are the actions' numbers of slots, and `base` is the folder that files are in.

        Values that are read from a file replace the file's name in `spec`, so that a stored run
        needs no file.
        """
        self._roster = roster
        self._sizes = sorted(set(sizes))
        self._slots = self._sizes[-1]
        self._base = base
        self._shared = spec.parameters or {}
        self._own = [player.parameters or {} for player in players]
        self.personal = {name for own in self._own for name in own}
        self.names = sorted(self.personal | self._shared.keys())
        self._tables: dict[tuple[str, tuple[bool, ...]], Array] = {}
        """By name and axes, each of which goes by player or by slot. NaN where none was given."""
        for name in self.names:
            require_usable(name, "game.parameters")

    def lookup(self, players: Indices, reference: Reference, where: list[Indices]) -> Array:
        """The values of a reference such as `c[j][t]`, in the formulas of `players`.

        `where` has an array of positions for each subscript. A value that was not given is refused.
        """
        name, axes = reference.name, tuple(index.of_player for index in reference.indices)
        if name in self.personal and axes[:1] != (True,):  # c stands for c[i]
            axes, where = (True, *axes), [players, *where]
        if (name, axes) not in self._tables:
            try:
                self._tables[name, axes] = self._table(name, axes)
            except InputError as error:
                raise _refusal(name, axes, str(error)) from None
        for by_player, column in zip(axes, where, strict=True):
            if not by_player:
                require_slots(column, self._slots)
        table = self._tables[name, axes]
        values = np.asarray(table[tuple(where)])
        missing = np.isnan(values)
        if missing.any():
            place = [int(column[missing.argmax()]) for column in where]
            raise _refusal(name, axes, self._lack(table, axes, place))
        return values

    def _lack(self, table: Array, axes: tuple[bool, ...], place: list[int]) -> str:
        """The message for a missing value. It names the largest missing part around it."""
        depth = next(n for n in range(len(place) + 1) if np.isnan(table[tuple(place[:n])]).all())
        words = [
            f"player {self._roster.names[at]!r}" if by_player else f"slot {at + 1}"
            for by_player, at in zip(axes, place[: max(depth, 1)], strict=False)
        ]
        subject = words.pop(0) if axes[:1] == (True,) else "it"
        which = f" for {', '.join(words)}, which a formula reads" if words else ""
        return f"{subject} has no value{which}. Add one."

    def _table(self, name: str, axes: tuple[bool, ...]) -> Array:
        """The parameter as an array with these axes. A player's own value overrides others."""
        if len(axes) > _MAX_SUBSCRIPTS:
            raise InputError("a parameter takes three subscripts at most. Remove one.")
        shape = [len(self._roster.names) if by_player else self._slots for by_player in axes]
        if math.prod(shape) > _MAX_CELLS:
            raise InputError("this table is too large. Put the values on edges, as weights.")
        if _is_file(self._shared.get(name)):
            self._shared[name] = self._from_file(self._shared[name], name, axes, "game")
        for player, own in zip(self._roster.names, self._own, strict=True):
            if _is_file(own.get(name)):
                own[name] = self._from_file(own[name], name, axes[1:], f"game.players.{player}")
        value = self._shared.get(name)
        if name in self.personal:
            shared = self._roster.each(value, partial=True)
            value = {
                player: own.get(name, default)
                for player, own, default in zip(self._roster.names, self._own, shared, strict=True)
                if own.get(name, default) is not None
            }
        return np.array(self._read(value, axes, pairs=axes[:2] == (True, True)), dtype=float)

    def _from_file(self, given: Any, name: str, axes: tuple[bool, ...], section: str) -> Any:
        """The values that `{file = ...}` stands for. How they were read goes to the roster."""
        spec, roster = validate_section(ParameterFileSpec, given, name), self._roster
        if not 0 < len(axes) <= (2 if spec.column is None else 1):
            raise InputError(
                "a column takes one subscript, and a matrix two. Match the formula to it."
            )
        request = ParameterRequest(
            axes, roster.names, roster.listed, self._sizes, spec.column, spec.names
        )
        options = FileOptions(
            encoding=spec.encoding,
            delimiter=spec.delimiter,
            decimal=spec.decimal,
            comments=spec.comments,
            relation=spec.sheet,
            trust_formulas=spec.trust_formulas,
        )
        # The readers choose a sheet by the option `relation`, which a parameter calls `sheet`.
        sheet_key = f"{name}.sheet"
        try:
            values, table = read_parameter_table(self._base / spec.file, request, options, name)
        except NetworkError as error:
            message = f"{spec.file}: {error}".replace(f"{name}.relation", sheet_key)
            raise InputError(message) from None
        reading = table.reading
        by = " and ".join("player" if by_player else "slot" for by_player in axes)
        reading.key = f"{section}.parameters.{name}"
        reading.form = f"the parameter {name}, by {by}"
        for note in table.notes:
            note = note if reading.file in note else f"{spec.file}: {note}"
            roster.remarks.append(note.replace("network.relation", sheet_key))
        roster.remarks.append(reading.note("" if all(axes) else "Slots go in the file's order"))
        return values

    def _read(self, value: Any, axes: tuple[bool, ...], *, pairs: bool) -> Any:
        """A value from the scenario as nested lists, with a level for each axis.

        One value stands for all along an axis. What is left out is NaN, or 0 if `pairs` says that
        the table goes by pairs of players.
        """
        if not axes:
            if isinstance(value, list | dict):
                raise InputError("it has several values. Add a subscript, such as [i].")
            if value is None:
                return 0.0 if pairs else math.nan
            return number(value)
        if axes[0]:
            items = self._roster.each(value, partial=True)
        elif isinstance(value, list):
            if len(value) not in self._sizes:
                sizes = " or ".join(map(str, self._sizes))
                raise InputError(f"it has {len(value)} values for {sizes} slots. Match them.")
            given = [self._read(item, axes[1:], pairs=pairs) for item in value]
            return given + [np.full(np.shape(given[0]), math.nan)] * (self._slots - len(given))
        else:
            items = [value] * self._slots
        return [self._read(item, axes[1:], pairs=pairs) for item in items]


def _is_file(value: Any) -> bool:
    """Whether a value names a file. In a table by player, one called `file` would have a number."""
    return isinstance(value, dict) and isinstance(value.get("file"), str)


def _refusal(name: str, axes: tuple[bool, ...], problem: str) -> GameError:
    written = name + "".join("[player]" if axis else "[slot]" for axis in axes)
    return GameError(f"game.parameters.{name}, read as {written}: {problem}")


def unused_parameters(spec: FormulaSpec, used: set[str], keys: Iterable[str]) -> list[str]:
    """A note on the parameters that no formula uses, if there are any.

    `keys` are the scenario keys that the user overrides. One that sets such a parameter is refused.
    """
    tables = [spec.parameters, *(player.parameters for player in (spec.players or {}).values())]
    unused = sorted({name for table in tables for name in table or ()} - used)
    for key in keys:
        match split_key(key):
            case ["game", "parameters", name, *_] | ["game", "players", _, "parameters", name, *_]:
                if name in unused:
                    raise InputError(
                        f"{key}: no formula uses this parameter, so setting it would change "
                        f"nothing. {suggest(name, sorted(used))}"
                    )
    if not unused:
        return []
    more = f" and {len(unused) - _LISTED} more" if len(unused) > _LISTED else ""
    return [f"No formula uses the parameter(s) {', '.join(unused[:_LISTED])}{more}."]
