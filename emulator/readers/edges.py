"""Collect edges between named players, from any source, into a `Graph`.

Every graph reader fills an `EdgeList`, and so does `spec/` for edges that are written in a
scenario. Names, self-loops, repeated edges and the limits on size are thus handled in one place.
"""

import math
import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nashnet.network.errors import NetworkError
from nashnet.network.graph import MAX_EDGES, MAX_PLAYERS, Graph, require_size
from nashnet.readers.text import player_name

SAME_NAME = 'two nodes have the same name, as 1 and "1" do. Rename one.'
_WHOLE = re.compile(r"-?[0-9]{1,18}")


class EdgeList:
    """A graph that is being read, with notes for the user on what was assumed or dropped.

    `numbers` gives each player's name its number, in the order in which they first appeared.
    """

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
        """Return the player's number, adding it if it is new."""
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
            raise NetworkError(SAME_NAME)
        for name in names.values():
            self.add_player(name)
        return names

    def add(self, sender: object, receiver: object, weight: float = 1, both: bool = False) -> None:
        """Add an edge, and with `both` its reverse. Self-loops and zero weights are dropped."""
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
    def edge_count(self) -> int:
        """The number of directed edges so far, repeats included."""
        return len(self._weights)

    def note_unweighted(self, count: int) -> None:
        """Say that some edges lack the weight that others have."""
        if count:
            self.notes.append(f"{count:,} edge(s) have no weight, and count as 1.")

    def natural_order(self) -> list[str]:
        """The names sorted by number if all are whole numbers, or else as they first appeared."""
        names = list(self.numbers)
        return sorted(names, key=int) if all(map(_WHOLE.fullmatch, names)) else names

    def graph(self, names: Sequence[str], *, reverse: bool = False) -> Graph:
        """The graph on `names`, which gives the players' order and must include every one here.

        Repeats of an edge are merged into the one of largest weight. A note says what was dropped.
        """
        rank = {name: number for number, name in enumerate(names)}
        renumbered = np.array([rank[name] for name in self.numbers], dtype=np.intp)
        ends = renumbered[np.array(self._ends, np.intp)]
        tails, heads = (ends[1::2], ends[::2]) if reverse else (ends[::2], ends[1::2])
        weights, codes = np.array(self._weights), tails * len(names) + heads
        # Repeats of an edge are sorted side by side, with the largest weight first.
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
