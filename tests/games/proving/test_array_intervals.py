"""Interval arithmetic on arrays holds the values and slopes that 60 digits give."""

import itertools

import numpy as np
import pytest
from naive import PRECISE

from nashnet.games.elementary import FUNCTIONS
from nashnet.games.proving import array_intervals as ai

ENDS = [-800, -7, -1, -0.3, -1e-200, 0, 1e-200, 0.3, 1, np.pi / 2, 2, np.pi, 7, 800]
PAIRS = np.array(list(itertools.combinations_with_replacement(ENDS, 2)), float)
SPANS = ai.Spans(*PAIRS.T)


@pytest.fixture(autouse=True)
def _quietly():
    with np.errstate(all="ignore"):
        yield


def inside(low, high):
    return {
        PRECISE.mpf(each) for each in (low, high, 0.7 * low + 0.3 * high, 0) if low <= each <= high
    }


def real(function, *arguments):
    """None where it is undefined."""
    try:
        value = function(*arguments)
    except ZeroDivisionError:
        return None
    return value if isinstance(value, PRECISE.mpf) and PRECISE.isfinite(value) else None


def hold_to(function, image, slope):
    is_regular = np.broadcast_to(image.is_regular, len(PAIRS))
    assert is_regular.any()
    for k, (low, high) in enumerate(PAIRS.tolist()):
        values = {at: real(function, at) for at in sorted(inside(low, high))}
        assert None not in values.values() or not is_regular[k], (low, high)
        for value in values.values():
            assert value is None or image.value.low[k] <= value <= image.value.high[k], (low, high)
        if is_regular[k] and high - low > 0.1:  # the mean value theorem
            for a, b in itertools.pairwise(values):
                if b - a > 0.01:
                    assert slope.low[k] <= (values[b] - values[a]) / (b - a) + 1e-50, (low, high)
                    assert slope.high[k] >= (values[b] - values[a]) / (b - a) - 1e-50, (low, high)


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=lambda function: function.name)
def test_a_function_is_enclosed(function):
    image = function.enclose_values(ai, SPANS)
    slope = function.enclose_slopes(ai, SPANS, image.value)
    hold_to(getattr(PRECISE, function.name), image, slope)


def test_a_magnitude_is_enclosed():
    hold_to(abs, ai.Image(ai.magnitude(SPANS), True), ai.magnitude_slope(SPANS))


@pytest.mark.parametrize("degree", [-3, -2, -1, -0.5, 0, 0.3, 1, 2, 2.5, 3, 400])
def test_a_power_is_enclosed(degree):
    exponent = ai.exactly(np.full(1, float(degree)))
    image, slope = ai.power(SPANS, exponent), ai.power_slope(SPANS, exponent)
    hold_to(lambda base: base**degree, image, slope)


def test_zero_times_anything_is_zero_and_a_product_keeps_its_sign():
    assert np.ravel(ai.multiply(ai.exactly(np.zeros(1)), ai.EVERYTHING)).tolist() == [0, 0]
    tiny = ai.exactly(np.full(1, 1e-200))
    low, high = ai.multiply(tiny, tiny)
    assert low == 0 < high
