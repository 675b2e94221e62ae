"""Answer a replayed algorithm's questions about the world: the time, and its realised cost.

The answers come from the record of the call, so the algorithm is given just what it was given in
the run. In virtual time the log's order is the order in which things happened, so each logged cost
is also held to the true actions as they are rebuilt. In real time, news of a move may take a moment
to reach another process, and the logged costs are taken on trust.
"""

import math
from typing import Any

from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import Call
from nashnet.analysis.replay.agreement import ROUNDING
from nashnet.network.graph import Array
from nashnet.network.holdings import Holdings
from nashnet.network.world import World


class ReadingError(Exception):
    """What the log says that a player was told is not what it asks for, or is not true."""


class LoggedSenses:
    """The senses of whichever player is being called. Set `player` and `call` before each call."""

    player: int
    call: Call

    def __init__(self, model: Model, holdings: Holdings, rows: list[Array]) -> None:
        assert model.game is not None
        rate = model.rates.item(0) if model.conditions.rounds else None
        self.world = World(model.game, holdings, rows, rate)
        self._is_checked = not model.conditions.real_time
        self._slack = 0.0 if model.may_differ is None else ROUNDING
        self.asked = 0
        """How many costs have been asked for in this call."""

    def now(self) -> float:
        return self.call.t if self.call.now is None else self.call.now

    def realised_cost(self, action: Any) -> float:
        logged = self.call.realised or []
        if self.asked == len(logged):
            raise ReadingError("it asks for a realised cost that the log does not have")
        cost, self.asked = logged[self.asked], self.asked + 1
        if self._is_checked:
            true = self.world.cost(self.player, action, self.call.t)
            if not math.isclose(cost, true, rel_tol=self._slack, abs_tol=self._slack):
                raise ReadingError(f"its realised cost is {true!r}, and not {cost!r}")
        return cost
