"""The copies of the user's code in a run folder, and whether they can stand for what ran.

`verify --allow-python` replays a run with these copies. If the code in memory differed from its
source, that replay would accuse an honest run. So the loader compares the two beforehand. A copy
that cannot stand for what ran is still kept, for people to read. Its first line gives the reason,
which is called its flaw, and nashnet never runs it.
"""

import ast
import contextlib
import sys
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from nashnet.spec.errors import InputError
from nashnet.spec.python import run_code
from nashnet.spec.user_code.dependencies import Dependencies, changed_parts
from nashnet.spec.user_code.objects import Objects
from nashnet.spec.user_code.sources import literal

CODE_FILES = GAME_FILE, ALGORITHM_FILE = "game.py", "algorithm.py"
"""The names of the copies in a run folder."""

_FLAG = b"# nashnet does not run this copy, because "
"""How the first line of a flawed copy begins. Stored folders depend on these exact words."""


def flaw_of(content: bytes) -> str | None:
    """Why a copy cannot stand for the code that ran, if its first line says so."""
    first = content.removeprefix(b"\xef\xbb\xbf").partition(b"\n")[0].strip()
    if not first.startswith(_FLAG):
        return None
    return first.removeprefix(_FLAG).decode(errors="replace").rstrip(".")


def copies_of(
    code: dict[str, bytes], objects: Objects, given: Objects, in_use: Collection[str]
) -> dict[str, bytes]:
    """The files of `code` as they are to be stored, each marked with its flaw if it has one.

    `given` are those of the `objects` that the caller passed. The modules `in_use` were imported
    before the scenario was loaded, and so may have been changed in memory.
    """
    copies = dict(code)
    for name, key in ((GAME_FILE, "game"), (ALGORITHM_FILE, "algorithm")):
        live, is_given = getattr(objects, key), getattr(given, key) is not None
        if live is None or (is_given and name not in code):
            continue
        dependencies = Dependencies({key: live})
        content, flaw = code.get(name, b""), None
        imported = dependencies.modules & set(in_use)
        if is_given:
            content, flaw = _matched(live, dependencies, content)
            imported -= {live.__module__}
        flaw = flaw or _altered(imported, dependencies, content)
        if flaw:
            content = _FLAG + " ".join(flaw.split()).encode() + b".\n" + content
        if content:
            copies[name] = content
    return copies


def _matched(kind: type, live: Dependencies, content: bytes) -> tuple[bytes, str | None]:
    """Make a class's source agree with the class in memory, whose dependencies are `live`.

    Returns the source, with a line for each plain attribute that was set later, and the flaw if
    something still differs.
    """
    try:
        copy = _rebuilt(kind.__name__, content)
        lines = []
        for label in changed_parts(copy.digests, live.digests):
            owner, _, attribute = label.partition(".")
            is_written = any(
                (each.__name__, each.__module__) == (owner, kind.__module__)
                for each in live.classes
            )
            if is_written and attribute.isidentifier() and label in live.values:
                text = literal(live.values[label])
                if text:
                    lines.append(f"{label} = {text}\n")
        if lines:
            content += "".join(["\n# As they were when the run began:\n", *lines]).encode()
            copy = _rebuilt(kind.__name__, content)
    except (InputError, OSError):
        return content, f"the source of {kind.__name__} does not run on its own"
    found = changed_parts(copy.digests, live.digests)
    if not found:
        return content, None
    what = kind.__name__ if found[0] == "algorithm" else f"`{found[0]}`"
    return content, f"{what} was not as its source has it"


def _rebuilt(name: str, content: bytes) -> Dependencies:
    """Run a class's source, and return the dependencies of the class that it defines."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, ALGORITHM_FILE).write_bytes(content)
        kind = run_code("algorithm", ALGORITHM_FILE, None, Path(folder), lambda names: names[name])
    return Dependencies({"algorithm": kind})


def _altered(modules: Collection[str], dependencies: Dependencies, content: bytes) -> str | None:
    """Find a constant of an imported module that is no longer what its file says.

    The file is only read, as running it again could do anything. So this sees the constants that
    are written out and set in just one place, and a replay has to notice any other change.
    """
    trees = {}
    for name in sorted(dependencies.modules - {"__main__"}):
        with contextlib.suppress(KeyError, AttributeError, OSError, SyntaxError, ValueError):
            trees[name] = ast.parse(Path(sys.modules[name].__file__ or "").read_bytes())
    sources = [tree for name, tree in trees.items() if name in modules]
    with contextlib.suppress(SyntaxError, ValueError):
        sources.append(ast.parse(content))
    later = Counter(name for tree in sources for name in _set_later(tree))
    for name in sorted(trees.keys() & set(modules)):
        module = sys.modules[name]
        scopes: list[tuple[Any, list[ast.stmt]]] = [(module, trees[name].body)]
        for node in trees[name].body:
            if (
                isinstance(node, ast.ClassDef)
                and vars(module).get(node.name) in dependencies.classes
            ):
                scopes.append((vars(module)[node.name], node.body))
        for owner, body in scopes:
            for key, value in _constants(body):
                is_used = key in dependencies.words and not later[key]
                now = vars(owner).get(key)
                if is_used and type(now) in (bool, int, float, str) and now != value:
                    return f"`{owner.__name__}.{key}` was not as the file of {name} has it"
    return None


def _set_later(tree: ast.AST) -> Iterator[str]:
    """The names that a file's own code may set from elsewhere than their module or class."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Global):
            yield from node.names
        elif (
            isinstance(node, ast.Attribute)
            and isinstance(node.ctx, ast.Store)
            and ast.unparse(node.value) != "self"
        ):
            yield node.attr


def _constants(body: list[ast.stmt]) -> Iterator[tuple[str, Any]]:
    """The names that a module or a class sets once, and to a value that is written out."""
    plain = (node for node in body if not isinstance(node, ast.FunctionDef | ast.ClassDef))
    counts = Counter(
        each.id
        for node in plain
        for each in ast.walk(node)
        if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)
    )
    for node in body:
        match node:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ) if counts[name] == 1:
                with contextlib.suppress(ValueError, TypeError):
                    yield name, ast.literal_eval(value)
