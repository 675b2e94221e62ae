"""All that a player is told at the start of a run.

A player holds its own cost, its action set and its own state, and nothing else: no game, no graph
and no other player. Whatever an algorithm can know, apart from messages, is a field of `Knowledge`.
"""

from dataclasses import dataclass

from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.cost import Cost
from nashnet.games.game import Game
from nashnet.games.sums import Share
from nashnet.network.graph import Graph
from nashnet.network.holdings import Holdings
from nashnet.network.randomness import stream_seed


@dataclass(frozen=True, slots=True)
class Knowledge:
    """What one player is given when it starts, and again when it restarts after a crash.

    A player's *row* is the array of the actions that it keeps estimates of, side by side, with its
    own action among them.
    """

    name: str
    players: int
    """The number of players in the game."""
    cost: Cost
    """Its own cost, as a function of its row. If it has a `share`, the cost is instead a function
    of its action followed by the other players' part of each sum."""
    share: Share | None
    """Its part in a game of sums, if its algorithm holds no estimates of single players."""
    actions: ActionSet
    row: Array
    """Its first estimates."""
    own: int
    """Where its own action begins in the row."""
    senders: dict[str, Indices | None]
    """Each in-neighbour, and the entries of the row that both hold. None stands for all."""
    receivers: dict[str, Indices | None]
    """The same for each out-neighbour."""
    seed: int
    """The seed of its own random stream, from which no other stream can be worked out."""


def knowledge_of(
    player: int, graph: Graph, game: Game, holdings: Holdings, row: Array, seed: int
) -> Knowledge:
    """Cut one player's knowledge out of the whole game and graph. `seed` is the run's root seed."""
    names = graph.names
    heard = {j: holdings.overlap(j, player) for j in graph.in_neighbours(player).tolist()}
    told = {j: holdings.overlap(player, j) for j in graph.out_neighbours(player).tolist()}
    share = game.sums().share(player) if game.by_sums else None
    return Knowledge(
        name=names[player],
        players=len(names),
        cost=game.cost(player, holdings.held[player]) if share is None else share.cost,
        share=share,
        actions=game.sets[player],
        row=row.copy(),
        own=holdings.own[player],
        senders={names[j]: both and both.in_receiver for j, both in heard.items()},
        receivers={names[j]: both and both.in_sender for j, both in told.items()},
        seed=stream_seed(seed, f"algorithm/{names[player]}"),
    )
