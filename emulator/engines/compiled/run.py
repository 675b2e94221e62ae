"""Run a plan on the compiled engine. The logger sees only the first and the latest state."""

import asyncio
import math
from time import monotonic

import numpy as np

from nashnet.agents.logger import Logger
from nashnet.engines.compiled.instant_loop import instant_loop
from nashnet.engines.compiled.network_run import Network
from nashnet.engines.compiled.run_state import HUNGRY, REVIEW, TIME_UP, UNDEFINED
from nashnet.engines.compiled.scalar_gossip import Gossip
from nashnet.engines.compiled.sum_tracking import Tracking
from nashnet.engines.compiled.vector_gossip import VectorGossip
from nashnet.engines.recording import Job, Recording, describe
from nashnet.network.faults import timeline
from nashnet.network.graph import Array
from nashnet.network.randomness import Draws
from nashnet.outcomes.results import Result
from nashnet.planning.plan import Plan

# Estimates mixed between two looks at the event loop, so that Ctrl-C is heard.
_WORK = 4_000_000


class CompiledRun(Job):
    async def run(self) -> Result:
        rows = self.plan.first_rows()
        recording = Recording(self.plan, self.folder, lambda: None, self.curve, self.listener)
        try:
            recording.logger.open(self.plan.opening(rows))
            if self.progress:
                self.progress("starting; the first run of its kind compiles for up to a minute")
            driver, shown = _Driver(self.plan, rows, recording.logger), monotonic()
            try:
                while recording.logger.ending is None:
                    if driver.advance() == HUNGRY:
                        await asyncio.sleep(0)
                    if self.progress and monotonic() > shown + 0.2:
                        shown = monotonic()
                        self.progress(recording.logger.status())
            finally:
                driver.finish()
        finally:
            self.result = recording.close()
        return recording.finish(self.result)


class _Driver:
    def __init__(self, plan: Plan, rows: list[Array], logger: Logger) -> None:
        scenario, audit = plan.scenario, logger.audit
        assert audit.state is not None
        self._logger, self._gauge, self._names = logger, audit.state.gauge, scenario.graph.names
        is_scalar = not any(actions.vector for actions in scenario.game.sets)
        kind = Tracking if scenario.game.by_sums else Gossip if is_scalar else VectorGossip
        self._algorithm: Gossip | Tracking = kind(plan, rows)
        run_state = self._algorithm.run_state
        self._status = run_state.status[0]
        self._status.interval = logger.interval
        audit.state.rows[:] = np.split(run_state.code.memory, np.cumsum(run_state.players.length))[
            :-1
        ]
        audit.state.replay.versions, audit.schedule.pulls = (
            run_state.players["count"],
            run_state.edges.pulls,
        )
        self._network: Network | None = None
        if kind is not Gossip or plan.is_traced(spread=False) or scenario.conditions.noise_level:
            self._network = Network(plan, self._algorithm, rows, audit)
            logger.before_moment = self._network.count
        self._changes, self._horizon = timeline(scenario.conditions.faults)[::-1], plan.horizon()
        self._draws = Draws(scenario.spec.run.seed, scenario.rates)
        self._largest = min(2**15, max(64, _WORK // max(map(len, rows))))
        self._block = self._draws.block(min(2048, self._largest))

    def advance(self) -> int:
        """Up to the next thing that needs Python, and deal with that."""
        logger, audit, status, network = (
            self._logger,
            self._logger.audit,
            self._status,
            self._network,
        )
        end = self._horizon[0] if self._horizon else math.inf
        change = self._changes[-1] if self._changes and self._changes[-1].time <= end else None
        status["until"], status["stop_at"] = change.time if change else end, logger.next_stop()
        status["to_review"] = logger.interval - audit.events % logger.interval
        is_tested = (
            logger.is_stopping and not self._changes and audit.events + 1 >= self._gauge.next_try
        )
        status["tolerance"] = audit.model.tolerance * is_tested
        if network is None:
            why = instant_loop()(self._algorithm.run_state, self._algorithm.state, self._block)
        else:
            why = network.advance(self._block)
        audit.events, audit.time = int(status["events"]), float(status["time"])
        if why == REVIEW:
            logger.review()
        elif why == UNDEFINED:
            error = self._algorithm.failure(culprit := int(status["culprit"]))
            if not isinstance(error, Exception):
                raise error
            logger.fail(f"player {self._names[culprit]}: {describe(error)}")
        elif why == TIME_UP and change and network:
            network.apply(self._changes.pop())
        elif why == TIME_UP:
            logger.end_at(*self._horizon or (audit.time, "stalled"))
        else:
            self._block = self._draws.block(min(self._largest, max(2048, audit.events)))
            status["drawn"] = 0
            if network is not None:
                audit.time = float(network.tally["now"])
                logger.tick(int(network.tally["exchange"]))
        return why

    def finish(self) -> None:
        schedule, run_state = self._logger.audit.schedule, self._algorithm.run_state
        schedule.wakes, schedule.pulls = (
            run_state.players.wakes.tolist(),
            run_state.edges.pulls.tolist(),
        )
        if self._network is not None:
            self._network.count()
