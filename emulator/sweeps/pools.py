"""Run a sweep's trials on this machine's cores, or on a Dask cluster.

A trial is the run of one point of the grid with one seed. `on_cores` and `on_cluster` both yield
each trial's row of results as it is finished, in any order. A trial that kills its worker gets a
row that says so, and the others go on.
"""

import contextlib
import itertools
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from importlib.util import find_spec
from typing import Any

import loky
import psutil

from nashnet.analysis.log.records import Json
from nashnet.spec.errors import InputError
from nashnet.sweeps.journal import Key
from nashnet.sweeps.outcome import DIED
from nashnet.sweeps.trial import Point, failure, run_trial

Trial = tuple[Key, Point]
Rows = Generator[tuple[Key, Json], None, None]

_TRIALS_PER_WORKER = 3
"""How many trials are submitted at a time for each worker. With more than one, a worker does not
wait for its next. But if a local worker dies, all that were submitted are run again one by one."""

_MIN_CLUSTER_WINDOW = 256
"""The least number submitted at a time to a cluster, whose workers may join after it is counted."""

_WAIT_SECONDS = 0.5
"""The longest single wait for a trial to finish. On Windows, Ctrl-C cannot break into a wait."""

_PARENT_POLL_SECONDS = 0.3
"""How often a worker looks whether its parent is alive, and so how long it may outlive it."""

_CONNECT_SECONDS = 10
"""How long a Dask scheduler has to answer before its address is called wrong."""


class ClusterError(OSError):
    """The workers cannot be used. That is no fault of a run, so it is not stored as one."""


def _stream(
    submit: Callable[..., Future[Json]], trials: Iterator[Trial], window: int
) -> Iterator[tuple[Trial, Future[Json]]]:
    """Yield trials with their futures as they finish, with at most `window` under way at once."""
    pending: dict[Future[Json], Trial] = {}
    while True:
        for trial in itertools.islice(trials, window - len(pending)):
            (_, seed), point = trial
            try:
                future = submit(run_trial, point, seed)
            except BrokenProcessPool as error:
                future = Future()
                future.set_exception(error)
            pending[future] = trial
        if not pending:
            return
        for future in wait(pending, _WAIT_SECONDS, FIRST_COMPLETED).done:
            yield pending.pop(future), future


def _become_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        # On Windows, os.getppid() goes on naming a parent that is dead.
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_PARENT_POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # whatever a Python game prints must not spoil --json
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _pool(workers: int) -> Iterator[Any]:
    """A pool of worker processes, each with one BLAS thread, which are killed at the end."""
    env = {"OPENBLAS_NUM_THREADS": "1"}
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_become_worker, initargs=(os.getpid(),), env=env
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def on_cores(trials: Iterable[Trial], workers: int | None) -> Rows:
    """Run trials in local processes, by default one for each core.

    A worker that dies breaks the whole pool. The trials that were under way are then run one at a
    time, to find which of them was the cause, and the others go on in a new pool.
    """
    count = workers or loky.cpu_count()
    window = _TRIALS_PER_WORKER * count
    left = iter(trials)
    while True:
        suspects: list[Trial] = []
        with _pool(count) as pool:
            for trial, future in _stream(pool.submit, _until(suspects, left), window):
                if isinstance(future.exception(), BrokenProcessPool):
                    suspects.append(trial)
                else:
                    yield trial[0], future.result()
        if not suspects:
            return
        while suspects:
            with _pool(1) as pool:
                while suspects:
                    key, point = suspects.pop()
                    try:
                        yield key, pool.submit(run_trial, point, key[1]).result()
                    except BrokenProcessPool:
                        yield key, failure("error", DIED)
                        break


def _until(stop: list[Trial], trials: Iterator[Trial]) -> Iterator[Trial]:
    """Yield trials for as long as the list `stop` is empty."""
    while not stop and (trial := next(trials, None)):
        yield trial


def on_cluster(trials: Iterable[Trial], scheduler: str) -> Rows:
    """Run trials on the Dask cluster at this address. Dask itself retries a dead worker's."""
    if find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask. Install nashnet with its `cluster` extra.")
    import distributed

    dask: Any = distributed
    try:
        client = dask.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {scheduler}: no Dask scheduler answers ({error}). Check the address."
        ) from None
    with _hushed("distributed"), _hushed("distributed.client"), client:
        try:
            window = max(_MIN_CLUSTER_WINDOW, _TRIALS_PER_WORKER * sum(client.nthreads().values()))
            submit = client.get_executor(pure=False).submit
            for trial, future in _stream(submit, iter(trials), window):
                try:
                    row = future.result()
                except dask.KilledWorker:
                    row = failure("error", DIED)
                yield trial[0], row
        except Exception as error:
            if client.status != "running" or isinstance(error, CancelledError):
                cause = f"the Dask scheduler at {scheduler} is gone. Start it again"
            elif isinstance(error, OSError | MemoryError):
                cause = f"the cluster failed ({type(error).__name__}: {error}). Mend that"
            else:
                cause = (
                    f"a worker failed ({type(error).__name__}: {error}). Give each one this "
                    "version of nashnet, and whatever the game imports"
                )
            raise ClusterError(f"{cause}, and the same command resumes the sweep.") from error


@contextlib.contextmanager
def _hushed(name: str) -> Iterator[None]:
    """Silence a logger of Dask's, which logs a traceback for all that it can no longer do."""
    logger = logging.getLogger(name)
    before = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(before)
