"""The paper's algorithm for scalar actions. The projection and the step are the players' own."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nashnet.algorithms.steps import Pace, auto_step, new_pace, review_pace
from nashnet.algorithms.update import project, undefined
from nashnet.engines.compiled.interpreter import Code, run
from nashnet.engines.compiled.jit import Table, inlined, like, tight
from nashnet.engines.compiled.run_state import (
    AUTO,
    EVERYTHING,
    HARMONIC,
    MOVED,
    UNDEFINED,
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


class Rows(NamedTuple):
    theirs: Indices
    mine: Indices
    """The cells that each edge carries, unless it carries EVERYTHING."""
    truth: Indices
    """For each estimate, the cell of the true action."""
    units: Array
    """For each estimate, if there are prices."""
    stamps: Indices
    """Empty under averaging."""
    paces: Table
    spare: Array
    """Room for one row."""
    more: Any
    """What vector actions and prices need."""


@inlined
def pack(run_state: RunState, rows: Rows, number: int, body: Array, stamps: Indices) -> Any:
    """What the edge's sender sends. Returns how many floats that is."""
    edge = run_state.edges[number]
    sender = run_state.players[edge.sender]
    count = sender.length if edge.shared == EVERYTHING else edge.shared
    for k in range(count):
        cell = sender.start + k if edge.shared == EVERYTHING else rows.theirs[edge.first_shared + k]
        body[k] = run_state.code.memory[cell]
        if len(rows.stamps):
            stamps[k] = rows.stamps[cell]
    return count


@inlined
def mix(
    run_state: RunState, rows: Rows, number: int, heard: Array, stamps: Indices, packed: bool
) -> None:
    """What is heard is either `packed`, or the whole memory with all the stamps."""
    edge, memory = run_state.edges[number], run_state.code.memory
    if edge.shared == EVERYTHING:
        player, first = (
            run_state.players[edge.receiver],
            0 if packed else run_state.players[edge.sender].start,
        )
        start, length = player.start, player.length
        row, other = memory[start : start + length], heard[first : first + length]
        if len(rows.stamps):
            for k in range(length):
                if stamps[first + k] > rows.stamps[start + k]:
                    row[k], rows.stamps[start + k] = other[k], stamps[first + k]
        else:
            for k in range(length):
                row[k] = (row[k] + other[k]) * 0.5
    for k in range(edge.shared):
        mine = rows.mine[edge.first_shared + k]
        theirs = k if packed else rows.theirs[edge.first_shared + k]
        if not len(rows.stamps):
            memory[mine] = (memory[mine] + heard[theirs]) * 0.5
        elif stamps[theirs] > rows.stamps[mine]:
            memory[mine], rows.stamps[mine] = heard[theirs], stamps[theirs]


@inlined
def slope(context: tuple[Code, int, int], action: float) -> Any:
    code, player, own = context
    code.memory[own] = action
    return run(code, 2 * player)


@inlined
def step(run_state: RunState, rows: Rows, number: int, action: float) -> int:
    """On the mixed row, from the old action."""
    player, code = run_state.players[number], run_state.code
    context = code, number, player.own
    gradient = slope(context, action)
    if not (math.isfinite(gradient) and math.isfinite(run(code, 2 * number + 1))):
        return UNDEFINED
    player.count += 1
    low, high, size = run_state.lower[number], run_state.upper[number], run_state.status[0].rule
    if size == AUTO:
        size = auto_step(slope, context, rows.paces[number], action, gradient, low, high)
    elif size == HARMONIC:
        size = 1 / player.count
    code.memory[player.own] = project(action - size * gradient, low, high)
    if len(rows.stamps):
        rows.stamps[player.own] = player.life * LIFE + player.count
    return MOVED


@tight
def act(
    run_state: RunState, rows: Rows, player: int, edge: int, body: Array, stamps: Indices, _: int
) -> int:
    """On a message; or with no edge, on a wake."""
    action = run_state.code.memory[run_state.players[player].own]
    if edge >= 0:
        mix(run_state, rows, edge, body, stamps, True)
    return step(run_state, rows, player, action)


@tight
def agree(run_state: RunState, rows: Rows) -> bool:
    memory, tolerance = run_state.code.memory, run_state.status[0].tolerance
    for entry in range(len(rows.truth)):
        unit = rows.units[entry] if len(rows.units) else 1.0
        if abs(memory[entry] - memory[rows.truth[entry]]) / unit > tolerance:
            return False
    return True


@tight
def may_have_converged(run_state: RunState, rows: Rows) -> bool:
    """False only where the gauge would say so too. The gauge has the last word."""
    memory, tolerance = run_state.code.memory, run_state.status[0].tolerance
    if not agree(run_state, rows):
        return False
    for number in range(len(run_state.players)):
        player = run_state.players[number]
        context, action = (run_state.code, number, player.own), memory[player.own]
        for k in range(player.length):
            rows.spare[k] = memory[player.start + k]
            memory[player.start + k] = memory[rows.truth[player.start + k]]
        here = slope(context, action)
        probe = action - math.copysign(1.01 * tolerance + 1e-13 * abs(action), here)
        inside = run_state.lower[number] <= probe <= run_state.upper[number]
        falls_on = inside and here * slope(context, probe) > 0
        for k in range(player.length):
            memory[player.start + k] = rows.spare[k]
        if falls_on:
            return False
    return True


class Gossip:
    """The state, and the functions that the loop calls with it."""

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
        own = np.repeat(run_state.players.own - game.offsets, game.sizes) + np.arange(
            holdings.width
        )
        is_stamped = plan.scenario.spec.algorithm.mixing == "newest"
        stamps = np.full(start * is_stamped, -1)
        stamps[own if is_stamped else slice(0)] = 0
        theirs, mine = self._overlaps()
        paces = like(list(map(self._first_pace, range(len(rows)))), Pace)
        self.width = max(map(len, rows))
        """The most floats in a message."""
        self.state: Any = Rows(
            theirs,
            mine,
            own[np.concatenate(holdings.columns)],
            np.empty(0),
            stamps,
            paces,
            np.zeros(self.width),
            0,
        )

    def _first_pace(self, player: int) -> Pace:
        game = self._plan.scenario.game
        low, high = (side.item(game.offsets[player]) for side in game.window)
        return new_pace(0.0 if game.plain.sets[player].vector else high - low)

    def _overlaps(self) -> tuple[Indices, Indices]:
        edges, starts, holdings = (
            self.run_state.edges,
            self.run_state.players.start,
            self._plan.holdings,
        )
        full, theirs, mine = np.array(holdings.full), [starts[:0]], [starts[:0]]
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
        """Its row and its counts have been seen to."""
        player, stamps = self.run_state.players[number], self.state.stamps
        self.state.paces[number] = like([self._first_pace(number)], Pace)[0]
        stamps[player.start : player.start + player.length] = -1
        stamps[player.own : player.own + player["size"]] = player.life * LIFE

    def failure(self, number: int) -> BaseException:
        player, memory = self.run_state.players[number], self.run_state.code.memory
        cost = self._plan.scenario.game.cost(number, self._plan.holdings.held[number])
        action = memory[player.own : player.own + player["size"]].tolist()
        row = memory[player.start : player.start + player.length]
        error: CostError = undefined(
            cost, row, action if player.is_vector or action[1:] else action[0]
        )
        return error
