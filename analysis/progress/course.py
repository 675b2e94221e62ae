"""The course of a run's later part: how the actions move, and which equilibria lie about them.

The state at a few moments of a run's later part, from which its course can be told.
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
from nashnet.analysis.replay.audit import Audit
from nashnet.games.actions import EPS, Array
from nashnet.games.solving.distance import Distance
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.newton import StationaryPoint
from nashnet.games.solving.reference import Equilibria, Solver, find_equilibria

_SPACING = 24
"""Each sample comes when the run is longer by one part in this many."""

# Updates by each player that show a state to be still for good, and to jitter for good.
STILL, _JITTER = 200, 3000

LATER_PART = 0.25
"""The samples from this share of the run on make up its course."""

_FEWEST_SAMPLES = 6
"""Fewer show neither a trend nor a swing."""

_ONE_WAY = 0.7
"""The actions move one way if they end this share of their path from where they began."""

_STANDARD_ERRORS = 5
"""A fitted fall of the error is beyond chance if it is this many standard errors."""

_SOLVER_SHARE = 0.25
"""Of the reference's effort, for a search from one start."""

_SAME = 1e-4
"""Points that differ by less than this share of their scale are one equilibrium."""

_NEWTON_EFFORT = 300_000
"""About a second, for the Jacobian at an equilibrium that is known."""

_REFERENCES: WeakKeyDictionary[JointGame, Equilibria] = WeakKeyDictionary()


class Sample(NamedTuple):
    events: int
    actions: Array
    worst_error: float
    mean_error: float
    """Of the estimates: the root of the mean square."""
    updates: Array
    """By player."""
    time: float


class Watch:
    def __init__(self, players: int) -> None:
        self._players = players
        self._samples: deque[Sample] = deque(maxlen=2 * _SPACING)
        self.due = players

    def look(self, audit: Audit, *, settled: bool) -> None:
        """Only a run that is `settled`, with no fault to come, shows its course."""
        self.due = audit.events + max(self._players, audit.events // _SPACING)
        if settled and (state := audit.state) is not None:
            errors = state.gauge.errors(state.rows)
            worst = float(np.abs(errors).max())
            mean = worst and worst * float(np.sqrt(np.square(errors / worst).mean()))
            actions, updates = state.gauge.actions(state.rows), np.array(state.replay.versions)
            self._samples.append(Sample(audit.events, actions, worst, mean, updates, audit.time))

    def since(self, share: float) -> list[Sample]:
        """The samples from that share of the run on."""
        return [s for s in self._samples if s.events >= share * self._samples[-1].events]

    def is_frozen(self, tolerance: Any, *, stranded: bool) -> bool:
        """Whether nothing has moved in the later half of the run, beyond rounding or a millionth
        of the tolerance. If some estimates are `stranded`, those may be wrong for good."""
        samples = self.since(0.5)
        updates = (samples[-1].updates - samples[0].updates).min()
        if len(samples) < 6 or updates < STILL:
            return False
        size = np.abs(samples[-1].actions)
        grain = 16 * EPS * size if updates >= _JITTER else 0 * size
        still = np.maximum(grain, 1e-6 * tolerance)
        if (np.abs(samples[-1].actions - samples[0].actions) > still).any():
            return False
        actions, errors = np.array([s.actions for s in samples]), [s.worst_error for s in samples]
        early, late = (np.ptp(half, axis=0) for half in np.array_split(actions, 2))
        escaping = late > np.maximum(2 * early, grain)  # as from a summit, however slowly
        lag = np.ptp(errors) if stranded else max(errors)
        still_all = (np.ptp(actions, axis=0) <= still).all() and not escaping.any()
        return bool(still_all and lag <= max(still.max(), 4 * EPS * size.max()))


class Trend(NamedTuple):
    """The slopes of the error's logarithm, which are negative."""

    by_events: float
    by_log_events: float


class Course:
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
        """Whether the game is small enough to be solved centrally on the way."""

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
        """If the distance to a point falls beyond chance. Without one, the moves are measured."""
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
        certificate, rest = self.certificate, self.certificate.stationary
        if rest is None or not rest.active_set or certificate.rests_at_equilibrium:
            return False
        return certificate.is_near or self.trend(rest.point) is not None

    def solve(self, start: Array) -> Array | None:
        """An equilibrium that a central solver reaches from a start."""
        point = Solver(self.joint, _SOLVER_SHARE).solve(start) if self.is_searched else None
        return None if point is None or self.certificate.refutes(point) else point

    @cached_property
    def listed(self) -> list[Array]:
        """The equilibria that the reference has."""
        points = reference_of(self.joint).points if self.is_searched else []
        return [point for point in points if not self.certificate.refutes(point)]

    @cached_property
    def target(self) -> StationaryPoint | None:
        """The equilibrium that the run is going to, or around, if one is found from here."""
        rest = self.certificate.stationary
        if rest and rest.active_set and self.certificate.rests_at_equilibrium:
            return rest
        point = self.solve(self.middle)
        return None if point is None else self._rest_at(point)

    def equilibria(self) -> Iterator[StationaryPoint]:
        """The target, and then any others. Each is looked for only when it is asked for."""
        if self.target:
            yield self.target
        yield from map(self._rest_at, self.listed)

    def _rest_at(self, point: Array) -> StationaryPoint:
        """An equilibrium with its Jacobian, unless Newton's method leaves it, as at a jump."""
        near = _SAME * self.joint.scale(point)
        rest = Distance(self.joint, point, near, _NEWTON_EFFORT).stationary
        is_there = rest is not None and rest.active_set is not None and (rest.reach <= near).all()
        return rest if rest and is_there else StationaryPoint(point, np.zeros(len(point)))


def reference_of(joint: JointGame) -> Equilibria:
    """What a central solver finds. It is kept, as one run may ask for it several times."""
    if joint not in _REFERENCES:
        _REFERENCES[joint] = find_equilibria(joint)
    return replace(_REFERENCES[joint], points=list(_REFERENCES[joint].points))


def is_one_way(actions: Array) -> bool:
    """Whether a path, with a row for each sample, is nearly straight."""
    path = np.linalg.norm(np.diff(actions, axis=0), axis=1).sum()
    return bool(np.linalg.norm(actions[-1] - actions[0]) >= _ONE_WAY * path)
