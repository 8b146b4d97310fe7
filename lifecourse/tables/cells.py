"""What the text of a single cell means."""

import datetime
import re
import string
from collections.abc import Iterable

import numpy as np
import pandas as pd

DATES_ADVICE = (
    "holds dates or durations, not numbers. Turn them into years since an origin, as in "
    'data["years"] = (pd.to_datetime(data["date"]) - pd.to_datetime(data["birth"])).dt.days / 365.25.'
)

_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?)", re.IGNORECASE)
MISSING = frozenset({"", "NA", "."})
# In a text column these may be real values.
MISSING_AMONG_NUMBERS = frozenset(
    {"NaN", "nan", "NAN", "#N/A", "<NA>", "._", *(f".{letter}" for letter in string.ascii_letters)}
)

_SPACERS = " '\u2019\u00a0\u202f\u2009"
_ASCII_FORMS = {0x2212: "-", 0xFF0D: "-", 0xFF0E: ".", **{0xFF10 + digit: str(digit) for digit in range(10)}}
_GROUP_MARK = {".": ",", ",": "."}
_TO_PLAIN = {
    mark: {**_ASCII_FORMS, ord(mark): ".", **dict.fromkeys(map(ord, group + _SPACERS))}
    for mark, group in _GROUP_MARK.items()
}
_WRITTEN = {
    mark: re.compile(
        rf"[+-]?(?:(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_SPACERS}][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:e[+-]?[0-9]+)?|inf(?:inity)?)",
        re.IGNORECASE,
    )
    for mark, group in _GROUP_MARK.items()
}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?"
    rf"|\d\d?[- ]?{_MONTH}[- ]?\d\d(?:\d\d)?|{_MONTH} \d\d?,? \d{{4}})(?:[ T:]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
_DATE_TYPES = (pd.Period, datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def parse_number(text: str) -> float | None:
    """The number that the text spells plainly, or None."""
    stripped = text.strip()
    return float(stripped) if _NUMBER.fullmatch(stripped) else None


def parse_written_number(text: str, decimal: str) -> float | None:
    """The number that the text spells with this decimal mark and perhaps thousands marks, or None."""
    if _WRITTEN[decimal].fullmatch(text if text.isascii() else text.translate(_ASCII_FORMS)):
        return float(text.translate(_TO_PLAIN[decimal]))
    return None


def looks_numeric(cell: object) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float | np.number)
    return any(parse_written_number(cell.strip(), mark) is not None for mark in ".,")


def holds_dates(values: Iterable[object]) -> bool:
    """Whether any value is a date or a duration."""
    return any(isinstance(value, _DATE_TYPES) for value in values)


def spells_date(text: str) -> bool:
    """Whether the text looks like a date."""
    return _DATE.fullmatch(text.strip()) is not None
