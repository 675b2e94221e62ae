"""Read a sheet of an .xlsx workbook as rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from nashnet.network.errors import NetworkError
from nashnet.network.files.choices import choose_network
from nashnet.network.files.foreign import zip_refusal
from nashnet.network.files.rows import Exact, FileOptions, Row, Table

# openpyxl takes seconds for this much, and a small file can unpack to far more.
MAX_UNPACKED = 30 * 2**20
MAX_PARTS = 1000
MAX_SHEET_CELLS = 3_000_000
"""With the empty cells before a row's last."""
_LAST_ROW = 2**20


def read_workbook(data: bytes, options: FileOptions) -> tuple[Table, FileOptions]:
    """The sheet that `options.relation` names, or the only one, and the options for inside it."""
    try:
        has_formulas = _inspect(data)
        import openpyxl  # slow to import, and needed only here

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it passes over
            values, formulas = (
                openpyxl.load_workbook(
                    io.BytesIO(data), read_only=True, data_only=only, keep_links=False
                )
                if only or has_formulas
                else None
                for only in (True, False)
            )
            return _read(values, formulas, options)
    except NetworkError:
        raise
    except Exception as error:  # zipfile and openpyxl let many kinds of error out
        raise NetworkError(
            f"it is a damaged workbook or zip archive ({str(error)[:100]}). Save it again."
        ) from None


def _inspect(data: bytes) -> bool:
    """Refuse what is no workbook or is too large, and say whether it may have formulas."""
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
        return found


def _read(values: Any, formulas: Any, options: FileOptions) -> tuple[Table, FileOptions]:
    table = Table([])
    widths = {sheet.title: _width(sheet) for sheet in (formulas or values).worksheets}
    titles = [title for title, width in widths.items() if width] or list(widths)[:1]
    likely = [n for n, title in enumerate(titles) if title.lower() in ("edges", "links")]
    likely = likely or [n for n, title in enumerate(titles) if widths[title] > 1]  # not remarks
    usual = likely[0] if len(likely) == 1 else None
    chosen, options = choose_network(titles, options, table.notes, what="sheets", usual=usual)
    written = _cells(formulas[titles[chosen]]) if formulas else None
    for line, row in _cells(values[titles[chosen]]):
        for cell, source in zip(row, next(written)[1] if written else (), strict=False):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise NetworkError(
                    f"the formula in cell {source.coordinate} has never been worked out. "
                    "Open the workbook in a spreadsheet program, and save it."
                )
        cells = [_text(cell.value) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            table.rows.append(Row(line, cells))
    margin = min((next(n for n, c in enumerate(row.cells) if c) for row in table.rows), default=0)
    table.rows = [Row(line, cells[margin:]) for line, cells in table.rows]
    return table, options


def _width(sheet: Any) -> int:
    """The most values in one of the sheet's first rows."""
    rows = islice(_cells(sheet), 200)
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
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip()
