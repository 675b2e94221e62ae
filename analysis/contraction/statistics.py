"""Judge a run's measured ratios r_k against a contraction constant."""

import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.network.graph import Array

FALSE_ALARM = 1e-6
NEARLY_ONE = 1 - 1e-14
"""A constant from here up is not known to be below 1."""

_BETS = np.concatenate([0.8 * 0.6 ** np.arange(23), [0.95]])
_PRICES = -np.log1p(-_BETS) - _BETS
_THRESHOLD = np.log(len(_BETS) / FALSE_ALARM)


def _margin(count: int, squares: float, floor: float, tests: int = 1) -> float:
    """How far above 0 the mean of `count` terms ξ ≥ −floor can be if none has a positive mean.

    `squares` is Σξ². For ξ ≥ −1 and 0 < λ < 1, exp(λξ − ψξ²) ≤ 1 + λξ with ψ = −log(1 − λ) − λ.
    The product of these is a supermartingale, so by Ville's inequality the bound holds at any
    stopping time. The false-alarm rate is shared among a fixed list of λ, and among `tests`.
    """
    return float(
        (((_THRESHOLD + np.log(tests)) * floor + _PRICES * squares / floor) / _BETS).min() / count
    )


class Ratios:
    def __init__(self, constant: float, ceiling: float) -> None:
        """No single ratio can exceed `ceiling`."""
        self.constant = constant
        self._ceiling = ceiling
        self.count = 0
        self._sum = 0.0  # of r − 1, and of its square: r is often very near 1
        self._squares = 0.0

    def add(self, changes: Array) -> None:
        """`changes` are r − 1."""
        self.add_sums(len(changes), float(changes.sum()), float((changes * changes).sum()))

    def add_sums(self, count: int, total: float, squares: float) -> None:
        self.count += count
        self._sum += total
        self._squares += squares

    def measure(self) -> tuple[float, float] | None:
        """The mean ratio, and the margin by which it may exceed the constant."""
        if not self.count:
            return None
        gap = 1 - self.constant
        squares = max(self._squares + 2 * gap * self._sum + self.count * gap**2, 0.0)
        return 1 + self._sum / self.count, _margin(self.count, squares, max(self.constant, 1e-9))

    def judge(self, premises_off: str | None, *, bounded: bool = True) -> Json:
        """`bounded` is False if the constant is not known to bound the ratios' expectation."""
        mean, margin = self.measure() or (None, None)
        if premises_off:
            verdict, reason = "not-applicable", premises_off
        elif bounded and mean is not None and margin is not None and mean > self.constant + margin:
            verdict, reason = "violated", "the mean ratio is above the constant and its margin"
        elif self.constant >= NEARLY_ONE:
            verdict, reason = "no-guarantee", "the constant is not below 1 on this graph"
        elif mean is not None and 1 - mean > _margin(self.count, self._squares, self._ceiling - 1):
            verdict, reason = "holds", "mixing shrank the error as promised"
        else:
            verdict, reason = "inconclusive", "too few events to tell this run from no mixing"
        return {
            "verdict": verdict,
            "reason": reason,
            "gamma": self.constant,
            "mean_ratio": mean,
            "margin": margin,
            "events_used": self.count,
        }


class VaryingRatios:
    """Each ratio has a constant of its own. It is one of two that share a false-alarm rate."""

    def __init__(self, scale: float, ceiling: float) -> None:
        """Each r − 1 is `scale` or less times that of a ratio from 0 to `ceiling`."""
        self._fall, self._rise = max(scale, 1e-9) * ceiling, max(scale, 1e-9) * (ceiling - 1)
        self.count = 0
        self.missed = 0
        """Ratios that are unknown. Each test takes them to be as little in its favour as can be."""
        self._sums = np.zeros(4)  # of r − 1 and its square, and of r − γ and its square

    @staticmethod
    def terms(changes: Array, constants: Array) -> Array:
        """`changes` are r − 1."""
        excess = changes + (1 - constants)
        return np.array([np.ones(len(changes)), changes, changes**2, excess, excess**2])

    def add(self, changes: Array, constants: Array) -> None:
        self.add_sums(self.terms(changes, constants).sum(axis=1))

    def add_sums(self, sums: Array) -> None:
        self.count += int(sums[0])
        self._sums += sums[1:]

    def _allowance(self, squares: float, floor: float) -> float:
        """For the mean of those that are known."""
        total = self.count + self.missed
        margin = _margin(total, squares + self.missed * floor**2, floor, tests=2)
        return (total * margin + self.missed * floor) / self.count

    @property
    def is_violated(self) -> bool:
        _, _, excess, squares = self._sums.tolist()
        return self.count > 0 and excess / self.count > self._allowance(squares, self._fall)

    @property
    def shows_mixing(self) -> bool:
        change, squares, _, _ = self._sums.tolist()
        return self.count > 0 and -change / self.count > self._allowance(squares, self._rise)

    def figures(self) -> Json:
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
