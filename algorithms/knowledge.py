"""All that a player is told at the start of a run.

A player holds its own cost, its action set and its own state, and nothing else: no game, no graph
and no other player. Whatever an algorithm can know, apart from messages, is a field of `Knowledge`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from nashnet.algorithms.sampling import observations_stream
from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.cost import Cost
from nashnet.games.game import Game
from nashnet.games.sums import Share
from nashnet.network.graph import Graph
from nashnet.network.holdings import Holdings
from nashnet.network.randomness import stream_seed
from nashnet.network.weights import mixing_weights

_WHOLE_ROWS: WeakKeyDictionary[Game, dict[str, int | slice]] = WeakKeyDictionary()
"""For each game in use, the slots of a row that has every action. Many players may hold such a row,
and they share this one table."""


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
    weights: dict[str, float] | None
    """Its mixing weights by name, or None if they are equal."""
    slots: Mapping[str, int | slice]
    """Where each action is in the row, by its owner's name. Only a user's class is told this."""
    constraints: Callable[[Array], tuple[Array, Array]] | None
    """The shared constraints' values and Jacobian at a row, if it has to meet them by itself."""
    noise: float
    """The standard deviation of the noise on what it sees of its cost."""
    noise_seed: int
    """The seed of that noise."""


def _slots(game: Game, held: Indices) -> dict[str, int | slice]:
    """Where each of these players' actions is in a row: an index, or a slice for a vector."""
    found, start = dict[str, int | slice](), 0
    for owner in held.tolist():
        actions = game.sets[owner]
        found[game.names[owner]] = slice(start, start + actions.size) if actions.vector else start
        start += actions.size
    return found


def knowledge_of(
    player: int,
    graph: Graph,
    game: Game,
    holdings: Holdings,
    row: Array,
    seed: int,
    *,
    weights: str,
    with_slots: bool,
) -> Knowledge:
    """Cut one player's knowledge out of the whole game and graph.

    `seed` is the run's root seed, and `weights` names the rule of the mixing weights.
    """
    names = graph.names
    heard = {j: holdings.overlap(j, player) for j in graph.in_neighbours(player).tolist()}
    told = {j: holdings.overlap(player, j) for j in graph.out_neighbours(player).tolist()}
    share = game.sums().share(player) if game.by_sums else None
    held, slots = holdings.held[player], {}
    if with_slots and holdings.full[player]:
        if game not in _WHOLE_ROWS:
            _WHOLE_ROWS[game] = _slots(game, held)
        slots = _WHOLE_ROWS[game]
    elif with_slots:
        slots = _slots(game, held)
    return Knowledge(
        name=names[player],
        players=len(names),
        cost=game.cost(player, held) if share is None else share.cost,
        share=share,
        actions=game.sets[player],
        row=row.copy(),
        own=holdings.own[player],
        senders={names[j]: both and both.in_receiver for j, both in heard.items()},
        receivers={names[j]: both and both.in_sender for j, both in told.items()},
        seed=stream_seed(seed, f"algorithm/{names[player]}"),
        weights=mixing_weights(graph, player, weights),
        slots=slots,
        constraints=game.shared_constraints(held),
        noise=game.noise,
        noise_seed=stream_seed(seed, observations_stream(names[player])) if game.noise else 0,
    )
