"""A primal-dual method on a Cournot game of 20 firms and 7 markets with shared capacities.

Firm i holds estimates x̃ⁱ of all the outputs, its own prices λⁱ for the capacities, and an auxiliary
zⁱ that drives the firms' prices to agree. L is the graph's Laplacian. In each round,

    x̃ⁱ ← x̃ⁱ − τ c (L x̃)ⁱ,    but x_i⁺ = Proj[x_i − τ (∇_i J_i(x̃ⁱ) + λⁱ + c (L x̃)ⁱ_i)]
    zⁱ⁺ = zⁱ + ν (L λ)ⁱ
    λⁱ ← max(0, λⁱ + σ (2 x_i⁺ − x_i − capacity / N − (2 zⁱ⁺ − zⁱ) − (L λ)ⁱ))

The figure shows the firms' prices as they reach those that nashnet's central solver finds.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import nashnet

FIRMS, MARKETS = 20, 7
draw = np.random.default_rng(1)
SELLS = draw.random((FIRMS, MARKETS)) < 0.3
SELLS[np.arange(FIRMS), np.arange(FIRMS) % MARKETS] = True
DATA = {
    "c": draw.uniform(1, 3, (FIRMS, MARKETS)).round(1),
    "q": draw.uniform(2, 4, FIRMS).round(1),
    "P": draw.uniform(10, 20, MARKETS).round(1),
    "d": draw.uniform(0.2, 0.4, MARKETS).round(2),
    "capacity": draw.uniform(5, 14, MARKETS).round(1),
}
SUPPLY = "sum(x[j][t] for j in players)"
GAME = {
    "size": MARKETS,
    "cost": f"sum(x[i][t]*(q[i]*x[i][t] + c[i][t] - P[t] + d[t]*{SUPPLY}) for t in slots)",
    "parameters": {name: values.tolist() for name, values in DATA.items()},
    "players": {str(i): {"bounds": [0, (5 * row).tolist()]} for i, row in enumerate(SELLS, 1)},
    "constraints": {"market": f"{SUPPLY} <= capacity[t] for t in slots"},
}
EDGES = [[i + 1, (i + hop) % FIRMS + 1] for i in range(FIRMS) for hop in (1, 4, -1, -4)]


class PrimalDual(nashnet.Algorithm):
    """One firm. It needs each round's messages from all its neighbours, so none may be lost."""

    def start(self, tau: float = 0.1, c: float = 2, nu: float = 0.1, sigma: float = 0.2) -> None:
        self.tau, self.c, self.nu, self.sigma = tau, c, nu, sigma
        self.price = self.z = np.zeros(MARKETS)
        self.heard: dict[str, Any] = {}

    def hear(self, sender: str, message: Any) -> None:
        self.heard[sender] = message

    def wake(self) -> None:
        x = new = self.action
        if self.heard:
            apart = sum(self.estimates - row for row, _ in self.heard.values())
            price_apart = sum(self.price - price for _, price in self.heard.values())
            slope = self.gradient() + self.price @ self.constraint_jacobian()
            self.estimates = self.estimates - self.tau * self.c * apart
            new = self.project(self.estimates[self.own] - self.tau * slope)
            z = self.z + self.nu * price_apart
            excess = 2 * new - x - DATA["capacity"] / FIRMS - (2 * z - self.z) - price_apart
            self.price, self.z = np.maximum(0, self.price + self.sigma * excess), z
        self.move(new)
        self.push((self.estimates.copy(), self.price))
        self.record(price=self.price)


if __name__ == "__main__":
    market = {"game": GAME, "network": {"edges": EDGES}, "algorithm": PrimalDual}
    result = nashnet.run(market, overrides={"clock.mode": "rounds", "run.tolerance": 1e-3})
    print(result)
    ours = np.array(result.summary["reference"]["prices"][0]["market"])
    history = nashnet.open_run(result.folder, every=2 * FIRMS)
    prices = history.recorded["price"][1:]  # samples × firms × markets
    plt.rcParams["pdf.fonttype"] = 42  # TrueType, as journals ask
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    for m, price in enumerate(ours):
        left.plot(history.t[1:], prices[:, :, m], color=f"C{m}", linewidth=0.5)
        left.axhline(price, color="black", linestyle="--", linewidth=0.7)
    left.set(xlabel="round", ylabel="each firm's prices, and ours (dashed)", xscale="log")
    right.semilogy(history.t[1:], np.abs(prices - ours).max(axis=(1, 2)), color="black")
    right.set(xlabel="round", ylabel="largest error of any firm's price")
    figure.savefig("primal_dual.pdf")
    print("The figure is", Path("primal_dual.pdf").resolve())
