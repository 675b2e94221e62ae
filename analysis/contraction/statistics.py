"""Judge a run's measured ratios against a contraction constant.

Each event gives a ratio r: the error after its mixing over the error before. The lemma says that r
has an expectation of at most γ, whatever came before. So the mean of the ratios may exceed γ only
by a *margin* for chance, which here is an empirical Bernstein bound of the betting kind. It is
tight when the ratios vary little, and it stays valid though the run stops when it has converged.

`measured.py` and `perturbed.py` supply the ratios. They are passed as r − 1, since r is often so
near 1 that its own digits would be lost.
"""

import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.network.graph import Array

FALSE_ALARM = 1e-6
"""The most probability with which a statistical check calls an honest run violated."""
NEARLY_ONE = 1 - 1e-14
"""A constant from here up is not known to be below 1."""

_BETS = np.concatenate([0.8 * 0.6 ** np.arange(23), [0.95]])
"""The stakes λ that are tried. The best one shrinks as a run grows, so they cover five decades."""
_VARIANCE_PENALTIES = -np.log1p(-_BETS) - _BETS
"""ψ(λ) = −log(1 − λ) − λ for each stake: the weight of the sum of squares in its bound."""
_THRESHOLD = np.log(len(_BETS) / FALSE_ALARM)
"""The log of the wealth at which a bet refutes the constant, by a union bound over the bets."""

_LEAST_RANGE = 1e-9
"""The least that is taken for the range of a term, which the margin divides by."""

ABOVE_MARGIN = "the mean ratio is above the constant and its margin"
"""The reason that is given when a contraction check is violated."""

TOO_FEW_EVENTS = "too few events to tell this run from no mixing"
"""The reason that is given when one is inconclusive."""


def _margin(count: int, squares: float, floor: float, tests: int = 1) -> float:
    """How far above 0 the mean of `count` terms ξ ≥ −floor can be if none has a positive mean.

    `squares` is Σξ². For ξ ≥ −1 and 0 < λ < 1, exp(λξ − ψξ²) ≤ 1 + λξ with ψ = −log(1 − λ) − λ.
    The product of these is a supermartingale, so by Ville's inequality the bound holds at any
    stopping time. The false-alarm rate is shared among a fixed list of λ, and among `tests`.
    """
    bounds = ((_THRESHOLD + np.log(tests)) * floor + _VARIANCE_PENALTIES * squares / floor) / _BETS
    return float(bounds.min() / count)


class Ratios:
    """The running sums of ratios that are all held to one constant, and the verdict on them."""

    def __init__(self, constant: float, ceiling: float) -> None:
        """No single ratio can exceed `ceiling`."""
        self.constant = constant
        self._ceiling = ceiling
        self.count = 0
        self._sum = 0.0  # of r − 1, and below of its square
        self._squares = 0.0

    def add(self, changes: Array) -> None:
        """Take in some ratios, each given as r − 1."""
        self.add_sums(len(changes), float(changes.sum()), float((changes * changes).sum()))

    def add_sums(self, count: int, total: float, squares: float) -> None:
        """Take in `count` ratios, by the sum of their r − 1 and the sum of its squares."""
        self.count += count
        self._sum += total
        self._squares += squares

    def measure(self) -> tuple[float, float] | None:
        """The mean ratio, and the margin by which it may exceed the constant."""
        if not self.count:
            return None
        gap = 1 - self.constant
        squares = max(self._squares + 2 * gap * self._sum + self.count * gap**2, 0.0)
        margin = _margin(self.count, squares, max(self.constant, _LEAST_RANGE))
        return 1 + self._sum / self.count, margin

    def judge(self, premises_off: str | None, *, bounded: bool = True) -> Json:
        """The check's result. It holds only if the mean ratio is also shown to be below 1.

        `premises_off` is why the lemma does not speak of this run, if it does not. `bounded` is
        False if the constant is not known to bound the ratios' expectation.
        """
        mean, margin = self.measure() or (None, None)
        if premises_off:
            verdict, reason = "not-applicable", premises_off
        elif bounded and mean is not None and margin is not None and mean > self.constant + margin:
            verdict, reason = "violated", ABOVE_MARGIN
        elif self.constant >= NEARLY_ONE:
            verdict, reason = "no-guarantee", "the constant is not below 1 on this graph"
        elif mean is not None and 1 - mean > _margin(self.count, self._squares, self._ceiling - 1):
            verdict, reason = "holds", "mixing shrank the error as promised"
        else:
            verdict, reason = "inconclusive", TOO_FEW_EVENTS
        return {
            "verdict": verdict,
            "reason": reason,
            "gamma": self.constant,
            "mean_ratio": mean,
            "margin": margin,
            "events_used": self.count,
        }


class VaryingRatios:
    """The running sums of ratios that each have a constant of their own, as on a changing network.

    The perturbed check keeps two of these, so each has half of the false-alarm rate.
    """

    def __init__(self, scale: float, ceiling: float) -> None:
        """Each r − 1 is `scale` or less times that of a ratio from 0 to `ceiling`."""
        scale = max(scale, _LEAST_RANGE)
        self._fall = scale * ceiling
        """The most by which a ratio can be below its constant."""
        self._rise = scale * (ceiling - 1)
        """The most by which a ratio can be above 1."""
        self.count = 0
        self.missed = 0
        """How many ratios are unknown. Each test assumes the worst of them."""
        self._sums = np.zeros(4)  # of r − 1 and its square, and of r − γ and its square

    @staticmethod
    def terms(changes: Array, constants: Array) -> Array:
        """A column for each ratio, given as r − 1: what it adds to the count and the four sums."""
        excess = changes + (1 - constants)
        return np.array([np.ones(len(changes)), changes, changes**2, excess, excess**2])

    def add(self, changes: Array, constants: Array) -> None:
        self.add_sums(self.terms(changes, constants).sum(axis=1))

    def add_sums(self, sums: Array) -> None:
        """Take in ratios by the sums of their `terms`."""
        self.count += int(sums[0])
        self._sums += sums[1:]

    def _allowance(self, squares: float, floor: float) -> float:
        """The margin for the mean of the known ratios, widened for those that were missed."""
        total = self.count + self.missed
        margin = _margin(total, squares + self.missed * floor**2, floor, tests=2)
        return (total * margin + self.missed * floor) / self.count

    @property
    def is_violated(self) -> bool:
        """Whether the ratios exceed their constants by more than chance allows."""
        _, _, excess, squares = self._sums.tolist()
        return self.count > 0 and excess / self.count > self._allowance(squares, self._fall)

    @property
    def shows_mixing(self) -> bool:
        """Whether the ratios are below 1 by more than chance allows."""
        change, squares, _, _ = self._sums.tolist()
        return self.count > 0 and -change / self.count > self._allowance(squares, self._rise)

    def figures(self) -> Json:
        """The mean constant, the mean ratio, the margin and the count, as the summary has them."""
        found: Json = {
            **dict.fromkeys(("gamma", "mean_ratio", "margin")),
            "events_used": self.count,
        }
        if self.count:
            change, _, excess, squares = self._sums.tolist()
            found["gamma"] = 1 + (change - excess) / self.count
            found["mean_ratio"] = 1 + change / self.count
            found["margin"] = self._allowance(squares, self._fall)
        return found
