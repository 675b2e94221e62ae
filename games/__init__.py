"""Games: the players' costs and action sets, and what can be worked out from them.

Nothing here knows of a network or an algorithm. Three words are used throughout. A *point* is all
the players' actions, end to end in one array. A *row* is the part of a point that one player holds
or reads. A *slot* is one component of a vector action.

What every game is made of, in the order in which to read it:

- `actions`: action sets, and the projection onto them.
- `cost`: one player's cost as a function of its row.
- `game`: the interface of a whole game.
- `errors`: what can go wrong with one.

The kinds of game:

- `quadratic`: the seeded quadratic game and the Cournot market, which are the simplest examples.
- `social_media`: the paper's example.
- `callables`: games given as Python functions.
- `formulas/`: games given as formulas.
- `constrained/`: any of these, with constraints added.

Other forms in which a game may offer its costs:

- `linear`: linear gradients as one matrix.
- `sums`: costs that see the other players only through sums over them.
- `batches`: many players' costs at once.
- `tape`: costs as a list of arithmetic steps, for compiled code and for proofs.

Judging a game, or a point of it:

- `effort`: how the work of that is counted and limited.
- `solving/`: best responses, equilibria, and the paper's assumptions.
- `proving/`: the interval arithmetic on which the proofs rely.
"""
