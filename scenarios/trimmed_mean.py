"""A trimmed mean that withstands a liar, where plain averaging does not.

Seven players all hear each other. Player 7 only passes estimates on, since nobody's cost has its
action, and from the start it lies: every number that it sends is 9. In each round, player i
sorts what it has heard about each action j, and drops the F highest and the F lowest values:

    x̃ⁱ_j ← the mean of the values that are left, averaged with j's own word on its action
    x_i  ← Proj[x_i − α ∇_i J_i(x̃ⁱ)]

With F = 1, what is left lies between the values of honest players, so one liar cannot pull the
estimates away. With F = 0 this is plain averaging. A lie about the liar's own action could not be
told from the truth by any rule, which is why no other cost has that action here.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import nashnet

WISHES = [1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 0.0]


class TrimmedMean(nashnet.Algorithm):
    """Gradient play on the trimmed mean of the latest rows that it has heard."""

    def start(self, trim: int, alpha: float = 0.1) -> None:
        self.trim, self.alpha = trim, alpha
        self.heard: dict[str, Any] = {}

    def hear(self, sender: str, message: Any) -> None:
        self.heard[sender] = message

    def wake(self) -> None:
        if len(self.heard) == len(self.senders):
            ranked = np.sort(list(self.heard.values()), axis=0)
            mixed = ranked[self.trim : len(ranked) - self.trim].mean(axis=0)
            for j, row in self.heard.items():
                mixed[self.slot(j)] = (mixed[self.slot(j)] + row[self.slot(j)]) / 2
            mixed[self.own] = self.action
            self.estimates = mixed
        self.move(self.project(self.action - self.alpha * self.gradient()))
        self.push(self.estimates.copy())


if __name__ == "__main__":
    scenario = {
        "game": {
            "cost": "(x[i] - w[i] - 0.1*(sum(x[j] for j in players) - x[i] - x[7]))^2",
            "bounds": [-10, 10],
            "parameters": {"w": WISHES},
            "players": {"7": {"cost": "x[i]^2"}},
        },
        "network": {"generator": "complete", "players": 7, "estimates": "all"},
        "algorithm": TrimmedMean,
        "clock": {"mode": "rounds"},
        "links": {"loss": 0.1},
        "faults": [{"kind": "lie", "players": [7], "value": 9}],
    }
    variants = {
        "Trimmed mean": {"algorithm.parameters": {"trim": 1}},
        "Plain mean": {"algorithm.parameters": {"trim": 0}},
    }
    study = nashnet.sweep(scenario, variants=variants, seeds=3, out="sweeps/trimmed-mean")
    print(study)
    axes = study.plot("t", "relative_error")
    axes.set(xlabel="round")
    plt.savefig("trimmed_mean.pdf")
    print("The figure is", Path("trimmed_mean.pdf").resolve())
