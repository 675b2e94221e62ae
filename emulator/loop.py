"""Run a coroutine to its end from blocking code, also where a loop is already running."""

import asyncio
import contextlib
import sys
import threading
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")

if sys.platform == "win32":
    _new_loop = asyncio.SelectorEventLoop
else:
    from uvloop import new_event_loop as _new_loop


def block_on(work: Coroutine[Any, Any, T]) -> T:
    """Ctrl-C cancels the work, waits for it to tidy up, and raises KeyboardInterrupt."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        return _in_thread(work)
    return _run(work)


def _run(work: Coroutine[Any, Any, T]) -> T:
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        return runner.run(work)


def _in_thread(work: Coroutine[Any, Any, T]) -> T:
    """As in a notebook, whose own loop cannot be entered twice."""
    started, tasks = threading.Event(), []

    async def noted() -> T:
        tasks.append(asyncio.current_task())
        started.set()
        return await work

    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(_run, noted())
        try:
            return outcome.result()
        except KeyboardInterrupt:
            if started.wait(5) and (task := tasks[0]) is not None:
                with contextlib.suppress(RuntimeError):  # it may have ended meanwhile
                    task.get_loop().call_soon_threadsafe(task.cancel)
            raise
