"""The summary of a run, as stored in summary.json, and the digests that show an edit to it.

The logger makes the summary from its audit when a run ends. `verify` makes it again from the stored
log, and compares the two. docs/log.md describes each field.
"""

import hashlib
import zlib
from typing import Any

import msgspec
import numpy as np

from nashnet.analysis.checks import checks
from nashnet.analysis.log.records import Json, Stop
from nashnet.analysis.replay.audit import Audit
from nashnet.games.solving.reference import Solver
from nashnet.network.graph import Array
from nashnet.network.isolation import cut_off

_LISTED = 100
"""The most estimates that are listed as unreachable, so that the summary stays short."""

GIVEN_UP = "given-up"
"""The reason of a run that had no given length, and was stopped as it cycled or had stalled."""

HORIZON = "horizon"
"""The reason of a run that went on for its `run.horizon`."""

WITHSTOOD = "withstood"
"""The reason of a run whose honest players stayed at the equilibrium under a lie with no end."""

AS_ASKED = HORIZON, WITHSTOOD
"""The reasons for which a run is ok, whether or not it has converged."""

FULL_RUN = (
    "converged",
    "max-events",
    "max-time",
    "cut-off",
    "frozen",
    "noise-floor",
    "deceived",
    GIVEN_UP,
    *AS_ASKED,
)
"""The reasons for which a run ends when nothing has gone wrong with it."""

_FLOAT_LIMIT = 2**1000
"""A digest takes a smaller integer as a float. One much larger would overflow."""

_DIGEST_DIGITS = 16
"""The hexadecimal digits of a digest. Stored runs hold digests of this length, so it is fixed."""


def summarise(audit: Audit) -> Json:
    """The summary of all that an audit has read. Its `reference` is left for the caller to add."""
    (residual, estimate_error), certificate = audit.errors(), audit.certificate()
    start, stop, state = audit.start, audit.stop, audit.state
    sums = None
    if state is not None and state.contraction is not None and not audit.model.summary_only:
        sums = state.contraction.consensus_sums()
    return {
        "format": audit.model.log_format,
        "nashnet": start and start.nashnet,
        "scenario": start and start.scenario,
        "engine": start and start.engine,
        "seed": audit.model.seed,
        "log": "summary" if audit.model.summary_only else "full",
        "algorithm": audit.model.algorithm.name,
        "mixing": audit.model.mixing,
        "complete": stop is not None,
        "converged": stop is not None and stop.converged and audit.wrong is None,
        "reason": stop.reason if stop else "incomplete",
        "detail": stop.detail if stop else "",
        "events": audit.events,
        "time": audit.time,
        "actions": audit.actions(),
        "prices": audit.prices(),
        "residual": residual,
        "estimate_error": estimate_error,
        "tolerance": audit.model.tolerance,
        **({} if audit.model.judges_estimates else {"judged": "actions"}),
        "certificate": certificate and certificate.as_json(),
        "diagnosis": stop and stop.diagnosis,
        "reference": None,
        "messages": audit.messages(),
        "network": _network(audit),
        "consensus_sums": sums,
        "checks": checks(audit),
    }


def _network(audit: Audit) -> Json:
    """What the network did to the run: faults, losses, stale replies and lies."""
    model, exchanges = audit.model, audit.exchanges
    isolated = []
    is_over = audit.stop is not None and audit.stop.t >= model.conditions.timeline_end
    if audit.state is not None and is_over and len(model.graph.senders):
        isolated = cut_off(model.graph, audit.state.holdings, model.conditions)
    pairs = audit.state.stranded[:_LISTED] if audit.state and model.judges_estimates else []
    bandwidths = [link.bandwidth for link in model.conditions.links if link.bandwidth]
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
        "lies": lies(audit),
        **({"bandwidth": min(bandwidths)} if bandwidths else {}),
    }


def lies(audit: Audit) -> list[Json]:
    """For each lie, how far the honest players were from the equilibrium before it and at its end.

    A lie that never ended is measured at the end of the run.
    """
    if not audit.lies or (state := audit.state) is None:
        return []
    graph, point, found = audit.model.graph, equilibrium_near(audit), []
    owners = np.repeat(np.arange(len(graph)), state.holdings.sizes)[audit.is_action]
    now = state.gauge.actions(state.rows)
    for number, (before, *after) in sorted(audit.lies.items()):
        liars = audit.model.conditions.faults[number].players
        entry: Json = {"fault": number + 1, "players": list(liars), "ended": bool(after)}
        entry |= dict.fromkeys(("before", "pushed", "farthest"))
        if point is not None:
            is_honest = ~np.isin(owners, [graph.index[name] for name in liars])
            away = np.abs(np.array([before, *(after or [now])])[:, audit.is_action] - point)
            entry["before"], entry["pushed"] = away[:, is_honest].max(axis=1).tolist()
            entry["farthest"] = graph.names[owners[is_honest][away[1, is_honest].argmax()]]
        found.append(entry)
    return found


def equilibrium_near(audit: Audit) -> Array | None:
    """The equilibrium that is found from where the run ended, if any is."""
    if (certificate := audit.certificate()) is None:
        return None
    joint, stationary = certificate.joint, certificate.stationary
    if stationary is not None and stationary.active_set and certificate.stationary_is_equilibrium:
        return stationary.point[: joint.width]
    point = Solver(joint).solve(certificate.actions)
    return None if point is None else point[: joint.width]


def totals(summary: Json) -> Json:
    """The parts of a summary that count records. A summary log keeps them in its stop record."""
    counted = {key: summary[key] for key in ("messages", "network")}
    return {**counted, "schedule": summary["checks"]["schedule"]}


def may_converge(audit: Audit, reason: str) -> bool:
    """Whether a run that ended for this reason counts as converged if its certificate holds.

    It does not if something went wrong, if a fault was still to come, or if a lie goes on for ever.
    """
    # A summary log has no records of its faults.
    ended = audit.finals > 0 and audit.time >= audit.model.conditions.timeline_end
    is_honest = not audit.model.conditions.lasting_lies
    return reason in FULL_RUN and (audit.timeline.over or ended) and is_honest


def is_converged(audit: Audit, reason: str) -> bool:
    """Whether a run that ended for this reason ended at a certified equilibrium."""
    certificate = audit.certificate()
    return may_converge(audit, reason) and certificate is not None and certificate.holds


def digest(value: Any) -> str:
    """A short hash of a value, the same however its JSON was written: 1 and 1.0 are one number."""

    def plain(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: plain(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return list(map(plain, item))
        is_number = isinstance(item, int | float) and not isinstance(item, bool)
        return float(item) + 0.0 if is_number and abs(item) < _FLOAT_LIMIT else item

    text = msgspec.json.encode(plain(value), order="sorted")
    return hashlib.sha256(text).hexdigest()[:_DIGEST_DIGITS]


def seal(summary: Json) -> str:
    """The digest of a summary, which the stop record keeps so that an edit shows.

    It leaves out the reference, which is added after the log is closed and has a digest of its own.
    """
    return digest({key: value for key, value in summary.items() if key != "reference"})


def whole_checksum(above: int, stop: Stop) -> int:
    """The checksum of a log, from that of the records `above` its stop record."""
    claims = msgspec.to_builtins(msgspec.structs.replace(stop, checksum=None))
    return zlib.crc32(digest(claims).encode(), above)
