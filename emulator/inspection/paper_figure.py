"""The figure for a paper: for each group of runs, a median line and a band between two quantiles.

Unlike the other figures, this one is the user's. It is drawn in the user's own matplotlib settings,
on axes that are handed back to be edited.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from nashnet.inspection.plotting import Axes, Figure, rc_context, rcParams
from nashnet.inspection.style import dash, legend
from nashnet.network.graph import Array

_POINTS = 400
"""The most points in a line. More could not be seen, and make a large PDF."""

_MARKERS, _MARKS = "os^Dv<>PX*", 8
"""The markers, which with the dashes tell the lines apart in grey; and how many a line has."""

_BAND_OPACITY = 0.2

_TYPE_3, _TRUETYPE = 3, 42
"""matplotlib's default kind of font in a PDF, which journals refuse, and the kind that they
take."""

Curve = tuple[Array, Array, Array]
"""One run's samples: the events, and the values on the x axis and on the y axis."""


class _SavingTrueType:
    """A figure's `savefig`, which embeds TrueType fonts in a PDF or an EPS file, and not Type 3.

    It stands in for the method of one figure, so that the user's rcParams are left as they are.
    """

    def __init__(self, figure: Figure) -> None:
        self._figure = figure

    def __call__(self, *arguments: Any, **options: Any) -> None:
        kinds = [key for key in ("pdf.fonttype", "ps.fonttype") if rcParams[key] == _TYPE_3]  # type: ignore[index,unused-ignore]
        with rc_context(dict.fromkeys(kinds, _TRUETYPE)):  # type: ignore[arg-type,unused-ignore]
            type(self._figure).savefig(self._figure, *arguments, **options)


def prepared(axes: Axes | None) -> Axes:
    """The axes to draw on, in a figure that saves TrueType fonts.

    By default they are in a new figure of pyplot's, which a notebook and `pyplot.show` display.
    """
    if axes is None:
        from matplotlib import pyplot

        has_layout = rcParams["figure.autolayout"] or rcParams["figure.constrained_layout.use"]
        axes = pyplot.figure(layout=None if has_layout else "constrained").add_subplot()
    figure = axes.figure.figure  # That of a subfigure is the whole figure.
    vars(figure).setdefault("savefig", _SavingTrueType(figure))
    return axes


def bands(
    runs: Sequence[Curve], quantiles: Sequence[float], *, is_log: bool
) -> tuple[Array, Array]:
    """The x of a group's line, and at each the quantiles of y over its runs, as [quantile, x].

    Where x is something that is spent, the runs are compared at equal x. Each is interpolated
    between its samples, as a straight line on the figure's y scale. A run that has ended keeps its
    last value, and the line ends when half of them have. Where x may fall, as an error does, the
    runs are compared at equal events, and x is their median there.
    """
    is_spent = all((np.diff(x) >= 0).all() for _, x, _ in runs)
    clocks = [x if is_spent else k for k, x, _ in runs]
    ends = np.array([clock[-1] for clock in clocks])
    middle = int(np.argsort(ends, kind="stable")[len(runs) // 2])
    grid = np.unique(clocks[middle])
    if len(grid) > _POINTS:
        grid = grid[np.linspace(0, len(grid) - 1, _POINTS).round().astype(int)]
    heights = [
        _at(grid, clock, y, is_log=is_log) for clock, (_, _, y) in zip(clocks, runs, strict=True)
    ]
    if not is_spent:
        grid = np.median([_at(grid, k, x, is_log=False) for k, x, _ in runs], axis=0)
    return grid, np.quantile(heights, quantiles, axis=0)


def _at(grid: Array, clock: Array, values: Array, *, is_log: bool) -> Array:
    """A run's values at these readings of a clock. Of samples at one reading, the last counts."""
    is_last = np.append(np.diff(clock) > 0, True)
    clock, values = clock[is_last], values[is_last]
    found = np.interp(grid, clock, values)
    if is_log:
        is_between = ~np.isin(grid, clock) & (clock[0] < grid) & (grid < clock[-1])
        with np.errstate(all="ignore"):
            curved = np.exp(np.interp(grid, clock, np.log(values)))
        found = np.where(is_between & (curved > 0), curved, found)
    return np.asarray(found)


def _marks(axes: Axes, x: Array, offset: float) -> list[int]:
    """Which points of a line get a marker, so that those are evenly spread on the x axis.

    `offset` shifts them all, by that share of their spacing.
    """
    places = np.nan_to_num(axes.xaxis.get_transform().transform(x)).ravel()
    travelled = np.append(0, np.abs(np.diff(places)).cumsum())
    wanted = (np.arange(_MARKS) + offset) / _MARKS * travelled[-1]
    return sorted(set(np.searchsorted(travelled, wanted).tolist()))


def draw(
    axes: Axes,
    groups: Sequence[tuple[str, Sequence[Curve]]],
    band: tuple[float, float] | None,
    *,
    is_log: bool,
) -> None:
    """Add each labelled group's line and band to the axes."""
    cycled = rcParams["axes.prop_cycle"].keys
    for label, runs in groups:
        number = len(axes.lines)
        style: dict[str, Any] = {}
        if not cycled & {"linestyle", "dashes", "marker"}:
            style = {"linestyle": dash(number), "marker": _MARKERS[number % len(_MARKERS)]}
        x, (median, *edges) = bands(runs, (0.5, *(band or ())), is_log=is_log)
        if axes.get_xscale() == "log" and (x > 0).any():  # It has no place for event 0.
            x, median, *edges = (values[x > 0] for values in (x, median, *edges))
        # Marks are staggered, so that those of lines that lie together do not hide each other.
        marks = _marks(axes, x, number % len(groups) / len(groups))
        (line,) = axes.plot(x, median, label=label, markevery=marks, **style)
        line.set_markerfacecolor("none")
        if edges and len(runs) > 1:
            axes.fill_between(x, *edges, color=line.get_color(), alpha=_BAND_OPACITY, linewidth=0)


def add_legend(axes: Axes, ours: Collection[str]) -> None:
    """Give the axes a legend of all their lines. `ours` are labels to show even if they begin with
    an underscore, which matplotlib takes to mean that a line has none."""
    entries = [(line, str(line.get_label())) for line in axes.lines]
    legend(axes, [(line, text) for line, text in entries if text in ours or text[:1] != "_"])


def name_axis(axis: Any, words: str) -> None:
    """Label an axis, unless it has a label already.

    The words stay text, as a metric's name is the user's. But a label that the user sets later is
    typeset as usual.
    """
    if not axis.get_label_text():
        axis.set_label_text(words.replace("$", r"\$") if words.count("$") > 1 else words)
