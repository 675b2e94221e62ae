"""Turn an expression into closures: nested functions of one player's row of estimates.

This is the plainest form of a formula, and every other form is made by a subclass of `Builder`.

Each sum is written out once, as a table with a *line* for each term. What is inside the sum is then
computed for all its lines at once by numpy. The functions keep only positions in the row and the
parameter values that they use, so a player's cost tells it nothing of the others'.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Protocol

import numpy as np
import sympy

from nashnet.games.actions import Array, Indices
from nashnet.games.errors import GameError, MissingSlotError
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.expression import Expr, Index, Loop, Reference

MAX_NODES = 200_000
"""The most nodes that one builder visits. The product rule makes a derivative far longer than its
formula, and without a limit a short text could take very long to load."""

_SCALAR_EFFORT, _ARRAY_EFFORT, _LINES_PER_UNIT = 0.1, 0.5, 500
"""In the units of games/effort.py, a node on floats counts as the first. One on arrays counts as
the second, for the call to numpy, and one unit more for so many lines."""

Function = Callable[[Array], Any]
Part = Function | float | Array
"""A function of the row, or the value itself where it is constant."""


class Names(Protocol):
    """What the names in a formula stand for. `scope.Layout` provides it."""

    def members(self, domain: str, of: Indices) -> tuple[Indices, Indices]:
        """For each player in `of`, how many members the domain has; and all those members."""

    def includes(self, domain: str, of: Indices, member: Indices) -> Any: ...

    def parameter(self, reference: Reference, at: list[Indices], own: Indices) -> Array:
        """A parameter's value on each line, as the player in `own` sees it."""

    def locate(self, reference: Reference, at: list[Indices]) -> Indices:
        """Where an action is in the row."""


@dataclass(frozen=True)
class Lines:
    """The terms of a sum: the value of each variable on each line."""

    count: int
    variables: dict[str, Indices]
    scalar: bool = False
    """Whether there is one line, and it is computed in floats and not in arrays."""

    def column(self, index: Index) -> Indices:
        """The value of a subscript on each line."""
        if isinstance(index.at, int):
            return np.full(self.count, index.at + index.shift)
        return self.variables[index.at] + index.shift if index.shift else self.variables[index.at]

    def below(self, parents: Indices, **more: Indices) -> "Lines":
        """New lines, each with the variables of its parent."""
        variables = {name: column[parents] for name, column in self.variables.items()}
        return Lines(len(parents), variables | more)


def top_lines(player: int, slots: int | None) -> Lines:
    """The lines outside all sums: one, or one for each slot of a vector's gradient."""
    count = slots or 1
    variables = {ex.OWN: np.full(count, player), ex.SLOT: np.arange(count)}
    return Lines(count, variables, scalar=slots is None)


class Builder:
    """A walk over an expression, which writes out its sums and works out its constants.

    As it stands, it makes closures. A subclass makes another form by overriding the four methods
    that meet something which varies: `_load`, `_combine`, `_total` and `_join`. One whose top lines
    belong to several players also overrides `_once`.
    """

    def __init__(self, layout: Names, player: int) -> None:
        self._layout = layout
        self._top = top_lines(player, None)
        self._nodes = 0
        self.uses_arrays = False
        self.effort = 0.0
        """The effort of one evaluation of all that it has built."""

    def function(self, expr: Expr, lines: Lines) -> Function:
        with np.errstate(all="ignore"):
            return _callable(self._build(expr, lines))

    def _build(self, expr: Expr, lines: Lines) -> Part:
        """The part that gives an expression's value on each of the lines."""
        self._nodes += 1
        if self._nodes > MAX_NODES:
            raise GameError(
                f"the formula's derivative has more than {MAX_NODES:,} parts. "
                "Use shorter products, or fewer levels of brackets."
            )
        self.uses_arrays |= not lines.scalar
        self.effort += (
            _SCALAR_EFFORT if lines.scalar else _ARRAY_EFFORT + lines.count / _LINES_PER_UNIT
        )
        if expr.is_Atom:
            if expr.is_Symbol:
                return self._reference(expr.meaning, lines)
            return _number(expr)
        if isinstance(expr, ex.Total | ex.OwnTerm):
            return self._sum(expr, lines)
        if isinstance(expr, ex.Fold):
            return self._folded(expr, lines)
        if isinstance(expr, ex.Guard):
            return self._guarded(expr, lines)
        try:
            parts = [self._build(argument, lines) for argument in expr.args]
        except MissingSlotError:
            fixed = _fixed_conditions(expr)
            if len(self._passing(fixed, lines)) == lines.count:
                raise
            return self._guarded(ex.Guard(expr, fixed), lines)
        return self._combine(expr, parts, lines)

    def _combine(self, expr: Expr, parts: list[Part], lines: Lines) -> Part:
        """Apply the operation at the top of `expr` to its arguments, which are built already."""
        if expr.is_Add or expr.is_Mul:
            return _add(parts) if expr.is_Add else _multiply(parts)
        if isinstance(expr, ex.Only):
            flag = parts[1]
            if lines.scalar and callable(flag):
                term = _callable(parts[0])
                return lambda row: term(row) if flag(row) else 0.0
            if lines.scalar:
                return parts[0] if flag else 0.0
            return _call(np.where, [flag, parts[0], 0.0])
        if type(expr) not in ex.OPERATIONS:
            raise GameError(f"the formula reduces to {type(expr).__name__}. Write it another way.")
        on_floats, on_arrays = ex.OPERATIONS[type(expr)]
        return _call(on_floats if lines.scalar else on_arrays, parts)

    def _reference(self, reference: Reference, lines: Lines) -> Part:
        at = [lines.column(index) for index in reference.indices]
        if reference.name in (ex.ACTION, ex.OTHERS):
            return self._load(self._layout.locate(reference, at), lines)
        if reference.name == ex.SAME:
            values: Array = (at[0] == at[1]).astype(float)
        elif reference.name == ex.NUMBER:
            values = (at[0] + 1).astype(float)
        else:
            values = self._layout.parameter(reference, at, lines.variables[ex.OWN])
        return values.item() if lines.scalar or values.ndim == 0 else values

    def _load(self, positions: Indices, lines: Lines) -> Part:
        """Read the row at one position for each line."""
        if lines.scalar:
            position = int(positions[0])
            return lambda row: row.item(position)
        return lambda row: row[positions]

    def _sum(self, expr: Expr, lines: Lines) -> Part:
        if not lines.scalar and variables_of(expr) <= {ex.OWN}:
            return self._once(expr, lines)
        return self._written_out(expr, lines)

    def _once(self, expr: Expr, lines: Lines) -> Part:
        """Build a sum that is the same on all of a player's lines, and so is needed only once."""
        return self._written_out(expr, self._top)

    def _written_out(self, expr: Expr, lines: Lines) -> Part:
        """Build a sum, with a new line for each of its terms on each of these lines."""
        loop: Loop = expr.args[1].meaning
        of = lines.column(loop.of)
        if isinstance(expr, ex.Total):
            counts, members = self._layout.members(loop.domain, of)
            parents = np.repeat(np.arange(lines.count), counts)
        else:
            own = lines.variables[ex.SLOT if loop.domain == "slots" else ex.OWN]
            own = own - int(expr.args[2])
            parents = np.flatnonzero(self._layout.includes(loop.domain, of, own))
            members = own[parents]
        if not len(parents):
            return 0.0
        variables = {name: column[parents] for name, column in lines.variables.items()}
        one_each = np.array_equal(parents, np.arange(lines.count))
        terms = Lines(
            len(parents), {**variables, loop.variable: members}, lines.scalar and one_each
        )
        body = self._build(expr.args[0], terms)
        return body if one_each else self._total(body, parents, lines)

    def _passing(self, condition: Expr, lines: Lines) -> Indices:
        """The lines on which a condition holds. No action may enter it."""
        flags: Any = self._build(condition, lines)
        return np.flatnonzero(np.broadcast_to(flags, lines.count))

    def _guarded(self, expr: Expr, lines: Lines) -> Part:
        """Build the term of a `Guard` only on the lines where its condition holds."""
        kept = self._passing(expr.args[1], lines)
        if len(kept) in (0, lines.count):
            return self._build(expr.args[0], lines) if len(kept) else 0.0
        return self._total(self._build(expr.args[0], lines.below(kept)), kept, lines)

    def _folded(self, expr: Expr, lines: Lines) -> Part:
        """Build a product or a maximum, over the terms of its loop that meet its condition."""
        loop: Loop = expr.args[1].meaning
        counts, members = self._layout.members(loop.domain, lines.column(loop.of))
        parents = np.repeat(np.arange(lines.count), counts)
        terms = lines.below(parents, **{loop.variable: members})
        kept = self._passing(expr.args[2], terms) if len(parents) else parents
        if not len(kept):
            return float(expr.neutral)
        return self._join(expr, self._build(expr.args[0], terms.below(kept)), parents[kept], lines)

    def _join(self, fold: Expr, body: Part, parents: Indices, lines: Lines) -> Part:
        """Join each term into the line that is its parent, by a product or a maximum."""
        join, neutral = fold.join, fold.neutral
        count, scalar = lines.count, lines.scalar

        def joined(values: Any) -> Any:
            found = np.full(count, neutral)
            join.at(found, parents, values)
            return found.item() if scalar else found

        return _call(joined, [body])

    def _total(self, body: Part, parents: Indices, lines: Lines) -> Part:
        """Add each term to the line that is its parent."""
        ones, count = np.ones(len(parents)), lines.count
        if lines.scalar:
            return _call(lambda values: float((values * ones).sum()), [body])
        return _call(lambda values: np.bincount(parents, values * ones, count), [body])


def _fixed_conditions(expr: Expr) -> Expr:
    """The conditions in a term that no action enters, as t > 1 in `t > 1 and x[1] > 0`."""
    product = expr.args[1] if isinstance(expr, ex.Only) else expr
    factors = product.args if product.is_Mul else ()
    return sympy.Mul(*(each for each in factors if each.has(ex.Above) and not ex.varies(each)))


@lru_cache(maxsize=4096)
def _number(expr: Expr) -> float:
    return float(expr) if expr.is_real else math.nan


@cache
def variables_of(expr: Expr) -> frozenset[str]:
    """The variables that an expression takes from outside itself."""
    if expr.is_Symbol:
        meaning = expr.meaning
        indices = (meaning.of,) if isinstance(meaning, Loop) else meaning.indices
        return frozenset(index.at for index in indices if isinstance(index.at, str))
    found = frozenset[str]().union(*map(variables_of, expr.args))
    if isinstance(expr, ex.Total | ex.OwnTerm | ex.Fold):
        loop = expr.args[1].meaning
        found -= {loop.variable}
        if isinstance(expr, ex.OwnTerm) and loop.domain == "slots":
            found |= {ex.SLOT}
    return found


def _callable(part: Part) -> Function:
    return part if callable(part) else lambda row: part


def _call(operation: Callable[..., Any], parts: list[Part]) -> Part:
    """An operation on some parts. It is done at once if they are all constant."""
    if not any(map(callable, parts)):
        try:
            value: Part = operation(*parts)
        except (ArithmeticError, ValueError):
            return math.nan
        return value
    functions = [_callable(part) for part in parts]
    if len(functions) == 1:
        (only,) = functions
        return lambda row: operation(only(row))
    if len(functions) == 2:
        first, second = functions
        return lambda row: operation(first(row), second(row))
    return lambda row: operation(*[function(row) for function in functions])


def _add(parts: list[Part]) -> Part:
    constant: Any = sum((part for part in parts if not callable(part)), 0.0)
    functions = [part for part in parts if callable(part)]

    def add(row: Array) -> Any:
        total = constant
        for function in functions:
            total = total + function(row)
        return total

    result: Part = add if functions else constant
    return result


def _multiply(parts: list[Part]) -> Part:
    constant: Any = math.prod((part for part in parts if not callable(part)), start=1.0)
    functions = [part for part in parts if callable(part)]

    def multiply(row: Array) -> Any:
        product = constant
        for function in functions:
            product = product * function(row)
        return product

    result: Part = multiply if functions else constant
    return result
