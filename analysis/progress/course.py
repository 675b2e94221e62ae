"""The course of a run's later part: how the actions move, and which equilibria lie about them.

The logger has a `Watch`, which keeps samples of the state as the run goes on. A `Course` reads
those samples beside the game. The diagnosis of a run that did not converge uses it, and so does the
decision to give a run up.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nashnet import thresholds
from nashnet.analysis.progress.standing import honest_error
from nashnet.analysis.replay.audit import Audit
from nashnet.games.actions import EPS, Array
from nashnet.games.solving.distance import Distance
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.newton import StationaryPoint
from nashnet.games.solving.reference import Equilibria, Solver, find_equilibria

_SPACING = 24
"""Each sample comes when the run is longer by one part in this many."""

STILL = 200
"""A state counts as still, or as level, only if each player has made this many updates in it."""

_JITTER = 3000
"""After this many updates by each player, moves in the last digits are taken to lead nowhere."""

LAST_DIGITS = 16 * EPS
"""A change of an action by less than this share of its size may be rounding alone."""

_ESTIMATE_ROUNDING = 4 * EPS
"""An estimate that is within this share of the largest action is as right as averaging makes it."""

_NO_MOVE = 1e-6
"""An action that moves by less than this share of the tolerance in half a run is frozen."""

_FROZEN_PART = 0.5
"""A run is frozen if nothing has moved from this share of it on."""

LATER_PART = 0.25
"""The samples from this share of the run on make up its course."""

_FEWEST_SAMPLES = 6
"""Fewer samples than this show neither a trend nor a swing."""

_ONE_WAY = 0.7
"""The actions move one way if they end this share of their path from where they began."""

_STANDARD_ERRORS = 5
"""A fitted fall of the error is beyond chance if it is this many standard errors."""

_SOLVER_SHARE = 0.25
"""The share of the reference solver's effort that a search from one start may take."""

_SAME = 1e-4
"""Points that differ by less than this share of their scale are one equilibrium."""

_NEWTON_EFFORT = 300_000
"""The effort, about a second's worth, for the Jacobian at an equilibrium that is known."""

_REFERENCES: WeakKeyDictionary[JointGame, Equilibria] = WeakKeyDictionary()
"""What `reference_of` has found, for as long as each game is in use."""


class Sample(NamedTuple):
    """The true actions and the estimates' errors after some number of events.

    Estimates that are not judged count as right, so that no reader of a sample leans on them.
    """

    events: int
    actions: Array
    worst_error: float
    mean_error: float
    """The root of the mean square of the estimates' errors."""
    updates: Array
    """How many updates each player has made."""
    time: float
    honest_error: float = 0.0
    """Under a lie with no end, the honest players' worst estimate of each other, in tolerances."""


class Watch:
    """Keeps the latest samples of a run. They are taken further apart as the run grows."""

    def __init__(self, players: int) -> None:
        self._players = players
        self._samples: deque[Sample] = deque(maxlen=2 * _SPACING)
        self.due = players
        """The number of events at which the next sample is to be taken."""

    def look(self, audit: Audit, *, settled: bool) -> None:
        """Take a sample, unless the run is not `settled`, as when a fault is still to come."""
        self.due = audit.events + max(self._players, audit.events // _SPACING)
        if settled and (state := audit.state) is not None:
            errors = state.gauge.errors(state.rows) if audit.model.judges_estimates else np.zeros(1)
            worst = float(np.abs(errors).max())
            mean = worst and worst * float(np.sqrt(np.square(errors / worst).mean()))
            actions, updates = state.gauge.actions(state.rows), np.array(state.replay.versions)
            honest = honest_error(audit) if audit.model.conditions.lasting_lies else 0.0
            self._samples.append(
                Sample(audit.events, actions, worst, mean, updates, audit.time, honest)
            )

    def since(self, share: float) -> list[Sample]:
        """The samples from that share of the run on."""
        return [s for s in self._samples if s.events >= share * self._samples[-1].events]

    def is_frozen(self, tolerance: Any, *, stranded: bool) -> bool:
        """Whether nothing has moved in the later half of the run, to speak of.

        The estimates must be right too, unless some are `stranded`, where the true action cannot
        reach them. It is then enough that their error has stopped changing.
        """
        samples = self.since(_FROZEN_PART)
        updates = (samples[-1].updates - samples[0].updates).min()
        if len(samples) < _FEWEST_SAMPLES or updates < STILL:
            return False
        size = np.abs(samples[-1].actions)
        grain = LAST_DIGITS * size if updates >= _JITTER else 0 * size
        still = np.maximum(grain, _NO_MOVE * tolerance)
        if (np.abs(samples[-1].actions - samples[0].actions) > still).any():
            return False
        actions, errors = np.array([s.actions for s in samples]), [s.worst_error for s in samples]
        early, late = (np.ptp(half, axis=0) for half in np.array_split(actions, 2))
        escaping = late > np.maximum(2 * early, grain)  # as from a summit, however slowly
        lag = np.ptp(errors) if stranded else max(errors)
        still_all = (np.ptp(actions, axis=0) <= still).all() and not escaping.any()
        return bool(still_all and lag <= max(still.max(), _ESTIMATE_ROUNDING * size.max()))


class Trend(NamedTuple):
    """How fast the error falls: its logarithm's slope against the events, and against their log."""

    by_events: float
    by_log_events: float


class Course:
    """What some samples say of where a run is going. The audit must have a certificate."""

    def __init__(self, audit: Audit, samples: list[Sample]) -> None:
        certificate, state = audit.certificate(), audit.state
        assert certificate is not None
        assert state is not None
        self.certificate = certificate
        self.joint = certificate.joint
        self.samples = samples
        self.events = np.array([sample.events for sample in samples])
        self.actions = np.array([state.gauge.point(sample.actions) for sample in samples])
        """A row for each sample, with any prices after the actions."""
        self.is_long_enough = len(samples) >= _FEWEST_SAMPLES
        self.is_searched = len(certificate.actions) <= thresholds.DIAGNOSED_ENTRIES
        """Whether the game is small enough for a solver to search it for equilibria."""

    @property
    def middle(self) -> Array:
        """The mean of the sampled actions."""
        if not self.samples:
            return self.certificate.actions
        return self.joint.project(self.actions.mean(axis=0))

    def surrounds(self, point: Array) -> bool:
        """Whether a point is among the sampled actions, or no farther off than they swing."""
        swing = np.ptp(self.actions, axis=0).max()
        return bool(np.abs(point - self.middle).max() <= 2 * swing)

    def trend(self, point: Array | None) -> Trend | None:
        """The trend of the distance to a point, if a t-test shows that it falls beyond chance.

        Without a point, the size of the moves stands in for the distance.
        """
        if not self.is_long_enough:
            return None
        if point is None:
            errors = np.gradient(self.actions, self.events, axis=0) * len(self.joint.players)
        else:
            errors = self.actions - point
        lags = np.array([sample.mean_error for sample in self.samples])
        logs = np.log(np.hypot(np.sqrt(np.square(errors).mean(axis=1)), lags))
        if not np.isfinite(logs).all():
            return None
        axes = self.events, np.log(self.events)
        fit = min(np.corrcoef(axis, logs)[0, 1] for axis in axes)
        if not fit * math.sqrt(len(logs) - 2) < -_STANDARD_ERRORS * math.sqrt(max(1 - fit**2, 0)):
            return None
        return Trend(*(np.polyfit(axis - axis.mean(), logs, 1)[0] for axis in axes))

    @cached_property
    def nears_false_equilibrium(self) -> bool:
        """Whether the actions close in on a point where the slopes vanish, but not the gains."""
        certificate = self.certificate
        stationary = certificate.stationary
        if stationary is None or not stationary.active_set or certificate.stationary_is_equilibrium:
            return False
        return certificate.is_near or self.trend(stationary.point) is not None

    def solve(self, start: Array) -> Array | None:
        """An equilibrium that the solver reaches from a start, unless this run refutes it."""
        point = Solver(self.joint, _SOLVER_SHARE).solve(start) if self.is_searched else None
        return None if point is None or self.certificate.refutes(point) else point

    @cached_property
    def listed(self) -> list[Array]:
        """The equilibria that the reference solver finds, less any that this run refutes."""
        points = reference_of(self.joint).points if self.is_searched else []
        return [point for point in points if not self.certificate.refutes(point)]

    @cached_property
    def target(self) -> StationaryPoint | None:
        """The equilibrium that the run is going to, or around, if one is found from here."""
        stationary = self.certificate.stationary
        if stationary and stationary.active_set and self.certificate.stationary_is_equilibrium:
            return stationary
        point = self.solve(self.middle)
        return None if point is None else self._stationary_at(point)

    def equilibria(self) -> Iterator[StationaryPoint]:
        """The target, and then any others. Each is looked for only when it is asked for."""
        if self.target:
            yield self.target
        yield from map(self._stationary_at, self.listed)

    def _stationary_at(self, point: Array) -> StationaryPoint:
        """An equilibrium with its Jacobian, unless Newton's method leaves it, as at a jump."""
        near = _SAME * self.joint.scale(point)
        stationary = Distance(self.joint, point, near, _NEWTON_EFFORT).stationary
        if stationary and stationary.active_set is not None and (stationary.reach <= near).all():
            return stationary
        return StationaryPoint(point, np.zeros(len(point)))


def reference_of(joint: JointGame) -> Equilibria:
    """The equilibria that a solver finds from the whole game, kept since a run asks repeatedly."""
    if joint not in _REFERENCES:
        _REFERENCES[joint] = find_equilibria(joint)
    return replace(_REFERENCES[joint], points=list(_REFERENCES[joint].points))


def is_one_way(actions: Array) -> bool:
    """Whether a path, with a row for each sample, is nearly straight."""
    path = np.linalg.norm(np.diff(actions, axis=0), axis=1).sum()
    return bool(np.linalg.norm(actions[-1] - actions[0]) >= _ONE_WAY * path)
