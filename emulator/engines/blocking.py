"""Run a coroutine to its end from ordinary, blocking code.

The engines are asynchronous, and `nashnet.run`, the commands and the sweeps are not. They all call
`block_on`, which also works where an event loop is already running, as in a notebook.
"""

import asyncio
import contextlib
import contextvars
import signal
import sys
import threading
import time
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from nashnet.engines.standard_streams import fill_closed_streams

T = TypeVar("T")

_REPEAT_SECONDS = 1
"""A second SIGTERM within this time counts as the first: `timeout` sends two at once, and means
one. A later one interrupts the work without waiting for it to tidy up."""
_START_SECONDS = 5
"""After Ctrl-C, the longest wait for the work's thread to start, so that it can be cancelled."""

if sys.platform == "win32":
    _new_loop = asyncio.SelectorEventLoop
else:
    from uvloop import new_event_loop as _new_loop


def block_on(work: Coroutine[Any, Any, T]) -> T:
    """Run `work` on a new event loop, and return its result.

    Ctrl-C cancels the work, waits for it to tidy up, and raises KeyboardInterrupt. So does SIGTERM,
    if it has been given Ctrl-C's handler.
    """
    fill_closed_streams()
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        return _in_thread(work)
    return _run(work)


def _run(work: Coroutine[Any, Any, T]) -> T:
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGTERM) is signal.default_int_handler:
            work = _until_terminated(work)
        try:
            return runner.run(work)
        except _TerminatedError:
            raise KeyboardInterrupt from None


class _TerminatedError(Exception):
    """SIGTERM came. This leaves the event loop, and is then turned into KeyboardInterrupt."""


async def _until_terminated(work: Coroutine[Any, Any, T]) -> T:
    """Await `work`, and cancel it on SIGTERM, as asyncio does for SIGINT alone.

    An exception from the signal's handler could strike in the middle of a player's update.
    """
    task = asyncio.current_task()
    asked: float | None = None

    def cancel(*_: object) -> None:
        nonlocal asked
        assert task is not None
        if asked is None:
            asked = time.monotonic()
            task.cancel()
            task.get_loop().call_soon_threadsafe(lambda: None)  # wakes the loop
        elif time.monotonic() > asked + _REPEAT_SECONDS:
            raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, cancel)
    try:
        return await work
    finally:
        if signal.getsignal(signal.SIGTERM) is cancel:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        if asked is not None:  # also if the work ended before it could be cancelled
            raise _TerminatedError


def _in_thread(work: Coroutine[Any, Any, T]) -> T:
    """Run `work` in another thread, as this one's running loop cannot be entered twice."""
    started, tasks = threading.Event(), []

    async def noted() -> T:
        tasks.append(asyncio.current_task())
        started.set()
        return await work

    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(contextvars.copy_context().run, _run, noted())
        try:
            return outcome.result()
        except KeyboardInterrupt:
            task = tasks[0] if started.wait(_START_SECONDS) else None
            if task is not None:
                with contextlib.suppress(RuntimeError):  # it may have ended meanwhile
                    task.get_loop().call_soon_threadsafe(task.cancel)
            raise
