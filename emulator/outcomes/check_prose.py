"""The text that `check` prints, made from its JSON summary alone. See `describe_check`."""

from nashnet.algorithms import registry
from nashnet.analysis.contraction.statistics import NEARLY_ONE
from nashnet.analysis.log.records import Json
from nashnet.outcomes.wording import (
    figure,
    labelled_row,
    listing,
    near_one,
    point_words,
)
from nashnet.readers.text import printable

_SHOWN_EQUILIBRIA = 3
"""The most equilibria that `check` prints."""


def describe_check(found: Json) -> str:
    """The text of a `CheckResult`, from its summary."""
    rows = (labelled_row(label, text, 14) for label, text in scenario_rows(found))
    problems = (labelled_row("-", problem, 2) for problem in found["problems"])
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
