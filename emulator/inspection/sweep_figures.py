"""The distance to the equilibrium against what was spent, by which papers compare algorithms.

The figure of a sweep: medians over the seeds, with bands from the 5% to the 95% quantile.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.inspection.plotting import Figure
from nashnet.inspection.style import COLOURS, DASHES, legend, short
from nashnet.network.graph import Array

_QUANTILES = 0.05, 0.5, 0.95
CURVES, _BARS = 12, 40


def residual_bands(curves: Sequence[Sequence[Sequence[float]]]) -> tuple[Array, Array]:
    """Events, and the quantiles at each. A run that has ended keeps its last residual."""
    longest = np.array(max(curves, key=lambda curve: curve[-1][0]))[:, 0]
    table = []
    for curve in curves:
        events, residuals = np.array(curve).T
        table.append(residuals[np.maximum(np.searchsorted(events, longest, side="right") - 1, 0)])
    return longest, np.quantile(table, _QUANTILES, axis=0)


def some(count: int, most: int) -> list[int]:
    return sorted({round(place) for place in np.linspace(0, count - 1, min(count, most))})


def sweep_figure(labels: Sequence[str], groups: Sequence[Sequence[Json]]) -> Figure:
    """Of a large grid, it shows evenly spaced points."""
    bars = some(len(groups), _BARS)
    heights = 3.2, 0.7 + 0.2 * len(bars)
    panels = 1 + any(row["converged"] for rows in groups for row in rows)
    figure = Figure((7, sum(heights[:panels])))
    cells = figure.add_gridspec(panels, 1, height_ratios=heights[:panels])
    top = figure.add_subfigure(cells[0]).subplots()
    entries: list[tuple[Any, str]] = []
    colours = {}
    for number, point in enumerate(some(len(groups), CURVES)):
        colours[point] = colour = COLOURS[number % len(COLOURS)]
        if curves := [row["curve"] for row in groups[point] if row.get("curve")]:
            events, (low, median, high) = residual_bands(curves)
            events, floor = np.maximum(events, 1), 1e-16  # 0 has no place on a log scale
            (line,) = top.loglog(
                events, np.maximum(median, floor), color=colour, linestyle=DASHES[number % 6]
            )
            top.fill_between(
                events,
                np.maximum(low, floor),
                np.maximum(high, floor),
                color=colour,
                alpha=0.2,
                lw=0,
            )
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
    if medians and max(medians) > 30 * min(medians):
        bottom.set_xscale("log")
    bottom.set_yticks(range(len(bars)), ticks, parse_math=False, fontsize=8)
    bottom.set(xlabel="events, in the runs that converged", ylim=(len(bars) - 0.5, -0.5))
    return figure


_AXES = "events", "time (s)", "messages sent", "numbers sent"
_FLOOR = 1e-16


def comparison_figure(labels: Sequence[str], groups: Sequence[Sequence[Array]]) -> Figure:
    """A run has rows of (events, time, messages, numbers, distance). A group gets one curve."""
    figure = Figure((7, 5.4))
    panels = figure.subplots(2, 2, sharey=True).ravel()
    entries: list[tuple[Any, str]] = []
    for column, (axes, title) in enumerate(zip(panels, _AXES, strict=True)):
        for number, point in enumerate(some(len(groups), CURVES)):
            label, runs = labels[point], groups[point]
            curves = [run[run[:, column] > 0][:, [column, -1]] for run in runs]
            if not (curves := [curve for curve in curves if len(curve)]):
                continue
            spent, bands = residual_bands([curve.tolist() for curve in curves])
            low, median, high = np.maximum(bands, _FLOOR)
            colour = COLOURS[number % len(COLOURS)]
            (line,) = axes.loglog(spent, median, color=colour, linestyle=DASHES[number % 6])
            axes.fill_between(spent, low, high, color=colour, alpha=0.2, lw=0)
            entries += [(line, short(label, 40))] * (not column)
        axes.set_xlabel(title)
        axes.grid(axis="y", linewidth=0.3)
    for axes in panels[::2]:
        axes.set_ylabel("distance to the equilibrium")
    if entries:
        legend(figure, entries, loc="outside lower center", ncols=min(len(entries), 3), fontsize=8)
    return figure
