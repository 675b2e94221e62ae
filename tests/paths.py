"""Send seeded formulas down every path that takes them, and hold each to the naive evaluator.

python tests/paths.py --formulas 2000    # seeds 0 to 1999
python tests/paths.py --first 17         # show one

A path is forced by setting `nashnet.thresholds`. Values and slopes must be the evaluator's, and so
must whatever is said to be proved: a gap, convexity, or that the gradients are linear.
"""

import argparse
import itertools
import math
import os
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from naive import draw

from nashnet import thresholds
from nashnet.games.elementary import FUNCTIONS
from nashnet.games.errors import GameError
from nashnet.games.formulas.player_costs import AffineCost, ScriptCost
from nashnet.games.proving import intervals as iv
from nashnet.games.proving.array_intervals import exactly
from nashnet.games.proving.batch_program import BatchProgram
from nashnet.games.proving.program import Function
from nashnet.games.solving import properties
from nashnet.games.solving.best_response import best_responses
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.joint_sums import JointGameOfSums
from nashnet.games.tape import Op, Tape
from nashnet.spec.loader import load

NEVER = 10**9
CLOSURES = {"GENERATED_CODE_ARGUMENTS": 0, "AFFINE_GRADIENT_ENTRIES": 0}
MATRIX = {"GENERATED_CODE_ARGUMENTS": 0}
LARGE = {"LARGE_GAME_PLAYERS": 0, "BATCH_PROOF_PLAYERS": 0, "BATCH_PLAYERS_PER_FORMULA": 1}
ALONE = {"BATCH_PLAYERS_PER_FORMULA": NEVER, "LONG_SUM_TERMS": 1}

CLOSE = 1e-11
"""Two ways of rounding agree to this, since the terms of these costs are below about 1,000."""
CONSTANTS = 1e-13
"""A proof speaks of the game with its constants multiplied out in doubles, and the evaluator
does not. That moves a cost by less than this share of its size."""
EFFORT = 20_000

STEPS = {
    Op.MULTIPLY: lambda a, b: a * b,
    Op.LARGER: max,
    Op.POWER: math.pow,
    Op.ONLY: lambda a, b: a if b else 0.0,
    Op.STEP: lambda a, _: (1 + np.sign(a)) / 2,
    Op.ABS: lambda a, _: abs(a),
}


def forced(sizes):
    """A context in which `nashnet.thresholds` has these sizes."""
    return patch.multiple(thresholds, **sizes)


def run_tape(tape):
    """A second implementation of the compiled interpreter, in plain Python."""
    memory, steps, cells, weights = tape.arrays()
    for op, result, a, b in steps.tolist():
        if op == Op.LINEAR:
            memory[result] = weights[a:b] @ memory[cells[a:b]]
        elif op in STEPS:
            memory[result] = STEPS[op](memory[a], memory[b])
        else:
            memory[result] = getattr(math, FUNCTIONS[op].name)(memory[a])
    return memory


class Trial:
    """One formula at one point. `taken` names each path that it went down."""

    def __init__(self, seed, case):
        self.case = case
        self.rng, self.taken = np.random.default_rng(seed), set()
        self.players = range(len(case.texts))
        self.point = self.some_point()
        self.values = [float(case.cost(p, self.point)) for p in self.players]
        self.slopes = self.all_slopes(self.point)
        self.responses = {}

    def some_point(self):
        return self.rng.uniform(*self.case.bounds, len(self.players) * (self.case.size or 1))

    def all_slopes(self, point):
        return np.array([self.case.slopes(p, point) for p in self.players], float)

    def moved(self, player, action, point=None):
        point = (self.point if point is None else point).copy()
        point[self.case.entries(player)] = action
        return point

    def same(self, path, found, expected):
        self.taken.add(path)
        found, expected = np.ravel(found), np.ravel(expected)
        assert np.allclose(found, expected, CLOSE, CLOSE), f"{path}: {found} is not {expected}"

    def within(self, path, low, high, expected):
        self.taken.add(path)
        rounding = CONSTANTS * (10 + np.abs(expected))
        assert np.all((low - rounding <= expected) & (expected <= high + rounding)), (
            f"{path}: {expected} is not between {low} and {high}"
        )

    def costs(self, joint, prefix=""):
        for player, cost in enumerate(joint.costs):
            names = {ScriptCost: "generated code", AffineCost: "a vector's matrix"}
            path, row = prefix + names.get(type(cost), "closures"), joint.row(player, self.point)
            self.same(path, cost.value(row[0]), self.values[player])
            self.same(path, cost.gradient(row[0]), self.slopes[player])

    def tape(self, game):
        for player in self.players:
            held = game.needs(player)
            tape = Tape(self.point[game.columns(held)])
            cells = [
                write(tape, player, held, 0) for write in (game.write_cost, game.write_gradient)
            ]
            memory = run_tape(tape)
            self.same("tape", memory[cells[0]], self.values[player])
            self.same("tape", memory[cells[1]], self.slopes[player])

    def tape_of_sums(self, joint):
        sums = joint.game.sums()
        for player in self.players:
            row = joint.row(player, self.point)[0]
            sums.write_share(tape := Tape(row), player, 0)
            slopes, parts = np.split(run_tape(tape)[tape.programs()[1]], [self.case.size or 1])
            self.same("sums, tape", slopes, self.slopes[player])
            self.same("sums, tape", parts, sums.share(player).contribution(row))

    def vectorised(self, joint):
        if (vectorised := joint.vectorised) is not None:
            rows = self.point[vectorised.rows.columns]
            self.same("vectorised", vectorised.values(rows), self.values)
            self.same("vectorised", vectorised.slopes(rows), self.slopes)

    def linearity(self, joint, prefix=""):
        """A gradient that is called linear is so at the corners too, which lie past every kink."""
        corners = [np.full(len(self.point), bound) for bound in self.case.bounds]
        inside = [0.999 * corner + 0.001 * self.point for corner in corners]
        for point in (self.point, *inside) if joint.linear_players else ():
            expected = self.all_slopes(point).ravel()
            if joint.linear is not None:
                found, error = joint.linear.at(point)
                self.within(prefix + "matrix", found - error, found + error, expected)
            is_linear, gradients = joint.linear_players
            found = gradients.at(np.mean(joint.inputs(point), axis=0))[0]
            kept = np.repeat(is_linear, joint.game.sizes)
            if kept.any() and joint.linear is None:
                self.same(prefix + "linear players", found[kept], expected[kept])

    def intervals(self, joint, prefix=""):
        for player in self.players:
            effort = joint.allow(NEVER)
            program, box = joint.program(player, effort), joint.row_bounds(player, self.point)
            function = Function(program, [(iv.ONE, program.result)], program.own, box, effort)
            jet = function(box.low[program.own], box.high[program.own], 1)
            slopes = [jet.slopes.get(entry, iv.ZERO) for entry in program.own]
            ends = iv.ends([jet.value, *slopes], 0)
            self.within(
                prefix + "intervals", *ends, np.append(self.values[player], self.slopes[player])
            )

    def batch_intervals(self, joint, prefix=""):
        """Over a box, the slopes hold those inside, and the values hold the change in the cost."""
        inputs, other = joint.inputs(self.point), self.some_point()
        other = self.point + (other - self.point) * self.rng.choice([1, 0.1, 1e-4])
        for players, tape, cells in joint.batches.of(np.array(self.players)):
            entries = joint.game.columns(players)
            program = BatchProgram(tape, inputs, len(inputs.low) + entries, cells)
            ends = np.sort([self.point[entries], other[entries]], axis=0)
            box, here = (
                program.over(type(inputs)(*ends)),
                program.over(exactly(self.point[entries])),
            )
            for number, player in enumerate(players.tolist()):
                own = np.flatnonzero(np.isin(entries, self.case.entries(player)))
                if not (program.is_separable[number] and box.is_regular[own].all()):
                    continue
                path = prefix + "batch intervals"
                there = self.moved(player, other[entries[own]])
                self.within(path, *here.slope.at(own), self.slopes[player])
                self.within(
                    path, *box.slope.at(own), np.array(self.case.slopes(player, there), float)
                )
                low, high = np.sum(np.subtract(box.value, here.value[::-1])[:, own], axis=1)
                self.within(
                    path, low, high, float(self.case.cost(player, there)) - self.values[player]
                )

    def convexity(self, joint, prefix=""):
        if joint.linear is not None:
            sign = properties.linear_monotonicity(joint, joint.linear, own=True).sign
            if sign not in ("positive", "semi"):
                return
        elif not properties.is_convex_everywhere(joint):
            return
        self.taken.add(prefix + "convexity proved")
        for player in self.players:
            point, marks = (
                self.some_point(),
                [*self.case.landmarks, *np.linspace(*self.case.bounds, 9)],
            )
            for mark in marks:
                middle = np.clip(mark + 0 * point[self.case.entries(player)], *self.case.bounds)
                room = min(middle[0] - self.case.bounds[0], self.case.bounds[1] - middle[0], 0.3)
                arm = room * self.rng.uniform(-1, 1, len(middle))
                a, b, c = (
                    self.case.cost(player, self.moved(player, middle + k * arm, point), math)
                    for k in (-1, 0, 1)
                )
                assert a + c - 2 * b >= -CLOSE * (1 + abs(b)), (
                    f"{prefix}convexity is false at {mark}"
                )

    def respond(self, joint, path):
        self.responses[path] = best_responses(joint, self.point, joint.allow(EFFORT))

    def least_beside(self, player, action):
        """On a boundary or a needle's wall, an action's last digits decide what it gains."""
        shifts = itertools.product((-1e-14, 0, 1e-14), repeat=len(action))
        return min(self.case.cost(player, self.moved(player, action + each)) for each in shifts)

    def gaps(self):
        """No action gains more than a proved bound: on a grid, in a well, or as any path found."""
        case = self.case
        marks = [*np.linspace(*case.bounds, 41), *case.landmarks, *np.add(case.landmarks, 1e-9)]
        for player in self.players:
            part, now = case.entries(player), case.cost(player, self.point)
            rivals = [found.actions[part] for found in self.responses.values()]
            best = rivals[0]
            for slot in range(len(part)):
                line = [np.where(np.arange(len(part)) == slot, mark, best) for mark in marks]
                best = min(
                    best, *line, key=lambda a: case.cost(player, self.moved(player, a), math)
                )
            gains = [float(now - case.cost(player, self.moved(player, a))) for a in (*rivals, best)]
            rounding = CONSTANTS * (10 + abs(self.values[player]) + max(gains))
            for (path, found), gain in zip(self.responses.items(), gains, strict=False):
                claimed = found.gains[player]
                if claimed > gain + rounding:
                    beside = now - self.least_beside(player, found.actions[part])
                    assert claimed <= beside + rounding, f"{path}: a gain is false"
                if not np.isnan(bound := found.bounds[player]):
                    assert max(gains) <= bound + rounding, f"{path}: {max(gains)} is over {bound}"
                    assert bound <= 1.01 * max(*gains, claimed) + 1e-9, f"{path}: {bound} is loose"
        for path, found in self.responses.items():
            self.taken.add(f"{path} {'sampled' if np.isnan(found.bounds).any() else 'proved'}")

    def down_every_path(self):
        scenario = self.case.scenario()
        for sizes in (CLOSURES, MATRIX) if self.case.size else (CLOSURES,):
            with forced(sizes):
                self.costs(JointGame(game := load(scenario).game))
                if sizes is CLOSURES and (has_sums := self.has_sums(game)):
                    self.costs(JointGameOfSums(game), "sums, ")
        game = load(scenario).game
        self.tape(game)
        for kind, prefix in [(JointGame, ""), (JointGameOfSums, "sums, ")][: 1 + has_sums]:
            with forced(ALONE):
                joint = kind(game)
                for check in (self.costs, self.intervals, self.convexity):
                    check(joint, prefix)
                self.respond(joint, prefix + "gap one by one")
            with forced(LARGE):
                joint = kind(game)
                self.linearity(joint, prefix)
                self.batch_intervals(joint, prefix)
                (self.tape_of_sums if prefix else self.vectorised)(joint)
                self.respond(joint, prefix + "gap in batches")
        self.gaps()

    def has_sums(self, game):
        """A refusal must give a true reason, and no lag here is left without its condition."""
        try:
            for player in self.players:
                game.sums().share(player)
        except GameError as error:
            if "does not exist" in str(error):
                raise
            return False
        return True


def judge(seed, case=None):
    """The paths that a seed's formula, or `case`, took. Raises AssertionError if one is wrong."""
    trial = Trial(seed, case or draw(seed))
    with np.errstate(all="ignore"):
        trial.down_every_path()
    return trial.taken


def _attempt(seed):
    try:
        return judge(seed)
    except Exception as error:
        what = error if isinstance(error, AssertionError) else traceback.format_exc()
        print(f"seed {seed}: {what}", flush=True)
        return None


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--formulas", type=int)
    options = parser.parse_args()
    if options.formulas is None:
        print(draw(options.first))
        print(*sorted(judge(options.first)), sep="\n")
        return 0
    seeds = range(options.first, options.first + options.formulas)
    with ProcessPoolExecutor() as pool:
        passed = [taken for taken in pool.map(_attempt, seeds, chunksize=5) if taken]
    print(f"{len(passed)} of {len(seeds)} formulas passed on every path")
    for path, count in sorted(Counter(path for taken in passed for path in taken).items()):
        print(f"{count:>7}  {path}")
    return int(len(passed) < len(seeds))


if __name__ == "__main__":
    sys.exit(main())
