"""Virtual time for the compiled network loop: a queue of timers, each of which delivers a message.

A message here is anything that happens at a set time: a wake, a timeout, or what one player sends
another. As in `network/time.py`, timers fire in the order of their times, and within one instant
in the order of their numbers. The loop cannot allocate, so messages and their bodies come from
pools, which Python enlarges with `with_room` when the loop returns QUEUE_FULL.
"""

from typing import Any, NamedTuple

import numpy as np

from nashnet.engines.compiled.jit import Table, inlined, table
from nashnet.games.actions import Array, Indices

# The kinds of message.
WAKE = 0
"""The clock wakes a player."""
DONE = 1
"""An exchange is over, so a sequential clock may set the next wake."""
SEND_PUSHES = 2
"""The second half of a wake, in which the player pushes. Any update of that wake comes first."""
TIMEOUT = 3
"""A player gives up waiting for a reply."""
REQUEST, REPLY, PUSH = 4, 5, 6
"""What players send each other. A reply and a push have a body."""

_AT_ONCE = -(2**62)
"""Added to the number of a DONE or SEND_PUSHES timer, so that it is the first of its instant. On
the tasks these are no timers, but the end of something that is already under way."""
_AFTER_PAUSE = -(2**61)
"""Added likewise for a message that a pause held back. It follows those, and precedes the rest."""

REQUEUED = -1
"""`Message.parked` of a message that a pause held back, and that has a timer again."""


class Counts:
    """The fields of `Queue.counts`."""

    timers: int
    """Those in the heap."""
    numbered: int
    """The timers that were ever set."""
    free_messages: int
    free_bodies: int


class Timer:
    """The fields of `Queue.heap`."""

    time: float
    number: int
    """It orders the timers of one instant."""
    message: int
    """A place in `Queue.messages`."""


class Message:
    """The fields of `Queue.messages`. Those that a kind does not use hold what was left there."""

    kind: int
    player: int
    """Whom it is for."""
    edge: int
    """The edge that a request, a reply or a push travels on."""
    exchange: int
    """The number of the wake that led to it."""
    body: int
    """A row of `Queue.bodies` and of `Queue.stamps`, or 0 for none."""
    floats: int
    """How much of that row is used."""
    stamp: int
    """Its sender's stamp, which grows with each update and each restart."""
    changes: int
    """Its sender's `Player.changes` when it was sent."""
    parked: int
    """0 as a rule. While it waits for a paused player, its turn from 1 up; and then REQUEUED."""
    draw: float
    """The uniform number with which a woken player picks a neighbour."""
    sent_at: float


class Queue(NamedTuple):
    """The timers, and the pools of messages and of bodies."""

    counts: Table
    """It has one record."""
    heap: Table
    """A binary heap, with the next timer first."""
    messages: Table
    free_messages: Indices
    """A stack of the unused places in `messages`, whose height is in `counts`."""
    bodies: Array
    stamps: Indices
    """Under the mixing "newest", a stamp for each float of a body. Otherwise it has no columns."""
    free_bodies: Indices
    """A stack of the unused rows of `bodies`, likewise."""


def new_queue(width: int, is_stamped: bool) -> Queue:
    """A queue for bodies of `width` floats, with no room yet. Body 0 stands for none."""
    return Queue(
        counts=table(1, Counts),
        heap=table(0, Timer),
        messages=table(0, Message),
        free_messages=np.empty(0, int),
        bodies=np.zeros((1, width)),
        stamps=np.zeros((1, width if is_stamped else 0), int),
        free_bodies=np.zeros(1, int),
    )


def with_room(queue: Queue, room: int) -> Queue:
    """The queue, enlarged if need be so that `room` messages and `room` bodies are free."""

    def grown(values: Any, more: int) -> Any:
        zeros = np.zeros((more, *values.shape[1:]), values.dtype)
        return np.concatenate([values, zeros]).view(type(values))

    def with_new_places(stack: Indices, height: int, more: int) -> Indices:
        return np.concatenate([stack[:height], len(stack) + np.arange(more), stack[height:]])

    counts = queue.counts[0]
    if counts.free_messages < room:
        more = len(queue.messages) + 2 * room
        queue = queue._replace(
            heap=grown(queue.heap, more),
            messages=grown(queue.messages, more),
            free_messages=with_new_places(queue.free_messages, counts.free_messages, more),
        )
        counts.free_messages += more
    if counts.free_bodies < room:
        more = len(queue.bodies) + 2 * room
        queue = queue._replace(
            bodies=grown(queue.bodies, more),
            stamps=grown(queue.stamps, more),
            free_bodies=with_new_places(queue.free_bodies, counts.free_bodies, more),
        )
        counts.free_bodies += more
    return queue


@inlined
def post(queue: Queue, time: float, kind: int, player: int, exchange: int) -> Any:
    """Set a timer for a new message, and return the message, for the caller to fill in."""
    counts = queue.counts[0]
    counts.free_messages -= 1
    counts.numbered += 1
    place = queue.free_messages[counts.free_messages]
    precedence = _AT_ONCE if DONE <= kind <= SEND_PUSHES else 0
    _push(queue, time, counts.numbered + precedence, place)
    message = queue.messages[place]
    message.kind, message.player, message.exchange = kind, player, exchange
    message.body = message.parked = 0
    return message


@inlined
def new_body(queue: Queue) -> Any:
    """Take a row of `bodies` from the pool, and return its number."""
    queue.counts[0].free_bodies -= 1
    return queue.free_bodies[queue.counts[0].free_bodies]


@inlined
def recycle(queue: Queue, place: int) -> None:
    """Give a message that has been dealt with, and its body, back to the pools."""
    counts, body = queue.counts[0], queue.messages[place].body
    queue.free_messages[counts.free_messages] = place
    counts.free_messages += 1
    if body:
        queue.free_bodies[counts.free_bodies] = body
        counts.free_bodies += 1


def requeue_parked(queue: Queue, player: int, time: float) -> None:
    """Set timers for the messages that waited for a paused player, in the order of their coming."""
    messages, counts = queue.messages, queue.counts[0]
    places = np.flatnonzero((messages.parked > 0) & (messages.player == player))
    for place in places[np.argsort(messages.parked[places])].tolist():
        counts.numbered += 1
        messages.parked[place] = REQUEUED
        _push(queue, time, counts.numbered + _AFTER_PAUSE, place)


@inlined
def pop(queue: Queue) -> Any:
    """Take the first timer off the heap, and return the place of its message."""
    heap, place = queue.heap, 0
    queue.counts[0].timers -= 1
    count, first = queue.counts[0].timers, heap[0].message
    # The last timer sinks from the top to where it belongs.
    time, number, message = heap[count].time, heap[count].number, heap[count].message
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and _is_before(
            heap[child + 1].time, heap[child + 1].number, heap[child]
        ):
            child += 1
        if _is_before(time, number, heap[child]):
            break
        _put(heap[place], heap[child].time, heap[child].number, heap[child].message)
        place = child
    _put(heap[place], time, number, message)
    return first


@inlined
def _push(queue: Queue, time: float, number: int, message: int) -> None:
    """Add a timer to the heap. It rises from the bottom to where it belongs."""
    heap, place = queue.heap, queue.counts[0].timers
    queue.counts[0].timers += 1
    while place and _is_before(time, number, heap[(place - 1) >> 1]):
        parent = heap[(place - 1) >> 1]
        _put(heap[place], parent.time, parent.number, parent.message)
        place = (place - 1) >> 1
    _put(heap[place], time, number, message)


@inlined
def _is_before(time: float, number: int, timer: Any) -> Any:
    return time < timer.time or (time == timer.time and number < timer.number)


@inlined
def _put(timer: Any, time: float, number: int, message: int) -> None:
    timer.time, timer.number, timer.message = time, number, message
