"""Apply the user's choices within a file: ids or labels, which network, and which relation.

A file may hold several networks, or a workbook several sheets. A network may hold several
relations, which are kinds of edge such as "likes" and "follows". The option `relation` chooses
among all of these, and `labels` says what names the players. The graph readers and `workbook` call
these functions, so that the options mean the same in every format.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from nashnet.network.errors import NetworkError
from nashnet.readers.edges import EdgeList
from nashnet.readers.reading import MAX_OFFERS, AmbiguityError, listing, spelt
from nashnet.readers.rows import FileOptions
from nashnet.readers.text import player_name

RELATIONS = ("relation", "relationship", "interaction", "predicate", "kind", "layer", "type")
"""What the column or attribute that tells relations apart is called."""
NO_RELATION = frozenset(("", "directed", "undirected"))
"""These values name no relation. Gephi's Type column holds the last two."""
MAX_RELATIONS = 12
"""Labels with more distinct words than this are taken for remarks, and not for relations."""


def add_nodes(
    labels: Mapping[Any, object], options: FileOptions, edges: EdgeList, *, usual: bool = False
) -> dict[Any, str]:
    """Add a file's nodes as players, and return the name of each by its id.

    `labels` has each node's label, or None. Players are named by their ids unless the user asks for
    labels, or `usual` says that this format's ids are mere positions.
    """
    ids = {node: node for node in labels}
    full = {node: node if label in (None, "") else label for node, label in labels.items()}
    if options.labels is False or all(str(node) == str(label) for node, label in full.items()):
        return edges.add_labelled(ids)
    try:
        # Drawings break a long label into lines.
        names = {node: player_name(str(label).replace("\n", " ")) for node, label in full.items()}
    except NetworkError as error:
        if options.labels or usual:
            cause = str(error).partition(". Use 1 to")[0]
            raise AmbiguityError(cause, "Change that label", labels=[False]) from None
        edges.notes.append("The nodes have labels, but not all can be names, so ids are used.")
        return edges.add_labelled(ids)
    distinct = len(set(names.values())) == len(names)
    if options.labels and not distinct:
        raise AmbiguityError("some nodes have the same label", "Rename them", labels=[False])
    if options.labels or usual or not distinct:
        return edges.add_labelled(names)
    node = next(node for node, name in names.items() if str(node) != name)
    edges.notes.append(
        f"The nodes have labels, such as {names[node]!r} for {str(node)!r}, but are named by their "
        "ids. To name them by their labels, set network.labels = true."
    )
    return edges.add_labelled(ids)


def choose_network(
    titles: Sequence[str | None],
    options: FileOptions,
    notes: list[str],
    *,
    what: str = "networks",
    usual: int | None = None,
) -> tuple[int, FileOptions]:
    """The position of the network to read, and the options for what is inside it.

    Networks go by their titles, or by number if the titles do not tell them apart. The relation
    "title/likes" chooses the relation "likes" inside one. `usual` is the position to read if the
    user chose none, and `what` is the word for the networks in a message.
    """
    are_distinct = all(titles) and len(set(titles)) == len(titles)
    names = [str(title if are_distinct else number) for number, title in enumerate(titles, 1)]
    wanted = None if options.relation is None else str(options.relation)
    if wanted in names:
        return names.index(wanted), replace(options, relation=None, within=f"{wanted}/")
    for position, name in enumerate(names):
        if wanted and wanted.startswith(f"{name}/"):
            return position, replace(options, relation=wanted[len(name) + 1 :], within=f"{name}/")
    if len(names) == 1:
        return 0, options
    found = f"has {len(names):,} {what}: {listing(names)}"
    if usual is None:
        missing = "" if wanted is None else f", and none is {spelt(wanted)}"
        raise AmbiguityError(f"it {found}{missing}", relation=names[:MAX_OFFERS])
    notes.append(
        f"The file {found}. Only {spelt(names[usual])} was read. For another, set "
        f"network.relation = {spelt(names[0 if usual else 1])}."
    )
    return usual, options


def choose_relation(kinds: Iterable[str], options: FileOptions, notes: list[str]) -> str | None:
    """The one relation to keep, or None to keep all.

    `kinds` has each edge's relation, or "" for none. A format that has no relations passes no
    kinds, so that a `relation` given by mistake is refused.
    """
    found = list(dict.fromkeys(kinds))
    names = [name for name in found if name]
    if options.relation is not None:
        wanted = str(options.relation)
        if wanted in names:
            return wanted
        others = f"only {listing(names)}" if names else "nor any other"
        raise AmbiguityError(
            f"it has no relation {spelt(wanted)}, {others}",
            "Remove network.relation",
            relation=[options.within + name for name in names[:MAX_OFFERS]],
        )
    if len(found) > 1:
        unnamed = ", and one with no name" if len(names) < len(found) else ""
        notes.append(
            f"The file has {len(found):,} relations, which were merged: {listing(names)}{unnamed}. "
            f"To keep one, set network.relation = {spelt(options.within + names[0])}."
        )
    return None
