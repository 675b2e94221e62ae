"""Print nashnet's speed as ratios to a baseline that is measured in the same run."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import nashnet
from benchmarks import rivals

SIZES = 5, 100
Contender = Callable[[int, int, Path], object]
"""(players, events, an empty folder)"""


def emulate(players: int, events: int, folder: Path, **settings: Any) -> None:
    scenario = {
        "game": {"kind": "quadratic"},
        "network": {"generator": "ring", "players": players, "estimates": "all"},
        "algorithm": {"step": rivals.STEP},
        "run": {"max_events": events, "tolerance": 0, "reference": False, **settings},
    }
    result = nashnet.run(scenario, out=folder)
    if result.events != events:
        raise RuntimeError(result)


def contenders() -> dict[str, tuple[Contender, float]]:
    """Each with its share of the events. The order matters: `verify` reads the run before it."""
    found: dict[str, tuple[Contender, float]] = {
        "baseline": (rivals.baseline, 1),
        "baseline, no log": (lambda players, events, _: rivals.baseline(players, events, None), 1),
    }
    if find_spec("simpy"):
        found["SimPy, no log"] = lambda players, events, _: rivals.with_simpy(players, events), 1
    if find_spec("mango"):
        found["mango-agents, no log"] = lambda p, events, _: rivals.with_mango(p, events), 0.2
    found["nashnet"] = emulate, 1
    found["nashnet verify"] = lambda p, e, folder: nashnet.verify(folder.with_name("nashnet")), 1
    found["nashnet, summary log"] = partial(emulate, log="summary"), 1
    if find_spec("numba"):
        found["nashnet, compiled"] = partial(emulate, engine="compiled"), 100
    return found


def race(events: int, rounds: int) -> None:
    """Set-up is timed too. The contenders take turns, and each one's best round counts."""
    field, best = contenders(), dict[tuple[str, int], float]()
    for count in (10, *[events] * rounds):  # the first round warms imports and caches
        for players in SIZES:
            with tempfile.TemporaryDirectory() as scratch:
                for name, (contender, share) in field.items():
                    (folder := Path(scratch, name)).mkdir()
                    started = time.perf_counter()
                    contender(players, int(count * share), folder)
                    rate = count * share / (time.perf_counter() - started)
                    if count == events:
                        best[name, players] = max(rate, best.get((name, players), 0))
    print(
        f"{'events per second':<24}" + "".join(f"{f'{n} players':>14}{'ratio':>9}" for n in SIZES)
    )
    for name in field:
        cells = (
            f"{best[name, n]:>14,.0f}{best[name, n] / best['baseline', n]:>8.2f}×" for n in SIZES
        )
        print(f"{name:<24}{''.join(cells)}", flush=True)


# A child's peak memory starts at its parent's, so a small process stands in between.
_METER = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status not in (0, 1))
"""


def command(*arguments: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of a nashnet command."""
    line = [sys.executable, "-c", _METER, sys.executable, "-m", "nashnet", *arguments]
    with tempfile.TemporaryDirectory() as scratch:
        seconds, peak = map(float, subprocess.check_output(line, cwd=scratch).split())
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def scale_row(name: str, events: int, *arguments: str) -> float:
    """The start-up is a whole run of one event, and the rate leaves it out."""
    fixed = f"algorithm.step={rivals.STEP}", "run.tolerance=0", "run.reference=false"
    line = "run", "star", *(f"--set={setting}" for setting in fixed), *arguments
    start, _ = command(*line, "--set=run.max_events=1")
    seconds, memory = command(*line, f"--set=run.max_events={events}")
    rate = events / (seconds - start)
    print(f"{name:<38}{events:>11,}{start:>10.1f}{rate:>11,.0f}{memory:>9,.0f}", flush=True)
    return rate


def scale() -> None:
    def graph(generator: str, players: int) -> list[str]:
        return [f"--set=network.generator={generator}", f"--set=network.players={players}"]

    sparse = "--set=game.coupling=neighbours", "--set=network.estimates=relayed"
    print(f"\n{'':<38}{'events':>11}{'start, s':>10}{'per second':>11}{'MB':>9}")
    small = scale_row("100 players, sparse", 150_000, *graph("random", 100), *sparse)
    scale_row("the same, ten times the events", 1_500_000, *graph("random", 100), *sparse)
    large = scale_row("10,000 players, sparse", 500_000, *graph("random", 10_000), *sparse)
    scale_row("1,000 players, all estimating all", 100_000, *graph("ring", 1000))
    scale_row("5 players, 3 workers, virtual time", 5000, *graph("ring", 5), "--processes=3")
    live = "--set=clock.mode=poisson", "--set=clock.time=real", "--set=clock.rate=4000"
    scale_row("the same, real time, overloaded", 30_000, *graph("ring", 5), "--processes=3", *live)
    print(f"\n10,000 players run at {large / small:.2f}× the rate of 100")
    print(f"nashnet --help takes {min(command('--help')[0] for _ in range(5)):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=50_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--race-only", action="store_true", help="leave out the large runs")
    options = parser.parse_args()
    race(options.events, options.rounds)
    if not options.race_only:
        scale()


if __name__ == "__main__":
    main()
