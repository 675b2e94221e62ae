"""The entry point of the clock or a worker under `--processes`, as `processes.py` starts it.

The child reads its `Task` as one line of standard input, starts to listen, and writes its port to
standard output. A second line gives it the ports of all roles, and it then plays its own.
"""

import asyncio
import os
import queue
import signal
import sys
import threading
import traceback

import msgspec

from nashnet.engines.blocking import block_on
from nashnet.engines.distributed.launch import follower_class
from nashnet.engines.distributed.layout import Layout
from nashnet.engines.distributed.processes import GAVE_UP, LOOPBACK, WAIT, Task
from nashnet.engines.distributed.role import AbandonedError, listening
from nashnet.engines.logs import stderr_log
from nashnet.engines.standard_streams import write_aside
from nashnet.network.zeromq.sockets import Address
from nashnet.planning.plan import make_plan
from nashnet.spec.errors import InputError

_READ_BYTES = 2**16
"""The most that is read from the parent's pipe at once. Any size would be correct."""


def _listen_to_parent(lines: queue.Queue[bytes]) -> None:
    """Queue the lines of standard input, and end this process when the parent closes it.

    It does not read through a buffered file, whose lock this thread would hold as Python shuts
    down.
    """
    line = bytearray()
    while chunk := os.read(0, _READ_BYTES):
        for piece in chunk.splitlines(keepends=True):
            line += piece
            if line.endswith(b"\n"):
                lines.put(bytes(line))
                line.clear()
    os._exit(1)


async def _serve(lines: queue.Queue[bytes], to_parent: int) -> None:
    """Take the task, exchange ports with the parent, and play the role to its end."""
    task = msgspec.json.decode(lines.get(), type=Task)
    layout = Layout(make_plan(task.shipment.load()), task.workers)
    place, log = Address(LOOPBACK, task.port), stderr_log(task.life, role=task.role)
    async with listening(layout, task.secret.encode(), place, log) as (sockets, port):
        os.write(to_parent, b"%d\n" % port)
        ports = msgspec.json.decode(await asyncio.to_thread(lines.get), type=dict[str, int])
        addresses = {role: Address(LOOPBACK, port) for role, port in ports.items()}
        role = follower_class(layout, task.role)
        await role(layout, task.role, sockets, addresses, WAIT, log).run()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows sends Ctrl-C to the whole console
    to_parent = os.dup(1)
    os.dup2(2, 1)  # whatever a Python game prints must not reach the parent's pipe
    lines: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_listen_to_parent, args=(lines,), daemon=True).start()
    try:
        block_on(_serve(lines, to_parent))
    except (AbandonedError, InputError) as error:
        write_aside(f"error: {error}")
        sys.exit(GAVE_UP)
    except (Exception, SystemExit):
        write_aside(traceback.format_exc())
        sys.exit(GAVE_UP)


if __name__ == "__main__":
    main()
