"""structlog: a run's records for a logger that the user gives, and our own logger on stderr."""

import logging
import sys
from collections.abc import Callable, Collection
from typing import Any

import msgspec
import structlog
from structlog.typing import EventDict, FilteringBoundLogger, Processor

from nashnet.analysis.records import Record, kind_of
from nashnet.engines.streams import write_aside
from nashnet.network.text import printable

Log = FilteringBoundLogger
EVERYTHING, TROUBLE, NOTHING = logging.INFO, logging.WARNING, logging.CRITICAL


class _Stderr:
    info = warning = error = staticmethod(write_aside)


def _harmless(logger: Any, method: str, entry: EventDict) -> EventDict:
    """The console's renderer passes text on as it is, and names come from users."""
    return {
        key: printable(value).replace("\n", " ") if isinstance(value, str) else value
        for key, value in entry.items()
    }


def _event_first(logger: Any, method: str, entry: EventDict) -> EventDict:
    return {"event": entry["event"], **entry}


def stderr_log(level: int = EVERYTHING, **context: Any) -> Log:
    """Readable on a terminal, and JSON Lines elsewhere. It ignores structlog's configuration."""
    chain: list[Processor] = [_event_first, structlog.processors.add_log_level]
    if sys.stderr is not None and sys.stderr.isatty():
        console = structlog.dev.ConsoleRenderer(16, colors=False, sort_keys=False)
        chain += [structlog.processors.TimeStamper("%H:%M:%S", utc=False), _harmless, console]
    else:
        chain += [structlog.processors.TimeStamper("iso"), structlog.processors.JSONRenderer()]
    kind = structlog.make_filtering_bound_logger(level)
    log: Log = structlog.wrap_logger(_Stderr(), chain, kind, dict).bind(**context)
    return log


def relay(log: Log, kinds: Collection[str] | None = None) -> Callable[[list[Record]], None]:
    """A listener that gives `log` each record, or those of some `kinds`, as an event."""
    encode, decode = msgspec.json.Encoder().encode, msgspec.json.Decoder().decode

    def hand_over(records: list[Record]) -> None:
        for record in records:
            if kinds is None or kind_of(record) in kinds:
                # By way of JSON: just what is stored, and a copy that a processor may change.
                fields = decode(encode(record))
                log.info(fields.pop("event"), **fields)

    return hand_over
