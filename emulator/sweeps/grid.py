"""What a sweep runs: its seeds, and its points, which are the variants crossed with the grid.

A *variant* is a named set of overrides. A *choice* is one point as a table shows it: the variant's
label if there are variants, and a value for each key of the grid.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nashnet.analysis.log.records import Json
from nashnet.spec import scenario_file
from nashnet.spec.errors import InputError, at
from nashnet.spec.scenario_file import plain, split_key
from nashnet.spec.schema import MAX_SEED, Spec
from nashnet.spec.user_code.objects import is_storable, name_of

MAX_RUNS = 1_000_000
"""The most runs in one sweep. All their rows are in memory together."""

MAX_POINTS = 2_000
"""The most points in a sweep. Each is loaded and planned before the first run starts."""

VARIANT = "variant"
"""The column that holds a variant's label."""

_MAX_LABEL_LENGTH = 200
"""The most characters in a label, which is the same as for a player's name."""

_MERGED = "parameters", "constraints"
"""The tables within a section whose keys a file of variants sets one by one. Any other table, such
as a step for each player, is one value."""

Variants = Mapping[str, Mapping[str, Any]]


class Setting(NamedTuple):
    """One point of a sweep: how it is shown, and the keys that it sets."""

    choice: Json
    overrides: Json


def _require_size(points: int, seeds: int) -> None:
    if not 0 < points <= MAX_POINTS or points * seeds > MAX_RUNS:
        raise InputError(
            f"a sweep has 1 to {MAX_POINTS:,} points in its grid, and up to {MAX_RUNS:,} runs. "
            "Give each key some values, and split a larger sweep."
        )


def seeds_of(seeds: int | Iterable[int]) -> list[int]:
    """The seeds as a list, each once. An endless iterable is read only up to the limit."""
    given = range(1, seeds + 1) if isinstance(seeds, int) else seeds
    found = list(itertools.islice(given, MAX_RUNS + 1))
    _require_size(points=1, seeds=len(found))
    found = plain(found)
    if not found or not all(type(seed) is int and 0 <= seed <= MAX_SEED for seed in found):
        raise InputError("seeds: give at least one, each a whole number of 0 or more.")
    return list(dict.fromkeys(found))


def settings_of(
    overrides: Mapping[str, Any],
    variants: Variants | None,
    grid: Mapping[str, Iterable[Any]],
    seeds: int,
) -> list[Setting]:
    """Each variant with every combination of the grid's values. With neither, one point."""
    axes = {}
    for key, values in grid.items():
        if key == "run.seed":
            raise InputError("grid: run.seed is swept by --seeds. Give it there.")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"grid: give {key} a list of values.")
        axes[key] = plain(list(itertools.islice(values, MAX_POINTS + 1)))
    if variants is not None:
        _require_variants(variants, grid)
    _require_size(math.prod(map(len, axes.values())) * len(variants or [None]), seeds)
    choices = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]
    if variants is None:
        return [Setting(choice, {**overrides, **choice}) for choice in choices]
    return [
        Setting({VARIANT: label, **choice}, _in_turn(overrides, keys, choice))
        for (label, keys), choice in itertools.product(variants.items(), choices)
    ]


def _in_turn(*layers: Mapping[str, Any]) -> Json:
    """One set of overrides that does what these do, one after another."""
    found: Json = {}
    for key, value in itertools.chain.from_iterable(layer.items() for layer in layers):
        found.pop(key, None)
        found[key] = value
    return found


def _require_variants(variants: Any, grid: Iterable[str]) -> None:
    if not isinstance(variants, Mapping) or not variants:
        raise InputError(
            'variants: give a dictionary by label, as {"Ours": {"algorithm": MyClass}}, with at '
            "least one."
        )
    for label, keys in variants.items():
        if not (isinstance(label, str) and label.strip() and len(label) <= _MAX_LABEL_LENGTH):
            raise InputError(
                f"variants: a label is text, of 1 to {_MAX_LABEL_LENGTH} characters. Rename "
                f"{repr(label)[:_MAX_LABEL_LENGTH]}."
            )
        if not isinstance(keys, Mapping) or not all(isinstance(key, str) for key in keys):
            raise InputError(
                f'variants: give {label!r} its overrides as a dictionary, as {{"algorithm": '
                'MyClass}, or {"algorithm.name": "gossip"}.'
            )
        if "run.seed" in keys:
            raise InputError(f"variants: {label!r} sets run.seed. All variants share the seeds.")
        for key, swept in itertools.product(keys, grid):
            if split_key(key)[: len(split_key(swept))] == split_key(swept):
                raise InputError(
                    f"variants: {label!r} sets {key}, and the grid's {swept} would replace that. "
                    "Keep it in one of them."
                )


def read_variants(path: Path) -> dict[str, Json]:
    """Read a TOML file with a table for each label. Each key in a table is one override."""
    found = {}
    with at(str(path)):
        for label, table in scenario_file.read(path)[0].items():
            if not isinstance(table, dict):
                raise InputError(
                    f"`{label}` stands outside any variant. Put it below a label in brackets, "
                    'such as ["Algorithm 1"].'
                )
            with at(f"[{label}]"):
                found[label] = dict(_overrides(table, path.resolve().parent))
        if not found:
            raise InputError('it has no variants. Begin each with its label, as ["Algorithm 1"].')
    return found


def _overrides(table: Json, folder: Path) -> Iterator[tuple[str, Any]]:
    """A variant's table as dotted keys. A file that it names is looked for from that `folder`."""
    for section, keys in table.items():
        if split_key(section)[0] not in Spec.__struct_fields__:
            raise InputError(
                f"`{section}` is no section of a scenario. Write each key with its section, as "
                'algorithm.step = 0.1, and a label that has a dot in quotes, as ["step 0.1"].'
            )
        if not isinstance(keys, dict) or "." in section:
            yield section, _from(folder, split_key(section)[-1], keys)
        elif section == "algorithm" and keys.keys() & {"file", "module"}:
            # The scenario's own class and parameters would not suit other code.
            yield section, {"name": "python"} | {k: _from(folder, k, v) for k, v in keys.items()}
        else:
            for key, value in keys.items():
                if key in _MERGED and isinstance(value, dict):
                    yield from ((f'{section}.{key}."{name}"', v) for name, v in value.items())
                else:
                    yield f"{section}.{key}", _from(folder, key, value)


def _from(folder: Path, key: str, value: Any) -> Any:
    return str(folder / value) if key == "file" and isinstance(value, str) else value


def named(value: Any, namesakes: dict[str, list[int]] | None) -> Any:
    """A choice with each Python object replaced by its name, so that it can be stored.

    Different objects of one name become "Made", "Made #2" and so on. `namesakes` remembers them
    from call to call. With None they are not numbered, as earlier releases had it.
    """
    if isinstance(value, dict):
        return {key: named(item, namesakes) for key, item in value.items()}
    if isinstance(value, list):
        return [named(item, namesakes) for item in value]
    if value is None or is_storable(value):
        return value
    name = name_of(value)
    if namesakes is None:
        return name
    seen = namesakes.setdefault(name, [])
    if id(value) not in seen:
        seen.append(id(value))
    number = seen.index(id(value)) + 1
    return name if number == 1 else f"{name} #{number}"


def label(choice: Json) -> str:
    """A short name for a point, such as "gossip, loss 0.3", for tables and legends."""

    def words(key: str, value: Any) -> str:
        if key == "algorithm" and isinstance(value, dict):
            return label({f"algorithm.{name}": item for name, item in value.items()})
        is_name = key in (VARIANT, "algorithm", "algorithm.name")
        return str(value) if is_name else f"{key.rpartition('.')[2]} {value}"

    return ", ".join(words(key, value) for key, value in choice.items())
