"""Games given as plain Python functions."""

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
Side = float | Sequence[float] | Array
Bounds = tuple[Side, Side]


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
    constraints: Mapping[str, str | Function] | None = None
    """By name: a formula, as in a scenario file; or a convex function that must be at most 0."""


class _Actions(dict[Hashable, Any]):
    def __missing__(self, key: Hashable) -> Any:
        for known, action in self.items():
            if str(known) == str(key):
                return action
        raise CostError(
            f"its cost asks for x[{key!r}], which is no player or not in its depends_on. Add it."
        )


class CallableCost(Cost):
    partial = True

    def __init__(
        self,
        cost: Function,
        gradient: Function | None,
        places: list[tuple[Hashable, int | slice]],
        actions: ActionSet,
        own: int,
    ) -> None:
        self.supplied_gradient = gradient is not None
        value = 6 + len(places) / 10
        self.prices = value, value * (1 if gradient else 6 * actions.size + 2)
        self._cost, self._gradient = cost, gradient
        self._places = places
        self._actions = actions
        self._own = own

    def _call(self, function: Function, row: Array, shape: tuple[int, ...]) -> Any:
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
            raise CostError(
                f"its function returned {repr(answer)[:60]}. Return {math.prod(shape)} number(s)."
            )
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
    """The gradient by second-order differences that stay within the bounds.

    The spacing starts small, for the sake of kinks, and widens while rounding hides the change.
    """
    row, here, result = row.copy(), cost.value(row), np.zeros(actions.size)
    for k, (low, high) in enumerate(
        zip(actions.lower.tolist(), actions.upper.tolist(), strict=True)
    ):
        action, width = row.item(own + k), high - low
        gap = min(max(6e-6 * abs(action), 1e-8 * min(width, 1)), width / 4)
        while gap > 0:
            joint = low <= action - gap and action + gap <= high
            side = gap if action - low < width / 2 else -gap
            changes = []
            for shift in (gap, -gap) if joint else (side, 2 * side):
                row[own + k] = action + shift
                changes.append(cost.value(row) - here)
            near, far = changes
            result[k] = (near - far) / (2 * gap) if joint else (4 * near - far) / (2 * side)
            bend = abs(near + far if joint else far - 2 * near)
            if not (max(bend, 1e-4 * abs(near)) <= 1e-10 * abs(here) and gap < width / 64):
                break
            gap *= 16
        row[own + k] = action
    return result


class CallableGame(game.Game):
    opaque = True

    def __init__(
        self,
        names: Sequence[str],
        sets: Sequence[ActionSet],
        keys: Sequence[Hashable],
        functions: Sequence[tuple[Function, Function | None]],
        needs: Sequence[Indices | None],
    ) -> None:
        """`keys` are the players as the user's functions know them."""
        super().__init__(names, sets)
        self._keys = keys
        self._functions = functions
        self._needs = needs

    def with_cost(self, function: Function) -> "CallableGame":
        """The same players, each with this cost."""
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
