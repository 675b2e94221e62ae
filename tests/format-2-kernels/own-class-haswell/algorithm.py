from __future__ import annotations

import nashnet as nashnet

class Weighted(nashnet.Algorithm):
    """Mix less with a far row, by a dot product whose last digits depend on the BLAS kernel."""

    def start(self, step=0.1):
        self.step, self.latest = step, {}

    def wake(self):
        for row in self.latest.values():
            gap = row - self.estimates
            self.estimates = self.estimates + gap / (2 + 0.01 * (gap @ gap))
        self.estimates[self.own] = self.action
        self.move(self.project(self.action - self.step * self.gradient()), self.step)
        self.push(self.estimates.copy())

    def hear(self, sender, message):
        self.latest[sender] = message
