"""`SweepResult`, which a sweep returns and the command line prints.

A row holds the results of one run. A choice holds the values that one point of the grid gives to
the grid's keys.
"""

import re
import textwrap
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.analysis.summary import AS_ASKED
from nashnet.outcomes.wording import figure
from nashnet.readers.text import printable

QUICKER_COMPILED = (
    "These runs would be many times quicker with --engine compiled, which needs the `fast` extra. "
    "It leaves out the replay and the contraction checks."
)
"""The hint that a long sweep gets if the compiled engine could run it."""

DIED = "its process died each time that it was run"
"""The `detail` of a row whose run killed its worker."""

_MACHINE = re.compile(
    rf"{DIED}|(Memory|OS|Import|ModuleNotFound|Timeout|Connection\w*)Error|\[(Errno|WinError) "
)
"""Matches the `detail` of a run that the machine failed. It goes by the words, so that the journals
of earlier releases are judged too."""


def is_machine_failure(row: Json) -> bool:
    """Whether a run failed for a cause in the machine, so that another try may do better."""
    return row.get("reason") == "error" and bool(_MACHINE.search(str(row.get("detail"))))


def label(choice: Json) -> str:
    """A short name for a point of the grid, such as "gossip, loss 0.3", for tables and legends."""

    def words(key: str, value: Any) -> str:
        if key == "algorithm" and isinstance(value, dict):
            return label({f"algorithm.{name}": item for name, item in value.items()})
        is_name = key in ("algorithm", "algorithm.name")
        return str(value) if is_name else f"{key.rpartition('.')[2]} {value}"

    return ", ".join(words(key, value) for key, value in choice.items())


def _describe(choice: Json, rows: list[Json]) -> Json:
    """Sum up the runs of one point. `events` are quantiles over those that converged."""
    events = [row["events"] for row in rows if row["converged"]]
    residuals = [row["residual"] for row in rows if row.get("residual") is not None]
    failed = (
        "check-failed" if row["converged"] or row["reason"] in AS_ASKED else row["reason"]
        for row in rows
        if not row["ok"]
    )
    unconverged = Counter(row["reason"] for row in rows if row["ok"] and not row["converged"])
    return {
        "settings": choice,
        "runs": len(rows),
        "converged": len(events),
        "failures": dict(Counter(failed)),
        **({"ok_unconverged": dict(unconverged)} if unconverged else {}),
        "events": np.quantile(events, [0.05, 0.5, 0.95]).tolist() if events else None,
        "residual": float(np.median(residuals)) if residuals else None,
    }


class SweepResult:
    """The outcome of a sweep. Print it for a table with a line for each point of the grid.

    - rows: a dictionary for each run, with the columns of runs.csv.
    - summary: every field of `sweep --json`, with statistics for each point under "points".
    - ok: whether every run was made, and is `ok` itself.
    - folder: where the rows and the figures are stored.
    """

    def __init__(
        self,
        folder: Path,
        name: str,
        rows: list[Json],
        choices: list[Json],
        groups: list[list[Json]],
        complete: bool,
    ) -> None:
        self.folder = folder
        self.rows = rows
        self.ok: bool = complete and all(row["ok"] for row in rows)
        self.summary: Json = {
            "scenario": name,
            "complete": complete,
            "runs": len(rows),
            "quicker_compiled": False,
            "points": list(map(_describe, choices, groups)),
        }

    def __str__(self) -> str:
        table = [("", "converged", "events: median (5% to 95%)", "median residual", "")]
        for point in self.summary["points"]:
            events = (
                "{1:,.0f} ({0:,.0f} to {2:,.0f})".format(*point["events"])
                if point["events"]
                else "-"
            )
            endings = [f"{n:,} {why} (ok)" for why, n in point.get("ok_unconverged", {}).items()]
            failures = ", ".join(endings + [f"{n:,} {why}" for why, n in point["failures"].items()])
            share = f"{point['converged']:,} of {point['runs']:,}"
            table.append(
                (label(point["settings"]), share, events, figure(point["residual"], 2), failures)
            )
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [f"{self.summary['scenario']}: {len(self.rows):,} runs", ""]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        lines += ["", f"Stored in {self.folder}"]
        if self.summary["quicker_compiled"]:
            lines += textwrap.wrap(QUICKER_COMPILED, 100)
        if not self.summary["complete"]:
            lines.append("The sweep is not finished. The same command resumes it.")
        elif to_repeat := sum(map(is_machine_failure, self.rows)):
            lines.append(
                f"{to_repeat:,} failed for a cause in the machine, or died. The same command runs "
                "those again."
            )
        return printable("\n".join(lines))

    __repr__ = __str__
