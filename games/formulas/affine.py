"""Read the matrix off a formula whose gradient is linear, for many players at once.

Linearity is decided by the form of the expression and never by sampling it, so a proof may rest on
it. `linear_form` gives the matrix of a whole game, `affine_rows` that of one player's gradient or
of a constraint, and `PartlyAffineBuilder` tells which players are linear where some are not.
*Lines* are as in evaluator.py.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from nashnet import thresholds
from nashnet.games.actions import Array, Indices, Mask
from nashnet.games.errors import GameError
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.evaluator import Builder, Lines, Names, top_lines
from nashnet.games.formulas.scope import MAX_TERMS, Scope
from nashnet.games.linear import Linear, Terms

_BATCH = 1_000_000
"""About how many terms are written out at a time, which bounds the memory of one walk."""

_TOTAL = (
    *(ex.Only, ex.Step, ex.Above, ex.Larger, ex.Magnitude),
    *(node for node, function in ex.ELEMENTARY.items() if function.is_total),
)
"""The functions that are defined for all arguments."""


class _NotLinearError(GameError):
    """The formula is not linear, or has too many terms to be written out."""


class _Affine(NamedTuple):
    """On each line, the sum of that line's weights × actions."""

    lines: Indices
    columns: Indices
    weights: Array


def linear_form(game: Scope) -> Linear | None:
    """All the gradients as one sparse matrix.

    None if one is not linear, if a cost can jump, or if there are too many terms.
    """
    if any(formula.has_jumps for formula in game.formulas):
        return None
    try:
        with np.errstate(all="ignore"):
            return Linear.of(list(_terms(game)), int(game.sizes.sum()))
    except _NotLinearError:
        return None


def affine_rows(game: Scope, expr: ex.Expr, player: int, slots: int) -> Array | None:
    """For each slot, the weight of each action and then the constant. None if it is not affine."""
    builder, lines = _over_point(game), top_lines(player, slots)
    try:
        with np.errstate(all="ignore"):
            found = builder.terms(expr, lines)
    except _NotLinearError:
        return None
    rows = np.zeros((slots, game.sizes.sum() + 1))
    np.add.at(rows, (found.lines, found.columns), found.weights)
    return rows


def _terms(game: Scope) -> Iterator[Terms]:
    """The entries of the game's matrix, for a batch of players at a time."""
    total = 0
    for players in map(np.array, game.users().values()):
        batches = np.cumsum(game.terms[players]) // _BATCH
        for batch in np.split(players, np.flatnonzero(np.diff(batches)) + 1):
            gradient = game.formulas[batch[0]].gradient
            found = _over_point(game).terms(gradient, slot_lines(game, batch))
            total += len(found.lines)
            if total > thresholds.LINEAR_GAME_TERMS:
                raise _NotLinearError
            yield game.columns(batch)[found.lines], found.columns, found.weights


def slot_lines(game: Scope, players: Indices) -> Lines:
    """A line for each slot of each of the players."""
    sizes = game.sizes[players]
    owners = np.repeat(players, sizes)
    slots = np.arange(len(owners)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return Lines(len(owners), {ex.OWN: owners, ex.SLOT: slots})


def _over_point(game: Scope) -> "_AffineBuilder":
    """A builder whose columns are those of the joint action."""
    layout = game.layout(game.everyone, allowance=MAX_TERMS)
    return _AffineBuilder(layout, int(game.sizes.sum()))


class _AffineBuilder(Builder):
    """A `Builder` that collects weights, and raises `_NotLinearError` at what is not linear."""

    def __init__(self, layout: Names, inputs: int) -> None:
        """The layout lays out so many inputs, and the column after them has the constants."""
        super().__init__(layout, 0)
        self._one = inputs

    def terms(self, expr: ex.Expr, lines: Lines) -> _Affine:
        return self._affine(self._build(expr, lines), lines)

    def _affine(self, part: Any, lines: Lines) -> _Affine:
        if isinstance(part, _Affine):
            return part
        count = lines.count
        return _Affine(np.arange(count), np.full(count, self._one), part * np.ones(count))

    def _load(self, positions: Indices, lines: Lines) -> Any:
        return _Affine(np.arange(lines.count), positions, np.ones(lines.count))

    def _once(self, expr: ex.Expr, lines: Lines) -> Any:
        """Write a sum out once for each player, and copy its terms to each of that one's lines."""
        players = np.unique(lines.variables[ex.OWN])
        found: Any = self._written_out(expr, Lines(len(players), {ex.OWN: players}))
        wanted = np.searchsorted(players, lines.variables[ex.OWN])
        if not isinstance(found, _Affine):
            return (found * np.ones(len(players)))[wanted]
        counts = np.bincount(found.lines, minlength=len(players))
        copies = counts[wanted]
        if copies.sum() > thresholds.LINEAR_GAME_TERMS:
            raise _NotLinearError
        shifts = np.cumsum(counts)[wanted] - np.cumsum(copies)
        picks = np.argsort(found.lines, kind="stable")[
            np.arange(copies.sum()) + np.repeat(shifts, copies)
        ]
        spread = np.repeat(np.arange(lines.count), copies)
        return _Affine(spread, found.columns[picks], found.weights[picks])

    def _combine(self, expr: ex.Expr, parts: list[Any], lines: Lines) -> Any:
        varying = [part for part in parts if isinstance(part, _Affine)]
        if not varying:
            return super()._combine(expr, parts, lines)
        if expr.is_Add:
            every = (self._affine(part, lines) for part in parts)
            return _Affine(*map(np.concatenate, zip(*every, strict=True)))
        only, factor = varying[0], np.ones(lines.count)
        for part in parts:
            factor = factor if isinstance(part, _Affine) else factor * part
        if len(varying) == 1 and expr.is_Mul:
            return only._replace(weights=only.weights * factor[only.lines])
        if isinstance(expr, ex.Only) and not isinstance(parts[1], _Affine):
            return _Affine(*(column[factor[only.lines] != 0] for column in only))
        is_power = isinstance(expr, ex.Power | sympy.Pow)
        if is_power and len(varying) == 1 and only is parts[0] and (factor == 1).all():
            return only
        raise _NotLinearError

    def _join(self, fold: ex.Expr, body: Any, parents: Indices, lines: Lines) -> Any:
        if isinstance(body, _Affine):
            raise _NotLinearError
        return super()._join(fold, body, parents, lines)

    def _total(self, body: Any, parents: Indices, lines: Lines) -> Any:
        if isinstance(body, _Affine):
            return body._replace(lines=parents[body.lines])
        return super()._total(body, parents, lines)


class _Operand(NamedTuple):
    """An argument of an operation, and what it is on each line."""

    terms: _Affine
    varies: Mask
    constant: Array
    """Its value, where it does not vary."""
    is_defined: Mask
    """Whether it is known to have a value for all inputs."""


class PartlyAffineBuilder(_AffineBuilder):
    """A builder that goes on where some lines are not linear, to tell which ones are.

    What is not linear becomes a term in a column of its own, after that of the constants. Its
    weight is 1, so that a factor of zero removes it, as in s[i]*max(0, x[i] - 6). The weight is NaN
    if it may be undefined.
    """

    def linear_terms(self, expr: ex.Expr, lines: Lines) -> tuple[Terms, Mask]:
        """The terms by line, and the lines that are not linear, whose terms mean nothing."""
        with np.errstate(all="ignore"):
            found = self.terms(expr, lines)
        is_curve = found.columns > self._one
        is_flaw = (is_curve & (found.weights != 0)) | ~np.isfinite(found.weights)
        terms = found.lines[~is_curve], found.columns[~is_curve], found.weights[~is_curve]
        return terms, np.bincount(found.lines, is_flaw, lines.count) > 0

    def _operand(self, part: Any, lines: Lines) -> _Operand:
        terms = self._affine(part, lines)

        def by_line(values: Any) -> Array:
            return np.bincount(terms.lines, values, lines.count).astype(float)

        is_constant = terms.columns == self._one
        return _Operand(
            terms,
            by_line(~is_constant & (terms.weights != 0)) > 0,
            by_line(np.where(is_constant, terms.weights, 0)),
            np.isfinite(by_line(terms.weights)),
        )

    def _combine(self, expr: ex.Expr, parts: list[Any], lines: Lines) -> Any:
        with contextlib.suppress(_NotLinearError):
            return super()._combine(expr, parts, lines)
        operands = [self._operand(part, lines) for part in parts]
        varying = np.sum([each.varies for each in operands], axis=0)
        is_defined = np.all([each.is_defined for each in operands], axis=0)
        is_constant = varying == 0
        # An operand, the lines on which the result is a multiple of it, and the factor there.
        multiples: list[tuple[_Affine, Mask, Array]] = []
        if expr.is_Mul:
            for each in operands:
                is_constant |= is_defined & ~each.varies & (each.constant == 0)
            for each in operands:
                factor = np.prod([other.constant for other in operands if other is not each], 0)
                multiples.append((each.terms, each.varies & (varying == 1) & ~is_constant, factor))
        elif isinstance(expr, ex.Power | sympy.Pow):
            base, exponent = operands
            degree = np.where(exponent.varies, np.nan, exponent.constant)
            is_constant |= is_defined & (degree == 0)
            multiples.append((base.terms, base.varies & (degree == 1), degree))
            is_defined &= (degree >= 0) & (degree % 1 == 0)
        elif not isinstance(expr, _TOTAL):
            is_defined[:] = False
        found, is_left = [], np.ones(lines.count, bool)
        for terms, is_multiple, factor in multiples:
            kept = is_multiple[terms.lines]
            at = terms.lines[kept]
            found.append(_Affine(at, terms.columns[kept], terms.weights[kept] * factor[at]))
            is_left &= ~is_multiple
        values: Any = Builder._combine(
            self, expr, [each.constant for each in operands], replace(lines, scalar=False)
        )
        weights = np.where(is_constant, values, np.where(is_defined, 1.0, np.nan))
        left = np.flatnonzero(is_left)
        columns = np.where(is_constant[left], self._one, self._one + 1)
        found.append(_Affine(left, columns, weights[left]))
        return _Affine(*map(np.concatenate, zip(*found, strict=True)))

    def _join(self, fold: ex.Expr, body: Any, parents: Indices, lines: Lines) -> Any:
        if not isinstance(body, _Affine):
            return super()._join(fold, body, parents, lines)
        count = lines.count
        return _Affine(np.arange(count), np.full(count, self._one + 1), np.full(count, np.nan))
