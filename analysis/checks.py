"""The verdicts on a run, as they stand under `checks` in its summary.

The audit gathers the evidence record by record. This file decides whether each check's premises
hold, and collects the results:

- `replay`: is the log what the algorithm gives?
- `schedule`: do the wakes and the chosen neighbours fit their chances?
- `contraction`: does mixing shrink the disagreement, as the paper's lemma says?
- `weighted_contraction`: where the paper's γ is 1 or more, does it do so as our mended lemma says?
- `anchored_contraction`: does it shrink the estimates' weighted error against the true actions?
- `perturbed_contraction`: does the lemma hold of the wakes, where links or players are imperfect?

Each has a `reason`, and a `verdict`: holds, violated, inconclusive, no-guarantee or not-applicable.
Only `violated` fails a run.
"""

import copy
from itertools import compress

from nashnet.analysis.contraction.perturbed import unperturbed
from nashnet.analysis.log.model import NOT_LOGGED
from nashnet.analysis.log.records import Json
from nashnet.analysis.replay.agreement import Agreement
from nashnet.analysis.replay.audit import Audit

CONTRACTIONS = (
    "contraction",
    "anchored_contraction",
    "perturbed_contraction",
    "weighted_contraction",
)
"""The names of the checks of the contraction lemma."""

_FIELDS = "verdict", "reason", "gamma", "mean_ratio", "margin", "events_used"
"""The fields that every contraction check has, once it has been measured."""


def checks(audit: Audit) -> Json:
    """Every check's result, by its name."""
    found = {"replay": _replay(audit), "schedule": audit.schedule.verdict(), **_contractions(audit)}
    # On some edges a stuck clock keeps the ratio low, by averaging an own entry again and again.
    if found["schedule"]["verdict"] == "violated":
        perturbed, weighted = found["perturbed_contraction"], found["weighted_contraction"]
        is_judged = "share" in perturbed, weighted["verdict"] != "not-applicable"
        for check in compress((perturbed, weighted), is_judged):
            if check["verdict"] != "violated":
                check.update(
                    verdict="violated", reason="the wakes do not fit the constant's chances"
                )
    return found


def checks_so_far(audit: Audit) -> Json:
    """`checks`, in the middle of a replay that is to go on undisturbed.

    The contraction is measured in batches, and a verdict ends the open one. That would change the
    last digits of the final result, so the verdict is taken from a copy.
    """
    view = copy.copy(audit)
    if (state := audit.state) is not None:
        only_read = audit.model, audit.timeline, state.holdings, state.rows
        shared = {id(each): each for each in only_read}
        view.state = twin = copy.copy(state)
        twin.contraction, twin.perturbed = copy.deepcopy(
            (state.contraction, state.perturbed), shared
        )
    return checks(view)


def _replay(audit: Audit) -> Json:
    """The result of the replay check."""
    if audit.wrong is not None:
        verdict, reason = "violated", "line {line} is wrong: {problem}".format(**audit.wrong)
    elif audit.model.summary_only:
        verdict, reason = "not-applicable", NOT_LOGGED
    elif audit.model.is_blind and not audit.model.has_drifted:
        verdict, reason = "not-applicable", "the algorithm was not run again"
    else:
        verdict, reason = _followed(audit)
    return {
        "verdict": verdict,
        "reason": reason,
        "events": audit.events,
        "first_wrong": audit.wrong,
        "unchecked": _unchecked(audit),
    }


def _followed(audit: Audit) -> tuple[str, str]:
    """The verdict on a replay that met no wrong record, and its reason."""
    agreement = Agreement() if audit.state is None else audit.state.replay.agreement
    difference = agreement.drift or (None if agreement.is_log_intact else agreement.unconfirmed)
    why, reason = audit.model.may_differ, rebuilt_words(audit.events)
    if difference is None:
        is_rounded = why is not None and (agreement.is_rounded or agreement.unconfirmed)
        return "holds", f"{reason} to rounding, as {why}" if is_rounded else reason
    lead = (
        "the replay drifts from the log" if agreement.drift else "the replay cannot confirm the log"
    )
    edits = "By its checksum, the log is as the run wrote it"
    if not agreement.is_log_intact:
        edits = "So may an edit, as this log has no checksum of the whole"
    return "inconclusive", (
        f"{lead} at line {difference.line:,}: {difference.problem}. An honest run may do that, as "
        f"{why}. {edits}"
    )


def rebuilt_words(events: int) -> str:
    """The reason that is given when the replay holds."""
    return f"all {events:,} updates were rebuilt"


def _unchecked(audit: Audit) -> list[str]:
    """What the replay could not repeat, in words."""
    model, found = audit.model, []
    if model.game is None:
        found.append("the gradient steps and the certificate, as the game's Python was not run")
    if model.has_drifted:
        found.append("the algorithm and its estimates, from where the replay drifts")
    elif model.is_blind:
        found.append("the algorithm and its estimates, as its Python was not run")
    elif model.mixing == "custom" and model.is_paper:
        found.append("the mixing, which is a custom rule")
    return found


def _contractions(audit: Audit) -> Json:
    """The results of the contraction checks, by name."""
    if (state := audit.state) is None:
        reason = "the log has no events"
        return {name: {"verdict": "inconclusive", "reason": reason} for name in CONTRACTIONS}
    if state.contraction is None:
        reason = "the lemma is about the paper's gossip"
        return {name: {"verdict": "not-applicable", "reason": reason} for name in CONTRACTIONS}
    no_lemma = audit.model.why_no_lemma
    found = state.contraction.verdicts(no_lemma or _why_not_as_stated(audit))
    weighted = found.pop("weighted_contraction", None)
    if no_lemma:
        perturbed: Json = {"verdict": "not-applicable", "reason": no_lemma}
    elif state.perturbed is None:
        plain = weighted or found["contraction"]
        perturbed = unperturbed(plain, audit.events, weighted=weighted is not None)
    else:
        perturbed = state.perturbed.verdict()
        if congested := _congestion(audit):
            perturbed.update(verdict="not-applicable", reason=congested)
    if weighted is None:
        reason = no_lemma or "the paper's γ is below 1 on this graph, so its own lemma is checked"
        weighted = {**dict.fromkeys(_FIELDS), "events_used": 0}
        weighted.update(verdict="not-applicable", reason=reason)
    elif weighted["verdict"] == "not-applicable" and perturbed["weighted"]:
        # On a rough network, the mended lemma is checked in its perturbed form.
        weighted = {field: perturbed[field] for field in _FIELDS}
    return {**found, "perturbed_contraction": perturbed, "weighted_contraction": weighted}


def _congestion(audit: Audit) -> str | None:
    """Why the chance that an exchange got through is unknown, if a slow link has made it so.

    What a queue drops, or holds beyond a timeout, depends on the traffic and not on a known chance.
    """
    conditions, exchanges = audit.model.conditions, audit.exchanges
    if exchanges.lost["queue"]:
        return "full queues dropped messages, and the lemma needs losses of known chances"
    if conditions.has_bandwidth and not conditions.is_patient and exchanges.counts["timeout"]:
        return "a queue may outlast links.timeout, and the lemma needs losses of known chances"
    return None


def _why_not_as_stated(audit: Audit) -> str | None:
    """Why the lemma does not speak of this run as the paper states it."""
    conditions, exchanges = audit.model.conditions, audit.exchanges
    if conditions.faults or audit.timeline.restarts:
        return "the lemma assumes that no link or player fails"
    is_lossy = any(link.loss for link in conditions.links) or exchanges.lost["queue"]
    if is_lossy or exchanges.counts["timeout"]:
        return "the lemma assumes that every reply arrives"
    if conditions.phases:
        return "the lemma assumes that the graph stays the same"
    if conditions.noise_level:
        return "the lemma assumes that each number arrives as it was sent"
    if audit.model.pushes and any(link.duplicate for link in conditions.links):
        return "the lemma assumes that a push comes once"
    slow = any(link.latency or link.jitter or link.bandwidth for link in conditions.links)
    if exchanges.stale or (slow and (audit.model.pushes or not conditions.sequential)):
        return "the lemma assumes one exchange at a time, and these overlap"
    return None
