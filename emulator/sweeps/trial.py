"""One run of a sweep, as a worker makes it.

`run_trial` is given a `Point` and a seed, needs nothing else from the caller, and returns a row of
results. It writes no run folder. A worker keeps the plan of a point from one seed to the next, but
takes new copies of the user's objects for each run.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import msgspec
import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.analysis.moments import Curve
from nashnet.analysis.series import Series
from nashnet.engines.blocking import block_on
from nashnet.engines.choice import job_for
from nashnet.engines.recording import describe
from nashnet.games.actions import Array
from nashnet.games.solving.joint_sums import joint_game_of
from nashnet.games.solving.reference import find_equilibria
from nashnet.planning.plan import Plan, make_plan
from nashnet.spec.errors import InputError
from nashnet.spec.loader import resolve
from nashnet.spec.sections.algorithm import fitted_recipe, read_recipe
from nashnet.spec.shipping import Shipment
from nashnet.sweeps.courses import course_fields
from nashnet.sweeps.metrics import Measurer

_COPIED = (
    "converged",
    "reason",
    "detail",
    "events",
    "time",
    "residual",
    "estimate_error",
    "engine",
)
"""The fields that a row takes from the run's summary as they are."""

_CERTIFIED = ("gap", "gap_basis", "distance", "distance_basis")
_CHECKS = ("replay", "schedule", "contraction", "anchored_contraction")
COLUMNS = (
    "ok",
    *_COPIED,
    *_CHECKS,
    "sent",
    "lost",
    "actions",
    *_CERTIFIED,
    "cause",
    "numbers",
    "prices",
    "perturbed_contraction",
    "floor",
    "weighted_contraction",
    "bits",
)
"""The columns of runs.csv, after the grid's keys and the seed."""

_ACTIONS_UP_TO = 200
"""A row has the final actions only if they have at most this many components, to keep it short."""

_CACHED_POINTS = 2
"""How many points a worker keeps the plan and the equilibria of. Trials come point by point, so a
worker seldom returns to an older one, and a large plan takes much memory."""


@dataclass(frozen=True)
class Point:
    """A scenario with one choice from the grid, packed for a worker."""

    sweep: str
    """New for each call of a sweep, so that a worker reuses nothing of an earlier one."""
    shipment: Shipment
    compares: bool
    """Whether the sweep is over algorithms, and so wants the distance to the equilibrium."""
    in_full: bool = False
    """Whether no run is given up early, as none was by the releases that stored some rows."""
    every: int | None = None
    """The events between the samples of a curve, if the user has chosen that."""


@lru_cache(maxsize=_CACHED_POINTS)
def _plan(point: Point) -> Plan:
    return make_plan(point.shipment.load())


def _fresh_plan(point: Point, seed: int) -> Plan:
    """The point's plan with this seed, and with new copies of the user's objects.

    An earlier run may have left its traces in the old ones.
    """
    plan = _plan(point)
    loaded = plan.scenario
    objects = point.shipment.objects(loaded.spec)
    run = msgspec.structs.replace(loaded.spec.run, seed=seed)
    if point.in_full:
        run.max_events = run.event_limit
    spec = msgspec.structs.replace(loaded.spec, run=run)
    if objects.game is not None:
        return replace(
            plan, scenario=resolve(loaded.source, spec, objects, loaded.base, loaded.code)
        )
    recipe = read_recipe(spec.algorithm, objects)[0]
    recipe = fitted_recipe(recipe, spec.algorithm, loaded.network, loaded.steps)
    return replace(plan, scenario=replace(loaded, spec=spec, objects=objects, recipe=recipe))


@lru_cache(maxsize=_CACHED_POINTS)
def _equilibria(point: Point) -> list[Array]:
    return find_equilibria(joint_game_of(_plan(point).scenario.game)).points


def failure(reason: str, detail: str) -> Json:
    """The row of a run that gave no result."""
    return {"ok": False, "converged": False, "reason": reason, "detail": detail}


def run_trial(point: Point, seed: int) -> Json:
    """Make one run, and return its row. Only a fault of the worker's own set-up is raised."""
    plan = _fresh_plan(point, seed)
    job, metrics = job_for(plan), plan.scenario.objects.metrics
    measure = Measurer(metrics)
    job.curve = curve = Curve(series=Series(point.every, measure))
    try:
        result = block_on(job.run())
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        return failure("error", describe(error))
    summary, reference = result.summary, partial(_equilibria, point)
    course = course_fields(curve, result.residual, reference, [*metrics], compares=point.compares)
    if metrics and "samples" in course:
        # A resumed sweep compares these sums, to see whether a metric has changed.
        columns = (np.array(course["samples"][name]) for name in metrics)
        course["metrics"] = [float(np.abs(each[np.isfinite(each)]).sum()) for each in columns]
        course["idle_metrics"] = [
            f"the metric `{metric}` asks for `{name}`, which no player recorded"
            for metric, name in measure.unrecorded.items()
        ]
    return {
        "ok": result.ok,
        **{key: summary[key] for key in _COPIED},
        **{key: check["verdict"] for key, check in result.checks.items()},
        **{key: summary["messages"][key] for key in ("sent", "lost", "numbers", "bits")},
        "actions": result.actions if len(result.x) <= _ACTIONS_UP_TO else None,
        **{key: summary["certificate"][key] for key in _CERTIFIED},
        "prices": result.prices or None,
        "cause": summary["diagnosis"] and summary["diagnosis"]["cause"],
        "floor": (summary["diagnosis"] or {}).get("level", {}).get("actions"),
        **course,
    }
