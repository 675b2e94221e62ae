"""Each player's best response to a point, what it would gain by it, and a bound on any gain.

The certificate of a run rests on `best_responses`: a point is an equilibrium if nobody gains. For
each player it descends to the nearest local minimum of the own cost, and then tries to prove that
no action is better. Where no proof is reached, it samples for better ones. A *well* is the basin of
one local minimum, and a *leap* is a better action in another well or beyond a jump.

Work is limited by an `Effort`, as `games.effort` describes.
"""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import EPS, Array, Mask
from nashnet.games.batches import LinearPlayers
from nashnet.games.constrained.lagrangian import PriceCost
from nashnet.games.cost import OwnProblem
from nashnet.games.effort import Effort, SpentError
from nashnet.games.errors import CostError
from nashnet.games.linear import COEFFICIENT_ERROR
from nashnet.games.proving.bounds import Region, fall, least_curvature, side_falls
from nashnet.games.quadratic import QuadraticCost
from nashnet.games.solving.batch_proofs import scan
from nashnet.games.solving.batch_search import BatchSearch, Downhill
from nashnet.games.solving.deviations import LARGEST_GAIN, Deviations, shows_no_convexity
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.jumps import descend_within_piece, gains_by_jump
from nashnet.games.solving.local_minimum import descend, value_at
from nashnet.games.solving.search import LIGHT, THOROUGH, is_leap, search

_PER_PLAYER = 300_000
"""The most effort for one player's proof: a few seconds."""

_WORTH_A_RETRY = 2
"""A proof that ran out of effort starts again only if it can have this many times as much."""

_TERMS_PER_EFFORT = 100
"""Reading this many entries of a row counts as one unit of effort, as it does in `OwnProblem`."""

_VALUES_PER_SAMPLE = 12
"""The effort that is set aside for each sample, in values of the cost. A search also descends from
its best samples, and the proofs draw on the same allowance."""

_SHORT = 1e-6
"""A move within this share of the action's scale is judged by its slope, as the values at its ends
differ by little more than rounding."""

_HIGHER = 1e-9
"""A descent has ended higher than it began if the cost rose by this share, which is beyond
rounding."""

_FLAT = 1e-12
"""A curvature that is negative by no more than this share of its terms may be a 0 that was rounded,
so the closed form is still tried."""


@dataclass(frozen=True)
class Responses:
    """The best response that was found for every player, at one point."""

    actions: Array
    """The responses, laid out as a point is. Of equally good actions, it has one near the
    present."""
    gains: Array
    """By player, how much its cost falls if it alone moves to its response."""
    bounds: Array
    """By player, a proved bound on the gain of any action. NaN where none was proved."""
    leaps: Mask
    """By player, whether the response is in another well or beyond a jump, however near."""

    def unsettled(self, joint: JointGame, point: Array, within: Array) -> list[int]:
        """The players who would leap, or move some entry by more than `within`."""
        far = np.logical_or.reduceat(np.abs(self.actions - point) > within, joint.game.offsets)
        return list(np.flatnonzero(far | self.leaps).tolist())


def best_responses(
    joint: JointGame, point: Array, effort: Effort | None = None, *, most: int | None = None
) -> Responses:
    """Every player's best response to a point.

    `effort` is the allowance for proofs. Without it the search is brief, and only what comes for
    free is proved. Of more than `most` players who are taken one by one, only about so many look
    beyond the minimum that is downhill. With either of the two, the players of a large formula game
    are all scanned by `batch_proofs`. Raises CostError if a cost is undefined at the point.
    """
    with np.errstate(all="ignore"):
        work = _Responder(joint, point, kinks=effort is not None)
        work.in_closed_form()
        allowed = effort.left if effort else 0
        if effort is not None or most is not None:
            work.in_batches()
            if effort is not None:
                effort = effort.fresh(allowed)  # the batches have a limit of their own
            elif joint.batches and len(work.left()) < thresholds.BATCH_PLAYERS_PER_FORMULA:
                effort = joint.allow(_PER_PLAYER)  # for the odd few whom no batch has taken
        work.one_by_one(effort, most)
    found = work.found
    if joint.has_escaped(found.actions):  # there is no best response, and no bound on the gain
        found.bounds[:] = np.nan
    return found


class _Responder:
    """The work of one call of `best_responses`, which fills in `found`.

    It has three methods, the quickest first: `in_closed_form`, `in_batches` and `one_by_one`. Each
    takes the players for whom the earlier ones proved no bound.
    """

    def __init__(self, joint: JointGame, point: Array, *, kinks: bool) -> None:
        self._joint, self._point, self._kinks = joint, point, kinks
        count = len(joint.players)
        gains, bounds, leaps = np.zeros(count), np.full(count, np.nan), np.zeros(count, bool)
        self.found = Responses(point.copy(), gains, bounds, leaps)
        self._minima: dict[int, Array] = {}
        """By player, the local minimum that is downhill from its action."""
        self._better: dict[int, Array] = {}
        """By player, an action that a scan has shown to be better than that."""

    def left(self) -> list[int]:
        """The players who have no proved bound yet."""
        return list(np.flatnonzero(np.isnan(self.found.bounds)).tolist())

    def in_closed_form(self) -> None:
        """Answer for the players whose gradients are linear, and for the prices of constraints."""
        joint, found = self._joint, self.found
        if joint.linear_players is not None:
            _linear(joint, joint.linear_players, self._point, found)
        for player in joint.players[len(joint.movers) :]:
            found.actions[joint.slices[player]] = local_response(joint, player, self._point)
            found.gains[player] = found.bounds[player] = 0

    @cached_property
    def _all_minima(self) -> Downhill | None:
        """Everyone's local minimum at once, if the game has a way to that."""
        joint = self._joint
        if joint.vectorised is None:
            return None
        found = BatchSearch(joint, self._point).downhill()
        is_continuous = [joint.conditions(player) is None for player in joint.players]
        return found._replace(is_sure=found.is_sure & is_continuous)

    def _minimum(self, player: int) -> Array:
        """The local minimum that is downhill from a player's action, which is sought only once."""
        joint = self._joint
        if self._all_minima is not None and self._all_minima.is_sure[player]:
            return self._all_minima.actions[joint.slices[player]]
        if player not in self._minima:
            with joint.blaming(player):
                problem = joint.problem(player, self._point)
                self._minima[player] = _downhill(problem, kinks=self._kinks)
        return self._minima[player]

    def in_batches(self) -> None:
        """Prove bounds for many players at once, if the game can write their costs in batches."""
        joint, found, minima = self._joint, self.found, self._point.copy()
        if joint.batches is None:
            return
        players = [
            player
            for player in self.left()
            if joint.game.sets[player].budget is None and joint.conditions(player) is None
        ]
        for batch in joint.batches.of(np.array(players, np.intp)):
            for player in batch.players.tolist():
                minima[joint.slices[player]] = self._minimum(player)
            scanned = scan(joint, batch, self._point, minima)
            self._better.update(scanned.better)
            found.gains[batch.players], found.bounds[batch.players] = scanned.gains, scanned.bounds
            entries = joint.game.columns(batch.players)
            found.actions[entries] = minima[entries]

    def one_by_one(self, effort: Effort | None, most: int | None) -> None:
        """Take each player who is left, with an equal share of the effort that remains."""
        joint, left = self._joint, self.left()
        if not left:
            return
        samples = LIGHT if effort is None else _affordable(joint, left, effort)
        if effort is not None:
            # One evaluation each proves nothing, and would be most of a vectorised game's time.
            needed = joint.program_effort * (2 if joint.vectorised else 1)
            effort = effort if needed * len(left) / len(joint.players) <= effort.left else None
        is_sampled = self._sampled_at_once(left, samples)
        if effort is None:
            left = [player for player in left if not is_sampled[player]]
        stride = math.ceil(len(left) / most) if most else 1
        spent: dict[int, float] = {}
        for done, player in enumerate(left):
            is_skipped = done % stride != 0 and joint.conditions(player) is None
            allowed = min(effort.left / (len(left) - done), _PER_PLAYER) if effort else 0
            share = effort.fresh(allowed) if effort else None
            self._alone(player, share, 0 if is_sampled[player] or is_skipped else samples)
            if share and share.left < 0 and np.isnan(self.found.bounds[player]):
                spent[player] = allowed
        # What the easy players did not need goes to those whose equal share was too little.
        for done, (player, before) in enumerate(spent.items()):
            assert effort is not None
            allowed = min(effort.left / (len(spent) - done), _PER_PLAYER)
            if allowed >= _WORTH_A_RETRY * before > 0:
                self._better[player] = self.found.actions[joint.slices[player]].copy()
                self._alone(player, effort.fresh(allowed), 0)

    def _sampled_at_once(self, players: list[int], samples: int) -> Mask:
        """Sample all costs at once, and fill in those of the players who show only one well.

        Returns a mask of those players, which is empty unless the game is vectorised.
        """
        joint, downhill = self._joint, self._all_minima
        is_done = np.zeros(len(joint.players), bool)
        if joint.vectorised is None or downhill is None:
            return is_done
        is_done[players] = downhill.is_sure[players]
        is_done[list(self._better)] = False
        if not joint.vectorised.convex and is_done.sum() >= thresholds.BATCH_PLAYERS_PER_FORMULA:
            is_done &= BatchSearch(joint, self._point).has_one_valley(downhill.actions, samples)
        elif not joint.vectorised.convex:  # so few are sampled more quickly one by one
            is_done[:] = False
        self.found.actions[is_done] = downhill.actions[is_done]
        self.found.gains[is_done] = downhill.gains[is_done]
        return is_done

    def _alone(self, player: int, effort: Effort | None, samples: int) -> None:
        """Find one player's response, with a proof if there is effort for one, and record it."""
        joint, found = self._joint, self.found
        best = local = self._minimum(player)
        allowed = effort.left if effort else 0
        with joint.blaming(player):
            problem = joint.problem(player, self._point)
            if (better := self._better.get(player)) is not None:
                rivals = descend_within_piece(problem, better), better, local
                best = min(rivals, key=lambda action: value_at(problem, action))
            best, gain, bound = _respond(joint, player, problem, self._point, best, effort, samples)
            leaps = is_leap(problem, local, best) or gains_by_jump(problem, best)
            if joint.game.pricers and (leaps or shows_no_convexity(problem, best)):
                # The response may break a constraint, so seek one that does not.
                deviations = Deviations(joint, player, self._point)
                again = effort.fresh(allowed) if effort else None
                best, gain, bound, leaps = deviations.respond(local, best, again, samples)
        found.leaps[player] = leaps
        found.actions[joint.slices[player]] = best
        found.gains[player], found.bounds[player] = gain, bound


def _affordable(joint: JointGame, players: list[int], effort: Effort) -> int:
    """How many samples each of these players can have for the effort that is left."""
    if joint.vectorised is not None and joint.vectorised.convex:  # so none is taken
        return LIGHT
    one_each = sum(joint.costs[player].efforts[0] for player in players)
    one_each += joint.terms / _TERMS_PER_EFFORT
    return int(np.clip(effort.left / one_each / _VALUES_PER_SAMPLE, LIGHT, THOROUGH))


def local_response(joint: JointGame, player: int, point: Array, *, kinks: bool = False) -> Array:
    """The local minimum that is downhill from the player's action.

    The price of a constraint has none. It rises by the violation, or falls by the slack. `kinks` is
    passed on to `descend`.
    """
    problem = joint.problem(player, point)
    cost = problem.cost
    if isinstance(cost, PriceCost):
        lead = problem.gradient(problem.start) / cost.stiffness
        return problem.actions.project(problem.start - lead)
    if isinstance(cost, QuadraticCost) and cost.weights[cost.own] > 0:
        lowest = problem.start - problem.gradient(problem.start) / cost.weights[cost.own]
        return problem.actions.project(lowest)
    found = descend_within_piece(problem, problem.start, kinks=kinks)
    if joint.game.pricers and shows_no_convexity(problem, found):
        return Deviations(joint, player, point).downhill(problem.start)
    return found


def leads_away(joint: JointGame, player: int, point: Array, known: Array) -> bool:
    """Whether the player's action in `known` is better than in `point`, and in another well."""
    problem = joint.problem(player, point)
    return is_leap(problem, problem.start, known[joint.slices[player]])


def is_beaten(joint: JointGame, player: int, point: Array, known: Array) -> bool:
    """Whether a descent from the player's action in `known` ends in a deeper well than its own."""
    problem = joint.problem(player, point)
    with np.errstate(all="ignore"), contextlib.suppress(CostError):
        rival = descend(problem, known[joint.slices[player]], kinks=False)
        return not problem.convex and is_leap(problem, problem.start, rival)
    return False


def _downhill(problem: OwnProblem, *, kinks: bool) -> Array:
    """The local minimum that is downhill, or the present action if the descent ends higher."""
    now = problem.value(problem.start)
    if not math.isfinite(now):
        raise CostError("its cost is not finite at the true actions")
    found = descend_within_piece(problem, problem.start, kinks=kinks)
    is_short = (np.abs(found - problem.start) <= _SHORT * problem.scale(found)).all()
    is_higher = value_at(problem, found) > now + _HIGHER * abs(now)  # it passed over a ridge
    return problem.start if is_higher and not is_short else found


def _respond(
    joint: JointGame,
    player: int,
    problem: OwnProblem,
    point: Array,
    best: Array,
    effort: Effort | None,
    samples: int,
) -> tuple[Array, float, float]:
    """From a local minimum: the best action, its gain, and a bound on any gain or NaN."""
    proof = None
    if effort is not None:
        from nashnet.games.solving.gap import GapProof  # mpmath is slow to import

        with contextlib.suppress(SpentError, ArithmeticError):
            row = joint.row_bounds(player, point)
            proof = GapProof(joint.program(player, effort), problem, row, effort)
    if proof is not None:
        best, bound = proof.prove(best)
        if bound is not None:
            return best, proof.gain(best), bound
    rival = best if problem.convex or not samples else search(problem, best, samples)
    if proof is not None:
        best = rival if proof.is_better(rival, best) else best
        return best, proof.gain(best), math.nan
    gain = problem.value(problem.start) - value_at(problem, rival)
    return rival, min(max(gain, 0.0), LARGEST_GAIN), math.nan


def _linear(
    joint: JointGame, linear_players: LinearPlayers, point: Array, found: Responses
) -> None:
    """Fill in `found`, in closed form, for the players whose own cost is a convex quadratic.

    Gains are rounded down and bounds up. Scalar actions without a budget are taken all at once.
    """
    game = joint.game
    is_linear, linear = linear_players
    low, high = joint.inputs(point)
    middle = np.where(low == high, low, low / 2 + high / 2)
    slopes, errors = linear.at(middle)
    errors += linear.sizes @ (high - low)
    is_linear = is_linear & np.logical_and.reduceat(np.isfinite(errors), game.offsets)
    plain = game.sizes == 1
    plain[joint.budgeted] = False
    curvature = linear.matrix.diagonal()
    players = np.flatnonzero(is_linear & plain & (curvature[game.offsets] >= 0))
    at = game.offsets[players]
    now, bend = point[at], curvature[at]
    slope, error = slopes[at], errors[at]
    lower, upper = joint.lower[at], joint.upper[at]
    flat = np.where(np.abs(slope) > error, -np.sign(slope) * np.inf, 0)
    found.actions[at] = np.clip(now + np.where(bend > 0, -slope / bend, flat), lower, upper)
    move = found.actions[at] - now
    found.gains[players] = np.maximum(-move * (slope + bend * move / 2) - error * np.abs(move), 0)
    bend = bend - COEFFICIENT_ERROR * linear.sizes.diagonal()[at]
    found.bounds[players] = np.maximum(
        side_falls(slope - error, bend, upper - now), side_falls(-slope - error, bend, now - lower)
    )
    for player in np.flatnonzero(is_linear & ~plain).tolist():
        part = joint.slices[player]
        hessian, sizes = (each[part, part].toarray() for each in (linear.matrix, linear.sizes))
        margin = COEFFICIENT_ERROR * sizes
        least = least_curvature(hessian - margin, hessian + margin)
        if (least < -_FLAT * sizes.diagonal()).any():
            continue
        best = found.actions[part] = local_response(joint, player, point)
        move = best - point[part]
        uncertainty = errors[part] + (len(move) + 4) * EPS * sizes @ np.abs(move)
        gain = -move @ (slopes[part] + hessian @ move / 2)
        there, region = slopes[part] + hessian @ move, Region.of(game.sets[player])
        further = fall(region, best, (there - uncertainty, there + uncertainty), least).most
        found.gains[player] = max(gain - uncertainty @ np.abs(move), 0)
        found.bounds[player] = max(gain + uncertainty @ np.abs(move) + further, found.gains[player])
    found.bounds[~np.isfinite(found.bounds)] = np.nan
