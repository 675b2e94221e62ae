"""Aggregate tracking, after Zhu, Zhang, You and Başar (arXiv:2101.08973), for games of sums.

A player has no row: only a guess q of the sums, and x_i(q), the action at which its gradient
vanishes if the sums are q. With φ_i what that adds to them, and k_i ≥ 0 how fast it falls with q,

    s_i = φ_i(q) + k_i q,      y_i = k_i + 1/N,      and at an equilibrium  q = Σ s_i / Σ y_i.

The players find that ratio by push-sum, and each moves its q to what it sees of it. That is
Newton's method on q = Σ φ_i(q), so no step has to shrink with N. Any k_i ≥ 0 has the same answer.
A player on the edge of the graph gets little of s and y, so it goes by their mean over its recent
past and its in-neighbours.

Messages carry running totals, so that a later one makes up for one that is lost. What a player
holds is its own term, plus the totals that it has seen, less those that it has sent. A restart
keeps that true: the player takes in its senders' whole totals again, and its receivers give back
what they had from its last life.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nashnet.algorithms.interface import Algorithm
from nashnet.algorithms.messages import is_array
from nashnet.algorithms.responding import Responder, Slope, rates_of_change
from nashnet.algorithms.update import undefined
from nashnet.games.actions import Array
from nashnet.network.messages import LIFE

_MEMORY = 0.1
"""The weight of what a player holds now, in that mean."""
_CAUTION = 12.0
"""How many times over it allows for the part of s that its own move of q adds, at first."""
_EPOCH = 100
_FADE, _WARIER = 0.2, 0.7
"""k_i rises at once, but only fades, and more slowly each time that it has had to rise again."""


class Tracking(Algorithm):
    holds_estimates = False
    _is_built_in = True

    def start(self) -> None:
        share = self._knowledge.share
        assert share is not None
        self._contribution, self._size = share.contribution, share.count
        self._responder = Responder(self._knowledge.actions)
        self._count = 0
        self._guess = self._part = np.zeros(self._size)
        self._give = self._peak = self._measured = np.zeros(self._size)
        """k_i; the steepest that φ_i has lately been; and how steep it is now."""
        self._fade = np.full(self._size, _FADE)
        self._term = self._held = self._mean = self._sent = np.zeros((2, self._size))
        """Each is s and y."""
        self._largest = np.zeros(self._size)
        """The largest |φ_j| that it has heard of. No sum is over N times that."""
        self._caution, self._review, self._length = _CAUTION, _EPOCH, _EPOCH
        self._net, self._path, self._last_mean = np.zeros(self._size), 0.0, np.inf
        self._seen: dict[str, tuple[int, Array]] = {}

    def _slope_if(self, sums: Array) -> Slope:
        gradient, contribution = self._knowledge.cost.gradient, self._contribution
        return lambda x: np.atleast_1d(gradient(np.concatenate((x, sums - contribution(x)))))

    def _answer(self, sums: Array, start: Array) -> tuple[Array, Array]:
        """x_i(q) and φ_i(q)"""
        action = self._responder.respond(self._slope_if(sums), start)
        return action, self._contribution(action)

    def hear(self, sender: str, message: Any) -> None:
        stamp, numbers = message
        last, before = self._seen.get(sender, (-1, 0.0))
        if stamp > last:
            parts = numbers.reshape(5, -1)
            totals, mean, largest = parts[:2], parts[2:4], parts[4]
            self._largest = np.maximum(self._largest, largest)
            self._seen[sender] = stamp, totals
            self._held = self._held + (totals - before)
            self._mean = (self._mean + mean) / 2

    def wake(self) -> None:
        self._count += 1
        before = self._guess
        action, part = self._first_move() if self._count == 1 else self._next_move()
        if not np.isfinite(part).all():
            row = np.concatenate((action, self._guess - part))
            raise undefined(self._knowledge.cost, row, action.tolist())
        self._set_give(action, part, before)
        term = np.array((part + self._give * self._guess, self._give + 1 / self.players))
        held, self._term, self._part = self._held + (term - self._term), term, part
        self._mean = self._mean + (0.5 if self._count == 1 else _MEMORY) * (held - self._mean)
        shares = len(self._knowledge.receivers)  # one who is out of reach gets its share later
        sent = self._sent + held / (shares + 1)
        self._held, self._sent = held - shares * (sent - self._sent), sent
        self.estimates = action.copy()
        self.move(action if self._knowledge.actions.vector else action.item())
        self._largest = np.maximum(self._largest, np.abs(part))
        numbers = np.concatenate((sent, self._mean, self._largest), axis=None)
        self.push((self.life * LIFE + self._count, numbers))

    def _next_move(self) -> tuple[Array, Array]:
        s, y = self._mean
        y = np.where(y > 0, y, np.inf)  # less than nothing, as after a restart, says nothing
        most = 2 * self.players * self._largest  # behind a cut, y drains away and s/y runs wild
        move = np.where(y < np.inf, np.clip(s / y, -most, most) - self._guess, 0)
        self._watch(move)
        found, spare = None, self._give
        if self._size == 1:  # of several sums, it cannot tell which of them a change is due to
            found = self._answer(self._guess + move, self.estimates)
            rate = (found[1] - self._part) / np.where(move, move, np.inf)
            spare = np.clip(self._give + rate, 0, self._give)
        added = spare * self._caution * _MEMORY / y
        if found is None or added.max() > 0.01:
            move = move / (1 + added)
            found = self._answer(self._guess + move, self.estimates)
        self._guess = self._guess + move
        return found

    def _watch(self, move: Array) -> None:
        """Under long delays, moves of q can feed each other. If they swing on, be warier."""
        self._net, self._path = self._net + move, self._path + np.abs(move).max()
        if self._count < self._review:
            return
        length = max(_EPOCH, self._review // 4)
        mean = self._path / self._length
        if np.abs(self._net).max() > self._path / 2:
            self._caution = max(_CAUTION, self._caution / 2)
        elif mean > max(0.7 * self._last_mean, 1e-11 * np.abs(self._guess).max()):
            self._caution *= 2
        self._review, self._length, self._last_mean = self._review + length, length, mean
        self._net, self._path = np.zeros(self._size), 0.0

    def _first_move(self) -> tuple[Array, Array]:
        """Begin as if all were like this player, which is in the right range however many."""
        gradient, contribution = self._knowledge.cost.gradient, self._contribution

        def slope(x: Array) -> Array:
            return np.atleast_1d(
                gradient(np.concatenate((x, (self.players - 1) * contribution(x))))
            )

        action = Responder(self._knowledge.actions).respond(slope, self.estimates)
        self._guess = self.players * contribution(action)
        return self._answer(self._guess, action)

    def _set_give(self, action: Array, part: Array, before: Array) -> None:
        guess, size = self._guess, self._size
        if size == 1 and self._count > 1:
            if abs(moved := (guess - before).item()) > 1e-7 * abs(guess.item()):
                fall = (self._part - part) / moved
                self._peak = np.maximum(fall, 0.9 * self._peak) if fall > 0 else self._peak
                self._measured = self._peak * (fall > 0)
        elif (self._count - 1) % (2 * size) == 0:
            spacing = np.full(size, 1e-6 * (np.abs(guess).max() or 1))
            rates = rates_of_change(lambda sums: self._answer(sums, action)[1], guess, spacing)
            self._measured = np.maximum(-rates.diagonal(), 0)
            self._peak = np.where(self._measured > 0, self._measured, self._peak)
        if size > 1 and self._count > 1 and (guess != before).any():
            # Between corners, where it is flat, a part still falls: as it last did, or by a secant.
            change = np.abs(part - self._part)
            leapt = (change > 1e-9 * np.abs(part).max()) & (self._measured == 0)
            secant = change / np.abs(guess - before).max()
            self._measured = np.where(
                leapt, np.where(self._peak, self._peak, secant), self._measured
            )
        if self._count > 1:
            self._fade[self._measured > 1.5 * self._give] *= _WARIER
        spare = np.minimum(self._give, np.maximum(self._mean[1], 0))
        self._give = np.maximum(self._measured, self._give - self._fade * spare)

    @classmethod
    def _is_well_formed(cls, message: Any, entries: int, parameters: Mapping[str, Any]) -> bool:
        match message:
            case (int(), numbers):
                return is_array(numbers, 5 * entries)
        return False
