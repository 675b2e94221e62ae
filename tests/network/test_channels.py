"""One suite for the channels of both back ends, and the guards of the ZeroMQ one."""

import asyncio
import contextlib
from collections import Counter
from typing import ClassVar

import msgspec
import numpy as np
import pytest
from support import Proactor, lives

from nashnet.agents import host
from nashnet.algorithms.codec import Codec
from nashnet.algorithms.gossip import Gossip
from nashnet.engines.distributed.clock_role import RealClock
from nashnet.engines.distributed.layout import Layout
from nashnet.engines.distributed.logger_role import LoggerRole
from nashnet.engines.distributed.protocol import Join, WakeUp
from nashnet.engines.distributed.role import listening
from nashnet.engines.distributed.worker_role import LockstepWorker, RealWorker
from nashnet.engines.local import LocalRun
from nashnet.engines.logs import stderr_log
from nashnet.network.messages import Reply, Request, Timeout
from nashnet.network.zeromq import mesh
from nashnet.network.zeromq.sockets import Address
from nashnet.network.zeromq.wire import Packed
from nashnet.outcomes.folder import create_folder
from nashnet.planning.plan import make_plan
from nashnet.spec.loader import load

SECRET = b"for this test only"
ROW = np.array([0.1, -1e-300, 2 / 3])


class Probe:
    """In place of a player: it hands its channels to the test."""

    all: ClassVar = {}

    def __init__(self, brief, channels, *outlets):
        self.channels, self.heard = channels, asyncio.Queue()
        Probe.all[brief.name] = self

    async def run(self):
        while True:
            self.heard.put_nowait(await self.channels.receive())

    async def next(self):
        return await asyncio.wait_for(self.heard.get(), 20)


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.01)


@contextlib.asynccontextmanager
async def ring(back_end, monkeypatch, **links):
    """Probes on 1 → 2 → 3 → 1, with a clock that all but never wakes them."""
    monkeypatch.setattr(host, "PullingPlayer", Probe)
    monkeypatch.setattr(Probe, "all", {})
    scenario = {
        "game": {"kind": "quadratic"},
        "network": {"generator": "ring", "players": 3},
        "clock": {"time": "real", "rate": 1e-6},
        "links": {"latency": 0.001, **links},
    }
    plan = make_plan(load(scenario))
    folder, roles = create_folder(plan.scenario, None), {}
    async with contextlib.AsyncExitStack() as stack:
        if back_end == "in-process":
            jobs = [LocalRun(plan).run()]
        else:
            layout, sockets, places = Layout(plan, 3), {}, {}
            for name in layout.roles:
                opened = listening(layout, SECRET, Address("127.0.0.1", 0), stderr_log(role=name))
                sockets[name], port = await stack.enter_async_context(opened)
                places[name] = Address("127.0.0.1", port)
            for name in layout.roles:
                kind = {"logger": LoggerRole, "clock": RealClock}.get(name, RealWorker)
                roles[name] = kind(layout, name, sockets[name], places, 60, stderr_log(role=name))
            jobs = [r.run(*(folder, None) * (n == "logger")) for n, r in roles.items()]
        tasks = list(map(asyncio.create_task, jobs))
        try:
            await until(lambda: len(Probe.all) == 3)
            yield *(Probe.all[name] for name in "123"), roles
        finally:
            tasks[0].cancel()
            await asyncio.wait(tasks, timeout=20)


def send(probe, method, *arguments):
    """As a player would: from within a timer, at the present time."""
    time = probe.channels._time
    time.call_in(0, lambda _: getattr(probe.channels, method)(*arguments), None)


both = pytest.mark.parametrize("back_end", ["in-process", "zeromq"])


@both
async def test_a_request_goes_against_the_edge_and_the_reply_along_it(back_end, monkeypatch):
    async with ring(back_end, monkeypatch) as (one, two, three, _):
        send(two, "send", "1", Request(7, "2"))
        assert await one.next() == Request(7, "2")
        send(one, "send", "2", Reply(7, "1", 4, (ROW, None)))
        reply = await two.next()
        assert (reply.exchange, reply.sender, reply.version) == (7, "1", 4)
        assert reply.body[0].tobytes() == ROW.tobytes()
        assert three.heard.empty()


@both
async def test_a_burst_arrives_whole_and_in_order(back_end, monkeypatch):
    async with ring(back_end, monkeypatch) as (one, two, _, _):
        for number in range(1500):
            send(two, "send", "1", Request(number, "2"))
        assert [(await one.next()).exchange for _ in range(1500)] == list(range(1500))


@both
async def test_an_alarm_rings_unless_it_is_cleared(back_end, monkeypatch):
    async with ring(back_end, monkeypatch) as (one, _, _, _):
        send(one, "set_alarm", 1, 1.0)
        send(one, "set_alarm", 2, 1.1)
        send(one, "clear_alarm", 1)
        assert await one.next() == Timeout(2)
        assert one.channels.now() >= 1.1


@both
async def test_links_delay_duplicate_and_lose(back_end, monkeypatch):
    links = {"latency": 0.3, "duplicate": 1, "override": [{"edges": [[2, 3]], "loss": 1}]}
    async with ring(back_end, monkeypatch, **links) as (one, two, three, _):
        started = asyncio.get_running_loop().time()
        send(three, "send", "2", Request(1, "3"))
        send(two, "send", "1", Request(2, "2"))
        assert [await one.next(), await one.next()] == [Request(2, "2")] * 2
        assert asyncio.get_running_loop().time() - started > 0.29
        assert two.heard.empty()


async def test_frames_that_the_sockets_lose_are_sent_again(monkeypatch):
    async with ring("zeromq", monkeypatch) as (one, two, _, roles):
        sockets, luck = roles["worker-2"].mesh._sockets, iter(range(10**6))
        honest = sockets.send
        sockets.send = lambda *frame: next(luck) % 40 == 7 or honest(*frame)
        for number in range(60):
            send(two, "send", "1", Request(number, "2"))
        assert [(await one.next()).exchange for _ in range(60)] == list(range(60))


async def test_bad_messages_from_a_peer_are_dropped_and_counted(monkeypatch, capsys):
    async with ring("zeromq", monkeypatch) as (one, two, _, roles):
        rogue, logger = roles["worker-1"].mesh, roles["logger"].logger
        encode = Codec(Gossip).encode
        whole, nan = encode((ROW, None)), np.array(np.nan).tobytes()
        for bad in [
            Packed("2", "1", 1, 0, 0),  # 1 is no out-neighbour of 2
            Packed("2", "3", 1, 0, 0),  # 3 is one, but not in this process
            Packed("1", "2", 1, 0, 0, "reply", 1, whole.replace(ROW[:1].tobytes(), nan)),
            Packed("1", "2", 1, 0, 0, "reply", 1, encode((ROW[:2], None))),
            {"not": "a message"},
        ]:
            rogue.send("worker-2", bad)
        for frame in (b"\xc1 noise", bytes(2**21)):
            rogue._sockets.send("worker-2", frame)
        send(one, "send", "2", Reply(9, "1", 0, (ROW, None)))
        assert (await two.next()).exchange == 9
        await until(lambda: logger.audit.rejected.total() == 7)
        assert logger.audit.rejected == {
            "stranger": 2,
            "non-finite": 1,
            "malformed": 3,
            "oversized": 1,
        }
    told = lives(capsys.readouterr().err, "worker-2", "message rejected")
    assert Counter(line["cause"] for line in told for _ in range(line["count"])) == (
        logger.audit.rejected
    )


async def test_peers_are_let_in_where_the_default_loop_cannot_watch_sockets(monkeypatch):
    monkeypatch.setattr(asyncio.events, "new_event_loop", Proactor)
    monkeypatch.setattr(asyncio, "new_event_loop", Proactor)
    async with ring("zeromq", monkeypatch) as (one, two, *_):
        send(two, "send", "1", Request(7, "2"))
        assert (await one.next()).exchange == 7


async def test_a_peer_with_another_protocol_is_refused(monkeypatch, capsys):
    async with ring("zeromq", monkeypatch) as (*_, roles):
        rogue, future = roles["worker-1"].mesh, mesh.Greeting(99, "", "worker-1", "logger")
        rogue._transmit = lambda *_: rogue._sockets.send("logger", msgspec.msgpack.encode(future))
        await until(lambda: roles["logger"]._refused)
        del rogue._transmit
    (refusal,) = lives(capsys.readouterr().err, "logger", "peer refused")
    assert (refusal["peer"], refusal["detail"][:21]) == ("worker-1", "it speaks protocol 99")


async def test_an_order_that_comes_while_a_worker_closes_is_ignored():
    layout, log = Layout(make_plan(load("star")), 1), stderr_log(role="worker-1")
    async with listening(layout, SECRET, Address("127.0.0.1", 0), log) as (sockets, port):
        places = dict.fromkeys(layout.roles, Address("127.0.0.1", port))
        worker = LockstepWorker(layout, "worker-1", sockets, places, 60, log)
        worker.handle("clock", Join(0.0, []))
        await asyncio.sleep(0.01)
        await worker.close()
        worker.handle("clock", WakeUp(1.0, "1", 1, 0.5))
        assert worker._time.now() == 0
