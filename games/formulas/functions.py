"""The names that a formula may call, and the expression that each call becomes.

The parser uses this file. The smooth functions themselves are declared in games/elementary.py. Here
are the shorthands for them, such as `sqrt` and `log2`, and the *folds*, such as `sum` and `max`,
which join the terms of a loop.
"""

import math
from collections.abc import Callable
from typing import Any

import sympy

from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.expression import Expr


def apply(node: Any, *arguments: Expr) -> Expr:
    """Build a node, or compute it in floats if it is constant, so that 9**9**9 fails at once."""
    if all(argument.is_Number for argument in arguments):
        return sympy.Float(ex.OPERATIONS[node][0](*map(float, arguments)))
    return ex.power(*arguments) if node is ex.Power else node(*arguments)


def divide(top: Expr, bottom: Expr) -> Expr:
    """top/bottom. A constant zero below raises ZeroDivisionError, for the parser to report."""
    if bottom.is_Number and float(bottom) == 0:
        raise ZeroDivisionError
    return top / bottom if bottom.is_Number else top * ex.power(bottom, sympy.Float(-1))


def _plain(node: Any) -> Callable[[Expr], Expr]:
    return lambda argument: apply(node, argument)


_log = _plain(ex.NODES["log"])

ONE_ARGUMENT: dict[str, Callable[[Expr], Expr]] = {
    "sqrt": lambda a: apply(ex.Power, a, sympy.Float(0.5)),
    "exp": _plain(ex.NODES["exp"]),  # named here only to come early in a message that lists them
    "abs": _plain(ex.Magnitude),
    "ln": _log,
    "log2": lambda a: _log(a) / math.log(2),
    "log10": lambda a: _log(a) / math.log(10),
    "log1p": lambda a: _log(1 + a),
    **{name: _plain(node) for name, node in ex.NODES.items()},
}
"""For each function of one argument, what builds a call of it."""
FOLDS = "sum", "prod", "mean", "norm", "min", "max"
FUNCTIONS = (*ONE_ARGUMENT, "pow", *FOLDS, "len")
"""Every name that a formula may call."""

Clause = tuple[ex.Leaf, Expr]
"""A loop, and the condition on its terms."""


def folded(name: str, body: Expr, clauses: list[Clause]) -> Expr:
    """The expression for one of FOLDS, of `body` over nested loops with the outermost first."""
    if name == "mean":
        return divide(folded("sum", body, clauses), folded("sum", ex.TRUE, clauses))
    if name == "norm":
        return ex.Root(folded("sum", apply(ex.Power, body, sympy.Float(2)), clauses))
    if name == "min":
        return -folded("max", -body, clauses)
    for loop, condition in reversed(clauses):
        if name == "sum":
            body = ex.Total(ex.where(body, condition), loop)
        else:
            body = (ex.Product if name == "prod" else ex.Greatest)(body, loop, condition)
    return body
