"""Games given as formulas, and the eight forms in which a formula is evaluated.

The text is read by `syntax.py` and `parser.py` into a sympy expression (`expression.py`), which is
differentiated once for all the players who share it. `formula_game.py` is the game that results,
and is the place to start reading. A *row* is the vector that a cost reads: one player's estimates
of the actions, end to end. A *slot* is one component of a vector action.

Every form comes from one walk over the expression, `evaluator.Builder`, or from a subclass of it.
The sizes in capitals are in `nashnet.thresholds`. `tests/paths.py` holds all the forms to one naive
evaluator.

1. **Closures** (`evaluator.py`) are nested functions of a row, with each sum done by numpy. They
serve every formula, and are a player's cost unless form 2 or 3 applies.

2. **Generated code** (`codegen.py`) is one Python expression with the sums written out. It is the
first choice for a player's cost, if it is short enough (GENERATED_CODE_ARGUMENTS).

3. A **matrix** (`affine.py`) is read off a gradient that is linear. A vector action that is too
long for form 2 gets a dense one for its gradient (AFFINE_GRADIENT_ENTRIES). A game in which every
gradient is linear gets one sparse matrix (LINEAR_GAME_TERMS), which the solvers and the proofs use.
Linear constraints are read in the same way.

4. A **tape** (`lowering.py`, and `games/tape.py`) is a flat list of arithmetic steps. The compiled
engine always runs it, and forms 7 and 8 start from it.

5. The **vectorised** form (`vectorised.py`) is closures for all the players of a formula at once.
The solvers take it in a large game (LARGE_GAME_PLAYERS) that is not linear, has scalar actions and
no budget, has many players to a formula (BATCH_PLAYERS_PER_FORMULA), and fits in memory
(BATCH_TERMS).

6. **Sums** (`aggregates.py`) is the cost rewritten over the own action and some sums over all
players, and then evaluated in one of the other forms. It is taken when the algorithm tracks sums in
place of actions. The solvers then take it too, if the game is large (LARGE_GAME_PLAYERS).

7. **Intervals** (`games/proving/program.py`) is one player's tape in interval arithmetic, with two
derivatives. It proves gaps and convexity, as far as the allowed effort goes.

8. **Batch intervals** (`games/proving/batch_program.py`) is the same for many players at once, in
doubles and with one derivative. It is tried before form 7 in a game of more than
BATCH_PROOF_PLAYERS.

Forms 2, 5 and 8, and the dense matrix of form 3, are there only for speed.
"""
