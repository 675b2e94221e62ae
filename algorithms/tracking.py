"""Aggregate tracking, after Zhu, Zhang, You and Başar (arXiv:2101.08973), for games of sums.

A player keeps no estimates of the others' actions. It has only a guess q of the sums, and x_i(q),
the action at which its gradient vanishes if the sums are q. Let φ_i be what that action adds to a
sum, and the number k_i ≥ 0 how fast φ_i falls as that sum rises. Then, for each sum by itself,

    s_i = φ_i(q) + k_i q,      y_i = k_i + 1/N,      and at an equilibrium  q = Σ s_i / Σ y_i.

The players find that ratio by push-sum, and each moves its q to what it sees of it. That is
Newton's method on q = Σ φ_i(q) if there is one sum and each k_i is exact, so no step has to shrink
with N. A wrong k_i only slows it: any k_i ≥ 0 has the same answer.
A player on the edge of the graph gets little of s and y, so it goes by their mean over its recent
past and its in-neighbours.

Messages carry running totals, so that a later one makes up for one that is lost. What a player
holds is its own term, plus the totals that it has seen, less those that it has sent. A restart
keeps that true. The player takes in its senders' whole totals again. Its own totals start again at
zero, so its receivers, who add the change in them, subtract what they had from its last life.

The arithmetic is in `push_sum`, where q is called `guess`, a q that is being tried is `trial`, and
φ_i there is `found`.
"""

from collections.abc import Mapping
from operator import sub
from typing import Any

import numpy as np

from nashnet.algorithms import push_sum
from nashnet.algorithms.codec import is_array
from nashnet.algorithms.interface import BuiltIn
from nashnet.algorithms.push_sum import NUMBERS, Sum, Tracker
from nashnet.algorithms.responding import Responder, ScalarResponder, plays_in_floats
from nashnet.algorithms.traits import Traits
from nashnet.algorithms.update import undefined
from nashnet.games.actions import ActionSet, Array
from nashnet.games.errors import CostError
from nashnet.games.sums import Share
from nashnet.network.messages import LIFE


class Answerer:
    """Works out one player's x_i(q): the action at which its gradient vanishes if the sums are q.

    The sums include the player's own part, so the others' part is q less that.
    """

    def __init__(self, share: Share, actions: ActionSet) -> None:
        self._gradient, self.contribution = share.cost.gradient, share.contribution
        self._share, self._actions = share, actions
        self.responder = Responder(actions)

    def answer(self, sums: Array, start: Array) -> Array:
        """The response to these sums, searched for from the action `start`."""
        gradient, contribution = self._gradient, self.contribution
        return self.responder.respond(
            lambda x: np.atleast_1d(gradient(np.concatenate((x, sums - contribution(x))))), start
        )

    def answer_and_parts(self, sums: list[float], start: Array) -> tuple[Any, list[float]]:
        """The `answer`, and what it adds to each sum."""
        action = self.answer(np.array(sums), start)
        return action, self.contribution(action).tolist()

    def if_all_alike(self, players: int, start: Array) -> Array:
        """The action that would be an equilibrium if all the players were like this one.

        As a first action, it is in the right range however many players there are.
        """

        def slope(x: Array) -> Array:
            others = (players - 1) * self.contribution(x)
            return np.atleast_1d(self._gradient(np.concatenate((x, others))))

        return Responder(self._actions).search(slope, start)

    def undefined(self, sums: Array, action: Array) -> CostError:
        """The error for a cost that has no finite value at this action and these sums."""
        row = np.concatenate((action, sums - self.contribution(action)))
        return undefined(self._share.cost, row, action.tolist())


class _ScalarAnswerer(Answerer):
    """An `Answerer` for a player who `plays_in_floats`. Its `answer_and_parts` gives a float."""

    def __init__(self, share: Share, actions: ActionSet) -> None:
        super().__init__(share, actions)
        self._scalar_responder = ScalarResponder(actions)

    def answer_and_parts(self, sums: list[float], start: Array) -> tuple[float, list[float]]:
        gradient, contribution = self._gradient, self._share.scalar_contribution

        def slope(x: float) -> float:
            return float(gradient(np.array([x, *map(sub, sums, contribution(x))])))

        action = self._scalar_responder.respond(slope, start.item())
        return action, contribution(action)


class Tracking(BuiltIn):
    """One player of aggregate tracking. At each wake it responds to its guess, and pushes to all.

    Its `estimates` hold only its own action. A message is a stamp and the numbers of
    `push_sum.tell`, and one that is older than the last from its sender is ignored. The stamp
    counts restarts first and then wakes, so a restarted player's messages are the newer.
    """

    holds_estimates = False
    traits = Traits(
        name="tracking",
        only_pushes=True,
        needs_every_edge=True,
        takes_first_estimates=False,
        is_compiled=True,
    )

    def start(self) -> None:
        share, actions = self._knowledge.share, self._knowledge.actions
        assert share is not None
        self._answerer = (_ScalarAnswerer if plays_in_floats(actions) else Answerer)(share, actions)
        self._tracker, self._sums = Tracker(), [Sum() for _ in range(share.count)]
        self._seen: dict[str, tuple[int, list[float]]] = {}

    def hear(self, sender: str, message: Any) -> None:
        last, totals = self._seen.get(sender) or (-1, [0.0] * 2 * len(self._sums))
        if message[0] > last:
            push_sum.take(self._sums, message[1].tolist(), totals)
            self._seen[sender] = message[0], totals

    def _respond(self, sums: list[Sum]) -> None:
        trials = [each.trial for each in sums]
        self._answer, parts = self._answerer.answer_and_parts(trials, self.estimates)
        for k, each in enumerate(sums):
            each.found = parts[k]

    def _accept(self) -> None:
        self.estimates = np.array(self._answer, ndmin=1)

    def wake(self) -> None:
        tracker, sums, answerer = self._tracker, self._sums, self._answerer
        if self._outlet.sampled is not None:
            self._outlet.sampled.resample()
        if not tracker.count:
            self.estimates = answerer.if_all_alike(self.players, self.estimates)
            for each, part in zip(
                sums, answerer.contribution(self.estimates).tolist(), strict=True
            ):
                each.trial = self.players * part
        # All receivers count, since one who is out of reach now gets its share later.
        shape = self.players, len(self._knowledge.receivers)
        if not push_sum.wake(Tracking._respond, Tracking._accept, self, tracker, sums, *shape):
            raise answerer.undefined(np.array([each.guess for each in sums]), self.estimates)
        action = self.estimates
        self.move(action.copy() if self._knowledge.actions.vector else action.item())
        push_sum.tell(sums, numbers := np.empty(NUMBERS * len(sums)))
        self.push((self.life * LIFE + int(tracker.count), numbers))

    @classmethod
    def _is_well_formed(cls, message: Any, entries: int, parameters: Mapping[str, Any]) -> bool:
        match message:
            case (int(), numbers):
                return is_array(numbers, NUMBERS * entries)
        return False
