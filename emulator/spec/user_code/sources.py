"""Write out a user's class as a file that stands alone, with only what the class uses.

The loader stores this as a run folder's algorithm.py when the class was passed as an object. The
script that defines the class is not copied, as it may start runs of its own, and hold anything.
"""

import ast
import builtins
import inspect
import linecache
import symtable
import sys
import textwrap
from typing import Any

import numpy as np


class _NoSourceError(Exception):
    """Something that the class uses can be neither written out nor imported."""


def source_of(kind: type) -> str | None:
    """The text of a file that defines this class, or None if one cannot be written."""
    writer = _Writer(kind.__module__)
    try:
        writer.define(kind.__name__, kind, None)
    except (_NoSourceError, SyntaxError, RecursionError, ValueError):
        return None
    return "\n\n".join(["from __future__ import annotations", *writer.parts]) + "\n"


def literal(value: Any) -> str | None:
    """A Python expression for a value that is plain data or an array of it, or else None."""
    if type(value) is np.ndarray and (items := literal(value.tolist())):
        return f"__import__('numpy').array({items}, {value.dtype.str!r})"
    value = value.item() if isinstance(value, np.generic) else value
    try:
        return repr(value) if ast.literal_eval(repr(value)) == value else None
    except (ValueError, SyntaxError, TypeError):
        return None


class _Writer:
    """Gathers in `parts` the statements that define a name, each after those that it needs.

    What comes from the module `home` is written out, and what comes from any other is imported.
    """

    def __init__(self, home: str) -> None:
        self._home = home
        self._seen: dict[str, Any] = {}
        self.parts: list[str] = []

    def define(self, name: str, value: Any, near: Any) -> None:
        """Add statements that bind `name` to `value`. `near` is the function that uses it."""
        if name in self._seen:
            return
        self._seen[name] = value
        module = getattr(value, "__module__", None)
        if inspect.ismodule(value):
            self.parts.append(f"import {value.__name__} as {name}")
        elif module == self._home and (inspect.isclass(value) or inspect.isfunction(value)):
            self._write_out(name, value, near)
        elif (text := literal(value)) is not None:
            self.parts.append(f"{name} = {text}")
        else:
            self.parts.append(self._import(name, value, module))

    @staticmethod
    def _import(name: str, value: Any, module: str | None) -> str:
        own = getattr(value, "__name__", name)
        for home in (str(module).partition(".")[0], str(module)):  # the public name, if it has one
            if home != "__main__" and getattr(sys.modules.get(home), own, None) is value:
                return f"from {home} import {own} as {name}"
        raise _NoSourceError

    def _write_out(self, name: str, value: Any, near: Any) -> None:
        """Copy the source of a class or a function, after defining each name that it uses.

        A class with no methods has no code to say where it was written, so it is looked for in the
        file of `near`.
        """
        members = vars(value).values() if inspect.isclass(value) else [value]
        functions = [inspect.unwrap(f) for f in members if inspect.isfunction(f)]
        functions = [f for f in functions if linecache.getlines(f.__code__.co_filename)]
        functions = [f for f in functions if f.__globals__.get("__name__") == self._home]
        anchor = functions[0] if functions else near
        if not anchor:
            raise _NoSourceError
        lines = linecache.getlines(anchor.__code__.co_filename)
        line = anchor.__code__.co_firstlineno if functions else None
        for node in ast.walk(ast.parse("".join(lines))):
            if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == value.__name__:
                first = min(each.lineno for each in (node, *node.decorator_list))
                if line is None or first <= line <= (node.end_lineno or first):
                    break
        else:
            raise _NoSourceError
        scope = {base.__name__: base for base in getattr(value, "__bases__", ())}
        scope |= anchor.__globals__
        for function in functions:
            cells = (cell.cell_contents for cell in function.__closure__ or ())
            scope |= zip(function.__code__.co_freevars, cells, strict=True)
        for used in _free_names(node):
            if used in scope:
                self.define(used, scope[used], anchor)
            elif not hasattr(builtins, used):
                raise _NoSourceError
        self.parts.append(textwrap.dedent("".join(lines[first - 1 : node.end_lineno])).rstrip())
        if name != value.__name__:
            self.parts.append(f"{name} = {value.__name__}")


def _free_names(node: ast.stmt) -> list[str]:
    """The names that a definition takes from outside itself, annotations aside."""
    text = f"from __future__ import annotations\n{ast.unparse(node)}"
    tables, found = [symtable.symtable(text, "source", "exec")], set[str]()
    while tables:
        table = tables.pop()
        tables += table.get_children()
        found |= {s.get_name() for s in table.get_symbols() if s.is_global() and s.is_referenced()}
    return sorted(found - {"__name__"})
