"""The loop for any network: the clock, the host and the player's protocol, letter by letter."""

from collections.abc import Callable
from functools import cache
from typing import Any

from nashnet.agents.host import MAX_BACKLOG
from nashnet.engines.compiled import jit
from nashnet.engines.compiled import link_state as w
from nashnet.engines.compiled.jit import inlined
from nashnet.engines.compiled.link_state import Wires
from nashnet.engines.compiled.run_state import (
    CROWDED,
    HUNGRY,
    MOVED,
    REVIEW,
    STILL,
    TIME_UP,
    UNDEFINED,
    Board,
    Draws,
    is_due,
)
from nashnet.engines.compiled.timers import (
    ALARM,
    DONE,
    PUSH,
    REPLY,
    REQUEST,
    SPEAK,
    WAKE,
    Queue,
    discard,
    new_body,
    pop,
    post,
)
from nashnet.network.messages import LIFE, MAX_PENDING


@inlined
def _send(
    pack: Any,
    board: Board,
    state: Any,
    wires: Wires,
    queue: Queue,
    kind: int,
    edge: int,
    exchange: int,
) -> None:
    """A reply or a push."""
    ends, tally = board.edges[edge], wires.tally[0]
    sender = board.players[ends.sender]
    copies, first, second = w.fate(wires, edge, ends.sender, kind)
    for copy in range(copies):
        letter = post(queue, second if copy else first, kind, ends.receiver, exchange)
        letter.edge, letter.body, letter.sent_at = edge, new_body(queue), tally.now
        letter.stamp, letter.changes = sender.life * LIFE + sender.count, sender.changes
        body = queue.bodies[letter.body]
        letter.floats = pack(board, state, edge, body, queue.stamps[letter.body])
        w.falsify(wires.hosts[ends.sender], body, letter.floats)


@inlined
def _wake(board: Board, wires: Wires, queue: Queue, letter: Any) -> tuple[bool, bool]:
    """Whether the player is to step by itself now, and whether the wake has run its course."""
    tally, number = wires.tally[0], letter.player
    host, player, exchange = wires.hosts[number], board.players[number], tally.exchange
    if host.state != w.UP:
        return False, True
    host.latest = exchange
    if host.waiting >= MAX_PENDING:
        return False, True
    player.wakes += 1
    tally.last_woken = exchange
    if tally.mode != w.PULLS:
        post(queue, tally.now, SPEAK, number, exchange).draw = letter.draw
        return tally.mode == w.BROADCASTS or not player.indegree, False
    if not player.indegree:
        return True, True
    edge = player.first_edge + int(letter.draw * player.indegree)
    board.edges[edge].pulls += 1
    w.await_reply(wires, queue, number, exchange)
    copies, first, second = w.fate(wires, edge, number, REQUEST)
    for copy in range(copies):
        sender = board.edges[edge].sender
        post(queue, second if copy else first, REQUEST, sender, exchange).edge = edge
    return False, False


@inlined
def _is_held_up(wires: Wires, letter: Any) -> bool:
    """Whether a fault drops an alarm or a message, or parks it."""
    tally, host, is_alarm = wires.tally[0], wires.hosts[letter.player], letter.kind == ALARM
    was_parked, letter.parked = letter.parked, 0
    if is_alarm and w.rank_of(wires, letter.player, letter.exchange) < 0:
        return True
    if not (is_alarm or was_parked) and wires.ways[letter.edge].is_cut:
        tally.cut += 1
    elif host.state == w.UP:
        return False
    elif host.state == w.CRASHED:
        tally.crash += not is_alarm
    elif host.backlog < MAX_BACKLOG or is_alarm:
        host.backlog += 1
        tally.parked += 1
        letter.parked = tally.parked
    else:
        tally.overflow += 1
    return True


@cache
def network_loop(pack: Any, act: Any, may_have_converged: Any) -> Callable[..., int]:
    """For the algorithm that has these three functions."""
    stamp = jit.stamp(__name__)

    def advance(board: Board, state: Any, draws: Draws, wires: Wires, queue: Queue) -> int:
        _ = stamp
        status, tally, counts = board.status[0], wires.tally[0], queue.counts[0]
        while status.drawn < len(draws[0]):
            if min(counts.letters, counts.bodies) < tally.room:
                return CROWDED
            first = queue.heap[0]  # a fault comes before what is due in its instant
            if not counts.timers or (first.time >= status.until and first.number > 0):
                return TIME_UP
            tally.now, place = first.time, pop(queue)
            letter = queue.letters[place]
            kind, number, exchange, edge = letter.kind, letter.player, letter.exchange, -1
            acts, is_done = False, kind == DONE
            first_edge, sends = 0, 0
            if kind == WAKE:
                tally.exchange = exchange = tally.exchange + 1
                if tally.is_sequential:
                    tally.awaited = exchange
                else:
                    w.set_next_wake(board, wires, queue, draws)
                acts, is_done = _wake(board, wires, queue, letter)
            elif kind == SPEAK:
                host, is_done = wires.hosts[number], True
                first_edge, sends = host.first_out, host.outdegree
                if tally.mode == w.PUSHES and sends:
                    first_edge, sends = first_edge + int(letter.draw * sends), 1
                    board.edges[wires.out_edges[first_edge]].pulls += 1
                tally.pushes += sends
            elif kind == DONE or _is_held_up(wires, letter):
                pass
            elif kind == REQUEST:
                wires.ways[letter.edge].replies += 1
                sends = 1
            elif kind == PUSH or w.stop_waiting(wires, number, exchange):
                acts, is_done, edge = kind != ALARM, kind != PUSH, letter.edge
                tally.timeouts += kind == ALARM
            else:
                tally.discards += 1
            for k in range(sends):
                out = letter.edge if kind == REQUEST else wires.out_edges[first_edge + k]
                sent = REPLY if kind == REQUEST else PUSH
                _send(pack, board, state, wires, queue, sent, out, exchange)
            outcome, body = STILL, queue.bodies[letter.body]
            if acts and edge >= 0:
                link = wires.links[wires.ways[edge].link]
                if link.noise or link.quantum:
                    w.blur(link, wires.noises, number, body, letter.floats)
                behind = board.players[board.edges[edge].sender].changes - letter.changes
                w.note_staleness(tally, behind, tally.now - letter.sent_at)
            if acts:
                stamps = queue.stamps[letter.body]
                outcome = act(board, state, number, edge, body, stamps, letter.stamp)
            if is_done and exchange == tally.awaited:
                tally.awaited = -1
                w.set_next_wake(board, wires, queue, draws)
            if not letter.parked:
                discard(queue, place)
            if outcome == UNDEFINED:
                status.culprit = number
                return UNDEFINED
            if outcome == MOVED:
                board.players[number].changes += 1
                status.time = tally.now
                if is_due(may_have_converged, board, state):
                    return REVIEW
        return HUNGRY

    return jit.entry(advance)
