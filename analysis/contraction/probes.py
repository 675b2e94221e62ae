"""What a mixing step would do to the disagreement, at any point of a run.

The check in `perturbed.py` asks this of steps that never took place, such as an instant exchange at
each wake. A *row* is one player's estimates, and each such *probe* takes work of O(row).
"""

from typing import Any

import numpy as np

from nashnet.analysis.contraction.measured import (
    BATCH_EVENTS,
    ROUNDING,
    TRUSTED,
    earlier_in_column,
)
from nashnet.network.graph import Array, Indices
from nashnet.network.holdings import Holdings

_BATCH_ENTRIES = 2**14
"""About the most entries of rows in a batch of probes, so that its arrays stay small."""

_FEWEST_PROBES = 16
"""The shortest batch, however long the rows are."""

_FIELDS = 4
"""The items in the batch for each probe: its tag, the own row, the other row, and the route."""

_REAL = -1
"""The tag of a change that really took place. A supposed step has a tag from 0."""

Route = tuple[Indices, Indices, Indices, Array | None]
"""The entries of the row that is heard, those of the own row, whose actions they are, and the own
entries' weights if the mean is weighted."""


class Probes:
    """Measures what a mixing step would do to the disagreement, at any point of a run, in O(row).

    The steps that are only supposed, and the changes that really took place, are listed in their
    order and worked out in batches.
    """

    def __init__(self, holdings: Holdings, rows: list[Array], weights: Array | None) -> None:
        """`rows` is the rebuilt state, which the replay keeps up to date.

        Any `weights` are for the entries of the rows, and have a mean of 1 for each action.
        """
        self._holdings, self._rows, self._weights = holdings, rows, weights
        self._columns = np.concatenate(holdings.columns)
        self._true = holdings.true_places()
        lengths = np.array(list(map(len, rows)))
        self._starts = np.cumsum(lengths) - lengths
        self._share = 1 / np.bincount(self._columns)
        self._everything = np.arange(holdings.width)
        self._routes: dict[tuple[int, int], Route] = {}
        self.batch: list[Any] = []
        probes = min(BATCH_EVENTS, _BATCH_ENTRIES // int(lengths.mean()))
        self.room = _FIELDS * max(_FEWEST_PROBES, probes)
        """The length at which the batch is full."""
        self._refresh()

    def _refresh(self) -> None:
        """Compute the totals afresh. Running ones gather rounding, so this comes every N steps."""
        state = np.concatenate(self._rows)
        self._origin = state[self._true]
        errors = state - self._origin[self._columns]
        weights = 1 if self._weights is None else self._weights
        self._sums = np.bincount(self._columns, weights * errors)
        errors -= (self._sums * self._share)[self._columns]
        self._level = self._peak = float((weights * np.square(errors)).sum())
        self._floor = ROUNDING**2 * float((weights * np.square(state)).sum())
        self._age = 0

    def _route(self, sender: int, player: int) -> Route:
        columns = self._holdings.columns[player]
        both = None if sender == player else self._holdings.overlap(sender, player)
        whole = self._everything[: len(columns)]
        heard, own = (whole, whole) if both is None else both
        weights = None if self._weights is None else self._weights[self._starts[player] + own]
        route = heard, own, columns if both is None else columns[own], weights
        self._routes[sender, player] = route
        return route

    def suppose(self, tag: int, player: int, row: Array, sender: int, heard: Array) -> None:
        """List a step in which the player would average `row` with `heard`, by a tag from 0."""
        route = self._routes.get((sender, player)) or self._route(sender, player)
        self.batch += tag, row, heard, route

    def change(self, player: int, before: Array, after: Array) -> None:
        """List a change of the player's row that really took place."""
        route = self._routes.get((player, player)) or self._route(player, player)
        self.batch += _REAL, before, after, route

    def measure(self) -> tuple[Indices, Array]:
        """The tags of what was supposed, and each r − 1: NaN where rounding leaves no answer.

        Whether it does depends only on what came before, as the margin requires.
        """
        batch, self.batch = self.batch, []
        tags = np.array(batch[::_FIELDS])
        sources, targets, columns, weights = zip(*batch[3::_FIELDS], strict=True)
        lengths = np.fromiter(map(len, columns), np.intp, len(tags))
        item, column = np.repeat(np.arange(len(tags)), lengths), np.concatenate(columns)

        def entries(rows: list[Array], chosen: tuple[Indices, ...]) -> Array:
            sizes = np.fromiter(map(len, rows), np.intp, len(rows))
            return np.concatenate(rows)[np.concatenate(chosen) + (np.cumsum(sizes) - sizes)[item]]

        mine, is_real = entries(batch[1::_FIELDS], targets), tags == _REAL
        move = (entries(batch[2::_FIELDS], sources) - mine) * np.where(is_real, 1, 0.5)[item]
        pull, share = move, self._share[column]
        own_share = share
        if self._weights is not None:
            weight = np.concatenate(weights)
            pull, own_share = weight * move, weight * share
        made = pull * is_real[item]
        with np.errstate(all="ignore"):
            sums = self._sums[column] + earlier_in_column(column, len(self._share))(made)
            # Moving one of n estimates by δ adds w (2δ(x − mean) + δ²(1 − w/n)).
            off_mean = 2 * (mine - self._origin[column] - sums * share)
            terms = pull * (off_mean + move * (1 - own_share))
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
