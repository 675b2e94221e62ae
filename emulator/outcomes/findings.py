"""The facts about a run that did not converge. The diagnosis in `advice` says no more than these.

They come from the certificate of the last actions, and from the run's *course*, which is a few
dozen samples of its later part. The *target* is the equilibrium that the run is going to, or
around, if one is found. A *kink* is a point at which a cost's slope jumps.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nashnet import thresholds
from nashnet.analysis.certificate import FAR, tolerances
from nashnet.analysis.progress import landscape
from nashnet.analysis.progress.course import Course, Sample, Trend, is_one_way
from nashnet.analysis.progress.floor import steps_of
from nashnet.analysis.progress.landscape import Stability
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.summary import GIVEN_UP
from nashnet.games.actions import EPS, Array
from nashnet.games.solving.best_response import local_response
from nashnet.games.solving.local_minimum import value_at
from nashnet.spec.schema import Spec

_BOTTOM = 100
"""A player is at the bottom of its well if its better action is this many times as far away."""

_ILL_CONDITIONED = 1000
"""The least condition number that is called ill. A run's length grows in proportion to it."""

_NOISY_GRADIENT = 1e-9
"""The share of an action by which rounding in a gradient may keep it moving."""

_LAG_SHARE = 30
"""The estimates hold a run back if their error is over one part in so many of its distance."""

_CLOSING_IN = -0.5
"""A run whose error falls faster than this power of the events is closing in, and not circling.
Nearer to 0, the shape of an orbit could pass for progress."""

_LARGEST_EXPONENT = 100
"""It caps the logarithm of how much longer a run would need, so that nothing overflows."""

_LOCAL_SEARCH_FACTOR = 10
"""Local minima are searched for, player by player, in games of up to this many times
`thresholds.DIAGNOSED_ENTRIES`. In larger ones, the best responses stand in for them."""

_FIRST_PART = 1e-3
"""The share of the way to a better action over which a cost's first rise is measured. A longer one
could leave the player's well, and a shorter one be lost in rounding."""

_ROUNDING = 64 * EPS
"""An error under this share of the largest action is put down to rounding: a few dozen units in the
last place."""

_UNCERTAINTY_MARGIN = 4
"""So is one under this many times the uncertainty of the nearest stationary point, which is itself
only an estimate."""


class Start(NamedTuple):
    """An equilibrium, as a place to start a run."""

    point: Array
    is_kept: bool
    """Whether players who follow their slopes stay there."""
    is_on_kink: bool


class Findings:
    """The facts about one run. Each is worked out when it is first asked for, as some are dear.

    `step` is the scenario's step rule, or None if the algorithm has none. Of steps that differ by
    player, it is the largest. `tolerance` has a value for each component of the joint action.
    """

    def __init__(self, spec: Spec, audit: Audit, samples: list[Sample], reason: str) -> None:
        assert audit.state is not None
        self.course = Course(audit, samples)
        self.certificate, self.joint = self.course.certificate, self.course.joint
        self.keys = spec.algorithm.traits.keys
        """The keys of `[algorithm]` that this algorithm takes."""
        self._model = audit.model
        self.step = audit.model.step if "step" in self.keys else None
        self.tolerance = tolerances(self.joint.game, spec.run.tolerance or None)
        self.is_given_up = reason == GIVEN_UP
        self._has_frozen = reason in ("frozen", "noise-floor")
        self._actions = self.certificate.actions
        self._events = audit.events
        is_judged = audit.model.judges_estimates
        self._estimate_error = (
            audit.state.gauge.estimate_error(audit.state.rows) if is_judged else 0.0
        )

    # How the actions move.

    @cached_property
    def trend(self) -> Trend | None:
        """The fall of the distance to the target, or of the moves if there is no target."""
        target = self.course.target
        return self.course.trend(target.point if target else None)

    @cached_property
    def is_still(self) -> bool:
        """Whether the actions have stopped for good."""
        if not self.is_given_up:
            return self._has_frozen
        grain = np.maximum(self.tolerance, _NOISY_GRADIENT * np.abs(self._actions))
        is_steady = self.trend is not None and self.course.target is not None
        return bool((np.ptp(self.course.actions, axis=0) <= grain).all()) and not is_steady

    @property
    def has_ended(self) -> bool:
        """Whether it is known that more events would not have helped."""
        return self.is_still or self.is_given_up

    @cached_property
    def swings(self) -> bool:
        """Whether the actions go back and forth, and come no closer to a stationary point."""
        if self.is_still or not self.course.is_long_enough or self.trend:
            return False
        return not is_one_way(self.course.actions / self.tolerance)

    @cached_property
    def circles(self) -> bool:
        """Whether the actions turn around an equilibrium at which no gradient step settles."""
        if self.is_still or not self.course.is_long_enough or self._stability is None:
            return False
        # An orbit's own shape can bring it nearer for a while, but not as a power of the events.
        is_closing_in = self.trend is not None and self.trend.by_log_events < _CLOSING_IN
        return self._stability.is_circled and not is_closing_in

    @property
    def is_not_strictly_monotone(self) -> bool:
        """Whether the Jacobian at the target shows that the game is not strictly monotone."""
        return self._stability is not None and self._stability.is_undamped

    @property
    def overshoots(self) -> bool:
        """Whether a constant step is over the limit for a player's own curvature."""
        return bool((self.newton_shares > 2).any())

    @property
    def lags(self) -> bool:
        """Whether the estimates are what is most wrong."""
        target = self.course.target
        away = np.abs(target.point - self._actions).max() if target else 0
        return bool(self._estimate_error > max(self._lead.max(), away / _LAG_SHARE))

    @cached_property
    def needed_events(self) -> float | None:
        """The events that the whole run would take at this pace, or None if that cannot be told.

        A game that is small enough to be solved counts as on its way only if it has a target.
        """
        is_lost = self.course.target is None and self.course.is_searched
        if self.trend is None or self.is_still or is_lost:
            return None
        fall = math.log(max((self.level / self.tolerance).max(), 2))
        # There the step shrinks as the run goes on, and the error falls as a power of the events.
        if self.step == "harmonic" or (self.step and self.is_on_kink):
            return self._events * math.exp(min(fall / -self.trend.by_log_events, _LARGEST_EXPONENT))
        return self._events + fall / -self.trend.by_events

    # What keeps a player from its best response.

    @cached_property
    def _lead(self) -> Array:
        """How far each action is from the nearest local minimum downhill."""
        joint, responses = self.joint, self.certificate.responses
        assert responses is not None
        lead: Array = np.abs(responses.actions - self._actions)
        if len(lead) > _LOCAL_SEARCH_FACTOR * thresholds.DIAGNOSED_ENTRIES:
            return lead
        for player in joint.players:
            part = joint.slices[player]
            if (lead[part] > self.tolerance[part]).any():
                local = local_response(joint, player, self._actions, kinks=True)
                lead[part] = np.abs(local - self._actions[part])
        return lead

    @cached_property
    def is_behind_jump(self) -> bool:
        """Whether a player gains by a jump, and the run is not on its way to an equilibrium."""
        if not self.certificate.crosses_jump:
            return False
        if self.has_ended or self.course.nears_false_equilibrium:
            return True
        target = self.course.target
        return not (target and landscape.slopes_keep(self.joint, target.point, self.tolerance))

    @cached_property
    def trapped_player(self) -> int | None:
        """A player whose slope leads nowhere, though it has a better action elsewhere."""
        player, responses = self.certificate.deviator, self.certificate.responses
        if player is None or responses is None:
            return None
        part = self.joint.slices[player]
        if _BOTTOM * self._lead[part].max() > np.abs(responses.actions - self._actions)[part].max():
            return None
        has_stopped = self.has_ended and not self.swings
        return player if has_stopped or self.course.nears_false_equilibrium else None

    def first_rise(self, player: int) -> float:
        """How a player's cost changes on the first part of the way to its better action."""
        assert self.certificate.responses is not None
        problem = self.joint.problem(player, self._actions)
        way = self.certificate.responses.actions[self.joint.slices[player]] - problem.start
        return value_at(problem, problem.start + _FIRST_PART * way) - value_at(
            problem, problem.start
        )

    @cached_property
    def escaping_player(self) -> int | None:
        """A player whose cost falls towards an end with no bound, if no equilibrium is found."""
        if self.swings:
            return None
        player = landscape.falls_without_end(self.joint, self._actions)
        return None if player is None or any(self.course.equilibria()) else player

    # What the game is like at the target.

    @cached_property
    def _stability(self) -> Stability | None:
        target = self.course.target
        return None if target is None else Stability(self.joint, target)

    @cached_property
    def is_on_kink(self) -> bool:
        """Whether the target lies on a kink."""
        target = self.course.target
        return target is not None and landscape.is_on_kink(self.joint, target.point)

    @cached_property
    def rests_on_kink(self) -> bool:
        """Whether the last actions lie on a kink."""
        return landscape.is_on_kink(self.joint, self._actions)

    @cached_property
    def newton_shares(self) -> Array:
        """Constant steps as shares of their players' Newton steps at the target, where known.

        One step for all is measured by the most curved cost, which is what limits it.
        """
        target = self.course.target
        if not isinstance(self.step, float) or target is None or target.active_set is None:
            return np.empty(0)
        curvatures = landscape.own_curvatures(self.joint, target.point, target.active_set.free)
        shares = steps_of(self._model, len(curvatures)) * curvatures
        shares = np.sort(shares[shares > 0])
        return shares[-1:] if self._model.steps is None else shares

    @property
    def _jacobian(self) -> Array | None:
        return None if self._stability is None else self._stability.jacobian

    @property
    def ill_conditioning(self) -> float | None:
        """The Jacobian's condition number, if it is large. Scaling a cost does not change it."""
        if self._jacobian is None or self.is_on_kink:
            return None
        number = float(np.linalg.cond(self._jacobian))
        return number if _ILL_CONDITIONED < number < 1 / EPS else None

    @property
    def is_diagonally_dominant(self) -> bool:
        """Whether each player's own pull outweighs the others'."""
        jacobian = self._jacobian
        return jacobian is not None and all(2 * jacobian.diagonal() > abs(jacobian).sum(axis=1))

    # Rounding.

    @cached_property
    def level(self) -> Array:
        """The tolerance that the last state would meet, for each component."""
        stationary = self.certificate.stationary
        reach = stationary.reach / FAR if stationary and stationary.active_set else 0
        return np.maximum(np.maximum(self._lead, reach), self._estimate_error)

    @property
    def size(self) -> float:
        """The magnitude of the largest action or price."""
        return float(np.abs(self._actions).max())

    @property
    def size_without_prices(self) -> float:
        """The magnitude of the largest action. On its way, a price may be far larger than any."""
        parts = (self.joint.slices[player] for player in self.joint.movers)
        return max(float(np.abs(self._actions[part]).max()) for part in parts)

    @cached_property
    def is_at_rounding_level(self) -> bool:
        """Whether the actions are as near to an equilibrium as floats let them come."""
        stationary = self.certificate.stationary
        uncertainty = stationary.uncertainty if stationary else 0
        floor = _ROUNDING * self.size + _UNCERTAINTY_MARGIN * uncertainty
        if self.is_still or (self.course.samples and not self.trend):
            floor += _NOISY_GRADIENT * self.size
        return bool(self.level.max() <= floor) and self.course.target is not None

    # Where to start again.

    def start_near(self, near: Array) -> Start | None:
        """An equilibrium that the players would stay at, or else any. None if none is found."""
        found = None
        for point in self._equilibria_from(near):
            is_kept = landscape.slopes_keep(self.joint, point, self.tolerance)
            start = Start(point, is_kept, landscape.is_on_kink(self.joint, point))
            if is_kept:
                return start
            found = found or start
        return found

    def _equilibria_from(self, near: Array) -> Iterator[Array]:
        """Those that a solver reaches from `near` and from all ones, and then the reference's."""
        for start in (near, self.joint.project(np.ones(len(near)))):
            if (point := self.course.solve(start)) is not None:
                yield point
        yield from self.course.listed
