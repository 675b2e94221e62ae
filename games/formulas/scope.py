"""What the names in a game's formulas stand for: its players, edges, parameters and actions.

`Scope` holds them for the whole game, and is the base of `FormulaGame`. A `Layout` answers a
builder's questions about them, for one *row*: the actions that a player holds estimates of, end to
end.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy import sparse

from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.errors import GameError, MissingSlotError
from nashnet.games.formulas.expression import (
    Above,
    Expr,
    Guard,
    Larger,
    Magnitude,
    Only,
    Power,
    Reference,
    Total,
    actions_in,
)
from nashnet.games.formulas.parser import WEIGHT
from nashnet.games.game import Game

MAX_TERMS = 50_000_000
"""The most terms over all players, with every sum written out. Each term is kept in arrays, so
this bounds the memory that a game takes."""
MAX_PLAYER_TERMS = MAX_TERMS // 10
"""The most of those that one player's cost may have."""

_EVERYWHERE = Total, Guard, Larger, Magnitude
"""The nodes that `Formula.is_partial` takes to be defined for all arguments."""

Lookup = Callable[[Indices, Reference, list[Indices]], Array]
"""The values of a parameter, as the given players' formulas see it, at the given subscripts."""


@dataclass(frozen=True)
class Formula:
    """A cost and its derivative, shared by all the players that have it."""

    cost: Expr
    gradient: Expr
    place: str
    """Where it stands in the scenario, for messages."""
    parameters: frozenset[str]
    """The parameters that its text names."""

    @cached_property
    def has_jumps(self) -> bool:
        """Whether an action is in a condition, so that the gradient does not tell all."""
        return bool(self.cost.has(Only) or any(map(actions_in, self.cost.atoms(Above))))

    @cached_property
    def is_partial(self) -> bool:
        """Whether the cost may be undefined where its gradient is not."""
        nodes = self.cost.atoms(sympy.Function, sympy.Pow)
        return not all(
            isinstance(node, _EVERYWHERE)
            or (isinstance(node, Power | sympy.Pow) and _is_whole(node.args[1]))
            for node in nodes
        )


def _is_whole(exponent: Expr) -> bool:
    return bool(exponent.is_Number and exponent >= 0 and float(exponent).is_integer())


def require_slots(slots: Indices, sizes: Any) -> None:
    """Raise MissingSlotError if a lag or a lead reads a slot outside its action."""
    wrong = (slots < 0) | (slots >= sizes)
    if wrong.any():
        slot = slots[wrong.argmax()] + 1
        guard = "t > 1" if slot < 1 else "t < len(slots)"
        raise MissingSlotError(
            f"it reads slot {slot}, which does not exist. Leave it out, as with `if {guard}`."
        )


class Scope(Game):
    """A game's formulas, with the graph and the parameters that they refer to."""

    def __init__(
        self,
        names: Sequence[str],
        sets: Sequence[ActionSet],
        formulas: Sequence[Formula],
        weights: sparse.csr_array,
        lookup: Lookup,
        personal: Collection[str],
    ) -> None:
        """`weights[j, i]` is the weight of the edge from j to i.

        A `personal` parameter has a value for each player, though it needs no subscript.
        """
        super().__init__(names, sets)
        self.formulas = formulas
        self.lookup = lookup
        self.personal = personal
        self.neighbours = {"out_neighbours": weights, "in_neighbours": weights.T.tocsr()}
        self.terms = self.sizes * len(names)
        """For each player, with the sums written out. A guess, until they have been."""
        edges = weights.tocoo()
        codes = edges.coords[0].astype(np.intp) * len(names) + edges.coords[1]
        order = np.argsort(codes)
        self._edge_codes = np.append(codes[order], len(names) ** 2)  # an end mark
        self._edge_weights = np.append(edges.data[order], 0.0)

    def users(self) -> dict[int, list[int]]:
        """The players of each formula, by its id."""
        users: dict[int, list[int]] = {}
        for player, formula in enumerate(self.formulas):
            users.setdefault(id(formula), []).append(player)
        return users

    def weight(self, senders: Indices, receivers: Indices) -> Array:
        """The weight of each edge, or 0 if there is none.

        A sparse matrix takes ten times as long to look this up.
        """
        codes = senders * len(self.names) + receivers
        places = np.searchsorted(self._edge_codes, codes)
        return np.where(self._edge_codes[places] == codes, self._edge_weights[places], 0.0)

    def layout(self, held: Indices, allowance: int = MAX_PLAYER_TERMS) -> "Layout":
        return Layout(self, held, allowance)


class Layout:
    """The `evaluator.Names` for a row that has the actions of the players `held`.

    As a formula is built, it notes whose actions are read (`owners`), and counts the terms that are
    written out. It refuses more of them than the `allowance`.
    """

    def __init__(self, game: Scope, held: Indices, allowance: int) -> None:
        self._game = game
        self._held = held
        self._allowance = allowance
        self.owners: list[Indices] = []
        self.terms = 0
        self.sums_everyone = False

    def members(self, domain: str, of: Indices) -> tuple[Indices, Indices]:
        game = self._game
        edges = game.neighbours.get(domain)
        if edges is not None:
            counts = edges.indptr[of + 1] - edges.indptr[of]
        elif domain == "slots":
            counts = game.sizes[of]
        else:
            counts = np.full(len(of), len(game.names) - (domain == "others"))
            self.sums_everyone = True
        total = int(counts.sum())
        self.terms += total
        if self.terms > self._allowance:
            raise GameError(
                f"written out, the sums of all players would pass the limit of {MAX_TERMS:,} "
                "terms. Nest fewer sums, or sum over neighbours."
            )
        ranks = np.arange(total) - np.repeat(np.cumsum(counts) - counts, counts)
        if edges is not None:
            ranks = edges.indices[np.repeat(edges.indptr[of], counts) + ranks].astype(np.intp)
        elif domain == "others":
            ranks += ranks >= np.repeat(of, counts)
        return counts, ranks

    def includes(self, domain: str, of: Indices, member: Indices) -> Any:
        if domain in self._game.neighbours:
            edge = (of, member) if domain == "out_neighbours" else (member, of)
            return self._game.weight(*edge) != 0
        if domain == "slots":
            return (member >= 0) & (member < self._game.sizes[of])
        return (member != of) | (domain == "players")

    def parameter(self, reference: Reference, at: list[Indices], own: Indices) -> Array:
        if reference.name == WEIGHT:
            return self._game.weight(at[0], at[1])
        return self._game.lookup(own, reference, at)

    def locate(self, reference: Reference, at: list[Indices]) -> Indices:
        game, owners = self._game, at[0]
        self.owners.append(owners)
        slots = at[1] if len(at) > 1 else 0
        if len(at) > 1 and reference.indices[1].shift:
            require_slots(at[1], game.sizes[owners])
        wrong = slots >= game.sizes[owners] if len(at) > 1 else game.sizes[owners] > 1
        if wrong.any():
            owner = owners[wrong.argmax()]
            raise GameError(
                f"the action of player {game.names[owner]!r} has {game.sizes[owner]} "
                "component(s). Write x[player][slot] with a slot from 1 to that, or "
                "sum(x[j][t] for t in slots(j))."
            )
        if len(self._held) == len(game.names):
            return game.offsets[owners] + slots
        return game.positions(self._held, owners) + slots
