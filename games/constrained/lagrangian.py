"""A constrained game as a plain game, whose equilibria are the variational ones of the first.

A run's result is judged in this form: by the *certificate*, which bounds what any player could
gain, and by the *reference*, which solves the game centrally. The emulated players play another
form, `priced_game.py`, in which one of them keeps each shared price as a part of its action. Their
prices go by the units and the `curvature` that are defined here.

A *price* λ_k is the Lagrange multiplier of the constraint c_k ≤ 0. Each player's cost gains
Σ λ_k c_k, and each price is one more player, with the cost −λ_k c_k. A point holds
p_k = λ_k / unit_k, which is in the units of the actions however costs and constraints are scaled.

An *own* constraint is on one player's action alone, whose components are called *slots*. It gets a
price here too, so that every action set is a plain one. In a run nobody keeps such a price, so it
is worked out from the player's action. One on a single slot is only a bound, and its price stays 0.

As in any `Game`, a cost reads a *row*: the actions of the players that are `held`, end to end. And
`write_cost` writes it on a *tape*, the flat list of steps that proofs and compiled code run.
"""

from typing import Any

import numpy as np
from scipy import sparse

from nashnet.games.actions import EPS, ActionSet, Array, Indices, Mask, scale_of
from nashnet.games.constrained.boxes import budget_rows, enclosing_set, is_bound
from nashnet.games.constrained.constraints import Affine, Bundle, Constraint, Curved
from nashnet.games.cost import Conditions, Cost, OwnProblem
from nashnet.games.curvature import directional_curvature
from nashnet.games.game import Game
from nashnet.games.linear import Linear
from nashnet.games.tape import Cells, Op, Tape

STIFFNESS_SPACING = 1e-4
"""The spacing of the difference that `curvature` takes, as a share of the action's scale."""

FLAT_STIFFNESS = 0.01
"""`curvature` is at least this share of the gradient over the action's scale. A linear cost would
otherwise give its prices a unit of zero."""

_TOUCHING = 64 * EPS
"""A constraint with less room than this share of the unconstrained step is met but for rounding."""

_ZERO = 1e-13
"""Terms below this share of a slot's usual scale are zero but for rounding, and tell no scale."""

_FLAT_STEP = 100
"""A slot in which the cost is flat is given a curvature at which it steps so many of its scales."""

_NEAR = 1e-4
"""An own constraint that is farther from an action than this share of its size has no price."""

_OTHER_SCALE = 1000
"""A price's unit goes by one curvature for the whole game. But an own price goes by the curvature
of its own slots, if that is over this many times as large or as small."""

_PROBE_DISTANCES = np.geomspace(1e-3, 1e3, 13)
"""How far from a feasible point a curved constraint's boundary is looked for, in scales of the
actions. There are two distances to a decade, since only the size of its slope is wanted."""

_CHARGE_EFFORT = 10
"""What the priced constraints add to the effort of a value or a gradient."""


class Lagrangian(Game):
    """The players of a `plain` game, followed by one price player for each constraint.

    `feasible` is a joint action that meets the constraints. The units of the prices are measured
    there, once.
    """

    def __init__(self, plain: Game, constraints: list[Constraint], feasible: Array) -> None:
        self._in: list[list[int]] = [[] for _ in plain.names]
        """By player, the numbers of the constraints that its action is in."""
        for number, each in enumerate(constraints):
            for member in each.members:
                self._in[member].append(number)
        sets = [
            enclosing_set(plain, player, [constraints[n] for n in mine if constraints[n].is_own])
            for player, mine in enumerate(self._in)
        ]
        names = [*plain.names, *(f"price of {each.label(plain)}" for each in constraints)]
        super().__init__(names, [*sets, *map(_price_set, constraints)])
        self._plain, self.constraints, self.pricers = plain, constraints, len(constraints)
        curves = [each.function for each in constraints if isinstance(each, Curved)]
        self.opaque = plain.opaque or any(curve.opaque for curve in curves)
        self.is_convex = not curves
        """Whether the constraints are known to be convex, and not only sampled."""
        self.measure = Bundle(constraints, plain, plain.everyone)
        """Gives every constraint's value and slopes at a joint action."""
        self._costs = [plain.cost(player, plain.everyone) for player in range(len(plain.names))]
        self._stiffnesses = np.full(len(constraints), self._stiffness(feasible))
        """For each price, the curvature of the costs whose slopes it has to balance."""
        self._priced_own = [
            [n for n in mine if constraints[n].is_own and not is_bound(constraints[n])]
            for mine in self._in
        ]
        self._fit_own_stiffnesses(feasible)
        self.steepness = self._steepness(feasible)
        """For each constraint, how much its value changes when the actions move by about 1."""
        self.units: Array = self._stiffnesses / self.steepness
        """For each price, the λ that moves the actions by about 1."""

    @property
    def plain(self) -> Game:
        return self._plain

    def _stiffness(self, feasible: Array) -> float:
        """The largest curvature of any cost, since an action tells least of a price there."""
        plain, found = self._plain, [0.0]
        for cost, actions, own in zip(self._costs, plain.sets, plain.offsets, strict=True):
            found.append(curvature(cost, actions, feasible, own, cost.gradient(feasible)))
        return max(value for value in found if np.isfinite(value)) or 1.0

    def _fit_own_stiffnesses(self, feasible: Array) -> None:
        """Where slots are in very different units, go by the one that an own price moves most."""
        for player, own in enumerate(self._priced_own):
            mine = [n for n in own if isinstance(self.constraints[n], Affine)]
            if not mine:
                continue
            rows = Bundle([self.constraints[n] for n in mine], self._plain, np.array([player]))
            problem = self._own_problem(player, feasible)
            normals = rows(problem.start)[1]
            with np.errstate(all="ignore"):
                moves = np.abs(normals) / _slot_curvatures(problem, 0, normals)
                fitted = np.linalg.norm(normals, axis=1) / moves.max(axis=1)
                off = np.abs(np.log(fitted / self._stiffnesses[mine]))
            is_off = np.isfinite(off) & (off > np.log(_OTHER_SCALE))
            self._stiffnesses[mine] = np.where(is_off, fitted, self._stiffnesses[mine])

    def _own_problem(self, player: int, actions: Array) -> OwnProblem:
        """The player's cost without any price."""
        own = self._plain.offsets[player]
        return OwnProblem(self._costs[player], self.sets[player], actions, own)

    def _steepness(self, feasible: Array) -> Array:
        """For each constraint, the size of its slope ‖∂c/∂x‖ near where it binds."""
        slopes = self.measure(feasible)[1]
        found = np.linalg.norm(slopes, axis=1)
        scale, signs = scale_of(feasible, *self._plain.bounds), np.resize([1, -1], len(feasible))
        for number, each in enumerate(self.constraints):
            if not isinstance(each, Curved):
                found[number] = found[number] if isinstance(each, Affine) else 1
                continue
            measure, best = each.over(self._plain, self._plain.everyone), np.inf
            moves = np.kron(_PROBE_DISTANCES[:, None], [scale, -scale, signs * scale])
            for move in (0, *moves):
                value, slope = measure(np.clip(feasible + move, *self._plain.bounds))
                size = np.linalg.norm(slope)
                if size > 0 and abs(value) / size < best:
                    best, found[number] = abs(value) / size, size
        return np.where(np.isfinite(found) & (found > 0), found, 1.0)

    def constraints_of(self, player: int) -> list[Constraint]:
        """The constraints that a player's action is in."""
        return [self.constraints[number] for number in self._in[player]]

    def point(self, actions: Array, prices: Array) -> Array:
        """The point of this game for a joint action and a price for every constraint.

        Give 0 for each own constraint. Its price is then filled in, as the one that best explains
        its player's action.
        """
        prices = prices.copy()
        if any(self._priced_own):
            with np.errstate(all="ignore"):
                values, slopes = self.measure(actions)
                for player, mine in enumerate(self._priced_own):
                    if mine:
                        first = self._plain.offsets[player]
                        normals = slopes[:, first : first + self._plain.sizes[player]]
                        prices[mine] = self._own_prices(
                            player, actions, prices @ normals, mine, normals[mine], -values[mine]
                        )
        return np.append(actions, prices / self.units)

    def _own_prices(
        self,
        player: int,
        actions: Array,
        charge: Array,
        mine: list[int],
        normals: Array,
        slacks: Array,
    ) -> Array:
        """The prices of a player's own constraints, whose numbers are `mine`.

        `charge` is the slope that the shared prices add. The bounds and the budget hold the action
        back too, so they get multipliers beside those, which are not returned.
        """
        box, problem = self.sets[player], self._own_problem(player, actions)
        action, unit, budget = problem.start, np.eye(box.size), budget_rows(box)
        normals = np.vstack([normals, unit, -unit, *(row for row, _ in budget)])
        unspent = [limit - row @ action for row, limit in budget]
        slacks = np.concatenate([slacks, box.upper - action, action - box.lower, unspent])
        equal, found = np.zeros(len(slacks), bool), np.zeros(len(slacks))
        equal[: len(mine)] = [self.constraints[number].equal for number in mine]
        scale = problem.scale(action)
        near = equal | (slacks <= _NEAR * np.abs(normals) @ scale)
        if near[: len(mine)].any():
            force = problem.gradient(action) + charge
            curvatures = _slot_curvatures(problem, charge, normals[: len(mine)])
            found[near] = multipliers(force, curvatures, normals[near], slacks[near], equal[near])
        return found[: len(mine)]

    def _numbers(self, player: int) -> list[int]:
        """The constraints in a player's cost. A price player has only the one that it prices."""
        count = len(self._plain.names)
        return self._in[player] if player < count else [player - count]

    def needs(self, player: int) -> Indices:
        count, numbers = len(self._plain.names), self._numbers(player)
        own = self._plain.needs(player) if player < count else np.array([player])
        members = (self.constraints[number].members for number in numbers)
        return np.unique(np.concatenate([own, *members, count + np.array(numbers, dtype=np.intp)]))

    def _layout(self, player: int, held: Indices) -> tuple[Indices, list[int], Indices]:
        """The real players that are held, this one's constraints, and where their prices are."""
        count, numbers = len(self._plain.names), self._numbers(player)
        places = self.positions(held, count + np.array(numbers, dtype=np.intp))
        return held[held < count], numbers, places

    def cost(self, player: int, held: Indices) -> Cost:
        plain, (real, numbers, places) = self._plain, self._layout(player, held)
        bundle = Bundle([self.constraints[number] for number in numbers], plain, real)
        width = int(plain.sizes[real].sum())
        if player >= len(plain.names):
            unit, stiffness = self.units.item(numbers[0]), self._stiffnesses.item(numbers[0])
            return PriceCost(bundle, width, places.item(), unit, stiffness)
        own = int(plain.positions(real, np.array([player]))[0])
        mine = slice(own, own + plain.sizes[player])
        cost = plain.cost(player, real)
        return _Charged(
            cost, self.sets[player].vector, mine, bundle, width, places, self.units[numbers]
        )

    def conditions(self, player: int, held: Indices) -> Conditions | None:
        plain, real = self._plain, held[held < len(self._plain.names)]
        if player >= len(plain.names) or (found := plain.conditions(player, real)) is None:
            return None
        width = int(plain.sizes[real].sum())
        return lambda row: found(row[:width])

    def write_cost(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        plain, (real, numbers, places) = self._plain, self._layout(player, held)
        is_real = player < len(plain.names)
        terms = [(Cells(plain.write_cost(tape, player, real, start)), 0)] if is_real else []
        for number, place in zip(numbers, places, strict=True):
            value = self.constraints[number].write(plain, tape, real)
            product = tape.apply(Op.MULTIPLY, Cells(np.array([place])), value)
            terms.append((Cells(product.at, self.units[number] * (1 if is_real else -1)), 0))
        return tape.linear(terms, 1).at

    def _linear_form(self) -> Linear | None:
        if not self.measure.is_affine or (linear := self._plain.linear) is None:
            return None
        constants, slopes = self.measure(np.zeros(len(linear.offset)))
        rows, constants = sparse.csr_array(slopes * self.units[:, None]), constants * self.units
        return Linear(
            sparse.block_array([[linear.matrix, rows.T], [-rows, None]], format="csr"),
            np.append(linear.offset, -constants),
            sparse.block_array([[linear.sizes, abs(rows.T)], [abs(rows), None]], format="csr"),
            np.append(linear.offset_sizes, np.abs(constants)),
        )


class _Charged(Cost):
    """A real player's cost plus Σ λ_k c_k. Its row has `width` entries of actions, then prices."""

    partial = True

    def __init__(
        self,
        cost: Cost,
        vector: bool,
        mine: slice,
        bundle: Bundle,
        width: int,
        places: Indices,
        units: Array,
    ) -> None:
        self.convex = cost.convex and bundle.is_affine
        self.efforts = cost.efforts[0] + _CHARGE_EFFORT, cost.efforts[1] + _CHARGE_EFFORT
        self._cost, self._vector, self._mine = cost, vector, mine
        self._bundle, self._width, self._places, self._units = bundle, width, places, units

    def value(self, row: Array) -> float:
        actions = row[: self._width]
        with np.errstate(all="ignore"):
            charge = (row[self._places] * self._units) @ self._bundle(actions)[0]
        return self._cost.value(actions) + float(charge)

    def gradient(self, row: Array) -> Any:
        actions = row[: self._width]
        with np.errstate(all="ignore"):
            charge = (row[self._places] * self._units) @ self._bundle(actions)[1][:, self._mine]
        return self._cost.gradient(actions) + (charge if self._vector else charge.item())


class PriceCost(Cost):
    """A price player's cost −λ c, which makes it raise the price while c is violated."""

    convex = True

    def __init__(
        self, bundle: Bundle, width: int, place: int, unit: float, stiffness: float
    ) -> None:
        self._bundle, self._width, self._place, self._unit = bundle, width, place, unit
        self.stiffness = stiffness
        """Its gradient over this is how far the actions are inside the constraint."""

    def value(self, row: Array) -> float:
        return float(row.item(self._place) * self.gradient(row))

    def gradient(self, row: Array) -> float:
        return -self._unit * float(self._bundle(row[: self._width])[0][0])


def curvature(cost: Cost, actions: ActionSet, row: Array, own: int, gradient: Any) -> float:
    """A player's own curvature as one positive number, from one difference of its `gradient`.

    Where the cost is flat or concave, a share of the gradient's size stands in for it.
    """
    mine = slice(own, own + actions.size)
    action, near = row[mine], row.copy()
    lower, upper = actions.lower, actions.upper
    scale = scale_of(action, lower, upper)

    def slope(moved: Array) -> Any:
        near[mine] = moved
        return cost.gradient(near)

    with np.errstate(all="ignore"):
        spacing = STIFFNESS_SPACING * scale
        found = directional_curvature(slope, lower, upper, action, gradient, spacing=spacing)
        least = FLAT_STIFFNESS * np.abs(gradient).max() / scale.max()
    return float(found if least < found < np.inf else least) or 1.0


def _price_set(constraint: Constraint) -> ActionSet:
    if is_bound(constraint):
        return ActionSet.interval(0, 0)
    return ActionSet.interval(-np.inf if constraint.equal else 0, np.inf)


def _slot_curvatures(problem: OwnProblem, charge: Array | float, normals: Array) -> Array:
    """A positive curvature for each slot of an action, unless nothing pulls on any.

    `charge` is a slope that prices add to the cost's. `normals` are the gradients of the player's
    constraints. Where a slot's bounds do not tell its scale, they do: it is the size at which that
    slot's term would be as large as all the terms of a constraint together.
    """
    action, weights = problem.start, np.abs(normals)
    scale, gradient = problem.scale(action), problem.gradient(action)
    curvatures = problem.hessian(action, gradient, scale.max()).diagonal()
    terms = (weights @ np.abs(action))[:, None] * (weights > 0)
    by_rows = (terms / np.where(weights > 0, weights, 1)).max(axis=0)
    scale = np.where(by_rows > _ZERO * scale, np.minimum(scale, by_rows), scale)
    least = np.abs((gradient + charge) * scale).max() / scale**2 / _FLAT_STEP
    return np.asarray(np.fmax(curvatures, least))


def multipliers(
    force: Array, curvatures: Array, normals: Array, slacks: Array, equal: Mask
) -> Array:
    """The Lagrange multipliers of a quadratic programme for one step d of an action.

    The step minimises force · d + Σ curvatures · d² / 2, subject to normals · d ≤ slacks.
    Rows that are `equal` hold with normals · d = 0. The step reaches only the constraints that
    hold the action back, so a slack one gets no price, however like a binding one it is. In the
    norm of the `curvatures`, the answer does not depend on the units of slots or of rows.
    """
    from scipy.optimize import nnls  # slow to import

    found, roots = np.zeros(len(slacks)), np.sqrt(curvatures)
    pull, rows = -force / roots, normals / roots
    size, lengths = np.linalg.norm(pull), np.linalg.norm(rows, axis=1)
    if not (0 < size < np.inf and np.isfinite(lengths).all()):
        return found
    # An equality is two opposite rows. Each row has length 1, and so has the free step.
    numbers = np.append(np.flatnonzero(lengths), np.flatnonzero(equal))
    signs = np.where(np.arange(len(numbers)) < np.count_nonzero(lengths), 1, -1) / lengths[numbers]
    rows, pull = rows[numbers] * signs[:, None], pull / size
    room = np.where(equal, 0, np.maximum(slacks, 0))[numbers] / lengths[numbers] / size
    # Lawson and Hanson's least distance programming tells which rows the step meets.
    sides = np.c_[rows, room + _TOUCHING - rows @ pull]
    sides /= np.linalg.norm(sides, axis=1)[:, None]
    try:
        met = nnls(sides.T, np.append(np.zeros(len(pull)), -1))[0] > 0
        met |= room <= _TOUCHING
        # The step is next to nothing at an equilibrium, so those rows take up all that they can.
        forces = nnls(rows[met].T, pull)[0] if met.any() else 0
    except (RuntimeError, np.linalg.LinAlgError):  # it did not settle
        return found
    np.add.at(found, numbers[met], forces * signs[met] * size)
    return found
