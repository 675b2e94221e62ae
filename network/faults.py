"""The timeline of faults, and what is broken at a point on it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nashnet.network.graph import Array

Edge = tuple[str, str]
"""(sender, receiver)"""


@dataclass(frozen=True)
class Fault:
    kind: str
    at: float
    until: float | None
    """None is for ever."""
    players: tuple[str, ...] = ()
    edges: tuple[Edge, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()
    value: float | None = None
    bias: float = 0.0
    """A liar sends the value in place of each number, or else adds this."""

    def falsify(self, values: Array) -> Array:
        return values + self.bias if self.value is None else np.full(values.shape, self.value)

    @cached_property
    def sides(self) -> dict[str, int]:
        return {name: number for number, group in enumerate(self.groups) for name in group}


class Change(NamedTuple):
    """These sort in the order in which they happen: at one instant, ends come first."""

    time: float
    begins: bool
    fault: int


def timeline(faults: Sequence[Fault]) -> list[Change]:
    begins = [Change(fault.at, True, number) for number, fault in enumerate(faults)]
    ends = [
        Change(f.until, False, number) for number, f in enumerate(faults) if f.until is not None
    ]
    return sorted(begins + ends)


class Damage:
    """What the faults in force add up to. They may overlap."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        self.crashed: Counter[str] = Counter()
        self.paused: Counter[str] = Counter()
        self.lies: dict[str, set[int]] = {}
        self.in_force: set[int] = set()
        self._faults = faults
        self._cuts: Counter[Edge] = Counter()
        self._partitions: dict[int, dict[str, int]] = {}

    def apply(self, number: int, begins: bool) -> None:
        fault = self._faults[number]
        (self.in_force.add if begins else self.in_force.discard)(number)
        if fault.kind == "lie":
            for name in fault.players:
                told = self.lies.setdefault(name, set())
                (told.add if begins else told.discard)(number)
        elif fault.kind == "partition" and begins:
            self._partitions[number] = fault.sides
        elif fault.kind == "partition":
            del self._partitions[number]
        elif fault.kind == "cut":
            self._cuts.update(dict.fromkeys(fault.edges, 1 if begins else -1))
        else:
            players = self.crashed if fault.kind == "crash" else self.paused
            players.update(dict.fromkeys(fault.players, 1 if begins else -1))

    def is_cut(self, edge: Edge) -> bool:
        if self._cuts.get(edge):
            return True
        if not self._partitions:
            return False
        return any(side.get(edge[0]) != side.get(edge[1]) for side in self._partitions.values())

    def lie_of(self, player: str) -> int | None:
        """Of those in force, the last in the file."""
        return max(self.lies.get(player, ()), default=None)

    def is_down(self, player: str) -> bool:
        return bool(self.crashed.get(player) or self.paused.get(player))
