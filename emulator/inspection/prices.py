"""The figure of a constrained run: its prices, and how far its constraints were broken."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nashnet.analysis.priced import violations
from nashnet.games.constrained.priced import PricedGame
from nashnet.inspection.figures import Axis, Plotted
from nashnet.inspection.plotting import Figure
from nashnet.inspection.style import COLOURS, DASHES, legend, short

_NAMED = 14


def prices_figure(runs: Sequence[Plotted]) -> Figure:
    figure, axis = Figure((7, 4.4)), Axis(runs, stretch_start=True)
    top, bottom = figure.subplots(2, sharex=True)
    keys: dict[str, Any] = {}
    for number, run in enumerate(runs):
        x, points, dashes = axis.of(run), np.array(run.trace.actions), DASHES[number % 6]
        is_action, game = run.audit.is_action, run.audit.model.game
        for price, path in zip(run.audit.kept, points[:, ~is_action].T, strict=True):
            rank = list(keys).index(price.name) if price.name in keys else len(keys)
            (line,) = top.plot(x, path, color=COLOURS[rank % len(COLOURS)], linestyle=dashes)
            keys.setdefault(price.name, line)
        if isinstance(game, PricedGame):
            worst = [violations(game.lagrangian, point[is_action]).max() for point in points]
            bottom.semilogy(x, np.maximum(worst, 1e-16), color="black", linestyle=dashes)
    top.set_ylabel("price")
    bottom.set_ylabel("largest violation")
    axis.dress(top, label=False)
    entries = [(line, short(name)) for name, line in list(keys.items())[:_NAMED]]
    legend(figure, entries + axis.dress(bottom), loc="outside right upper")
    return figure
