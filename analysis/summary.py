"""The summary of a run, as stored in summary.json."""

from nashnet.analysis.audit import Audit
from nashnet.analysis.records import FORMAT, Json


def is_converged(
    audit: Audit, reason: str, residual: float | None, estimate_error: float | None
) -> bool:
    if reason not in ("converged", "max-events") or residual is None or estimate_error is None:
        return False
    return max(residual, estimate_error) <= audit.model.tolerance


def summarise(audit: Audit, residual: float | None, estimate_error: float | None) -> Json:
    start, stop, state = audit.start, audit.stop, audit.state
    return {
        "format": FORMAT,
        "nashnet": start and start.nashnet,
        "scenario": start and start.scenario,
        "engine": start and start.engine,
        "seed": audit.model.seed,
        "mixing": audit.model.mixing,
        "complete": stop is not None,
        "converged": stop is not None and stop.converged and audit.wrong is None,
        "reason": stop.reason if stop else "incomplete",
        "detail": stop.detail if stop else "",
        "events": audit.events,
        "time": audit.time,
        "actions": audit.actions(),
        "residual": residual,
        "estimate_error": estimate_error,
        "tolerance": audit.model.tolerance,
        "reference": None,
        "messages": audit.messages(),
        "consensus_sums": state and state.contraction.consensus_sums(),
        "checks": audit.checks(),
    }
