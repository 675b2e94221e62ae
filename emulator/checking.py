"""Say, without running, whether a scenario meets the method's assumptions."""

import numpy as np

from nashnet.analysis.constants import contraction_constants
from nashnet.analysis.records import Json
from nashnet.games.errors import CostError
from nashnet.games.game import Game
from nashnet.games.solving.assumptions import (
    Witness,
    sample_assumptions,
    sample_count,
    wrong_gradient,
)
from nashnet.games.solving.central import Central
from nashnet.games.solving.reference import find_equilibria
from nashnet.network.holdings import Pairs, uncovered
from nashnet.plan import Plan
from nashnet.results import CheckResult
from nashnet.scenarios.errors import InputError
from nashnet.scenarios.schema import PythonSpec


def require_workable(plan: Plan) -> None:
    """The checks that are quick enough to come before every run."""
    problems = plan.problems()
    if isinstance(plan.scenario.spec.game, PythonSpec):
        try:
            witness = wrong_gradient(Central(plan.scenario.game), 3)
        except CostError:  # the run will meet this too, and log it
            witness = None
        problems += [_sentence(witness)] if witness else []
    if problems:
        raise InputError(f"{plan.scenario.source}: {' '.join(problems)} Or run it with --force.")


def _sentence(witness: Witness) -> str:
    return f"{witness.problem[0].upper()}{witness.problem[1:]}."


def reference(central: Central) -> Json:
    found, starts = find_equilibria(central)
    return {
        "status": ("none", "one", "several")[min(len(found), 2)],
        "starts": starts,
        "equilibria": [central.named(point) for point in found],
    }


def compare_with_reference(game: Game, actions: Json) -> Json:
    """The reference, and how far the actions are from it if it is a single point."""
    found = reference(Central(game))
    distance = None
    if found["status"] == "one":
        point = found["equilibria"][0]
        distance = float(max(np.abs(np.subtract(actions[n], point[n])).max() for n in point))
    return {**found, "distance": distance}


def check_plan(plan: Plan) -> CheckResult:
    scenario = plan.scenario
    graph, game = scenario.graph, scenario.game
    constants = contraction_constants(graph, plan.holdings, scenario.rates)
    missing = uncovered(graph, [game.needs(player) for player in range(len(graph))])
    central = Central(game)
    try:
        witnesses = sample_assumptions(central)
    except CostError as error:
        raise InputError(f"{scenario.source}: game: {error}") from error.__cause__

    def named(pairs: Pairs) -> list[list[str]]:
        return [[graph.names[holder], graph.names[owner]] for holder, owner in pairs]

    return CheckResult(
        {
            "scenario": scenario.spec.name,
            "players": len(graph),
            "edges": len(graph.senders),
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
            "samples": sample_count(central),
            "assumptions": {
                name: {
                    "passed": witness is None,
                    "problem": witness and _sentence(witness),
                    "witness": witness and witness.points,
                }
                for name, witness in witnesses.items()
            },
            "reference": reference(central),
            "notes": plan.notes(),
            "problems": plan.problems()
            + [_sentence(w) for w in witnesses.values() if w and w.fatal],
        }
    )
