"""The checks that speak of a run, in words."""

from nashnet.analysis.checks import CONTRACTIONS
from nashnet.analysis.perturbed import LEFT_OUT
from nashnet.analysis.records import Json
from nashnet.outcomes.wording import near_one


def speaking(checks: Json) -> list[str]:
    """Of the contraction checks: the paper's if its premises hold, or else the perturbed one."""
    paper, anchored, perturbed = CONTRACTIONS
    if checks[paper]["verdict"] != "not-applicable":
        violated = [name for name, check in checks.items() if check["verdict"] == "violated"]
        return [paper, anchored, *[perturbed] * (violated == [perturbed])]
    return [perturbed if "share" in checks[perturbed] else paper]


def _figures(name: str, check: Json) -> str:
    if check.get("gamma") is None:
        return str(check["reason"])
    text = f"{'γ_anchored' if name.startswith('anchored') else 'γ'} = {near_one(check['gamma'])}"
    if check["mean_ratio"] is not None:
        text += f", measured {near_one(check['mean_ratio'])}, margin {check['margin']:.2g}"
    return text if check["verdict"] == "holds" else f"{text}: {check['reason']}"


def _perturbation(check: Json) -> str:
    causes = sorted(check["left_out"], key=check["left_out"].get, reverse=True)
    text = f". It covers {int(100 * check['share'])}% of the wakes"
    text += f"; in the rest, {', or '.join(LEFT_OUT[c] for c in causes)}" * bool(causes)
    added = [f"{cause} {value:+.2g}" for cause, value in check["added"].items() if value]
    text += f". Achieved: {check['achieved_ratio']:.4g}"
    return text + f", with {' and '.join(added)}" * bool(added)


def check_rows(summary: Json) -> list[tuple[str, str, str]]:
    """(name, verdict, words)"""
    checks, rows = summary["checks"], []
    for name in ("replay", "schedule", *speaking(checks)):
        check = checks[name]
        more = "" if check.get("achieved_ratio") is None else _perturbation(check)
        if check.get("refuted"):
            more += f". But what the run stored is false: {'; '.join(check['refuted'])}"
        rows.append((name, check["verdict"], _figures(name, check) + more))
    return rows
