"""Say, without running, whether a scenario meets the method's assumptions."""

from nashnet.analysis.constants import contraction_constants
from nashnet.network.holdings import Pairs, uncovered
from nashnet.plan import Plan
from nashnet.results import CheckResult


def check_plan(plan: Plan) -> CheckResult:
    scenario = plan.scenario
    graph, game = scenario.graph, scenario.game
    constants = contraction_constants(graph, plan.holdings, scenario.rates)
    missing = uncovered(graph, [game.needs(player) for player in range(len(graph))])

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
            "notes": scenario.notes,
            "problems": plan.problems(),
        }
    )
