"""Make a sweep's result from its journal: to write its files, or to open it again later."""

import itertools
from pathlib import Path

import msgspec

from nashnet.analysis.log.records import Json
from nashnet.analysis.moments import course_of
from nashnet.outcomes.folder import Place, replace_file
from nashnet.readers.text import csv_line
from nashnet.spec.errors import InputError
from nashnet.sweeps.grid import VARIANT, label
from nashnet.sweeps.journal import JOURNAL, MANIFEST, Rows, read_manifest
from nashnet.sweeps.outcome import Described, SweepResult
from nashnet.sweeps.trial import COLUMNS


def open_folder(place: Place) -> SweepResult:
    """The result of a stored sweep. It changes no file, and runs none of the user's code."""
    folder = Path(place)
    folder = folder.parent if folder.is_file() else folder
    if not (folder / MANIFEST).is_file():
        mend = "Give the folder that the sweep named."
        if (folder / "scenario.toml").is_file():
            mend = "It is a single run, so open it with nashnet.open_run."
        raise InputError(f"{place}: there is no {MANIFEST} here. {mend}")
    try:
        described = msgspec.convert(read_manifest(folder / MANIFEST), Described)
    except msgspec.ValidationError as error:
        raise InputError(f"{folder / MANIFEST}: it is damaged ({error}). Restore it.") from None
    rows = Rows()
    try:
        with (folder / JOURNAL).open("rb") as file:
            rows.read(file, folder / JOURNAL)
    except OSError as error:
        raise InputError(f"{folder / JOURNAL}: {error.strerror}. Restore it.") from None
    if not all(0 <= point < len(described.points) for point, _ in rows):
        raise InputError(f"{folder / JOURNAL}: it has runs of another sweep. Restore it.")
    seeds = len({seed for _, seed in rows})
    is_complete = seeds >= described.seeds and len(rows) == seeds * len(described.points)
    try:
        return SweepResult(folder, described, rows, is_complete)
    except (LookupError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{folder / JOURNAL}: a row is damaged ({error!r}). Restore it.") from None


def write_files(result: SweepResult, described: Described, rows: Rows) -> None:
    """Write the tables and the figures into the sweep's folder."""
    from nashnet.inspection import style, sweep_figures

    folder, choices = result.folder, described.points
    lines = [[*choices[0], "seed", *COLUMNS], *(row.values() for row in result.rows)]
    replace_file(folder / "runs.csv", "".join(map(csv_line, lines)).encode())
    lines = [result.table[0].keys(), *(line.values() for line in result.table)]
    replace_file(folder / "table.csv", "".join(map(csv_line, lines)).encode())
    replace_file(folder / "curves.csv", result._curves.csv())
    labels = [label(choice) or described.scenario for choice in choices]
    groups = rows.by_point(len(choices))
    with style.drawing():
        drawn = {"figure": sweep_figures.sweep_figure(labels, groups)}
        if compares_algorithms(choices[0]):
            courses = [[course_of(r["course"]) for r in g if r.get("course")] for g in groups]
            drawn["comparison"] = sweep_figures.comparison_figure(labels, courses)
        for (name, figure), kind in itertools.product(drawn.items(), ("png", "pdf")):
            replace_file(folder / f"{name}.{kind}", style.render(figure, kind, dpi=200))


def compares_algorithms(choice: Json) -> bool:
    """Whether a sweep with such a choice has variants, or a key of `[algorithm]` in its grid."""
    return any(key.partition(".")[0] in (VARIANT, "algorithm") for key in choice)
