"""Read a formula with <=, >= or == as constraints, for the scenario's loader.

An *own* constraint has only x[i] in it, and gives each player one of its own. Any other is the same
for all. With `for t in slots` after it, a formula gives a constraint for each slot. Each comes out
as one of the kinds in games/constrained/constraints.py: affine, a ball, or curved.
"""

import ast
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy

from nashnet.games.actions import Indices
from nashnet.games.constrained.constraints import Affine, Ball, Constraint, Curved
from nashnet.games.errors import GameError
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.affine import affine_rows
from nashnet.games.formulas.evaluator import Builder, top_lines
from nashnet.games.formulas.expression import Expr, Loop
from nashnet.games.formulas.formula_game import FormulaGame, differentiate
from nashnet.games.formulas.functions import Clause
from nashnet.games.formulas.parser import Reader, Variables, Vocabulary
from nashnet.games.formulas.scope import Formula
from nashnet.games.formulas.syntax import syntax_tree

_USAGE = 'write it as "left <= right", with <=, >= or ==, and "for t in slots" if it is by slot.'

_ROUNDNESS = 1e-14
"""How far a ball's scaled Hessian may be from the identity, in any entry. It allows for some tens
of roundings. A larger one would take an ellipsoid for a ball."""


class ConstraintReader:
    """Reads the constraints of one game. `used` collects the parameters that they name."""

    def __init__(self, vocabulary: Vocabulary, game_of: Callable[[Formula], FormulaGame]) -> None:
        """`game_of` makes a game in which everyone has the one formula."""
        self._vocabulary = vocabulary
        self._game_of = game_of
        self._game = game_of(Formula(ex.TRUE, ex.TRUE, "", frozenset()))
        self.used: set[str] = set()

    def read(self, name: str, text: str) -> Iterator[Constraint]:
        """The constraints that one formula stands for, over all its players and slots."""
        expr, equal, clause = self._parse(text)
        owners = {action.indices[0].at for action in ex.actions_in(expr)}
        if not owners:
            raise GameError("no action is in it. Correct it, or remove it.")
        is_own = owners == {ex.OWN}
        if not is_own and self._is_personal(expr):
            raise GameError(
                "it has other players' actions, and yet differs by player. A shared constraint "
                "is the same for all: write it without i, and say whose slots, as slots(1)."
            )
        is_alone = len(owners) == 1 and isinstance(next(iter(owners)), int)
        players = range(len(self._game.names)) if is_own else [min(owners) if is_alone else 0]
        for player in players:
            for slot, each in self._instances(expr, clause, int(player)):
                marks = {"name": name, "slot": slot, "equal": equal}
                found = self._constraint(each, int(player), is_own, is_alone, marks)
                if found:
                    yield found

    def _parse(self, text: str) -> tuple[Expr, bool, Any]:
        """The g of g ≤ 0 or g = 0, whether it is an equality, and any clause over slots."""
        if re.search(r"[^<>=!]=[^=]", text) and not re.search("[<>=]=|[≤≥]", text):
            raise GameError(_USAGE)
        source, tree = syntax_tree(text, "[{}]")
        reader = Reader(source, self._vocabulary)
        clauses: list[Clause] = []
        scope: Variables = {}
        if isinstance(tree, ast.ListComp):
            clauses, scope = reader.clauses(tree.generators, scope, 0)
            test = tree.elt
        elif isinstance(tree, ast.List) and len(tree.elts) == 1:
            test = tree.elts[0]
        else:
            raise GameError(f"{_USAGE} Decimals take a point.")
        if len(clauses) > 1 or any(
            c[0].meaning.domain != "slots" or ex.actions_in(c[1]) for c in clauses
        ):
            raise GameError("only `for t in slots` may follow. For each player's own, use x[i].")
        match test:
            case ast.Compare(left, [ast.LtE() | ast.GtE() | ast.Eq() as op], [right]):
                expr = reader.read(left, scope, 0) - reader.read(right, scope, 0)
                self.used |= reader.used
                expr = -expr if isinstance(op, ast.GtE) else expr
                return expr, isinstance(op, ast.Eq), clauses[0] if clauses else None
        raise GameError(f"{_USAGE} Give each comparison a name of its own.")

    def _is_personal(self, expr: Expr) -> bool:
        """Whether the expression can differ by the player who reads it."""
        game = self._game
        alike = ("players", "slots") if (game.sizes == game.sizes[0]).all() else ("players",)
        for meaning in (leaf.meaning for leaf in expr.free_symbols):
            if isinstance(meaning, Loop):
                if meaning.of.at == ex.OWN and meaning.domain not in alike:
                    return True
            elif any(index.at == ex.OWN for index in meaning.indices) or (
                meaning.name in game.personal and not any(i.of_player for i in meaning.indices[:1])
            ):
                return True
        return False

    def _value(self, expr: Expr, player: int) -> float:
        """The value of an expression for a player, where all actions are 0."""
        game = self._game
        function = Builder(game.layout(game.everyone), player).function(
            expr, top_lines(player, None)
        )
        return float(function(np.zeros(game.sizes.sum())))

    def _instances(self, expr: Expr, clause: Any, player: int) -> Iterator[tuple[int | None, Expr]]:
        """The expression for each slot that the clause admits, or just once if there is none."""
        if clause is None:
            yield None, expr
            return
        loop = clause[0].meaning
        for slot in range(self._game.sizes[player if loop.of.at == ex.OWN else loop.of.at]):
            if self._value(ex.renamed(clause[1], loop.variable, slot), player):
                yield slot, ex.renamed(expr, loop.variable, slot)

    def _members(self, columns: Indices) -> Indices:
        """The players who own these entries of the joint action."""
        return np.unique(np.searchsorted(self._game.offsets, columns, side="right") - 1)

    def _constraint(
        self, expr: Expr, player: int, is_own: bool, is_alone: bool, marks: Any
    ) -> Constraint | None:
        """The constraint expr ≤ 0 or expr = 0, or None if it holds whatever the actions are.

        `is_alone` says that it has the action of just one player, who is named. `marks` are the
        fields that every kind of constraint has.
        """
        rows = affine_rows(self._game, expr, player, 1)
        if rows is not None:
            columns, constant = np.flatnonzero(rows[0, :-1]), rows.item(0, -1)
            if not np.isfinite(rows).all():
                raise GameError("a number in it is not finite. Correct it.")
            if not len(columns):
                if constant > 0 or (constant and marks["equal"]):
                    raise GameError("no action is left in it, and it does not hold. Correct it.")
                return None
            members, weights = self._members(columns), rows[0, columns]
            return Affine(
                **marks,
                members=members,
                is_own=is_own or is_alone,
                columns=columns,
                weights=weights,
                constant=constant,
            )
        if marks["equal"]:
            raise GameError("an equality must be linear, or its set is not convex. Use <= or >=.")
        ball = self._ball(expr, player) if is_own or is_alone else None
        if ball:
            return Ball(
                **marks, members=np.array([player]), is_own=True, centre=ball[0], radius=ball[1]
            )
        if is_own:
            raise GameError(
                "an own constraint must be linear, or a ball such as norm(x[i] - c[i]) <= r. "
                "For another, name the player in place of i, and it gets a price."
            )
        function = self._game_of(differentiate(expr, None, "the constraint", set()))
        layout = function.layout(function.everyone)
        Builder(layout, player).function(expr, top_lines(player, None))
        return Curved(**marks, members=np.unique(np.concatenate(layout.owners)), function=function)

    def _ball(self, expr: Expr, player: int) -> tuple[Any, float] | None:
        """The centre and the radius, if expr ≤ 0 is a ball in the player's action.

        That is so for k √q + d ≤ 0 or q ≤ 0, where q's Hessian is a multiple of the identity.
        """
        game = self._game
        terms = sympy.Add.make_args(expr)
        varying = [term for term in terms if ex.actions_in(term)]
        cores = [f for f in sympy.Mul.make_args(varying[0]) if ex.actions_in(f)]
        core, limit = cores[0], 0.0
        is_root = isinstance(core, ex.Root) or (isinstance(core, ex.Power) and core.args[1] == 0.5)
        if len(varying) == len(cores) == 1 and is_root:
            factor = self._value(varying[0] / core, player)
            if not factor > 0:
                return None
            limit = -self._value(expr - varying[0], player) / factor
            expr, limit = core.args[0], limit * abs(limit)
        size, first = game.sizes[player], game.offsets[player]
        rows = (
            None
            if expr.has(ex.Only)
            else affine_rows(game, ex.own_gradient(expr, player), player, size)
        )
        if rows is None or not rows[0, first] > 0:
            return None
        bend = rows[0, first]
        if not np.allclose(rows[:, first : first + size] / bend, np.eye(size), 0, _ROUNDNESS):
            return None
        centre = -rows[:, -1] / bend
        square = 2 * (limit - self._value(expr, player)) / bend + centre @ centre
        if not square > 0:
            raise GameError(f"the ball of player {game.names[player]} has no room. Widen it.")
        return centre + 0.0, math.sqrt(square)
