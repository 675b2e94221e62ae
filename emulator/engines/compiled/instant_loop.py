"""The loop for pulled gossip of scalars on perfect links, where an exchange needs no messages."""

from collections.abc import Callable
from functools import cache

from nashnet.engines.compiled import jit
from nashnet.engines.compiled.run_state import (
    HUNGRY,
    REVIEW,
    TIME_UP,
    UNDEFINED,
    Draws,
    RunState,
    is_due,
)
from nashnet.engines.compiled.scalar_gossip import Rows, may_have_converged, mix, step


@cache
def instant_loop() -> Callable[[RunState, Rows, Draws], int]:
    stamp = jit.stamp(__name__)

    def advance(run_state: RunState, rows: Rows, draws: Draws) -> int:
        _ = stamp
        status, memory, (who, gaps, picks) = run_state.status[0], run_state.code.memory, draws
        for drawn in range(status.drawn, len(who)):
            time, number = status.time + gaps[drawn], who[drawn]
            if time >= status.until:
                return TIME_UP
            player = run_state.players[number]
            edge, action = (
                player.first_edge + int(picks[drawn] * player.indegree),
                memory[player.own],
            )
            if player.indegree:
                mix(run_state, rows, edge, memory, rows.stamps, False)
            if step(run_state, rows, number, action) == UNDEFINED:
                status.culprit = number
                return UNDEFINED
            player.wakes += 1
            if player.indegree:
                run_state.edges[edge].pulls += 1
            status.time, status.drawn = time, drawn + 1
            if is_due(may_have_converged, run_state, rows):
                return REVIEW
        return HUNGRY

    return jit.entry(advance)
