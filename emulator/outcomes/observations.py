"""The diagnosis of a user's own algorithm, which says what was seen and guesses no cause.

Nothing is known of how such a class moves. So the only keys that are advised are those of `[run]`,
which no class can ignore. The *target* is the equilibrium that a solver finds from the course.
"""

import math

import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.analysis.progress.course import is_one_way
from nashnet.analysis.progress.floor import rms
from nashnet.games.actions import Array
from nashnet.outcomes.advice import PATIENCE, SPARE, Adviser, diagnosis, event_count
from nashnet.outcomes.wording import figure, listing

_GROWING = 1.5
"""A swing whose later half is this many times its earlier half is growing."""

_STANDARD_ERRORS = 5
"""A fitted fall of the distance is beyond chance if it is this many standard errors."""

_FEWEST_UPDATES = 20
"""Until the players have made this many updates each, a swing may be only the start of the run."""

_LARGEST_EXPONENT = 100
"""It caps the logarithm of how much longer a run would need, so that nothing overflows."""

_FALLING = 0.9
"""Estimates whose error keeps more than this share over the run's course are not being mended."""

_NAMED = 4
"""The most players that a sentence names."""


class Observer(Adviser):
    """Describes how the actions of a user's class moved, and where they ended."""

    def advise(self) -> Json:
        if self._certificate.responses is None:
            return self.undefined()
        found = self._escaping() or self._rounding()
        if found is None:
            found = self._motion()
            facts = self._idle(), self._farthest(), self._at_bounds(), self._estimates()
            found["advice"] = " ".join(filter(None, [found["advice"], *facts]))
        return found

    def undefined(self) -> Json:
        return diagnosis("unknown", "The run came to actions at which a cost has no value.")

    def _motion(self) -> Json:
        """Whether the actions were still, closing in, moving away, or going back and forth."""
        course, tolerance = self._found.course, self._found.tolerance
        too_short = "It was too short to show where the actions are going."
        if not course.is_long_enough:
            return diagnosis("slow", too_short, self._longer(SPARE * self._audit.events))
        width = self._joint.width
        actions = course.actions[:, :width]
        if not np.ptp(actions, axis=0).any():
            return diagnosis("stuck", "The actions are still, and not at a certified equilibrium.")
        target = course.target
        away = None if target is None else np.abs(actions - target.point[:width])
        if away is not None and (found := self._approach(away / tolerance[:width])):
            return found
        if (np.ptp(actions, axis=0) <= tolerance[:width]).all():
            return diagnosis(
                "stuck", "The actions are all but still, and not at a certified equilibrium."
            )
        if away is not None:
            early, late = map(rms, np.array_split(away, 2))
            if late > (1 if is_one_way(actions) else _GROWING) * early:
                return diagnosis(
                    "unstable",
                    "The actions' distance from an equilibrium is growing: it went from about "
                    f"{figure(early, 3)} to {figure(late, 3)} in the later part of the run.",
                )
        if self._audit.events < _FEWEST_UPDATES * len(self._joint.movers):
            return diagnosis("slow", too_short, self._longer(SPARE * self._audit.events))
        if is_one_way(actions):
            return diagnosis(
                "slow", "The actions move one way, but were not seen to near an equilibrium."
            )
        swing = f"The actions circle or swing, by up to {figure(np.ptp(actions, axis=0).max(), 2)}"
        if target is not None and course.surrounds(target.point):
            return diagnosis("cycling", f"{swing}, about an equilibrium, and come no closer.")
        return diagnosis("cycling", f"{swing}, and no equilibrium was found among them.")

    def _approach(self, away: Array) -> Json | None:
        """The rate at which the distances `away`, in tolerances, fall, if they do beyond chance.

        A geometric fall and a power of the events are both fitted, and the better fit is given.
        """
        events, logs = self._found.course.events, np.log(away.max(axis=1))
        axes = events, np.log(events)
        fits = [np.corrcoef(axis, logs)[0, 1] for axis in axes]
        fit, is_power = min(fits), fits[1] < fits[0]
        if not fit * math.sqrt(len(logs) - 2) < -_STANDARD_ERRORS * math.sqrt(max(1 - fit**2, 0)):
            return None
        axis = axes[1] if is_power else axes[0]
        rate, fall = -np.polyfit(axis - axis.mean(), logs, 1)[0], max(logs[-1], math.log(2))
        if is_power:
            pace = f"falls as the events to the power of −{figure(rate, 2)}"
            needed = self._audit.events * math.exp(min(fall / rate, _LARGEST_EXPONENT))
        else:
            pace = f"halves in about {event_count(math.log(2) / rate)} events"
            needed = self._audit.events + fall / rate
        words = (
            f"The actions approach an equilibrium: their distance {pace}. At that pace they would "
            f"meet the tolerance after about {event_count(needed)} events."
        )
        if SPARE * needed <= PATIENCE:
            return diagnosis("slow", words, self._longer(SPARE * needed))
        if self._spec.run.horizon is None:
            words += " If it is slow by design, give a run.horizon, or a wider run.tolerance."
        return diagnosis("slow", words)

    def _idle(self) -> str:
        """The players who made no update at all."""
        samples, names = self._found.course.samples, self._audit.model.graph.names
        idle = np.flatnonzero(samples[-1].updates == 0).tolist() if samples else []
        if not idle or self._audit.events < _FEWEST_UPDATES * len(names):
            return ""
        return f"These players never moved: {listing((names[p] for p in idle), _NAMED)}."

    def _farthest(self) -> str:
        """Who is farthest from the target, or from its best response if there is no target."""
        target, responses = self._found.course.target, self._certificate.responses
        assert responses is not None
        away = np.abs(self._certificate.actions - (target.point if target else responses.actions))
        each = {player: away[self._joint.slices[player]].max() for player in self._joint.movers}
        player = max(each, key=each.__getitem__)
        return (
            f"Player {self._joint.game.names[player]} is farthest from "
            f"{'the equilibrium' if target else 'its best response'}, by {figure(each[player], 2)}."
        )

    def _at_bounds(self) -> str:
        """The players who end at a bound, though their best response is clear of it."""
        joint, actions, responses = (
            self._joint,
            self._certificate.actions,
            self._certificate.responses,
        )
        assert responses is not None
        held = (actions <= joint.lower) | (actions >= joint.upper)
        held &= np.abs(responses.actions - actions) > self._found.tolerance
        names = [joint.game.names[p] for p in joint.movers if held[joint.slices[p]].any()]
        return f"At a bound, and not at a best response: {listing(names, _NAMED)}." if names else ""

    def _estimates(self) -> str:
        """A remark on estimates that are judged, and wrong, and no better than they were."""
        samples = self._found.course.samples
        if not self._found.course.is_long_enough or self._certificate.agreed:
            return ""
        is_only_late = samples[-1].worst_error <= np.ptp(self._found.course.actions, axis=0).max()
        if is_only_late or samples[-1].mean_error < _FALLING * samples[0].mean_error:
            return ""
        return (
            f"The estimates are off by up to {figure(samples[-1].worst_error, 2)}. If the class "
            'keeps its own elsewhere, set run.judge = "actions".'
        )
