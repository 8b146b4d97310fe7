"""Empirical Bayes estimates of the population distribution of the latents."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count, flag
from lifecourse.errors import InputError, checked_keywords, warn
from lifecourse.results import Result, Section, estimates_table
from lifecourse.tables import as_table
from nhanesjoint import plots
from nhanesjoint.arguments import chosen_seed
from nhanesjoint.digits import all_even, digit_intervals
from nhanesjoint.hyperparameters import NAMES, hyperparameter_frame
from nhanesjoint.readings import COUNT, MEAN, PLACES, PRESSURES, SPREAD, pressure_statistics, readings

_FEWEST_PEOPLE = 10
_LARGEST_SHAPE = 1e3


class EmpiricalBayes(Result):
    """What `empirical_bayes` returns.

    Attributes
    ----------
    estimates, se : pandas.DataFrame
        Columns ``sys`` and ``dia``; rows ``m_M, m_Delta, sigma2_M, sigma2_Delta`` and each place's gamma shape
        ``alpha`` and mean precision ``theta``.
    alpha_theta_covariance : pandas.DataFrame
        The covariance of those two estimates, by place and pressure.
    imputations : int
        How many imputations were averaged.
    """

    estimates: pd.DataFrame
    se: pd.DataFrame
    alpha_theta_covariance: pd.DataFrame
    imputations: int
    _statistics: np.ndarray

    def sections(self) -> Iterable[Section]:
        source = f"{self.imputations} imputations" if self.imputations else "readings taken as exact"
        yield f"Empirical Bayes estimates for {len(self._statistics):,} people ({source})\n"
        yield self.with_errors()

    def with_errors(self) -> pd.DataFrame:
        """The estimates beside their standard errors, in columns ``sys, sys_se, dia, dia_se``."""
        return self.estimates.join(self.se.add_suffix("_se"))[["sys", "sys_se", "dia", "dia_se"]]

    def estimates_table(self, truth: Any = None) -> pd.DataFrame:
        """The estimates in the layout that `lifecourse.run_study` collects, labelled like ``m_M[sys]``.

        Parameters
        ----------
        truth : mapping, optional
            True values by label.
        """
        labels = [f"{name}[{pressure}]" for name in NAMES for pressure in PRESSURES]
        return estimates_table(labels, self.estimates.to_numpy().ravel(), self.se.to_numpy().ravel(), truth=truth)

    def plot_variances(self, ax: Any = None) -> Any:
        """Plot how well the gamma laws fit the spread of people's readings, in the first imputation.

        The top row has histograms of the scaled spreads, cut at 4, with their beta-prime densities. The bottom row
        has Q-Q plots of people's variances against those of the fitted model.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            Eight axes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.variances(self._statistics, self.estimates, ax)


@checked_keywords
def empirical_bayes(
    cohort: Any, imputations: int = 10, seed: int | None = None, corrected: bool = True
) -> EmpiricalBayes:
    """Estimate how people's mean pressure, home-clinic difference and precisions vary.

    Home readings are normal about ``M + Delta`` and clinic readings about ``M - Delta``. Between people, M and Delta
    are normal and each place's precision is gamma.

    Parameters
    ----------
    cohort : table or path
        With readings in columns named like ``sys_home_1``; some may be missing.
    imputations : int
        How many times to replace the rounded readings by draws from their digit's interval; 0 takes them as exact.
    seed : int, optional
        Makes the imputations repeatable.
    corrected : bool
        False follows the published code, whose imputed readings are 2 mmHg too low and whose standard errors of the
        two variances are too small.

    Returns
    -------
    EmpiricalBayes
    """
    table, corrected = as_table(cohort, "cohort"), flag("corrected", corrected)
    imputations, rng = count("imputations", imputations, 0), np.random.default_rng(chosen_seed(seed))
    estimates, variances, first = [], [], []
    for pressure in PRESSURES:
        recorded = [readings(table, pressure, place) for place in PLACES]
        if imputations and not all(map(all_even, recorded)):
            raise InputError(
                f"Imputation needs readings rounded to even numbers, and some {pressure} readings are not. "
                "Pass imputations=0 to take them as exact."
            )
        intervals = [digit_intervals(values, corrected) for values in recorded] if imputations else []
        fits = []
        for index in range(max(imputations, 1)):
            imputed = [lower + (upper - lower) * rng.random(lower.shape) for lower, upper in intervals]
            statistics = pressure_statistics(imputed or recorded)
            fits.append(_fit_pressure(statistics, pressure, corrected))
            if index == 0:
                first.append(statistics)
        values, within = map(np.array, zip(*fits, strict=True))
        estimates.append(values.mean(axis=0))
        variances.append(within.mean(axis=0) + (np.cov(values.T) if len(values) > 1 else 0))
    covariance = np.array(variances)
    return EmpiricalBayes(
        estimates=hyperparameter_frame(np.array(estimates)),
        se=hyperparameter_frame(np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))),
        alpha_theta_covariance=pd.DataFrame(
            covariance[:, [4, 6], [5, 7]].T, index=list(PLACES), columns=list(PRESSURES)
        ),
        imputations=imputations,
        _statistics=np.stack(first, axis=1),
    )


def default_hyperparameters(table: pd.DataFrame, seed: int, corrected: bool) -> EmpiricalBayes:
    """Estimates with imputation if the readings were rounded to even numbers, and without it if not."""
    rounded = all(all_even(readings(table, pressure, place)) for pressure in PRESSURES for place in PLACES)
    return empirical_bayes(table, 10 if rounded else 0, seed, corrected)


def _fit_pressure(statistics: np.ndarray, pressure: str, corrected: bool) -> tuple[np.ndarray, np.ndarray]:
    """One pressure's eight estimates, and a covariance matrix with their variances and each place's pair."""
    both = statistics[(statistics[:, :, COUNT] > 0).all(axis=1)]
    if len(both) < _FEWEST_PEOPLE:
        raise InputError(f"cohort needs {_FEWEST_PEOPLE} people or more with {pressure} readings at both places.")
    estimate, covariance = np.empty(8), np.zeros((8, 8))
    noise = noise_variance = 0.0  # What the readings' own scatter adds to the variances of M and Delta.
    for index, place in enumerate(PLACES):
        pair = slice(4 + 2 * index, 6 + 2 * index)
        estimate[pair], covariance[pair, pair] = _fit_gamma(statistics[:, index], f"{pressure}_{place}")
        (alpha, theta), share = estimate[pair], (1 / both[:, index, COUNT]).mean() / 4
        noise += share * alpha / (theta * (alpha - 1))
        if corrected:
            slope = np.array([1 / (theta * (alpha - 1) ** 2), alpha / (theta**2 * (alpha - 1))])
            noise_variance += share**2 * slope @ np.nan_to_num(covariance[pair, pair]) @ slope
        else:  # The published code takes theta for the gamma's rate.
            slope = np.array([alpha / (theta * (alpha - 1) ** 2), 1 / (alpha - 1)])
            noise_variance += share**2 * slope**2 @ np.nan_to_num(np.diag(covariance[pair, pair]))
    for index, sign in enumerate((1, -1)):
        values = (both[:, 1, MEAN] + sign * both[:, 0, MEAN]) / 2
        variance = values.var(ddof=1)
        if variance <= noise:
            raise InputError(
                f"The {pressure} readings give no positive estimate of {NAMES[2 + index]}: people differ no more than "
                "their own readings do. Use more people, or supply hyperparameters."
            )
        estimate[index], estimate[2 + index] = values.mean(), variance - noise
        scatter = ((values - values.mean()) ** 4).mean() - variance**2 if corrected else 2 * (variance - noise) ** 2
        covariance[index, index] = variance / len(values)
        covariance[2 + index, 2 + index] = max(scatter, 0) / len(values) + noise_variance
    return estimate, covariance


def _fit_gamma(statistics: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The maximum-likelihood shape and mean of the precisions, and their covariance, from people's spreads."""
    from scipy.optimize import minimize
    from scipy.special import digamma, gammaln, polygamma

    repeated = statistics[statistics[:, COUNT] > 1]
    spread, q = repeated[:, SPREAD], (repeated[:, COUNT] - 1) / 2
    if (spread > 0).sum() < _FEWEST_PEOPLE:
        raise InputError(f"cohort needs {_FEWEST_PEOPLE} people or more with two {name} readings that differ.")
    kinds, counts = np.unique(q, return_counts=True)

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        alpha, theta = np.exp(logs)
        ratio = theta * spread / alpha
        log_u, pull = np.log1p(ratio), ((alpha + q) * ratio / (1 + ratio)).sum()
        value = counts @ (gammaln(alpha + kinds) - gammaln(alpha)) + q.sum() * np.log(theta / alpha)
        by_theta = q.sum() - pull
        by_alpha = alpha * (counts @ (digamma(alpha + kinds) - digamma(alpha)) - log_u.sum()) - by_theta
        return ((alpha + q) @ log_u - value) / len(q), -np.array([by_alpha, by_theta]) / len(q)

    start = np.log([3.0, 1.5 * q.sum() / spread.sum()])
    bounds = [(np.log(0.5), np.log(_LARGEST_SHAPE)), (start[1] - 20, start[1] + 20)]
    options = {"ftol": 0, "gtol": 1e-10}
    alpha, theta = np.exp(minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
    if alpha <= 1:
        raise InputError(
            f"The spread of the {name} readings varies so much between people that its mean is infinite (alpha is not "
            "above 1). Look for wrong readings or for many people whose readings are all equal, or supply "
            "hyperparameters."
        )
    u = alpha + theta * spread
    by_theta = (q / theta**2 - (alpha + q) * spread**2 / u**2).sum()
    if alpha > 0.99 * _LARGEST_SHAPE:
        warn(
            f"The {name} readings give no sign that people differ in their spread. alpha is set to {_LARGEST_SHAPE:g} "
            "and has no standard error, and the data cannot tell what effect that spread has."
        )
        return np.array([alpha, theta]), np.diag([np.nan, 1 / by_theta])
    by_alpha = counts @ (polygamma(1, alpha) - polygamma(1, alpha + kinds) - 1 / alpha)
    by_alpha += ((2 * theta * spread + alpha - q) / u**2).sum()
    mixed = (spread * (theta * spread - q) / u**2).sum()
    return np.array([alpha, theta]), np.linalg.inv([[by_alpha, mixed], [mixed, by_theta]])
