"""The state that every compiled run has: its players, its edges and its progress, as tables.

The algorithm builds a `RunState`, a loop changes it in place, and `run.py` reads it between two
calls of the loop. A player's *row* is its own action together with its estimates of others'. All
rows lie end to end in the *memory* of the game's tape, and a *cell* is an index into that memory.
"""

from typing import Any, NamedTuple

import numpy as np

from nashnet.engines.compiled.interpreter import Code
from nashnet.engines.compiled.jit import Table, inlined, table
from nashnet.games.actions import Array, Indices
from nashnet.games.constrained.priced_game import KeeperSet
from nashnet.games.tape import Tape
from nashnet.planning.plan import Plan

# Why a loop has returned to Python.
NEEDS_DRAWS = 0
"""It has used up its block of random wakes."""
NEEDS_REVIEW = 1
"""The logger must look at the run, which may be over."""
TIME_UP = 2
"""Nothing is left to do before `Status.until`."""
UNDEFINED = 3
"""The update of `Status.failed_player` met a number that is not finite."""
QUEUE_FULL = 4
"""The queue of timers must be given more room."""

# What an algorithm's `act` returns, unless that is UNDEFINED.
NOT_UPDATED = 5
UPDATED = 6

AUTO, HARMONIC = -1.0, -2.0
"""The step rules that `Status.step_rule` can name. Any other value there is a constant step."""
WHOLE_ROW = -1
"""`Edge.shared` where both ends hold every player, so that their rows match entry by entry."""

DrawBlock = tuple[Indices, Array, Array]
"""The clock's next wakes, from `Draws.block`: who wakes, after what pause, and the uniform number
with which it picks a neighbour."""


class Player:
    """The fields of `RunState.players`."""

    start: int
    """The first cell of its row."""
    length: int
    """The number of cells in its row."""
    own: int
    """The first cell of its own action."""
    offset: int
    """Where its action begins in the joint action."""
    own_size: int
    """The number of entries that it updates: its action, and then any prices that it keeps."""
    action_size: int
    """The same without the prices."""
    first_edge: int
    """The edges into it are the `indegree` edges from this one on."""
    indegree: int
    updates: int
    """Its updates since it last started."""
    changes: int
    """Its updates and restarts in the whole run, by which a message's staleness is measured."""
    wakes: int
    life: int
    """How often it has restarted."""
    budget: float
    is_vector: bool
    has_budget: bool
    spends_all: bool
    """Whether its action must sum to the budget exactly, and not just to at most that."""


class Edge:
    """The fields of `RunState.edges`. Estimates travel from the sender to the receiver."""

    sender: int
    receiver: int
    first_shared: int
    """Where its part of gossip's `Rows.sender_cells` and `Rows.receiver_cells` begins."""
    shared: int
    """The number of estimates that both ends hold, or WHOLE_ROW."""
    pulls: int
    """How often a waking player has picked it, to pull or to push."""


class Status:
    """The fields of `RunState.status`, through which Python and the loop talk."""

    events: int
    """The updates so far, of all players together."""
    stop_at: int
    """The event at which the logger must review the run, near convergence or not."""
    interval: int
    """The number of events between two tests for convergence."""
    to_review: int
    """The number of events until the next such test."""
    drawn: int
    """How many wakes of the present `DrawBlock` have been used."""
    failed_player: int
    """Whose update was UNDEFINED."""
    time: float
    """The virtual time of the latest update or fault."""
    until: float
    """When the next fault begins or ends, or else when the run's time is up."""
    step_rule: float
    """AUTO, HARMONIC, or a constant step."""
    tolerance: float
    """That of the test for convergence, or 0 while there is to be no test."""


class RunState(NamedTuple):
    """What every algorithm and both loops work on."""

    code: Code
    """The game's tape. Its memory begins with the rows."""
    players: Table
    edges: Table
    status: Table
    """It has one record."""
    lower: Array
    upper: Array
    """The bounds on each entry of the joint action."""


def new_run_state(plan: Plan, rows: list[Array], tape: Tape) -> RunState:
    """The state at the start of a run. The tape's memory must begin with `rows`."""
    graph, step = plan.scenario.graph, plan.scenario.spec.algorithm.step
    assert isinstance(step, str | float)  # a step for each player is refused
    edges = table(len(graph.senders), Edge)
    edges.sender, edges.receiver = graph.senders, graph.receivers
    edges.shared = WHOLE_ROW
    status = table(1, Status)
    status.step_rule = {"auto": AUTO, "harmonic": HARMONIC}.get(str(step)) or float(step)
    code = Code(*tape.arrays(), *tape.programs())
    return RunState(code, _players(plan, rows), edges, status, *plan.scenario.game.bounds)


def _players(plan: Plan, rows: list[Array]) -> Table:
    graph, game = plan.scenario.graph, plan.scenario.game
    players = table(len(graph), Player)
    players.length = list(map(len, rows))
    players.start = np.cumsum(players.length) - players.length
    players.own = players.start + plan.holdings.own
    players.offset = game.offsets
    players.own_size, players.action_size = game.sizes, game.plain.sizes
    players.first_edge, players.indegree = graph.first_edge[:-1], graph.indegree
    sets = [each.own if isinstance(each, KeeperSet) else each for each in game.sets]
    players.is_vector = [each.vector for each in sets]
    players.has_budget = [each.budget is not None for each in sets]
    players.budget = [each.budget or 0.0 for each in sets]
    players.spends_all = [each.spend_all for each in sets]
    return players


@inlined
def count_event(may_have_converged: Any, run_state: RunState, state: Any) -> bool:
    """Count one update, and return whether the logger must look at the run now."""
    status = run_state.status[0]
    status.events += 1
    status.to_review -= 1
    if status.events == status.stop_at:
        return True
    if status.to_review:
        return False
    status.to_review = status.interval
    return status.tolerance > 0 and bool(may_have_converged(run_state, state))
