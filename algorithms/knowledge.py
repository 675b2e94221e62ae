"""All that a player is told at the start."""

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
    name: str
    players: int
    """How many there are."""
    cost: Cost
    """Over its row; or, if it has a `share`, over its action and the others' part of the sums."""
    share: Share | None
    actions: ActionSet
    row: Array
    """Its first estimates."""
    own: int
    """Where its own action begins in the row."""
    senders: dict[str, Indices | None]
    """Each in-neighbour, and the entries of the row that both hold (None: all)."""
    receivers: dict[str, Indices | None]
    """The same for each out-neighbour."""
    seed: int
    """Its own, from which no other stream can be told."""


def knowledge_of(
    player: int, graph: Graph, game: Game, holdings: Holdings, row: Array, seed: int
) -> Knowledge:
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
