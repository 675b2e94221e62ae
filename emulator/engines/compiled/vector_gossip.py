"""The paper's gossip algorithm for vector actions and for prices, on the compiled engine.

It packs and mixes rows as `scalar_gossip.py` does, whose header explains the terms. The step
differs: each entry has a step size of its own, and the projection may have a budget to meet. A
player that keeps the prices (Lagrange multipliers) of shared constraints has them after its action,
and updates them with it. The step rules are compiled from `algorithms/` as they stand.
"""

import math
from typing import NamedTuple

import numpy as np

from nashnet.algorithms import vector_steps
from nashnet.algorithms.price_steps import PricePace, price_step
from nashnet.algorithms.steps import auto_step
from nashnet.algorithms.vector_steps import Box, new_box, vector_step
from nashnet.engines.compiled.interpreter import run, run_for
from nashnet.engines.compiled.jit import Table, allocating, table, table_of, tight
from nashnet.engines.compiled.projection import project
from nashnet.engines.compiled.run_state import AUTO, HARMONIC, UNDEFINED, UPDATED, RunState
from nashnet.engines.compiled.scalar_gossip import (
    Rows,
    ScalarGossip,
    estimates_agree,
    mix,
    pack,
    slope,
)
from nashnet.games.actions import Array, Indices, open_entries, widths_at
from nashnet.games.constrained.priced_game import KeeperSet, PricedGame
from nashnet.games.curvature import hessian_of
from nashnet.network.messages import LIFE
from nashnet.planning.plan import Plan

tight(price_step)
for _shared in (open_entries, widths_at, hessian_of, *vector_steps.COMPILED):
    allocating(_shared)

_LEAST_STEP = 1e-300
"""The floor under the automatic step of a scalar action. It keeps the step positive, and is too
small to matter otherwise. `algorithms/price_steps.py` has the same floor."""


class BoxFlags:
    """The fields of `VectorState.flags`, as `vector_steps.Box` has them."""

    is_safe: bool
    is_open: bool


class VectorState(NamedTuple):
    """What the automatic steps of vectors and of prices remember. It is `Rows.vectors`."""

    boxes: Array
    """Four rows with a column for each entry of the joint action: the `width`, `net`, `curvature`
    and `newton` of each player's `vector_steps.Box`."""
    flags: Table
    """The rest of each player's Box."""
    price_paces: Table
    """A `PricePace` for each entry of the joint action. Only those of the prices are used."""


@allocating
def _gradient(context: tuple[RunState, int], action: Array) -> Array:
    """Write `action` into a player's row, and return as many entries of its gradient there.

    So `action` may come with the player's prices, or without them.
    """
    run_state, number = context
    own = run_state.players[number].own
    for k in range(len(action)):
        run_state.code.memory[own + k] = action[k]
    return run_for(run_state.code, 2 * number, len(action))


@allocating
def _automatic_steps(
    run_state: RunState, rows: Rows, number: int, action: Array, gradient: Array
) -> Array:
    """The step size of each entry of a player's action, and then of each of its prices."""
    player, pace, vectors = run_state.players[number], rows.paces[number], rows.vectors
    first, size = player.offset, player.action_size
    steps = np.empty(player.own_size)
    if player.is_vector:
        part, boxes, flags = slice(first, first + size), vectors.boxes, vectors.flags[number]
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
            _gradient,
            project,
            (run_state, number),
            pace,
            box,
            player.updates,
            action[:size],
            gradient[:size],
        )
        for k in range(size):
            steps[k] = own[k]
    else:
        context = run_state.code, number, player.own
        low, high = run_state.lower[first], run_state.upper[first]
        scalar_step = auto_step(slope, context, pace, action[0], gradient[0], low, high)
        steps[0] = max(scalar_step, _LEAST_STEP)
    for k in range(size, player.own_size):
        room = action[k] - run_state.lower[first + k]
        price_pace = vectors.price_paces[first + k]
        steps[k] = price_step(price_pace, pace.damping, room, action[k], gradient[k])
    return steps


@allocating
def act(
    run_state: RunState, rows: Rows, number: int, edge: int, body: Array, stamps: Indices, _: int
) -> int:
    """Mix in the message that came along `edge`, unless that is -1, and then take a step."""
    player, memory = run_state.players[number], run_state.code.memory
    rule = run_state.status[0].step_rule
    action = memory[player.own : player.own + player.own_size].copy()
    if edge >= 0:
        mix(run_state, rows, edge, body, stamps, True)
    gradient = _gradient((run_state, number), action)
    if not (np.isfinite(gradient).all() and math.isfinite(run(run_state.code, 2 * number + 1))):
        return UNDEFINED
    player.updates += 1
    if rule == AUTO:
        steps = _automatic_steps(run_state, rows, number, action, gradient)
    else:
        steps = np.full(player.own_size, 1 / player.updates if rule == HARMONIC else rule)
    action = project((run_state, number), action - steps * gradient, steps)
    for k in range(player.own_size):
        memory[player.own + k] = action[k]
        if len(rows.stamps):
            rows.stamps[player.own + k] = player.life * LIFE + player.updates
    return UPDATED


class VectorGossip(ScalarGossip):
    """Gossip's state with a `VectorState` added. Its quick test only compares the estimates."""

    functions = pack, act, estimates_agree

    def __init__(self, plan: Plan, rows: list[Array]) -> None:
        super().__init__(plan, rows)
        game, width = plan.scenario.game, plan.holdings.width
        flags = table(len(rows), BoxFlags)
        vectors = VectorState(
            np.zeros((4, width)), flags, table_of([PricePace()] * width, PricePace)
        )
        units = np.empty(0)
        if isinstance(game, PricedGame):
            each = np.ones(width)
            each[~game.is_action] = [p.unit for n in range(len(rows)) for p in game.prices(n)]
            units = each[np.concatenate(plan.holdings.columns)]
        self.state = self.state._replace(vectors=vectors, units=units)
        for number in range(len(rows)):
            self._reset_step_rules(number)

    def _reset_step_rules(self, number: int) -> None:
        game, vectors = self._plan.scenario.game, self.state.vectors
        actions, first = game.sets[number], game.offsets[number]
        cost = game.cost(number, self._plan.holdings.held[number])
        box = new_box(actions.own if isinstance(actions, KeeperSet) else actions, cost)
        vectors.boxes[:, first : first + len(box.width)] = (
            box.width,
            box.net,
            box.curvature,
            box.newton,
        )
        vectors.flags[number] = box.is_safe, box.is_open
        vectors.price_paces[first : first + actions.size] = table_of([PricePace()], PricePace)

    def restart(self, number: int) -> None:
        super().restart(number)
        self._reset_step_rules(number)
