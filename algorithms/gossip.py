"""The paper's algorithm: mix with one neighbour, and take a projected gradient step.

Player i keeps an estimate x̃^i_l of each action l that it holds. When it hears from player j:

    x̃^i_l ← (x̃^i_l + x̃^j_l) / 2   for each l ≠ i that both hold
    x_i   ← Proj[x_i − α ∂J_i/∂x_i (x̃^i)]

`Gossiping` is the first line, which `proximal` shares, and `Gossip` adds the second. The paper is
Salehisadaghiani and Pavel, arXiv:1612.07179. The arithmetic of both lines is in `update`.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nashnet.algorithms import update
from nashnet.algorithms.codec import is_array
from nashnet.algorithms.interface import BuiltIn
from nashnet.algorithms.traits import Traits
from nashnet.algorithms.update import descent
from nashnet.games.actions import Array, Indices
from nashnet.network.messages import LIFE

Message = tuple[Array, Indices | None]
"""The estimates that both ends hold; and under `newest` mixing, the owner's stamp for each."""


class Gossiping(BuiltIn):
    """Learns the others' actions by gossip, and leaves to a subclass how to respond to them.

    A woken player exchanges with one neighbour: it pulls from a sender, or pushes to a receiver.
    Whoever hears then mixes the estimates into its own, and calls `_respond`.
    """

    _respond: update.Descent
    """The new action and its step, from the mixed row, whose own entry is the old action."""

    def start(self, mixing: str | Callable[..., Any] = "average", exchange: str = "pull") -> None:
        self.count = 0
        """The paper's ν, which counts this player's updates."""
        self._sampled = self._outlet.sampled
        self._pushes = exchange == "push"
        self._rule = mixing if callable(mixing) else None
        self._stamps: Indices | None = None
        if mixing == "newest":
            self._stamps = np.full(len(self.estimates), -1)  # a guess is older than any action
            self._stamps[self.own] = self.life * LIFE

    def wake(self) -> None:
        if self.senders and not self._pushes:
            self.pull()
            return
        if not self.senders:  # it hears nobody in this phase of the graph, or at all
            self._update(self.estimates.copy())
        if self._pushes and self.receivers:
            receiver = self.pick(self.receivers)
            self.push(self.answer(receiver), receiver)

    def answer(self, receiver: str) -> Message:
        entries, stamps = self._knowledge.receivers[receiver], self._stamps
        if entries is None:
            return self.estimates, stamps
        return self.estimates[entries], None if stamps is None else stamps[entries]

    def hear(self, sender: str, message: Any) -> None:
        at, row = self._knowledge.senders[sender], self.estimates
        if self._stamps is not None:
            row, self._stamps = update.newest(row, self._stamps, message[0], message[1], at)
        elif self._rule is None:
            row = update.average(row, message[0], at)
        else:
            row = update.custom(self._rule, row, message[0], at)
        self._update(row)

    def _update(self, row: Array) -> None:
        self.count += 1
        if self._sampled is not None:
            self._sampled.resample()
        row[self.own] = self.action  # the own entry is never averaged
        action, step = self._respond(row, self.count)
        if self._stamps is not None:
            self._stamps = self._stamps.copy()
            self._stamps[self.own] = self.life * LIFE + self.count
        self.estimates = row
        self.move(action, step)

    @classmethod
    def _is_well_formed(cls, message: Any, entries: int, parameters: Mapping[str, Any]) -> bool:
        match message:
            case (estimates, stamps) if parameters.get("mixing") == "newest":
                return is_array(estimates, entries) and is_array(stamps, entries, "i")
            case (estimates, None):
                return is_array(estimates, entries)
        return False


class Gossip(Gossiping):
    """Gossip with a projected gradient step, which is the paper's Algorithms 1 and 2."""

    traits = Traits(
        name="gossip",
        keys=("step", "mixing", "exchange"),
        is_paper=True,
        constraints="shared",
        takes_gradient_steps=True,
        is_compiled=True,
    )

    def start(  # type: ignore[override]
        self, step: str | float | Callable[..., Any] = "auto", **gossip: Any
    ) -> None:
        super().start(**gossip)
        self._respond = descent(self._knowledge, step)
