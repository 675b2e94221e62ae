"""Interval arithmetic on numpy arrays, for the costs of many players at once.

`proving/intervals.py` takes one number at a time, in more digits and with no limit on the exponent.
This is in doubles, and makes up for their rounding by moving each result outwards. A lower end may
be −inf and an upper end +inf, but never the other way round, and no end is NaN. The caller turns
numpy's warnings off.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nashnet.games.actions import EPS, Array, Indices, Mask
from nashnet.games.tape import Op

_LIBRARY_ERROR = 16 * EPS
"""The relative error allowed to a function such as exp. numpy's are within 4 units in the last
place, and scipy's erf is within 2."""

_UNDERFLOW = 1e-305
"""The absolute error allowed to a result that is too small to keep all its digits."""

_LARGEST = 1e308
"""A result that overflows is at least this."""


class Spans(NamedTuple):
    """An interval in each entry of an array."""

    low: Array
    high: Array

    def at(self, entries: Any) -> "Spans":
        return Spans(self.low[entries], self.high[entries])

    def put(self, entries: Any, values: "Spans") -> None:
        self.low[entries], self.high[entries] = values

    def opposite(self) -> "Spans":
        return Spans(-self.high, -self.low)


class Image(NamedTuple):
    """A function over some intervals."""

    value: Spans
    """It holds the function's values wherever that is defined."""
    is_regular: Any
    """Whether the function is defined and continuous on all of each interval."""


EVERYTHING = Spans(np.array(-np.inf), np.array(np.inf))


def exactly(values: Any) -> Spans:
    return Spans(values, values)


def _outwards(low: Array, high: Array, share: float, least: float = 0.0) -> Spans:
    low, high = np.minimum(low, _LARGEST), np.maximum(high, -_LARGEST)
    return Spans(low - (share * np.abs(low) + least), high + (share * np.abs(high) + least))


def _not_negative(spans: Spans) -> Spans:
    return Spans(np.maximum(spans.low, 0) + 0.0, np.maximum(spans.high, 0) + 0.0)  # never −0.0


def choose(is_first: Mask, first: Spans, second: Spans) -> Spans:
    return Spans(*(np.where(is_first, *ends) for ends in zip(first, second, strict=True)))


def hull(first: Spans, second: Spans) -> Spans:
    return Spans(np.minimum(first.low, second.low), np.maximum(first.high, second.high))


def add(first: Spans, second: Spans) -> Spans:
    return _outwards(first.low + second.low, first.high + second.high, EPS)


def subtract(first: Spans, second: Spans) -> Spans:
    return add(first, second.opposite())


def _corners(operation: Any, first: Spans, second: Spans) -> tuple[Array, Array]:
    """The least and the greatest result at the four pairs of ends, leaving out any NaN."""
    a, b, c, d = (operation(one, other) for one in first for other in second)
    return np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))


def multiply(first: Spans, second: Spans) -> Spans:
    """A product that cannot be negative is not rounded to below zero, nor the other way round."""
    low, high = _outwards(*_corners(np.multiply, first, second), EPS, _UNDERFLOW)
    plus, minus = (first.high > 0, second.high > 0), (first.low < 0, second.low < 0)
    return Spans(
        np.where(plus[0] & minus[1] | minus[0] & plus[1], low, np.fmax(low, 0)),
        np.where(plus[0] & plus[1] | minus[0] & minus[1], high, np.fmin(high, 0)),
    )


def totals(terms: Spans, into: Indices, count: int) -> Spans:
    """`count` sums. Each of the n − 1 additions in one is off by half an ulp of Σ|term| at most."""
    share = np.maximum(np.bincount(into, minlength=count) - 1, 0) * EPS
    low, high = (
        np.bincount(into, ends, count) + sign * share * np.bincount(into, np.abs(ends), count)
        for ends, sign in zip(terms, (-1, 1), strict=True)
    )
    low, high = np.where(low < np.inf, low, -np.inf), np.where(high > -np.inf, high, np.inf)
    return Spans(low, high)


def all_but_each(parts: Spans) -> Spans:
    """For each entry of a table of finite intervals, the sum of the others in its column."""
    whole = Spans(*(np.array([math.fsum(column) for column in ends.T.tolist()]) for ends in parts))
    # An entry's lower end is in the column's lower end, and so is what is taken out of it again.
    low, high = add(_outwards(*whole, EPS), Spans(-parts.low, -parts.high))
    return Spans(
        np.where((parts.low >= 0).all(axis=0), np.maximum(low, 0), low),
        np.where((parts.high <= 0).all(axis=0), np.minimum(high, 0), high),
    )


def magnitude(spans: Spans) -> Spans:
    low, high = spans
    return Spans(np.maximum(np.maximum(low, -high), 0) + 0.0, np.maximum(-low, high) + 0.0)


def square(spans: Spans) -> Spans:
    low, high = magnitude(spans)
    return _not_negative(_outwards(low * low, high * high, EPS, _UNDERFLOW))


def power(base: Spans, exponent: Spans) -> Image:
    is_fixed = exponent.low == exponent.high
    is_whole = is_fixed & (exponent.low == np.floor(exponent.low))
    is_odd, is_negative = is_whole & (exponent.low % 2 == 1), base.low < 0
    inside = choose(is_whole & ~is_odd, magnitude(base), _not_negative(base))
    inside = choose(is_odd & is_negative, base, inside)
    value = _outwards(*_corners(np.power, inside, exponent), _LIBRARY_ERROR, _UNDERFLOW)
    may_divide = np.where(is_fixed, exponent.low < 0, exponent.low <= 0)  # or jump, as 0^y does
    has_pole = (base.low <= 0) & (base.high >= 0) & may_divide
    value = choose(is_odd & is_negative, value, _not_negative(value))
    is_unknown = is_negative & (~is_fixed | is_odd & has_pole)
    return Image(choose(is_unknown, EVERYTHING, value), ~has_pole & (is_whole | ~is_negative))


def _rising(
    function: Callable[[Array], Array], least: float = -np.inf, most: float = np.inf
) -> Callable[[Spans], Image]:
    """An increasing function that is defined from `least` to `most`, wherever it is finite."""

    def image(spans: Spans) -> Image:
        low, high = (function(np.clip(ends, least, most)) for ends in spans)
        is_inside = (spans.low >= least) & (spans.high <= most)
        is_pole = (spans.low == least) & np.isinf(low) & np.isfinite(least)
        return Image(_outwards(low, high, _LIBRARY_ERROR, _UNDERFLOW), is_inside & ~is_pole)

    return image


def _may_hold(spans: Spans, phase: float, period: float) -> Mask:
    """Whether phase + k·period may be in an interval for a whole k, as π is not a double."""
    turns = _outwards((spans.low - phase) / period, (spans.high - phase) / period, 8 * EPS, 8 * EPS)
    return np.asarray(np.ceil(turns.low) <= turns.high)


def _wave(function: Callable[[Array], Array], crest: float) -> Callable[[Spans], Image]:
    def image(spans: Spans) -> Image:
        ends = function(spans.low), function(spans.high)
        low, high = _outwards(np.minimum(*ends), np.maximum(*ends), _LIBRARY_ERROR, _UNDERFLOW)
        low = np.where(_may_hold(spans, crest + math.pi, math.tau), -1, low)
        return Image(Spans(low, np.where(_may_hold(spans, crest, math.tau), 1, high)), True)

    return image


def _tan(spans: Spans) -> Image:
    has_pole = _may_hold(spans, math.pi / 2, math.pi)
    return Image(choose(has_pole, EVERYTHING, _rising(np.tan)(spans).value), ~has_pole)


def _erf(values: Array) -> Array:
    from scipy.special import erf  # slow to import, and few games need it

    return np.asarray(erf(values))


IMAGES: dict[int, Callable[[Spans], Image]] = {
    Op.ABS: lambda u: Image(magnitude(u), True),
    Op.EXP: lambda u: Image(_not_negative(_rising(np.exp)(u).value), True),
    Op.ERF: _rising(_erf),
    Op.LOG: _rising(np.log, 0),
    Op.SIN: _wave(np.sin, math.pi / 2),
    Op.COS: _wave(np.cos, 0),
    Op.TAN: _tan,
    Op.ASIN: _rising(np.arcsin, -1, 1),
    Op.ACOS: lambda u: _rising(lambda v: np.arccos(-v), -1, 1)(u.opposite()),
    Op.ATAN: _rising(np.arctan),
    Op.SINH: _rising(np.sinh),
    Op.COSH: lambda u: _rising(np.cosh)(magnitude(u)),
    Op.TANH: _rising(np.tanh),
}
"""The functions of one argument."""

_ONE = exactly(np.ones(1))
_ERF_SLOPE_AT_ZERO = _outwards(*exactly(np.full(1, 2 / math.sqrt(math.pi))), 4 * EPS)


def _to_the(base: Spans, exponent: float) -> Spans:
    return power(base, exactly(np.full(1, exponent))).value


def _arcsine_slope(spans: Spans) -> Spans:
    return _to_the(subtract(_ONE, square(spans)), -0.5)


SLOPES: dict[int, Callable[[Spans, Spans], Spans]] = {
    Op.ABS: lambda u, _: Spans(np.where(u.low >= 0, 1.0, -1.0), np.where(u.high < 0, -1.0, 1.0)),
    Op.EXP: lambda _, value: value,
    Op.ERF: lambda u, _: multiply(_ERF_SLOPE_AT_ZERO, IMAGES[Op.EXP](square(u).opposite()).value),
    Op.LOG: lambda u, _: _to_the(u, -1),
    Op.SIN: lambda u, _: IMAGES[Op.COS](u).value,
    Op.COS: lambda u, _: IMAGES[Op.SIN](u).value.opposite(),
    Op.TAN: lambda _, value: add(_ONE, square(value)),
    Op.ASIN: lambda u, _: _arcsine_slope(u),
    Op.ACOS: lambda u, _: _arcsine_slope(u).opposite(),
    Op.ATAN: lambda u, _: _to_the(add(_ONE, square(u)), -1),
    Op.SINH: lambda u, _: IMAGES[Op.COSH](u).value,
    Op.COSH: lambda u, _: IMAGES[Op.SINH](u).value,
    Op.TANH: lambda u, _: _to_the(IMAGES[Op.COSH](u).value, -2),
}
"""Their derivatives, from the argument and the value. They count only where it is regular."""


def power_slope(base: Spans, exponent: Spans) -> Spans:
    """The derivative in the base."""
    is_whole = (exponent.low == exponent.high) & (exponent.low == np.floor(exponent.low))
    is_exact = is_whole & (np.abs(exponent.low) < 1 / EPS)
    less = choose(is_exact, exactly(exponent.low - 1), subtract(exponent, _ONE))
    return multiply(exponent, power(base, less).value)
