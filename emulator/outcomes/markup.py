"""Results as HTML, which is how a notebook shows them.

Every word is escaped, and is kept from the notebook's typesetting of mathematics, so that a user's
names and labels stay text.
"""

from collections.abc import Iterable, Sequence
from html import escape

from nashnet.analysis.log.records import Json
from nashnet.outcomes import check_prose, prose
from nashnet.readers.text import printable

_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"
"""The classes of an element that MathJax 2 and MathJax 3 leave alone."""


def text_html(text: str) -> str:
    """Text as HTML. A dollar sign stands by itself, where no notebook can pair it with another."""
    return escape(printable(text)).replace("$", "<span>$</span>")


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{text_html(text)}</p>" for text in texts)


def _table(headings: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    """A table. It has no row of headings if they are none."""

    def row(cells: Sequence[str], tag: str) -> str:
        inner = (f'<{tag} style="text-align: left">{text_html(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(inner)}</tr>"

    head = f"<thead>{row(headings, 'th')}</thead>" if headings else ""
    return f"<table>{head}<tbody>{''.join(row(line, 'td') for line in lines)}</tbody></table>"


def _block(title: str, *parts: str) -> str:
    heading = f"<p><strong>{text_html(title)}</strong></p>"
    return f'<div class="{_NO_MATHEMATICS}">{heading}{"".join(parts)}</div>'


def table_html(
    title: str, headings: Sequence[str], lines: Iterable[Sequence[str]], notes: Iterable[str] = ()
) -> str:
    """A table with a title above it and notes below."""
    return _block(title, _table(headings, lines), _paragraphs(notes))


def run_html(summary: Json, last_line: str) -> str:
    """All that `prose.describe_run` says, with tables of the actions, prices and checks."""
    words = prose.run_words(summary)
    return _block(
        words.title,
        _paragraphs([words.outcome, *words.advice]),
        _table(("player", "action"), words.actions),
        _paragraphs(words.more_actions),
        _table(("constraint", "price"), words.prices) if words.prices else "",
        _paragraphs([*words.accuracy, *words.network]),
        _table(("check", "verdict", ""), words.checks),
        _paragraphs([*(f"Not checked: {text}" for text in words.unchecked), last_line]),
    )


def check_html(found: Json) -> str:
    """All that `check_prose.describe_check` says, as a table."""
    notes = check_prose.conclusion(found), *found["problems"]
    return table_html(found["scenario"], (), check_prose.scenario_rows(found), notes)


def progress_html(text: str, share: float | None) -> str:
    """A bar that is filled to a share between 0 and 1, or moves to and fro if that is unknown."""
    value = "" if share is None else f' value="{share:.4f}"'
    return f'<div class="{_NO_MATHEMATICS}"><progress{value}></progress> {text_html(text)}</div>'
