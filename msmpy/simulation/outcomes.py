"""Observed outcomes, given the true states."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import expit, logit

from lifecourse.errors import InputError
from lifecourse.random import RStream
from msmpy.distributions import truncated_normal
from msmpy.distributions.measurement_error import add_error


def _categorical(stream: RStream, n: int, prob: np.ndarray) -> np.ndarray:
    return 1.0 + (stream.sample_rows(prob) if np.ndim(prob) == 2 else stream.sample(len(prob), n, True, prob))


def _truncated(stream: RStream, n: int, mean: Any, sd: Any, lower: Any, upper: Any) -> np.ndarray:
    return truncated_normal.draw(n, mean, sd, lower, upper, stream)


_DRAWS: dict[str, Callable[..., np.ndarray]] = {
    "categorical": _categorical,
    "identity": lambda _, n, which: np.full(n, which, dtype=float),
    "uniform": lambda s, n, lower, upper: s.runif(n, lower, upper),
    "normal": RStream.rnorm,
    "lognormal": RStream.rlnorm,
    "exponential": RStream.rexp,
    "gamma": RStream.rgamma,
    "weibull": RStream.rweibull,
    "poisson": lambda s, n, rate: s.rpois(n, rate),
    "binomial": RStream.rbinom,
    "betabinomial": lambda s, n, size, meanp, sdp: s.rbinom(n, size, s.rbeta(n, meanp / sdp, (1 - meanp) / sdp)),
    "nbinom": lambda s, n, disp, prob: s.rnbinom(n, disp, prob),
    "beta": RStream.rbeta,
    "t": lambda s, n, mean, scale, df: mean + scale * s.rt(n, df),
    "truncnorm": _truncated,
    "metruncnorm": lambda s, n, sderr, meanerr, **true: add_error(_truncated(s, n, **true), sderr, meanerr, s),
    "meuniform": lambda s, n, lower, upper, sderr, meanerr: add_error(s.runif(n, lower, upper), sderr, meanerr, s),
}
_SHIFTS: dict[str, Callable[[float, np.ndarray], np.ndarray]] = {
    "identity": lambda value, shift: value + shift,
    "log": lambda value, shift: value * np.exp(shift),
    "logit": lambda value, shift: expit(logit(value) + shift),
}


def draw_outcome(label: str, parameters: Mapping[str, Any], n: int, stream: RStream) -> np.ndarray:
    """Draw `n` outcomes, using the stream as R's ``hmm*`` objects do.

    Parameters
    ----------
    label : str
        R's name for the family.
    parameters : mapping
        By R's names and on the natural scale, each a number or `n` of them. A categorical outcome has the one
        parameter ``prob``: weights for the categories, or a row of them for each draw.
    n : int
    stream : RStream

    Returns
    -------
    numpy.ndarray
    """
    return _DRAWS[label](stream, n, **parameters)


def odds_columns(outcome: Any) -> np.ndarray:
    """The categories, from 0, whose odds against the base covariates act on."""
    positive = np.flatnonzero(outcome.probabilities)
    return positive[positive != outcome.basecat - 1]


def effect_count(outcome: Any, state: int) -> int:
    """How many effects each covariate has on this outcome."""
    if outcome.label == "categorical":
        return odds_columns(outcome).size
    if outcome.location is None:
        raise InputError(f"hcovariates cannot act on the {outcome.label} outcome of state {state + 1}.")
    return 1


def shifted_weights(prob: np.ndarray, columns: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """A row of weights for each row of `shifts`, which add to the log odds of these columns."""
    exponents = np.zeros((len(shifts), len(prob)))
    exponents[:, columns] = shifts
    return prob * np.exp(exponents - exponents.max(axis=1, keepdims=True))


def outcome_parameters(outcome: Any, state: int, shifts: np.ndarray | None) -> dict[str, Any]:
    """The arguments of `draw_outcome`, with covariates' `shifts` (rows, effects) applied on the link scale."""
    if outcome.label == "categorical":
        prob = np.asarray(outcome.probabilities, dtype=float)
        return {"prob": prob if shifts is None else shifted_weights(prob, odds_columns(outcome), shifts)}
    parameters = dict(outcome.pars)
    if outcome.label == "identity":
        return {"which": parameters.get("which", state + 1)}
    if shifts is not None:
        parameters[outcome.location] = _SHIFTS[outcome.link](parameters[outcome.location], shifts[:, 0])
    return parameters


Component = tuple[str, Callable[[np.ndarray], Mapping[str, Any]]]
"""An outcome's label, and its parameters at given rows of the visit table."""


def draw_outcomes(by_state: list[list[Component]], states: np.ndarray, rows: np.ndarray, stream: RStream) -> np.ndarray:
    """A column for each component, drawn state by state. Components that a state lacks are NaN."""
    out = np.full((states.size, max(map(len, by_state))), np.nan)
    for state, components in enumerate(by_state):
        if (members := np.flatnonzero(states == state)).size:
            for place, (label, parameters) in enumerate(components):
                out[members, place] = draw_outcome(label, parameters(rows[members]), members.size, stream)
    return out
