"""Games with constraints: as the players play them, and as they are judged.

A *shared* constraint ties several players together, and is enforced by a *price*, which is its
Lagrange multiplier. An *own* constraint is on one player alone, who projects onto it. The solution
that is sought is the variational equilibrium, at which all players face the same prices.

In the order in which to read them:

- `constraints`: one constraint, of each kind.
- `priced_game`: the game as it is played, in which each price is part of some player's action.
- `priced_cost`: the direction in which a player of that game steps.
- `unpriced_game`: the game as a user's own algorithm plays it, with no prices among the actions.
- `lagrangian`: the game as it is judged, in which each price is one more player.
- `polytope`: the projection onto a player's own linear constraints.
- `boxes`: the bounds that constraints imply for each slot of an action.
- `inequalities`: whether linear inequalities have a solution.
"""
