"""Which process runs which players, and who talks to whom."""

import numpy as np

from nashnet.engines.distributed.protocol import CLOCK, LOGGER
from nashnet.planning.plan import Plan
from nashnet.spec.errors import InputError

MAX_WORKERS = 64


class Layout:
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
        names = scenario.graph.names
        self.homes = {names[p]: worker for worker, block in self.players.items() for p in block}
        self.fingerprint = f"{scenario.fingerprint()}/{workers}"
        self.largest = 2**20 + 48 * max(map(len, plan.holdings.columns))
        """The most bytes in a frame: a batch of records, or a message."""

    def peers(self, role: str) -> list[str]:
        if role not in self.players:
            return [other for other in self.roles if other != role]
        graph = self.plan.scenario.graph
        near = {
            self.homes[graph.names[other]]
            for player in self.players[role]
            for other in (*graph.in_neighbours(player), *graph.out_neighbours(player))
        }
        return [LOGGER, CLOCK, *(w for w in self.workers if w in near and w != role)]
