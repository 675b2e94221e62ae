"""Measure what each event's mixing did to the disagreement ‖P x̃‖² and the anchored error V.

`constants.py` defines both. Where the paper's γ is 1 or more, the disagreement is also measured
about the weighted mean of `weighted.py`.

The audit hands each update of the paper's algorithm to a
`Contraction`, which works out the ratio r of each quantity after the mixing to that before it, and
passes those to the test in `statistics.py`.

An event changes one row, so both change by a sum over that row. Events are taken in batches: the
two totals are computed afresh at the start of each, and carried through it by running sums. A batch
has at least as many events as there are players, so the work per event is O(row).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nashnet.analysis.contraction.constants import Constants
from nashnet.analysis.contraction.statistics import Ratios
from nashnet.analysis.contraction.weighted import Weighting
from nashnet.analysis.log.records import Json
from nashnet.network.graph import Array, Indices, spans
from nashnet.network.holdings import Holdings

CEILING = (3 + 5**0.5) / 4
"""The largest ‖W‖², which bounds every ratio of disagreements."""

TRUSTED = 1e-8
"""A running total is trusted down to this share of its largest value since it was computed afresh.
It then has about half of its digits left."""

ROUNDING = 1e-13
"""An error below this share of the estimates' own size is taken for rounding, and gives no ratio.
That is some hundreds of units in the last place."""

BATCH_EVENTS = 512
"""A batch of short rows has this many events, over which the cost of each numpy call is spread."""

_BATCH_ENTRIES = 2**13
"""A batch of longer rows has about this many entries, so that its arrays stay small."""

_FIELDS = 5
"""The items that `Contraction.add` puts in the batch for each event."""


class _Start(NamedTuple):
    """By action, as a batch begins: its true value, and the plain and weighted sums of errors."""

    actions: Array
    errors: Any
    weighted: Any


class _Layout(NamedTuple):
    """Where things are in a batch's rows, which lie end to end in the order of its events."""

    firsts: Indices
    """Where each event's row begins."""
    entries: Indices
    """For each entry, its place in the whole state."""
    columns: Indices
    """For each entry, the component that it estimates."""
    own: Indices
    """The entries that are their players' own actions."""
    earlier: Callable[[Array], Array]
    """It gives, for each entry, the sum of some values over the earlier ones in its column."""


def _dot(first: Array, second: Array) -> float:
    """A dot product without BLAS, whose threads would cost more than they save."""
    return float(np.einsum("i,i", first, second))


def earlier_in_column(columns: Indices, width: int) -> Callable[[Array], Array]:
    """A function that gives, for each entry, the sum of the entries before it in its column."""
    narrow = columns.astype(np.uint16) if width < 2**16 else columns  # for a radix sort
    order = np.argsort(narrow, kind="stable")
    heads = np.flatnonzero(np.diff(columns[order], prepend=-1))
    head_of = np.repeat(heads, np.diff(heads, append=len(order)))

    def earlier(values: Array) -> Array:
        running = values[order]
        running = running.cumsum() - running
        result = np.empty(len(values))
        result[order] = running - running[head_of]
        return result

    return earlier


class Contraction:
    """The contraction checks of a run on ideal links, and the sums of the consensus theorem."""

    def __init__(
        self,
        holdings: Holdings,
        constants: Constants,
        weighting: Weighting | None,
        rows: list[Array],
        scalars: bool,
    ) -> None:
        """`rows` is the rebuilt state, which the replay keeps up to date.

        The mended lemma is checked if there is a `weighting`. `scalars` says that every action is
        a number.
        """
        self._rows = rows
        self._holdings = holdings
        self._dense = all(holdings.full)
        self._scalars = scalars
        self._square = self._dense and scalars
        """Whether everyone holds every action and each is a number, so that the state is N × N."""
        self._lengths = np.array([len(columns) for columns in holdings.columns])
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._columns = np.concatenate(holdings.columns)
        """For each entry of the rows, laid end to end: the component that it estimates."""
        self._own = np.array(holdings.own)
        self._true = holdings.true_places()
        """Where the true actions are among those entries."""
        self._share = 1 / np.bincount(self._columns)
        """For each component: one over the number of its holders."""
        self.bounded = constants.weights is not None
        """Whether V has its true weights. If not, it takes weights of 1, and is not judged."""
        if constants.weights is None:
            self._weights = np.ones(len(self._columns))
            self._weights[self._true] = 0
        else:
            self._weights = constants.weights
        self._mass = np.bincount(self._columns, self._weights)
        """For each component: the sum of its estimates' weights."""
        used = self._weights[self._weights > 0]
        self.paper = Ratios(constants.gamma, CEILING)
        self.anchored = Ratios(
            constants.gamma_anchored, 1 + (used.max() / used.min() / 2 if len(used) else 1)
        )
        self.weighting = weighting
        self.weighted = None if weighting is None else Ratios(weighting.gamma, weighting.ceiling)
        self.observer: Callable[..., None] | None = None
        """It is given, for each event, the disagreement before it and then each r − 1, or NaN: the
        paper's, the anchored, and the weighted if that is measured."""
        self._sums = [0.0, 0.0]
        self._steps = [0.0] * len(rows)
        self._largest_step = 0.0
        events = max(len(rows), min(BATCH_EVENTS, _BATCH_ENTRIES // int(self._lengths.mean())))
        self._room = _FIELDS * events
        self._batch: list[Any] = []
        self._state = np.concatenate(rows)
        """All the rows, end to end, as they were before the batch."""

    def add(self, player: int, before: Array, after: Array, mixed_own: Any, step: float) -> None:
        """Take in an event, which took the player's row from `before` to `after`.

        `mixed_own` is the own entry of x̄ = W x̃, which the gradient step then overwrote.
        """
        batch = self._batch
        batch += player, before, after, mixed_own, step  # flat, to spare the garbage collector
        if len(batch) == self._room:
            self.flush()

    def flush(self) -> None:
        """Take in the pending events."""
        if self._batch:
            with np.errstate(all="ignore"):
                self._measure(*(self._batch[column::_FIELDS] for column in range(_FIELDS)))
            self._batch.clear()
            self._state = np.concatenate(self._rows)

    def reset(self, player: int) -> None:
        """A row has changed outside an event. Flush before such a change."""
        start, row = self._starts[player], self._rows[player]
        self._state[start : start + len(row)] = row

    def _start(self) -> tuple[_Start, Array, Array, Array]:
        """The sums as the batch begins, and three arrays with an entry for each estimate.

        They are its error, its error times its weight, and its difference from the holders' mean.
        """
        origin = self._state[self._true]
        if self._dense:  # the same sums, in the same order
            table = self._state.reshape(-1, len(origin)) - origin
            weighted, sums = table * self._weights.reshape(table.shape), table.sum(axis=0)
            start, centred = _Start(origin, sums, weighted.sum(axis=0)), table - sums * self._share
            return start, table.ravel(), weighted.ravel(), centred.ravel()
        errors = self._state - origin[self._columns]
        weighted, sums = self._weights * errors, np.bincount(self._columns, errors)
        start = _Start(origin, sums, np.bincount(self._columns, weighted))
        return start, errors, weighted, errors - (sums * self._share)[self._columns]

    def _measure(self, who: Any, befores: Any, afters: Any, mixed_own: Any, steps: Any) -> None:
        """Work out the ratios of a batch, whose arguments to `add` are given as five lists."""
        start, errors, weighted, centred = self._start()
        players, before, after = np.array(who), np.concatenate(befores), np.concatenate(afters)
        mixed = np.array(mixed_own, dtype=float) if self._scalars else np.hstack(mixed_own)
        squares = np.square(self._state)
        layout = None if self._square and self.weighting is None else self._layout(players)
        mended = []
        if layout is not None and self.weighting is not None:
            batch = layout, before - start.actions[layout.columns], after - before
            mended = [self._weighted_ratios(*batch, mixed - before[layout.own], errors, squares)]
        if layout is None or self._square:
            changes = self._square_changes(players, before, after, mixed, start)
        else:
            changes = self._ragged_changes(layout, players, before, after, mixed, start)
        by_event, by_mixing, anchored_by_event, anchored_by_mixing = changes
        total, floor = _dot(centred, centred), ROUNDING**2 * float(squares.sum())
        levels, paper = _record(self.paper, total, by_event, by_mixing, floor)
        total, floor = _dot(weighted, errors), ROUNDING**2 * _dot(self._weights, squares)
        _, ratios = _record(self.anchored, total, anchored_by_event, anchored_by_mixing, floor)
        if self.observer:
            self.observer(levels, paper, ratios, *mended)
        levels = np.maximum(levels, 0)
        self._sums[0] += float(levels.sum())
        self._sums[1] += float((np.sqrt(levels) * self._largest_steps(who, steps)).sum())

    def _layout(self, players: Indices) -> _Layout:
        lengths, sizes = self._lengths[players], self._holdings.sizes[players]
        firsts = np.cumsum(lengths) - lengths
        entries = spans(self._starts[players], lengths)
        columns = self._columns[entries]
        own = spans(firsts + self._own[players], sizes)
        return _Layout(firsts, entries, columns, own, self._earlier(columns, len(players)))

    def _weighted_ratios(
        self,
        layout: _Layout,
        error: Array,
        change: Array,
        mixed: Array,
        errors: Array,
        squares: Array,
    ) -> Array:
        """Record the batch's ratios of the weighted disagreement, and return each r − 1.

        `errors` and `squares` are of the whole state as the batch begins.
        """
        assert self.weighting is not None
        assert self.weighted is not None
        weights, share = self.weighting.by_entry, self._share  # the weights have a mean of 1
        sums: Any = np.bincount(self._columns, weights * errors)
        total = _dot(weights, np.square(errors - (sums * share)[self._columns]))
        changes = _spread_changes(
            layout, error, change, mixed, sums, share, weights[layout.entries]
        )
        return _record(self.weighted, total, *changes, ROUNDING**2 * _dot(weights, squares))[1]

    def _ragged_changes(
        self,
        layout: _Layout,
        players: Indices,
        before: Array,
        after: Array,
        mixed_own: Array,
        start: _Start,
    ) -> tuple[Array, Array, Array, Array]:
        """What each event, and its mixing alone, added to the disagreement; and the same for V."""
        origin = start.actions
        firsts, entries, columns, own, earlier = layout
        sizes = self._holdings.sizes[players]
        own_firsts = np.cumsum(sizes) - sizes

        change = after - before
        error = before - origin[columns]
        moved, mixed = change[own], mixed_own - before[own]
        plain = _spread_changes(layout, error, change, mixed, start.errors, self._share, None)

        # V changes with the mixed estimates, and with the own action, which all holders now miss.
        true_moves = np.zeros(len(change))
        true_moves[own] = moved
        error -= earlier(true_moves)
        pulls = self._weights[entries] * change
        by_mixing = np.add.reduceat(pulls * (2 * error + change), firsts)
        mass = self._mass[columns[own]]
        pull = start.weighted[columns[own]] + earlier(pulls)[own]
        pull -= mass * (before[own] - origin[columns[own]])
        by_step = np.add.reduceat(moved * (mass * moved - 2 * pull), own_firsts)
        return *plain, by_mixing + by_step, by_mixing

    def _square_changes(
        self, players: Indices, before: Array, after: Array, mixed_own: Array, start: _Start
    ) -> tuple[Array, Array, Array, Array]:
        """The same in far fewer passes, where everyone holds every action, and each is a number."""
        count, own = len(start.actions), (np.arange(len(players)), players)
        before, change = before.reshape(-1, count), after.reshape(-1, count)
        change -= before
        mixed = mixed_own - before[own]
        error = np.subtract(before, start.actions, out=before)
        moved, own_error = change[own], error[own]

        running = change.cumsum(axis=0)  # this event's change included
        squares = np.einsum("ij,ij->i", change, change)
        by_event = 2 * np.einsum("ij,ij->i", change, error) + squares * (1 + 1 / count)
        running += start.errors
        by_event -= 2 / count * np.einsum("ij,ij->i", change, running)
        off_mean = 2 * (own_error - (running[own] - moved) / count)
        swap = (mixed - moved) * (off_mean + (mixed + moved) * (1 - 1 / count))

        running[:] = 0
        running[own] = moved
        error -= running.cumsum(axis=0, out=running)  # wrong in own entries, whose weight is 0
        pulls = self._weights.reshape(count, count)[players]
        pulls *= change
        by_mixing = 2 * np.einsum("ij,ij->i", pulls, error) + np.einsum("ij,ij->i", pulls, change)
        mass = self._mass[players]
        pull = start.weighted[players] + pulls.cumsum(axis=0, out=pulls)[own] - mass * own_error
        return by_event, by_event + swap, by_mixing + moved * (mass * moved - 2 * pull), by_mixing

    def _earlier(self, columns: Indices, events: int) -> Callable[[Array], Array]:
        """What `earlier_in_column` gives, but with no sorting if every row is whole."""
        if self._dense:
            return lambda values: values.reshape(events, -1).cumsum(axis=0).ravel() - values
        return earlier_in_column(columns, len(self._share))

    def _largest_steps(self, players: Any, steps: Any) -> list[float]:
        """α_max(k): the largest of the players' latest steps. Just one, if that is constant."""
        latest, largest, result = self._steps, self._largest_step, []
        if steps.count(largest) == len(steps) and latest.count(largest) == len(latest):
            return [largest]
        for player, step in zip(players, steps, strict=True):
            was, latest[player] = latest[player], step
            if step >= largest:
                largest = step
            elif was == largest:
                largest = max(latest)
            result.append(largest)
        self._largest_step = largest
        return result

    def verdicts(self, premises_off: str | None) -> Json:
        """The checks' results. `premises_off` is why the lemma does not apply, if it does not."""
        self.flush()
        found = {
            "contraction": self.paper.judge(premises_off),
            "anchored_contraction": self.anchored.judge(premises_off, bounded=self.bounded),
        }
        if self.weighted is not None:
            found["weighted_contraction"] = self.weighted.judge(premises_off)
        return found

    def consensus_sums(self) -> Json:
        """Σ_k ‖P x̃(k)‖² and Σ_k α_max(k) ‖P x̃(k)‖, which the consensus theorem says are finite."""
        self.flush()
        finite = [total if np.isfinite(total) else None for total in self._sums]
        return {"disagreement": finite[0], "step_weighted": finite[1]}


def _spread_changes(
    layout: _Layout,
    error: Array,
    change: Array,
    mixed: Array,
    sums: Array,
    share: Array,
    weights: Array | None,
) -> tuple[Array, Array]:
    """What each event, and its mixing alone, added to the disagreement about a mean.

    The mean is plain, or has these `weights` for the entries. `sums` are the errors' sums, likewise
    weighted, as the batch begins. `mixed` is the move that mixing alone gave each own entry.
    """
    own, share = layout.own, share[layout.columns]
    pulls, own_pulls = (
        (change, mixed) if weights is None else (weights * change, weights[own] * mixed)
    )
    # Moving one of n estimates by δ adds w (2δ(x − mean) + δ²(1 − w/n)) to the disagreement.
    kept = 1 - (share if weights is None else weights * share)
    off_mean = 2 * (error - (sums[layout.columns] + layout.earlier(pulls)) * share)
    terms = pulls * (off_mean + change * kept)
    by_event = np.add.reduceat(terms, layout.firsts)
    terms[own] = own_pulls * (off_mean[own] + mixed * kept[own])
    return by_event, np.add.reduceat(terms, layout.firsts)


def _record(
    ratios: Ratios, start: float, changes: Array, mixing: Array, floor: float
) -> tuple[Array, Array]:
    """Add the usable ratios of a batch, and return the total before each event, and its r − 1.

    Whether an event is used depends only on what came before it, as the margin requires.
    """
    levels: Array = np.concatenate([[start], changes[:-1]]).cumsum()
    usable = levels > np.maximum(floor, TRUSTED * np.maximum.accumulate(levels))
    measured = np.where(usable, mixing / levels, np.nan)
    ratios.add(measured[usable])
    return levels, measured
