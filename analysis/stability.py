"""How gradient play behaves near a point of rest, by the eigenvalues of the Jacobian there."""

import contextlib

import numpy as np
from scipy import sparse

from nashnet import thresholds
from nashnet.games.actions import Array
from nashnet.games.errors import CostError
from nashnet.games.solving.central import Central
from nashnet.games.solving.faces import Face
from nashnet.games.solving.newton import Rest

_LEAST_DAMPING = 1e-3
"""An eigenvalue with real part d times its size shrinks the error by d² an update, at the best
step. Below this d, a million updates gain less than one digit."""

_NEGLIGIBLE = 1e-5
"""An eigenvalue below this share of the largest cannot be told from zero by differences."""

_SPACING = 1e-6
"""The spacing of those differences, as a share of the actions' scale."""

_RATIOS = [2.0**power for power in range(1, 13)]
"""Between the largest step and the smallest. No greater one comes about in a million events."""

_TRIALS, _TRIAL_WORK = (4, 100), 4e6
"""The fewest and the most sets of steps that are tried at each ratio, and their number times the
cube of the Jacobian's size. All the ratios then take well under a second."""


class Stability:
    """Where the Jacobian is unknown, as in a large game, nothing speaks against the point."""

    def __init__(self, central: Central, rest: Rest) -> None:
        self.jacobian: Array | None = None
        """On the entries that are free at the point, with rows of size about one."""
        if rest.face and 0 < len(rest.face.moving) <= thresholds.DIAGNOSED_ENTRIES:
            if sparse.issparse(rest.flow):
                self.jacobian = rest.flow.toarray()
            else:
                with contextlib.suppress(CostError):
                    self.jacobian = _by_differences(central, rest.point, rest.face)
        if self.jacobian is not None and not np.isfinite(self.jacobian).all():
            self.jacobian = None
        self._damping = np.empty(0) if self.jacobian is None else _damping(self.jacobian)

    @property
    def attracts(self) -> bool:
        """Whether gradient play with a small enough step settles there."""
        return bool((self._damping > _LEAST_DAMPING).all())

    @property
    def repels(self) -> bool:
        """Whether gradient play moves away from it, however small the step."""
        return bool((self._damping < -_LEAST_DAMPING).any())

    @property
    def is_circled(self) -> bool:
        """Whether gradient play turns around it without settling, and faster than it leaves."""
        return bool(((self._damping <= _LEAST_DAMPING) & (self._damping > -np.sqrt(0.5))).any())

    @property
    def is_undamped(self) -> bool:
        """Whether some motion does not die at all, which in a strictly monotone game each does."""
        return bool((self._damping <= _NEGLIGIBLE).any())

    def settling_ratio(self) -> float | None:
        """The least ratio between the players' steps that was seen to make the point attract.

        A player who moves far more slowly than the rest can break a cycle. None if none did.
        """
        if (jacobian := self.jacobian) is None:
            return None
        size, random = len(jacobian), np.random.Generator(np.random.PCG64(0))
        trials = int(np.clip(_TRIAL_WORK / size**3, *_TRIALS))
        powers = random.integers(3, size=(trials, size, 1)) / 2
        for ratio in _RATIOS:
            if any((_damping(jacobian / ratio**each) > _LEAST_DAMPING).all() for each in powers):
                return ratio
        return None


def _damping(jacobian: Array) -> Array:
    """Each eigenvalue's real part as a share of its size, but for those that are as good as 0."""
    roots = np.linalg.eigvals(jacobian)
    roots = roots[np.abs(roots) > _NEGLIGIBLE * np.abs(roots).max()]
    return np.asarray(roots.real / np.abs(roots))


def _by_differences(central: Central, point: Array, face: Face) -> Array:
    """For a point that is not isolated, where Newton's method keeps no Jacobian."""
    basis, here = face.basis.toarray(), central.gradients(point)
    spacing = _SPACING * central.scale(point)[face.moving]
    changes = [central.gradients(point + move) - here for move in (basis * spacing).T]
    jacobian = basis.T @ np.transpose(changes)
    sizes = np.abs(jacobian).sum(axis=1, keepdims=True)
    return np.asarray(jacobian / np.where(sizes > 0, sizes, 1))
