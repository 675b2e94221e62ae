"""Whether a run has levelled off: at a floor that noise or rounding sets, or under a lie."""

from typing import NamedTuple

import numpy as np

from nashnet.analysis.certificate import Certificate
from nashnet.analysis.log.model import Model
from nashnet.analysis.progress.course import STILL, Sample
from nashnet.analysis.replay.audit import Audit
from nashnet.games.solving.best_response import local_response
from nashnet.network.graph import Array

WINDOW = 0.4
"""The samples from this share of the run on are looked at."""
_SAMPLES, _SAMPLED_PLAYERS = 16, 50


class Floor(NamedTuple):
    actions: float
    """The root of the mean square of their distance from the point of rest."""
    estimates: float
    """The same of their errors."""
    worst: float
    """The largest of either that was seen."""


def _rms(values: Array) -> float:
    return float(np.sqrt(np.square(values).mean()))


def has_used_every_phase(audit: Audit, samples: list[Sample]) -> bool:
    """Whether a graph that changes has had time, many times over, to carry news on every edge."""
    phases, waited = audit.model.conditions.phases, samples[-1].time - samples[0].time
    return not phases or waited >= 20 * phases.time_to_use_all(float(audit.model.rates.min()))


def is_level(audit: Audit, samples: list[Sample], slack: float) -> bool:
    """Whether the estimates' error is steady, and the actions jitter without a drift.

    A drift below `slack` times that error is none.
    """
    if len(samples) < _SAMPLES or (samples[-1].updates - samples[0].updates).min() < STILL:
        return False
    if not has_used_every_phase(audit, samples):
        return False
    errors = np.array([sample.mean_error for sample in samples])
    early, late = map(_rms, np.array_split(errors, 2))
    actions = np.array([sample.actions for sample in samples])
    spread, moves = _rms(actions - actions.mean(axis=0)), _rms(np.diff(actions, axis=0))
    # Independent samples move by √2 times their spread, and those of a drift by far less.
    is_still = moves >= spread or spread <= max(slack * late, 1e-2 * audit.model.tolerance)
    return is_still and 0.7 * early <= late <= 1.5 * early


def wanders(model: Model) -> bool:
    """Gradient play averages noise into the own action, and a shrinking step cannot hold it."""
    is_noisy = model.conditions.is_noisy
    return is_noisy and model.algorithm.mixes_own_action and model.step in ("auto", "harmonic")


def _kick(audit: Audit, certificate: Certificate, point: Array) -> float:
    """Roughly the most that one blurred message does to an estimate, or to a response."""
    joint, noise_level = certificate.joint, audit.model.conditions.noise_level
    if not audit.model.knows_estimates:  # a sum is known as a ratio, whose divisor is near 1/N
        return noise_level * len(joint.players) * max(1, float(np.abs(point).max()))
    signs = np.sign(np.random.Generator(np.random.PCG64(0)).random(len(point)) - 0.5)
    near, kick = joint.project(point + noise_level * signs), noise_level
    for player in joint.players[:_SAMPLED_PLAYERS]:
        moves = local_response(joint, player, near) - local_response(joint, player, point)
        kick = max(kick, float(np.abs(moves).max()))
    return kick


def floor_of(audit: Audit, samples: list[Sample], *, frozen: bool = False) -> Floor | None:
    """Of a run that is level or `frozen`. None if the links' blur cannot account for its error."""
    certificate = audit.certificate()
    if not samples or certificate is None or audit.state is None:
        return None
    if (rest := certificate.stationary) is None or not rest.active_set:
        return None
    actions = np.array([audit.state.gauge.point(sample.actions) for sample in samples])
    away = (actions - rest.point)[:, : certificate.joint.width]
    errors = np.array([(sample.mean_error, sample.worst_error) for sample in samples])
    floor = Floor(_rms(away), _rms(errors[:, 0]), float(max(np.abs(away).max(), errors.max())))
    if frozen:
        return floor
    with np.errstate(all="ignore"):
        most = 20 * np.sqrt(len(audit.model.graph)) * _kick(audit, certificate, rest.point)
    # Noise has no bias, so a run that is far off beside its jitter is still on its way.
    is_rounded = audit.model.conditions.is_rounded
    is_centred = is_rounded or floor.actions <= 3 * max(_rms(away - away.mean(0)), floor.estimates)
    return floor if is_centred and max(floor.actions, floor.estimates) <= most else None
