"""Find, read and write scenario files, and apply overrides such as `--set`.

On the way in, this module deals in plain data as TOML gives it, before `validate` has seen it. On
the way out, it writes a validated `Spec` as TOML for a run folder, and takes its digests.
"""

import contextlib
import hashlib
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any
from unicodedata import normalize

import msgspec
import tomli_w

from nashnet.games.callables import Game
from nashnet.games.errors import suggest
from nashnet.readers.numbers import MAYBE_THOUSANDS
from nashnet.readers.text import decode, folded, read_bytes
from nashnet.spec.errors import InputError
from nashnet.spec.schema import DEFAULT_EVENTS, FILE_KEYS, RunSpec, Spec

Data = dict[str, Any]

_GRAPH_SOURCES = {
    "edges": (),
    "generator": ("columns", "degree", "seed", "redraw"),
    "file": FILE_KEYS,
}
"""The keys that each give a graph, with the options that belong to that key alone."""

# TOML wants a digit on each side of the point, and people write .1 and 5.
_BARE_POINT = re.compile(
    r""""[^"]*"|'[^']*'|(?P<before>(?<![\w.])\.(?=\d))|(?P<after>(?<=\d)\.(?!\d))"""
)
_WITH_ZERO: dict[str | None, str] = {"before": "0.", "after": ".0"}
_FENCED = re.compile(r"\A(\s*)```[\w ]*(\n.*\n)```\s*\Z", re.DOTALL)
"""A scenario that was copied from a manual or a chat may still be in its code fence."""
_NUMBER = re.compile(r"[-+]?\d{1,18}(\.\d+)?(e[-+]?\d\d?)?", re.ASCII)
_ENCODING = re.compile(rb"""^encoding\s*=\s*["']([\w-]+)["']""", re.MULTILINE)
_ENCODING_SEARCH_BYTES = 10_000
"""How far into a file its `encoding` key is looked for. It must come before the first section, so
the edges of a long file need not be searched."""


def shipped() -> dict[str, Path]:
    """The files of the scenarios that come with nashnet, by name."""
    folder = Path(str(resources.files("nashnet.scenarios")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def locate(name: str) -> Path:
    """Find the scenario that a name means: a file, else a shipped one, else a run folder's."""
    path, known = Path(name), shipped()
    try:
        if path.exists() and not path.is_dir():
            return path
        if name in known:
            return known[name]
        if (path / "scenario.toml").is_file():
            return path / "scenario.toml"
    except (OSError, ValueError):
        pass
    raise InputError(f"there is no such file, and no such shipped scenario. {suggest(name, known)}")


def read(path: Path) -> tuple[Data, list[str]]:
    """Parse a scenario file. Returns its data, and notes on how its text was decoded."""
    raw = read_bytes(path)
    stated = _ENCODING.search(raw[:_ENCODING_SEARCH_BYTES])
    text, notes = decode(raw, stated[1].decode() if stated else None, "encoding")
    text = _FENCED.sub(r"\1\2", text)
    try:
        data = tomllib.loads(text.replace("\u00a0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}. {_mend(text, str(error))}") from None
    data.pop("encoding", None)
    return data, [f"{path.name} {note}" for note in notes]


def _mend(text: str, error: str) -> str:
    """Guess, from the line that TOML refused, how to correct it."""
    found = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point, as 0.5."
    if re.search("[“”„‘’]", line):
        return "Use straight quotes (\" or '), not curly ones."
    if "\\" in line:
        return "Put a path with backslashes in single quotes, or write it with /."
    if "overwrite" in error or "twice" in error:
        return "Give each key and section only once."
    if line.count('"') > 2 and "x[" in line:
        return 'Put a formula that holds "names" in single quotes.'
    return "Each line is a [section], key = value or a # comment; text and odd names need quotes."


def meant(text: str) -> str | float:
    """What text must mean where a keyword or a number is due: "Ring" is "ring", and "3" is 3."""
    word = folded(text).removesuffix(".")
    if _NUMBER.fullmatch(word) and not MAYBE_THOUSANDS.fullmatch(word):
        return int(word) if word.lstrip("+-").isdigit() else float(word)
    return {"true": True, "false": False}.get(word, word)


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split section.key=value into its key and its value, which is TOML or else plain text."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write it as section.key=value, as in run.seed=3.")
    for attempt in (
        text,
        _BARE_POINT.sub(lambda found: _WITH_ZERO.get(found.lastgroup, found[0]), text),
    ):
        with contextlib.suppress(ValueError, RecursionError):
            return key.strip(), tomllib.loads(f"value = {attempt}")["value"]
    return key.strip(), text.strip()


def split_key(key: str) -> list[str]:
    """Split a key at its dots, except for those within double quotes."""
    return [part.strip('"') for part in re.findall(r'"[^"]*"|[^.]+', key) or [key]]


def override(data: Data, overrides: Mapping[str, Any]) -> None:
    """Set dotted keys in the data, in place. A number in a key picks from a list, from 1."""
    for key, value in overrides.items():
        *sections, last = split_key(key)
        table = data
        for section in sections:
            if isinstance(table, list) and section.isdecimal() and 0 < int(section) <= len(table):
                table = table[int(section) - 1]
            elif isinstance(table, dict):
                if isinstance(table.get(section), type):  # an algorithm's class, and now its keys
                    table[section] = {"name": table[section]}
                elif isinstance(table.get(section), Game):  # a Python game, and now its noise
                    table[section] = {"kind": table[section]}
                table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise InputError(f"{key}: {'.'.join(sections)} is not a table. Set it as a whole.")
        is_graph = sections == ["network"] or sections[:-1] == ["network", "phases"]
        if is_graph and last in _GRAPH_SOURCES:  # a new graph replaces the old one
            for stale in _keys_of_other_sources(last):
                if ".".join([*sections, stale]) not in overrides:
                    table.pop(stale, None)
        if sections[-1:] == ["parameters"] and last not in table:  # µ typed for μ
            alike = (k for k in table if normalize("NFKC", k) == normalize("NFKC", last))
            last = next(alike, last)
        table[last] = value


def _keys_of_other_sources(source: str) -> list[str]:
    """The keys that give a graph in any other way than by `source`."""
    keys = ["phases"]
    for other, options in _GRAPH_SOURCES.items():
        if other != source:
            keys += [other, *options]
    return keys


def plain(value: Any) -> Any:
    """Copy data as TOML would give it: keys are text, arrays are lists, and None is left out."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, type):
        return value
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def dumps(spec: Spec) -> str:
    """A scenario as TOML, with its graphs at the end."""
    data = plain(msgspec.to_builtins(spec))
    network = data.pop("network")
    phases = network.pop("phases", ())
    tables = [("[network]", network), *(("[[network.phases]]", phase) for phase in phases)]
    return tomli_w.dumps(data) + "".join(_graph_table(*table) for table in tables)


def _graph_table(heading: str, table: Data) -> str:
    edges = table.pop("edges", None)
    text = f"\n{heading}\n{tomli_w.dumps(table)}"
    if edges is None:
        return text
    # One edge to a line, where tomli_w would take four. For these values JSON is TOML.
    lines = (msgspec.json.encode(edge).decode() for edge in edges)
    return text + "edges = [\n" + "".join(f"    {line},\n" for line in lines) + "]\n"


def without_defaults(value: Any) -> Any:
    """A scenario as data that stays the same when a later release adds keys.

    A `run.max_events` of the default length is left out too. Earlier releases wrote it into every
    folder, and left it out of their digests and fingerprints.
    """
    if isinstance(value, RunSpec) and value.max_events == DEFAULT_EVENTS:
        value = msgspec.structs.replace(value, max_events=None)
    if isinstance(value, dict):
        return {key: without_defaults(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(without_defaults, value))
    if not isinstance(value, msgspec.Struct):
        return value
    given = {"kind": value.__struct_config__.tag}
    for field in msgspec.structs.fields(value):
        made = field.default_factory
        item = without_defaults(getattr(value, field.name))
        if item != without_defaults(made() if callable(made) else field.default):
            given[field.name] = item
    return given


def digests(spec: Spec, others: Mapping[str, bytes]) -> dict[str, str]:
    """A digest of each section that is set, and of each of the files in `others`.

    They ignore what an editor may change in saving: line ends, a byte order mark, Unicode's forms.
    """
    sections = without_defaults(spec)
    parts = {
        key: msgspec.json.encode(value, order="sorted")
        for key, value in sections.items()
        if value is not None
    }
    found = {}
    for name, content in {**parts, **others}.items():
        text = content.decode(errors="replace").replace("\ufeff", "").replace("\u00a0", " ")
        text = normalize("NFC", text.replace("\r\n", "\n"))
        found[name] = hashlib.sha256(text.encode()).hexdigest()[:12]
    return found
