"""The error for every mistake in what a user gives, and `at`, which says where it was made.

The command line prints an InputError without a traceback, and exits with status 2.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from nashnet.games.errors import GameError
from nashnet.network.errors import NetworkError


class InputError(ValueError):
    """A scenario, a graph or a run folder cannot be used.

    The message names the place of the mistake, and says how to correct it.
    """


@contextmanager
def at(place: str) -> Iterator[None]:
    """Raise a mistake that is found inside as an InputError, with `place` before its message.

    Uses nest, so that a message may read "market.toml: game.bounds: ...".
    """
    try:
        yield
    except (GameError, NetworkError, InputError) as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from error.__cause__
