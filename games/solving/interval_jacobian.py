"""The gradients and their Jacobian from interval arithmetic, with no differences taken.

This is slower than `differences`, but its errors are proved. `distance` uses it for Newton's method
and for the proofs in `existence`, and `properties` to bound the Jacobian over all actions.
"""

import numpy as np

from nashnet.games.actions import EPS, Array
from nashnet.games.effort import Effort
from nashnet.games.proving import intervals as iv
from nashnet.games.proving.program import Function
from nashnet.games.solving.differences import EXACT, Local, assemble
from nashnet.games.solving.existence import Enclosure
from nashnet.games.solving.joint_game import JointGame

_CENTRING_ERROR = 4 * EPS
"""A radius is widened by this share of its middle, for the rounding as the two are worked out."""


def _centred(low: Array, high: Array) -> tuple[Array, Array]:
    """Intervals as their middles and their radii. One that is not finite becomes 0 ± ∞."""
    finite = np.isfinite(low) & np.isfinite(high)
    middle = np.where(finite, low / 2 + high / 2, 0.0)
    return middle, np.where(finite, (high - low) / 2 + _CENTRING_ERROR * np.abs(middle), np.inf)


class IntervalJacobian:
    """The gradients of a game and their Jacobian, at a point or over a box, within an effort."""

    def __init__(self, joint: JointGame, effort: Effort) -> None:
        self._joint = joint
        self._effort = effort

    def __call__(self, point: Array) -> Local:
        """Both at one point, as `Differences` gives them. A gradient that is undefined is NaN."""
        try:
            found = self.over(point, point, point, point_only=True)
        except iv.UndefinedError:
            return Local(point * np.nan, point, None, EXACT)
        values = np.where(np.isfinite(found.error), found.values, np.nan)
        return Local(values, found.error, found.jacobian, EXACT)

    def over(
        self,
        point: Array,
        lower: Array,
        upper: Array,
        *,
        point_only: bool = False,
        scaled: bool = True,
    ) -> Enclosure:
        """The gradients at the point, and their Jacobian over the box from `lower` to `upper`.

        The Jacobian leaves out the others' entries that the box holds fixed, unless `point_only`
        says that the box is the point itself. If `scaled`, each player's rows are in a unit of
        their own, so that they do not underflow. Raises UndefinedError if a cost may not be smooth
        in the box.
        """
        joint, slopes, blocks = self._joint, [], []
        for player, columns in enumerate(joint.columns):
            program = joint.program(player, self._effort)
            row, low, high = point[columns], lower[columns], upper[columns]
            entries = np.arange(len(row))
            if not point_only:
                entries = np.union1d(entries[low < high], program.own)
            function = Function(program, program.terms, entries.tolist(), (row, row), self._effort)
            jet = here = function(low[entries], high[entries], 2)
            if not jet.regular:
                raise iv.UndefinedError
            if not point_only:
                here = function(row[entries], row[entries], 1)
            own = [here.slopes.get(entry, iv.ZERO) for entry in program.own]
            curves = list(jet.curves.values())
            unit = iv.exponent(filter(iv.is_finite, own + curves)) if scaled else 0
            slopes.append(_centred(*iv.ends(own, unit)))
            block = np.zeros((2, len(own), len(row)))
            rows = [pair[0] - program.own.start for pair in jet.curves]
            block[:, rows, [pair[1] for pair in jet.curves]] = _centred(*iv.ends(curves, unit))
            blocks.append(block)
        values, error = map(np.concatenate, zip(*slopes, strict=True))
        jacobian, uncertainty = (assemble(joint, [block[k] for block in blocks]) for k in (0, 1))
        # The constants of a formula were rounded as it was read.
        return Enclosure(
            values, error + 2 * EPS * (abs(jacobian) @ np.abs(point)), jacobian, uncertainty
        )
