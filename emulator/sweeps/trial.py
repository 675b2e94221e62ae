"""One run of a sweep, as a worker does it. It needs nothing but what it is sent."""

import contextlib
import math
import sys
import tempfile
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import msgspec

from nashnet.agents.logger import Curve
from nashnet.analysis.records import Json
from nashnet.engines.choice import job_for
from nashnet.engines.loop import block_on
from nashnet.engines.recording import describe
from nashnet.outcomes.folder import SCENARIO, replace_file
from nashnet.planning.plan import Plan, make_plan
from nashnet.spec.errors import InputError
from nashnet.spec.loader import GAME_FILE, load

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
_CERTIFIED = ("gap", "gap_basis", "distance", "distance_basis")
_CHECKS = ("replay", "schedule", "contraction", "anchored_contraction")
COLUMNS = ("ok", *_COPIED, *_CHECKS, "sent", "lost", "actions", *_CERTIFIED, "cause")
_ACTIONS_UP_TO = 200


@dataclass(frozen=True)
class Point:
    """A scenario with one choice from the grid."""

    fingerprint: str
    files: tuple[tuple[str, bytes], ...]
    original: str | None
    """Where a Python game's file came from. It is used there if it can be, beside its imports."""
    path: str | None
    """The scenario's folder, if the game is a module that may lie there."""


@lru_cache(maxsize=2)
def _plan(point: Point) -> Plan:
    overrides = {}
    if point.path and point.path not in sys.path:
        sys.path.append(point.path)
    with contextlib.suppress(OSError):
        if point.original and Path(point.original).read_bytes() == dict(point.files)[GAME_FILE]:
            overrides["game.file"] = point.original
    with tempfile.TemporaryDirectory() as folder:
        for name, content in point.files:
            replace_file(Path(folder, name), content)
        return make_plan(load(Path(folder, SCENARIO), overrides))


def failure(reason: str, detail: str) -> Json:
    return {"ok": False, "converged": False, "reason": reason, "detail": detail}


def run_trial(point: Point, seed: int) -> Json:
    """A row of results. Only a fault of the worker's own set-up is raised."""
    plan = _plan(point)
    spec = plan.scenario.spec
    spec = msgspec.structs.replace(spec, run=msgspec.structs.replace(spec.run, seed=seed))
    job = job_for(replace(plan, scenario=replace(plan.scenario, spec=spec)))
    curve: Curve = []
    job.curve = curve
    try:
        result = block_on(job.run())
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        return failure("error", describe(error))
    summary = result.summary
    if result.residual is not None and (not curve or curve[-1][0] < result.events):
        curve.append((result.events, result.residual))
    return {
        "ok": result.ok,
        **{key: summary[key] for key in _COPIED},
        **{key: result.checks[key]["verdict"] for key in _CHECKS},
        **{key: summary["messages"][key] for key in ("sent", "lost")},
        "actions": result.actions if len(result.x) <= _ACTIONS_UP_TO else None,
        **{key: summary["certificate"][key] for key in _CERTIFIED},
        "cause": summary["diagnosis"] and summary["diagnosis"]["cause"],
        "curve": [pair for pair in curve if math.isfinite(pair[1])],
    }
