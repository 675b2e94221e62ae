"""The diagnosis of a run that the network kept from converging, with the keys that would mend it.

`outage` looks for news that does not get through: stranded estimates, faults, dead links and slow
phases. `noise_floor` looks for a level below which the links' noise or rounding lets no run come.
`diagnosis` tries both before it looks at the game.
"""

import math

from nashnet.analysis.log.records import Json
from nashnet.analysis.progress.course import Sample
from nashnet.analysis.progress.floor import WINDOW, Floor, floor_of, is_level, wanders
from nashnet.analysis.replay.audit import Audit
from nashnet.network.isolation import cut_off
from nashnet.outcomes.advice import MAX_TIME, diagnosis
from nashnet.outcomes.wording import figure, round_up
from nashnet.spec.schema import DEFAULT_EVENTS, Spec

_WANDERS = (
    "In gradient play, a step that shrinks lets noise carry the actions ever farther off. "
    "Use a constant step, or gossip."
)

_LONGEST = 3_000_000
"""The most wakes that are advised to sit through a timeline. A longer one is advised shortened."""

_LOSSY = 0.9
"""A link that loses more than this share is blamed. Under 1 pull in 100 then gets its reply."""

_ADVISED_LOSS = 0.5
"""The loss that is advised for such a link, at which a quarter of the pulls succeed."""

_ADVISED_TIMEOUT = 3
"""The timeout that is advised, in the longest delays of a message. A round trip takes two."""

_FAULT_WAKES = 50
"""A fault with no end is advised to last this many wakes of a player, so that it is still felt."""

_TIMELINE_WAKES = 1000
"""A timeline that is too long is advised to shrink to this many wakes of a player."""

_FEW_CYCLES = 3
"""The phases are blamed only if the run ended within this many cycles of them."""

_LONG_PHASE = 100
"""A phase is then too long if it lasts more than this many wakes of a player."""

_ADVISED_PHASE = 5
"""The wakes that it is advised to last, in which nearly every player wakes at least once."""

_LISTED = 3
"""The most estimates or complaints that the advice spells out."""

_ENOUGH_SAMPLES = 16
"""With no more samples than this, a run is too short to be said to wander."""

_NEAR_NOISE = 10
"""Noise is blamed for wandering only if the estimates' error is under this many noise levels. A
larger error has another cause."""

_FLOOR_MARGIN = 3
"""The advised tolerance is this many times the worst error seen at the floor, which is random."""

_COARSEST = 0.25
"""A tolerance over this share of the narrowest range of actions says nothing, and is not
advised."""


def outage(spec: Spec, audit: Audit, reason: str) -> Json | None:
    """The diagnosis, if news did not get through or the faults were not over. Otherwise None."""
    assert audit.state is not None
    model, holdings = audit.model, audit.state.holdings
    if model.judges_estimates and (pairs := audit.state.stranded):
        names, connected = model.graph.names, len(model.graph.components()) == 1
        stale = ", or ".join(f"{names[h]}'s estimate of {names[o]}" for h, o in pairs[:_LISTED])
        mend = "Relays mend that." if connected else "`nashnet check` says how to mend that."
        relayed = {"network.estimates": "relayed"} if connected else {}
        return diagnosis("stuck", f"The true action never reaches {stale}. {mend}", relayed)
    faults, words = model.conditions.faults, []
    lasting = any(fault.until is None and fault.kind != "lie" for fault in faults)
    has_edges = len(model.graph.senders) > 0
    severed = bool(cut_off(model.graph, holdings, model.conditions)) if has_edges else lasting
    if model.algorithm.needs_every_edge and (
        lasting or any(link.loss == 1 for link in model.conditions.links)
    ):
        severed = True
        words.append(
            f"{model.algorithm.name.capitalize()} needs every edge: what is sent on a dead one is "
            "lost for good."
        )
    overrides = _links(spec, audit) if has_edges and (severed or reason == "stalled") else {}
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
            until = fault.at + round_up(_FAULT_WAKES / float(model.rates.mean()))
            times[number - 1][1] = until
            overrides[f"faults.{number}.until"] = until
    if not words:
        return _slow_phases(audit)
    end = max((time or 0 for pair in times for time in pair), default=0.0)
    rate = float(model.rates.sum())
    if end * rate > _LONGEST or (reason == "stalled" and end > audit.time):
        shrink = _TIMELINE_WAKES / float(model.rates.mean()) / end
        for number, pair in enumerate(times, 1):
            moved = zip(("at", "until"), pair, strict=True)
            overrides |= {f"faults.{number}.{key}": t * shrink for key, t in moved if t}
        end *= shrink
    events = round_up(end * rate + DEFAULT_EVENTS / 2)
    if events > spec.run.event_limit:
        overrides["run.max_events"] = int(events)
    if spec.run.max_time is not None:
        overrides["run.max_time"] = min(
            max(round_up(2 * events / rate), spec.run.max_time), MAX_TIME
        )
    if spec.run.horizon is not None and end > spec.run.horizon:
        overrides["run.horizon"] = min(round_up(end + spec.run.horizon), MAX_TIME)
    if len(words) > _LISTED:
        words[_LISTED:] = [f"So with {len(words) - _LISTED} more."]
    ended = f"The run ended at {figure(audit.time)} s."
    return diagnosis("faults", " ".join([ended, *words]), overrides)


def _slow_phases(audit: Audit) -> Json | None:
    """The diagnosis, if the run ended before its long phases had come round often enough."""
    phases = audit.model.conditions.phases
    if phases is None or len(phases.phases) < 2 or audit.time > _FEW_CYCLES * phases.period:
        return None
    wake = 1 / float(audit.model.rates.mean())
    long = [n for n, phase in enumerate(phases.phases, 1) if phase.duration > _LONG_PHASE * wake]
    words = (
        f"The run ended at {figure(audit.time)} s, and the phases come round only every "
        f"{figure(phases.period)} s."
    )
    overrides = {
        f"network.phases.{number}.duration": round_up(_ADVISED_PHASE * wake) for number in long
    }
    return diagnosis("slow", words, overrides) if long else None


def _links(spec: Spec, audit: Audit) -> Json:
    """The keys that mend links which lose nearly everything, or are too slow for the timeout."""
    conditions, overrides = audit.model.conditions, {}
    losses = {f"links.override.{n}": o.loss for n, o in enumerate(spec.links.override or (), 1)}
    for key, loss in {"links": spec.links.loss, **losses}.items():
        if (loss or 0) > _LOSSY:
            overrides[f"{key}.loss"] = _ADVISED_LOSS
    slowest = max(link.latency + link.jitter for link in conditions.links)
    only_pushed = audit.traffic is not None and not audit.traffic.requests
    if conditions.timeout <= 2 * slowest and not only_pushed:
        overrides["links.timeout"] = _ADVISED_TIMEOUT * slowest
    return overrides


def noise_floor(spec: Spec, audit: Audit, samples: list[Sample], reason: str) -> Json | None:
    """The diagnosis, if noise or rounding holds the run at a floor or makes it wander."""
    found = _floor(spec, audit, samples, reason)
    near = _NEAR_NOISE * audit.model.conditions.noise_level
    is_near = len(samples) > _ENOUGH_SAMPLES and samples[-1].mean_error < near
    if found is None and wanders(audit.model) and is_near:
        return diagnosis("noise", _WANDERS, {"algorithm.name": "gossip"})
    return found


def _floor(spec: Spec, audit: Audit, samples: list[Sample], reason: str) -> Json | None:
    """The diagnosis, if the run has levelled off around an equilibrium, above its tolerance."""
    samples = [sample for sample in samples if sample.events >= WINDOW * samples[-1].events]
    is_known = reason in ("noise-floor", "frozen")
    if not (audit.model.conditions.noise_level and (is_known or is_level(audit, samples, slack=1))):
        return None
    certificate, floor = audit.certificate(), floor_of(audit, samples, frozen=reason == "frozen")
    if floor is None or certificate is None or not certificate.stationary_is_equilibrium:
        return None
    if floor.worst <= audit.model.tolerance:
        return None
    met = tolerance_above(audit, floor)
    is_fine = met is not None
    words = [
        _floor_words(audit, floor),
        "Ask for no more than that." if is_fine else "That is too coarse for any answer.",
    ]
    is_noisy, step = audit.model.conditions.is_noisy, audit.model.step
    if audit.model.game_noise:
        words.insert(1, f"game.noise = {figure(audit.model.game_noise)} may add to it.")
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
        **diagnosis("noise", " ".join(words), {"run.tolerance": met} if is_fine else {}),
        "level": {"actions": floor.actions, "estimates": floor.estimates},
    }


def tolerance_above(audit: Audit, floor: Floor) -> float | None:
    """A tolerance that a run at this floor meets, or None if that would be too coarse to tell."""
    certificate = audit.certificate()
    assert certificate is not None
    ranges = certificate.joint.game.ranges
    met = round_up(_FLOOR_MARGIN * floor.worst)
    return met if met <= _COARSEST * ranges[ranges > 0].min(initial=math.inf) else None


def _floor_words(audit: Audit, floor: Floor) -> str:
    conditions = audit.model.conditions
    if conditions.is_noisy and conditions.is_rounded:
        source = "noise and rounding set"
    else:
        source = "noise sets" if conditions.is_noisy else "rounding sets"
    text = (
        f"The links' {source} a floor: the actions are about {figure(floor.actions, 2)} from the "
        "equilibrium"
    )
    if audit.model.counts_estimates:
        text += f", and the estimates {figure(floor.estimates, 2)} from the actions"
    return f"{text}."
