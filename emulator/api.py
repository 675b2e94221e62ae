"""The functions of the public API."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from nashnet.algorithms.interface import Algorithm
from nashnet.engines.blocking import block_on
from nashnet.engines.choice import job_for
from nashnet.engines.recording import Job
from nashnet.games.callables import Game
from nashnet.inspection.history import History
from nashnet.inspection.verification import StoredRun
from nashnet.outcomes.folder import Place, create_folder
from nashnet.outcomes.results import CheckResult, Result
from nashnet.planning.checking import check_plan, require_workable
from nashnet.planning.plan import Plan, loose_tolerance, make_plan
from nashnet.spec.errors import InputError, at
from nashnet.spec.loader import Source, load
from nashnet.sweeps.outcome import SweepResult

Overrides = Mapping[str, Any]


def prepare(
    scenario: Source,
    seed: int | None,
    out: Place | None,
    overrides: Overrides | None,
    force: bool,
    processes: int | None,
    logger: Any = None,
) -> Job:
    if logger is not None and not hasattr(logger, "bind"):
        raise InputError(
            "logger: give a structlog logger, such as structlog.get_logger(). "
            "structlog.wrap_logger() makes one of any other."
        )
    job = job_for(workable_plan(scenario, overrides, seed, force), processes)
    job.folder = create_folder(job.plan.scenario, out)
    if logger is not None:
        from nashnet.engines.logs import relay

        spec = job.plan.scenario.spec
        context = {"scenario": spec.name, "seed": spec.run.seed, "folder": str(job.folder)}
        job.listener = relay(logger.bind(**context))
    return job


def _warned(job: Job) -> Job:
    scenario = job.plan.scenario
    if words := loose_tolerance(scenario.game, scenario.spec.run.tolerance):
        warnings.warn(words, stacklevel=3)
    return job


def workable_plan(
    scenario: Source, overrides: Overrides | None, seed: int | None, force: bool
) -> Plan:
    plan = make_plan(load(scenario, overrides, seed))
    if not force:
        require_workable(plan)
    return plan


def run(
    scenario: Source,
    *,
    seed: int | None = None,
    out: Place | None = None,
    overrides: Overrides | None = None,
    force: bool = False,
    processes: int | None = None,
    logger: Any = None,
) -> Result:
    """Run a scenario to its end, and store it in a run folder.

    `scenario` is a file, the name of a shipped scenario, a dictionary with a file's keys, or a
    Scenario. `overrides` sets keys, as in `{"algorithm.step": 0.1}`. `out` is the run folder; by
    default a new one in `runs/`. `force` runs a scenario that cannot reach its equilibrium.
    `processes` spreads the players over that many workers. `logger` is a structlog logger, which
    gets each record of the log as an event, with `scenario`, `seed` and `folder` bound.

    Raises InputError for a bad scenario. A run that fails is a result, with `ok` false.
    """
    job = prepare(scenario, seed, out, overrides, force, processes, logger)
    return block_on(_warned(job).run())


async def run_async(
    scenario: Source,
    *,
    seed: int | None = None,
    out: Place | None = None,
    overrides: Overrides | None = None,
    force: bool = False,
    processes: int | None = None,
    logger: Any = None,
) -> Result:
    """`run`, on the caller's event loop. Cancelling it leaves a valid run folder."""
    if processes is not None:
        from nashnet.network.zeromq.sockets import require_selector_loop

        with at("processes"):
            require_selector_loop()
    return await _warned(prepare(scenario, seed, out, overrides, force, processes, logger)).run()


def check(scenario: Source, *, overrides: Overrides | None = None) -> CheckResult:
    """Say, without running, whether a scenario meets the method's assumptions."""
    return check_plan(make_plan(load(scenario, overrides)))


def verify(
    run: Place,
    *,
    allow_python: bool = False,
    game: Game | None = None,
    algorithm: type[Algorithm] | None = None,
) -> Result:
    """Rebuild and check a stored run from its folder alone.

    The gradient steps of a Python game are checked only if you pass the `game`, or allow its file
    to be run. So it is with your own `algorithm`. `checks["replay"]["unchecked"]` lists what
    was left out.
    """
    return StoredRun(run, allow_python, game, algorithm).verify()


def open_run(
    run: Place,
    *,
    every: int | None = None,
    allow_python: bool = False,
    game: Game | None = None,
    algorithm: type[Algorithm] | None = None,
) -> History:
    """Verify a stored run, and get its states over time as numpy arrays.

    The state is sampled at the start, after `every` so many events, and at the end. The default
    gives at most 10,000 samples, and fewer for many players.
    """
    return History(run, every, allow_python, game, algorithm)


def sweep(
    scenario: Source,
    *,
    seeds: int | Iterable[int] = 10,
    grid: Mapping[str, Iterable[Any]] | None = None,
    overrides: Overrides | None = None,
    out: Place | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> SweepResult:
    """Run a scenario for each seed, at each point of a grid such as `{"links.loss": [0, 0.3]}`.

    A number of `seeds` means 1 to that. The runs are shared among local `workers`, or given to
    the Dask `scheduler` at that address. The same call resumes a sweep that was interrupted,
    and raises InputError if your code or its data has changed since. The workers get your games,
    classes and functions as they are at the time of the call.
    """
    from nashnet.sweeps.sweep import Sweep

    return Sweep(scenario, seeds, grid or {}, overrides or {}, force).run(out, workers, scheduler)
