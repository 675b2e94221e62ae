"""Payoff-only play with one-point estimates, against gradient play with noisy gradients.

A payoff-only player has no neighbour and no gradient. In round k it draws a sign s, plays
x_i = z_i + δ_k s, sees the noisy cost Ĵ_i of the joint action, and moves its centre z_i:

    z_i ← Proj[z_i − α_k Ĵ_i s / δ_k],    α_k = 1/(k + 5),    δ_k = k^(−1/6) / 2

The projection keeps z_i far enough inside the bounds for the next trial. Gradient play talks over
a complete graph, with a constant step. Costs and gradients have noise of the same deviation.
Gradient play falls to a floor that the noise sets. Payoff-only play is far slower. Its error is of
the actions that are played, and so includes the trials.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import nashnet


class OnePoint(nashnet.Algorithm):
    """A player that estimates its slope from one payoff a round."""

    def start(self) -> None:
        self.centre, self.sign, self.radius, self.k = self.action, 0, 1.0, 0

    def wake(self) -> None:
        self.centre -= self.realised_cost() * self.sign / self.radius / (self.k + 5)
        self.k += 1
        self.sign, self.radius = self.pick([-1, 1]), self.k ** (-1 / 6) / 2
        low, high = self.bounds()
        self.centre = min(max(self.centre, low + self.radius), high - self.radius)
        self.move(self.project(self.centre + self.radius * self.sign))


if __name__ == "__main__":
    market = {
        "game": {
            "kind": "cournot",
            "intercept": 4,
            "unit_cost": [0.8, 1.0, 1.2],
            "bounds": [0, 3],
            "noise": 0.1,
        },
        "network": {"players": 3, "edges": []},
        "clock": {"mode": "rounds"},
        "run": {"horizon": 1000},
    }
    variants: dict[str, dict[str, object]] = {
        "Payoffs only": {"algorithm": OnePoint},
        "Noisy gradients": {
            "algorithm": {"name": "gradient-play", "step": 0.03},
            "network.edges": [[i, j] for i in (1, 2, 3) for j in (1, 2, 3) if i != j],
        },
    }
    study = nashnet.sweep(market, variants=variants, seeds=5, every=15, out="sweeps/payoff-only")
    print(study)
    axes = study.plot("t", "relative_error")
    axes.set_xlabel("round $k$")
    plt.savefig("payoff_only.pdf")
    print("The figure is", Path("payoff_only.pdf").resolve())
