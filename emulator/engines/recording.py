"""The logger of a run and its folder, from the first record to the summary."""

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


def describe(error: BaseException) -> str:
    if isinstance(error, CostError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (at {Path(frame.filename).name}:{frame.lineno})"


class Job(ABC):
    """One run of a plan, by some engine. Set what is wanted of it, and then run it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.folder: Path | None = None
        """None stores nothing."""
        self.progress: Callable[[str], None] | None = None
        self.curve: Curve | None = None
        self.listener: Listener | None = None
        self.life: int | None = None
        """From which level up the roles, if there are any, log their lives on stderr."""
        self.result: Result | None = None
        """Set when the run is over, even if it was cancelled."""

    @abstractmethod
    async def run(self) -> Result: ...


class Recording:
    def __init__(
        self,
        plan: Plan,
        folder: Path | None,
        on_stop: Callable[[], None],
        curve: Curve | None = None,
        listener: Listener | None = None,
    ) -> None:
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
        """This runs in some player's task, and that player must not get the blame."""
        try:
            listener(records)
        except Exception as error:
            self._raised, self.logger.listener = error, None
            self.logger.stop("error", f"the structlog logger raised {describe(error)}")

    async def watch(self, progress: Callable[[str], None] | None) -> None:
        """Keep the file and the progress line up to date, until the run is over."""
        while not self._over.is_set():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(0.2):
                    await self._over.wait()
            self.logger.flush()
            if progress:
                progress(self.logger.status())

    def close(self) -> Result:
        self.logger.stop("interrupted")
        audit, samples = self.logger.audit, self.logger.watch.since(LATER_PART)
        summary = self.logger.close(partial(diagnose, self._scenario.spec, audit, samples))
        return self._store(Result(summary, self._folder or Path(), audit))

    def _store(self, result: Result) -> Result:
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
        """The last step of a run that was not cancelled. It raises what the listener raised."""
        if self._raised:
            raise self._raised
        if self._scenario.spec.run.reference and result.summary["reason"] in FULL_RUN:
            result.summary["reference"] = compare_with_reference(self.logger.audit)
            self._store(result)
        return result
