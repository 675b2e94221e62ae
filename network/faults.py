"""The faults of a scenario, the order in which they begin and end, and their joint effect.

The clock walks through the `timeline`. The players' host, the compiled engine and the replay all
keep track of it in a `Damage`, and ask that what is broken. So this file is where a kind of fault
gets its meaning. A fault is known by its number: its place among the `[[faults]]`, from 0.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nashnet.network.graph import Array

Edge = tuple[str, str]
"""A directed edge, as the names (sender, receiver)."""


@dataclass(frozen=True)
class Fault:
    """One `[[faults]]` table, which is in force from the time `at` to the time `until`.

    A "cut" breaks its `edges`, and a "partition" every edge between its `groups`. A "pause" freezes
    its `players`, a "crash" also wipes their state, and a "lie" falsifies what they send.
    """

    kind: str
    at: float
    until: float | None
    """None if the fault never ends."""
    players: tuple[str, ...] = ()
    edges: tuple[Edge, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()
    value: float | None = None
    bias: float = 0.0
    """A liar sends `value` in place of each number. If that is None, it adds `bias`."""

    def falsify(self, values: Array) -> Array:
        """What a liar sends in place of these numbers."""
        return values + self.bias if self.value is None else np.full(values.shape, self.value)

    @cached_property
    def sides(self) -> dict[str, int]:
        """The number of each player's group in a partition. Unlisted players are left out."""
        return {name: number for number, group in enumerate(self.groups) for name in group}


class Change(NamedTuple):
    """The beginning or the end of one fault.

    Changes sort in the order in which they happen: at one instant, ends come first.
    """

    time: float
    begins: bool
    fault: int


def timeline(faults: Sequence[Fault]) -> list[Change]:
    """Every beginning and end of these faults, in order."""
    begins = [Change(fault.at, True, number) for number, fault in enumerate(faults)]
    ends = [
        Change(f.until, False, number) for number, f in enumerate(faults) if f.until is not None
    ]
    return sorted(begins + ends)


class Damage:
    """What is broken at one moment, by all the faults that are then in force.

    Faults may overlap, so `crashed` and `paused` count the faults on each player. `lies` has the
    numbers of the lies that each player is telling, and `in_force` those of all present faults.
    """

    def __init__(self, faults: Sequence[Fault]) -> None:
        self.crashed: Counter[str] = Counter()
        self.paused: Counter[str] = Counter()
        self.lies: dict[str, set[int]] = {}
        self.in_force: set[int] = set()
        self._faults = faults
        self._cuts: Counter[Edge] = Counter()
        self._partitions: dict[int, dict[str, int]] = {}

    def apply(self, number: int, begins: bool) -> None:
        """Begin or end the fault of that number."""
        fault = self._faults[number]
        mark, change = (set.add, 1) if begins else (set.discard, -1)
        mark(self.in_force, number)
        if fault.kind == "lie":
            for name in fault.players:
                mark(self.lies.setdefault(name, set()), number)
        elif fault.kind == "partition" and begins:
            self._partitions[number] = fault.sides
        elif fault.kind == "partition":
            del self._partitions[number]
        elif fault.kind == "cut":
            self._cuts.update(dict.fromkeys(fault.edges, change))
        else:
            players = {"crash": self.crashed, "pause": self.paused}[fault.kind]
            players.update(dict.fromkeys(fault.players, change))

    def is_cut(self, edge: Edge) -> bool:
        """Whether an edge is cut, or joins two sides of a partition."""
        if self._cuts.get(edge):
            return True
        if not self._partitions:
            return False
        return any(side.get(edge[0]) != side.get(edge[1]) for side in self._partitions.values())

    def lie_of(self, player: str) -> int | None:
        """The number of the lie that a player tells, if any. Of several, it is the last."""
        return max(self.lies.get(player, ()), default=None)

    def is_down(self, player: str) -> bool:
        """Whether a player is crashed or paused."""
        return bool(self.crashed.get(player) or self.paused.get(player))
