"""The compiled loop for the paper's own setting: pulled gossip of scalars, on perfect links.

There an exchange is over in the instant in which it begins, so it needs no message and no timer:
the player that wakes reads its sender's row straight from the memory. `run.py` takes this loop
where it can, and `network_loop.py` otherwise.
"""

from collections.abc import Callable
from functools import cache

from nashnet.engines.compiled import jit
from nashnet.engines.compiled.run_state import (
    NEEDS_DRAWS,
    NEEDS_REVIEW,
    TIME_UP,
    UNDEFINED,
    DrawBlock,
    RunState,
    count_event,
)
from nashnet.engines.compiled.scalar_gossip import Rows, may_have_converged, mix, step


@cache
def instant_loop() -> Callable[[RunState, Rows, DrawBlock], int]:
    """Make the loop, which runs wakes until something needs Python, and returns the reason."""
    digest = jit.source_digest(__name__)

    def advance(run_state: RunState, rows: Rows, draws: DrawBlock) -> int:
        _ = digest  # makes it part of the key of numba's cache
        status, memory = run_state.status[0], run_state.code.memory
        who, gaps, picks = draws
        for drawn in range(status.drawn, len(who)):
            time, number = status.time + gaps[drawn], who[drawn]
            if time >= status.until:
                return TIME_UP
            player = run_state.players[number]
            edge = player.first_edge + int(picks[drawn] * player.indegree)
            action = memory[player.own]
            if player.indegree:
                mix(run_state, rows, edge, memory, rows.stamps, False)
            if step(run_state, rows, number, action) == UNDEFINED:
                status.failed_player = number
                return UNDEFINED
            player.wakes += 1
            if player.indegree:
                run_state.edges[edge].pulls += 1
            status.time, status.drawn = time, drawn + 1
            if count_event(may_have_converged, run_state, rows):
                return NEEDS_REVIEW
        return NEEDS_DRAWS

    return jit.entry(advance)
