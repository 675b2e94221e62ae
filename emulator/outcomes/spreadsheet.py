"""CSV in which text stays text."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

import msgspec

from nashnet.network.text import printable

_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple | dict | bool):
        value = msgspec.json.encode(value).decode()
    if not isinstance(value, str):
        return value
    # A spreadsheet would take these for a formula, unless an apostrophe comes first.
    risky = value.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(value)
    return "'" * risky + printable(value)


def csv_line(values: Iterable[Any]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(map(_cell, values))
    return buffer.getvalue()
