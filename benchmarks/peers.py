"""Two shipped scenarios as a researcher would write them without nashnet, with no checks.

Each has a task and a queue for each player, a gradient written by hand, and a structlog line for
all that nashnet has a record of.
"""

import asyncio
import heapq
import itertools
import random
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import uvloop

from benchmarks.rivals import json_log


def _scenario(name: str) -> dict[str, Any]:
    return tomllib.loads((resources.files("nashnet.scenarios") / f"{name}.toml").read_text())


class Radios:
    """A 3 × 3 grid, Poisson clocks, and links with delay, bursts of loss, copies and timeouts."""

    def __init__(self, log: Any) -> None:
        scenario = _scenario("lossy-wireless")
        self.links, self.rate, self.log = scenario["links"], scenario["clock"]["rate"], log
        cells = list(itertools.product(range(3), repeat=2))
        self.near = [
            [n for n, (c, d) in enumerate(cells) if abs(a - c) + abs(b - d) == 1] for a, b in cells
        ]
        self.rows = list(np.random.default_rng(0).uniform(0, 4, (9, 9)))
        self.queues: list[asyncio.Queue[Any]] = [asyncio.Queue() for _ in cells]
        self.idle: asyncio.Queue[None] = asyncio.Queue()
        self.timers: list[tuple[float, int, int, Any]] = []
        self.losing: dict[tuple[int, int], bool] = {}
        self.numbers, self.now, self.updates = itertools.count(), 0.0, 0

    def later(self, delay: float, to: int, message: Any) -> None:
        heapq.heappush(self.timers, (self.now + delay, next(self.numbers), to, message))

    def send(self, me: int, to: int, edge: tuple[int, int], message: Any) -> None:
        link = {**self.links, **self.links["override"][0]} if edge == (4, 5) else self.links
        recovery, loss = 1 / link["burst"], link["loss"]
        chance = 1 - recovery if self.losing.get((me, to)) else recovery * loss / (1 - loss)
        self.losing[me, to] = random.random() < chance
        if self.losing[me, to]:
            self.log.info("drop", t=self.now, player=to, sender=me)
            return
        for _ in range(1 + (random.random() < link["duplicate"])):
            self.later(link["latency"] + random.uniform(-1, 1) * link["jitter"], to, message)

    def update(self, me: int, heard: Any) -> float:
        old = self.rows[me]
        self.rows[me] = row = 0.5 * (old + heard)
        total = 0.2 + 0.1 * row[self.near[me]].sum() + old[me]
        row[me] = action = min(4.0, max(0.0, float(old[me] - (0.5 - 1 / total) * total**2 / 2)))
        self.updates += 1
        return action

    async def play(self, me: int) -> None:
        pending = set()
        while True:
            kind, number, other, heard = await self.queues[me].get()
            about = {"t": self.now, "player": me, "sender": other, "exchange": number}
            if kind == "wake":
                sender, number = random.choice(self.near[me]), next(self.numbers)
                pending.add(number)
                self.log.info("wake", t=self.now, player=me, sender=sender, exchange=number)
                self.later(random.expovariate(self.rate), me, ("wake", 0, me, None))
                self.later(0.79, me, ("timeout", number, sender, None))
                self.send(me, sender, (sender, me), ("request", number, me, None))
            elif kind == "request":
                self.log.info("reply", **about)
                self.send(me, other, (me, other), ("reply", number, me, self.rows[me]))
            elif number in pending and kind == "reply":
                pending.remove(number)
                self.log.info("update", action=self.update(me, heard), **about)
            elif number in pending:
                pending.remove(number)
                self.log.info("timeout", **about)
            self.idle.put_nowait(None)

    async def run(self, events: int) -> None:
        tasks = [asyncio.create_task(self.play(me)) for me in range(9)]
        for me in range(9):
            self.later(random.expovariate(self.rate), me, ("wake", 0, me, None))
        while self.updates < events:
            self.now, _, to, message = heapq.heappop(self.timers)
            self.queues[to].put_nowait(message)
            await self.idle.get()
        for task in tasks:
            task.cancel()


def lossy_wireless(events: int, folder: Path) -> None:
    async def main(log: Any) -> None:
        await Radios(log).run(events)

    with json_log(folder) as log:
        uvloop.run(main(log))


def ev_charging(events: int, folder: Path) -> None:
    """A step that is worked out by hand, and an exact projection onto the budget."""
    game = _scenario("ev-charging")["game"]
    tariff, slope, wear, base = map(game["parameters"].get, ("tariff", "slope", "wear", "base"))
    price, step = tariff + slope * np.array(base), 0.25 / (slope + wear)
    rows = list(np.random.default_rng(0).uniform(0, 2, (6, 6, 24)))

    def update(me: int, heard: Any) -> list[float]:
        old = rows[me]
        rows[me] = row = 0.5 * (old + heard)
        row[me] = old[me]
        target = row[me] - step * (price + slope * row.sum(axis=0) + (slope + 2 * wear) * row[me])
        knots = np.sort(np.concatenate([target, target - 7]))[::-1]
        sums = np.clip(target - knots[:, None], 0, 7).sum(axis=1)
        row[me] = np.clip(target - np.interp(game["budget"][me], sums, knots), 0, 7)
        return list(row[me].tolist())

    async def main(log: Any) -> None:
        queues: list[asyncio.Queue[Any]] = [asyncio.Queue() for _ in range(6)]
        done: asyncio.Queue[None] = asyncio.Queue()

        async def play(me: int) -> None:
            while True:
                kind, other, heard = await queues[me].get()
                if kind == "wake":
                    queues[(me + random.choice((-1, 1))) % 6].put_nowait(("request", me, None))
                elif kind == "request":
                    queues[other].put_nowait(("reply", me, rows[me]))
                else:
                    log.info("update", player=me, sender=other, step=step, action=update(me, heard))
                    done.put_nowait(None)

        tasks = [asyncio.create_task(play(me)) for me in range(6)]
        for _ in range(events):
            queues[random.randrange(6)].put_nowait(("wake", None, None))
            await done.get()
        for task in tasks:
            task.cancel()

    with json_log(folder) as log:
        uvloop.run(main(log))
