"""Two algorithms as a user would write them, by which the speed of a user's class is measured."""

from typing import Any

import numpy as np

import nashnet

STEP = 0.02
"""A constant step that is stable for both, on the benchmark's market."""


class Pulling(nashnet.Algorithm):
    """The paper's gossip."""

    def wake(self) -> None:
        self.pull()

    def hear(self, sender: str, message: Any) -> None:
        self.estimates = (self.estimates + message) / 2
        self.estimates[self.own] = self.action
        self.move(self.project(self.action - STEP * self.gradient()))


class Pushing(nashnet.Algorithm):
    """Gradient play, which in each round pushes its estimates to all its receivers."""

    def start(self) -> None:
        self.heard: dict[str, Any] = {}

    def hear(self, sender: str, message: Any) -> None:
        self.heard[sender] = message

    def wake(self) -> None:
        self.estimates = sum(self.heard.values(), self.estimates) / (1 + len(self.heard))
        self.move(self.project(self.estimates[self.own] - STEP * self.gradient()))
        self.push(np.array(self.estimates))
