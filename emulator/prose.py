"""Results in plain words."""

import textwrap
from pathlib import Path

from nashnet.analysis.records import Json
from nashnet.network.text import printable
from nashnet.wording import cut_off_words, figure, listing, near_one

_SHOWN_ACTIONS = 25


def outcome(summary: Json) -> str:
    """Whether the run converged, and why it ended."""
    events, detail = f"{summary['events']:,} events", summary["detail"]
    if summary["checks"]["replay"]["verdict"] == "violated":
        return f"Do not trust this run: {summary['checks']['replay']['reason']}."
    if summary["converged"]:
        return f"Converged after {events}."
    why = {
        "max-events": f"it reached run.max_events ({events})",
        "max-time": f"it reached run.max_time after {events}",
        "cut-off": f"after {events}, {cut_off_words(summary['network']['cut_off'])}",
        "interrupted": f"it was interrupted after {events}",
        "incomplete": f"the log is incomplete. It breaks off after {events}, with no stop record",
    }.get(summary["reason"], f"it stopped after {events}")
    return f"Not converged: {why}" + (f": {detail.rstrip('.')}." if detail else ".")


def advice(summary: Json) -> str:
    """What to try next, after a run whose events ran out."""
    error, residual = summary["estimate_error"], summary["residual"]
    if summary["converged"] or summary["reason"] != "max-events" or not summary["tolerance"]:
        return ""
    if pairs := summary["network"]["unreachable"]:
        stale = ", or ".join(f"{holder}'s estimate of {owner}" for holder, owner in pairs[:3])
        return f"The true action never reaches {stale}. `nashnet check` says how to mend that."
    if summary["mixing"] != "average" or residual is None or error < residual:
        return ""
    return (
        "The estimates lag behind the actions. Averaging is slow on large or lopsided graphs: "
        "try --set algorithm.mixing=newest."
    )


def network_words(summary: Json) -> list[str]:
    """What the network did to the run, if anything."""
    messages, network = summary["messages"], summary["network"]
    stale, lines = network["staleness"], []
    if messages["lost"] or messages["duplicated"] or network["timeouts"]:
        lines.append(
            f"{messages['sent']:,} messages sent, {messages['lost']:,} lost and "
            f"{messages['duplicated']:,} duplicated; {network['timeouts']:,} replies given up on"
        )
    if stale["max_seconds"] or stale["stale_updates"]:
        lines.append(
            f"replies were {stale['mean_seconds']:.2g} s old and {stale['mean_versions']:.2g} "
            f"versions behind on average ({stale['max_seconds']:.3g} s and "
            f"{stale['max_versions']:,} at most)"
        )
    faults = {**network["faults"], "restart": network["restarts"]}
    if any(faults.values()):
        lines.append("faults: " + ", ".join(f"{kind} × {n}" for kind, n in faults.items() if n))
    if network["rejected"]:
        causes = (f"{count:,} {cause}" for cause, count in network["rejected"].items())
        lines.append(f"messages rejected: {', '.join(causes)}")
    if network["lag"]:
        lines.append(f"it lagged the wall clock by {network['lag']:.2g} s: lower clock.rate")
    if network["cut_off"] and summary["reason"] != "cut-off":
        lines.append(cut_off_words(network["cut_off"]))
    return lines


def check_figures(name: str, check: Json) -> str:
    if "gamma" not in check:
        return str(check["reason"])
    text = f"{'γ' if name == 'contraction' else 'γ_anchored'} = {near_one(check['gamma'])}"
    if check["mean_ratio"] is not None:
        text += f", measured {near_one(check['mean_ratio'])}, margin {check['margin']:.2g}"
    return text if check["verdict"] == "holds" else f"{text}: {check['reason']}"


def reference_words(reference: Json) -> str:
    if reference["status"] == "one":
        return (
            f"{figure(reference['distance'], 2)} from the equilibrium that a central solver finds"
        )
    if reference["status"] == "several":
        return "a central solver finds several equilibria, so there is no single reference"
    return "a central solver finds no equilibrium to compare with"


def _point(actions: Json) -> str:
    return "(" + listing((f"{name}: {figure(value)}" for name, value in actions.items()), 8) + ")"


def _game_rows(found: Json) -> list[tuple[str, str]]:
    rows = []
    for name, test in found["assumptions"].items():
        text = "No sample speaks against it."
        if not test["passed"]:
            text = (
                f"Fails. {test['problem']} Witness: {' and '.join(map(_point, test['witness']))}."
            )
        rows.append((name.capitalize(), text))
    caveat = f"Each was tried at up to {found['samples']} points. Sampling is not proof."
    if not all(test["passed"] for test in found["assumptions"].values()):
        caveat += " Where one fails, the paper does not promise that a run converges."
    points = [_point(point) for point in found["reference"]["equilibria"]]
    starts = found["reference"]["starts"]
    solved = {
        "one": f"A central solver finds one equilibrium, from {starts} start(s): ",
        "several": "The game has several equilibria, and a run may reach any. Among them: ",
        "none": "A central solver finds no equilibrium. There may be one all the same",
    }[found["reference"]["status"]]
    return [*rows, ("", caveat), ("Reference", f"{solved}{' and '.join(points[:3])}.")]


def _row(label: str, text: str, width: int) -> str:
    first = f"  {label:<{width}}"
    return textwrap.fill(
        text, 100, initial_indent=first, subsequent_indent=" " * len(first), break_long_words=False
    )


def describe_run(summary: Json, folder: Path, *, verified: bool) -> str:
    actions = list(summary["actions"].items())
    width = max([6, *(len(name) for name, _ in actions[:_SHOWN_ACTIONS])]) + 2
    engine = ", compiled engine" if summary["engine"] == "compiled" else ""
    lines = [f"{summary['scenario']}, seed {summary['seed']}{engine}", outcome(summary)]
    lines += [*textwrap.wrap(advice(summary), 100), ""]
    lines.append(f"  {'player':<{width}}action")
    lines += [f"  {name:<{width}}{figure(value, 7)}" for name, value in actions[:_SHOWN_ACTIONS]]
    if len(actions) > _SHOWN_ACTIONS:
        lines.append(f"  ... and {len(actions) - _SHOWN_ACTIONS:,} more in summary.json")
    lines += [
        "",
        f"  residual {figure(summary['residual'], 2)}, "
        f"estimate error {figure(summary['estimate_error'], 2)}, "
        f"tolerance {figure(summary['tolerance'])}",
    ]
    if summary["reference"]:
        lines.append(f"  {reference_words(summary['reference'])}")
    lines += [_row("", text, 0) for text in network_words(summary)]
    lines.append("")
    for name, check in summary["checks"].items():
        lines.append(_row(f"{name:<22}{check['verdict']}", check_figures(name, check), 38))
    for item in summary["checks"]["replay"]["unchecked"]:
        mend = " Use --allow-python if you trust it." if "Python" in item else ""
        lines += ["", _row("Not checked:", f"{item}.{mend}", 13)]
    lines += ["", f"{'Checked from' if verified else 'Stored in'} {folder}"]
    return printable("\n".join(lines))


def describe_check(found: Json) -> str:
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
            f"{'' if found['strongly_connected'] else 'not '}strongly connected.",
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
                if found["gamma"] < 1 - 1e-14
                else ": not below 1, so the paper's contraction lemma promises nothing on this "
                "graph. A run may well converge all the same."
            ),
        ),
        (
            "γ_anchored",
            near_one(found["gamma_anchored"])
            + (
                ": the factor for the weighted error against the true actions."
                if found["gamma_anchored"] < 1 - 1e-14
                else ": some action reaches a holder too weakly to measure, or not at all."
            ),
        ),
    ]
    rows += _game_rows(found)
    lines = [found["scenario"], "", *(_row(label, text, 14) for label, text in rows), ""]
    if found["problems"]:
        lines.append("This scenario cannot work as it is.")
        lines += [_row("-", problem, 2) for problem in found["problems"]]
    else:
        lines.append("This scenario can run.")
    return printable("\n".join(lines))
