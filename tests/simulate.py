"""Deterministic simulation: a seed draws a graph, a game, bad links and faults that heal.

python tests/simulate.py --runs 1000         # seeds 0 to 999
python tests/simulate.py --first 17 --keep   # replay one, and keep its run folder
"""

import argparse
import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from support import distance, random_edges, records

import nashnet


def _game(rng, count, of_sums):
    """A game and, where there is a closed form, its equilibrium."""
    kind = rng.choice(_OF_SUMS) if of_sums else rng.integers(5)
    if kind == 0:
        coupling = str(rng.choice(["all", "neighbours"]))
        return {"kind": "quadratic", "coupling": coupling, "seed": rng.integers(1000)}, None
    if kind == 1:
        costs = rng.uniform(1, 10, count)
        return {"kind": "cournot", "unit_cost": costs}, (100 + costs.sum()) / (count + 1) - costs
    if kind == 2:
        return {"kind": "social-media", "h": rng.uniform(1.5, 2.5, count)}, None
    goal = rng.uniform(-3, 3, count)
    if kind == 3:  # a skew coupling, so that best responses go round in circles; badly scaled
        skew = np.triu(rng.uniform(-2, 2, (count, count)), 1)
        parameters = {"g": goal, "s": skew - skew.T, "u": 10 ** rng.uniform(-4, 4, count)}
        cost = "u[i] * ((x[i] - g[i])^2 + x[i] * sum(s[i][j] * (x[j] - g[j]) for j in others))"
        return {"cost": cost, "bounds": [-10, 10], "parameters": parameters}, goal
    cost = "sum(x[i][t] * (b[t] + g[i] + sum(x[j][t] for j in players)) for t in slots)"
    vectors = {"size": 3, "bounds": [0, 5], "budget": rng.uniform(1, 6, count)}
    return {"cost": cost, **vectors, "parameters": {"b": rng.uniform(0, 4, 3), "g": goal}}, None


def _fault(rng, count, edges):
    at = round(rng.uniform(0, 300), 1)
    kind = str(rng.choice(["cut", "partition", "pause", "crash"]))
    some = rng.permutation(count)[: rng.integers(1, count)] + 1
    targets = {
        "cut": {"edges": rng.permutation(edges)[: rng.integers(1, 4)]},
        "partition": {"groups": [some]},
    }.get(kind, {"players": some})
    return {"kind": kind, "at": at, "until": at + round(rng.uniform(20, 200), 1), **targets}


ALGORITHMS = {
    "gossip": {},
    "push": {"exchange": "push"},
    "gradient-play": {"name": "gradient-play"},
    "proximal": {"name": "proximal"},
    "tracking": {"name": "tracking"},
}
_OF_SUMS = 1, 4


def draw(seed, algorithm="gossip"):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 7))
    edges = random_edges(rng, count, rng.integers(2 * count))
    game, answer = _game(rng, count, algorithm == "tracking")
    latency = rng.uniform(0, 2)
    links = {"latency": latency, "jitter": rng.uniform(0, latency), "loss": rng.uniform(0, 0.4)}
    links |= {"duplicate": rng.uniform(0, 0.2), "burst": [None, 4][rng.integers(2)]}
    scenario = {
        "name": f"simulation-{seed}",
        "game": game,
        "network": {"edges": edges, "estimates": str(rng.choice(["relayed", "all"]))},
        "algorithm": {"mixing": str(rng.choice(["average", "newest"])), **ALGORITHMS[algorithm]},
        "clock": {
            "mode": str(rng.choice(["poisson", "sequential"], p=[0.8, 0.2])),
            "rate": rng.uniform(0.5, 2, count),
        },
        "links": links,
        "faults": [_fault(rng, count, edges) for _ in range(rng.integers(1, 5))],
        "run": {"seed": seed, "tolerance": 1e-7},
    }
    return scenario, answer


def simulate(seed, out=None, algorithm="gossip"):
    """Run a seed, and assert all that must hold. Returns the result."""
    scenario, answer = draw(seed, algorithm)
    result = nashnet.run(scenario, out=out)
    assert result.ok, str(result)
    assert nashnet.verify(result.folder).ok
    if answer is not None:
        assert np.abs(result.x - answer).max() < 1e-4
    elif result.summary["reference"]["status"] == "one":
        assert distance(result.actions, result.summary["reference"]["equilibria"][0]) < 1e-4
    log, faults = records(result.folder), scenario["faults"]
    assert Counter(r["kind"] for r in log if r["event"] == "heal") == Counter(
        fault["kind"] for fault in faults
    )
    for fault in faults:
        during = [r for r in log if fault["at"] < r["t"] < fault["until"]]
        if "players" in fault:
            down = set(map(str, fault["players"]))
            actors = {"wake": "player", "turn": "player", "update": "player", "reply": "sender"}
            assert not any(r[actors[r["event"]]] in down for r in during if r["event"] in actors)
        if fault["kind"] == "crash":
            assert down <= {r["player"] for r in log if r["event"] == "restart"}
    return result


def _attempt(seed, algorithm):
    with tempfile.TemporaryDirectory() as folder:
        try:
            summary = simulate(seed, folder, algorithm).summary
        except AssertionError as error:
            print(f"seed {seed} failed. Replay it with --first {seed} --keep\n{error}", flush=True)
            return None
    return summary["events"], summary["network"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--keep", action="store_true")
    parser.add_argument("--algorithm", choices=ALGORITHMS, default="gossip")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    if options.keep:
        print(*(simulate(seed, None, options.algorithm) for seed in seeds), sep="\n")
        return 0
    with ProcessPoolExecutor() as pool:
        passed = list(filter(None, pool.map(_attempt, seeds, repeat(options.algorithm))))
    events = [outcome[0] for outcome in passed] or [0]
    print(f"{len(passed)} of {len(seeds)} runs converged and verified")
    print(f"events: median {np.median(events):,.0f}, most {max(events):,}")
    for key in ("faults", "lost"):
        print(f"{key}: {dict(sum((Counter(network[key]) for _, network in passed), Counter()))}")
    return int(len(passed) < len(seeds))


if __name__ == "__main__":
    sys.exit(main())
