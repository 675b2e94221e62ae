"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class FigureFormat(StrEnum):
    pdf = "pdf"
    svg = "svg"
    png = "png"


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a shipped scenario's name.")
]
RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Set a scenario key. Repeatable."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, and no text.")]
SeedOption = Annotated[int | None, typer.Option(help="The root seed, in place of run.seed.")]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder. Default: a new one in runs/.")
]
PythonOption = Annotated[
    bool, typer.Option("--allow-python", help="Run the code of a Python game, which you trust.")
]
WaitOption = Annotated[
    int, typer.Option(min=3, metavar="SECONDS", help="How long to wait for a silent role.")
]
EngineOption = Annotated[
    str | None, typer.Option(metavar="tasks|compiled", help="In place of run.engine.")
]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Run even if the equilibrium is out of reach.")
]
