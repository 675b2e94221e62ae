"""Run a stored run's algorithm again, perhaps on arithmetic that rounds differently from its own.

Left alone, a difference in the last digit would grow until the replay and the log had nothing in
common. So each player goes on from its logged action, wherever that is its own but for rounding.
Mixing rounds alike everywhere, so the estimates of the built-in algorithms are then the very ones
of the run, and the checksums confirm them.

Where a player's action is farther off than that, the replay has drifted. The algorithm is then
left out, and the rest of the log is read for its actions alone. On the run's own arithmetic the
same is done at the first difference of any size, and the record is wrong.
"""

from collections.abc import Callable
from typing import Any
from zlib import crc32

import numpy as np

from nashnet.algorithms.knowledge import Knowledge
from nashnet.algorithms.seat import Letter, Move, Recipe, Seat
from nashnet.analysis.agreement import STEP_ROUNDING, is_rounding
from nashnet.analysis.records import Record, Send, Update
from nashnet.analysis.twins import Rerun, RerunError, Twin
from nashnet.network.graph import Array


class _GuidedSeat(Seat):
    """A player whose moves are replaced by the logged ones, where they differ only by rounding."""

    def __init__(
        self, recipe: Recipe, knowledge: Knowledge, life: int, logged: Callable[[str], Any]
    ) -> None:
        """`logged` gives the action that the log has next for a player, or None."""
        super().__init__(recipe, knowledge, life)
        self._knowledge, self._logged = knowledge, logged
        self._outlet.guide = self._guide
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


class Follower(Rerun):
    """A rerun that notes its differences from the log in `agreement`, and goes on.

    Whoever reads the log keeps `present` and `upcoming` up to date, since the update that a call
    led to is the record after the call's own.
    """

    present: Record
    upcoming: Record | None = None

    def _new_seat(self, recipe: Recipe, knowledge: Knowledge, life: int) -> Seat:
        if self._model.may_differ is None:
            return Seat(recipe, knowledge, life)
        return _GuidedSeat(recipe, knowledge, life, self._logged_action)

    def _logged_action(self, name: str) -> Any:
        record = self.upcoming
        return record.action if type(record) is Update and record.player == name else None

    def _give_up(self, error: RerunError) -> None:
        if self._model.may_differ is None:
            self.agreement.refuse(self.present, str(error))
        else:
            self.agreement.drifted(self.present, error.difference)
        self.agreement.has_lost_estimates = True

    def _call(self, player: int, call: Callable[..., Any], *arguments: Any) -> None:
        if not self.agreement.has_lost_estimates:
            try:
                super()._call(player, call, *arguments)
            except RerunError as error:
                self._give_up(error)

    def sent(self, player: int, to: str, record: Send) -> Any:
        if not self.agreement.has_lost_estimates:
            try:
                return super().sent(player, to, record)
            except RerunError as error:
                self._give_up(error)
        return None

    def _check_contents(self, player: int, letter: Letter, record: Send) -> None:
        try:
            super()._check_contents(player, letter, record)
        except RerunError as error:
            if letter.numbers != record.numbers or self._model.may_differ is None:
                raise
            self.agreement.not_confirmed(record, error.difference)

    def moved(self, record: Update, player: int) -> None:
        if not self.agreement.has_lost_estimates:
            try:
                return super().moved(record, player)
            except RerunError as error:
                self._give_up(error)
        Twin.moved(self, record, player)
        return None

    def _check_move(self, player: int, move: Move, row: Array, record: Update) -> None:
        seat, name = self._seats[player], record.player
        if not isinstance(seat, _GuidedSeat):
            super()._check_move(player, move, row, record)
            return
        is_same = np.array_equal(seat.own_choice, record.action)
        self.agreement.is_rounded |= not is_same or move.step != record.step
        is_confirmed = move.action == record.action and crc32(row.data) == record.checksum
        if not is_confirmed:
            self._refuse_edited_action(player, row, seat.own_choice, record, is_same)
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


def _is_same_step(found: Any, logged: Any) -> bool:
    return np.shape(found) == np.shape(logged) and np.allclose(found, logged, STEP_ROUNDING, 0)
