"""What a user's class recorded, as tables over the samples of a run.

The values stand in the log, so the algorithm need not be run again. The first pass over the log,
which verifies it, leaves in a `Sampler` the place of each sample and the length of each name. The
tables can then be sized beforehand, and a second pass fills them.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np

from nashnet.analysis.log.file import LogError, LogReader, WrongRecordError
from nashnet.analysis.log.records import Begun, Recorded, Restart
from nashnet.inspection.sampling import Sampler
from nashnet.network.graph import Array, Graph
from nashnet.spec.errors import InputError


def recorded_tables(
    log: Path,
    graph: Graph,
    sampler: Sampler,
    widths: Mapping[str, int],
    as_norms: Collection[str] = (),
) -> dict[str, Array]:
    """For each name in `widths`, every player's latest value, as [sample, player, entry].

    An entry is NaN before the player's first value, and beyond the end of a shorter one. For a name
    in `as_norms`, the one entry is the value's Euclidean norm.
    """
    samples = len(sampler.lines)
    tables = {name: np.full((samples, len(graph), w), np.nan) for name, w in widths.items()}
    if not tables:
        return tables
    try:
        for sample, news in enumerate(_news(log, sampler)):
            for table in tables.values() if sample else ():
                table[sample] = table[sample - 1]
            for (name, player), value in news.items():
                if name in tables:
                    entries = value if isinstance(value, list) else [value]
                    entries = [math.hypot(*entries)] if name in as_norms else entries
                    row = tables[name][sample, graph.index[player]]
                    row[: len(entries)], row[len(entries) :] = entries, np.nan
    except (LogError, WrongRecordError, KeyError, ValueError):
        raise InputError(
            f"{log} has been changed or moved since the run was opened. Open it again."
        ) from None
    return tables


def _news(log: Path, sampler: Sampler) -> Iterator[dict[tuple[str, str], float | list[float]]]:
    """For each sample, the values recorded since the one before, by name and player."""
    records, read = iter(LogReader(log)), 0
    news = _first_values(log, sampler.lines[-1])
    for line in sampler.lines:
        for record in itertools.islice(records, line - read):
            read += 1
            if type(record) is Recorded:
                news |= {(name, record.player): value for name, value in record.values.items()}
        if read < line:
            raise WrongRecordError("the log has become shorter")
        yield news
        news = {}


def _first_values(log: Path, lines: int) -> dict[tuple[str, str], float | list[float]]:
    """What the players recorded in `start`, before the first event and in their first lives.

    The log has these just after the first sample, but they are part of the state that it shows.
    """
    found, restarted = dict[tuple[str, str], float | list[float]](), set[str]()
    for before, record in itertools.pairwise(itertools.islice(LogReader(log), lines)):
        if record.k:
            break
        if type(record) is Restart:
            restarted.add(record.player)
        is_begun = type(record) is Begun and record.player not in restarted
        if is_begun and type(before) is Recorded:
            found |= {(name, before.player): value for name, value in before.values.items()}
    return found
