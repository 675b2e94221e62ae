"""The algorithm `tracking`, on the compiled engine. `algorithms/tracking.py` has its equations.

Each player tracks the sums through which the others affect its cost, and plays a best response to
its guess of them. The arithmetic of the tracking is compiled from `algorithms/push_sum.py` as it
stands, and this file supplies the responses that it asks for. A response is mostly one Newton step.
Where that will not do, the loop calls back into Python, to the tasks engine's own solver.

The memory of the game's tape holds the joint action, and then the inputs of each player's cost.
Program 2i is player i's gradient, and program 2i + 1 its contribution to each sum.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from nashnet.algorithms import push_sum
from nashnet.algorithms.push_sum import NUMBERS, Sum, Tracker
from nashnet.algorithms.responding import foretold
from nashnet.algorithms.tracking import Answerer
from nashnet.engines.compiled.interpreter import result, run, run_for
from nashnet.engines.compiled.jit import Table, allocating, inlined, table, table_of, tight
from nashnet.engines.compiled.projection import project
from nashnet.engines.compiled.run_state import (
    NOT_UPDATED,
    UNDEFINED,
    UPDATED,
    RunState,
    new_run_state,
)
from nashnet.games.actions import Array, Indices
from nashnet.games.tape import Tape
from nashnet.planning.plan import Plan

for _shared in push_sum.COMPILED:
    tight(_shared)
allocating(foretold)

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
"""The C type of `Sums.ask_python`, as which compiled code can call a Python function."""


class Layout:
    """The fields of `Sums.layouts`: where one player's numbers are kept."""

    row: int
    """The first cell of its cost's inputs: an action, and then the others' part of each sum."""
    hessian: int
    """Where its Hessian begins in `Sums.hessians`."""
    receivers: int
    """Its outdegree."""
    is_diagonal: bool
    """Whether its Hessian is known and diagonal, so that a Newton step can be tried here."""


class Sums(NamedTuple):
    """The own state of `tracking`."""

    trackers: Table
    """Each player's `push_sum.Tracker`."""
    sums: Table
    """A `push_sum.Sum` for each player and each sum."""
    stamps: Indices
    """For each edge, the stamp of the newest message taken from it. An older one is ignored."""
    totals: Array
    """For each edge, the sender's running totals in that message."""
    layouts: Table
    """Each player's `Layout`."""
    hessians: Array
    """The players' Hessians as Python last found them, flattened and end to end."""
    response: Array
    """Room for one action: the response that was last worked out."""
    ask_python: Any
    """`ask_python(player, is_first)` has Python fill `response` in."""


Context = tuple[RunState, Sums, int]
"""What `push_sum.wake` passes on to `_respond` and `_accept`. The integer is the player."""


@inlined
def _contribute(context: Context, action: Array) -> None:
    """Put `action` among the player's inputs, and work out its contribution to each sum."""
    run_state, state, number = context
    for k in range(run_state.players[number].own_size):
        run_state.code.memory[state.layouts[number].row + k] = action[k]
    run(run_state.code, 2 * number + 1)


@allocating
def _gradient(context: Context, action: Array) -> Array:
    """The player's gradient at `action`, if the sums, with its own part, are the `trial` ones."""
    run_state, state, number = context
    _contribute(context, action)
    for k in range(state.sums.shape[1]):
        others = state.sums[number, k].trial - result(run_state.code, 2 * number + 1, k)
        run_state.code.memory[state.layouts[number].row + len(action) + k] = others
    return run_for(run_state.code, 2 * number, len(action))


@allocating
def _newton(context: Context, start: Array, slope: Array) -> Array:
    """The end of a projected Newton step from `start`, by the diagonal of the Hessian."""
    run_state, state, number = context
    steps = np.empty(len(start))
    for k in range(len(start)):
        steps[k] = 1 / state.hessians[state.layouts[number].hessian + k * (len(start) + 1)]
    return project((run_state, number), start - steps * slope, steps)


@allocating
def _try_newton(context: Context) -> bool:
    """Put the end of a Newton step in `response`, and return whether it can be trusted."""
    run_state, state, number = context
    player, first = run_state.players[number], state.layouts[number].hessian
    size = player.own_size
    hessian = state.hessians[first : first + size**2].reshape((size, size))
    start = run_state.code.memory[player.own : player.own + size]
    found, is_right = foretold(_gradient, _newton, context, hessian, start)
    for k in range(size):
        state.response[k] = found[k]
    return is_right


@tight
def _respond(context: Context, sums: Table) -> None:
    """Find the response to the `trial` sums, and set each sum's `found` to its contribution."""
    run_state, state, number = context
    if not (state.layouts[number].is_diagonal and _try_newton(context)):
        state.ask_python(number, 0)
    _contribute(context, state.response)
    for k in range(len(sums)):
        sums[k].found = result(run_state.code, 2 * number + 1, k)


@tight
def _accept(context: Context) -> None:
    """Make the latest response the player's action."""
    run_state, state, number = context
    for k in range(run_state.players[number].own_size):
        run_state.code.memory[run_state.players[number].own + k] = state.response[k]


@inlined
def pack(run_state: RunState, state: Sums, edge: int, body: Array, _: Indices) -> Any:
    """Write what the edge's sender pushes, and return how many floats that is."""
    push_sum.tell(state.sums[run_state.edges[edge].sender], body)
    return len(body)


@tight
def act(
    run_state: RunState, state: Sums, number: int, edge: int, body: Array, _: Indices, stamp: int
) -> int:
    """Take in the message that came along `edge`; or if that is -1, wake and update the action."""
    sums, players = state.sums[number], len(run_state.players)
    context = run_state, state, number
    if edge >= 0:
        if stamp > state.stamps[edge]:
            state.stamps[edge] = stamp
            push_sum.take(sums, body, state.totals[edge])
        return NOT_UPDATED
    if not state.trackers[number].count:  # its first guess is that all players are like itself
        state.ask_python(number, 1)
        _accept(context)
        _contribute(context, state.response)
        for k in range(len(sums)):
            sums[k].trial = players * result(run_state.code, 2 * number + 1, k)
    tracker, receivers = state.trackers[number], state.layouts[number].receivers
    if not push_sum.wake(_respond, _accept, context, tracker, sums, players, receivers):
        return UNDEFINED
    run_state.players[number].updates += 1
    return UPDATED


@inlined
def may_have_converged(run_state: RunState, state: Sums) -> bool:
    """There is no quick test for `tracking`, so the logger is asked every time."""
    return True


class SumTracking:
    """It builds the state of `tracking` for a plan. The package's docstring lists its members."""

    functions = pack, act, may_have_converged

    def __init__(self, plan: Plan, rows: list[Array]) -> None:
        self._game, graph = plan.scenario.game, plan.scenario.graph
        sums, sizes = self._game.sums(), self._game.sizes
        layouts = table(len(rows), Layout)
        layouts.row = sizes.sum() + np.cumsum(sizes + sums.count) - (sizes + sums.count)
        layouts.hessian, layouts.receivers = np.cumsum(sizes**2) - sizes**2, graph.outdegree
        tape = Tape(np.concatenate([*rows, np.zeros(sizes.sum() + len(rows) * sums.count)]))
        for player, start in enumerate(layouts.row.tolist()):
            sums.write_share(tape, player, start)
        self.run_state = new_run_state(plan, rows, tape)
        self.width = NUMBERS * sums.count
        self._answerers: dict[int, Answerer] = {}
        self._raised: BaseException | None = None
        self.state: Any = Sums(
            trackers=np.tile(table_of([Tracker()], Tracker), len(rows)),
            sums=np.tile(table_of([Sum()], Sum), (len(rows), sums.count)),
            stamps=np.full(len(graph.senders), -1),
            totals=np.zeros((len(graph.senders), 2 * sums.count)),
            layouts=layouts,
            hessians=np.zeros((sizes**2).sum()),
            response=np.zeros(sizes.max()),
            ask_python=_CALLBACK(self._respond_in_python),
        )
        self._is_diagonal, self._hessian_starts = layouts.is_diagonal, layouts.hessian.tolist()

    def _action(self, number: int) -> Array:
        first = self._game.offsets[number]
        return self.run_state.code.memory[first : first + self._game.sizes[number]].copy()

    def _respond_in_python(self, number: int, is_first: int) -> None:
        """Fill in a player's `response`, and keep its Hessian for the Newton steps that follow.

        If `is_first`, the response is the first action of the player's present life.
        """
        game, state, start = self._game, self.state, self._action(number)
        try:
            if is_first:
                self._answerers[number] = Answerer(game.sums().share(number), game.sets[number])
                state.response[: len(start)] = self._answerers[number].if_all_alike(
                    len(game.names), start
                )
                return
            answerer, first = self._answerers[number], self._hessian_starts[number]
            state.response[: len(start)] = answerer.answer(
                state.sums[number]["trial"].copy(), start
            )
            hessian = answerer.responder.hessian
            self._is_diagonal[number] = hessian is not None and answerer.responder.is_diagonal
            if hessian is not None:
                state.hessians[first : first + hessian.size] = hessian.ravel()
        except BaseException as error:
            # An exception cannot pass through compiled code. NaN stops the loop, and `failure`
            # then returns the exception.
            self._raised, state.response[:] = error, np.nan

    def restart(self, number: int) -> None:
        """Make a player forget its sums, what it has received, and its Hessian."""
        state, player = self.state, self.run_state.players[number]
        state.trackers[number] = table_of([Tracker()], Tracker)[0]
        state.sums[number] = table_of([Sum()], Sum)
        edges = slice(player.first_edge, player.first_edge + player.indegree)
        state.stamps[edges], state.totals[edges] = -1, 0
        self._is_diagonal[number] = False

    def failure(self, number: int) -> BaseException:
        """What a call back into Python raised, or else the error of an undefined response."""
        guess = self.state.sums[number]["guess"]
        return self._raised or self._answerers[number].undefined(guess, self._action(number))
