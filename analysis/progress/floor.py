"""Whether a run has levelled off: at a floor that noise or rounding sets, or under a lie.

Where links add noise to each number, or round it, the error stops falling at some level, the *noise
floor*. So it does where the game adds noise to the gradients. The logger stops such a run, and the
diagnosis reports the level. Both judge by the samples that a `Watch` keeps (`course.py`).
"""

from typing import NamedTuple

import numpy as np

from nashnet.analysis.certificate import Certificate
from nashnet.analysis.log.model import Model
from nashnet.analysis.progress.course import STILL, Sample, is_one_way
from nashnet.analysis.progress.landscape import own_curvatures
from nashnet.analysis.replay.audit import Audit
from nashnet.games.solving.best_response import local_response
from nashnet.games.solving.newton import StationaryPoint
from nashnet.network.graph import Array

WINDOW = 0.4
"""The samples from this share of the run on are looked at."""
_FEWEST_SAMPLES = 16
"""Fewer samples than this are too few to compare their earlier half with their later."""

_SAMPLED_PLAYERS = 50
"""The most players whose response to noise is worked out, since each takes a minimisation."""

_PHASE_CYCLES = 20
"""A changing graph must have had time to use every edge this many times over. With less, an error
may look level only because its edge has not come round."""

_NO_SPREAD = 1e-2
"""Actions that spread by less than this share of the tolerance are still, even if they drift."""

_MOST_FALL = 0.7
"""An error whose later half is below this share of its earlier half is still falling."""

_MOST_RISE = 1.5
"""An error whose later half is above this multiple of its earlier half is still growing."""

_MOST_GATHERED = 20
"""Noise is blamed for an error of at most this many times √N the effect of one message. A larger
factor would blame it for cycles and stalls too."""

_MOST_OFFSET = 3
"""Actions jitter about a point if they are no farther from it than this many times their jitter."""


class Floor(NamedTuple):
    """The size of the errors at which a run has levelled off."""

    actions: float
    """The root of the mean square of the actions' distance from the stationary point."""
    estimates: float
    """The root of the mean square of the estimates' errors."""
    worst: float
    """The largest of either that was seen."""


def rms(values: Array) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.square(values).mean()))


def has_used_every_phase(audit: Audit, samples: list[Sample]) -> bool:
    """Whether a graph that changes has had time, many times over, to carry news on every edge."""
    phases, waited = audit.model.conditions.phases, samples[-1].time - samples[0].time
    slowest = float(audit.model.rates.min())
    return not phases or waited >= _PHASE_CYCLES * phases.time_to_use_all(slowest)


def is_level(audit: Audit, samples: list[Sample], slack: float) -> bool:
    """Whether the estimates' error is steady, and the actions jitter without a drift.

    A drift below `slack` times that error is none.
    """
    if len(samples) < _FEWEST_SAMPLES or (samples[-1].updates - samples[0].updates).min() < STILL:
        return False
    if not has_used_every_phase(audit, samples):
        return False
    errors = np.array([sample.mean_error for sample in samples])
    actions = np.array([sample.actions for sample in samples])
    if not audit.model.judges_estimates:  # the size of the moves stands in for their error
        errors = np.diff(actions, axis=0)
    early, late = map(rms, np.array_split(errors, 2))
    spread, moves = rms(actions - actions.mean(axis=0)), rms(np.diff(actions, axis=0))
    # Independent samples move by √2 times their spread, and those of a drift by far less.
    is_still = moves >= spread or spread <= max(slack * late, _NO_SPREAD * audit.model.tolerance)
    return is_still and _MOST_FALL * early <= late <= _MOST_RISE * early


def wanders(model: Model) -> bool:
    """Whether noise makes the actions drift like a random walk, so that they never level off.

    That happens if the algorithm averages noise into a player's own action, as gradient play does,
    and the step shrinks and so cannot hold it.
    """
    is_noisy = model.conditions.is_noisy
    return is_noisy and model.algorithm.mixes_own_action and model.step in ("auto", "harmonic")


def _effect_of_one_message(audit: Audit, certificate: Certificate, point: Array) -> float:
    """Roughly the most that one noisy message does to an estimate, or to a best response."""
    joint, noise_level = certificate.joint, audit.model.conditions.noise_level
    if not audit.model.knows_estimates:  # a sum is known as a ratio, whose divisor is near 1/N
        return noise_level * len(joint.players) * max(1, float(np.abs(point).max()))
    signs = np.sign(np.random.Generator(np.random.PCG64(0)).random(len(point)) - 0.5)
    near, effect = joint.project(point + noise_level * signs), noise_level
    for player in joint.players[:_SAMPLED_PLAYERS]:
        moves = local_response(joint, player, near) - local_response(joint, player, point)
        effect = max(effect, float(np.abs(moves).max()))
    return effect


def _measure(
    audit: Audit, samples: list[Sample]
) -> tuple[Certificate, StationaryPoint, Array, Floor] | None:
    """The certificate, its stationary point, each sample's offset from that, and their sizes."""
    certificate = audit.certificate()
    if not samples or certificate is None or audit.state is None:
        return None
    if (stationary := certificate.stationary) is None or not stationary.active_set:
        return None
    actions = np.array([audit.state.gauge.point(sample.actions) for sample in samples])
    away = (actions - stationary.point)[:, : certificate.joint.width]
    errors = np.array([(sample.mean_error, sample.worst_error) for sample in samples])
    floor = Floor(rms(away), rms(errors[:, 0]), float(max(np.abs(away).max(), errors.max())))
    return certificate, stationary, away, floor


def floor_of(audit: Audit, samples: list[Sample], *, frozen: bool = False) -> Floor | None:
    """The floor of a run that is level or `frozen`.

    None if no stationary point is found, or if the run is not frozen and the links' noise and
    rounding cannot account for its error.
    """
    if (measured := _measure(audit, samples)) is None:
        return None
    certificate, stationary, away, floor = measured
    if frozen:
        return floor
    with np.errstate(all="ignore"):
        effect = _effect_of_one_message(audit, certificate, stationary.point)
        most = _MOST_GATHERED * np.sqrt(len(audit.model.graph)) * effect
    # Noise has no bias, so a run that is far off beside its jitter is still on its way.
    is_centred = audit.model.conditions.is_rounded or (
        floor.actions <= _MOST_OFFSET * max(rms(away - away.mean(0)), floor.estimates)
    )
    return floor if is_centred and max(floor.actions, floor.estimates) <= most else None


def has_constant_step(model: Model) -> bool:
    """Whether the algorithm is a built-in one that steps by constants which the scenario gives."""
    return "step" in model.algorithm.keys and isinstance(model.step, float)


def jitter_of(audit: Audit, samples: list[Sample]) -> Floor | None:
    """The size of the errors, if the actions jitter about an equilibrium as `game.noise` may cause.

    Noise of σ on a gradient moves a best response by σ over the cost's curvature. Whether the
    jitter has levelled off is not asked.
    """
    model = audit.model
    if not model.game_noise or len(samples) < _FEWEST_SAMPLES:
        return None
    if (measured := _measure(audit, samples)) is None:
        return None
    certificate, stationary, away, floor = measured
    assert stationary.active_set is not None
    if floor.actions > _MOST_OFFSET * rms(away - away.mean(axis=0)) or is_one_way(away):
        return None
    place = certificate.joint, stationary.point, stationary.active_set.free
    with np.errstate(all="ignore"):
        if has_constant_step(model):
            curvatures = own_curvatures(*place)
            if (steps_of(model, len(curvatures)) * curvatures > 2).any():
                return None  # such a step swings without any noise
        scales = own_curvatures(*place, budgets=True)
    curved = scales[scales > 0]
    most = _MOST_GATHERED * model.game_noise / curved.min() if curved.size else 0
    return floor if floor.actions <= most and certificate.stationary_is_equilibrium else None


def steps_of(model: Model, players: int) -> Array:
    """The constant step of each of the first so many players. Any who only set prices have 0."""
    assert isinstance(model.step, float)
    steps = np.full(len(model.graph), model.step) if model.steps is None else model.steps
    return np.append(steps, np.zeros(players))[:players]
