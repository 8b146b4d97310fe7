"""Estimates of how well a Bayesian model predicts a new subject: WAIC and leave-one-out cross-validation."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifecourse.errors import ConvergenceWarning, InputError, listed, warn
from lifecourse.mcmc_libraries import ess_and_rhat, leave_one_out
from lifecourse.results import Result, Section


@dataclass(repr=False, eq=False)
class Criterion(Result):
    """A predictive criterion, on the log scale: higher `elpd` is better.

    Attributes
    ----------
    method : str
        ``"WAIC"`` or ``"LOO"``.
    elpd, se : float
        The expected log predictive density, summed over subjects, and its standard error.
    p : float
        The effective number of parameters.
    ic : float
        -2 `elpd`, on the scale of AIC.
    pointwise : pandas.DataFrame
        Each subject's ``elpd`` and ``p``, and for LOO its ``pareto_k``.
    """

    method: str
    elpd: float
    se: float
    p: float
    ic: float
    pointwise: pd.DataFrame

    def sections(self) -> Iterable[Section]:
        yield f"{self.method} over {len(self.pointwise)} subjects"
        yield f"elpd {self.elpd:.2f} (SE {self.se:.2f}), effective parameters {self.p:.2f}, -2 elpd {self.ic:.2f}"


def _log_mean_density(log_likelihood: np.ndarray) -> np.ndarray:
    if log_likelihood.shape[0] * log_likelihood.shape[1] < 2 or not np.isfinite(log_likelihood).all():
        raise InputError("WAIC and LOO need several draws, and a finite log-likelihood for each subject at each.")
    top = log_likelihood.max(axis=(0, 1))
    return top + np.log(np.exp(log_likelihood - top).mean(axis=(0, 1)))


def _summed(method: str, pointwise: pd.DataFrame) -> Criterion:
    elpd, se = float(pointwise["elpd"].sum()), float(np.sqrt(len(pointwise) * pointwise["elpd"].var()))
    return Criterion(method, elpd, se, float(pointwise["p"].sum()), -2 * elpd, pointwise)


def waic(log_likelihood: np.ndarray, subjects: pd.Index) -> Criterion:
    """WAIC from log-likelihoods of shape (chain, draw, subject), with sample variances as the penalty."""
    fit = _log_mean_density(log_likelihood)
    penalty = log_likelihood.var(axis=(0, 1), ddof=1)
    if (unsure := penalty > 0.4).any():
        warn(
            f"WAIC may be unreliable: the log-likelihood has a posterior variance above 0.4 for subjects "
            f"{listed(subjects[unsure])}. Prefer loo().",
            ConvergenceWarning,
        )
    return _summed("WAIC", pd.DataFrame({"elpd": fit - penalty, "p": penalty}, index=subjects))


def loo(log_likelihood: np.ndarray, subjects: pd.Index, draws: np.ndarray) -> Criterion:
    """Pareto-smoothed leave-one-subject-out cross-validation; `draws` show how efficient the chains were."""
    fit = _log_mean_density(log_likelihood)
    count = draws.shape[0] * draws.shape[1]
    if count < 100:
        raise InputError(f"LOO needs at least 100 draws, and there are {count}.")
    ess = ess_and_rhat(draws)[0]
    elpd, shape = leave_one_out(log_likelihood, float(np.nanmean(ess)) / count if np.isfinite(ess).any() else 1.0)
    limit = min(1 - 1 / np.log10(count), 0.7)
    if (unsure := ~(shape <= limit)).any():
        warn(
            f"LOO may be unreliable: Pareto k exceeds {limit:.2f} for subjects {listed(subjects[unsure])}, "
            "each of whom moves the posterior a long way.",
            ConvergenceWarning,
        )
    return _summed("LOO", pd.DataFrame({"elpd": elpd, "p": fit - elpd, "pareto_k": shape}, index=subjects))
