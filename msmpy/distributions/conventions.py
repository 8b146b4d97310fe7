"""R's conventions for distribution functions: recycling, invalid parameters, and the two tails."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.errors import InputError, warn

Values = np.ndarray | float
LOG_HALF = float(np.log(0.5))


def numbers(argument: str, value: Any) -> np.ndarray:
    """An argument as floats, with None as NaN."""
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be numeric, not {value!r}.") from None


def recycled(size: int, **arguments: ArrayLike) -> list[np.ndarray]:
    """Each argument repeated or cut to this length."""
    arrays = {name: numbers(name, value) for name, value in arguments.items()}
    if size and (empty := [name for name, array in arrays.items() if not array.size]):
        raise InputError(f"{empty[0]} is empty.")
    return [np.full(size, array.item()) if array.size == 1 else np.resize(array, size) for array in arrays.values()]


def draw_count(n: Any) -> int:
    """The number of draws: `n`, or its length if it has several elements."""
    counts = numbers("n", n)
    if counts.size != 1:
        return counts.size
    if not 0 <= counts.item() < np.inf:
        raise InputError(f"n must be a count, not {n!r}.")
    return int(counts.item())


def elementwise(function: Callable[..., np.ndarray], valid: Callable[..., np.ndarray], **arguments: Any) -> Values:
    """Apply `function` to the recycled arguments where none is missing and the parameters are `valid`.

    The first argument is the variate, and the rest are parameters. The result has the shape of the largest.
    """
    arrays = {name: numbers(name, value) for name, value in arguments.items()}
    shape = max(arrays.values(), key=lambda array: (array.size == 0, array.size, array.ndim)).shape
    columns = recycled(int(np.prod(shape)), **arrays)
    present = ~np.isnan(columns).any(axis=0)
    out = np.full(present.size, np.nan)
    with np.errstate(all="ignore"):
        usable = present & valid(*columns[1:])
        out[usable] = function(*(column[usable] for column in columns))
    warn_of_nan(np.isnan(out) & present, **dict(zip(arguments, columns, strict=True)))
    return out.reshape(shape) if shape else float(out[0])


def warn_of_nan(invalid: np.ndarray, /, **columns: np.ndarray) -> None:
    """Warn if any result is NaN, showing the first one's arguments."""
    if invalid.any():
        first = np.argmax(invalid)
        example = ", ".join(f"{name}={column[first]:g}" for name, column in columns.items())
        warn(f"NaNs produced: {invalid.sum()} of {invalid.size} have invalid arguments, such as {example}.")


def log_complement(log_p: np.ndarray) -> np.ndarray:
    """log(1 - p) from log p."""
    return np.where(log_p > LOG_HALF, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def from_log(log_value: np.ndarray, log: bool) -> np.ndarray:
    """A log-density on the scale asked for."""
    return log_value if log else np.exp(log_value)


def from_tails(log_below: np.ndarray, log_above: np.ndarray, lower_tail: bool, log_p: bool) -> np.ndarray:
    """The probability asked for, always derived from the smaller tail, which holds the digits."""
    wanted, other = (log_below, log_above) if lower_tail else (log_above, log_below)
    return from_log(np.where(wanted <= other, wanted, log_complement(other) + 0.0), log_p)


def to_tails(p: np.ndarray, lower_tail: bool, log_p: bool) -> tuple[np.ndarray, np.ndarray]:
    """The logs of the probabilities below and above a quantile; both NaN if `p` is no probability."""
    given, other = (p, log_complement(p)) if log_p else (np.log(p), np.log1p(-p))
    given, other = (np.where(np.isnan(given) | np.isnan(other), np.nan, tail) for tail in (given, other))
    return (given, other) if lower_tail else (other, given)
