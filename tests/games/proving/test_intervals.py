"""Every enclosure holds what floats give at points inside its box, and the true value."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from support import ring

from nashnet.games.elementary import FUNCTIONS
from nashnet.games.proving import intervals as iv
from nashnet.games.proving.program import Function
from nashnet.games.solving.joint_game import JointGame
from nashnet.spec.loader import load

BY_NAME = {function.name: function for function in FUNCTIONS.values()}
U, V, W = "x[i][1]", "x[i][2]", "sum(x[j][1] for j in others)"
COSTS = [
    f"exp({U}*{V}) + log({U} + {V}^2) - sqrt({U} + {W})",
    f"sin(3*{U})*cos({V} - {W}) + tan({U}/2)",
    f"asin({U}/2) + acos({V}/2)*atan({U}*{V})",
    f"sinh({U} - {V}) + cosh(2*{V})*tanh({U} - 1)",
    f"{U}^{V} + 2^{U} + {V}^1.5 + {U}^-2 + ({U} - {V})^3",
    f"abs({U} - {V})*{V} + max({U}^2, {V}, {W}) + min({U}, 1)",
    f"{U}*log({U}) + {U}/({U} + {V} + {W})",
    f"sqrt(1 + ({U} - 1)^2 + ({U} - {V})^2) + log(exp({U}) + exp(2*{V}) + 1)",
]


@pytest.mark.parametrize("cost", COSTS)
def test_values_slopes_curvature_and_convexity(cost):
    joint = JointGame(load(ring(2, cost=cost, size=2, bounds=[0.1, 1.9])).game)
    effort, rng = joint.allow(np.inf), np.random.default_rng(0)
    program = joint.program(0, effort)
    for _ in range(25):
        point = rng.uniform(0.1, 1.9, 4)
        row, problem = joint.row(0, point)[0], joint.problem(0, point)
        function = Function(program, [(iv.ONE, program.result)], program.own, (row, row), effort)
        lower = rng.uniform(0.1, 1.5, 2)
        upper = lower + 0.4 * 10 ** rng.uniform(-3, 0, 2)
        jet = function(lower, upper, 2)
        p, q = rng.uniform(lower, upper, (2, 2))
        assert iv.low(jet.value) - 1e-12 <= problem.value(p) <= iv.high(jet.value) + 1e-12
        low, high = iv.ends([jet.slopes[k] for k in (0, 1)])
        assert ((low - 1e-9 <= problem.gradient(p)) & (problem.gradient(p) <= high + 1e-9)).all()
        change = problem.gradient(q) - problem.gradient(p)
        for k in (0, 1):
            terms = [
                iv.multiply(jet.curves.get((k, m), iv.ZERO), iv.point(q[m] - p[m])) for m in (0, 1)
            ]
            assert iv.low(iv.total(terms)) - 1e-9 <= change[k] <= iv.high(iv.total(terms)) + 1e-9
        assert not jet.convex or change @ (q - p) >= -1e-12
    assert jet.convex or cost != COSTS[-1]


def test_the_matrix_of_a_linear_formula_gives_its_gradient():
    cost = (
        "sum(w[i][t]*x[i][t]^p + x[i][t]*sum(weight[j, i]*x[j][t] for j in in_neighbours)"
        " + x[i][t]*sum(c[j]*x[j][1] for j in players) for t in slots)"
        " + (x[i][2] - x[2][1] - c[i])^2"
    )
    parameters = {"w": [[1, 2], [3, 4], [5, 6]], "c": [1, -2, 3], "p": 2}
    scenario = ring(3, cost=cost, size=2, bounds=[0, 1], parameters=parameters)
    joint = JointGame(load(scenario).game)
    point = np.random.default_rng(0).random(6)
    slopes = [joint.problem(p, point).gradient(point[2 * p : 2 * p + 2]) for p in range(3)]
    assert joint.game.linear.at(point)[0] == pytest.approx(np.concatenate(slopes), rel=1e-13)
    assert load(scenario, {"game.parameters.p": 3}).game.linear is None


def holds(interval, value):
    return mpmath.mpf(interval[0]) <= value <= mpmath.mpf(interval[1])


def values(name, low, high):
    return BY_NAME[name].enclose(iv, iv.span(low, high))[0]


def arguments(random):
    """Floats of every size, and short ones beside 0 and 1. There the first terms of a series are
    exact in 80 bits, and the rest is too small for mpmath to see, so it rounds the wrong way."""
    tiny = [sign * 2.0**-bits for bits in range(20, 110, 3) for sign in (1, -1)]
    drawn = random.normal(size=60) * 10 ** random.uniform(-3, 2, 60)
    edges = [0.25 + 2.0**-54, 0.5, 1.0, 2.0, 7.9, 15.9, 16.0, math.pi, math.pi / 2, 1e-300, 1e14]
    return [*tiny, *(1 + step for step in tiny[:22]), *drawn.tolist(), *edges]


@pytest.mark.parametrize("name", BY_NAME)
def test_a_function_holds_its_value_at_high_precision(name):
    random, true = np.random.default_rng(1), getattr(mpmath, name)
    least, most = {"log": (1e-300, 1e15), "asin": (-1, 1), "acos": (-1, 1)}.get(name, (-1e3, 1e15))
    with mpmath.workprec(2200):  # enough to tell sin x from x at 1e-300
        for x in (x for x in arguments(random) if least <= x <= most):
            found, value = values(name, x, x), true(x)
            assert holds(found, value), x
            assert mpmath.mpf(found[1]) - mpmath.mpf(found[0]) <= 1e-17 * max(abs(value), 1), x
            width = random.random()
            assert holds(values(name, x, x + width), value), x
            assert holds(values(name, x - width, x), value), x


@pytest.mark.parametrize("degree", [0.5, 1.5, -0.25, 2.0**-45, 3, 17, -2, -5, 1001])
def test_a_power_holds_its_value_at_high_precision(degree):
    with mpmath.workprec(600):
        for x in arguments(np.random.default_rng(2)):
            base = x if isinstance(degree, int) else abs(x)
            found = iv.power(iv.point(base), iv.point(degree))[0]
            assert holds(found, mpmath.mpf(base) ** degree), x


def test_exp_holds_a_value_that_mpmath_leaves_out():
    """exp x > 1 + x. At this x, mpmath's upper end is 1 + x itself."""
    x = 2.0**-50
    _, mantissa, exponent, _ = values("exp", x, x)[1]
    assert int(mantissa) * Fraction(2) ** exponent > 1 + Fraction(x)


def test_the_margin_loses_no_exact_fact():
    assert values("exp", 0, 0) == values("cos", 0, 0) == values("cosh", 0, 0) == iv.ONE
    assert values("exp", -math.inf, 0) == iv.span(0, 1)
    assert values("exp", 0, math.inf) == iv.span(1, math.inf)
    assert values("log", 0, 1) == iv.span(-math.inf, 0)
    assert values("sin", -2, 2) == values("cos", 0, 4) == iv.span(-1, 1)
    assert values("erf", -math.inf, math.inf) == iv.span(-1, 1)
    for name in ("sin", "tan", "asin", "atan", "sinh", "tanh", "erf"):
        assert values(name, 0, 0) == iv.ZERO
        assert values(name, 0, 0.5)[0] == values(name, -0.5, 0)[1] == iv.ZERO[0]
    assert iv.power(iv.span(0, 1), iv.point(1.5))[0] == iv.span(0, 1)
    assert iv.power(iv.span(4, 9), iv.HALF)[0] == iv.span(2, 3)
