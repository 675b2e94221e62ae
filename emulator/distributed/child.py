"""The clock or a worker of `--processes`, as `processes.py` starts it."""

import asyncio
import os
import queue
import sys
import threading

import msgspec

from nashnet.distributed.launch import follower_class
from nashnet.distributed.layout import Layout
from nashnet.distributed.processes import LOOPBACK, WAIT, Task
from nashnet.distributed.role import AbandonedError, listening
from nashnet.loop import block_on
from nashnet.network.sockets import Address
from nashnet.plan import make_plan
from nashnet.scenarios.errors import InputError
from nashnet.scenarios.loader import load


def _listen_to_parent(lines: queue.Queue[bytes]) -> None:
    with open(0, "rb", buffering=0, closefd=False) as pipe:
        for line in pipe:
            lines.put(line)
    os._exit(1)


async def _serve(lines: queue.Queue[bytes], answer: int) -> None:
    task = msgspec.json.decode(lines.get(), type=Task)
    sys.path += task.path
    layout = Layout(make_plan(load(task.scenario, task.overrides)), task.workers)
    place = Address(LOOPBACK, task.port)
    async with listening(layout, task.secret.encode(), place) as (sockets, port):
        os.write(answer, b"%d\n" % port)
        ports = msgspec.json.decode(await asyncio.to_thread(lines.get), type=dict[str, int])
        addresses = {role: Address(LOOPBACK, port) for role, port in ports.items()}
        role = follower_class(layout, task.role)
        await role(layout, task.role, sockets, addresses, WAIT, lambda _: None).run()


def main() -> None:
    answer = os.dup(1)
    os.dup2(2, 1)  # whatever a Python game prints must not reach the parent's pipe
    lines: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_listen_to_parent, args=(lines,), daemon=True).start()
    try:
        block_on(_serve(lines, answer))
    except (AbandonedError, InputError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
