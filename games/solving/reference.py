"""Solve a game centrally, from several starts. No run uses the answer to steer or to converge."""

import contextlib
import warnings
from dataclasses import dataclass

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import Array, open_entries
from nashnet.games.constrained.lagrangian import PriceCost
from nashnet.games.effort import SpentError
from nashnet.games.errors import CostError
from nashnet.games.solving.batch_search import BatchSearch
from nashnet.games.solving.best_response import best_responses, local_response
from nashnet.games.solving.distance import Distance, is_equilibrium
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.jumps import descend_within_piece, is_at_jump
from nashnet.games.solving.properties import has_one_equilibrium
from nashnet.games.solving.search import LIGHT, search

_EFFORT = 800_000
_PROOF = 400_000
_WIDE = 1000
_SOLVED = 1e-7
_DISTINCT = 1e-4

_ATTEMPTS = 7
"""Newton's method is tried from a start, and then after each of three ever longer spells of turns
and of extragradient steps."""

_ROUNDS_OF_RESPONSES = 20
"""Responses that halve their distance in each round settle to six digits in so many."""

_TURNS_SHARE = 6
"""They may take one part in so many of the effort that is left, for each start."""


@dataclass(frozen=True)
class Equilibria:
    points: list[Array]
    """Each has passed the certificate."""
    starts: int
    """That led to one."""
    unique: bool
    """Whether it is proved that there is no other."""


def find_equilibria(joint: JointGame) -> Equilibria:
    size = len(joint.lower)
    random, odd = np.random.Generator(np.random.PCG64(0)), np.arange(size) % 2
    starts: list[Array | float] = [0.5, 0.01, 0.99, *random.random((3, size))]
    starts += [0.01 + 0.98 * odd, 0.99 - 0.98 * odd]
    points = list(map(joint.at_fractions, starts))
    if np.ptp(joint.game.window, axis=0).max() > _WIDE:  # such bounds say nothing of the scale
        points.insert(0, joint.project(random.random(size)))
    solver, successes, unique = Solver(joint), 0, has_one_equilibrium(joint)
    for point in points if size <= thresholds.SMALL_GAME_ENTRIES else points[:2]:
        successes += solver.solve(point) is not None
        if successes and unique:
            break
    return Equilibria(solver.found, successes, unique and bool(successes))


def is_same(joint: JointGame, point: Array, other: Array, within: float = _DISTINCT) -> bool:
    """In their actions. Several prices may support one equilibrium."""
    width = joint.width
    return bool((np.abs(point - other) <= within * joint.scale(point))[:width].all())


class Solver:
    def __init__(self, joint: JointGame, share: float = 1.0) -> None:
        """`share` is of the usual effort."""
        self.found: list[Array] = []
        self._refuted: list[Array] = []
        self._joint = joint
        self._width = np.where(joint.upper > joint.lower, joint.upper - joint.lower, 1.0)
        self._open = open_entries(joint.lower, joint.upper)
        self._effort = joint.allow(
            share * max(_EFFORT, min(6000 * joint.effort, 6e6 + 2000 * joint.effort))
        )

    def _gradients(self, point: Array) -> Array:
        self._effort.spend(10 + 30 * len(self._joint.budgeted))
        return self._joint.gradients(point)

    def solve(self, point: Array) -> Array | None:
        """Newton's method, with slower and surer methods to bring it closer whenever it fails."""
        failures = SpentError, ArithmeticError, np.linalg.LinAlgError
        with warnings.catch_warnings(), np.errstate(all="ignore"), contextlib.suppress(*failures):
            warnings.simplefilter("ignore")
            attempts = _ATTEMPTS
            if self._joint.has_conditions and not self._joint.game.pricers:
                if (settled := self._respond_in_turn(point)) is not None:
                    return self._certified(settled, is_guess=True)
                attempts = 1  # the later ones follow slopes and turns, which have just failed
            for attempt in range(attempts):
                if attempt % 2:
                    point = self._take_turns(point, 2 * attempt)
                elif attempt:
                    point = self._extragradient(point, 100 * attempt)
                # In a large game that is not linear, a Jacobian costs as much as many sweeps.
                is_cheap = (
                    thresholds.SMALL_GAME_ENTRIES < len(point) <= thresholds.LARGE_GAME_PLAYERS
                    or self._joint.linear is not None
                )
                if is_cheap:
                    found = self._certified(point, is_guess=True)
                    if found is not None:
                        return found
                candidate = self._newton(point)
                is_near = self._is_near_rest(candidate)
                if is_near or (
                    attempt % 2 and (is_cheap or len(point) <= thresholds.LARGE_GAME_PLAYERS)
                ):
                    found = self._certified(candidate if is_near else point, is_guess=not is_near)
                    if found is not None:
                        return found
        return None

    def _respond_in_turn(self, point: Array) -> Array | None:
        """Best responses, one player after another, which need no slope to cross a jump.

        None if they do not settle soon, as when bidders outbid each other by ever less.
        """
        joint, point = self._joint, point.copy()
        allowed = joint.allow(self._effort.left / _TURNS_SHARE)

        def has_moved(*, searches: bool) -> bool:
            before = point.copy()
            for player, part in enumerate(joint.slices):
                allowed.spend()
                problem = joint.problem(player, point)
                point[part] = descend_within_piece(problem, point[part])
                if searches and problem.may_jump:
                    point[part] = search(problem, point[part], LIGHT)
            return not is_same(joint, point, before, _SOLVED)

        with contextlib.suppress(CostError, SpentError):
            while has_moved(searches=True):
                for _ in range(_ROUNDS_OF_RESPONSES):  # within the pieces, which is far cheaper
                    if not has_moved(searches=False):
                        break
                if any(is_same(joint, point, known, _SOLVED) for known in self.found):
                    break
            return point
        return None

    def _is_near_rest(self, point: Array) -> bool:
        joint, steps = self._joint, self._steps(point)
        return is_same(joint, point, joint.project(point - steps * self._gradients(point), steps))

    def _certified(self, point: Array, *, is_guess: bool) -> Array | None:
        joint = self._joint
        for known in self.found:
            if is_same(joint, point, known, _SOLVED):
                return known
        if any(is_same(joint, point, other, _SOLVED) for other in self._refuted):
            return None
        self._effort.spend(2000)
        allowed = _PROOF + min(1200 * joint.effort, 1e6 + 150 * joint.effort)
        for_rest = 3 * allowed
        if is_guess and len(point) > thresholds.SMALL_GAME_ENTRIES and joint.linear is None:
            for_rest = min(for_rest, self._effort.left / 8)  # or it would leave no second attempt
        rest = Distance(joint, point, _DISTINCT * joint.scale(point), for_rest).stationary
        if (
            rest is None
            or not rest.active_set
            or rest.uncertainty > _DISTINCT * joint.scale(point).max()
        ):
            return None
        if joint.has_conditions and self._is_tie(rest.point):
            return None
        point = rest.point
        for bound in (joint.lower, joint.upper):  # a bound but for rounding is that bound
            point = np.where(np.abs(point - bound) <= 1e-13 * joint.scale(point), bound, point)
        point = joint.project(np.where(np.abs(point) < 1e-20 * joint.scale(point), 0, point))
        for known in self.found:
            if is_same(joint, point, known):
                return known
        if not any(is_same(joint, point, other, _SOLVED) for other in self._refuted):
            # On a flat, samples show least, and a solver that starts there never leaves.
            is_flat = not (rest.isolated or joint.effort > thresholds.SMALL_GAME_ENTRIES)
            if is_flat and joint.game.opaque:  # which has no proof, so only a true flat counts
                is_flat = any(self._is_level(player, point) for player in joint.movers)
            passed = is_equilibrium(joint, point, joint.allow(allowed), proved=is_flat)
            (self.found if passed else self._refuted).append(point)
            if passed:
                return point
        return None

    def _is_tie(self, point: Array) -> bool:
        """Whether some player's cost is flat at its action, and jumps right there.

        A line of such points, as when two bidders tie above their values and neither wins, may be
        equilibria. But no run comes to one of them, so none is a reference for a run.
        """
        problems = (self._joint.problem(player, point) for player in self._joint.movers)
        return any(
            not each.gradient(each.start).any() and is_at_jump(each, each.start)
            for each in problems
        )

    def _is_level(self, player: int, point: Array) -> bool:
        """Whether its cost has neither a slope nor a bend in some direction of its own."""
        problem = self._joint.problem(player, point)
        gradient, scale = problem.gradient(problem.start), problem.scale(problem.start)
        actions = problem.actions
        free = (actions.lower < problem.start) & (problem.start < actions.upper)
        if not free.any() or actions.budget is not None:
            return False
        hessian = problem.hessian(problem.start, gradient, 100 * float(scale.max()))
        roots = np.linalg.eigvalsh(hessian[np.ix_(free, free)])
        return bool(roots[0] <= 1e-4 * roots[-1])

    def _steps(self, point: Array) -> Array:
        """One over each own curvature, which takes the scale of the costs out."""
        self._effort.spend(10 * len(point))
        steps, scale = np.empty(len(point)), float(self._joint.scale(point).max())
        width = np.where(self._open, self._joint.scale(point), self._width)
        if self._joint.vectorised is not None:
            slopes = (together := BatchSearch(self._joint, point)).slopes(point)
            steps = 1 / np.maximum(together.curvatures(slopes, scale), np.abs(slopes) / width / 10)
            return np.where(np.isfinite(steps), steps, width)
        for player, part in enumerate(self._joint.slices):
            problem = self._joint.problem(player, point)
            gradient = problem.gradient(problem.start)
            curvature = np.diag(problem.hessian(problem.start, gradient, scale))
            steps[part] = 1 / np.maximum(curvature, np.abs(gradient) / width[part] / 10)
            if isinstance(problem.cost, PriceCost):
                steps[part] = 1 / problem.cost.stiffness
        return np.where(np.isfinite(steps), steps, width)

    def _newton(self, point: Array) -> Array:
        from scipy import optimize  # slow to import, and no worker needs it

        joint, steps, scale = self._joint, self._steps(point), self._joint.scale(point)

        def gap(scaled: Array) -> Array:
            inside = joint.project(scaled * scale, steps)
            stepped = joint.project(inside - steps * self._gradients(inside), steps)
            return np.nan_to_num(scaled - stepped / scale, nan=1e6)

        if len(point) <= thresholds.SMALL_GAME_ENTRIES:
            method, options = "hybr", {"xtol": 1e-13, "maxfev": 30 * (len(point) + 1)}
        else:
            method, options = "krylov", {"fatol": 1e-11, "maxiter": 12}
        try:
            solved = optimize.root(gap, point / scale, method=method, options=options).x
        except (ValueError, OverflowError, np.linalg.LinAlgError):
            return point
        return joint.project(solved * scale, steps) if np.isfinite(solved).all() else point

    def _take_turns(self, point: Array, rounds: int) -> Array:
        """Everyone jumps to its best well, and then they go downhill by turns."""
        joint = self._joint
        self._effort.spend()
        with contextlib.suppress(CostError):
            effort = joint.allow(100_000) if joint.effort < thresholds.SMALL_GAME_ENTRIES else None
            point = best_responses(joint, point, effort, most=thresholds.LARGE_GAME_PLAYERS).actions
        point = point.copy()
        if joint.vectorised is not None:
            point = self._in_groups(point, 2 * rounds)
            if rounds < 10 or self.found:  # a tight clique may need true turns, in the end
                return point
        for _ in range(rounds):
            self._effort.spend(10 * len(point))
            for player, part in enumerate(joint.slices):
                response = local_response(
                    joint, player, point, kinks=joint.effort < thresholds.SMALL_GAME_ENTRIES
                )
                point[part] += 0.7 * (response - point[part])
        return point

    def _in_groups(self, point: Array, rounds: int) -> Array:
        """Half of a crowd goes at a time, and only roughly."""
        random = np.random.Generator(np.random.PCG64(0))
        for _ in range(rounds):
            self._effort.spend()
            is_first = random.random(len(point)) < 0.5
            for group in (is_first, ~is_first):
                found = BatchSearch(self._joint, point).downhill(halvings=8)
                point = point + 0.7 * np.where(group & found.is_sure, found.actions - point, 0)
        return point

    def _extragradient(self, point: Array, iterations: int) -> Array:
        project, steps, damping = self._joint.project, self._steps(point), 1.0
        for _ in range(iterations):
            here = self._gradients(point)
            trial = project(point - damping * steps * here, steps)
            there = self._gradients(trial)
            if (
                damping**2 * (steps @ (there - here) ** 2)
                <= 0.8 * ((trial - point) ** 2 / steps).sum()
            ):
                point = project(point - damping * steps * there, steps)
                damping *= 1.1
            else:
                damping /= 2
        return point
