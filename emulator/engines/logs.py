"""The two uses of structlog. Neither of them writes a run's events.jsonl.

`relay` hands a run's records to a logger that the user gives. `stderr_log` makes our own logger,
with which each process of a distributed run tells what it is doing.
"""

import logging
import sys
from collections.abc import Callable, Collection
from typing import Any

import msgspec
import structlog
from structlog.typing import EventDict, FilteringBoundLogger, Processor

from nashnet.analysis.log.records import Record, kind_of
from nashnet.engines.standard_streams import write_aside
from nashnet.readers.text import printable

Log = FilteringBoundLogger
EVERYTHING, TROUBLE, NOTHING = logging.INFO, logging.WARNING, logging.CRITICAL
"""The levels for `stderr_log`: all events, only warnings and errors, and none."""
_RESERVED = {"message", "asctime", *vars(logging.LogRecord("", 0, "", 0, "", (), None))}
"""The names that `logging` refuses in `extra`. Of a record's fields, `message` is one."""
_EVENT_WIDTH = 16
"""On a terminal, the name of an event is padded to this width, so that the fields line up."""


class _Stderr:
    """The end of our own logger's chain, which writes each rendered line to standard error."""

    info = warning = error = staticmethod(write_aside)


def _make_printable(logger: Any, method: str, entry: EventDict) -> EventDict:
    """Make each text safe for a terminal. Names come from users, and the renderer would not."""
    return {
        key: printable(value).replace("\n", " ") if isinstance(value, str) else value
        for key, value in entry.items()
    }


def _event_first(logger: Any, method: str, entry: EventDict) -> EventDict:
    return {"event": entry["event"], **entry}


def stderr_log(level: int = EVERYTHING, **context: Any) -> Log:
    """A logger on standard error, which adds `context` to every event from `level` up.

    It writes text on a terminal, and JSON Lines elsewhere. It ignores structlog's configuration.
    """
    chain: list[Processor] = [_event_first, structlog.processors.add_log_level]
    if sys.stderr is not None and sys.stderr.isatty():
        console = structlog.dev.ConsoleRenderer(_EVENT_WIDTH, colors=False, sort_keys=False)
        chain += [structlog.processors.TimeStamper("%H:%M:%S", utc=False), _make_printable, console]
    else:
        chain += [structlog.processors.TimeStamper("iso"), structlog.processors.JSONRenderer()]
    kind = structlog.make_filtering_bound_logger(level)
    log: Log = structlog.wrap_logger(_Stderr(), chain, kind, dict).bind(**context)
    return log


def _unreserved(logger: Any, method: str, rendered: Any) -> Any:
    """Turn `message` into `message_` in the `extra` of a call to `logging`, and likewise the rest.

    The last processor has `rendered` the call's keywords, or its arguments and its keywords.
    """
    keywords = rendered[1] if isinstance(rendered, tuple) else rendered
    if isinstance(keywords, dict) and isinstance(extra := keywords.get("extra"), dict):
        keywords["extra"] = {f"{key}_" if key in _RESERVED else key: extra[key] for key in extra}
    return rendered


def _fit_for_logging(log: Any) -> Any:
    """Copy a logger, and if it ends in `logging`, put `_unreserved` after its own processors.

    So they all see the documented names, and only a call that would have failed is changed.
    """
    log = log.bind()
    if isinstance(log, structlog.BoundLoggerBase) and isinstance(
        log._logger, logging.Logger | logging.LoggerAdapter
    ):
        log._processors = [*log._processors, _unreserved]
    return log


def relay(log: Log, kinds: Collection[str] | None = None) -> Callable[[list[Record]], None]:
    """A listener that gives `log` each record, or those of some `kinds`, as an event."""
    log = _fit_for_logging(log)
    encode, decode = msgspec.json.Encoder().encode, msgspec.json.Decoder().decode

    def hand_over(records: list[Record]) -> None:
        for record in records:
            if kinds is None or kind_of(record) in kinds:
                # By way of JSON: just what is stored, and a copy that a processor may change.
                fields = decode(encode(record))
                log.info(fields.pop("event"), **fields)

    return hand_over
