"""Whether some actions are an equilibrium: the gap, the distance, and on what each rests."""

from functools import cached_property

import numpy as np

from nashnet import thresholds
from nashnet.analysis.records import Json
from nashnet.games.actions import TOLERANCE, Array
from nashnet.games.constrained.priced import PricedGame
from nashnet.games.errors import CostError
from nashnet.games.game import Game
from nashnet.games.solving.central import Central
from nashnet.games.solving.distance import Distance, is_equilibrium, is_indifferent
from nashnet.games.solving.newton import Rest
from nashnet.games.solving.response import Responses, best_responses, is_beaten, leads_away

FAR = 10
"""In tolerances: a run that is farther from an equilibrium has not converged."""


def tolerances(game: Game, given: float | None) -> Array:
    """For each component. One that is not given is in proportion to a range below 1."""
    if given is not None:
        return np.full(int(game.sizes.sum()), given)
    ranges = np.minimum(game.ranges, 1)
    if isinstance(game, PricedGame):
        ranges[~game.is_action] = ranges[game.is_action].max()
    return TOLERANCE * np.where(ranges > 0, ranges, ranges.max() or 1)


class Certificate:
    """Each part is worked out when first asked for, within an effort that goes by the run's."""

    def __init__(
        self, central: Central, actions: Array, tolerance: Array, events: int, agreed: bool
    ) -> None:
        """`agreed` says that the estimates are within the tolerance, so that much is at stake."""
        self.central = central
        self.actions = actions
        self.tolerance = tolerance
        self.agreed = agreed
        self.failure: str | None = None
        """Why there are no best responses, if there are none."""
        self._allowed = 1e6 + 10 * events + 4000 * agreed * central.effort
        self._distance = Distance(central, actions, FAR * tolerance, self._allowed)

    @cached_property
    def responses(self) -> Responses | None:
        try:
            effort, most = (
                self.central.allow(self._allowed),
                None if self.agreed else thresholds.LARGE_GAME_PLAYERS,
            )
            return best_responses(self.central, self.actions, effort, most=most)
        except CostError as error:
            self.failure = str(error)
            return None

    @property
    def residual(self) -> float | None:
        if self.responses is None:
            return None
        return float(np.abs(self.responses.actions - self.actions).max())

    @property
    def rest(self) -> Rest | None:
        return self._distance.rest

    @cached_property
    def is_near(self) -> bool:
        """Whether a stationary point is close enough. This is the cheaper half of the test."""
        rest, limit = self.rest, FAR * self.tolerance
        if rest is None or (rest.reach > limit).any():
            return False
        return self._proved is None or bool((self._proved <= limit).all())

    @cached_property
    def _proved(self) -> Array | None:
        """A bound is set aside only if its allowance for rounding is what would fail the run."""
        bound, rest = self._distance.proved, self.rest
        if bound is not None and rest is not None and (rest.reach <= FAR * self.tolerance).all():
            loose = (bound > FAR * self.tolerance) & (bound - rest.reach > self.tolerance)
            return None if loose.any() else bound
        return bound

    @cached_property
    def _unsettled(self) -> list[int]:
        """The players whose best response is in another well, or over the tolerance away."""
        assert self.responses is not None
        return self.responses.unsettled(self.central, self.actions, self.tolerance)

    @cached_property
    def rests_at_equilibrium(self) -> bool:
        rest = self.rest
        if rest is None or self.responses is None:
            return False
        if self.is_near and not self._unsettled:
            return True
        if self._proved is not None:
            return True
        for player in np.flatnonzero(self.responses.leaps)[:10].tolist():
            if leads_away(self.central, player, rest.point, self.responses.actions):
                return False
        return bool(rest.face) and is_equilibrium(
            self.central, rest.point, self.central.allow(self._allowed)
        )

    @cached_property
    def _is_mixed(self) -> bool:
        """Beside a mixed equilibrium each best response is a far vertex, though it gains next to
        nothing. Such actions pass if they are within one tolerance of the equilibrium itself."""
        central, rest, responses = self.central, self.rest, self.responses
        if rest is None or responses is None or (rest.reach > self.tolerance).any():
            return False
        return (
            all(
                is_indifferent(
                    central, player, rest.point, responses.actions[central.slices[player]]
                )
                for player in self._unsettled
            )
            and self.rests_at_equilibrium
        )

    @cached_property
    def holds(self) -> bool:
        if not self.agreed or not self.is_near or self.responses is None:
            return False
        return not self._unsettled or self._is_mixed

    @cached_property
    def deviator(self) -> int | None:
        """Who gains most, of those who are not at their best response."""
        if self.responses is None or not self._unsettled or self._is_mixed:
            return None
        gains = self.responses.gains
        player = max(self._unsettled, key=gains.item)
        return player if gains[player] > 0 else None

    @cached_property
    def crosses_jump(self) -> bool:
        """Whether the deviator's cost jumps on the way to its better action, or right at it."""
        return False

    @cached_property
    def random_player(self) -> int | None:
        """A player whose cost gave two values at these actions. Nothing is then certified."""
        return None

    def refutes(self, point: Array) -> bool:
        """Whether a well that was met here shows another point to be no equilibrium.

        A search by samples may have missed it there.
        """
        if (responses := self.responses) is None:
            return False
        unproved = np.flatnonzero(np.isnan(responses.bounds) | responses.leaps)
        players = unproved[np.argsort(-responses.gains[unproved], kind="stable")][:10]
        return any(
            is_beaten(self.central, player, point, known)
            for player in players.tolist()
            for known in (responses.actions, self.actions)
        )

    def as_json(self) -> Json:
        found: Json = dict.fromkeys(("gap", "gap_basis", "deviation", "distance", "distance_basis"))
        if (responses := self.responses) is None:
            return found
        width = self.central.width
        proved = not np.isnan(responses.bounds).any()
        found["gap"] = float((responses.bounds if proved else responses.gains).max())
        found["gap_basis"] = "proved" if proved else "sampled"
        if (player := self.deviator) is not None:
            found["deviation"] = {
                "player": self.central.game.names[player],
                "action": self.central.action(player, responses.actions),
                "gain": responses.gains.item(player),
            }
        if self._proved is not None:
            found |= {"distance": float(self._proved[:width].max()), "distance_basis": "proved"}
        elif self.rest and (self.rest.isolated or not self.rest.face) and self.rests_at_equilibrium:
            found |= {
                "distance": float(self.rest.reach[:width].max()),
                "distance_basis": "estimated",
            }
        return found
