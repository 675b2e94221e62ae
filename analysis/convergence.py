"""Measure how far the players' state is from an equilibrium, and say when a run has converged.

The state is a list of *rows*, one for each player: its estimates of the actions that it holds, with
its own true action among them. The audit has one `Gauge`, which the logger asks at intervals
whether to stop. The answer is the certificate's, but that is dear, so cheap tests come first.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from nashnet.analysis.certificate import Certificate
from nashnet.analysis.constrained_certificate import (
    FittedCertificate,
    PricedCertificate,
    violations,
)
from nashnet.games.actions import Mask
from nashnet.games.constrained.priced_game import Price, PricedGame, named_prices
from nashnet.games.constrained.unpriced_game import UnpricedGame
from nashnet.games.errors import CostError
from nashnet.games.game import Game
from nashnet.games.solving.best_response import best_responses, leads_away, local_response
from nashnet.games.solving.distance import is_indifferent
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.joint_sums import joint_game_of
from nashnet.games.solving.price_fit import PriceFit
from nashnet.network.graph import Array
from nashnet.network.holdings import Holdings

_FAR_RESPONSE = 100
"""A response that is over this many tolerances away may be that of an indifferent player, as beside
a mixed equilibrium. A nearer one is taken to mean that the run has further to go."""

_SHORT_WAIT = 16
"""After such a far response that is a true gain, the run grows by one part in this many before the
next test, but by no more than `_SHORT_WAIT_UPDATES` events for each player."""

_SHORT_WAIT_UPDATES = 100
"""It caps that wait, so that a long run does not go on long after it has converged."""

_WAIT = 8
"""The run grows by one part in this many after a certificate finds no stationary point near, or an
earlier deviation is found to gain still. A longer wait saves effort, and stops a run later."""

_LONG_WAIT = 2
"""The same after a certificate that failed in the search for best responses, its dearer half."""


class Gauge:
    """Reads the true actions, the estimates' errors and the certificate from the players' rows."""

    def __init__(
        self,
        holdings: Holdings,
        game: Game | None,
        tolerance: Array | None,
        has_estimates: bool,
        units: Array | None,
    ) -> None:
        """Without the game, only the estimates can be measured.

        `tolerance` has an entry for each component of the actions. So have the `units` in which
        errors count, which are 1 except for prices.
        """
        self._units = None if units is None else units[np.concatenate(holdings.columns)]
        self._game = game
        self._has_estimates = has_estimates
        self._tolerance = tolerance
        self.columns = np.concatenate(holdings.columns)
        """For each entry of the rows, laid end to end: the component that it estimates."""
        self._true = holdings.true_places()
        """Where the true actions are among those entries."""
        self._laggard = 0
        """The player who last failed the cheap test, and so is tried first."""
        self._refutation: tuple[int, Array] | None = None
        """A player, and the best responses, that made an earlier certificate fail."""
        self._latest: tuple[int, Certificate] | None = None
        self.next_try = 0
        """The events before which `converged` says no without looking."""

    def forget_estimates(self) -> None:
        """From now on only the actions are known, so only they are judged."""
        self._has_estimates = False

    @cached_property
    def joint(self) -> JointGame:
        """The game as a solver sees it, with all the actions in one vector."""
        assert self._game is not None
        return joint_game_of(self._game)

    @cached_property
    def _limits(self) -> Array | float:
        """The tolerance for each estimate, or one number if they are all the same."""
        assert self._tolerance is not None
        same = (self._tolerance == self._tolerance[0]).all()
        return self._tolerance.item(0) if same else self._tolerance[self.columns]

    def actions(self, rows: list[Array]) -> Array:
        """The true actions, end to end. A player who keeps prices has them after its action."""
        return np.concatenate(rows)[self._true]

    def prices(self, rows: list[Array], kept: list[Price], is_action: Mask) -> dict[str, Any]:
        """The price of each shared constraint, by name. `kept` are those among the actions."""
        return self.prices_at(self.actions(rows), kept, is_action)

    def prices_at(self, actions: Array, kept: list[Price], is_action: Mask) -> dict[str, Any]:
        """The same at any true actions. If nobody keeps the prices, they are fitted to those."""
        if isinstance(game := self._game, UnpricedGame):
            return named_prices(game.shared, self._fit.prices(actions)[self._fit.is_shared])
        return named_prices(kept, actions[~is_action])

    @cached_property
    def _fit(self) -> PriceFit:
        assert isinstance(self._game, UnpricedGame)
        assert self._tolerance is not None
        return PriceFit(self._game.lagrangian, self._tolerance)

    def errors(self, rows: list[Array]) -> Array:
        """Each estimate less the true action."""
        state = np.concatenate(rows)
        errors = state - state[self._true][self.columns]
        return errors if self._units is None else errors / self._units

    def point(self, actions: Array) -> Array:
        """The actions as `joint` lays them out, with any prices at the end."""
        if isinstance(self._game, UnpricedGame):
            return self._fit.point(actions)
        return (
            self._game.lagrangian_point(actions) if isinstance(self._game, PricedGame) else actions
        )

    @cached_property
    def _wanted(self) -> Array:
        """The tolerance for each entry of what `point` gives."""
        assert self._tolerance is not None
        if not isinstance(game := self._game, PricedGame):
            return self._tolerance
        each = self._tolerance[game.is_action]
        return np.append(each, np.full(len(game.constraints), each.max()))

    def estimate_error(self, rows: list[Array]) -> float:
        return float(np.abs(self.errors(rows)).max())

    def disagreement(self, rows: list[Array], weights: Array | None = None) -> float:
        """‖P x̃‖²: the sum of the squared distances of the estimates from their action's mean.

        With the `weights` of the mended lemma, both the mean and the sum are weighted.
        """
        errors, scale = self.errors(rows), 1 if weights is None else weights
        means = np.bincount(self.columns, scale * errors) / np.bincount(self.columns, weights)
        return float((scale * np.square(errors - means[self.columns])).sum())

    def residuals(self, points: Iterable[Array]) -> Array:
        """Each point's distance from its best responses, by a brief search, or NaN if unknown."""

        def residual(actions: Array) -> float:
            try:
                actions = self.point(actions)
                return float(np.abs(best_responses(self.joint, actions).actions - actions).max())
            except CostError:
                return np.nan

        return np.array([np.nan if self._game is None else residual(point) for point in points])

    def _agree(self, rows: list[Array]) -> bool:
        """Whether every estimate is within the tolerance of the true action."""
        return not self._has_estimates or bool((np.abs(self.errors(rows)) <= self._limits).all())

    def certificate(self, rows: list[Array], events: int) -> Certificate | None:
        """The certificate of this state, if the game is known. The latest one is kept."""
        if self._game is None or self._tolerance is None:
            return None
        actions, agreed = self.point(self.actions(rows)), self._agree(rows)
        if self._latest is not None and self._latest[0] == events:
            kept = self._latest[1]
            if kept.agreed == agreed and np.array_equal(kept.actions, actions):
                return kept
        kind = PricedCertificate if self.joint.game.pricers else Certificate
        if isinstance(self._game, UnpricedGame):
            kind = FittedCertificate
        self._latest = events, kind(self.joint, actions, self._wanted, events, agreed)
        return self._latest[1]

    def _is_clearly_infeasible(self, game: UnpricedGame, actions: Array) -> bool:
        """Whether some constraint is broken by more than the certificate allows at any prices."""
        allowed = self._wanted[len(actions) :] * game.lagrangian.steepness
        with np.errstate(all="ignore"):
            return bool((violations(game.lagrangian, actions) > allowed)[self._fit.is_shared].any())

    def converged(self, rows: list[Array], events: int) -> bool:
        """Whether the certificate holds. It is quick to say no.

        After a certificate has failed, the next waits until the run is longer by a share, so that
        their number grows only with the logarithm of the events.
        """
        if events < self.next_try or not self._agree(rows):
            return False
        actions = self.actions(rows)
        if isinstance(game := self._game, UnpricedGame):
            if self._is_clearly_infeasible(game, actions):
                return False
            # A fit takes about one gradient for each slot, and an event takes one too.
            self.next_try = events + min(events // _SHORT_WAIT, len(actions))
        joint, actions = self.joint, self.point(actions)
        for player in chain([self._laggard], joint.players):
            part, response = joint.slices[player], local_response(joint, player, actions)
            lead = (np.abs(response - actions[part]) / self._wanted[part]).max()
            if lead > 1:
                self._laggard = player
                if lead <= _FAR_RESPONSE or player not in joint.movers:
                    return False
                if is_indifferent(joint, player, actions, response, self._wanted):
                    break  # as beside a mixed equilibrium
                if self._has_estimates:  # its moves are within the tolerance, so it has far to go
                    longest = _SHORT_WAIT_UPDATES * len(joint.players)
                    self.next_try = events + min(events // _SHORT_WAIT, longest)
                return False
        if self._refutation and leads_away(
            joint, self._refutation[0], actions, self._refutation[1]
        ):
            self.next_try = events + events // _WAIT
            return False
        certificate = self.certificate(rows, events)
        assert certificate is not None
        if not certificate.holds:
            if certificate.is_near and certificate.responses and certificate.deviator is not None:
                self._refutation = certificate.deviator, certificate.responses.actions
            self.next_try = events + events // (_LONG_WAIT if certificate.is_near else _WAIT)
        return certificate.holds
