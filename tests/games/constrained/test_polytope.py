"""The projection onto a polytope, against the nearest point in exact fractions."""

import itertools
from fractions import Fraction

import daqp
import numpy as np
import pytest
from support import ring, verdicts

import nashnet
from nashnet.games.constrained.polytope import Polytope
from nashnet.games.errors import CostError

exact = np.vectorize(Fraction, otypes=[object])


def in_unit_box(rows, limits, equal):
    rows = np.array(rows, float)
    size = rows.shape[1]
    return Polytope(np.zeros(size), np.ones(size), rows, np.array(limits, float), np.array(equal))


def nearest(polytope, point, steps):
    """The nearest point is the projection onto some face, so try them all."""
    point, steps, box = exact(point), exact(steps), np.eye(len(point))
    rows = exact(np.vstack([polytope.rows, box, -box]))
    limits = exact(np.concatenate([polytope.limits, polytope.upper, -polytope.lower]))
    feasible = []

    def descend(x, remaining):
        """`remaining` has the rows yet to try, less their parts along those that are met."""
        over = rows @ x - limits
        if (over <= 0).all() and (over[: len(polytope.equal)][polytope.equal] == 0).all():
            feasible.append(x)
            return
        for place, (k, row) in enumerate(remaining):
            if row.any():
                way = steps * row / (row * steps @ row)
                later = [(j, other - row * (other @ way)) for j, other in remaining[place + 1 :]]
                descend(x - way * over[k], later)

    descend(point, list(enumerate(rows)))
    return min(feasible, key=lambda x: ((x - point) ** 2 / steps).sum()).astype(float)


@pytest.mark.parametrize("kind", ["dependent", "nearly parallel", "unequal steps"])
def test_the_projection_is_the_nearest_point(kind):
    random = np.random.default_rng(0)
    for _ in range(15):
        rows = random.choice([-3.0, -2, -1, 1, 2, 3], (3, 3))
        if kind == "dependent":
            rows[2] = 4 * rows[0] + rows[1]
        if kind == "nearly parallel":
            rows[2] = -rows[0] + random.integers(-2, 3, 3) * 2.0**-19
        polytope = in_unit_box(rows, rows @ (random.integers(0, 5, 3) / 4), random.random(3) < 0.6)
        point = random.normal(size=3)
        steps = 10 ** (random.uniform(-1, 1, 3) * (6 if kind == "unequal steps" else 1))
        wanted = nearest(polytope, point, steps)
        assert polytope.project(point, steps) == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize("bits", [20, 24, 27])
def test_two_lines_that_are_nearly_parallel_meet_in_one_point(bits):
    """daqp takes them for one line: it finds no point, or one far along that line."""
    tilt = 2.0**-bits
    polytope = in_unit_box([[1, 1], [1, 1 + tilt]], [1, 1 + tilt / 4], [True, True])
    found = polytope.project(np.array([1.0, 1.5]), np.ones(2))
    assert found == pytest.approx([0.75, 0.25], abs=1e-6)


@pytest.mark.parametrize(
    "wrong",
    [
        lambda move, multipliers: (move / 2, multipliers / 2),
        lambda move, multipliers: (move * 1.5, multipliers * 1.5),
        lambda move, multipliers: (move + np.array([0.1, -0.1]), multipliers),
        lambda move, multipliers: (move * np.nan, multipliers),
    ],
    ids=["outside", "too far inside", "along the face", "no number"],
)
def test_a_wrong_point_that_is_called_optimal_is_not_used(wrong, monkeypatch):
    def solve(*problem, honest=daqp.solve, **options):
        move, value, status, details = honest(*problem, **options)
        move, multipliers = wrong(move, details["lam"])
        return move, value, status, {"lam": multipliers}

    monkeypatch.setattr(daqp, "solve", solve)
    found = in_unit_box([[1, 1]], [1], [False]).project(np.array([0.9, 0.7]), np.ones(2))
    assert found == pytest.approx([0.6, 0.4], abs=1e-14)


def test_rows_that_agree_only_to_their_digits_are_met_and_rows_in_conflict_are_refused():
    point, steps = np.array([1.0, 1.0]), np.ones(2)
    typed = in_unit_box([[3, 3], [1, 1]], [1, 0.33333333], [True, True])
    assert typed.project(point, steps) == pytest.approx([1 / 6, 1 / 6], abs=1e-8)
    with pytest.raises(CostError, match="meets its own constraints"):
        typed._replace(limits=np.array([1, 0.333])).project(point, steps)


def test_a_table_with_given_row_and_column_sums():
    """The four sums leave (a, 1 − a, 1 − a, a), and the cost is least at a = (1 + 0.9) / 4."""
    pairs = itertools.product((1, 4), (2, 3))
    sums = {f"sum{a}{b}": f"x[i][{a}] + x[i][{b}] == 1" for a, b in pairs}
    cost = "sum((x[i][t] - w[i][t])^2 for t in slots)"
    parameters = {"w": [[0.7, 0.6, 0.4, 0.2]] * 2}
    game = ring(2, cost=cost, size=4, bounds=[0, 1], constraints=sums, parameters=parameters)
    result = nashnet.run(game)
    assert (result.ok, verdicts(result)["replay"]) == (True, "holds")
    assert result.x == pytest.approx([0.475, 0.525, 0.525, 0.475] * 2, abs=1e-5)
