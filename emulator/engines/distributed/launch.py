"""Start one role of a distributed run, on any host. This is what `nashnet role` does.

The user starts every role with the same scenario, the same addresses and the same secret, in any
order. The containers of a Compose file start theirs this way too.
"""

import asyncio
import contextlib
import os
import secrets
import signal
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from nashnet.engines.distributed.clock_role import LockstepClock, RealClock
from nashnet.engines.distributed.layout import Layout
from nashnet.engines.distributed.logger_role import LoggerRole
from nashnet.engines.distributed.protocol import CLOCK, LOGGER
from nashnet.engines.distributed.role import Follower, listening
from nashnet.engines.distributed.worker_role import LockstepWorker, RealWorker
from nashnet.engines.logs import Log
from nashnet.network.zeromq.sockets import SECRET_BYTES, Address
from nashnet.outcomes.folder import create_folder
from nashnet.outcomes.results import Result
from nashnet.readers.text import decode, read_bytes
from nashnet.spec.errors import InputError, at

_SHORTEST_SECRET = 32
"""The fewest characters in a secret. The keys come straight from it, so a password is too weak."""
_STATUS_EVERY = 3.0
"""Seconds between the logger's lines of progress, which pile up in a log and so must be few."""
_POLL_SECONDS = 0.1
"""How often a role looks for the secret's file while it waits for it."""


def follower_class(layout: Layout, name: str) -> type[Follower]:
    """The class that plays the clock or a worker, in the scenario's kind of time."""
    real = layout.plan.scenario.conditions.real_time
    if name == CLOCK:
        return RealClock if real else LockstepClock
    return RealWorker if real else LockstepWorker


def read_addresses(layout: Layout, given: list[str]) -> dict[str, Address]:
    """Parse one HOST:PORT for each role, given in the order of `layout.roles`."""
    with at("addresses"):
        addresses = list(map(Address.parse, given))
    if len(set(addresses)) < len(addresses):
        raise InputError("addresses: two roles have the same one. Give each its own port.")
    return dict(zip(layout.roles, addresses, strict=True))


@dataclass(frozen=True)
class Launch:
    """One role that is to be started, with all that the command line says about it."""

    layout: Layout
    name: str
    """The role: "logger", "clock" or "worker-N"."""
    addresses: Mapping[str, Address]
    listen: str | None
    """The host to bind to, if that is not the one in the role's own address."""
    secret_file: Path
    wait: float
    """How many seconds to wait for a silent peer, or for the secret's file."""
    log: Log

    def __post_init__(self) -> None:
        self.layout.plan.scenario.require_stored_whole()

    async def _secret(self) -> bytes:
        """Read the run's secret. The logger makes the file if there is none; the others wait."""
        path, deadline = self.secret_file, time.monotonic() + self.wait
        if self.name == LOGGER and not os.path.lexists(path):
            draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
            try:
                with open(draft, "x", opener=lambda p, flags: os.open(p, flags, 0o600)) as file:
                    file.write(secrets.token_hex(SECRET_BYTES) + "\n")
                draft.replace(path)
            except OSError as error:
                raise InputError(f"{path}: {error.strerror}. Choose another --secret.") from None
            self.log.info("made a secret", file=str(path))
        while not os.path.lexists(path):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{path}: there is no such file. The logger makes it: start the logger, and "
                    "copy the file here."
                )
            await asyncio.sleep(_POLL_SECONDS)
        with at(str(path)):
            secret = decode(read_bytes(path), "utf-8", "the encoding")[0].strip()
        if len(secret) < _SHORTEST_SECRET:
            raise InputError(
                f"{path}: a secret needs {_SHORTEST_SECRET} characters or more. Delete it, and the "
                "logger makes one."
            )
        return secret.encode()

    async def run(self, out: Path | None, on_result: Callable[[Result], None]) -> Result | None:
        """Play the role until the run is over. Only the logger has a result.

        It stores the run in `out`, and calls `on_result` before it lets the others go, or on being
        cancelled.
        """
        layout, own = self.layout, self.addresses[self.name]
        place = Address(self.listen or own.host, own.port)
        async with listening(layout, await self._secret(), place, self.log) as (sockets, _):
            common = layout, self.name, sockets, self.addresses, self.wait, self.log
            if self.name != LOGGER:
                await follower_class(layout, self.name)(*common).run()
                _ignore_termination()
                return None

            def finish(result: Result) -> None:
                _ignore_termination()
                on_result(result)

            logger = LoggerRole(*common)
            try:
                folder = create_folder(layout.plan.scenario, out)
                return await logger.run(folder, self._status(), finish)
            except asyncio.CancelledError:
                if logger.result is not None:
                    on_result(logger.result)
                raise

    def _status(self) -> Callable[[str], None]:
        """Make a callback for progress that logs a line now and then, and drops the rest."""
        due = time.monotonic() + _STATUS_EVERY

        def status(text: str) -> None:
            nonlocal due
            if time.monotonic() > due:
                due = time.monotonic() + _STATUS_EVERY
                self.log.info("progress", detail=text)

        return status


def _ignore_termination() -> None:
    """Ignore SIGTERM from here on, so that it cannot change a finished role's exit status.

    Compose stops all containers when one exits.
    """
    with contextlib.suppress(ValueError):  # not the main thread
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
