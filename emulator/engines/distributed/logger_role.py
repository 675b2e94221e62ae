"""The logger's role in a distributed run: the tasks engine's `Logger`, in a process of its own.

It starts the run once all roles are present, puts their records in one log, and ends the run. It
alone writes the run's folder, and has its result.
"""

import asyncio
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from nashnet.agents.logger import Listener
from nashnet.analysis.log.records import Final, Init, Lag, Record, Reject, Start, Stop, Update
from nashnet.engines.distributed.protocol import (
    CLOCK,
    Admit,
    Begin,
    Bye,
    End,
    Failed,
    Records,
    Tick,
)
from nashnet.engines.distributed.role import Role
from nashnet.engines.recording import Recording, describe
from nashnet.outcomes.results import Result

_FAREWELL_SECONDS = 2.0
"""The longest wait for the others to acknowledge `Bye`. One that misses it ends with an error."""
_POLL_SECONDS = 0.02
"""How often the logger looks whether they all have."""


class LoggerRole(Role):
    """The role that leads a run. The clock and the workers follow it."""

    result: Result | None = None
    """It is set when the run is over, even if it was cancelled."""

    async def run(
        self,
        folder: Path | None,
        progress: Callable[[str], None] | None,
        on_result: Callable[[Result], None] | None = None,
        listener: Listener | None = None,
    ) -> Result:
        """Log the run to its end. `on_result` is called before the others are let go."""
        plan, mesh = self.layout.plan, self.mesh
        recording = Recording(plan, folder, lambda: None, listener=listener)
        self.logger = recording.logger
        serving = asyncio.create_task(mesh.serve())
        serving.add_done_callback(self._served)
        try:
            try:
                self.logger.open(plan.opening(plan.first_rows(), spread=True))
                await recording.watch(progress)
            finally:
                self.result = recording.close()
                ending = {key: self.result.summary[key] for key in ("reason", "detail", "events")}
                self.log.info("stopped", **ending)
            await asyncio.to_thread(recording.finish, self.result)  # the heartbeats must go on
            if on_result:
                on_result(self.result)
            return self.result
        finally:
            await self._say_goodbye()
            serving.cancel()

    async def _say_goodbye(self) -> None:
        mesh = self.mesh
        for peer in mesh.lines:
            mesh.send(peer, Bye(), urgent=True)
        for _ in range(int(_FAREWELL_SECONDS / _POLL_SECONDS)):
            if not any(line.unacked and mesh.is_present(p) for p, line in mesh.lines.items()):
                break
            await asyncio.sleep(_POLL_SECONDS)

    def _served(self, task: asyncio.Task[None]) -> None:
        """End the run if the mesh has stopped with an error."""
        if not task.cancelled() and (error := task.exception()):
            self.logger.stop("error", f"the logger: {describe(error)}")

    def beat(self) -> None:
        """Also start the run when everyone is here. In real time, an absence bars convergence."""
        super().beat()
        mesh = self.mesh
        absent = {peer for peer in mesh.lines if not mesh.is_present(peer)}
        if self.logger.ending:
            return
        if self.started:
            self.logger.may_converge = not (absent and self.scenario.conditions.real_time)
        elif not absent:
            self.started = True
            self.log.info("everyone is here")
            for worker in self.layout.workers:
                mesh.send(worker, Admit(None))
            mesh.send(CLOCK, Begin())

    def handle(self, peer: str, body: Any) -> None:
        if type(body) is Records:
            self._record(body.records)
        elif type(body) is Tick:
            self.logger.tick(body.wakes)
        elif type(body) is End and math.isfinite(body.time):
            self.logger.end_at(body.time, body.reason)
        elif type(body) is Failed:
            self.logger.fail(body.detail)
        else:
            super().handle(peer, body)

    def _record(self, records: Iterable[Record]) -> None:
        """Log a peer's records, but for those that only the logger makes or that are not finite."""
        for record in records:
            if isinstance(record, Start | Init | Final | Stop):
                self.mesh.rejected["malformed"] += 1
            elif not _is_finite(record):
                self.mesh.rejected["non-finite"] += 1
            else:
                record.t = max(record.t, self.logger.audit.time)  # no two hosts' clocks agree
                self.logger.record(record)
                self.logger.drain()

    def log_rejects(self, records: list[Reject]) -> None:
        self._record(records)

    def restarted(self, peer: str) -> None:
        """Admit a restarted worker again. A restart of the clock ends the run."""
        state = self.logger.audit.state
        if self.logger.ending:
            self.mesh.send(peer, Bye(), urgent=True)
        elif self.started and peer == CLOCK:
            self.logger.stop("error", "the clock was restarted, and a run cannot outlive its clock")
        elif self.started and state is not None:
            names, players = self.scenario.graph.names, self.layout.players[peer]
            admit = Admit({names[p]: state.replay.lives[p] for p in players})
            if self.scenario.recipe.is_users_own:
                admit.actions = list(self.logger.audit.actions().values())
            self.mesh.send(peer, admit)

    def give_up(self, missing: list[str], detail: str) -> None:
        self.logger.stop("error", detail)


def _is_finite(record: Record) -> bool:
    if type(record) is Update and not np.isfinite(np.append(record.step, record.action)).all():
        return False
    return math.isfinite(record.t) and (type(record) is not Lag or math.isfinite(record.seconds))
