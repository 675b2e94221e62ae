"""A constrained game as it is judged: a plain game whose equilibria are the variational ones.

Each player's cost gains Σ λ_k c_k, and each price is one more player, with the cost −λ_k c_k.
Own constraints get prices here too, so that every action set is a plain one. A point has
p_k = λ_k / unit_k, which is in the units of the actions however costs and constraints are scaled.
"""

from typing import Any

import numpy as np
from scipy import sparse

from nashnet.games.actions import ActionSet, Array, Indices, scale_of
from nashnet.games.constrained.constraints import Affine, Bundle, Constraint, Curved
from nashnet.games.cost import Conditions, Cost
from nashnet.games.game import Game
from nashnet.games.linear import Linear
from nashnet.games.opcodes import Op
from nashnet.games.tape import Cells, Tape


def curvature(cost: Cost, actions: ActionSet, row: Array, own: int, gradient: Any) -> float:
    """How fast the own gradient turns, from one difference; if it is flat, a share of its size."""
    mine = slice(own, own + actions.size)
    action, near = row[mine], row.copy()
    scale = scale_of(action, actions.lower, actions.upper)
    up, down = actions.upper - action, action - actions.lower
    move = np.where(up >= down, np.minimum(1e-4 * scale, up), -np.minimum(1e-4 * scale, down))
    near[mine] += move
    with np.errstate(all="ignore"):
        found = np.dot(np.atleast_1d(cost.gradient(near) - gradient), move) / move.dot(move)
        least = 0.01 * np.abs(gradient).max() / scale.max()
    return float(found if least < found < np.inf else least) or 1.0


class Lagrangian(Game):
    def __init__(self, plain: Game, constraints: list[Constraint], feasible: Array) -> None:
        prices = [ActionSet.interval(-np.inf if c.equal else 0, np.inf) for c in constraints]
        names = [*plain.names, *(f"price of {each.label(plain)}" for each in constraints)]
        super().__init__(names, [*plain.sets, *prices])
        self._plain, self.constraints, self.pricers = plain, constraints, len(constraints)
        curves = [each.function for each in constraints if isinstance(each, Curved)]
        self.opaque = plain.opaque or any(curve.opaque for curve in curves)
        self.is_convex = not curves
        """Whether the constraints are known to be so, and not only sampled."""
        self.measure = Bundle(constraints, plain, plain.everyone)
        self._costs = [plain.cost(player, plain.everyone) for player in range(len(plain.names))]
        self._in: list[list[int]] = [[] for _ in plain.names]
        for number, each in enumerate(constraints):
            for member in each.members:
                self._in[member].append(number)
        self.stiffness = self._stiffness(feasible)
        self.units: Array = self.stiffness / self._steepness(feasible)

    @property
    def plain(self) -> Game:
        return self._plain

    def _stiffness(self, feasible: Array) -> float:
        """Of the stiffest cost, since an action tells least of a price there."""
        plain, found = self._plain, [0.0]
        for cost, actions, own in zip(self._costs, plain.sets, plain.offsets, strict=True):
            found.append(curvature(cost, actions, feasible, own, cost.gradient(feasible)))
        return max(value for value in found if np.isfinite(value)) or 1.0

    def _steepness(self, feasible: Array) -> Array:
        """‖∂c/∂x‖, near where it binds."""
        slopes = self.measure(feasible)[1]
        found = np.linalg.norm(slopes, axis=1)
        scale, signs = scale_of(feasible, *self._plain.bounds), np.resize([1, -1], len(feasible))
        for number, each in enumerate(self.constraints):
            if not isinstance(each, Curved):
                found[number] = found[number] if isinstance(each, Affine) else 1
                continue
            measure, best = each.over(self._plain, self._plain.everyone), np.inf
            for move in (
                0,
                *np.kron(np.geomspace(1e-3, 1e3, 13)[:, None], [scale, -scale, signs * scale]),
            ):
                value, slope = measure(np.clip(feasible + move, *self._plain.bounds))
                if (size := np.linalg.norm(slope)) > 0 and abs(value) / size < best:
                    best, found[number] = abs(value) / size, size
        return np.where(np.isfinite(found) & (found > 0), found, 1.0)

    def point(self, actions: Array, prices: Array) -> Array:
        """The prices of own constraints are those that best explain where their player rests."""
        prices = prices / self.units
        own = np.array([each.is_own for each in self.constraints])
        if own.any():
            values, slopes = self.measure(actions)
            slopes = slopes * self.units[:, None] / self.stiffness
            near = values * self.units / self.stiffness > -1e-4 * np.abs(actions).max()
            for player, cost in enumerate(self._costs):
                if mine := [n for n in self._in[player] if own[n] and near[n]]:
                    start = self._plain.offsets[player]
                    part = slice(start, start + self._plain.sizes[player])
                    force = cost.gradient(actions) / self.stiffness + prices @ slopes[:, part]
                    prices[mine] = self._explaining(
                        player, actions[part], force, mine, slopes[mine, part]
                    )
        return np.append(actions, prices)

    def _explaining(
        self, player: int, action: Array, force: Array, mine: list[int], normals: Array
    ) -> Array:
        from scipy.optimize import lsq_linear  # slow to import

        actions, unit = self.sets[player], np.eye(len(action))
        close = 1e-4 * np.abs(action).max()
        sides = [
            normals,
            unit[actions.upper - action <= close],
            -unit[action - actions.lower <= close],
        ]
        least = np.zeros(sum(map(len, sides)))
        least[: len(mine)] = [-np.inf if self.constraints[n].equal else 0 for n in mine]
        if actions.budget is not None and actions.budget - action.sum() <= close:
            sides.append(np.ones((1, len(action))))
            least = np.append(least, -np.inf if actions.spend_all else 0)
        if not np.isfinite(force).all():
            return np.zeros(len(mine))
        found = lsq_linear(np.vstack(sides).T, -force, (least, np.inf), "bvls", tol=1e-14).x
        return np.asarray(np.maximum(found, least)[: len(mine)])

    def _numbers(self, player: int) -> list[int]:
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
            return PriceCost(
                bundle, width, places.item(), self.units.item(numbers[0]), self.stiffness
            )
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
        self.prices = cost.prices[0] + 10, cost.prices[1] + 10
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
