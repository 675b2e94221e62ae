"""Where the network is why a run did not converge: what it did, and the keys that undo it.

Where noise or rounding on the links is why a run did not converge: its level, and the mend.
"""

import math

from nashnet.analysis.log.records import Json
from nashnet.analysis.progress.course import Sample
from nashnet.analysis.progress.floor import WINDOW, floor_of, is_level, wanders
from nashnet.analysis.replay.audit import Audit
from nashnet.network.isolation import cut_off
from nashnet.outcomes.wording import figure, round_up
from nashnet.spec.schema import DEFAULT_EVENTS, Spec

_WANDERS = (
    "In gradient play, a step that shrinks lets noise carry the actions ever farther off. "
    "Use a constant step, or gossip."
)


def _source(audit: Audit) -> str:
    noise, rounding = audit.model.conditions.is_noisy, audit.model.conditions.is_rounded
    return "noise and rounding" if noise and rounding else "noise" if noise else "rounding"


def noise_floor(spec: Spec, audit: Audit, samples: list[Sample], reason: str) -> Json | None:
    found = _floor(spec, audit, samples, reason)
    is_near = len(samples) > 16 and samples[-1].mean_error < 10 * audit.model.conditions.noise_level
    if found is None and wanders(audit.model) and is_near:
        return {"cause": "noise", "advice": _WANDERS, "overrides": {"algorithm.name": "gossip"}}
    return found


def _floor(spec: Spec, audit: Audit, samples: list[Sample], reason: str) -> Json | None:
    samples = [sample for sample in samples if sample.events >= WINDOW * samples[-1].events]
    is_known = reason in ("noise-floor", "frozen")
    if not (audit.model.conditions.noise_level and (is_known or is_level(audit, samples, slack=1))):
        return None
    certificate, floor = audit.certificate(), floor_of(audit, samples, frozen=reason == "frozen")
    if floor is None or certificate is None or not certificate.rests_at_equilibrium:
        return None
    if floor.worst <= audit.model.tolerance:
        return None
    met, ranges = round_up(3 * floor.worst), certificate.joint.game.ranges
    is_fine = met <= ranges[ranges > 0].min(initial=math.inf) / 4
    words = [
        f"The links' {_source(audit)} set{'s' * (' ' not in _source(audit))} a floor: the actions "
        f"are about {figure(floor.actions, 2)} from the equilibrium"
        + f", and the estimates {figure(floor.estimates, 2)} from the actions"
        * audit.model.knows_estimates
        + (". Ask for no more than that." if is_fine else ". That is too coarse for any answer.")
    ]
    is_noisy, step = audit.model.conditions.is_noisy, spec.algorithm.step
    if wanders(audit.model):
        words.append(_WANDERS)
    elif is_noisy and audit.model.takes_gradient_steps:
        if step in ("harmonic", "auto"):
            words.append(
                "As this step shrinks, the actions go on improving, but not the estimates."
            )
        elif isinstance(step, float):
            words.append('A smaller step, or "harmonic", would bring the actions closer.')
    return {
        "cause": "noise",
        "advice": " ".join(words),
        "overrides": {"run.tolerance": met} if is_fine else {},
        "level": {"actions": floor.actions, "estimates": floor.estimates},
    }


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
    if model.algorithm.needs_every_edge and (
        lasting or any(link.loss == 1 for link in model.conditions.links)
    ):
        severed = True
        words.append(
            f"{model.algorithm.name.capitalize()} needs every edge: what is sent on a dead one is "
            "lost for good."
        )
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
