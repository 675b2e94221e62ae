"""The report's figure of what a user's class recorded, with a panel for each name.

Few players get a line each, and many get their median and their range. The vertical scale is chosen
from the values, since nothing else tells a count from a quantity that falls by decades.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashnet.algorithms.guards import MAX_RECORDED_NAMES
from nashnet.inspection.plotting import Axes, Figure, Line2D, Patch
from nashnet.inspection.recorded import recorded_tables
from nashnet.inspection.run_figures import NAMED, Axis, Plotted, player_keys, player_style
from nashnet.inspection.style import GREY, colour, dash, legend, short
from nashnet.network.graph import Array

PANELS = MAX_RECORDED_NAMES
"""The most names that are drawn. There are more only if the players, or the runs, use different
ones."""

_ENTRIES = 8
"""The most entries of an array that each get a line. A longer one is drawn as its norm."""

_WIDE_SPAN = 1e4
"""Values that are never negative get a log scale if the positive ones span more than this factor,
unless they are whole numbers or mostly 0."""

_EXTREME = 1e100
"""Larger values are drawn at this, and a log scale ends at its inverse. The arithmetic of an axis
would overflow near the ends of a float's range."""


@dataclass(frozen=True)
class _Quantity:
    """One recorded name, with its table of [sample, player, entry] for each run that has it."""

    name: str
    length: int
    is_norm: bool
    tables: Mapping[int, Array]


def recorded_names(runs: Sequence[Plotted]) -> list[str]:
    """All the names under which anything was recorded, in the order of their first use."""
    return list(dict.fromkeys(name for run in runs for name in run.trace.lengths))


def recorded_figure(runs: Sequence[Plotted]) -> Figure:
    """Each recorded name over the run. Some run must have recorded something."""
    recording = [run for run in runs if run.trace.lengths]
    players = list(dict.fromkeys(name for run in recording for name in run.audit.model.graph.names))
    is_named = len(players) <= NAMED
    quantities = _quantities(runs, _ENTRIES if is_named else 1)
    columns = min(len(quantities), 2)
    rows = -(-len(quantities) // columns)
    figure, axis = Figure((7, 0.8 + 2 * rows)), Axis(recording)
    faults: list[tuple[Any, str]] = []
    for place, quantity in enumerate(quantities, 1):
        axes = figure.add_subplot(rows, columns, place)
        is_count = _dress(axes, quantity)
        for number, table in quantity.tables.items():
            run, table = runs[number], np.clip(table, -_EXTREME, _EXTREME)
            x, steps = axis.of(run), "steps-post" if is_count else "default"
            if not is_named:
                _draw_range(axes, x, table[..., 0], number, is_count)
                continue
            for player, name in enumerate(run.audit.model.graph.names):
                shade, dashes = player_style(players.index(name), number, len(runs))
                axes.plot(x, table[:, player], color=shade, linestyle=dashes, drawstyle=steps)
        if axes.get_yscale() == "log" and axes.dataLim.minposy < 1 / _EXTREME:
            axes.set_ylim(1 / _EXTREME, max(10 * axes.dataLim.y1, 10 / _EXTREME))
        faults = axis.dress(axes, label=place > len(quantities) - columns)
    entries = player_keys(players, len(runs)) if is_named else []
    for number, run in enumerate(runs):
        if run.trace.lengths and (len(runs) > 1 or not is_named):
            key = Line2D([], [], color=GREY if is_named else colour(number), linestyle=dash(number))
            entries.append((key, run.label if len(runs) > 1 else "median of the players"))
    if not is_named:
        shade = GREY if len(runs) > 1 else colour(0)
        entries.append((Patch(color=shade, alpha=0.2, linewidth=0), "lowest to highest"))
    legend(figure, entries + faults, loc="outside lower center", ncols=4, fontsize=8)
    return figure


def _quantities(runs: Sequence[Plotted], most_entries: int) -> list[_Quantity]:
    """Read what is drawn from the logs. An array of over `most_entries` becomes its norm."""
    lengths = {
        name: max(run.trace.lengths.get(name) or 1 for run in runs)
        for name in recorded_names(runs)[:PANELS]
    }
    norms = {name for name, length in lengths.items() if length > most_entries}
    tables: dict[str, dict[int, Array]] = {name: {} for name in lengths}
    for number, run in enumerate(runs):
        widths = {n: 1 if n in norms else lengths[n] for n in lengths if n in run.trace.lengths}
        found = recorded_tables(run.log, run.audit.model.graph, run.trace, widths, norms)
        for name, table in found.items():
            tables[name][number] = table
    return [_Quantity(name, lengths[name], name in norms, tables[name]) for name in lengths]


def _dress(axes: Axes, quantity: _Quantity) -> bool:
    """Give a panel its title and its vertical scale. Returns whether the values are whole."""
    values = np.concatenate([table[~np.isnan(table)] for table in quantity.tables.values()])
    notes = []
    if quantity.length > 1:
        notes.append(f"{'norm' if quantity.is_norm else 'each'} of {quantity.length:,} entries")
    if (np.abs(values) > _EXTREME).any():
        notes.append(f"cut off at {_EXTREME:g}")
    is_count = bool((values == np.round(values)).all())
    positive = values[values > 0]
    is_positive = 2 * len(positive) > len(values) and values.min() >= 0
    if is_positive and not is_count and positive.max() / _WIDE_SPAN > positive.min():
        axes.set_yscale("log")
        if len(positive) < len(values):
            notes.append("0 is below the axis")
    else:
        axes.locator_params(axis="y", nbins=5, integer=is_count)
    axes.set_title(short("".join(c if c.isprintable() else "?" for c in quantity.name), 36))
    axes.title.set_parse_math(False)
    axes.set_ylabel("\n".join(notes), fontsize=8)
    axes.grid(axis="y", linewidth=0.3)
    return is_count


def _draw_range(axes: Axes, x: Array, table: Array, number: int, is_count: bool) -> None:
    """Draw the median of the players who have a value, and shade from the lowest to the highest."""
    known = ~np.isnan(table).all(axis=1)
    if known.any():
        low, median, high = np.nanquantile(table[known], (0, 0.5, 1), axis=1)
        shade, steps = colour(number), "steps-post" if is_count else "default"
        axes.plot(x[known], median, color=shade, linestyle=dash(number), drawstyle=steps)
        axes.fill_between(
            x[known], low, high, color=shade, alpha=0.2, lw=0, step="post" if is_count else None
        )
