"""The one way to an interval: the delta method, normal draws, the bootstrap, or a posterior's draws."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lifecourse.arguments import count
from lifecourse.errors import InputError, choice
from lifecourse.random import stream
from lifecourse.results import normal_quantile
from msmpy.model import Model
from msmpy.model.layout import Predictors
from msmpy.outputs.containers import Summary
from msmpy.outputs.core import Fitted, correction
from msmpy.outputs.resampling import bootstrap, read_cores

Statistic = Callable[[Model, np.ndarray], np.ndarray]
"""From a model and a row of estimates for each draw, to a result for each draw."""

BY_DELTA = ("delta", "normal", "bootstrap", "none")
BY_DRAWS = ("normal", "bootstrap", "delta", "none")
ON_REQUEST = ("none", "normal", "bootstrap")
"""The values of ``ci`` that an extractor takes, its default first."""


def quantiles(values: np.ndarray, probabilities: Sequence[float] | np.ndarray) -> np.ndarray:
    """R's default quantiles along the first axis, to the last bit. Unlike NumPy's, they allow infinite values."""
    ordered = np.sort(values, axis=0)
    place = 1 + (len(ordered) - 1) * np.asarray(probabilities)
    below, above = ordered[np.floor(place).astype(int) - 1], ordered[np.ceil(place).astype(int) - 1]
    share = (place - np.floor(place)).reshape(-1, *[1] * (ordered.ndim - 1))
    with np.errstate(invalid="ignore"):
        between = np.where(below == above, below, (1 - share) * below + share * above)
    return np.where(np.isnan(ordered[-1]), np.nan, between)


def from_replicates(estimate: np.ndarray, replicates: np.ndarray, cl: float) -> Summary:
    lower, upper = quantiles(replicates, [0.5 - cl / 2, 0.5 + cl / 2])
    with np.errstate(all="ignore"):
        se = np.sqrt(((replicates - replicates.mean(axis=0)) ** 2).sum(axis=0) / (len(replicates) - 1))
    return Summary(estimate, se, lower, upper)


def normal_draws(mean: np.ndarray, covariance: np.ndarray, B: int) -> np.ndarray:
    """R's ``rmvnorm``: normals by row, times the symmetric root."""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return mean + stream().rnorm(B * len(mean)).reshape(B, len(mean)) @ root


def _in_full(fit: Fitted, free: np.ndarray) -> np.ndarray:
    """The second term is zero unless `updatepars_msm` has moved the estimates."""
    expand = fit.model.parameters.expand
    with np.errstate(all="ignore"):
        fitted = expand(fit.estimate.free)
        return expand(free) + np.where(fit.working == fitted, 0.0, fit.working - fitted)


def parameter_draws(fit: Fitted, B: int) -> np.ndarray:
    """B random parameter vectors in the full layout: from the posterior, or else from the normal approximation."""
    if fit.draws is not None:
        return _in_full(fit, fit.draws[stream().sample(len(fit.draws), B, replace=True)])
    if fit.estimate.covariance is None:
        raise InputError("Asymptotic standard errors are not available in this fit, so nothing can be drawn from them.")
    return _in_full(fit, normal_draws(fit.estimate.free, fit.estimate.covariance, B))


@dataclass(frozen=True)
class Intervals:
    """An extractor's checked choice of interval. `method` is a value of ``ci``, or "posterior"."""

    fit: Fitted
    method: str
    cl: float
    B: int
    workers: int
    client: Any

    def of(
        self, statistic: Statistic, delta: Callable[[np.ndarray], Summary] | None = None, batch: int = 4000
    ) -> Summary:
        """`delta` adds the delta method's limits to an estimate; `batch` draws are evaluated at once."""
        fit = self.fit
        estimate = statistic(fit.model, fit.working[None])[0]
        # As in R, the extractors that have a delta method do without limits where there are no standard errors.
        unavailable = not fit.model.parameters.free.size if self.method == "bootstrap" else not fit.foundse
        if self.method == "none" or (delta is not None and unavailable and self.method != "posterior"):
            return Summary(estimate)
        if self.method == "delta":
            assert delta is not None
            return delta(estimate)
        if self.method == "bootstrap":
            refits = bootstrap(fit, partial(_at_estimates, statistic), self.B, self.workers, self.client)
            return from_replicates(estimate, np.array(refits), self.cl)
        draws = parameter_draws(fit, self.B) if fit.draws is None else _in_full(fit, fit.draws)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The estimate has given them once.
            replicates = [statistic(fit.model, draws[at : at + batch]) for at in range(0, len(draws), batch)]
        return from_replicates(estimate, np.concatenate(replicates), self.cl)


def _at_estimates(statistic: Statistic, fit: Fitted) -> np.ndarray:
    return statistic(fit.model, fit.working[None])[0]


def read_intervals(
    fit: Fitted,
    options: Sequence[str],
    ci: str | None,
    cl: float,
    B: int = 1000,
    cores: Any = None,
    seed: int | None = None,
    client: Any = None,
) -> Intervals:
    normal_quantile(cl)
    method = options[0] if ci is None else choice("ci", ci, options)
    if fit.draws is not None and (ci is None or method != "none"):
        if method == "bootstrap":
            raise InputError("A Bayesian fit cannot be bootstrapped; leave ci out for credible intervals.")
        method = "posterior"
    intervals = Intervals(fit, method, float(cl), count("B", B), read_cores(cores, client), client)
    stream(seed)
    return intervals


def working_summary(fit: Fitted, cl: float) -> Summary:
    """Every entry of the parameter vector on the working scale."""

    def delta(estimate: np.ndarray) -> Summary:
        assert fit.covmat is not None
        se = np.sqrt(np.maximum(np.diag(fit.covmat), 0))
        return Summary(estimate, se, estimate - normal_quantile(cl) * se, estimate + normal_quantile(cl) * se)

    return read_intervals(fit, BY_DELTA, None, cl).of(lambda _, estimates: estimates, delta)


def predictor_slopes(fit: Fitted, predictors: Predictors, row: np.ndarray) -> np.ndarray:
    """The derivatives of linear predictors at a design row, by predictor and parameter."""
    slopes, each = np.zeros((len(predictors.intercepts), len(fit.working))), np.arange(len(predictors.intercepts))
    slopes[each, predictors.intercepts] = 1.0
    slopes[each, predictors.effects] = row[:, None]
    return slopes


def delta_se(fit: Fitted, slopes: np.ndarray, corrected: bool | None) -> np.ndarray:
    """Standard errors from derivatives by the full parameter vector, which is their last axis."""
    parameters, chosen = fit.model.parameters, correction(fit, corrected)
    assert fit.estimate.covariance is not None
    by_free = slopes @ (parameters.jacobian(fit.estimate.free) if chosen else np.abs(parameters.tie_matrix()))
    return np.sqrt(np.maximum(((by_free @ fit.estimate.covariance) * by_free).sum(axis=-1), 0))


def log_delta(estimate: np.ndarray, log_se: np.ndarray, cl: float) -> Summary:
    """Limits that are symmetric in the log of the absolute value."""
    with np.errstate(all="ignore"):
        factor = np.exp(np.sign(estimate) * normal_quantile(cl) * log_se)
        return Summary(
            estimate, np.where(log_se > 0, np.abs(estimate) * log_se, 0.0), estimate / factor, estimate * factor
        )
