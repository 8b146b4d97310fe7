"""Tables of periods by ages, from wide or long data."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from inlapy.apc import labels
from lifecourse.errors import InputError, listed, warn
from lifecourse.expressions.values import level_text
from lifecourse.tables import as_table, column, column_name, numeric_column, place

_PERIOD_HEADER = re.compile(r"(calendar.?)?(years?|periods?)(.?id)?|date|time|row.?names?|unnamed: 0|x|", re.IGNORECASE)


def texts(values: Any) -> list[str]:
    """Labels as R writes them: 1990.0 is ``1990``."""
    return [level_text(value).strip() for value in values]


def numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def wide_table(given: Any, argument: str) -> tuple[np.ndarray, list[str] | None, list[str] | None]:
    """The numbers of a table of periods by ages, and the labels of its rows and columns if it has any."""
    if isinstance(given, np.ndarray | list | tuple):
        try:
            values = np.array(given, float)
        except (TypeError, ValueError):
            raise InputError(f"{argument} must hold numbers, in rows of equal length.") from None
        if values.ndim != 2:
            raise InputError(f"{argument} must have two dimensions, periods by age groups, not {values.ndim}.")
        return values, None, None
    table = as_table(given, argument)
    names, unlabelled = list(table.columns), table.index.equals(pd.RangeIndex(len(table)))
    periods = None if unlabelled else texts(table.index)
    ageless = [name for name in names if labels.bounds(str(name)) is None]
    # Among columns of ages, one that names no age holds the periods or notes.
    others = ageless if 2 * len(ageless) < len(names) else []
    named = [name for name in names if _PERIOD_HEADER.fullmatch(str(name).strip())]
    for name in (named or [name for name in others if name == names[0] and unlabelled])[:1]:
        if (missing := column(table, name).isna().to_numpy()).any():
            raise InputError(f"The period is missing in {place(table, int(missing.argmax()))}.")
        periods = texts(column(table, name))
        names.remove(name)
    notes = [
        name for name in others if name in names and pd.to_numeric(column(table, name), errors="coerce").isna().all()
    ]
    if notes:
        warn(f"{argument}: {listed(map(repr, notes))} names no age group and holds no numbers, so it is left out.")
        names = [name for name in names if name not in notes]
    if not names:
        raise InputError(f"{argument} has no column of an age group.")
    ages = None if names == list(range(len(names))) else texts(names)
    for kind, found in (("column", ages), ("row", periods)):
        if totals := [label for label in found or () if re.fullmatch(r"totals?|sum|all( ages)?", label, re.IGNORECASE)]:
            raise InputError(f"{argument} has the {kind} {totals[0]!r}, which is no age group or period. Remove it.")
    return np.column_stack([numeric_column(table, name) for name in names]), periods, ages


def _ordered(found: Sequence[str], kind: str) -> list[str]:
    """Labels in the order of their numbers. They must not overlap."""
    if dates := [label for label in found if labels.MONTH.search(label)]:
        advice = "A spreadsheet may have turned a range such as 5-9 into it." if kind == "age" else "Give the year."
        raise InputError(f"The {kind} label {dates[0]!r} is a date. {advice}")
    spans = {label: span for label in found if (span := labels.bounds(label))}
    if not spans:
        raise InputError(f"The {kind} labels have no numbers to order them by: {listed(map(repr, found))}.")
    if others := [label for label in found if label not in spans]:
        if strange := [label for label in others if not re.search(r"all|total|standardi[sz]ed", label, re.IGNORECASE)]:
            raise InputError(f"The {kind} label {strange[0]!r} has no number to order it by. Rename or drop its rows.")
        warn(f"The rows for {listed(map(repr, others))} are left out: they sum over {kind} groups.")
    ordered = sorted(spans, key=spans.__getitem__)
    for lower, upper in zip(ordered, ordered[1:], strict=False):
        if spans[lower][1] > spans[upper][0] or spans[lower][0] == spans[upper][0]:
            raise InputError(f"The {kind} groups {lower!r} and {upper!r} overlap. Keep the rows of only one.")
    return ordered


def in_order(given: Any, argument: str) -> pd.DataFrame:
    """A wide table with its periods and ages sorted by their labels, where these have numbers."""
    values, periods, ages = wide_table(given, argument)
    orders = [labels.starts(found or []) for found in (periods, ages)]
    rows, places = (slice(None) if at is None or not len(at) else np.argsort(at, kind="stable") for at in orders)
    return pd.DataFrame(values, periods, ages).iloc[rows, places]


def long_column(table: pd.DataFrame, period: str, age: str, value: str) -> pd.Series:
    """A column of a long table, indexed by the labels of period and age."""
    keys = []
    for name in (period, age):
        values = column(table, name)
        if (missing := values.isna().to_numpy()).any():
            raise InputError(f"{name} is missing in {place(table, int(missing.argmax()))}.")
        keys.append(texts(values))
    index = pd.MultiIndex.from_arrays(keys)
    if (repeated := index.duplicated()).any():
        cell = index[int(repeated.argmax())]
        twins = table[index == cell].drop(columns=column_name(table, value))
        differing = [name for name, values in twins.items() if values.nunique() > 1 and values.dtype.kind != "f"]
        hint = f" They differ in {listed(differing)}: keep one group, or sum them." if differing else ""
        raise InputError(
            f"Period {cell[0]} and age {cell[1]} are repeated in {place(table, int(repeated.argmax()))}.{hint}"
        )
    return pd.Series(numeric_column(table, value), index)


def pivoted(counts: pd.Series, person_years: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two wide tables over the age groups of the counts, from their first period to the last with person-years."""
    ages = _ordered(counts.index.unique(1), "age")
    periods = _ordered(counts.index.unique(0).union(person_years.index.unique(0), sort=False), "period")
    periods = periods[min(periods.index(label) for label in counts.index.unique(0) if label in periods) :]
    width, at = labels.common_width(periods), labels.starts(periods)
    if width and at is not None and (gaps := np.flatnonzero(np.diff(at) > 1.5 * width)).size:
        raise InputError(
            f"There are no rows between the periods {periods[gaps[0]]} and {periods[gaps[0] + 1]}. "
            "Add them, with their pyrs and empty counts."
        )
    # Population files spell ages their own way: "5 to 9" for "5-9 years".
    by_span = {labels.bounds(label): label for label in person_years.index.unique(1)}
    own = set(person_years.index.unique(1))
    theirs = [label if label in own else by_span.get(labels.bounds(label), label) for label in ages]
    wide = person_years.unstack().reindex(index=periods, columns=theirs).set_axis(ages, axis=1)
    return counts.unstack().reindex(index=periods, columns=ages), wide
