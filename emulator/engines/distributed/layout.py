"""Which process of a distributed run has which players, and who talks to whom.

Every role works the same layout out for itself, from the plan and the number of workers.
"""

import numpy as np

from nashnet.engines.distributed.protocol import CLOCK, LOGGER
from nashnet.planning.plan import Plan
from nashnet.spec.errors import InputError

MAX_WORKERS = 64
"""The most workers in a run. Each may have a socket and a heartbeat for every other."""

_FRAME_BYTES = 2**20
"""What a frame may hold whatever the game, for its envelope and for records."""
_BYTES_PER_ESTIMATE = 48
"""What it may hold besides, for each entry of the longest row. That is room for six doubles."""


class Layout:
    """The roles of a run. The workers share out the players in equal blocks, in order."""

    def __init__(self, plan: Plan, workers: int) -> None:
        scenario = plan.scenario
        count = len(scenario.graph)
        if scenario.spec.run.engine != "tasks":
            raise InputError('the compiled engine runs in one process. Use run.engine = "tasks".')
        if not 1 <= workers <= min(count, MAX_WORKERS):
            raise InputError(f"{workers} workers: give from 1 to {min(count, MAX_WORKERS)}.")
        self.plan = plan
        self.workers = [f"worker-{number}" for number in range(1, workers + 1)]
        self.roles = [LOGGER, CLOCK, *self.workers]
        blocks = np.array_split(np.arange(count), workers)
        self.players: dict[str, list[int]] = {
            worker: block.tolist() for worker, block in zip(self.workers, blocks, strict=True)
        }
        """The numbers of each worker's players."""
        names = scenario.graph.names
        self.homes = {names[p]: worker for worker, block in self.players.items() for p in block}
        """The worker of each player, by the player's name."""
        self.fingerprint = f"{scenario.fingerprint()}/{workers}"
        """Roles talk to each other only if they agree on this."""
        longest_row = max(map(len, plan.holdings.columns))
        self.largest = _FRAME_BYTES + _BYTES_PER_ESTIMATE * longest_row
        """The most bytes in a frame: a batch of records, or a message."""

    def peers(self, role: str) -> list[str]:
        """The roles that `role` talks to.

        The logger and the clock talk to all. A worker talks to those two, and to each worker that
        has a neighbour of one of its players.
        """
        if role not in self.players:
            return [other for other in self.roles if other != role]
        graph = self.plan.scenario.graph
        near = {
            self.homes[graph.names[other]]
            for player in self.players[role]
            for other in (*graph.in_neighbours(player), *graph.out_neighbours(player))
        }
        return [LOGGER, CLOCK, *(w for w in self.workers if w in near and w != role)]
