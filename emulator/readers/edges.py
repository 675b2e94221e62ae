"""Collect edges by name, from any source, into a clean graph."""

import math
import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nashnet.network.errors import NetworkError
from nashnet.network.graph import MAX_EDGES, MAX_PLAYERS, Graph, require_size
from nashnet.readers.text import player_name

_WHOLE = re.compile(r"-?[0-9]{1,18}")


class EdgeList:
    def __init__(self, players: Iterable[object] = ()) -> None:
        self.numbers: dict[str, int] = {}
        self.notes: list[str] = []
        self._spellings: dict[str, int] = {}
        self._ends = array("q")
        self._weights = array("d")
        self._loops = 0
        self._zeros = 0
        for player in players:
            self.add_player(player)

    def add_player(self, value: object) -> int:
        spelling = str(value)
        number = self._spellings.get(spelling)
        if number is None:
            number = self.numbers.setdefault(player_name(spelling), len(self.numbers))
            self._spellings[spelling] = number
            if number >= MAX_PLAYERS:
                require_size(number + 1, 0)
        return number

    def add_labelled(self, labels: Mapping[Any, object]) -> dict[Any, str]:
        """Add a file's nodes, and return each one's name: its label, unless labels repeat."""
        require_size(len(labels), 0)
        names = {node: player_name(label) for node, label in labels.items()}
        if len(set(names.values())) < len(names):
            names = {node: player_name(node) for node in labels}
            self.notes.append("Some nodes have the same label, so all are named by their ids.")
        if len(set(names.values())) < len(names):
            raise NetworkError('two nodes have the same name, as 1 and "1" do. Rename one.')
        for name in names.values():
            self.add_player(name)
        return names

    def add(self, sender: object, receiver: object, weight: float = 1, both: bool = False) -> None:
        tail, head = self.add_player(sender), self.add_player(receiver)
        if not math.isfinite(weight):
            raise NetworkError(
                f"the edge from {sender} to {receiver} has the weight {weight}. Give it a number."
            )
        if weight == 0:
            self._zeros += 1
        elif tail == head:
            self._loops += 1
        else:
            self._ends.extend((tail, head, head, tail) if both else (tail, head))
            self._weights.extend((weight, weight) if both else (weight,))
            if len(self._weights) > MAX_EDGES:
                require_size(0, len(self._weights))

    @property
    def arrows(self) -> int:
        return len(self._weights)

    def note_unweighted(self, count: int) -> None:
        """Say that some edges lack the weight that others have."""
        if count:
            self.notes.append(f"{count:,} edge(s) have no weight, and count as 1.")

    def natural_order(self) -> list[str]:
        """By number if every name is one; else as they first appear."""
        names = list(self.numbers)
        return sorted(names, key=int) if all(map(_WHOLE.fullmatch, names)) else names

    def graph(self, names: Sequence[str], *, reverse: bool = False) -> Graph:
        """`names` has every player here, in the order wanted. Adds what was dropped to `notes`."""
        rank = {name: number for number, name in enumerate(names)}
        ends = np.array([rank[name] for name in self.numbers], dtype=np.intp)[
            np.array(self._ends, np.intp)
        ]
        tails, heads = (ends[1::2], ends[::2]) if reverse else (ends[::2], ends[1::2])
        weights, codes = np.array(self._weights), tails * len(names) + heads
        order = np.lexsort((-weights, codes))
        first = np.diff(codes[order], prepend=-1) != 0
        repeats = len(order) - int(first.sum())
        if repeats or self._loops or self._zeros:
            differ = (np.diff(weights[order]) != 0)[~first[1:]].any()
            kept = ", keeping the largest weight" if differ else ""
            self.notes.append(
                f"Merged {repeats:,} duplicate edge(s){kept}; dropped {self._loops:,} "
                f"self-loop(s) and {self._zeros:,} edge(s) of zero weight."
            )
        keep = order[first]
        return Graph(names, tails[keep], heads[keep], weights[keep])
