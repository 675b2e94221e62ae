"""What all figures share: colours, type, and the handling of users' text."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from nashnet.inspection.plotting import Axes, Figure, NullLocator, rc_context, style_context

# Okabe and Ito's palette, which colour-blind readers can tell apart, without its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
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


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    with style_context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def short(text: str, most: int = 22) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def legend(owner: Axes | Figure, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """Labels stay text: matplotlib would typeset $x$, and hide what starts with _."""
    box = owner.legend([handle for handle, _ in entries], ["x"] * len(entries), **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)


def _settle(figure: Figure) -> None:
    """Lay it out once for all formats. Minor ticks are slow to draw, so a long axis has none."""
    if (engine := figure.get_layout_engine()) is None:
        return
    for axes in figure.axes:
        for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
            if axis.get_scale() == "log" and high > 1000 * low:
                axis.set_minor_locator(NullLocator())
    engine.execute(figure)
    with rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)


def render(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    _settle(figure)
    buffer = io.BytesIO()
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
    return buffer.getvalue()
