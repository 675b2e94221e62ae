"""Effort: the measure by which the searches and proofs in `solving` and `proving` are limited.

Work is counted in operations and not in seconds, so that every machine gives one answer. The unit
is one operation on intervals, which takes a few microseconds.
"""


class SpentError(Exception):
    """An allowance of effort has run out. Whoever catches it goes on with a weaker answer."""


class Meter:
    """A running total of the effort that has been spent on one game."""

    def __init__(self) -> None:
        self.reading = 0.0


class Effort:
    """An allowance of effort. Whatever its meter counts after it is made is taken from it.

    Several allowances can share a meter, and the same work then counts against each.
    """

    def __init__(self, meter: Meter, allowed: float) -> None:
        self._meter = meter
        self._limit = meter.reading + allowed

    @property
    def left(self) -> float:
        return self._limit - self._meter.reading

    def spend(self, amount: float = 0) -> None:
        """Count an amount of work, and raise SpentError if the allowance is then exceeded."""
        self._meter.reading += amount
        if self._meter.reading > self._limit:
            raise SpentError

    def fresh(self, allowed: float) -> "Effort":
        """A new allowance on the same meter. It may be larger than what is left of this one."""
        return Effort(self._meter, allowed)
