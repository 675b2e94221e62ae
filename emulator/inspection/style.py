"""What all figures share: their colours and type, the handling of users' text, and saving.

Draw inside `drawing()`, and turn the figure into a file's bytes with `render`.
"""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from nashnet.inspection.plotting import Axes, Figure, NullLocator, rc_context, style_context

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which colour-blind readers can tell apart, without its pale yellow."""

DASHES: tuple[Any, ...] = ("-", "--", "-.", (0, (1, 1)), (0, (6, 2, 1, 2, 1, 2)), (0, (8, 4)))
GREY = "#777777"

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.fonttype": "none",  # so that a browser finds a font for any script
    "svg.hashsalt": "nashnet",
}

LOG_FLOOR = 1e-16
"""Where smaller values are drawn on a log scale, which has no place for 0. It is about the rounding
of a number near 1."""

_LONG_AXIS = 1000
"""A log axis whose ends differ by more than this factor has no minor ticks."""


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Draw in our style, whatever the user's settings, and without warnings of missing glyphs."""
    with style_context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def colour(number: int) -> str:
    """The colour of the curve of that number. The colours repeat."""
    return COLOURS[number % len(COLOURS)]


def dash(number: int) -> Any:
    """The line style of the curve of that number. The styles repeat."""
    return DASHES[number % len(DASHES)]


def short(text: str, most: int = 22) -> str:
    """The text, cut to at most so many characters."""
    return text if len(text) <= most else text[: most - 1] + "…"


def legend(owner: Axes | Figure, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """Add a legend of (handle, label) pairs, with the labels as plain text.

    matplotlib would otherwise typeset $x$, and hide a label that starts with _.
    """
    box = owner.legend([handle for handle, _ in entries], ["x"] * len(entries), **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)


def _settle(figure: Figure) -> None:
    """Lay it out once for all formats. Minor ticks are slow to draw, so a long axis has none."""
    if (engine := figure.get_layout_engine()) is None:
        return
    for axes in figure.axes:
        for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
            if axis.get_scale() == "log" and high > _LONG_AXIS * low:
                axis.set_minor_locator(NullLocator())
    engine.execute(figure)
    with rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)


def render(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    """The bytes of a "png", "pdf" or "svg" file. It has no date, so a figure gives the same
    file."""
    _settle(figure)
    buffer = io.BytesIO()
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
    return buffer.getvalue()
