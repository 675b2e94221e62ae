"""What a mixing step would do to the disagreement, at any point of a run, in O(row) each.

Steps that are only supposed, and the changes that really took place, are listed in their order
and worked out in batches.
"""

from typing import Any

import numpy as np

from nashnet.analysis.contraction import ROUNDING, TRUSTED, earlier_in_column
from nashnet.network.graph import Array, Indices, spans
from nashnet.network.holdings import Holdings

_ENTRIES = 2**14
_REAL = -1

Route = tuple[Indices, Indices, Indices]
"""The entries of the row that is heard, those of the own row, and whose actions they are."""


class Probes:
    def __init__(self, holdings: Holdings, rows: list[Array]) -> None:
        """`rows` is the rebuilt state, which its owner keeps up to date."""
        self._holdings, self._rows = holdings, rows
        self._columns = np.concatenate(holdings.columns)
        lengths = np.array(list(map(len, rows)))
        self._true = spans(np.cumsum(lengths) - lengths + holdings.own, holdings.sizes)
        self._share = 1 / np.bincount(self._columns)
        self._everything = np.arange(holdings.width)
        self._routes: dict[tuple[int, int], Route] = {}
        self.batch: list[Any] = []
        self.room = 4 * max(16, min(512, _ENTRIES // int(lengths.mean())))
        """The length at which the batch is full."""
        self._refresh()

    def _refresh(self) -> None:
        """Running totals gather rounding, so they are worked out again every N steps or so."""
        state = np.concatenate(self._rows)
        self._origin = state[self._true]
        errors = state - self._origin[self._columns]
        self._sums = np.bincount(self._columns, errors)
        errors -= (self._sums * self._share)[self._columns]
        self._level = self._peak = float(np.square(errors).sum())
        self._floor = ROUNDING**2 * float(np.square(state).sum())
        self._age = 0

    def _route(self, sender: int, player: int) -> Route:
        columns = self._holdings.columns[player]
        both = None if sender == player else self._holdings.overlap(sender, player)
        whole = self._everything[: len(columns)]
        route = (whole, whole, columns) if both is None else (*both, columns[both.in_receiver])
        self._routes[sender, player] = route
        return route

    def suppose(self, tag: int, player: int, row: Array, sender: int, heard: Array) -> None:
        """That the player averaged its row with that one of the sender's. `tag` is 0 or more."""
        route = self._routes.get((sender, player)) or self._route(sender, player)
        self.batch += tag, row, heard, route

    def change(self, player: int, before: Array, after: Array) -> None:
        route = self._routes.get((player, player)) or self._route(player, player)
        self.batch += _REAL, before, after, route

    def measure(self) -> tuple[Indices, Array]:
        """The tags of what was supposed, and each r − 1: NaN where rounding leaves no answer.

        Whether it does depends only on what came before, as the margin requires.
        """
        batch, self.batch = self.batch, []
        tags = np.array(batch[::4])
        sources, targets, columns = zip(*batch[3::4], strict=True)
        lengths = np.fromiter(map(len, columns), np.intp, len(tags))
        item, column = np.repeat(np.arange(len(tags)), lengths), np.concatenate(columns)

        def entries(rows: list[Array], chosen: tuple[Indices, ...]) -> Array:
            sizes = np.fromiter(map(len, rows), np.intp, len(rows))
            return np.concatenate(rows)[np.concatenate(chosen) + (np.cumsum(sizes) - sizes)[item]]

        mine, is_real = entries(batch[1::4], targets), tags == _REAL
        move = (entries(batch[2::4], sources) - mine) * np.where(is_real, 1, 0.5)[item]
        made, share = move * is_real[item], self._share[column]
        with np.errstate(all="ignore"):
            sums = self._sums[column] + earlier_in_column(column, len(self._share))(made)
            # Moving one of n estimates by δ adds 2δ(x − mean) + δ²(1 − 1/n) to the disagreement.
            terms = move * (2 * (mine - self._origin[column] - sums * share) + move * (1 - share))
            changes = np.bincount(item, terms, len(tags))
            levels = np.append(self._level, changes * is_real).cumsum()
            peaks = np.maximum(np.maximum.accumulate(levels), self._peak)
            usable = levels > np.maximum(self._floor, TRUSTED * peaks)
            ratios = np.where(usable[:-1], changes / levels[:-1], np.nan)
            self._age += len(tags)
            if self._age >= len(self._rows):
                self._refresh()
            else:
                self._sums += np.bincount(column, made, len(self._share))
                self._level, self._peak = levels[-1], peaks[-1]
        return tags[~is_real], ratios[~is_real]
