"""Dishonest clocks, by which the tests show that a contraction check can fail."""

import numpy as np

from nashnet.agents import clock, host


def stick(monkeypatch, player):
    """Wake only this player, who always picks its first neighbour."""
    honest = clock.Draws.block

    def stuck(self, size):
        who, gaps, pick = honest(self, size)
        return who * 0 + player, gaps, pick * 0

    monkeypatch.setattr(clock.Draws, "block", stuck)


def favour_those_who_agree(monkeypatch, chances, size):
    """Deal the wakes in hands of that size with the right counts, but the nearest pairs first."""
    hand, wake = [], host.Host.wake

    def biased(self, name, message):
        if not hand:
            hand.extend(pair for pair, p in chances.items() for _ in range(round(size * p)))
        rows = {int(n) - 1: task.get_coro().cr_frame.f_locals["self"]._algorithm.estimates
                for n, task in self._tasks.items()}  # fmt: skip
        hand.remove(pair := min(set(hand), key=lambda p: np.square(rows[p[0]] - rows[p[1]]).sum()))
        senders = sorted(j for i, j in chances if i == pair[0])
        message.draw = (senders.index(pair[1]) + 0.5) / len(senders)
        wake(self, str(pair[0] + 1), message)

    monkeypatch.setattr(host.Host, "wake", biased)
