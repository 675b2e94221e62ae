"""What every engine shares: the `Job` that it implements, and the `Recording` of its run.

A recording ties the logger (`agents/logger.py`) to the run's folder. The logger takes the records,
checks them with an `Audit`, and says when the run is over. The recording then stores the summary.
"""

import asyncio
import contextlib
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from pathlib import Path

from nashnet.agents.logger import Listener, Logger
from nashnet.analysis.log.file import LogWriter
from nashnet.analysis.log.records import Record
from nashnet.analysis.moments import Curve
from nashnet.analysis.progress.course import LATER_PART
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.summary import FULL_RUN
from nashnet.games.errors import CostError
from nashnet.outcomes.diagnosis import diagnose
from nashnet.outcomes.folder import EVENTS, SUMMARY, StorageError, replace_file, to_json, unwritable
from nashnet.outcomes.results import Result
from nashnet.planning.checking import compare_with_reference
from nashnet.planning.plan import Plan, model_of

PROGRESS_SECONDS = 0.2
"""The time between two updates of the progress line, which is short enough to look live."""


def describe(error: BaseException) -> str:
    """One line on an error: a cost's own message, or else its type, its text and its place."""
    if isinstance(error, CostError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (at {Path(frame.filename).name}:{frame.lineno})"


class Job(ABC):
    """One run of a plan, by some engine. Set the attributes that you want, and then await `run`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.folder: Path | None = None
        """Where the log and the summary go. With None, nothing is stored."""
        self.progress: Callable[[str], None] | None = None
        """It is called now and then with a line on how far the run has come."""
        self.curve: Curve | None = None
        """If given, it is filled with measurements of the run as that goes on."""
        self.listener: Listener | None = None
        """It is given each batch of the records that are stored."""
        self.role_log_level: int | None = None
        """In a run over several processes, the level from which each logs its doings on stderr."""
        self.result: Result | None = None
        """Set when the run is over, even if it was cancelled."""

    @abstractmethod
    async def run(self) -> Result:
        """Run the plan to its end. If cancelled, it still closes the log and sets `result`."""


class Recording:
    """The logger of a run and its files, from the first record to the summary.

    An engine feeds `logger` until the run is over, and then calls `close`, even after an error. If
    all went well, it calls `finish` last.
    """

    def __init__(
        self,
        plan: Plan,
        folder: Path | None,
        on_stop: Callable[[], None],
        curve: Curve | None = None,
        listener: Listener | None = None,
    ) -> None:
        """`on_stop` is called as soon as the logger ends the run, for the engine to halt."""

        def halt() -> None:
            on_stop()
            self._over.set()

        self._scenario = scenario = plan.scenario
        self._folder = folder
        self._over = asyncio.Event()
        audit = Audit(model_of(scenario, scenario.game), plan.holdings)
        self._writer = LogWriter(folder and folder / EVENTS)
        run = scenario.spec.run
        self.logger = Logger(
            audit, self._writer, run.event_limit, halt, curve, may_give_up=run.may_give_up
        )
        self._raised: Exception | None = None
        if listener:
            self.logger.listener = partial(self._tell, listener)

    def _tell(self, listener: Listener, records: list[Record]) -> None:
        """Hand records to the listener. If that raises, stop the run and keep the error.

        This runs in some player's task, and that player must not get the blame.
        """
        try:
            listener(records)
        except Exception as error:
            self._raised, self.logger.listener = error, None
            self.logger.stop("error", f"the structlog logger raised {describe(error)}")

    async def watch(self, progress: Callable[[str], None] | None) -> None:
        """Keep the file and the progress line up to date, until the run is over."""
        while not self._over.is_set():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(PROGRESS_SECONDS):
                    await self._over.wait()
            self.logger.flush()
            if progress:
                progress(self.logger.status())

    def close(self) -> Result:
        """End the log, as interrupted unless the run has ended already, and store the summary."""
        self.logger.stop("interrupted")
        audit, samples = self.logger.audit, self.logger.watch.since(LATER_PART)
        summary = self.logger.close(partial(diagnose, self._scenario.spec, audit, samples))
        return self._store(Result(summary, self._folder or Path(), audit))

    def _store(self, result: Result) -> Result:
        """Write the summary, or note in it under "unstored" why that cannot be done."""
        if failure := self._writer.failure:
            # No summary is stored: `verify` would find that it claims more than the log has.
            unstored = unwritable(self._writer.path, failure)
            result.summary.update(complete=False, unstored=str(unstored))
        elif self._folder is not None and "unstored" not in result.summary:
            try:
                replace_file(self._folder / SUMMARY, to_json(result.summary))
            except StorageError as error:
                result.summary["unstored"] = str(error)
        return result

    def finish(self, result: Result) -> Result:
        """Add the comparison with the reference solver, if that is wanted, and store it.

        This is the last step of a run that was not cancelled. It raises what the listener raised.
        """
        if self._raised:
            raise self._raised
        if self._scenario.spec.run.reference and result.summary["reason"] in FULL_RUN:
            result.summary["reference"] = compare_with_reference(self.logger.audit)
            self._store(result)
        return result
