"""The queue of timers, each for a letter: a wake, an alarm, or a message with its body.

As in virtual time, timers of one instant fire in the order of their numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from nashnet.engines.compiled.jit import Table, inlined, table
from nashnet.games.actions import Array, Indices

WAKE, DONE, SPEAK, ALARM, REQUEST, REPLY, PUSH = range(7)
"""DONE tells the clock that an exchange is over, and SPEAK is the pushing half of a wake."""
AT_ONCE = -(2**62)


class Queue(NamedTuple):
    counts: Table
    """One record: the timers in the heap, those ever set, and the free letters and bodies."""
    heap: Table
    letters: Table
    free_letters: Indices
    bodies: Array
    stamps: Indices
    free_bodies: Indices


def new_queue(width: int, is_stamped: bool) -> Queue:
    """It has no room but for one body, which stands for none."""
    whole = "kind player edge exchange body floats stamp changes parked"
    return Queue(
        table(1, {int: "timers numbered letters bodies"}),
        table(0, {float: "time", int: "number letter"}),
        table(0, {int: whole, float: "draw sent_at"}),
        np.empty(0, int),
        np.zeros((1, width)),
        np.zeros((1, width * is_stamped), int),
        np.zeros(1, int),
    )


def with_room(queue: Queue, room: int) -> Queue:
    """For so many more letters and bodies."""

    def grown(values: Any, more: int) -> Any:
        return np.concatenate([values, np.zeros((more, *values.shape[1:]), values.dtype)]).view(
            type(values)
        )

    def freed(free: Indices, count: int, more: int) -> Indices:
        return np.concatenate([free[:count], len(free) + np.arange(more), free[count:]])

    counts = queue.counts[0]
    if counts.letters < room:
        more = len(queue.letters) + 2 * room
        queue = queue._replace(
            heap=grown(queue.heap, more),
            letters=grown(queue.letters, more),
            free_letters=freed(queue.free_letters, counts.letters, more),
        )
        counts.letters += more
    if counts.bodies < room:
        more = len(queue.bodies) + 2 * room
        queue = queue._replace(
            bodies=grown(queue.bodies, more),
            stamps=grown(queue.stamps, more),
            free_bodies=freed(queue.free_bodies, counts.bodies, more),
        )
        counts.bodies += more
    return queue


@inlined
def _is_before(time: float, number: int, timer: Any) -> Any:
    return time < timer.time or (time == timer.time and number < timer.number)


@inlined
def _put(timer: Any, time: float, number: int, letter: int) -> None:
    timer.time, timer.number, timer.letter = time, number, letter


@inlined
def call_at(queue: Queue, time: float, number: int, letter: int) -> None:
    heap, place = queue.heap, queue.counts[0].timers
    queue.counts[0].timers += 1
    while place and _is_before(time, number, heap[(place - 1) >> 1]):
        parent = heap[(place - 1) >> 1]
        _put(heap[place], parent.time, parent.number, parent.letter)
        place = (place - 1) >> 1
    _put(heap[place], time, number, letter)


@inlined
def pop(queue: Queue) -> Any:
    """The letter of the first timer."""
    heap, place = queue.heap, 0
    queue.counts[0].timers -= 1
    count, first = queue.counts[0].timers, heap[0].letter
    time, number, letter = heap[count].time, heap[count].number, heap[count].letter
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and _is_before(
            heap[child + 1].time, heap[child + 1].number, heap[child]
        ):
            child += 1
        if _is_before(time, number, heap[child]):
            break
        _put(heap[place], heap[child].time, heap[child].number, heap[child].letter)
        place = child
    _put(heap[place], time, number, letter)
    return first


@inlined
def post(queue: Queue, time: float, kind: int, player: int, exchange: int) -> Any:
    """Set a timer for a new letter, and return that. DONE and SPEAK come before all else."""
    counts = queue.counts[0]
    counts.letters -= 1
    counts.numbered += 1
    place = queue.free_letters[counts.letters]
    call_at(queue, time, counts.numbered + AT_ONCE * (DONE <= kind <= SPEAK), place)
    letter = queue.letters[place]
    letter.kind, letter.player, letter.exchange = kind, player, exchange
    letter.body = letter.parked = 0
    return letter


@inlined
def new_body(queue: Queue) -> Any:
    queue.counts[0].bodies -= 1
    return queue.free_bodies[queue.counts[0].bodies]


@inlined
def discard(queue: Queue, place: int) -> None:
    counts, body = queue.counts[0], queue.letters[place].body
    queue.free_letters[counts.letters] = place
    counts.letters += 1
    if body:
        queue.free_bodies[counts.bodies] = body
        counts.bodies += 1
