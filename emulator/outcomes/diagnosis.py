"""Why a run did not converge, told from the run itself, with the scenario keys to try next.

The engines call `diagnose` as a run ends, and `verify` does if none was stored. The causes outside
the game's shape come first: a random cost, how the run ended, and the network (`network_causes`).
For the others, `findings` establishes the facts and `advice` puts them into words.
"""

import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.analysis.progress.course import Sample
from nashnet.analysis.replay.audit import Audit
from nashnet.outcomes.advice import Adviser, diagnosis
from nashnet.outcomes.findings import Findings
from nashnet.outcomes.network_causes import noise_floor, outage
from nashnet.outcomes.wording import random_words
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
    if reason in ("error", "stalled") and spec.algorithm.traits.is_users_own:
        return diagnosis("unknown", "The algorithm is your own: see what stopped it, above.")
    if reason == "error" and not detail.startswith("player "):
        return diagnosis("unknown", "Neither the game nor the network is at fault. Run it again.")
    if reason != "error" and (failure := outage(spec, audit, reason)):
        return failure
    if certificate is None:
        return diagnosis("unknown", "Nothing can be said without the game.")
    with np.errstate(all="ignore"):
        if reason != "error" and (floor := noise_floor(spec, audit, samples, reason)):
            return floor
        findings = Findings(spec, audit, samples, reason)
        adviser = Adviser(spec, audit, findings)
        found = adviser.undefined() if reason == "error" else adviser.advise()
    if spec.run.tolerance == 0:
        found["overrides"].setdefault("run.tolerance", float(findings.tolerance.min()))
    return found


def _diverged(spec: Spec) -> Json:
    what = "The actions run off to infinity."
    if spec.algorithm.step != "auto" and not spec.algorithm.traits.is_users_own:
        return diagnosis(
            "unstable", f"{what} The step may be too large.", {"algorithm.step": "auto"}
        )
    return diagnosis(
        "unstable", f"{what} The game may have no stable equilibrium: see `nashnet check`."
    )
