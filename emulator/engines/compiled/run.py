"""Run a plan on the compiled engine. `engines/choice.py` picks this job for engine = "compiled".

This is the Python side of the run. It chooses the algorithm's class and the loop, calls the loop
again and again, and deals with whatever made it return. The logger is the tasks engine's own, but
it gets no record of an event. Its audit is given views of the loop's arrays instead, so it sees
the first state and the latest, and decides by those when the run is over.
"""

import asyncio
import math
from time import monotonic

import numpy as np

from nashnet.agents.logger import Logger
from nashnet.engines.compiled.instant_loop import instant_loop
from nashnet.engines.compiled.network_run import NetworkRun
from nashnet.engines.compiled.run_state import NEEDS_DRAWS, NEEDS_REVIEW, TIME_UP, UNDEFINED
from nashnet.engines.compiled.scalar_gossip import ScalarGossip
from nashnet.engines.compiled.sum_tracking import SumTracking
from nashnet.engines.compiled.vector_gossip import VectorGossip
from nashnet.engines.recording import PROGRESS_SECONDS, Job, Recording, describe
from nashnet.network.faults import timeline
from nashnet.network.graph import Array
from nashnet.network.randomness import Draws
from nashnet.outcomes.results import Result
from nashnet.planning.plan import Plan

# Wakes are drawn in blocks, and the event loop gets a turn after each.
_BLOCK_ESTIMATES = 4_000_000
"""About the most estimates that one block may mix. With more, Ctrl-C is heard later."""
_LEAST_BLOCK, _MOST_BLOCK = 64, 2**15
"""The limits on the wakes that this allows a block. A smaller block spends more of its time in
Python, and a larger one takes more memory."""
_FIRST_BLOCK = 2048
"""Blocks begin at this size and grow with the run, so that a short run draws few wakes in vain."""


class CompiledRun(Job):
    """A run on the compiled engine, in this process."""

    async def run(self) -> Result:
        rows = self.plan.first_rows()
        recording = Recording(self.plan, self.folder, lambda: None, self.curve, self.listener)
        try:
            recording.logger.open(self.plan.opening(rows))
            if self.progress:
                self.progress("starting; the first run of its kind compiles for up to a minute")
            runner, shown = _LoopRunner(self.plan, rows, recording.logger), monotonic()
            try:
                while recording.logger.ending is None:
                    if runner.advance() == NEEDS_DRAWS:
                        await asyncio.sleep(0)
                    if self.progress and monotonic() > shown + PROGRESS_SECONDS:
                        shown = monotonic()
                        self.progress(recording.logger.status())
            finally:
                runner.finish()
        finally:
            self.result = recording.close()
        return recording.finish(self.result)


def _algorithm_for(plan: Plan, rows: list[Array]) -> ScalarGossip | SumTracking:
    game = plan.scenario.game
    if game.by_sums:
        return SumTracking(plan, rows)
    if any(actions.vector for actions in game.sets):
        return VectorGossip(plan, rows)
    return ScalarGossip(plan, rows)


class _LoopRunner:
    """It stands between a compiled loop and the logger, the clock's draws and the faults."""

    def __init__(self, plan: Plan, rows: list[Array], logger: Logger) -> None:
        scenario, audit = plan.scenario, logger.audit
        assert audit.state is not None
        self._logger, self._gauge, self._names = logger, audit.state.gauge, scenario.graph.names
        self._algorithm = _algorithm_for(plan, rows)
        run_state = self._algorithm.run_state
        self._status = run_state.status[0]
        self._status.interval = logger.interval
        # These are views, so the audit sees what the loop writes.
        row_ends = np.cumsum(run_state.players.length)
        audit.state.rows[:] = np.split(run_state.code.memory, row_ends)[:-1]
        audit.state.replay.versions = run_state.players.updates
        audit.schedule.pulls = run_state.edges.pulls
        self._network: NetworkRun | None = None
        """None where the instant loop will do."""
        needs_messages = plan.is_traced(spread=False) or scenario.conditions.noise_level
        if needs_messages or type(self._algorithm) is not ScalarGossip:
            self._network = NetworkRun(plan, self._algorithm, rows, audit)
            logger.before_moment = self._network.report_counts
        self._changes = timeline(scenario.conditions.faults)[::-1]
        """The beginnings and ends of faults that are still to come, with the next one last."""
        self._horizon = plan.horizon()
        self._draws = Draws(scenario.spec.run.seed, scenario.rates)
        affordable = _BLOCK_ESTIMATES // max(map(len, rows))
        self._largest_block = min(_MOST_BLOCK, max(_LEAST_BLOCK, affordable))
        self._block = self._draws.block(min(_FIRST_BLOCK, self._largest_block))

    def advance(self) -> int:
        """Run the loop up to the next thing that needs Python, deal with that, and return it."""
        logger, audit = self._logger, self._logger.audit
        status, network = self._status, self._network
        end = self._horizon[0] if self._horizon else math.inf
        change = self._changes[-1] if self._changes and self._changes[-1].time <= end else None
        self._set_limits(change.time if change else end)
        if network is None:
            reason = instant_loop()(self._algorithm.run_state, self._algorithm.state, self._block)
        else:
            reason = network.advance(self._block)
        audit.events, audit.time = int(status["events"]), float(status["time"])
        if reason == NEEDS_REVIEW:
            logger.review()
        elif reason == UNDEFINED:
            self._fail(int(status["failed_player"]))
        elif reason == TIME_UP and change and network:
            network.apply(self._changes.pop())
        elif reason == TIME_UP:
            logger.end_at(*(self._horizon or (audit.time, "stalled")))
        else:
            self._draw_block()
        return reason

    def _set_limits(self, until: float) -> None:
        """Tell the loop at what time and event to return, and whether to test for convergence."""
        logger, audit, status = self._logger, self._logger.audit, self._status
        status["until"], status["stop_at"] = until, logger.next_stop()
        status["to_review"] = logger.interval - audit.events % logger.interval
        is_tested = (
            logger.is_stopping and not self._changes and audit.events + 1 >= self._gauge.next_try
        )
        status["tolerance"] = audit.model.tolerance if is_tested else 0.0

    def _fail(self, player: int) -> None:
        error = self._algorithm.failure(player)
        if not isinstance(error, Exception):  # such as Ctrl-C, within a call back into Python
            raise error
        self._logger.fail(f"player {self._names[player]}: {describe(error)}")

    def _draw_block(self) -> None:
        """Draw more wakes, and tell the logger how many there were, so that it notices a stall."""
        audit = self._logger.audit
        self._block = self._draws.block(min(self._largest_block, max(_FIRST_BLOCK, audit.events)))
        self._status["drawn"] = 0
        if self._network is not None:
            audit.time = float(self._network.traffic["now"])
            self._logger.tick(int(self._network.traffic["exchange"]))

    def finish(self) -> None:
        """Give the audit the final counts, for the summary."""
        schedule, run_state = self._logger.audit.schedule, self._algorithm.run_state
        schedule.wakes = run_state.players.wakes.tolist()
        schedule.pulls = run_state.edges.pulls.tolist()
        if self._network is not None:
            self._network.report_counts()
