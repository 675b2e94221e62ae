"""Hold a log to its scenario's timeline of faults."""

from collections import Counter

from msgspec.structs import replace

from nashnet.analysis.logfile import WrongRecordError
from nashnet.analysis.records import FaultBase, Lie, Restart, fault_record
from nashnet.network.faults import Change, Damage, Fault, timeline
from nashnet.network.links import Conditions


class Timeline:
    def __init__(self, conditions: Conditions) -> None:
        self.begun = Counter(dict.fromkeys(("cut", "partition", "pause", "crash"), 0))
        self.restarts = 0
        self._faults = conditions.faults
        self._to_come = timeline(conditions.faults)[::-1]
        self.damage = Damage(conditions.faults)
        self._without_state: set[str] = set()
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
        fault = self._faults[record.fault - 1] if 0 < record.fault <= len(self._faults) else None
        if fault is None or fault.kind != "lie" or record.sender not in fault.players:
            raise WrongRecordError("the scenario has no such lie")
        return fault

    def restart(self, record: Restart) -> None:
        crashed = self.damage.crashed[record.player]
        unexplained = record.cause != "process" and record.player not in self._without_state
        if self._exact and (crashed or unexplained):
            raise WrongRecordError("no crash of this player has just ended")
        if not crashed:
            self._without_state.discard(record.player)
        self.restarts += 1

    def require_up(self, player: str, time: float) -> None:
        if not (self._exact and self._faults):
            return
        if self._to_come and self._to_come[-1].time < time:
            raise WrongRecordError(f"a record of faults[{self._to_come[-1].fault + 1}] is missing")
        if self.damage.is_down(player) or player in self._without_state:
            raise WrongRecordError(f"player {player} is paused or has crashed")
