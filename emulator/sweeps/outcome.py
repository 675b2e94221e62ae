"""`SweepResult`, which a sweep returns, `open_sweep` gives again, and the command line prints.

A row holds the results of one run. A choice holds what sets one point of the sweep apart: its
variant's label, and its values for the grid's keys.
"""

import re
import textwrap
import warnings
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from nashnet.algorithms.outlet import BITS_PER_NUMBER
from nashnet.analysis.log.records import Json
from nashnet.analysis.summary import AS_ASKED
from nashnet.games.errors import suggest
from nashnet.outcomes.markup import table_html
from nashnet.outcomes.wording import figure, listing
from nashnet.readers.text import printable
from nashnet.spec.errors import InputError
from nashnet.sweeps.curves import Curves
from nashnet.sweeps.grid import VARIANT, label
from nashnet.sweeps.journal import JOURNAL, Rows
from nashnet.sweeps.trial import COLUMNS

if TYPE_CHECKING:
    from nashnet.inspection.plotting import Axes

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

_NEEDED = "events", "messages", "bits"
"""The measures of what it takes to reach the tolerance."""

_READ_AT_ONCE = 200_000
"""Up to this many samples are read when the result is made, so that it outlives its folder."""

_AXIS_LABELS = {
    "k": "events",
    "t": "time (s)",
    "messages": "messages sent",
    "numbers": "numbers sent",
    "bits": "bits sent",
    "distance": "distance to the equilibrium",
    "relative_error": "relative error",
    "violation": "violation of the constraints",
}
"""The words on an axis, for each column whose name will not do."""

_FAILURES_QUOTED = 3
"""How many different errors and refusals the notes quote."""

_WIDTH = 100
"""The width at which the notes are wrapped."""


class Described(Struct):
    """What sweep.json says of a sweep, as far as its result needs it."""

    scenario: str
    points: Annotated[list[Json], Meta(min_length=1)]
    """The choice of each point."""
    seeds: int = 1
    """How many seeds were last asked for. Releases 0.1 and 0.2 did not store it."""
    every: int | None = None
    metrics: list[str] = []
    paired: bool = False
    """Whether `initial.paired` was set, to give all the variants the same first actions."""


def is_machine_failure(row: Json) -> bool:
    """Whether a run failed for a cause in the machine, so that another try may do better."""
    return row.get("reason") == "error" and bool(_MACHINE.search(str(row.get("detail"))))


def _with_bits(row: Json) -> Json:
    """A row of 0.2 with its bits. No size could be declared then, so its numbers give them."""
    is_lacking = "bits" not in row and row.get("numbers") is not None
    return {**row, "bits": BITS_PER_NUMBER * row["numbers"]} if is_lacking else row


def _needed(row: Json) -> Json:
    """What a run that converged took to do so. Earlier releases stored only its totals."""
    totals = row["events"], row.get("sent"), row.get("bits")
    return row.get("needed") or dict(zip(_NEEDED, totals, strict=True))


def _describe(choice: Json, rows: list[Json]) -> Json:
    """Sum up the runs of one point. Each of `_NEEDED` has quantiles over those that converged."""
    needs = [_needed(row) for row in rows if row["converged"]]
    amounts = {key: [each[key] for each in needs if each[key] is not None] for key in _NEEDED}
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
        "converged": len(needs),
        "failures": dict(Counter(failed)),
        **({"ok_unconverged": dict(unconverged)} if unconverged else {}),
        **{
            key: np.quantile(np.array(found, float), [0.05, 0.5, 0.95]).tolist() if found else None
            for key, found in amounts.items()
        },
        "residual": float(np.median(residuals)) if residuals else None,
    }


def _notes(described: Described, groups: list[list[Json]]) -> list[str]:
    """What must be known to read the curves rightly, and why any runs gave none."""
    remarks, failures = dict[str, Counter[int]](), dict[str, Counter[int]]()
    for point, rows in enumerate(groups):
        for row in rows:
            found = [row["remark"]] if row.get("remark") else []
            found += row.get("idle_metrics") or ()
            if row.get("curve") and "sampled" not in row:
                found.append(
                    "an earlier release stored the curves, which have only the residual, and in a "
                    "sweep over algorithms what was spent and the distance. For the rest, sweep "
                    "again into another folder"
                )
            elif described.every and row.get("every", described.every) != described.every:
                found.append(
                    "the run was too long for a sample every so many events, so its samples are "
                    "farther apart. Give a larger `every`"
                )
            for remark in found:
                remarks.setdefault(remark, Counter())[point] += 1
            if row["reason"] in ("error", "refused", "check-failed"):
                failures.setdefault(str(row["detail"]).rstrip("."), Counter())[point] += 1
    notes = []
    for remark, counts in [*list(failures.items())[:_FAILURES_QUOTED], *remarks.items()]:
        labels = listing(filter(None, (label(described.points[point]) for point in counts)))
        where = f" of {labels}" if labels and len(counts) < len(groups) else ""
        runs = f"{counts.total():,} run{'s' * (counts.total() > 1)}"
        notes.append(f"In {runs}{where}: {remark}.")
    if described.paired:
        notes.append(
            "The variants hold different estimates, so initial.paired was set, to give them the "
            "same first actions. Set it too, to repeat one of these runs."
        )
    return notes


class SweepResult:
    """The outcome of a sweep. Print it for a table with a line for each variant or point.

    - rows: a dictionary for each run, with the columns of runs.csv.
    - table: a dictionary for each point, with the columns of table.csv: the `share` of its runs
      that converged, and the median `events`, `messages` and `bits` that those needed.
    - curves: the columns of curves.csv. `plot` draws them.
    - notes: sentences on what the curves lack and why, and on runs that ended in an error.
    - summary: every field of `sweep --json`, with statistics for each point under "points".
    - ok: whether every run was made, and is `ok` itself.
    - folder: where the rows and the figures are stored.
    """

    def __init__(self, folder: Path, described: Described, rows: Rows, complete: bool) -> None:
        choices = described.points
        groups = [list(map(_with_bits, group)) for group in rows.by_point(len(choices))]
        self.folder = folder
        self.rows: list[Json] = [
            {**choice, "seed": row["seed"], **{column: row.get(column) for column in COLUMNS}}
            for choice, group in zip(choices, groups, strict=True)
            for row in group
        ]
        self.ok: bool = complete and all(row["ok"] for row in self.rows)
        self.notes: list[str] = _notes(described, groups)
        self.summary: Json = {
            "scenario": described.scenario,
            "complete": complete,
            "runs": len(self.rows),
            "quicker_compiled": False,
            "points": list(map(_describe, choices, groups)),
            "notes": self.notes,
        }
        self.table: list[Json] = [
            {
                **point["settings"],
                "runs": point["runs"],
                "converged": point["converged"],
                "share": point["converged"] / point["runs"] if point["runs"] else None,
                **{key: point[key] and point[key][1] for key in _NEEDED},
            }
            for point in self.summary["points"]
        ]
        self._curves = Curves(folder.resolve() / JOURNAL, rows, choices, described.metrics)
        if self._curves.count <= _READ_AT_ONCE:
            self._curves.keep()

    @cached_property
    def curves(self) -> dict[str, np.ndarray]:
        """Every sample of every run, as columns of equal length that `pandas.DataFrame` takes.

        They are `variant`, the grid's keys and `seed`; what had been spent, as `k` (events), `t`,
        `messages`, `numbers` and `bits`; `distance` (the largest entry), `error` (Euclidean) and
        `relative_error` from the true equilibrium; `residual`, `disagreement` and `violation`; and
        the metrics. A value that is not known is NaN, and `notes` says why.
        """
        return self._curves.columns()

    def plot(
        self,
        x: str = "t",
        y: str = "error",
        *,
        ax: "Axes | None" = None,
        xscale: str = "linear",
        yscale: str = "log",
        band: tuple[float, float] | None = (0.05, 0.95),
        only: Any = None,
        legend: bool = True,
    ) -> "Axes":
        """Draw one column of `curves` against another, and return the matplotlib `Axes`.

            study.plot("bits", "relative_error").figure.savefig("figure.pdf")

        Each variant, or point of the grid, gets a line for its median over the seeds.

        - ax: the axes to draw on. By default they are in a new figure, in your rcParams.
        - xscale, yscale: as matplotlib names them.
        - band: the two quantiles between which to shade, or None for no band.
        - only: the labels of the lines to draw, or of their variants. By default all are drawn.
        - legend: whether to add one.

        A run that has ended keeps its last value, and a line ends when half of its runs have.
        """
        from nashnet.inspection import paper_figure

        for name in (x, y):
            if name not in self._curves.measures:
                known = self._curves.measures
                raise InputError(f"plot: the curves have no `{name}`. {suggest(str(name), known)}")
        if band is not None and not (np.shape(band) == (2,) and 0 <= band[0] <= band[1] <= 1):
            raise InputError("plot: give the band as two quantiles, such as (0.25, 0.75), or None.")
        labels = self._labels(only)
        groups: dict[int, list[paper_figure.Curve]] = {}
        for (point, _), run in self._curves.runs():
            is_known = np.isfinite(run[x]) & np.isfinite(run[y])
            if point in labels and is_known.any():
                curve = run["k"][is_known], run[x][is_known], run[y][is_known]
                groups.setdefault(point, []).append(curve)
        if not groups:
            why = " ".join(self.notes) or "Choose other columns."
            raise InputError(f"plot: no run has values of both `{x}` and `{y}`. {why}")
        if missing := [text for point, text in labels.items() if point not in groups]:
            words = f"{listing(missing)} has no values of `{x}` and `{y}`, and so no line."
            warnings.warn(" ".join([words, *self.notes]), stacklevel=2)
        axes = paper_figure.prepared(ax)
        axes.set(xscale=xscale, yscale=yscale)
        drawn = [(labels[point], runs) for point, runs in groups.items()]
        paper_figure.draw(axes, drawn, band, is_log=yscale == "log")
        if legend:
            paper_figure.add_legend(axes, [text for text, _ in drawn])
        for axis, name in ((axes.xaxis, x), (axes.yaxis, y)):
            paper_figure.name_axis(axis, _AXIS_LABELS.get(name, name))
        return axes

    def _labels(self, only: Any) -> dict[int, str]:
        """The label of each point that is asked for, by its number."""
        choices = [point["settings"] for point in self.summary["points"]]
        labels = [label(choice) or self.summary["scenario"] for choice in choices]
        names = [
            (text, each.get(VARIANT, text)) for text, each in zip(labels, choices, strict=True)
        ]
        wanted = labels if only is None else [only] if isinstance(only, str) else list(only)
        for text in wanted:
            if not any(text in pair for pair in names):
                raise InputError(f"plot: no line is called {text!r}. {suggest(str(text), labels)}")
        return {point: pair[0] for point, pair in enumerate(names) if set(pair) & set(wanted)}

    def _lines(self) -> list[tuple[str, ...]]:
        """The table as it is shown, with its headings first."""
        headings = "converged", "events: median (5% to 95%)", "messages", "bits", "median residual"
        table: list[tuple[str, ...]] = [("", *headings, "")]
        for point in self.summary["points"]:
            events = "{1:,.0f} ({0:,.0f} to {2:,.0f})".format(*point["events"] or (0, 0, 0))
            traffic = (f"{point[key][1]:,.0f}" if point[key] else "-" for key in _NEEDED[1:])
            endings = [f"{n:,} {why} (ok)" for why, n in point.get("ok_unconverged", {}).items()]
            endings += [f"{n:,} {why}" for why, n in point["failures"].items()]
            table.append(
                (
                    " ".join(label(point["settings"]).split()),
                    f"{point['converged']:,} of {point['runs']:,}",
                    events if point["events"] else "-",
                    *traffic,
                    figure(point["residual"], 2),
                    ", ".join(endings),
                )
            )
        return table

    def _remarks(self) -> list[str]:
        """The sentences that follow the table."""
        found = [QUICKER_COMPILED] if self.summary["quicker_compiled"] else []
        if not self.summary["complete"]:
            found.append("The sweep is not finished. The same command resumes it.")
        elif to_repeat := sum(map(is_machine_failure, self.rows)):
            found.append(
                f"{to_repeat:,} failed for a cause in the machine, or died. The same command runs "
                "those again."
            )
        return found

    @property
    def _title(self) -> str:
        return f"{self.summary['scenario']}: {len(self.rows):,} runs"

    def __str__(self) -> str:
        table = self._lines()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [self._title, ""]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        lines += ["", *(textwrap.fill(note, _WIDTH) for note in self.notes)]
        lines += [f"Stored in {self.folder}"]
        lines += [textwrap.fill(remark, _WIDTH) for remark in self._remarks()]
        return printable("\n".join(lines))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        headings, *lines = self._lines()
        notes = [*self.notes, f"Stored in {self.folder}", *self._remarks()]
        return table_html(self._title, headings, lines, notes)
