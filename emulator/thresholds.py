"""Every size at which nashnet changes from one way of working a thing out to another.

Many things have a plain method for small inputs and a vectorised or sparse one for large inputs. A
method that is chosen for speed changes the time and not the answer. One that is chosen to save
effort may turn "proved" into "sampled", and the result then says so. Neither may make a verdict
false.

The code reads these as `thresholds.NAME` when it runs, so that a test can force either side on a
small game. Limits, past which an input is refused, are not here: docs/limits.md lists them.

A slot is one component of a vector action, and a row is all the numbers that one player holds. The
reference is the equilibrium that nashnet finds centrally, to compare a run with.
"""

# How a cost is evaluated.

GENERATED_CODE_ARGUMENTS = 160
"""A formula with up to this many numbers and actions, for each 20 of its parts, becomes generated
Python. With more, numpy's closures are quicker."""

AFFINE_GRADIENT_ENTRIES = 20_000
"""A vector's linear gradient is kept as a dense matrix if that has at most this many entries."""

LINEAR_GAME_TERMS = 40_000_000
"""A linear game is written out as one sparse matrix if it has at most this many terms, which take
about a gigabyte while the matrix is built."""

PLAIN_LOOP_POSTS = 50
"""A social-media cost with up to this many posts is summed in a loop, which beats numpy there."""

PINNING_SLOTS = 48
"""An action of up to this many slots is projected onto its budget in a plain loop first."""

# How the whole game is seen, by the certificate, the reference and `check`.

LARGE_GAME_PLAYERS = 300
"""A game of more players is large. Its costs are evaluated for all players at once, or through its
sums; Newton's method takes differences before intervals; and while the estimates still disagree,
only this many players are searched for other wells."""

BATCH_PROOF_PLAYERS = 100
"""In a formula game of more players, best responses are proved for many players at once: in closed
form for those whose gradients are linear, and by intervals in doubles for the rest. Only those who
are then left are taken one by one, which is quicker in a smaller game."""

BATCH_TERMS = 3_000_000
"""The most terms, over all costs, that are evaluated at once. They are all in memory together."""

BATCH_POSTS = 10_000_000
"""The most posts of a social-media game that are evaluated at once, for the same reason."""

BATCH_PLAYERS_PER_FORMULA = 20
"""With fewer players to a formula, on average, evaluating them one by one is as quick."""

BATCH_ROW_LENGTH = 100
"""The longest row whose differences are taken for all players at once. A longer one, as of a hub,
would cost every player that many evaluations."""

SMALL_GAME_ENTRIES = 60
"""Up to this many components in the joint action, the search for the reference tries all of its
starting points, and its root finder has a dense Jacobian."""

EXPLICIT_JACOBIAN_TERMS = 30_000
"""A Jacobian by differences is written out if it has at most this many entries, or
EXPLICIT_JACOBIAN_ROW for each player. Otherwise only its products with vectors are taken."""

EXPLICIT_JACOBIAN_ROW = 60
"""The mean number of entries for each player up to which a Jacobian of any size is sparse enough to
be written out."""

LONG_SUM_TERMS = 24
"""A fixed sum of more terms is added in floats, with a bound on its rounding, and not term by term
in intervals."""

DIAGNOSED_ENTRIES = 200
"""Up to this many components, a diagnosis works out a start and the Jacobian's eigenvalues."""

# Linear algebra.

SMALL_MATRIX_ROWS = 200
"""Up to this many rows, a dense matrix is quicker to build and to decompose than a sparse one."""

DENSE_SOLVE_ROWS = 600
"""Up to this many rows, a Newton step is solved by dense elimination, and not by iteration."""

DENSE_MATRIX_ROWS = 2500
"""The most rows of a matrix that is inverted, or decomposed into eigenvalues, as a dense one. That
takes a few seconds."""

# The graph.

LARGE_GRAPH_PLAYERS = 300
"""With more players and sparse rows, who holds what is kept in flat arrays, and not by player."""

FLAT_HOLDINGS_STEPS = 20_000_000
"""The flat arrays of a large graph are used only if its edges carry fewer estimates than this."""

PARALLEL_RELAY_PLAYERS = 2000
"""With more players, the searches for relays go side by side. They may then choose other shortest
paths, so the same seed gives another run, with the same equilibrium."""

HUB_INDEGREE = 100
"""In the side-by-side searches for relays, a player with more senders is taken by itself."""

INDEXED_EDGES = 200_000
"""With fewer edges the audit looks them all up at the start, and otherwise each as it is used."""
