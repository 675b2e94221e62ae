"""Games whose costs are plain Python functions.

`Game` is what a user fills in, and is public as `nashnet.Game`. When a scenario is loaded, it
becomes a `CallableGame`, which has the interface of `game.Game`. A function can only be called, so
such a game is checked by sampling, and is never proved or compiled.
"""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from nashnet.games import game
from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.cost import Cost
from nashnet.games.errors import CostError, GameError
from nashnet.games.sums import Sums

Function = Callable[[Mapping[Any, Any]], Any]
"""A user's cost, gradient or constraint. It takes a mapping from player to action."""

Side = float | Sequence[float] | Array
"""The lower or the upper bound of an action: a number, or one for each component."""

Bounds = tuple[Side, Side]

_CALL_EFFORT = 6
"""The effort (see `effort`) that is counted for one call of a user's function. It is a guess, as
nothing is known of the function."""

_ACTIONS_PER_EFFORT = 10
"""A call counts one more unit of effort for each so many actions that are put into `x`."""

_CALLS_PER_SLOT = 6
"""The calls that are counted for each slot of a gradient by differences: two at each of three
spacings."""

_SHOWN_CHARACTERS = 60
"""A message shows this much of a wrong answer, which may be a long array."""

_SPACING = 6e-6
"""The first spacing of a difference, as a share of the action. It is about the cube root of EPS, at
which the rounding and the truncation of a second-order difference balance."""

_LEAST_SPACING = 1e-8
"""The first spacing for an action near 0, as a share of 1 or of a narrower range."""

_VISIBLE = 1e-10
"""A second difference above this share of the cost is curvature and not rounding. A wider spacing
would then only add truncation error."""

_CHANGE_WEIGHT = 1e-4
"""A first difference is held to `_VISIBLE` with this weight. So it is enough by itself once it is
10⁻⁶ of the cost, where about ten of its digits are sound."""

_WIDENING = 16
"""The factor by which a spacing grows, up to a quarter of the range. A smaller one takes more
calls, and a larger one overshoots the best spacing by more."""


@dataclass(frozen=True)
class Game:
    """A game from plain functions. Each takes `x`, a mapping from player to action.

    An action is a float, or an array if the player's bounds are sequences.
    """

    costs: Mapping[Any, Function]
    """For each player, the function that it minimises."""
    bounds: Bounds | Mapping[Any, Bounds]
    """(lowest, highest), for everyone or by player."""
    _: KW_ONLY
    gradients: Mapping[Any, Function] | None = None
    """The gradient in the own action. Where there is none, finite differences are used."""
    depends_on: Mapping[Any, Collection[Any]] | None = None
    """The other players in a cost; everyone, where it is not given. `x` holds only those."""
    budgets: Mapping[Any, float] | None = None
    """What the components of a vector action sum to."""
    budget_rule: Literal["equal", "at-most"] = "equal"
    """Whether the components must sum to the budget exactly, or to at most that."""
    constraints: Mapping[str, str | Function] | None = None
    """By name: a formula, as in a scenario file; or a convex function that must be at most 0."""


class _Actions(dict[Hashable, Any]):
    """The `x` that a user's function is given. In it, x[1] and x["1"] are the same player."""

    def __missing__(self, key: Hashable) -> Any:
        for known, action in self.items():
            if str(known) == str(key):
                return action
        raise CostError(
            f"its cost asks for x[{key!r}], which is no player or not in its depends_on. Add it."
        )


class CallableCost(Cost):
    """One player's cost, which calls the user's functions with the actions in its row."""

    partial = True

    def __init__(
        self,
        cost: Function,
        gradient: Function | None,
        places: list[tuple[Hashable, int | slice]],
        actions: ActionSet,
        own: int,
    ) -> None:
        """`places` has each player's key in `x`, and where its action is in the row.

        The player's own action begins at the entry `own`.
        """
        self.supplied_gradient = gradient is not None
        effort = _CALL_EFFORT + len(places) / _ACTIONS_PER_EFFORT
        calls = 1 if gradient else _CALLS_PER_SLOT * actions.size + 2
        self.efforts = effort, effort * calls
        self._cost, self._gradient = cost, gradient
        self._places = places
        self._actions = actions
        self._own = own

    def _call(self, function: Function, row: Array, shape: tuple[int, ...]) -> Any:
        """Call a user's function, and check that it returns numbers that fit `shape`.

        The answer is NaN where the function is undefined, as after a division by zero. Any other
        failure raises CostError.
        """
        values = row.tolist()
        x = _Actions({k: values[p] if type(p) is int else row[p].copy() for k, p in self._places})
        try:
            with np.errstate(all="ignore"):
                answer = function(x)
        except CostError:
            raise
        except Exception as error:
            if isinstance(error, ZeroDivisionError | OverflowError) or "math domain" in str(error):
                return np.full(shape, math.nan)
            raise CostError(f"its function raised {type(error).__name__}: {error}") from error
        result = np.asarray(answer)
        if result.dtype.kind not in "biufc" or result.size != math.prod(shape):
            shown = repr(answer)[:_SHOWN_CHARACTERS]
            raise CostError(f"its function returned {shown}. Return {math.prod(shape)} number(s).")
        undefined = result.dtype.kind == "c"  # as (-1) ** 0.5 is
        return np.full(shape, math.nan) if undefined else result.astype(float).reshape(shape)

    def value(self, row: Array) -> float:
        return float(self._call(self._cost, row, ()))

    def gradient(self, row: Array) -> Any:
        if self._gradient is None:
            result = differences(self, self._actions, row, self._own)
        else:
            result = self._call(self._gradient, row, (self._actions.size,))
        return result if self._actions.vector else result.item()


def differences(cost: Cost, actions: ActionSet, row: Array, own: int) -> Array:
    """A cost's gradient by second-order finite differences that stay within the bounds.

    They are central where there is room, and one-sided near a bound. The spacing starts small, for
    the sake of kinks, and widens while rounding hides the change.
    """
    row, here, result = row.copy(), cost.value(row), np.zeros(actions.size)
    for k, (low, high) in enumerate(
        zip(actions.lower.tolist(), actions.upper.tolist(), strict=True)
    ):
        action, width = row.item(own + k), high - low
        gap = min(max(_SPACING * abs(action), _LEAST_SPACING * min(width, 1)), width / 4)
        while gap > 0:
            is_central = low <= action - gap and action + gap <= high
            side = gap if action - low < width / 2 else -gap
            changes = []
            for shift in (gap, -gap) if is_central else (side, 2 * side):
                row[own + k] = action + shift
                changes.append(cost.value(row) - here)
            near, far = changes
            if is_central:
                result[k], bend = (near - far) / (2 * gap), abs(near + far)
            else:
                result[k], bend = (4 * near - far) / (2 * side), abs(far - 2 * near)
            is_hidden = max(bend, _CHANGE_WEIGHT * abs(near)) <= _VISIBLE * abs(here)
            if not (is_hidden and gap < width / (4 * _WIDENING)):
                break
            gap *= _WIDENING
        row[own + k] = action
    return result


class CallableGame(game.Game):
    """A game whose costs are Python functions, as the emulator sees it."""

    opaque = True

    def __init__(
        self,
        names: Sequence[str],
        sets: Sequence[ActionSet],
        keys: Sequence[Hashable],
        functions: Sequence[tuple[Function, Function | None]],
        needs: Sequence[Indices | None],
    ) -> None:
        """Each argument has an item for each player.

        `keys` are the players as the user's functions know them. `functions` are pairs of a cost
        and its gradient, if one is given. A player whose `needs` is None depends on everyone.
        """
        super().__init__(names, sets)
        self._keys = keys
        self._functions = functions
        self._needs = needs

    def with_cost(self, function: Function) -> "CallableGame":
        """A game of the same players, in which each has this function as its cost."""
        count = len(self.names)
        return CallableGame(
            self.names, self.sets, self._keys, [(function, None)] * count, [None] * count
        )

    def sums(self) -> Sums:
        raise GameError("a Python function does not show its sums. Write the cost as a formula")

    def needs(self, player: int) -> Indices:
        needs = self._needs[player]
        return self.everyone if needs is None else needs

    def cost(self, player: int, held: Indices) -> Cost:
        needs = self.needs(player)
        starts = dict(zip(needs.tolist(), self.positions(held, needs).tolist(), strict=True))
        places: list[tuple[Hashable, int | slice]] = [
            (self._keys[o], slice(at, at + self.sets[o].size) if self.sets[o].vector else at)
            for o, at in starts.items()
        ]
        return CallableCost(*self._functions[player], places, self.sets[player], starts[player])
