"""Run a plan on the compiled engine. The logger sees only the first and the latest state."""

import asyncio
import math
from dataclasses import astuple, fields
from functools import partial
from time import monotonic

import numpy as np

from nashnet.agents.logger import Logger
from nashnet.algorithms.steps import Pace, new_pace
from nashnet.algorithms.update import undefined
from nashnet.engines import kernel
from nashnet.engines.recording import Job, Recording
from nashnet.games.tape import Tape
from nashnet.network.draws import Draws
from nashnet.network.graph import Array, Indices
from nashnet.outcomes.results import Result
from nashnet.planning.plan import Plan

# Estimates mixed between two looks at the event loop, so that Ctrl-C is heard.
_WORK = 4_000_000


def _flatten(plan: Plan, rows: list[Array]) -> tuple[kernel.Code, kernel.Network, kernel.Progress]:
    graph, game, holdings = plan.scenario.graph, plan.scenario.game, plan.holdings
    starts = np.cumsum([0, *map(len, rows)])
    own: Indices = starts[:-1] + np.array(holdings.own, dtype=np.intp)
    tape = Tape(np.concatenate(rows))
    for player, held in enumerate(holdings.held):
        place = tape, player, held, int(starts[player])
        value = partial(game.write_cost, *place) if game.cost(player, held).partial else None
        tape.add_player(partial(game.write_gradient, *place), value)
    nothing = np.empty(0, dtype=np.intp)
    theirs, mine = [nothing], [nothing]
    for sender, receiver in zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True):
        both = holdings.overlap(sender, receiver)
        theirs.append(starts[sender] + both.in_sender if both else nothing)
        mine.append(starts[receiver] + both.in_receiver if both else nothing)
    lower, upper = game.bounds
    network = kernel.Network(
        starts,
        own,
        own[np.concatenate(holdings.columns)],
        graph.first_edge,
        graph.senders,
        np.cumsum(list(map(len, mine))),
        np.concatenate(theirs),
        np.concatenate(mine),
        lower,
        upper,
    )
    stamps = nothing
    if plan.scenario.spec.algorithm.mixing == "newest":
        stamps = np.full(starts[-1], -1)
        stamps[own] = 0
    record = np.dtype([(field.name, float) for field in fields(Pace)])
    paces = np.array([astuple(new_pace(width)) for width in np.ptp(game.window, axis=0)], record)
    counts, pulls = np.zeros_like(own), np.zeros_like(graph.senders)
    progress = kernel.Progress(stamps, counts, pulls, paces, np.zeros(len(rows)))
    return kernel.Code(*tape.arrays()), network, progress


class CompiledRun(Job):
    async def run(self) -> Result:
        rows = self.plan.first_rows()
        recording = Recording(self.plan, self.folder, lambda: None, self.curve, self.listener)
        try:
            recording.logger.open(self.plan.opening(rows))
            await self._advance(recording.logger, rows)
        finally:
            self.result = recording.close()
        return recording.finish(self.result)

    async def _advance(self, logger: Logger, rows: list[Array]) -> None:
        scenario, audit = self.plan.scenario, logger.audit
        run, step = scenario.spec.run, scenario.spec.algorithm.step
        assert audit.state is not None
        advance, (code, network, progress) = kernel.compiled(), _flatten(self.plan, rows)
        audit.state.rows[:] = np.split(code.memory, network.starts[1:])[:-1]
        audit.state.replay.versions = progress.counts  # type: ignore[assignment]
        audit.schedule.pulls = progress.pulls  # type: ignore[assignment]
        rule = {"auto": kernel.AUTO, "harmonic": kernel.HARMONIC}.get(str(step)) or float(step)
        draws, interval = Draws(run.seed, scenario.rates), logger.interval
        largest = min(2**15, max(64, _WORK // max(map(len, rows))))
        block, shown = draws.block(min(2048, largest)), monotonic()
        try:
            while logger.ending is None:
                if not len(block[0]):
                    await asyncio.sleep(0)
                    block = draws.block(min(largest, max(2048, audit.events)))
                room = logger.next_stop() - audit.events
                why, made, audit.time = advance(
                    code,
                    network,
                    progress,
                    tuple(column[:room] for column in block),
                    rule,
                    audit.time,
                    run.max_time or math.inf,
                    interval - audit.events % interval,
                    interval,
                    audit.model.tolerance * (audit.events + 1 >= audit.state.gauge.next_try),
                )
                audit.events += made
                block = block[0][made:], block[1][made:], block[2][made:]
                if why == kernel.UNDEFINED:
                    player = block[0].item(0)
                    cost, row = (
                        scenario.game.cost(player, self.plan.holdings.held[player]),
                        audit.state.rows[player],
                    )
                    error = undefined(cost, row, code.memory.item(network.own[player]))
                    logger.fail(f"player {scenario.graph.names[player]}: {error}")
                elif why == kernel.TIME_UP:
                    logger.end_at(run.max_time or 0, "max-time")
                elif why == kernel.REVIEW or made == room:
                    logger.review()
                if self.progress and monotonic() > shown + 0.2:
                    shown = monotonic()
                    self.progress(logger.status())
        finally:
            audit.schedule.wakes = progress.counts.tolist()
            audit.schedule.pulls = progress.pulls.tolist()
