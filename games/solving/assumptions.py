"""The paper's assumptions: each is proved where it can be, and sampled where it cannot."""

from dataclasses import dataclass

import numpy as np

from nashnet.games.solving import properties, witnesses
from nashnet.games.solving.active_set import whole_face
from nashnet.games.solving.existence import monotonicity
from nashnet.games.solving.joint_game import Central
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


def examine(central: Central) -> Assumptions:
    count, not_tried = witnesses.sample_count(central), list[str]()
    with np.errstate(all="ignore"):
        finite = Finding(True)
        if not properties.is_finite_everywhere(central):
            finite = Finding(False, witnesses.not_finite(central, count))
        findings = {"finite": finite, "convex": _convex(central, count)}
        findings["monotone"], strict = _monotone(central, count, not_tried)
        if properties.jacobian_bounds(central) is None:
            not_tried.append("lipschitz")
        else:
            findings["lipschitz"] = Finding(True)
        if any(cost.supplied_gradient for cost in central.costs):
            findings["gradient"] = Finding(False, witnesses.wrong_gradient(central, count))
    return Assumptions(findings, strict, not_tried)


def _convex(central: Central, count: int) -> Finding:
    if (linear := central.linear) is not None:
        found = properties.linear_monotonicity(central, linear, own=True)
        if found.direction is not None:
            # The blocks are separate, so one player's part of the direction bends down too.
            point, way = central.interior(), found.direction
            bends = [way[part] @ linear.matrix[part, part] @ way[part] for part in central.slices]
            player, alone = int(np.argmin(bends)), np.zeros(len(point))
            alone[central.slices[player]] = way[central.slices[player]]
            other = witnesses.along(central, point, alone, 0.5)
            return Finding(True, witnesses.bent(central, player, point, other))
        if found.sign != "unknown":
            return Finding(True)
    elif properties.is_convex_everywhere(central):
        return Finding(True)
    return Finding(False, witnesses.not_convex(central, count))


def _monotone(central: Central, count: int, not_tried: list[str]) -> tuple[Finding, bool | None]:
    if (linear := central.linear) is not None:
        found = properties.linear_monotonicity(central, linear)
        if found.direction is not None:
            point = central.interior()
            other = witnesses.along(central, point, found.direction, 0.5)
            return Finding(True, witnesses.turned(central, point, other)), False
        if found.sign != "unknown":
            return Finding(True), found.sign == "positive"
        witness = witnesses.not_monotone(central, count)
    else:
        bounds = properties.jacobian_bounds(central)
        if bounds and monotonicity(whole_face(central), *bounds[2:]).sign == "positive":
            return Finding(True), True
        if (witness := witnesses.not_monotone(central, count)) is None:
            witness, probes = witnesses.least_monotone(central, count)
            not_tried += ["worst_direction"] * (not probes)
    return Finding(False, witness), False if witness else None
