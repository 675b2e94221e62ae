"""The algorithms by which players seek an equilibrium.

An algorithm is a small class with no I/O, no clock and no randomness but what it is handed.

- `interface` has the base class, `Algorithm`, and `knowledge` lists all that a player is told.
- `driver` makes the calls of an algorithm, for a live player and for a replay, and reads what they
  led to from an `outlet`. `codec` encodes the messages, and `sampling` adds the game's noise.
- `guards` refuses what a user's class may not hand over, and `own_names` lets it keep its names.
- `traits` says what an algorithm needs and can do, and `registry` lists the built-in ones.
- `gossip` is the paper's algorithm, and the place to start reading. The others are `gradient_play`,
  `proximal` and `tracking`, whose arithmetic is in `push_sum`.
- `update` has the mixing rules and the projected gradient step. The step's size comes from `steps`
  for a scalar action, `vector_steps` for a vector, and `price_steps` for a constraint's price.
- `responding` finds the action at which a gradient vanishes, for `proximal` and `tracking`.
"""
