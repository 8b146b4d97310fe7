"""What age and period labels say: ``<5 years``, ``5 to 9``, ``95+``, ``1990-1994``."""

import math
import re
from collections.abc import Sequence

import numpy as np

from lifecourse.errors import InputError, listed, warn

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
# What R's read.csv makes of "25-29" and "85+".
_MANGLED = re.compile(r"x(\d+)\.(\d*)")
_BELOW = re.compile(r"<|≤|under|less|below|younger")
_OPEN_ENDED = re.compile(r"\+|>|≥|plus|over|above|older|\bup\b")
_UNITS_A_YEAR = {"day": 365.0, "week": 52.0, "month": 12.0}
MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\b|\d+[-/]\d+[-/]\d+", re.IGNORECASE)


def bounds(label: str) -> tuple[float, float] | None:
    """The first and last year that a label covers, or None if it has no number."""
    text = label.strip().lower()
    if mangled := _MANGLED.match(text):
        text = f"{mangled[1]}-{mangled[2]}" if mangled[2] else f"{mangled[1]}+"
    unit = next((size for word, size in _UNITS_A_YEAR.items() if word in text), 1.0)
    found = [float(number) / unit for number in _NUMBER.findall(text)]
    if not found:
        return None
    if len(found) == 1 and _BELOW.search(text):
        return 0.0, found[0]
    return found[0], math.inf if _OPEN_ENDED.search(text) else max(found[:2])


def starts(labels: Sequence[str]) -> np.ndarray | None:
    """Where each label begins, or None unless all have a number."""
    spans = [span for label in labels if (span := bounds(label))]
    return np.array([span[0] for span in spans]) if len(spans) == len(labels) else None


def common_width(labels: Sequence[str]) -> float | None:
    """The usual step from one label to the next."""
    at = starts(labels)
    return None if at is None or len(at) < 2 else float(np.median(np.diff(at)))


def check_order(ages: Sequence[str], periods: Sequence[str], gf: int) -> None:
    """Warn of labels that belie the model's grid, in which groups rise in equal steps."""
    regular = True
    for kind, labels in (("age", ages), ("period", periods)):
        at = starts(labels)
        steps = np.zeros(0) if at is None else np.diff(at)
        if (falls := np.flatnonzero(steps <= 0)).size:
            warn(
                f"The {kind} labels are not in rising order: {labels[falls[0] + 1]!r} follows {labels[falls[0]]!r}. "
                "The model takes them as they stand. Pivoting sorts labels as text; APCList.from_long does not."
            )
        elif (odd := np.flatnonzero(~np.isclose(steps, np.median(steps))) if steps.size else steps).size:
            warn(
                f"The {kind} groups are not evenly spaced, after {listed(repr(labels[int(place)]) for place in odd)}. "
                "The model treats every step as the same."
            )
        regular = regular and steps.size > 0 and not falls.size
    if regular:
        age_width, period_width, first = common_width(ages), common_width(periods), bounds(periods[0])
        # Labels that merely number the groups say nothing about their width.
        if (
            age_width
            and period_width
            and first
            and age_width > 1
            and first[0] > 1000
            and age_width != gf * period_width
        ):
            warn(f"gf is {gf}, but the ages rise in steps of {age_width:g} and the periods by {period_width:g}.")


def grid_factor(ages: Sequence[str], periods: Sequence[str]) -> int:
    """The width of an age group over that of a period, from their labels."""
    age_width, period_width = common_width(ages), common_width(periods)
    # Ages 1, 2, 3 may be single years or the numbers of groups; periods 1, 2, 3 may be of any length.
    numbered = list(periods[:2]) in (["0", "1"], ["1", "2"]) or list(ages[:2]) == ["1", "2"]
    if numbered or not age_width or not period_width or age_width < period_width or age_width % period_width:
        raise InputError("The labels do not show the width of an age group as a multiple of a period's. Give gf.")
    return int(age_width / period_width)
