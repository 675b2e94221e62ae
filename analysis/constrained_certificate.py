"""The certificate of a game with shared constraints.

Such a game is judged through its Lagrangian: a game without them, in which each constraint c has a
price λ (its multiplier), set by one more player. The plain `Certificate` is worked out for that
game. This file restates it for the real players, who may only deviate within the constraints, and
adds the violation of the constraints and the complementary slackness |λ c(x)|.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from nashnet.analysis.certificate import Certificate
from nashnet.analysis.log.records import Json
from nashnet.games.actions import EPS, Array
from nashnet.games.constrained.constraints import Ball, Curved
from nashnet.games.constrained.lagrangian import Lagrangian
from nashnet.games.effort import SpentError
from nashnet.games.solving.best_response import Responses
from nashnet.games.solving.deviations import Deviations

_SEARCHED = 10
"""Of the players whose response breaks a constraint, so many are searched along the constraints."""

_UNDEFINED = 1e308
"""It is reported for a figure that is not a number, which strict JSON cannot hold."""

_SUM_ROUNDING = 1e-9
"""The share by which a sum of bounds is raised, to cover the rounding of the sum itself."""

_SPARE_ROUNDINGS = 4
"""The roundings, each of EPS, that a bound allows for besides one for each term of a sum."""


def violations(game: Lagrangian, actions: Array) -> Array:
    """By how much the actions break each constraint, in its own units."""
    values = game.measure(actions)[0]
    return np.where(
        [each.equal for each in game.constraints], np.abs(values), np.maximum(values, 0)
    )


class PricedCertificate(Certificate):
    """A certificate whose `actions` are the players' actions followed by the prices.

    For a y that meets the constraints, J(x) − J(y) ≤ (the Lagrangian's gap) + Σ |λ c(x)|.

    A response in the Lagrangian may break the constraints, and may gain only by the prices. So
    where one is far, it is replaced by an action that the player could take, and its true gain.
    """

    @property
    def _game(self) -> Lagrangian:
        game = self.joint.game
        assert isinstance(game, Lagrangian)
        return game

    @property
    def residual(self) -> float | None:
        """Where a cost is flat at the prices, a far response counts only up to the constraints."""
        if (responses := self.responses) is None or not self._unsettled or not self._is_mixed:
            return super().residual
        moves = responses.actions - self.actions
        for player in set(self._unsettled) & set(self.joint.movers):
            part, allowed = self.joint.slices[player], self._deviations(player)
            moves[part] = allowed.drawn_in(responses.actions[part]) - self.actions[part]
        return float(np.abs(moves).max())

    def _deviations(self, player: int) -> Deviations:
        return Deviations(self.joint, player, self.actions)

    @cached_property
    def _allowed_responses(self) -> Responses:
        """The responses, with each far one held to the constraints, and its gain without prices."""
        responses = self.responses
        assert responses is not None
        actions, gains = responses.actions.copy(), responses.gains.copy()
        far = [player for player in self._unsettled if player in self.joint.movers]
        for rank, player in enumerate(sorted(far, key=gains.item, reverse=True)):
            allowed, part = self._deviations(player), self.joint.slices[player]
            if not allowed.allows(actions[part]):
                actions[part] = allowed.drawn_in(actions[part])
                if rank < _SEARCHED:
                    actions[part] = allowed.downhill(actions[part])
            gains[player] = allowed.gain(actions[part])
        return replace(responses, actions=actions, gains=gains)

    def as_json(self) -> Json:
        found, game, width = super().as_json(), self._game, self.joint.width
        actions = self.actions[:width]
        with np.errstate(all="ignore"):
            products = np.abs(self.actions[width:] * game.units * game.measure(actions)[0])
            violation = violations(game, actions).max()
        found["violation"] = float(np.nan_to_num(violation, nan=_UNDEFINED))
        found["slackness"] = float(np.nan_to_num(products.max(), nan=_UNDEFINED))
        if self.responses is None:
            return found
        bound = self._proved_gap()
        found["gap"] = float(self._allowed_responses.gains.max()) if bound is None else bound
        found["gap_basis"] = "sampled" if bound is None else "proved"
        if found["deviation"] is not None:
            found["deviation"] = self._allowed_deviation(found["deviation"])
        return found

    def _proved_gap(self) -> float | None:
        """A proved bound on any player's gain within the constraints, if there is a useful one."""
        responses = self._allowed_responses
        bounds = responses.bounds + self._slackness_bound()
        if not np.isfinite(bounds).all():
            return None
        is_of_use = self._is_bound_of_use(replace(responses, bounds=bounds))
        return float(bounds.max()) * (1 + _SPARE_ROUNDINGS * EPS) if is_of_use else None

    def _slackness_bound(self) -> float:
        """At least Σ |λ c(x)|, whatever rounding has done to each c. NaN if that is not known."""
        game, width = self._game, self.joint.width
        actions, prices = self.actions[:width], self.actions[width:] * game.units
        with np.errstate(all="ignore"):
            values, slopes = game.measure(actions)
            terms = np.abs(slopes) @ np.abs(actions) + np.abs(values - slopes @ actions)
            terms += [each.radius if isinstance(each, Ball) else 0 for each in game.constraints]
            rounding = (np.count_nonzero(slopes, axis=1) + _SPARE_ROUNDINGS) * EPS * terms
            products = np.abs(prices) * (np.abs(values) + rounding)
        for number in np.flatnonzero(prices).tolist():
            if isinstance(game.constraints[number], Curved):
                products[number] = self._product_in_intervals(len(self.joint.movers) + number)
        return float(products[prices != 0].sum()) * (1 + _SUM_ROUNDING)

    def _product_in_intervals(self, pricer: int) -> float:
        """At least |λ c(x)| for one constraint, which is its price's cost in the Lagrangian."""
        from nashnet.games.proving import intervals as iv  # mpmath is slow to import
        from nashnet.games.proving.program import Function

        joint, effort = self.joint, self.joint.allow(self._allowed)
        if joint.game.opaque:
            return math.nan
        row, price = joint.row(pricer, self.actions)[0], self.actions[joint.slices[pricer]]
        try:
            program = joint.program(pricer, effort)
            cost = Function(program, program.terms, program.own, (row, row), effort)
            value = cost(price, price, 0).value
        except (SpentError, ArithmeticError):
            return math.nan
        return max(-iv.low(value), iv.high(value))

    def _allowed_deviation(self, deviation: Json) -> Json | None:
        """The deviation with its gain without prices, if it gains and meets the constraints."""
        player = self.deviator
        assert player is not None
        allowed, action = self._deviations(player), np.array(deviation["action"], ndmin=1)
        gain = allowed.gain(action) if allowed.allows(action, eased=False) else 0
        return {**deviation, "gain": gain} if gain else None


class FittedCertificate(PricedCertificate):
    """The same at prices that no player holds, and that were fitted to the actions.

    Every player must still be at its best response to them. But only the actions have to be near
    the stationary point. Where constraints are redundant, many prices go with the same actions,
    and Newton's method may end at any of them.
    """

    @property
    def _near(self) -> Array:
        limit = super()._near
        if self.stationary is not None and self.stationary.active_set:
            limit[self.joint.width :] = np.inf
        return limit
