"""Seeded strongly monotone linear games with shared constraints, against daqp's solution.

The solver daqp finds the variational equilibrium directly, and a run must reach the same point. The
tests of constraints take a few seeds. To try many:

    python tests/markets.py --games 200
"""

import argparse
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import daqp
import numpy as np
from support import random_edges

import nashnet


def draw(seed, cost_unit=1, constraint_unit=1):
    """A scenario, and its variational equilibrium."""
    rng = np.random.default_rng(seed)
    count, limits = int(rng.integers(2, 7)), int(rng.integers(1, 4))
    M = rng.normal(size=(count, count)) / 2
    M += (rng.uniform(0.5, 2) - np.linalg.eigvalsh(M + M.T)[0] / 2) * np.eye(count)
    q, A = rng.normal(size=count) * 8, rng.normal(size=(limits, count))
    equal = (np.arange(limits) == 0) & (rng.random() < 0.25)
    b = A @ rng.uniform(-2, 2, count) + rng.uniform(0, 1, limits) * ~equal
    bound = [5, np.inf][rng.integers(2)]
    parameters = {"M": M * cost_unit, "q": q * cost_unit}
    constraints = {}
    for k in range(limits):
        sign, relation = [(1, "<="), (-1, ">=")][rng.integers(2)]
        parameters |= {
            f"a{k}": sign * A[k] * constraint_unit,
            f"b{k}": sign * b[k] * constraint_unit,
        }
        relation = "==" if equal[k] else relation
        constraints[f"c{k}"] = f"sum(a{k}[j] * x[j] for j in players) {relation} b{k}"
    cost = "x[i] * (M[i][i] * x[i] / 2 + sum(M[i][j] * x[j] for j in others) + q[i])"
    scenario = {
        "game": {
            "cost": cost,
            "bounds": [-bound, bound],
            "parameters": parameters,
            "constraints": constraints,
        },
        "network": {"edges": random_edges(rng, count, rng.integers(2 * count))},
        "algorithm": {"mixing": ["average", "newest"][seed % 2]},
        "run": {"seed": seed, "max_events": 200_000, "reference": False, "log": "summary"},
    }
    box, sense = np.full(count, min(bound, 1e30), float), np.append(np.zeros(count), 5 * equal)
    sides = np.append(box, b), np.append(-box, np.where(equal, b, -1e30))
    answer, _, status, _ = daqp.solve(
        M, q, A, *sides, sense.astype(np.intc), is_avi=True, primal_tol=1e-10
    )
    assert status > 0
    return scenario, answer


def attempt(seed, *units):
    """Run a seed's game, and return the number of events, or None if it did not converge.

    Converging to a wrong point fails an assertion.
    """
    scenario, answer = draw(seed, *units)
    with tempfile.TemporaryDirectory() as folder:
        result = nashnet.run(scenario, out=folder)
    if not result.converged:
        print(f"seed {seed}: {result.summary['diagnosis']['advice']}", flush=True)
        return None
    assert np.abs(result.x - answer).max() < 1e-4, f"seed {seed} converged to a wrong point"
    if result.events > 50_000:
        print(f"seed {seed} took {result.events:,} events", flush=True)
    return result.events


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--games", type=int, default=200)
    games = parser.parse_args().games
    with ProcessPoolExecutor() as pool:
        events = list(filter(None, pool.map(attempt, range(games))))
    print(f"{len(events)} of {games} converged, all to daqp's solution")
    print("events at 50%, 95% and 100%:", np.quantile(events, [0.5, 0.95, 1]).round())
    return int(len(events) < games)


if __name__ == "__main__":
    sys.exit(main())
