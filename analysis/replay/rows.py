"""Rebuild every row from the records, and refuse a record that the algorithm cannot have made.

A player's *row* is its estimates of the actions that it holds, with its own true action among them.
A log has each first row, and after that only the new action and a checksum, so the audit works the
estimates out. `Rebuilt` keeps the rows under any algorithm. `Replay` adds the paper's update.

Its mixing and its step are written out again here, on purpose: a fault in the players' update rule
must not be repeated by its check.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import Any
from zlib import crc32

import numpy as np

from nashnet.algorithms.sampling import SampledCost, observations_stream
from nashnet.analysis.log.file import WrongRecordError
from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import Init, Kept, Restart, Update
from nashnet.analysis.replay.agreement import ROUNDING, Agreement, is_rounding
from nashnet.analysis.replay.exchanges import Sent
from nashnet.games.constrained.priced_game import PricedGame
from nashnet.games.game import Game
from nashnet.network.graph import Array, Graph, Indices
from nashnet.network.holdings import Holdings
from nashnet.network.messages import LIFE
from nashnet.network.noise import LinkNoise
from nashnet.network.randomness import stream_seed

_HALF = np.array(0.5)
"""The weight of the paper's average, as an array so that numpy need not convert it each time."""

_MIXED_OTHERWISE = (
    "the checksum is not that of the rebuilt row, so the player mixed differently or the record "
    "was edited"
)

_UNITS = 1e-3
"""The share by which a price's unit may differ. It comes from a solver and a finite difference."""

_LAST_DIGITS = 2.0**-48
"""A row is shifted by this share, 16 units in the last place, to see how rounding moves a step."""

_SAFETY = 1000
"""A step is wrong on any machine if it is off by this many times what rounding was seen to do."""

_LEAST_STEP = 1e-300
"""It stands in for a step of 0, since the projection takes the steps as its positive weights."""


def kept_by(game: Game, player: int) -> Kept | None:
    """The prices that a player keeps, as its init record lists them, or None if it keeps none."""
    if not isinstance(game, PricedGame) or not (prices := game.prices(player)):
        return None
    own = game.plain.sets[player]
    return Kept(own.size if own.vector else None, list(prices))


def same_units(logged: Sequence[Any], due: Sequence[Any]) -> bool:
    """Whether two lists of prices, each (name, slot, unit), measure their errors alike."""
    return all(math.isclose(a[2], b[2], rel_tol=_UNITS) for a, b in zip(logged, due, strict=True))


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
        is_named_alike = [each[:2] for each in logged] == [each[:2] for each in due]
        if not is_named_alike or not (model.may_differ or same_units(logged, due)):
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
        """`sizes` are those of the actions, and None for a number. `rows` is updated in place."""
        self._model, self._holdings = model, holdings
        self.agreement = Agreement()
        self._is_noisy = bool(model.conditions.noise_level)
        self._link_noises: dict[int, LinkNoise] = {}
        self.rows = rows
        self.versions = [0] * len(rows)
        """Each player's updates since it last started."""
        self.lives = [0] * len(rows)
        """How often each player has restarted."""
        self.changes = [0] * len(rows)
        """How often each row has changed, over all its player's lives."""
        self.first_rows = list(rows)
        self.own = [
            own if size is None else slice(own, own + size)
            for own, size in zip(holdings.own, sizes, strict=True)
        ]
        """Where each player's own action is in its row: an index, or a slice for a vector."""

    def restart(self, player: int, record: Restart) -> None:
        """Put a player back at its first row."""
        if (life := record.life) != self.lives[player] + 1:
            raise WrongRecordError(f"the player's next life is {self.lives[player] + 1}")
        self._link_noises.pop(player, None)
        self.rows[player] = self.first_rows[player]
        self.versions[player], self.lives[player] = 0, life
        self.changes[player] += 1

    def link_noise(self, player: int) -> LinkNoise:
        """The noise on what the player hears, drawn again from the seed as it was in the run."""
        if player not in self._link_noises:
            model, life = self._model, self.lives[player]
            self._link_noises[player] = LinkNoise(
                model.conditions, model.seed, model.graph.names[player], life
            )
        return self._link_noises[player]

    def meet(self, player: int, neighbours: tuple[tuple[str, ...], ...], graph: Graph) -> None:
        """The player has new senders and receivers. Only a replica that reruns it needs to know."""

    def require_next(self, record: Update, player: int) -> None:
        """Refuse an update whose version is not the player's next."""
        if record.version != (version := self.versions[player] + 1):
            raise WrongRecordError(f"the player's next version is {version}, not {record.version}")

    def set_row(self, player: int, row: Array) -> None:
        self.rows[player] = row
        self.versions[player] += 1
        self.changes[player] += 1

    def adopt(self, record: Any, player: int) -> None:
        """Take on trust the row that a player has shown in its record, as under a summary log."""
        self.set_row(player, record.row)


class Replay(Rebuilt):
    """A second implementation of the paper's gossip, which repeats each update and checks it."""

    def __init__(
        self, model: Model, holdings: Holdings, rows: list[Array], sizes: list[int | None]
    ) -> None:
        Rebuilt.__init__(self, model, holdings, rows, sizes)
        game = model.game
        self.costs = [game.cost(i, held) for i, held in enumerate(holdings.held)] if game else []
        self._is_sampled = bool(game and game.noise)
        self._exact_costs = list(self.costs)
        for player in range(len(rows)) if self._is_sampled else ():
            self._begin_sampling(player)
        self.forms: tuple[Array, ...] | None = None
        """The row that was last mixed in: as it was sent, as a liar told it, as it was heard."""
        self._step = None if model.step in ("auto", "custom") else model.step
        """The step rule, if it can be repeated. Otherwise each step is taken from its record."""
        self._steps = None if model.steps is None else model.steps.tolist()
        self._is_dense = all(holdings.full)
        self._custom_mixing = model.mixing == "custom"
        self._sets = game.sets if game else ()
        self._bounds = [(s.lower.item(0), s.upper.item(0)) for s in self._sets]
        self._stamps: list[Indices] | None = None
        """Under `newest` mixing: each entry's stamp of its owner's life and version, or -1."""
        if model.mixing == "newest":
            self._stamps = [self._first_stamps(player) for player in range(len(rows))]

    def _begin_sampling(self, player: int) -> None:
        """Draw the noise on a player's gradients again, from the start of its present life."""
        model, game = self._model, self._model.game
        assert game is not None
        seed = stream_seed(model.seed, observations_stream(game.names[player]))
        place = game.sets[player], self._holdings.own[player]
        self.costs[player] = SampledCost(
            self._exact_costs[player], *place, game.noise, seed, self.lives[player]
        )

    def _first_stamps(self, player: int) -> Indices:
        stamps = np.full(len(self.rows[player]), -1)
        stamps[self.own[player]] = self.lives[player] * LIFE
        return stamps

    def restart(self, player: int, record: Restart) -> None:
        Rebuilt.restart(self, player, record)
        if self._is_sampled:
            self._begin_sampling(player)
        if self._stamps is not None:
            self._stamps[player] = self._first_stamps(player)

    def snapshot(self, sender: int, version: int | None, time: float) -> Sent:
        """What the sender would send now."""
        if version != self.versions[sender]:
            raise WrongRecordError(f"the sender's row was at version {self.versions[sender]}")
        stamps = None if self._stamps is None else self._stamps[sender]
        return Sent(self.versions[sender], self.rows[sender], stamps, self.changes[sender], time)

    def apply(
        self,
        record: Update,
        player: int,
        sender: int | None,
        sent: Sent | None,
        is_trial: bool | None = None,
    ) -> Any:
        """Mix `sent` into the player's row, step, and hold the result to the record.

        Returns the own entry as the mixing left it, which the contraction check needs. A trial
        changes nothing, and raises, if the checksum shows that another reply was heard. `is_trial`
        is given only by `_apply_either`, for an update whose noise has been drawn.
        """
        if self._is_sampled and is_trial is None:
            self.costs[player].resample()  # type: ignore[attr-defined]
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
            expected = self._scalar_step(record, player, row, own)
        else:
            mixed_own = row[own].copy()
            row[own] = before[own]
            expected = self._vector_step(record, player, row, own)
        if self._custom_mixing:
            mixed_own = before[own]
        row[own] = record.action
        is_confirmed = crc32(row) == record.checksum  # type: ignore[arg-type,unused-ignore]
        if is_trial and not is_confirmed:
            raise WrongRecordError(_MIXED_OTHERWISE)
        if record.action != expected:
            self._check_difference(record, player, row, expected)
        if self._step is not None:
            step = 1 / version if self._step == "harmonic" else self._step
            if self._steps is not None:
                step = self._steps[player]
            if record.step != step:
                self._refuse(record, f"the step should be {step!r}, not {record.step!r}")
        if not is_confirmed:
            self._refuse(record, _MIXED_OTHERWISE)
        self.rows[player], self.versions[player] = row, version
        self.changes[player] += 1
        if self._stamps is not None and stamps is not None:
            stamps[own] = self.lives[player] * LIFE + version
            self._stamps[player] = stamps
        return mixed_own

    def _apply_either(
        self, record: Update, player: int, sender: int | None, sent: Sent, rival: Sent
    ) -> Any:
        """Apply whichever of two replies with one version the record's checksum bears out."""
        sent.rival = None
        link_noise = self.link_noise(player) if self._is_noisy else None
        mark = link_noise.mark(len(sent.row)) if link_noise else 0
        with contextlib.suppress(WrongRecordError):
            return self.apply(record, player, sender, sent, is_trial=True)
        if link_noise:
            link_noise.rewind(mark)
        return self.apply(record, player, sender, rival, is_trial=False)

    def _mix(self, player: int, sender: int, sent: Sent, stamps: Indices | None) -> Array:
        """A new row: the player's, mixed with what it heard. `stamps` are updated in place."""
        mine = self.rows[player]
        overlap = None if self._is_dense else self._holdings.overlap(sender, player)
        theirs = told = sent.row if sent.lie is None else sent.lie.falsify(sent.row)
        if self._is_noisy:
            theirs, carried = told.copy(), slice(None) if overlap is None else overlap.in_sender
            theirs[carried] = self.link_noise(player).hear(
                self._model.graph.names[sender], told[carried]
            )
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

    def _refuse(self, record: Update, problem: str) -> None:
        """Stop a live run at a wrong update. In a stored one, note it and read on."""
        if not self._model.is_stored:
            raise WrongRecordError(problem)
        self.agreement.refuse(record, problem)

    def _scalar_step(self, record: Update, player: int, row: Array, own: int) -> Any:
        """The action to which an update's step leads. Without the game, that is the logged one."""
        step, action = record.step, record.action
        if type(step) is not float or type(action) is not float or not 0 <= step < math.inf:
            raise WrongRecordError("the action must be a number, and the step one of 0 or more")
        if not self.costs:
            return action
        low, high = self._bounds[player]
        expected = row.item(own) - step * self.costs[player].gradient(row)
        return low if expected < low else high if expected > high else expected

    def _vector_step(self, record: Update, player: int, row: Array, own: Any) -> Any:
        """The same as `_scalar_step`, for an action that is a vector."""
        was, action = row[own], record.action
        steps = record.step if isinstance(record.step, list) else [record.step] * len(was)
        if not isinstance(action, list) or not len(action) == len(steps) == len(was):
            raise WrongRecordError(f"the action must have {len(was)} components")
        if not (min(steps) > 0 and sum(steps) > 0):
            raise WrongRecordError("the step must be above 0")
        if not self.costs:
            return action
        actions, step = self._sets[player], np.array(steps)
        return actions.project(was - step * self.costs[player].gradient(row), step).tolist()

    def _check_difference(self, record: Update, player: int, row: Array, expected: Any) -> None:
        """Judge an action that is not, to the last digit, where its step leads here.

        Even on one machine the compiled engine rounds a gradient otherwise, so that is allowed.
        """
        model, own, actions = self._model, self.own[player], self._sets[player]
        was = self.rows[player][own]
        rounding = ROUNDING * float(np.abs(was).max())
        is_inside = actions.vector or actions.lower <= record.action <= actions.upper
        if is_inside and is_rounding(expected, record.action, actions, rounding):
            self.agreement.is_rounded = True
            return
        problem = f"the step leads to the action {expected!r}, not {record.action!r}"
        is_wrong = model.may_differ is None or not is_inside
        if model.checks_steps and not is_wrong:
            mixed = row.copy()
            mixed[own] = was
            miss = np.abs(np.subtract(record.action, expected)).max()
            is_wrong = miss > _SAFETY * (rounding + self._sensitivity(record, player, mixed))
        if is_wrong:
            self._refuse(record, problem)
        else:
            self.agreement.drifted(record, problem)

    def _sensitivity(self, record: Update, player: int, row: Array) -> float:
        """How far the last digits of a row move its step: far at a kink, or under cancellation."""
        step = np.broadcast_to(np.maximum(record.step, _LEAST_STEP), self._sets[player].size)
        signs = np.ones(len(row)), (-1.0) ** np.arange(len(row))
        rows = [row * (1 + way * _LAST_DIGITS * each) for each in signs for way in (1, -1)]
        own, gradient = self.own[player], self.costs[player].gradient
        project = self._sets[player].project
        with np.errstate(all="ignore"):
            ends = [project(each[own] - step * gradient(each), step) for each in rows]
            spread = np.ptp(ends, axis=0).max()
        return float(np.nan_to_num(spread, nan=np.inf))
