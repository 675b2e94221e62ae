"""The text that `run` and `verify` print, made from a run's JSON summary alone.

`describe_run` gives the whole text. The HTML report uses the same sentences, through `outcome`,
`advice` and the public functions that end in `_words`.
"""

import json
import shlex
import textwrap
from itertools import islice
from typing import Any, NamedTuple

from nashnet.algorithms import registry
from nashnet.algorithms.outlet import BITS_PER_NUMBER
from nashnet.analysis.log.records import Json
from nashnet.analysis.summary import GIVEN_UP, HORIZON, WITHSTOOD
from nashnet.outcomes.wording import (
    TEXT_WIDTH,
    check_rows,
    cut_off_words,
    deviation_words,
    figure,
    labelled_row,
    listing,
    round_up,
    terminal_checks,
)
from nashnet.readers.text import printable

_SHOWN_ACTIONS = 25
"""The most actions, and the most prices, that are printed. summary.json has them all."""

_SMALLEST = 1e-300
"""Floats lose their digits below this, so no smaller figure is shown."""

_SHOWN_LIES = 5
"""The most lies whose effect is printed."""

_LONGEST_FLAGS = 600
"""Advised flags of this many characters or more are too long to copy, and are left to --json."""


class RunWords(NamedTuple):
    """What is said of a run, before it is laid out for a terminal or for a notebook."""

    title: str
    outcome: str
    advice: list[str]
    actions: list[tuple[str, str]]
    more_actions: list[str]
    """A line on the actions that are left out, if any are."""
    prices: list[tuple[str, str]]
    accuracy: list[str]
    network: list[str]
    checks: list[tuple[str, str, str]]
    """The name, the verdict and the reason of each check that is shown."""
    unchecked: list[str]


def run_words(summary: Json) -> RunWords:
    """Put the summary of a run into words."""
    actions, prices = (
        [(name, figure(value, 7)) for name, value in islice(summary[key].items(), _SHOWN_ACTIONS)]
        for key in ("actions", "prices")
    )
    hidden = len(summary["actions"]) - len(actions)
    engine = ", compiled engine" if summary["engine"] == "compiled" else ""
    if summary["algorithm"] != registry.DEFAULT:
        engine += f", algorithm {summary['algorithm']}"
    error = summary["estimate_error"]
    estimates = (
        "" if error is None or "judged" in summary else f"estimate error {figure(error, 2)}, "
    )
    accuracy = [
        f"residual {figure(summary['residual'], 2)}, {estimates}"
        f"tolerance {figure(summary['tolerance'])}",
        *certificate_words(summary),
    ]
    # Where the certificate has a distance, it says as much as the reference would.
    reference, certificate = summary["reference"], summary["certificate"] or {}
    is_open = not summary["converged"] and certificate.get("distance") is None
    if reference and is_open and not _has_random_cost(summary):
        accuracy.append(reference_words(reference))
    return RunWords(
        title=f"{summary['scenario']}, seed {summary['seed']}{engine}",
        outcome=outcome(summary),
        advice=advice(summary),
        actions=actions,
        more_actions=[f"... and {hidden:,} more in summary.json"] if hidden else [],
        prices=prices,
        accuracy=accuracy,
        network=network_words(summary),
        checks=list(check_rows(summary, terminal_checks(summary["checks"]))),
        unchecked=[
            f"{item}." + (" Use --allow-python if you trust it." if "Python" in item else "")
            for item in summary["checks"]["replay"]["unchecked"]
        ],
    )


def describe_run(summary: Json, last_line: str) -> str:
    """The text of a `Result`. Its `last_line` says where the run is stored."""

    def table(headings: tuple[str, str], rows: list[tuple[str, str]]) -> list[str]:
        width = max(len(name) for name, _ in [headings, *rows]) + 2
        return ["", *(f"  {name:<{width}}{value}" for name, value in [headings, *rows])]

    words = run_words(summary)
    lines = [words.title, words.outcome]
    for text in words.advice:
        lines += [text] if text.startswith("Try") else textwrap.wrap(text, TEXT_WIDTH)
    lines += table(("player", "action"), words.actions)
    lines += [f"  {text}" for text in words.more_actions]
    if words.prices:
        lines += table(("constraint", "price"), words.prices)
    lines += ["", *(f"  {text}" for text in words.accuracy)]
    lines += [*(labelled_row("", text, 0) for text in words.network), ""]
    lines += [labelled_row(f"{name:<23}{verdict}", why, 39) for name, verdict, why in words.checks]
    for text in words.unchecked:
        lines += ["", labelled_row("Not checked:", text, 13)]
    return printable("\n".join([*lines, "", last_line]))


def _has_random_cost(summary: Json) -> bool:
    return bool(summary["diagnosis"]) and summary["diagnosis"].get("cause") == "random"


def outcome(summary: Json) -> str:
    """Whether the run converged, and why it ended."""
    events, detail = f"{summary['events']:,} events", summary["detail"]
    if summary["checks"]["replay"]["verdict"] == "violated":
        if _has_random_cost(summary):
            return "Not converged: a cost is random, so the replay could not repeat the run."
        return f"Do not trust this run: {summary['checks']['replay']['reason']}."
    if summary["reason"] == HORIZON:
        verdict = "had converged" if summary["converged"] else "had not converged"
        ran = (
            f"Ran to its horizon of {figure(summary['time'])} s, in {events}, and {verdict} by then"
        )
        return ran + (f": {detail.rstrip('.')}." if detail else ".")
    if summary["reason"] == WITHSTOOD:
        return (
            "Withstood a lie with no end: the honest players stayed at the equilibrium for the "
            f"later half of {events}."
        )
    if summary["converged"]:
        reference, where = summary["reference"], ""
        if reference and reference["status"] == "several":
            where = ", to one of several equilibria"
            if reference["found_by_run"]:
                where += ": another than a central solver finds"
        return f"Converged after {events}{where}."
    why = {
        "max-events": f"it reached run.max_events ({events})",
        "max-time": f"it reached run.max_time after {events}",
        "cut-off": f"after {events}, {cut_off_words(summary['network']['cut_off'])}",
        "frozen": f"it froze for good within {events}",
        GIVEN_UP: f"it was given up after {events}, as no run.max_events asked for more",
        "noise-floor": f"it reached a noise floor within {events}",
        "deceived": f"a player lies to the end, and the run levelled off within {events}",
        "diverged": f"it diverged, and passed 1e30 within {events}",
        "interrupted": f"it was interrupted after {events}",
        "incomplete": f"the log is incomplete. It breaks off after {events}, with no stop record",
    }.get(summary["reason"], f"it stopped after {events}")
    return f"Not converged: {why}" + (f": {detail.rstrip('.')}." if detail else ".")


def _key(name: str) -> str:
    """A key of a TOML table, quoted if it must be."""
    return name if name.isascii() and name.isalnum() else json.dumps(name, ensure_ascii=False)


def _setting(value: Any) -> str:
    """A value as `--set` reads it."""
    if isinstance(value, dict):
        pairs = (f"{_key(key)}={_setting(item)}" for key, item in value.items())
        return "{" + ",".join(pairs) + "}"
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def advice(summary: Json) -> list[str]:
    """Why a run did not converge, and what to try next."""
    diagnosis, deviation = summary["diagnosis"], (summary["certificate"] or {}).get("deviation")
    is_violated = summary["checks"]["replay"]["verdict"] == "violated"
    if diagnosis is None or (is_violated and not _has_random_cost(summary)):
        return []
    lines = [diagnosis["advice"]]
    if deviation is not None and deviation_words(deviation) not in diagnosis["advice"]:
        lines.insert(0, deviation_words(deviation))
    keys = (
        f"{key}={value if isinstance(value, str) else _setting(value)}"
        for key, value in diagnosis["overrides"].items()
    )
    if flags := " ".join(f"--set {shlex.quote(key)}" for key in keys):
        is_short = len(flags) < _LONGEST_FLAGS
        lines.append(f"Try: {flags}" if is_short else "Try diagnosis.overrides, in --json.")
    return lines


def _upwards(value: float) -> str:
    """A bound to two digits, rounded up so that it is still a bound."""
    return figure(round_up(max(value, _SMALLEST)) if value else 0.0, 2)


def certificate_words(summary: Json) -> list[str]:
    """The lines that say what the certificate proves, and what it does not."""
    found, lines = summary["certificate"] or {}, _gap_words(summary)
    if "violation" in found:
        lines.append(
            f"constraints are broken by {figure(found['violation'], 2)} at most, and price × slack "
            f"is {figure(found['slackness'], 2)} at most"
        )
    if summary.get("judged") == "actions":
        lines.append("only the actions were judged, and not the estimates")
    return lines


def _gap_words(summary: Json) -> list[str]:
    """The line on what a player could still gain, and on how far off an equilibrium is."""
    found = summary["certificate"]
    if not found or found["gap"] is None:
        return []
    if found["gap_basis"] == "proved":
        gap = f"proved: no player can gain over {_upwards(found['gap'])}"
    elif 0 < found["gap"] < _SMALLEST:
        gap = "only sampled: the best gain found is too small for a float to hold"
    else:
        gap = f"only sampled: the best gain found is {figure(found['gap'], 2)}"
    if found["distance_basis"] == "proved":
        lead = ", and" if found["gap_basis"] == "proved" else "; proved:"
        return [f"{gap}{lead} an equilibrium is within {_upwards(found['distance'])}"]
    if found["distance_basis"] == "estimated":
        return [f"{gap}; only estimated: an equilibrium is {figure(found['distance'], 2)} away"]
    if summary["converged"]:
        return [f"{gap}; the distance is unknown, as the equilibrium is not isolated"]
    return [f"{gap}; the distance to an equilibrium is unknown"]


def _lie_words(lie: Json) -> str:
    who = f"the lie of {listing(lie['players'], 4)}"
    if lie["pushed"] is None:
        return f"how far {who} pushed the others is unknown, as no equilibrium is known"
    return (
        f"{'as ' + who + ' ended' if lie['ended'] else 'under ' + who}, the honest players were up "
        f"to {figure(lie['pushed'], 3)} from the equilibrium (player {lie['farthest']}); as it "
        f"began, {figure(lie['before'], 3)}"
    )


def network_words(summary: Json) -> list[str]:
    """What the network did to the run, if anything."""
    messages, network = summary["messages"], summary["network"]
    stale, lines = network["staleness"], []
    sent = f"{messages['sent']:,} messages sent"
    bits = messages.get("bits")
    is_sized = bits is not None and bits != BITS_PER_NUMBER * messages["numbers"]
    if is_sized := is_sized or "bandwidth" in network:
        sent += f" ({bits:,} bits)"
    if messages["lost"] or messages["duplicated"] or network["timeouts"]:
        lines.append(
            f"{sent}, {messages['lost']:,} lost and "
            f"{messages['duplicated']:,} duplicated; {network['timeouts']:,} replies given up on"
        )
    elif is_sized:
        lines.append(sent)
    if stale["max_seconds"] or stale["stale_updates"]:
        lines.append(
            f"messages were {stale['mean_seconds']:.2g} s old and {stale['mean_versions']:.2g} "
            f"versions behind on average ({stale['max_seconds']:.3g} s and "
            f"{stale['max_versions']:,} at most)"
        )
    faults = {**network["faults"], "restart": network["restarts"]}
    if any(faults.values()):
        lines.append("faults: " + ", ".join(f"{kind} × {n}" for kind, n in faults.items() if n))
    lines += map(_lie_words, network.get("lies", ())[:_SHOWN_LIES])
    if network["rejected"]:
        causes = (f"{count:,} {cause}" for cause, count in network["rejected"].items())
        lines.append(f"messages rejected: {', '.join(causes)}")
    if network["lag"]:
        lines.append(f"it lagged the wall clock by {network['lag']:.2g} s: lower clock.rate")
    if network["cut_off"] and summary["reason"] != "cut-off":
        lines.append(cut_off_words(network["cut_off"]))
    return lines


def reference_words(reference: Json) -> str:
    """How the run compares with the reference, which is what a central solver finds."""
    if reference["found_by_run"]:
        if reference["status"] == "one":
            return "a central solver finds no equilibrium, but this run has found one"
        return "the game has several equilibria: this run has found another than the central solver"
    if reference["status"] == "one":
        which = "the only equilibrium, which" if reference["unique"] else "an equilibrium that"
        return f"{figure(reference['distance'], 2)} from {which} a central solver finds"
    if reference["status"] == "several":
        return "a central solver finds several equilibria, so there is no single reference"
    return "a central solver finds no equilibrium to compare with"
