"""The graphs that `network.generator` can name: ring, path, star, grid, complete and random.

All are strongly connected, and their players are named 1 to N.
"""

import math

import numpy as np

from nashnet.network.errors import NetworkError
from nashnet.network.graph import Graph, Indices, require_size
from nashnet.network.randomness import stream


def generate(
    kind: str, players: int, *, columns: int | None = None, degree: float = 3, seed: int = 0
) -> Graph:
    """Make a graph of that kind. `columns` is for a grid, and `degree` and `seed` for "random".

    A ring runs one way. A path, a star (around player 1) and a grid run both ways.
    """
    require_size(players, 0)
    everyone = np.arange(players)
    if kind == "ring":
        senders, receivers = everyone, np.roll(everyone, -1)
    elif kind == "complete":
        require_size(players, players * (players - 1))
        senders, receivers = np.nonzero(~np.eye(players, dtype=bool))
    elif kind == "random":
        senders, receivers = _random(players, degree, seed)
    else:
        if kind == "star":
            near, far = np.zeros(players - 1, dtype=np.intp), everyone[1:]
        else:
            width = players if kind == "path" else columns or _squarest(players)
            across = everyone[1:][everyone[1:] % width != 0]
            near = np.concatenate([across - 1, everyone[width:] - width])
            far = np.concatenate([across, everyone[width:]])
        senders, receivers = np.concatenate([near, far]), np.concatenate([far, near])
    return Graph([str(number + 1) for number in range(players)], senders, receivers)


def _squarest(players: int) -> int:
    """The width of the squarest full grid; for a prime, of a grid with a short last row."""
    rows = max(r for r in range(1, math.isqrt(players) + 1) if players % r == 0)
    return players // rows if rows > 1 else math.ceil(math.sqrt(players))


def _random(players: int, degree: float, seed: int) -> tuple[Indices, Indices]:
    """A ring in random order, which makes it strongly connected, and then uniform extra edges."""
    if not degree >= 1:
        raise NetworkError("a strongly connected graph needs a degree of 1 or more. Raise it.")
    wanted = round(players * min(degree, players - 1))
    require_size(players, wanted)
    random = stream(seed, "graph")
    order = np.argsort(random.random(players), kind="stable")
    return distinct_edges(random, players, wanted, order * players + np.roll(order, -1))


def distinct_edges(
    random: np.random.Generator, players: int, wanted: int, codes: Indices
) -> tuple[Indices, Indices]:
    """Draw uniform edges until there are `wanted`, and return their senders and receivers.

    `codes` are the edges to begin with, each written as sender × players + receiver.
    """
    while len(codes) < wanted:
        extra = (random.random(2 * wanted) * players**2).astype(np.intp)
        codes = np.concatenate([codes, extra[extra // players != extra % players]])
        codes = codes[np.sort(np.unique(codes, return_index=True)[1])][:wanted]
    return codes // players, codes % players
