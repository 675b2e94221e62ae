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

_LIBRARY_ERROR = 16 * EPS
"""The relative error allowed to a function such as exp. numpy's are within 4 units in the last
place, and scipy's erf is within 2."""

_CONSTANT_ERROR = 4 * EPS
"""The relative error allowed to a constant such as 2/√π. Each operation adds EPS/2 at most."""

_PHASE_ERROR = 8 * EPS
"""The error, both relative and absolute, allowed to a count of periods. It covers the rounding of
π, a subtraction and a division. A larger one only finds a crest or a pole that is not there."""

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
        """The intervals of −u."""
        return Spans(-self.high, -self.low)


class Image(NamedTuple):
    """What a function gives over some intervals."""

    value: Spans
    """It holds the function's values wherever that is defined."""
    is_regular: Any
    """Whether the function is defined and continuous on all of each interval."""


EVERYTHING = Spans(np.array(-np.inf), np.array(np.inf))
ONE = Spans(np.ones(1), np.ones(1))


def exactly(values: Any) -> Spans:
    """Intervals of no width."""
    return Spans(values, values)


def _outwards(low: Array, high: Array, share: float, least: float = 0.0) -> Spans:
    """Move each end outwards by a `share` of its size, and by `least` more."""
    low, high = np.minimum(low, _LARGEST), np.maximum(high, -_LARGEST)
    return Spans(low - (share * np.abs(low) + least), high + (share * np.abs(high) + least))


def not_negative(spans: Spans) -> Spans:
    """The intervals with any end below zero raised to it."""
    return Spans(np.maximum(spans.low, 0) + 0.0, np.maximum(spans.high, 0) + 0.0)  # never −0.0


def choose(is_first: Mask, first: Spans, second: Spans) -> Spans:
    """Each interval from the first where the mask holds, and otherwise from the second."""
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
    """The products. One that cannot be negative is not rounded below zero, nor the reverse."""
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
    return not_negative(_outwards(low * low, high * high, EPS, _UNDERFLOW))


def power(base: Spans, exponent: Spans) -> Image:
    """base^exponent. A negative base is regular only under a fixed whole exponent."""
    is_fixed = exponent.low == exponent.high
    is_whole = is_fixed & (exponent.low == np.floor(exponent.low))
    is_odd, is_negative = is_whole & (exponent.low % 2 == 1), base.low < 0
    inside = choose(is_whole & ~is_odd, magnitude(base), not_negative(base))
    inside = choose(is_odd & is_negative, base, inside)
    value = _outwards(*_corners(np.power, inside, exponent), _LIBRARY_ERROR, _UNDERFLOW)
    may_divide = np.where(is_fixed, exponent.low < 0, exponent.low <= 0)  # or jump, as 0^y does
    has_pole = (base.low <= 0) & (base.high >= 0) & may_divide
    value = choose(is_odd & is_negative, value, not_negative(value))
    is_unknown = is_negative & (~is_fixed | is_odd & has_pole)
    return Image(choose(is_unknown, EVERYTHING, value), ~has_pole & (is_whole | ~is_negative))


def to_the(base: Spans, exponent: float) -> Spans:
    """The values of a power with one fixed exponent."""
    return power(base, exactly(np.full(1, exponent))).value


def about(constant: float) -> Spans:
    """An interval around a constant that was worked out in a few operations on doubles."""
    return _outwards(*exactly(np.full(1, constant)), _CONSTANT_ERROR)


def increasing(
    function: Callable[[Array], Array], spans: Spans, least: float = -np.inf, most: float = np.inf
) -> Image:
    """An increasing function that is defined from `least` to `most`, wherever it is finite."""
    low, high = (function(np.clip(ends, least, most)) for ends in spans)
    is_inside = (spans.low >= least) & (spans.high <= most)
    is_pole = (spans.low == least) & np.isinf(low) & np.isfinite(least)
    return Image(_outwards(low, high, _LIBRARY_ERROR, _UNDERFLOW), is_inside & ~is_pole)


def may_hold(spans: Spans, phase: float, period: float) -> Mask:
    """Whether phase + k·period may be in an interval for a whole k, as π is not a double."""
    low, high = (spans.low - phase) / period, (spans.high - phase) / period
    turns = _outwards(low, high, _PHASE_ERROR, _PHASE_ERROR)
    return np.asarray(np.ceil(turns.low) <= turns.high)


def wave(function: Callable[[Array], Array], spans: Spans, crest: float) -> Image:
    """The sine or the cosine, which is 1 at `crest` and −1 half a period later."""
    ends = function(spans.low), function(spans.high)
    low, high = _outwards(np.minimum(*ends), np.maximum(*ends), _LIBRARY_ERROR, _UNDERFLOW)
    low = np.where(may_hold(spans, crest + math.pi, math.tau), -1, low)
    return Image(Spans(low, np.where(may_hold(spans, crest, math.tau), 1, high)), True)


def magnitude_slope(spans: Spans) -> Spans:
    """The derivative of |u|. Across the kink it is everything from −1 to 1."""
    return Spans(np.where(spans.low >= 0, 1.0, -1.0), np.where(spans.high < 0, -1.0, 1.0))


def power_slope(base: Spans, exponent: Spans) -> Spans:
    """The derivative of base^exponent in the base."""
    is_whole = (exponent.low == exponent.high) & (exponent.low == np.floor(exponent.low))
    is_exact = is_whole & (np.abs(exponent.low) < 1 / EPS)
    less = choose(is_exact, exactly(exponent.low - 1), subtract(exponent, ONE))
    return multiply(exponent, power(base, less).value)
