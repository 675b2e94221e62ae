"""Read lines such as `a -> b`, as people type them.

A line may chain several arrows, point either way or both, and end in several receivers or a weight,
as in `a <-> b -> c, d: 2`. `graph_file` tries `has_arrows` on text of no marked format.
"""

import re
from itertools import pairwise
from typing import NamedTuple

from nashnet.network.errors import NetworkError
from nashnet.network.graph import require_size
from nashnet.readers.choices import choose_relation
from nashnet.readers.edges import EdgeList
from nashnet.readers.numbers import NumberReader, is_number
from nashnet.readers.reading import AmbiguityError
from nashnet.readers.rows import FileOptions, Row
from nashnet.readers.text import excerpt

_QUOTED = r'"[^"]*"'
_ARROW = re.compile(rf"{_QUOTED}|(<[-=]{{1,2}}>|[-=–]{{1,2}}>|<-{{1,2}}|[→⟶⇒←↔⇄⇔]|(?<=\s)--(?=\s))")
_MARKED_WEIGHT = re.compile(r"(.*?)(?::|[\[(] *(?:weight *= *)?)\s*\"?([^\s\"\])]+)\"? *[\])]?")
_BARE_WEIGHT = re.compile(r"(.*?[^\s,;])[,;]?(?:\s+|(?<=[,;]))(\S+)")
_LONGEST_LINE = 5000
"""What follows the last arrow may be this long. The patterns for a weight are slow on long text."""

_SAMPLE_LINES = 200
"""Whether a file is made of arrows is judged from this many lines, so that it is quick to tell."""
_SAMPLE_CHARACTERS = 100_000
"""Those lines are taken from this many characters, so that a long file is not split whole."""


class _Senders(NamedTuple):
    """What the names before the arrows are like, which shows how to read what follows the last."""

    names: set[str]
    numbered: bool
    """Whether some name is a number, so that a number at the end may be a player."""
    spaced: bool
    """Whether some name has a space in it, so that `Firm 2` may be one name."""
    listlike: bool
    """Whether each has one line, and nothing but their names follows the arrows."""


def has_arrows(text: str) -> bool:
    """Whether the lines are arrows, and not an edge list with an arrow in some name or remark."""
    lines = _lines(text[:_SAMPLE_CHARACTERS], None)[:_SAMPLE_LINES]
    joined = [cells for _, cells in lines if len(cells) > 1]
    others = [cells[0] for _, cells in lines if len(cells) == 1]
    if not joined or all(len(re.findall("[,;\t]", cells[0].strip())) > 1 for cells in joined):
        return False
    spaced = all(cells[0][-1:].isspace() for cells in joined)
    tabular = any(re.search("[,;\t]", line) for line in others)
    return not others or (spaced and len(joined) > len(others) and not tabular)


def read_arrows(text: str, options: FileOptions, edges: EdgeList) -> str:
    """Add the edges of the lines, and say what was read. The first line may be a title."""
    choose_relation((), options, edges.notes)
    require_size(0, text.count("\n"))
    lines = _lines(text, options.comments)
    senders = [_plain(cell) for _, cells in lines for cell in cells[:-1:2]]
    known = set(senders)
    listlike = len(known) == len(senders) and all(
        known.issuperset(re.split(r"[\s,]+", cells[-1].strip())) for _, cells in lines
    )
    seen = _Senders(known, any(map(str.isdigit, known)), any(" " in n for n in known), listlike)
    found = []
    for line, cells in lines:
        if len(cells) == 1:
            if line != lines[0].line:
                raise NetworkError(f"line {line} has no arrow. Write it as: sender -> receiver")
            edges.notes.append(f"Line {line} ({excerpt(cells[0])}) was taken for a title.")
            continue
        if any(re.search("[,;\t]", re.sub(_QUOTED, "", c).strip()) for c in cells[:-1:2]):
            raise AmbiguityError(
                f"line {line} has several cells before an arrow",
                "Write each edge as sender -> receiver, with quotes around a name with a comma",
                format=["edges"],
            )
        last, weight = _receivers(line, cells[-1].strip(), seen)
        groups = [*([_plain(cell)] for cell in cells[:-1:2]), last]
        for arrow, (tails, heads) in zip(cells[1::2], pairwise(groups), strict=True):
            found += [(line, tails[0], arrow, head, weight) for head in heads]
    weights = [weight for *_, weight in found]
    number = NumberReader(weights, options.decimal)
    for line, tail, arrow, head, weight in found:
        back = arrow[0] in "<←" and arrow[-1] != ">"
        both = not back and (arrow[0] in "<↔⇄⇔" or arrow == "--")
        ends = (head, tail) if back else (tail, head)
        if not all(ends):
            raise NetworkError(f"line {line}: an arrow lacks a name at one end. Complete it.")
        edges.add(*ends, number(weight or "1", line), both or bool(options.undirected))
    if any(weights):
        edges.note_unweighted(weights.count(""))
    return "lines of arrows"


def _lines(text: str, comments: bool | None) -> list[Row]:
    """Each line that is no comment, split into a name, an arrow, a name, and so on."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if comments is not False:
            line = "" if line.startswith(("#", "%", "//")) else re.split(r"\s(?:#|//)\s", line)[0]
        if line := line.rstrip(";, \t"):
            cells, start = [], 0
            for arrow in (match for match in _ARROW.finditer(line) if match[1]):
                cells += [line[start : arrow.start()], arrow[1]]
                start = arrow.end()
            rows.append(Row(number, [*cells, line[start:]]))
    return rows


def _receivers(line: int, text: str, seen: _Senders) -> tuple[list[str], str]:
    """The names after the last arrow, and the weight if there is one."""
    known, listlike = seen.names, seen.listlike
    if _plain(text) in known or re.fullmatch(_QUOTED, text):
        return [_plain(text)], ""
    if len(text) > _LONGEST_LINE:
        raise NetworkError(
            f"line {line} is over {_LONGEST_LINE:,} characters. Give each edge a line."
        )
    unsure = NetworkError(
        f"line {line}: {excerpt(text)} may be one name, several, or a name and a weight. "
        'Write an edge a line, as: "sender" -> "receiver": weight'
    )
    weight = ""
    marked = _MARKED_WEIGHT.fullmatch(text)
    if marked and is_number(marked[2]):
        text, weight = marked[1].strip(), marked[2]
    elif (bare := _BARE_WEIGHT.fullmatch(text)) and is_number(bare[2]):
        numbered = bare[2].isdigit() and seen.numbered
        if not (numbered and listlike and "," in text):
            spaced = _plain(bare[1]) not in known and seen.spaced
            if spaced or (numbered and (listlike or "," in text)):
                raise unsure
            text, weight = bare[1], bare[2]
    names = []
    for part in re.findall(rf'(?:{_QUOTED}|[^,"]|")+', text) or [""]:
        name = _plain(part)
        if name not in known and '"' not in part.strip()[:1]:
            pieces = name.split()
            if re.search(r"[\[\](){}:;=\t]", name) or (pieces[1:] and known.intersection(pieces)):
                raise unsure
        names.append(name)
    return names, weight


def _plain(name: str) -> str:
    """The name without the space and the quotes around it."""
    name = name.strip()
    return name[1:-1] if re.fullmatch(_QUOTED, name) else name
