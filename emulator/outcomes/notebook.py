"""The progress bar that `run` and `sweep` show under a notebook's cell while they work.

It is plain HTML, which is updated in place, so it needs no widgets. Outside a notebook nothing is
shown, and IPython is not imported.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from nashnet.outcomes.markup import progress_html

_UPDATE_SECONDS = 0.1
"""The least time between two updates. Jupyter stops the output of a cell that sends too many."""


def _is_in_notebook() -> bool:
    """Whether this process is a Jupyter kernel. IPython in a terminal has no `kernel`."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _Bar:
    """A bar that appears with its first update, so that a quick call shows nothing."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._due = 0.0

    def show(self, text: str, share: float | None = None) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _UPDATE_SECONDS
        content = {"text/html": progress_html(text, share), "text/plain": text}
        if self._handle is None:
            display = sys.modules["IPython"].display.display
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def run_progress() -> Iterator[Callable[..., None] | None]:
    """Yield a function that shows a line of progress, or None outside a notebook.

    Its second argument is the share that is done. A run gives none, as it cannot know its length.
    """
    if not _is_in_notebook():
        yield None
        return
    bar = _Bar()
    try:
        yield bar.show
    finally:
        bar.clear()


@contextmanager
def sweep_progress() -> Iterator[Callable[[int, int], None] | None]:
    """Yield a function of the runs done and their total, or None outside a notebook."""
    with run_progress() as show:
        if show is None:
            yield None
        else:
            show("starting the workers")
            yield lambda done, total: show(f"{done:,} of {total:,} runs", done / total)
