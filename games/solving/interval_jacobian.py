"""The gradients and their Jacobian from interval arithmetic, with no differences taken.

This is slower than `differences`, but its errors are proved. `distance` uses it for Newton's method
and for the proofs in `existence`, and `properties` to bound the Jacobian over all actions.
"""

import numpy as np

from nashnet.games.actions import EPS, Array
from nashnet.games.effort import Effort
from nashnet.games.proving import intervals as iv
from nashnet.games.proving.autodiff import Jet
from nashnet.games.proving.program import Function, Program
from nashnet.games.solving.differences import EXACT, Local, assemble
from nashnet.games.solving.existence import Enclosure, JacobianBounds
from nashnet.games.solving.joint_game import JointGame

_CENTRING_ERROR = 4 * EPS
"""A radius is widened by this share of its middle, for the rounding as the two are worked out."""


def _centred(low: Array, high: Array) -> tuple[Array, Array]:
    """Intervals as their middles and their radii. One that is not finite becomes 0 ± ∞."""
    finite = np.isfinite(low) & np.isfinite(high)
    middle = np.where(finite, low / 2 + high / 2, 0.0)
    return middle, np.where(finite, (high - low) / 2 + _CENTRING_ERROR * np.abs(middle), np.inf)


def _block(program: Program, jet: Jet, unit: int) -> Array:
    """One player's rows of the Jacobian in units of 2^unit: their middles, and then their radii."""
    block = np.zeros((2, len(program.own), program.width))
    rows = [pair[0] - program.own.start for pair in jet.curves]
    ends = iv.ends(list(jet.curves.values()), unit)
    block[:, rows, [pair[1] for pair in jet.curves]] = _centred(*ends)
    return block


class IntervalJacobian:
    """The gradients of a game and their Jacobian, at a point or over a box, within an effort."""

    def __init__(self, joint: JointGame, effort: Effort) -> None:
        self._joint = joint
        self._effort = effort

    def __call__(self, point: Array) -> Local:
        """Both at one point, as `Differences` gives them. A gradient that is undefined is NaN."""
        try:
            found = self._enclosure(point, None)
        except iv.UndefinedError:
            return Local(point * np.nan, point, None, EXACT)
        values = np.where(np.isfinite(found.error), found.values, np.nan)
        return Local(values, found.error, found.jacobian, EXACT)

    def over(self, point: Array, lower: Array, upper: Array) -> Enclosure:
        """The gradients at the point, and their Jacobian over the box from `lower` to `upper`.

        The Jacobian leaves out the others' entries that the box holds fixed. Each player's rows are
        in a unit of their own, so that they do not underflow. Raises UndefinedError if a cost may
        not be smooth in the box.
        """
        return self._enclosure(point, (lower, upper))

    def everywhere(self) -> JacobianBounds:
        """The Jacobian alone, over all the actions and in the costs' own units."""
        joint = self._joint
        point, box = joint.interior(), (joint.lower, joint.upper)
        return self._assembled(
            [_block(*self._over_box(player, point, box)[1:], 0) for player in joint.players]
        )

    def _over_box(
        self, player: int, point: Array, box: tuple[Array, Array] | None
    ) -> tuple[Function, Program, Jet]:
        """A player's cost with two derivatives, over the box or else at the point."""
        columns = self._joint.columns[player]
        program, row = self._joint.program(player, self._effort), point[columns]
        low, high, entries = row, row, np.arange(len(row))
        if box is not None:
            low, high = box[0][columns], box[1][columns]
            entries = np.union1d(entries[low < high], program.own)
        function = Function(program, program.terms, entries.tolist(), (row, row), self._effort)
        jet = function(low[entries], high[entries], 2)
        if not jet.regular:
            raise iv.UndefinedError
        return function, program, jet

    def _enclosure(self, point: Array, box: tuple[Array, Array] | None) -> Enclosure:
        slopes, blocks = [], []
        for player, columns in enumerate(self._joint.columns):
            function, program, jet = self._over_box(player, point, box)
            at = point[columns][list(function.entries)]
            here = jet if box is None else function(at, at, 1)
            own = [here.slopes.get(entry, iv.ZERO) for entry in program.own]
            unit = iv.exponent(filter(iv.is_finite, [*own, *jet.curves.values()]))
            slopes.append(_centred(*iv.ends(own, unit)))
            blocks.append(_block(program, jet, unit))
        values, error = map(np.concatenate, zip(*slopes, strict=True))
        jacobian, uncertainty = self._assembled(blocks)
        # The constants of a formula were rounded as it was read.
        return Enclosure(
            values, error + 2 * EPS * (abs(jacobian) @ np.abs(point)), jacobian, uncertainty
        )

    def _assembled(self, blocks: list[Array]) -> JacobianBounds:
        return JacobianBounds(
            *(assemble(self._joint, [each[k] for each in blocks]) for k in (0, 1))
        )
