"""Which neighbours each player has, as a log with changing graphs is read."""

from nashnet.analysis.logfile import WrongRecordError
from nashnet.analysis.model import Model
from nashnet.analysis.records import Met
from nashnet.network.graph import Graph
from nashnet.network.phases import Phases


class Views:
    def __init__(self, model: Model, phases: Phases) -> None:
        self.phases = phases
        self.turns = [-1] * len(model.graph)
        self._seed = model.seed
        # In real time the logger may move a record's time, to keep the log in order.
        self._exact = not model.conditions.real_time

    def meet(self, record: Met, player: int) -> tuple[tuple[str, ...], ...]:
        """Returns its senders and receivers."""
        is_due = not self._exact or record.turn == self.phases.turn_at(record.t)
        if not is_due or record.phase != self.phases.number(record.turn) + 1:
            raise WrongRecordError("by network.phases, it is another phase at this time")
        self.turns[player] = record.turn
        return self.phases.neighbours(record.turn, self._seed, record.player)

    def graph(self, player: int, time: float) -> Graph:
        """As the player has it, as it acts at that time."""
        turn = self.turns[player]
        if turn < 0 or (self._exact and turn != self.phases.turn_at(time)):
            raise WrongRecordError("a phase record of this player is missing before this")
        return self.phases.graph(turn, self._seed)
