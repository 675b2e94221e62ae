"""How a run ends under a lie with no end: the honest players withstand it, or are deceived.

*The equilibrium* is that of the true game, in which nobody lies. Only the honest players are held
to it. Nobody can learn a liar's action from what it sends, so no estimate of that action is judged,
and nor is a liar's own row. The honest players' estimates of each other are judged, unless the run
leaves the estimates out.

The logger asks a `LieJudge` at each sample, and `verify` tests its claim with `why_not_withstood`.
"""

import numpy as np

from nashnet.analysis.progress.course import LAST_DIGITS, STILL, Sample, Watch, is_one_way
from nashnet.analysis.progress.floor import WINDOW, has_used_every_phase, is_level, rms
from nashnet.analysis.progress.standing import actions_hold, honest_entries
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.summary import WITHSTOOD, equilibrium_near
from nashnet.games.actions import Array

STAY = 0.5
"""The honest players must stay at the equilibrium from this share of the run on."""

_LATE_START = 1.1
"""Samples begin only once the faults have. The first may come this many times later than `STAY`,
since they are some way apart."""

_LEVEL = 0.02
"""The slack with which a run counts as level. It is small, as a steady lie brings it to rest."""

_FALLING = 0.995
"""An error whose later half is below this share of its earlier half may yet vanish."""

_JITTER = 0.8
"""A value jitters if it moves between samples by this share of its spread. Independent samples move
by 1.4 times their spread, and those of a steady drift by 0.4."""

_SETTLING = 0.25
"""A move that shrinks to this share of itself from one half of the stay to the next soon ends."""

_SLOWING = 0.9
"""One that shrinks only to this share must also cut the error to this share, as a step of 1/ν does.
A steady push does not shrink at all."""


def _errors(audit: Audit, samples: list[Sample], point: Array) -> Array:
    """The honest players' errors in tolerances, with a row for each sample.

    There is a column for each component of their actions, and a last one for their estimates.
    """
    tolerances, honest = audit.model.tolerances, honest_entries(audit)[audit.is_action]
    assert tolerances is not None
    actions = np.array([sample.actions[audit.is_action] for sample in samples])
    away = (actions - point) / tolerances[audit.is_action]
    return np.column_stack([away[:, honest], [sample.honest_error for sample in samples]])


def _is_long_enough(audit: Audit, samples: list[Sample]) -> bool:
    """Whether the lie was told all through the stay, and had time to reach every player."""
    if not samples or samples[0].events > _LATE_START * STAY * audit.events:
        return False
    updates = (samples[-1].updates - samples[0].updates).min()
    return updates >= max(STILL, len(audit.model.graph)) and has_used_every_phase(audit, samples)


def _drifting(audit: Audit, errors: Array, point: Array) -> Array:
    """Those columns of the errors that move on with no sign of coming to rest, however slowly."""
    assert audit.model.tolerances is not None
    grain = LAST_DIGITS * np.abs(point).max() / audit.model.tolerances.min()
    half = len(errors) // 2
    first, middle, last = errors[max(0, len(errors) - 1 - 2 * half)], errors[-1 - half], errors[-1]
    early, late, recent = np.abs(middle - first), np.abs(last - middle), errors[-1 - half :]
    moves = np.sqrt(np.square(np.diff(recent, axis=0)).mean(axis=0))
    rests = (late <= grain) | (late <= _SETTLING * early) | (moves >= _JITTER * recent.std(axis=0))
    closes_in = (late < _SLOWING * early) & (np.abs(last) < _SLOWING * np.abs(middle))
    return errors[:, ~(rests | closes_in)]


def honest_actions_hold(audit: Audit) -> bool:
    """Whether the honest players' present actions are certified as their part of an equilibrium.

    A liar may itself be misled by another, so its action is also tried at the equilibrium's.
    """
    if actions_hold(audit):
        return True
    certificate, point = audit.certificate(), equilibrium_near(audit)
    if certificate is None or point is None or len(point) != len(certificate.actions):
        return False
    honest = honest_entries(audit)[audit.is_action]
    if (
        not honest.any()
        or (np.abs(certificate.actions - point) > certificate.tolerance)[honest].any()
    ):
        return False
    return actions_hold(audit, np.where(honest, certificate.actions, point))


def is_real_lie(audit: Audit) -> bool:
    """Whether there is a lasting lie to withstand, and someone to do so. A bias of 0 is no lie."""
    conditions = audit.model.conditions
    lies = (conditions.faults[number] for number in conditions.lasting_lies)
    is_false = any(lie.value is not None or lie.bias for lie in lies)
    return is_false and bool(honest_entries(audit).any())


def why_not_withstood(audit: Audit, samples: list[Sample] | None) -> str | None:
    """Why the run has not withstood a lie, or None if it has. The game must be known.

    `samples` are those of the stay. With None, as for a summary log, only the last state is tested.
    """
    if not (is_real_lie(audit) and audit.model.tolerance):
        return "there is no lasting lie to withstand, or no tolerance to meet"
    if (point := equilibrium_near(audit)) is None or not honest_actions_hold(audit):
        return "the honest players are not at an equilibrium"
    if samples is None:
        return None
    if not _is_long_enough(audit, samples):
        return "the lie was not told for long enough"
    errors = _errors(audit, samples, point)
    if np.abs(errors).max() > 1:
        return "the honest players did not stay within the tolerance"
    return "the honest players are drifting" if _drifting(audit, errors, point).size else None


def _is_falling(errors: Array) -> bool:
    """Whether the errors of the actions, or those of the estimates, are too large but falling."""
    for part in errors[:, :-1], errors[:, -1:]:
        early, late = np.array_split(part, 2)
        if np.abs(part).max() > 1 and rms(late) < _FALLING * rms(early):
            return True
    return False


class LieJudge:
    """Decides when a run under a lie with no end is over, and for which reason."""

    def __init__(self) -> None:
        self._point: Array | None = None
        """The equilibrium. It is looked for again whenever the run has doubled in length."""
        self._next_search = 0

    def reason(self, audit: Audit, watch: Watch) -> str | None:
        """The reason to stop now, which is "withstood" or "deceived", or None to go on."""
        samples = watch.since(STAY)
        is_long = _is_long_enough(audit, samples)
        has_levelled = is_level(audit, watch.since(WINDOW), slack=_LEVEL)
        if not (is_long or has_levelled):
            return None
        if audit.events >= self._next_search and is_real_lie(audit):
            self._point, self._next_search = equilibrium_near(audit), 2 * audit.events
        if self._point is None:
            return "deceived" if has_levelled else None
        errors = _errors(audit, samples, self._point)
        if np.abs(errors).max() <= 1:
            return self._within_tolerance(audit, samples, errors) if is_long else None
        if not audit.model.judges_estimates:  # which are otherwise the measure of a small drift
            has_levelled |= rms(errors - errors.mean(axis=0)) <= _LEVEL * rms(errors)
        is_off = np.abs(errors[-1]).max() > 1
        return "deceived" if has_levelled and is_off and not _is_falling(errors) else None

    def _within_tolerance(self, audit: Audit, samples: list[Sample], errors: Array) -> str | None:
        """The reason for a run whose honest players were within the tolerance all through the stay.

        They are deceived all the same if they are being pushed steadily outwards.
        """
        assert self._point is not None
        drifting = _drifting(audit, errors, self._point)
        if drifting.size:
            half = len(drifting) // 2
            first, middle, last = np.abs(drifting[[0, half, -1]])
            outwards = drifting[:, (last - middle >= middle - first) & (middle > first)]
            return "deceived" if any(is_one_way(each[:, None]) for each in outwards.T) else None
        if why_not_withstood(audit, samples) is None:
            return WITHSTOOD
        early, late = np.array_split(errors, 2)
        is_final = rms(late) >= _FALLING * rms(early) and not honest_actions_hold(audit)
        return "deceived" if is_final else None
