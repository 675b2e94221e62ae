"""The certificate: whether some actions are a Nash equilibrium, and how that is known.

A run has converged only if its certificate holds, and the summary reports it either way. It has two
halves, since players can all be near their best responses and yet far from any equilibrium:

- The *gap* is the most that any player could gain by changing its action alone. It is proved by
  interval arithmetic where that can be done, and is otherwise sampled by a search.
- The *distance* is how far the actions are from a stationary point, where no projected gradient
  step moves anyone. It is proved, or estimated by Newton's method.

The searches and the proofs are in `games/solving/`. This file decides what they add up to. A *well*
is the basin of one local minimum of a player's cost, and *effort* is work counted in operations.
"""

import contextlib
from functools import cached_property

import numpy as np

from nashnet import thresholds
from nashnet.analysis.log.records import Json
from nashnet.games.actions import TOLERANCE, Array
from nashnet.games.constrained.priced_game import PricedGame
from nashnet.games.errors import CostError
from nashnet.games.game import Game
from nashnet.games.solving.best_response import Responses, best_responses, is_beaten, leads_away
from nashnet.games.solving.distance import Distance, is_equilibrium, is_indifferent
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.jumps import clear_of_boundary, gains_by_jump, jumps_between
from nashnet.games.solving.local_minimum import value_at, value_noise
from nashnet.games.solving.newton import StationaryPoint
from nashnet.games.solving.witnesses import random_player

FAR = 10
"""A run that is more than this many tolerances from a stationary point has not converged."""

_BEYOND_SLOPE = 100
"""A gain comes from a jump if it is this many times what the slopes at both ends could give."""

_LOOSE = 1000
"""A proved bound is not shown if it is this many times the gain that was found, and also more than
the whole cost nearby. The gain that was found is then given, as sampled."""

_UNDERFLOW = 1e-300
"""A gain below this is known only to be above zero. It fails the run, and is shown as 0."""

_BASE_EFFORT = 1e6
"""The effort, some seconds' worth, that each search of a certificate may take on any run."""

_EFFORT_PER_EVENT = 10
"""What each event of the run adds to that, so that a long run may have a long search."""

_EVALUATIONS_IF_AGREED = 4000
"""Once the estimates agree, convergence hangs on the certificate. The allowance then grows by the
effort of this many evaluations of all the gradients, so that a large game is not cut short."""

_PLAYERS_TRIED = 10
"""How many players' known responses are tried against another point. Each try costs a search, and
one success is enough."""


def tolerances(game: Game, given: float | None) -> Array:
    """The tolerance for each component of the actions.

    If none is given it is the default, scaled down for a component whose range is below 1.
    """
    if given is not None:
        return np.full(int(game.sizes.sum()), given)
    ranges = np.minimum(game.ranges, 1)
    if isinstance(game, PricedGame):
        ranges[~game.is_action] = ranges[game.is_action].max()
    return TOLERANCE * np.where(ranges > 0, ranges, ranges.max() or 1)


class Certificate:
    """The evidence on whether one joint action is an equilibrium. `holds` is the answer.

    Each part is worked out when it is first asked for, within an effort that grows with the run.
    """

    def __init__(
        self, joint: JointGame, actions: Array, tolerance: Array, events: int, agreed: bool
    ) -> None:
        """`agreed` says whether every estimate is within the tolerance of the true action.

        Without that the certificate cannot hold, and its searches are shorter.
        """
        self.joint = joint
        self.actions = actions
        self.tolerance = tolerance
        self.agreed = agreed
        self.failure: str | None = None
        """Why there are no best responses, if there are none."""
        self._allowed = _BASE_EFFORT + _EFFORT_PER_EVENT * events
        if agreed:
            self._allowed += _EVALUATIONS_IF_AGREED * joint.effort
        self._distance = Distance(joint, actions, FAR * tolerance, self._allowed)

    @cached_property
    def responses(self) -> Responses | None:
        """Every player's best response to the actions, or None for the reason in `failure`."""
        if (player := self.random_player) is not None:
            name = self.joint.game.names[player]
            self.failure = f"player {name}: its cost is random: it gave two values at one point"
            return None
        effort = self.joint.allow(self._allowed)
        most = None if self.agreed else thresholds.LARGE_GAME_PLAYERS
        try:
            return best_responses(self.joint, self.actions, effort, most=most)
        except CostError as error:
            self.failure = str(error)
            return None

    @property
    def residual(self) -> float | None:
        """The largest difference, in any component, between an action and its best response."""
        if self.responses is None:
            return None
        return float(np.abs(self.responses.actions - self.actions).max())

    @property
    def stationary(self) -> StationaryPoint | None:
        """The stationary point that Newton's method finds from the actions, and its distance."""
        return self._distance.stationary if self.random_player is None else None

    @property
    def _near(self) -> Array:
        """How far each entry may be from the stationary point."""
        return FAR * self.tolerance

    @cached_property
    def is_near(self) -> bool:
        """Whether a stationary point is close enough. This is the cheaper half of the test."""
        stationary, limit = self.stationary, self._near
        if stationary is None or (stationary.reach > limit).any():
            return False
        return self._proved is None or bool((self._proved <= limit).all())

    @cached_property
    def _proved(self) -> Array | None:
        """A proved bound on each component's distance from an equilibrium, if there is one.

        A bound is set aside only if its allowance for rounding is what would fail the run.
        """
        if (stationary := self.stationary) is None:
            return None
        bound = self._distance.proved
        if bound is not None and (stationary.reach <= self._near).all():
            loose = (bound > self._near) & (bound - stationary.reach > self.tolerance)
            return None if loose.any() else bound
        return bound

    @cached_property
    def _unsettled(self) -> list[int]:
        """The players whose best response is in another well, or over the tolerance away."""
        assert self.responses is not None
        found = set(self.responses.unsettled(self.joint, self.actions, self.tolerance))
        if self.joint.has_conditions:
            found.update(filter(self._gains_beyond_slope, set(self.joint.movers) - found))
        return sorted(found)

    def _gains_beyond_slope(self, player: int) -> bool:
        """Whether a response within the tolerance gains more than a continuous cost could."""
        assert self.responses is not None
        if self.joint.conditions(player) is None or not (gain := self.responses.gains[player]):
            return False
        problem = self.joint.problem(player, self.actions)
        ends = problem.start, self.responses.actions[self.joint.slices[player]]
        with np.errstate(all="ignore"):
            slopes = sum(np.abs(problem.gradient(end)) for end in ends)
            by_slope = slopes @ np.abs(ends[1] - ends[0])
            by_rounding = sum(value_noise(problem, end) for end in ends)
        return bool(gain > _BEYOND_SLOPE * (by_slope + by_rounding))

    @cached_property
    def stationary_is_equilibrium(self) -> bool:
        """Whether the stationary point is an equilibrium, as a zero of the slopes need not be."""
        stationary = self.stationary
        if stationary is None or self.responses is None:
            return False
        if self.is_near and not self._unsettled:
            return True
        if self._proved is not None:
            return True
        for player in np.flatnonzero(self.responses.leaps)[:_PLAYERS_TRIED].tolist():
            if leads_away(self.joint, player, stationary.point, self.responses.actions):
                return False
        return bool(stationary.active_set) and is_equilibrium(
            self.joint, stationary.point, self.joint.allow(self._allowed)
        )

    @cached_property
    def _is_mixed(self) -> bool:
        """Whether the actions are beside a mixed equilibrium, where the players are indifferent.

        Each best response is then a far vertex, though it gains next to nothing. Such actions pass
        if they are within one tolerance of the equilibrium itself.
        """
        joint, stationary, responses = self.joint, self.stationary, self.responses
        if stationary is None or responses is None or (stationary.reach > self.tolerance).any():
            return False
        are_indifferent = all(
            is_indifferent(joint, player, stationary.point, responses.actions[joint.slices[player]])
            for player in self._unsettled
        )
        return are_indifferent and self.stationary_is_equilibrium

    @cached_property
    def holds(self) -> bool:
        """Whether the estimates agree, a stationary point is near, and no player would move off."""
        if not self.agreed or not self.is_near or self.responses is None:
            return False
        return not self._unsettled or self._is_mixed

    @cached_property
    def deviator(self) -> int | None:
        """The player who gains most, of those who are not at their best response."""
        if self.responses is None or not self._unsettled or self._is_mixed:
            return None
        gains = self.responses.gains
        player = max(self._unsettled, key=gains.item)
        return player if gains[player] > 0 else None

    @cached_property
    def crosses_jump(self) -> bool:
        """Whether the deviator's cost jumps on the way to its better action, or right at it."""
        if (player := self.deviator) is None:
            return False
        assert self.responses is not None
        problem = self.joint.problem(player, self.actions)
        better = self.responses.actions[self.joint.slices[player]]
        with contextlib.suppress(CostError):
            return gains_by_jump(problem, better) or jumps_between(problem, problem.start, better)
        return False

    @cached_property
    def random_player(self) -> int | None:
        """A player whose cost gave two values at one point. Nothing is then certified."""
        return random_player(self.joint, self.actions)

    def refutes(self, point: Array) -> bool:
        """Whether a well that was met here shows another point to be no equilibrium.

        A search by samples may have missed it there.
        """
        if (responses := self.responses) is None:
            return False
        unproved = np.flatnonzero(np.isnan(responses.bounds) | responses.leaps)
        players = unproved[np.argsort(-responses.gains[unproved], kind="stable")][:_PLAYERS_TRIED]
        return any(
            is_beaten(self.joint, player, point, known)
            for player in players.tolist()
            for known in (responses.actions, self.actions)
        )

    def _is_bound_of_use(self, responses: Responses) -> bool:
        """Whether a proved gap is small enough to be worth showing.

        A slope's rounding, times an action without bounds, is a true bound that says nothing.
        """
        player = int(responses.bounds.argmax())
        if (bound := responses.bounds.item(player)) <= max(_LOOSE * responses.gains.max(), 1):
            return True
        problem = self.joint.problem(player, self.actions)
        start, step = problem.start, problem.scale(problem.start)
        with np.errstate(all="ignore"):
            near = (problem.actions.project(start + sign * step) for sign in (0, 1, -1))
            sizes = [abs(value_at(problem, action)) for action in near]
        return bound <= max(filter(np.isfinite, sizes), default=0)

    def _deviation(self, player: int, responses: Responses) -> Json | None:
        """The witness against an equilibrium: a player, its better action, and its gain."""
        joint, point, gain = self.joint, responses.actions, responses.gains.item(player)
        if gain < _UNDERFLOW:
            if joint.game.is_open:  # the cost only fades, and no action far out is better to name
                return None
            gain = 0.0
        elif self.crosses_jump:
            problem, part = joint.problem(player, self.actions), joint.slices[player]
            point = point.copy()
            point[part] = clear_of_boundary(problem, point[part])
            if not np.array_equal(point, responses.actions):
                gain = problem.value(problem.start) - problem.value(point[part])
        name = joint.game.names[player]
        return {"player": name, "action": joint.action(player, point), "gain": gain}

    def as_json(self) -> Json:
        """The certificate as the summary has it, with None for whatever is not known."""
        found: Json = dict.fromkeys(("gap", "gap_basis", "deviation", "distance", "distance_basis"))
        if (responses := self.responses) is None:
            return found
        width = self.joint.width
        proved = not np.isnan(responses.bounds).any() and self._is_bound_of_use(responses)
        found["gap"] = float((responses.bounds if proved else responses.gains).max())
        if not proved and found["gap"] < _UNDERFLOW:
            found["gap"] = 0.0
        found["gap_basis"] = "proved" if proved else "sampled"
        if (player := self.deviator) is not None:
            found["deviation"] = self._deviation(player, responses)
        if self._proved is not None:
            found |= {"distance": float(self._proved[:width].max()), "distance_basis": "proved"}
        elif (
            self.stationary
            and (self.stationary.isolated or not self.stationary.active_set)
            and self.stationary_is_equilibrium
        ):
            found |= {
                "distance": float(self.stationary.reach[:width].max()),
                "distance_basis": "estimated",
            }
        return found
