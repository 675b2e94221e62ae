"""Read the matrix off a formula whose gradient is linear, for many players at once."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy

from nashnet import thresholds
from nashnet.games.actions import Array, Indices
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.evaluator import Builder, Lines, top_lines
from nashnet.games.formulas.setting import Setting
from nashnet.games.linear import Linear, Terms

_BATCH = 1_000_000
"""Terms that are written out at a time."""


class _NotLinearError(Exception):
    pass


class _Affine(NamedTuple):
    """On each line, the sum of that line's weights × actions."""

    lines: Indices
    columns: Indices
    weights: Array


def linear_form(game: Setting) -> Linear | None:
    if any(formula.has_jumps for formula in game.formulas):
        return None
    try:
        with np.errstate(all="ignore"):
            return Linear.of(list(_terms(game)), int(game.sizes.sum()))
    except _NotLinearError:
        return None


def is_linear_for(game: Setting, player: int) -> bool:
    try:
        with np.errstate(all="ignore"):
            _AffineBuilder(game, np.array([player])).terms(game.formulas[player].gradient)
    except _NotLinearError:
        return False
    return not game.formulas[player].has_jumps


def affine_rows(game: Setting, expr: ex.Expr, player: int, slots: int) -> Array | None:
    """For each slot, the weight of each action and then the constant. None if it is not affine."""
    builder, lines = _AffineBuilder(game, np.array([player])), top_lines(player, slots)
    try:
        with np.errstate(all="ignore"):
            found = builder._affine(builder._build(expr, lines), lines)
    except _NotLinearError:
        return None
    rows = np.zeros((slots, game.sizes.sum() + 1))
    np.add.at(rows, (found.lines, found.columns), found.weights)
    return rows


def _terms(game: Setting) -> Iterator[Terms]:
    total = 0
    for players in map(np.array, game.users().values()):
        batches = np.cumsum(game.terms[players]) // _BATCH
        for batch in np.split(players, np.flatnonzero(np.diff(batches)) + 1):
            terms = _AffineBuilder(game, batch).terms(game.formulas[batch[0]].gradient)
            total += len(terms[0])
            if total > thresholds.LINEAR_GAME_TERMS:
                raise _NotLinearError
            yield terms


class _AffineBuilder(Builder):
    """The same walk over a formula as its parent's, with a top line for each player's slot."""

    def __init__(self, game: Setting, players: Indices) -> None:
        super().__init__(
            game.world(game.everyone, allowance=thresholds.LINEAR_GAME_TERMS), int(players[0])
        )
        self._game = game
        self._players = players
        self._one = int(game.sizes.sum())

    def terms(self, gradient: ex.Expr) -> Terms:
        sizes = self._game.sizes[self._players]
        owners = np.repeat(self._players, sizes)
        slots = np.arange(len(owners)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        lines = Lines(len(owners), {ex.OWN: owners, ex.SLOT: slots})
        found = self._affine(self._build(gradient, lines), lines)
        return (self._game.offsets[owners] + slots)[found.lines], found.columns, found.weights

    def _affine(self, part: Any, lines: Lines) -> _Affine:
        if isinstance(part, _Affine):
            return part
        count = lines.count
        return _Affine(np.arange(count), np.full(count, self._one), part * np.ones(count))

    def _load(self, positions: Indices, lines: Lines) -> Any:
        return _Affine(np.arange(lines.count), positions, np.ones(lines.count))

    def _once(self, expr: ex.Expr, lines: Lines) -> Any:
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
