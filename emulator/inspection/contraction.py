"""The figure of the contraction checks: each run's mean ratio so far, against its constant."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nashnet.analysis.checks import CONTRACTIONS
from nashnet.analysis.ratios import NEARLY_ONE
from nashnet.inspection.figures import Plotted, differ_in_length
from nashnet.inspection.plotting import Figure, Line2D, Patch
from nashnet.inspection.style import COLOURS, DASHES, legend
from nashnet.network.graph import Array
from nashnet.outcomes.verdicts import speaking

_TITLES = (
    "disagreement, against γ",
    "anchored error, against γ_anchored",
    "at each wake, against its own γ",
)


def _running(run: Plotted, which: int) -> Array:
    """Rows of (event, mean ratio, margin, constant)."""
    check = run.summary["checks"][CONTRACTIONS[which]]
    if which == 2:
        return run.trace.running_perturbed(below_one=(check["gamma"] or 0) < NEARLY_ONE)
    rows = run.trace.running_ratio(which, check["gamma"])
    return np.column_stack([rows, np.full(len(rows), check["gamma"])])


def contraction_figure(runs: Sequence[Plotted]) -> Figure:
    """A run is drawn under the checks that speak of it."""
    figure, entries = Figure((7, 3.2)), dict[str, Any]()
    is_rough = [speaking(run.summary["checks"]) == [CONTRACTIONS[2]] for run in runs]
    panels = [0, 1] * (not all(is_rough)) + [2] * any(is_rough)
    for which, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        shown = [1.0]
        for number, run in enumerate(runs):
            if is_rough[number] != (which == 2):
                continue
            (events, mean, margin, gamma), colour = _running(run, which).T, COLOURS[number % 7]
            (line,) = axes.plot(events, mean, color=colour, linestyle=DASHES[number % 6])
            if (gamma != 1).any():  # which stands for a constant that is not known
                axes.fill_between(events, gamma, gamma + margin, color=colour, alpha=0.15, lw=0)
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
