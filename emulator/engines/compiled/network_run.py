"""Drive the network's loop: begin and end the faults between its stretches, and count for it."""

import numpy as np

from nashnet.analysis.log.records import Restart, fault_record
from nashnet.analysis.replay.audit import Audit
from nashnet.engines.compiled import link_state as w
from nashnet.engines.compiled.link_state import states
from nashnet.engines.compiled.network_loop import network_loop
from nashnet.engines.compiled.run_state import CROWDED, Draws
from nashnet.engines.compiled.scalar_gossip import Gossip
from nashnet.engines.compiled.sum_tracking import Tracking
from nashnet.engines.compiled.timers import DONE, call_at, new_queue, post, with_room
from nashnet.games.actions import Array
from nashnet.network.faults import Change
from nashnet.network.noise import noise_stream
from nashnet.planning.plan import Plan


class Network:
    def __init__(
        self, plan: Plan, algorithm: Gossip | Tracking, rows: list[Array], audit: Audit
    ) -> None:
        self._plan, self._algorithm, self._first_rows, self._audit = plan, algorithm, rows, audit
        self._loop = network_loop(*algorithm.functions)
        self._link_state = w.new_link_state(plan)
        self.tally = self._link_state.tally[0]
        is_stamped = isinstance(algorithm, Gossip) and len(algorithm.state.stamps) > 0
        self._queue = with_room(new_queue(algorithm.width, is_stamped), self.tally.room)
        post(self._queue, 0.0, DONE, 0, 0)  # which sets the first wake

    def advance(self, draws: Draws) -> int:
        run_state, state = self._algorithm.run_state, self._algorithm.state
        while (
            why := self._loop(run_state, state, draws, self._link_state, self._queue)
        ) == CROWDED:
            self._queue = with_room(self._queue, self.tally.room)
        return why

    def apply(self, change: Change) -> None:
        """As `Host.apply` does."""
        graph, faults = self._plan.scenario.graph, self._plan.scenario.conditions.faults
        fault, damage, names = faults[change.fault], self._audit.timeline.damage, graph.names
        self._audit.change(fault_record(fault, change))
        self.tally.now = self._algorithm.run_state.status[0].time = change.time
        if fault.kind in ("cut", "partition"):
            ends = zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True)
            pairs = fault.edges or ((names[tail], names[head]) for tail, head in ends)
            edges = [graph.edge(graph.index[j], graph.index[i]) for j, i in fault.edges]
            self._link_state.ways.is_cut[edges or slice(None)] = list(map(damage.is_cut, pairs))
        self._queue = with_room(self._queue, len(fault.players))
        for name in fault.players:
            host, lie = self._link_state.hosts[number := graph.index[name]], damage.lie_of(name)
            host.lie, was = w.HONEST, host.state
            if lie is not None:
                value = faults[lie].value
                host.lie, host.amount = (
                    (w.BIAS, faults[lie].bias) if value is None else (w.VALUE, value)
                )
            host.state = w.CRASHED if damage.crashed[name] else w.PAUSED * damage.is_down(name)
            if was == w.CRASHED != host.state:
                self._restart(number, change.time)
            if host.backlog and host.state != w.PAUSED:
                self._release(number, change.time)
            if host.state != w.UP and host.latest:
                post(self._queue, change.time, DONE, number, host.latest)
                host.latest = 0

    def _release(self, number: int, time: float) -> None:
        """A parked letter has its place in the order of parking, and one on its way again -1."""
        letters, counts = self._queue.letters, self._queue.counts[0]
        places = np.flatnonzero((letters.parked > 0) & (letters.player == number))
        for place in places[np.argsort(letters.parked[places])].tolist():
            counts.numbered += 1
            letters.parked[place] = -1
            call_at(self._queue, time, counts.numbered - 2**61, place)
        self._link_state.hosts[number].backlog = 0

    def _restart(self, number: int, time: float) -> None:
        scenario, run_state = self._plan.scenario, self._algorithm.run_state
        player, name = run_state.players[number], scenario.graph.names[number]
        player.life, player.count, player.changes = player.life + 1, 0, player.changes + 1
        run_state.code.memory[player.start : player.start + player.length] = self._first_rows[
            number
        ]
        self._link_state.hosts[number].waiting = 0
        if scenario.conditions.noise_level:
            streams = states(scenario.spec.run.seed, [noise_stream(name, player.life)])
            self._link_state.noises[number] = streams[0]
        self._algorithm.restart(number)
        self._audit.timeline.restart(Restart(t=time, player=name, life=player.life, cause="crash"))

    def count(self) -> None:
        """Tell the audit what the records of a run on the tasks would have."""
        tally, audit = self.tally, self._audit
        if not self._plan.is_traced(spread=False):
            return
        exchanges, lost = audit.exchanges, {cause: int(tally[cause]) for cause in w.CAUSES}
        exchanges.lost.clear()
        exchanges.lost.update({cause: count for cause, count in lost.items() if count})
        exchanges.counts.clear()
        exchanges.counts.update(
            drop=sum(lost.values()),
            discard=int(tally.discards),
            duplicate=int(tally.duplicates),
            timeout=int(tally.timeouts),
            send=int(tally.pushes),
            receive=int(tally.applied),
        )
        exchanges.applied, exchanges.stale = int(tally.applied), int(tally.stale)
        exchanges.behind = [int(tally.behind), int(tally.most_behind)]
        exchanges.age = [float(tally.age), float(tally.most_age)]
        audit.schedule.last_exchange = int(tally.last_woken)
        audit.replies = self._link_state.ways.replies.tolist()
        if audit.traffic is not None:
            pulls = self._algorithm.run_state.edges.pulls
            each = int(tally.pushes) * (1 + self._algorithm.width)
            audit.traffic.numbers = int(audit.carried @ pulls) if audit.model.pushes else each
