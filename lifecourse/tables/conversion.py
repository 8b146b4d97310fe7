"""A grid of cells to a table of typed columns."""

import contextlib
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import warn
from lifecourse.tables.cells import MISSING, MISSING_AMONG_NUMBERS, parse_written_number
from lifecourse.tables.layout import Grid, cell_text, split_header
from lifecourse.tables.source import Source, option, with_row_names

_ROW_NAME_HEADERS = frozenset({"", "Unnamed: 0", "...1", "rownames", "row.names"})
_TRUTH = {"true": True, "false": False, "t": True, "f": False}
_WHOLE = b"-+0123456789\n"
_PLAIN = _WHOLE + b".eE"
_LOST_AS_NUMBER = re.compile(r"^(?:0[0-9]|[-+]?[0-9]{16})", re.MULTILINE)


def _stripped(cell: Any) -> Any:
    return cell.strip() if isinstance(cell, str) else cell


class _Column:
    """The distinct cells of a column, and the numbers that they spell under each decimal mark."""

    def __init__(self, cells: np.ndarray, na_strings: frozenset[str]) -> None:
        self.codes, distinct = pd.factorize(cells)
        is_all_text = pd.api.types.infer_dtype(distinct) == "string"
        self.cells: list[Any] = list(map(str.strip if is_all_text else _stripped, distinct))
        self.missing = MISSING | na_strings
        is_blank = (self.missing | MISSING_AMONG_NUMBERS).__contains__
        self.present = ~np.fromiter(map(is_blank, self.cells if is_all_text else map(str, self.cells)), bool)
        self.values = list(itertools.compress(self.cells, self.present.tolist()))
        self.texts = self.values if is_all_text else [cell for cell in self.values if isinstance(cell, str)]
        self.joined = "\n".join(self.texts)
        self.readings = {mark: numbers for mark in ".," if (numbers := self._numbers(mark)) is not None}

    def _is_spelt_with(self, characters: bytes) -> bool:
        return self.joined.isascii() and not self.joined.encode().translate(None, characters)

    def _numbers(self, mark: str) -> np.ndarray | None:
        if (mark == "." or "." not in self.joined) and self._is_spelt_with(_PLAIN):
            with contextlib.suppress(ValueError):
                return np.array(list(map(float, self.values)), dtype=float)
        numbers = []
        for cell in self.values:
            numbers.append(parse_written_number(cell, mark) if isinstance(cell, str) else cell)
            if numbers[-1] is None:
                return None
        return np.array(numbers, dtype=float)

    @property
    def has_marks(self) -> bool:
        return "." in self.joined or "," in self.joined

    @property
    def is_padded(self) -> bool:
        """Whether these are identifiers that leading zeros, or their length, keep from being floats."""
        return bool(self.readings) and self._is_spelt_with(_WHOLE) and bool(_LOST_AS_NUMBER.search(self.joined))

    @property
    def mixes_marks(self) -> bool:
        """Whether every cell is a number, though not under one decimal mark."""
        return all(any(parse_written_number(text, mark) is not None for mark in ".,") for text in self.texts)

    def numbers(self, mark: str) -> np.ndarray:
        numbers = np.full(len(self.cells), np.nan)
        numbers[self.present] = self.readings[mark]
        is_whole = len(self.texts) == len(self.cells) and self._is_spelt_with(_WHOLE)
        return (numbers.astype(np.int64) if is_whole else numbers)[self.codes]

    def words(self) -> Any:
        spellings = {text.lower() for text in self.texts}
        # A column of nothing but F is more likely a sex than a truth value.
        if len(self.texts) == len(self.values) and (spellings <= {"true", "false"} or set(self.texts) == {"T", "F"}):
            truth = pd.array([_TRUTH.get(cell.lower()) for cell in self.cells], dtype="boolean")
            truth[~self.present] = pd.NA
            return truth.to_numpy(dtype=bool)[self.codes] if self.present.all() else truth[self.codes]
        texts = np.array([str(cell) for cell in self.cells], dtype=object)
        texts[~self.present if self.readings else [text in self.missing for text in texts]] = None
        return texts[self.codes]

    def first_with(self, marks: str) -> tuple[int, str]:
        """The position and text of the first cell that has the first of these marks to occur."""
        mark = next(mark for mark in marks if mark in self.joined)
        code = next(
            i for i, cell in enumerate(self.cells) if self.present[i] and isinstance(cell, str) and mark in cell
        )
        return int(np.argmax(self.codes == code)), self.cells[code]


@dataclass(frozen=True)
class _Notation:
    """What is known of a file's decimal mark."""

    given: str | None
    shown: set[str]
    separator: str | None

    def mark(self, column: _Column) -> tuple[str | None, bool]:
        """The mark to read a column by (None to leave it as text), and whether that is a guess."""
        if not column.readings or not column.has_marks:
            return next(iter(column.readings), None), False
        if self.given is not None:
            return self.given if self.given in column.readings else None, False
        if len(column.readings) == 1:
            (only,) = column.readings
            # Between commas, and beside decimal points, "1,2" is more likely a list than a number.
            return None if only == self.separator == "," and "." in self.shown else only, False
        # What is left is like 1.234 or 1,234 in every cell that has a mark.
        written = "," if "," in column.joined else "."
        if written == "." and self.separator == ",":
            return ".", False
        if len(self.shown) == 1:
            return next(iter(self.shown)), written not in self.shown
        is_usual = written == "." and self.separator not in (";", None)
        unmarked = [text for text in column.texts if written not in text]
        lacks_hundreds = written != self.separator and bool(unmarked) and max(map(len, unmarked)) < 3
        return written if is_usual or lacks_hundreds else None, True


def grid_table(grid: Grid, decimal: str | None, na_strings: Sequence[str], header_is_first: bool) -> pd.DataFrame:
    """The table that a grid holds, marked with its source."""
    names, body = split_header(grid, header_is_first)
    rows = np.array([number for number, _ in body])
    cells = np.fromiter(itertools.chain.from_iterable(row for _, row in body), object).reshape(len(body), len(names))
    kept = [index for index, name in enumerate(names) if name or any(map(cell_text, cells[:, index]))]
    columns = [_Column(cells[:, index], frozenset(na_strings)) for index in kept]
    labels = [names[index] or f"V{position + 1}" for position, index in enumerate(kept)]
    shown = {mark for column in columns if len(column.readings) == 1 for mark in column.readings}
    notation = _Notation(decimal, shown, grid.separator)
    starts = np.flatnonzero(np.diff(rows, prepend=-1) != 1)
    source = Source(grid.file, starts.tolist(), rows[starts].tolist())
    arrays, guesses = [], []
    for label, column in zip(labels, columns, strict=True):
        mark, is_guess = notation.mark(column)
        is_padded = column.is_padded
        arrays.append(column.words() if mark is None or is_padded else column.numbers(mark))
        if is_padded:
            source.padded.append(label)
        elif is_guess or (mark is None and column.has_marks and column.mixes_marks):
            position, text = column.first_with(".," if decimal == "," else ",.")
            found = f"Column {label!r} has {text!r} in {grid.file}, row {rows[position]}"
            if mark is None:
                source.doubts[label] = f"{found}, {_doubt(column, decimal)}"
            else:
                guesses.append(f"{found}, which is read as {arrays[-1][position]:.15g}.")
    if guesses:
        warn(f"{guesses[0]} Confirm or change the decimal mark in {option('decimal')}.")
    table = pd.DataFrame(dict(enumerate(arrays)), copy=False).set_axis(labels, axis=1)
    if len(kept) > 1 and names[kept[0]] in _ROW_NAME_HEADERS and table.iloc[:, 0].nunique() == len(table):
        return with_row_names(table.iloc[:, 1:].copy(), arrays[0], source)
    return source.mark(table)


def _doubt(column: _Column, decimal: str | None) -> str:
    if decimal is not None:
        return f"which does not fit the decimal mark {decimal!r}."
    if column.readings:
        return f"where the decimal mark could be a point or a comma. Say which in {option('decimal')}."
    return "but decimal points elsewhere. Use one decimal mark."
