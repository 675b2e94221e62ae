"""Read a formula into an expression.

Python's parser splits the text into a syntax tree, and only the node types named here are
accepted. Nothing is compiled or evaluated as Python, and no text reaches sympy.
"""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

import sympy

from nashnet.games.errors import GameError, suggest
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas import hints
from nashnet.games.formulas.expression import Expr, Index, Leaf, Loop, Reference

MAX_LENGTH = 20_000
MAX_DEPTH = 40
MAX_FACTORS = 40

WEIGHT = "weight"
CONSTANTS = {"pi": math.pi, "e": math.e}
PLAYER_COUNT = "N"
DOMAINS = ("players", "others", "in_neighbours", "out_neighbours", "slots")

_QUOTED_OR_SYMBOL = re.compile(r""""[^"\n]*"|'[^'\n]*'|#[^\n]*|[\s^−–×·⋅²³]""")
_GRAMMAR = ("for", "in", "if", "else", "and", "or", "not", "True", "False", "None")
_KEYWORDS = "|".join(word for word in keyword.kwlist if word not in _GRAMMAR)
_QUOTED_OR_KEYWORD = re.compile(rf""""[^"\n]*"|'[^'\n]*'|\b(?:{_KEYWORDS})\b""")
_FULL_WIDTH = ord("ａ") - ord("a")
_SYMBOLS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "²": "**2", "³": "**3"}
_CURLY_QUOTED = re.compile(r"\[\s*[“„‘]([^\]\"]*)[”“’]\s*\]")


def _apply(node: Any, *arguments: Expr) -> Expr:
    """Build a node, or compute it in floats if it is constant, so that 9**9**9 fails at once."""
    if all(argument.is_Number for argument in arguments):
        return sympy.Float(ex.OPERATIONS[node][0](*map(float, arguments)))
    return ex.power(*arguments) if node is ex.Power else node(*arguments)


def _divide(top: Expr, bottom: Expr) -> Expr:
    if bottom.is_Number and float(bottom) == 0:
        raise ZeroDivisionError
    return top / bottom if bottom.is_Number else top * ex.power(bottom, sympy.Float(-1))


def _plain(node: Any) -> Callable[[Expr], Expr]:
    return lambda argument: _apply(node, argument)


_ONE_ARGUMENT: dict[str, Callable[[Expr], Expr]] = {
    "sqrt": lambda a: _apply(ex.Power, a, sympy.Float(0.5)),
    "exp": _plain(ex.Exp),
    "abs": _plain(ex.Magnitude),
    "ln": _plain(sympy.log),
    "log2": lambda a: _apply(sympy.log, a) / math.log(2),
    "log10": lambda a: _apply(sympy.log, a) / math.log(10),
    "log1p": lambda a: _apply(sympy.log, 1 + a),
    **{
        name: _plain(getattr(sympy, name))
        for name in ("log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
    },
}
FUNCTIONS = (*_ONE_ARGUMENT, "min", "max", "pow", "sum")
RESERVED = frozenset({ex.ACTION, ex.OWN, WEIGHT, *DOMAINS, *FUNCTIONS, *_GRAMMAR})


def parse(
    text: str, players: Mapping[str, int], parameters: Collection[str]
) -> tuple[Expr, set[str]]:
    """The expression, and the parameters that it names."""
    if len(text) > MAX_LENGTH:
        raise GameError(
            f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Shorten it with sum(... for j in players)."
        )
    source = _CURLY_QUOTED.sub(r'["\1"]', unicodedata.normalize("NFC", text))
    source = _QUOTED_OR_SYMBOL.sub(_tidy, source).strip()
    if not source:
        raise GameError("the formula is empty. Write one, such as '(x[i] - 1)^2'.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(_QUOTED_OR_KEYWORD.sub(_disguise, source), mode="eval")
    except SyntaxError as error:
        column = max((error.offset or len(source)) - 1, 0)
        raise GameError(
            f"the formula cannot be read near {source[max(column - 12, 0) : column + 18]!r} "
            f"({error.msg}). Check the brackets, and write every product with *, as in 2*x[1]."
        ) from None
    except (RecursionError, MemoryError):
        raise GameError(
            "the formula has too many terms or brackets in a row. "
            "Shorten it with sum(... for j in players)."
        ) from None
    except ValueError:
        raise GameError("the formula holds a character that is not text. Type it again.") from None
    reader = _Reader(_QUOTED_OR_KEYWORD.sub(_disguise, source), players, parameters)
    return reader.read(tree.body, {}, 0), reader.used


def _disguise(match: re.Match[str]) -> str:
    """With a full-width first letter, Python reads a keyword such as `lambda` as that name."""
    word = match[0]
    return word if word[0] in "\"'" else chr(ord(word[0]) + _FULL_WIDTH) + word[1:]


def _plainly(text: str) -> str:
    return re.sub("[ａ-ｚ]", lambda match: chr(ord(match[0]) - _FULL_WIDTH), text)


def _tidy(match: re.Match[str]) -> str:
    found = match[0]
    return found if found[0] in "\"'" else _SYMBOLS.get(found, " ")


Scope = dict[str, Index]


class _Reader:
    def __init__(self, source: str, players: Mapping[str, int], parameters: Collection[str]):
        self._source = source
        self._players = players
        self._parameters = parameters
        self.used: set[str] = set()

    def _error(self, node: ast.AST, problem: str) -> GameError:
        text = _plainly(ast.get_source_segment(self._source, node) or self._source)
        return GameError(f"in {text if len(text) < 60 else text[:57] + '...'!r}: {problem}")

    def _name(self, node: ast.Name) -> str:
        """Python makes one name of µ and μ, or of ϕ and φ. They stay two if both are defined."""
        if node.id.isascii() and node.id in self._parameters:
            return node.id
        alike = [
            name for name in self._parameters if unicodedata.normalize("NFKC", name) == node.id
        ]
        if len(alike) > 1:
            return ast.get_source_segment(self._source, node) or node.id
        return alike[0] if alike else node.id

    def read(self, node: ast.expr, scope: Scope, depth: int) -> Expr:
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

    def _read(self, node: ast.expr, scope: Scope, depth: int) -> Expr:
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
                    product = _divide(product, factor) if divides else product * factor
                    if product.is_Mul and len(product.args) > MAX_FACTORS:
                        raise self._error(
                            node, f"a product may have {MAX_FACTORS} factors. Use exp(sum(log))."
                        )
                return product
            case ast.BinOp(op=ast.Pow()):
                sides = (self.read(side, scope, depth) for side in (node.left, node.right))
                return _apply(ex.Power, *sides)
            case ast.Call(func=ast.Name() as name, keywords=[]):
                return self._call(node, self._name(name), scope, depth)
            case ast.Call(func=ast.Attribute() as dotted) | (ast.Attribute() as dotted):
                if hint := hints.for_dotted(dotted, (*FUNCTIONS, *CONSTANTS)):
                    raise self._error(node, hint)
            case ast.Call(args=[_], keywords=[]):
                raise self._error(node, "a * is missing. Write every product with one: (a)*(b).")
            case ast.Name() | ast.Subscript():
                return self._reference(node, scope)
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

    def _call(self, node: ast.Call, name: str, scope: Scope, depth: int) -> Expr:
        if name == "sum":
            return self._sum(node, scope, depth)
        if name not in FUNCTIONS:
            mend = hints.for_function(name, FUNCTIONS)
            if name == ex.ACTION or name in self._parameters:
                mend = f"Write {name}[...] for a subscript, or {name}*(...) for a product."
            raise self._error(node, f"there is no function {name!r}. {mend}")
        arguments = [self.read(a, scope, depth + len(node.args) - 1) for a in node.args]
        if name in _ONE_ARGUMENT and len(arguments) == 1:
            return _ONE_ARGUMENT[name](arguments[0])
        if name == "pow" and len(arguments) == 2:
            return _apply(ex.Power, *arguments)
        if name in ("min", "max") and len(arguments) >= 2:
            sign = 1 if name == "max" else -1
            return sign * reduce(
                lambda a, b: _apply(ex.Larger, a, b), [sign * a for a in arguments]
            )
        wanted = "one argument" if name in _ONE_ARGUMENT else "two arguments"
        raise self._error(node, f"give {name} {wanted}, and write decimals with a point.")

    def _sum(self, node: ast.Call, scope: Scope, depth: int) -> Expr:
        usage = "write a sum as sum(x[j] for j in others), with no 'if'."
        if len(node.args) != 1 or not isinstance(node.args[0], ast.GeneratorExp | ast.ListComp):
            raise self._error(node, usage)
        loops = []
        for clause in node.args[0].generators:
            if clause.ifs or clause.is_async or not isinstance(clause.target, ast.Name):
                raise self._error(node, usage)
            name = clause.target.id
            if name in RESERVED or name in scope or name in self._parameters:
                raise self._error(node, f"{name!r} is taken. Give the sum another variable.")
            # Named by depth, so that equal sums are equal expressions.
            loop = Loop(f"#{len(scope)}", *self._domain(clause.iter, scope))
            scope = {**scope, name: Index(loop.domain != "slots", loop.variable)}
            loops.append(loop)
        body = self.read(node.args[0].elt, scope, depth + len(loops))
        for loop in reversed(loops):
            body = ex.Total(body, Leaf.of(loop))
        return body

    def _domain(self, node: ast.expr, scope: Scope) -> tuple[str, Index]:
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("range", "enumerate"):
            raise self._error(node, hints.RANGE)
        of = Index(True, ex.OWN)
        if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
            of, node = self._index(node.args[0], scope, of_player=True), node.func
        name = node.id.replace("neighbors", "neighbours") if isinstance(node, ast.Name) else ""
        if name not in DOMAINS:
            raise self._error(node, f"a sum runs over one of: {', '.join(DOMAINS)}.")
        return name, of

    def _reference(self, node: ast.expr, scope: Scope) -> Expr:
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
        elif name in self._parameters:
            kinds = [None] * len(subscripts)
            self.used.add(name)
        elif name in CONSTANTS and not subscripts:
            return sympy.Float(CONSTANTS[name])
        elif name == PLAYER_COUNT and not subscripts:
            return sympy.Float(len(self._players))
        elif name in scope or name == ex.OWN:
            raise self._error(node, f"{name} can only be a subscript, as in x[{name}].")
        else:
            known = [*self._parameters, ex.ACTION, WEIGHT, PLAYER_COUNT, *CONSTANTS]
            mend = suggest(name, known)
            if name[0] == ex.ACTION and name[1:].lstrip("_") in self._players:
                mend = 'Write an action as x[1] or x["name"].'
            raise self._error(node, f"{name!r} is not defined in [game.parameters]. {mend}")
        indices = (self._index(s, scope, kind) for s, kind in zip(subscripts, kinds, strict=False))
        return Leaf.of(Reference(name, tuple(indices)))

    def _index(self, node: ast.expr, scope: Scope, of_player: bool | None) -> Index:
        """`of_player` is None for a parameter, which may go by player or by slot."""
        if isinstance(node, ast.Name):
            index = Index(True, ex.OWN) if node.id == ex.OWN else scope.get(node.id)
            if index is None:
                raise self._error(
                    node, f'no sum has this variable. For a player, quote it: x["{node.id}"].'
                )
            if of_player is not None and index.of_player != of_player:
                raise self._error(node, "write x[player][slot], the player first.")
            return index
        if isinstance(node, ast.Constant) and type(node.value) in (int, str):
            if of_player is False:
                if not isinstance(node.value, int) or not 1 <= node.value < 10**9:
                    raise self._error(node, "slots are numbered from 1.")
                return Index(False, node.value - 1)
            name = str(node.value).replace("\u00a0", " ").strip()
            if name not in self._players:
                mend = suggest(name, self._players)
                raise self._error(node, f"there is no player {name!r}. {mend}")
            return Index(True, self._players[name])
        raise self._error(node, "a subscript must be i, a sum's variable, or a player's name.")
