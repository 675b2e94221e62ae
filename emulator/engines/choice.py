"""Choose the engine that runs a plan, and refuse a plan that the chosen engine cannot run.

The public API and the sweeps get their jobs here. The compiled and the distributed engine are
imported only when they are chosen, so that other runs load neither numba nor ZeroMQ.
"""

from importlib.util import find_spec

from nashnet.engines.local import LocalRun
from nashnet.engines.recording import Job
from nashnet.games.constrained.priced_game import CutSet, KeeperSet, PricedGame
from nashnet.planning.plan import Plan
from nashnet.spec.errors import InputError


def obstacles(plan: Plan) -> list[str]:
    """Name each thing in the plan that the compiled engine cannot do, apart from a full log."""
    scenario = plan.scenario
    conditions, traits, game = scenario.conditions, scenario.spec.algorithm.traits, scenario.game
    sets = (each.own if isinstance(each, KeeperSet) else each for each in game.sets)
    whole = game.lagrangian if isinstance(game, PricedGame) else game
    found = {
        f"the algorithm {traits.name}": not traits.is_compiled,
        "phases": conditions.phases is not None,
        "links.bandwidth": conditions.has_bandwidth,
        "game.noise": bool(game.noise),
        "a step for each player": scenario.steps is not None,
        "rounds": conditions.rounds,
        "real time": conditions.real_time,
        "Python games or rules": bool(scenario.rules) or whole.opaque,
        "own constraints beyond bounds and budgets": any(isinstance(s, CutSet) for s in sets),
    }
    return [what for what, is_there in found.items() if is_there]


def require_compilable(plan: Plan) -> None:
    """Raise an InputError that lists the obstacles, if the compiled engine cannot run the plan."""
    found = obstacles(plan)
    if plan.scenario.spec.run.log == "full":
        found.append('a full log (set run.log = "summary")')
    if found:
        raise InputError(
            f"{plan.scenario.source}: run.engine: the compiled engine cannot do "
            f'{", or ".join(found)}. Use engine = "tasks".'
        )


def job_for(plan: Plan, processes: int | None = None) -> Job:
    """The job that runs a plan: over `processes` workers if given, and else by `run.engine`."""
    if processes is not None:
        from nashnet.engines.distributed.layout import Layout
        from nashnet.engines.distributed.processes import SpreadRun

        return SpreadRun(Layout(plan, min(processes, len(plan.scenario.graph))))
    if plan.scenario.spec.run.engine == "tasks":
        return LocalRun(plan)
    require_compilable(plan)
    if find_spec("numba") is None:
        raise InputError("the compiled engine needs numba. Install nashnet with its `fast` extra.")
    from nashnet.engines.compiled.run import CompiledRun

    return CompiledRun(plan)
