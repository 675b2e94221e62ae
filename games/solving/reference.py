"""The reference: a game's equilibria, found with the whole game in view, from several starts.

`check` shows them, and a run's summary and diagnosis compare the run with them. No player uses the
answer to steer, and no run needs it to converge.

From each start a root finder is tried. Whenever it fails, slower and surer methods bring the start
closer: players who respond in turn, and Korpelevich's extragradient method. A candidate counts only
after `newton.py` has made it exact and every player's best response has been checked. All of this
is limited by effort, which is a count of operations, so an equilibrium may be missed.

An entry's *scale* is what counts as a long way from it (`JointGame.scale`).
"""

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

# When two points are one.

_SOLVED = 1e-7
"""Points within this share of the scale are one solution, so a verdict on one holds for both."""

_DISTINCT = 1e-4
"""Equilibria are listed apart only if they differ by more than this share of the scale. A candidate
must also be this near to stationary, and known this well."""

_ON_BOUND, _ZERO = 1e-13, 1e-20
"""An entry within these shares of its scale of a bound, or of zero, is put exactly there."""

_LEVEL = 1e-4
"""A cost is level in a direction whose curvature is at most this share of its largest."""

_LEVEL_REACH = 100
"""The `reach` of that Hessian, in scales. Its wider differences suffer less from rounding."""

# The starts.

_NEAR_LOW, _NEAR_HIGH = 0.01, 0.99
"""Starts near the corners lie at these shares of each range. On a bound a cost may be undefined."""

_RANDOM_STARTS = 3
"""So many starts are random, beside the centre and four corners."""

_LARGE_GAME_STARTS = 2
"""A game that is not small is solved from only the first so many starts."""

_WIDE = 1000
"""Wider ranges say nothing of the actions' scale, so a start between 0 and 1 is tried first."""

# Effort. A "pass" is `JointGame.effort`, about one evaluation of all the gradients. An allowance
# grows by many passes in a small game, and by fewer in a large one, where each takes long.

_LEAST_EFFORT = 800_000
"""The least allowance for all the starts together: a few seconds."""

_PASSES, _LARGE_EFFORT, _LARGE_PASSES = 6000, 6e6, 2000
"""The allowance is so many passes, or if that is less, the second number and so many passes."""

_PROOF = 400_000
"""The fixed part of the allowance for checking the best responses at one candidate."""

_PROOF_PASSES, _LARGE_PROOF, _LARGE_PROOF_PASSES = 1200, 1e6, 150
"""The part of it that grows with the game, by the same rule as above."""

_NEWTON_OVER_PROOF = 3
"""Making a candidate exact may take this many times the effort of checking it."""

_GUESS_SHARE = 8
"""For a mere guess in a larger game that is not linear, it may take only one part in so many of
what is left. Otherwise one bad guess would leave nothing for a second attempt."""

_TURNS_SHARE = 6
"""Responses across jumps may take one part in so many of the effort that is left, at each start."""

_RESPONSES_EFFORT = 100_000
"""The allowance for the best responses that open a spell of turns, in a small game."""

_CANDIDATE_EFFORT, _CALL_EFFORT, _BUDGET_EFFORT, _ENTRY_EFFORT = 2000, 10, 30, 10
"""Overheads that the costs do not count: of judging a candidate, of a call for all the gradients,
of each budget's projection with it, and of each entry in a loop over the players."""

# The methods.

_SPELLS = (2, 200), (6, 400), (10, 600)
"""After the start itself has failed: so many rounds of turns, then so many extragradient steps, in
ever longer spells. The root finder is tried after each of the six."""

_ROUNDS_OF_RESPONSES = 20
"""Responses that halve their distance in each round settle to six digits in so many."""

_RELAXATION = 0.7
"""A player goes this share of the way to its response, which damps cycles of full responses."""

_ROUGH_HALVINGS = 8
"""The bisections of a response in a large game. It will move again, so two digits will do."""

_LONGEST_STEP = 10
"""Where a cost is flat, a gradient step goes at most this many times the entry's range."""

_UNDEFINED_RESIDUAL = 1e6
"""It stands for a residual that is NaN, and is large enough to turn the root finder back."""

_HYBRID_TOLERANCE, _HYBRID_JACOBIANS = 1e-13, 30
"""Powell's hybrid method stops at a relative step close to rounding, or after as many evaluations
as so many Jacobians would take."""

_KRYLOV_TOLERANCE, _KRYLOV_STEPS = 1e-11, 12
"""The Newton-Krylov method stops at this residual, in scales, or after so many steps."""

_LIPSCHITZ_MARGIN = 0.8
"""An extragradient step is taken if (step × the gradients' Lipschitz constant)² is at most this, as
measured over the trial move. The method needs that to be below 1."""

_STEP_GROWTH = 1.1
"""The step then grows by this factor. After a step that is refused, it is halved."""


@dataclass(frozen=True)
class Equilibria:
    """The equilibria that were found, which need not be all that there are."""

    points: list[Array]
    """Each has passed the certificate."""
    starts: int
    """How many starts led to one."""
    unique: bool
    """Whether it is proved that there is no other."""


def find_equilibria(joint: JointGame) -> Equilibria:
    """Solve from each start, but stop at the first equilibrium if it is proved the only one."""
    solver, successes, unique = Solver(joint), 0, has_one_equilibrium(joint)
    for point in _starts(joint):
        if solver.solve(point) is not None:
            successes += 1
            if unique:
                break
    return Equilibria(solver.found, successes, unique and bool(successes))


def _starts(joint: JointGame) -> list[Array]:
    """The centre, the low and the high corner, some random points, and two mixed corners."""
    size = len(joint.lower)
    random, is_odd = np.random.Generator(np.random.PCG64(0)), np.arange(size) % 2 == 1
    fractions: list[Array | float] = [1 / 2, _NEAR_LOW, _NEAR_HIGH]
    fractions += list(random.random((_RANDOM_STARTS, size)))
    across = (_NEAR_HIGH - _NEAR_LOW) * is_odd
    fractions += [_NEAR_LOW + across, _NEAR_HIGH - across]
    points = list(map(joint.at_fractions, fractions))
    if np.ptp(joint.game.window, axis=0).max() > _WIDE:
        points.insert(0, joint.project(random.random(size)))
    return points if size <= thresholds.SMALL_GAME_ENTRIES else points[:_LARGE_GAME_STARTS]


def is_same(joint: JointGame, point: Array, other: Array, within: float = _DISTINCT) -> bool:
    """Whether two points have the same actions, `within` a share of the scale.

    Their prices are not compared, as several may support one equilibrium.
    """
    width = joint.width
    return bool((np.abs(point - other) <= within * joint.scale(point))[:width].all())


class Solver:
    """Seeks an equilibrium from each start that it is given, and lists distinct ones in `found`.

    All the starts draw on one allowance, which is a `share` of the usual effort.
    """

    def __init__(self, joint: JointGame, share: float = 1.0) -> None:
        self.found: list[Array] = []
        self._refuted: list[Array] = []
        """Stationary points that turned out to be no equilibria."""
        self._joint = joint
        self._width = np.where(joint.upper > joint.lower, joint.upper - joint.lower, 1.0)
        self._open = open_entries(joint.lower, joint.upper)
        by_size = min(_PASSES * joint.effort, _LARGE_EFFORT + _LARGE_PASSES * joint.effort)
        self._effort = joint.allow(share * max(_LEAST_EFFORT, by_size))

    def _gradients(self, point: Array) -> Array:
        self._effort.spend(_CALL_EFFORT + _BUDGET_EFFORT * len(self._joint.budgeted))
        return self._joint.gradients(point)

    def solve(self, point: Array) -> Array | None:
        """An equilibrium that this start leads to, or None if none was found within the effort."""
        failures = SpentError, ArithmeticError, np.linalg.LinAlgError
        with warnings.catch_warnings(), np.errstate(all="ignore"), contextlib.suppress(*failures):
            warnings.simplefilter("ignore")
            if self._joint.has_conditions and not self._joint.game.pricers:
                if (settled := self._respond_in_turn(point)) is not None:
                    return self._certified(settled, is_guess=True)
                return self._attempt(point)  # with no spells, since turns have just failed
            if (found := self._attempt(point)) is not None:
                return found
            for spell, (rounds, iterations) in enumerate(_SPELLS, 1):
                point = self._take_turns(point, rounds, is_last=spell == len(_SPELLS))
                if (found := self._attempt(point, after_turns=True)) is not None:
                    return found
                point = self._extragradient(point, iterations)
                if (found := self._attempt(point)) is not None:
                    return found
        return None

    def _attempt(self, point: Array, *, after_turns: bool = False) -> Array | None:
        """Try to get from a point to an equilibrium, directly or by way of the root finder."""
        # In a large game that is not linear, a Jacobian takes as much effort as many rounds.
        is_large = len(point) > thresholds.LARGE_GAME_PLAYERS
        is_medium = len(point) > thresholds.SMALL_GAME_ENTRIES and not is_large
        is_cheap = is_medium or self._joint.linear is not None
        if is_cheap and (found := self._certified(point, is_guess=True)) is not None:
            return found
        candidate = self._find_root(point)
        if self._is_nearly_stationary(candidate):
            return self._certified(candidate, is_guess=False)
        # Turns can reach an equilibrium on a kink, where the slopes have no root.
        if after_turns and (is_cheap or not is_large):
            return self._certified(point, is_guess=True)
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
                if self._known(point, _SOLVED) is not None:
                    break
            return point
        return None

    def _is_nearly_stationary(self, point: Array) -> bool:
        """Whether a projected gradient step leaves the point about where it is."""
        joint, steps = self._joint, self._steps(point)
        return is_same(joint, point, joint.project(point - steps * self._gradients(point), steps))

    def _is_refuted(self, point: Array) -> bool:
        return any(is_same(self._joint, point, other, _SOLVED) for other in self._refuted)

    def _known(self, point: Array, within: float) -> Array | None:
        """An equilibrium that has been found, and that is the same as the point."""
        return next(
            (each for each in self.found if is_same(self._joint, point, each, within)), None
        )

    def _certified(self, point: Array, *, is_guess: bool) -> Array | None:
        """The stationary point that a candidate leads to, if that is an equilibrium.

        A candidate `is_guess` if nothing has shown it to be nearly stationary.
        """
        joint = self._joint
        if (known := self._known(point, _SOLVED)) is not None:
            return known
        if self._is_refuted(point):
            return None
        self._effort.spend(_CANDIDATE_EFFORT)
        for_proof = _PROOF + min(
            _PROOF_PASSES * joint.effort, _LARGE_PROOF + _LARGE_PROOF_PASSES * joint.effort
        )
        for_newton = _NEWTON_OVER_PROOF * for_proof
        if is_guess and len(point) > thresholds.SMALL_GAME_ENTRIES and joint.linear is None:
            for_newton = min(for_newton, self._effort.left / _GUESS_SHARE)
        stationary = Distance(joint, point, _DISTINCT * joint.scale(point), for_newton).stationary
        if (
            stationary is None
            or not stationary.active_set
            or stationary.uncertainty > _DISTINCT * joint.scale(point).max()
            or (joint.has_conditions and self._is_tie(stationary.point))
        ):
            return None
        point = self._rounded(stationary.point)
        if (known := self._known(point, _DISTINCT)) is not None:
            return known
        if self._is_refuted(point):
            return None
        # On a flat, samples show least, and a solver that starts there never leaves.
        is_flat = not (stationary.isolated or joint.effort > thresholds.SMALL_GAME_ENTRIES)
        if is_flat and joint.game.opaque:  # which has no proof, so only a true flat counts
            is_flat = any(self._is_level(player, point) for player in joint.movers)
        if is_equilibrium(joint, point, joint.allow(for_proof), proved=is_flat):
            self.found.append(point)
            return point
        self._refuted.append(point)
        return None

    def _rounded(self, point: Array) -> Array:
        """The point, with each entry that is a bound or zero but for rounding made exactly that."""
        joint = self._joint
        for bound in (joint.lower, joint.upper):
            point = np.where(np.abs(point - bound) <= _ON_BOUND * joint.scale(point), bound, point)
        return joint.project(np.where(np.abs(point) < _ZERO * joint.scale(point), 0, point))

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
        """Whether a player's cost has next to no curvature in some direction that is free."""
        problem = self._joint.problem(player, point)
        gradient, scale = problem.gradient(problem.start), problem.scale(problem.start)
        actions = problem.actions
        free = (actions.lower < problem.start) & (problem.start < actions.upper)
        if not free.any() or actions.budget is not None:
            return False
        hessian = problem.hessian(problem.start, gradient, _LEVEL_REACH * float(scale.max()))
        roots = np.linalg.eigvalsh(hessian[np.ix_(free, free)])
        return bool(roots[0] <= _LEVEL * roots[-1])

    def _steps(self, point: Array) -> Array:
        """A step size for each entry: one over its own curvature, so costs' units do not matter."""
        joint = self._joint
        self._effort.spend(_ENTRY_EFFORT * len(point))
        scale = joint.scale(point)
        width = np.where(self._open, scale, self._width)
        slopes, curvatures = self._slopes_and_curvatures(point, float(scale.max()))
        steps = 1 / np.maximum(curvatures, np.abs(slopes) / width / _LONGEST_STEP)
        for player in joint.players[len(joint.movers) :]:  # a price has no curvature of its own
            cost = joint.costs[player]
            assert isinstance(cost, PriceCost)
            steps[joint.slices[player]] = 1 / cost.stiffness
        return np.where(np.isfinite(steps), steps, width)

    def _slopes_and_curvatures(self, point: Array, reach: float) -> tuple[Array, Array]:
        """For each entry, the first and the second derivative of its owner's cost."""
        joint = self._joint
        if joint.vectorised is not None:
            batch = BatchSearch(joint, point)
            slopes = batch.slopes(point)
            return slopes, batch.curvatures(slopes, reach)
        slopes, curvatures = np.empty(len(point)), np.empty(len(point))
        for player, part in enumerate(joint.slices):
            problem = joint.problem(player, point)
            slopes[part] = problem.gradient(problem.start)
            curvatures[part] = problem.hessian(problem.start, slopes[part], reach).diagonal()
        return slopes, curvatures

    def _find_root(self, point: Array) -> Array:
        """Look for a point that a projected gradient step does not move, with SciPy's root finders.

        The answer is wherever they stopped, or the point itself if they broke down.
        """
        from scipy import optimize  # slow to import, and no worker needs it

        joint, steps, scale = self._joint, self._steps(point), self._joint.scale(point)

        def residual(scaled: Array) -> Array:
            inside = joint.project(scaled * scale, steps)
            stepped = joint.project(inside - steps * self._gradients(inside), steps)
            return np.nan_to_num(scaled - stepped / scale, nan=_UNDEFINED_RESIDUAL)

        if len(point) <= thresholds.SMALL_GAME_ENTRIES:
            evaluations = _HYBRID_JACOBIANS * (len(point) + 1)
            method, options = "hybr", {"xtol": _HYBRID_TOLERANCE, "maxfev": evaluations}
        else:
            method, options = "krylov", {"fatol": _KRYLOV_TOLERANCE, "maxiter": _KRYLOV_STEPS}
        try:
            solved = optimize.root(residual, point / scale, method=method, options=options).x
        except (ValueError, OverflowError, np.linalg.LinAlgError):
            return point
        return joint.project(solved * scale, steps) if np.isfinite(solved).all() else point

    def _take_turns(self, point: Array, rounds: int, *, is_last: bool) -> Array:
        """Every player jumps to its best well, and then they go downhill by turns.

        A large game goes in groups instead. A tight clique may need true turns, so the last spell
        adds those if no equilibrium is known yet.
        """
        joint = self._joint
        is_small = joint.effort < thresholds.SMALL_GAME_ENTRIES
        self._effort.spend()
        with contextlib.suppress(CostError):
            effort = joint.allow(_RESPONSES_EFFORT) if is_small else None
            point = best_responses(joint, point, effort, most=thresholds.LARGE_GAME_PLAYERS).actions
        point = point.copy()
        if joint.vectorised is not None:
            point = self._in_groups(point, 2 * rounds)
            if self.found or not is_last:
                return point
        for _ in range(rounds):
            self._effort.spend(_ENTRY_EFFORT * len(point))
            for player, part in enumerate(joint.slices):
                response = local_response(joint, player, point, kinks=is_small)
                point[part] += _RELAXATION * (response - point[part])
        return point

    def _in_groups(self, point: Array, rounds: int) -> Array:
        """Turns for a large game: a random half of the players responds at once, then the other."""
        random = np.random.Generator(np.random.PCG64(0))
        for _ in range(rounds):
            self._effort.spend()
            is_first = random.random(len(point)) < 1 / 2
            for group in (is_first, ~is_first):
                found = BatchSearch(self._joint, point).downhill(halvings=_ROUGH_HALVINGS)
                moves = np.where(group & found.is_sure, found.actions - point, 0)
                point = point + _RELAXATION * moves
        return point

    def _extragradient(self, point: Array, iterations: int) -> Array:
        """Step by the gradients at a trial step's end, which converges in a monotone game."""
        project, steps, damping = self._joint.project, self._steps(point), 1.0
        for _ in range(iterations):
            here = self._gradients(point)
            trial = project(point - damping * steps * here, steps)
            there = self._gradients(trial)
            change = damping**2 * (steps @ (there - here) ** 2)
            if change <= _LIPSCHITZ_MARGIN * ((trial - point) ** 2 / steps).sum():
                point = project(point - damping * steps * there, steps)
                damping *= _STEP_GROWTH
            else:
                damping /= 2
        return point
