"""Binning a covariate, so that a smooth effect has few nodes."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse import arguments
from lifecourse.arguments import flag
from lifecourse.errors import InputError, checked_keywords, choice


@checked_keywords
def inla_group(x: Any, n: int = 25, method: str = "cut", idx_only: bool = False) -> np.ndarray:
    """Replace each value by the median of its bin.

    Parameters
    ----------
    x : array_like
        Numbers; missing ones stay missing.
    n : int
        The number of bins. They are closed on the right.
    method : {"cut", "quantile"}
        Bins of equal width, or of about equal counts.
    idx_only : bool
        Give the bin's number, from 1, in place of its median.

    Returns
    -------
    numpy.ndarray
    """
    count, method = arguments.count("n", n, 1, 1e6), choice("method", method, ("cut", "quantile"))
    try:
        values = np.array(pd.Series(x).to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError):
        raise InputError("inla_group needs a vector of numbers.") from None
    known = ~np.isnan(values)
    if np.isinf(values).any() or not known.any():
        raise InputError("inla_group needs finite numbers.")
    bins = np.searchsorted(_inner_breaks(values[known], count, method), values[known])
    values[known] = (
        bins + 1 if flag("idx_only", idx_only) else pd.Series(values[known]).groupby(bins).transform("median")
    )
    return values


def _inner_breaks(values: np.ndarray, count: int, method: str) -> np.ndarray:
    if method == "cut":
        return np.linspace(values.min(), values.max(), count + 1)[1:-1]
    # R's plotting positions and its way of interpolating: a last bit decides the bin of a value on a break.
    inset = 3 / 8 if count - 1 <= 10 else 1 / 2
    ordered = np.sort(values)
    places = 1 + (len(values) - 1) * ((np.arange(1, count) - inset) / (count - 2 * inset if count > 1 else 1))
    below, above = ordered[np.floor(places).astype(int) - 1], ordered[np.ceil(places).astype(int) - 1]
    part = places - np.floor(places)
    breaks = np.where(below == above, below, (1 - part) * below + part * above)
    return np.unique([ordered[0], *breaks, ordered[-1]])[1:-1]
