"""The prices (Lagrange multipliers) of the shared constraints that best explain a joint action.

With F the players' own gradients, x is a variational equilibrium if it is feasible and

    F(x) + Σ_k λ_k ∇c_k(x) = 0,    λ_k ≥ 0 for an inequality,    λ_k c_k(x) = 0,

where k runs over the shared constraints, the own ones, the budgets and the bounds. These are the
KKT conditions. The fit meets the first as nearly as it can, by non-negative least squares over the
constraints that hold x back. Each slot's equation is weighted by the cost's curvature in that slot,
so that the answer does not depend on the units of slots or of constraints.

The fit proves nothing. The certificate judges the actions at these prices, and it is sound at any
prices, so a poor fit can only keep a run from being called converged.
"""

import contextlib

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nashnet.games.actions import Array, Mask
from nashnet.games.constrained.boxes import is_bound
from nashnet.games.constrained.lagrangian import Lagrangian, multipliers
from nashnet.games.errors import CostError
from nashnet.games.solving.joint_game import JointGame

_NEAR_SHARE, _NEAR_TOLERANCES = 1e-3, 10
"""A constraint is clearly slack, and has no price, if the actions cannot reach it by each moving
this share of its size, or so many tolerances if that is more."""

_ON_BOUND = 1e-3
"""A slot that is within this share of its tolerance from a bound counts as on it."""

_FLAT_STEP = 100
"""A slot in which the cost is flat is given a curvature at which it steps so many of its scales."""

_LEAST_FORCE = 1e-6
"""For that, its gradient is taken to be at least this share of the slope that typical prices would
add. A gradient of 0 would otherwise give its equation an infinite weight."""


class PriceFit:
    """Fits prices to the joint actions of one game. It keeps nothing from one fit to the next."""

    def __init__(self, game: Lagrangian, tolerance: Array) -> None:
        """`tolerance` has an entry for each slot of the actions."""
        self._game, self._plain, self._tolerance = game, JointGame(game.plain), tolerance
        width, budgeted = len(tolerance), self._plain.budgeted
        self._lower, self._upper = (side[:width] for side in game.bounds)
        self.is_shared = np.array([not each.is_own for each in game.constraints])
        """Which of the game's constraints are shared."""
        # The rows of a fit are the game's constraints, followed by the budgets.
        self._budget_rows = np.zeros((len(budgeted), width))
        for row, player in zip(self._budget_rows, budgeted, strict=True):
            row[self._plain.slices[player]] = 1
        sets = [game.sets[player] for player in budgeted]
        self._budgets = np.array([each.budget for each in sets], float)
        self._equal = np.array([c.equal for c in game.constraints] + [s.spend_all for s in sets])
        self._is_row = np.array([not is_bound(c) for c in game.constraints] + [True] * len(sets))

    def prices(self, actions: Array) -> Array:
        """A price for each of the game's constraints, with 0 for the own ones.

        All are 0 where the gradients or the constraints cannot be evaluated.
        """
        found = np.zeros(len(self.is_shared))
        if np.isfinite(actions).all():
            with np.errstate(all="ignore"), contextlib.suppress(CostError):
                found = self._multipliers(actions)[: len(found)]
        return np.where(self.is_shared & np.isfinite(found), found, 0.0)

    def point(self, actions: Array) -> Array:
        """The point of the Lagrangian game with these actions and the prices that fit them."""
        return self._game.point(actions, self.prices(actions))

    def _multipliers(self, actions: Array) -> Array:
        """A multiplier for each row. Rows that have no slot in common are fitted apart."""
        values, slopes = self._game.measure(actions)
        slacks = np.append(-values, self._budgets - self._budget_rows @ actions)
        normals, found = np.vstack([slopes, self._budget_rows]), np.zeros(len(slacks))
        reach = np.maximum(_NEAR_SHARE * np.abs(actions), _NEAR_TOLERANCES * self._tolerance)
        within = np.abs(normals) @ reach
        is_near = self._is_row & np.isfinite(within + slacks) & (self._equal | (slacks <= within))
        if not is_near[: len(values)][self.is_shared].any():
            return found
        near = np.flatnonzero(is_near)
        force = self._plain.gradients(actions)
        is_known = np.isfinite(force)  # an infinite slope, as at a bound, says nothing of a price
        force, normals = np.where(is_known, force, 0), normals[near] * is_known
        curvatures = self._curvatures(actions, force, np.abs(normals))
        rooms = np.array([self._upper - actions, actions - self._lower])
        rooms[rooms <= _ON_BOUND * self._tolerance] = 0
        rooms[rooms > reach] = np.inf
        for rows, slots in _blocks(normals):
            numbers = near[rows]
            found[numbers] = _multipliers_in_box(
                force[slots],
                curvatures[slots],
                normals[np.ix_(rows, slots)],
                slacks[numbers],
                self._equal[numbers],
                rooms[:, slots],
            )
        return found

    def _curvatures(self, actions: Array, force: Array, weights: Array) -> Array:
        """A positive curvature for each slot. `weights` are the sizes of the rows' entries."""
        plain, scale = self._plain, self._plain.scale(actions)
        if plain.linear is not None:
            found = plain.linear.matrix.diagonal()
        else:
            found = np.zeros(len(actions))
            for player, part in enumerate(plain.slices):
                if weights[:, part].any():
                    problem = plain.problem(player, actions)
                    hessian = problem.hessian(problem.start, force[part], scale[part].max())
                    found[part] = np.nan_to_num(hessian.diagonal(), posinf=0)
        typical_prices = np.nan_to_num((weights > 0) @ np.abs(force * scale) / (weights @ scale))
        pulls = np.maximum(np.abs(force), _LEAST_FORCE * typical_prices @ weights)
        found = np.maximum(found, pulls / scale / _FLAT_STEP)
        return np.asarray(np.where(found > 0, found, found[found > 0].min(initial=1)))


def _blocks(normals: Array) -> list[tuple[Mask, Mask]]:
    """The rows and the slots of each part of a matrix that shares neither with the rest."""
    count, size = len(normals), sum(normals.shape)
    rows, slots = np.nonzero(normals)
    links = sparse.csr_array((np.ones(len(rows)), (rows, count + slots)), (size, size))
    labels = connected_components(links, directed=False)[1]
    return [(labels[:count] == each, labels[count:] == each) for each in np.unique(labels[rows])]


def _multipliers_in_box(
    force: Array, curvatures: Array, normals: Array, slacks: Array, equal: Mask, rooms: Array
) -> Array:
    """The `multipliers` of some rows, where bounds hold the slots back too.

    `rooms` has each slot's room above it and below it, which is infinite if the bound is far.

    A bound is one more row, but a large game has very many. So a slot that is on its bound is left
    out at first, as the bound takes up whatever presses on it. It is brought in, and the fit made
    again, only if the prices turn out to pull it off.
    """
    is_in = (rooms > 0).all(axis=0)
    while True:
        found, rows = np.zeros(len(slacks)), normals[:, is_in].any(axis=1)
        if rows.any():
            sides, slots = np.nonzero(np.isfinite(rooms[:, is_in]))
            bounds = np.zeros((len(slots), is_in.sum()))
            bounds[np.arange(len(slots)), slots] = np.where(sides == 0, 1, -1)
            found[rows] = multipliers(
                force[is_in],
                curvatures[is_in],
                np.vstack([normals[np.ix_(rows, is_in)], bounds]),
                np.append(slacks[rows], rooms[:, is_in][sides, slots]),
                np.append(equal[rows], np.zeros(len(slots), bool)),
            )[: rows.sum()]
        left = force + found @ normals
        is_pulled_off = ~is_in & (((left < 0) & (rooms[0] > 0)) | ((left > 0) & (rooms[1] > 0)))
        if not is_pulled_off.any():
            return found
        is_in |= is_pulled_off
