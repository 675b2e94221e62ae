"""What stands in for the players as a log of format 2 is read, and says what must come next.

The audit tells such a *replica* of each wake and each arrival, and asks it to confirm each send and
each update. There are four:

- `Replica` runs no algorithm, and takes the logged actions as they are.
- `Rerun` runs the algorithm a second time beside a live run, and refuses any difference.
- `Follower` runs it again for a stored run, perhaps on arithmetic that rounds differently.
- `Pushed` follows the paper's gossip, pushed, by the second implementation in `rows.py`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any
from zlib import crc32

import numpy as np

from nashnet.algorithms.codec import changed
from nashnet.algorithms.driver import NOTHING, Driver, Outcome, Recipe
from nashnet.algorithms.knowledge import Knowledge
from nashnet.algorithms.outlet import Move, Outgoing, Senses
from nashnet.analysis.log.file import WrongRecordError
from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import (
    Begun,
    Call,
    Receive,
    Record,
    Recorded,
    Restart,
    Send,
    Turn,
    Update,
)
from nashnet.analysis.replay.agreement import STEP_ROUNDING, is_rounding
from nashnet.analysis.replay.rows import Rebuilt, Replay
from nashnet.analysis.replay.senses import LoggedSenses
from nashnet.network.faults import Fault
from nashnet.network.graph import Array, Graph
from nashnet.network.holdings import Holdings
from nashnet.network.messages import PUSH
from nashnet.network.weights import mixing_weights


class RerunError(WrongRecordError):
    """The algorithm, run again, does not do what the log says that it did."""

    def __init__(self, difference: str) -> None:
        causes = "The algorithm is not deterministic, or the log or the code was changed"
        super().__init__(f"{difference}. {causes}")
        self.difference = difference


class Replica(Rebuilt):
    """The interface of a replica. This one expects nothing, and takes each action as it is given.

    It serves where the algorithm cannot be run, or only a summary is logged.
    """

    def recorded(self, player: int, record: Recorded) -> None:
        """The log says that the player recorded these values, in the call that comes next."""

    def begun(self, player: int, record: Begun) -> None:
        """The player's class was started, and recorded or asked for something."""

    def woken(self, player: int, record: Turn, graph: Graph) -> int | None:
        """The player woke, on the graph of the moment. Returns whom it pushes gossip to."""
        return None

    def asked(self, player: int, record: Receive) -> None:
        """A request has reached the player."""

    def heard(self, player: int, sender: int, body: Any, record: Receive) -> None:
        """A reply or a push with these contents has reached the player."""

    def sent(self, player: int, to: str, record: Send) -> Any:
        """The log says that the player sent a message. Returns its contents, if they are known."""

    def falsified(self, body: Any, lie: Fault) -> Any:
        """The contents of a message, as a liar tells them."""
        return changed(body, lie.falsify)

    def moved(self, record: Update, player: int) -> Any:
        """The log says that the player made an update, so its row is replaced.

        Returns the own entry as the paper's mixing left it, if that is what took place.
        """
        self.require_next(record, player)
        if type(record.row) is not np.ndarray:  # type: ignore[comparison-overlap]
            row = self.rows[player].copy()
            if np.shape(record.action) != np.shape(row[self.own[player]]):
                raise WrongRecordError("the action does not have the player's size")
            row[self.own[player]] = record.action
            self.set_row(player, row)
        else:
            self.adopt(record, player)


class Rerun(Replica):
    """Makes the same calls of the same algorithm again, and holds the log to what they give."""

    def __init__(self, model: Model, holdings: Holdings, rows: list[Array], sizes: Any) -> None:
        super().__init__(model, holdings, rows, sizes)
        assert model.recipe is not None
        self._recipe = model.recipe
        self._senses = LoggedSenses(model, holdings, rows) if model.recipe.is_users_own else None
        self._met: dict[int, tuple[Any, ...]] = {}
        """The new senders, receivers and weights of each player, until its next call."""
        self._drivers: list[Driver | None] = [None] * len(rows)
        self._due: list[list[Move | Outgoing]] = [[] for _ in rows]
        """For each player, the move and messages of its last call that the log has yet to show.
        The one that is due first is at the end."""
        self._recorded: dict[int, Recorded] = {}
        """What the log says that a player records in its next call."""

    def restart(self, player: int, record: Restart) -> None:
        super().restart(player, record)
        self._drivers[player], self._due[player] = None, []
        self._recorded.pop(player, None)
        if self._senses is not None:
            self._senses.world.play(player, self._senses.world.first[player], record.t)

    def meet(self, player: int, neighbours: tuple[tuple[str, ...], ...], graph: Graph) -> None:
        self._met[player] = *neighbours, mixing_weights(graph, player, self._recipe.weights)

    def recorded(self, player: int, record: Recorded) -> None:
        self._recorded[player] = record

    def _call(self, player: int, record: Call, call: Callable[..., Any], *arguments: Any) -> None:
        """Call a method of the player's driver, made at first use, and queue the results."""
        driver, senses = self._drivers[player], self._senses
        if self._due[player]:
            raise self._differs(player, "it has more to do before this")
        if senses is not None:
            senses.player, senses.call, senses.asked = player, record, 0
        try:
            if driver is None:
                driver = self._drivers[player] = self._start(player)
            if self._met and player in self._met:
                driver.meet(*self._met.pop(player))
            outcome = call(driver, *arguments)
        except Exception as error:
            name = self._model.graph.names[player]
            raise RerunError(f"player {name}, run again, fails here ({error})") from error
        if senses is not None and (driver.outlet.notes or self._recorded or record.realised):
            self._check_notes(player, driver, record, senses.asked)
        move, messages = outcome
        if move is None:
            self.rows[player] = driver.row
        if outcome is not NOTHING:
            self._due[player] = messages[::-1] if move is None else [*messages[::-1], move]

    def _start(self, player: int) -> Driver:
        model, recipe = self._model, self._recipe
        assert model.game is not None
        whole = model.graph, model.game, self._holdings
        known = recipe.knowledge(player, *whole, self.first_rows[player], model.seed)
        return self._new_driver(recipe, known, self.lives[player], self._senses)

    def _new_driver(
        self, recipe: Recipe, knowledge: Knowledge, life: int, senses: Senses | None
    ) -> Driver:
        return Driver(recipe, knowledge, life, senses)

    def _check_notes(self, player: int, driver: Driver, record: Call, asked: int) -> None:
        """Hold the log to what a call asked for and recorded."""
        notes, driver.outlet.notes = driver.outlet.notes, None
        found, logged = notes and notes.recorded, self._recorded.pop(player, None)
        if asked != len(record.realised or ()):
            raise self._differs(player, f"it asks for its realised cost {asked} time(s)")
        if (found or {}).keys() != (logged.values if logged else {}).keys():
            raise self._differs(player, f"it records {', '.join(found or ['nothing'])} here")
        if logged and found != logged.values:
            self._other_values(player, logged)

    def _other_values(self, player: int, logged: Recorded) -> None:
        raise self._differs(player, "it records other values")

    def _differs(self, player: int, how: str) -> RerunError:
        return RerunError(f"player {self._model.graph.names[player]}, run again, differs: {how}")

    def begun(self, player: int, record: Begun) -> None:
        if self._drivers[player] is not None:
            raise WrongRecordError("the player has already started")
        self._call(player, record, _no_call)

    def woken(self, player: int, record: Turn, graph: Graph) -> None:
        self._call(player, record, Driver.wake, record.draw)

    def asked(self, player: int, record: Receive) -> None:
        self._call(player, record, Driver.answer, record.player)

    def heard(self, player: int, sender: int, body: Any, record: Receive) -> None:
        if self._is_noisy:
            body = changed(body, partial(self.link_noise(player).hear, record.sender))
        self._call(player, record, Driver.hear, record.sender, body)

    def sent(self, player: int, to: str, record: Send) -> Any:
        due = self._due[player]
        message = due.pop() if due else None
        if type(message) is not Outgoing or message.kind != record.message or message.to != to:
            raise self._differs(player, f"it sends no {record.message} to {to} here")
        if (
            message.numbers != record.numbers
            or message.checksum != record.checksum
            or message.bits != record.bits
        ):
            self._other_contents(player, message, record)
        return message.body

    def _other_contents(self, player: int, message: Outgoing, record: Send) -> None:
        how = "holds something else" if message.bits == record.bits else "has another size"
        raise self._differs(player, f"its {message.kind} to {message.to} {how}")

    def moved(self, record: Update, player: int) -> None:
        self.require_next(record, player)
        due, driver = self._due[player], self._drivers[player]
        move = due.pop() if due else None
        if type(move) is not Move or driver is None:
            raise self._differs(player, "it does not move here")
        self._check_move(player, move, driver.row, record)
        self.set_row(player, driver.row)
        if self._senses is not None:
            self._senses.world.play(player, move.action, record.t)

    def _check_move(self, player: int, move: Move, row: Array, record: Update) -> None:
        if move.action != record.action or move.step != record.step:
            raise self._differs(player, f"it moves to {move.action!r} by the step {move.step!r}")
        if crc32(row) != record.checksum:  # type: ignore[arg-type,unused-ignore]
            raise self._differs(player, "its estimates are not those of the checksum")


def _no_call(driver: Driver) -> Outcome:
    """What follows the making of a driver, when a record stands for `start` alone."""
    return NOTHING


class Follower(Rerun):
    """A rerun of a stored run, which notes its differences from the log in `agreement` and goes on.

    Left alone, a difference in the last digit would grow until the replay and the log had nothing
    in common. So each player goes on from its logged action, wherever that is its own but for
    rounding. Mixing rounds alike everywhere, so the estimates of the built-in algorithms are then
    the very ones of the run, and the checksums confirm them.

    Where a player's action is farther off than that, the replay has drifted. The algorithm is then
    left out, and the rest of the log is read for its actions alone. On the run's own arithmetic the
    same is done at the first difference of any size, and the record is wrong.

    Whoever reads the log keeps `present` and `upcoming` up to date, since the update that a call
    led to is the record after the call's own.
    """

    present: Record
    upcoming: Record | None = None

    def _new_driver(
        self, recipe: Recipe, knowledge: Knowledge, life: int, senses: Senses | None
    ) -> Driver:
        if self._model.may_differ is None:
            return Driver(recipe, knowledge, life, senses)
        return _GuidedDriver(recipe, knowledge, life, senses, self._logged_action)

    def _logged_action(self, name: str) -> Any:
        record = self.upcoming
        return record.action if type(record) is Update and record.player == name else None

    def _give_up(self, error: RerunError) -> None:
        """Note a difference, as wrong or as a drift, and run the algorithm no further."""
        if self._model.may_differ is None:
            self.agreement.refuse(self.present, str(error))
        else:
            self.agreement.drifted(self.present, error.difference)
        self.agreement.has_lost_estimates = True

    def _call(self, player: int, record: Call, call: Callable[..., Any], *arguments: Any) -> None:
        if not self.agreement.has_lost_estimates:
            try:
                super()._call(player, record, call, *arguments)
            except RerunError as error:
                self._give_up(error)

    def sent(self, player: int, to: str, record: Send) -> Any:
        if not self.agreement.has_lost_estimates:
            try:
                return super().sent(player, to, record)
            except RerunError as error:
                self._give_up(error)
        return None

    def _other_contents(self, player: int, message: Outgoing, record: Send) -> None:
        try:
            super()._other_contents(player, message, record)
        except RerunError as error:
            is_same_size = (message.numbers, message.bits) == (record.numbers, record.bits)
            if not is_same_size or self._model.may_differ is None:
                raise
            self.agreement.not_confirmed(record, error.difference)

    def _other_values(self, player: int, logged: Recorded) -> None:
        if self._model.may_differ is None:
            super()._other_values(player, logged)
        self.agreement.not_confirmed(logged, f"player {logged.player} records other values")

    def moved(self, record: Update, player: int) -> None:
        if not self.agreement.has_lost_estimates:
            try:
                return super().moved(record, player)
            except RerunError as error:
                self._give_up(error)
        Replica.moved(self, record, player)
        return None

    def _check_move(self, player: int, move: Move, row: Array, record: Update) -> None:
        driver, name = self._drivers[player], record.player
        if not isinstance(driver, _GuidedDriver):
            super()._check_move(player, move, row, record)
            return
        is_same = np.array_equal(driver.own_choice, record.action)
        self.agreement.is_rounded |= not is_same or move.step != record.step
        is_confirmed = move.action == record.action and crc32(row.data) == record.checksum
        if not is_confirmed:
            self._refuse_edited_action(player, row, driver.own_choice, record, is_same)
        if move.action != record.action:
            how = "its action has another size"
            if np.shape(move.action) == np.shape(record.action):
                miss = np.abs(np.subtract(move.action, record.action)).max()
                how = f"its action is {miss:.2g} from the logged one"
            raise self._differs(player, how)
        if not is_confirmed:
            problem = f"the estimates of player {name} are not those of the checksum"
            self.agreement.not_confirmed(record, problem)
        if move.step != record.step and not _is_same_step(move.step, record.step):
            self.agreement.not_confirmed(record, f"player {name} takes another step")

    def _refuse_edited_action(
        self, player: int, row: Array, own_choice: Any, record: Update, is_same: bool
    ) -> None:
        """Refuse an action that its own record contradicts, which no rounding can excuse."""
        row = row.copy()
        row[self.own[player]] = own_choice
        is_of_another_action = not is_same and crc32(row.data) == record.checksum
        logged = np.array(record.action, dtype=float, ndmin=1)
        is_whole_row = len(logged) == len(row)
        if is_of_another_action or (is_whole_row and crc32(logged.data) != record.checksum):
            self.agreement.refuse(record, "the checksum is not that of its action: one was edited")


class _GuidedDriver(Driver):
    """A driver whose moves are replaced by the logged ones, where they differ only by rounding."""

    def __init__(
        self,
        recipe: Recipe,
        knowledge: Knowledge,
        life: int,
        senses: Senses | None,
        logged: Callable[[str], Any],
    ) -> None:
        """`logged` gives the action that the log has next for a player, or None."""
        super().__init__(recipe, knowledge, life, senses)
        self._knowledge, self._logged = knowledge, logged
        self.outlet.guide = self._guide
        self.own_choice: Any = None
        """The action of the last move, before it was replaced."""

    def _guide(self, action: Any) -> Any:
        self.own_choice, logged = action, self._logged(self._knowledge.name)
        if logged is None or np.array_equal(action, logged):
            return action
        length = np.abs(action - self.row[self._algorithm.own]).max()
        if not is_rounding(action, logged, self._knowledge.actions, STEP_ROUNDING * length):
            return action
        return np.array(logged) if isinstance(logged, list) else logged


def _is_same_step(found: Any, logged: Any) -> bool:
    return np.shape(found) == np.shape(logged) and np.allclose(found, logged, STEP_ROUNDING, 0)


class Pushed(Replica, Replay):
    """Follows the paper's algorithm, pushed, by the replay that shares no code with it."""

    def __init__(self, model: Model, holdings: Holdings, rows: list[Array], sizes: Any) -> None:
        Replay.__init__(self, model, holdings, rows, sizes)
        self._graph = model.graph
        self._numbers_per_entry = 2 if model.mixing == "newest" else 1  # a value and its stamp
        self.sender: int | None = None
        """Whose row the last update mixed in."""
        self._choice: dict[int, str] = {}
        """For each player who has woken and not yet pushed: to whom it must."""
        self._heard: dict[int, tuple[int | None, Any]] = {}
        """For each player whose update is due: the sender that it heard, and what was sent."""

    def restart(self, player: int, record: Restart) -> None:
        Replay.restart(self, player, record)
        self._choice.pop(player, None)
        self._heard.pop(player, None)

    def _require_idle(self, player: int) -> None:
        if player in self._choice or player in self._heard:
            raise WrongRecordError("a push or an update of this player is missing before this")

    def woken(self, player: int, record: Turn, graph: Graph) -> int | None:
        self._require_idle(player)
        if not graph.indegree[player]:
            self._heard[player] = None, None
        receivers = graph.out_neighbours(player)
        if not len(receivers):
            return None
        chosen = receivers.item(int(record.draw * len(receivers)))
        self._choice[player] = graph.names[chosen]
        return chosen

    def falsified(self, body: Any, lie: Fault) -> Any:
        body.lie = lie
        return body

    def asked(self, player: int, record: Receive) -> None:
        raise WrongRecordError("nobody pulls in this run")

    def heard(self, player: int, sender: int, body: Any, record: Receive) -> None:
        self._require_idle(player)
        self._heard[player] = sender, body

    def sent(self, player: int, to: str, record: Send) -> Any:
        if (record.message, to) != (PUSH, self._choice.pop(player, None)):
            raise WrongRecordError("the player was not woken to push this")
        both = self._holdings.overlap(player, self._graph.index[to])
        entries = len(self.rows[player] if both is None else both[0])
        if record.numbers != self._numbers_per_entry * entries or record.bits is not None:
            raise WrongRecordError("it does not carry the estimates that both ends hold")
        return self.snapshot(player, self.versions[player], record.t)

    def moved(self, record: Update, player: int) -> Any:
        if player not in self._heard:
            raise WrongRecordError("the player has heard nothing to move on")
        self.sender, sent = self._heard.pop(player)
        return self.apply(record, player, self.sender, sent)
