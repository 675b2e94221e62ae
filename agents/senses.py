"""What the network lets one player perceive: numbers through noise, and who is in reach."""

from functools import partial
from typing import Any

from nashnet.algorithms.messages import changed
from nashnet.analysis.records import Met
from nashnet.network.links import Conditions
from nashnet.network.noise import Ear


class Senses:
    def __init__(self, conditions: Conditions, seed: int, name: str, life: int) -> None:
        self._name, self._seed = name, seed
        self._phases = conditions.phases
        self._ear = Ear(conditions, seed, name, life) if conditions.blur else None
        self._turn = -1
        self.is_blurred = self._ear is not None
        self.is_changing = self._phases is not None

    def heard(self, sender: str, body: Any) -> Any:
        return body if self._ear is None else changed(body, partial(self._ear.hear, sender))

    def look(self, now: float) -> tuple[Met, tuple[tuple[str, ...], ...]] | None:
        """If the phase has changed since the last look: its record, the senders and receivers."""
        phases = self._phases
        if phases is None or (turn := phases.turn_at(now)) == self._turn:
            return None
        self._turn = turn
        record = Met(t=now, player=self._name, phase=phases.number(turn) + 1, turn=turn)
        return record, phases.neighbours(turn, self._seed, self._name)
