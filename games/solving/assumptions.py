"""Whether a game meets the assumptions under which the paper's algorithm converges.

They are that each cost is finite and convex in its own action, and that the gradients are monotone
and Lipschitz. A gradient that the user supplies is also compared with its cost. `examine` tries to
prove each by `properties`, and where it cannot, looks for a counterexample by `witnesses`. The
command `check` reports what it finds.
"""

from dataclasses import dataclass

import numpy as np

from nashnet.games.solving import properties, witnesses
from nashnet.games.solving.active_set import empty_active_set
from nashnet.games.solving.existence import monotonicity
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.witnesses import Witness

_HALFWAY = 0.5
"""A witness's second point is this share of the way to the edge of the action sets. In a linear
game any share would do, and this one is well clear of both the first point and the edge."""


@dataclass(frozen=True)
class Finding:
    """The answer for one assumption."""

    proved: bool
    """Whether the answer is exact, either way. If not, it comes from sampling."""
    witness: Witness | None = None
    """The points at which the assumption fails. None if it holds, or was not seen to fail."""


@dataclass(frozen=True)
class Assumptions:
    """All that `examine` found."""

    findings: dict[str, Finding]
    """By name: "finite", "convex", "monotone", and where they apply, "lipschitz" and "gradient"."""
    strict: bool | None
    """Whether the game is strictly monotone, if that is proved either way."""
    not_tried: list[str]
    """The tests that could not be made on this game: "lipschitz", "worst_direction", or both."""


def examine(joint: JointGame) -> Assumptions:
    """Test a game for each of the assumptions."""
    count, not_tried = witnesses.sample_count(joint), list[str]()
    with np.errstate(all="ignore"):
        finite = Finding(True)
        if not properties.is_finite_everywhere(joint):
            finite = Finding(False, witnesses.not_finite(joint, count))
        findings = {"finite": finite, "convex": _convex(joint, count)}
        findings["monotone"], strict = _monotone(joint, count, not_tried)
        if properties.jacobian_bounds(joint) is None:
            not_tried.append("lipschitz")
        else:
            findings["lipschitz"] = Finding(True)
        if any(cost.supplied_gradient for cost in joint.costs):
            findings["gradient"] = Finding(False, witnesses.wrong_gradient(joint, count))
    return Assumptions(findings, strict, not_tried)


def _convex(joint: JointGame, count: int) -> Finding:
    """Whether each cost is convex in its own action. `count` is the number of samples to take."""
    if (linear := joint.linear) is not None:
        found = properties.linear_monotonicity(joint, linear, own=True)
        if found.direction is not None:
            # The blocks are separate, so one player's part of the direction bends down too.
            point, way = joint.interior(), found.direction
            bends = [way[part] @ linear.matrix[part, part] @ way[part] for part in joint.slices]
            player, alone = int(np.argmin(bends)), np.zeros(len(point))
            alone[joint.slices[player]] = way[joint.slices[player]]
            other = witnesses.along(joint, point, alone, _HALFWAY)
            return Finding(True, witnesses.convexity_witness(joint, player, point, other))
        if found.sign != "unknown":
            return Finding(True)
    elif properties.is_convex_everywhere(joint):
        return Finding(True)
    return Finding(False, witnesses.not_convex(joint, count))


def _monotone(joint: JointGame, count: int, not_tried: list[str]) -> tuple[Finding, bool | None]:
    """Whether the game is monotone, and whether strictly. It adds what it skips to `not_tried`."""
    if (linear := joint.linear) is not None:
        found = properties.linear_monotonicity(joint, linear)
        if found.direction is not None:
            point = joint.interior()
            other = witnesses.along(joint, point, found.direction, _HALFWAY)
            return Finding(True, witnesses.monotonicity_witness(joint, point, other)), False
        if found.sign != "unknown":
            return Finding(True), found.sign == "positive"
        witness = witnesses.not_monotone(joint, count)
    else:
        bounds = properties.jacobian_bounds(joint)
        if bounds is not None:
            found = monotonicity(empty_active_set(joint), bounds.jacobian, bounds.jacobian_error)
            if found.sign == "positive":
                return Finding(True), True
        witness = witnesses.not_monotone(joint, count)
        if witness is None:
            witness, probes = witnesses.least_monotone(joint, count)
            if not probes:
                not_tried.append("worst_direction")
    return Finding(False, witness), False if witness else None
