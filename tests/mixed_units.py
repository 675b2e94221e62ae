"""Seeded games with constraints in mixed units, each built around an equilibrium that is known.

A game is drawn in units in which all is of size 1. Its equilibrium and prices come first, and the
costs' linear terms are then chosen to meet the optimality conditions. Last, each action and each
constraint gets a unit of its own.
"""

from typing import NamedTuple

import numpy as np

INF = float("inf")


class Drawn(NamedTuple):
    """A scenario, and its equilibrium as one array of all the actions."""

    scenario: dict
    answer: np.ndarray
    units: np.ndarray
    """The unit of each entry of the answer."""
    slack: list[str]
    """The shared constraints that are slack at the answer."""


def _sum(weights, names):
    """A weighted sum as the text of a formula."""
    return (
        " + ".join(f"({w!r})*{name}" for w, name in zip(weights.tolist(), names, strict=True) if w)
        or "0"
    )


def _rows(rng, count, size, answer, own):
    """Draw constraints that hold at the answer, each as (row, limit, is an equality, price)."""
    found = []
    for _ in range(rng.integers(1, 4)):
        row = rng.integers(1, 9, count * size) / 4 * rng.choice([-1, 1], count * size)
        if own or rng.random() < 0.5:
            owner = np.arange(count * size) // size == rng.integers(count)
            row *= owner & ((rng.random(count * size) < 0.8) | (np.cumsum(owner) == 1))
        kind, value = rng.choice(["binding", "equal", "slack", "weak"]), row @ answer
        price = rng.uniform(0.5, 2) * (kind in ("binding", "equal"))
        found.append((row, value + (kind == "slack") * rng.uniform(0.1, 1), kind == "equal", price))
        if rng.random() < 0.5:  # a parallel one, which is the same or a little looser
            found.append((2 * row, 2 * found[-1][1] + rng.choice([0, 1e-5, 0.5]), False, 0.0))
    if len(found) > 1 and rng.random() < 0.3 and not own:  # one that follows from two others
        row = found[0][0] + np.pi * found[-1][0]
        found.append((row, found[0][1] + np.pi * found[-1][1], False, 0.0))
    return found


def draw(seed, columns=(-9, 12), conflict=0.0, own=False, flat=False):
    """Draw a game. `columns` are the least and the greatest power of ten in the actions' units.

    With a `conflict`, one more constraint contradicts a sum of the others by that much. With `own`,
    each constraint is on one player. With `flat`, costs have no curvature in some slots.
    """
    rng = np.random.default_rng(seed)
    count, size = int(rng.integers(2, 4)), int(rng.integers(1, 4))
    width = count * size
    answer = rng.integers(0, 17, width) / 8 * (rng.random() < 0.9)
    lower, upper = rng.choice([0, -3, -INF], width), rng.choice([2, 5, INF], width)
    rows = _rows(rng, count, size, answer, own)
    bend = rng.uniform(1, 2, width) * (rng.random(width) < (0.5 if flat else 1))
    owners = np.arange(width) // size
    matrix = rng.uniform(-0.15, 0.15, (width, width)) * (owners != owners[:, None])
    matrix = matrix * np.outer(bend > 0, bend > 0) + np.diag(bend)
    offset = -matrix @ answer - sum(row * price for row, _, _, price in rows)
    if conflict:
        weights = rng.uniform(0.5, 2, len(rows))
        row, limit = (
            sum(w * each[n] for w, each in zip(weights, rows, strict=True)) for n in (0, 1)
        )
        rows.append((-row, -limit - conflict, False, 0.0))
    units = 10.0 ** rng.integers(columns[0], columns[1] + 1, width)
    names = [f"x[{k // size + 1}][{k % size + 1}]" for k in range(width)]
    players = {}
    for player in range(count):
        mine = np.flatnonzero(owners == player)
        halved = (matrix - np.diag(bend) / 2) / units / units[:, None]
        terms = [
            f"{names[k]}*({_sum(halved[k], names)} + ({float(offset[k] / units[k])!r}))"
            for k in mine
        ]
        bounds = [(side * units)[mine].tolist() for side in (lower, upper)]
        players[str(player + 1)] = {"cost": " + ".join(terms), "bounds": bounds}
    constraints, slack = {}, []
    for number, (row, limit, equal, _) in enumerate(rows):
        unit = 10.0 ** int(rng.integers(-9, 13))
        left, right = _sum(unit * row / units, names), float(unit * limit)
        constraints[f"c{number}"] = f"{left} {'==' if equal else '<='} {right!r}"
        if limit - row @ answer > 0.01 and len(set(owners[row != 0])) > 1:
            slack.append(f"c{number}")
    scenario = {
        "game": {"players": players, "constraints": constraints},
        "network": {"generator": "ring", "players": count},
        "run": {"seed": seed, "max_events": 3000, "reference": False, "log": "summary"},
    }
    return Drawn(scenario, answer * units, units, slack)
