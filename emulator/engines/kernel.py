"""The sequential algorithm as one numba loop over flat arrays, with no tasks and no messages.

The projection and the automatic step are the players' own functions, compiled.
"""

import hashlib
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from nashnet.algorithms import steps, update
from nashnet.algorithms.steps import auto_step
from nashnet.algorithms.update import project
from nashnet.games import opcodes
from nashnet.games.actions import Array, Indices
from nashnet.games.opcodes import Op

AUTO, HARMONIC = -1.0, -2.0
EXHAUSTED, REVIEW, TIME_UP, UNDEFINED = range(4)

# Nothing here allocates, and counting references to the arrays would take most of the time.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


class Code(NamedTuple):
    """As `Tape.arrays` gives them."""

    memory: Array
    programs: Indices
    steps: Indices
    cells: Indices
    weights: Array


class Network(NamedTuple):
    starts: Indices
    """Where each row begins in the memory, and where the last ends."""
    own: Indices
    truth: Indices
    """For each estimate, the cell of the true action."""
    first_edge: Indices
    senders: Indices
    first_shared: Indices
    """Each edge's part of the next two. It is empty where both ends hold everything."""
    theirs: Indices
    mine: Indices
    lower: Array
    upper: Array


class Progress(NamedTuple):
    stamps: Indices
    """Empty under averaging."""
    counts: Indices
    pulls: Indices
    paces: NDArray[np.void]
    spare: Array
    """Room for one row."""


def _run(code: Code, first: int, end: int) -> None:
    memory, tape, cells, weights = code.memory, code.steps, code.cells, code.weights
    for step in range(first, end):
        op, result, left, right = tape[step, 0], tape[step, 1], tape[step, 2], tape[step, 3]
        if op == Op.LINEAR:
            total = 0.0
            for term in range(numba.uintp(left), numba.uintp(right)):
                total += weights[term] * memory[numba.uintp(cells[term])]
            memory[result] = total
        elif op == Op.MULTIPLY:
            memory[result] = memory[left] * memory[right]
        else:
            memory[result] = _function(op, memory[left], memory[right])


def _function(op: int, a: float, b: float) -> float:
    if op == Op.LARGER:
        return a if a > b or a != a else b
    if op == Op.INVERSE_ROOT:
        return 1 / math.sqrt(a)
    if op == Op.POWER:
        return math.pow(a, b)
    if op == Op.ONLY:
        return a if b else 0.0
    if op == Op.STEP:
        return 0.5 * (a > 0) + 0.5 * (a >= 0)
    if op == Op.ABS:
        return abs(a)
    if op == Op.EXP:
        return math.exp(a)
    if op == Op.ERF:
        return math.erf(a)
    if op == Op.LOG:
        return math.log(a)
    if op <= Op.TAN:
        return math.sin(a) if op == Op.SIN else math.cos(a) if op == Op.COS else math.tan(a)
    if op <= Op.ATAN:
        return math.asin(a) if op == Op.ASIN else math.acos(a) if op == Op.ACOS else math.atan(a)
    return math.sinh(a) if op == Op.SINH else math.cosh(a) if op == Op.COSH else math.tanh(a)


def _slope(context: tuple[Code, int, int], action: float) -> Any:
    code, player, own = context
    code.memory[own] = action
    _run(code, code.programs[player, 0], code.programs[player, 1])
    return code.memory[code.programs[player, 3]]


def _mix(memory: Array, stamps: Indices, net: Network, player: int, edge: int) -> None:
    first, end = net.first_shared[edge], net.first_shared[edge + 1]
    start, other = net.starts[player], net.starts[net.senders[edge]]
    length = net.starts[player + 1] - start
    if first == end and net.starts[net.senders[edge] + 1] - other == len(net.own) == length:
        row, heard = memory[start : start + length], memory[other : other + length]
        if len(stamps):
            for entry in range(length):
                if stamps[other + entry] > stamps[start + entry]:
                    row[entry], stamps[start + entry] = heard[entry], stamps[other + entry]
        else:
            for entry in range(length):
                row[entry] = (row[entry] + heard[entry]) * 0.5
    for shared in range(first, end):
        mine, theirs = net.mine[shared], net.theirs[shared]
        if not len(stamps):
            memory[mine] = (memory[mine] + memory[theirs]) * 0.5
        elif stamps[theirs] > stamps[mine]:
            memory[mine], stamps[mine] = memory[theirs], stamps[theirs]


def _may_have_converged(code: Code, net: Network, spare: Array, tolerance: float) -> bool:
    """False only where the gauge would say so too. The gauge has the last word."""
    memory = code.memory
    for entry in range(len(net.truth)):
        if abs(memory[entry] - memory[net.truth[entry]]) > tolerance:
            return False
    for player in range(len(net.own)):
        start, own = net.starts[player], net.own[player]
        length, action = net.starts[player + 1] - start, memory[own]
        for entry in range(length):
            spare[entry] = memory[start + entry]
            memory[start + entry] = memory[net.truth[start + entry]]
        here = _slope((code, player, own), action)
        probe = action - math.copysign(1.01 * tolerance + 1e-13 * abs(action), here)
        inside = net.lower[player] <= probe <= net.upper[player]
        falls_on = inside and here * _slope((code, player, own), probe) > 0
        for entry in range(length):
            memory[start + entry] = spare[entry]
        if falls_on:
            return False
    return True


@cache
def compiled() -> Callable[..., tuple[int, int, float]]:
    shared = steps.review_pace, auto_step, project
    for function in (*shared, _function, _run, _slope, _mix, _may_have_converged):
        register_jitable(**_OPTIONS)(function)
    # numba's cache notices changes to this file and to a closure's values, but to no other file.
    sources = (Path(str(module.__file__)).read_bytes() for module in (steps, update, opcodes))
    stamp = hashlib.sha256(b"".join(sources)).hexdigest()

    def advance(
        code: Code,
        net: Network,
        progress: Progress,
        draws: tuple[Indices, Array, Array],
        rule: float,
        time: float,
        horizon: float,
        to_review: int,
        interval: int,
        tolerance: float,
    ) -> tuple[int, int, float]:
        """Use up the draws, or stop early. Returns why, the events made, and the time."""
        _ = stamp
        memory, stamps, (players, gaps, picks) = code.memory, progress.stamps, draws
        for event in range(len(players)):
            if time + gaps[event] >= horizon:
                return TIME_UP, event, time
            player = players[event]
            own, first = net.own[player], net.first_edge[player]
            choices, action = net.first_edge[player + 1] - first, memory[own]
            edge = first + int(picks[event] * choices)
            if choices:
                _mix(memory, stamps, net, player, edge)
            context = code, player, own
            gradient = _slope(context, action)
            _run(code, code.programs[player, 1], code.programs[player, 2])
            if not (math.isfinite(gradient) and math.isfinite(memory[code.programs[player, 4]])):
                return UNDEFINED, event, time
            time += gaps[event]
            progress.counts[player] += 1
            if choices:
                progress.pulls[edge] += 1
            low, high, step = net.lower[player], net.upper[player], rule
            if rule == AUTO:
                step = auto_step(
                    _slope, context, progress.paces[player], action, gradient, low, high
                )
            elif rule == HARMONIC:
                step = 1 / progress.counts[player]
            memory[own] = project(action - step * gradient, low, high)
            if len(stamps):
                stamps[own] = progress.counts[player]
            to_review -= 1
            if not to_review:
                to_review = interval
                if tolerance and _may_have_converged(code, net, progress.spare, tolerance):
                    return REVIEW, event + 1, time
        return EXHAUSTED, len(players), time

    try:
        loop: Callable[..., tuple[int, int, float]] = numba.njit(cache=True, **_OPTIONS)(advance)
    except RuntimeError:  # there is nowhere to keep a cache
        loop = numba.njit(**_OPTIONS)(advance)
    return loop
