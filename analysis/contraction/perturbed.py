"""The contraction lemma on a rough network: one with losses, delays, noise, faults or phases.

The paper's check does not apply there, as its exchanges are instant and exact. But wakes are still
drawn independently of the state. So each wake is judged as it happens, by what it would do to the
disagreement if its exchange were instant, times the chance that the exchange gets through. What the
messages then really did is only reported. docs/method.md has the argument.

Where the plain mean gives no guarantee, the disagreement is taken about the weighted mean of
`weighted.py`. The weights stay the same throughout the run, whatever is cut.

The audit feeds `Perturbed`, which is the check. It takes the constant for the present state of the
network from `regimes.py`, and the effect of each supposed step from `probes.py`.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from nashnet.analysis.contraction.measured import (
    CEILING,
)
from nashnet.analysis.contraction.probes import Probes
from nashnet.analysis.contraction.regimes import Regime, Regimes
from nashnet.analysis.contraction.statistics import (
    ABOVE_MARGIN,
    NEARLY_ONE,
    TOO_FEW_EVENTS,
    VaryingRatios,
)
from nashnet.analysis.contraction.weighted import Weighting
from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import Json
from nashnet.analysis.log.timeline import Timeline
from nashnet.network.graph import Array
from nashnet.network.holdings import Holdings

_TRUST = 7
"""Wakes count again once the slowest player was due this many with none skipped. Were it still
missing, that would happen by chance about once in e⁷, or a thousand, times."""

_MOST_MISSING = 100
"""About the most skipped wakes that are remembered, in case their records are only late."""

_WAKE = 0
"""The tag of the step that is supposed at a wake. These are the ones that are judged."""

_FRESH, _SENT, _TOLD, _HEARD = 1, 2, 4, 8
"""The bits of the tag of a step that is supposed at an update, one for each form of the sender's
row: as it is then, as it was sent, as a liar told it, and as it was heard. Forms that are one and
the same array share one step, with several bits."""

_FORMS = 4
"""The number of those bits."""

_ALL = _FRESH + _SENT + _TOLD + _HEARD
"""The tag where the row that was heard is the sender's present one."""

_NO_CONTRACTION = 2**_FORMS
"""A further bit, which is set where γ is not below 1."""

_MOST_RATIO = 10
"""The most that one update's ratio counts for. A lie among players who agree can make it 1e12."""

LEFT_OUT = {
    "down": "a player was down",
    "skipped": "wakes were skipped, or logged out of turn",
    "no_contraction": "γ was not below 1",
    "too_many_graphs": "the graph changed too often to work γ out",
    "rounding": "the disagreement was at rounding level",
}
"""Each cause for which a wake is not judged, as the summary names it and in words."""


class Perturbed:
    """The `perturbed_contraction` check, which is told of each wake and each change of a row."""

    def __init__(
        self,
        model: Model,
        holdings: Holdings,
        rows: list[Array],
        gamma: float,
        weighting: Weighting | None,
        timeline: Timeline,
    ) -> None:
        """`rows` is the rebuilt state. `gamma` and `weighting` are as `Regimes` takes them."""
        self._rows, self._timeline = rows, timeline
        self._regimes = Regimes(model, holdings, gamma, weighting)
        weighting = self._regimes.weighting
        self._probes = Probes(holdings, rows, None if weighting is None else weighting.by_entry)
        self.ceiling = CEILING if weighting is None else weighting.ceiling
        """The most that a single ratio can be."""
        self.scale = self._regimes.best
        """The best chance that any exchange has of getting through."""
        self._good = VaryingRatios(self.scale, self.ceiling)
        """The wakes under a γ below 1."""
        self._others = VaryingRatios(self.scale, self.ceiling)
        """The wakes under any other γ, which can violate the check but not make it hold."""
        self.observer: Callable[[Array, Array, Array], None] | None = None
        """It is given, for each wake that is measured, the events before it, r − 1 and γ."""
        self._left_out = Counter[str]()
        self._wakes: list[float] = []
        """For each wake in the batch: the chance of getting through, γ, and the events so far."""
        self._mixed = np.zeros((2, _FORMS))
        """Σ (r − 1) for each form of the sender's row, where γ is below 1 and elsewhere."""
        self._regime: Regime | None = None
        self._turn: int | None = None
        self._is_down = False
        self._tag: int | None = None
        """What is added to the tags of the updates after a wake, or None if it did not count."""
        self._count = 0
        """The wakes so far, with those that were skipped."""
        self._events = 0
        self._wakes_to_trust = 0
        """After a skip: how many more wakes must come in turn before they count again."""
        self._missing: set[int] = set()
        """The numbers of the skipped wakes, whose records may yet come."""
        self._trusted_after = math.ceil(_TRUST * float(model.rates.sum() / model.rates.min()))

    def faults_changed(self) -> None:
        """Have the regime looked up again at the next wake."""
        self._turn = None

    def wake(self, number: int | None, player: int, sender: int, edge: int, turn: int) -> None:
        """Take in a wake, for the player to mix with the sender on that edge, or on none if -1.

        `number` is the clock's for the wake, if it was logged, and `turn` is that of the phases.
        """
        was_down = self._is_down
        if turn != self._turn:
            self._turn, self._is_down = turn, self._timeline.is_anyone_down
            damage = self._timeline.damage
            self._regime = None if self._is_down else self._regimes.find(damage, turn, self._count)
        if (number is not None and number != self._count + 1) or self._wakes_to_trust:
            self._out_of_turn(number or self._count + 1, was_down or self._is_down)
            return
        self._count += 1
        if (regime := self._regime) is None:
            self._left_out["down" if self._is_down else "too_many_graphs"] += 1
            self._tag = None
            return
        self._tag = 0 if regime.gamma < NEARLY_ONE else _NO_CONTRACTION
        rows, probes = self._rows, self._probes
        sender = player if edge < 0 else sender
        probes.suppose(_WAKE, player, rows[player], sender, rows[sender])
        self._wakes += 0.0 if edge < 0 else regime.through.item(edge), regime.gamma, self._events
        if len(probes.batch) >= probes.room:
            self.flush()

    def _out_of_turn(self, number: int, is_explained: bool) -> None:
        """Leave out a wake that comes late, or after a gap in the clock's numbers.

        Who is skipped is no matter of chance, so nothing counts until all seem to be back. A gap
        `is_explained` if a player is known to have been down.
        """
        self._tag = None
        if number <= self._count:
            if number in self._missing:
                self._missing.remove(number)
                if not self._missing:
                    self._wakes_to_trust = 0
            return
        self._left_out["down" if is_explained else "skipped"] += number - self._count
        if is_explained:
            self._wakes_to_trust, self._missing = 0, set()
        elif number == self._count + 1:
            self._wakes_to_trust -= 1
        else:
            if not self._wakes_to_trust:  # the first of them was to count, and its ratio is unknown
                self._missing.clear()
                self._good.missed += 1
                self._others.missed += 1
            self._wakes_to_trust = self._trusted_after
            if len(self._missing) < _MOST_MISSING:
                first = self._count + 1
                self._missing.update(range(first, min(number, first + _MOST_MISSING)))
        self._count = number

    def moved(
        self, player: int, before: Array, sender: int | None, forms: tuple[Array, ...] | None
    ) -> None:
        """Take in an update. `forms` are the sender's row as it was sent, told and heard.

        Mixing with each form is supposed in turn, to show what staleness, lies and noise each
        added.
        """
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
        """Take in any change of a player's row, which was `before` until then."""
        probes = self._probes
        probes.change(player, before, self._rows[player])
        if len(probes.batch) >= probes.room:
            self.flush()

    def flush(self) -> None:
        """Work out the pending probes, and add their ratios to the sums."""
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
        capped = np.minimum(np.nan_to_num(changes), _MOST_RATIO - 1)
        by_tag = np.bincount(tags, capped, 2 * _NO_CONTRACTION).reshape(2, _NO_CONTRACTION)
        has_form = np.arange(_NO_CONTRACTION)[:, None] >> np.arange(_FORMS) & 1
        self._mixed += by_tag @ has_form

    def verdict(self) -> Json:
        """The check's result, as the summary has it."""
        self.flush()
        good, others = self._good, self._others
        shown = good if good.count or not others.count else others
        counts = self._left_out + Counter(no_contraction=others.count if shown is good else 0)
        left_out = {cause: counts[cause] for cause in LEFT_OUT if counts[cause]}
        if others.is_violated and not good.is_violated:
            shown = others
        if shown.is_violated:
            verdict, reason = "violated", ABOVE_MARGIN
        elif shown is others:
            verdict, reason = "no-guarantee", "the constant is never below 1 on this network"
        elif good.shows_mixing:
            verdict, reason = "holds", "the wakes shrank the disagreement as promised"
        elif not good.count and left_out:
            cause = max(left_out, key=counts.__getitem__)
            verdict = "inconclusive" if cause == "rounding" else "not-applicable"
            reason = f"no wake could be judged, as {LEFT_OUT[cause]}"
        else:
            verdict, reason = "inconclusive", TOO_FEW_EVENTS
        sums = self._mixed[1 if shown is others else 0]
        fresh, sent, told, heard = (sums / max(shown.count, 1)).tolist()
        return {
            "verdict": verdict,
            "reason": reason,
            **shown.figures(),
            "weighted": self._regimes.weighting is not None,
            "share": shown.count / max(self._count, 1),
            "left_out": left_out,
            "achieved_ratio": 1 + heard if shown.count else None,
            "added": {"staleness": sent - fresh, "lies": told - sent, "noise": heard - told},
        }


def unperturbed(contraction: Json, events: int, *, weighted: bool) -> Json:
    """This check's result where each exchange is instant and exact: that of the plain check.

    That is the paper's, or the mended one if the mean is `weighted`.
    """
    used = contraction["events_used"]
    return {
        **contraction,
        "weighted": weighted,
        "share": used / max(events, 1),
        "left_out": {"rounding": events - used} if events > used else {},
        "achieved_ratio": contraction["mean_ratio"],
        "added": dict.fromkeys(("staleness", "lies", "noise"), 0.0),
    }
