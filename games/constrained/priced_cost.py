"""The direction in which a player of a constrained game steps: its gradient, with the prices added.

`priced_game` gives the formula, in which ρ_k c_k is called a *pull* here. It is implemented twice:
by `PricedCost` in numpy, and by `write_priced` on a tape for the compiled engine. A change to one
must be made to the other.
"""

from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array, Indices, scale_of
from nashnet.games.constrained.constraints import Affine, Bundle, Constraint, Curved
from nashnet.games.constrained.lagrangian import FLAT_STIFFNESS, STIFFNESS_SPACING, curvature
from nashnet.games.cost import Cost
from nashnet.games.game import Game
from nashnet.games.tape import Cells, Op, Tape

_LEAST_SQUARE = 1e-200
"""The floor under ‖a‖², which is divided by, and is 0 where a constraint is flat."""


class PricedCost(Cost):
    """A player's cost in a `PricedGame`.

    Its `value` is the plain cost, without prices. Its `gradient` is what the player steps on, for
    its action and then for the prices that it keeps, and is not the gradient of any one function.
    """

    def __init__(
        self,
        cost: Cost,
        actions: ActionSet,
        own: int,
        entries: Indices,
        constraints: Bundle,
        places: Indices,
        floors: Array,
        kept: Indices,
    ) -> None:
        """The row has the actions at `entries`, and the price of each constraint at `places`.

        `own` is where the player's action begins among those entries. `floors` has the least price
        of each constraint, and `kept` says which of the constraints' prices the player keeps.
        """
        self.partial = cost.partial
        self._cost, self.actions, self.own = cost, actions, own
        self.entries, self.constraints = entries, constraints
        self.places, self.floors, self.kept = places, floors, kept

    def value(self, row: Array) -> float:
        return self._cost.value(row[self.entries])

    def gradient(self, row: Array) -> Any:
        actions = row[self.entries]
        gradient = self._cost.gradient(actions)
        if not len(self.places):
            return gradient
        values, slopes = self.constraints(actions)
        stiffness = curvature(self._cost, self.actions, actions, self.own, gradient)
        with np.errstate(all="ignore"):
            squares = np.maximum(np.einsum("ij,ij->i", slopes, slopes), _LEAST_SQUARE)
            pulls = stiffness * values / squares
            prices = np.maximum(row[self.places] + pulls, self.floors)
            found = gradient + prices @ slopes[:, self.own : self.own + self.actions.size]
        if len(self.kept):
            return np.append(found, -pulls[self.kept])
        return found if self.actions.vector else found.item()


class _Writer:
    """The arithmetic that `write_priced` needs, as steps on a tape. A value is one cell or more."""

    def __init__(self, tape: Tape) -> None:
        self.tape, self.apply = tape, tape.apply

    def add(self, count: int, *terms: Any) -> Cells:
        """The sum of some terms, entry by entry. The sum has `count` entries."""
        return self.tape.linear([(term, np.arange(count)) for term in terms], count)

    def dot(self, first: Any, second: Any) -> Cells:
        return self.tape.linear([(self.apply(Op.MULTIPLY, first, second), 0)], 1)

    def divide(self, top: Any, bottom: Any) -> Cells:
        return self.apply(Op.MULTIPLY, top, self.apply(Op.POWER, bottom, -1.0))

    def largest(self, values: Cells) -> Cells:
        found = Cells(values.at[:1])
        for k in range(1, len(values.at)):
            found = self.apply(Op.LARGER, found, Cells(values.at[k : k + 1]))
        return found

    def is_above_zero(self, value: Cells) -> Cells:
        """1 where the value is positive, and 0 elsewhere."""
        return self.apply(Op.ONLY, self.apply(Op.STEP, value), value)

    def nudge(self, action: Cells, actions: ActionSet) -> tuple[Cells, Cells]:
        """The move by which `curvature` takes its difference, and the action's scale."""
        size, lower, upper = actions.size, actions.lower, actions.upper
        scale = self.apply(Op.LARGER, self.apply(Op.ABS, action), scale_of(0 * lower, lower, upper))
        up, down = self.add(size, upper, Cells(action.at, -1.0)), self.add(size, action, -lower)
        room = self.apply(Op.LARGER, up, down)
        back = self.apply(Op.LARGER, Cells(scale.at, -STIFFNESS_SPACING), Cells(room.at, -1.0))
        falls = self.is_above_zero(self.add(size, down, Cells(up.at, -1.0)))
        return self.apply(Op.MULTIPLY, back, self.add(size, Cells(falls.at, 2.0), -1.0)), scale


def write_priced(
    tape: Tape,
    start: int,
    plain: Game,
    player: int,
    held: Indices,
    cost: PricedCost,
    constraints: list[Constraint],
) -> Indices:
    """Write `cost.gradient` on a tape, step for step, and return its cells.

    The row begins at the cell `start`. `constraints` are the shared ones that the player is in.
    """
    w, size, width = _Writer(tape), cost.actions.size, len(cost.entries)
    row, own = tape.gather(start + cost.entries), cost.own + np.arange(size)
    gradient = Cells(plain.write_gradient(tape, player, held, row))
    if not constraints:
        return gradient.at
    # The stiffness, as `curvature` takes it.
    move, scale = w.nudge(Cells(row + own), cost.actions)
    near = tape.linear([(Cells(row + np.arange(width)), np.arange(width)), (move, own)], width)
    there = Cells(plain.write_gradient(tape, player, held, near.at.item(0)))
    bend = w.divide(w.dot(w.add(size, there, Cells(gradient.at, -1.0)), move), w.dot(move, move))
    steepest = w.largest(w.apply(Op.ABS, gradient))
    least = w.divide(Cells(steepest.at, FLAT_STIFFNESS), w.largest(scale))
    stiffness = w.apply(Op.LARGER, w.apply(Op.FINITE, bend, 0.0), least)
    # A stiffness of 0 becomes 1.
    stiffness = w.add(1, stiffness, w.add(1, 1.0, Cells(w.is_above_zero(stiffness).at, -1.0)))
    terms, pulls = [(gradient, np.arange(size))], []
    for each, place, floor in zip(constraints, cost.places, cost.floors, strict=True):
        value, square, slots, slopes = _write_constraint(w, row, plain, player, held, each)
        force = w.apply(Op.MULTIPLY, stiffness, value)
        pull = w.divide(force, w.apply(Op.LARGER, square, _LEAST_SQUARE))
        price = w.apply(Op.LARGER, w.add(1, Cells(np.array([start + place])), pull), floor)
        if len(slots):
            terms.append((w.apply(Op.MULTIPLY, price, slopes), slots))
        pulls.append(pull.at)
    kept = [tape.cells(Cells(pulls[number], -1.0)) for number in cost.kept]
    return np.concatenate([tape.linear(terms, size).at, *kept])


def _write_constraint(
    w: _Writer, row: int, plain: Game, player: int, held: Indices, constraint: Constraint
) -> tuple[Cells, Any, Indices, Any]:
    """Write one constraint, over the actions that begin at the cell `row`.

    With a its gradient, this returns c, ‖a‖², the player's slots that are in it, and a in those.
    """
    if isinstance(constraint, Affine):
        weights, first = constraint.row(plain, held), plain.positions(held, np.array([player]))[0]
        mine = weights[first : first + plain.sizes[player]]
        value = w.tape.affine(weights[None], row, np.array([constraint.constant]))
        return value, weights @ weights, np.flatnonzero(mine), mine[mine != 0]
    assert isinstance(constraint, Curved)
    function, members = constraint.function, constraint.members.tolist()
    slopes = {member: function.write_gradient(w.tape, member, held, row) for member in members}
    every = Cells(np.concatenate(list(slopes.values())))
    value = Cells(function.write_cost(w.tape, members[0], held, row))
    return value, w.dot(every, every), np.arange(plain.sizes[player]), Cells(slopes[player])
