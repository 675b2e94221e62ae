"""The report's figures of a run over time: its actions, convergence, contraction and prices.

Each function takes a list of runs, as `Plotted`, and overlays them. What they draw was gathered by
a `Trace`, which cuts a run into *stretches* and keeps the end and the extremes of each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nashnet.analysis.checks import CONTRACTIONS
from nashnet.analysis.constrained_certificate import violations
from nashnet.analysis.contraction.statistics import NEARLY_ONE
from nashnet.analysis.log.records import Json
from nashnet.analysis.replay.audit import Audit
from nashnet.games.constrained.priced_game import PricedGame
from nashnet.inspection.plotting import Axes, Figure, Line2D, LineCollection, Patch
from nashnet.inspection.style import COLOURS, GREY, LOG_FLOOR, colour, dash, legend, short
from nashnet.inspection.trace import Trace
from nashnet.network.graph import Array
from nashnet.outcomes.wording import report_checks

NAMED = 14
"""The most players or prices to list in a legend. That is twice through the colours."""

_MANY_PLAYERS = 40
"""With more actions than this, their lines are thin and the equilibrium has only small marks."""

_OUTSIDE = "outside right upper"

_UNEQUAL_LENGTHS = 8
"""If one run is over this many times as long as another, the events have a log scale, on which the
short one can still be seen."""

_LONG_RUN = 300
"""The actions of a run of more events have a log scale too, which spreads out their start."""

_VECTOR_POINTS = 30_000
"""Lines with more points than this in all are stored as pixels, to keep the file small."""

_VECTOR_MARKS = 500
"""The same for the marks of the equilibrium."""

_PAPER, _ANCHORED, _PERTURBED, _WEIGHTED = range(len(CONTRACTIONS))
"""The places of the checks in CONTRACTIONS."""

_TITLES = (
    "disagreement, against γ",
    "anchored error, against γ_anchored",
    "at each wake, against its own γ",
    "about a weighted mean, against γ_weighted",
)
"""The title of the panel of each of CONTRACTIONS."""


@dataclass(frozen=True)
class Plotted:
    """One run, ready to draw.

    `residual` has a value for each of the trace's samples. `equilibrium` is the joint action that
    the reference found, if it found just one.
    """

    label: str
    log: Path
    audit: Audit
    trace: Trace
    summary: Json
    residual: Array
    equilibrium: Array | None


def actions_figure(runs: Sequence[Plotted]) -> Figure:
    """Each action over the run, with the equilibrium marked at the right if one is known."""
    figure, axis = Figure((7, 3.4)), Axis(runs, stretch_start=runs[0].audit.events > _LONG_RUN)
    axes, entries = figure.subplots(), list[tuple[Any, str]]()
    names = list(dict.fromkeys(name for run in runs for name in run.audit.model.graph.names))
    named = len(names) <= NAMED
    for number, run in enumerate(runs):
        assert run.audit.state is not None
        x, paths = _envelope(axis.of(run), run.trace)
        paths = paths[:, run.audit.is_action]
        count = paths.shape[1]
        owners = np.repeat(run.audit.model.graph.names, run.audit.state.holdings.sizes)
        owners = owners[run.audit.is_action]
        ranks = [names.index(owner) if named else number for owner in owners]
        styles = [player_style(rank, number, len(runs)) for rank in ranks]
        colours, dashes = [shade for shade, _ in styles], [dashes for _, dashes in styles]
        is_dense = count > _MANY_PLAYERS
        lines = LineCollection(
            [np.column_stack([x, path]) for path in paths.T],
            colors=colours,
            linestyles=dashes if named else "-",
            linewidths=0.6 if is_dense else 1.3,
            alpha=float(np.clip(100 / count, 0.15, 1)),
            rasterized=count * len(x) > _VECTOR_POINTS,
        )
        axes.add_collection(lines)
        if len(runs) > 1:
            style: Any = (GREY, dash(number)) if named else (colours[0], "-")
            entries.append((Line2D([], [], color=style[0], linestyle=style[1]), run.label))
        if run.equilibrium is not None:
            edge: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "clip_on": False}
            marks = np.full(count, 1.012), run.equilibrium
            axes.scatter(
                *marks,
                6 if is_dense else 25,
                colours,
                marker="<",
                lw=0,
                **edge,
                rasterized=count > _VECTOR_MARKS,
            )
            if not is_dense:
                for value, shade in zip(run.equilibrium, colours, strict=True):
                    axes.axhline(value, color=shade, linewidth=0.5, linestyle=":")
    if named:
        entries[:0] = player_keys(names, len(runs))
    elif len(runs) == 1:
        entries.append((Line2D([], [], color=COLOURS[0]), f"{len(names):,} players"))
    if any(run.equilibrium is not None for run in runs):
        entries.append((Line2D([], [], color=GREY, marker="<", linestyle=""), "equilibrium"))
    axes.set_ylabel("action")
    entries += axis.dress(axes)
    axes.autoscale(axis="y")
    legend(figure, entries, loc=_OUTSIDE, borderpad=1.2)
    return figure


def player_style(rank: int, run: int, runs: int) -> tuple[str, Any]:
    """A player's colour and dashes. Where there are several `runs`, the dashes tell which it is."""
    return colour(rank), dash(run if runs > 1 else rank // len(COLOURS))


def player_keys(names: Sequence[str], runs: int) -> list[tuple[Any, str]]:
    """The entries of a legend for these players."""
    entries = []
    for rank, name in enumerate(names):
        shade, dashes = player_style(rank, 0, runs)
        label = f"player {name}" if name.isdecimal() else short(name)
        entries.append((Line2D([], [], color=shade, linestyle=dashes), label))
    return entries


def convergence_figure(runs: Sequence[Plotted]) -> Figure:
    """The residual, with the tolerance, and below it the disagreement of the estimates.

    The second panel is left out if no run has an edge, on which its players might come to agree.
    """
    has_edges = any(len(run.audit.model.graph.senders) for run in runs)
    labels = ("residual", "disagreement") if has_edges else ("residual",)
    figure, axis = Figure((7, 4.4 if has_edges else 2.6)), Axis(runs)
    panels = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
    top, bottom = panels[0], panels[-1]
    entries: list[tuple[Any, str]] = []
    for number, run in enumerate(runs):
        style: dict[str, Any] = {"color": colour(number), "linestyle": dash(number)}
        for axes, values in zip(
            panels, (run.residual, run.trace.disagreement_peaks()), strict=False
        ):
            (line,) = axes.plot(axis.of(run), np.where(values > 0, values, np.nan), **style)
        if len(runs) > 1:
            entries.append((line, run.label))
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
        if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.set_yscale("log")
            axes.grid(axis="y", linewidth=0.3)
        else:
            axes.text(0.5, 0.5, "zero or unknown", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    tolerances = {run.summary["tolerance"] for run in runs} - {0}
    if top.get_yscale() == "log" and tolerances:
        marks = [top.axhline(value, color=GREY, linestyle=":") for value in tolerances]
        entries.append((marks[0], "tolerance"))
    if has_edges:
        axis.dress(top, label=False)
    entries += axis.dress(bottom)
    if entries:
        legend(figure, entries, loc=_OUTSIDE)
    return figure


def contraction_figure(runs: Sequence[Plotted]) -> Figure:
    """Each run's mean contraction ratio so far, against its constant γ and the margin above that.

    A run is drawn only in the panels of the checks that apply to it.
    """
    figure, entries = Figure((7, 3.2)), dict[str, Any]()
    own_panels = [_panels(run) for run in runs]
    panels = sorted(set().union(*own_panels))
    for which, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        shown = [1.0]
        for number, run in enumerate(runs):
            if which not in own_panels[number]:
                continue
            events, mean, margin, gamma = _running(run, which).T
            shade = colour(number)
            (line,) = axes.plot(events, mean, color=shade, linestyle=dash(number))
            if (gamma != 1).any():  # which stands for a constant that is not known
                axes.fill_between(events, gamma, gamma + margin, color=shade, alpha=0.15, lw=0)
            axes.plot(events, gamma, color="black", linewidth=0.8)
            shown += [*gamma[-1:], *mean[len(mean) // 3 :], *(gamma + 1.5 * margin)[-1:]]
            entries[run.label if len(runs) > 1 else "measured"] = line
        room = 0.15 * np.ptp(shown) or 0.01
        title = _TITLES[which].replace(", ", ",\n") if len(panels) > 2 else _TITLES[which]
        axes.set(xlabel="events", title=title, ylim=(min(shown) - room, max(shown) + room))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.ticklabel_format(axis="x", scilimits=(0, 5))
        axes.locator_params(axis="x", nbins=5)
        if differ_in_length(runs):
            axes.set_xscale("log")
    figure.axes[0].set_ylabel("mean ratio so far")
    keys = [(line, label) for label, line in entries.items()]
    keys.append((Line2D([], [], color="black", linewidth=0.8), "the constant"))
    keys.append((Patch(color=COLOURS[0], alpha=0.15, linewidth=0), "its margin"))
    legend(figure, keys, loc="outside lower center", ncols=min(len(keys), 4))
    return figure


def prices_figure(runs: Sequence[Plotted]) -> Figure:
    """The prices of the shared constraints, and below them the most by which any is broken."""
    figure, axis = Figure((7, 4.4)), Axis(runs, stretch_start=True)
    top, bottom = figure.subplots(2, sharex=True)
    keys: dict[str, Any] = {}
    for number, run in enumerate(runs):
        x, points, dashes = axis.of(run), np.array(run.trace.actions), dash(number)
        is_action, game = run.audit.is_action, run.audit.model.game
        named = [run.audit.prices_at(point) for point in points]
        for name in named[0]:
            rank = list(keys).index(name) if name in keys else len(keys)
            paths = np.array([each[name] for each in named])
            keys.setdefault(name, top.plot(x, paths, color=colour(rank), linestyle=dashes)[0])
        if isinstance(game, PricedGame):
            worst = [violations(game.lagrangian, point[is_action]).max() for point in points]
            bottom.semilogy(x, np.maximum(worst, LOG_FLOOR), color="black", linestyle=dashes)
    top.set_ylabel("price")
    bottom.set_ylabel("largest violation")
    axis.dress(top, label=False)
    entries = [(line, short(name)) for name, line in list(keys.items())[:NAMED]]
    legend(figure, entries + axis.dress(bottom), loc=_OUTSIDE)
    return figure


def differ_in_length(runs: Sequence[Plotted]) -> bool:
    lengths = [max(run.audit.events, 1) for run in runs]
    return max(lengths) > _UNEQUAL_LENGTHS * min(lengths)


class Axis:
    """The horizontal axis that the runs share.

    It counts events, unless there are faults. Those may pass without an event, so it is then time.
    With `stretch_start`, events have a log scale.
    """

    def __init__(self, runs: Sequence[Plotted], *, stretch_start: bool = False) -> None:
        self._runs = runs
        self._timed = any(run.audit.model.conditions.faults for run in runs)
        self._logarithmic = not self._timed and (stretch_start or differ_in_length(runs))

    def of(self, run: Plotted) -> Array:
        """The place on the axis of each of a run's samples."""
        values = np.array(run.trace.t if self._timed else run.trace.k, dtype=float)
        return np.maximum(values, 1) if self._logarithmic else values

    def dress(self, axes: Axes, *, label: bool = True) -> list[tuple[Any, str]]:
        """Label the axis and shade the faults. Returns what that adds to the legend."""
        end = max(self.of(run)[-1] for run in self._runs)
        if self._logarithmic:
            axes.set_xscale("log")
        start = int(self._logarithmic)
        axes.set_xlim(start, end if end > start else start + 1)
        if label:
            axes.set_xlabel("time (s)" if self._timed else "events")
        faults = {f for run in self._runs for f in run.audit.model.conditions.faults if f.at <= end}
        kinds = {fault.kind for fault in faults}
        spans = sorted({(f.at, min(f.until or end, end) - f.at) for f in faults})
        shade: dict[str, Any] = {"facecolor": GREY, "alpha": 0.18}
        if spans:
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **shade)
        return [(Patch(**shade), ", ".join(sorted(kinds)))] if kinds else []


def _envelope(x: Array, trace: Trace) -> tuple[Array, Array]:
    """A path through each stretch's two extremes and its end, for every action."""
    ends, lows, highs = map(np.array, (trace.actions, trace.lows, trace.highs))
    falling = ends[1:] < ends[:-1]
    first, second = np.where(falling, highs[1:], lows[1:]), np.where(falling, lows[1:], highs[1:])
    second = np.where(second == ends[1:], (first + second) / 2, second)
    path = np.stack([first, second, ends[1:]], axis=1).reshape(-1, ends.shape[1])
    places = x[:-1, None] + np.diff(x)[:, None] * np.array([0, 0.5, 1])
    return np.append(x[0], places), np.vstack([ends[:1], path])


def _panels(run: Plotted) -> set[int]:
    """Those of CONTRACTIONS that are drawn for a run."""
    names = report_checks(run.summary["checks"])
    if names[0] == CONTRACTIONS[_PERTURBED]:
        return {_PERTURBED}
    return (
        {_PAPER, _ANCHORED, _WEIGHTED} if CONTRACTIONS[_WEIGHTED] in names else {_PAPER, _ANCHORED}
    )


def _running(run: Plotted, which: int) -> Array:
    """The course of one of CONTRACTIONS, as rows of (event, mean ratio so far, margin,
    constant)."""
    check = run.summary["checks"][CONTRACTIONS[which]]
    if which == _PERTURBED:
        return run.trace.running_perturbed(below_one=(check["gamma"] or 0) < NEARLY_ONE)
    rows = run.trace.running_ratio([_PAPER, _ANCHORED, _WEIGHTED].index(which), check["gamma"])
    return np.column_stack([rows, np.full(len(rows), check["gamma"])])
