"""The distance to the equilibrium against what was spent, by which papers compare algorithms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nashnet.inspection.bands import CURVES, residual_bands, some
from nashnet.inspection.plotting import Figure
from nashnet.inspection.style import COLOURS, DASHES, legend, short
from nashnet.network.graph import Array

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
