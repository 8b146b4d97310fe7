"""Checks on single arguments, shared by the whole package."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, listed

MOST_STATES = 100


def _floats(value: Any, argument: str) -> np.ndarray:
    try:
        array = np.asarray(list(value.values()) if isinstance(value, Mapping) else value)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and not any(isinstance(v, str) for v in array.flat)):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{argument} must be numeric, with rows of equal length if it has rows; got {str(value)[:80]}.")


def number(value: Any, argument: str, finite: bool = True) -> float:
    """A single number."""
    array = _floats(value, argument)
    if array.size != 1 or np.isnan(array).any() or (finite and np.isinf(array).any()):
        raise InputError(f"{argument} must be one {'finite ' * finite}number, not {str(value)[:80]}.")
    return float(array.item())


def count(value: Any, argument: str, least: int = 1) -> int:
    """A whole number of things."""
    amount = number(value, argument)
    if not amount.is_integer() or amount < least:
        raise InputError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    return int(amount)


def flag(value: Any, argument: str) -> bool:
    """True or False. Text is refused, since "FALSE" would be true."""
    if not isinstance(value, bool | np.bool_ | int | np.integer) or value not in (0, 1):
        raise InputError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def vector(value: Any, argument: str, length: int | None = None, finite: bool = True) -> np.ndarray:
    """Numbers as a flat array; one number is a vector of one, as in R."""
    array = _floats(value, argument).ravel()
    if np.isnan(array).any() or (finite and np.isinf(array).any()):
        raise InputError(f"{argument} must hold {'finite ' * finite}numbers, none missing; got {listed(array)}.")
    if length is not None and array.size != length:
        raise InputError(f"{argument} has length {array.size}, but should have length {length}.")
    return array


def matrix(value: Any, argument: str) -> np.ndarray:
    """Numbers in rows and columns."""
    array = _floats(value, argument)
    if array.ndim != 2:
        raise InputError(f"{argument} must be a matrix: a list of rows, a 2-D array or a DataFrame.")
    return array


def state_indices(value: Any, argument: str, states: int) -> np.ndarray:
    """States given by their numbers from 1, as indices from 0."""
    numbers = vector(sorted(value) if isinstance(value, set | frozenset) else value, argument)
    wrong = numbers[(numbers < 1) | (numbers > states) | (numbers % 1 != 0)]
    if wrong.size:
        raise InputError(f"{argument} must be among the states 1 to {states}, but has {wrong[0]:g}.")
    return numbers.astype(int) - 1


def off_diagonal(value: Any, argument: str) -> np.ndarray:
    """A square matrix of rates or error probabilities, with its diagonal, which is ignored, set to zero."""
    array = matrix(value, argument)
    rows, columns = array.shape
    if rows != columns:
        raise InputError(f"{argument} must be square, but has {rows} rows and {columns} columns.")
    if rows > MOST_STATES:
        raise InputError(f"{argument} has {rows} states; the limit is {MOST_STATES}.")
    np.fill_diagonal(array, 0.0)
    for row, column in np.argwhere(~np.isfinite(array) | (array < 0))[:1]:
        raise InputError(
            f"Off its diagonal, {argument} must not be negative, infinite or missing; "
            f"row {row + 1}, column {column + 1} is {array[row, column]:g}."
        )
    return array


def state_labels(value: Any, states: int) -> list[str]:
    """The names that a DataFrame gives to states, or R's default ones."""
    for names in (value.index, value.columns) if isinstance(value, pd.DataFrame) else ():
        if not names.equals(pd.RangeIndex(states)):
            return [str(name) for name in names]
    return [f"State {state}" for state in range(1, states + 1)]
