"""Gradient play, after Nguyen, Nguyen and Nedić (arXiv:2201.02323).

v   ← the mean of the own row and the in-neighbours' latest ones, own entry included
x_i ← Proj[v_i − α ∂J_i/∂x_i (v)],   and v becomes the estimates, which go to all out-neighbours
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
        keys=("step",),
        only_pushes=True,
        constraints="shared",
        takes_gradient_steps=True,
        mixes_own_action=True,
    )

    def start(self, step: str | float | Callable[..., Any] = "auto") -> None:
        self._descend = descent(self._knowledge, step)
        self._count = 0
        self._latest: dict[str, tuple[int, Array, int]] = {}
        """By sender: its stamp, its estimates, and the own count when they came."""

    def hear(self, sender: str, message: Any) -> None:
        if message[0] > self._latest.get(sender, (-1,))[0]:
            self._latest[sender] = message[0], message[1], self._count

    def wake(self) -> None:
        self._count += 1
        total, counts = self.estimates.copy(), np.ones(len(self.estimates))
        for sender, entries in self._knowledge.senders.items():
            if sender in self._latest and self._count - self._latest[sender][2] <= _STALE:
                at = slice(None) if entries is None else entries
                total[at] += self._latest[sender][1]
                counts[at] += 1
        self.estimates = mean = total / counts
        mean[self.own] = self.project(mean[self.own])
        self.move(*self._descend(mean, self._count))
        for receiver in self.receivers:
            entries = self._knowledge.receivers[receiver]
            row = mean if entries is None else mean[entries]
            self.push((self.life * LIFE + self._count, row), receiver)

    @classmethod
    def _is_well_formed(cls, message: Any, entries: int, parameters: Mapping[str, Any]) -> bool:
        match message:
            case (int(), estimates):
                return is_array(estimates, entries)
        return False
