"""Excel workbooks to a grid of cells."""

import datetime
import io
import unicodedata
import warnings
from typing import Any

from lifecourse.errors import InputError, listed, suggestion, warn
from lifecourse.tables.cells import looks_numeric
from lifecourse.tables.layout import Grid, Record, cell_text
from lifecourse.tables.source import option

_Sheets = dict[str, list[list[Any]]]


def read_workbook(content: bytes, file: str, sheet: str | int | None, skip: int | None) -> Grid:
    """The cells of the chosen sheet, or of the one that holds a table."""
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.simplefilter("ignore")
        sheets, hidden = _xlsx_sheets(content) if content.startswith(b"PK") else _xls_sheets(content)
    records = {name: _records(rows, skip or 0) for name, rows in sheets.items()}
    visible = {name: rows for name, rows in records.items() if name not in hidden} or records
    name = _sheet_with_table(visible, file) if sheet is None else _named_sheet(list(sheets), sheet, file)
    return Grid(file if len(sheets) == 1 else f"{file} (sheet {name!r})", records[name])


def _named_sheet(names: list[str], sheet: str | int, file: str) -> str:
    if str(sheet) in names and isinstance(sheet, str):
        return sheet
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(
        f"{file} has no sheet {sheet!r}. Its sheets, from 1, are {listed(map(repr, names), 12)}."
        f"{suggestion(sheet, names)}"
    )


def _sheet_with_table(sheets: dict[str, list[Record]], file: str) -> str:
    def holds_numbers(records: list[Record]) -> bool:
        rows = ([cell for cell in cells if cell_text(cell)] for _, cells in records[:200])
        return sum(len(row) > 1 and any(map(looks_numeric, row)) for row in rows) > 1

    tables = [name for name, records in sheets.items() if holds_numbers(records)]
    if not tables:
        return max(sheets, key=lambda name: len(sheets[name]))
    if len(tables) > 1:
        largest = max(tables, key=lambda name: len(sheets[name]))
        message = f"{file} has tables in the sheets {listed(map(repr, tables), 12)}."
        if largest != tables[0] or any(sheets[name][0][1] == sheets[largest][0][1] for name in tables[1:]):
            raise InputError(f"{message} Choose one with {option('sheet')}.")
        warn(f"{message} The first is read; choose with {option('sheet')}.")
    return tables[0]


def _records(rows: list[list[Any]], skip: int) -> list[Record]:
    converted = ((number, [_cell(value) for value in row]) for number, row in enumerate(rows[skip:], skip + 1))
    return [(number, cells) for number, cells in converted if any(map(cell_text, cells))]


def _cell(value: Any) -> str | float:
    """Fractions stay floats, so that no decimal mark can change them."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(value))


def _xlsx_sheets(content: bytes) -> tuple[_Sheets, set[str]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), keep_links=False)
    computed: Any = None
    sheets = {}
    for sheet in book.worksheets:
        # Only the cells that exist: formatting can stretch a sheet's nominal size to a million rows.
        filled = [cell for cell in sheet._cells.values() if cell.value is not None]
        spans = [(r.min_row - 1, r.max_row, r.min_col - 1) for r in sheet.merged_cells.ranges]
        width = max((cell.column for cell in filled), default=0)
        rows: list[list[Any]] = [[None] * width for _ in range(max((cell.row for cell in filled), default=0))]
        for cell in filled:
            value = cell.value
            if cell.data_type == "f":
                computed = computed or openpyxl.load_workbook(io.BytesIO(content), data_only=True, keep_links=False)
                result = computed[sheet.title][cell.coordinate]
                is_stored = result.value is not None or result.data_type != "n"
                value = result.value if is_stored else f"{value} (a formula with no saved result)"
            rows[cell.row - 1][cell.column - 1] = value
        sheets[sheet.title] = _merged_down(rows, spans)
    return sheets, {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}


def _xls_sheets(content: bytes) -> tuple[_Sheets, set[str]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    sheets = {
        sheet.name: _merged_down(
            [[value(cell) for cell in row] for row in sheet.get_rows()], [span[:3] for span in sheet.merged_cells]
        )
        for sheet in book.sheets()
    }
    return sheets, {sheet.name for sheet in book.sheets() if sheet.visibility}


def _merged_down(rows: list[list[Any]], spans: list[tuple[int, int, int]]) -> list[list[Any]]:
    """A cell merged over several rows, such as a subject's id, belongs to each of them."""
    for top, end, column in spans:
        for row in rows[top + 1 : end]:
            if column < len(row):
                row[column] = rows[top][column]
    return rows
