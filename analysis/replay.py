"""Rebuild every row from the records, and refuse a record that the algorithm cannot have made.

The mixing and the step are written out again here, on purpose: a fault in the players' update
rule must not be repeated by its check.
"""

import contextlib
import math
from typing import Any
from zlib import crc32

import numpy as np

from nashnet.analysis.exchanges import Sent
from nashnet.analysis.logfile import WrongRecordError
from nashnet.analysis.model import Model
from nashnet.analysis.records import Init, Kept, Update
from nashnet.games.actions import window
from nashnet.games.constrained.priced import PricedGame
from nashnet.games.game import Game
from nashnet.network.graph import Array, Indices
from nashnet.network.holdings import Holdings
from nashnet.network.messages import LIFE
from nashnet.network.noise import Ear

_HALF = np.array(0.5)
# Another processor may round a gradient differently. Mixing is exact everywhere.
_SLACK = 1e-9


def kept_by(game: Game, player: int) -> Kept | None:
    if not isinstance(game, PricedGame) or not (prices := game.prices(player)):
        return None
    own = game.plain.sets[player]
    return Kept(own.size if own.vector else None, list(prices))


def read_holds(model: Model, player: int, record: Init) -> Indices:
    """Check a player's first record, and return whose actions it holds."""
    graph, game = model.graph, model.game
    if record.player != graph.names[player]:
        raise WrongRecordError(f"the scenario's next player is {graph.names[player]}")
    held = np.arange(len(graph)) if game is None else game.everyone
    if record.holds is not None:
        listed = [graph.index.get(name, -1) for name in record.holds]
        held, holds = np.array(listed, dtype=np.intp), set(listed)
        if sorted(holds) != listed or player not in holds or -1 in holds:
            raise WrongRecordError("`holds` does not list the scenario's players in order")
    if crc32(np.array(record.row).data) != record.checksum:
        raise WrongRecordError("the row does not match its checksum")
    if record.size is not None and not 1 <= record.size <= len(record.row):
        raise WrongRecordError("the size of the action does not fit the row")
    if record.kept and record.size != (record.kept.size or 1) + len(record.kept.prices):
        raise WrongRecordError("the prices that it keeps do not fit the size of its action")
    if game is not None:
        logged, due = ([] if k is None else k.prices for k in (record.kept, kept_by(game, player)))
        if len(logged) != len(due) or any(
            a[:2] != b[:2] or not math.isclose(a[2], b[2], rel_tol=1e-3)
            for a, b in zip(logged, due, strict=True)
        ):
            raise WrongRecordError("the prices that it keeps are not the scenario's")
        is_partial = record.holds is not None and not game.by_sums and not model.is_blind
        if is_partial and not holds.issuperset(game.needs(player).tolist()):
            raise WrongRecordError("the player does not hold every action in its cost")
        actions = game.sets[player]
        if record.size != (actions.size if actions.vector else None):
            raise WrongRecordError("the size of the action is not the scenario's")
    return held


class Rebuilt:
    """Every player's row, as far as a log has been read."""

    def __init__(
        self, model: Model, holdings: Holdings, rows: list[Array], sizes: list[int | None]
    ) -> None:
        """`sizes` are None for scalar actions."""
        self._model, self._holdings = model, holdings
        self._is_blurred = bool(model.conditions.blur)
        self._ears: dict[int, Ear] = {}
        self.rows = rows
        self.versions = [0] * len(rows)
        self.lives = [0] * len(rows)
        self.changes = [0] * len(rows)
        self.first_rows = list(rows)
        self.own = [
            own if size is None else slice(own, own + size)
            for own, size in zip(holdings.own, sizes, strict=True)
        ]

    def restart(self, player: int, life: int) -> None:
        if life != self.lives[player] + 1:
            raise WrongRecordError(f"the player's next life is {self.lives[player] + 1}")
        self._ears.pop(player, None)
        self.rows[player] = self.first_rows[player]
        self.versions[player], self.lives[player] = 0, life
        self.changes[player] += 1

    def ear(self, player: int) -> Ear:
        if player not in self._ears:
            model, life = self._model, self.lives[player]
            self._ears[player] = Ear(model.conditions, model.seed, model.graph.names[player], life)
        return self._ears[player]

    def meet(self, player: int, senders: tuple[str, ...], receivers: tuple[str, ...]) -> None:
        """The graph has changed."""

    def require_next(self, record: Update, player: int) -> None:
        if record.version != (version := self.versions[player] + 1):
            raise WrongRecordError(f"the player's next version is {version}, not {record.version}")

    def set_row(self, player: int, row: Array) -> None:
        self.rows[player] = row
        self.versions[player] += 1
        self.changes[player] += 1

    def adopt(self, record: Any, player: int) -> None:
        """Take a row that the player has shown, on trust."""
        self.set_row(player, record.row)


class Replay(Rebuilt):
    def __init__(
        self, model: Model, holdings: Holdings, rows: list[Array], sizes: list[int | None]
    ) -> None:
        Rebuilt.__init__(self, model, holdings, rows, sizes)
        game = model.game
        self.costs = [game.cost(i, held) for i, held in enumerate(holdings.held)] if game else []
        self.forms: tuple[Array, ...] | None = None
        """The row that was last mixed in: as it was sent, as a liar told it, as it was heard."""
        self._step = None if model.step in ("auto", "custom") else model.step
        self._is_dense = all(holdings.full)
        self._custom_mixing = model.mixing == "custom"
        self._sets = game.sets if game else ()
        self._bounds = [(s.lower.item(0), s.upper.item(0)) for s in self._sets]
        self._stamps: list[Indices] | None = None
        if model.mixing == "newest":
            self._stamps = [self._first_stamps(player) for player in range(len(rows))]

    def _first_stamps(self, player: int) -> Indices:
        stamps = np.full(len(self.rows[player]), -1)
        stamps[self.own[player]] = self.lives[player] * LIFE
        return stamps

    def restart(self, player: int, life: int) -> None:
        Rebuilt.restart(self, player, life)
        if self._stamps is not None:
            self._stamps[player] = self._first_stamps(player)

    def snapshot(self, sender: int, version: int | None, time: float) -> Sent:
        """What the sender would send now."""
        if version != self.versions[sender]:
            raise WrongRecordError(f"the sender's row was at version {self.versions[sender]}")
        stamps = None if self._stamps is None else self._stamps[sender]
        return Sent(self.versions[sender], self.rows[sender], stamps, self.changes[sender], time)

    def apply(self, record: Update, player: int, sender: int | None, sent: Sent | None) -> Any:
        """Replace the player's row. Returns its own entry as the mixing left it."""
        if sent is not None and sent.rival is not None:
            return self._apply_either(record, player, sender, sent, sent.rival)
        version = self.versions[player] + 1
        if record.version != version:
            self.require_next(record, player)
        before, own = self.rows[player], self.own[player]
        stamps = None if self._stamps is None else self._stamps[player].copy()
        if self._custom_mixing:
            row = np.array(record.row or [])
            if len(row) != len(before):
                raise WrongRecordError("under custom mixing an update carries the whole row")
        elif sender is None or sent is None:
            row, self.forms = before.copy(), None
        else:
            row = self._mix(player, sender, sent, stamps)
        mixed_own: Any
        if type(own) is int:
            mixed_own = row.item(own)
            row[own] = before.item(own)
            self._check_scalar(record, player, row, own)
        else:
            mixed_own = row[own].copy()
            row[own] = before[own]
            self._check_vector(record, player, row, own)
        if self._custom_mixing:
            mixed_own = before[own]
        if self._step is not None:
            step = 1 / version if self._step == "harmonic" else self._step
            if record.step != step:
                raise WrongRecordError(f"the step should be {step!r}, not {record.step!r}")
        row[own] = record.action
        if crc32(row) != record.checksum:  # type: ignore[arg-type,unused-ignore]
            raise WrongRecordError(
                "the checksum is not that of the rebuilt row, so the player mixed differently "
                "or the record was edited"
            )
        self.rows[player], self.versions[player] = row, version
        self.changes[player] += 1
        if self._stamps is not None and stamps is not None:
            stamps[own] = self.lives[player] * LIFE + version
            self._stamps[player] = stamps
        return mixed_own

    def _apply_either(
        self, record: Update, player: int, sender: int | None, sent: Sent, rival: Sent
    ) -> Any:
        sent.rival, ear = None, self.ear(player) if self._is_blurred else None
        mark = ear.mark(len(sent.row)) if ear else 0
        with contextlib.suppress(WrongRecordError):
            return self.apply(record, player, sender, sent)
        if ear:
            ear.rewind(mark)
        return self.apply(record, player, sender, rival)

    def _mix(self, player: int, sender: int, sent: Sent, stamps: Indices | None) -> Array:
        mine = self.rows[player]
        overlap = None if self._is_dense else self._holdings.overlap(sender, player)
        theirs = told = sent.row if sent.lie is None else sent.lie.falsify(sent.row)
        if self._is_blurred:
            theirs, carried = told.copy(), slice(None) if overlap is None else overlap.in_sender
            theirs[carried] = self.ear(player).hear(self._model.graph.names[sender], told[carried])
        self.forms = sent.row, told, theirs
        if overlap is None and stamps is None:
            row: Array = mine + theirs
            row *= _HALF
            return row
        source, target = overlap or (slice(None), slice(None))
        row = mine.copy()
        if stamps is None or sent.stamps is None:
            mixed = mine[target] + theirs[source]
            mixed *= _HALF
            row[target] = mixed
        else:
            heard = sent.stamps[source]
            row[target] = np.where(heard > stamps[target], theirs[source], mine[target])
            stamps[target] = np.maximum(heard, stamps[target])
        return row

    def _widths(self, player: int) -> Array:
        low, high = window(self._sets[player].lower, self._sets[player].upper)
        return high - low

    def _check_scalar(self, record: Update, player: int, row: Array, own: int) -> None:
        step, action = record.step, record.action
        if type(step) is not float or type(action) is not float or not 0 <= step < math.inf:
            raise WrongRecordError("the action must be a number, and the step one of 0 or more")
        if not self.costs:
            return
        low, high = self._bounds[player]
        was = row.item(own)
        expected = was - step * self.costs[player].gradient(row)
        expected = low if expected < low else high if expected > high else expected
        if action != expected:
            slack = _SLACK * (abs(was) + abs(expected)) + _SLACK**1.5 * self._widths(player).item()
            if not (abs(action - expected) <= slack and low <= action <= high):
                raise WrongRecordError(f"the step leads to the action {expected!r}, not {action!r}")

    def _check_vector(self, record: Update, player: int, row: Array, own: Any) -> None:
        was, action = row[own], record.action
        steps = record.step if isinstance(record.step, list) else [record.step] * len(was)
        if not isinstance(action, list) or not len(action) == len(steps) == len(was):
            raise WrongRecordError(f"the action must have {len(was)} components")
        if not (min(steps) > 0 and sum(steps) > 0):
            raise WrongRecordError("the step must be above 0")
        if not self.costs:
            return
        actions, step = self._sets[player], np.array(steps)
        expected = actions.project(was - step * self.costs[player].gradient(row), step)
        if action == expected.tolist():
            return
        slack = _SLACK * np.abs(expected).max() + _SLACK**1.5 * self._widths(player)
        if not (np.abs(action - expected) <= slack).all():
            raise WrongRecordError("the step does not lead to this action")
