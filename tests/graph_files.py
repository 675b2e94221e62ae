"""Read a graph file the way a scenario does, for the tests of the readers."""

from pathlib import Path

from hypothesis import strategies as st

from nashnet.spec.loader import load


def loaded(content, name="graph", **keys):
    """The scenario whose graph is this content, saved as `name`, with these keys in `[network]`."""
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load({"game": {"kind": "quadratic"}, "network": {"file": name, **keys}})


def read(content, name="graph", **keys):
    """The weight of each (sender, receiver). With no content, the file is there already."""
    graph = loaded(content, name, **keys).graph
    columns = zip(graph.senders, graph.receivers, graph.weights, strict=True)
    return {(graph.names[a], graph.names[b]): w for a, b, w in columns}


@st.composite
def damaged(draw, samples, junk):
    """One of the samples, with up to three stretches replaced by junk."""
    content = draw(st.sampled_from(samples))
    edit = st.tuples(st.floats(0, 1), st.integers(0, 8), st.sampled_from(junk))
    for where, length, piece in draw(st.lists(edit, max_size=3)):
        at = int(where * len(content))
        content = content[:at] + piece + content[at + length :]
    return content


def notes(content, name="graph", **keys):
    return " ".join(loaded(content, name, **keys).notes)
