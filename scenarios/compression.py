"""Compression with error feedback, and an event trigger, against gradient play.

Player i has estimates x̃ⁱ, and a public copy x̂ⁱ of them that its neighbours keep too. In round k,

    v  = x̃ⁱ + Σ_j w_ij (x̂ʲ − x̂ⁱ),    x̃ⁱ ← v,    but x_i ← Proj[v_i − α ∇_i J_i(v)]
    if ‖x̃ⁱ − x̂ⁱ‖∞ > τ ρᵏ, it sends q = Q(x̃ⁱ − x̂ⁱ), and all set x̂ⁱ ← x̂ⁱ + q

Q gives each entry 4 bits, beside a 32-bit scale. What it drops stays in x̃ⁱ − x̂ⁱ, and is sent later.
With no rounding and τ = 0 this is gradient play, without the stamp that the built-in one sends.
All have the same step, and make rounds as fast as the link carries their messages. No message may
be lost. Compression saves bits and time. The trigger saves more bits, but makes no round shorter.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import nashnet

FIRMS, BANDWIDTH = 6, 1000


class Compressed(nashnet.Algorithm):
    """Gradient play on public copies. The first row is sent like any other change, from zero."""

    def start(self, rounded: bool, tau: float = 0.0, rho: float = 0.98, alpha: float = 0.2) -> None:
        self.rounded, self.threshold, self.rho, self.alpha = rounded, tau, rho, alpha
        self.public = {j: np.zeros(len(self.estimates)) for j in self.weights()}

    def hear(self, sender: str, message: Any) -> None:
        scale, entries = message
        self.public[sender] = self.public[sender] + scale * entries

    def wake(self) -> None:
        mine = self.public[self.name]
        v = self.estimates + sum(w * (self.public[j] - mine) for j, w in self.weights().items())
        self.estimates = v
        self.move(self.project(v[self.own] - self.alpha * self.gradient(v)))
        change = self.estimates - mine
        self.threshold *= self.rho
        if np.abs(change).max() > self.threshold:
            message, bits = (1.0, change), 64 * len(change)  # A scale that is always 1 is free.
            if self.rounded:
                scale = float(np.float32(np.abs(change).max() / 7))
                message, bits = (scale, np.round(change / scale)), 32 + 4 * len(change)
            self.push(message, bits=bits)
            self.hear(self.name, message)


def variant(bits: int, **parameters: Any) -> dict[str, Any]:
    """The settings of a method whose round is just long enough for a message of so many bits."""
    return {"algorithm.parameters": parameters, "clock.rate": 0.99 * BANDWIDTH / bits}


if __name__ == "__main__":
    market = {
        "game": {"kind": "cournot", "unit_cost": [10, 12, 14, 16, 18, 20]},
        "network": {"generator": "ring", "players": FIRMS, "undirected": True},
        "algorithm": Compressed,
        "clock": {"mode": "rounds"},
        "links": {"bandwidth": BANDWIDTH},
        "run": {"tolerance": 1e-4, "max_events": 10_000},
    }
    variants = {
        "Gradient play": variant(64 * FIRMS, rounded=False),
        "4 bits, error feedback": variant(32 + 4 * FIRMS, rounded=True),
        "4 bits, event trigger": variant(32 + 4 * FIRMS, rounded=True, tau=2.0),
    }
    study = nashnet.sweep(market, variants=variants, seeds=3, out="sweeps/compression")
    print(study)
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
    for column, axes in zip(("bits", "t"), panels, strict=True):
        study.plot(column, "relative_error", ax=axes, legend=column == "t").label_outer()
    figure.savefig("compression.pdf")
    print("The figure is", Path("compression.pdf").resolve())
