"""Ordered, exactly-once delivery between the processes of a run, over sockets that may lose frames.

Each role of `engines/distributed/` has a `Mesh`, with a *line* to each of its peers. The method is
go-back-N. A message is numbered, kept until it is acknowledged, and sent again with all after it if
that takes too long. So neither a high-water mark nor a broken connection loses it.

Heartbeats show who is present. Each process has a random *instance* number; a peer with a new one
has restarted, and what its predecessor was owed is dropped.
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

PROTOCOL = 4
"""The version of all that is sent between processes. A peer with another is refused."""

BEAT = 0.1
"""Seconds between heartbeats. Silence is counted in beats, so our own stall is not a peer's."""
_RESEND_BEATS = 5
"""With no acknowledgement for so long, messages are sent again. Sooner, a busy peer is sent copies
for nothing; later, a lost frame holds the line up for longer."""
_ABSENT_BEATS = 20
"""A peer that is silent for so long counts as absent. That leaves time for several resends."""
_REDIAL_BEATS = 30
"""The time between two new connections to an absent peer. Each ends the one before, which must
have had time for its handshake."""
_LOOKUP_BEATS = 3
"""The time between two tries to look up a peer's name, until one succeeds."""
_WINDOW = 200
"""The most messages that are sent and not yet acknowledged. It is below ZeroMQ's high-water mark
of 1,000, past which frames are lost."""
_ACK_EVERY = _WINDOW // 4
"""One message in so many is made urgent, so that the window moves on before it is full."""
_CONGESTED = 2000
"""With more messages unacknowledged, a line is congested. The roles then skip wakes or drop
messages, so that the backlog does not grow without end."""
_INSTANCE_BITS = 30
"""The random bits in an instance number, which make it unlikely that a restart goes unnoticed."""


class Greeting(msgspec.Struct):
    """The fields that every version of the protocol must keep, so that a mismatch can be named."""

    protocol: int
    scenario: str
    """A fingerprint of the run, on which both ends must agree."""
    origin: str
    to: str
    """The names of the roles that send and receive the frame."""


class Envelope(Greeting):
    """One frame: the sender's view of the line, and a message unless it is a heartbeat."""

    instance: int
    """The sender's instance."""
    yours: int
    """The receiver's instance, as far as the sender knows it."""
    hears: bool
    """Whether the sender has lately had a frame from the receiver."""
    ack: int
    """How many of the receiver's messages the sender has taken."""
    number: int = 0
    """The message's number on this line, from 1. It is 0 in a heartbeat."""
    urgent: bool = False
    """Whether to acknowledge it at once."""
    body: bytes = b""


@dataclass
class Line:
    """The state of our traffic with one peer, in both directions."""

    address: Address
    instance: int = 0
    """The peer's instance, or 0 until it is first heard."""
    retired: set[int] = field(default_factory=set)
    """The instances of its predecessors, whose late frames are ignored."""
    unacked: deque[tuple[bytes, bool]] = field(default_factory=deque)
    """The messages that it has yet to acknowledge, sent or not, each with whether it is urgent."""
    acked: int = 0
    """The number of the last message that it has acknowledged."""
    sent: int = 0
    """The number of the last one sent. To send again, this is set back to `acked`."""
    received: int = 0
    """The number of the last message that we have taken from it."""
    unheard: int = _ABSENT_BEATS
    """Beats since its last frame."""
    silence: int = 0
    """Beats since it last showed that it hears us."""
    stuck: int = 0
    """Beats for which a message has waited with no new acknowledgement."""
    met: bool = False
    """Whether the two ends have ever heard each other."""
    refusal: str = ""
    """Why its frames are refused, if they are."""
    waiting: deque[tuple[int, Callable[[], None]]] = field(default_factory=deque)
    """The actions of `Mesh.after`, each with the number of the message that it waits for."""


class Mesh:
    """One process's lines to all of its peers.

    The owner sets `on_message`, `on_restart` and `on_beat`, and then keeps `serve` running.
    """

    def __init__(
        self,
        sockets: Sockets,
        name: str,
        peers: Mapping[str, Address],
        scenario: str,
        largest: int,
        kinds: Any,
    ) -> None:
        """`scenario` is the run's fingerprint, and `largest` the most bytes in a frame.

        `kinds` is the union of the msgspec types that a message may have.
        """
        self.name = name
        self.instance = secrets.randbits(_INSTANCE_BITS) + 1  # 0 stands for unknown
        self.lines = {peer: Line(address) for peer, address in peers.items()}
        self.rejected: Counter[str] = Counter()
        """The frames that were rejected, by cause. The owner adds its own, and clears it."""
        self.on_message: Callable[[str, Any], None] = lambda peer, body: None
        self.on_restart: Callable[[str], None] = lambda peer: None
        self.on_beat: Callable[[], None] = lambda: None
        self._sockets = sockets
        self._scenario = scenario
        self._largest = largest
        self._encode = msgspec.msgpack.Encoder().encode
        self._decode_envelope = msgspec.msgpack.Decoder(Envelope).decode
        self._decode_body = msgspec.msgpack.Decoder(kinds).decode
        self._owed: set[str] = set()
        """The peers that are to get an acknowledgement as soon as the inbox is empty."""
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def serve(self) -> None:
        """Receive, resend and send heartbeats until cancelled. It raises what a handler raised."""
        self._sockets.read(self._take, self._acknowledge)
        dialling = [asyncio.create_task(self._dial(peer)) for peer in self.lines]
        try:
            while not self._failure.done():
                for peer, line in self.lines.items():
                    line.unheard += 1
                    line.silence += 1
                    line.stuck = line.stuck + 1 if line.unacked else 0
                    if line.stuck and not line.stuck % _RESEND_BEATS:
                        line.sent = line.acked
                        self._send_window(peer)
                    self._transmit(peer)
                self.on_beat()
                await asyncio.wait([self._failure], timeout=BEAT)
            await self._failure
        finally:
            for task in dialling:
                task.cancel()

    async def _dial(self, peer: str) -> None:
        """Connect to a peer, and do so afresh from time to time while it is absent.

        A silent peer may have a new IP address, or a connection that died without a word.
        """
        line, known = self.lines[peer], None
        while True:
            if not self.is_present(peer):
                with contextlib.suppress(OSError, UnicodeError):
                    known = await line.address.resolve()
                if known is not None:
                    self._sockets.connect(peer, known)
            await asyncio.sleep(BEAT * (_REDIAL_BEATS if known else _LOOKUP_BEATS))

    def is_present(self, peer: str) -> bool:
        """Whether the peer has lately shown that it hears us."""
        return self.lines[peer].met and self.lines[peer].silence < _ABSENT_BEATS

    def is_congested(self, peer: str) -> bool:
        return len(self.lines[peer].unacked) > _CONGESTED

    def missing(self, seconds: float) -> list[str]:
        """The peers that have not shown for so many seconds that they hear us."""
        return [peer for peer, line in self.lines.items() if line.silence * BEAT >= seconds]

    def send(self, peer: str, body: Any, *, urgent: bool = False) -> None:
        """Queue a message. If urgent it is acknowledged at once, and else with the next frame."""
        self.lines[peer].unacked.append((self._encode(body), urgent))
        self._send_window(peer)

    def after(self, peer: str, action: Callable[[], None]) -> None:
        """Act once the peer has handled all that was sent to it so far, or has restarted."""
        line = self.lines[peer]
        if line.unacked or line.waiting:
            line.waiting.append((line.acked + len(line.unacked), action))
        else:
            action()

    def _send_window(self, peer: str) -> None:
        """Send what is queued, as far as the window allows, once the peer's instance is known."""
        line = self.lines[peer]
        if line.instance:
            for body, urgent in islice(line.unacked, line.sent - line.acked, _WINDOW):
                line.sent += 1
                self._transmit(peer, line.sent, urgent or not line.sent % _ACK_EVERY, body)

    def _transmit(self, peer: str, *message: Any) -> None:
        """Send one frame. `message` is its number, urgency and body, or nothing in a heartbeat."""
        line = self.lines[peer]
        greeting = PROTOCOL, self._scenario, self.name, peer
        state = self.instance, line.instance, line.unheard < _ABSENT_BEATS, line.received
        self._owed.discard(peer)
        self._sockets.send(peer, self._encode(Envelope(*greeting, *state, *message)))

    def _acknowledge(self) -> None:
        for peer in list(self._owed):
            self._transmit(peer)

    def _take(self, frame: bytes) -> None:
        """Deal with a frame from the socket. An error in a handler is passed on to `serve`."""
        try:
            if len(frame) > self._largest:
                self.rejected["oversized"] += 1
                return
            envelope = self._admit(frame)
            if envelope is not None:
                self._receive(envelope, self.lines[envelope.origin])
        except Exception as error:
            if not self._failure.done():
                self._failure.set_exception(error)

    def _admit(self, frame: bytes) -> Envelope | None:
        """Decode a frame, or return None unless it is for us, from a live peer of this very run."""
        greeting: Greeting | None = _decoded(self._decode_envelope, frame)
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
        """Take a frame's acknowledgement, and hand its message over if that is the next one."""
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
            self._send_window(peer)
            while line.waiting and line.waiting[0][0] <= line.acked:
                line.waiting.popleft()[1]()
        if envelope.urgent:
            self._owed.add(peer)
        if envelope.number == line.received + 1:
            line.received += 1
            body = _decoded(self._decode_body, envelope.body)
            if body is None:
                self.rejected["malformed"] += 1
            else:
                self.on_message(peer, body)

    def _meet(self, peer: str, instance: int) -> None:
        """Note a peer's new instance. If it had another, it has restarted: begin the line anew."""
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
        self._send_window(peer)


def _decoded(decode: Callable[[bytes], Any], data: bytes) -> Any:
    """What `decode` makes of the data, or None if that is malformed."""
    try:
        return decode(data)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
