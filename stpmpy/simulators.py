"""Simulated cohorts from the discrete and continuous models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count, number, numbers, positive
from lifecourse.errors import checked_keywords, choice, use_correction, warn
from lifecourse.random import stream
from stpmpy import exact_simulation, r_simulation
from stpmpy.arguments import biomarker_count, shaped
from stpmpy.forecast import ContinuousDynamics, GroupedDynamics, forecast_groups
from stpmpy.layouts import short_table
from stpmpy.model import Layout, Model, parameter_shapes, process_vector, roles_by_name
from stpmpy.schedule import schedule

FORMATS = ("long", "short")
_TRANSPOSED_INTERCEPT = "R's simdata_discr builds its intercept from the transpose of a, so values do not settle at f1."


def in_format(table: pd.DataFrame, format: str) -> pd.DataFrame:
    return short_table(table) if format == "short" else table


def first_values(ystart: Any) -> np.ndarray:
    values = numbers("ystart", ystart).ravel()
    biomarker_count(len(values))
    return values


def _parameters(k: int, values: tuple[Any, ...], suffix: str = "", recycle: bool = False) -> dict[str, np.ndarray]:
    """The seven parameters. As in R, a flat list fills a matrix by columns."""
    checked = {}
    for (name, shape), value in zip(parameter_shapes(k).items(), values, strict=True):
        if recycle and k > 1 and shape and name != "a" and numbers(name + suffix, value).size == 1:
            value = np.full(shape, number(name + suffix, value))
            if name == "Q" and value.any():
                warn(f"{name + suffix} is one number, so as in R it fills all {k * k} entries, off the diagonal too.")
        checked[name] = shaped(name + suffix, value, shape, by_columns=True)
    return checked


def _process(k: int, values: Mapping[str, np.ndarray], gomp: bool) -> np.ndarray:
    return process_vector(k, {**values, "theta": values["theta"] if gomp else 0.0})


@checked_keywords
def simdata_discr(
    N: int = 100,
    a: Any = -0.05,
    f1: Any = 80,
    Q: Any = 2e-8,
    f: Any = 80,
    b: Any = 5,
    mu0: Any = 1e-5,
    theta: Any = 0.08,
    ystart: Any = 80,
    tstart: Any = 30,
    tend: float = 105,
    dt: float = 1,
    nobs: int | None = None,
    format: str = "long",
    *,
    seed: int | None = None,
    corrected: bool | None = None,
) -> pd.DataFrame:
    """Simulate the discrete-time model.

    A step takes y to y + a(y - f1) plus normal noise of sd b, whatever `dt` is. The hazard per unit of time is
    exp(theta t)(mu0 + (y - f)'Q(y - f)).

    Parameters
    ----------
    N : int
        People; their ids start at 1.
    a, f1, Q, f, b, mu0, theta : float or array_like
        `a` and `Q` are k by k; `f1`, `f` and `b` have k entries.
    ystart : float or list of float
        The mean first values, with sd `b`. Its length is the number of biomarkers, k.
    tstart : float or pair of float
        The age of entry, or the range of a uniform one.
    tend : float
        The latest age at which an interval starts.
    dt : float
        The time between visits.
    nobs : int, optional
        The most rows that a person has.
    format : {"long", "short"}
        A row for each interval, or for each visit.
    seed : int, optional
        As R's ``set.seed``, which makes the numbers R's own.
    corrected : bool, optional
        True uses the intercept -a f1. R transposes a there, which matters if a is not symmetric.

    Returns
    -------
    pandas.DataFrame
    """
    format, level = choice("format", format, FORMATS), first_values(ystart)
    k = len(level)
    a, f1, Q, f, b, mu0, theta = _parameters(k, (a, f1, Q, f, b, mu0, theta)).values()
    plan = schedule(count("N", N), tstart, tend, positive("dt", dt), (0.0, 0.0), nobs, level, b)
    use_correction(corrected, _TRANSPOSED_INTERCEPT * (not np.allclose(a @ f1, a.T @ f1, rtol=1e-9, atol=0)))
    move = np.column_stack([np.eye(k) + a, -(a if corrected else a.T) @ f1])
    risk = np.zeros((k + 1, k + 1))
    risk[:k, :k], risk[k, :k], risk[k, k] = Q, -f @ (Q + Q.T if corrected else 2 * Q), mu0 + f @ Q @ f
    rows = r_simulation.discrete(stream(seed), plan, np.ascontiguousarray(move), risk, float(theta))
    return in_format(rows.table(first_id=1), format)


@checked_keywords
def simdata_cont(
    N: int = 10,
    a: Any = -0.05,
    f1: Any = 80,
    Q: Any = 2e-8,
    f: Any = 80,
    b: Any = 5,
    mu0: Any = 1e-5,
    theta: Any = 0.08,
    ystart: Any = 80,
    tstart: Any = 30,
    tend: float = 105,
    dt: float = 1,
    sd0: Any = 1,
    nobs: int | None = None,
    gomp: bool = True,
    format: str = "long",
    *,
    seed: int | None = None,
    corrected: bool | None = None,
) -> pd.DataFrame:
    """Simulate the model of `spm_continuous`.

    Parameters
    ----------
    N : int
        People; their ids start at 0.
    a, f1, Q, f, b, mu0, theta, nobs, format, seed
        As for `simdata_discr`.
    ystart, sd0 : float or list of float
        The mean and sd of the first values. The length of `ystart` is the number of biomarkers.
    tstart : float or pair of float
        People enter at a uniform age within ten years after it, or within the pair.
    tend : float
        The latest age at which an interval other than the first ends.
    dt : float
        Gaps are uniform between `dt` and `dt` + 1.
    gomp : bool
        Whether the baseline hazard is mu0 exp(theta t), or mu0.
    corrected : bool, optional
        True draws the age at death, and the biomarkers jointly, from the exact model. R dates a death at the end of
        its interval and draws each biomarker alone.

    Returns
    -------
    pandas.DataFrame
    """
    format, level = choice("format", format, FORMATS), first_values(ystart)
    k = len(level)
    process = _process(k, _parameters(k, (a, f1, Q, f, b, mu0, theta), recycle=True), gomp)
    latest = numbers("tstart", tstart).sum() + 10
    plan = schedule(count("N", N), tstart, tend, positive("dt", dt), (0.0, 1.0), nobs, level, sd0, latest)
    if corrected:
        dynamics = ContinuousDynamics(k, process)
        rows = exact_simulation.simulate(stream(seed), plan, lambda _, *where: dynamics.forecast(*where))
    else:
        rows = r_simulation.continuous(stream(seed), plan, [process], 50.0)[0]
    return in_format(rows.table(), format)


@checked_keywords
def sim_pobs(
    N: int = 10,
    aH: Any = -0.05,
    aL: Any = -0.01,
    f1H: Any = 60,
    f1L: Any = 80,
    QH: Any = 2e-8,
    QL: Any = 2.5e-8,
    fH: Any = 60,
    fL: Any = 80,
    bH: Any = 4,
    bL: Any = 5,
    mu0H: Any = 0.8e-5,
    mu0L: Any = 1e-5,
    thetaH: Any = 0.08,
    thetaL: Any = 0.1,
    p: float = 0.25,
    ystart: Any = 80,
    tstart: Any = 30,
    tend: float = 105,
    dt: float = 1,
    sd0: Any = 1,
    mode: str = "observed",
    gomp: bool = False,
    nobs: int | None = None,
    *,
    seed: int | None = None,
    corrected: bool | None = None,
) -> pd.DataFrame:
    """Simulate the two groups of `spm_pobs`.

    Parameters
    ----------
    N, ystart, tend, sd0, gomp, nobs, seed, corrected
        As for `simdata_cont`.
    aH, aL, f1H, f1L, QH, QL, fH, fL, bH, bL, mu0H, mu0L, thetaH, thetaL : float or array_like
        The parameters of the groups H (Z = 1) and L (Z = 0).
    p : float
        The probability that Z = 1.
    tstart : float or pair of float
        People enter at a uniform age between it and `tend`, or within the pair.
    dt : float
        Gaps are uniform within a tenth of it.
    mode : {"observed", "unobserved"}
        Whether the table has the column ``Z``.

    Returns
    -------
    pandas.DataFrame
        The long layout.
    """
    mode, level = choice("mode", mode, ("observed", "unobserved")), first_values(ystart)
    k, step, p = len(level), positive("dt", dt), number("p", p, least=0, most=1)
    given = {"L": (aL, f1L, QL, fL, bL, mu0L, thetaL), "H": (aH, f1H, QH, fH, bH, mu0H, thetaH)}
    groups = {suffix: _parameters(k, values, suffix, recycle=True) for suffix, values in given.items()}
    latest = numbers("tend", tend, finite=False).sum()
    plan = schedule(count("N", N), tstart, tend, step, (-step / 10, step / 10), nobs, level, sd0, latest)
    if corrected:
        values = {name + suffix: value for suffix, group in groups.items() for name, value in group.items()}
        layout = Layout({name: value.shape for name, value in values.items()})
        model = Model(layout, k, tuple(roles_by_name(layout, gomp, suffix) for suffix in groups))
        dynamics, source = GroupedDynamics(model, layout.pack(values), "Z", 1.0), stream(seed)
        z = (source.runif(plan.people) < p).astype(np.int64)
        rows = exact_simulation.simulate(source, plan, lambda who, *where: forecast_groups(dynamics, z[who], *where))
    else:
        processes = [_process(k, group, gomp) for group in groups.values()]
        rows, z = r_simulation.continuous(stream(seed), plan, processes, 20.0, p)
    table = rows.table()
    if mode == "observed":
        table.insert(4, "Z", z[rows.person])
    return table
