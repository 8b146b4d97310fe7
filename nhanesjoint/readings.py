"""Blood-pressure readings from a tidy table, and their sufficient statistics."""

import re

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.tables import column, numeric_column
from lifecourse.tables import place as row_place

PRESSURES = ("sys", "dia")
PLACES = ("clinic", "home")

# Positions along the last axis of an array of statistics.
COUNT, MEAN, SPREAD = range(3)


def reading_columns(table: pd.DataFrame, pressure: str, place: str) -> list[str]:
    """The columns named like ``sys_home_1``, in the order of their numbers."""
    pattern = re.compile(rf"{pressure}[\W_]+{place}[\W_]*(\d+)", re.IGNORECASE)
    numbered = [(int(found[1]), name) for name in table.columns if (found := pattern.fullmatch(str(name).strip()))]
    return [name for _, name in sorted(numbered)]


def readings(table: pd.DataFrame, pressure: str, place: str, allow_empty: bool = False) -> np.ndarray:
    """One set of readings as (person, reading), NaN where missing. A new person may have one reading, or none."""
    names = reading_columns(table, pressure, place)
    for number in range(1, 2 if allow_empty else 3):
        if len(names) < number:
            column(table, f"{pressure}_{place}_{number}")  # Raises.
    values = np.column_stack([numeric_column(table, name) for name in names])
    if np.isinf(values).any():
        row, position = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"Column {names[position]!r} is infinite in {row_place(table, row)}. Leave a missing reading empty."
        )
    if np.isnan(values).all() and not allow_empty:
        raise InputError(f"The columns {pressure}_{place}_1, {pressure}_{place}_2, ... hold no readings.")
    return values


def place_statistics(values: np.ndarray) -> np.ndarray:
    """Each person's count, mean (0 if there is none) and half the sum of squared deviations."""
    count = np.isfinite(values).sum(axis=1)
    mean = np.nansum(values, axis=1) / np.maximum(count, 1)
    return np.column_stack([count, mean, np.nansum((values - mean[:, None]) ** 2, axis=1) / 2])


def pressure_statistics(by_place: list[np.ndarray]) -> np.ndarray:
    """Statistics of one pressure's clinic and home readings, as (person, place, statistic)."""
    return np.stack([place_statistics(values) for values in by_place], axis=1)


def reading_statistics(table: pd.DataFrame, allow_empty: bool = False) -> np.ndarray:
    """All that the model needs of the readings, as (person, pressure, place, statistic)."""
    return np.stack(
        [
            pressure_statistics([readings(table, pressure, place, allow_empty) for place in PLACES])
            for pressure in PRESSURES
        ],
        axis=1,
    )
