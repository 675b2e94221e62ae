"""The paper's assumptions: each is proved where it can be, and sampled where it cannot."""

from dataclasses import dataclass

import numpy as np

from nashnet.games.solving import properties, witnesses
from nashnet.games.solving.active_set import empty_active_set
from nashnet.games.solving.existence import monotonicity
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.witnesses import Witness


@dataclass(frozen=True)
class Finding:
    proved: bool
    """Whether the answer is exact, either way."""
    witness: Witness | None = None


@dataclass(frozen=True)
class Assumptions:
    findings: dict[str, Finding]
    strict: bool | None
    """Whether the game is strictly monotone, if that is proved either way."""
    not_tried: list[str]


def examine(joint: JointGame) -> Assumptions:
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
    if (linear := joint.linear) is not None:
        found = properties.linear_monotonicity(joint, linear, own=True)
        if found.direction is not None:
            # The blocks are separate, so one player's part of the direction bends down too.
            point, way = joint.interior(), found.direction
            bends = [way[part] @ linear.matrix[part, part] @ way[part] for part in joint.slices]
            player, alone = int(np.argmin(bends)), np.zeros(len(point))
            alone[joint.slices[player]] = way[joint.slices[player]]
            other = witnesses.along(joint, point, alone, 0.5)
            return Finding(True, witnesses.bent(joint, player, point, other))
        if found.sign != "unknown":
            return Finding(True)
    elif properties.is_convex_everywhere(joint):
        return Finding(True)
    return Finding(False, witnesses.not_convex(joint, count))


def _monotone(joint: JointGame, count: int, not_tried: list[str]) -> tuple[Finding, bool | None]:
    if (linear := joint.linear) is not None:
        found = properties.linear_monotonicity(joint, linear)
        if found.direction is not None:
            point = joint.interior()
            other = witnesses.along(joint, point, found.direction, 0.5)
            return Finding(True, witnesses.turned(joint, point, other)), False
        if found.sign != "unknown":
            return Finding(True), found.sign == "positive"
        witness = witnesses.not_monotone(joint, count)
    else:
        bounds = properties.jacobian_bounds(joint)
        if bounds and monotonicity(empty_active_set(joint), *bounds[2:]).sign == "positive":
            return Finding(True), True
        if (witness := witnesses.not_monotone(joint, count)) is None:
            witness, probes = witnesses.least_monotone(joint, count)
            not_tried += ["worst_direction"] * (not probes)
    return Finding(False, witness), False if witness else None
