"""The loop for any network: the clock, the host and the player's protocol, letter by letter."""

from collections.abc import Callable
from functools import cache
from typing import Any

from nashnet.agents.host import MAX_BACKLOG
from nashnet.engines.compiled import jit
from nashnet.engines.compiled import link_state as w
from nashnet.engines.compiled.jit import inlined
from nashnet.engines.compiled.link_state import LinkState
from nashnet.engines.compiled.run_state import (
    CROWDED,
    HUNGRY,
    MOVED,
    REVIEW,
    STILL,
    TIME_UP,
    UNDEFINED,
    Draws,
    RunState,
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
    run_state: RunState,
    state: Any,
    link_state: LinkState,
    queue: Queue,
    kind: int,
    edge: int,
    exchange: int,
) -> None:
    """A reply or a push."""
    ends, tally = run_state.edges[edge], link_state.tally[0]
    sender = run_state.players[ends.sender]
    copies, first, second = w.fate(link_state, edge, ends.sender, kind)
    for copy in range(copies):
        letter = post(queue, second if copy else first, kind, ends.receiver, exchange)
        letter.edge, letter.body, letter.sent_at = edge, new_body(queue), tally.now
        letter.stamp, letter.changes = sender.life * LIFE + sender.count, sender.changes
        body = queue.bodies[letter.body]
        letter.floats = pack(run_state, state, edge, body, queue.stamps[letter.body])
        w.falsify(link_state.hosts[ends.sender], body, letter.floats)


@inlined
def _wake(
    run_state: RunState, link_state: LinkState, queue: Queue, letter: Any
) -> tuple[bool, bool]:
    """Whether the player is to step by itself now, and whether the wake has run its course."""
    tally, number = link_state.tally[0], letter.player
    host, player, exchange = link_state.hosts[number], run_state.players[number], tally.exchange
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
    run_state.edges[edge].pulls += 1
    w.await_reply(link_state, queue, number, exchange)
    copies, first, second = w.fate(link_state, edge, number, REQUEST)
    for copy in range(copies):
        sender = run_state.edges[edge].sender
        post(queue, second if copy else first, REQUEST, sender, exchange).edge = edge
    return False, False


@inlined
def _is_held_up(link_state: LinkState, letter: Any) -> bool:
    """Whether a fault drops an alarm or a message, or parks it."""
    tally, host, is_alarm = (
        link_state.tally[0],
        link_state.hosts[letter.player],
        letter.kind == ALARM,
    )
    was_parked, letter.parked = letter.parked, 0
    if is_alarm and w.rank_of(link_state, letter.player, letter.exchange) < 0:
        return True
    if not (is_alarm or was_parked) and link_state.ways[letter.edge].is_cut:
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

    def advance(
        run_state: RunState, state: Any, draws: Draws, link_state: LinkState, queue: Queue
    ) -> int:
        _ = stamp
        status, tally, counts = run_state.status[0], link_state.tally[0], queue.counts[0]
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
                    w.set_next_wake(run_state, link_state, queue, draws)
                acts, is_done = _wake(run_state, link_state, queue, letter)
            elif kind == SPEAK:
                host, is_done = link_state.hosts[number], True
                first_edge, sends = host.first_out, host.outdegree
                if tally.mode == w.PUSHES and sends:
                    first_edge, sends = first_edge + int(letter.draw * sends), 1
                    run_state.edges[link_state.out_edges[first_edge]].pulls += 1
                tally.pushes += sends
            elif kind == DONE or _is_held_up(link_state, letter):
                pass
            elif kind == REQUEST:
                link_state.ways[letter.edge].replies += 1
                sends = 1
            elif kind == PUSH or w.stop_waiting(link_state, number, exchange):
                acts, is_done, edge = kind != ALARM, kind != PUSH, letter.edge
                tally.timeouts += kind == ALARM
            else:
                tally.discards += 1
            for k in range(sends):
                out = letter.edge if kind == REQUEST else link_state.out_edges[first_edge + k]
                sent = REPLY if kind == REQUEST else PUSH
                _send(pack, run_state, state, link_state, queue, sent, out, exchange)
            outcome, body = STILL, queue.bodies[letter.body]
            if acts and edge >= 0:
                link = link_state.links[link_state.ways[edge].link]
                if link.noise or link.quantum:
                    w.blur(link, link_state.noises, number, body, letter.floats)
                behind = run_state.players[run_state.edges[edge].sender].changes - letter.changes
                w.note_staleness(tally, behind, tally.now - letter.sent_at)
            if acts:
                stamps = queue.stamps[letter.body]
                outcome = act(run_state, state, number, edge, body, stamps, letter.stamp)
            if is_done and exchange == tally.awaited:
                tally.awaited = -1
                w.set_next_wake(run_state, link_state, queue, draws)
            if not letter.parked:
                discard(queue, place)
            if outcome == UNDEFINED:
                status.culprit = number
                return UNDEFINED
            if outcome == MOVED:
                run_state.players[number].changes += 1
                status.time = tally.now
                if is_due(may_have_converged, run_state, state):
                    return REVIEW
        return HUNGRY

    return jit.entry(advance)
