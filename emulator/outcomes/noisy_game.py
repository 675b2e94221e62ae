"""The diagnosis of a run whose players see their gradients and costs through `game.noise`."""

from nashnet.analysis.log.records import Json
from nashnet.analysis.progress.course import Sample
from nashnet.analysis.progress.floor import has_constant_step, jitter_of
from nashnet.analysis.replay.audit import Audit
from nashnet.outcomes.advice import diagnosis
from nashnet.outcomes.network_causes import tolerance_above
from nashnet.outcomes.wording import figure, round_up
from nashnet.spec.schema import Spec


def noisy_game(spec: Spec, audit: Audit, samples: list[Sample], reason: str) -> Json | None:
    """The diagnosis, if the actions jitter about an equilibrium as the game's noise may cause."""
    model = audit.model
    if (floor := jitter_of(audit, samples)) is None:
        return None
    noise = f"game.noise = {figure(model.game_noise)}"
    away = f"about {figure(floor.actions, 2)} from the equilibrium"
    if model.algorithm.is_users_own:
        level = ", and have levelled off there" if reason == "noise-floor" else ""
        words = [
            f"Under {noise}, the actions jitter {away}{level}.",
            "A run without the noise would show how much of that is its doing.",
        ]
    elif has_constant_step(model) or reason == "noise-floor":
        words = [f"{noise} sets a floor: the actions are {away}."]
        if has_constant_step(model):
            words.append('A smaller step, or "harmonic", would bring them closer.')
    else:
        words = [
            f"Under {noise}, the actions jitter {away}.",
            "Noise averages out slowly: a tenth of that error takes a hundred times the events, "
            "at best.",
        ]
    overrides: Json = {}
    met = tolerance_above(audit, floor)
    if met is not None and met > model.tolerance:
        overrides["run.tolerance"] = met
    if spec.run.horizon is None:
        words.append("Ask for a wider tolerance, or give a run.horizon.")
        if not overrides:
            overrides["run.horizon"] = round_up(audit.time)
    return {
        **diagnosis("noise", " ".join(words), overrides),
        "level": {"actions": floor.actions, "estimates": floor.estimates},
    }
