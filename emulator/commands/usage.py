"""Mistakes in the command line itself, which are found before any command runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

import typer
from typer.core import TyperGroup

from nashnet.commands.terminal import Output

# Some releases of typer take this class from click and others have their own, but none exports it.
_UsageError: Any = next(c for c in typer.BadParameter.__mro__ if c.__name__ == "UsageError")
_AS_JSON = "nashnet.as_json"


@contextmanager
def _answered(as_json: bool) -> Iterator[None]:
    try:
        yield
    except _UsageError as error:
        Output(as_json).refuse(error.format_message())
        raise  # for typer to show the usage, and set the status


class Commands(TyperGroup):
    """The commands. With --json among the arguments, a usage error prints its object too."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # A line that cannot be parsed has no options, so the flag is looked for among its words.
        words = takewhile(lambda word: word != "--", args)
        ctx.meta[_AS_JSON] = any(word.partition("=")[0] == "--json" for word in words)
        with _answered(ctx.meta[_AS_JSON]):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _answered(ctx.meta[_AS_JSON]):
            return super().invoke(ctx)
