"""The sympy nodes that a formula is made of, and its derivative in the player's own action.

The parser builds these expressions, and `evaluator.Builder` walks them. Sums are not written out
here: one expression serves all the players, with the subscript OWN for the player whose cost it is.
A *slot* is one component of a vector action.

Powers, `exp` and the kinks are opaque functions here. sympy's own would rewrite them in ways that
are true but cannot be computed: exp(x + 800) as 2.7e347·exp(x), or the slope of x^b as b·x^b/x.
"""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy

from nashnet.games.elementary import FUNCTIONS, Elementary

Expr = Any

OWN = "i"
"""The index of the player whose cost it is."""
SLOT = "#slot"
"""The index of the component in which a gradient is taken."""
ACTION = "x"
OTHERS = "#others"
"""A reference to the others' part of a sum: by player, the sum's number, and any slot."""
NUMBER = "#number"
"""A reference whose value is its subscript, counted from 1."""
SAME = "#same"
"""A reference that is 1 where its two subscripts are equal, and 0 elsewhere."""
TRUE = sympy.Float(1)
"""A condition is an expression that is 1 or 0."""


class Index(NamedTuple):
    """A subscript: a variable (OWN, SLOT or a sum's), or a fixed player or slot number."""

    of_player: bool
    at: str | int
    shift: int = 0
    """What is added to a slot's number, as the −1 in x[i][t-1]."""

    def __repr__(self) -> str:
        """This text is part of a `Leaf`'s name, so changing it changes results.

        sympy orders terms by their names, and the order decides the last digit of a sum.
        """
        shift = f", shift={self.shift}" if self.shift else ""
        return f"Index(of_player={self.of_player}, at={self.at!r}{shift})"


class Reference(NamedTuple):
    """An action or a parameter, with its subscripts."""

    name: str
    indices: tuple[Index, ...]


class Loop(NamedTuple):
    """What a sum's `variable` runs over.

    The `domain` is players, others, in_neighbours, out_neighbours or slots, and `of` is the player
    whose others, neighbours or slots they are.
    """

    variable: str
    domain: str
    of: Index


class Leaf(sympy.Symbol):  # type: ignore[misc]
    """A symbol that stands for a Reference or a Loop."""

    meaning: Any

    @classmethod
    def of(cls, meaning: Reference | Loop) -> "Leaf":
        leaf: Leaf = cls(repr(meaning))
        leaf.meaning = meaning
        return leaf


class Power(sympy.Function):  # type: ignore[misc]
    """Power(base, exponent), which sympy does not rewrite."""

    def fdiff(self, argindex: int = 1) -> Expr:
        base, exponent = self.args
        if argindex == 2:
            return self * sympy.log(base)
        return exponent * power(base, exponent - 1)


def power(base: Expr, exponent: Expr) -> Expr:
    """A `Power`, unless the exponent is 0 or 1."""
    if exponent.is_Number and float(exponent) in (0, 1):
        return base if float(exponent) else sympy.Float(1)
    return Power(base, exponent)


def to_the(base: Expr, exponent: float) -> Expr:
    """A power with a fixed exponent, for the slopes in games/elementary.py."""
    return power(base, sympy.Float(exponent))


def _node_of(function: Elementary) -> Any:
    """The class that stands for a function in an expression: sympy's own, if it gives no slope."""
    if type(function).slope is Elementary.slope:
        return getattr(sympy, function.name)

    def fdiff(node: Expr, argindex: int = 1) -> Expr:
        return function.slope(sys.modules[__name__], node.args[0])

    # sympy orders terms by the names of their classes, and so this name decides last digits.
    return type(function.name.capitalize(), (sympy.Function,), {"fdiff": fdiff})


NODES = {function.name: _node_of(function) for function in FUNCTIONS.values()}
"""The node of each function in games/elementary.py, by its name."""
ELEMENTARY = {NODES[function.name]: function for function in FUNCTIONS.values()}
"""Those functions, by their nodes."""


class Step(sympy.Function):  # type: ignore[misc]
    """1 above zero, 0 below, and 1/2 at zero: a subgradient at a kink."""


class Larger(sympy.Function):  # type: ignore[misc]
    """Larger(a, b) is max(a, b)."""

    def fdiff(self, argindex: int = 1) -> Expr:
        first, second = self.args
        return Step(first - second if argindex == 1 else second - first)


class Magnitude(sympy.Function):  # type: ignore[misc]
    """Magnitude(a) is |a|."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return 2 * Step(self.args[0]) - 1


class Above(sympy.Function):  # type: ignore[misc]
    """1 above zero, and else 0. Every comparison is made of these. Its slope is taken as 0."""

    def _eval_derivative(self, symbol: Leaf) -> Expr:
        return sympy.S.Zero


class Root(sympy.Function):  # type: ignore[misc]
    """The square root in a norm, which has the subgradient 0 at the origin."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return Only(power(self.args[0], sympy.Float(-0.5)) / 2, Above(self.args[0]))


class Guard(sympy.Function):  # type: ignore[misc]
    """Guard(term, condition) is the term where the condition holds, and 0 elsewhere.

    No action enters the condition, so it is decided as the formula is built. Where it fails the
    term is not even read, and so may name a slot that does not exist.
    """

    def _eval_derivative(self, symbol: Leaf) -> Expr:
        return where(self.args[0].diff(symbol), self.args[1])


class Only(sympy.Function):  # type: ignore[misc]
    """Only(term, flag): the term where the flag is 1, and 0 elsewhere even if it is undefined."""

    def _eval_derivative(self, symbol: Leaf) -> Expr:
        return where(self.args[0].diff(symbol), self.args[1])


def actions_in(expr: Expr) -> list[Reference]:
    meanings = (leaf.meaning for leaf in expr.free_symbols)
    return [m for m in meanings if isinstance(m, Reference) and m.name == ACTION]


def varies(expr: Expr) -> bool:
    """Whether any action is in an expression, by itself or in the others' part of a sum."""
    meanings = (leaf.meaning for leaf in expr.free_symbols)
    return any(isinstance(m, Reference) and m.name in (ACTION, OTHERS) for m in meanings)


def where(term: Expr, condition: Expr) -> Expr:
    """The term where the condition holds, and else 0."""
    if condition.is_Number or term.is_zero:
        return term if term.is_zero or float(condition) else sympy.S.Zero
    return (Only if varies(condition) else Guard)(term, condition)


def renamed(expr: Expr, old: str, new: str | int) -> Expr:
    """The expression with another variable, or a fixed slot, in place of the variable `old`."""

    def index(each: Index) -> Index:
        return each._replace(at=new) if each.at == old else each

    def leaf(meaning: Any) -> Leaf:
        if isinstance(meaning, Loop):
            return Leaf.of(meaning._replace(of=index(meaning.of)))
        return Leaf.of(meaning._replace(indices=tuple(map(index, meaning.indices))))

    return expr.xreplace({each: leaf(each.meaning) for each in expr.free_symbols})


def _sum_of_slopes(slope: Expr, loop: Leaf, symbol: Leaf) -> Expr:
    """The derivative of a sum in the action `symbol`, given that of its body."""
    if slope == 0:
        return slope
    # Of the terms that subscript the action with the sum's variable, only one is the own.
    for index in symbol.meaning.indices:
        if index.at == loop.meaning.variable:
            return OwnTerm(slope, loop, index.shift)
    return Total(slope, loop)


class Total(sympy.Function):  # type: ignore[misc]
    """Total(body, loop): a sum."""

    def _eval_derivative(self, symbol: Leaf) -> Expr:
        return _sum_of_slopes(self.args[0].diff(symbol), self.args[1], symbol)


class Fold(sympy.Function):  # type: ignore[misc]
    """Fold(body, loop, condition): the terms of a loop, joined otherwise than by adding."""

    join: Any
    neutral: float

    def _eval_derivative(self, symbol: Leaf) -> Expr:
        """The sum of each term's slope, weighted by what the other terms come to.

        In a product the weight is their product. In a maximum it is whether this term exceeds them.
        """
        body, loop, condition = self.args
        old, of_player = loop.meaning.variable, loop.meaning.domain != "slots"
        new = f"{old}'"
        same = Leaf.of(Reference(SAME, (Index(of_player, old), Index(of_player, new))))
        again = Leaf.of(loop.meaning._replace(variable=new))
        is_other = renamed(condition, old, new) * (1 - same)
        others = self.func(renamed(body, old, new), again, is_other)
        weight = others if isinstance(self, Product) else Step(body - others)
        return _sum_of_slopes(where(body.diff(symbol) * weight, condition), loop, symbol)


class Product(Fold):
    """The product of a loop's terms."""

    join, neutral = np.multiply, 1.0


class Greatest(Fold):
    """The maximum of a loop's terms."""

    join, neutral = np.maximum, -math.inf


class OwnTerm(sympy.Function):  # type: ignore[misc]
    """OwnTerm(body, loop, shift): a sum's term for the own player or slot; 0 if it has none."""


def own_gradient(cost: Expr, player: int | None) -> Expr:
    """∂cost/∂x[OWN][SLOT]. With `player` given, the formula is that player's alone."""
    terms = []
    for leaf in sorted(cost.free_symbols, key=lambda leaf: leaf.name):
        if not isinstance(leaf.meaning, Reference) or leaf.meaning.name != ACTION:
            continue
        owner = leaf.meaning.indices[0].at
        if player is not None and isinstance(owner, int) and owner != player:
            continue
        term = cost.diff(leaf)
        for index in leaf.meaning.indices:
            if isinstance(index.at, int) and not (index.of_player and player is not None):
                own = Index(index.of_player, OWN if index.of_player else SLOT)
                term = Only(term, Leaf.of(Reference(SAME, (index, own))))
        terms.append(term)
    return sympy.Add(*terms)


def _step(value: Any) -> Any:
    return 0.5 * (value > 0) + 0.5 * (value >= 0)


def _above(value: Any) -> Any:
    return 1.0 * (value > 0)


def _larger(first: float, second: float) -> float:
    """max(first, second), but NaN if either is, as numpy has it."""
    return first if first > second or first != first else second


Operation = tuple[Callable[..., Any], Callable[..., Any]]

OPERATIONS: dict[Any, Operation] = {
    Power: (math.pow, np.power),
    sympy.Pow: (math.pow, np.power),
    Step: (_step, _step),
    Larger: (_larger, np.maximum),
    Magnitude: (abs, np.abs),
    Above: (_above, _above),
    Root: (math.sqrt, np.sqrt),
    **{node: (function.value, function.values) for node, function in ELEMENTARY.items()},
}
"""How to compute each node: on a float, and on an array."""
