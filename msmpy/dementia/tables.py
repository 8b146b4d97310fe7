"""The paper's smaller outputs: the death bias, the rates, the diagnosis table, mixtures and prior sensitivity."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import number, vector
from lifecourse.errors import InputError, checked_keywords, choice, listed
from lifecourse.posterior import Posterior
from msmpy.dementia.data import read_study
from msmpy.dementia.parameters import (
    BIAS_C,
    BIAS_D,
    MMSE_EFFECTS,
    POSITION,
    Parameters,
    parameter_names,
    positions,
    read_draws,
    read_parameters,
)
from msmpy.dementia.process import MOVES, PUBLISHED_BIAS_YEARS, move_rates
from msmpy.dementia.responses import NORMAL_RESPONSES, mmse_design
from msmpy.dementia.summaries import Person, read_ages, read_people, summarise
from msmpy.outputs.containers import Estimates

_MOST_EM_STEPS, _WEIGHT_TOLERANCE = 5000, 1e-8


@checked_keywords
def death_bias_curve(parameters: Parameters, years: ArrayLike = range(11), *, cl: float | None = 0.95) -> pd.DataFrame:
    """The death rate of enrollees without dementia, as a share of the population's (the paper's Figure 9).

    Parameters
    ----------
    parameters : DementiaFit, Series or dict
        A fit's posterior means are plugged in. If it was made with ``corrected=False``, the share is 1 from 11 years.
    years : array_like
        Whole years enrolled, k.
    cl : float or None
        The level of a fit's pointwise credible limits.

    Returns
    -------
    pandas.DataFrame
        By ``years``: the ``ratio``, ``exp(min(c + d k, 0))``, and for a fit ``lower`` and ``upper``.
    """
    k = vector("years", years)
    if (wrong := k[(k < 0) | (k % 1 != 0)]).size:
        raise InputError(f"years must be whole numbers from 0, not {listed(wrong)}.")
    is_cut = isinstance(parameters, Posterior) and not parameters.metadata.get("corrected", True)
    biased = k < (PUBLISHED_BIAS_YEARS if is_cut else np.inf)

    def ratios(draws: np.ndarray) -> np.ndarray:
        return np.exp(biased * np.minimum(draws[:, positions(BIAS_C)] + draws[:, positions(BIAS_D)] * k, 0))

    return summarise(ratios, parameters, cl).table(
        pd.Index(k.astype(int), name="years"), ["ratio", None, "lower", "upper"]
    )


@checked_keywords
def transition_rates(
    parameters: Parameters,
    age: float,
    *,
    male: ArrayLike = (0, 1),
    apoe4: ArrayLike = (0, 1),
    educ: float | None = None,
    cl: float | None = 0.95,
) -> pd.DataFrame:
    """The thirteen rates at one age, without the death bias (the paper's Figures 10 and 11).

    Parameters
    ----------
    parameters : DementiaFit, Series or dict
        A fit's posterior means are plugged in.
    age : float
        Rates change on birthdays, so only its whole years count.
    male, apoe4, educ
        As for `probabilities`.
    cl : float or None
        The level of a fit's credible limits.

    Returns
    -------
    pandas.DataFrame
        Columns ``male, apoe4, from, to``; the ``rate`` per year, for a fit with ``lower`` and ``upper``; and
        ``years``, which is 1 / rate: the mean wait if the rate stayed the same and nothing else could happen.
    """
    ages = read_ages(number("age", age), "age")

    def rates_of(person: Person) -> Callable[[np.ndarray], np.ndarray]:
        return lambda draws: move_rates(draws, ages, *person)[:, 0]

    tables = []
    for person in read_people(male, educ, apoe4):
        names = ["male", "apoe4", "from", "to"]
        index = pd.MultiIndex.from_tuples([(person.male, person.apoe4, *move) for move in MOVES], names=names)
        tables.append(summarise(rates_of(person), parameters, cl).table(index, ["rate", None, "lower", "upper"]))
    return pd.concat(tables).assign(years=lambda table: 1 / table["rate"]).reset_index()


@checked_keywords
def diagnosis_table(parameters: Parameters, *, cl: float | None = 0.95) -> Estimates:
    """The probability of each diagnosis, given the true state (the paper's Table 3).

    Parameters
    ----------
    parameters : DementiaFit, Series or dict
        A fit's posterior means are plugged in.
    cl : float or None
        The level of a fit's credible limits.

    Returns
    -------
    Estimates
        2 by 2 tables ``estimates``, and for a fit ``SE``, ``L`` and ``U``, with the truth in the rows.
    """

    def matrices(draws: np.ndarray) -> np.ndarray:
        log_odds = draws[:, positions("logit_p0", "logit_p1"), None] * np.array([[-1, 1], [1, -1]])
        return 1 / (1 + np.exp(-log_odds))

    labels = ["Not demented", "Demented"]
    return Estimates(
        summarise(matrices, parameters, cl), pd.Index(labels, name="True"), pd.Index(labels, name="Diagnosed")
    )


def modelled_values(study: pd.DataFrame, values: np.ndarray, response: str) -> np.ndarray:
    """The measured values of a response on its modelled scale, less the effects of any covariates."""
    scores = NORMAL_RESPONSES[response].to_model(study[response].to_numpy())
    if response == "mmse":
        scores = scores - mmse_design(study) @ values[positions(*MMSE_EFFECTS)]
    return scores[~np.isnan(scores)]


def _mixing_weights(log_densities: np.ndarray) -> np.ndarray:
    """Maximum likelihood by EM, with the components fixed."""
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))
    weights = np.full(densities.shape[1], 1 / densities.shape[1])
    for _ in range(_MOST_EM_STEPS):
        before, weights = weights, weights * ((1 / (densities @ weights)) @ densities) / len(densities)
        if np.abs(weights - before).max() < _WEIGHT_TOLERANCE:
            break
    return weights


@checked_keywords
def response_mixture(data: Any, parameters: Parameters, response: str) -> pd.DataFrame:
    """The normal components of one response, weighted to fit its histogram (the paper's Figures 2 and 3).

    Parameters
    ----------
    data : DataFrame, mapping or path
        As for `loglik`.
    parameters : DementiaFit, Series or dict
        A fit's posterior means are plugged in.
    response : {"pib", "thickness", "mmse"}

    Returns
    -------
    pandas.DataFrame
        A row for each component, named by the parameter that is its mean. ``states`` lists the states that have it.
        ``mean`` and ``sd`` are on the modelled scale: log(pib - 1), millimetres, or the standardised MMSE with the
        covariates' effects taken out. ``weight`` comes from a mixture fit that holds those fixed.
    """
    response, values = choice("response", response, NORMAL_RESPONSES), read_parameters(parameters)
    scores = modelled_values(read_study(data), values, response)
    if not scores.size:
        raise InputError(f"The data have no values of {response}.")
    by_state = NORMAL_RESPONSES[response].means
    names = list(dict.fromkeys(by_state))
    means, sd = values[positions(*names)], np.exp(values[POSITION[f"{response}_logvar"]] / 2)
    states = [", ".join(str(state) for state, own in enumerate(by_state, 1) if own == name) for name in names]
    weights = _mixing_weights(-0.5 * ((scores[:, None] - means) / sd) ** 2)
    return pd.DataFrame({"states": states, "mean": means, "sd": sd, "weight": weights}, index=names)


@checked_keywords
def prior_sensitivity(fit: Posterior, other: Posterior) -> pd.DataFrame:
    """How far each parameter moves between two fits, such as ``fit(data)`` and ``fit(data, prior_scale=10)``.

    Parameters
    ----------
    fit, other : DementiaFit

    Returns
    -------
    pandas.DataFrame
        By parameter, the most moved first: ``mean``, ``sd``, ``other_mean``, ``other_sd``; ``shift``, the change in
        the mean in units of ``sd``; and ``sd_ratio``.
    """
    if not (isinstance(fit, Posterior) and isinstance(other, Posterior)):
        raise InputError("fit and other must both be results of dementia.fit.")
    first, second = (pd.DataFrame(read_draws(posterior), columns=parameter_names) for posterior in (fit, other))
    table = pd.DataFrame(
        {"mean": first.mean(), "sd": first.std(), "other_mean": second.mean(), "other_sd": second.std()}
    )
    table["shift"] = (table["other_mean"] - table["mean"]) / table["sd"]
    table["sd_ratio"] = table["other_sd"] / table["sd"]
    return table.sort_values("shift", key=np.abs, ascending=False)
