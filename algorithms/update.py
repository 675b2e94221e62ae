"""The two halves of a gossip update: the mixing rules, and the projected gradient step.

A *row* is one player's estimates of the actions, with its own action among them. A mixing rule
combines it with the estimates that were heard from a neighbour, and the step then moves the own
action. No function here changes the arrays that it is given, so a row can be sent without a copy.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nashnet.algorithms.knowledge import Knowledge
from nashnet.algorithms.price_steps import KeeperAuto
from nashnet.algorithms.steps import ScalarAuto, StepRule, step_rule
from nashnet.algorithms.vector_steps import VectorAuto
from nashnet.games.actions import LARGEST_BOUND, Array, Indices
from nashnet.games.constrained.priced_game import KeeperSet
from nashnet.games.cost import Cost
from nashnet.games.errors import CostError

_HALF = np.array(0.5)  # numpy multiplies by an array faster than by a float


def average(row: Array, heard: Array, at: Indices | None) -> Array:
    """The paper's mixing, x̄ = W x̃, for one row: the mean of the own and the heard estimates.

    `at` says which entries of the row were heard. None stands for all of them.
    """
    mixed: Array
    if at is None:
        mixed = row + heard
        mixed *= _HALF
    else:
        mixed = row.copy()
        mixed[at] = (row[at] + heard) * _HALF
    return mixed


def newest(
    row: Array, stamps: Indices, heard: Array, heard_stamps: Indices, at: Indices | None
) -> tuple[Array, Indices]:
    """Keep, of each two estimates of an action, the more recent. Returns the row and its stamps.

    An estimate's stamp is the number of updates that the action's owner had made by then.
    """
    newer = np.flatnonzero(heard_stamps > (stamps if at is None else stamps[at]))
    places = newer if at is None else at[newer]
    row, stamps = row.copy(), stamps.copy()
    row[places], stamps[places] = heard[newer], heard_stamps[newer]
    return row, stamps


def custom(
    rule: Callable[[Array, Array], Array], row: Array, heard: Array, at: Indices | None
) -> Array:
    """Mix by a user's function of the own and the heard estimates, and check what it returns."""
    entries = slice(None) if at is None else at
    mixed = row.copy()
    answer = np.array(rule(row[entries].copy(), heard.copy()), dtype=float)
    if answer.shape != heard.shape or not (np.abs(answer) <= LARGEST_BOUND).all():
        raise CostError(f"the mixing rule must return {len(heard)} finite numbers, as it is given.")
    mixed[entries] = answer
    return mixed


def project(action: float, low: float, high: float) -> float:
    """The nearest point of an interval."""
    return low if action < low else high if action > high else action


Descent = Callable[[Array, int], tuple[Any, Any]]
"""It takes a row that holds the old action, and the player's count of updates ν. It returns the new
action, and the step size α that led to it."""


def descent(knowledge: Knowledge, step: str | float | Callable[..., Any]) -> Descent:
    """Make one player's update x_i ← Proj[x_i − α ∂J_i/∂x_i].

    `step` is the scenario's `algorithm.step`, which says how α is chosen.
    """
    cost, actions, own = knowledge.cost, knowledge.actions, knowledge.own
    auto: VectorAuto | None = None
    if step == "auto" and isinstance(actions, KeeperSet):
        rule: StepRule = KeeperAuto(cost, actions, own).step
    elif step == "auto" and actions.vector:
        auto = VectorAuto(cost, actions, own)
    elif step == "auto":
        rule = ScalarAuto(cost, actions, own).step
    else:
        rule = step_rule(step, actions, own)
    low, high = actions.lower.item(0), actions.upper.item(0)
    mine = slice(own, own + actions.size)
    partial = cost.partial

    def scalar(row: Array, count: int) -> tuple[float, float]:
        action, gradient = row.item(own), cost.gradient(row)
        if not math.isfinite(gradient) or (partial and not math.isfinite(cost.value(row))):
            raise undefined(cost, row, action)
        step = rule(count, row, gradient)
        return project(action - step * gradient, low, high), step

    def vector(row: Array, count: int) -> tuple[Array, Any]:
        gradient = cost.gradient(row)
        is_finite = all(map(math.isfinite, gradient.tolist()))
        if not is_finite or (partial and not math.isfinite(cost.value(row))):
            raise undefined(cost, row, row[mine].tolist())
        if auto is not None:
            steps, action = auto.move(count, row, gradient)
            return action, steps.tolist()
        step = rule(count, row, gradient)
        return actions.project(row[mine] - step * gradient, step), np.asarray(step).tolist()

    return vector if actions.vector else scalar


def undefined(cost: Cost, row: Array, action: Any) -> CostError:
    """The error for a player whose cost or gradient has no finite value at its row."""
    value = cost.value(row)
    what = "the gradient of its cost" if math.isfinite(value) else "its cost"
    return CostError(
        f"{what} is NaN or infinite at its action {action} and its estimates of the others. "
        "Narrow the bounds to where the cost is defined."
    )
