"""Seeded games that jump, have one odd player among many, or mix their units; and their oracle.

python tests/hostile_families.py --games 600    # seeds 0 to 599
python tests/hostile_families.py --first 17     # show one

Player i plays x_i = unit_i · U_i, and sees the mean M of the others' U. Its cost is
weight_i · ((U − aim_i − pull · M)² + a feature), where only the odd players have the feature. The
oracle evaluates that in extended precision, and is told where the feature is.

The large games lie on both sides of the sizes at which nashnet changes its path. In the small
ones, each of those sizes is forced to zero by a coin's toss.
"""

import contextlib
import sys
from dataclasses import dataclass

import hostile
import numpy as np
from hostile import WIDE

import nashnet
from nashnet import thresholds

FAMILIES = "jumps", "odd player", "mixed units"
JUMPS = "bonus", "fine", "window", "outbid", "tie", "steps"
CONTINUOUS = "needle", "subsidy", "kink", "quartic"
SIZES = 59, 61, 199, 201, 300, 301, 301, 700
LOW, HIGH = -4, 5
"""The bounds of U."""


def _feature(rng, kind):
    """The term that makes a player odd, in four parts.

    They are its formula; the same as a function of U and M; a function from M to the places that
    matter; and whether it is convex.
    """
    at, depth = round(float(rng.uniform(-2, 3)), 3), float(f"{10 ** rng.uniform(-2, 1.3):.3g}")
    width, margin = float(f"{10 ** rng.uniform(-7, -2):.3g}"), round(float(rng.uniform(0, 1)), 2)
    text, function, marks = {
        "bonus": (f"(-{depth} if U >= {at} else 0)", lambda u, m: -depth * (u >= at), [at]),
        "fine": (f"({depth} if U > {at} else 0)", lambda u, m: depth * (u > at), [at]),
        "window": (
            f"(-{depth} if abs(U - ({at})) < {width} else 0)",
            lambda u, m: -depth * (abs(u - at) < width),
            [at - width, at, at + width],
        ),
        "outbid": (
            f"(-{depth} if U > M + {margin} else 0)",
            lambda u, m: -depth * (u > m + margin),
            None,
        ),
        "tie": (f"(-{depth} if U > M else 0)", lambda u, m: -depth * (u > m), None),
        "steps": (
            f"(0 if U < {at} else (-{depth} if U < {at + 1:.3f} else {depth}))",
            lambda u, m: np.where(u < at, 0, np.where(u < float(f"{at + 1:.3f}"), -depth, depth)),
            [at, at + 1],
        ),
        "needle": (
            f"(-{depth} * exp(-((U - ({at})) / {width})^2))",
            lambda u, m: -depth * np.exp(-(((u - at) / width) ** 2)),
            [at],
        ),
        "subsidy": (
            f"(-{depth} * max(0, U - ({at})))",
            lambda u, m: -depth * np.maximum(0, u - at),
            [at],
        ),
        "kink": (f"{depth} * abs(U - ({at}))", lambda u, m: depth * abs(u - at), [at]),
        "quartic": (f"{depth} * (U - ({at}))^4", lambda u, m: depth * (u - at) ** 4, [at]),
    }[kind]
    shift = margin * (kind == "outbid")
    return text, function, lambda m: marks or [m + shift], kind in ("kink", "quartic")


@dataclass
class Family:
    """One drawn game: its scenario, and what the oracle knows of it."""

    family: str
    kind: str
    scenario: dict
    forced: list
    """The names of the thresholds that are set to zero while it runs."""
    units: np.ndarray
    weights: np.ndarray
    aims: np.ndarray
    pull: float
    is_odd: np.ndarray
    feature: object
    marks: object
    is_convex: bool

    def means(self, point):
        """For each player, the mean M of the others' U."""
        scaled = point.astype(WIDE) / self.units
        return (scaled.sum() - scaled) / (len(point) - 1)

    def cost(self, player, own, mean):
        """A player's cost at the actions `own`, which are values of x and not of U."""
        return self.scaled_cost(player, np.asarray(own, WIDE) / self.units[player], mean)

    def scaled_cost(self, player, own, mean):
        found = (own - self.aims[player] - self.pull * mean) ** 2
        return self.weights[player] * (found + self.is_odd[player] * self.feature(own, mean))

    def best_response(self, player, mean):
        """The action and its cost, by grids that zoom in on every dip and on every marked place."""
        unit, aim = WIDE(self.units[player]), self.aims[player] + self.pull * mean
        best = np.clip(np.array([aim], WIDE), LOW, HIGH)
        if self.is_odd[player]:
            marks = np.array(self.marks(mean), WIDE)
            beside = marks[:, None] + np.array([-1e-13, 1e-13], WIDE)
            grid = np.linspace(LOW, HIGH, 1801).astype(WIDE)
            padded = np.pad(self.cost(player, grid * unit, mean), 1, constant_values=np.inf)
            dips = grid[(padded[1:-1] <= padded[:-2]) & (padded[1:-1] <= padded[2:])]
            best = np.clip(np.concatenate([best, beside.ravel(), marks, dips]), LOW, HIGH)
            for radius in 0.005 / 4.0 ** np.arange(20):
                trials = np.clip(best[:, None] + radius * np.linspace(-1, 1, 17), LOW, HIGH)
                found = self.cost(player, trials * unit, mean)
                best = trials[np.arange(len(best)), found.argmin(axis=1)]
        values = self.cost(player, best * unit, mean)
        return best[values.argmin()] * unit, values.min()

    def responses(self, point):
        """For each player, its best response and what it gains by that."""
        means = self.means(point)
        best, least = np.transpose([self.best_response(p, mean) for p, mean in enumerate(means)])
        now = [self.cost(p, point[p], mean) for p, mean in enumerate(means)]
        return best, np.array(now) - least


def draw(seed):
    rng, family = np.random.default_rng([1, seed]), FAMILIES[seed % 3]
    players = int(rng.choice(SIZES) if family == "odd player" else rng.integers(2, 5))
    kind = str(rng.choice(JUMPS if family == "jumps" else JUMPS[:4] + CONTINUOUS * 2))
    text, feature, marks, is_convex = _feature(rng, kind)
    spread = 6 if family == "mixed units" else 0
    units, weights = 10.0 ** rng.integers(-spread, spread + 1, (2, players))
    aims, pull = rng.uniform(-1, 1, players).round(2), round(float(rng.uniform(-0.4, 0.4)), 2)
    pull = pull or 0.01  # with none, the costs have no sum for `tracking` to follow
    is_odd = np.ones(players, bool)
    parameters = {"unit": units.tolist(), "heft": weights.tolist(), "aim": aims.tolist()}
    if family != "jumps":
        is_odd = np.arange(players) == (odd := int(rng.integers(players)))
        parameters["odd"] = is_odd.astype(float).tolist()
        text = f"({text} if i == {odd + 1} else 0)" if rng.random() < 0.5 else f"odd[i] * {text}"
    game = {
        "cost": f"heft[i] * ((U - aim[i] - ({pull}) * M)^2 + {text})",
        "definitions": {
            "U": "x[i] / unit[i]",
            "M": "sum(x[j] / unit[j] for j in others) / (N - 1)",
        },
        "parameters": parameters,
        "bounds": [(LOW * units).tolist(), (HIGH * units).tolist()],
    }
    # Most runs start where no slope shows the feature: at the equilibrium of the game without it.
    coupling = np.eye(players) - pull * (1 - np.eye(players)) / (players - 1)
    start = {"actions": (np.linalg.solve(coupling, aims) * units).tolist(), "estimates": "exact"}
    name = "tracking" if rng.random() < (0.6 if players > 4 else 0.25) else "gossip"
    if players > 301:
        name = "tracking"
    scenario = {
        "game": game,
        "network": {"generator": "random" if players > 4 else "ring", "players": players},
        "algorithm": {"name": name},
        "initial": start if (players > 4 and name == "gossip") or rng.random() < 0.6 else None,
        "run": {"seed": seed, "max_events": max(3000, 150 * players * (name == "tracking"))},
    }
    sizes = sorted(name for name in vars(thresholds) if name.isupper())
    forced = [name for name in sizes if players <= 4 and seed % 2 and rng.random() < 0.5]
    oracle = units, weights, aims, pull, is_odd, feature, marks, is_convex
    return Family(family, kind, scenario, forced, *oracle)


@contextlib.contextmanager
def _forcing(names):
    """Set these thresholds to zero for a while, so that a small game takes a large one's paths."""
    before = {name: getattr(thresholds, name) for name in names}
    vars(thresholds).update(dict.fromkeys(names, 0))
    try:
        yield
    finally:
        vars(thresholds).update(before)


def _nearest_equilibrium(game, point):
    """Where best responses lead from a point, or None if they do not settle."""
    point = point.astype(WIDE)
    for _ in range(60):
        before, point = point, game.responses(point)[0]
        if (np.abs(point - before) < 1e-9 * game.units).all():
            return point
    return None


def judge(seed, out=None):
    """Run a game, and assert that all which is claimed of it is true. Returns the result."""
    game = draw(seed)
    with _forcing(game.forced):
        result = nashnet.run(game.scenario, out=out)
        convex = nashnet.check(game.scenario).summary["assumptions"]["convex"]
    summary, point = result.summary, result.x
    certificate, (best, gains) = summary["certificate"], game.responses(point)
    tolerances = 1e-6 * np.minimum((HIGH - LOW) * game.units, 1)
    slack, oracle_error = 1e-11 * game.weights, 1e-8 * game.units
    if convex["basis"] == "proved":
        assert convex["passed"] == game.is_convex, "a proof of convexity is wrong"
    if certificate["gap_basis"] == "proved":
        assert (gains <= certificate["gap"] * (1 + 1e-9) + slack).all(), "a proved gap is wrong"
    if deviation := certificate["deviation"]:
        player = int(deviation["player"]) - 1
        # On a boundary, as 0.00501 / 0.01 >= 0.501 is, the side is the one that doubles give.
        own = np.array([point[player], deviation["action"]]) / game.units[player]
        now, then = game.scaled_cost(player, own.astype(WIDE), game.means(point)[player])
        miss = abs(now - then - deviation["gain"])
        assert miss <= 1e-6 * deviation["gain"] + slack[player], "a deviation's gain is wrong"
        assert not result.converged, "converged, beside a deviation"
    if result.converged:
        is_near = np.abs(best - point) <= 2 * tolerances + oracle_error
        assert (is_near | (gains <= slack)).all(), "converged, but a player gains by a far move"
        by_slope = 1e4 * game.weights * (tolerances + oracle_error) / game.units
        assert (gains <= by_slope).all(), "converged, but a player gains by a jump"
    if certificate["distance_basis"] == "proved" and result.converged:
        nearest = _nearest_equilibrium(game, point)
        distance = np.inf if nearest is None else np.abs(nearest - point)
        assert np.all(distance <= certificate["distance"] + oracle_error), (
            "a proved distance is wrong"
        )
    for listed in (summary["reference"] or {}).get("equilibria", ()):
        gains = game.responses(np.array(list(listed.values())))[1]
        assert (gains <= 1e-6 * game.weights).all(), "a listed point is no equilibrium"
    return result


def describe(seed):
    game = draw(seed)
    name, players = game.scenario["algorithm"]["name"], len(game.units)
    return game.family, f"{game.kind}, {players} players, {name}"


if __name__ == "__main__":
    sys.exit(hostile.study(__doc__, draw, judge, describe))
