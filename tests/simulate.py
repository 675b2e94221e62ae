"""Deterministic simulation: a seed draws a graph, a game, bad links, phases and faults that heal.

python tests/simulate.py --runs 1000         # seeds 0 to 999, the algorithms in turn
python tests/simulate.py --first 17 --keep   # replay one, and keep its run folder
python tests/simulate.py --runs 100 --narrow # with bandwidth, queues and noisy games as well
"""

import argparse
import os
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from support import distance, random_edges, records, verdicts

import nashnet


class Own(nashnet.Algorithm):
    """A user's class: gossip with a small constant step, which declares the size of its replies."""

    def wake(self):
        self.pull()

    def answer(self, receiver):
        row = self.estimates[self.shared(receiver)]
        return self.reply(row, bits=32 * len(row))

    def hear(self, sender, message):
        both = self.shared(sender)
        self.estimates[both] = (self.estimates[both] + message) / 2
        self.estimates[self.own] = self.action
        slope = self.gradient()
        self.record(slope=slope)
        self.move(self.project(self.action - 0.05 * slope))


def _game(rng, count, kinds):
    """A game and, where there is a closed form, its equilibrium."""
    kind = rng.choice(kinds) if kinds else rng.integers(5)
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
    """A cut, partition, pause or crash that heals."""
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
OWN = "own"
_KINDS = {"tracking": (1, 4), OWN: (0, 1)}
"""The kinds in `_game` for the algorithms that cannot play all. Tracking needs players who see each
other only through sums, and the user's class needs costs that suit its constant step."""

TURNS = [*ALGORITHMS, "gossip", "push", "gradient-play", "gossip", "tracking"]
"""By the seed's last digit. A run of proximal takes ten times as long as the others. The user's
class runs with `--algorithm own`."""


def draw(seed, algorithm="gossip", narrow=False):
    """The scenario of a seed, and its equilibrium if that has a closed form."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 7))
    edges = random_edges(rng, count, rng.integers(2 * count))
    game, answer = _game(rng, count, _KINDS.get(algorithm))
    latency = rng.uniform(0, 2)
    links = {"latency": latency, "jitter": rng.uniform(0, latency), "loss": rng.uniform(0, 0.4)}
    links |= {"duplicate": rng.uniform(0, 0.2), "burst": [None, 4][rng.integers(2)]}
    scenario = {
        "name": f"simulation-{seed}",
        "game": game,
        "network": {"edges": edges, "estimates": str(rng.choice(["relayed", "all"]))},
        "algorithm": {
            "mixing": str(rng.choice(["average", "newest"])),
            **ALGORITHMS.get(algorithm, {}),
        },
        "clock": {
            "mode": str(rng.choice(["poisson", "sequential"], p=[0.8, 0.2])),
            "rate": rng.uniform(0.5, 2, count),
        },
        "links": links,
        "faults": [_fault(rng, count, edges) for _ in range(rng.integers(1, 5))],
        "run": {"seed": seed, "tolerance": 1e-7},
    }
    if algorithm == OWN:
        scenario["algorithm"] = Own
    _roughen(rng, scenario, count)
    if narrow:
        _narrow(rng, scenario)
    return scenario, answer


def _roughen(rng, scenario, count):
    """Now and then: noise or rounding, below the tolerance or far above; phases; and a liar."""
    size = float(rng.choice([1e-12, 1e-3]))
    noise = [{"noise": size}, {"quantum": size}, {"noise": size, "quantum": size}][rng.integers(3)]
    edges = scenario["network"]["edges"]
    if rng.random() < 0.3:
        some = {"override": [{"edges": edges[: 1 + len(edges) // 2], **noise}]}
        scenario["links"] |= noise if rng.random() < 0.5 else some
    if rng.random() < 0.3:
        turns = rng.integers(3, size=len(edges))
        phases = [{"edges": np.array(edges)[turns == turn]} for turn in range(3)]
        if rng.random() < 0.3:
            phases.append({"generator": "random", "redraw": True, "degree": 1})
        scenario["network"]["phases"] = [{**p, "duration": rng.uniform(0.5, 3)} for p in phases]
    if rng.random() < 0.3:
        at, how = round(rng.uniform(0, 300), 1), str(rng.choice(["value", "bias"]))
        lie = {"kind": "lie", "players": [rng.integers(count) + 1], how: rng.uniform(-2, 2)}
        scenario["faults"].append({**lie, "at": at, "until": at + 50})


def _narrow(rng, scenario):
    """A bandwidth and a queue for every edge, and now and then others for the first edge, and
    noise in the gradients.

    Every queue has a limit. Without one, an overloaded link's delay grows for ever, and no run need
    converge.
    """

    def link():
        return {"bandwidth": 10 ** rng.uniform(2.5, 4), "queue": [0, 1, 4, 16][rng.integers(4)]}

    links = scenario["links"]
    links |= link()
    if rng.random() < 0.5:
        links.setdefault("override", []).append(
            {"edges": scenario["network"]["edges"][:1], **link()}
        )
    if rng.random() < 0.2:
        scenario["game"]["noise"] = float(rng.choice([1e-13, 1e-3]))


def _noise_level(scenario):
    links = scenario["links"]
    parts = [scenario["game"], links, *links.get("override", ())]
    return max(part.get(key, 0) for part in parts for key in ("noise", "quantum"))


def simulate(seed, out=None, algorithm="gossip", narrow=False):
    """Run a seed, and assert all that must hold. Returns the result."""
    scenario, answer = draw(seed, algorithm, narrow)
    result = nashnet.run(scenario, out=out)
    assert "violated" not in verdicts(result).values(), str(result)
    verified = nashnet.verify(result.folder, algorithm=Own if algorithm == OWN else None)
    assert verified.ok
    assert not verified.checks["replay"]["unchecked"]
    near = 1e-4
    if not result.converged:
        diagnosis = result.summary["diagnosis"]
        assert _noise_level(scenario) > 1e-7, str(result)
        assert diagnosis["cause"] == "noise", str(result)
        assert result.events < 500_000, str(result)
        near = diagnosis["overrides"].get("run.tolerance", 10 * diagnosis["level"]["actions"])
    if answer is not None:
        assert np.abs(result.x - answer).max() < near
    elif result.summary["reference"]["status"] == "one":
        assert distance(result.actions, result.summary["reference"]["equilibria"][0]) < near
    log, faults = records(result.folder), scenario["faults"]
    assert Counter(r["kind"] for r in log if r["event"] == "heal") == Counter(
        fault["kind"] for fault in faults
    )
    for fault in faults:
        during = [r for r in log if fault["at"] < r["t"] < fault["until"]]
        if fault["kind"] == "lie":
            number = faults.index(fault) + 1
            assert all(
                fault["at"] <= r["t"] <= fault["until"] and r["fault"] == number
                for r in log
                if r["event"] == "lie"
            )
        elif "players" in fault:
            down = set(map(str, fault["players"]))
            actors = {"wake": "player", "turn": "player", "update": "player", "reply": "sender"}
            assert not any(r[actors[r["event"]]] in down for r in during if r["event"] in actors)
        if fault["kind"] == "crash":
            assert down <= {r["player"] for r in log if r["event"] == "restart"}
    return result


def _attempt(seed, algorithm, narrow):
    """Simulate in a folder that is thrown away. A failure prints how to replay it, and gives
    None."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            summary = simulate(seed, folder, algorithm, narrow).summary
        except Exception:
            how = f"--first {seed} --algorithm {algorithm} --keep{' --narrow' * narrow}"
            print(f"Failed: {how}\n{traceback.format_exc()}", flush=True)
            return None
    return algorithm, summary


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--keep", action="store_true")
    parser.add_argument("--narrow", action="store_true")
    parser.add_argument("--algorithm", choices=[*ALGORITHMS, OWN])
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    names = [options.algorithm or TURNS[seed % 10] for seed in seeds]
    if options.keep:
        print(*map(simulate, seeds, repeat(None), names, repeat(options.narrow)), sep="\n")
        return 0
    with ProcessPoolExecutor(options.workers) as pool:
        passed = list(filter(None, pool.map(_attempt, seeds, names, repeat(options.narrow))))
    print(f"{len(passed)} of {len(seeds)} runs converged, or found their noise floor, and verified")
    for name in dict.fromkeys(names):
        group = [summary for algorithm, summary in passed if algorithm == name]
        events, floors = [s["events"] for s in group] or [0], sum(not s["converged"] for s in group)
        lemma = Counter(s["checks"]["perturbed_contraction"]["verdict"] for s in group)
        print(
            f"{name}: {len(group)} of {names.count(name)}, {floors} at a floor; events: median "
            f"{np.median(events):,.0f}, most {max(events):,}; lemma: {dict(lemma)}"
        )
    for key in ("faults", "lost"):
        print(f"{key}: {dict(sum((Counter(s['network'][key]) for _, s in passed), Counter()))}")
    return int(len(passed) < len(seeds))


if __name__ == "__main__":
    sys.exit(main())
