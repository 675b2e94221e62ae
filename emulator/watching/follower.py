"""Wait for a run, and verify it in a thread of its own as its log grows.

A `Follower` watches one place, which is a run folder or a folder of them, and has a `Showing` of
the newest run there. That is the very work of `nashnet verify`, with a `Film` as its sampler.
"""

import contextlib
import os
import threading
import time
from pathlib import Path

import msgspec
import numpy as np

from nashnet import thresholds
from nashnet.analysis.log.records import Json, Stop
from nashnet.games.actions import Array
from nashnet.games.solving.joint_sums import joint_game_of
from nashnet.games.solving.reference import find_equilibria
from nashnet.inspection.verification import Verifier
from nashnet.outcomes.folder import SUMMARY, find_log
from nashnet.outcomes.results import Result
from nashnet.spec.errors import InputError
from nashnet.watching.film import Film
from nashnet.watching.seeking import Seeker

_POLL_SECONDS = 0.3
"""How often the place is looked at for a new run."""

_SUMMARY_SECONDS = 3
"""How long a run that has only just stopped is given to write its summary."""


class _ClosedError(Exception):
    """The run is no longer shown, so its replay is to end."""


class Showing:
    """One run that is being shown. Creating it raises InputError if the folder cannot be opened."""

    def __init__(self, log: Path, allow_python: bool) -> None:
        self.log = log
        self.turn = threading.Lock()
        """A request holds it while it reads anything here."""
        self.film = Film(self.turn)
        self._verifier = Verifier(log, allow_python, None)
        self.model = self._verifier.opened.model
        self.setting = self._verifier.opened.setting
        self.seeker = Seeker(log)
        self.equilibria: list[Array] | None = None
        """Those that are known, or None until they have been sought."""
        self.result: Result | None = None
        """The verdict of `verify`, once the whole log has been read."""
        self.failure: str | None = None
        """Why the replay could not go on, if it could not."""
        self.cache: dict[object, object] = {}
        """What `scene` has worked out for this run, and need not again."""
        self.is_closed = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop the replay when it next waits for the log."""
        with self.turn:
            self.is_closed = True
            self.seeker.close()

    def why_not_begun(self) -> str:
        """Why there is nothing to show yet."""
        if self.result is not None:
            return f"The log cannot be shown: {self.result.checks['replay']['reason']}."
        if self.failure is not None:
            return f"The log cannot be shown: {self.failure}"
        return "Opening the run: its players' first estimates are not all read yet."

    def _work(self) -> None:
        try:
            if stored := self._stored_equilibria():
                self.equilibria = stored
            elif len(self.model.graph) <= thresholds.LARGE_GAME_PLAYERS:
                self._solve()
            self.result = self._verifier.verify(self.film, self._idle)
            self._solve()
        except _ClosedError:
            return
        except Exception as error:  # whatever it was, the page must say so
            self.failure = str(error) if isinstance(error, InputError) else repr(error)

    def _idle(self, stop: Stop | None) -> None:
        """The replay has caught up with the log, or has come to its `stop` record."""
        if self.is_closed:
            raise _ClosedError
        if stop is None:
            self._solve()
            return
        deadline = min(self.log.stat().st_mtime, time.time()) + _SUMMARY_SECONDS
        while time.time() < deadline and not self.log.with_name(SUMMARY).exists():
            time.sleep(_POLL_SECONDS)

    def _stored_equilibria(self) -> list[Array]:
        """Those of the run's own reference, which saves solving the game, if there is one."""
        with contextlib.suppress(OSError, ValueError, TypeError, LookupError, msgspec.DecodeError):
            summary: Json = msgspec.json.decode(self.log.with_name(SUMMARY).read_bytes())
            names, points = self.model.graph.names, summary["reference"]["equilibria"]
            return [np.hstack([point[name] for name in names]).astype(float) for point in points]
        return []

    def _solve(self) -> None:
        if self.equilibria is None:
            game, points = self.model.game, []
            if game is not None:
                joint = joint_game_of(game)
                points = [point[: joint.width] for point in find_equilibria(joint).points]
            self.equilibria = points


class Follower:
    """Has a `Showing` of the run at a place, or else a `notice` of why there is none."""

    def __init__(self, place: Path, allow_python: bool) -> None:
        self.showing: Showing | None = None
        self.notice = "Opening the run."
        self._place, self._allow_python = place, allow_python
        self._seen: object = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        self._show(None)

    def _show(self, showing: Showing | None) -> None:
        before, self.showing = self.showing, showing
        if before is not None:
            before.close()

    def _watch(self) -> None:
        while not self._stopped.is_set():
            try:
                self._look()
            except Exception as error:  # whatever it was, the page must say so
                words = str(error) if isinstance(error, InputError | OSError) else repr(error)
                self.notice = f"The run cannot be opened: {words}"
                self._show(None)
            self._stopped.wait(_POLL_SECONDS)

    def _look(self) -> None:
        """Open the newest run, unless it is the one that is shown or has been refused as it is."""
        log = _newest_log(self._place)
        status = log.stat() if log else None
        if log is None or status is None or not status.st_size:
            self.notice = f"There is no run in {self._place} yet. It will show here when it begins."
            self._seen = None
            self._show(None)
            return
        showing = self.showing
        if showing and showing.log == log and showing.seeker.is_of(status):
            return
        # What could not be opened is tried again once it, or the scenario beside it, has changed.
        seen = log, status.st_size, [each.stat().st_mtime for each in log.parent.glob("*.toml")]
        if showing or seen != self._seen:
            self._seen = seen
            self._show(Showing(log, self._allow_python))


def _newest_log(place: Path) -> Path | None:
    """The log of the run at a place, or else of the run below it that was begun last."""
    with contextlib.suppress(InputError):
        return find_log(place)
    begun = {}
    with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(place) as entries:
        for entry in entries:
            with contextlib.suppress(OSError):
                begun[entry.path] = os.stat(Path(entry.path, "scenario.toml")).st_mtime
    for folder in sorted(begun, key=begun.__getitem__, reverse=True):
        with contextlib.suppress(InputError):
            return find_log(folder)
    return None
