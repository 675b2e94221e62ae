"""Proximal play, for games that are only monotone, or stiff, or kinked. Estimates go by gossip.

x_i ← argmin  J_i(y, x̃^i) + κ/2 ‖y − c‖²        over the own actions y
c   ← c + η (x_i − c) + μ (a − c)                the centre follows the action
a   ← a + μ (c − a),   μ = 6/ν                   and an anchor follows the centre

κ makes the own pull outweigh the others', so that the inner game is stable under any delay. In a
zero-sum game the centres then circle slowly, and the anchor, their recent mean, draws them in.

x̃^i is the player's row of estimates, and ν counts its updates. Each player measures its own κ, and
tunes η by the automatic rule of `steps.py`. These rules are ours, and no theorem covers them.
"""

import math
from typing import Any

import numpy as np

from nashnet.algorithms.gossip import Gossiping
from nashnet.algorithms.responding import Responder, ScalarResponder, plays_in_floats
from nashnet.algorithms.steps import Pace, review_pace
from nashnet.algorithms.traits import Traits
from nashnet.algorithms.update import undefined
from nashnet.games.actions import Array
from nashnet.games.curvature import rates_of_change, scalar_rates

_MARGIN = 1.2
"""With κ, the own curvature is at least this many times the others' pull. It must exceed 1 for
responses to contract, and the larger it is, the shorter each move."""

_MEMORY = 6
"""μ is this over the number of updates, so the anchor averages over a fixed share of the past."""

_FIRST_ETA = 0.1
"""η at the start, before the automatic rule has seen any move."""

_SPACING = 1e-4
"""The spacing of the differences that κ is measured by, as a share of each entry's scale."""

_ENTRIES_PER_UPDATE = 4
"""Measuring κ takes two gradients for each entry of the row. So the next measurement waits for at
least one update for every so many entries."""

_SAME_KAPPA = 0.01
"""A change in κ of less than this share is ignored, as a new κ costs the responder its Hessian."""

_ROUNDING = 1e-13
"""A lead over the centre below this share of the action is rounding, and no move to tune η by."""


def _largest(entries: Any) -> Any:
    """The size of a float, or of an array's largest entry."""
    return abs(entries) if type(entries) is float else np.abs(entries).max()


def _square(entries: Any) -> float:
    """The square of a float, or of an array's length."""
    return entries * entries if type(entries) is float else float(entries @ entries)


class Proximal(Gossiping):
    """A player who gossips as in the paper, and takes a proximal step for the gradient step.

    Its action, centre and anchor are floats if it `plays_in_floats`, and otherwise arrays.
    """

    traits = Traits(name="proximal", keys=("mixing",), damps_rotation=True)

    def start(self, **gossip: Any) -> None:  # type: ignore[override]
        super().start(**gossip)
        actions, own = self._knowledge.actions, self._knowledge.own
        self._mine = slice(own, own + actions.size)
        self._in_floats = plays_in_floats(actions)
        self._responder: Any = (ScalarResponder if self._in_floats else Responder)(actions)
        self._centre = self._anchor = self._own_part(self.estimates)
        self._zero: Any = 0.0 if self._in_floats else np.zeros(actions.size)
        self._pace, self._net = Pace(damping=_FIRST_ETA), self._zero
        self._kappa, self._next_look = 0.0, 1
        self._respond = self._step

    def _own_part(self, row: Array) -> Any:
        return row.item(self._mine.start) if self._in_floats else row[self._mine].copy()

    def _step(self, row: Array, count: int) -> tuple[Any, Any]:
        """The new action, and the η with which the centre followed it."""
        cost, own, centre, in_floats = self._knowledge.cost, self.own, self._centre, self._in_floats
        mine, start = own if in_floats else self._mine, self._own_part(row)
        gradient = cost.gradient(row)
        if not (math.isfinite(gradient) if in_floats else np.isfinite(gradient).all()):
            raise undefined(cost, row, np.atleast_1d(start).tolist())
        if count >= self._next_look:  # ever more rarely
            self._next_look = count + max(count // 2, len(row) // _ENTRIES_PER_UPDATE)
            self._set_kappa(row)
        kappa = self._kappa

        def slope(action: Any) -> Any:
            row[mine] = action
            gradient = cost.gradient(row)
            return (float(gradient) if in_floats else gradient) + kappa * (action - centre)

        def value(action: Any) -> float:
            row[mine] = action
            return cost.value(row) + kappa / 2 * _square(action - centre)

        action = self._responder.respond(slope, start, value)
        eta = self._follow(action)
        return action if in_floats or self._knowledge.actions.vector else action.item(), eta

    def _set_kappa(self, row: Array) -> None:
        """Make κ just large enough for the own curvature to outweigh the others' pull.

        That pull is how fast the own gradient changes with the others' actions.
        """
        cost, actions = self._knowledge.cost, self._knowledge.actions
        spacing = _SPACING * np.maximum(np.abs(row), min(actions.ranges().max(), 1) or 1)
        if self._in_floats:
            rates = scalar_rates(cost.gradient, row, spacing=spacing)
        else:
            rates = rates_of_change(lambda x: np.atleast_1d(cost.gradient(x)), row, spacing=spacing)
        own, others = rates[:, self._mine], np.delete(rates, self._mine, axis=1)
        if actions.budget is not None and actions.spend_all:  # what all slots share moves nothing
            others = others - others.mean(axis=0)
        pull = np.abs(others).sum(axis=1).max(initial=0)
        if actions.vector and others.size:
            blocks = math.ceil(others.shape[1] / actions.size)
            pull = min(pull, np.linalg.norm(others, 2) * math.sqrt(blocks))
        kappa = max(0.0, _MARGIN * pull - np.linalg.eigvalsh(own + own.T)[0] / 2)
        if not math.isclose(kappa, self._kappa, rel_tol=_SAME_KAPPA):
            self._kappa = float(kappa)
            self._responder.forget()

    def _follow(self, action: Any) -> float:
        """Move the centre and the anchor after a new action, and tune η. Returns the η used."""
        pace, lead = self._pace, action - self._centre
        eta, mu = pace.damping, min(_MEMORY / self.count, pace.damping / 2)
        drift = mu * (self._anchor - self._centre)
        self._centre, self._anchor = self._centre + eta * lead + drift, self._anchor - drift
        if _largest(lead) > _ROUNDING * _largest(action):
            self._net = self._net + lead
            pace.path += math.sqrt(_square(lead))
        pace.updates += 1
        pace.age += eta
        if pace.age >= pace.patience:
            review_pace(pace, math.sqrt(_square(self._net)))
            self._net = self._zero
        return eta
