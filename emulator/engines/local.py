"""The tasks engine: run a plan in this process, with an asyncio task for each player.

This is the default engine, and the one that the others are held to. It only connects the parts in
`agents/`: the clock wakes players through their host, and both give their records to the logger,
which stops the time when the run is over.
"""

from nashnet.agents.host import Host
from nashnet.analysis.log.records import Lag
from nashnet.engines.recording import Job, Recording, describe
from nashnet.network.time import RealTime, VirtualTime
from nashnet.outcomes.results import Result


class LocalRun(Job):
    """A run on the tasks engine, in virtual or in real time."""

    async def run(self) -> Result:
        plan, scenario = self.plan, self.plan.scenario
        conditions = scenario.conditions

        def fail(name: str, error: BaseException) -> None:
            logger.fail(f"player {name}: {describe(error)}")

        def fail_clock(error: Exception) -> None:
            logger.stop("error", f"the clock: {describe(error)}")

        time: VirtualTime
        if conditions.real_time:
            time = RealTime(fail_clock, lambda lag: logger.record(Lag(t=time.now(), seconds=lag)))
        else:
            time = VirtualTime(fail_clock)
        rows = plan.first_rows()
        recording = Recording(plan, self.folder, time.stop, self.curve, self.listener)
        logger = recording.logger
        clock = plan.clock(time, logger.tick)
        briefs = plan.briefs(range(len(rows)), rows)
        seed = scenario.spec.run.seed
        host = Host(
            briefs, conditions, seed, time, logger.record, clock.done, fail, world=plan.world(rows)
        )
        try:
            logger.open(plan.opening(rows))
            host.start()
            clock.start(host.wake, logger.record, host.apply)
            if horizon := plan.horizon():
                time.call_at(horizon[0], lambda end: logger.end_at(*end), horizon)
            time.start()
            await recording.watch(self.progress)
        finally:
            self.result = recording.close()
            await host.close()
        return recording.finish(self.result)
