"""The command `sweep`, and the parsing of its options --seeds and --grid.

The work is done in `nashnet.sweeps`.
"""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import nashnet
from nashnet.commands.terminal import (
    EngineOption,
    ForceOption,
    JsonOption,
    ScenarioArgument,
    SetOption,
    describe,
    friendly,
    progress_bar,
    settings,
    warn,
)


def _seeds(text: str) -> int | range | list[int]:
    """Read --seeds: a count (100), a range (1:100, 1-100 or 1..100) or a list (3,7)."""
    if re.fullmatch(r"[0-9]{1,18}", text):
        return int(text)
    if found := re.fullmatch(r"([0-9]{1,18})(?::|-|\.\.)([0-9]{1,18})", text):
        return range(int(found[1]), int(found[2]) + 1)
    # 1,000 would be the seeds 1 and 0, which nobody means.
    if re.fullmatch(r"(?:(?:0|[1-9][0-9]{0,17})(?:, ?|$))+", text):
        return [int(seed) for seed in text.split(",") if seed.strip()]
    raise nashnet.InputError(
        f"--seeds {text}: write a count (100), a range (1:100) or a list (3,7)."
    )


def _axis(text: str) -> tuple[str, list[Any]]:
    """Read one --grid: key=a,b,c or key=[a,b,c]. Each value is read as TOML, else as a string."""
    from nashnet.spec.scenario_file import parse_setting

    key, equals, values = text.partition("=")
    if not equals or not key.strip() or not values.strip():
        raise nashnet.InputError(f"--grid {text}: write it as section.key=a,b,c.")
    for whole in (values, f"[{values}]"):
        if isinstance(found := parse_setting(f"key={whole}")[1], list):
            return key.strip(), found
    return key.strip(), [parse_setting(f"key={value}")[1] for value in values.split(",")]


def sweep(
    scenario: ScenarioArgument,
    seeds: Annotated[
        str, typer.Option(metavar="N|A:B|A,B", help="Seeds 1 to N, a range, or a list.")
    ] = "10",
    grid: Annotated[
        list[str] | None,
        typer.Option(metavar="SECTION.KEY=A,B", help="Values to try for a key. Repeatable."),
    ] = None,
    variants: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Named settings: a TOML file with a table for each label."
        ),
    ] = None,
    every: Annotated[
        int | None, typer.Option(metavar="K", help="Events between the samples in curves.csv.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a folder in sweeps/.")
    ] = None,
    set_: SetOption = None,
    engine: EngineOption = None,
    workers: Annotated[
        int | None, typer.Option(metavar="K", help="Local processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario over seeds, variants and a grid of keys. The same command resumes."""
    with friendly(as_json) as output:
        from nashnet.sweeps.sweep import Sweep

        axes = dict(map(_axis, grid or ()))
        if len(axes) < len(grid or ()):
            raise nashnet.InputError("--grid: a key is given twice. List its values together.")
        given = scenario, _seeds(seeds), axes, settings(set_, engine), force
        job = Sweep(*given, variants=variants, every=every)
        try:
            with progress_bar() as progress:
                result = job.run(
                    out, workers, scheduler, progress, lambda text: warn(f"note: {text}")
                )
        except (KeyboardInterrupt, OSError) as error:
            if job.result is not None:
                output.show(job.result, describe(error) if isinstance(error, OSError) else None)
            raise
        output.finish(result)
