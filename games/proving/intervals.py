"""Interval arithmetic, on one interval at a time.

autodiff.py adds derivatives to it, and games/elementary.py builds a formula's functions from it. An
interval is a pair of ends, and each operation returns one that holds every true result.

The arithmetic is mpmath's, which rounds outwards and has no limit on exponents, so that a
Gaussian's tail is not zero. Its plain functions are used, as its classes take twice as long.

Sums, products, quotients, whole powers and square roots are worked out in integers, and their
rounding is truly outward. A transcendental function is an approximation that is then rounded
outwards, which can leave the true value just outside. Each of those passes through `_widened`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from mpmath import libmp
from mpmath.libmp import libmpf, libmpi

from nashnet.games.actions import Array

Number = Any
"""mpmath's raw number: (sign, mantissa, exponent of two, bits in the mantissa)."""
Interval = tuple[Number, Number]

_BITS = 80
"""The precision of an end. It is well over a double's 53 bits, so that the rounding of a long
calculation stays below that of the doubles which it judges."""
_SPARE_BITS = 20
"""The further bits asked of a function that is not rounded outwards, so that its error is far
inside `_MARGIN`."""
_KEPT_CONVERSIONS = 256
"""So many of the latest conversions from floats and to floats are remembered. The terms of a long
sum mostly share their bounds, their weights and their slopes."""
_less: Callable[[Number, Number], bool] = libmpf.mpf_lt


class UndefinedError(ArithmeticError):
    """A function has a value nowhere in an interval."""


@lru_cache(_KEPT_CONVERSIONS)
def span(low: float, high: float) -> Interval:
    return libmpf.from_float(low), libmpf.from_float(high)


@lru_cache(_KEPT_CONVERSIONS)
def point(value: float) -> Interval:
    """The interval of one float. It raises UndefinedError if that is not finite."""
    if not math.isfinite(value):
        raise UndefinedError
    exact = libmpf.from_float(value)
    return exact, exact


ZERO, ONE, TWO, HALF = map(point, (0.0, 1.0, 2.0, 0.5))
EVERYTHING, NOT_NEGATIVE, UP_TO_ONE = span(-math.inf, math.inf), span(0, math.inf), span(-1, 1)
_HUGE = span(-1e15, 1e15)
"""The arguments for which mpmath is asked for exp, sin or cos. Its work grows with the argument,
so beyond them a wider enclosure is taken that needs no work."""
FLOAT_EXPONENT = 1000
"""A number is taken to fit a double if its exponent of two is within ± this. Doubles reach 1024,
and below −1022 they lose digits, which would spoil a directed rounding."""
_MAX_WHOLE_DEGREE = 1e6
"""Below this, a whole power is taken by repeated multiplication. A higher one is taken through the
logarithm, and so only of a base that is not negative."""
_MARGIN = libmpi.mpi_add(ONE, span(-(2.0 ** (2 - _BITS)), 2.0 ** (2 - _BITS)))
"""A factor that moves each end by two units in its last place, or more. mpmath approximates with
at least 14 bits to spare, so it misses by a small part of one unit."""


def add(first: Interval, second: Interval) -> Interval:
    return libmpi.mpi_add(first, second, _BITS)  # type: ignore[no-any-return]


def subtract(first: Interval, second: Interval) -> Interval:
    return libmpi.mpi_sub(first, second, _BITS)  # type: ignore[no-any-return]


def multiply(first: Interval, second: Interval) -> Interval:
    if first is ONE or second is ONE:
        return second if first is ONE else first
    return libmpi.mpi_mul(first, second, _BITS)  # type: ignore[no-any-return]


def twice(value: Interval) -> Interval:
    return multiply(TWO, value)


def square(value: Interval) -> Interval:
    return libmpi.mpi_square(value, _BITS)  # type: ignore[no-any-return]


def negate(value: Interval) -> Interval:
    return libmpi.mpi_neg(value)  # type: ignore[no-any-return]


def magnitude(value: Interval) -> Interval:
    return libmpi.mpi_abs(value)  # type: ignore[no-any-return]


def total(values: Iterable[Interval]) -> Interval:
    return reduce(add, values, ZERO)


def inverse(value: Interval) -> Interval:
    return libmpi.mpi_div(ONE, value, _BITS)  # type: ignore[no-any-return]


def _least(first: Number, second: Number) -> Number:
    return first if _less(first, second) else second


def _most(first: Number, second: Number) -> Number:
    return second if _less(first, second) else first


def hull(first: Interval, second: Interval) -> Interval:
    """The least interval that holds both."""
    return _least(first[0], second[0]), _most(first[1], second[1])


def larger(first: Interval, second: Interval) -> Interval:
    """The values of max(a, b), for a in the first and b in the second."""
    return _most(first[0], second[0]), _most(first[1], second[1])


def is_below(first: Interval, second: Interval) -> bool:
    """Whether all of the first is less than all of the second."""
    return _less(first[1], second[0])


def never_negative(value: Interval) -> bool:
    return not value[0][0]


def never_positive(value: Interval) -> bool:
    return not _less(ZERO[0], value[1])


def is_finite(value: Interval) -> bool:
    return bool(value[0] != EVERYTHING[0] and value[1] != EVERYTHING[1])


def exponent(values: Iterable[Interval]) -> int:
    """The power of two that bounds the finite ends."""
    return int(max((end[2] + end[3] for value in values for end in value if end[1]), default=0))


def shift(value: Interval, bits: int) -> Interval:
    """The interval times 2^bits, which is exact."""
    return libmpi.mpi_shift(value, bits)  # type: ignore[no-any-return]


@lru_cache(_KEPT_CONVERSIONS)
def _rounded(end: Number, up: bool) -> float:
    """An end as a float, rounded up or down."""
    if not end[1]:  # zero or infinite
        return float(libmpf.to_float(end))
    size, outwards = end[2] + end[3], up != bool(end[0])
    if not -FLOAT_EXPONENT < size < FLOAT_EXPONENT:
        if size > 0:
            found = math.inf if outwards else 2.0 ** (FLOAT_EXPONENT - 1)
        else:
            found = 2.0**-FLOAT_EXPONENT if outwards else 0.0
        return -found if end[0] else found
    return float(libmpf.to_float(end, rnd="c" if up else "f"))


def low(value: Interval) -> float:
    return _rounded(value[0], False)


def high(value: Interval) -> float:
    return _rounded(value[1], True)


def ends(values: Sequence[Interval], unit: int = 0) -> tuple[Array, Array]:
    """The lower and the upper ends as floats, in units of 2^unit."""
    scaled = [shift(value, -unit) for value in values] if unit else values
    return np.array([low(value) for value in scaled]), np.array([high(value) for value in scaled])


def _widened(found: Interval, known: Interval = EVERYTHING) -> Interval:
    """mpmath's enclosure with a margin, but no wider than one that is `known` to be true.

    The margin is a factor, so signs and zeros stay exact: exp ≥ 0, log 1 = 0 and sin 0 = 0.
    """
    bottom, top = multiply(found, _MARGIN)
    return _most(bottom, known[0]), _least(top, known[1])


PI = _widened(libmpi.mpi_pi(_BITS))


def exp(value: Interval) -> Interval:
    """The exponential. An end far past any float is given up: exp(exp(1e9)) fits in no memory."""
    bottom, top = _least(value[0], _HUGE[1]), _most(value[1], _HUGE[0])
    bottom = EVERYTHING[0] if _less(bottom, _HUGE[0]) else bottom
    top = EVERYTHING[1] if _less(_HUGE[1], top) else top
    known = (  # exp 0 is exactly 1
        ONE[0] if never_negative(value) else ZERO[0],
        ONE[1] if never_positive(value) else EVERYTHING[1],
    )
    return _widened(libmpi.mpi_exp((bottom, top), _BITS), known)


def log(value: Interval) -> Interval:
    return _widened(libmpi.mpi_log(value, _BITS))


def atan(value: Interval) -> Interval:
    return _widened(libmpi.mpi_atan(value, _BITS))


def cos_sin(value: Interval) -> tuple[Interval, Interval]:
    if _less(value[0], _HUGE[0]) or _less(_HUGE[1], value[1]):
        return UP_TO_ONE, UP_TO_ONE
    if value == ZERO:
        return ONE, ZERO
    cos, sin = libmpi.mpi_cos_sin(value, _BITS)
    return _widened(cos, UP_TO_ONE), _widened(sin, UP_TO_ONE)


def clipped(value: Interval) -> Interval:
    """With each end moved into ±1e15, for a function that is flat beyond that."""
    bottom, top = (_most(_least(end, _HUGE[1]), _HUGE[0]) for end in value)
    return bottom, top


def increasing(name: str, value: Interval, known: Interval = EVERYTHING) -> Interval:
    """An increasing function that mpmath has only on numbers, as `libmp.mpf_<name>`.

    Its values at the two ends are taken with bits to spare. All its values are in `known`.
    """
    bottom, top = (getattr(libmp, f"mpf_{name}")(end, _BITS + _SPARE_BITS) for end in value)
    return _widened((bottom, top), known)


def root(value: Interval) -> Interval:
    """The square root of the part that is not negative."""
    return libmpi.mpi_sqrt(larger(value, ZERO), _BITS)  # type: ignore[no-any-return]


def within(value: Interval, domain: Interval) -> tuple[Interval, bool]:
    """The part of an interval in a function's domain, and whether that is all of it.

    It raises UndefinedError if no part is.
    """
    inside = _most(value[0], domain[0]), _least(value[1], domain[1])
    if _less(inside[1], inside[0]):
        raise UndefinedError
    return inside, inside == value


Expansion = tuple[Interval, Callable[[], tuple[Interval, Interval]], bool]
"""A function over an interval, in three parts: its values where it has any; a function that gives
its first and second derivative; and whether it is *regular*, which is to be defined and continuous
throughout, a pole at an end aside."""


def power(base: Interval, degree: Interval) -> Expansion:
    """base^degree, with its derivatives in the base."""
    number = low(degree)
    if (
        degree[0] == degree[1]
        and number == high(degree)
        and number % 1 == 0
        and abs(number) < _MAX_WHOLE_DEGREE
    ):
        return _whole_power(base, int(number))
    if degree[0] != degree[1] and not never_negative(base):  # it may be a whole number
        return EVERYTHING, lambda: (EVERYTHING, EVERYTHING), False
    base, whole = within(base, NOT_NEGATIVE)
    if base == ZERO and is_below(degree, ZERO):
        raise UndefinedError
    logarithm, lowered = log(base), subtract(degree, ONE)

    def slopes() -> tuple[Interval, Interval]:
        first, second = (exp(multiply(p, logarithm)) for p in (lowered, subtract(lowered, ONE)))
        return multiply(degree, first), multiply(multiply(degree, lowered), second)

    if degree == HALF or (base == ZERO and is_below(ZERO, degree)):
        return root(base), slopes, whole
    return exp(multiply(degree, logarithm)), slopes, whole


def _whole_power(base: Interval, degree: int) -> Expansion:
    def term(factor: int, to: int) -> Interval:
        if not factor:
            return ZERO
        return multiply(point(float(factor)), libmpi.mpi_pow_int(base, to, _BITS))

    if degree < 0 and base == ZERO:
        raise UndefinedError
    whole = degree >= 0 or never_negative(base) or never_positive(base)
    return (
        libmpi.mpi_pow_int(base, degree, _BITS),
        lambda: (term(degree, degree - 1), term(degree * (degree - 1), degree - 2)),
        whole,
    )


def entropy(value: Interval) -> Expansion:
    """u·log u, which as a product would be unbounded near 0."""
    value, whole = within(value, NOT_NEGATIVE)
    if value == ZERO:
        return ZERO, lambda: ((EVERYTHING[0], ZERO[0]), NOT_NEGATIVE), whole
    sides = [(end, end) for end in value]
    found = hull(*(side if side == ZERO else multiply(side, log(side)) for side in sides))
    slope = add(log(value), ONE)
    if not (never_negative(slope) or never_positive(slope)):
        found = hull(found, negate(exp(negate(ONE))))
    return found, lambda: (slope, inverse(value)), whole
