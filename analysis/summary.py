"""The summary of a run, as stored in summary.json."""

from nashnet.analysis.audit import Audit
from nashnet.analysis.records import FORMAT, Json
from nashnet.network.holdings import unreachable
from nashnet.network.isolation import cut_off

_LISTED = 100
FULL_RUN = ("converged", "max-events", "max-time", "cut-off")
"""The reasons for which a run ends when nothing has gone wrong with it."""


def is_converged(
    audit: Audit, reason: str, residual: float | None, estimate_error: float | None
) -> bool:
    if reason not in FULL_RUN or residual is None or estimate_error is None:
        return False
    return (audit.timeline.over or audit.finals > 0) and max(
        residual, estimate_error
    ) <= audit.model.tolerance


def totals(summary: Json) -> Json:
    counted = {key: summary[key] for key in ("messages", "network")}
    return {**counted, "schedule": summary["checks"]["schedule"]}


def summarise(audit: Audit, residual: float | None, estimate_error: float | None) -> Json:
    start, stop, state = audit.start, audit.stop, audit.state
    sums = None if state is None or audit.model.summary_only else state.contraction.consensus_sums()
    return {
        "format": FORMAT,
        "nashnet": start and start.nashnet,
        "scenario": start and start.scenario,
        "engine": start and start.engine,
        "seed": audit.model.seed,
        "log": "summary" if audit.model.summary_only else "full",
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
        "network": _network(audit),
        "consensus_sums": sums,
        "checks": audit.checks(),
    }


def _network(audit: Audit) -> Json:
    model, exchanges = audit.model, audit.exchanges
    isolated = []
    if audit.state is not None and audit.stop and audit.stop.t >= model.conditions.timeline_end:
        isolated = cut_off(model.graph, audit.state.holdings, model.conditions)
    stranded = []
    if audit.state is not None and not audit.state.contraction.bounded:
        pairs = unreachable(model.graph, audit.state.holdings)[:_LISTED]
        stranded = [[model.graph.names[player] for player in pair] for pair in pairs]
    return {
        "faults": dict(audit.timeline.begun),
        "restarts": audit.timeline.restarts,
        "lost": dict(sorted(exchanges.lost.items())),
        "timeouts": exchanges.counts["timeout"],
        "discarded": exchanges.counts["discard"],
        "skipped_wakes": audit.schedule.skipped,
        "staleness": exchanges.staleness(),
        "lag": audit.lag,
        "rejected": dict(sorted(audit.rejected.items())),
        "cut_off": isolated,
        "unreachable": stranded,
    }
