"""Tidy a formula as people type it, and split it into a syntax tree for parser.py.

Tidying turns ^, ×, ≤ and their like into Python's signs, and lets a keyword such as `lambda` be a
name. The file also has the hints for one who writes `np.exp` or `range` out of habit.
"""

import ast
import keyword
import re
import unicodedata
import warnings
from collections.abc import Collection

from nashnet.games.errors import GameError, suggest

MAX_LENGTH = 20_000
"""The most characters in a formula, which bounds the time that sympy spends on it."""
_SHOWN_BEFORE, _SHOWN_AFTER = 12, 18
"""The characters that a message quotes on each side of a syntax error."""

_QUOTED_OR_SYMBOL = re.compile(r""""[^"\n]*"|'[^'\n]*'|#[^\n]*|[\s^−–×·⋅²³≤≥≠]""")
GRAMMAR = ("for", "in", "if", "else", "and", "or", "not", "True", "False", "None")
"""The keywords of Python that stay keywords in a formula."""
_KEYWORDS = "|".join(word for word in keyword.kwlist if word not in GRAMMAR)
_QUOTED_OR_KEYWORD = re.compile(rf""""[^"\n]*"|'[^'\n]*'|\b(?:{_KEYWORDS})\b""")
_FULL_WIDTH = ord("ａ") - ord("a")
_SYMBOLS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "²": "**2", "³": "**3"}
_SYMBOLS |= {"≤": "<=", "≥": ">=", "≠": "!="}
_CURLY_QUOTED = re.compile(r"\[\s*[“„‘]([^\]\"]*)[”“’]\s*\]")


def syntax_tree(text: str, form: str = "{}") -> tuple[str, ast.expr]:
    """The tidied text, put in place of the {} in `form`, and its tree."""
    if len(text) > MAX_LENGTH:
        raise GameError(
            f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Shorten it with sum(... for j in players)."
        )
    source = _CURLY_QUOTED.sub(r'["\1"]', unicodedata.normalize("NFC", text))
    source = _QUOTED_OR_SYMBOL.sub(_tidy, source).strip()
    if not source:
        raise GameError("the formula is empty. Write one, such as '(x[i] - 1)^2'.")
    source = form.format(source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(_QUOTED_OR_KEYWORD.sub(_disguise, source), mode="eval")
    except SyntaxError as error:
        column = max((error.offset or len(source)) - 1, 0)
        near = source[max(column - _SHOWN_BEFORE, 0) : column + _SHOWN_AFTER]
        raise GameError(
            f"the formula cannot be read near {near!r} "
            f"({error.msg}). Check the brackets, and write every product with *, as in 2*x[1]."
        ) from None
    except (RecursionError, MemoryError):
        raise GameError(
            "the formula has too many terms or brackets in a row. "
            "Shorten it with sum(... for j in players)."
        ) from None
    except ValueError:
        raise GameError("the formula holds a character that is not text. Type it again.") from None
    return _QUOTED_OR_KEYWORD.sub(_disguise, source), tree.body


def _disguise(match: re.Match[str]) -> str:
    """With a full-width first letter, Python reads a keyword such as `lambda` as that name."""
    word = match[0]
    return word if word[0] in "\"'" else chr(ord(word[0]) + _FULL_WIDTH) + word[1:]


def plainly(text: str) -> str:
    """The text with its keywords as they were typed, which undoes `_disguise`."""
    return re.sub("[ａ-ｚ]", lambda match: chr(ord(match[0]) - _FULL_WIDTH), text)


def _tidy(match: re.Match[str]) -> str:
    found = match[0]
    return found if found[0] in "\"'" else _SYMBOLS.get(found, " ")


# Hints for one who writes a formula as Python.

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
    """What to write in place of a function that formulas do not have."""
    if name in _OTHER_NAMES:
        return f"Write {_OTHER_NAMES[name]}."
    return _INSTEAD.get(name) or suggest(name, known)


def for_dotted(node: ast.Attribute, known: Collection[str]) -> str | None:
    """What to write in place of np.exp and its like. None for any other use of a dot."""
    library = node.value.value if isinstance(node.value, ast.Attribute) else node.value
    if not isinstance(library, ast.Name) or library.id not in _LIBRARIES:
        return None
    mend = f"Write plain {node.attr}." if node.attr in known else for_function(node.attr, known)
    return f"a formula has no `{library.id}.` in it. {mend}"
