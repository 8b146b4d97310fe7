"""Checks on the arguments that name states."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import matrix, vector
from lifecourse.errors import InputError

MOST_STATES = 100


def state_indices(argument: str, value: Any, states: int) -> np.ndarray:
    """States given by their numbers from 1, as indices from 0."""
    numbers = vector(argument, sorted(value) if isinstance(value, set | frozenset) else value)
    wrong = numbers[(numbers < 1) | (numbers > states) | (numbers % 1 != 0)]
    if wrong.size:
        raise InputError(f"{argument} must be among the states 1 to {states}, but has {wrong[0]:g}.")
    return numbers.astype(int) - 1


def off_diagonal(argument: str, value: Any) -> np.ndarray:
    """A square matrix of rates or error probabilities, with its diagonal, which is ignored, set to zero."""
    array = matrix(argument, value)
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
