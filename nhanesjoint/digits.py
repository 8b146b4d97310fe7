"""Observers' preference for some last digits, and readings imputed to undo it."""

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.errors import InputError, checked_keywords


def all_even(values: np.ndarray) -> bool:
    """Whether every reading that is present is an even number."""
    return bool((values[~np.isnan(values)] % 2 == 0).all())


@checked_keywords
def digit_breaks(values: ArrayLike) -> np.ndarray:
    """The intervals of true pressure that observers record with last digits 0, 2, 4, 6 and 8.

    Each interval's width is ten times its digit's share of the readings, and the intervals lie as near to their
    digits as they can.

    Parameters
    ----------
    values : array_like
        Readings of any shape, all even numbers. NaN is ignored.

    Returns
    -------
    numpy.ndarray
        Six edges; ``[-1, 1, 3, 5, 7, 9]`` if no digit is preferred.
    """
    try:
        flat = np.asarray(values, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError("values must be even numbers.") from None
    flat = flat[~np.isnan(flat)]
    if not flat.size:
        raise InputError("values holds no readings.")
    odd = ~np.isfinite(flat) | (np.nan_to_num(flat) % 2 != 0)
    if odd.any():
        raise InputError(f"values must be even numbers, but one is {flat[odd][0]:g}.")
    shares = np.bincount((flat % 10 // 2).astype(int), minlength=5) / flat.size
    cumulative = np.concatenate([[0.0], 10 * np.cumsum(shares)])
    return cumulative - (cumulative[1:5].sum() - 15) / 5


def digit_intervals(values: np.ndarray, corrected: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits of the true value behind each reading."""
    edges = digit_breaks(values)
    if not corrected:  # The published code takes each left edge for a right edge.
        edges = np.concatenate([[edges[4] - 10], edges[:5]])
    digit = np.nan_to_num(values % 10 // 2).astype(int)
    decade = values - 2 * digit
    return decade + edges[digit], decade + edges[digit + 1]
