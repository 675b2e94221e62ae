"""Read the text of a formula into an expression, made of the nodes in expression.py.

The scenario's loader calls `parse` for a cost, and constraint_reader.py uses the `Reader` itself.
docs/formulas.md describes the language.

Python's parser splits the text into a syntax tree, and only the node types named here are accepted.
Nothing is compiled or evaluated as Python, and no text reaches sympy.
"""

import ast
import itertools
import math
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import sympy

from nashnet.games.errors import GameError, suggest
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas import syntax
from nashnet.games.formulas.expression import Expr, Index, Leaf, Loop, Reference
from nashnet.games.formulas.functions import (
    FOLDS,
    FUNCTIONS,
    ONE_ARGUMENT,
    Clause,
    apply,
    divide,
    folded,
)
from nashnet.games.formulas.syntax import GRAMMAR, MAX_LENGTH, plainly, syntax_tree

MAX_DEPTH = 40
"""The deepest that a formula may nest. sympy and the builders recurse several calls to a level, and
must stay within Python's limit on recursion."""
MAX_FACTORS = 40
"""The most factors in one product. Its derivative has up to the square of that number."""
_MAX_SLOT, _MAX_SHIFT = 10**9, 10**6
"""Bounds on a slot's number and on a lag, which keep their sum within a machine integer."""
_QUOTED_LENGTH = 60
"""The most characters of a formula that a message quotes, so that its advice stays in sight."""

WEIGHT = "weight"
CONSTANTS = {"pi": math.pi, "e": math.e}
PLAYER_COUNT = "N"
DOMAINS = ("players", "others", "in_neighbours", "out_neighbours", "slots")

_TAKEN = (
    *("sqrt", "exp", "abs", "ln", "log", "log2", "log10", "log1p", "pow", "sum", "min", "max"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
"""The functions whose names no parameter may have. The list is closed, so that a new function
breaks no stored game that has a parameter of its name."""
RESERVED = frozenset({ex.ACTION, ex.OWN, WEIGHT, *DOMAINS, *_TAKEN, *GRAMMAR})
"""The names that no parameter and no sum's variable may have."""
_EVERY_SLOT = "#every"
"""The key, among the `Variables`, of the slot that is implied in a call such as norm(x[j])."""


@dataclass(frozen=True)
class Vocabulary:
    """The names that a scenario gives: its players, its parameters and its named subformulas."""

    players: Mapping[str, int]
    parameters: Collection[str]
    definitions: Mapping[str, str]


def parse(text: str, vocabulary: Vocabulary) -> tuple[Expr, set[str]]:
    """The expression, and the parameters that it names."""
    source, tree = syntax_tree(text)
    reader = Reader(source, vocabulary)
    return reader.read(tree, {}, 0), reader.used


Variables = dict[str, Index]
"""The variables of the enclosing sums, by their names in the text."""


class Reader:
    """Turns a syntax tree into an expression, or raises a GameError that says what to mend.

    `used` collects the parameters that it has met.
    """

    def __init__(self, source: str, vocabulary: Vocabulary) -> None:
        self._source = source
        self._players = vocabulary.players
        self._definitions = vocabulary.definitions
        self._parameters = [*vocabulary.parameters, *vocabulary.definitions]
        self._length = len(source)
        self._within: list[str] = []
        """The definitions that are being read."""
        self.used: set[str] = set()

    def _error(self, node: ast.AST, problem: str) -> GameError:
        text = plainly(ast.get_source_segment(self._source, node) or self._source)
        if len(text) >= _QUOTED_LENGTH:
            text = text[: _QUOTED_LENGTH - len("...")] + "..."
        return GameError(f"in {text!r}: {problem}")

    def _name(self, node: ast.Name) -> str:
        """The name of a parameter as it was defined, or any other name as it stands.

        Python makes one name of µ and μ, or of ϕ and φ. They stay two if both are defined.
        """
        if node.id.isascii() and node.id in self._parameters:
            return node.id
        alike = [
            name for name in self._parameters if unicodedata.normalize("NFKC", name) == node.id
        ]
        if len(alike) > 1:
            return ast.get_source_segment(self._source, node) or node.id
        return alike[0] if alike else node.id

    def read(self, node: ast.expr, scope: Variables, depth: int) -> Expr:
        """The expression for a node that is `depth` levels down, within the sums of `scope`."""
        if depth > MAX_DEPTH:
            raise self._error(node, f"the formula nests more than {MAX_DEPTH} deep. Flatten it.")
        try:
            result = self._read(node, scope, depth + 1)
            if result.is_Number and not math.isfinite(float(result)):
                raise OverflowError
        except GameError:
            raise
        except OverflowError:
            raise self._error(node, "this constant is beyond 1e308. Use a smaller one.") from None
        except (ZeroDivisionError, ValueError):
            raise self._error(
                node, "this has no real value (as 1/0 or sqrt(-1) has none). Correct it."
            ) from None
        return result

    def _read(self, node: ast.expr, scope: Variables, depth: int) -> Expr:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return sympy.Float(float(number))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                operand = self.read(node.operand, scope, depth)
                return -operand if isinstance(node.op, ast.USub) else operand
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = self._chain(node, ast.Add, ast.Sub)
                return sympy.Add(
                    *(self.read(t, scope, depth) * (-1 if minus else 1) for t, minus in terms)
                )
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                product = sympy.S.One
                for part, divides in self._chain(node, ast.Mult, ast.Div):
                    factor = self.read(part, scope, depth)
                    product = divide(product, factor) if divides else product * factor
                    if product.is_Mul and len(product.args) > MAX_FACTORS:
                        raise self._error(
                            node, f"a product may have {MAX_FACTORS} factors. Use prod(...)."
                        )
                return product
            case ast.BinOp(op=ast.Pow()):
                sides = (self.read(side, scope, depth) for side in (node.left, node.right))
                return apply(ex.Power, *sides)
            case ast.Call(func=ast.Name() as name, keywords=[]):
                return self._call(node, self._name(name), scope, depth)
            case ast.Call(func=ast.Attribute() as dotted) | (ast.Attribute() as dotted):
                if hint := syntax.for_dotted(dotted, (*FUNCTIONS, *CONSTANTS)):
                    raise self._error(node, hint)
            case ast.Call(args=[_], keywords=[]):
                raise self._error(node, "a * is missing. Write every product with one: (a)*(b).")
            case ast.Name() | ast.Subscript():
                return self._reference(node, scope, depth)
            case ast.IfExp():
                test = self._condition(node.test, scope, depth)
                sides = (self.read(side, scope, depth) for side in (node.body, node.orelse))
                return sympy.Add(*map(ex.where, sides, (test, 1 - test)))
            case ast.Compare() | ast.BoolOp():
                raise self._error(node, "a condition is no number. Write (1 if ... else 0).")
            case ast.Tuple():
                raise self._error(node, "a comma stands here. Write decimals with a point: 0.5.")
        raise self._error(
            node,
            "a formula cannot hold this. Use numbers, x[...], parameters, + - * / ^ and the "
            f"functions {', '.join(FUNCTIONS)}.",
        )

    @staticmethod
    def _chain(node: ast.expr, forward: type, inverse: type) -> list[tuple[ast.expr, bool]]:
        """Flatten a + b − c + …, which the syntax tree nests as deep as it is long."""
        parts = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, forward | inverse):
            parts.append((node.right, isinstance(node.op, inverse)))
            node = node.left
        return [(node, False), *reversed(parts)]

    def _call(self, node: ast.Call, name: str, scope: Variables, depth: int) -> Expr:
        if name in FOLDS and len(node.args) == 1:
            return self._fold(node, name, scope, depth)
        if name == "len" and len(node.args) == 1:
            loop = Loop(f"#{len(scope)}", *self._domain(node.args[0], scope))
            return ex.Total(ex.TRUE, Leaf.of(loop))
        if name not in FUNCTIONS:
            mend = syntax.for_function(name, FUNCTIONS)
            if name == ex.ACTION or name in self._parameters:
                mend = f"Write {name}[...] for a subscript, or {name}*(...) for a product."
            raise self._error(node, f"there is no function {name!r}. {mend}")
        arguments = [self.read(a, scope, depth + len(node.args) - 1) for a in node.args]
        if name in ONE_ARGUMENT and len(arguments) == 1:
            return ONE_ARGUMENT[name](arguments[0])
        if name == "pow" and len(arguments) == 2:
            return apply(ex.Power, *arguments)
        if name in ("min", "max") and len(arguments) >= 2:
            sign = 1 if name == "max" else -1
            return sign * reduce(lambda a, b: apply(ex.Larger, a, b), [sign * a for a in arguments])
        wanted = "two arguments" if name in ("min", "max", "pow") else "one argument"
        raise self._error(node, f"give {name} {wanted}, and write decimals with a point.")

    def _fold(self, node: ast.Call, name: str, scope: Variables, depth: int) -> Expr:
        """Read sum(... for ...) or its like, or the short form over slots, as in norm(x[i])."""
        inner = node.args[0]
        if isinstance(inner, ast.GeneratorExp | ast.ListComp):
            clauses, scope = self.clauses(inner.generators, scope, depth)
            if name in ("prod", "min", "max") and any(ex.actions_in(c[1]) for c in clauses):
                raise self._error(node, f"no action may be in the `if` of {name}. Use if ... else.")
            return folded(name, self.read(inner.elt, scope, depth + len(clauses)), clauses)
        slot = Index(False, f"#{len(scope)}")
        body = self.read(inner, {**scope, str(slot.at): slot, _EVERY_SLOT: slot}, depth)
        whole = [a.indices[0] for a in sorted(ex.actions_in(body), key=repr) if slot in a.indices]
        known = {ex.OWN, *(index.at for index in scope.values())}
        if not whole:
            raise self._error(node, f"write {name}(x[j] for j in others), or {name}(x[i]).")
        owners = [each for each in whole if isinstance(each.at, int) or each.at in known]
        loop = Loop(str(slot.at), "slots", owners[0] if owners else Index(True, ex.OWN))
        return folded(name, body, [(Leaf.of(loop), ex.TRUE)])

    def clauses(
        self, generators: list[ast.comprehension], scope: Variables, depth: int
    ) -> tuple[list[Clause], Variables]:
        """Read each `for` with its `if`s. Also returns the scope with their variables added."""
        found = []
        for clause in generators:
            if clause.is_async or not isinstance(clause.target, ast.Name):
                raise self._error(clause.target, "write a sum as sum(x[j] for j in others).")
            name = clause.target.id
            if name in RESERVED or name in self._parameters or (name in scope and not self._within):
                raise self._error(
                    clause.target, f"{name!r} is taken. Give the sum another variable."
                )
            # Named by depth, so that equal sums are equal expressions.
            loop = Loop(f"#{len(scope)}", *self._domain(clause.iter, scope))
            index = Index(loop.domain != "slots", loop.variable)
            scope = {**scope, loop.variable if name in scope else name: index, name: index}
            tests = (self._condition(test, scope, depth) for test in clause.ifs)
            found.append((Leaf.of(loop), sympy.Mul(*tests)))
        return found, scope

    def _condition(self, node: ast.expr, scope: Variables, depth: int) -> Expr:
        """Read a condition into an expression that is 1 where it holds, and 0 elsewhere."""
        if depth > MAX_DEPTH:
            raise self._error(node, f"the formula nests more than {MAX_DEPTH} deep. Flatten it.")
        match node:
            case ast.UnaryOp(op=ast.Not()):
                return 1 - self._condition(node.operand, scope, depth + 1)
            case ast.BoolOp():
                parts = [self._condition(part, scope, depth + 1) for part in node.values]
                if isinstance(node.op, ast.And):
                    return sympy.Mul(*parts)
                return apply(ex.Above, sympy.Add(*parts))
            case ast.Compare():
                pairs = itertools.pairwise([node.left, *node.comparators])
                return sympy.Mul(
                    *(
                        self._test(op, *pair, scope, depth)
                        for op, pair in zip(node.ops, pairs, strict=True)
                    )
                )
        raise self._error(node, "this is no condition. Compare two things, as in j != i or t > 1.")

    def _test(
        self, op: ast.cmpop, left: ast.expr, right: ast.expr, scope: Variables, depth: int
    ) -> Expr:
        """Read one comparison. Players are compared by their numbers."""
        if isinstance(op, ast.In | ast.NotIn | ast.Is | ast.IsNot):
            raise self._error(left, "compare with < <= > >= == !=, as in weight[j, i] != 0.")
        players = {ex.OWN, *(name for name, index in scope.items() if index.of_player)}
        if any(getattr(side, "id", None) in players for side in (left, right)):
            indices = (self._index(side, scope, of_player=True) for side in (left, right))
            first, second = (Leaf.of(Reference(ex.NUMBER, (index,))) for index in indices)
        else:
            first, second = (self.read(side, scope, depth + 1) for side in (left, right))
        lead = second - first if isinstance(op, ast.Lt | ast.GtE) else first - second
        if isinstance(op, ast.Eq | ast.NotEq):
            lead = apply(ex.Magnitude, lead)
        is_strict = isinstance(op, ast.Lt | ast.Gt | ast.NotEq)
        return apply(ex.Above, lead) if is_strict else 1 - apply(ex.Above, lead)

    def _defined(self, node: ast.expr, name: str, scope: Variables, depth: int) -> Expr:
        """Read a definition where it is named, so it may use the variables of the sums there."""
        if name in self._within:
            raise self._error(node, f"{name} is defined by itself. Break that circle.")
        self._length += len(self._definitions[name])
        if self._length > MAX_LENGTH:
            raise GameError(
                f"written out, the formula has over {MAX_LENGTH:,} characters. Use fewer names."
            )
        outer = self._source
        self._within.append(name)
        try:
            self._source, tree = syntax_tree(self._definitions[name])
            return self.read(tree, scope, depth)
        except GameError as error:
            place = "" if str(error).startswith("game.") else f"game.definitions.{name}: "
            raise GameError(f"{place}{error}") from None
        finally:
            self._source = outer
            self._within.pop()

    def _domain(self, node: ast.expr, scope: Variables) -> tuple[str, Index]:
        """What a loop runs over, and whose neighbours or slots those are."""
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("range", "enumerate"):
            raise self._error(node, syntax.RANGE)
        of = Index(True, ex.OWN)
        if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
            of, node = self._index(node.args[0], scope, of_player=True), node.func
        name = node.id.replace("neighbors", "neighbours") if isinstance(node, ast.Name) else ""
        if name not in DOMAINS:
            raise self._error(node, f"a sum runs over one of: {', '.join(DOMAINS)}.")
        return name, of

    def _reference(self, node: ast.expr, scope: Variables, depth: int) -> Expr:
        """Read a name with any subscripts: an action, a weight, a parameter or a constant."""
        base, subscripts = node, list[ast.expr]()
        while isinstance(base, ast.Subscript):
            inner = base.slice
            subscripts[:0] = inner.elts if isinstance(inner, ast.Tuple) else [inner]
            base = base.value
        if not isinstance(base, ast.Name):
            raise self._error(node, "only x and parameters take a subscript. Remove it.")
        name = self._name(base)
        if name == ex.ACTION:
            if len(subscripts) not in (1, 2):
                raise self._error(node, 'say whose action: x[i], x[1] or x["name"].')
            kinds: list[bool | None] = [True, False]
        elif name == WEIGHT:
            if len(subscripts) != 2:
                raise self._error(node, "write an edge's weight as weight[sender, receiver].")
            kinds = [True, True]
        elif name in self._definitions:
            if subscripts:
                raise self._error(node, f"{name} takes no subscript. It uses the sums' variables.")
            return self._defined(node, name, scope, depth)
        elif name in self._parameters:
            kinds = [None] * len(subscripts)
            self.used.add(name)
        elif name in CONSTANTS and not subscripts:
            return sympy.Float(CONSTANTS[name])
        elif name == PLAYER_COUNT and not subscripts:
            return sympy.Float(len(self._players))
        elif name in scope and not scope[name].of_player and not subscripts:
            return Leaf.of(Reference(ex.NUMBER, (scope[name],)))
        elif name in scope or name == ex.OWN:
            raise self._error(node, f"{name} can only be a subscript, as in x[{name}].")
        else:
            known = [*self._parameters, ex.ACTION, WEIGHT, PLAYER_COUNT, *CONSTANTS]
            mend = suggest(name, known)
            if name[0] == ex.ACTION and name[1:].lstrip("_") in self._players:
                mend = 'Write an action as x[1] or x["name"].'
            raise self._error(node, f"{name!r} is not defined in [game.parameters]. {mend}")
        indices = [self._index(s, scope, kind) for s, kind in zip(subscripts, kinds, strict=False)]
        is_whole = name != WEIGHT and all(index.of_player for index in indices)
        if is_whole and _EVERY_SLOT in scope:
            indices.append(scope[_EVERY_SLOT])
        return Leaf.of(Reference(name, tuple(indices)))

    def _index(self, node: ast.expr, scope: Variables, of_player: bool | None) -> Index:
        """Read a subscript. `of_player` is None for a parameter, which may go by player or slot."""
        if isinstance(node, ast.Name):
            index = Index(True, ex.OWN) if node.id == ex.OWN else scope.get(node.id)
            if index is None:
                raise self._error(
                    node, f'no sum has this variable. For a player, quote it: x["{node.id}"].'
                )
            if of_player is not None and index.of_player != of_player:
                raise self._error(node, "write x[player][slot], the player first.")
            return index
        match node:
            case ast.BinOp(ast.Name(), ast.Add() | ast.Sub(), ast.Constant(value=int() as shift)):
                index = self._index(node.left, scope, of_player)
                if index.of_player or shift > _MAX_SHIFT:
                    raise self._error(node, "only a slot can be shifted, as in x[i][t-1].")
                return index._replace(shift=shift if isinstance(node.op, ast.Add) else -shift)
        if isinstance(node, ast.Constant) and type(node.value) in (int, str):
            if of_player is False:
                if not isinstance(node.value, int) or not 1 <= node.value < _MAX_SLOT:
                    raise self._error(node, "slots are numbered from 1.")
                return Index(False, node.value - 1)
            name = str(node.value).replace("\u00a0", " ").strip()
            if name not in self._players:
                mend = suggest(name, self._players)
                raise self._error(node, f"there is no player {name!r}. {mend}")
            return Index(True, self._players[name])
        raise self._error(node, "a subscript must be i, a sum's variable, or a player's name.")
