"""Every enclosure holds what floats give at points inside its box."""

import numpy as np
import pytest
from support import ring

from nashnet.games.proving import intervals as iv
from nashnet.games.proving.program import Function
from nashnet.games.solving.central import Central
from nashnet.spec.loader import load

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
    central = Central(load(ring(2, cost=cost, size=2, bounds=[0.1, 1.9])).game)
    effort, rng = central.allow(np.inf), np.random.default_rng(0)
    program = central.program(0, effort)
    for _ in range(25):
        point = rng.uniform(0.1, 1.9, 4)
        row, problem = central.row(0, point)[0], central.problem(0, point)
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
    central = Central(load(scenario).game)
    point = np.random.default_rng(0).random(6)
    slopes = [central.problem(p, point).gradient(point[2 * p : 2 * p + 2]) for p in range(3)]
    assert central.game.linear.at(point)[0] == pytest.approx(np.concatenate(slopes), rel=1e-13)
    assert load(scenario, {"game.parameters.p": 3}).game.linear is None
