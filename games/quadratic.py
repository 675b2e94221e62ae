"""Two built-in games with linear gradients: the seeded quadratic game and the Cournot market.

Both have scalar actions and the same kind of cost, `QuadraticCost`. They are the simplest examples
of a `Game`, and `Cournot` is also the simplest of a game of `Sums`.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.batches import LinearPlayers
from nashnet.games.cost import Cost
from nashnet.games.game import Game
from nashnet.games.linear import Linear, Terms
from nashnet.games.sums import Share, Sums
from nashnet.games.tape import Cells, Op, Tape


class QuadraticCost(Cost):
    """The cost whose gradient in the own action is weights · row + offset.

    The own action is the row's entry `own`, and the cost is 0 where that action is.
    """

    def __init__(self, weights: Array, offset: float, own: int) -> None:
        self.weights = weights
        self.offset = offset
        self.own = own
        self.convex = bool(weights[own] >= 0)

    def value(self, row: Array) -> float:
        action = row.item(self.own)
        return float(action * (self.gradient(row) - 0.5 * self.weights.item(self.own) * action))

    def gradient(self, row: Array) -> float:
        return float(self.weights.dot(row)) + self.offset

    def write_gradient(self, tape: Tape, start: int) -> Cells:
        """Write the gradient on a tape, over a row that begins at the cell `start`."""
        used = np.flatnonzero(self.weights)
        return tape.linear([(Cells(start + used, self.weights[used]), 0), (self.offset, 0)], 1)

    def write(self, tape: Tape, start: int) -> Cells:
        """Write the cost on a tape, over a row that begins at the cell `start`."""
        slope, own = self.write_gradient(tape, start), np.array([start + self.own])
        mean = tape.linear([(slope, 0), (Cells(own, -self.weights[self.own] / 2), 0)], 1)
        return tape.apply(Op.MULTIPLY, Cells(own), mean)


class QuadraticGame(Game):
    """A game in which every cost is a `QuadraticCost`. Its matrix and its tape follow from
    those."""

    @abstractmethod
    def cost(self, player: int, held: Indices) -> QuadraticCost: ...

    def _linear_form(self) -> Linear | None:
        return Linear.of(map(self._terms, range(len(self.names))), len(self.names))

    def write_gradient(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        return self.cost(player, held).write_gradient(tape, start).at

    def write_cost(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        return self.cost(player, held).write(tape, start).at

    def _terms(self, player: int) -> Terms:
        """The player's row of the game's matrix."""
        needs = self.needs(player)
        cost = self.cost(player, needs)
        columns = np.append(needs, len(self.names))
        return np.full(len(columns), player), columns, np.append(cost.weights, cost.offset)


class Quadratic(QuadraticGame):
    """J_i = a_i x_i²/2 + x_i Σ_j c_ij x_j + b_i x_i on [−10, 10], drawn from a seed.

    Each a_i is in [1, 2], and no row or column of |c| sums to more than 1/2, so the game is
    strongly monotone. b is chosen to put the equilibrium at a drawn point of [−5, 5]^N.
    Stored runs depend on the order of these draws.
    """

    def __init__(self, names: Sequence[str], rivals: Sequence[Indices] | None, seed: int) -> None:
        """`rivals[i]` are the players in i's cost; None means everyone."""
        count = len(names)
        super().__init__(names, [ActionSet.interval(-10, 10)] * count)
        self._seed = seed
        draws = np.random.Generator(np.random.PCG64([seed, 0])).random((2, count))
        self._curvature = 1 + draws[0]
        self.equilibrium = 10 * draws[1] - 5
        if rivals is None:
            self._needs = [self.everyone] * count
            self._uses = np.full(count, count - 1)
        else:
            self._needs = [np.sort(np.append(others, i)) for i, others in enumerate(rivals)]
            self._uses = np.bincount(np.concatenate(rivals), minlength=count)

    def needs(self, player: int) -> Indices:
        return self._needs[player]

    def cost(self, player: int, held: Indices) -> QuadraticCost:
        return self._reused(player, held, self._cost)

    def _cost(self, player: int, held: Indices) -> QuadraticCost:
        needs = self._needs[player]
        draws = np.random.Generator(np.random.PCG64([self._seed, 1, player])).random(len(needs))
        coupling = (draws - 0.5) / np.maximum(self._uses[needs], max(len(needs) - 1, 1))
        coupling[np.searchsorted(needs, player)] = self._curvature[player]
        weights = np.zeros(len(held))
        weights[np.searchsorted(held, needs)] = coupling
        offset = -float((coupling * self.equilibrium[needs]).sum())
        return QuadraticCost(weights, offset, int(np.searchsorted(held, player)))


def _as_list(quantity: float) -> list[float]:
    return [quantity]


class Cournot(QuadraticGame, Sums):
    """A market in which each firm chooses a quantity, and the price falls with the total.

        J_i = c_i x_i + d_i x_i² − x_i (intercept − slope · Σ_j x_j)

    Here c is `unit_cost` and d is `quadratic_cost`. The total quantity is the game's one sum.
    """

    count = 1

    def __init__(
        self,
        names: Sequence[str],
        sets: Sequence[ActionSet],
        intercept: float,
        slope: float,
        unit_cost: Array,
        quadratic_cost: Array,
    ) -> None:
        super().__init__(names, sets)
        self._slope = slope
        self._offset = unit_cost - intercept
        self._curvature = 2 * (slope + quadratic_cost)

    def needs(self, player: int) -> Indices:
        return self.everyone

    def cost(self, player: int, held: Indices) -> QuadraticCost:
        weights = np.full(len(held), self._slope)
        weights[player] = self._curvature[player]
        return QuadraticCost(weights, float(self._offset[player]), player)

    def sums(self) -> Sums:
        return self

    def _share_cost(self, player: int) -> QuadraticCost:
        """The firm's cost over a row of its own quantity and the others' total."""
        weights = np.array([self._curvature[player], self._slope])
        return QuadraticCost(weights, float(self._offset[player]), 0)

    def share(self, player: int) -> Share:
        return Share(self._share_cost(player), np.asarray, 1, _as_list)

    def write_share(self, tape: Tape, player: int, start: int) -> None:
        weights = np.array([[self._curvature[player], self._slope]])
        tape.add_program(lambda: tape.affine(weights, start, self._offset[player, None]).at)
        tape.add_program(lambda: np.array([start]))

    def write_share_cost(self, tape: Tape, player: int, start: int) -> Indices:
        return self._share_cost(player).write(tape, start).at

    def write_contributions(self, tape: Tape) -> Indices:
        return self.everyone[:, None]

    def linear_contributions(self) -> Linear | None:
        firms = self.everyone
        return Linear.of([(firms, firms, np.ones(len(firms)))], len(firms))

    def linear_shares(self) -> LinearPlayers | None:
        firms, count = self.everyone, len(self.names)
        terms = [
            (firms, firms, self._curvature),
            (firms, count + firms, np.full(count, self._slope)),
            (firms, np.full(count, 2 * count), self._offset),
        ]
        gradients = Linear.of(terms, 2 * count, count)
        return None if gradients is None else LinearPlayers(np.ones(count, bool), gradients)
