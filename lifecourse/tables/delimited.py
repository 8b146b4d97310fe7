"""Delimited text to a grid of cells."""

import codecs
import collections
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator

from lifecourse.errors import InputError, warn
from lifecourse.tables.cells import looks_numeric
from lifecourse.tables.layout import Grid, Record
from lifecourse.tables.source import option

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_LETTERS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_INVISIBLE = "\0\x1a\ufeff\u200b"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "": " "}
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_SAMPLE_ROWS = 200


def read_delimited(content: bytes, file: str, encoding: str | None, sep: str | None, skip: int | None) -> Grid:
    """The cells of a text file, whose encoding and separator are detected unless given."""
    text = _decoded(content, file, encoding).replace("\r\n", "\n").replace("\r", "\n")
    for character in _INVISIBLE:
        text = text.replace(character, "")
    _refuse_other_formats(text, file)
    text = unicodedata.normalize("NFC", text)
    if declared := _SEPARATOR_LINE.match(text):
        sep, text = declared[1] if sep is None else sep, text[declared.end() :]
    if skip:
        *above, rest = text.split("\n", skip)
        text = "\n" * len(above) + (rest if len(above) == skip else "")
    separator = _detected_separator(text) if sep is None else _SEPARATOR_NAMES.get(sep, sep)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"sep must be one character, 'tab' or 'space', not {sep!r}.")
    try:
        records = list(_records(text, separator, file))
    except InputError:
        spaces_after_quote = rf'" +(?=[{re.escape(separator)}\n]|\Z)' if separator != " " else r'" +$'
        records = list(_records(re.sub(spaces_after_quote, '"', text), separator, file))
    return Grid(file, records, separator, quoted=text.lstrip().startswith('"'))


def _decoded(content: bytes, file: str, encoding: str | None) -> str:
    encoding = encoding or _wide_encoding(content)
    if encoding is not None:
        try:
            return content.decode(encoding)
        except LookupError:
            raise InputError(f"There is no encoding named {encoding!r}.") from None
        except UnicodeDecodeError as error:
            row = content[: error.start].decode(encoding, "ignore").count("\n") + 1
            raise InputError(f"{file}, row {row}, is not valid {encoding}. Check {option('encoding')}.") from None
    text = content.decode("utf-8", "surrogateescape")
    stray = None if text.isascii() else re.search("[\udc80-\udcff]", text)
    if stray is not None:
        _refuse_other_formats(text, file)
        row = text.count("\n", 0, stray.start()) + 1
        text = text.translate(_WINDOWS_LETTERS)
        before = re.split(r'[,;\t\r\n"]', text[max(stray.start() - 20, 0) : stray.start()])[-1]
        after = re.split(r'[,;\t\r\n"]', text[stray.start() : stray.start() + 20])[0]
        warn(
            f"{file} is not UTF-8, and is read as Windows-1252: row {row} has {before + after!r}. "
            f"If that is misspelt, give {option('encoding')}."
        )
    return text


def _refuse_other_formats(text: str, file: str) -> None:
    is_binary = len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 5
    if is_binary or re.match(r'\s*(?:%PDF|<[?!a-zA-Z][^,;]*>\s*<|\[?\s*\{\s*["\\])', text[:2000]):
        raise InputError(f"{file} is not a table in a format that can be read. Save it as CSV.")


def _wide_encoding(content: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    even, odd = content[0:400:2], content[1:400:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return name
    return None


def _detected_separator(text: str) -> str:
    """The separator that gives rows of one length, with the most numbers in them."""
    sample = text[:200_000]

    def score(separator: str) -> float:
        if separator not in sample:
            return 0.0
        try:
            reader = csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True)
            rows = [row for row in itertools.islice(reader, _SAMPLE_ROWS) if any(cell.strip() for cell in row)]
        except csv.Error:
            return 0.0
        widths = collections.Counter(len(row) for row in rows if len(row) > 1)
        if not widths or 3 * widths.total() < len(rows):
            return 0.0
        cells = [cell for row in rows[-20:] for cell in row]
        numeric = sum(map(looks_numeric, cells)) / len(cells)
        unsplit = sum(";" in cell or "\t" in cell for cell in cells) / len(cells)
        regular = max(widths.values()) / len(rows)
        return regular * (1.01 - unsplit) * (numeric / 2 if separator == " " else numeric + 0.2)

    scores = {separator: score(separator) for separator in "\t;,| "}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _records(text: str, separator: str, file: str) -> Iterator[Record]:
    """Each record that is not blank, with the line on which it starts; tuples spare the garbage collector."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error
            if "".join(cells).strip():
                yield line, tuple(cells)
            line = reader.line_num + 1
    except csv.Error:
        shown = text.split("\n", line)[line - 1][:80]
        raise InputError(f"{file}, row {line}, has a quotation mark that is not closed properly: {shown!r}.") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Two stray quotation marks in one column make a single cell of all the rows between them."""
    return separator != " " and any("\n" in cell and cell.count(separator) >= len(cells) - 1 > 1 for cell in cells)
