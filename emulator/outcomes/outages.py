"""Where the network is why a run did not converge: what it did, and the keys that undo it."""

from nashnet.analysis.audit import Audit
from nashnet.analysis.records import Json
from nashnet.network.isolation import cut_off
from nashnet.outcomes.wording import figure, round_up
from nashnet.spec.schema import DEFAULT_EVENTS, Spec

_LONGEST = 3_000_000
"""The most wakes that are advised to sit through a timeline."""
_LOSSY = 0.9


def outage(spec: Spec, audit: Audit, reason: str) -> tuple[str, str, Json] | None:
    """The cause, the advice and the overrides."""
    assert audit.state is not None
    model, holdings = audit.model, audit.state.holdings
    if pairs := audit.state.stranded:
        names, connected = model.graph.names, len(model.graph.components()) == 1
        stale = ", or ".join(f"{names[h]}'s estimate of {names[o]}" for h, o in pairs[:3])
        mend = "Relays mend that." if connected else "`nashnet check` says how to mend that."
        relayed = {"network.estimates": "relayed"} if connected else {}
        return "stuck", f"The true action never reaches {stale}. {mend}", relayed
    faults, words = model.conditions.faults, []
    severed = bool(cut_off(model.graph, holdings, model.conditions))
    lasting = any(fault.until is None and fault.kind != "lie" for fault in faults)
    if model.algorithm == "tracking" and (
        lasting or any(link.loss == 1 for link in model.conditions.links)
    ):
        severed = True
        words.append("Tracking needs every edge: what is sent on a dead one is lost for good.")
    overrides = _links(spec, audit) if severed or reason == "stalled" else {}
    if overrides:
        words.append("Some links let next to nothing through in time.")
    times = [[fault.at, fault.until] for fault in faults]
    for number, fault in enumerate(faults, 1):
        name = f"faults[{number}], a {fault.kind},"
        if fault.at > audit.time:
            words.append(f"{name} never began: it was due at {figure(fault.at)} s.")
        elif fault.until is not None and fault.until > audit.time:
            words.append(f"{name} never healed: that was due at {figure(fault.until)} s.")
        if fault.until is None and (severed or fault.kind == "lie"):
            words.append(f"{name} has no end.")
            until = times[number - 1][1] = fault.at + round_up(50 / float(model.rates.mean()))
            overrides[f"faults.{number}.until"] = until
    if not words:
        return _slow_phases(audit)
    end = max((time or 0 for pair in times for time in pair), default=0.0)
    rate = float(model.rates.sum())
    if end * rate > _LONGEST or (reason == "stalled" and end > audit.time):
        shrink = 1000 / float(model.rates.mean()) / end
        for number, pair in enumerate(times, 1):
            moved = zip(("at", "until"), pair, strict=True)
            overrides |= {f"faults.{number}.{key}": t * shrink for key, t in moved if t}
        end *= shrink
    events = round_up(end * rate + DEFAULT_EVENTS / 2)
    if events > spec.run.event_limit:
        overrides["run.max_events"] = int(events)
    if spec.run.max_time is not None:
        overrides["run.max_time"] = min(max(round_up(2 * events / rate), spec.run.max_time), 1e9)
    more = [f"So with {len(words) - 3} more."] * (len(words) > 3)
    ended = f"The run ended at {figure(audit.time)} s."
    return "faults", " ".join([ended, *words[:3], *more]), overrides


def _slow_phases(audit: Audit) -> tuple[str, str, Json] | None:
    phases = audit.model.conditions.phases
    if phases is None or len(phases.phases) < 2 or audit.time > 3 * phases.period:
        return None
    wake = 1 / float(audit.model.rates.mean())
    long = [n for n, phase in enumerate(phases.phases, 1) if phase.duration > 100 * wake]
    words = (
        f"The run ended at {figure(audit.time)} s, and the phases come round only every "
        f"{figure(phases.period)} s."
    )
    overrides = {f"network.phases.{number}.duration": round_up(5 * wake) for number in long}
    return ("slow", words, overrides) if long else None


def _links(spec: Spec, audit: Audit) -> Json:
    conditions, overrides = audit.model.conditions, {}
    losses = {f"links.override.{n}": o.loss for n, o in enumerate(spec.links.override or (), 1)}
    for key, loss in {"links": spec.links.loss, **losses}.items():
        if (loss or 0) > _LOSSY:
            overrides[f"{key}.loss"] = 0.5
    slowest = max(link.latency + link.jitter for link in conditions.links)
    if conditions.timeout <= 2 * slowest:
        overrides["links.timeout"] = 3 * slowest
    return overrides
