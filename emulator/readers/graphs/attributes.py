"""Add the edges of formats that give each edge a table of attributes.

GraphML, GEXF, DOT, GML, node-link JSON and networkx graphs all come here as a list of `Link`s, so
that one rule says which attribute is the weight and which is the relation.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nashnet.network.errors import NetworkError
from nashnet.readers.choices import MAX_RELATIONS, NO_RELATION, RELATIONS, choose_relation
from nashnet.readers.edges import EdgeList
from nashnet.readers.numbers import NumberReader, is_number
from nashnet.readers.reading import AmbiguityError, listing
from nashnet.readers.rows import FileOptions
from nashnet.readers.text import excerpt

_NO_DATA = {"id", "key", "source", "target", "edge id", "suid", "networkx_key", "index"}
"""These attributes identify an edge, so a number under one is no weight that was overlooked."""

_SAMPLE_LINKS = 1000
"""The note about numbers that were not read looks at this many edges, as it is only a hint."""


class Link(NamedTuple):
    """An edge from `tail` to `head`, which are ids of nodes. With `both` it is undirected."""

    tail: Any
    head: Any
    attributes: Mapping[Any, Any]
    both: bool


def direction(directed: bool, options: FileOptions) -> str:
    """The word for how a graph was read, given whether its file says that it is directed."""
    return "directed" if directed and not options.undirected else "undirected"


def label_in(attributes: Mapping[Any, Any], *keys: str) -> Any:
    """The first of these attributes that has a value, in whatever case it is written."""
    found = {str(key).lower(): value for key, value in attributes.items()}
    return next((found[key] for key in keys if found.get(key) not in (None, "")), None)


def add_links(
    links: Sequence[Link], names: Mapping[Any, str], options: FileOptions, edges: EdgeList
) -> None:
    """Add the links of the chosen relation. `names` has the player's name for each node's id.

    The weight is the attribute "weight" or "value", or else 1.
    """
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
                    f"an edge ends at {excerpt(str(end))}, which is no node. Add the node."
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
        for link in links[:_SAMPLE_LINKS]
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
    """Each link's relation, from the first of the attributes `keys` that holds any, or else []."""
    for key in (key for key in (*RELATIONS, "label", "edge label") if key in keys):
        values = (label_in(link.attributes, key) for link in links)
        kinds = ["" if value is None else str(value).strip() for value in values]
        found = {kind.lower() for kind in kinds} - NO_RELATION
        # A drawing's labels may be weights or remarks.
        worded = len(found) <= MAX_RELATIONS and not any(map(is_number, found))
        if found and (key in RELATIONS or worded):
            return kinds
    return []


def _weight(value: Any, number: NumberReader) -> float:
    """An attribute's value as a weight. Messages name no line, since an attribute has none."""
    try:
        if isinstance(value, str):
            return number(value.strip(), 0)
        return 1.0 if value is None else float(value)
    except AmbiguityError as ambiguity:
        cause = ambiguity.cause.replace("line 0", "an edge's weight", 1)
        raise AmbiguityError(
            cause, ambiguity.mend, decimal=[mark for _, mark in ambiguity.settings]
        ) from None
    except (TypeError, ValueError, OverflowError):
        raise NetworkError(
            f"an edge has the weight {excerpt(str(value))}. Give it a number, with a decimal point."
        ) from None
