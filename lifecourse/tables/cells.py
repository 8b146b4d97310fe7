"""What the text of a single cell means."""

import datetime
import re
from collections.abc import Iterable

import numpy as np

DATES_ADVICE = (
    "holds dates or durations, not numbers. Turn them into years since an origin, as in "
    'data["years"] = (pd.to_datetime(data["date"]) - pd.to_datetime(data["birth"])).dt.days / 365.25.'
)

NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?)", re.IGNORECASE)
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?"
    r"|\d\d?[- ]?[a-z]{3,9}[- ]?\d\d(?:\d\d)?|[a-z]{3,9}\.? \d\d?,? \d{4})(?:[ T]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
_DATE_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def parse_number(text: str) -> float | None:
    """The number that the text spells plainly, or None."""
    stripped = text.strip()
    return float(stripped) if NUMBER.fullmatch(stripped) else None


def holds_dates(values: Iterable[object]) -> bool:
    """Whether any value is a date or a duration."""
    return any(isinstance(value, _DATE_TYPES) for value in values)


def spells_date(text: str) -> bool:
    """Whether the text looks like a date."""
    return _DATE.fullmatch(text.strip()) is not None
