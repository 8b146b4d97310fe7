"""Checks of single arguments. Each takes the argument's name, for its message, and then its value."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from lifecourse.errors import InputError


def _shown(value: Any) -> str:
    return " ".join(repr(value).split())[:80]


def floats(argument: str, value: Any) -> np.ndarray:
    """A new float array of the shape given, with None as NaN. A dict gives its values, as R's named vector would."""
    try:
        array = np.asarray(list(value.values()) if isinstance(value, Mapping) else value)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and not any(isinstance(v, str) for v in array.flat)):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{argument} must be numeric: it must hold numbers, in rows of one length, not {_shown(value)}.")


def numbers(argument: str, value: Any, *, finite: bool = True) -> np.ndarray:
    """`floats` with none missing."""
    array = floats(argument, value)
    for place in np.flatnonzero(~np.isfinite(array) if finite else np.isnan(array))[:1]:
        found = f"its value {place + 1} is {array.flat[place]}" if array.size > 1 else f"it is {array.item()}"
        raise InputError(f"{argument} must hold {'finite ' * finite}numbers, none missing, but {found}.")
    return array


def vector(argument: str, value: Any, length: int | None = None, finite: bool = True) -> np.ndarray:
    """`numbers` as a flat array; one number is a vector of one, as in R."""
    array = numbers(argument, value, finite=finite).ravel()
    if length is not None and array.size != length:
        raise InputError(f"{argument} has length {array.size}, but should have length {length}.")
    return array


def matrix(argument: str, value: Any) -> np.ndarray:
    """`floats` in rows and columns."""
    array = floats(argument, value)
    if array.ndim != 2:
        raise InputError(f"{argument} must be a matrix: a list of rows, a 2-D array or a DataFrame.")
    return array


def number(
    argument: str, value: Any, least: float = -math.inf, most: float = math.inf, *, finite: bool = True
) -> float:
    """One number within limits."""
    array = floats(argument, value)
    if array.size != 1 or np.isnan(array).any() or (finite and np.isinf(array).any()):
        shape = ", which has the wrong dimension" * (array.size != 1)
        raise InputError(f"{argument} must be one {'finite ' * finite}number, not {_shown(value)}{shape}.")
    if not least <= array.item() <= most:
        limits = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise InputError(f"{argument} must be {limits}, not {_shown(value)}.")
    return float(array.item())


def positive(argument: str, value: Any) -> float:
    """One number above zero."""
    if (checked := number(argument, value)) <= 0:
        raise InputError(f"{argument} must be positive, not {_shown(value)}.")
    return checked


def count(argument: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """One whole number within limits. An integer is never taken through a float, since seeds can be long."""
    amount = int(value) if isinstance(value, Integral) else number(argument, value)
    if isinstance(value, bool) or amount % 1 or not least <= amount <= most:
        limits = f"of at least {least}" if most == math.inf else f"(an integer) from {least} up to {most:.0f}"
        raise InputError(f"{argument} must be a whole number {limits}, not {_shown(value)}.")
    return int(amount)


def flag(argument: str, value: Any) -> bool:
    """True or False; 0 and 1 will do. Text is refused, since "FALSE" would be true."""
    if not isinstance(value, int | float | np.bool_ | np.number) or value not in (0, 1):
        raise InputError(f"{argument} must be True or False, not {_shown(value)}.")
    return bool(value)
