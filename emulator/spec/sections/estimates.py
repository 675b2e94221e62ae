"""Read `network.estimates`: which actions each player must hold, and whether they all fit.

A player holds its own action and an estimate of some others'. With "all" it holds every action.
Otherwise it holds those that its cost depends on, to which the planner may add relays.

The total is limited. The loader counts what it can before the game is built, because building a
game of many players takes many seconds, and the planner counts them all once it is.
"""

from nashnet.games.game import Game
from nashnet.network.graph import Indices
from nashnet.network.holdings import require_room
from nashnet.spec.schema import NetworkSpec


def require_room_for_players(spec: NetworkSpec, players: int) -> None:
    """Refuse a network in which no game at all would fit, even one of scalar actions."""
    least_held = players if spec.estimates == "all" else 1
    require_room(players * least_held)


def actions_held(spec: NetworkSpec, game: Game) -> list[Indices]:
    """For each player, the players whose actions it must hold. Stops as soon as they cannot fit."""
    held, count = [], 0
    for player in range(len(game.names)):
        owners = game.everyone if spec.estimates == "all" else game.needs(player)
        count += int(game.sizes[owners].sum())
        require_room(count)
        held.append(owners)
    return held
