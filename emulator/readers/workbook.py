"""Read a sheet of an .xlsx workbook as a `Table`, for a graph or a parameter.

openpyxl does the parsing. This module adds limits on size, chooses the sheet, and fills in merged
cells. Formulas are not worked out: a cell is read at the value that was stored with it, and is
marked as a `Placeholder` where that value may be a stand-in.
"""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import islice, product
from typing import Any

from nashnet.network.errors import NetworkError
from nashnet.readers.choices import choose_network
from nashnet.readers.foreign import zip_refusal
from nashnet.readers.numbers import Exact, Placeholder, is_amount
from nashnet.readers.reading import Reading, listing
from nashnet.readers.rows import FileOptions, Row, Table

MAX_UNPACKED = 30 * 2**20
"""A workbook may unpack to this many bytes, which openpyxl takes seconds to read. A small file can
unpack to far more.
"""
MAX_PARTS = 1000
"""A workbook's archive may hold this many files. An ordinary one has a few for each sheet."""
MAX_SHEET_CELLS = 3_000_000
"""A sheet may span this many cells, counting the empty ones before each row's last. One far cell in
each row would otherwise make a small file slow to read.
"""
MAX_MERGED = 10 * MAX_SHEET_CELLS
"""This bounds the work on merged cells, which a small file can make overlap without end."""
_LAST_ROW = 2**20
"""This is the last row that Excel has."""

# openpyxl's quick reader passes over merged cells, and assumes fullCalcOnLoad where it is absent.
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_UNCALCULATED = re.compile(
    rb"""\s(?:fullCalcOnLoad=["'](?:1|true)|(?:calcOnSave|calcCompleted)=["'](?:0|false))"""
)

_SAMPLE_ROWS = 200
"""A sheet's width is judged from this many rows, so that the sheets not chosen are not read whole.
"""
_SHOWN_ERROR = 100
"""A message quotes this many characters of what zipfile or openpyxl says."""


def read_workbook(data: bytes, options: FileOptions, reading: Reading) -> tuple[Table, FileOptions]:
    """The sheet that `options.relation` names, or the only one, and the options for inside it."""
    try:
        has_formulas, uncalculated = _inspect(data)
        import openpyxl  # slow to import, and needed only here

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it passes over
            load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
            values = load(io.BytesIO(data), data_only=True)
            formulas = load(io.BytesIO(data), data_only=False) if has_formulas else None
            return _read(values, formulas, uncalculated, options, reading)
    except NetworkError:
        raise
    except Exception as error:  # zipfile and openpyxl let many kinds of error out
        raise NetworkError(
            f"it is a damaged workbook or zip archive ({str(error)[:_SHOWN_ERROR]}). Save it again."
        ) from None


def _inspect(data: bytes) -> tuple[bool, bool]:
    """Refuse what is no workbook or is too large.

    Say whether it may have formulas, and whether it marks them as yet to be worked out.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise zip_refusal(archive.namelist()[:MAX_PARTS])
        parts = archive.infolist()
        if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED:
            raise NetworkError(
                f"the workbook is over the limit of {MAX_UNPACKED >> 20} MB or {MAX_PARTS:,} parts "
                "when unpacked. Save the sheet as CSV."
            )
        found = False
        for part in parts:
            with archive.open(part) as file:
                content = file.read(part.file_size)  # a bound, in case the stated size is false
            if b"<!ENTITY" in content:
                raise NetworkError("it defines XML entities, which are not read. Save it again.")
            found = found or any(tag in content for tag in (b"<f>", b"<f ", b":f>", b":f "))
        return found, bool(_UNCALCULATED.search(archive.read("xl/workbook.xml")))


def _read(
    values: Any, formulas: Any, uncalculated: bool, options: FileOptions, reading: Reading
) -> tuple[Table, FileOptions]:
    """The chosen sheet as a table, and the options for what is inside it.

    openpyxl gives either stored values or formulas, so the workbook comes opened in both ways.
    `formulas` is None if it has none.
    """
    table = Table([], reading)
    widths = {sheet.title: _width(sheet) for sheet in (formulas or values).worksheets}
    titles = [title for title, width in widths.items() if width] or list(widths)[:1]
    likely = [n for n, title in enumerate(titles) if title.lower() in ("edges", "links")]
    likely = likely or [n for n, title in enumerate(titles) if widths[title] > 1]  # not remarks
    usual = likely[0] if len(likely) == 1 else None
    chosen, options = choose_network(titles, options, table.notes, what="sheets", usual=usual)
    reading.sheet, stored = titles[chosen], 0
    written = _cells(formulas[reading.sheet]) if formulas else None
    for line, row in _cells(values[reading.sheet]):
        cells = [_text(cell.value) for cell in row]
        for place, source in enumerate(next(written)[1] if written else ()):
            if source.data_type != "f":
                continue
            if row[place].value is None and row[place].data_type != "str":
                raise NetworkError(
                    f"the formula in cell {source.coordinate} has never been worked out. "
                    "Open the workbook in a spreadsheet program, and save it."
                )
            stored += 1
            # A library that cannot work a formula out stores 0 or nothing, and marks the workbook.
            if uncalculated and not row[place].value and not options.trust_formulas:
                cells[place] = placeholder = Placeholder("0")
                placeholder.coordinate = source.coordinate
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            table.rows.append(Row(line, cells))
    if uncalculated and stored:
        table.notes.append(
            f"{reading.file} says that its formulas are yet to be worked out. Those that are used "
            "were read at their stored values."
        )
    _spread_merged(values[reading.sheet], table)
    margin = min((next(n for n, c in enumerate(row.cells) if c) for row in table.rows), default=0)
    table.rows = [Row(line, cells[margin:]) for line, cells in table.rows]
    return table, options


def _spread_merged(sheet: Any, table: Table) -> None:
    """Give a merged cell's value to each row and column of the table that it covers.

    A word goes only downwards, since across the columns it is a title or heads a group of them.
    """
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        areas = [area.decode() for area in _MERGED.findall(source.read())]
    lines = [row.line for row in table.rows]
    used = sorted({n for row in table.rows for n, c in enumerate(row.cells) if c}) if areas else []
    spread, covered = dict[str, None](), 0
    for area in areas:
        left, top, right, bottom = range_boundaries(area)
        rows = table.rows[bisect_left(lines, top) : bisect_right(lines, bottom)]
        first = rows[0].cells if rows and rows[0].line == top else []
        value = first[left - 1] if len(first) >= left else ""
        if not value:
            continue
        across = is_amount(value) and (any(first[: left - 1]) or len(first) > left)
        places = used[bisect_left(used, left - 1) : bisect_left(used, right if across else left)]
        covered += len(rows) * (places[-1] + 1)
        if covered > MAX_MERGED:
            raise NetworkError("its merged cells are over the limit. Unmerge them.")
        for (_, cells), place in product(rows, places):
            cells += [""] * (place + 1 - len(cells))
            if not cells[place]:
                cells[place], spread[area] = value, None
    if spread:
        table.notes.append(
            f"Merged cells in {table.reading.file} ({listing(spread)}) give their value to each "
            "cell that they cover."
        )


def _width(sheet: Any) -> int:
    """The most values in one of the sheet's first rows."""
    rows = islice(_cells(sheet), _SAMPLE_ROWS)
    return max((sum(cell.value is not None for cell in row) for _, row in rows), default=0)


def _cells(sheet: Any) -> Iterator[tuple[int, Any]]:
    """Each row that has cells, with its number."""
    sheet.reset_dimensions()  # some writers state too small a size, and cells would be lost
    count = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        count += len(row)
        if count > MAX_SHEET_CELLS or line > _LAST_ROW:
            raise NetworkError(
                f"the sheet spans over {MAX_SHEET_CELLS:,} cells or {_LAST_ROW:,} rows, the limit. "
                "Save it as CSV."
            )
        if row:
            yield line, row


def _text(value: object) -> str:
    """A cell's value as text. A number becomes `Exact`, and a whole one loses its ".0"."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip().replace("\n", " ")
