"""`tracking`, by the players' own arithmetic.

A response is mostly one Newton step. Where that will not do, the loop calls back into Python.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from nashnet.algorithms import push_sum
from nashnet.algorithms.push_sum import NUMBERS, Sum, Tracker
from nashnet.algorithms.responding import foretold
from nashnet.algorithms.tracking import Answerer
from nashnet.engines.compiled.interpreter import result, run, run_for
from nashnet.engines.compiled.jit import Table, allocating, inlined, like, table, tight
from nashnet.engines.compiled.projection import project
from nashnet.engines.compiled.run_state import MOVED, STILL, UNDEFINED, RunState, new_run_state
from nashnet.games.actions import Array, Indices
from nashnet.games.tape import Tape
from nashnet.planning.plan import Plan

for _shared in push_sum.COMPILED:
    tight(_shared)
allocating(foretold)


class Sums(NamedTuple):
    trackers: Table
    sums: Table
    """[player, sum]"""
    stamps: Indices
    totals: Array
    """Both by edge, as last seen."""
    places: Table
    """Where each player's cost has its `row` in the memory, and its Hessian if that is diagonal."""
    hessians: Array
    answer: Array
    ask: Any
    """(player, whether it is for a first action). It fills the answer in."""


Context = tuple[RunState, Sums, int]


@inlined
def _contribute(context: Context, action: Array) -> None:
    run_state, state, number = context
    for k in range(run_state.players[number].size):
        run_state.code.memory[state.places[number].row + k] = action[k]
    run(run_state.code, 2 * number + 1)


@allocating
def _slope(context: Context, action: Array) -> Array:
    run_state, state, number = context
    _contribute(context, action)
    for k in range(state.sums.shape[1]):
        others = state.sums[number, k].trial - result(run_state.code, 2 * number + 1, k)
        run_state.code.memory[state.places[number].row + len(action) + k] = others
    return run_for(run_state.code, 2 * number, len(action))


@allocating
def _newton(context: Context, start: Array, slope: Array) -> Array:
    run_state, state, number = context
    steps = np.empty(len(start))
    for k in range(len(start)):
        steps[k] = 1 / state.hessians[state.places[number].hessian + k * (len(start) + 1)]
    return project((run_state, number), start - steps * slope, steps)


@allocating
def _try_newton(context: Context) -> bool:
    run_state, state, number = context
    player, first = run_state.players[number], state.places[number].hessian
    hessian = state.hessians[first : first + player.size**2].reshape((player.size, player.size))
    start = run_state.code.memory[player.own : player.own + player.size]
    found, is_right = foretold(_slope, _newton, context, hessian, start)
    for k in range(player.size):
        state.answer[k] = found[k]
    return is_right


@tight
def _respond(context: Context, sums: Table) -> None:
    run_state, state, number = context
    if not (state.places[number].is_diagonal and _try_newton(context)):
        state.ask(number, 0)
    _contribute(context, state.answer)
    for k in range(len(sums)):
        sums[k].found = result(run_state.code, 2 * number + 1, k)


@tight
def _accept(context: Context) -> None:
    run_state, state, number = context
    for k in range(run_state.players[number].size):
        run_state.code.memory[run_state.players[number].own + k] = state.answer[k]


@inlined
def pack(run_state: RunState, state: Sums, edge: int, body: Array, _: Indices) -> Any:
    push_sum.tell(state.sums[run_state.edges[edge].sender], body)
    return len(body)


@tight
def act(
    run_state: RunState, state: Sums, number: int, edge: int, body: Array, _: Indices, stamp: int
) -> int:
    sums, context, players = state.sums[number], (run_state, state, number), len(run_state.players)
    if edge >= 0:
        if stamp > state.stamps[edge]:
            state.stamps[edge] = stamp
            push_sum.take(sums, body, state.totals[edge])
        return STILL
    if not state.trackers[number].count:
        state.ask(number, 1)
        _accept(context)
        _contribute(context, state.answer)
        for k in range(len(sums)):
            sums[k].trial = players * result(run_state.code, 2 * number + 1, k)
    tracker, receivers = state.trackers[number], state.places[number].receivers
    if not push_sum.wake(_respond, _accept, context, tracker, sums, players, receivers):
        return UNDEFINED
    run_state.players[number].count += 1
    return MOVED


@inlined
def _ask_the_gauge(run_state: RunState, state: Sums) -> bool:
    return True


class Tracking:
    functions = pack, act, _ask_the_gauge

    def __init__(self, plan: Plan, rows: list[Array]) -> None:
        self._game, graph = plan.scenario.game, plan.scenario.graph
        sums, sizes = self._game.sums(), self._game.sizes
        places = table(len(rows), {int: "row hessian receivers", bool: "is_diagonal"})
        places.row = sizes.sum() + np.cumsum(sizes + sums.count) - (sizes + sums.count)
        places.hessian, places.receivers = np.cumsum(sizes**2) - sizes**2, graph.outdegree
        tape = Tape(np.concatenate([*rows, np.zeros(sizes.sum() + len(rows) * sums.count)]))
        for player, start in enumerate(places.row.tolist()):
            sums.write_share(tape, player, start)
        self.run_state, self.width = new_run_state(plan, rows, tape), NUMBERS * sums.count
        self._answerers: dict[int, Answerer] = {}
        self._raised: BaseException | None = None
        self.state: Any = Sums(
            np.tile(like([Tracker()], Tracker), len(rows)),
            np.tile(like([Sum()], Sum), (len(rows), sums.count)),
            np.full(len(graph.senders), -1),
            np.zeros((len(graph.senders), 2 * sums.count)),
            places,
            np.zeros((sizes**2).sum()),
            np.zeros(sizes.max()),
            ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(self._ask),
        )
        self._diagonal, self._hessians = places.is_diagonal, places.hessian.tolist()

    def _action(self, number: int) -> Array:
        first = self._game.offsets[number]
        return self.run_state.code.memory[first : first + self._game.sizes[number]].copy()

    def _ask(self, number: int, is_first: int) -> None:
        game, state, start = self._game, self.state, self._action(number)
        try:
            if is_first:
                self._answerers[number] = Answerer(game.sums().share(number), game.sets[number])
                state.answer[: len(start)] = self._answerers[number].if_all_alike(
                    len(game.names), start
                )
                return
            answerer, first = self._answerers[number], self._hessians[number]
            state.answer[: len(start)] = answerer.answer(state.sums[number]["trial"].copy(), start)
            hessian = answerer.responder.hessian
            self._diagonal[number] = hessian is not None and answerer.responder.is_diagonal
            if hessian is not None:
                state.hessians[first : first + hessian.size] = hessian.ravel()
        except BaseException as error:  # it cannot pass through compiled code, which NaN stops
            self._raised, state.answer[:] = error, np.nan

    def restart(self, number: int) -> None:
        state, player = self.state, self.run_state.players[number]
        state.trackers[number], state.sums[number] = (
            like([Tracker()], Tracker)[0],
            like([Sum()], Sum),
        )
        edges = slice(player.first_edge, player.first_edge + player.indegree)
        state.stamps[edges], state.totals[edges], self._diagonal[number] = -1, 0, False

    def failure(self, number: int) -> BaseException:
        guess = self.state.sums[number]["guess"]
        return self._raised or self._answerers[number].undefined(guess, self._action(number))
