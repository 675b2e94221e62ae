"""Where noise or rounding on the links is why a run did not converge: its level, and the mend."""

import math

from nashnet.analysis.audit import Audit
from nashnet.analysis.floor import WINDOW, floor_of, is_level, wanders
from nashnet.analysis.records import Json
from nashnet.analysis.watch import Sample
from nashnet.outcomes.wording import figure, round_up
from nashnet.spec.schema import Spec

_WANDERS = (
    "In gradient play, a step that shrinks lets noise carry the actions ever farther off. "
    "Use a constant step, or gossip."
)


def _source(audit: Audit) -> str:
    noise, rounding = audit.model.conditions.is_noisy, audit.model.conditions.is_rounded
    return "noise and rounding" if noise and rounding else "noise" if noise else "rounding"


def noise_floor(spec: Spec, audit: Audit, samples: list[Sample], reason: str) -> Json | None:
    found = _floor(spec, audit, samples, reason)
    is_near = len(samples) > 16 and samples[-1].mean_error < 10 * audit.model.conditions.blur
    if found is None and wanders(audit.model) and is_near:
        return {"cause": "noise", "advice": _WANDERS, "overrides": {"algorithm.name": "gossip"}}
    return found


def _floor(spec: Spec, audit: Audit, samples: list[Sample], reason: str) -> Json | None:
    samples = [sample for sample in samples if sample.events >= WINDOW * samples[-1].events]
    is_known = reason in ("noise-floor", "frozen")
    if not (audit.model.conditions.blur and (is_known or is_level(audit, samples, slack=1))):
        return None
    certificate, floor = audit.certificate(), floor_of(audit, samples, frozen=reason == "frozen")
    if floor is None or certificate is None or not certificate.rests_at_equilibrium:
        return None
    if floor.worst <= audit.model.tolerance:
        return None
    met, ranges = round_up(3 * floor.worst), certificate.central.game.ranges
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
    elif is_noisy and audit.model.algorithm in ("gossip", "gradient-play"):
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
