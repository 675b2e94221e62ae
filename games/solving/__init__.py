"""A game seen whole, as no player sees it: best responses, equilibria, and the paper's assumptions.

The certificate of a run and the command `check` are built on this. An answer is *proved* if it
rests on a closed form or on interval arithmetic, and *sampled* if only some points were tried. A
point is *stationary* if no player's slope calls for a move, which an equilibrium of smooth costs
must be. In the order in which to read them:

The view of the game that the other files take:

- `joint_game`: all the costs over one point.
- `joint_sums`: the same for a large game of sums, and the choice between the two.

Can a player gain by changing its action?

- `best_response`: the entry point, which chooses among the others.
- `local_minimum`: the descent to the nearest minimum of one player's cost.
- `search`: the search for other minima, by sampling.
- `jumps`: what both need where a cost is not continuous.
- `gap`: a proved bound on one player's gain.
- `deviations`: the same questions within constraints.
- `batch_search` and `batch_proofs`: the search and the proof for many players at once.

Where is an equilibrium, and how far is a point from it?

- `active_set`: the bounds and budgets that a point meets, and the directions that they leave.
- `differences` and `interval_jacobian`: the Jacobian of the gradients, estimated and enclosed.
- `newton`: from a point to a stationary one nearby.
- `existence`: proofs that there is a stationary point within a radius.
- `distance`: the distance from a point to an equilibrium.
- `price_fit`: the prices that best explain some actions, where the players keep none.
- `reference`: the equilibria that a central solver finds.

Is the game one that can be solved?

- `assumptions`: the entry point for the paper's assumptions.
- `properties`: proofs that they hold.
- `witnesses`: samples that show that they fail.
- `feasibility`: whether the constraints are convex and can be met.
"""
