"""Run a plan in this process: a task for each player, the clock and the logger."""

import asyncio
import contextlib
import traceback
from collections.abc import Callable
from pathlib import Path

from nashnet.agents.clock import Clock, Draws
from nashnet.agents.logger import Logger
from nashnet.agents.player import Player
from nashnet.analysis.audit import Audit
from nashnet.analysis.logfile import LogWriter
from nashnet.checking import compare_with_reference
from nashnet.folder import EVENTS, write_summary
from nashnet.games.errors import CostError
from nashnet.network.channels import Inbox, LocalChannels
from nashnet.network.time import VirtualTime
from nashnet.plan import Plan, model_of
from nashnet.results import Result


def describe(error: BaseException) -> str:
    if isinstance(error, CostError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (at {Path(frame.filename).name}:{frame.lineno})"


class LocalRun:
    def __init__(self, plan: Plan, folder: Path) -> None:
        self.result: Result | None = None
        """Set when the run is over, even if it was cancelled."""
        self.plan = plan
        self._folder = folder
        self.progress: Callable[[str], None] | None = None

    async def run(self) -> Result:
        plan, spec = self.plan, self.plan.scenario.spec
        over = asyncio.Event()

        def halt() -> None:
            time.stop()
            over.set()

        async def supervise(name: str, player: Player) -> None:
            try:
                await player.run()
            except Exception as error:
                logger.stop("error", f"player {name}: {describe(error)}")

        time = VirtualTime(lambda error: logger.stop("error", f"the clock: {describe(error)}"))
        writer = LogWriter(self._folder / EVENTS)
        audit = Audit(model_of(plan.scenario, plan.scenario.game), plan.holdings)
        logger = Logger(audit, writer, spec.run.max_events, halt)
        tasks = []
        try:
            rows = plan.first_rows()
            logger.open(plan.opening(rows))
            inboxes = {name: Inbox(time) for name in plan.scenario.graph.names}
            by_number = list(inboxes.values())
            draws = Draws(spec.run.seed, plan.scenario.rates)
            clock = Clock(draws, time, lambda player, wake: by_number[player].put(wake))
            for brief in plan.briefs(range(len(rows)), rows):
                channels = LocalChannels(inboxes[brief.name], inboxes, time)
                player = Player(brief, channels, logger.record, clock.done)
                tasks.append(asyncio.create_task(supervise(brief.name, player)))
            clock.start()
            time.start()
            while not over.is_set():
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(0.2):
                        await over.wait()
                logger.flush()
                if self.progress:
                    self.progress(logger.status())
        finally:
            logger.stop("interrupted")
            for task in tasks:
                task.cancel()
            self.result = result = Result(logger.close(), self._folder, audit)
            write_summary(self._folder, result.summary)
            await asyncio.gather(*tasks, return_exceptions=True)
        if spec.run.reference and result.summary["reason"] in ("converged", "max-events"):
            result.summary["reference"] = compare_with_reference(plan.scenario.game, result.actions)
            write_summary(self._folder, result.summary)
        return result
