"""The players, the edges and the run's progress, as tables. Every algorithm has these."""

from typing import Any, NamedTuple

import numpy as np

from nashnet.engines.compiled.interpreter import Code
from nashnet.engines.compiled.jit import Table, inlined, table
from nashnet.games.actions import Array, Indices
from nashnet.games.constrained.priced_game import KeeperSet
from nashnet.games.tape import Tape
from nashnet.planning.plan import Plan

AUTO, HARMONIC = -1.0, -2.0
HUNGRY, REVIEW, TIME_UP, UNDEFINED, CROWDED, STILL, MOVED = range(7)
"""Why a loop has stopped; or what came of a call of an algorithm."""
EVERYTHING = -1


class RunState(NamedTuple):
    code: Code
    """Its memory begins with the rows, end to end."""
    players: Table
    edges: Table
    status: Table
    """One record."""
    lower: Array
    upper: Array
    """For each entry of the actions. A player's begin at its `offset`."""


def _players(plan: Plan, rows: list[Array]) -> Table:
    graph, game = plan.scenario.graph, plan.scenario.game
    players = table(
        len(graph),
        {
            int: "start length own offset size actions first_edge indegree "
            "count changes wakes life",
            float: "budget",
            bool: "is_vector has_budget spends_all",
        },
    )
    players.length = list(map(len, rows))
    players.start = np.cumsum(players.length) - players.length
    players.own = players.start + plan.holdings.own
    # `size` counts any prices that it keeps, and `actions` does not.
    players.offset, players["size"], players.actions = game.offsets, game.sizes, game.plain.sizes
    players.first_edge, players.indegree = graph.first_edge[:-1], graph.indegree
    sets = [each.own if isinstance(each, KeeperSet) else each for each in game.sets]
    players.is_vector = [each.vector for each in sets]
    players.has_budget = [each.budget is not None for each in sets]
    players.budget = [each.budget or 0.0 for each in sets]
    players.spends_all = [each.spend_all for each in sets]
    return players


def new_run_state(plan: Plan, rows: list[Array], tape: Tape) -> RunState:
    graph, step = plan.scenario.graph, plan.scenario.spec.algorithm.step
    edges = table(len(graph.senders), {int: "sender receiver first_shared shared pulls"})
    edges.sender, edges.receiver, edges.shared = graph.senders, graph.receivers, EVERYTHING
    status = table(
        1,
        {
            int: "events stop_at interval to_review drawn culprit",
            float: "time until rule tolerance",
        },
    )
    status.rule = {"auto": AUTO, "harmonic": HARMONIC}.get(str(step)) or float(step)
    code = Code(*tape.arrays(), *tape.programs())
    return RunState(code, _players(plan, rows), edges, status, *plan.scenario.game.bounds)


Draws = tuple[Indices, Array, Array]
"""Who wakes, after what pause, and its number. The status says how many have been `drawn`."""


@inlined
def is_due(may_have_converged: Any, run_state: RunState, state: Any) -> bool:
    """Count an event. Returns whether the logger must look at the run now."""
    status = run_state.status[0]
    status.events += 1
    status.to_review -= 1
    if status.events == status.stop_at:
        return True
    if status.to_review:
        return False
    status.to_review = status.interval
    return status.tolerance > 0 and bool(may_have_converged(run_state, state))
