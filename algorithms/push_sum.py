"""The arithmetic of `tracking`, whose file has the symbols. The compiled engine runs it too.

So it is plain loops over `sums`, and compiled code has records with the fields of the two classes.
`respond(context, sums)` sets each `found` to φ_i at the `trial` sums, starting from the present
action, and `accept(context)` makes that response the action.
"""

import math
from dataclasses import dataclass
from typing import Any

NUMBERS = 5
"""In a message, for each sum."""
_MEMORY = 0.1
"""The weight of what a player holds now, in its mean."""
_CAUTION = 12.0
"""How many times over it allows for the part of s that its own move of q adds, at first."""
_EPOCH = 100.0
_FADE, _WARIER = 0.2, 0.7
"""k_i rises at once, but only fades, and more slowly each time that it has had to rise again."""


@dataclass(slots=True)
class Tracker:
    count: float = 0.0
    caution: float = _CAUTION
    review: float = _EPOCH
    length: float = _EPOCH
    path: float = 0.0
    last_mean: float = math.inf


@dataclass(slots=True)
class Sum:
    guess: float = 0.0
    part: float = 0.0
    """φ_i at that guess."""
    sensitivity: float = 0.0
    """k_i"""
    peak: float = 0.0
    """The steepest that φ_i has lately been."""
    measured: float = 0.0
    """How steep it is now."""
    fade: float = _FADE
    term_s: float = 0.0
    term_y: float = 0.0
    held_s: float = 0.0
    held_y: float = 0.0
    mean_s: float = 0.0
    mean_y: float = 0.0
    sent_s: float = 0.0
    sent_y: float = 0.0
    largest: float = 0.0
    """The largest |φ_j| that it has heard of. No sum is over N times that."""
    net: float = 0.0
    # The rest last for one wake.
    trial: float = 0.0
    found: float = 0.0
    here: float = 0.0
    move: float = 0.0
    change: float = 0.0
    """Of the part."""
    added: float = 0.0


def tell(sums: Any, numbers: Any) -> None:
    size = len(sums)
    for k in range(size):
        each = sums[k]
        numbers[k], numbers[size + k] = each.sent_s, each.sent_y
        numbers[2 * size + k], numbers[3 * size + k] = each.mean_s, each.mean_y
        numbers[4 * size + k] = each.largest


def take(sums: Any, numbers: Any, totals: Any) -> None:
    """`totals` are the sender's, as last seen."""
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
    """At the first wake, `trial` is the first guess. False if the response is undefined."""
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
    memory = 0.5 if tracker.count == 1 else _MEMORY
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
    if not is_single or most_added > 0.01:
        for each in sums:
            each.trial = each.guess + each.move / (1 + each.added)
        respond(context, sums)


def _review(tracker: Any, sums: Any) -> None:
    """Under long delays, moves of q can feed each other. If they swing on, be warier."""
    net, size, mean = 0.0, 0.0, tracker.path / tracker.length
    for each in sums:
        net, size, each.net = max(net, abs(each.net)), max(size, abs(each.guess)), 0.0
    if net > tracker.path / 2:
        tracker.caution = max(_CAUTION, tracker.caution / 2)
    elif mean > max(0.7 * tracker.last_mean, 1e-11 * size):
        tracker.caution *= 2
    tracker.length = max(_EPOCH, tracker.review // 4)
    tracker.review, tracker.last_mean, tracker.path = tracker.review + tracker.length, mean, 0.0


def _set_sensitivity(respond: Any, context: Any, count: float, sums: Any) -> None:
    size, moved, largest = len(sums), 0.0, 0.0
    for each in sums:
        moved, largest = max(moved, abs(each.move)), max(largest, abs(each.part))
    if size == 1 and count > 1:
        each = sums[0]
        if moved > 1e-7 * abs(each.guess):
            fall = -each.change / each.move
            each.peak = max(fall, 0.9 * each.peak) if fall > 0 else each.peak
            each.measured = each.peak if fall > 0 else 0.0
    elif (count - 1) % (2 * size) == 0:
        _measure(respond, context, sums)
    for each in sums:
        # Between corners, where it is flat, a part still falls: as it last did, or by a secant.
        leapt = abs(each.change) > 1e-9 * largest and each.measured == 0
        if size > 1 and count > 1 and moved and leapt:
            each.measured = each.peak if each.peak else abs(each.change) / moved
        if count > 1 and each.measured > 1.5 * each.sensitivity:
            each.fade *= _WARIER
        spare = min(each.sensitivity, max(each.mean_y, 0.0))
        each.sensitivity = max(each.measured, each.sensitivity - each.fade * spare)


def _measure(respond: Any, context: Any, sums: Any) -> None:
    """How fast each part falls with its own sum. Of two sides the gentler counts, as at a kink."""
    respond(context, sums)
    size = 0.0
    for each in sums:
        each.here, size = each.found, max(size, abs(each.guess))
    for each in sums:
        gentlest, rate = math.inf, 0.0
        for sign in (1.0, -1.0):
            shift = sign * 1e-6 * (size if size else 1.0)
            each.trial = each.guess + shift
            respond(context, sums)
            steepest = 0.0
            for other in sums:
                gap = abs(other.found - other.here)
                steepest = max(steepest, gap) if math.isfinite(gap) else math.inf
            if steepest < gentlest:
                gentlest, rate = steepest, (each.found - each.here) / shift
        each.trial, each.measured = each.guess, -rate if -1e300 < rate < 0 else 0.0
        each.peak = each.measured if each.measured > 0 else each.peak


COMPILED = tell, take, wake, _move, _review, _set_sensitivity, _measure
