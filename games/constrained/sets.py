"""Action sets that are cut by a player's own constraints, or that carry prices."""

from dataclasses import dataclass

import numpy as np

from nashnet.games.actions import ActionSet, Array, Mask
from nashnet.games.constrained.polytope import Polytope


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class CutSet(ActionSet):
    """A box, cut by rows · x ≤ limits, or = where `equal`, and by a ball. A budget is a row too."""

    rows: Array
    limits: Array
    equal: Mask
    ball: tuple[Array, float] | None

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
            """With the ball's multiplier at (1 − share) / share, in units of the longest step."""
            give = share / (share + (1 - share) * steps / steps.max())
            return self._onto_polytope(centre + give * (point - centre), give * steps / share)

        def excess(share: float) -> float:
            return float(np.linalg.norm(drawn_in(share) - centre)) - radius

        least = 1e-200
        if excess(least) >= 0:  # the ball only touches the polytope
            return drawn_in(least)
        return drawn_in(brentq(excess, least, 1, xtol=least, maxiter=200, disp=False))

    def _onto_polytope(self, point: Array, steps: Array) -> Array:
        polytope = Polytope(self.lower, self.upper, self.rows, self.limits, self.equal)
        return polytope.project(point, steps)


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class KeeperSet(ActionSet):
    """An action, and then the prices that its player keeps."""

    own: ActionSet

    @property
    def is_box(self) -> bool:
        return self.own.is_box

    def project(self, point: Array, steps: Array | float = 1.0) -> Array:
        found, size = np.minimum(np.maximum(point, self.lower), self.upper), self.own.size
        if not self.own.is_box:
            found[:size] = self.own.project(point[:size], (steps * np.ones(self.size))[:size])
        return found
