"""The marginal likelihood of the readings."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.errors import InputError, checked_keywords
from lifecourse.tables import as_table
from nhanesjoint import latent_grid
from nhanesjoint.arguments import chosen_seed
from nhanesjoint.digits import all_even, digit_intervals
from nhanesjoint.hyperparameters import hyperparameter_array
from nhanesjoint.latent_points import batches, sobol_uniforms
from nhanesjoint.readings import PLACES, PRESSURES, pressure_statistics, readings

_POINTS = 128


@checked_keywords
def bp_log_likelihood(cohort: Any, hyperparameters: Any, rounded: bool = False, seed: int | None = None) -> pd.Series:
    """The log-likelihood of the readings with every person's latents integrated out.

    Parameters
    ----------
    cohort : table or path
        With readings in columns named like ``sys_home_1``; some may be missing.
    hyperparameters : DataFrame or EmpiricalBayes
        The distribution of the latents.
    rounded : bool
        False gives the density of the readings taken as exact, by quadrature. True gives the probability of their
        digits' intervals (see `digit_breaks`), by importance sampling.
    seed : int, optional
        Makes the importance sampling repeatable.

    Returns
    -------
    pandas.Series
        The totals for ``sys`` and ``dia``.
    """
    table, hyper = as_table(cohort, "cohort"), hyperparameter_array(hyperparameters)
    rounded, rng = flag("rounded", rounded), np.random.default_rng(chosen_seed(seed))
    totals = {}
    for pressure, values in zip(PRESSURES, hyper, strict=True):
        recorded = [readings(table, pressure, place) for place in PLACES]
        if not rounded:
            totals[pressure] = latent_grid.integrate(pressure_statistics(recorded), values)[0].sum()
        elif all(map(all_even, recorded)):
            totals[pressure] = interval_log_probability(list(map(digit_intervals, recorded)), values, rng).sum()
        else:
            raise InputError(f"rounded=True needs even numbers, and some {pressure} readings are not.")
    return pd.Series(totals, name="log_likelihood")


def interval_log_probability(
    intervals: list[tuple[np.ndarray, np.ndarray]], hyper: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The log probability that each person's readings lie in their intervals.

    It is the density at the intervals' midpoints, times the mean of probability over density under the posterior given
    those midpoints. That ratio hardly varies, so few draws are needed.
    """
    from scipy.special import log_ndtr, logsumexp

    midpoints = [(lower + upper) / 2 for lower, upper in intervals]
    statistics = pressure_statistics(midpoints)
    result = latent_grid.integrate(statistics, hyper)[0]
    for batch in batches(len(statistics), _POINTS):
        uniforms = sobol_uniforms(rng, len(statistics[batch]), _POINTS, 4)
        level, difference, *precisions = np.moveaxis(latent_grid.invert(statistics[batch], hyper, uniforms), -1, 0)
        log_ratio = np.zeros(level.shape)
        for place, mean in enumerate((level - difference, level + difference)):
            scale = np.sqrt(precisions[place])
            for middle, upper in zip(midpoints[place][batch].T, intervals[place][1][batch].T, strict=True):
                distance, half = -np.abs(middle[:, None] - mean) * scale, (upper - middle)[:, None] * scale
                near = log_ndtr(distance + half)
                log_probability = near + np.log(-np.expm1(log_ndtr(distance - half) - near))
                log_density = np.log(scale / np.sqrt(2 * np.pi)) - distance**2 / 2
                log_ratio += np.where(np.isnan(middle)[:, None], 0.0, log_probability - log_density)
        result[batch] += logsumexp(log_ratio, axis=1) - np.log(_POINTS)
    return result
