"""The figure of a sweep: medians over the seeds, with bands from the 5% to the 95% quantile."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nashnet.analysis.records import Json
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
