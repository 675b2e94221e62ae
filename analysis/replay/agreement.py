"""How closely the replay of a stored run agrees with its log, and what counts as rounding.

On the machine that made it, a run is repeated bit for bit. Another processor may round differently,
so there a difference is graded: it is rounding, or it is a *drift* that an honest run may show, or
it is wrong on any machine. The replays note these, and `checks.py` turns them into a verdict.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nashnet.analysis.log.records import Record
from nashnet.games.actions import ActionSet, window

ROUNDING = 1e-9
"""Two results of one step that differ by less than this share of their size differ by rounding.

It is millions of units in the last place, because the terms of a gradient may all but cancel.
"""

STEP_ROUNDING = 1e-6
"""The same for a step size that an algorithm works out, and so for the length of its move. It comes
from a difference of two gradients, which loses half of the digits."""

ROUNDING_OF_RANGE = ROUNDING**1.5
"""The same for a result near zero, which has no size to go by, as a share of the action's range."""


def is_rounding(found: Any, logged: Any, actions: ActionSet, slack: float) -> bool:
    """Whether two actions differ only by rounding. `slack` allows for that of their inputs."""
    if np.shape(found) != np.shape(logged):
        return False
    low, high = window(actions.lower, actions.upper)
    allowed = slack + ROUNDING * np.abs(found).max() + ROUNDING_OF_RANGE * (high - low)
    return bool((np.abs(np.subtract(found, logged)) <= allowed).all())


class Difference(NamedTuple):
    """A record that the replay did not give, and what it gave instead."""

    line: int
    problem: str


@dataclass
class Agreement:
    """The first difference of each kind between a log and its replay."""

    is_rounded: bool = False
    """Whether some action was repeated only to rounding."""
    unconfirmed: Difference | None = None
    """A checksum or a step that was not repeated, though the actions were. A checksum cannot tell
    a last digit from an edit."""
    drift: Difference | None = None
    """A record that is farther from the replay than rounding explains."""
    wrong: Difference | None = None
    """A record that no honest run can have written, on any machine that it may have been on."""
    has_lost_estimates: bool = False
    """Whether the replay had to stop, so that only the logged actions are known from there on."""
    is_log_intact: bool = False
    """Whether the checksum of the whole log shows it to be as the run wrote it."""

    def not_confirmed(self, record: Record, problem: str) -> None:
        """Note a checksum or a step that the replay did not give."""
        self.unconfirmed = self.unconfirmed or Difference(record.n, problem)

    def refuse(self, record: Record, problem: str) -> None:
        """Note a record that no honest run can have written."""
        self.wrong = self.wrong or Difference(record.n, problem)

    def drifted(self, record: Record, problem: str) -> None:
        """Note a record that is farther from the replay than rounding explains."""
        self.drift = self.drift or Difference(record.n, problem)
