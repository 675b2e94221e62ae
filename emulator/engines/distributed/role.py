"""What the three roles of a distributed run share: the logger, the clock and a worker.

A role is what one process does. It talks to its *peers*, the other roles, through a `Mesh`, which
calls it back for each message, for each restart of a peer, and at each heartbeat. `Role` watches
who is present, and `Follower` adds what the clock and the workers have in common.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Mapping
from typing import Any

from nashnet.analysis.log.records import Reject
from nashnet.engines.distributed.layout import Layout
from nashnet.engines.distributed.protocol import LOGGER, Bye, Failed, Kinds, Records
from nashnet.engines.logs import Log
from nashnet.network.zeromq.mesh import Mesh
from nashnet.network.zeromq.sockets import Address, Sockets
from nashnet.spec.errors import InputError, at

_TOLERATED_BYTES = 16 * 2**20
"""A frame up to this much over the layout's limit is read, so that it can be counted as oversized.
Past that, ZeroMQ hangs up, which bounds the memory that a frame takes."""


class AbandonedError(Exception):
    """The run cannot go on without a peer that is gone."""


@contextlib.asynccontextmanager
async def listening(
    layout: Layout, secret: bytes, address: Address, log: Log
) -> AsyncIterator[tuple[Sockets, int]]:
    """Open a role's sockets at `address`, yield them with their port, and close them after."""
    sockets = Sockets(secret)
    try:
        with at(""):
            port = await sockets.bind(address, layout.largest + _TOLERATED_BYTES)
        log.info("listening", address=str(Address(address.host, port)))
        yield sockets, port
    finally:
        sockets.close()


class Role:
    """One process's part in a run. A subclass overrides the public methods that concern it."""

    def __init__(
        self,
        layout: Layout,
        name: str,
        sockets: Sockets,
        addresses: Mapping[str, Address],
        wait: float,
        log: Log,
    ) -> None:
        """`wait` is how many seconds a peer may be silent.

        `log` takes the role's own doings, such as a peer that is lost. It is not the run's log.
        """
        self.layout = layout
        self.scenario = layout.plan.scenario
        self.log = log
        self.started = False
        """Whether the run has begun, as far as this role knows."""
        self._wait = wait
        self._refused: set[str] = set()
        self._present: dict[str, bool] = {}
        peers = {peer: addresses[peer] for peer in layout.peers(name)}
        self.mesh = mesh = Mesh(sockets, name, peers, layout.fingerprint, layout.largest, Kinds)
        mesh.on_message, mesh.on_restart, mesh.on_beat = self.handle, self._note_restart, self.beat
        self.prepare()

    def prepare(self) -> None:
        """Set up the subclass's own state. It is called last in `__init__`."""

    def handle(self, peer: str, body: Any) -> None:
        """Take a peer's message. One that no subclass has taken is counted as malformed."""
        self.mesh.rejected["malformed"] += 1

    def restarted(self, peer: str) -> None:
        """React to a new process that answers in a peer's name."""

    def give_up(self, missing: list[str], detail: str) -> None:
        """React to peers that have been silent for too long. `detail` is a message for the user."""
        raise NotImplementedError

    def log_rejects(self, records: list[Reject]) -> None:
        """Get the counts of rejected messages into the run's log."""
        raise NotImplementedError

    def _note_restart(self, peer: str) -> None:
        self.log.warning("peer restarted", peer=peer)
        self.restarted(peer)

    def _note_presence(self, peer: str) -> None:
        """Log it if a peer has joined, been lost or come back since the last heartbeat."""
        was, present = self._present.get(peer), self.mesh.is_present(peer)
        if present == bool(was):
            return
        self._present[peer] = present
        if was is None:
            self.log.info("peer joined", peer=peer)
        else:
            self.log.warning("peer back" if present else "peer lost", peer=peer)

    def beat(self) -> None:
        """At each heartbeat, log what has changed, and give up on peers that stay silent."""
        mesh = self.mesh
        for peer, line in mesh.lines.items():
            self._note_presence(peer)
            if line.refusal and peer == LOGGER and not self.started:
                raise InputError(f"the logger at {line.address} is refused: {line.refusal}")
            if line.refusal and peer not in self._refused:
                self._refused.add(peer)
                self.log.warning("peer refused", peer=peer, detail=line.refusal)
        if mesh.rejected:
            for cause, count in mesh.rejected.items():
                self.log.warning("message rejected", cause=cause, count=count)
            self.log_rejects(
                [Reject(t=0.0, role=mesh.name, cause=c, count=n) for c, n in mesh.rejected.items()]
            )
            mesh.rejected.clear()
        if missing := mesh.missing(self._wait):
            self.give_up(missing, self._describe_absence(missing))

    def _describe_absence(self, missing: list[str]) -> str:
        lines = {peer: self.mesh.lines[peer] for peer in missing}
        who = ", ".join(f"{peer} ({line.address})" for peer, line in lines.items())
        detail = f"{self.mesh.name} has had no answer for {self._wait:g} s from {who}."
        refused = [peer for peer in missing if lines[peer].refusal]
        if refused:
            detail += f" {refused[0]} was refused: {lines[refused[0]].refusal}"
        elif not all(line.met for line in lines.values()):
            detail += " Start each with the same addresses and secret, or raise --wait."
        return detail


class Follower(Role):
    """The clock or a worker: it runs until the logger says goodbye."""

    def prepare(self) -> None:
        self._over = asyncio.Event()
        self._failed = False

    async def run(self) -> None:
        """Serve until the logger says goodbye. It raises AbandonedError if the logger is gone."""
        serving = asyncio.create_task(self.mesh.serve())
        serving.add_done_callback(lambda _: self._over.set())
        try:
            await self._over.wait()
            if serving.done():
                serving.result()
            self.log.info("stopped")
        finally:
            serving.cancel()
            await self.close()

    async def close(self) -> None:
        """Stop the subclass's own work, however the run has ended."""

    def fail(self, detail: str) -> None:
        """Ask the logger to end the run with an error. Only the first failure is sent."""
        if not self._failed:
            self._failed = True
            self.log.error("failed", detail=detail)
            self.mesh.send(LOGGER, Failed(detail))

    def handle(self, peer: str, body: Any) -> None:
        if type(body) is Bye and peer == LOGGER:
            self._over.set()
        else:
            super().handle(peer, body)

    def restarted(self, peer: str) -> None:
        if peer == LOGGER and self.started:
            raise AbandonedError("the logger was restarted, so this run is over.")

    def give_up(self, missing: list[str], detail: str) -> None:
        if LOGGER in missing:
            raise AbandonedError(detail)
        if self.started:  # until then, the logger knows better who is missing
            self.fail(detail)

    def log_rejects(self, records: list[Reject]) -> None:
        self.mesh.send(LOGGER, Records([*records]))
