"""Results as HTML, which is how a notebook shows them.

Every word is escaped, and is kept from the notebook's typesetting of mathematics, so that a user's
names and labels stay text.
"""

from collections.abc import Iterable, Sequence
from html import escape

from nashnet.readers.text import printable

_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"
"""The classes of an element that MathJax 2 and MathJax 3 leave alone."""


def text_html(text: str) -> str:
    """Text as HTML. A dollar sign stands by itself, where no notebook can pair it with another."""
    return escape(printable(text)).replace("$", "<span>$</span>")


def table_html(
    title: str, headings: Sequence[str], lines: Iterable[Sequence[str]], notes: Iterable[str] = ()
) -> str:
    """A table with a title above it and notes below. It has no row of headings if they are none."""

    def row(cells: Sequence[str], tag: str) -> str:
        inner = (f'<{tag} style="text-align: left">{text_html(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(inner)}</tr>"

    head = f"<thead>{row(headings, 'th')}</thead>" if headings else ""
    body = "".join(row(line, "td") for line in lines)
    below = "".join(f"<p>{text_html(note)}</p>" for note in notes)
    return (
        f'<div class="{_NO_MATHEMATICS}"><p><strong>{text_html(title)}</strong></p>'
        f"<table>{head}<tbody>{body}</tbody></table>{below}</div>"
    )
