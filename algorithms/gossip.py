"""The paper's algorithm: mix with one neighbour, and take a projected gradient step.

x̃^i_l ← (x̃^i_l + x̃^j_l) / 2   for each l ≠ i that both hold
x_i   ← Proj[x_i − α ∂J_i/∂x_i (x̃^i)]
"""

from collections.abc import Callable
from typing import Any

from nashnet.algorithms.mixing import Gossiping
from nashnet.algorithms.update import descent


class Gossip(Gossiping):
    def start(  # type: ignore[override]
        self, step: str | float | Callable[..., Any] = "auto", **gossip: Any
    ) -> None:
        super().start(**gossip)
        self._respond = descent(self._knowledge, step)
