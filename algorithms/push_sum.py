"""The arithmetic of the algorithm `tracking`. Read `tracking.py` first, which has the equations.

Each player has a guess q of the game's sums. φ_i(q) is what its response to that guess adds to
them, and its sensitivity k_i is how fast φ_i falls as q rises. The players find Σ s_i / Σ y_i by
push-sum: at each wake, a player splits what it holds of s and y evenly between itself and its
receivers. `wake` is one such turn, and `tell` and `take` write and read the messages.

The compiled engine runs these functions too. So they are plain loops over `sums`, which is a list
of `Sum` or a table with the same fields, and they reach the game only through two callbacks.
`respond(context, sums)` sets each `found` to φ_i at the `trial` sums, starting from the present
action, and `accept(context)` makes that response the action.

The constants are a tuning of ours, which no theorem covers. Changing one changes every seeded run.
"""

import math
from dataclasses import dataclass
from typing import Any

NUMBERS = 5
"""How many numbers a message has for each sum. `tell` lists them."""

_MEMORY, _FIRST_MEMORY = 0.1, 0.5
"""The weight of what a player holds now in its running means of s and y, and the weight at its
first wake, when the means know next to nothing."""

_CAUTION = 12.0
"""A player's own move of q adds to s, which then calls for a further move. At first it allows for
that feedback so many times over, because its neighbours' moves do the same."""

_SLIGHT_FEEDBACK = 0.01
"""A move is not shortened for less feedback than this share of it, which saves a response."""

_EPOCH = 100.0
"""The least number of wakes between two reviews of the caution."""

_NO_SHRINKING = 0.7
"""A swing is not dying out if an epoch's mean move is over this share of the last epoch's."""

_SETTLED = 1e-11
"""Moves below this share of the largest sum are rounding, and no swing."""

_FADE, _WARIER = 0.2, 0.7
"""k_i rises at once, but falls only by this share at a wake. The share is multiplied by the second
number each time that k_i has had to rise again."""

_RISE = 1.5
"""It has had to rise again if the measured steepness is over this many times k_i."""

_PEAK_DECAY = 0.9
"""What is kept of the steepest recent secant at each wake that measures a gentler one."""

_SHORTEST_SECANT = 1e-7
"""A move of q below this share of q is too short for a secant of φ_i to be more than rounding."""

_PROBE = 1e-6
"""With several sums, φ_i is differenced over this share of the largest."""

_LEAP = 1e-9
"""A part has really changed if it has done so by more than this share of the largest part."""

_STEEPEST = 1e300
"""A measured fall beyond this has overflowed, and is not used."""


@dataclass(slots=True)
class Tracker:
    """What one player remembers about the pace of its guesses, for all the sums together."""

    count: float = 0.0
    """Its wakes so far."""
    caution: float = _CAUTION
    """How many times over it now allows for the feedback of its own moves."""
    review: float = _EPOCH
    """The wake at which this epoch ends."""
    length: float = _EPOCH
    """The wakes in this epoch."""
    path: float = 0.0
    """The total length of this epoch's moves of q."""
    last_mean: float = math.inf
    """The mean length of a move in the epoch before."""


@dataclass(slots=True)
class Sum:
    """What one player remembers about one of the game's sums."""

    guess: float = 0.0
    """q, what the player takes the sum to be."""
    part: float = 0.0
    """φ_i at that guess."""
    sensitivity: float = 0.0
    """k_i, how fast it takes φ_i to fall with q."""
    peak: float = 0.0
    """The steepest that φ_i has lately been."""
    measured: float = 0.0
    """How steep it is now."""
    fade: float = _FADE
    """The share by which k_i may fall at a wake."""
    term_s: float = 0.0
    """s_i and y_i, its own terms, as it last put them into the network."""
    term_y: float = 0.0
    held_s: float = 0.0
    """What it holds of the totals of s and y at this moment."""
    held_y: float = 0.0
    mean_s: float = 0.0
    """Those two, averaged over its recent past and its in-neighbours. Their ratio is its aim."""
    mean_y: float = 0.0
    sent_s: float = 0.0
    """The running totals of what it has sent to each receiver."""
    sent_y: float = 0.0
    largest: float = 0.0
    """The largest |φ_j| that it has heard of. No sum is over N times that."""
    net: float = 0.0
    """The sum of this epoch's moves of q, with their signs."""

    # The remaining fields are working space, and last for one wake.
    trial: float = 0.0
    """The q to which `respond` is asked to respond."""
    found: float = 0.0
    """φ_i at that trial."""
    here: float = 0.0
    """φ_i at the guess, while differences are taken."""
    move: float = 0.0
    """The change of q at this wake."""
    change: float = 0.0
    """The change of φ_i at this wake."""
    added: float = 0.0
    """The feedback that the move would cause, as a share of the move."""


def tell(sums: Any, numbers: Any) -> None:
    """Write a player's message into the array `numbers`."""
    size = len(sums)
    for k in range(size):
        each = sums[k]
        numbers[k], numbers[size + k] = each.sent_s, each.sent_y
        numbers[2 * size + k], numbers[3 * size + k] = each.mean_s, each.mean_y
        numbers[4 * size + k] = each.largest


def take(sums: Any, numbers: Any, totals: Any) -> None:
    """Take in a sender's message. `totals` has its running totals as last seen, and is updated."""
    size = len(sums)
    for k in range(size):
        each = sums[k]
        each.held_s += numbers[k] - totals[k]
        each.held_y += numbers[size + k] - totals[size + k]
        totals[k], totals[size + k] = numbers[k], numbers[size + k]
        each.mean_s = (each.mean_s + numbers[2 * size + k]) / 2
        each.mean_y = (each.mean_y + numbers[3 * size + k]) / 2
        each.largest = max(each.largest, numbers[4 * size + k])


def wake(
    respond: Any, accept: Any, context: Any, tracker: Any, sums: Any, players: int, receivers: int
) -> bool:
    """Move the guesses, respond to them, and split s and y among the receivers.

    At the first wake, the caller has put the first guess in `trial`. Returns False if the response
    is undefined.
    """
    tracker.count += 1
    if tracker.count == 1:
        respond(context, sums)
    else:
        _move(respond, context, tracker, sums, players)
    accept(context)
    is_defined = True
    for each in sums:
        each.move, each.guess = each.trial - each.guess, each.trial
        each.change, each.part = each.found - each.part, each.found
        is_defined = is_defined and math.isfinite(each.part)
    if not is_defined:
        return False
    _set_sensitivity(respond, context, tracker.count, sums)
    memory = _FIRST_MEMORY if tracker.count == 1 else _MEMORY
    for each in sums:
        s, y = each.part + each.sensitivity * each.guess, each.sensitivity + 1 / players
        held_s, held_y = each.held_s + (s - each.term_s), each.held_y + (y - each.term_y)
        each.term_s, each.term_y = s, y
        each.mean_s += memory * (held_s - each.mean_s)
        each.mean_y += memory * (held_y - each.mean_y)
        s, y = each.sent_s + held_s / (receivers + 1), each.sent_y + held_y / (receivers + 1)
        each.held_s = held_s - receivers * (s - each.sent_s)
        each.held_y = held_y - receivers * (y - each.sent_y)
        each.sent_s, each.sent_y = s, y
        each.largest = max(each.largest, abs(each.part))
    return True


def _move(respond: Any, context: Any, tracker: Any, sums: Any, players: int) -> None:
    """Set each `trial` to the next guess, on the way to mean_s / mean_y, and respond to it."""
    longest = 0.0
    for each in sums:
        each.move = 0.0
        if each.mean_y > 0:  # less than nothing, as after a restart, says nothing
            most = 2 * players * each.largest  # behind a cut, y drains away and s/y runs wild
            each.move = min(max(each.mean_s / each.mean_y, -most), most) - each.guess
        each.trial, each.net = each.guess + each.move, each.net + each.move
        longest = max(longest, abs(each.move))
    tracker.path += longest
    if tracker.count >= tracker.review:
        _review(tracker, sums)
    is_single = len(sums) == 1  # of several sums, it cannot tell which a change is due to
    if is_single:
        respond(context, sums)
    most_added = 0.0
    for each in sums:
        spare = each.sensitivity
        if is_single and each.move:
            spare = min(max(spare + (each.found - each.part) / each.move, 0.0), spare)
        each.added = spare * tracker.caution * _MEMORY / each.mean_y if each.mean_y > 0 else 0.0
        most_added = max(most_added, each.added)
    if not is_single or most_added > _SLIGHT_FEEDBACK:
        for each in sums:
            each.trial = each.guess + each.move / (1 + each.added)
        respond(context, sums)


def _review(tracker: Any, sums: Any) -> None:
    """End an epoch. Under long delays, moves of q can feed each other: if so, be more cautious."""
    net, size, mean = 0.0, 0.0, tracker.path / tracker.length
    for each in sums:
        net, size, each.net = max(net, abs(each.net)), max(size, abs(each.guess)), 0.0
    if net > tracker.path / 2:
        tracker.caution = max(_CAUTION, tracker.caution / 2)
    elif mean > max(_NO_SHRINKING * tracker.last_mean, _SETTLED * size):
        tracker.caution *= 2
    tracker.length = max(_EPOCH, tracker.review // 4)
    tracker.review, tracker.last_mean, tracker.path = tracker.review + tracker.length, mean, 0.0


def _set_sensitivity(respond: Any, context: Any, count: float, sums: Any) -> None:
    """Update k_i: from the last move's secant if there is one sum, and else by differences."""
    size, moved, largest = len(sums), 0.0, 0.0
    for each in sums:
        moved, largest = max(moved, abs(each.move)), max(largest, abs(each.part))
    if size == 1 and count > 1:
        each = sums[0]
        if moved > _SHORTEST_SECANT * abs(each.guess):
            fall = -each.change / each.move
            each.peak = max(fall, _PEAK_DECAY * each.peak) if fall > 0 else each.peak
            each.measured = each.peak if fall > 0 else 0.0
    elif (count - 1) % (2 * size) == 0:
        _measure(respond, context, sums)
    for each in sums:
        # Between corners, where it is flat, a part still falls: as it last did, or by a secant.
        leapt = abs(each.change) > _LEAP * largest and each.measured == 0
        if size > 1 and count > 1 and moved and leapt:
            each.measured = each.peak if each.peak else abs(each.change) / moved
        if count > 1 and each.measured > _RISE * each.sensitivity:
            each.fade *= _WARIER
        spare = min(each.sensitivity, max(each.mean_y, 0.0))
        each.sensitivity = max(each.measured, each.sensitivity - each.fade * spare)


def _measure(respond: Any, context: Any, sums: Any) -> None:
    """Measure how fast each part falls with its own sum. At a kink, the gentler side counts."""
    respond(context, sums)
    size = 0.0
    for each in sums:
        each.here, size = each.found, max(size, abs(each.guess))
    for each in sums:
        gentlest, rate = math.inf, 0.0
        for sign in (1.0, -1.0):
            shift = sign * _PROBE * (size if size else 1.0)
            each.trial = each.guess + shift
            respond(context, sums)
            steepest = 0.0
            for other in sums:
                gap = abs(other.found - other.here)
                steepest = max(steepest, gap) if math.isfinite(gap) else math.inf
            if steepest < gentlest:
                gentlest, rate = steepest, (each.found - each.here) / shift
        each.trial, each.measured = each.guess, -rate if -_STEEPEST < rate < 0 else 0.0
        each.peak = each.measured if each.measured > 0 else each.peak


COMPILED = tell, take, wake, _move, _review, _set_sensitivity, _measure
"""The functions that the compiled engine hands to numba."""
