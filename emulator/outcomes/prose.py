"""The text that `run`, `verify` and `check` print, made from their JSON summaries alone.

`describe_run` and `describe_check` give the whole text. The HTML report uses the same sentences,
through `outcome`, `advice` and the public functions that end in `_words`.
"""

import json
import shlex
import textwrap
from itertools import islice
from typing import Any, NamedTuple

from nashnet.algorithms import registry
from nashnet.algorithms.outlet import BITS_PER_NUMBER
from nashnet.analysis.contraction.statistics import NEARLY_ONE
from nashnet.analysis.log.records import Json
from nashnet.analysis.summary import GIVEN_UP, HORIZON, WITHSTOOD
from nashnet.outcomes.wording import (
    check_rows,
    cut_off_words,
    deviation_words,
    figure,
    listing,
    near_one,
    point_words,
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

_SHOWN_EQUILIBRIA = 3
"""The most equilibria that `check` prints."""

_LONGEST_FLAGS = 600
"""Advised flags of this many characters or more are too long to copy, and are left to --json."""

_WIDTH = 100
"""The column at which text is wrapped."""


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
        lines += [text] if text.startswith("Try") else textwrap.wrap(text, _WIDTH)
    lines += table(("player", "action"), words.actions)
    lines += [f"  {text}" for text in words.more_actions]
    if words.prices:
        lines += table(("constraint", "price"), words.prices)
    lines += ["", *(f"  {text}" for text in words.accuracy)]
    lines += [*(_row("", text, 0) for text in words.network), ""]
    lines += [_row(f"{name:<23}{verdict}", why, 39) for name, verdict, why in words.checks]
    for text in words.unchecked:
        lines += ["", _row("Not checked:", text, 13)]
    return printable("\n".join([*lines, "", last_line]))


def describe_check(found: Json) -> str:
    """The text of a `CheckResult`, from its summary."""
    rows = (_row(label, text, 14) for label, text in scenario_rows(found))
    problems = (_row("-", problem, 2) for problem in found["problems"])
    return printable("\n".join([found["scenario"], "", *rows, "", conclusion(found), *problems]))


def conclusion(found: Json) -> str:
    """The sentence of `check` that its problems follow, if there are any."""
    if found["problems"]:
        return "This scenario cannot work as it is."
    return "This scenario can run."


def scenario_rows(found: Json) -> list[tuple[str, str]]:
    """What `check` found, as (label, text) rows."""

    def pairs(key: str, pattern: str) -> str:
        return listing((pattern.format(*pair) for pair in found[key]), 5)

    algorithm = {"all": "Algorithm 1", "interference": "Algorithm 2"}.get(
        found["estimates"], "Algorithm 2, with relays where needed"
    )
    rows = [("Input", note) for note in found["notes"]]
    rows += [
        (
            "Graph",
            f"{found['players']:,} players and {found['edges']:,} edges, "
            f"{'' if found['strongly_connected'] else 'not '}strongly connected"
            f"{', over all the phases' if found['phases'] else ''}.",
        ),
        ("Estimates", f"{found['estimates_held']:,} held, own actions included ({algorithm})."),
        (
            "Covering",
            "Holds: whoever a cost depends on is known to one of its player's in-neighbours."
            if found["covering_condition"]
            else f"Fails: {pairs('uncovered', 'no in-neighbour of {} has a use for {}')}. "
            "This matters only to Algorithm 2 without relays.",
        ),
        (
            "Unreachable",
            pairs("unreachable", "{}'s estimate of {}") + "."
            if found["unreachable"]
            else "None: every action can reach everyone who holds an estimate of it.",
        ),
        ("Relays", (pairs("relays", "{} relays {}") or "None added") + "."),
        (
            "γ",
            near_one(found["gamma"])
            + (
                ": each mixing step shrinks the expected disagreement by at least this factor."
                if found["gamma"] < NEARLY_ONE
                else ": not below 1, so the paper's contraction lemma promises nothing on this "
                "graph. A run may well converge all the same."
            ),
        ),
        (
            "γ_weighted",
            near_one(found["gamma_weighted"])
            + (
                ": the factor for the disagreement about a weighted mean, by our mended lemma. "
                "A run is checked against it where γ is not below 1."
                if found["gamma_weighted"] < NEARLY_ONE
                else ": some action reaches a holder too weakly to measure, or not at all."
            ),
        ),
        (
            "γ_anchored",
            near_one(found["gamma_anchored"])
            + (
                ": the factor for the weighted error against the true actions."
                if found["gamma_anchored"] < NEARLY_ONE
                else ": some action reaches a holder too weakly to measure, or not at all."
            ),
        ),
    ]
    if found["phases"]:
        rows[-3:] = [("Phases", _phase_words(found)), ("γ", _phase_gammas(found))]
    if not registry.TRAITS[found["algorithm"]].is_paper:
        rows = [row for row in rows if not row[0].startswith("γ")]
        rows.append(("γ", "The contraction lemma is about the paper's gossip, and not this run."))
    is_silent = registry.TRAITS[found["algorithm"]].is_users_own and not found["edges"]
    if is_silent or not found["holds_estimates"]:
        rows = [
            row for row in rows if row[0] not in ("Estimates", "Covering", "Unreachable", "Relays")
        ]
    rows += _game_rows(found)
    if found["assumptions"]:
        rows.append(("Algorithm", _recommendation_words(found)))
    return rows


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


def _assumption(name: str, test: Json, not_tried: list[str]) -> str:
    """The verdict on one of the paper's assumptions about the game."""
    if not test["passed"]:
        points = " and ".join(map(point_words, test["witness"]))
        return f"Fails ({test['basis']}). {test['problem']} Witness: {points}."
    if name != "monotone":
        return "Proved." if test["basis"] == "proved" else "Sampled: nothing speaks against it."
    if test["basis"] == "proved":
        if test["strict"]:
            return "Proved, and strictly, as the paper needs."
        return "Proved, but not strictly, which the paper needs: a run may circle for ever."
    text = "Sampled: nothing speaks against it. Whether strictly is not known."
    if "worst_direction" in not_tried:
        text += " The Jacobian's worst direction was not tried."
    return text


def _game_rows(found: Json) -> list[tuple[str, str]]:
    """The (label, text) rows of `check` on the game's assumptions and equilibria."""
    tests, reference = found["assumptions"], found["reference"]
    if not tests:
        return [("Game", "A cost is random, so nothing about the game was tested or solved.")]
    rows = [(n.capitalize(), _assumption(n, test, found["not_tried"])) for n, test in tests.items()]
    if "lipschitz" in found["not_tried"]:
        rows.append(("Lipschitz", "Not proved, and sampling was not tried: it cannot tell."))
    caveats = []
    if any(test["basis"] == "sampled" for test in tests.values()):
        caveats.append(f"Samples are of up to {found['samples']} points. Sampling is not proof.")
    if not all(test["passed"] for test in tests.values()):
        caveats.append("Where one fails, the paper does not promise that a run converges.")
    solved = {
        "one": "A central solver found one equilibrium, and there may be others: ",
        "several": "The game has several equilibria, and a run may reach any. Among them: ",
        "none": "A central solver finds no equilibrium. There may be one all the same",
    }[reference["status"]]
    if reference["unique"]:
        solved = "There is exactly one equilibrium, as is proved by strong monotonicity: "
    points = " and ".join(map(point_words, reference["equilibria"][:_SHOWN_EQUILIBRIA]))
    if caveats:
        rows.append(("", " ".join(caveats)))
    return [*rows, ("Reference", f"{solved}{points}.")]


def _row(label: str, text: str, width: int) -> str:
    """A label, and beside it a text that is wrapped to start `width` columns after the indent."""
    first = f"  {label:<{width}}"
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
    )


def _recommendation_words(found: Json) -> str:
    name, why = found["suited"]["name"], found["suited"]["why"]
    if registry.TRAITS[found["algorithm"]].is_users_own:
        return "It is your own, so nothing here says whether it suits this game."
    if name == found["algorithm"]:
        return f"{name} suits this game: {why}."
    if name == registry.DEFAULT:
        return f"The scenario has {found['algorithm']}. The default, {name}, would do too."
    return f"Try --set algorithm.name={name}: {why}."


def _phase_words(found: Json) -> str:
    def words(phase: Json) -> str:
        kind = {True: "strongly connected", False: "not connected", None: "drawn anew each time"}
        edges = f"{phase['edges']:,} edge{'' if phase['edges'] == 1 else 's'}"
        return f"{edges} for {figure(phase['duration'])} s ({kind[phase['strongly_connected']]})"

    return f"In turn: {listing(map(words, found['phases']), 6)}."


def _phase_gammas(found: Json) -> str:
    each = [phase["gamma"] for phase in found["phases"] if phase["gamma"] is not None]
    by_phase = f"By phase, {listing(map(near_one, each), 6)}. " if each else ""
    return (
        f"{by_phase}Of the mean over time, {near_one(found['gamma'])}, which is a guide and no "
        "promise: the lemma speaks only of a phase whose own γ is below 1."
    )
