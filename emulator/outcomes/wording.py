"""The pieces of which messages are made: numbers, lists, stock sentences, and the checks' rows.

They are shared by `prose`, the diagnosis, planning, the sweeps and the report, so that one thing is
always said in one way.
"""

import math
import textwrap
from collections.abc import Iterable
from typing import Any

from nashnet.analysis.checks import CONTRACTIONS
from nashnet.analysis.contraction.perturbed import LEFT_OUT
from nashnet.analysis.log.records import Json

_DIGIT_ROUNDING = 1e-12
"""What `round_up` takes off first, so that a float's last bit cannot turn 1.1 into 1.2."""

_SHOWN_GROUPS = 6
"""The most groups of cut-off players that a sentence names."""

TEXT_WIDTH = 100
"""The column at which text is wrapped."""


def listing(items: Iterable[str], most: int = 10) -> str:
    """The first few items, and a count of the rest."""
    found = list(items)
    more = f" and {len(found) - most:,} more" if len(found) > most else ""
    return ", ".join(found[:most]) + more


def figure(value: Any, digits: int = 6) -> str:
    """A number to so many significant digits, a list of numbers in brief, or "unknown" for None."""
    if value is None:
        return "unknown"
    if isinstance(value, list):
        return "[" + listing((figure(item, 4) for item in value), 8) + "]"
    return f"{value + 0.0:.{digits}g}"


def point_words(actions: dict[str, Any]) -> str:
    """A joint action, as "(name: action, ...)"."""
    return "(" + listing((f"{name}: {figure(value)}" for name, value in actions.items()), 8) + ")"


def deviation_words(deviation: dict[str, Any]) -> str:
    return (
        f"Player {deviation['player']} would gain {figure(deviation['gain'], 3)} by playing "
        f"{figure(deviation['action'], 7)}."
    )


def random_words(player: str) -> str:
    return (
        f"Player {player}'s cost is random: it gave two values at one point. So a run cannot be "
        "replayed, and no equilibrium can be certified. Return the expected cost, or the mean over "
        "samples that are drawn once, outside the function."
    )


def round_up(value: float) -> float:
    """Round a positive number up to two significant digits."""
    if not 0 < value < math.inf:
        return value
    digits, _, power = f"{value:.15e}".partition("e")
    return float(f"{math.ceil(float(digits) * 10 - _DIGIT_ROUNDING)}e{int(power) - 1}")


def near_one(value: float) -> str:
    """A contraction constant or ratio, with enough digits to tell it from 1."""
    for digits in range(4, 15):
        if abs(value - 1) >= 10.0 ** (1 - digits):
            return f"{value:.{digits}f}"
    return "1.0000"


def cut_off_words(groups: list[dict[str, list[str]]]) -> str:
    """Who is cut off from whom, given the groups that `network.isolation.cut_off` finds."""
    parts = [
        f"{listing(group['players'], 6)} {'is' if len(group['players']) == 1 else 'are'} "
        f"cut off from {listing(group['from'], 6)}"
        for group in groups[:_SHOWN_GROUPS]
    ]
    if len(groups) > _SHOWN_GROUPS:
        parts.append("and so on")
    return "; ".join(parts)


def _main_check(checks: Json) -> str:
    """The contraction check that says most of a run.

    On ideal links that is the paper's, or the mended one where the paper's γ is 1 or more. On a
    rough network it is the perturbed one. If none applies, it is the paper's, which says why.
    """
    paper, _, perturbed, weighted = CONTRACTIONS
    if checks[paper]["verdict"] != "not-applicable":
        return paper if checks[weighted]["verdict"] == "not-applicable" else weighted
    return perturbed if "share" in checks[perturbed] else paper


def terminal_checks(checks: Json) -> list[str]:
    """The contraction checks that the terminal shows: the main one, and any that is violated."""
    return _with_violated([_main_check(checks)], checks)


def report_checks(checks: Json) -> list[str]:
    """The contraction checks that the report shows: all that apply, and any that is violated."""
    paper, anchored, perturbed, weighted = CONTRACTIONS
    main = _main_check(checks)
    if main == perturbed or checks[paper]["verdict"] == "not-applicable":
        return _with_violated([main], checks)
    return _with_violated([paper, anchored] + ([weighted] if main == weighted else []), checks)


def _with_violated(names: list[str], checks: Json) -> list[str]:
    """Add each violated check, unless it only repeats the result of one that is shown."""
    names = list(names)
    for name in CONTRACTIONS:
        check = checks[name]
        is_repeat = any(
            all(check.get(key) == checks[other].get(key) for key in ("verdict", "mean_ratio"))
            for other in names
        )
        if check["verdict"] == "violated" and not is_repeat:
            names.append(name)
    return names


def _figures(name: str, check: Json) -> str:
    """A check's constant and measured ratio if it has them, and its reason if those do not say
    all."""
    if check.get("gamma") is None:
        return str(check["reason"])
    symbol = "γ_anchored" if name == "anchored_contraction" else "γ"
    if name == "weighted_contraction" or check.get("weighted"):
        symbol = "γ_weighted"
    text = f"{symbol} = {near_one(check['gamma'])}"
    if check["mean_ratio"] is not None:
        text += f", measured {near_one(check['mean_ratio'])}, margin {check['margin']:.2g}"
    return text if check["verdict"] == "holds" else f"{text}: {check['reason']}"


def _perturbation(check: Json) -> str:
    """What the perturbed check covers, and what each cause added to the ratio."""
    causes = sorted(check["left_out"], key=check["left_out"].get, reverse=True)
    text = f". It covers {int(100 * check['share'])}% of the wakes"
    if causes:
        text += f"; in the rest, {', or '.join(LEFT_OUT[c] for c in causes)}"
    added = [f"{cause} {value:+.2g}" for cause, value in check["added"].items() if value]
    text += f". Achieved: {check['achieved_ratio']:.4g}"
    return f"{text}, with {' and '.join(added)}" if added else text


def _which_lemma(name: str, checks: Json) -> str:
    """Which lemma a contraction check's line is about, and why."""
    check = checks[name]
    if check.get("gamma") is None or check["verdict"] == "not-applicable":
        return ""
    if name == "weighted_contraction":
        return (
            f". The paper's γ is {near_one(checks['contraction']['gamma'])} on this graph, so this "
            "is our mended lemma, about a weighted mean"
        )
    if check.get("weighted"):
        return ". The paper's lemma promises nothing here, so this is ours, about a weighted mean"
    return ". This is the paper's lemma" if name == "contraction" else ""


def check_rows(summary: Json, contractions: list[str]) -> list[tuple[str, str, str]]:
    """The table of a run's checks, as rows of (name, verdict, explanation).

    It has the replay, the schedule, and these contraction checks.
    """
    checks, rows = summary["checks"], []
    for name in ("replay", "schedule", *contractions):
        check = checks[name]
        more = _which_lemma(name, checks)
        if check.get("achieved_ratio") is not None:
            more += _perturbation(check)
        if check.get("refuted"):
            more += f". But what the run stored is false: {'; '.join(check['refuted'])}"
        rows.append((name, check["verdict"], _figures(name, check) + more))
    return rows


def labelled_row(label: str, text: str, width: int) -> str:
    """A label, and beside it a text that is wrapped to start `width` columns after the indent."""
    first = f"  {label:<{width}}"
    return textwrap.fill(
        text,
        TEXT_WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
    )
