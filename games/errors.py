"""The errors that a game raises, and the hint that a message gives for a misspelt name.

A `GameError` is about the description of a game. A `CostError` is about one point at which a cost
was evaluated.
"""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

_MOST_COMPARED = 2000
"""An unknown name is compared with at most this many known ones, so that the error comes
quickly."""

_LONGEST_WORD = 100
"""Only this many of its characters are compared, as the time for that grows with its length."""

_MOST_LISTED = 16
"""A message lists at most this many names, so that it stays a line or two long."""


class GameError(ValueError):
    """The game is badly described. The message gives the cause, and says how to mend it."""


class MissingSlotError(GameError):
    """A formula asks for a slot of a vector action before the first or after the last."""


class CostError(ArithmeticError):
    """A cost or its gradient has no finite value at a point where it was needed."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence to follow an unknown name: the nearest known one, or else a list of them."""
    names = list(islice(known, _MOST_COMPARED))
    folded = {name.casefold(): name for name in names}
    close = get_close_matches(word[:_LONGEST_WORD].casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    if not names:
        return "There are none."
    ending = ", ..." if len(names) > _MOST_LISTED else "."
    return "Use one of: " + ", ".join(names[:_MOST_LISTED]) + ending
