"""The functions of the public API, which the package `nashnet` exports.

Each is a thin layer over the same steps: load the scenario (`spec/`), plan who holds what
(`planning/`), and hand the plan to an engine (`engines/`). `prepare` and `workable_plan` are not
public. The command line calls them, so that it can report on a run before it starts.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from nashnet.algorithms.interface import Algorithm
from nashnet.engines.blocking import block_on
from nashnet.engines.choice import job_for
from nashnet.engines.recording import Job
from nashnet.games.callables import Game
from nashnet.inspection.history import History
from nashnet.inspection.verification import Verifier
from nashnet.outcomes.folder import Place, create_folder
from nashnet.outcomes.notebook import run_progress, sweep_progress
from nashnet.outcomes.results import CheckResult, Result
from nashnet.planning.checking import check_plan, require_workable
from nashnet.planning.plan import Plan, loose_tolerance, make_plan
from nashnet.spec.errors import InputError, at
from nashnet.spec.loader import Source, load
from nashnet.sweeps.outcome import SweepResult

Overrides = Mapping[str, Any]
"""Values for keys of a scenario, by their dotted names, as in `{"algorithm.step": 0.1}`."""


def prepare(
    scenario: Source,
    seed: int | None,
    out: Place | None,
    overrides: Overrides | None,
    force: bool,
    processes: int | None,
    logger: Any = None,
) -> Job:
    """Do all that comes before a run: load and plan it, choose its engine, and make its folder."""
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
    """Return the job, having warned the caller of `run` if its tolerance is too loose."""
    scenario = job.plan.scenario
    if words := loose_tolerance(scenario.game, scenario.spec.run.tolerance):
        warnings.warn(words, stacklevel=3)
    return job


def workable_plan(
    scenario: Source, overrides: Overrides | None, seed: int | None, force: bool
) -> Plan:
    """Load and plan a scenario. Without `force`, refuse one that cannot reach its equilibrium."""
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
    """Run a scenario to its end, store it in a run folder, and return the Result.

        result = nashnet.run("cournot", seed=3, overrides={"links.loss": 0.2})
        result.ok, result.actions, result.folder

    - scenario: a TOML file, the name of a shipped scenario, a dictionary with a file's keys, or a
      Scenario.
    - seed: the root of all the run's randomness, in place of the scenario's `run.seed`.
    - out: the run folder. By default it is a new one in `runs/`.
    - overrides: values for keys of the scenario, as in `{"algorithm.step": 0.1}`.
    - force: run even a scenario that cannot reach its equilibrium, such as one whose graph is not
      strongly connected.
    - processes: the number of worker processes to spread the players over. By default they all run
      in this process.
    - logger: a structlog logger. It gets each record of the log as an event, with `scenario`,
      `seed` and `folder` bound.

    A bad scenario raises InputError. A run that fails does not raise: its result has `ok` false.
    """
    job = prepare(scenario, seed, out, overrides, force, processes, logger)
    with run_progress() as job.progress:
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
    """Do what `run` does, with the same arguments, on the caller's event loop.

    Cancelling it leaves a valid run folder.
    """
    if processes is not None:
        from nashnet.network.zeromq.sockets import require_selector_loop

        with at("processes"):
            require_selector_loop()
    job = prepare(scenario, seed, out, overrides, force, processes, logger)
    with run_progress() as job.progress:
        return await _warned(job).run()


def check(scenario: Source, *, overrides: Overrides | None = None) -> CheckResult:
    """Say, without running, whether a scenario meets the method's assumptions.

    It tests that the graph is strongly connected, that each action reaches those who need it, and
    that the game is finite, convex and monotone. It also works out the contraction constant γ and
    searches for the equilibria centrally. `scenario` and `overrides` are as for `run`.

    Print the CheckResult for a report. Its `problems` list what would keep a run from its
    equilibrium, and `ok` is true if there are none. A bad scenario raises InputError.
    """
    return check_plan(make_plan(load(scenario, overrides)))


def verify(
    run: Place,
    *,
    allow_python: bool = False,
    game: Game | None = None,
    algorithm: type[Algorithm] | None = None,
) -> Result:
    """Rebuild a stored run from its folder alone, check it, and return the Result.

    - run: the run folder.
    - allow_python: run the Python code that the folder holds or names. Allow it only if you trust
      that code.
    - game: the Game that was played, if it was made of Python functions.
    - algorithm: the class that ran, if it was your own.

    The gradient steps of a Python game are checked only if you pass the `game` or allow its file to
    be run, and the same goes for your own `algorithm`. The result's `checks["replay"]["unchecked"]`
    lists what was left out.
    """
    return Verifier(run, allow_python, game, algorithm).verify()


def open_run(
    run: Place,
    *,
    every: int | None = None,
    allow_python: bool = False,
    game: Game | None = None,
    algorithm: type[Algorithm] | None = None,
) -> History:
    """Verify a stored run, and return a History, which has its states over time as numpy arrays.

        history = nashnet.open_run(result.folder, every=50)
        history.k, history.residual

    The state is sampled at the start, once in `every` events, and at the end. The default gives at
    most 10,000 samples, and fewer for many players. The other arguments are those of `verify`.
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
    variants: Mapping[str, Overrides] | Place | None = None,
    every: int | None = None,
    metrics: Mapping[str, Callable[[Any], Any]] | None = None,
) -> SweepResult:
    """Run a scenario for each seed, in each variant and at each point of a grid.

        nashnet.sweep("cournot", seeds=20, grid={"links.loss": [0, 0.3]})
        nashnet.sweep("cournot", variants={"Ours": {"algorithm": Ours}, "Gossip": {}}).plot()

    - scenario, overrides, force: as for `run`.
    - seeds: the seeds themselves, or a number N, which means 1 to N.
    - grid: the values to try for each key. Every combination of them is a point.
    - variants: the overrides of each variant, by its label, or a TOML file of them. They are
      crossed with the grid, and one seed starts them all from the same actions.
    - every: the events between two samples of a curve. By default a run has 40 to 80 samples.
    - metrics: further columns of the curves, by name. Each function is given the run's state at a
      sample, with `k`, `t`, `x`, `actions`, `estimates`, `prices` and `recorded`, and returns a
      number.
    - out: the sweep's folder. By default it is one in `sweeps/`, named after the scenario.
    - workers: the number of local processes. By default there is one for each core.
    - scheduler: the address of a Dask scheduler, to use in place of local processes.

    The workers get your games, classes and functions as they are at the time of the call. The same
    call resumes a sweep that was interrupted, and raises InputError if your code or its data has
    changed since.
    """
    from nashnet.sweeps.sweep import Sweep

    given = scenario, seeds, grid or {}, overrides or {}, force
    job = Sweep(*given, variants=variants, every=every, metrics=metrics)
    with sweep_progress() as progress:
        return job.run(out, workers, scheduler, progress)


def open_sweep(folder: Place) -> SweepResult:
    """Open a stored sweep, finished or not, and return its SweepResult. No code of yours is run.

    The curves of a sweep that 0.1 or 0.2 stored have fewer columns, and its `notes` say so.
    """
    from nashnet.sweeps.stored import open_folder

    return open_folder(folder)
