"""Work is counted in operations and not in seconds, so that every machine gives one answer."""


class SpentError(Exception):
    pass


class Effort:
    def __init__(self, allowed: float, within: "Effort | None" = None) -> None:
        self.left = allowed
        self._within = within

    def spend(self, amount: float) -> None:
        self.left -= amount
        if self._within is not None:
            self._within.spend(amount)
        if self.left < 0:
            raise SpentError

    def part(self, allowed: float) -> "Effort":
        return Effort(min(allowed, self.left), self)
