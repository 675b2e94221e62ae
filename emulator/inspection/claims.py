"""Test what a run folder claims against the run that was rebuilt from its log.

The claims are the first rows, the stop record, and the digests of the scenario that the start
record holds. `verification` calls these tests, each of which names what is wrong or returns None.
"""

import math
from pathlib import Path

import numpy as np

from nashnet.analysis.log.records import Stop
from nashnet.analysis.progress.course import Sample
from nashnet.analysis.progress.lying import why_not_withstood
from nashnet.analysis.replay.agreement import ROUNDING
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.summary import GIVEN_UP, HORIZON, WITHSTOOD, is_converged, may_converge
from nashnet.planning.plan import just_after
from nashnet.spec import scenario_file
from nashnet.spec.loader import CODE_FILES, Stored
from nashnet.spec.schema import RunSpec
from nashnet.spec.sections.initial import initial_rows

_FIRST_ROW_ROUNDING = 1e-12
"""The share by which a first row may differ from the seed's, as it is projected onto a set."""

_ERROR_ROUNDING = 1e-6
"""The share by which two searches for the same best responses may differ in their residual."""

_EARLY_ENDINGS = "converged", "frozen", "noise-floor", "deceived", WITHSTOOD
"""The reasons for which no run with a horizon is stopped."""


def wrong_first_row(stored: Stored, audit: Audit) -> int | None:
    """The first player whose row is not the one that the seed and `[initial]` give."""
    if stored.game is None or stored.initial is None or audit.state is None:
        return None
    rows = initial_rows(stored.game, audit.state.holdings, stored.initial, stored.spec.run.seed)
    for player, (drawn, logged) in enumerate(zip(rows, audit.state.rows, strict=True)):
        if np.array_equal(drawn, logged):
            continue
        slack = ROUNDING * np.abs(drawn).max() if audit.model.may_differ else 0
        if not np.allclose(drawn, logged, _FIRST_ROW_ROUNDING, slack):
            return player
    return None


def changed_part(stored: Stored, folder: Path, digests: dict[str, str]) -> str | None:
    """The part of the stored scenario or code that does not match its digest, if any."""
    others = {}
    for name in CODE_FILES:
        if name in digests and (folder / name).is_file():
            others[name] = (folder / name).read_bytes()
    now = {**digests, **scenario_file.digests(stored.spec, others)}
    gone = digests.keys() - scenario_file.digests(stored.spec, {}).keys() - set(CODE_FILES)
    part = next((name for name in now if now[name] != digests.get(name) or name in gone), None)
    return part if part in (None, *CODE_FILES) else f"`{part}` in scenario.toml"


def is_judged_alike(audit: Audit) -> bool:
    """Whether the run was judged by the very rules and arithmetic that judge it now."""
    return audit.model.may_differ is None and not audit.model.is_blind


def same_residual(audit: Audit, stop: Stop) -> bool:
    """Whether the stored residual is the rebuilt one, to rounding. Without a game it passes."""
    return audit.model.game is None or _same_error(audit, audit.errors()[0], stop.residual)


def same_estimate_error(audit: Audit, stop: Stop) -> bool:
    """The same for the estimate error. It passes if the estimates cannot be rebuilt."""
    return audit.model.is_blind or _same_error(audit, audit.errors()[1], stop.estimate_error)


def _same_error(audit: Audit, found: float | None, stored: float | None) -> bool:
    """Whether two errors, in the units of the actions, differ only by rounding."""
    assert audit.state is not None
    if found is None or stored is None:
        return found == stored
    slack = ROUNDING * max(float(abs(row).max()) for row in audit.state.rows)
    return abs(stored - found) <= _ERROR_ROUNDING * found + slack


def _has_exact_estimates(audit: Audit) -> bool:
    """Whether every checksum has confirmed the rebuilt rows to the last digit."""
    assert audit.state is not None
    return not audit.model.is_blind and audit.state.replay.agreement.unconfirmed is None


def _false_horizon(audit: Audit, stop: Stop, run: RunSpec) -> str | None:
    """What is wrong with the reason or the time of the stop record, given `run.horizon`."""
    if run.horizon is None:
        return "the scenario has no run.horizon" if stop.reason == HORIZON else None
    if stop.reason in _EARLY_ENDINGS:
        return f"the run was stopped as {stop.reason}, and the scenario asks for a horizon"
    latest = just_after(run.horizon, float(audit.model.rates.max()))
    is_late = stop.t > latest and not audit.model.conditions.real_time
    if is_late or (stop.reason == HORIZON and stop.t < run.horizon):
        return f"the run ended at t = {stop.t}, and run.horizon is {run.horizon}"
    if stop.reason == HORIZON and not audit.events:
        return "no player moved before the horizon"
    return None


def false_resilience(audit: Audit, stop: Stop, samples: list[Sample]) -> str | None:
    """Why a run that is said to have withstood a lie has not. `samples` are of its later half."""
    if stop.reason != WITHSTOOD:
        return None
    if not audit.model.conditions.lasting_lies:
        why: str | None = "the scenario has no lie without an end"
    elif audit.model.game is None:
        return None
    else:
        why = why_not_withstood(audit, None if audit.model.summary_only else samples)
    return why and f"the run is said to have withstood a lie, but {why}"


def false_claim(audit: Audit, stop: Stop, run: RunSpec) -> str | None:
    """What the stop record says that the rebuilt state and the scenario do not bear out."""
    assert audit.start is not None
    residual, error = audit.errors()
    if stop.reason == "check-failed":
        return f"the run itself failed its replay: {stop.detail}"
    if stop.estimate_error != error and _has_exact_estimates(audit):
        return f"the estimate error is {error}, not {stop.estimate_error}"
    limit = run.event_limit
    if audit.events > limit or (stop.reason == "max-events" and stop.k != limit):
        return f"the run made {audit.events:,} updates, and run.max_events is {limit:,}"
    if stop.reason == GIVEN_UP and not run.may_give_up:
        return "the run was given up early, and the scenario asks for a length"
    if problem := _false_horizon(audit, stop, run):
        return problem
    is_late = stop.t > (run.max_time or math.inf) and not audit.model.conditions.real_time
    is_late &= run.horizon is None or run.horizon > (run.max_time or math.inf)
    if is_late or (stop.reason == "max-time" and stop.t < (run.max_time or math.inf)):
        return f"the run ended at t = {stop.t}, and run.max_time is {run.max_time}"
    if audit.start.engine != run.engine:
        return f"the engine was {audit.start.engine}, and run.engine is {run.engine}"
    if audit.start.digests is not None and stop.seal is None:
        return "its seal is missing"
    if is_judged_alike(audit) and not same_residual(audit, stop):
        return f"the residual is {residual}, not {stop.residual}"
    if is_judged_alike(audit) and audit.model.game is not None:
        follows = stop.converged == is_converged(audit, stop.reason)
    elif not stop.converged:
        follows = True
    elif stop.seal is None:  # the first release's whole rule
        errors = (math.inf if each is None else each for each in (stop.residual, error))
        is_close = max(errors) <= (run.tolerance or 0)
        follows = is_close and may_converge(audit, stop.reason)
    else:
        follows = may_converge(audit, stop.reason)
    if not follows:
        return "whether the run converged does not follow from its state and the tolerance"
    return None
