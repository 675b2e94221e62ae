"""Say whether a scenario meets the method's assumptions.

`require_workable` makes the quick tests that come before every run, and `check_plan` the full
examination of `nashnet check`. The reference is the set of equilibria that a central solver finds
with the whole game in view. `check_plan` reports it, and after a run `compare_with_reference`
measures how far from it the players ended.

A witness is a point, or a pair of points, at which an assumption is seen to fail.
"""

from dataclasses import asdict

import numpy as np

from nashnet.analysis.certificate import FAR
from nashnet.analysis.contraction.constants import (
    constants_of,
    edge_chances,
    gamma_of,
    mean_chances,
)
from nashnet.analysis.contraction.weighted import weighting_of
from nashnet.analysis.log.records import Json
from nashnet.analysis.progress.course import reference_of
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.summary import digest
from nashnet.games.constrained.lagrangian import Lagrangian
from nashnet.games.constrained.priced_game import named_prices
from nashnet.games.errors import CostError
from nashnet.games.solving.assumptions import Assumptions, examine
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.joint_sums import joint_game_of
from nashnet.games.solving.reference import Equilibria, find_equilibria, is_same
from nashnet.games.solving.witnesses import Witness, random_player, sample_count, wrong_gradient
from nashnet.network.holdings import Pairs, uncovered
from nashnet.network.phases import Phases
from nashnet.outcomes.algorithm_choice import recommend
from nashnet.outcomes.results import CheckResult
from nashnet.outcomes.wording import random_words
from nashnet.planning.plan import Plan
from nashnet.readers.reading import readings_in
from nashnet.spec.errors import InputError
from nashnet.spec.schema import PythonSpec

_ASSUMED = "finite", "convex", "monotone"
"""What `check` tests of every game, unless a cost is random."""

_GRADIENT_TEST_POINTS = 3
"""At how many points a user's gradients are compared with finite differences before a run. Each
point evaluates every cost several times, and delays every run of a Python game."""

_PHASE_GAMMA_BUDGET = 2000
"""A phase of a changing graph gets its own γ only if the phases before it have at most this many
players in all. Each γ is an eigenvalue problem, and there may be a thousand phases."""


def require_workable(plan: Plan) -> None:
    """Refuse a plan that cannot reach its equilibrium, by tests quick enough for every run."""
    problems = plan.problems()
    if isinstance(plan.scenario.spec.game, PythonSpec):
        joint = JointGame(plan.scenario.game.plain)
        try:
            witness = wrong_gradient(joint, _GRADIENT_TEST_POINTS)
        except CostError:  # the run will meet this too, and log it
            witness = None
        if witness:  # no gradient fits the differences of a random cost
            problems += _random_cost(joint) or [_sentence(witness)]
    if problems:
        raise InputError(f"{plan.scenario.source}: {' '.join(problems)} Or run it with --force.")


def _random_cost(joint: JointGame) -> list[str]:
    """The message that a cost gives different values at one point, in a list that may be empty."""
    player = random_player(joint, joint.interior())
    return [] if player is None else [random_words(joint.game.names[player])]


def _sentence(witness: Witness) -> str:
    return f"{witness.problem[0].upper()}{witness.problem[1:]}."


def _reference(joint: JointGame, found: Equilibria) -> Json:
    """The equilibria that were found, with their prices, as a summary has them."""
    prices = {}
    if isinstance(game := joint.game, Lagrangian):
        shared = np.array([not each.is_own for each in game.constraints])
        listed = [each for each in game.constraints if not each.is_own]
        values = ((point[joint.width :] * game.units)[shared] for point in found.points)
        prices["prices"] = [named_prices(listed, each) for each in values]
    return {
        **prices,
        "status": ("none", "one", "several")[min(len(found.points), 2)],
        "unique": found.unique,
        "starts": found.starts,
        "equilibria": [joint.named(point) for point in found.points],
    }


def compare_with_reference(audit: Audit) -> Json:
    """Find the reference, and how far from it the run ended if it is a single point.

    Unless the reference is known to be unique, the run's certificate corrects it: a point that it
    refutes is dropped, and an equilibrium that only the run found is added.
    """
    certificate = audit.certificate()
    assert certificate is not None
    joint, stationary = certificate.joint, certificate.stationary
    is_random = certificate.random_player is not None
    is_new = False
    found = Equilibria([], 0, False) if is_random else reference_of(joint)
    if not found.unique:
        found.points[:] = [point for point in found.points if not certificate.refutes(point)]
    if certificate.holds and stationary is not None and not found.unique:
        near = FAR * certificate.tolerance
        is_new = not any(
            is_same(joint, stationary.point, point)
            or (np.abs(certificate.actions - point) <= near).all()
            for point in found.points
        )
        if is_new:
            found.points.append(stationary.point)
    distance = None
    if len(found.points) == 1:
        distance = float(np.abs(certificate.actions - found.points[0])[: joint.width].max())
    reference = {**_reference(joint, found), "distance": distance, "found_by_run": is_new}
    return {**reference, "digest": digest(reference)}


def _phases(plan: Plan, phases: Phases, pushes: bool) -> list[Json]:
    """Describe each phase of a changing graph, with γ for as many of them as is quick."""
    found, scenario = [], plan.scenario
    for number, phase in enumerate(phases.phases):
        entry: Json = {"duration": phase.duration, "edges": phases.edge_count(phase)}
        entry |= {"strongly_connected": None, "gamma": None}
        if (graph := phase.graph) is not None:
            entry["strongly_connected"] = len(graph.components()) == 1
            if number * len(graph) <= _PHASE_GAMMA_BUDGET:
                chances = edge_chances(graph, scenario.rates, pushes)
                entry["gamma"] = gamma_of(graph, plan.holdings, chances)
        found.append(entry)
    return found


def check_plan(plan: Plan) -> CheckResult:
    """Examine the graph and the game, and gather every field of `nashnet check --json`."""
    scenario = plan.scenario
    graph, game = scenario.graph, scenario.game
    algorithm = scenario.spec.algorithm
    pushes = algorithm.pushes_by_choice
    phases = scenario.conditions.phases
    chances = mean_chances(graph, scenario.rates, pushes, phases)
    constants = constants_of(graph, plan.holdings, chances)
    weighting = weighting_of(graph, plan.holdings, chances)
    missing = uncovered(graph, [game.needs(player) for player in range(len(graph))])
    joint = joint_game_of(game)
    plain = joint if game.plain is game else joint_game_of(game.plain)
    random = _random_cost(plain)
    try:
        assumptions = Assumptions({}, None, list(_ASSUMED)) if random else examine(plain)
    except CostError as error:
        raise InputError(f"{scenario.source}: game: {error}") from error.__cause__

    witnesses = [finding.witness for finding in assumptions.findings.values()]
    equilibria = Equilibria([], 0, False) if random else find_equilibria(joint)
    fatal = random + [_sentence(each) for each in witnesses if each and each.fatal]

    def named(pairs: Pairs) -> list[list[str]]:
        return [[graph.names[holder], graph.names[owner]] for holder, owner in pairs]

    return CheckResult(
        {
            "scenario": scenario.spec.name,
            "algorithm": algorithm.name,
            "suited": recommend(joint)._asdict(),
            "holds_estimates": not game.by_sums,
            "players": len(graph),
            "edges": len(graph.senders),
            "phases": phases and _phases(plan, phases, pushes),
            "estimates": scenario.spec.network.estimates,
            "estimates_held": plan.holdings.count,
            "strongly_connected": len(plan.parts) == 1,
            "components": [[graph.names[player] for player in part] for part in plan.parts],
            "covering_condition": not missing,
            "uncovered": named(missing),
            "unreachable": named(plan.unreachable),
            "relays": named(plan.relays),
            "gamma": constants.gamma,
            "gamma_anchored": constants.gamma_anchored,
            "gamma_weighted": weighting.gamma,
            "samples": sample_count(plain),
            "assumptions": {
                name: {
                    "passed": finding.witness is None,
                    "basis": "proved" if finding.proved else "sampled",
                    "problem": finding.witness and _sentence(finding.witness),
                    "witness": finding.witness and finding.witness.points,
                    **({"strict": assumptions.strict} if name == "monotone" else {}),
                }
                for name, finding in assumptions.findings.items()
            },
            "not_tried": assumptions.not_tried,
            "reference": _reference(joint, equilibria),
            "files": list(map(asdict, readings_in(scenario.notes))),
            "notes": list(map(str, plan.notes())),
            "problems": plan.problems() + fatal,
        }
    )
