"""Whether a run that was given no length may be given up, because it cycles or has stalled.

A level error is not enough. The automatic step can swing for a hundred thousand events before it is
small enough to settle, and a run can creep over a plateau and then fall into place. So a run is
given up only if no equilibrium is found that it may still reach; in an unclear case it goes on.

The logger asks a `Patience` at each sample. A *swing* is a movement of the actions back and forth.
"""

import contextlib
import math
from functools import cached_property

import numpy as np

from nashnet.analysis.certificate import FAR
from nashnet.analysis.progress.course import (
    LAST_DIGITS,
    LATER_PART,
    STILL,
    Course,
    Watch,
    is_one_way,
)
from nashnet.analysis.progress.floor import has_used_every_phase, jitter_of, rms, steps_of
from nashnet.analysis.progress.landscape import Stability, falls_without_end, slopes_lead_away
from nashnet.analysis.progress.standing import actions_hold
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.summary import GIVEN_UP
from nashnet.games.actions import Array
from nashnet.games.errors import CostError
from nashnet.games.solving.best_response import best_responses
from nashnet.games.solving.distance import Distance
from nashnet.games.solving.newton import StationaryPoint

_FIRST_TEST = 40_000
"""No run is given up in fewer events, which take some seconds on the tasks."""

_EARLY_TESTS = 50_000
"""Before this many events the tests are close, as the samples may hide a cycle by chance.
After it the run doubles between tests, so that they cost next to nothing."""

_FEWEST_UPDATES = 500
"""Each player must have made this many updates in the part of the run that is judged."""

_QUICK_SHRINKING = 4
"""Moves that shrink by this factor while the run doubles will soon be below the tolerance."""

_LEVEL = 0.85
"""A swing is level if it keeps this share of its size while the run doubles. One that is to lose
six digits in a million events keeps less at the first test."""

_WIDE = 100
"""A swing counts only if it is this many times the tolerance, and the links' noise."""

_SPEEDING_UP = 1.15
"""An action whose pace grows by this factor, which chance does not give, may go anywhere."""

_MARGIN = 3
"""An action is allowed this many times the way that its present pace would take it."""

_FIRM_STEP = 0.05
"""A constant step that moves by this share of the distance settles soon, or never."""

_UPDATES_TO_PART = 800
"""Automatic steps that come to differ by the ratio that breaks a cycle do so within about 400
updates for each unit of that ratio, as measured on cycles of three players. Twice that is given."""

_NEWTON_SHARE = 0.25
"""The effort, for each event so far, of the first and quick look for an equilibrium ahead."""

_ON_THE_WAY = (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95)
"""The shares of the way to an equilibrium at which the slopes are taken."""

_EARLY_SPACING = 8
"""Before `_EARLY_TESTS`, the run grows by one part in this many between tests."""

_LATE_START = 1.1
"""Samples that begin this many times later than the judged part should, as they do soon after a
fault, cover too little of the run. It is above 1 since samples are some way apart."""

_LAST_SAMPLES = 4
"""The present slope is the steepest at so many of the last samples, as one alone may be low."""

_UNMENDED = 0.999
"""Estimates that keep this share of their error, while the actions rest, are not being mended."""

_FIRST_NOISE_TEST = 20_000
"""No run is given up for the game's noise in fewer events."""

_LUCK = 3
"""Jitter may by chance meet a tolerance that is smaller than itself by this factor."""

_NOISE_FALLS = 0.5, 0.9
"""The share of itself that jitter keeps while the run doubles. Below the first it falls faster than
averaging makes it, and may soon be gone. Above the second it is level."""


class Patience:
    """Decides when a run is tested for a cycle or a stall, and makes the test."""

    def __init__(self, max_events: int) -> None:
        self._max_events = max_events
        self._next_test = _FIRST_TEST
        self._next_estimates_test = 0
        self._next_noise_test = _FIRST_NOISE_TEST

    def waits_for_estimates(self, audit: Audit, watch: Watch) -> bool:
        """Whether a user's class rests at an equilibrium, and does not mend its `estimates`."""
        model = audit.model
        if not (model.algorithm.is_users_own and model.counts_estimates):
            return False
        samples = watch.since(2 * LATER_PART)
        updates = (samples[-1].updates - samples[0].updates).min()
        if audit.events < self._next_estimates_test or updates < STILL:
            return False
        assert model.tolerances is not None
        moves = np.ptp([sample.actions for sample in samples], axis=0)
        early, late = map(rms, np.array_split(np.array([s.mean_error for s in samples]), 2))
        if (moves > FAR * model.tolerances).any() or late <= _UNMENDED * early:
            return False
        self._next_estimates_test = audit.events + audit.events // 2
        return has_used_every_phase(audit, samples) and actions_hold(audit)

    def noise_ending(self, audit: Audit, watch: Watch) -> str | None:
        """The reason to stop, if `game.noise` will keep the run from its tolerance to the end.

        Averaging takes noise away no faster than one over the root of the events.
        """
        events, samples = audit.events, watch.since(LATER_PART)
        if not audit.model.game_noise or events < self._next_noise_test:
            return None
        if (samples[-1].updates - samples[0].updates).min() < _FEWEST_UPDATES:
            return None
        self._next_noise_test = events + events // 2
        moves = np.diff([sample.actions for sample in samples], axis=0)
        early, late = map(rms, np.array_split(moves, 2))
        quick, level = _NOISE_FALLS
        if late < quick * early or (floor := jitter_of(audit, samples)) is None:
            return None
        if floor.actions * math.sqrt(events / self._max_events) <= _LUCK * audit.model.tolerance:
            return None
        shrinks = "step" in audit.model.algorithm.keys and audit.model.step in ("auto", "harmonic")
        return GIVEN_UP if shrinks or late < level * early else "noise-floor"

    def has_run_out(self, audit: Audit, watch: Watch) -> bool:
        """Whether the run is to be given up now. Between tests it says no at once."""
        events = audit.events
        if events < self._next_test:
            return False
        samples = watch.since(LATER_PART)
        first, last = samples[0], samples[-1]
        is_recent = first.events > _LATE_START * LATER_PART * events  # since the last fault ended
        if is_recent or (last.updates - first.updates).min() < _FEWEST_UPDATES:
            return False
        if not has_used_every_phase(audit, samples):
            return False
        self._next_test = events + events // _EARLY_SPACING if events < _EARLY_TESTS else 2 * events
        if watch.is_frozen(audit.model.tolerances, stranded=False):
            return True
        with np.errstate(all="ignore"), contextlib.suppress(CostError):
            return _Prospects(audit, Course(audit, samples), self._max_events).is_hopeless()
        return False


def _size(errors: Array) -> float:
    """The norm of each sample's errors, as a root mean square over the samples."""
    return float(np.linalg.norm(errors) / math.sqrt(len(errors)))


class _Prospects:
    """Whether a run may still converge, judged from its course.

    The course is split into an early and a late half, and the run's length doubles in each.
    """

    def __init__(self, audit: Audit, course: Course, max_events: int) -> None:
        self._model = audit.model
        self._course = course
        self._joint = course.joint
        self._certificate = course.certificate
        self._tolerance = course.certificate.tolerance
        self._max_events = max_events
        half = len(course.samples) // 2
        self._half = half
        self._early, self._late = course.actions[: half + 1], course.actions[half:]
        self._now = course.actions[-1]
        self._lag = max(sample.worst_error for sample in course.samples[half:])
        """The largest error of an estimate in the late half."""
        self._wide = _WIDE * np.maximum(self._tolerance, audit.model.conditions.noise_level)
        """For each component, the least swing that counts."""

    def is_hopeless(self) -> bool:
        """Whether to give up. The cheap tests come first, and clear most healthy runs."""
        if self._certificate.random_player is not None:
            return True
        if self._shrinks_quickly() or not self._looks_amiss():
            return False
        if any(map(self._may_reach, self._course.equilibria())):
            return False
        # The solver may have missed an equilibrium, so the run itself must speak against one.
        return self._course.target is not None or self._cycles() or self._has_stalled()

    def _shrinks_quickly(self) -> bool:
        """Whether the moves, though still above the tolerance, are dying away fast."""
        early, late = (np.ptp(half, axis=0) / self._tolerance for half in (self._early, self._late))
        return bool(1 < late.max() < early.max() / _QUICK_SHRINKING)

    def _looks_amiss(self) -> bool:
        """Whether a brief look, by Newton's method and for better actions, finds anything amiss."""
        joint, allowed = self._joint, _NEWTON_SHARE * self._course.events[-1]
        anywhere = np.full(len(self._now), np.inf)
        if falls_without_end(joint, self._now) is not None:
            return True
        stationary = Distance(joint, self._course.middle, anywhere, allowed).stationary
        if stationary and stationary.active_set:
            if not self._may_reach(stationary):
                return True
            return any(best_responses(joint, stationary.point).leaps)
        if not self._course.is_searched:
            return False
        if self._swings:
            return True
        responses = best_responses(joint, self._now)
        is_far = np.abs(responses.actions - self._now).max() > self._reach.max()
        return bool(is_far or (joint.has_conditions and responses.leaps.any()))

    @cached_property
    def _reach(self) -> Array:
        """How far each action could go at its present pace, in a whole run's length."""
        events = self._course.events
        before, after = events[self._half] - events[0], events[-1] - events[self._half]
        pace = np.abs(self._now - self._late[0]) / after
        earlier = (np.ptp(self._early, axis=0) + LAST_DIGITS * np.abs(self._now)) / before
        if self._model.has_harmonic_step:  # it moves as far in each doubling of the run
            repeats = math.log2(self._max_events / _FIRST_TEST)
        else:
            repeats = self._max_events / after
        reach = _MARGIN * repeats * np.ptp(self._late, axis=0) + self._lag + FAR * self._tolerance
        return np.where(pace > _SPEEDING_UP * earlier, np.inf, reach)

    @cached_property
    def _swings(self) -> bool:
        """Whether the actions go back and forth widely, and no less than they did."""
        early, late = (half / self._tolerance for half in (self._early, self._late))
        is_wide = (np.ptp(self._late, axis=0) > self._wide).any()
        is_level = _size(late - late.mean(axis=0)) > _LEVEL * _size(early - early.mean(axis=0))
        return bool(is_wide and is_level and not is_one_way(late))

    def _may_reach(self, stationary: StationaryPoint) -> bool:
        """Whether nothing shows that the run will stay away from an equilibrium."""
        model, joint = self._model, self._joint
        if model.takes_gradient_steps and slopes_lead_away(joint, stationary.point, self._wide):
            return False
        if np.abs(stationary.point - self._now).max() > self._reach.max():
            return self._steepens_towards(stationary.point)
        early = _size((self._early - stationary.point) / self._tolerance)
        late = _size((self._late - stationary.point) / self._tolerance)
        is_near = (np.abs(self._late - stationary.point) <= self._wide).all()
        # Prices have a rule of their own, of which the game's Jacobian says nothing.
        if is_near or late < _LEVEL * early or joint.game.pricers:
            return True
        stability = Stability(joint, stationary)
        if stability.attracts:
            is_constant = model.takes_gradient_steps and isinstance(model.step, float)
            if is_constant and self._swings and self._overshoots(stationary):
                return False
            return not self._swings or self._course.surrounds(stationary.point) or self._drifts
        if model.takes_gradient_steps:
            return not (self._swings or stability.is_circled) or self._steps_may_part(stability)
        if not model.algorithm.is_users_own and not stability.repels:
            return True
        return not (self._swings and self._meets_bounds(stationary))

    def _steps_may_part(self, stability: Stability) -> bool:
        """Whether the steps are, or may yet grow, so unequal that they break the cycle."""
        if (steps := self._model.steps) is not None:
            needed = stability.settling_ratio()
            if needed is None or steps.max() < needed * steps.min() / 2:  # ratios go by doubling
                return False
            early, late = (_size(half - self._course.middle) for half in (self._early, self._late))
            return late < early
        ratio = stability.settling_ratio() if self._model.step == "auto" else None
        updates = self._course.samples[-1].updates.min()
        return ratio is not None and updates < _UPDATES_TO_PART * ratio

    @cached_property
    def _drifts(self) -> bool:
        """Whether some action moves one way beneath the swings, and so may put an end to them."""
        actions = self._course.actions
        moved = np.flatnonzero(np.abs(actions[-1] - actions[0]) > FAR * self._tolerance)
        return any(is_one_way(actions[:, [entry]]) for entry in moved)

    def _meets_bounds(self, stationary: StationaryPoint) -> bool:
        """Whether the swings still reach a bound that the equilibrium is clear of."""
        at_bound = (self._late <= self._joint.lower) | (self._late >= self._joint.upper)
        active_set = stationary.active_set
        return active_set is not None and bool(at_bound[:, active_set.free].any())

    def _overshoots(self, stationary: StationaryPoint) -> bool:
        """Whether a constant step keeps the swings up. They might else be dying very slowly."""
        gradients, slices = self._joint.gradients, self._joint.slices
        step = np.repeat(steps_of(self._model, len(slices)), [s.stop - s.start for s in slices])
        moves = [self._joint.project(x - step * gradients(x)) - x for x in self._late]
        is_firm = _size(np.array(moves)) > _FIRM_STEP * _size(self._late - stationary.point)
        return is_firm or self._meets_bounds(stationary)

    def _steepens_towards(self, point: Array) -> bool:
        """Whether it is downhill towards a point, and steeper on the way, as beyond a plateau."""
        gradients, way = self._joint.gradients, point - self._now
        here = max(-gradients(actions) @ way for actions in self._late[-_LAST_SAMPLES:])
        for share in _ON_THE_WAY:
            pull = -gradients(self._now + share * way) @ way
            if not pull > 0:
                return False
            if pull > _MARGIN * here:
                return True
        return False

    def _cycles(self) -> bool:
        """Whether the actions swing, with no drift or price that may put an end to it."""
        return self._swings and not (self._drifts or self._joint.game.pricers)

    def _has_stalled(self) -> bool:
        """Whether a player has a better action that it will not come to."""
        certificate, reach = self._certificate, self._reach
        if falls_without_end(self._joint, self._now) is not None:
            return True
        if self._course.nears_false_equilibrium:
            assert certificate.stationary is not None
            return Stability(self._joint, certificate.stationary).attracts
        if certificate.deviator is None or certificate.responses is None:
            return False
        if certificate.crosses_jump:
            return bool(np.isfinite(reach).all())
        better = certificate.responses.actions
        return np.abs(better - self._now).max() > reach.max() and not self._steepens_towards(better)
