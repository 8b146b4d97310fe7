"""Simulated cohorts from the time-dependent model, with or without a shared frailty."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count, positive
from lifecourse.errors import InputError, checked_keywords, choice, listed, use_correction
from lifecourse.random import RStream, stream
from stpmpy import exact_simulation, r_simulation
from stpmpy.arguments import shaped
from stpmpy.forecast import Forecast
from stpmpy.formulas import Coefficients, read_formulas
from stpmpy.schedule import Schedule, Simulated, schedule
from stpmpy.simulators import FORMATS, in_format

R_FORMULAS = {"at": "-0.05", "f1t": "80", "Qt": "2e-8", "ft": "80", "bt": "5", "mu0t": "1e-3"}
_CONSTANT_FRAILTY = "R's simdata_gamma_frailty gives everyone one frailty, the gamma density at 1, and makes 2N people."


def fixed_formulas(argument: str, given: Any, defaults: Mapping[str, str], corrected: bool | None) -> Coefficients:
    formulas = read_formulas(argument, given, defaults)
    if formulas.parameters:
        raise InputError(
            f"To simulate, {argument} may use only t and numbers, not {listed(map(repr, formulas.parameters))}."
        )
    return Coefficients(formulas, {}, not corrected)


def time_schedule(people: int, step: Any, tstart: Any, tend: Any, ystart: Any, sd0: Any, nobs: Any) -> Schedule:
    step = positive("step", step)
    return schedule(people, tstart, tend, step, (-step / 10, step / 10), nobs, shaped("ystart", ystart, (1,)), sd0)


def _exact(source: RStream, plan: Schedule, coefficients: Coefficients, frailty: np.ndarray) -> Simulated:
    def forecast(person: np.ndarray, t: np.ndarray, y: np.ndarray, gap: np.ndarray) -> Forecast:
        a, f1, Q, f, variance, mu0 = r_simulation.checked_table(coefficients, t)
        level = y[:, 0]
        hazard = frailty[person] * mu0 + Q * (level - f) ** 2
        return Forecast(
            (level + a * (level - f1) * gap)[:, None], (variance * gap)[:, None, None], hazard * gap, hazard
        )

    return exact_simulation.simulate(source, plan, forecast, cross_end=True)


def simulate_coefficients(
    source: RStream, plan: Schedule, coefficients: Coefficients, corrected: bool | None
) -> pd.DataFrame:
    if corrected:
        return _exact(source, plan, coefficients, np.ones(plan.people)).table(names=["y"])
    return r_simulation.time_dependent(source, plan, coefficients).table(names=["y"])


@checked_keywords
def simdata_time_dep(
    N: int = 10,
    f: Mapping[str, str | float] | None = None,
    step: float = 1,
    tstart: Any = 30,
    tend: float = 105,
    ystart: float = 80,
    sd0: float = 1,
    nobs: int | None = None,
    format: str = "short",
    *,
    seed: int | None = None,
    corrected: bool | None = None,
) -> pd.DataFrame:
    """Simulate the model of `spm_time_dep`.

    Parameters
    ----------
    N : int
        People; their ids start at 0.
    f : dict, optional
        Formulas in ``t`` for any of ``at, f1t, Qt, ft, bt, mu0t``; by default -0.05, 80, 2e-8, 80, 5 and 1e-3.
    step : float
        Gaps are uniform within a tenth of it.
    tstart, tend, nobs, format, seed
        As for `simdata_discr`.
    ystart, sd0 : float
        The mean and sd of the first value.
    corrected : bool, optional
        True takes bt for a standard deviation, where R takes it for a variance, and draws the age at death: fit such
        data with ``exact_deaths=True``.

    Returns
    -------
    pandas.DataFrame
    """
    format, coefficients = choice("format", format, FORMATS), fixed_formulas("f", f, R_FORMULAS, corrected)
    plan = time_schedule(count("N", N), step, tstart, tend, ystart, sd0, nobs)
    return in_format(simulate_coefficients(stream(seed), plan, coefficients, corrected), format)


@checked_keywords
def simdata_gamma_frailty(
    N: int = 10,
    f: Mapping[str, str | float] | None = None,
    step: float = 1,
    tstart: Any = 30,
    tend: float = 105,
    ystart: float = 80,
    sd0: float = 1,
    nobs: int | None = None,
    gamma_mu: float = 1,
    gamma_ssq: float = 0.5,
    *,
    seed: int | None = None,
    corrected: bool | None = None,
) -> pd.DataFrame:
    """Simulate the time-dependent model with mu0t multiplied by a frailty.

    Parameters
    ----------
    N, f, step, tstart, tend, ystart, sd0, nobs, seed
        As for `simdata_time_dep`.
    gamma_mu, gamma_ssq : float
        The mean and variance of the frailty's gamma distribution.
    corrected : bool, optional
        True gives N people, of whom ids 0 and 1 share a draw, then 2 and 3, and so on. R gives 2N people who all have
        one constant.

    Returns
    -------
    pandas.DataFrame
        The long layout.
    """
    coefficients, people = fixed_formulas("f", f, R_FORMULAS, corrected), count("N", N)
    mean, variance = positive("gamma_mu", gamma_mu), positive("gamma_ssq", gamma_ssq)
    shape, scale = mean**2 / variance, variance / mean
    plan = time_schedule(people * (1 if corrected else 2), step, tstart, tend, ystart, sd0, nobs)
    use_correction(corrected, _CONSTANT_FRAILTY)
    source = stream(seed)
    if corrected:
        frailty = np.repeat(source.rgamma((people + 1) // 2, shape, scale=scale), 2)
        return _exact(source, plan, coefficients, frailty).table(names=["y"])
    density_at_one = math.exp(-1 / scale - shape * math.log(scale) - math.lgamma(shape))
    return r_simulation.time_dependent(source, plan, coefficients, density_at_one).table(names=["y"])
