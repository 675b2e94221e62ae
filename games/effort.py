"""Work is counted in operations and not in seconds, so that every machine gives one answer.

The unit is one operation on intervals, which takes a few microseconds.
"""


class SpentError(Exception):
    pass


class Meter:
    """All the work that has been done on a game."""

    def __init__(self) -> None:
        self.reading = 0.0


class Effort:
    """An allowance from now on. Whatever the meter counts meanwhile is taken from it."""

    def __init__(self, meter: Meter, allowed: float) -> None:
        self._meter = meter
        self._limit = meter.reading + allowed

    @property
    def left(self) -> float:
        return self._limit - self._meter.reading

    def spend(self, amount: float = 0) -> None:
        self._meter.reading += amount
        if self._meter.reading > self._limit:
            raise SpentError

    def fresh(self, allowed: float) -> "Effort":
        return Effort(self._meter, allowed)
