"""Checks of the numbers that callers pass."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lifecourse.arguments import numbers
from lifecourse.errors import InputError, suggestion

MOST_BIOMARKERS = 10
MOST_SIMULATED_ROWS = 50_000_000


class _Default:
    """Marks one of R's default values, so that a corrected fit can tell it from the caller's choice."""


class _DefaultFloat(float, _Default):
    pass


class _DefaultInt(int, _Default):
    pass


class _DefaultText(str, _Default):
    pass


def defaults(**values: float | str) -> dict[str, Any]:
    """The values, marked for `is_default`."""
    kinds: dict[type, type] = {float: _DefaultFloat, int: _DefaultInt, str: _DefaultText}
    return {name: kinds[type(value)](value) for name, value in values.items()}


def is_default(value: object) -> bool:
    """Whether the caller left an argument at R's default."""
    return isinstance(value, _Default)


def is_absent(value: object) -> bool:
    """Whether a value is R's ``NULL``, ``NA`` or ``c()``."""
    if isinstance(value, list | tuple | np.ndarray):
        return np.size(value) == 0
    return value is None or (isinstance(value, float | np.floating) and bool(np.isnan(value)))


def shaped(name: str, value: Any, shape: tuple[int, ...], *, by_columns: bool = False) -> np.ndarray:
    """A parameter in the shape that the model needs. A flat list fills a matrix by rows, or by columns."""
    array = numbers(name, value)
    if array.shape == shape:
        return array
    if array.size != int(np.prod(shape)) or np.squeeze(array).ndim > 1:
        wanted = "one number" if not shape else f"{' x '.join(map(str, shape))} for {shape[0]} biomarker(s)"
        raise InputError(f"{name} has the wrong dimension: it must be {wanted}, but is {array.tolist()}.")
    return array.reshape(shape, order="F" if by_columns else "C")


def biomarker_count(k: int) -> int:
    """The number of biomarkers, if it is within the limit."""
    if not 1 <= k <= MOST_BIOMARKERS:
        raise InputError(f"A model takes from 1 to {MOST_BIOMARKERS} biomarkers, not {k}.")
    return k


def named(argument: str, value: Any) -> dict[str, Any]:
    """A dict, a Series or a result, as a dict."""
    if not isinstance(value, Mapping) and not hasattr(value, "keys"):
        raise InputError(f"{argument} must be a dict of values by name, not {value!r}.")
    return {str(name): value[name] for name in value.keys()}  # noqa: SIM118 (a Series iterates over its values)


def refuse_unknown(argument: str, given: Mapping[str, Any], known: Any) -> None:
    """Raise if a dict has a key that means nothing."""
    for name in given:
        if name not in known:
            hint = suggestion(name, known) or f" The names are {', '.join(known)}."
            raise InputError(f"{argument} has an unknown name {name!r}.{hint}")
