"""What can go wrong with a game."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class GameError(ValueError):
    """The game is badly described. The message gives the cause and the mend."""


class MissingSlotError(GameError):
    """A lag or a lead goes past the first slot or the last."""


class CostError(ArithmeticError):
    """A cost or its gradient has no finite value at a point where it was needed."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest known one, or else a list of them."""
    names = list(islice(known, 2000))
    folded = {name.casefold(): name for name in names}
    close = get_close_matches(word[:100].casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    if not names:
        return "There are none."
    return "Use one of: " + ", ".join(names[:16]) + (", ..." if len(names) > 16 else ".")
