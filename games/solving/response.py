"""Each player's best response to a point, what it would gain by it, and a bound on any gain."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from nashnet.games.actions import EPS, Array, Mask
from nashnet.games.constrained.lagrangian import PriceCost
from nashnet.games.effort import Effort, SpentError
from nashnet.games.errors import CostError
from nashnet.games.linear import Linear
from nashnet.games.problem import OwnProblem
from nashnet.games.proving.bounds import Region, fall, least_curvature, side_falls
from nashnet.games.quadratic import QuadraticCost
from nashnet.games.solving.central import Central
from nashnet.games.solving.descent import descend, value_at
from nashnet.games.solving.jumps import descend_within_piece, gains_by_jump
from nashnet.games.solving.search import LIGHT, THOROUGH, is_leap, search
from nashnet.games.solving.together import Together

_PER_PLAYER = 300_000
"""The most effort for one player's proof: a few seconds."""


@dataclass(frozen=True)
class Responses:
    actions: Array
    """Laid out as a point is. Among equally good actions, one near the present one."""
    gains: Array
    bounds: Array
    """By player: no action gains more. NaN where that was not proved."""
    leaps: Mask
    """By player: whether the response is in another well, however near."""

    def unsettled(self, central: Central, point: Array, within: Array) -> list[int]:
        """The players who would leap, or move some entry by more than `within`."""
        far = np.logical_or.reduceat(np.abs(self.actions - point) > within, central.game.offsets)
        return list(np.flatnonzero(far | self.leaps).tolist())


def best_responses(
    central: Central, point: Array, effort: Effort | None = None, *, most: int | None = None
) -> Responses:
    """Without `effort` the search is brief, and only what comes for free is proved.

    Of more than `most` players, only so many look beyond the minimum that is downhill.
    Raises CostError if a cost is undefined at the point.
    """
    count = len(central.players)
    found = Responses(point.copy(), np.zeros(count), np.full(count, np.nan), np.zeros(count, bool))
    with np.errstate(all="ignore"):
        if central.linear is not None:
            _linear(central, central.linear, point, found)
            found.bounds[[p for p in central.movers if central.conditions(p) is not None]] = np.nan
        for player in central.players[len(central.movers) :]:
            found.actions[central.slices[player]] = local_response(central, player, point)
            found.gains[player] = found.bounds[player] = 0
        left = np.flatnonzero(np.isnan(found.bounds)).tolist()
        samples, in_intervals = LIGHT, False
        if effort is not None and left:
            samples = _affordable(central, left, effort)
            # One evaluation each proves nothing, and would be most of a crowd's time.
            in_intervals = central.interval_price * (2 if central.crowd else 1) <= effort.left
        is_done = np.zeros(count, bool) if central.crowd is None else _all(central, samples, found)
        for player in left:
            is_done[player] &= central.conditions(player) is None
        if not in_intervals:
            left = [player for player in left if not is_done[player]]
        stride = -(-len(left) // most) if most else 1
        for done, player in enumerate(left):
            share = effort and effort.fresh(min(effort.left / (len(left) - done), _PER_PLAYER))
            with central.blaming(player):
                problem = central.problem(player, point)
                local = found.actions[central.slices[player]].copy()
                if not is_done[player]:
                    local = _downhill(problem, kinks=effort is not None)
                is_skipped = done % stride and central.conditions(player) is None
                best, gain, bound = _respond(
                    central,
                    player,
                    problem,
                    point,
                    local,
                    share if in_intervals else None,
                    samples * (not (is_done[player] or is_skipped)),
                )
                found.leaps[player] = is_leap(problem, local, best) or gains_by_jump(problem, best)
            found.actions[central.slices[player]] = best
            found.gains[player], found.bounds[player] = gain, bound
    if central.has_escaped(found.actions):  # there is no best response, and no bound on the gain
        found.bounds[:] = np.nan
    return found


def _affordable(central: Central, players: list[int], effort: Effort) -> int:
    """The samples for each of them."""
    if central.crowd is not None and central.crowd.convex:  # so none is taken
        return LIGHT
    price = sum(central.costs[player].prices[0] for player in players) + central.terms / 100
    return int(np.clip(effort.left / price / 12, LIGHT, THOROUGH))


def _all(central: Central, samples: int, found: Responses) -> Mask:
    """Fill in a crowd's responses, which begin as its actions. Returns those that are final."""
    assert central.crowd is not None
    together = Together(central, found.actions.copy())
    found.actions[:], found.gains[:], is_sure = together.downhill()
    if central.crowd.convex:
        return is_sure
    return is_sure & together.has_one_valley(found.actions, samples)


def local_response(central: Central, player: int, point: Array, *, kinks: bool = False) -> Array:
    """The local minimum that is downhill from the player's action.

    A price has none. It moves by the constraint's violation, or falls by its slack.
    """
    problem = central.problem(player, point)
    if isinstance(problem.cost, PriceCost):
        lead = problem.gradient(problem.start) / problem.cost.stiffness
        return problem.actions.project(problem.start - lead)
    if isinstance(cost := problem.cost, QuadraticCost) and cost.weights[cost.own] > 0:
        lowest = problem.start - problem.gradient(problem.start) / cost.weights[cost.own]
        return problem.actions.project(lowest)
    return descend_within_piece(problem, problem.start, kinks=kinks)


def leads_away(central: Central, player: int, point: Array, known: Array) -> bool:
    """Whether the player's action in `known` is better than in `point`, and in another well."""
    problem = central.problem(player, point)
    return is_leap(problem, problem.start, known[central.slices[player]])


def is_beaten(central: Central, player: int, point: Array, known: Array) -> bool:
    """Whether a descent from the player's action in `known` ends in a deeper well than its own."""
    problem = central.problem(player, point)
    with np.errstate(all="ignore"), contextlib.suppress(CostError):
        rival = descend(problem, known[central.slices[player]], kinks=False)
        return not problem.convex and is_leap(problem, problem.start, rival)
    return False


def _downhill(problem: OwnProblem, *, kinks: bool) -> Array:
    now = problem.value(problem.start)
    if not math.isfinite(now):
        raise CostError("its cost is not finite at the true actions")
    found = descend_within_piece(problem, problem.start, kinks=kinks)
    # A short move is judged by its slope, as the values then differ by rounding alone.
    is_short = (np.abs(found - problem.start) <= 1e-6 * problem.scale(found)).all()
    is_higher = value_at(problem, found) > now + 1e-9 * abs(now)  # it passed over a ridge
    return problem.start if is_higher and not is_short else found


def _respond(
    central: Central,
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
            row = central.row(player, point)[0]
            proof = GapProof(central.program(player, effort), problem, row, effort)
    if proof is not None:
        best, bound = proof.prove(best)
        if bound is not None:
            return best, proof.gain(best), bound
    rival = best if problem.convex or not samples else search(problem, best, samples)
    if proof is not None:
        best = rival if proof.is_better(rival, best) else best
        return best, proof.gain(best), math.nan
    gain = problem.value(problem.start) - value_at(problem, rival)
    return rival, min(max(gain, 0.0), 1e308), math.nan


def _linear(central: Central, linear: Linear, point: Array, found: Responses) -> None:
    """Fill in the players whose own cost is a convex quadratic."""
    game = central.game
    slopes, errors = linear.at(point)
    plain = game.sizes == 1
    plain[central.budgeted] = False
    curvature = linear.matrix.diagonal()
    players = np.flatnonzero(plain & (curvature[game.offsets] >= 0))
    at = game.offsets[players]
    now, slope, error, bend = point[at], slopes[at], errors[at], curvature[at]
    lower, upper = central.lower[at], central.upper[at]
    flat = np.where(np.abs(slope) > error, -np.sign(slope) * np.inf, 0)
    found.actions[at] = np.clip(now + np.where(bend > 0, -slope / bend, flat), lower, upper)
    move = found.actions[at] - now
    found.gains[players] = np.maximum(-move * (slope + bend * move / 2) - error * np.abs(move), 0)
    bend = bend - 4 * EPS * linear.sizes.diagonal()[at]
    found.bounds[players] = np.maximum(
        side_falls(slope - error, bend, upper - now), side_falls(-slope - error, bend, now - lower)
    )
    for player in np.flatnonzero(~plain).tolist():
        part = central.slices[player]
        hessian, sizes = (each[part, part].toarray() for each in (linear.matrix, linear.sizes))
        least = least_curvature(hessian - 4 * EPS * sizes, hessian + 4 * EPS * sizes)
        if (least < -1e-12 * sizes.diagonal()).any():
            continue
        best = found.actions[part] = local_response(central, player, point)
        move = best - point[part]
        doubt = errors[part] + (len(move) + 4) * EPS * sizes @ np.abs(move)
        gain = -move @ (slopes[part] + hessian @ move / 2)
        there, region = slopes[part] + hessian @ move, Region.of(game.sets[player])
        rest = fall(region, best, (there - doubt, there + doubt), least).most
        found.gains[player] = max(gain - doubt @ np.abs(move), 0)
        found.bounds[player] = max(gain + doubt @ np.abs(move) + rest, found.gains[player])
    found.bounds[~np.isfinite(found.bounds)] = np.nan
