"""The Python side of the compiled network loop: its queue's size, the faults, and the counts.

`run.py` uses this for every run that `instant_loop.py` cannot do. Faults are rare, so the loop
stops at the time of each, and Python changes the tables. The loop makes no records, so the audit,
which on the tasks follows a run by its records, is told of the faults and the counts from here.
"""

from nashnet.analysis.log.records import Restart, fault_record
from nashnet.analysis.replay.audit import Audit
from nashnet.engines.compiled.link_state import (
    ADDS_BIAS,
    CRASHED,
    DROP_CAUSES,
    HONEST,
    PAUSED,
    SENDS_VALUE,
    UP,
    new_link_state,
)
from nashnet.engines.compiled.network_loop import network_loop
from nashnet.engines.compiled.random_streams import new_streams
from nashnet.engines.compiled.run_state import QUEUE_FULL, DrawBlock
from nashnet.engines.compiled.scalar_gossip import ScalarGossip
from nashnet.engines.compiled.sum_tracking import SumTracking
from nashnet.engines.compiled.timers import DONE, new_queue, post, requeue_parked, with_room
from nashnet.games.actions import Array
from nashnet.network.faults import Change, Fault
from nashnet.network.noise import noise_stream
from nashnet.planning.plan import Plan


class NetworkRun:
    """One algorithm's network loop, with the link state and the queue that it works on."""

    def __init__(
        self, plan: Plan, algorithm: ScalarGossip | SumTracking, rows: list[Array], audit: Audit
    ) -> None:
        """`rows` are the first rows, to which a player goes back when it restarts."""
        self._plan = plan
        self._algorithm = algorithm
        self._first_rows = rows
        self._audit = audit
        self._loop = network_loop(*algorithm.functions)
        self._link_state = new_link_state(plan)
        self.traffic = self._link_state.traffic[0]
        is_stamped = isinstance(algorithm, ScalarGossip) and len(algorithm.state.stamps) > 0
        self._queue = with_room(new_queue(algorithm.width, is_stamped), self.traffic.room)
        post(self._queue, 0.0, DONE, 0, 0)  # the end of "exchange 0" sets the first wake

    def advance(self, draws: DrawBlock) -> int:
        """Run the loop, enlarging the queue whenever it is full, and return why else it stopped."""
        run_state, state = self._algorithm.run_state, self._algorithm.state
        while True:
            reason = self._loop(run_state, state, draws, self._link_state, self._queue)
            if reason != QUEUE_FULL:
                return reason
            self._queue = with_room(self._queue, self.traffic.room)

    def apply(self, change: Change) -> None:
        """Begin or end a fault, as `Host.apply` does on the tasks."""
        scenario = self._plan.scenario
        fault = scenario.conditions.faults[change.fault]
        self._audit.change(fault_record(fault, change))  # the audit works out what is in force
        self.traffic.now = self._algorithm.run_state.status[0].time = change.time
        if fault.kind in ("cut", "partition"):
            self._update_cuts(fault)
        self._queue = with_room(self._queue, len(fault.players))
        for name in fault.players:
            self._update_lie(name)
            self._update_state(name, change.time)

    def _update_cuts(self, fault: Fault) -> None:
        """Look again at the edges that a fault names, or at all if it names none."""
        graph, damage = self._plan.scenario.graph, self._audit.timeline.damage
        is_cut, names = self._link_state.edges.is_cut, graph.names
        if fault.edges:
            edges = [graph.edge(graph.index[j], graph.index[i]) for j, i in fault.edges]
            is_cut[edges] = list(map(damage.is_cut, fault.edges))
        else:
            ends = zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True)
            is_cut[:] = [damage.is_cut((names[j], names[i])) for j, i in ends]

    def _update_lie(self, name: str) -> None:
        scenario = self._plan.scenario
        host = self._link_state.hosts[scenario.graph.index[name]]
        lie = self._audit.timeline.damage.lie_of(name)
        if lie is None:
            host.lie = HONEST
            return
        fault = scenario.conditions.faults[lie]
        if fault.value is None:
            host.lie, host.lie_amount = ADDS_BIAS, fault.bias
        else:
            host.lie, host.lie_amount = SENDS_VALUE, fault.value

    def _update_state(self, name: str, time: float) -> None:
        """Crash, pause, restart or resume a player, as the faults in force say."""
        number, damage = self._plan.scenario.graph.index[name], self._audit.timeline.damage
        host = self._link_state.hosts[number]
        was_crashed = host.state == CRASHED
        if damage.crashed[name]:
            host.state = CRASHED
        else:
            host.state = PAUSED if damage.is_down(name) else UP
            if was_crashed:
                self._restart(number, time)
        if host.backlog and host.state != PAUSED:
            requeue_parked(self._queue, number, time)
            host.backlog = 0
        if host.state != UP and host.latest:  # a sequential clock must not wait for it
            post(self._queue, time, DONE, number, host.latest)
            host.latest = 0

    def _restart(self, number: int, time: float) -> None:
        """Begin a player's next life, from its first row and with no memory of the last."""
        scenario, run_state = self._plan.scenario, self._algorithm.run_state
        player, name = run_state.players[number], scenario.graph.names[number]
        player.life += 1
        player.changes += 1
        player.updates = 0
        row = slice(player.start, player.start + player.length)
        run_state.code.memory[row] = self._first_rows[number]
        self._link_state.hosts[number].waiting = 0
        if scenario.conditions.noise_level:
            streams = new_streams(scenario.spec.run.seed, [noise_stream(name, player.life)])
            self._link_state.noise_streams[number] = streams[0]
        self._algorithm.restart(number)
        self._audit.timeline.restart(Restart(t=time, player=name, life=player.life, cause="crash"))

    def report_counts(self) -> None:
        """Give the audit the counts of messages that it would have taken from a run's records."""
        traffic, audit = self.traffic, self._audit
        if not self._plan.is_traced(spread=False):
            return
        exchanges, lost = audit.exchanges, {cause: int(traffic[cause]) for cause in DROP_CAUSES}
        exchanges.lost.clear()
        exchanges.lost.update({cause: count for cause, count in lost.items() if count})
        exchanges.counts.clear()
        exchanges.counts.update(
            drop=sum(lost.values()),
            discard=int(traffic.discards),
            duplicate=int(traffic.duplicates),
            timeout=int(traffic.timeouts),
        )
        exchanges.applied, exchanges.stale = int(traffic.applied), int(traffic.stale)
        exchanges.behind = [int(traffic.behind), int(traffic.most_behind)]
        exchanges.age = [float(traffic.age), float(traffic.most_age)]
        audit.schedule.last_exchange = int(traffic.last_woken)
        audit.replies = self._link_state.edges.replies.tolist()
        if audit.traffic is None:
            return
        audit.traffic.sent, audit.traffic.received = int(traffic.pushes), int(traffic.applied)
        if audit.model.pushes:
            audit.traffic.numbers = int(audit.carried @ self._algorithm.run_state.edges.pulls)
        else:  # each message of `tracking` is a stamp and a whole body
            audit.traffic.numbers = int(traffic.pushes) * (1 + self._algorithm.width)
