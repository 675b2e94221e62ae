"""The players' first rows: drawn from the seed, except where `[initial]` gives them.

A row is all that one player holds: its own action, and its estimates of others'. The loader calls
`read_initial`. `initial_rows` is called later, once the plan says who holds what.
"""

from typing import NamedTuple

import numpy as np

from nashnet.games.errors import CostError
from nashnet.games.game import Game
from nashnet.network.graph import Array
from nashnet.network.holdings import Holdings
from nashnet.network.randomness import stream
from nashnet.spec.errors import InputError, at
from nashnet.spec.roster import Roster, components
from nashnet.spec.schema import InitialSpec


class InitialValues(NamedTuple):
    """The first actions and estimates that a scenario gives."""

    values: dict[int, dict[int, Array]]
    """`values[holder][owner]` is the holder's first estimate of the owner's action, or its own
    action if the two are one player."""
    exact: bool = False
    """Whether every estimate is the true first action."""
    paired: bool = False
    """Whether the first actions are drawn alike, whichever estimates the players hold."""


def read_initial(spec: InitialSpec | None, game: Game, roster: Roster) -> InitialValues:
    """Read the section, and refuse any value that is not in its owner's action set."""
    given: dict[int, dict[int, Array]] = {}
    if spec is None:
        return InitialValues(given)

    def read(values: object) -> dict[int, Array]:
        found = {}
        for owner, value in enumerate(roster.each(values, partial=True)):
            if value is not None:
                found[owner] = np.zeros(game.sets[owner].size)  # any prices begin at 0
                size = game.plain.sets[owner].size
                found[owner][:size] = components(value, size)
                if not game.sets[owner].contains(found[owner]):
                    raise InputError(
                        f"{value} is not an action of player {game.names[owner]!r}. "
                        "Keep it within that player's bounds, budget and own constraints."
                    )
        return found

    estimates = spec.estimates if isinstance(spec.estimates, dict) else {}
    for name, values in estimates.items():
        with at(f"initial.estimates.{name}"):
            given[roster.number(name)] = read(values)
    with at("initial.actions"):
        for owner, action in read(spec.actions).items():
            given.setdefault(owner, {})[owner] = action
    return InitialValues(given, spec.estimates == "exact", bool(spec.paired))


def _paired_action(game: Game, player: int, seed: int) -> Array:
    """The action that a player would draw if everyone held every action, and nobody any price."""
    first, random = int(game.offsets[player]), stream(seed, "initial")
    low, high = (side[first : first + game.sizes[player]] for side in game.window)
    random.bit_generator.advance(player * len(game.window[0]) + first)  # type: ignore[attr-defined]
    return np.asarray(np.minimum(low + random.random(len(low)) * (high - low), high))


def initial_rows(game: Game, holdings: Holdings, given: InitialValues, seed: int) -> list[Array]:
    """Make each player's first row, as a read-only array.

    Each entry is drawn uniformly in its owner's window, a finite range within its bounds. An action
    that is given, or whose set is not a box, is then projected onto its set. Stored runs depend on
    the order of the draws.
    """
    lower, upper = game.window
    shaped = np.array([not actions.is_box for actions in game.sets])
    random, rows = stream(seed, "initial"), []
    for player, (held, columns) in enumerate(zip(holdings.held, holdings.columns, strict=True)):
        low, high = lower[columns], upper[columns]
        row = np.minimum(low + random.random(len(columns)) * (high - low), high)
        if given.paired:
            action = _paired_action(game.plain, player, seed)
            row[holdings.own[player] :][: len(action)] = action
        chosen = given.values.get(player, {})
        special = held[shaped[held]]
        if chosen:
            special = np.union1d(special, np.intersect1d(held, list(chosen)))
        if len(special):
            for owner, start in zip(special.tolist(), game.positions(held, special), strict=True):
                entries = slice(start, start + game.sizes[owner])
                try:
                    row[entries] = game.sets[owner].project(chosen.get(owner, row[entries]))
                except CostError as error:
                    name = game.names[owner]
                    raise InputError(f"game.constraints: player {name}: {error}.") from None
        rows.append(row)
    if given.exact:
        parts = zip(rows, holdings.own, game.sizes, strict=True)
        actions = np.concatenate([row[own : own + size] for row, own, size in parts])
        rows = [actions[columns] for columns in holdings.columns]
    for row in rows:
        row.flags.writeable = False
    return rows
