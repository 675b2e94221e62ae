"""The sympy nodes that a formula is made of, and its derivative in the own action.

Powers, `exp` and the kinks are opaque functions here. sympy's own would rewrite them in ways that
are true but cannot be computed: exp(x + 800) as 2.7e347·exp(x), or the slope of x^b as b·x^b/x.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy

Expr = Any

OWN = "i"
"""The index of the player whose cost it is."""
SLOT = "#slot"
"""The index of the component in which a gradient is taken."""
ACTION = "x"


class Index(NamedTuple):
    """A subscript: a variable (OWN, SLOT or a sum's), or a fixed player or slot number."""

    of_player: bool
    at: str | int


class Reference(NamedTuple):
    """An action or a parameter, with its subscripts."""

    name: str
    indices: tuple[Index, ...]


class Loop(NamedTuple):
    """What a sum runs over: players, others, in_neighbours, out_neighbours or slots, of whom."""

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
    def fdiff(self, argindex: int = 1) -> Expr:
        base, exponent = self.args
        if argindex == 2:
            return self * sympy.log(base)
        return exponent * power(base, exponent - 1)


def power(base: Expr, exponent: Expr) -> Expr:
    if exponent.is_Number and float(exponent) in (0, 1):
        return base if float(exponent) else sympy.Float(1)
    return Power(base, exponent)


class Exp(sympy.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> Expr:
        return self


class Step(sympy.Function):  # type: ignore[misc]
    """1 above zero, 0 below, and 1/2 at zero: a subgradient at a kink."""


class Larger(sympy.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> Expr:
        first, second = self.args
        return Step(first - second if argindex == 1 else second - first)


class Magnitude(sympy.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> Expr:
        return 2 * Step(self.args[0]) - 1


class Total(sympy.Function):  # type: ignore[misc]
    """Total(body, loop): a sum."""

    def _eval_derivative(self, symbol: Leaf) -> Expr:
        body, loop = self.args
        slope = body.diff(symbol)
        if slope == 0:
            return slope
        # Of the terms that subscript the action with the sum's variable, only one is the own.
        subscripted = any(index.at == loop.meaning.variable for index in symbol.meaning.indices)
        return (OwnTerm if subscripted else Total)(slope, loop)


class OwnTerm(sympy.Function):  # type: ignore[misc]
    """OwnTerm(body, loop): the term of a sum for the own player or slot; 0 if it has none."""


SAME = "#same"
"""A reference that is 1 where its two subscripts are equal, and 0 elsewhere."""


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


class Only(sympy.Function):  # type: ignore[misc]
    """Only(term, flag): the term where the flag is 1, and 0 elsewhere even if it is undefined."""


def _step(value: Any) -> Any:
    return 0.5 * (value > 0) + 0.5 * (value >= 0)


def _larger(first: float, second: float) -> float:
    return first if first > second or first != first else second


Operation = tuple[Callable[..., Any], Callable[..., Any]]

OPERATIONS: dict[Any, Operation] = {
    Power: (math.pow, np.power),
    sympy.Pow: (math.pow, np.power),
    Exp: (math.exp, np.exp),
    Step: (_step, _step),
    Larger: (_larger, np.maximum),
    Magnitude: (abs, np.abs),
    sympy.log: (math.log, np.log),
    sympy.sin: (math.sin, np.sin),
    sympy.cos: (math.cos, np.cos),
    sympy.tan: (math.tan, np.tan),
    sympy.asin: (math.asin, np.arcsin),
    sympy.acos: (math.acos, np.arccos),
    sympy.atan: (math.atan, np.arctan),
    sympy.sinh: (math.sinh, np.sinh),
    sympy.cosh: (math.cosh, np.cosh),
    sympy.tanh: (math.tanh, np.tanh),
}
"""How to compute each node: on a float, and on an array."""
