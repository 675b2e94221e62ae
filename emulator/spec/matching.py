"""Match the rows or the columns of a table of parameters to the players."""

import re
from collections import Counter

from nashnet.games.errors import suggest
from nashnet.network.errors import NetworkError
from nashnet.readers.columns import cell
from nashnet.readers.headers import headings
from nashnet.readers.numbers import is_amount, refuse_placeholders
from nashnet.readers.reading import AmbiguityError, Column
from nashnet.readers.rows import Row
from nashnet.readers.text import folded, player_name
from nashnet.spec.errors import InputError
from nashnet.spec.roster import Roster

_WHO = (
    "player|agent|node|vertex|bus|firm|company|shop|store|plant|generator|producer|supplier|seller"
    "|buyer|consumer|customer|household|user|person|actor|country|vehicle|car|ev"
)
_WHICH = "name|id|label|code|key|no|nr|num|number|index|i|#"
_NAMES_HEADING = re.compile(rf"({_WHO})(_?({_WHICH}))?_?|({_WHICH})_?|players|names")
"""A heading such as `firm`, `Bus ID` or `name` says that its column tells who a row is about."""


def as_name(text: str) -> str:
    """The cell as a player's name, or nothing if it cannot be one."""
    try:
        return player_name(text)
    except NetworkError:
        return ""


def _loosely(text: str) -> str:
    """A name whatever its case and spacing, and 3.0, as pandas may write it, for 3."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", folded(text))


def _spelt_as_players(labels: list[str], roster: Roster) -> list[str]:
    """Each label as a name. One that loosely fits just one player who is absent becomes theirs."""
    names = list(map(as_name, labels))
    if not (absent := roster.index.keys() - set(names)):
        return names
    alike = Counter(map(_loosely, roster.listed))
    spellings = {key: name for name in absent if alike[key := _loosely(name)] == 1}
    return [spellings.get(_loosely(name), name) for name in names]


def match_players(labels: list[str], what: str, roster: Roster, notes: list[str]) -> dict[str, int]:
    """Where each player is among the labels of the rows or columns, which `what` names."""
    found: dict[str, int] = {}
    refuse_placeholders(labels)
    names = _spelt_as_players(labels, roster)
    for place, name in enumerate(names):
        if name in found:
            raise InputError(f"player {name!r} has two {what}s. Remove one.")
        if name in roster.index:
            found[name] = place
    others = [label for label, name in zip(labels, names, strict=True) if name not in found]
    for name in roster.names:
        if name not in found:
            hint = suggest(name, others)
            if not hint.startswith("Did"):
                stranger = next(filter(None, others), None)
                hint = "Add one." if stranger is None else f"Add one, or rename {stranger[:40]!r}."
            raise InputError(f"player {name!r} has no {what}. {hint}")
    if others:
        notes.append(f"{len(others):,} {what}(s) name no player, and were left out.")
    if loose := [name for name, place in found.items() if as_name(labels[place]) != name]:
        notes.append(f"{labels[found[loose[0]]]!r} was taken for player {loose[0]!r}.")
    return found


def names_column(header: list[str], body: list[Row], values: int, roster: Roster) -> int:
    """The column of the players' names, where the user has not said which it is.

    That a column holds the names is not enough, as a rank may hold 1, 2, 3 and a grade A, B, C.
    """
    width = max(len(row.cells) for row in body)
    cells = {n: [cell(row, n) for row in body] for n in range(width) if n != values}
    columns = {place: _spelt_as_players(texts, roster) for place, texts in cells.items()}
    counts = {place: len(roster.index.keys() & names) for place, names in columns.items()}
    headed = {n for n, text in enumerate(headings(header)) if _NAMES_HEADING.fullmatch(text)}
    if not any(counts.values()):
        refuse_placeholders(text for texts in cells.values() for text in texts)
        raise InputError(
            f"no column has the players' names, such as {roster.names[0]!r}. Add one, or name the "
            "players as the file does."
        )
    best = max(counts, key=lambda place: (counts[place], place in headed))
    if counts[best] < len(roster.names):
        return best  # the matching will say who is missing
    by_number = all(map(is_amount, roster.names))
    may_fit_by_chance = by_number or all(len(name) == 1 for name in roster.names)
    is_index = best == 0 and header[:1] == [""]  # where pandas and R put the labels of the rows

    def is_rival(place: int) -> bool:
        """Whether this other column may just as well tell who a row is about."""
        texts = [text for text in cells[place] if text]
        is_wordy = not any(map(is_amount, texts))
        numbers = [re.sub(r"^\D+", "", text) for text in cells[place]]  # Firm 2 may be player 2
        if by_number and numbers != columns[best] and roster.index.keys() <= set(numbers):
            return True
        if counts[place] == counts[best] or best in headed:
            return counts[place] == counts[best] or (place in headed and counts[place] > 0)
        if may_fit_by_chance:
            return place in headed or (is_wordy and len(set(texts)) == len(body) and not is_index)
        return is_wordy and (place in headed or (place < best and counts[place] > 0))

    rivals = [place for place in columns if columns[place] != columns[best] and is_rival(place)]
    in_order = [name for name in columns[best] if name in roster.index] == list(roster.names)
    column = Column.under(header, best)
    if rivals:
        doubt = f"{Column.under(header, rivals[0])} may be what names the rows"
    elif by_number and column.heading and best not in headed and not in_order:
        doubt = "its heading does not say that it holds them"
    else:
        return best
    fitting = [best, *(place for place in rivals if counts[place] == counts[best])]
    raise AmbiguityError(
        f"{column} fits the players' names, but {doubt}",
        "" if fitting[1:] else "Make the names in the file and in the scenario agree",
        names=[_field(header, place) for place in fitting],
    )


def _field(header: list[str], place: int) -> str | int:
    """What a user writes for this column: its heading, or its number if that does not tell."""
    heading = Column.under(header, place).heading
    return heading if heading and header.count(heading) == 1 else place + 1
