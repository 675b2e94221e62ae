"""`nashnet log`: choose records from a log and print them, or show the estimates at one event.

A `Query` chooses the records, which `print_records` writes as aligned text, JSON Lines or CSV. For
`--at`, `beliefs` replays the run up to the event. The command itself is in `commands`.
"""

import itertools
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import msgspec
import numpy as np
from rich.cells import cell_len

from nashnet.analysis.log.file import LogError, LogReader, WrongRecordError
from nashnet.analysis.log.records import (
    FaultBase,
    Init,
    Json,
    Receive,
    Record,
    Recorded,
    Start,
    Stop,
    kind_of,
)
from nashnet.games.errors import suggest
from nashnet.network.messages import REQUEST
from nashnet.outcomes.wording import figure
from nashnet.readers.text import csv_line, player_name, printable
from nashnet.spec.errors import InputError, at

Range = tuple[float, float]
"""The least and the greatest value that pass."""

EVERYTHING = -math.inf, math.inf

KINDS = [kind_of(kind) for kind in get_args(Record)]
"""The names that `--kind` takes."""

_SHOWN_ITEMS = 8
"""The most items of a list that the text form shows, to keep a record on one line."""

_SHOWN_HOLDERS = 12
"""The most holders in the table of estimates, each of whom takes a column."""

_LEADING = ("event", "n", "k", "t", "player", "sender", "step", "action")

_PLACED = (
    "format nashnet scenario seed players engine traced size holds row checksum version "
    "sender_version exchange reason detail converged residual estimate_error totals message cause "
    "fault kind edges groups life seconds role count digests tolerance diagnosis seal draw "
    "numbers serial kept phase turn"
)
"""The CSV columns after the leading ones. A column keeps its place from one release to the next, so
a field that is not listed here goes last."""

_FIELDS = (name for kind in get_args(Record) for name in kind.__struct_fields__)

_COLUMNS = list(dict.fromkeys([*_LEADING, *_PLACED.split(), *_FIELDS]))

_UNREAD = {*_LEADING[:6], "checksum"}
"""The fields that the text form does not list: they have a column, or are of no use to read."""


@dataclass(frozen=True)
class Query:
    """The records to show. One must pass every part that is given, and ranges include both ends."""

    players: frozenset[str] = frozenset()
    edge: tuple[str, str] | None = None
    kinds: frozenset[str] = frozenset()
    events: Range = EVERYTHING
    time: Range = EVERYTHING

    def is_past(self, record: Record) -> bool:
        """Whether no later record can match."""
        return record.k > self.events[1] or record.t > self.time[1]

    def matches(self, record: Record) -> bool:
        if record.k < self.events[0] or record.t < self.time[0]:
            return False
        if self.kinds and kind_of(record) not in self.kinds:
            return False
        if isinstance(record, FaultBase):
            return self._touches(record)
        player = getattr(record, "player", None)
        if self.players and self.players.isdisjoint((player, _realised_by(record))):
            return False
        return self.edge is None or self.edge == (getattr(record, "sender", None), player)

    def _touches(self, fault: FaultBase) -> bool:
        """Whether a fault concerns the chosen players and edge."""
        named = {*fault.players, *(end for edge in fault.edges for end in edge)}
        if self.players and not (fault.groups or self.players & named):
            return False
        if self.edge is None or self.edge in fault.edges:
            return True
        sender, receiver = self.edge
        split = any((sender in group) != (receiver in group) for group in fault.groups)
        return split or sender in fault.players or receiver in fault.players


def _realised_by(record: Record) -> str | None:
    """Whose realised costs a record has, if not its `player`'s: a request reaches the `sender`."""
    if type(record) is Receive and record.message == REQUEST and record.realised:
        return record.sender
    return None


def parse_range(text: str | None, flag: str) -> Range:
    """Read FIRST:LAST, or a single number. `flag` names the option in an error message."""
    if text is None:
        return EVERYTHING
    first, colon, last = text.partition(":")
    try:
        low, high = float(first or -math.inf), float((last if colon else first) or math.inf)
    except ValueError:
        low = high = math.nan
    if not low <= high:
        raise InputError(f"{flag} {text}: write FIRST:LAST, as 100:200. Either may be left out.")
    return low, high


def _records(reader: LogReader) -> Iterator[Record]:
    try:
        reader.require_known_format()
        yield from reader
    except LogError as error:
        raise InputError(str(error)) from None
    except WrongRecordError as error:
        raise InputError(f"{reader.path}, line {reader.line}: {error}. Restore the file.") from None


def players_of(log: Path, follow: bool) -> list[str]:
    """The players' names, from the log's first records. With `follow`, wait for those."""
    records = _records(LogReader(log, on_idle=(lambda: None) if follow else None))
    start = next(records, None)
    first = itertools.islice(records, start.players if isinstance(start, Start) else 0)
    return [record.player for record in first if isinstance(record, Init)]


def known(values: Iterable[str], choices: list[str], what: str) -> list[str]:
    """The values of the option `--what`. Raises InputError for one that is not among `choices`."""
    with at(f"--{what}"):
        found = list(map(player_name, values))
        for value in found:
            if value not in choices:
                raise InputError(f"there is no {value!r} here. {suggest(value, choices)}")
    return found


def _pad(text: str, width: int) -> str:
    """Pad to a width in the terminal's cells, of which some characters take two."""
    return text + " " * (width - cell_len(text))


def _readable(value: Any) -> str:
    if isinstance(value, list | tuple):
        more = f", ... {len(value):,} in all" if len(value) > _SHOWN_ITEMS else ""
        return f"[{', '.join(map(_readable, value[:_SHOWN_ITEMS]))}{more}]"
    return figure(value) if isinstance(value, float) else str(value)


def _text_form(players: list[str]) -> tuple[str, Callable[[Record], str]]:
    """The header of the text form, and the function that gives a record's line."""
    width = max([6, *map(cell_len, players)])

    def columns(k: str, t: str, kind: str, player: str, sender: str, fields: str) -> str:
        names = f"{_pad(player, width)}  {_pad(sender, width)}"
        text = f"{k:>9}  {t:>13}  {kind:<9}  {names}  {fields}"
        return printable(text.replace("\n", " ")).rstrip() + "\n"

    def line(record: Record) -> str:
        data = msgspec.structs.asdict(record)
        shown = (
            (key, v) for key, v in data.items() if key not in _UNREAD and v not in (None, "", ())
        )
        pairs = record.values.items() if type(record) is Recorded else shown
        fields = "  ".join(f"{key}={_readable(value)}" for key, value in pairs)
        names = data.get("player", ""), data.get("sender") or ""
        return columns(str(record.k), f"{record.t:.6f}", kind_of(record), *names, fields)

    return columns("k", "t", "event", "player", "sender", ""), line


def _csv_row(record: Record) -> str:
    data = msgspec.to_builtins(record)
    return csv_line(data.get(column) for column in _COLUMNS)


def print_records(log: Path, query: Query, form: str, players: list[str], follow: bool) -> bool:
    """Print the records that match. Returns False if the log turns out to be incomplete.

    With `follow`, it waits for the records that a live run has still to write.
    """
    if form == "text":
        header, line = _text_form(players)
    elif form == "csv":
        header, line = csv_line(_COLUMNS), _csv_row
    else:
        header, line = "", lambda record: msgspec.json.encode(record).decode() + "\n"
    write = (
        sys.stdout.write if form == "text" else lambda text: sys.stdout.buffer.write(text.encode())
    )
    write(header)
    for record in _records(LogReader(log, on_idle=sys.stdout.flush if follow else None)):
        if query.is_past(record):
            return True
        if query.matches(record):
            write(line(record))
        if type(record) is Stop:
            return True
    return False


def beliefs(run: Path, event: int, holders: list[str]) -> Json:
    """The true actions and the holders' estimates, once `event` updates had been made.

    If no `holders` are given, all are taken.
    """
    from nashnet.inspection.replaying import OpenedRun

    stored = OpenedRun(run, False, None)
    stored.require_updates()
    if stored.model.is_blind:
        raise InputError(
            "--at: the estimates of this run come only from running its Python. Use "
            "nashnet.open_run(..., allow_python=True).estimates."
        )
    audit = stored.replay(None, until=event).audit
    if audit.state is None or audit.events != event or audit.wrong:
        why = f" (line {audit.wrong['line']}: {audit.wrong['problem']})" if audit.wrong else ""
        last = audit.wrong["k"] - 1 if audit.wrong else audit.events
        raise InputError(f"--at {event}: the log can be rebuilt up to event {last:,}{why}.")
    if audit.model.has_drifted:
        raise InputError(
            f"--at {event}: the estimates are not known there, as the replay drifts from the log "
            "before it. `nashnet verify` says where and why. Choose an earlier event."
        )
    names, holdings = audit.model.graph.names, audit.state.holdings
    estimates = {}
    for name, held, row in zip(names, holdings.held, audit.state.rows, strict=True):
        if not holders or name in holders:
            parts = np.split(row, np.cumsum(holdings.sizes[held])[:-1])
            estimates[name] = {
                names[owner]: audit.shown(owner, part)
                for owner, part in zip(held, parts, strict=True)
            }
    return {"k": event, "t": audit.time, "actions": audit.actions(), "estimates": estimates}


def belief_rows(found: Json) -> list[list[Any]]:
    """A row for each action, or slot of one: the truth, and then each holder's estimate."""
    rows: list[list[Any]] = [["action of", "true", *found["estimates"]]]
    for owner, action in found["actions"].items():
        values = [action, *(held.get(owner) for held in found["estimates"].values())]
        if isinstance(action, list):
            for slot in range(len(action)):
                rows.append([f"{owner}[{slot + 1}]", *(v and v[slot] for v in values)])
        else:
            rows.append([owner, *values])
    return rows


def belief_text(found: Json) -> str:
    """What `beliefs` found, as an aligned table."""
    rows = belief_rows(found)
    columns = 2 + _SHOWN_HOLDERS
    cells = [["-" if v is None else _readable(v) for v in row[:columns]] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = [f"After event {found['k']:,}, at t = {found['t']:.6f}", ""]
    lines.append(" " * (widths[0] + widths[1] + 4) + "as estimated by")
    lines += ["  ".join(map(_pad, row, widths)).rstrip() for row in cells]
    if len(rows[0]) > columns:
        lines.append(
            f"Only {_SHOWN_HOLDERS} holders are shown. Choose with --player, or use --format csv."
        )
    return "\n".join(lines)
