"""Solve a game centrally, from several starts. No run ever uses the answer to stop or to steer."""

import contextlib
import warnings

import numpy as np

from nashnet.games.actions import Array
from nashnet.games.errors import CostError
from nashnet.games.solving.central import Central
from nashnet.games.solving.response import best_response

# Counted in gradients and not in seconds, so that the answer is the same on every machine.
_EFFORT = 500_000
_DENSE = 60
_SOLVED = 1e-7
_DISTINCT = 1e-4


class _SpentError(Exception):
    pass


def find_equilibria(central: Central) -> tuple[list[Array], int]:
    """The distinct equilibria that were found, and the number of starts that led to one."""
    size = len(central.lower)
    random = np.random.Generator(np.random.PCG64(0))
    starts: list[Array | float] = [0.5, 0.01, 0.99, *random.random((3, size))]
    solver, found, successes = _Solver(central), list[Array](), 0
    with warnings.catch_warnings(), np.errstate(all="ignore"), contextlib.suppress(_SpentError):
        warnings.simplefilter("ignore")
        for fractions in starts if size <= _DENSE else starts[:2]:
            point = solver.solve(central.at_fractions(fractions), found)
            if point is not None:
                successes += 1
                if not any(solver.near(point, other, _DISTINCT) for other in found):
                    found.append(solver.without_noise(point))
    return found, successes


class _Solver:
    def __init__(self, central: Central) -> None:
        self._central = central
        self._width = np.where(central.upper > central.lower, central.upper - central.lower, 1.0)
        self._left = max(_EFFORT, 120 * central.effort)

    def _spend(self, evaluations: float) -> None:
        self._left -= evaluations * self._central.effort
        if self._left < 0:
            raise _SpentError

    def _gradients(self, point: Array) -> Array:
        self._spend(1)
        return self._central.gradients(point)

    def _scale(self, point: Array) -> Array:
        return np.maximum(np.abs(point), np.minimum(self._width, 1))

    def near(self, point: Array, other: Array, within: float) -> bool:
        return bool((np.abs(point - other) <= within * self._scale(point)).all())

    def without_noise(self, point: Array) -> Array:
        """An action that is a bound but for rounding is that bound."""
        for bound in (self._central.lower, self._central.upper):
            point = np.where(np.abs(point - bound) <= 1e-13 * self._scale(point), bound, point)
        return point

    def solve(self, point: Array, known: list[Array]) -> Array | None:
        """Newton's method, with slower and surer methods to bring it closer whenever it fails."""
        for attempt in range(6):
            try:
                if attempt % 2:
                    point = self._take_turns(point, 2 * attempt)
                elif attempt:
                    point = self._extragradient(point, 50 * attempt)
                candidate = self._newton(point)
                if any(self.near(candidate, other, _SOLVED) for other in known):
                    return candidate
                if self._is_equilibrium(candidate):
                    return candidate
            except CostError:
                return None
        return None

    def _is_equilibrium(self, point: Array) -> bool:
        slack = _SOLVED * self._scale(point)
        for player, part in enumerate(self._central.slices):
            response = best_response(self._central.problem(player, point))
            if not (np.abs(response - point[part]) <= slack[part]).all():
                return False
        return True

    def _steps(self, point: Array) -> Array:
        """One over each own curvature, which takes the scale of the costs out."""
        self._spend(4)
        steps = np.empty(len(point))
        for player, part in enumerate(self._central.slices):
            problem = self._central.problem(player, point)
            gradient = problem.gradient(problem.start)
            curvature = np.diag(problem.hessian(problem.start, gradient))
            steps[part] = 1 / np.maximum(curvature, np.abs(gradient) / self._width[part] / 10)
        return np.where(np.isfinite(steps), steps, self._width)

    def _newton(self, point: Array) -> Array:
        from scipy import optimize  # slow to import, and no worker needs it

        central, steps, scale = self._central, self._steps(point), self._scale(point)

        def gap(scaled: Array) -> Array:
            inside = central.project(scaled * scale, steps)
            stepped = central.project(inside - steps * self._gradients(inside), steps)
            return np.nan_to_num(scaled - stepped / scale, nan=1e6)

        if len(point) <= _DENSE:
            method, options = "hybr", {"xtol": 1e-13, "maxfev": 30 * (len(point) + 1)}
        else:
            method, options = "krylov", {"fatol": 1e-11, "maxiter": 12}
        try:
            solved = optimize.root(gap, point / scale, method=method, options=options).x
        except (ValueError, OverflowError, np.linalg.LinAlgError):
            return point
        return central.project(solved * scale, steps) if np.isfinite(solved).all() else point

    def _take_turns(self, point: Array, rounds: int) -> Array:
        point = point.copy()
        for _ in range(rounds):
            self._spend(15)
            for player, part in enumerate(self._central.slices):
                response = best_response(self._central.problem(player, point), scan=False)
                point[part] += 0.7 * (response - point[part])
        return point

    def _extragradient(self, point: Array, iterations: int) -> Array:
        project, steps, damping = self._central.project, self._steps(point), 1.0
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
