"""Finding the table in a grid of cells: its header, its rows, and what surrounds them."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lifecourse.errors import InputError, warn
from lifecourse.tables.cells import MISSING, MISSING_AMONG_NUMBERS, looks_numeric, parse_written_number
from lifecourse.tables.source import option

# A row's number in the file, and its cells: text, or floats where a spreadsheet stored fractions.
Record = tuple[int, Sequence[Any]]

_MOST_ROWS_ABOVE = 100
_SAMPLE_ROWS = 50
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|insgesamt|totale|totaal|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[-%#]|units?|years?|yrs?|months?|weeks?|days?|[kmc]?[gml]|mm ?hg|\w+/\w+", re.IGNORECASE
)


@dataclass(frozen=True)
class Grid:
    """The rows of a file or sheet that are not blank.

    Attributes
    ----------
    file : str
        Its name, for messages.
    records : list of Record
    separator : str or None
        None for a spreadsheet.
    quoted : bool
        Whether the first cell was in quotation marks.
    """

    file: str
    records: list[Record]
    separator: str | None = None
    quoted: bool = False


def cell_text(cell: Any) -> str:
    """A cell as text, without spaces around it."""
    return str(cell).strip()


def split_header(grid: Grid, header_is_first: bool) -> tuple[list[str], list[Record]]:
    """The column names, and the records of data, each with a cell for every name."""
    records = grid.records
    if not records:
        raise InputError(f"{grid.file} is empty.")
    top, first = (0, 1) if header_is_first else _find_header(grid)
    names = [" ".join(cell_text(cell).split()) for cell in _uncommented(records[top][1], grid)]
    body = _without_footer(grid, records[first:], len(names))
    if not body:
        raise InputError(f"{grid.file} has a header but no rows of data.")
    if _lacks_row_name_header(grid, names, body):
        names = ["", *names]
    named = _filled_width(names)
    for number, cells in body:
        if len(cells) < named or (len(cells) > len(names) and _filled_width(cells) > len(names)):
            raise InputError(
                f"{grid.file}, row {number}, has {len(cells)} fields, but the header (row {records[top][0]}) "
                f"has {named}: {(grid.separator or ',').join(cells)[:80]!r}."
            )
    width = len(names)
    return names, [row if len(row[1]) == width else (row[0], [*row[1], *[""] * width][:width]) for row in body]


def _filled(cells: Sequence[Any]) -> set[int]:
    return {index for index, cell in enumerate(cells) if cell_text(cell)}


def _filled_width(cells: Sequence[Any]) -> int:
    return max(_filled(cells), default=-1) + 1


def _is_comment(cells: Sequence[Any], grid: Grid) -> bool:
    return cells[0] == "#" if grid.separator == " " else grid.separator is not None and cells[0].startswith("# ")


def _uncommented(cells: Sequence[Any], grid: Grid) -> Sequence[Any]:
    if not _is_comment(cells, grid):
        return cells
    return cells[1:] if cells[0] == "#" else [cells[0].removeprefix("#"), *cells[1:]]


def _is_word(cell: Any) -> bool:
    return not (looks_numeric(cell) or cell_text(cell) in MISSING or cell_text(cell) in MISSING_AMONG_NUMBERS)


def _body_columns(records: list[Record]) -> tuple[set[int], set[int]]:
    """The columns that the data fill, and those of them that hold numbers, judged well below any title."""
    head = records[: _MOST_ROWS_ABOVE + _SAMPLE_ROWS]
    widest = max(len(_filled(cells)) for _, cells in head)
    wide = [cells for _, cells in head if 2 * len(_filled(cells)) > widest]
    sample = wide[len(wide) // 2 :][-_SAMPLE_ROWS:] if len(wide) > 1 else [cells for _, cells in head[-_SAMPLE_ROWS:]]
    used, numeric = set(), set()
    for index, cells in enumerate(itertools.zip_longest(*sample, fillvalue="")):
        if _filled(cells):
            used.add(index)
            if sum(map(looks_numeric, cells)) > sum(map(_is_word, cells)):
                numeric.add(index)
    return used, numeric


def _names_numbers(cells: Sequence[Any], numeric: set[int]) -> bool:
    """Whether a row with only numbers above the numbers may still be a header: years or ages, in rising order."""
    texts = [cell_text(cells[index]) for index in sorted(numeric) if index < len(cells) and cell_text(cells[index])]
    numbers = [number for text in texts if (number := parse_written_number(text, ".")) is not None]
    if len(texts) < 2 or len(numbers) < len(texts) or not all(abs(number) < 3000 for number in numbers):
        return False
    steps = {round(after - before, 6) for before, after in itertools.pairwise(numbers)}
    if any(step % 0.5 for step in steps):
        return False
    return min(steps) > 0 and (len(texts) > 4 or not cell_text(cells[0]) or (len(steps) == 1 and len(texts) > 2))


def _find_header(grid: Grid) -> tuple[int, int]:
    """The positions of the header and of the first record of data."""
    records = grid.records
    used, numeric = _body_columns(records)
    candidates: list[int] = []
    first_data: int | None = None
    for position, (number, cells) in enumerate(records[:_MOST_ROWS_ABOVE]):
        filled = _filled(cells)
        words = {index for index in filled & numeric if _is_word(cells[index])}
        all_words = bool(words) and not any(looks_numeric(cells[index]) for index in filled & numeric)
        is_wide = 2 * len(filled) > len(used) or filled == used - {min(used)} != set()
        if not candidates and (not is_wide or _is_comment(cells, grid)):
            continue
        if candidates or first_data is not None:
            after_gap = number > records[position - 1][0] + 1
            is_header = all_words and (bool(candidates) or after_gap)
        else:
            is_header = bool(words) or not numeric or _names_numbers(cells, numeric)
        if is_header:
            candidates.append(position)
        elif candidates and not _gap_then_words(records, position, numeric):
            break
        elif not candidates and first_data is None:
            first_data = position
    if not candidates and first_data:
        # NumPy writes its header as a comment.
        above = records[first_data - 1][1]
        if _is_comment(above, grid) and len(_filled(_uncommented(above, grid))) == len(records[first_data][1]):
            return first_data - 1, first_data
    if not candidates:
        number, cells = records[first_data or 0]
        raise InputError(
            f"{grid.file} seems to have no header: row {number} starts with {cell_text(cells[0])[:40]!r}. Add a row "
            f"of column names, or give the number of rows above the header, even 0, in {option('skip')}."
        )
    return _choose_header(grid, candidates, numeric)


def _gap_then_words(records: list[Record], position: int, numeric: set[int]) -> bool:
    """Whether this row is one of a few export details, as wide as the table, that end at a blank row and a header."""
    for (previous, _), (number, cells) in itertools.pairwise(records[position:12]):
        if number > previous + 1:
            return len(numeric) > 0 and len(cells) <= 3 and all(_is_word(cell) for cell in cells)
    return False


def _choose_header(grid: Grid, candidates: list[int], numeric: set[int]) -> tuple[int, int]:
    records, last = grid.records, candidates[-1]

    def texts(position: int) -> list[str]:
        return [text for text in map(cell_text, records[position][1]) if text]

    if len(candidates) == 1:
        return last, last + 1
    units = [cell_text(cell) for index, cell in enumerate(records[last][1]) if index in numeric and cell_text(cell)]
    if all(map(_UNIT.fullmatch, units)) and len(set(texts(candidates[-2]))) >= len(set(texts(last))):
        warn(f"{grid.file}, row {records[last][0]}, is taken for units, not data: {', '.join(texts(last))[:80]}.")
        return _choose_header(grid, candidates[:-1], numeric)[0], last + 1
    most = max(len(set(texts(position))) for position in candidates)
    fullest = [position for position in candidates if len(set(texts(position))) == most]
    if fullest[-1] == last and (len(fullest) == 1 or records[last][0] > records[last - 1][0] + 1):
        return last, last + 1
    # The rows of words below it stay among the data, where a column that needs numbers will point at them.
    if len(fullest) == 1 or len(numeric) == 1:
        return fullest[0], fullest[0] + 1
    upper, lower = records[fullest[0]][0], records[fullest[-1]][0]
    raise InputError(
        f"{grid.file}: the header could be row {upper} ({', '.join(texts(fullest[0]))[:40]}) or row {lower} "
        f"({', '.join(texts(fullest[-1]))[:40]}). Delete one, or give the number of rows above it in {option('skip')}."
    )


def _without_footer(grid: Grid, body: list[Record], width: int) -> list[Record]:
    """Drop notes and a row of totals from the end, saying so."""
    end = len(body)
    while end > 1:
        number, cells = body[end - 1]
        filled = sorted(_filled(cells))
        label = cell_text(cells[filled[0]])
        is_note = len(filled) == 1 < width and _is_word(label) and (len(cells) == 1 or " " in label)
        is_total = any(
            _TOTAL.fullmatch(cell_text(cells[index]))
            and (index == filled[0] or not any(_is_word(row[index]) for _, row in body[:1] if index < len(row)))
            and not any(cells[index] in row[index : index + 1] for _, row in body[: end - 1])
            for index in filled
        ) or bool(_TOTAL.fullmatch(label) and end == len(body) and filled[0] and len(filled) < width)
        if not (is_note or is_total):
            break
        warn(f"{grid.file}, row {number}, is taken for {'totals' if is_total else 'a note'}, not data: {label[:60]!r}.")
        end -= 1
    return body[:end]


def _lacks_row_name_header(grid: Grid, names: list[str], body: list[Record]) -> bool:
    """R's ``write.table`` puts no name above its row names. An unquoted decimal comma must not pass for that."""
    return (
        grid.separator is not None
        and (grid.quoted or grid.separator != ",")
        and all(len(cells) == len(names) + 1 for _, cells in body)
        and any(cell_text(cells[-1]) for _, cells in body)
        and len({cells[0] for _, cells in body}) == len(body)
    )
