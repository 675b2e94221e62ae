"""Add the edges of formats that give each a table of attributes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nashnet.network.errors import NetworkError
from nashnet.readers.choices import choose_relation
from nashnet.readers.edges import EdgeList
from nashnet.readers.numbers import NumberReader, is_number
from nashnet.readers.reading import AmbiguityError, listing
from nashnet.readers.rows import RELATIONS, FileOptions

_NO_DATA = {"id", "key", "source", "target", "edge id", "suid", "networkx_key", "index"}


class Link(NamedTuple):
    tail: Any
    head: Any
    attributes: Mapping[Any, Any]
    both: bool


def direction(directed: bool, options: FileOptions) -> str:
    return "directed" if directed and not options.undirected else "undirected"


def label_in(attributes: Mapping[Any, Any], *keys: str) -> Any:
    """The first of these attributes that has a value, in whatever case it is written."""
    found = {str(key).lower(): value for key, value in attributes.items()}
    return next((found[key] for key in keys if found.get(key) not in (None, "")), None)


def add_links(
    links: Sequence[Link], names: Mapping[Any, str], options: FileOptions, edges: EdgeList
) -> None:
    keys = {str(key).lower() for link in links for key in link.attributes}
    kinds = _relations(links, keys)
    wanted = choose_relation(kinds, options, edges.notes)
    if wanted is not None:
        links = [link for link, kind in zip(links, kinds, strict=True) if kind == wanted]
    blank, number = 0, NumberReader((), options.decimal)
    for tail, head, attributes, both in links:
        for end in (tail, head):
            if end not in names:
                raise NetworkError(
                    f"an edge ends at {str(end)[:40]!r}, which is no node. Add the node."
                )
        value = label_in(attributes, "weight", "value")
        blank += value is None
        weight = _weight(value, number)
        edges.add(names[tail], names[head], weight, both or bool(options.undirected))
    if blank < len(links):
        edges.note_unweighted(blank)
        return
    numeric = {
        str(key)
        for link in links[:1000]
        for key, value in link.attributes.items()
        if str(key).lower() not in _NO_DATA and not isinstance(value, bool)
        if is_number(str(value))
    }
    if numeric:
        edges.notes.append(
            f"The edges have numbers under {listing(sorted(numeric))}, which were not read. "
            'Only an attribute named "weight" or "value" is a weight.'
        )


def _relations(links: Sequence[Link], keys: set[str]) -> list[str]:
    for key in (key for key in (*RELATIONS, "label", "edge label") if key in keys):
        values = (label_in(link.attributes, key) for link in links)
        kinds = ["" if value is None else str(value).strip() for value in values]
        found = {kind.lower() for kind in kinds} - {"", "directed", "undirected"}
        # A drawing's labels may be weights or remarks.
        if found and (key in RELATIONS or (len(found) <= 12 and not any(map(is_number, found)))):
            return kinds
    return []


def _weight(value: Any, number: NumberReader) -> float:
    try:
        if isinstance(value, str):
            return number(value.strip(), 0)
        return 1.0 if value is None else float(value)
    except AmbiguityError as doubt:
        cause = doubt.cause.replace("line 0", "an edge's weight", 1)
        raise AmbiguityError(
            cause, doubt.mend, decimal=[mark for _, mark in doubt.settings]
        ) from None
    except (TypeError, ValueError, OverflowError):
        raise NetworkError(
            f"an edge has the weight {str(value)[:40]!r}. Give it a number, with a decimal point."
        ) from None
