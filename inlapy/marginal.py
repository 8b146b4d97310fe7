"""R-INLA's utilities for a marginal: a table of points ``x`` and densities ``y``."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import CubicSpline

from inlapy import controls
from lifecourse import arguments
from lifecourse.errors import InputError, checked_keywords, choice
from lifecourse.results import Result, Section


def _columns(marginal: Any) -> tuple[np.ndarray, np.ndarray]:
    """The points with a positive density, in order."""
    try:
        named = isinstance(marginal, Mapping | pd.DataFrame | Result) and "x" in marginal
        x, y = np.array([marginal["x"], marginal["y"]], float) if named else np.asarray(marginal, float).T
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "A marginal is a table with two columns, x and y, such as fit.marginals_fixed['age']."
        ) from None
    kept = np.isfinite(x) & np.isfinite(y) & (y > 0)
    x, first = np.unique(x[kept], return_index=True)
    if len(x) < 3 or np.any(y < 0):
        raise InputError("A marginal needs at least three points with a positive density, and none with a negative.")
    return x, y[kept][first]


class Density:
    """A marginal, interpolated by a spline of its logarithm. It is 0 outside the table."""

    def __init__(self, marginal: Any, fineness: int = 2048, parts: int | None = None) -> None:
        self.knots, heights = _columns(marginal)
        self._logs = np.log(heights)
        self._spline = CubicSpline(self.knots, self._logs)
        parts = parts or max(4, 4 * arguments.count("len", fineness, 1, 1e6) // len(self.knots))
        inner = self.knots[:-1, None] + np.diff(self.knots)[:, None] * np.arange(parts) / parts
        self.x = np.append(inner, self.knots[-1])
        self.y = np.exp(self.log_pdf(self.x))
        sums = np.append(0.0, np.cumsum(np.diff(self.x) * (self.y[1:] + self.y[:-1]) / 2))
        self.total, self.cumulative = sums[-1], sums / sums[-1]

    def log_pdf(self, x: np.ndarray) -> np.ndarray:
        # Beside a sudden drop a spline can swing far above its neighbours.
        right = np.clip(np.searchsorted(self.knots, x), 1, len(self.knots) - 1)
        logs = np.minimum(self._spline(x), np.maximum(self._logs[right - 1], self._logs[right]) + 0.5)
        return np.where((x < self.knots[0]) | (x > self.knots[-1]), -np.inf, logs)

    def quantile(self, p: Any) -> np.ndarray:
        return np.interp(p, self.cumulative, self.x)

    def expectation(self, values: np.ndarray) -> Any:
        return np.trapezoid(values * self.y, self.x) / self.total

    def moments(self, values: np.ndarray) -> tuple[float, float]:
        """The mean and standard deviation of a function, from its values on the fine grid."""
        mean = self.expectation(values)
        return float(mean), float(np.sqrt(self.expectation((values - mean) ** 2)))

    def mode(self, log_slope: np.ndarray | float = 0.0) -> float:
        """`log_slope` is that of a transformation whose mode is wanted."""
        return float(self.x[np.argmax(self.log_pdf(self.x) - log_slope)])


def _like(given: Any, values: np.ndarray) -> Any:
    return values if np.ndim(given) else float(values)


def _applied(fun: Callable[..., Any], x: np.ndarray, *args: Any, **kwargs: Any) -> np.ndarray:
    """`fun` at each point, as the last axis, even if it takes one number at a time."""
    if not callable(fun):
        raise InputError(f"fun must be a function, not {type(fun).__name__}.")
    try:
        values = np.asarray(fun(x, *args, **kwargs), float)
    except (TypeError, ValueError):
        values = np.array([fun(point, *args, **kwargs) for point in x], float).T
    if values.size % len(x):
        return np.broadcast_to(values[..., None], (*values.shape, len(x)))
    return values if values.shape[-1] == len(x) else values.T if len(values) == len(x) else values.reshape(-1, len(x))


@checked_keywords
def inla_dmarginal(x: Any, marginal: Any, log: bool = False) -> Any:
    """The density of a marginal.

    Parameters
    ----------
    x : float or array_like
    marginal : DataFrame, dict or array
        Columns ``x`` and ``y``.
    log : bool
        Give its logarithm.

    Returns
    -------
    float or numpy.ndarray
    """
    logs = Density(marginal).log_pdf(np.asarray(x, float))
    return _like(x, logs if log else np.exp(logs))


@checked_keywords
def inla_pmarginal(q: Any, marginal: Any, normalize: bool = True, len: int = 2048) -> Any:
    """The distribution function of a marginal.

    Parameters
    ----------
    q : float or array_like
    marginal : DataFrame, dict or array
    normalize : bool
        Divide by the area under the table.
    len : int
        How fine the grid is on which the density is integrated.

    Returns
    -------
    float or numpy.ndarray
    """
    density = Density(marginal, len)
    return _like(q, np.interp(q, density.x, density.cumulative) * (1.0 if normalize else density.total))


@checked_keywords
def inla_qmarginal(p: Any, marginal: Any, len: int = 2048) -> Any:
    """Quantiles of a marginal.

    Parameters
    ----------
    p : float or array_like
        Probabilities.
    marginal : DataFrame, dict or array
    len : int
        How fine the grid is on which the density is integrated.

    Returns
    -------
    float or numpy.ndarray
    """
    controls.probabilities("p", p)
    return _like(p, Density(marginal, len).quantile(p))


@checked_keywords
def inla_rmarginal(n: int, marginal: Any, *, seed: int | None = None) -> np.ndarray:
    """Draws from a marginal, by inverting R's uniform numbers.

    Parameters
    ----------
    n : int
    marginal : DataFrame, dict or array
    seed : int, optional
        As for `set_seed`.

    Returns
    -------
    numpy.ndarray
    """
    from lifecourse.random import stream

    return Density(marginal).quantile(stream(seed).runif(arguments.count("n", n, 0)))


def inla_emarginal(fun: Callable[..., Any], marginal: Any, *args: Any, **kwargs: Any) -> Any:
    """The expectation of a function.

    Parameters
    ----------
    fun : callable
        It may return several values, as ``lambda x: (x, x**2)`` does.
    marginal : DataFrame, dict or array
    *args, **kwargs
        Passed to `fun`.

    Returns
    -------
    float or numpy.ndarray
    """
    density = Density(marginal)
    result = density.expectation(_applied(fun, density.x, *args, **kwargs))
    return _like(result, result)


@checked_keywords
def inla_tmarginal(
    fun: Callable[..., Any], marginal: Any, n: int = 2048, h_diff: float = 6e-6, method: str = "quantile"
) -> pd.DataFrame:
    """The marginal of a monotone function, such as a hazard ratio from its logarithm.

    Parameters
    ----------
    fun : callable
        Strictly increasing or decreasing over the table.
    marginal : DataFrame, dict or array
    n : int
        The number of points.
    h_diff : float
        The step of the numerical derivative, relative to ``x``; never more than a hundredth of the points' spacing.
    method : {"quantile", "linear"}
        Put the points at quantiles, or evenly over the table.

    Returns
    -------
    pandas.DataFrame
        Columns ``x`` and ``y``.
    """
    density, count = Density(marginal), arguments.count("n", n, 3, 1e7)
    if choice("method", method, ("quantile", "linear")) == "linear":
        x = np.linspace(density.x[0], density.x[-1], count)
    else:
        reach = np.clip(special.ndtri(density.cumulative[[1, -2]]), -5.5, 5.5)
        x = np.unique(density.quantile(special.ndtr(np.linspace(reach[0], reach[1], count))))
    step = np.minimum(np.diff(x, prepend=-np.inf), np.diff(x, append=np.inf)) / 100
    step = np.minimum(step, arguments.number("h_diff", h_diff, 1e-14) * np.maximum(np.abs(x), 100 * step))
    below, above = np.maximum(x - step, x[0]), np.minimum(x + step, x[-1])
    with np.errstate(all="ignore"):
        moved, slope = _applied(fun, x), (_applied(fun, above) - _applied(fun, below)) / (above - below)
    rises = np.diff(moved)
    if moved.ndim != 1 or not np.isfinite(moved).all() or (rises.min() < 0) == (rises.max() > 0):
        raise InputError(
            f"fun must be finite and monotone from {x[0]:.6g} to {x[-1]:.6g}. For a mean, use inla_emarginal."
        )
    kept = slope != 0
    table = pd.DataFrame({"x": moved[kept], "y": np.exp(density.log_pdf(x[kept])) / np.abs(slope[kept])})
    return table.sort_values("x", ignore_index=True)


@checked_keywords
def inla_smarginal(
    marginal: Any, log: bool = False, extrapolate: float = 0.0, keep_type: bool = False, factor: int = 15
) -> pd.DataFrame | np.ndarray:
    """A marginal on a finer grid, for plotting.

    Parameters
    ----------
    marginal : DataFrame, dict or array
    log : bool
        Give the logarithm of the density.
    extrapolate : float
        Continue the log density in a line for this share of the range at each end.
    keep_type : bool
        Give an array for an array.
    factor : int
        The parts that each interval is cut into.

    Returns
    -------
    pandas.DataFrame
        Columns ``x`` and ``y``.
    """
    parts = arguments.count("factor", factor, 1, 10_000)
    density = Density(marginal, parts=parts)
    x, logs = density.x, density.log_pdf(density.x)
    if reach := arguments.number("extrapolate", extrapolate, 0) * np.ptp(x):
        beyond, slopes = np.linspace(0, reach, parts + 1)[1:], np.diff(logs) / np.diff(x)
        logs = np.concatenate([logs[0] - slopes[0] * beyond[::-1], logs, logs[-1] + slopes[-1] * beyond])
        x = np.concatenate([x[0] - beyond[::-1], x, x[-1] + beyond])
    table = pd.DataFrame({"x": x, "y": logs if log else np.exp(logs)})
    return table.to_numpy() if keep_type and isinstance(marginal, np.ndarray) else table


@checked_keywords
def inla_mmarginal(marginal: Any) -> float:
    """The mode of a marginal.

    Parameters
    ----------
    marginal : DataFrame, dict or array

    Returns
    -------
    float
    """
    return Density(marginal).mode()


@checked_keywords
def inla_hpdmarginal(p: Any, marginal: Any, len: int = 2048) -> pd.DataFrame:
    """The shortest intervals with given probabilities.

    Parameters
    ----------
    p : float or array_like
    marginal : DataFrame, dict or array
    len : int
        How fine the grid is on which the density is integrated.

    Returns
    -------
    pandas.DataFrame
        Columns ``low`` and ``high``, and a row such as ``level:0.95`` for each probability.
    """
    density, intervals = Density(marginal, len), {}
    for level in controls.probabilities("p", p):
        below = np.linspace(0, 1 - level, 4001)
        low, high = density.quantile(below), density.quantile(below + level)
        shortest = np.argmin(high - low)
        intervals[f"level:{level:g}"] = low[shortest], high[shortest]
    return pd.DataFrame.from_dict(intervals, orient="index", columns=["low", "high"])


@dataclass(frozen=True, repr=False, eq=False)
class MarginalSummary(Result):
    """What `inla_zmarginal` returns."""

    mean: float
    sd: float
    quant0_025: float
    quant0_25: float
    quant0_5: float
    quant0_75: float
    quant0_975: float

    def sections(self) -> Iterable[Section]:
        return [f"{name.replace('_', '.'):<12}{self[name]:.6g}" for name in self]


@checked_keywords
def inla_zmarginal(marginal: Any, silent: bool = False) -> MarginalSummary:
    """The mean, standard deviation and five quantiles of a marginal.

    Parameters
    ----------
    marginal : DataFrame, dict or array
    silent : bool
        Do not print them.

    Returns
    -------
    MarginalSummary
        Fields ``mean``, ``sd``, ``quant0.025``, ``quant0.25``, ``quant0.5``, ``quant0.75`` and ``quant0.975``.
    """
    density = Density(marginal)
    summary = MarginalSummary(*density.moments(density.x), *density.quantile([0.025, 0.25, 0.5, 0.75, 0.975]).tolist())
    if not silent:
        print(summary)
    return summary
