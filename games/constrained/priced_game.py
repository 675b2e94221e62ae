"""A constrained game as it is played: each price is one more action of a player who is in it.

A *price* λ_k is the Lagrange multiplier of a shared constraint c_k. One member of the constraint
*keeps* it, as an extra component of its action, and the others estimate it as they do any action.
So an algorithm runs on a `PricedGame` as on any other game. With z a player's row, g its gradient,
and a_k = ∂c_k/∂x,

    its action steps on   g + Σ_k a_ki max(0, λ_k + ρ_k c_k(z)),    ρ_k = (own curvature) / ‖a_k‖²
    a price that it keeps on   −ρ_k c_k(z)

The ρ differ between players, and drop out at a solution. Prices are never averaged, as multipliers
are on undirected graphs: on an unbalanced graph, that would enforce another constraint.

A constraint on one player alone has no price here. It cuts that player's action set (`CutSet`).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nashnet.games.actions import ActionSet, Array, Indices, Mask
from nashnet.games.constrained.constraints import Affine, Ball, Bundle, Constraint
from nashnet.games.constrained.lagrangian import Lagrangian
from nashnet.games.constrained.polytope import Polytope
from nashnet.games.constrained.priced_cost import PricedCost, write_priced
from nashnet.games.errors import GameError
from nashnet.games.game import Game
from nashnet.games.sums import Sums
from nashnet.games.tape import Tape

_LEAST_SHARE = 1e-200
"""The share that stands for an infinite multiplier of a ball. It is divided by, so it cannot be
0."""

_BRENT_STEPS = 200
"""The most steps of Brent's method in the search for that share. Its last point is used even if it
has not converged by then."""


class Price(NamedTuple):
    """The description of one price: the name and the slot of its constraint, and its unit."""

    name: str
    slot: int | None
    unit: float
    """The change in it that moves the actions by about 1. Its errors are measured in this."""


def named_prices(prices: Iterable[Price | Constraint], values: Array) -> dict[str, Any]:
    """The values of some prices, by the names of their constraints, as results show them.

    Each name has a number, or a list by slot, in which a slot that has no constraint has 0.
    """
    found: dict[str, Any] = {}
    for price, value in zip(prices, values.tolist(), strict=True):
        if price.slot is None:
            found[price.name] = value
        else:
            slots = found.setdefault(price.name, [])
            slots += [0.0] * (price.slot + 1 - len(slots))
            slots[price.slot] = value
    return found


class PricedGame(Game):
    """A game with constraints, as a game without any whose actions include the prices.

    The constraints take turns, by name, at choosing their keeper among their members, which spreads
    the prices over the players.
    """

    has_keepers = True
    """Whether the players are given the prices of the shared constraints. See `unpriced_game`."""

    def __init__(self, plain: Game, constraints: list[Constraint], feasible: Array) -> None:
        """`plain` is the game without the constraints. `feasible` meets them, or nearly."""
        self._plain = plain
        self.opaque = plain.opaque
        self.constraints = constraints
        self.lagrangian = Lagrangian(plain, constraints, feasible)
        self._in: list[list[int]] = [[] for _ in plain.names]
        """For each player, the numbers of the shared constraints that it is in."""
        self._kept: list[list[int]] = [[] for _ in plain.names]
        """For each player, the numbers of those whose prices it keeps."""
        own: list[list[Constraint]] = [[] for _ in plain.names]
        turns: dict[str, int] = {}
        for number, each in enumerate(constraints):
            if each.is_own:
                own[each.members[0]].append(each)
            if each.is_own or not self.has_keepers:
                continue
            turn = turns.setdefault(each.name, len(turns))
            self._kept[each.members[turn % len(each.members)]].append(number)
            for member in each.members:
                self._in[member].append(number)
        sets = [self._keeping(p, _cut(plain, p, cuts)) for p, cuts in enumerate(own)]
        super().__init__(plain.names, sets)
        ranks = np.arange(self.sizes.sum()) - np.repeat(self.offsets, self.sizes)
        self.is_action = ranks < np.repeat(plain.sizes, self.sizes)
        """For each entry of a point, whether it is an action and not a price."""
        self._order = np.array([number for kept in self._kept for number in kept], dtype=np.intp)
        self._column = dict(zip(self._order.tolist(), np.flatnonzero(~self.is_action), strict=True))

    @property
    def plain(self) -> Game:
        return self._plain

    def _keeping(self, player: int, own: ActionSet) -> ActionSet:
        """The player's action set, with the prices that it keeps added to `own`."""
        kept = self._kept[player]
        if not kept:
            return own
        upper = np.append(own.upper, np.full(len(kept), np.inf))
        return KeeperSet(np.append(own.lower, self._floors(kept)), upper, True, own=own)

    def _floors(self, numbers: list[int]) -> Array:
        """The least price of each of these constraints. That of an equality may have either
        sign."""
        return np.array([-np.inf if self.constraints[number].equal else 0 for number in numbers])

    def prices(self, player: int) -> list[Price]:
        """The prices that the player keeps, in the order in which they follow its action."""
        units = self.lagrangian.units
        return [
            Price(self.constraints[n].name, self.constraints[n].slot, units.item(n))
            for n in self._kept[player]
        ]

    @cached_property
    def window(self) -> tuple[Array, Array]:
        """Where first estimates are drawn. Every price begins at 0."""
        low, high = super().window
        return low * self.is_action + 0.0, high * self.is_action

    @cached_property
    def ranges(self) -> Array:
        found = np.full(len(self.is_action), np.inf)
        found[self.is_action] = self._plain.ranges
        return np.asarray(np.minimum(found, self.bounds[1] - self.bounds[0]))

    def sums(self) -> Sums:
        raise GameError("it has constraints")

    def needs(self, player: int) -> Indices:
        members = (self.constraints[number].members for number in self._in[player])
        return np.unique(np.concatenate([self._plain.needs(player), *members]))

    def cost(self, player: int, held: Indices) -> PricedCost:
        plain, columns, mine = self._plain, self.columns(held), self._in[player]
        own = self.sets[player]
        return PricedCost(
            plain.cost(player, held),
            own.own if isinstance(own, KeeperSet) else own,
            int(plain.positions(held, np.array([player]))[0]),
            np.flatnonzero(self.is_action[columns]),
            Bundle([self.constraints[number] for number in mine], plain, held),
            np.searchsorted(columns, [self._column[number] for number in mine]),
            self._floors(mine),
            np.searchsorted(mine, self._kept[player]),
        )

    def write_gradient(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        cost = self.cost(player, held)
        constraints = [self.constraints[number] for number in self._in[player]]
        return write_priced(tape, start, self._plain, player, held, cost, constraints)

    def write_cost(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        entries = np.flatnonzero(self.is_action[self.columns(held)])
        return self._plain.write_cost(tape, player, held, tape.gather(start + entries))

    def lagrangian_point(self, point: Array) -> Array:
        """A point of this game, laid out and scaled as a point of its `lagrangian`.

        A shared price that nobody keeps is 0 in it.
        """
        prices = np.zeros(len(self.constraints))
        prices[self._order] = point[~self.is_action]
        return self.lagrangian.point(point[self.is_action], prices)


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class CutSet(ActionSet):
    """An action set that is cut by its player's own constraints.

    It is a box, cut by rows · x ≤ limits, or = where `equal`. A budget is one of the rows too.
    """

    rows: Array
    limits: Array
    equal: Mask
    ball: tuple[Array, float] | None
    """The centre and the radius of a ball that also cuts it, if there is one."""

    @property
    def is_box(self) -> bool:
        return False

    def project(self, point: Array, steps: Array | float = 1.0) -> Array:
        steps = steps * np.ones(self.size)
        found = self._onto_polytope(point, steps)
        if self.ball is None or np.linalg.norm(found - self.ball[0]) <= self.ball[1]:
            return found
        centre, radius = self.ball
        if (steps == steps[0]).all():
            found = np.asarray(centre + (point - centre) * radius / np.linalg.norm(point - centre))
            if np.array_equal(self._onto_polytope(found, steps), found):
                return found
        from scipy.optimize import brentq  # slow to import

        def drawn_in(share: float) -> Array:
            """The projection if the ball's multiplier is (1 − share) / share / the longest step."""
            shrink = share / (share + (1 - share) * steps / steps.max())
            return self._onto_polytope(centre + shrink * (point - centre), shrink * steps / share)

        def excess(share: float) -> float:
            return float(np.linalg.norm(drawn_in(share) - centre)) - radius

        if excess(_LEAST_SHARE) >= 0:  # the ball only touches the polytope
            return drawn_in(_LEAST_SHARE)
        return drawn_in(
            brentq(excess, _LEAST_SHARE, 1, xtol=_LEAST_SHARE, maxiter=_BRENT_STEPS, disp=False)
        )

    def _onto_polytope(self, point: Array, steps: Array) -> Array:
        polytope = Polytope(self.lower, self.upper, self.rows, self.limits, self.equal)
        return polytope.project(point, steps)


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class KeeperSet(ActionSet):
    """The action set of a player who keeps prices: its `own` action, and then those prices."""

    own: ActionSet

    @property
    def is_box(self) -> bool:
        return self.own.is_box

    def project(self, point: Array, steps: Array | float = 1.0) -> Array:
        found, size = np.minimum(np.maximum(point, self.lower), self.upper), self.own.size
        if not self.own.is_box:
            found[:size] = self.own.project(point[:size], (steps * np.ones(self.size))[:size])
        return found


def _cut(game: Game, player: int, cuts: list[Constraint]) -> ActionSet:
    """A player's action set, cut by its own constraints. One on a single slot only moves a
    bound."""
    own, alone = game.sets[player], np.array([player])
    if not cuts:
        return own
    lower, upper, ball = own.lower.copy(), own.upper.copy(), None
    rows = [] if own.budget is None else [(np.ones(own.size), own.budget, own.spend_all)]
    for each in cuts:
        if isinstance(each, Ball):
            if ball is not None:
                raise GameError(f"player {game.names[player]} has two balls. Keep one.")
            ball = each.centre, each.radius
            lower = np.maximum(lower, each.centre - each.radius)
            upper = np.minimum(upper, each.centre + each.radius)
            continue
        assert isinstance(each, Affine)
        row = each.row(game, alone)
        if len(each.columns) > 1:
            rows.append((row, -each.constant, each.equal))
            continue
        at, limit = np.flatnonzero(row), -each.constant / each.weights
        if each.equal or each.weights[0] > 0:
            upper[at] = np.minimum(upper[at], limit)
        if each.equal or each.weights[0] < 0:
            lower[at] = np.maximum(lower[at], limit)
    lower = np.minimum(lower, upper)  # which can cross only by rounding
    budget_rows = 0 if own.budget is None else 1
    if own.size == 1 or (ball is None and len(rows) == budget_rows):
        return ActionSet(lower, upper, own.vector, own.budget, own.spend_all)
    matrix = np.reshape([row[0] for row in rows], (-1, own.size))
    limits = np.array([row[1] for row in rows], float)
    equal = np.array([row[2] for row in rows], bool)
    return CutSet(
        lower,
        upper,
        True,
        own.budget,
        own.spend_all,
        rows=matrix,
        limits=limits,
        equal=equal,
        ball=ball,
    )
