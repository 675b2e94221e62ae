"""The report's figure of a run's two graphs: who sends to whom, and who is in whose cost.

They are drawn as arrows on a circle if they are small, and as adjacency matrices if not.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nashnet.games.game import Game
from nashnet.inspection.plotting import Axes, FancyArrowPatch, Figure, Line2D, ListedColormap, Patch
from nashnet.inspection.style import COLOURS, GREY, legend, short
from nashnet.network.graph import Graph, Indices
from nashnet.network.holdings import Holdings, unreachable
from nashnet.network.phases import Phases

_ARROWS = 70
"""The most arrows in one graph. With more they are hard to follow, so matrices are drawn."""

_LABELS = 30
"""The most players who are each given a label."""

_PIXELS = 400
"""The most rows and columns in a matrix. Beyond that, players share a pixel."""

_KINDS: dict[str, tuple[str, Any]] = {
    "edge": (GREY, "-"),
    "relay": (COLOURS[0], "--"),
    "unreachable": (COLOURS[1], ":"),
}
"""The colour and the line style of each kind of edge."""

Layers = dict[str, Indices]
"""The edges of each kind, as rows of (tail, head). A later kind is drawn over an earlier."""


def _pairs(lists: Sequence[Indices]) -> Indices:
    """The edges into each player from those on its list, without self-loops."""
    heads = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    pairs = np.column_stack([np.concatenate(lists), heads])
    return np.asarray(pairs[pairs[:, 0] != pairs[:, 1]], dtype=np.intp)


def graphs_figure(
    graph: Graph,
    holdings: Holdings,
    game: Game | None,
    relayed: bool,
    phases: Phases | None,
    *,
    are_judged: bool = True,
) -> Figure:
    """Draw both graphs, and mark the estimates that are relayed or never reached.

    Without the game, it is not known which of the estimates are needed, so all are drawn alike.
    With no edges, and estimates that are not judged, none is meant to be reached, or is marked.
    """
    needs = holdings.held if game is None else [game.needs(p) for p in range(len(graph))]
    layers = {"edge": _pairs(needs)}
    if relayed:
        extra = zip(holdings.held, needs, strict=True)
        layers["relay"] = _pairs([np.setdiff1d(*pair, assume_unique=True) for pair in extra])
    if are_judged or len(graph.senders):
        stranded = np.array(unreachable(graph, holdings), dtype=np.intp).reshape(-1, 2)
        layers["unreachable"] = stranded[:, ::-1]  # from the owner to the holder
    links = {"edge": np.column_stack([graph.senders, graph.receivers])}
    figure = Figure((7, 3.6))
    left, right = figure.subplots(1, 2)
    arrows = max(len(graph.senders), sum(map(len, layers.values())))
    small = len(graph) <= _LABELS and arrows <= _ARROWS
    for axes, shown, ends in (
        (left, links, ("sender", "receiver")),
        (right, layers, ("action of", "held by")),
    ):
        if small:
            _arrows(axes, graph.names, shown)
        else:
            _matrix(axes, graph.names, shown)
            axes.set(ylabel=ends[0], xlabel=ends[1])
    sending = f"who {'ever ' if phases else ''}sends to whom" if len(graph.senders) else "no edges"
    left.set_title(f"communication: {sending}")
    right.set_title("interference: who is in whose cost" if game else "who is estimated by whom")
    labels = {"relay": "held only to relay it", "unreachable": "the true action never arrives"}
    entries: list[tuple[Any, str]] = [
        (
            Line2D([], [], color=colour, linestyle=dash) if small else Patch(color=colour),
            labels[kind],
        )
        for kind, (colour, dash) in _KINDS.items()
        if kind in labels and len(layers.get(kind, ()))
    ]
    if entries:
        legend(figure, entries, loc="outside lower center", ncols=2)
    return figure


def _arrows(axes: Axes, names: Sequence[str], layers: Layers) -> None:
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(names)) / len(names)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    kinds = {(tail, head): kind for kind, pairs in layers.items() for tail, head in pairs.tolist()}
    for (tail, head), kind in kinds.items():
        colour, dash = _KINDS[kind]
        arrow = FancyArrowPatch(
            tuple(places[tail]),
            tuple(places[head]),
            arrowstyle="-|>",
            connectionstyle="arc3,rad=0.1",
            mutation_scale=10,
            shrinkA=6,
            shrinkB=6,
            color=colour,
            linestyle=dash,
            linewidth=0.8 if kind == "edge" else 1.6,
        )
        axes.add_patch(arrow)
    axes.scatter(places[:, 0], places[:, 1], s=40, color="black")
    for name, (x, y) in zip(names, places * 1.15, strict=True):
        side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
        axes.text(x, y, short(name, 10), ha=side, va="center", parse_math=False)
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.3, 1.3), aspect="equal")
    axes.set_axis_off()


def _matrix(axes: Axes, names: Sequence[str], layers: Layers) -> None:
    count, size = len(names), min(len(names), _PIXELS)
    image = np.zeros((size, size))
    for kind, pairs in layers.items():
        image[tuple(pairs.T * size // count)] = 1 + list(_KINDS).index(kind)
    colours = ListedColormap(["white", *(colour for colour, _ in _KINDS.values())])
    extent = 0.5, count + 0.5, count + 0.5, 0.5
    axes.imshow(image, colours, vmin=0, vmax=3, extent=extent, interpolation="none")
    ticks = np.unique(
        np.linspace(0, count - 1, count if count <= _LABELS else 8).round().astype(int)
    )
    labels = [short(names[tick], 10) for tick in ticks]
    axes.set_xticks(ticks + 1, labels, fontsize=7, parse_math=False, rotation=90)
    axes.set_yticks(ticks + 1, labels, fontsize=7, parse_math=False)
    if len(layers["edge"]) == count * (count - 1):
        middle = (count + 1) / 2
        axes.text(middle, middle, "every pair", ha="center", backgroundcolor="white")
    axes.spines[:].set_visible(True)
