"""Ordered, exactly-once lines between the processes of a run, over sockets that may lose frames.

A message is numbered, kept until it is acknowledged, and sent again if that takes too long. So
neither a high-water mark nor a broken connection loses it. Each process has a random *instance*
number; a peer with a new one has restarted, and what its predecessor was owed is dropped.
"""

import asyncio
import contextlib
import secrets
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import msgspec

from nashnet.network.zeromq.sockets import Address, Sockets

PROTOCOL = 3

BEAT = 0.1
"""Seconds between heartbeats. Silence is counted in beats, so our own stall is not a peer's."""
_RESEND, _ABSENT, _REDIAL = 5, 20, 30
_WINDOW = 200
_CONGESTED = 2000


class Greeting(msgspec.Struct):
    """The fields that every version of the protocol must keep."""

    protocol: int
    scenario: str
    origin: str
    to: str


class Envelope(Greeting):
    instance: int
    yours: int
    """The receiver's instance, as far as the sender knows it."""
    hears: bool
    ack: int
    number: int = 0
    """0 in a heartbeat."""
    urgent: bool = False
    body: bytes = b""


@dataclass
class Line:
    address: Address
    instance: int = 0
    retired: set[int] = field(default_factory=set)
    unacked: deque[tuple[bytes, bool]] = field(default_factory=deque)
    acked: int = 0
    sent: int = 0
    received: int = 0
    unheard: int = _ABSENT
    """Beats since its last frame."""
    silence: int = 0
    """Beats since it last showed that it hears us."""
    stuck: int = 0
    met: bool = False
    refusal: str = ""
    waiting: deque[tuple[int, Callable[[], None]]] = field(default_factory=deque)


class Mesh:
    def __init__(
        self,
        sockets: Sockets,
        name: str,
        peers: Mapping[str, Address],
        scenario: str,
        largest: int,
        kinds: Any,
    ) -> None:
        """`scenario` is a fingerprint, `largest` the most bytes in a frame, `kinds` the bodies."""
        self.name = name
        self.instance = secrets.randbits(30) + 1
        self.lines = {peer: Line(address) for peer, address in peers.items()}
        self.rejected: Counter[str] = Counter()
        self.on_message: Callable[[str, Any], None] = lambda peer, body: None
        self.on_restart: Callable[[str], None] = lambda peer: None
        self.on_beat: Callable[[], None] = lambda: None
        self._sockets = sockets
        self._scenario = scenario
        self._largest = largest
        self._encode = msgspec.msgpack.Encoder().encode
        self._open = msgspec.msgpack.Decoder(Envelope).decode
        self._decode = msgspec.msgpack.Decoder(kinds).decode
        self._owed: set[str] = set()
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def serve(self) -> None:
        """Runs until it is cancelled, or raises what a handler raised."""
        self._sockets.read(self._take, self._acknowledge)
        dialling = [asyncio.create_task(self._dial(peer)) for peer in self.lines]
        try:
            while not self._failure.done():
                for peer, line in self.lines.items():
                    line.unheard += 1
                    line.silence += 1
                    line.stuck = line.stuck + 1 if line.unacked else 0
                    if line.stuck and not line.stuck % _RESEND:
                        line.sent = line.acked
                        self._pump(peer)
                    self._transmit(peer)
                self.on_beat()
                await asyncio.wait([self._failure], timeout=BEAT)
            await self._failure
        finally:
            for task in dialling:
                task.cancel()

    async def _dial(self, peer: str) -> None:
        """A silent peer may have a new IP address, or a connection that died without a word."""
        line, known = self.lines[peer], None
        while True:
            if not self.is_present(peer):
                with contextlib.suppress(OSError, UnicodeError):
                    known = await line.address.resolve()
                if known is not None:
                    self._sockets.connect(peer, known)
            await asyncio.sleep(BEAT * (_REDIAL if known else 3))

    def is_present(self, peer: str) -> bool:
        return self.lines[peer].met and self.lines[peer].silence < _ABSENT

    def is_congested(self, peer: str) -> bool:
        return len(self.lines[peer].unacked) > _CONGESTED

    def missing(self, seconds: float) -> list[str]:
        return [peer for peer, line in self.lines.items() if line.silence * BEAT >= seconds]

    def send(self, peer: str, body: Any, *, urgent: bool = False) -> None:
        """An urgent message is acknowledged at once, and others with the next frame."""
        self.lines[peer].unacked.append((self._encode(body), urgent))
        self._pump(peer)

    def after(self, peer: str, action: Callable[[], None]) -> None:
        """Act once the peer has handled all that was sent to it so far, or has restarted."""
        line = self.lines[peer]
        if line.unacked or line.waiting:
            line.waiting.append((line.acked + len(line.unacked), action))
        else:
            action()

    def _pump(self, peer: str) -> None:
        line = self.lines[peer]
        if line.instance:
            for body, urgent in islice(line.unacked, line.sent - line.acked, _WINDOW):
                line.sent += 1
                self._transmit(peer, line.sent, urgent or not line.sent % (_WINDOW // 4), body)

    def _transmit(self, peer: str, *message: Any) -> None:
        line = self.lines[peer]
        greeting = PROTOCOL, self._scenario, self.name, peer
        state = self.instance, line.instance, line.unheard < _ABSENT, line.received
        self._owed.discard(peer)
        self._sockets.send(peer, self._encode(Envelope(*greeting, *state, *message)))

    def _acknowledge(self) -> None:
        for peer in list(self._owed):
            self._transmit(peer)

    def _take(self, frame: bytes) -> None:
        try:
            if len(frame) > self._largest:
                self.rejected["oversized"] += 1
            elif (envelope := self._admit(frame)) is not None:
                self._receive(envelope, self.lines[envelope.origin])
        except Exception as error:
            if not self._failure.done():
                self._failure.set_exception(error)

    def _admit(self, frame: bytes) -> Envelope | None:
        greeting: Greeting | None = _decoded(self._open, frame)
        if greeting is None:
            greeting = _decoded(lambda data: msgspec.msgpack.decode(data, type=Greeting), frame)
        if greeting is None or greeting.origin not in self.lines:
            self.rejected["malformed" if greeting is None else "stranger"] += 1
            return None
        line = self.lines[greeting.origin]
        if greeting.protocol != PROTOCOL:
            line.refusal = (
                f"it speaks protocol {greeting.protocol}, and {self.name} speaks {PROTOCOL}. "
                "Install the same nashnet everywhere."
            )
        elif greeting.scenario != self._scenario:
            line.refusal = (
                "it has another scenario. Give every role the same file, --seed, --set and "
                "number of --workers."
            )
        elif greeting.to != self.name:
            self.rejected["stranger"] += 1
        elif not isinstance(greeting, Envelope):
            self.rejected["malformed"] += 1
        elif greeting.instance not in line.retired:
            return greeting
        return None

    def _receive(self, envelope: Envelope, line: Line) -> None:
        peer = envelope.origin
        line.unheard, line.refusal = 0, ""
        if envelope.instance != line.instance:
            self._meet(peer, envelope.instance)
        if envelope.yours != self.instance:
            return
        if envelope.hears:
            line.silence, line.met = 0, True
        if line.acked < envelope.ack <= line.acked + len(line.unacked):
            for _ in range(envelope.ack - line.acked):
                line.unacked.popleft()
            line.acked, line.sent, line.stuck = envelope.ack, max(line.sent, envelope.ack), 0
            self._pump(peer)
            while line.waiting and line.waiting[0][0] <= line.acked:
                line.waiting.popleft()[1]()
        if envelope.urgent:
            self._owed.add(peer)
        if envelope.number == line.received + 1:
            line.received += 1
            if (body := _decoded(self._decode, envelope.body)) is None:
                self.rejected["malformed"] += 1
            else:
                self.on_message(peer, body)

    def _meet(self, peer: str, instance: int) -> None:
        line = self.lines[peer]
        previous, line.instance = line.instance, instance
        self._owed.add(peer)
        if previous:
            line.retired.add(previous)
            line.unacked.clear()
            line.acked = line.sent = line.received = 0
            waiting, line.waiting = line.waiting, deque()
            self.on_restart(peer)
            for _, action in waiting:
                action()
        self._pump(peer)


def _decoded(decode: Callable[[bytes], Any], data: bytes) -> Any:
    try:
        return decode(data)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
