"""All that the report shows of a run, gathered in one pass over its log and in bounded memory.

The run is cut into *stretches* of events. Of each, the last state is kept, and the extremes on the
way: every action's lowest and highest value, and the largest disagreement. So thinning loses no
peak. A *frame* is one position of the slider under the report's table of who is wrong about whom.
"""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from nashnet.analysis.contraction.measured import CEILING
from nashnet.analysis.contraction.statistics import NEARLY_ONE, Ratios, VaryingRatios
from nashnet.analysis.log.records import (
    FaultBase,
    Json,
    OnEdge,
    Receive,
    Record,
    Restart,
    Update,
    kind_of,
)
from nashnet.analysis.replay.audit import Audit, State
from nashnet.inspection.sampling import Sampler
from nashnet.network.graph import Array, Indices
from nashnet.network.messages import REQUEST

_GRID = 40
"""The most rows and columns in the table of who is wrong about whom."""
_NUMBERS_UP_TO = 12
"""With up to this many players, all scalar, a frame has every estimate as well as its error. The
script in report.html stops showing numbers at the same size."""

_EXTRA_SAMPLES = 200
"""The most samples that are added at faults and restarts, to bound the memory."""


def spaced(events: int, count: int) -> Indices:
    """About `count` events: three quarters evenly spaced, and the others denser towards the
    start."""
    if events <= count:
        return np.arange(1, events + 1)
    even, early = np.linspace(1, events, count * 3 // 4), np.geomspace(1, events, count // 4)
    return np.unique(np.concatenate([even, early]).round().astype(np.intp))


class Trace(Sampler):
    """A sampler for the report, which cuts a run of so many `events` into `stretches`.

    `ends` has the last event of each stretch. For each sample, `lows` and `highs` have the extremes
    of the actions since the one before. `links` has counts for each edge, of its records by kind
    and of the age of what was used. The contraction checks report their ratios to it as they go.
    """

    def __init__(self, events: int, stretches: int, frames: int) -> None:
        self.ends = spaced(events, stretches)
        super().__init__(self.ends.tolist())
        self.lows: list[Array] = []
        self.highs: list[Array] = []
        self.jolts: list[Array] = []
        """The actions just after each stretch's largest move, where the residual tends to peak."""
        self.frames: list[Json] = []
        self.links: dict[tuple[str, str], dict[str, Any]] = defaultdict(Counter)
        self.peaks = np.zeros(len(self.ends) + 1)
        self._ratios = np.zeros((3, 3, len(self.ends) + 1))  # count, Σ(r − 1) and its squares
        self._wakes = np.zeros((2, len(self.ends) + 1, 5))  # where γ is below 1, and elsewhere
        self._scale, self._ceiling = 1.0, CEILING
        self._frames = {0, *spaced(events, frames).tolist()}
        self._measured = 0
        self._extra = _EXTRA_SAMPLES
        self._now: list[float] = []

    def see(self, record: Record, audit: Audit) -> None:
        state = audit.state
        if state is None:
            return
        if not self._now:
            if state.contraction is not None:
                state.contraction.observer = self._measure
            if state.perturbed is not None:
                state.perturbed.observer = self._measure_wakes
                self._scale, self._ceiling = state.perturbed.scale, state.perturbed.ceiling
            self._offsets = state.holdings.offsets.tolist()
            self._begin_stretch(state.gauge.actions(state.rows))
        if type(record) is Update:
            self._move(audit.model.graph.index[record.player], record.action)
            if record.sender is not None and audit.model.pulls_once:
                self._count_use(record.sender, record.player, audit, record.exchange is not None)
        elif isinstance(record, OnEdge):
            self.links[record.sender, record.player][kind_of(record)] += 1
            if type(record) is Receive and record.message != REQUEST:
                self._count_use(record.sender, record.player, audit, is_traced=True)
        elif type(record) is Restart:
            player = audit.model.graph.index[record.player]
            own, size = state.holdings.own[player], state.holdings.sizes[player]
            self._move(player, state.rows[player][own : own + size].tolist())
        if isinstance(record, FaultBase | Restart) and self._extra:
            self._extra -= 1
            self.take(audit, state)
        super().see(record, audit)
        if audit.events in self._frames and audit.model.knows_estimates:
            self._frames.remove(audit.events)
            self.frames.append(_frame(audit, state))

    def finish(self, audit: Audit) -> None:
        if audit.state is not None:
            self.take(audit, audit.state)
            is_due = self.frames and self.frames[-1]["k"] != audit.events
            if is_due and audit.model.knows_estimates:
                self.frames.append(_frame(audit, audit.state))

    def _begin_stretch(self, actions: Array) -> None:
        self._now = actions.tolist()
        self._low, self._high, self._jolt = self._now[:], self._now[:], self._now[:]
        self._largest_move = 0.0

    def _move(self, player: int, action: float | list[float]) -> None:
        """Note a player's new action in the extremes of the present stretch."""
        move = 0.0
        values = action if isinstance(action, list) else (action,)
        for at, value in enumerate(values, self._offsets[player]):
            move = max(move, abs(value - self._now[at]))
            self._now[at] = value
            self._low[at], self._high[at] = min(self._low[at], value), max(self._high[at], value)
        if move > self._largest_move:
            self._largest_move, self._jolt = move, self._now[:]

    def take(self, audit: Audit, state: State) -> None:
        super().take(audit, state)
        self.lows.append(np.array(self._low))
        self.highs.append(np.array(self._high))
        self.jolts.append(np.array(self._jolt))
        self._begin_stretch(self.actions[-1])

    def _count_use(self, sender: str, player: str, audit: Audit, is_traced: bool) -> None:
        """Count a message that its receiver used, and how stale it was if the log tells."""
        link = self.links[sender, player]
        link["used"] += 1
        if is_traced:
            behind, age = audit.exchanges.latest_staleness
            link["behind"] += behind
            link["age"] += age
            link["most_behind"] = max(link["most_behind"], behind)

    def _measure(self, levels: Array, *changes: Array) -> None:
        """Add a batch of events to their stretches: each one's disagreement, and each r − 1."""
        events = self._measured + np.arange(len(levels))
        self._measured += len(levels)
        np.fmax.at(self.peaks, np.searchsorted(self.ends, events), levels)
        stretch = np.searchsorted(self.ends, events + 1)
        for sums, change in zip(self._ratios, changes, strict=False):
            used = ~np.isnan(change)
            for power in range(3):
                np.add.at(sums[power], stretch[used], change[used] ** power)

    def _measure_wakes(self, events: Array, changes: Array, constants: Array) -> None:
        """The same for the perturbed check, in which each wake has a constant of its own."""
        stretch = np.minimum(np.searchsorted(self.ends, events + 1), max(len(self.ends) - 1, 0))
        place = (constants >= NEARLY_ONE).astype(int), stretch
        np.add.at(self._wakes, place, VaryingRatios.terms(changes, constants).T)

    def running_perturbed(self, *, below_one: bool) -> Array:
        """Rows of (event, mean ratio so far, its margin, the mean constant) of the perturbed check.

        They cover the wakes whose constant is `below_one`, or else the others.
        """
        rows, ratios = [], VaryingRatios(self._scale, self._ceiling)
        for end, sums in zip(self.ends, self._wakes[int(not below_one)], strict=False):
            ratios.add_sums(sums)
            if ratios.count:
                rows.append((end, *map(ratios.figures().get, ("mean_ratio", "margin", "gamma"))))
        return np.array(rows).reshape(-1, 4)

    def disagreement_peaks(self) -> Array:
        """For each sample, the largest disagreement since the one before."""
        peaks = np.array(self.disagreement)
        closing = np.minimum(np.searchsorted(self.k, self.ends), len(peaks) - 1)
        np.fmax.at(peaks, closing, self.peaks[:-1] * (np.diff(self.ends, prepend=0) > 1))
        return peaks

    def running_ratio(self, which: int, constant: float) -> Array:
        """Rows of (event, mean ratio so far, its margin).

        `which` is 0 for the paper's check, 1 for the anchored, and 2 for the weighted.
        """
        rows, ratios = [], Ratios(constant, np.inf)
        for end, sums in zip(self.ends, self._ratios[which].T, strict=False):
            ratios.add_sums(int(sums[0]), sums[1], sums[2])
            if (measured := ratios.measure()) is not None:
                rows.append((end, *measured))
        return np.array(rows).reshape(-1, 3)


def blocks(players: int) -> Indices:
    """The row and column of the table that each player falls in."""
    return np.arange(players) * min(players, _GRID) // players


def _frame(audit: Audit, state: State) -> Json:
    """The table at this moment: each block's mean error, the worst estimate, and maybe all of
    them."""
    holdings, names = state.holdings, audit.model.graph.names
    actions, columns = state.gauge.actions(state.rows), state.gauge.columns
    estimates = np.concatenate(state.rows)
    errors = np.abs(estimates - actions[columns])
    holders = np.repeat(np.arange(len(names)), list(map(len, state.rows)))
    owners = np.repeat(np.arange(len(names)), holdings.sizes)[columns]
    block = blocks(len(names))
    size = block[-1] + 1
    cells = block[holders] * size + block[owners]
    counts = np.bincount(cells, minlength=size * size)
    grid = np.where(counts, np.bincount(cells, errors, size * size) / np.maximum(counts, 1), -1)
    worst = errors.argmax()
    frame = {
        "k": audit.events,
        "t": audit.time,
        "errors": [None if error < 0 else float(f"{error:.2g}") for error in grid],
        "worst": {
            "holder": names[holders[worst]],
            "owner": names[owners[worst]],
            "estimate": estimates.item(worst),
            "action": actions.item(columns[worst]),
        },
    }
    if len(actions) == len(names) <= _NUMBERS_UP_TO:
        table = holdings.table(state.rows).ravel()
        frame["estimates"] = [None if np.isnan(value) else float(f"{value:.6g}") for value in table]
    return frame
