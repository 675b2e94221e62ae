"""Read the numbers in a table's cells, whichever marks they have for decimals and thousands.

The cell 1,200 is 1.2 in Germany and twelve hundred in England. So a `NumberReader` first looks at
all the cells that it will read, for one that proves the decimal mark, as 0,25 does. The `is_`
functions serve the readers that work out a table's layout from which cells hold numbers.
"""

import re
from collections.abc import Iterable

from nashnet.network.errors import NetworkError
from nashnet.readers.reading import AmbiguityError
from nashnet.readers.text import excerpt

MISSING = {"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None"}
"""These are the words that R, pandas, spreadsheets and databases write for a missing value."""
UNGROUPED = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
"""This matches a number with no thousands marks, and with a decimal point or comma."""
MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""This matches a number such as 1,200 or 1.200, whose one mark can be read either way."""

_GROUPED = re.compile(r"[-+−]?[1-9][0-9]{0,2}(?:[., \u00a0\u202f'’][0-9]{3})+(?:[.,][0-9]+)?")
_CURRENCY = re.compile(r"^([-+−]?)([$£¥€₹₩₽])\s?|\s?([$£¥€₹₩₽])$")
_FULL_WIDTH = {ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,"}
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Exact(str):
    """A cell that a spreadsheet holds as a number, so that its point is a decimal point."""


class Placeholder(Exact):
    """A cell whose formula may never have been worked out, so that its 0 may mean nothing.

    `coordinate` is its place in the sheet, such as B3.
    """

    coordinate: str


def refuse_placeholders(cells: Iterable[str]) -> None:
    """Ask the user about any `Placeholder` among these cells. Pass only cells that are used."""
    for cell in cells:
        if isinstance(cell, Placeholder):
            raise AmbiguityError(
                f"the formula in cell {cell.coordinate} is stored as 0 or as empty, which may be a "
                "placeholder, since the workbook says that its formulas are yet to be worked out",
                "Recalculate it in a spreadsheet program and save it",
                trust_formulas=[True],
            )


def is_number(cell: str) -> bool:
    """Whether the cell is a number under some decimal mark, or is true, false, yes or no."""
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    return bool(UNGROUPED.fullmatch(cell) or _GROUPED.fullmatch(cell)) or cell.lower() in _TRUTH


def is_amount(cell: str) -> bool:
    """Whether this is a number, with or without the sign of a currency."""
    return is_number(cell) or is_number(_bare(cell))


def is_zero(cell: str) -> bool:
    """Whether the cell has no digit but 0 before any exponent. An empty cell counts as zero."""
    return not _bare(cell).lower().partition("e")[0].strip("0.,+-−")


def _bare(cell: str) -> str:
    """The cell in ordinary digits, and without the sign of a currency."""
    if cell.isascii() and "$" not in cell:
        return cell
    return _CURRENCY.sub(r"\1", cell.translate(_FULL_WIDTH), count=1)


def _typed(cells: Iterable[str]) -> set[str]:
    """The cells that are text, whose marks are open to question, and not a workbook's numbers."""
    return {cell for cell in cells if not isinstance(cell, Exact)}


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _marks_shown(cells: set[str]) -> set[str]:
    """The decimal marks that these cells prove. A number such as 1.200 proves none."""
    marks = set()
    for cell in cells:
        found = re.findall("[.,]", cell)
        if found and is_number(cell) and not MAYBE_THOUSANDS.fullmatch(cell):
            repeated = len(found) > 1 and len(set(found)) == 1
            marks.add(_other_mark(found[0]) if repeated else found[-1])
    return marks


def _may_group_by_points(cells: list[str], around: Iterable[str], separator: str | None) -> bool:
    """Whether there is a reason to think that 1.200 among these cells means twelve hundred."""
    typed = set(map(_bare, _typed(cells)))
    pointed = [cell for cell in typed if "." in cell and MAYBE_THOUSANDS.fullmatch(cell)]
    if not pointed:
        return False
    if marks := _marks_shown(typed | set(map(_bare, _typed(around)))):
        return "," in marks
    # Semicolons are used where commas mark decimals, and whoever pads 1.2 to 1.200 pads 900 too.
    padded = any(cell.endswith("0") for cell in pointed)
    return separator == ";" or (padded and any(re.fullmatch(r"-?\d\d\d?", _bare(c)) for c in cells))


class NumberReader:
    """Turns cells into numbers, by the decimal mark that the user gave or that the cells prove.

    Call it with a cell and the number of its line, which is for messages.
    """

    def __init__(
        self,
        cells: Iterable[str],
        decimal: str | None,
        around: Iterable[str] = (),
        separator: str | None = None,
    ) -> None:
        """`cells` are those that will be read, and `decimal` is the user's mark, if any.

        The other cells of the table (`around`) and its `separator` never decide the mark, but they
        can be a reason to ask the user about a number such as 1.200.
        """
        every = list(cells)
        written = _typed(every)
        typed = set(map(_bare, written))
        signs = (_CURRENCY.search(cell) for cell in written - typed if is_amount(cell))
        currencies = sorted({sign[2] or sign[3] for sign in signs if sign})
        if len(currencies) > 1:
            raise NetworkError(f"it has amounts in {' and '.join(currencies)}. Use one currency.")
        marks = {decimal} if decimal else _marks_shown(typed)
        self.decimal = marks.pop() if len(marks) == 1 else None
        """None if the cells show no mark or both, so that each goes by its own."""
        self._values: dict[str, float] = {}
        self._ambiguous_marks = ""
        """The marks that raise a question in a number such as 1,200."""
        if self.decimal is None:
            self._ambiguous_marks = ",." if _may_group_by_points(every, around, separator) else ","
        self.marks = self.decimal or "".join(m for m in ".," if any(m in c for c in typed)) or "."
        """What is taken to mark decimals, for the reading: ".", "," or ".,"."""

    def __call__(self, written: str, line: int) -> float:
        if (written.isascii() and written.isdigit()) or isinstance(written, Exact):
            return float(written)
        if written not in self._values:  # a large graph's weights repeat
            self._values[written] = self._read(written, line)
        return self._values[written]

    def _read(self, written: str, line: int) -> float:
        cell, place = _bare(written), f"line {line}: {excerpt(written)}"
        if cell.lower() in _TRUTH:
            return _TRUTH[cell.lower()]
        if not is_number(cell):
            raise NetworkError(f"{place} is not a number. Write one, with no unit or remark.")
        if MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] in self._ambiguous_marks:
            raise AmbiguityError(
                f"line {line}: the {'comma' if ',' in cell else 'point'} in {written!r} may mark "
                "decimals or thousands",
                decimal=[",", "."],
            )
        mark = self.decimal or min(_marks_shown({cell}) if "," in cell else ".")
        text = cell.replace("−", "-")
        if _GROUPED.fullmatch(cell):
            whole, _, fraction = text.partition(mark)
            # Thousands come in threes, and before the decimal mark.
            grouped = re.fullmatch(r"[-+]?\d+(\D\d{3})*", whole) and not re.search(r"\D", fraction)
            text = re.sub(f"[^-0-9{mark}]", "", text) if grouped else ""
        elif _other_mark(mark) in cell:
            text = ""
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            raise AmbiguityError(
                f"{place} is no number if {mark!r} marks decimals",
                "Correct it",
                decimal=[_other_mark(mark)],
            ) from None
        if value == 0 and not is_zero(cell):
            raise NetworkError(f"{place} is too small to hold. Scale it up.")
        return value
