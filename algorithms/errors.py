"""What can go wrong with an algorithm."""

from nashnet.games.errors import CostError


class AlgorithmError(CostError):
    """An algorithm has broken a rule of the interface. The message says which, and the mend."""
