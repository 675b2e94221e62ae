"""Choose records from a log."""

import math
from dataclasses import dataclass

from nashnet.analysis.records import FaultBase, Record, kind_of

Range = tuple[float, float]
EVERYTHING = -math.inf, math.inf


@dataclass(frozen=True)
class Query:
    """A record must pass every part that is given. Ranges include both ends."""

    players: frozenset[str] = frozenset()
    edge: tuple[str, str] | None = None
    kinds: frozenset[str] = frozenset()
    events: Range = EVERYTHING
    time: Range = EVERYTHING

    def is_past(self, record: Record) -> bool:
        """Whether no later record can match."""
        return record.k > self.events[1] or record.t > self.time[1]

    def matches(self, record: Record) -> bool:
        if record.k < self.events[0] or record.t < self.time[0]:
            return False
        if self.kinds and kind_of(record) not in self.kinds:
            return False
        if isinstance(record, FaultBase):
            return self._touches(record)
        player = getattr(record, "player", None)
        if self.players and player not in self.players:
            return False
        return self.edge is None or self.edge == (getattr(record, "sender", None), player)

    def _touches(self, fault: FaultBase) -> bool:
        named = {*fault.players, *(end for edge in fault.edges for end in edge)}
        if self.players and not (fault.groups or self.players & named):
            return False
        if self.edge is None or self.edge in fault.edges:
            return True
        sender, receiver = self.edge
        split = any((sender in group) != (receiver in group) for group in fault.groups)
        return split or sender in fault.players or receiver in fault.players
