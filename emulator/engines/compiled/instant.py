"""The loop for pulled gossip of scalars on perfect links, where an exchange needs no messages."""

from collections.abc import Callable
from functools import cache

from nashnet.engines.compiled import jit
from nashnet.engines.compiled.run_state import (
    HUNGRY,
    REVIEW,
    TIME_UP,
    UNDEFINED,
    Board,
    Draws,
    is_due,
)
from nashnet.engines.compiled.scalar_gossip import Rows, may_have_converged, mix, step


@cache
def instant_loop() -> Callable[[Board, Rows, Draws], int]:
    stamp = jit.stamp(__name__)

    def advance(board: Board, rows: Rows, draws: Draws) -> int:
        _ = stamp
        status, memory, (who, gaps, picks) = board.status[0], board.code.memory, draws
        for drawn in range(status.drawn, len(who)):
            time, number = status.time + gaps[drawn], who[drawn]
            if time >= status.until:
                return TIME_UP
            player = board.players[number]
            edge, action = (
                player.first_edge + int(picks[drawn] * player.indegree),
                memory[player.own],
            )
            if player.indegree:
                mix(board, rows, edge, memory, rows.stamps, False)
            if step(board, rows, number, action) == UNDEFINED:
                status.culprit = number
                return UNDEFINED
            player.wakes += 1
            if player.indegree:
                board.edges[edge].pulls += 1
            status.time, status.drawn = time, drawn + 1
            if is_due(may_have_converged, board, rows):
                return REVIEW
        return HUNGRY

    return jit.entry(advance)
