"""The paper's algorithm for vector actions and prices. The steps are the players' own."""

import math
from typing import NamedTuple

import numpy as np

from nashnet.algorithms import vector_steps
from nashnet.algorithms.price_steps import PricePace, price_step
from nashnet.algorithms.steps import auto_step
from nashnet.algorithms.vector_steps import Box, new_box, vector_step
from nashnet.engines.compiled.interpreter import run, run_for
from nashnet.engines.compiled.jit import Table, allocating, like, table, tight
from nashnet.engines.compiled.projection import project
from nashnet.engines.compiled.run_state import AUTO, HARMONIC, MOVED, UNDEFINED, RunState
from nashnet.engines.compiled.scalar_gossip import Gossip, Rows, agree, mix, pack, slope
from nashnet.games.actions import Array, Indices, open_entries, widths_at
from nashnet.games.constrained.priced_game import KeeperSet, PricedGame
from nashnet.games.cost import hessian_of
from nashnet.network.messages import LIFE
from nashnet.planning.plan import Plan

tight(price_step)
for _shared in (open_entries, widths_at, hessian_of, *vector_steps.COMPILED):
    allocating(_shared)


class More(NamedTuple):
    boxes: Array
    """The width, net, curvature and newton of each player's Box, by entry of the actions."""
    flags: Table
    prices: Table
    """A pace for each entry, of which those of the prices are used."""


@allocating
def _slope(context: tuple[RunState, int], action: Array) -> Array:
    """In as many of the own entries as are given."""
    run_state, number = context
    own = run_state.players[number].own
    for k in range(len(action)):
        run_state.code.memory[own + k] = action[k]
    return run_for(run_state.code, 2 * number, len(action))


@allocating
def _automatic(
    run_state: RunState, rows: Rows, number: int, action: Array, gradient: Array
) -> Array:
    player, pace, more = run_state.players[number], rows.paces[number], rows.more
    first, size, steps = player.offset, player.actions, np.empty(player.size)
    if player.is_vector:
        part, boxes, flags = slice(first, first + size), more.boxes, more.flags[number]
        box = Box(
            run_state.lower[part],
            run_state.upper[part],
            boxes[0][part],
            boxes[1][part],
            boxes[2][part],
            boxes[3][part],
            flags.is_safe,
            player.has_budget,
            flags.is_open,
        )
        own, _ = vector_step(
            _slope,
            project,
            (run_state, number),
            pace,
            box,
            player.count,
            action[:size],
            gradient[:size],
        )
        for k in range(size):
            steps[k] = own[k]
    else:
        context, low, high = (
            (run_state.code, number, player.own),
            run_state.lower[first],
            run_state.upper[first],
        )
        steps[0] = max(auto_step(slope, context, pace, action[0], gradient[0], low, high), 1e-300)
    for k in range(size, player.size):
        room = action[k] - run_state.lower[first + k]
        steps[k] = price_step(more.prices[first + k], pace.damping, room, action[k], gradient[k])
    return steps


@allocating
def act(
    run_state: RunState, rows: Rows, number: int, edge: int, body: Array, stamps: Indices, _: int
) -> int:
    player, memory, rule = (
        run_state.players[number],
        run_state.code.memory,
        run_state.status[0].rule,
    )
    action = memory[player.own : player.own + player.size].copy()
    if edge >= 0:
        mix(run_state, rows, edge, body, stamps, True)
    gradient = _slope((run_state, number), action)
    if not (np.isfinite(gradient).all() and math.isfinite(run(run_state.code, 2 * number + 1))):
        return UNDEFINED
    player.count += 1
    if rule == AUTO:
        steps = _automatic(run_state, rows, number, action, gradient)
    else:
        steps = np.full(player.size, 1 / player.count if rule == HARMONIC else rule)
    action = project((run_state, number), action - steps * gradient, steps)
    for k in range(player.size):
        memory[player.own + k] = action[k]
        if len(rows.stamps):
            rows.stamps[player.own + k] = player.life * LIFE + player.count
    return MOVED


class VectorGossip(Gossip):
    functions = pack, act, agree

    def __init__(self, plan: Plan, rows: list[Array]) -> None:
        super().__init__(plan, rows)
        game, width = plan.scenario.game, plan.holdings.width
        flags = table(len(rows), {bool: "is_safe is_open"})
        more = More(np.zeros((4, width)), flags, like([PricePace()] * width, PricePace))
        units = np.empty(0)
        if isinstance(game, PricedGame):
            each = np.ones(width)
            each[~game.is_action] = [p.unit for n in range(len(rows)) for p in game.prices(n)]
            units = each[np.concatenate(plan.holdings.columns)]
        self.state = self.state._replace(more=more, units=units)
        for number in range(len(rows)):
            self._begin(number)

    def _begin(self, number: int) -> None:
        game, more = self._plan.scenario.game, self.state.more
        actions, first = game.sets[number], game.offsets[number]
        cost = game.cost(number, self._plan.holdings.held[number])
        box = new_box(actions.own if isinstance(actions, KeeperSet) else actions, cost)
        more.boxes[:, first : first + len(box.width)] = (
            box.width,
            box.net,
            box.curvature,
            box.newton,
        )
        more.flags[number] = box.is_safe, box.is_open
        more.prices[first : first + actions.size] = like([PricePace()], PricePace)

    def restart(self, number: int) -> None:
        super().restart(number)
        self._begin(number)
