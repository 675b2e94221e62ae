"""Choose what runs a plan, and refuse what that cannot do."""

from importlib.util import find_spec

from nashnet.engines.local import LocalRun
from nashnet.engines.recording import Job
from nashnet.planning.plan import Plan
from nashnet.spec.errors import InputError
from nashnet.spec.schema import PythonSpec


def require_compilable(plan: Plan) -> None:
    scenario = plan.scenario
    conditions = scenario.conditions
    obstacles = {
        "other algorithms than pulled gossip": not scenario.recipe.pulls_once,
        "noise or phases": bool(conditions.blur or conditions.phases),
        "rounds": conditions.rounds,
        "links or faults": not (conditions.ideal or conditions.rounds),
        "the Poisson clock": not (conditions.sequential or conditions.rounds),
        "real time": conditions.real_time,
        "Python games or rules": bool(scenario.rules) or isinstance(scenario.spec.game, PythonSpec),
        "constraints": scenario.game.plain is not scenario.game,
        "vector actions": any(actions.vector for actions in scenario.game.plain.sets),
        'a full log (set run.log = "summary")': scenario.spec.run.log == "full",
    }
    if found := [name for name, is_there in obstacles.items() if is_there]:
        raise InputError(
            f"{scenario.source}: run.engine: the compiled engine cannot do {', or '.join(found)}. "
            'Use engine = "tasks".'
        )


def job_for(plan: Plan, processes: int | None = None) -> Job:
    if processes is not None:
        from nashnet.engines.distributed.layout import Layout
        from nashnet.engines.distributed.processes import SpreadRun

        return SpreadRun(Layout(plan, min(processes, len(plan.scenario.graph))))
    if plan.scenario.spec.run.engine == "tasks":
        return LocalRun(plan)
    require_compilable(plan)
    if find_spec("numba") is None:
        raise InputError("the compiled engine needs numba. Install nashnet with its `fast` extra.")
    from nashnet.engines.compiled import CompiledRun

    return CompiledRun(plan)
