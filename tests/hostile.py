"""Seeded hostile games, and a brute-force oracle that judges what nashnet says of them.

python tests/hostile.py --games 1000    # seeds 0 to 999
python tests/hostile.py --first 17      # show one

Each cost is written once as text. nashnet parses it; the oracle has Python evaluate it in extended
precision on grids, and is told where the features are, which nashnet is not.
"""

import argparse
import os
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import nashnet

WIDE = np.longdouble
FUNCTIONS = {"exp": np.exp, "abs": np.abs, "sqrt": np.sqrt, "sin": np.sin, "log": np.log}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum}
KINDS = ["well", "needle", "tail", "plateau", "kink", "ridge", "ripple", "singular", "smooth"]


def _term(rng, kind):
    """One term of a cost, as text in the own action U and the others' mean M.

    Also returns where its features are, and its equilibrium if that is known.
    """
    a, b = (round(float(value), 3) for value in rng.uniform(-2, 2, 2))
    aim = f"(U - ({a}) - ({rng.uniform(-0.4, 0.4):.2f})*M)"
    if kind == "well":
        tilt = rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 0)
        return f"(U**2 - 1)**2 + ({tilt:.3g})*U + ({abs(tilt) / 5:.3g})*U*M", [], None
    if kind == "needle":
        depth, width = 10 ** rng.uniform(-1, 1.5), 10 ** rng.uniform(-6, -1)
        return f"{aim}**2 - {depth:.3g}*exp(-((U - ({b}))/{width:.3g})**2)", [b], None
    if kind == "singular":
        pull = rng.choice([f"(U - ({a}))**2", f"sqrt(1 + (U - ({a}))**2)"])
        return f"(U - M)**2 + {10 ** rng.uniform(-11, -1):.3g}*{pull}", [], a
    text = {
        "tail": f"-exp(-{10 ** rng.uniform(-1, 3):.3g}*{aim}**2)",
        "plateau": f"min({10 ** rng.uniform(-4, 1):.3g}, {aim}**2)",
        "kink": f"abs({aim}) + {10 ** rng.uniform(-2, 0.5):.3g}*(U - ({b}))**2",
        "ridge": f"min({aim}**2, (U - ({b}))**2 + ({rng.uniform(-0.3, 0.3):.3f}))",
        "ripple": f"{aim}**2 + {rng.uniform(0.05, 1):.2f}*sin({rng.uniform(2, 12):.1f}*U)",
        "smooth": f"{aim}**2 + sqrt(1 + (U - ({b}))**2)",
    }[kind]
    return text, [b], None


@dataclass
class Hostile:
    """One drawn game, in which all players have the same cost, and what the oracle knows of it."""

    kinds: list
    text: str
    """The cost, in X0 and X1 for the own slots, and Y0 and Y1 for the means of the others'."""
    unit: float
    weight: float
    axes: np.ndarray
    """The cost is a sum of terms in axes · x / unit."""
    features: list
    """For each axis, the places at which the oracle's grid must have a point."""
    answer: np.ndarray | None
    """The equilibrium along each axis, in units of `unit`, or NaN where it is not known."""
    bounds: tuple
    budget: float | None
    players: int
    python: bool
    """Whether nashnet is given the cost as a Python function, and not as a formula."""

    def cost(self, own, means):
        names = {f"X{k}": own[k] for k in range(len(own))} | {
            f"Y{k}": means[k] for k in range(len(own))
        }
        with np.errstate(all="ignore"):
            return eval(self.code, {**FUNCTIONS, **names})

    def __post_init__(self):
        self.code = compile(self.text, "cost", "eval")

    def game(self):
        """The game as a scenario takes it."""
        size = len(self.axes)
        if self.python:

            def cost(x, me):
                others = [np.atleast_1d(x[j]) for j in x if j != me]
                return float(self.cost(np.atleast_1d(x[me]), sum(others) / len(others)))

            costs = {me: lambda x, me=me: cost(x, me) for me in range(1, self.players + 1)}
            bounds = tuple([side] * size if size > 1 else side for side in self.bounds)
            budgets = None if self.budget is None else dict.fromkeys(costs, self.budget)
            return nashnet.Game(costs, bounds, budgets=budgets)
        text = self.text
        for k in range(size):
            slot = f"[{k + 1}]" if size > 1 else ""
            text = text.replace(f"X{k}", f"x[i]{slot}")
            text = text.replace(f"Y{k}", f"(sum(x[j]{slot} for j in others)/(N - 1))")
        vector = {"size": size, "budget": self.budget} if size > 1 else {}
        return {"cost": text, "bounds": list(self.bounds), **vector}


def draw(seed):
    rng = np.random.default_rng(seed)
    size = 1 + (rng.random() < 0.4)
    unit, weight = (
        float(f"{10 ** rng.uniform(-9, 9):.2g}") if rng.random() < 0.6 else 1.0 for _ in "uw"
    )
    axes = np.array([[0.8, 0.6], [-0.6, 0.8]]) if size > 1 and rng.random() < 0.5 else np.eye(size)
    kinds = [str(rng.choice(KINDS)), str(rng.choice([*KINDS, *["smooth"] * 6]))][:size]
    texts, features, answers = zip(*(_term(rng, kind) for kind in kinds), strict=True)
    terms = []
    for text, axis in zip(texts, axes.tolist(), strict=True):
        for letter, name in ("UX", "MY"):
            mix = " + ".join(f"({w})*{name}{k}" for k, w in enumerate(axis) if w)
            text = text.replace(letter, f"(({mix})/{unit!r})")
        terms.append(text)
    reach = 4 * unit * (10 ** rng.uniform(0, 9) if rng.random() < 0.3 else 1)
    budget = unit * round(rng.uniform(-1, 1), 2) if size > 1 and rng.random() < 0.25 else None
    return Hostile(
        kinds,
        f"{weight!r}*({' + '.join(terms)})",
        unit,
        weight,
        axes,
        features,
        np.array([np.nan if a is None else a for a in answers]) if budget is None else None,
        (-float(f"{reach:.2g}"), float(f"{reach * rng.uniform(1, 2):.2g}")),
        budget,
        int(rng.integers(2, 4)),
        rng.random() < 0.15,
    )


def best_response(game, point, player):
    """A player's best action, the cost there, and its cost at present.

    They come from grids that zoom in on the deepest dips of a first, wide one.
    """
    size, (low, high) = len(game.axes), game.bounds
    means = np.delete(point, player, axis=0).astype(WIDE).mean(axis=0)

    def values(actions):
        found = game.cost(actions, means)
        inside = ((low <= actions) & (actions <= high)).all(axis=0)
        return np.where(inside & ~np.isnan(found), found, np.inf)

    def along(origin, way, marks):
        """The best point of a line."""
        far = np.geomspace(4, 4e10, 200)
        ends = [(side - origin[k]) / way[k] for k in range(size) if way[k] for side in (low, high)]
        grid = np.concatenate([np.linspace(-5, 5, 4001), far, -far, marks, ends, [0]])
        grid = np.unique(grid.astype(WIDE))
        found = values(origin[:, None] + way[:, None] * grid)
        padded = np.concatenate([[np.inf], found, [np.inf]])
        dips = np.flatnonzero((found <= padded[:-2]) & (found <= padded[2:]) & np.isfinite(found))
        dips = dips[np.argsort(found[dips], kind="stable")[:12]]
        centre, least = grid[dips], found[dips]
        radius = np.maximum(
            centre - grid[np.maximum(dips - 1, 0)],
            grid[np.minimum(dips + 1, len(grid) - 1)] - centre,
        )
        for _ in range(22):
            trials = centre[:, None] + radius[:, None] * np.linspace(-1, 1, 21).astype(WIDE)
            found = values(origin[:, None, None] + way[:, None, None] * trials)
            better = found.min(axis=1) < least
            centre = np.where(better, trials[np.arange(len(dips)), found.argmin(axis=1)], centre)
            least, radius = np.minimum(least, found.min(axis=1)), radius / 5
        return origin + way * centre[least.argmin()] if len(dips) else origin

    axes, unit, now = game.axes.astype(WIDE), WIDE(game.unit), point[player].astype(WIDE)
    if game.budget is not None:
        origin, way = np.full(2, WIDE(game.budget) / 2), np.array([1, -1]) * unit
        marks = [
            (f - a @ origin / unit) / (a @ way / unit)
            for a, fs in zip(axes, game.features, strict=True)
            for f in fs
        ]
        best = along(origin, way, [*marks, (now[0] - origin[0]) / unit])
    else:  # the terms are separate along the axes
        best = now
        for axis, marks in [*zip(axes, game.features, strict=True)] * size:
            at = axis @ best / unit
            best = along(best - axis * unit * at, axis * unit, [*marks, at])
    return best, values(best[:, None])[0], values(now[:, None])[0]


def nearest_equilibrium(game, point):
    """Where best responses lead, with the slowly drifting part put at its known end. Or None."""
    point = point.astype(WIDE)
    for axis, answer in zip(game.axes, () if game.answer is None else game.answer, strict=False):
        if not np.isnan(answer):
            point = point + np.outer(answer * game.unit - point @ axis, axis)
    last = None
    for rounds in range(1, 91):
        before = point.copy()
        for player in range(game.players):
            best, least, now = best_response(game, point, player)
            point[player] = best if least < now else point[player]
        if np.abs(point - before).max() < 2e-9 * game.unit:
            return point
        move = (point - before).ravel()
        if rounds in (60, 75) and 0 < (rate := move @ last / (last @ last)) < 1:
            point += (point - before) * rate / (1 - rate)  # the end of a slow geometric approach
        last = move
    return None


def judge(seed, out=None):
    """Run a game, and assert that all which is claimed of it is true. Returns the result."""
    game = draw(seed)
    scenario = nashnet.Scenario(game.game(), {"generator": "ring", "players": game.players})
    result = nashnet.run(scenario, seed=seed, out=out, overrides={"run.max_events": 4000})
    summary, point = result.summary, result.x.reshape(game.players, -1)
    certificate, tolerance = summary["certificate"], summary["tolerance"]
    assert (summary["diagnosis"] is None) == result.converged

    def noise(actions):
        """Constants are rounded as a formula is read, which moves each term a little."""
        size = max(1, np.abs(actions).max() / game.unit)
        return 1e-12 * game.weight * size ** (4 if "well" in game.kinds else 2)

    found = [best_response(game, point, player) for player in range(game.players)]
    gains = [now - least for _, least, now in found]
    slack = noise(np.append(point, [best for best, _, _ in found]))
    if certificate["gap_basis"] == "proved":
        assert max(gains) <= certificate["gap"] * (1 + 1e-9) + slack, "a proved gap is wrong"
    if deviation := certificate["deviation"]:
        player = int(deviation["player"]) - 1
        means = np.delete(point, player, axis=0).astype(WIDE).mean(axis=0)
        gain = found[player][2] - game.cost(np.array(deviation["action"], WIDE, ndmin=1), means)
        assert abs(gain - deviation["gain"]) <= 1e-6 * gain + slack, "a deviation's gain is wrong"
    oracle_error = 3e-8 * game.unit
    if result.converged:
        for (best, _, _), now, gain in zip(found, point, gains, strict=True):
            is_near = np.abs(best - now).max() <= 2 * tolerance + oracle_error
            assert is_near or gain <= slack, "converged, but a player gains by a far move"
    is_proved = certificate["distance_basis"] == "proved"
    if result.converged or (is_proved and certificate["distance"] < 1e-2 * game.unit):
        nearest = nearest_equilibrium(game, point)
        distance = np.inf if nearest is None else np.abs(nearest - point).max()
        if result.converged:
            assert distance <= 11 * tolerance + oracle_error, "converged, but far"
        if is_proved:
            assert distance <= certificate["distance"] + oracle_error, "a wrong distance"
    for listed in (summary["reference"] or {}).get("equilibria", ()):
        listed = np.array(list(listed.values())).reshape(game.players, -1)
        for player in range(game.players):
            best, least, now = best_response(game, listed, player)
            is_near = np.abs(best - listed[player]).max() <= 2e-6 * max(game.unit, 1e3 * tolerance)
            assert is_near or now - least <= 1e4 * noise(listed), "a listed point is no equilibrium"
    return result


def describe(seed):
    game = draw(seed)
    return "Python" if game.python else "formula", ", ".join(game.kinds)


def _attempt(judge, describe, seed):
    """A seed's summary, group and seconds. If it fails, this prints why and returns None."""
    started, (group, words) = time.monotonic(), describe(seed)
    with tempfile.TemporaryDirectory() as folder:
        try:
            summary = judge(seed, folder).summary
        except Exception as error:
            what = error if isinstance(error, AssertionError) else traceback.format_exc()
            print(f"seed {seed} ({group}; {words}): {what}", flush=True)
            return None
    return summary, group, time.monotonic() - started


def study(about, draw, judge, describe):
    """The command line of a study. `describe` gives a seed's group, and some words on its game."""
    parser = argparse.ArgumentParser(description=about.split("\n")[0])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--games", type=int)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if options.games is None:
        print(draw(options.first))
        print(judge(options.first))
        return 0
    seeds = range(options.first, options.first + options.games)
    with ProcessPoolExecutor(options.workers) as pool:
        outcomes = dict(
            zip(seeds, pool.map(partial(_attempt, judge, describe), seeds), strict=True)
        )
    passed = {seed: outcome for seed, outcome in outcomes.items() if outcome}
    print(f"{len(passed)} of {len(seeds)} games passed the oracle")
    for group in sorted({group for _, group, _ in passed.values()}):
        summaries = [summary for summary, its_group, _ in passed.values() if its_group == group]
        causes = Counter((s["diagnosis"] or {"cause": "converged"})["cause"] for s in summaries)
        print(f"{group}: {len(summaries)} games, {dict(causes.most_common())}")
        for label, some in (
            ("all", summaries),
            ("converged", [s for s in summaries if s["converged"]]),
        ):
            for key in ("gap_basis", "distance_basis"):
                print(f"  {label}, {key}: {dict(Counter(s['certificate'][key] for s in some))}")
    slowest = sorted(passed, key=lambda seed: -passed[seed][2])[:8]
    print("slowest:", ", ".join(f"{seed} ({passed[seed][2]:.0f} s)" for seed in slowest))
    return int(len(passed) < len(seeds))


if __name__ == "__main__":
    sys.exit(study(__doc__, draw, judge, describe))
