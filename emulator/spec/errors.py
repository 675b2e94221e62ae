"""The error for every mistake in what a user gives us."""

from collections.abc import Iterator
from contextlib import contextmanager

from nashnet.games.errors import GameError
from nashnet.network.errors import NetworkError


class InputError(ValueError):
    """A scenario, a graph or a run folder cannot be used. The message names the place and mend."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place in front of the message of a mistake found inside."""
    try:
        yield
    except (GameError, NetworkError, InputError) as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from error.__cause__
