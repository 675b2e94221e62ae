"""A distributed run on one machine, for `--processes K` and `nashnet.run(processes=K)`.

This process is the logger, and starts the clock and K workers (`child.py`) on loopback. A child is
told its task and the secret on its standard input, and ends when that is closed. So no child
outlives this process, however this one ends. That pipe is the only way by which a child gets the
user's pickled objects.
"""

import asyncio
import contextlib
import os
import secrets
import subprocess
import sys

import msgspec

from nashnet.engines.distributed.layout import Layout
from nashnet.engines.distributed.logger_role import LoggerRole
from nashnet.engines.distributed.protocol import CLOCK, LOGGER
from nashnet.engines.distributed.role import listening
from nashnet.engines.logs import NOTHING, stderr_log
from nashnet.engines.recording import Job
from nashnet.network.zeromq.sockets import SECRET_BYTES, Address
from nashnet.outcomes.results import Result
from nashnet.spec.shipping import Shipment, ship

LOOPBACK = "127.0.0.1"
WAIT = 60.0
"""How many seconds a role waits for a silent peer. It must cover a child's loading of the
scenario."""
GAVE_UP = 70
"""The exit status of a child that fails. Any other but 0 is taken for a kill, which has no sure
sign: on Windows it may give any status."""
_RESTARTS = 5
"""The most restarts of workers in a run, lest one that is always killed go on for ever."""
_POLL_SECONDS = 0.1
"""How often the supervisor looks for a child that has ended."""


class Task(msgspec.Struct):
    """What a child is told first, as a line of JSON on its standard input."""

    role: str
    workers: int
    shipment: Shipment
    """The scenario, with the user's own objects."""
    secret: str
    port: int
    """Where to listen: 0 for any free port, or that of the process that this one replaces."""
    life: int
    """The level from which the child logs its doings on stderr."""


class SpreadRun(Job):
    """A run that is spread over child processes, which this job starts, watches and ends."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.plan)
        self._layout = layout
        self._shipment = ship(layout.plan.scenario, many_runs=False)
        self._secret = secrets.token_hex(SECRET_BYTES)
        self._ports = dict.fromkeys(layout.roles, 0)
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    async def run(self) -> Result:
        layout, followers = self._layout, self._layout.roles[1:]
        log, place = stderr_log(self.role_log_level or NOTHING, role=LOGGER), Address(LOOPBACK, 0)
        async with listening(layout, self._secret.encode(), place, log) as (sockets, port):
            self._ports[LOGGER] = port
            supervisor = logger = None
            try:
                try:
                    for role in followers:
                        self._spawn(role)
                    for role in followers:
                        await self._send_task(role)
                    for role in followers:
                        await self._read_port(role)
                except asyncio.CancelledError:  # go on, so that the logger leaves a valid folder
                    self._end_children()
                    if task := asyncio.current_task():
                        task.cancel()
                addresses = {role: Address(LOOPBACK, port) for role, port in self._ports.items()}
                logger = LoggerRole(layout, LOGGER, sockets, addresses, WAIT, log)
                for role in self._children:
                    self._tell(role, self._ports)
                supervisor = asyncio.create_task(self._supervise(logger))
                return await logger.run(self.folder, self.progress, listener=self.listener)
            finally:
                self.result = logger.result if logger else None
                if supervisor:
                    supervisor.cancel()
                self._end_children()

    def _spawn(self, role: str) -> None:
        self._children[role] = subprocess.Popen(
            [sys.executable, "-P", "-m", "nashnet.engines.distributed.child", role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            start_new_session=True,  # Ctrl-C is for the logger
        )

    async def _send_task(self, role: str) -> None:
        """Send a child its task, from a thread: one that is larger than the pipe has to wait."""
        workers, port = len(self._layout.workers), self._ports[role]
        task = Task(
            role, workers, self._shipment, self._secret, port, self.role_log_level or NOTHING
        )
        await asyncio.to_thread(self._tell, role, task)

    def _tell(self, role: str, message: object) -> None:
        """Write one line of JSON to a child's standard input."""
        pipe = self._children[role].stdin
        assert pipe is not None
        # If the child has died, the supervisor will notice.
        with contextlib.suppress(OSError, ValueError):
            pipe.write(msgspec.json.encode(message) + b"\n")
            pipe.flush()

    async def _read_port(self, role: str) -> None:
        """Wait for the port on which a child listens. It is 0 if the child died first."""
        pipe = self._children[role].stdout
        assert pipe is not None
        line = await asyncio.to_thread(pipe.readline)
        self._ports[role] = int(line) if line.strip().isdigit() else 0

    async def _supervise(self, role: LoggerRole) -> None:
        """Start a killed worker again. Any other death ends the run."""
        restarts = 0
        while role.logger.ending is None:
            for name, child in list(self._children.items()):
                status = child.poll()
                if status is None:
                    continue
                killed = status not in (0, GAVE_UP)
                if not killed or name == CLOCK or restarts >= _RESTARTS or not self._ports[name]:
                    role.logger.stop("error", f"the process of {name} ended with status {status}")
                    return
                role.log.warning("peer killed", peer=name, status=status)
                restarts += 1
                _reap(child)
                self._spawn(name)
                await self._send_task(name)
                self._tell(name, self._ports)
            await asyncio.sleep(_POLL_SECONDS)

    def _end_children(self) -> None:
        for child in self._children.values():
            child.kill()
        while self._children:
            _reap(self._children.popitem()[1])


def _reap(child: subprocess.Popen[bytes]) -> None:
    """Wait for a child that has ended or been killed, and close its pipes."""
    child.wait()
    for pipe in filter(None, (child.stdin, child.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
