"""The contraction lemma on a rough network. docs/method.md has the argument.

Each wake is judged as it happens, by what it would do if its exchange were instant, times the
chance that the exchange gets through. What the messages then really did is only reported.

The lemma's constant for each state of the network: its losses, its cuts and its phase.

What a mixing step would do to the disagreement, at any point of a run, in O(row) each.

Steps that are only supposed, and the changes that really took place, are listed in their order
and worked out in batches.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nashnet.analysis.contraction.constants import edge_chances, gamma_of
from nashnet.analysis.contraction.measured import CEILING, ROUNDING, TRUSTED, earlier_in_column
from nashnet.analysis.contraction.statistics import NEARLY_ONE, VaryingRatios
from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import Json
from nashnet.analysis.log.timeline import Timeline
from nashnet.network.faults import Damage
from nashnet.network.graph import Array, Indices, spans
from nashnet.network.holdings import Holdings

_KEPT = 64

_ENTRIES = 2**14

_REAL = -1

Route = tuple[Indices, Indices, Indices]
"""The entries of the row that is heard, those of the own row, and whose actions they are."""

# The sender's row: as it is at the update, as it was sent, as a liar told it, as it was heard.
_WAKE, _FRESH, _SENT, _TOLD, _HEARD = 0, 1, 2, 4, 8

_ALL = 15

_MOST = 10
"""The most that one update's ratio counts for. A lie among players who agree can make it 1e12."""

LEFT_OUT = {
    "down": "a player was down",
    "skipped": "wakes were skipped, or logged out of turn",
    "no_contraction": "γ was not below 1",
    "too_many_graphs": "the graph changed too often to work γ out",
    "rounding": "the disagreement was at rounding level",
}


class Perturbed:
    def __init__(
        self, model: Model, holdings: Holdings, rows: list[Array], gamma: float, timeline: Timeline
    ) -> None:
        self._rows, self._timeline = rows, timeline
        self._probes = Probes(holdings, rows)
        self._regimes = Regimes(model, holdings, gamma)
        self.scale = self._regimes.best
        self._good, self._others = (VaryingRatios(self.scale, CEILING) for _ in range(2))
        """Where γ is below 1, and elsewhere."""
        self.observer: Callable[[Array, Array, Array], None] | None = None
        """It gets, for each wake that is measured, the events before it, r − 1 and γ."""
        self._left_out = Counter[str]()
        self._wakes: list[float] = []
        """For each wake in the batch: the chance of getting through, γ, and the events so far."""
        self._mixed = np.zeros((2, 4))
        """Σ (r − 1) for each form of the sender's row, where γ is below 1 and elsewhere."""
        self._regime: Regime | None = None
        self._turn: int | None = None
        self._is_down = False
        self._tag: int | None = None
        """Added to the tags of the updates that follow a wake that counts. Else None."""
        self._count = self._events = self._doubt = 0
        self._missing: set[int] = set()
        # After so many wakes in a row with none skipped, nobody is likely to be missing.
        self._proof = math.ceil(7 * float(model.rates.sum() / model.rates.min()))

    def faults_changed(self) -> None:
        self._turn = None

    def wake(self, number: int | None, player: int, sender: int, edge: int, turn: int) -> None:
        """The clock chose that edge; or none, if it is -1. `number` is the clock's, if logged."""
        was_down = self._is_down
        if turn != self._turn:
            self._turn, self._is_down = turn, self._timeline.is_anyone_down
            damage = self._timeline.damage
            self._regime = None if self._is_down else self._regimes.find(damage, turn, self._count)
        if (number is not None and number != self._count + 1) or self._doubt:
            self._out_of_turn(number or self._count + 1, was_down or self._is_down)
            return
        self._count += 1
        if (regime := self._regime) is None:
            self._left_out["down" if self._is_down else "too_many_graphs"] += 1
            self._tag = None
            return
        self._tag = 0 if regime.gamma < NEARLY_ONE else 16
        rows, probes = self._rows, self._probes
        sender = player if edge < 0 else sender
        probes.suppose(_WAKE, player, rows[player], sender, rows[sender])
        self._wakes += 0.0 if edge < 0 else regime.through.item(edge), regime.gamma, self._events
        if len(probes.batch) >= probes.room:
            self.flush()

    def _out_of_turn(self, number: int, is_explained: bool) -> None:
        """Who is skipped is no matter of chance, so nothing counts until all seem to be back."""
        self._tag = None
        if number <= self._count:
            if number in self._missing:
                self._missing.remove(number)
                self._doubt *= bool(self._missing)
            return
        self._left_out["down" if is_explained else "skipped"] += number - self._count
        if is_explained:
            self._doubt, self._missing = 0, set()
        elif number == self._count + 1:
            self._doubt -= 1
        else:
            if not self._doubt:  # the first of them was to count, so it gets the benefit of doubt
                self._missing.clear()
                self._good.missed += 1
                self._others.missed += 1
            self._doubt = self._proof
            if len(self._missing) < 100:
                self._missing.update(range(self._count + 1, min(number, self._count + 101)))
        self._count = number

    def moved(
        self, player: int, before: Array, sender: int | None, forms: tuple[Array, ...] | None
    ) -> None:
        """An update. `forms` are the sender's row as it was sent, told and heard."""
        probes, tag = self._probes, self._tag
        if forms is not None and sender is not None and tag is not None:
            last = self._rows[sender]
            if last is forms[0] is forms[2]:
                probes.suppose(tag + _ALL, player, before, sender, last)
            else:
                roles = _FRESH
                for role, form in zip((_SENT, _TOLD, _HEARD), forms, strict=True):
                    if form is not last:
                        probes.suppose(tag + roles, player, before, sender, last)
                        last, roles = form, 0
                    roles += role
                probes.suppose(tag + roles, player, before, sender, last)
        self._events += 1
        self.changed(player, before)

    def changed(self, player: int, before: Array) -> None:
        probes = self._probes
        probes.change(player, before, self._rows[player])
        if len(probes.batch) >= probes.room:
            self.flush()

    def flush(self) -> None:
        if not self._probes.batch:
            return
        tags, changes = self._probes.measure()
        through, gamma, events = np.array(self._wakes).reshape(-1, 3).T
        self._wakes.clear()
        expected = changes[tags == _WAKE] * through
        usable, contracts = np.isfinite(expected), gamma < NEARLY_ONE
        self._left_out["rounding"] += int((~usable).sum())
        for ratios, chosen in ((self._good, contracts), (self._others, ~contracts)):
            ratios.add(expected[usable & chosen], gamma[usable & chosen])
        if self.observer:
            self.observer(events[usable], expected[usable], gamma[usable])
        by_tag = np.bincount(tags, np.minimum(np.nan_to_num(changes), _MOST - 1), 32).reshape(2, 16)
        self._mixed += by_tag @ (np.arange(16)[:, None] >> np.arange(4) & 1)

    def verdict(self) -> Json:
        self.flush()
        good, others = self._good, self._others
        shown = good if good.count or not others.count else others
        counts = self._left_out + Counter(no_contraction=others.count * (shown is good))
        left_out = {cause: counts[cause] for cause in LEFT_OUT if counts[cause]}
        if others.is_violated and not good.is_violated:
            shown = others
        if shown.is_violated:
            verdict, reason = "violated", "the mean ratio is above the constant and its margin"
        elif shown is others:
            verdict, reason = "no-guarantee", "the constant is never below 1 on this network"
        elif good.shows_mixing:
            verdict, reason = "holds", "the wakes shrank the disagreement as promised"
        elif not good.count and (cause := max(left_out, key=counts.__getitem__, default="")):
            verdict = "inconclusive" if cause == "rounding" else "not-applicable"
            reason = f"no wake could be judged, as {LEFT_OUT[cause]}"
        else:
            verdict, reason = "inconclusive", "too few events to tell this run from no mixing"
        fresh, sent, told, heard = (
            self._mixed[int(shown is others)] / max(shown.count, 1)
        ).tolist()
        return {
            "verdict": verdict,
            "reason": reason,
            **shown.figures(),
            "share": shown.count / max(self._count, 1),
            "left_out": left_out,
            "achieved_ratio": 1 + heard if shown.count else None,
            "added": {"staleness": sent - fresh, "lies": told - sent, "noise": heard - told},
        }


def unperturbed(contraction: Json, events: int) -> Json:
    """Where each exchange is instant and exact, the paper's check is this one too."""
    used = contraction["events_used"]
    return {
        **contraction,
        "share": used / max(events, 1),
        "left_out": {"rounding": events - used} if events > used else {},
        "achieved_ratio": contraction["mean_ratio"],
        "added": dict.fromkeys(("staleness", "lies", "noise"), 0.0),
    }


class Regime(NamedTuple):
    gamma: float
    through: Array
    """For each edge that there ever is, the chance that an exchange on it gets through."""


class Regimes:
    def __init__(self, model: Model, holdings: Holdings, gamma: float) -> None:
        """`gamma` is the paper's, of the whole graph."""
        self._model, self._holdings, self._gamma = model, holdings, gamma
        graph, conditions, crossings = model.graph, model.conditions, 1 if model.pushes else 2
        self._through = np.full(len(graph.senders), (1 - conditions.link.loss) ** crossings)
        for ends, link in conditions.overrides.items():
            edge = graph.edge(*map(graph.index.__getitem__, ends))
            self._through[edge] = (1 - link.loss) ** crossings
        self.best = float(self._through.max(initial=0))
        self._known: dict[Any, Regime] = {}
        self._worked_out = 0

    def find(self, damage: Damage, turn: int, wakes: int) -> Regime | None:
        """None if it would take too long: each new γ is paid for by 20 N wakes, after some."""
        model, phases = self._model, self._model.conditions.phases
        faults = model.conditions.faults
        cuts = frozenset(n for n in damage.in_force if faults[n].kind in ("cut", "partition"))
        if phases and phases.phases[phases.number(turn)].graph is not None:
            turn = phases.number(turn)
        if (cuts, turn) not in self._known:
            players = len(model.graph)
            if self._worked_out > 2000 // players + wakes // (20 * players):
                return None
            if len(self._known) >= _KEPT + (len(phases.phases) if phases else 0):
                del self._known[next(iter(self._known))]
            self._worked_out += 1
            self._known[cuts, turn] = self._work_out(damage if cuts else None, turn)
        return self._known[cuts, turn]

    def _work_out(self, damage: Damage | None, turn: int) -> Regime:
        model, phases, through = self._model, self._model.conditions.phases, self._through
        whole, names = model.graph, model.graph.names
        if damage is not None:
            ends = zip(whole.senders.tolist(), whole.receivers.tolist(), strict=True)
            through = through * [not damage.is_cut((names[j], names[i])) for j, i in ends]
        if phases is None and (through == self.best).all():
            return Regime(1 - self.best * (1 - self._gamma), through)
        graph = whole if phases is None else phases.graph(turn, model.seed)
        chances = edge_chances(graph, model.rates, model.pushes) * through[whole.find(graph)]
        return Regime(gamma_of(graph, self._holdings, chances), through)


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
