"""What to write in a formula, in place of what a Python programmer would."""

import ast
from collections.abc import Collection

from nashnet.games.errors import suggest

RANGE = (
    "a sum does not count with range. Write `for j in players`, `for j in others` or "
    "`for t in slots`."
)
_LIBRARIES = ("np", "numpy", "math", "sp", "sympy", "scipy", "jnp", "torch", "cp")
_OTHER_NAMES = {
    "maximum": "max",
    "minimum": "min",
    "fmax": "max",
    "fmin": "min",
    "power": "pow",
    "fabs": "abs",
    "absolute": "abs",
    "fsum": "sum",
    "average": "mean",
    "product": "prod",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
}
_INSTEAD = {
    "range": "Sum with `for j in players`, `for j in others` or `for t in slots`.",
    "square": "Write (...)^2.",
    "dot": "Write sum(a[t]*x[i][t] for t in slots).",
}


def for_function(name: str, known: Collection[str]) -> str:
    if name in _OTHER_NAMES:
        return f"Write {_OTHER_NAMES[name]}."
    return _INSTEAD.get(name) or suggest(name, known)


def for_dotted(node: ast.Attribute, known: Collection[str]) -> str | None:
    """For np.exp and its like. None for any other use of a dot."""
    library = node.value.value if isinstance(node.value, ast.Attribute) else node.value
    if not isinstance(library, ast.Name) or library.id not in _LIBRARIES:
        return None
    mend = f"Write plain {node.attr}." if node.attr in known else for_function(node.attr, known)
    return f"a formula has no `{library.id}.` in it. {mend}"
