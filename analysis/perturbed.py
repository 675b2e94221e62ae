"""The contraction lemma on a rough network. docs/method.md has the argument.

Each wake is judged as it happens, by what it would do if its exchange were instant, times the
chance that the exchange gets through. What the messages then really did is only reported.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from nashnet.analysis.contraction import CEILING
from nashnet.analysis.model import Model
from nashnet.analysis.probes import Probes
from nashnet.analysis.ratios import NEARLY_ONE, VaryingRatios
from nashnet.analysis.records import Json
from nashnet.analysis.regimes import Regime, Regimes
from nashnet.analysis.timeline import Timeline
from nashnet.network.graph import Array
from nashnet.network.holdings import Holdings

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
