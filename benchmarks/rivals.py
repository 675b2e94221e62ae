"""The job as a researcher would write it without nashnet. Each function makes `events` updates.

A directed ring, a quadratic game, everyone estimating everyone, and a constant step.
"""

import asyncio
import random
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import structlog
import uvloop

STEP = 0.05


class Job:
    def __init__(self, players: int) -> None:
        rng = np.random.default_rng(0)
        self.matrix = (rng.random((players, players)) - 0.5) / players
        np.fill_diagonal(self.matrix, 1 + rng.random(players))
        self.offsets = (-self.matrix @ rng.uniform(-5, 5, players)).tolist()
        self.rows = list(rng.uniform(-10, 10, (players, players)))

    def update(self, player: int, heard: Any) -> float:
        old = self.rows[player]
        self.rows[player] = row = 0.5 * (old + heard)
        row[player] = old[player]
        gradient = self.matrix[player] @ row + self.offsets[player]
        row[player] = action = min(10.0, max(-10.0, float(row[player] - STEP * gradient)))
        return action


def baseline(players: int, events: int, folder: Path | None) -> None:
    """A task and a queue for each player, and a structlog line for each event. No checks."""

    async def main(log: Any) -> None:
        job = Job(players)
        queues: list[asyncio.Queue[Any]] = [asyncio.Queue() for _ in range(players)]
        done: asyncio.Queue[None] = asyncio.Queue()

        async def play(me: int) -> None:
            sender = (me - 1) % players
            while True:
                kind, content = await queues[me].get()
                if kind == "wake":
                    queues[sender].put_nowait(("request", me))
                elif kind == "request":
                    queues[content].put_nowait(("reply", job.rows[me]))
                else:
                    action = job.update(me, content)
                    if log is not None:
                        log.info("update", player=me, sender=sender, step=STEP, action=action)
                    done.put_nowait(None)

        tasks = [asyncio.create_task(play(player)) for player in range(players)]
        for _ in range(events):
            queues[random.randrange(players)].put_nowait(("wake", None))
            await done.get()
        for task in tasks:
            task.cancel()

    if folder is None:
        uvloop.run(main(None))
        return
    with json_log(folder) as log:
        uvloop.run(main(log))


@contextmanager
def json_log(folder: Path) -> Iterator[Any]:
    with (folder / "baseline.jsonl").open("wb") as file:
        chain: list[Any] = [
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.processors.JSONRenderer(serializer=orjson.dumps),
        ]
        quick = structlog.make_filtering_bound_logger(0)
        yield structlog.wrap_logger(structlog.BytesLogger(file), chain, quick).bind()


def with_simpy(players: int, events: int) -> None:
    import simpy

    job, world = Job(players), simpy.Environment()
    stores = [simpy.Store(world) for _ in range(players)]

    def play(me: int) -> Generator[Any, Any, None]:
        while True:
            message: Any = yield stores[me].get()
            if message[0] == "wake":
                stores[me - 1].put(("request", me))
            elif message[0] == "request":
                stores[message[1]].put(("reply", job.rows[me]))
            else:
                job.update(me, message[1])

    def clock() -> Generator[Any, Any, None]:
        for _ in range(events):
            stores[random.randrange(players)].put(("wake", None))
            yield world.timeout(1)

    for player in range(players):
        world.process(play(player))
    world.process(clock())
    world.run()


def with_mango(players: int, events: int) -> None:
    import mango

    job = Job(players)

    class Player(mango.Agent):  # type: ignore[misc]
        def handle_message(self, content: Any, meta: Any) -> None:
            if content[0] == "wake":
                self.schedule_instant_message(("request", self.me), self.all[self.me - 1].addr)
            elif content[0] == "request":
                reply = "reply", job.rows[self.me]
                self.schedule_instant_message(reply, self.all[content[1]].addr)
            else:
                job.update(self.me, content[1])
                self.done.put_nowait(None)

    async def main() -> None:
        container = mango.create_ec_container(addr="ring")  # it opens no socket
        agents = [container.register(Player()) for _ in range(players)]
        done: asyncio.Queue[None] = asyncio.Queue()
        for me, agent in enumerate(agents):
            agent.me, agent.all, agent.done = me, agents, done
        async with mango.activate(container):
            for _ in range(events):
                await container.send_message(("wake", None), random.choice(agents).addr)
                await done.get()

    uvloop.run(main())
