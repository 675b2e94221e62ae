"""Why a run did not converge, told from the run itself, with the scenario keys to try next.

The engines call `diagnose` as a run ends, and `verify` does if none was stored. The causes outside
the game's shape come first: a random cost, how the run ended, and the network (`network_causes`).
For the others, `findings` establishes the facts and `advice` puts them into words. Of a user's
own class, `observations` says only what was seen.
"""

import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.analysis.progress.course import Sample
from nashnet.analysis.progress.floor import jitter_of
from nashnet.analysis.progress.lying import honest_actions_hold, is_real_lie
from nashnet.analysis.progress.standing import actions_hold, honest_error
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.summary import HORIZON, WITHSTOOD, may_converge
from nashnet.outcomes.advice import Adviser, diagnosis
from nashnet.outcomes.findings import Findings
from nashnet.outcomes.network_causes import noise_floor, outage
from nashnet.outcomes.noisy_game import noisy_game
from nashnet.outcomes.observations import Observer
from nashnet.outcomes.saturation import saturation
from nashnet.outcomes.wording import figure, random_words
from nashnet.spec.schema import Spec

_ENDED = {
    "interrupted": "It was stopped from outside. Run it again.",
    "incomplete": "Its log breaks off. Run it again.",
    "check-failed": "A record was wrong, which a run of nashnet's own rules never gives.",
}
"""The advice for each way of ending that says nothing about the game."""


def diagnose(spec: Spec, audit: Audit, samples: list[Sample], reason: str, detail: str) -> Json:
    """The summary's `diagnosis`, with its `cause`, its `advice`, and the `overrides` to try.

    `reason` and `detail` say why the run stopped. `samples` are of its later part, and may be none.
    """
    certificate = audit.certificate()
    if certificate is not None and certificate.random_player is not None:
        return diagnosis("random", random_words(audit.model.graph.names[certificate.random_player]))
    if reason in _ENDED or audit.state is None:
        return diagnosis("unknown", _ENDED.get(reason, _ENDED["incomplete"]))
    if reason == "diverged":
        return _diverged(spec)
    is_own = spec.algorithm.traits.is_users_own
    if reason != "error" and (found := _under_lie(audit, reason)):
        return found
    if reason != "error" and is_own and (found := _only_estimates(audit)):
        return found
    if reason != "error" and audit.timeline.over and (found := saturation(spec, audit)):
        is_rounded_still = reason == "frozen" and audit.model.conditions.is_rounded
        with np.errstate(all="ignore"):
            if not (reason == "noise-floor" or is_rounded_still or jitter_of(audit, samples)):
                return found  # Otherwise the run got as near as its noise allows.
    if reason in ("error", "stalled") and is_own:
        failure = outage(spec, audit, reason) if reason == "stalled" else None
        return failure or diagnosis(
            "unknown", "The algorithm is your own: see what stopped it, above."
        )
    if reason == "error" and not detail.startswith("player "):
        return diagnosis("unknown", "Neither the game nor the network is at fault. Run it again.")
    if reason != "error" and (failure := outage(spec, audit, reason)):
        return failure
    if certificate is None:
        return diagnosis("unknown", "Nothing can be said without the game.")
    with np.errstate(all="ignore"):
        if reason != "error" and (floor := noise_floor(spec, audit, samples, reason)):
            return floor
        if reason != "error" and (found := noisy_game(spec, audit, samples, reason)):
            return found
        findings = Findings(spec, audit, samples, reason)
        adviser = (Observer if is_own else Adviser)(spec, audit, findings)
        found = adviser.undefined() if reason == "error" else adviser.advise()
        if found["cause"] == "slow" and not is_own and (lag := _only_estimates(audit)):
            found["advice"] = f"{lag['advice']} {found['advice']}"
            found["overrides"] |= lag["overrides"]
    if (noise := audit.model.game_noise) and reason != "error":
        found["advice"] += (
            f" With game.noise = {figure(noise)}, it may never meet a fine tolerance."
        )
    if spec.run.tolerance == 0:
        found["overrides"].setdefault("run.tolerance", float(findings.tolerance.min()))
    return found


def _only_estimates(audit: Audit) -> Json | None:
    """The diagnosis, if the actions have converged and only the estimates have not."""
    model = audit.model
    may_count = model.counts_estimates and model.tolerance and may_converge(audit, "converged")
    certificate = audit.certificate()
    if not may_count or certificate is None or certificate.agreed or not actions_hold(audit):
        return None
    words = (
        "The actions are at a certified equilibrium, and only the estimates are not: they are off "
        f"by up to {figure(audit.errors()[1], 2)}."
    )
    if model.algorithm.is_users_own:
        words += (
            " If the class keeps its estimates in variables of its own, judge the actions alone."
        )
    return diagnosis("estimates", words, {"run.judge": "actions"})


def _under_lie(audit: Audit, reason: str) -> Json | None:
    """The diagnosis, if the honest players' actions are at the equilibrium under a lasting lie."""
    if reason == WITHSTOOD:
        return diagnosis(
            "faults",
            "It is not called converged, as the lie goes on. The liars' actions, and the estimates "
            "of them, were not judged.",
        )
    if not (is_real_lie(audit) and audit.timeline.over and honest_actions_hold(audit)):
        return None
    words = "The lie has no end, and the honest players' last actions are at the equilibrium."
    if honest_error(audit) > 1:
        words += " But their estimates of each other are wrong."
        return diagnosis("estimates", words, {"run.judge": "actions"})
    if reason == HORIZON:
        return diagnosis("faults", f"{words} A run with no horizon tests whether they stay there.")
    return None


def _diverged(spec: Spec) -> Json:
    what = "The actions run off to infinity."
    if spec.algorithm.traits.is_users_own:
        return diagnosis("unstable", what)
    if spec.algorithm.step != "auto" and "step" in spec.algorithm.traits.keys:
        return diagnosis(
            "unstable", f"{what} The step may be too large.", {"algorithm.step": "auto"}
        )
    return diagnosis(
        "unstable", f"{what} The game may have no stable equilibrium: see `nashnet check`."
    )
