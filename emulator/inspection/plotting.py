"""The parts of matplotlib that we draw with. Import them from here, and not from matplotlib.

Our figures go straight to files, and need no backend. But matplotlib cannot even be imported if
MPLBACKEND names one that is not installed, as it does in whatever is started from a notebook that
runs in another environment.
"""

import os
import sys
from contextlib import suppress

__all__ = [
    "Axes",
    "FancyArrowPatch",
    "Figure",
    "Line2D",
    "LineCollection",
    "ListedColormap",
    "NullLocator",
    "Patch",
    "rcParams",
    "rc_context",
    "style_context",
]


def _import_matplotlib() -> None:
    """Import matplotlib with MPLBACKEND hidden.

    The variable is then put back, and still chooses the backend of the user's own plots.
    """
    if "matplotlib" in sys.modules or not os.environ.get("MPLBACKEND"):
        return
    backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):  # it is not installed
        matplotlib.rcParams["backend"] = backend


_import_matplotlib()

from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch
from matplotlib.style import context as style_context
from matplotlib.ticker import NullLocator
