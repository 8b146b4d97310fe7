"""Quantiles, totals and summaries of a fitted age-period-cohort model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from inlapy import controls
from inlapy.apc import table
from inlapy.apc.fitting import LETTERS, as_counts
from inlapy.apc.rates import Rates
from inlapy.summaries import EXP, quantile_labels, summary_table
from lifecourse.errors import InputError, checked_keywords, choice

FAN = (0.025, *(round(0.05 * step, 2) for step in range(1, 20)), 0.975)
_INTERVAL = (0.025, 0.5, 0.975)
_COLUMNS = ["mean", "sd", "0.025Q", "0.5Q", "0.975Q"]
# A 2.5% point of this many draws is within about 0.03 sd.
_DRAWS = 10_000
_LARGEST_POISSON_MEAN = 1e18


def _rates(result: table.APCList) -> Rates:
    return Rates(table.fit_of(result)._approximation, result.nperiod)


def _with_quantiles(summary: pd.DataFrame, levels: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    return summary.assign(**dict(zip(quantile_labels(levels, "Q"), values.T, strict=True)))


def _normal(summary: pd.DataFrame, levels: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return summary[["mean"]].to_numpy() + np.nan_to_num(
            summary[["sd"]].to_numpy() * ndtri(levels), posinf=np.inf, neginf=-np.inf
        )


def _count_quantiles(means: np.ndarray, levels: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    counts = generator.poisson(np.minimum(means, _LARGEST_POISSON_MEAN))
    return np.quantile(counts, levels, axis=0, method="inverted_cdf").T.astype(float)


@checked_keywords
def qapc(APCList: table.APCList, percentiles: Sequence[float] = FAN, *, corrected: bool = False) -> table.APCList:
    """Add quantiles to the four tables of a fit.

    Parameters
    ----------
    APCList : APCList
        From `BAPC`.
    percentiles : float or sequence of float
        They give the columns ``0.025Q`` and so on.
    corrected : bool
        As in R, only age-specific rates get their posterior quantiles; counts and standardised rates get those of a
        normal distribution, which far ahead can be negative. True takes these from 10,000 joint draws instead. The
        draws have a fixed seed.

    Returns
    -------
    APCList
        A copy with the new columns.
    """
    rates, levels, result = _rates(APCList), controls.probabilities("percentiles", percentiles), APCList._copy()
    generator, years = np.random.default_rng(0), result._person_years
    draws = rates.draws(_DRAWS, generator) if corrected else None
    by_age = zip(list(result.agespec_rate), rates.quantiles(levels).transpose(1, 0, 2), strict=True)
    for place, (age, quantiles) in enumerate(by_age):
        counts = result.agespec_proj[age]
        if draws is None:
            limits = np.maximum(_normal(counts, levels), 0.0)
        else:
            limits = _count_quantiles(draws[..., place] * years[:, place], levels, generator)
        result.agespec_rate[age] = _with_quantiles(result.agespec_rate[age], levels, quantiles)
        result.agespec_proj[age] = _with_quantiles(counts, levels, limits)
    if result.agestd_rate is not None and result.agestd_proj is not None:
        if draws is None:
            rate, count = _normal(result.agestd_rate, levels), _normal(result.agestd_proj, levels)
        else:
            standardised = draws @ result.stdweight
            rate = np.quantile(standardised, levels, axis=0).T
            count = _count_quantiles(standardised * years.sum(axis=1), levels, generator)
        result.agestd_rate = _with_quantiles(result.agestd_rate, levels, rate)
        result.agestd_proj = _with_quantiles(result.agestd_proj, levels, count)
    return result


def _expected_totals(result: table.APCList, generator: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The moments and draws of the expected count over all ages."""
    rates, years = _rates(result), result._person_years
    mean, sd, *_ = rates.weighted_sum(years)
    draws = np.einsum("dji,ji->dj", rates.draws(_DRAWS, generator), years)
    return pd.DataFrame({"mean": mean, "sd": sd}, result.periodlabels), draws


@checked_keywords
def total_proj(APCList: table.APCList, percentiles: Sequence[float] = _INTERVAL) -> pd.DataFrame:
    """The predicted count over all ages, with Poisson variation and the correlation between ages.

    Parameters
    ----------
    APCList : APCList
        From `BAPC`.
    percentiles : float or sequence of float
        Taken from 10,000 joint draws with a fixed seed; the mean and sd need no draws.

    Returns
    -------
    pandas.DataFrame
        ``mean``, ``sd``, ``0.025Q`` and so on, by period.
    """
    levels, generator = controls.probabilities("percentiles", percentiles), np.random.default_rng(0)
    expected, draws = _expected_totals(APCList, generator)
    return _with_quantiles(
        as_counts(expected, np.ones(len(expected))), levels, _count_quantiles(draws, levels, generator)
    )


@checked_keywords
def total_rate(APCList: table.APCList, percentiles: Sequence[float] = _INTERVAL) -> pd.DataFrame:
    """The crude rate per person-year over all ages.

    Parameters
    ----------
    APCList : APCList
        From `BAPC`.
    percentiles : float or sequence of float
        As for `total_proj`.

    Returns
    -------
    pandas.DataFrame
        ``mean``, ``sd``, ``0.025Q`` and so on, by period.
    """
    levels = controls.probabilities("percentiles", percentiles)
    expected, draws = _expected_totals(APCList, np.random.default_rng(0))
    return _with_quantiles(expected, levels, np.quantile(draws, levels, axis=0).T).div(APCList.pyrs.sum(axis=1), axis=0)


@checked_keywords
def summaryHyper(APCList: table.APCList, var: bool = True) -> pd.DataFrame:
    """Summarise the smoothing parameters.

    Parameters
    ----------
    APCList : APCList
        From `BAPC`.
    var : bool
        Variances, in rows such as ``Variance for i``; otherwise the fit's ``summary_hyperpar``.

    Returns
    -------
    pandas.DataFrame
    """
    fit = table.fit_of(APCList)
    if not var:
        return fit.summary_hyperpar.copy()
    return fit._hyper_table("Variance", -1, np.array(_INTERVAL)).drop(columns="mode").set_axis(_COLUMNS, axis=1)


@checked_keywords
def summarySecDiff(APCList: table.APCList, variable: str = "age", log: bool = False) -> pd.DataFrame:
    """Summarise second differences, which are identified although the effects themselves are not.

    Parameters
    ----------
    APCList : APCList
        From `BAPC` with ``secondDiff=True``.
    variable : {"age", "period", "cohort"}
    log : bool
        Give ``x[l] - 2 x[l-1] + x[l-2]`` in R-INLA's layout, and not its exponential, a ratio of rate ratios.

    Returns
    -------
    pandas.DataFrame
        A row for each ``l`` from 3, labelled like ``diff_i.0003``.
    """
    fit, variable = table.fit_of(APCList), choice("variable", variable, ("age", "period", "cohort"))
    if "summary_lincomb_derived" not in fit:
        raise InputError("Second differences were not computed. Fit with BAPC(..., secondDiff=True).")
    summary = fit.summary_lincomb_derived
    rows = np.flatnonzero(summary.index.str.startswith(f"diff_{LETTERS[variable]}"))
    if not len(rows):
        raise InputError(f"secondDiff has nothing for {variable}: the model has no smooth {variable} effect.")
    if log:
        return summary.iloc[rows].copy()
    ratios = summary_table(fit._second_differences.take(rows), np.array(_INTERVAL), EXP).drop(columns="mode")
    return ratios.set_axis(_COLUMNS, axis=1).set_axis(summary.index[rows])
