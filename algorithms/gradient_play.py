"""Gradient play, after Nguyen, Nguyen and Nedić (arXiv:2201.02323).

v   ← the mean of the own row and the in-neighbours' latest ones, own entry included
x_i ← Proj[v_i − α ∂J_i/∂x_i (v)],   and v becomes the estimates, which go to all out-neighbours

The mean has the weights of `algorithm.weights`. Where a row is missing or too old, or lacks an
entry, the weights of the others are scaled up to a sum of 1.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nashnet.algorithms.codec import is_array
from nashnet.algorithms.interface import BuiltIn
from nashnet.algorithms.traits import Traits
from nashnet.algorithms.update import descent
from nashnet.games.actions import Array
from nashnet.network.messages import LIFE

_STALE = 30
"""A sender's row is left out of the mean once it is more than this many own wakes old. Otherwise
the last row from behind a cut would pull the mean for ever."""


class GradientPlay(BuiltIn):
    """One player of gradient play. At each wake it averages, steps, and pushes its row to all.

    A message is a stamp and the estimates that both ends hold. Hearing one only stores it.
    """

    traits = Traits(
        name="gradient-play",
        keys=("step", "weights"),
        only_pushes=True,
        constraints="shared",
        takes_gradient_steps=True,
        mixes_own_action=True,
    )

    def start(self, step: str | float | Callable[..., Any] = "auto", weights: Any = None) -> None:
        """The rule that `weights` names has already gone into the player's knowledge."""
        knowledge = self._knowledge
        self._descend = descent(knowledge, step)
        self._count = 0
        self._latest: dict[str, tuple[int, Array, int]] = {}
        """By sender: its stamp, its estimates, and the own count when they came."""
        self._hears_whole_rows = all(each is None for each in knowledge.senders.values())
        self._tells_whole_rows = all(each is None for each in knowledge.receivers.values())

    def hear(self, sender: str, message: Any) -> None:
        latest = self._latest.get(sender)
        if message[0] > (-1 if latest is None else latest[0]):
            self._latest[sender] = message[0], message[1], self._count

    def wake(self) -> None:
        self._count += 1
        if self._outlet.sampled is not None:
            self._outlet.sampled.resample()
        self.estimates = mean = self._mean()
        own = self.own
        mean[own] = self.project(mean.item(own) if type(own) is int else mean[own])
        self.move(*self._descend(mean, self._count))
        stamp = self.life * LIFE + self._count
        if self._tells_whole_rows:
            self.push((stamp, mean))
            return
        for receiver in self.receivers:
            entries = self._knowledge.receivers[receiver]
            self.push((stamp, mean if entries is None else mean[entries]), receiver)

    def _mean(self) -> Array:
        """A new row: the weighted mean of the own row and those that were heard lately."""
        weights, oldest = self._outlet.weights, self._count - _STALE
        if weights is None and self._hears_whole_rows:  # the same sums, with fewer steps
            total, count = self.estimates, 1.0
            for sender in self._knowledge.senders:
                if (latest := self._latest.get(sender)) is not None and latest[2] >= oldest:
                    total, count = total + latest[1], count + 1
            return total / count
        own = 1.0 if weights is None else weights[self.name]
        total = own * self.estimates
        mass = np.full(len(total), own)
        for sender, entries in self._knowledge.senders.items():
            if (latest := self._latest.get(sender)) is None or latest[2] < oldest:
                continue
            weight = 1.0 if weights is None else weights.get(sender, 0.0)
            at = slice(None) if entries is None else entries
            total[at] += weight * latest[1]
            mass[at] += weight
        return np.asarray(total / mass)

    @classmethod
    def _is_well_formed(cls, message: Any, entries: int, parameters: Mapping[str, Any]) -> bool:
        match message:
            case (int(), estimates):
                return is_array(estimates, entries)
        return False
