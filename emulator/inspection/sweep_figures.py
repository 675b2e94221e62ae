"""The figures that compare groups of runs, as medians with bands from the 5% to the 95% quantile.

In a sweep, a group is the runs of one point of the grid, one for each seed. The report also draws
`comparison_figure`, with each run as a group of one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nashnet.algorithms.outlet import BITS_PER_NUMBER
from nashnet.analysis.log.records import Json
from nashnet.analysis.moments import MEASURES
from nashnet.inspection.plotting import Axes, Figure, Line2D
from nashnet.inspection.style import LOG_FLOOR, colour, dash, legend, short
from nashnet.network.graph import Array

_QUANTILES = 0.05, 0.5, 0.95

_CURVES = 12
"""The most groups that get a curve, as more could not be told apart."""

_BARS = 40
"""The most groups that get a row in the panel of events needed, each of which adds to its
height."""

_WIDE_SPREAD = 30
"""If the groups' medians differ by more than this factor, that panel has a log scale."""

_AXES = "events", "time (s)", "messages sent", "numbers sent", "bits sent"
"""The label of each of MEASURES."""


def sweep_figure(labels: Sequence[str], groups: Sequence[Sequence[Json]]) -> Figure:
    """The residual against the events, and below it the events that the converged runs needed.

    A group has the sweep's row for each of its runs. Of a large grid, evenly spaced points are
    shown.
    """
    bars = _spread(len(groups), _BARS)
    heights = 3.2, 0.7 + 0.2 * len(bars)
    panels = 2 if any(row["converged"] for rows in groups for row in rows) else 1
    figure = Figure((7, sum(heights[:panels])))
    cells = figure.add_gridspec(panels, 1, height_ratios=heights[:panels])
    top = figure.add_subfigure(cells[0]).subplots()
    entries: list[tuple[Any, str]] = []
    colours = {}
    for number, point in enumerate(_spread(len(groups), _CURVES)):
        colours[point] = colour(number)
        if curves := [row["curve"] for row in groups[point] if row.get("curve")]:
            events, bands = residual_bands(curves)
            line = _draw_band(top, np.maximum(events, 1), bands, number)
            entries.append((line, short(labels[point], 34)))
    top.set(xlabel="events", ylabel="residual", title="median, and 5% to 95% of the runs")
    if entries:
        legend(top, entries, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    if panels == 1:
        return figure
    bottom, ticks, medians = figure.add_subfigure(cells[1]).subplots(), [], []
    for place, point in enumerate(bars):
        needed = [row["events"] for row in groups[point] if row["converged"]]
        ticks.append(f"{short(labels[point], 34)} ({len(needed):,} of {len(groups[point]):,})")
        if needed:
            low, median, high = np.quantile(needed, _QUANTILES)
            spread = [[median - low], [high - median]]
            bottom.errorbar(median, place, xerr=spread, fmt="o", color=colours.get(point, "black"))
            medians.append(median)
    if medians and max(medians) > _WIDE_SPREAD * min(medians):
        bottom.set_xscale("log")
    bottom.set_yticks(range(len(bars)), ticks, parse_math=False, fontsize=8)
    bottom.set(xlabel="events, in the runs that converged", ylim=(len(bars) - 0.5, -0.5))
    return figure


def comparison_figure(labels: Sequence[str], groups: Sequence[Sequence[Array]]) -> Figure:
    """The distance to the equilibrium against what was spent, by which papers compare algorithms.

    A run has rows of MEASURES and then the distance. Each group gets a curve in each panel.
    """
    columns = _shown_measures([run for runs in groups for run in runs])
    rows = len(columns) // 2
    figure = Figure((7, 0.6 + 2.4 * rows))
    panels = figure.subplots(rows, 2, sharey=True).ravel()
    entries: list[tuple[Any, str]] = []
    for column, axes in zip(columns, panels, strict=True):
        for number, point in enumerate(_spread(len(groups), _CURVES)):
            label, runs = labels[point], groups[point]
            curves = [run[run[:, column] > 0][:, [column, -1]] for run in runs]
            curves = [curve for curve in curves if len(curve)]
            if not curves:
                continue
            spent, bands = residual_bands([curve.tolist() for curve in curves])
            line = _draw_band(axes, spent, bands, number)
            if column == 0:
                entries.append((line, short(label, 40)))
        axes.set_xlabel(_AXES[column])
        if axes.dataLim.x1 > 10 * axes.dataLim.x0:  # else there may be no power of ten to label
            axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.grid(axis="y", linewidth=0.3)
    for axes in panels[::2]:
        axes.set_ylabel("distance to the equilibrium")
    if entries:
        legend(figure, entries, loc="outside lower center", ncols=min(len(entries), 3), fontsize=8)
    return figure


def _shown_measures(runs: Sequence[Array]) -> list[int]:
    """Which of MEASURES get a panel.

    Bits take the place of numbers where any size was declared. Elsewhere they would give the same
    curves. If no message was sent, there are only the events and the time.
    """
    events, time, messages, numbers, bits = range(len(MEASURES))
    if not any(run[:, messages].any() for run in runs):
        return [events, time]
    is_declared = any((run[:, bits] != BITS_PER_NUMBER * run[:, numbers]).any() for run in runs)
    return [events, time, messages, bits if is_declared else numbers]


def residual_bands(curves: Sequence[Sequence[Sequence[float]]]) -> tuple[Array, Array]:
    """The events of the longest run, and the quantiles of the residual at each.

    A curve has rows of (event, residual). A run that has ended keeps its last residual.
    """
    longest = np.array(max(curves, key=lambda curve: curve[-1][0]))[:, 0]
    table = []
    for curve in curves:
        events, residuals = np.array(curve).T
        table.append(residuals[np.maximum(np.searchsorted(events, longest, side="right") - 1, 0)])
    return longest, np.quantile(table, _QUANTILES, axis=0)


def _draw_band(axes: Axes, spent: Array, bands: Array, number: int) -> Line2D:
    """Draw the median as the curve of that number, and shade between the outer quantiles."""
    low, median, high = np.maximum(bands, LOG_FLOOR)
    (line,) = axes.loglog(spent, median, color=colour(number), linestyle=dash(number))
    axes.fill_between(spent, low, high, color=colour(number), alpha=0.2, lw=0)
    return line


def _spread(count: int, most: int) -> list[int]:
    """At most `most` evenly spaced numbers out of range(count)."""
    return sorted({round(place) for place in np.linspace(0, count - 1, min(count, most))})
