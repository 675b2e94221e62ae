"""Read the numbers in a table's cells, whichever marks they have for decimals and thousands."""

import re
from collections.abc import Iterable

from nashnet.network.errors import NetworkError
from nashnet.readers.reading import AmbiguityError

MISSING = {"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None"}
UNGROUPED = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")

_GROUPED = re.compile(r"[-+−]?[1-9][0-9]{0,2}(?:[., \u00a0\u202f'’][0-9]{3})+(?:[.,][0-9]+)?")
_CURRENCY = re.compile(r"^([-+−]?)([$£¥€₹₩₽])\s?|\s?([$£¥€₹₩₽])$")
_FULL_WIDTH = {ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,"}
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Exact(str):
    """A cell that a spreadsheet holds as a number, so that its point is a decimal point."""


class Placeholder(Exact):
    """A formula's stored value that may never have been worked out."""

    coordinate: str


def refuse_placeholders(cells: Iterable[str]) -> None:
    """Ask about a placeholder among the cells that are used. Elsewhere it does no harm."""
    for cell in cells:
        if isinstance(cell, Placeholder):
            raise AmbiguityError(
                f"the formula in cell {cell.coordinate} is stored as 0 or as empty, which may be a "
                "placeholder, since the workbook says that its formulas are yet to be worked out",
                "Recalculate it in a spreadsheet program and save it",
                trust_formulas=[True],
            )


def is_number(cell: str) -> bool:
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    return bool(UNGROUPED.fullmatch(cell) or _GROUPED.fullmatch(cell)) or cell.lower() in _TRUTH


def is_amount(cell: str) -> bool:
    """Whether this is a number, with or without the sign of a currency."""
    return is_number(cell) or is_number(_bare(cell))


def is_zero(cell: str) -> bool:
    return not _bare(cell).lower().partition("e")[0].strip("0.,+-−")


def _bare(cell: str) -> str:
    """The cell in ordinary digits, and without the sign of a currency."""
    if cell.isascii() and "$" not in cell:
        return cell
    return _CURRENCY.sub(r"\1", cell.translate(_FULL_WIDTH), count=1)


def _typed(cells: Iterable[str]) -> set[str]:
    return {cell for cell in cells if not isinstance(cell, Exact)}


def _marks_shown(cells: set[str]) -> set[str]:
    """The decimal marks that these cells prove. A number such as 1.200 proves none."""
    marks = set()
    for cell in cells:
        found = re.findall("[.,]", cell)
        if found and is_number(cell) and not MAYBE_THOUSANDS.fullmatch(cell):
            repeated = len(found) > 1 and len(set(found)) == 1
            marks.add(".,".replace(found[0], "") if repeated else found[-1])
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
    """Turns cells into numbers, by the decimal mark that was given or else that they prove."""

    def __init__(
        self,
        cells: Iterable[str],
        decimal: str | None,
        around: Iterable[str] = (),
        separator: str | None = None,
    ) -> None:
        """The rest of the table (`around`) and its separator can raise a doubt about the mark."""
        every = list(cells)
        written = _typed(every)
        typed = set(map(_bare, written))
        signs = (_CURRENCY.search(cell) for cell in written - typed if is_amount(cell))
        if len(currencies := sorted({sign[2] or sign[3] for sign in signs if sign})) > 1:
            raise NetworkError(f"it has amounts in {' and '.join(currencies)}. Use one currency.")
        marks = {decimal} if decimal else _marks_shown(typed)
        self.decimal = marks.pop() if len(marks) == 1 else None
        """None if the cells show no mark or both, so that each goes by its own."""
        self._values: dict[str, float] = {}
        self._doubted = ""
        if self.decimal is None:
            self._doubted = ",." if _may_group_by_points(every, around, separator) else ","
        self.marks = self.decimal or "".join(m for m in ".," if any(m in c for c in typed)) or "."
        """What is taken to mark decimals."""

    def __call__(self, written: str, line: int) -> float:
        if (written.isascii() and written.isdigit()) or isinstance(written, Exact):
            return float(written)
        if written not in self._values:  # a large graph's weights repeat
            self._values[written] = self._read(written, line)
        return self._values[written]

    def _read(self, written: str, line: int) -> float:
        cell, place = _bare(written), f"line {line}: {written[:40]!r}"
        if cell.lower() in _TRUTH:
            return _TRUTH[cell.lower()]
        if not is_number(cell):
            raise NetworkError(f"{place} is not a number. Write one, with no unit or remark.")
        if MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] in self._doubted:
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
        elif ".,".replace(mark, "") in cell:
            text = ""
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            raise AmbiguityError(
                f"{place} is no number if {mark!r} marks decimals",
                "Correct it",
                decimal=[".,".replace(mark, "")],
            ) from None
        if value == 0 and not is_zero(cell):
            raise NetworkError(f"{place} is too small to hold. Scale it up.")
        return value
