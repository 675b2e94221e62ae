"""What a log is checked against."""

from dataclasses import dataclass

from nashnet.games.game import Game
from nashnet.network.graph import Array, Graph
from nashnet.network.links import Conditions


@dataclass(frozen=True)
class Model:
    graph: Graph
    game: Game | None
    """None if it is Python code that may not be run."""
    rates: Array
    conditions: Conditions
    step: str | float
    mixing: str
    seed: int
    tolerance: float
    """The largest of `tolerances`."""
    tolerances: Array | None
    """For each component of the actions, if there is a game."""
    summary_only: bool
    """Whether the log has only the first and last states, so that nothing is replayed."""
