"""Events per second, as ratios to baselines that are measured in the same run."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import nashnet
from benchmarks import classes, peers, rivals

SIZES = 5, 100
SHIPPED = {"social-media": 1, "crash": 0.4, "lossy-wireless": 0.4, "ev-charging": 0.2}
"""Each with its share of the events."""
PEERS = {"lossy-wireless": peers.lossy_wireless, "ev-charging": peers.ev_charging}

MARKET = {
    "game": {"kind": "cournot"},
    "network": {"generator": "ring", "players": 20, "undirected": True},
}
ALGORITHMS: dict[str, tuple[Any, str, float]] = {
    "class-pulls": (classes.Pulling, "sequential", 0.4),
    "class-pushes": (classes.Pushing, "rounds", 0.4),
    "gradient-play": ({"name": "gradient-play"}, "rounds", 0.4),
    "proximal": ({"name": "proximal"}, "sequential", 0.2),
    "tracking": ({"name": "tracking"}, "sequential", 0.2),
}
"""The other algorithms, on that market. Each has its clock, and its share of the events."""

Contender = Callable[[int, Path], object]
"""(events, an empty folder)"""
Field = dict[str, tuple[Contender, float]]


def emulate(scenario: Any, events: int, folder: Path, **settings: Any) -> None:
    run = {"max_events": events, "tolerance": 0, "reference": False, **settings}
    result = nashnet.run(scenario, out=folder, overrides={"run": run})
    if result.events != events:
        raise RuntimeError(result)


def _ours(scenario: Any, share: float, most: float) -> Field:
    """`verify` reads the run before it. The compiled engine gets `most` times the events."""
    found: Field = {
        "nashnet": (partial(emulate, scenario), share),
        "nashnet verify": (lambda _, folder: nashnet.verify(folder.with_name("nashnet")), share),
        "nashnet, summary log": (partial(emulate, scenario, log="summary"), share),
    }
    if find_spec("numba"):
        found["nashnet, compiled"] = partial(emulate, scenario, engine="compiled"), most * share
    return found


def _quadratic(players: int) -> Field:
    scenario = {
        "game": {"kind": "quadratic"},
        "network": {"generator": "ring", "players": players, "estimates": "all"},
        "algorithm": {"step": rivals.STEP},
    }
    found: Field = {
        "baseline": (partial(rivals.baseline, players), 1),
        "baseline, no log": (lambda events, _: rivals.baseline(players, events, None), 1),
    }
    if find_spec("simpy"):
        found["SimPy, no log"] = lambda events, _: rivals.with_simpy(players, events), 1
    if find_spec("mango"):
        found["mango-agents, no log"] = lambda events, _: rivals.with_mango(players, events), 0.2
    return found | _ours(scenario, 1, 100)


def _shipped(name: str) -> Field:
    found: Field = {"baseline": (partial(rivals.baseline, SIZES[0]), 1)}
    if name in PEERS:
        found["plain script, same work"] = PEERS[name], SHIPPED[name]
    return found | _ours(name, SHIPPED[name], 50)


def _algorithm(name: str) -> Field:
    algorithm, mode, share = ALGORITHMS[name]
    scenario = {**MARKET, "algorithm": algorithm, "clock": {"mode": mode}}
    return {
        "baseline": (partial(rivals.baseline, SIZES[0]), 1),
        "nashnet": (partial(emulate, scenario), share),
        "nashnet, summary log": (partial(emulate, scenario, log="summary"), share),
    }


def _rates(field: Field, events: int, rounds: int) -> dict[str, float]:
    """Set-up is timed too. The contenders take turns, and each one's best round counts."""
    best = dict.fromkeys(field, 0.0)
    for count in (10, *[events] * rounds):  # the first round warms imports and caches
        with tempfile.TemporaryDirectory() as scratch:
            for name, (contender, share) in field.items():
                (folder := Path(scratch, name)).mkdir()
                started = time.perf_counter()
                contender(int(count * share), folder)
                rate = count * share / (time.perf_counter() - started)
                best[name] = max(best[name], rate * (count == events))
    return best


def race(events: int, rounds: int, only: list[str] | None) -> None:
    fields = {f"quadratic-{players}": partial(_quadratic, players) for players in SIZES}
    fields |= {name: partial(_shipped, name) for name in SHIPPED}
    fields |= {name: partial(_algorithm, name) for name in ALGORITHMS}
    for title in only or fields:
        best = _rates(fields[title](), events, rounds)
        print(f"\n{title:<26}{'per second':>12}{'to baseline':>14}{'to nashnet':>13}")
        for name, rate in best.items():
            ratios = f"{rate / best['baseline']:>13.2f}×{rate / best['nashnet']:>12.2f}×"
            print(f"{name:<26}{rate:>12,.0f}{ratios}", flush=True)
