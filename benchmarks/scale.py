"""Whole commands on large inputs: their start, their pace and their memory."""

import subprocess
import sys
import tempfile
from importlib.util import find_spec

import numpy as np

from benchmarks import rivals

# A child's peak memory starts at its parent's, so a small process stands in between.
_METER = """
import resource, subprocess, sys, time
started = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
status = done.returncode
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, status)
sys.exit(0 if status in (0, 1) else done.stderr)
"""


def command(*arguments: str, must_converge: bool = False) -> tuple[float, float]:
    """The seconds and the peak megabytes of a nashnet command."""
    line = [sys.executable, "-c", _METER, sys.executable, "-m", "nashnet", *arguments]
    with tempfile.TemporaryDirectory() as scratch:
        seconds, peak, status = map(float, subprocess.check_output(line, cwd=scratch).split())
    if must_converge and status:
        raise RuntimeError("it did not converge")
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


def start_up() -> None:
    """Each game is on a random graph of mean degree 3, and depends on neighbours only."""
    games = {
        "quadratic": ("star", "--set=game.coupling=neighbours", "--set=network.estimates=relayed"),
        "formula": ("lossy-wireless", "--set=links={}", "--set=clock={}"),
        "social-media": ("social-media",),
    }
    print(f"\n{'seconds':<16}{'start, 10,000':>15}{'ratio':>8}{'check, 5,000':>15}{'20,000':>9}")
    lines = {name: (*game, "--set=network.generator=random") for name, game in games.items()}
    once = "--set=network.players=10000", "--set=run.max_events=1", "--set=run.reference=false"
    starts = np.min(
        [[command("run", *line, *once)[0] for line in lines.values()] for _ in range(3)], axis=0
    )
    for (name, line), start in zip(lines.items(), starts, strict=True):
        small, large = (
            command("check", *line, f"--set=network.players={n}")[0] for n in (5000, 20000)
        )
        ratio = start / starts[0]
        print(f"{name:<16}{start:>15.1f}{ratio:>7.2f}×{small:>15.1f}{large:>9.1f}", flush=True)


def market() -> None:
    if find_spec("numba"):
        line = "run", "large-market", "--engine=compiled", "--set=run.max_events=1e8"
        command(*line)  # so that it is compiled
        costs = np.random.default_rng(0).uniform(9, 11, 10_000).round(3).tolist()
        firms = "--set=network.players=10000", f"--set=game.unit_cost={costs}"
        seconds, memory = command(*line, *firms, must_converge=True)
        print(f"\n10,000 firms, 30% loss, by tracking, compiled: {seconds:.0f} s, {memory:.0f} MB")
