"""The paper's gossip algorithm for scalar actions, on the compiled engine.

A player mixes its row of estimates with a sender's, and then takes a projected gradient step in its
own action. The mixing is a second implementation of that in `algorithms/gossip.py`. The projection
and the step rules are compiled from `algorithms/` as they stand. Both loops call these functions,
and `vector_gossip.py` builds on them.

All rows lie in the memory of the game's tape, and a *cell* is an index into it. On the tape,
program 2i is player i's gradient. Program 2i + 1 is its cost if that may be undefined somewhere,
and otherwise a constant. A *stamp* says how new an estimate is: it grows with each update and each
restart of the player whose action is estimated.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nashnet.algorithms.steps import Pace, auto_step, new_pace, review_pace
from nashnet.algorithms.update import project, undefined
from nashnet.engines.compiled.interpreter import Code, run
from nashnet.engines.compiled.jit import Table, inlined, table_of, tight
from nashnet.engines.compiled.run_state import (
    AUTO,
    HARMONIC,
    UNDEFINED,
    UPDATED,
    WHOLE_ROW,
    RunState,
    new_run_state,
)
from nashnet.games.actions import Array, Indices
from nashnet.games.errors import CostError
from nashnet.games.tape import Tape
from nashnet.network.messages import LIFE
from nashnet.planning.plan import Plan

for _shared in (review_pace, auto_step, project):
    tight(_shared)

_PROBE_TOLERANCES = 1.01
"""How many tolerances from its action a player's cost is probed. It is a little over 1, so that a
case on the very edge is left to the logger."""
_PROBE_ROUNDING = 1e-13
"""The probe goes further by this share of the action, lest rounding bring it back too near."""


class Rows(NamedTuple):
    """Gossip's own state: how the rows relate to each other, and what the step rules remember."""

    sender_cells: Indices
    receiver_cells: Indices
    """The estimates that both ends of an edge hold, as cells of the one and of the other, edge
    after edge. An edge that carries the WHOLE_ROW is not listed."""
    true_cells: Indices
    """For each estimate, the cell of the action that it estimates."""
    units: Array
    """For each estimate, the unit in which its error is measured. It is empty, and all units are 1,
    unless there are prices."""
    stamps: Indices
    """The stamp of each estimate under the mixing "newest". It is empty under averaging."""
    paces: Table
    """Each player's `Pace`, which is the state of its automatic step."""
    saved_row: Array
    """Room for one row, while `may_have_converged` puts the true actions in its place."""
    vectors: Any
    """The `VectorState` of `vector_gossip.py`, or 0 for scalar actions."""


@inlined
def pack(run_state: RunState, rows: Rows, number: int, body: Array, stamps: Indices) -> Any:
    """Write what the sender of edge `number` sends, and return how many floats that is."""
    edge = run_state.edges[number]
    sender = run_state.players[edge.sender]
    count = sender.length if edge.shared == WHOLE_ROW else edge.shared
    for k in range(count):
        if edge.shared == WHOLE_ROW:
            cell = sender.start + k
        else:
            cell = rows.sender_cells[edge.first_shared + k]
        body[k] = run_state.code.memory[cell]
        if len(rows.stamps):
            stamps[k] = rows.stamps[cell]
    return count


@inlined
def mix(
    run_state: RunState, rows: Rows, number: int, received: Array, stamps: Indices, is_packed: bool
) -> None:
    """Mix a sender's estimates into the row of the receiver of edge `number`.

    Each shared estimate becomes the mean of the two, or the newer if there are stamps. If
    `is_packed`, then `received` and `stamps` are a message's, as `pack` wrote them. Otherwise they
    are the whole memory and all the stamps, and the sender's row is read where it lies.
    """
    edge, memory = run_state.edges[number], run_state.code.memory
    if edge.shared == WHOLE_ROW:
        player = run_state.players[edge.receiver]
        first = 0 if is_packed else run_state.players[edge.sender].start
        start, length = player.start, player.length
        row, other = memory[start : start + length], received[first : first + length]
        if len(rows.stamps):
            for k in range(length):
                if stamps[first + k] > rows.stamps[start + k]:
                    row[k], rows.stamps[start + k] = other[k], stamps[first + k]
        else:
            for k in range(length):
                row[k] = (row[k] + other[k]) * 0.5
    for k in range(edge.shared):  # no turn at all for WHOLE_ROW, which is negative
        mine = rows.receiver_cells[edge.first_shared + k]
        theirs = k if is_packed else rows.sender_cells[edge.first_shared + k]
        if not len(rows.stamps):
            memory[mine] = (memory[mine] + received[theirs]) * 0.5
        elif stamps[theirs] > rows.stamps[mine]:
            memory[mine], rows.stamps[mine] = received[theirs], stamps[theirs]


@inlined
def slope(context: tuple[Code, int, int], action: float) -> Any:
    """Write `action` into a player's row, and return its gradient there.

    The context is the tape, the player's number, and the cell of its action.
    """
    code, player, own = context
    code.memory[own] = action
    return run(code, 2 * player)


@inlined
def step(run_state: RunState, rows: Rows, number: int, action: float) -> int:
    """Take a player's projected gradient step on its mixed row. Returns UPDATED or UNDEFINED.

    It starts from `action`, the player's action before the mixing, which may have overwritten it.
    """
    player, code = run_state.players[number], run_state.code
    context = code, number, player.own
    gradient = slope(context, action)
    if not (math.isfinite(gradient) and math.isfinite(run(code, 2 * number + 1))):
        return UNDEFINED
    player.updates += 1
    low, high = run_state.lower[number], run_state.upper[number]
    size = run_state.status[0].step_rule
    if size == AUTO:
        size = auto_step(slope, context, rows.paces[number], action, gradient, low, high)
    elif size == HARMONIC:
        size = 1 / player.updates
    code.memory[player.own] = project(action - size * gradient, low, high)
    if len(rows.stamps):
        rows.stamps[player.own] = player.life * LIFE + player.updates
    return UPDATED


@tight
def act(
    run_state: RunState, rows: Rows, player: int, edge: int, body: Array, stamps: Indices, _: int
) -> int:
    """Mix in the message that came along `edge`, unless that is -1, and then take a step."""
    action = run_state.code.memory[run_state.players[player].own]
    if edge >= 0:
        mix(run_state, rows, edge, body, stamps, True)
    return step(run_state, rows, player, action)


@tight
def estimates_agree(run_state: RunState, rows: Rows) -> bool:
    """Whether every estimate is within the tolerance of the true action."""
    memory, tolerance = run_state.code.memory, run_state.status[0].tolerance
    for entry in range(len(rows.true_cells)):
        unit = rows.units[entry] if len(rows.units) else 1.0
        if abs(memory[entry] - memory[rows.true_cells[entry]]) / unit > tolerance:
            return False
    return True


@tight
def may_have_converged(run_state: RunState, rows: Rows) -> bool:
    """A quick test that spares most returns to Python. The logger's own test has the last word.

    It fails if the estimates disagree, or if some player's cost, at the true actions, is still
    falling more than a tolerance away from its action. The logger's test would then fail too.
    """
    memory, tolerance = run_state.code.memory, run_state.status[0].tolerance
    if not estimates_agree(run_state, rows):
        return False
    for number in range(len(run_state.players)):
        player = run_state.players[number]
        context, action = (run_state.code, number, player.own), memory[player.own]
        for k in range(player.length):
            rows.saved_row[k] = memory[player.start + k]
            memory[player.start + k] = memory[rows.true_cells[player.start + k]]
        here = slope(context, action)
        reach = _PROBE_TOLERANCES * tolerance + _PROBE_ROUNDING * abs(action)
        probe = action - math.copysign(reach, here)
        inside = run_state.lower[number] <= probe <= run_state.upper[number]
        is_still_falling = inside and here * slope(context, probe) > 0
        for k in range(player.length):
            memory[player.start + k] = rows.saved_row[k]
        if is_still_falling:
            return False
    return True


class ScalarGossip:
    """It builds gossip's state for a plan. The package's docstring describes its members."""

    functions: tuple[Any, ...] = pack, act, may_have_converged

    def __init__(self, plan: Plan, rows: list[Array]) -> None:
        self._plan = plan
        game, holdings = plan.scenario.game, plan.holdings
        tape, start = Tape(np.concatenate(rows)), 0
        for player, held in enumerate(holdings.held):
            place = tape, player, held, start
            tape.add_program(partial(game.write_gradient, *place))
            is_partial = game.cost(player, held).partial
            tape.add_program(partial(game.write_cost, *place) if is_partial else None)
            start += len(rows[player])
        self.run_state = run_state = new_run_state(plan, rows, tape)
        # For each entry of the joint action, its cell in its owner's row.
        shifts = np.repeat(run_state.players.own - game.offsets, game.sizes)
        own_cells = shifts + np.arange(holdings.width)
        stamps = np.empty(0, int)
        if plan.scenario.spec.algorithm.mixing == "newest":
            stamps = np.full(start, -1)
            stamps[own_cells] = 0
        sender_cells, receiver_cells = self._list_shared_cells()
        paces = table_of(list(map(self._first_pace, range(len(rows)))), Pace)
        self.width = max(map(len, rows))
        """The most floats in a message."""
        self.state: Any = Rows(
            sender_cells=sender_cells,
            receiver_cells=receiver_cells,
            true_cells=own_cells[np.concatenate(holdings.columns)],
            units=np.empty(0),
            stamps=stamps,
            paces=paces,
            saved_row=np.zeros(self.width),
            vectors=0,
        )

    def _first_pace(self, player: int) -> Pace:
        game = self._plan.scenario.game
        low, high = (side.item(game.offsets[player]) for side in game.window)
        return new_pace(0.0 if game.plain.sets[player].vector else high - low)

    def _list_shared_cells(self) -> tuple[Indices, Indices]:
        """Return `sender_cells` and `receiver_cells`, and note each edge's part in its record."""
        edges, starts = self.run_state.edges, self.run_state.players.start
        holdings = self._plan.holdings
        full = np.array(holdings.full)
        theirs, mine = [starts[:0]], [starts[:0]]  # an empty part, in case no edge is listed
        listed = np.flatnonzero(~(full[edges.sender] & full[edges.receiver]))
        for ends in zip(
            edges.sender[listed].tolist(), edges.receiver[listed].tolist(), strict=True
        ):
            both = holdings.overlap(*ends)
            assert both is not None
            theirs.append(starts[ends[0]] + both.in_sender)
            mine.append(starts[ends[1]] + both.in_receiver)
        edges.shared[listed] = counts = np.array(list(map(len, mine[1:])), int)
        edges.first_shared[listed] = np.cumsum(counts) - counts
        return np.concatenate(theirs), np.concatenate(mine)

    def restart(self, number: int) -> None:
        """Reset a player's pace and stamps. The caller has reset its row and its counts."""
        player, stamps = self.run_state.players[number], self.state.stamps
        self.state.paces[number] = table_of([self._first_pace(number)], Pace)[0]
        stamps[player.start : player.start + player.length] = -1
        stamps[player.own : player.own + player.own_size] = player.life * LIFE

    def failure(self, number: int) -> BaseException:
        """The error that the tasks engine raises where this player's cost is undefined."""
        player, memory = self.run_state.players[number], self.run_state.code.memory
        cost = self._plan.scenario.game.cost(number, self._plan.holdings.held[number])
        action = memory[player.own : player.own + player.own_size].tolist()
        row = memory[player.start : player.start + player.length]
        is_list = player.is_vector or len(action) > 1
        error: CostError = undefined(cost, row, action if is_list else action[0])
        return error
