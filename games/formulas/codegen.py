"""Turn a short formula into plain Python, for many players in one walk over it.

On a few terms, one Python expression is quicker than closures that call numpy. A *script* is such
an expression, and `player_costs.ScriptCost` makes a player's cost of two of them.

No text of the user's gets into the code. It is made of the templates in this file, and each number
and each place in the row is an argument, so players with alike neighbourhoods share one function.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import Array, Indices
from nashnet.games.errors import GameError
from nashnet.games.formulas import expression as ex
from nashnet.games.formulas.evaluator import Builder, Function, Lines, Names
from nashnet.games.formulas.scope import Scope

_DEEPEST = 150
"""The most levels of brackets in a script. Python's parser takes 200."""
_CHUNK = 1000
"""The players whose scripts are made in one walk. More take more memory, and fewer more walks."""
_NODES_PER_ALLOWANCE, _MOST_ALLOWANCES = 20, 20
"""A script may have GENERATED_CODE_ARGUMENTS for each so many nodes of its formula, up to so many
times that. The time of closures grows with the nodes, and that of a script with its arguments."""
_ARGUMENTS_PER_SLOT = 4
"""A guess at the fewest arguments in a slot's gradient, by which long vectors are refused early."""
_SPARE_PLAYERS = 10
"""A chunk may write out the terms of so many more players than it has, which leaves room for the
long formula of a player who is alone in having it."""
_NAMES = {node: f"f{number}" for number, node in enumerate(ex.OPERATIONS)}
"""What each operation is called in the generated code."""
_FRAME = """
def make(text, {arguments}):
    def function(row):
        r = row.{read}
        try:
            return {body}
        except (ArithmeticError, ValueError):
            return again(text, row, {arguments})
    return function
"""


class Script(NamedTuple):
    """One player's cost or gradient as a Python expression, with its numbers kept apart."""

    text: str
    """The expression, with {} for each argument. In it, r(k) reads entry k of the row."""
    arguments: tuple[Any, ...]
    """An int is a place among all the actions, and a float is a constant."""

    def places(self) -> list[int]:
        """The places of the actions that it reads."""
        return [each for each in self.arguments if type(each) is int]

    def function(self, places: dict[int, int] | None = None) -> Function:
        """The script as a function of a row.

        `places` says where each action is in the row, if that is not its place among all.
        """
        given: Any = self.arguments
        if places is not None:
            given = [places[each] if type(each) is int else each for each in given]
        return _maker(self.text, is_careful=False)(self.text, *given)


def _again(text: str, row: Array, *arguments: Any) -> Any:
    """Evaluate a script in numpy after Python has raised. 1 / exp(800) has an answer there."""
    with np.errstate(all="ignore"):
        found = _maker(text, is_careful=True)(text, *arguments)(row)
    found = np.where(np.isfinite(found), found, math.nan)
    return found if found.ndim else found.item()


@lru_cache(maxsize=4096)
def _maker(text: str, *, is_careful: bool) -> Callable[..., Function]:
    """Compile a text into what takes its arguments and returns a function of a row.

    A careful function computes in numpy's floats, which overflow without raising.
    """
    names = [f"a{number}" for number in range(text.count("{}"))]
    read = "__getitem__" if is_careful else "item"
    source = _FRAME.format(arguments=", ".join(names), read=read, body=text.format(*names))
    scope: dict[str, Any] = {name: ex.OPERATIONS[node][is_careful] for node, name in _NAMES.items()}
    scope |= {"array": np.array, "again": _again}
    exec(source, scope)
    return scope["make"]  # type: ignore[no-any-return]


class _Code(NamedTuple):
    """A script for each line."""

    texts: list[str]
    arguments: list[tuple[Any, ...]]


def _coded(part: Any, count: int) -> _Code:
    """A part as code. A constant becomes one argument on each line."""
    if isinstance(part, _Code):
        return part
    return _Code(["{}"] * count, [(value,) for value in (part * np.ones(count)).tolist()])


def _joined(parts: list[_Code], before: str, between: str, after: str) -> _Code:
    """On each line, the parts' texts with `between` between them, inside `before` and `after`."""
    texts = zip(*(part.texts for part in parts), strict=True)
    arguments = zip(*(part.arguments for part in parts), strict=True)
    return _Code(
        [before + between.join(each) + after for each in texts],
        [tuple(chain.from_iterable(each)) for each in arguments],
    )


def _gathered(code: _Code, parents: Indices, count: int, join: Callable[[list[str]], str]) -> _Code:
    """For each of `count` lines, join the terms whose parent it is. `parents` are in order."""
    ends = np.searchsorted(parents, np.arange(count + 1)).tolist()
    runs = list(map(slice, ends, ends[1:]))
    return _Code(
        [join(code.texts[run]) for run in runs],
        [tuple(chain.from_iterable(code.arguments[run])) for run in runs],
    )


class ScriptBuilder(Builder):
    """A `Builder` that writes Python text, with a top line for each player or slot."""

    def __init__(self, game: Scope, layout: Names, players: Indices) -> None:
        super().__init__(layout, players.item(0))
        self._game, self._players = game, players

    def scripts(self, expr: ex.Expr, *, by_slot: bool) -> list[Script | None]:
        """Each player's script of an expression, or None where that would be too long."""
        game, players = self._game, self._players
        sizes = game.sizes[players] if by_slot else np.ones(len(players), np.intp)
        if sizes.sum() > thresholds.GENERATED_CODE_ARGUMENTS * len(players) / _ARGUMENTS_PER_SLOT:
            raise GameError("it has too many slots")
        rank = np.repeat(np.arange(len(players)), sizes)
        slots = np.arange(len(rank)) - (np.cumsum(sizes) - sizes)[rank]
        lines = Lines(len(rank), {ex.OWN: players[rank], ex.SLOT: slots})
        with np.errstate(all="ignore"):
            code = _gathered(
                _coded(self._build(expr, lines), lines.count), rank, len(players), ",".join
            )
        allowances = min(max(self._nodes / _NODES_PER_ALLOWANCE, 1), _MOST_ALLOWANCES)
        longest = thresholds.GENERATED_CODE_ARGUMENTS * allowances
        return [
            Script(f"array(({text},))" if by_slot and game.sets[player].vector else text, arguments)
            if len(arguments) <= longest and _is_shallow(text)
            else None
            for player, text, arguments in zip(players.tolist(), *code, strict=True)
        ]

    def _load(self, positions: Indices, lines: Lines) -> Any:
        return _Code(["r({})"] * lines.count, [(place,) for place in positions.tolist()])

    def _once(self, expr: ex.Expr, lines: Lines) -> Any:
        return self._written_out(expr, lines)

    def _combine(self, expr: ex.Expr, parts: list[Any], lines: Lines) -> Any:
        varying = [part for part in parts if isinstance(part, _Code)]
        if not varying:
            return super()._combine(expr, parts, lines)
        if expr.is_Add or expr.is_Mul:
            constants = [part for part in parts if not isinstance(part, _Code)]
            if constants:
                varying.insert(0, _coded(super()._combine(expr, constants, lines), lines.count))
            return _joined(varying, "(", "+" if expr.is_Add else "*", ")")
        codes = [_coded(part, lines.count) for part in parts]
        if isinstance(expr, ex.Only) and not isinstance(parts[1], _Code):
            flags = [flag for (flag,) in codes[1].arguments]
            return _Code(
                [
                    text if flag else "(0.0)"
                    for text, flag in zip(codes[0].texts, flags, strict=True)
                ],
                [
                    each if flag else ()
                    for each, flag in zip(codes[0].arguments, flags, strict=True)
                ],
            )
        if isinstance(expr, ex.Only):
            return _joined(codes, "(", " if ", " else 0.0)")
        if type(expr) not in _NAMES:
            raise GameError("it has no script")
        return _joined(codes, f"{_NAMES[type(expr)]}(", ",", ")")

    def _join(self, fold: ex.Expr, body: Any, parents: Indices, lines: Lines) -> Any:
        if not isinstance(body, _Code):
            return super()._join(fold, body, parents, lines)

        def greatest(terms: list[str]) -> str:
            if len(terms) < 2:
                return terms[0] if terms else "(-1e999)"
            half = len(terms) // 2
            return f"{_NAMES[ex.Larger]}({greatest(terms[:half])},{greatest(terms[half:])})"

        def product(terms: list[str]) -> str:
            return f"({'*'.join(terms) or 1.0})"

        join = product if isinstance(fold, ex.Product) else greatest
        return _gathered(body, parents, lines.count, join)

    def _total(self, body: Any, parents: Indices, lines: Lines) -> Any:
        if not isinstance(body, _Code):
            return super()._total(body, parents, lines)
        return _gathered(body, parents, lines.count, lambda terms: f"({'+'.join(terms) or 0.0})")


def _is_shallow(text: str) -> bool:
    if text.count("(") < _DEEPEST:
        return True
    signs = np.frombuffer(text.encode(), np.uint8)
    return bool(np.cumsum((signs == ord("(")) * 1 - (signs == ord(")"))).max() < _DEEPEST)


def scripts_of(
    game: Scope,
    players: list[int],
    parts: list[tuple[ex.Expr, bool]],
    layout: Callable[[int], Names] | None = None,
) -> Iterator[tuple[int, tuple[Script, ...]]]:
    """The players whose scripts are all short, each with its script of every part.

    A part is an expression, and whether it has a value for each slot. `layout` takes the most terms
    that may be written out. A mistake in the formula only leaves players out. It is named when
    their costs are built.
    """
    names = layout or partial(game.layout, game.everyone)
    for first in range(0, len(players), _CHUNK):
        chunk = np.array(players[first : first + _CHUNK])
        allowance = thresholds.GENERATED_CODE_ARGUMENTS * (len(chunk) + _SPARE_PLAYERS)
        try:
            found = [
                ScriptBuilder(game, names(allowance), chunk).scripts(expr, by_slot=by_slot)
                for expr, by_slot in parts
            ]
        except GameError:
            continue
        for player, scripts in zip(chunk.tolist(), zip(*found, strict=True), strict=True):
            if all(scripts):
                yield player, scripts
