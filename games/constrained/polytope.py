"""The projection onto a polytope, which is held to its optimality conditions before it is used.

A player with linear constraints of its own needs it at every step (see `priced_game.CutSet`). The
*flaw* of a candidate is the share by which it misses the Karush–Kuhn–Tucker conditions.

The quadratic programming solver daqp is quick, but its status does not show that its point is
right. It factors the Gram matrix of the active rows, and so takes rows within about 10⁻⁵ of each
other for parallel. It then calls a polytope empty, or stops far from the nearest point. Very
unequal steps bring any rows that close. Where its point has a flaw beyond rounding, a slower method
that factors the rows themselves is asked too.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nashnet.games.actions import EPS, OPEN, Array, Mask, scale_of
from nashnet.games.errors import CostError

_EQUAL = 5
"""daqp's mark of an equality."""

_SLACKS = 1e-13, 1e-10, 1e-7
"""How far daqp may break a row, as a share of the move. The looser are for rows that repeat
others, but only to the digits with which they were typed."""

_ROUNDING = 1e-12
"""A flaw that rounding explains: some thousands of EPS, for sums over long rows."""

_AGREEMENT = 1000
"""Two points that are within this many flaws of each other are one answer. Between rows that are
nearly parallel, a small flaw moves the point by far more."""

_PASSABLE = 1e-6
"""The largest flaw that is ever let through. Constraints that conflict by 10⁻⁷ pass the linear
programme that admits them, and then no point has a much smaller one."""

_LEAST_STEP = 1e-12
"""A step counts at first as no less than this share of the longest, which keeps the rows apart."""

_SAME = 1e-9
"""Two projections whose slots differ by less than this share of their scale are one answer."""

_LEAST_EXACT_STEP = 1e-200
"""The floor under a step's share in the second try, which only keeps it from being 0."""

_LEAST_MOVE = 1e3 * EPS
"""A move is measured in a unit of at least this share of the point. In a smaller one, the rounding
of the point would look like a large violation."""

_ROUNDINGS = 16
"""daqp may always break a row by this many roundings of the point, as it can do no better."""

_UNBOUNDED = 1e30
"""The size at which a side is cut off for the solvers, to which it is as good as infinite."""

_TINY = 1e-300
"""The floor under a size that is divided by."""


class Polytope(NamedTuple):
    """A box, cut by rows · x ≤ limits, or = where `equal`."""

    lower: Array
    upper: Array
    rows: Array
    limits: Array
    equal: Mask

    def project(self, point: Array, steps: Array) -> Array:
        """The point of the polytope that minimises Σ (x − point)² / steps."""
        inside = np.minimum(np.maximum(point, self.lower), self.upper)
        over = self.rows @ inside - self.limits
        if (np.where(self.equal, np.abs(over), over) <= 0).all() or not np.isfinite(point).all():
            return inside
        shares = steps / steps.max()
        best = _LeastMove(self, point, np.maximum(shares, _LEAST_STEP)).solve()
        if (shares[self.rows.any(axis=0)] < _LEAST_STEP).any():
            # Slots in very different units have such steps. Any other norm than theirs would move
            # the player's stationary point.
            exact = _LeastMove(self, point, np.maximum(shares, _LEAST_EXACT_STEP)).solve()
            scale = scale_of(best.point, self.lower, self.upper)
            differs = (np.abs(exact.point - best.point) > _SAME * scale).any()
            if exact.flaw <= _PASSABLE and (differs or best.flaw > _PASSABLE):
                best = exact
        return best.point if best.flaw <= _PASSABLE else self._point_near(inside)

    def _point_near(self, point: Array) -> Array:
        """A point of the polytope that need not be the nearest.

        It is for slots whose units differ so much more than their steps, as at a run's start, that
        floats cannot tell the rows apart in the steps' norm.
        """
        from nashnet.games.constrained.inequalities import Inequalities  # slow to import

        rows, limits = (np.concatenate([v, -v[self.equal]]) for v in (self.rows, self.limits))
        system = Inequalities(sparse.csr_array(rows), limits, self.lower, self.upper)
        found = system.solution_near(point)
        if found is None or not system.are_met(found, _PASSABLE):
            raise CostError(
                "no action was found that meets its own constraints. Loosen them, or remove one "
                "that nearly repeats the others"
            )
        return found


class _Answer(NamedTuple):
    """A candidate for the projection, and how well it meets the optimality conditions."""

    point: Array
    flaw: float
    """By how much it misses the optimality conditions, for its size. Infinite if none was found."""


class _LeastMove:
    """A projection as: minimise ‖move‖, with least ≤ (move, normals · move) ≤ most.

    It is in units where the norm is plain, each row has length 1, and the move is about 1.
    """

    def __init__(self, polytope: Polytope, point: Array, steps: Array) -> None:
        """Scale the projection of `point`. The longest of the `steps` must be 1."""
        self.polytope, self.point = polytope, point
        roots = np.sqrt(steps)
        rows, room = polytope.rows * roots, polytope.limits - polytope.rows @ point
        lengths = np.linalg.norm(rows, axis=1)
        most = np.concatenate([(polytope.upper - point) / roots, room / lengths])
        least = np.concatenate(
            [(polytope.lower - point) / roots, np.where(polytope.equal, room / lengths, -OPEN)]
        )
        unit = max(least.max(), -most.min(), _LEAST_MOVE * np.abs(point).max(), _TINY)
        with np.errstate(over="ignore"):
            self.most, self.least = np.clip([most / unit, least / unit], -_UNBOUNDED, _UNBOUNDED)
        self.normals, self.units = rows / lengths[:, None], unit * roots
        self.rounding = _ROUNDINGS * EPS * np.abs(point / roots).max() / unit

    def solve(self) -> _Answer:
        """The answer of daqp, or if that is flawed and the slower method's is not, the latter."""
        best = self.by_daqp()
        if best.flaw > _ROUNDING:
            other = self.by_least_squares()
            apart = np.abs(other.point - best.point).max() / self.scale(best.point)
            # Where they agree daqp's point stays, as stored runs replay it to the last bit.
            agree = best.flaw <= _PASSABLE and apart <= _AGREEMENT * max(other.flaw, _ROUNDING)
            if other.flaw <= _PASSABLE and not agree:
                best = other
        return best

    def by_daqp(self) -> _Answer:
        """The answer at the tightest of `_SLACKS` at which daqp reports success."""
        import daqp

        size = len(self.point)
        sense = np.append(np.zeros(size), _EQUAL * self.polytope.equal).astype(np.intc)
        for slack in _SLACKS:
            move, _, status, details = daqp.solve(
                np.eye(size),
                np.zeros(size),
                self.normals,
                self.most,
                self.least,
                sense.copy(),
                primal_tol=max(slack, self.rounding),
            )
            if status > 0:
                return self._judged(move, details["lam"])
        return _Answer(self.point, np.inf)

    def by_least_squares(self) -> _Answer:
        """Lawson and Hanson's least distance programming, by non-negative least squares."""
        from scipy.optimize import nnls  # slow to import

        normals = np.vstack([np.eye(len(self.point)), self.normals])
        sides = np.vstack([np.c_[normals, self.most], -np.c_[normals, self.least]])
        target = np.append(np.zeros(len(self.point)), -1)
        # Each side is eased by its rounding, which could else empty a polytope that is flat.
        eased = sides - target * self.rounding / _ROUNDINGS
        try:
            weights = nnls((eased / np.linalg.norm(eased, axis=1)[:, None]).T, target)[0]
        except (RuntimeError, np.linalg.LinAlgError):  # it did not settle
            return _Answer(self.point, np.inf)
        # The weights tell which sides are met. The move itself is more exact from those alone.
        met = weights > 0
        move = np.linalg.lstsq(sides[met, :-1], sides[met, -1])[0]
        forces = np.zeros(len(sides))
        forces[met] = np.maximum(np.linalg.lstsq(sides[met, :-1].T, -move)[0], 0)
        return self._judged(move, forces[: len(normals)] - forces[len(normals) :])

    def scale(self, found: Array) -> float:
        """The size of the actions, against which errors in a candidate are measured."""
        return float(max(np.abs(self.point).max(), np.abs(found).max(), _TINY))

    def _judged(self, move: Array, multipliers: Array) -> _Answer:
        """The point that a move leads to, held to the Karush–Kuhn–Tucker conditions.

        They are measured in the actions' own units. The multipliers are those of the box and then
        of the rows, and are positive at an upper side.
        """
        lower, upper, rows, limits, equal = self.polytope
        found = np.clip(self.point + self.units * move, lower, upper)
        scale = self.scale(found)
        of_box, of_rows = np.split(multipliers, [len(found)])
        # Every row is met, and one that pushes is met with equality. So is a bound that pushes.
        of_rows = np.where(equal, of_rows, np.maximum(of_rows, 0))
        over = (rows @ found - limits) / (np.abs(rows).sum(axis=1) * scale + np.abs(limits))
        broken = np.where(equal | (of_rows > 0), np.abs(over), over)
        loose = np.where(of_box > 0, upper - found, np.where(of_box < 0, found - lower, 0))
        # Those pushes add up to the move, as nearly as their own size allows.
        pushed = self.point - self.units * (of_box + of_rows @ self.normals)
        sizes = scale + self.units * (np.abs(of_box) + np.abs(of_rows) @ np.abs(self.normals))
        flaw = np.concatenate([broken, loose / scale, np.abs(found - pushed) / sizes]).max()
        return _Answer(found, float(flaw) if np.isfinite(flaw) else np.inf)
