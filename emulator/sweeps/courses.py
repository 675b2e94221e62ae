"""Turn the samples of one run into the fields of its row, in the worker that made it.

The errors are measured from a true equilibrium, and never from where the run stopped. If the run
is certified, that is the point to which Newton's method refines its end. Otherwise it is the one
that the reference solver finds, or of several, the nearest to the run's end.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nashnet.analysis.constrained_certificate import violations
from nashnet.analysis.log.records import Json
from nashnet.analysis.moments import Curve, distances, nearest_equilibrium
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.series import Sample, Series
from nashnet.games.actions import Array
from nashnet.games.constrained.lagrangian import Lagrangian

SPENT = "k", "t", "messages", "numbers", "bits"
"""The columns of a curve that say what the run had spent."""

MEASURED = "distance", "error", "relative_error", "residual", "disagreement", "violation"
"""The columns that say how far it had come."""

_RESIDUALS_EFFORT, _EFFORT_PER_EVENT = 30_000, 5
"""The effort (see games/effort.py) for the residuals of a run's samples: the first, or the second
for each event if that is more. They then take no longer than a good part of the run."""

_FEWEST_RESIDUALS = 8
"""So many samples have a residual, whatever that costs."""

_NONE_FOUND = (
    "no equilibrium is known, as the run is not certified and the central solver found none"
)
_SEVERAL = (
    "the game has several equilibria, so the errors are measured from the one nearest to the run's "
    "end"
)
_AT_ZERO = "the equilibrium is 0, so there is no relative error"


def _equilibria(audit: Audit, reference: Callable[[], list[Array]]) -> list[Array]:
    """The true actions of each equilibrium that the run is measured against."""
    certificate, width = audit.certificate(), int(audit.is_action.sum())
    stationary = certificate.stationary if certificate and certificate.holds else None
    points = [stationary.point] if stationary and stationary.active_set else reference()
    return [point[:width] for point in points]


def course_fields(
    curve: Curve,
    residual: float | None,
    reference: Callable[[], list[Array]],
    metrics: Sequence[str],
    *,
    compares: bool,
) -> Json:
    """The fields of a row from which the sweep's curves, table and figures are made.

    `residual` is the run's last, and `reference` solves the game. `samples` has the columns of the
    curves, and `needed` what it took to reach the tolerance. `curve` has pairs of (events,
    residual) at growing intervals. If the sweep `compares` algorithms, `course` has rows of
    (events, time, messages, numbers, distance to the equilibrium, bits) at those.
    """
    audit, moments, series = curve.audit, curve.moments, curve.series
    if audit is None or audit.state is None or not moments or series is None:
        return {"curve": []}
    points = {each.spent[0]: each.actions for each in moments}
    points |= {each.spent[0]: each.actions for each in _with_residuals(audit, series)}
    points.pop(audit.events, None)
    residuals = dict(
        zip(points, audit.state.gauge.residuals(points.values()).tolist(), strict=True)
    )
    residuals[audit.events] = math.nan if residual is None else residual
    pairs = [(each.spent[0], residuals[each.spent[0]]) for each in moments]
    found: Json = {"curve": [pair for pair in pairs if math.isfinite(pair[1])]}
    equilibria = _equilibria(audit, reference)
    if compares and equilibria:
        away = distances([each.actions[audit.is_action] for each in moments], equilibria)
        table = np.insert(np.array([each.spent for each in moments]), -1, away, axis=1)
        found["course"] = table[np.isfinite(away)].tolist()
    if not series.samples:
        return found
    columns, remark = _columns(audit, series, equilibria)
    columns["residual"] = [residuals.get(k, math.nan) for k in columns["k"]]
    by_metric = zip(*(sample.metrics for sample in series.samples), strict=True)
    columns |= dict(zip(metrics, by_metric, strict=True))
    needed = _needed(audit, series.samples, equilibria)
    return found | {"needed": needed, "every": series.every, "remark": remark, "samples": columns}


def _with_residuals(audit: Audit, series: Series) -> list[Sample]:
    """The samples that get a residual: all, unless nobody asked for them and they cost too much."""
    samples = series.samples
    if series.is_asked_for or len(samples) <= _FEWEST_RESIDUALS:
        return samples
    assert audit.state is not None
    meter = audit.state.gauge.joint.meter
    before = meter.reading
    audit.state.gauge.residuals([samples[1].actions])
    allowed = max(_RESIDUALS_EFFORT, _EFFORT_PER_EVENT * audit.events)
    stride = math.ceil(len(samples) * (meter.reading - before) / allowed)
    return samples[:: min(max(stride, 1), len(samples) // _FEWEST_RESIDUALS)]


def _columns(audit: Audit, series: Series, equilibria: list[Array]) -> tuple[Json, str | None]:
    """All the standard columns but the residual, and anything that must be said of the errors."""
    assert audit.state is not None
    samples, remark = series.samples, None
    actions = np.array([sample.actions[audit.is_action] for sample in samples])
    columns: Json = dict(
        zip(SPENT, zip(*(each.spent for each in samples), strict=True), strict=True)
    )
    truth = (
        nearest_equilibrium(actions[-1], equilibria)
        if equilibria
        else np.full(actions.shape[1], np.nan)
    )
    size = math.hypot(*truth)
    if len(equilibria) != 1:
        remark = _SEVERAL if equilibria else _NONE_FOUND
    elif not size:
        remark = _AT_ZERO
    errors = np.linalg.norm(actions - truth, axis=1)
    columns["distance"] = np.abs(actions - truth).max(axis=1).tolist()
    columns["error"] = errors.tolist()
    columns["relative_error"] = (errors / (size or np.nan)).tolist()
    columns["disagreement"] = [sample.disagreement for sample in samples]
    columns["violation"] = [0.0] * len(samples)
    if isinstance(game := audit.state.gauge.joint.game, Lagrangian):
        with np.errstate(all="ignore"):
            columns["violation"] = [float(violations(game, each).max()) for each in actions]
    return columns, remark


def _needed(audit: Audit, samples: list[Sample], equilibria: list[Array]) -> Json | None:
    """The events, messages and bits that a run took to reach its tolerance, if it converged.

    Most runs stop there. One that goes on to a given length is taken to have reached it at the
    first sample from which its actions stay within the tolerance of the equilibrium.
    """
    if audit.stop is None or not audit.stop.converged:
        return None
    reached, tolerances = len(samples) - 1, audit.model.tolerances
    if audit.stop.reason != "converged" and equilibria and tolerances is not None:
        actions = np.array([sample.actions[audit.is_action] for sample in samples])
        away = np.abs(actions - nearest_equilibrium(actions[-1], equilibria))
        outside = np.flatnonzero((away > tolerances[audit.is_action]).any(axis=1))
        reached = min(reached, outside.max(initial=-1) + 1)
    events, _, messages, _, bits = samples[reached].spent
    return {"events": events, "messages": messages, "bits": bits}
