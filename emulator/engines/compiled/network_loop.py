"""The compiled loop for any network. It fires the timers one by one, and delivers their messages.

It does the work of the tasks engine's clock (`agents/clock.py`), of its host (`agents/host.py`)
and of a player's protocol (`agents/player.py` and `pulling.py`), in the same order. It knows
nothing of the algorithm but three functions. `network_run.py` calls it.

An *exchange* is all that follows from one wake, and has that wake's number. A pull is a WAKE, a
REQUEST, and then a REPLY or a TIMEOUT. A push is a WAKE, a SEND_PUSHES, and a PUSH to each
receiver.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from nashnet.agents.host import MAX_BACKLOG
from nashnet.engines.compiled import jit
from nashnet.engines.compiled.jit import inlined
from nashnet.engines.compiled.link_state import (
    BROADCASTS,
    CRASHED,
    PULLS,
    PUSHES,
    UP,
    LinkState,
    add_noise,
    apply_lie,
    await_reply,
    draw_arrivals,
    find_pending,
    note_staleness,
    set_next_wake,
    stop_waiting,
)
from nashnet.engines.compiled.run_state import (
    NEEDS_DRAWS,
    NEEDS_REVIEW,
    NOT_UPDATED,
    QUEUE_FULL,
    TIME_UP,
    UNDEFINED,
    UPDATED,
    DrawBlock,
    RunState,
    count_event,
)
from nashnet.engines.compiled.timers import (
    DONE,
    PUSH,
    REPLY,
    REQUEST,
    SEND_PUSHES,
    TIMEOUT,
    WAKE,
    Queue,
    new_body,
    pop,
    post,
    recycle,
)
from nashnet.network.messages import LIFE, MAX_PENDING


@cache
def network_loop(pack: Any, act: Any, may_have_converged: Any) -> Callable[..., int]:
    """Make an algorithm's loop, which runs until something needs Python, and returns the reason.

    Each of the algorithm's functions takes the run state and its own `state` first.

    - `pack(..., edge, body, stamps)` writes what the edge's sender sends, and returns the number
      of floats.
    - `act(..., player, edge, body, stamps, stamp)` lets a player use a message, or act on a wake
      if `edge` is -1. It returns UPDATED, NOT_UPDATED or UNDEFINED.
    - `may_have_converged(...)` may return False only if the logger's own test would fail too.
    """
    digest = jit.source_digest(__name__)

    def advance(
        run_state: RunState, state: Any, draws: DrawBlock, link_state: LinkState, queue: Queue
    ) -> int:
        _ = digest  # makes it part of the key of numba's cache
        status, traffic, counts = run_state.status[0], link_state.traffic[0], queue.counts[0]
        while status.drawn < len(draws[0]):
            if min(counts.free_messages, counts.free_bodies) < traffic.room:
                return QUEUE_FULL
            # A fault comes before the timers of its instant, but for those with negative numbers,
            # which finish what is already under way.
            first = queue.heap[0]
            if not counts.timers or (first.time >= status.until and first.number > 0):
                return TIME_UP
            traffic.now = first.time
            place = pop(queue)
            message = queue.messages[place]
            kind, number, exchange = message.kind, message.player, message.exchange

            # First decide what the message leads to.
            acts, edge = False, -1  # whether the algorithm is called, and for which edge
            first_out, sends = 0, 0  # which replies or pushes go out
            is_done = False  # whether the exchange is over
            if kind == WAKE:
                traffic.exchange = exchange = traffic.exchange + 1
                if traffic.is_sequential:
                    traffic.awaited = exchange
                else:
                    set_next_wake(run_state, link_state, queue, draws)
                acts, is_done = _wake(run_state, link_state, queue, message)
            elif kind == SEND_PUSHES:
                host, is_done = link_state.hosts[number], True
                first_out, sends = host.first_out, host.outdegree
                if traffic.mode == PUSHES and sends:
                    first_out, sends = first_out + int(message.draw * sends), 1
                    run_state.edges[link_state.out_edges[first_out]].pulls += 1
                traffic.pushes += sends
            elif kind == DONE:
                is_done = True
            elif _drop_or_park(link_state, message):
                pass
            elif kind == REQUEST:
                link_state.edges[message.edge].replies += 1
                sends = 1
            elif kind == PUSH:
                acts, edge = True, message.edge
            elif not stop_waiting(link_state, number, exchange):  # late, or a second copy
                traffic.discards += 1
            elif kind == REPLY:
                acts, edge, is_done = True, message.edge, True
            else:
                traffic.timeouts += 1
                is_done = True

            # Then do it.
            for k in range(sends):
                out = message.edge if kind == REQUEST else link_state.out_edges[first_out + k]
                sent = REPLY if kind == REQUEST else PUSH
                _send(pack, run_state, state, link_state, queue, sent, out, exchange)
            outcome, body = NOT_UPDATED, queue.bodies[message.body]
            if edge >= 0:
                link = link_state.links[link_state.edges[edge].link]
                if link.noise or link.quantum:
                    add_noise(link, link_state.noise_streams, number, body, message.floats)
                behind = run_state.players[run_state.edges[edge].sender].changes - message.changes
                note_staleness(traffic, behind, traffic.now - message.sent_at)
            if acts:
                stamps = queue.stamps[message.body]
                outcome = act(run_state, state, number, edge, body, stamps, message.stamp)
            if is_done and exchange == traffic.awaited:
                traffic.awaited = -1
                set_next_wake(run_state, link_state, queue, draws)
            if not message.parked:
                recycle(queue, place)
            if outcome == UNDEFINED:
                status.failed_player = number
                return UNDEFINED
            if outcome == UPDATED:
                run_state.players[number].changes += 1
                status.time = traffic.now
                if count_event(may_have_converged, run_state, state):
                    return NEEDS_REVIEW
        return NEEDS_DRAWS

    return jit.entry(advance)


@inlined
def _wake(run_state: RunState, link_state: LinkState, queue: Queue, wake: Any) -> tuple[bool, bool]:
    """Begin a player's pull or push, unless it is down or waits for too many replies.

    Returns whether the player is to act now, with no message, and whether the exchange is over.
    """
    traffic, number = link_state.traffic[0], wake.player
    host, player, exchange = link_state.hosts[number], run_state.players[number], traffic.exchange
    if host.state != UP:
        return False, True
    host.latest = exchange
    if host.waiting >= MAX_PENDING:
        return False, True
    player.wakes += 1
    traffic.last_woken = exchange
    if traffic.mode != PULLS:
        post(queue, traffic.now, SEND_PUSHES, number, exchange).draw = wake.draw
        return traffic.mode == BROADCASTS or not player.indegree, False
    if not player.indegree:
        return True, True
    edge = player.first_edge + int(wake.draw * player.indegree)
    run_state.edges[edge].pulls += 1
    await_reply(link_state, queue, number, exchange)
    copies, first, second = draw_arrivals(link_state, edge, number, REQUEST)
    for copy in range(copies):
        sender = run_state.edges[edge].sender
        post(queue, second if copy else first, REQUEST, sender, exchange).edge = edge
    return False, False


@inlined
def _send(
    pack: Any,
    run_state: RunState,
    state: Any,
    link_state: LinkState,
    queue: Queue,
    kind: int,
    edge: int,
    exchange: int,
) -> None:
    """Send a reply or a push along an edge: post each copy that the link lets through."""
    ends, traffic = run_state.edges[edge], link_state.traffic[0]
    sender = run_state.players[ends.sender]
    copies, first, second = draw_arrivals(link_state, edge, ends.sender, kind)
    for copy in range(copies):
        message = post(queue, second if copy else first, kind, ends.receiver, exchange)
        message.edge, message.sent_at = edge, traffic.now
        message.stamp, message.changes = sender.life * LIFE + sender.updates, sender.changes
        message.body = new_body(queue)
        body = queue.bodies[message.body]
        message.floats = pack(run_state, state, edge, body, queue.stamps[message.body])
        apply_lie(link_state.hosts[ends.sender], body, message.floats)


@inlined
def _drop_or_park(link_state: LinkState, message: Any) -> bool:
    """Apply the faults to a message that arrives, and return whether it is kept from its player.

    It is dropped if its edge is cut or its player has crashed, and parked if the player is paused.
    A timeout whose reply has come is dropped too, which stands for cancelling it.
    """
    traffic, host = link_state.traffic[0], link_state.hosts[message.player]
    is_timeout = message.kind == TIMEOUT
    was_parked, message.parked = message.parked, 0
    if is_timeout and find_pending(link_state, message.player, message.exchange) < 0:
        return True
    if not (is_timeout or was_parked) and link_state.edges[message.edge].is_cut:
        traffic.cut += 1
    elif host.state == UP:
        return False
    elif host.state == CRASHED:
        if not is_timeout:
            traffic.crash += 1
    elif host.backlog < MAX_BACKLOG or is_timeout:
        host.backlog += 1
        traffic.parked += 1
        message.parked = traffic.parked
    else:
        traffic.overflow += 1
    return True
