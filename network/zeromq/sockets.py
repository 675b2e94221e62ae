"""ZeroMQ sockets that talk only to those who know the run's secret.

Each process listens on one PULL socket, and has a PUSH socket to each peer. They carry *frames* of
bytes, and may lose some; `mesh.py` makes up for that. CURVE, ZeroMQ's own scheme, encrypts and
authenticates them. Both of its key pairs are derived from the secret, so even the public keys are
unknown to anyone else.
"""

import asyncio
import contextlib
import hmac
import socket
import threading
from collections.abc import Callable
from typing import NamedTuple

import zmq
from zmq.auth import Authenticator
from zmq.utils import z85

from nashnet.network.errors import NetworkError

SECRET_BYTES = 32
"""The random bytes in a secret that we make, which is the length of a CURVE key."""

_MAX_PORT = 2**16 - 1
_BATCH = 200
"""The most frames that are read before the event loop gets a turn, so that heartbeats go on."""
_LINGER_MILLISECONDS = 200
"""How long closing waits for the last frames to leave. It delays the exit if a peer is gone."""


class Address(NamedTuple):
    """Where a role listens. The host is a name, or an IPv4 or IPv6 address."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Read HOST:PORT. A missing host is the loopback address."""
        host, _, port = text.strip().removeprefix("tcp://").rpartition(":")
        is_number = port.isascii() and port.isdigit() and len(port) <= len(str(_MAX_PORT))
        if not (is_number and 0 < int(port) <= _MAX_PORT):
            raise NetworkError(f"{text!r} is not an address. Write HOST:PORT, as 127.0.0.1:7000.")
        return cls(host.strip("[]") or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    async def resolve(self) -> "Address":
        """The same address with an IP number for its host, IPv4 if there is one.

        Given a name, ZeroMQ would look it up in the thread that moves all its messages.
        """
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
        return Address(str(min(found, key=lambda entry: entry[0])[4][0]), self.port)


def _key_pair(secret: bytes, use: bytes) -> tuple[bytes, bytes]:
    """The public and the private key that the secret gives for one use: server or client."""
    private: bytes = z85.encode(hmac.digest(secret, use, "sha256"))
    return zmq.curve_public(private), private


def require_selector_loop() -> None:
    """Raise a NetworkError unless the running event loop can watch ZeroMQ's sockets."""
    loop = asyncio.get_running_loop()
    with socket.socket() as probe:
        try:
            loop.add_reader(probe.fileno(), lambda: None)
        except NotImplementedError:
            raise NetworkError(
                "this event loop cannot watch ZeroMQ's sockets, as Windows' default cannot. "
                "Use an asyncio.SelectorEventLoop, or call nashnet.run."
            ) from None
        loop.remove_reader(probe.fileno())


def _authenticate(authenticator: Authenticator) -> None:
    """Answer ZeroMQ's questions about clients until its context ends, in a thread of our own.

    pyzmq's thread for this polls on the default event loop, which Windows' cannot do.
    """

    async def answer() -> None:
        while True:
            await authenticator.handle_zap_message(authenticator.zap_socket.recv_multipart())

    try:
        asyncio.run(answer())
    except zmq.ContextTerminated:
        # Only then may it stop: with no authenticator, ZeroMQ would let anyone in.
        authenticator.stop()


class Sockets:
    """The sockets of one process: one that listens, and one to each peer."""

    def __init__(self, secret: bytes) -> None:
        self._server, self._client = _key_pair(secret, b"server"), _key_pair(secret, b"client")
        self._loop = asyncio.get_running_loop()
        self._context = zmq.Context()
        self._out: dict[str, zmq.Socket[bytes]] = {}
        self._in = self._context.socket(zmq.PULL)
        self._reading = False
        self._authenticator = Authenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(credentials_provider=self)
        self._authenticating = threading.Thread(
            target=_authenticate, args=(self._authenticator,), daemon=True
        )
        self._authenticating.start()

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether a client with this public key may connect. pyzmq's authenticator calls it."""
        return hmac.compare_digest(key, self._client[0])

    async def bind(self, address: Address, largest: int) -> int:
        """Listen at `address`, and return the port. Port 0 takes a free one.

        ZeroMQ hangs up on a frame of over `largest` bytes.
        """
        inlet = self._in
        inlet.curve_server, inlet.curve_secretkey = True, self._server[1]
        inlet.maxmsgsize = largest
        try:
            host = (await address.resolve()).host
            inlet.ipv6 = ":" in host
            inlet.bind(f"tcp://{Address(host, address.port)}")
        except (OSError, UnicodeError, zmq.ZMQError) as error:
            raise NetworkError(
                f"cannot listen on {address} ({error}). Give a free port on this host, or --listen."
            ) from None
        return Address.parse(inlet.getsockopt_string(zmq.LAST_ENDPOINT)).port

    def read(self, on_frame: Callable[[bytes], None], on_idle: Callable[[], None]) -> None:
        """From now on, call `on_frame` with each frame that comes, and `on_idle` after a batch."""

        def drain() -> None:
            # The descriptor signals only a change, so the queue must be read to its end.
            for _ in range(_BATCH):
                if not self._reading:
                    return
                try:
                    frame = self._in.recv(zmq.NOBLOCK)
                except zmq.Again:
                    break
                on_frame(frame)
            else:
                self._loop.call_soon(drain)
            on_idle()

        self._reading = True
        self._loop.add_reader(self._in.fileno(), drain)
        self._loop.call_soon(drain)

    def connect(self, peer: str, address: Address) -> None:
        """Open a fresh connection, in place of any that there was."""
        if peer in self._out:
            self._out[peer].close(linger=0)
        outlet = self._out[peer] = self._context.socket(zmq.PUSH)
        outlet.curve_serverkey = self._server[0]
        outlet.curve_publickey, outlet.curve_secretkey = self._client
        outlet.ipv6 = ":" in address.host
        outlet.immediate = True
        outlet.connect(f"tcp://{address}")

    def send(self, peer: str, frame: bytes) -> None:
        """Send without blocking. With no connection, or past the high-water mark, it is lost."""
        if peer in self._out:
            with contextlib.suppress(zmq.Again):
                self._out[peer].send(frame, zmq.NOBLOCK)

    def close(self) -> None:
        if self._reading:
            self._reading = False
            self._loop.remove_reader(self._in.fileno())
        self._in.close(linger=0)
        while self._out:
            self._out.popitem()[1].close(linger=_LINGER_MILLISECONDS)
        if not self._authenticating.is_alive():
            self._authenticator.stop()
        self._context.term()
        self._authenticating.join()
