"""Follow what the scenario changes over time, its faults and its graph, as a log is read.

The audit uses these to refuse a record that does not fit the scenario, such as an update by a
player who is down. Times are held exactly only in virtual time.
"""

from collections import Counter

from msgspec.structs import replace

from nashnet.analysis.log.file import WrongRecordError
from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import FaultBase, Lie, PhaseEntered, Restart, fault_record
from nashnet.network.faults import Change, Damage, Fault, timeline
from nashnet.network.graph import Graph
from nashnet.network.links import Conditions
from nashnet.network.phases import Phases


class Timeline:
    """The faults that are in force and those still to come, at the record that was last read."""

    def __init__(self, conditions: Conditions) -> None:
        self.begun = Counter(dict.fromkeys(("cut", "partition", "pause", "crash"), 0))
        """How many faults of each kind have begun."""
        self.restarts = 0
        self._faults = conditions.faults
        self._to_come = timeline(conditions.faults)[::-1]
        self.damage = Damage(conditions.faults)
        self._without_state: set[str] = set()
        """The players who have crashed and not yet restarted."""
        # In real time, word of a fault takes a moment to reach another process.
        self._exact = not conditions.real_time

    @property
    def over(self) -> bool:
        """Whether no fault is still to begin or end, and every player has a state."""
        return not self._to_come and not self._without_state

    @property
    def is_anyone_down(self) -> bool:
        return bool(self._without_state or any(self.damage.paused.values()))

    def change(self, record: FaultBase) -> Change:
        """Take in the beginning or the end of a fault, which must be the scenario's next."""
        change = self._to_come[-1] if self._to_come else None
        if change is None or (self._exact and record.t != change.time):
            raise WrongRecordError("the scenario has no fault that begins or ends at this time")
        fault = self._faults[change.fault]
        if replace(record, n=-1, k=-1, t=change.time) != fault_record(fault, change):
            raise WrongRecordError(f"it does not match faults[{change.fault + 1}], which is next")
        self._to_come.pop()
        self.damage.apply(change.fault, change.begins)
        self.begun[fault.kind] += change.begins
        if change.begins and fault.kind == "crash":
            self._without_state.update(fault.players)
        return change

    def lie(self, record: Lie) -> Fault:
        """The fault that a record of a lie refers to, which must be one of that sender's."""
        fault = self._faults[record.fault - 1] if 0 < record.fault <= len(self._faults) else None
        if fault is None or fault.kind != "lie" or record.sender not in fault.players:
            raise WrongRecordError("the scenario has no such lie")
        return fault

    def restart(self, record: Restart) -> None:
        """Take in a restart, which must follow the end of a crash or the loss of a process."""
        crashed = self.damage.crashed[record.player]
        unexplained = record.cause != "process" and record.player not in self._without_state
        if self._exact and (crashed or unexplained):
            raise WrongRecordError("no crash of this player has just ended")
        if not crashed:
            self._without_state.discard(record.player)
        self.restarts += 1

    def require_up(self, player: str, time: float) -> None:
        """Refuse a record in which a player acts while it is down, or a fault is overdue."""
        if not (self._exact and self._faults):
            return
        if self._to_come and self._to_come[-1].time < time:
            raise WrongRecordError(f"a record of faults[{self._to_come[-1].fault + 1}] is missing")
        if self.damage.is_down(player) or player in self._without_state:
            raise WrongRecordError(f"player {player} is paused or has crashed")


class PhaseViews:
    """The graph as each player knows it, in a run whose graph goes through phases.

    A *turn* counts the phases that have gone by. A player learns of a new turn only when it next
    acts, and logs that, so two players may be in different turns.
    """

    def __init__(self, model: Model, phases: Phases) -> None:
        self.phases = phases
        self.turns = [-1] * len(model.graph)
        """The turn that each player last logged, or -1 if it has logged none."""
        self._seed = model.seed
        # In real time the logger may move a record's time, to keep the log in order.
        self._exact = not model.conditions.real_time

    def meet(self, record: PhaseEntered, player: int) -> tuple[tuple[str, ...], ...]:
        """Take in a player's new turn, and return the names of its senders and its receivers."""
        is_due = not self._exact or record.turn == self.phases.turn_at(record.t)
        if not is_due or record.phase != self.phases.number(record.turn) + 1:
            raise WrongRecordError("by network.phases, it is another phase at this time")
        self.turns[player] = record.turn
        return self.phases.neighbours(record.turn, self._seed, record.player)

    def graph(self, player: int, time: float) -> Graph:
        """The graph that a player acts on at that time, whose turn it must have logged."""
        turn = self.turns[player]
        if turn < 0 or (self._exact and turn != self.phases.turn_at(time)):
            raise WrongRecordError("a phase record of this player is missing before this")
        return self.phases.graph(turn, self._seed)
