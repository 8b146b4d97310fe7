"""`fit`: the constrained posterior of the dementia model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.compiled import one_blas_thread
from lifecourse.errors import checked_keywords
from lifecourse.sampling import LogDensity, check_settings
from msmpy.dementia.constraints import as_walls, study_constraints
from msmpy.dementia.data import read_study
from msmpy.dementia.model import StudyLikelihood
from msmpy.dementia.parameters import BIAS_D, POSITION, parameter_names
from msmpy.dementia.posterior import DementiaFit
from msmpy.dementia.priors import Prior, read_priors
from msmpy.dementia.sampler import sample_within
from msmpy.dementia.start import find_start

# With few deaths, d has a long, flat tail, which proposals from the prior reach far better than trajectories do.
_LOOSE_BIAS_SD, _BIAS_JUMPS = 0.025, 4


def log_posterior(likelihood: StudyLikelihood, prior: Prior) -> LogDensity:
    """The log posterior without the constraints, up to a constant, and its gradient."""

    def density(values: np.ndarray) -> tuple[float, np.ndarray]:
        data_value, data_gradient = likelihood.value_and_gradient(values)
        prior_value, prior_gradient = prior.value_and_gradient(values)
        return data_value + prior_value, data_gradient + prior_gradient

    return density


@checked_keywords
def fit(
    data: Any,
    *,
    priors: Mapping[str, tuple[float, float]] | pd.DataFrame | None = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    corrected: bool = False,
    prior_scale: float = 1.0,
    target_accept: float = 0.8,
    progress: bool | None = None,
) -> DementiaFit:
    """Sample the posterior of the dementia model, under its priors and all its order constraints.

    The chains start around the mode, which is sought from the data's quantiles and from the prior's means. A
    `ConvergenceWarning` names the parameters whose draws should not be trusted. Ctrl-C returns the draws so far.

    Parameters
    ----------
    data : DataFrame, mapping or path
        As for `loglik`.
    priors : dict or DataFrame, optional
        A normal ``(mean, sd)`` by name, in place of those of `published_priors`.
    draws, tune, chains : int
        Draws kept and draws spent on tuning in each chain, and the number of chains.
    seed : int, optional
        Gives the same draws on any number of cores.
    corrected : bool
        As for `loglik`.
    prior_scale : float
        Multiplies the SD of every published prior but those of ``q17`` and the death bias; not those in `priors`.
        The paper's sensitivity analysis uses 10. See `prior_sensitivity`.
    target_accept : float
        The mean acceptance probability that the step size is tuned to. Raise it against divergences.
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.

    Returns
    -------
    DementiaFit

    References
    ----------
    Williams, J. P., Storlie, C. B., Therneau, T. M., Jack, C. R. and Hannig, J. (2020). JASA 115(529), 16-31.
    """
    check_settings(draws, tune, chains, seed, target_accept)
    corrected, table, study = flag("corrected", corrected), read_priors(priors, prior_scale), read_study(data)
    prior, constraints = Prior(table), study_constraints(study, corrected)
    density = log_posterior(StudyLikelihood(study, corrected), prior)
    with one_blas_thread():
        start, normal = find_start(density, study, prior, constraints)
    is_loose = np.diag(normal.covariance)[POSITION[BIAS_D]] > _LOOSE_BIAS_SD**2
    drawn = sample_within(
        density,
        as_walls(constraints)[0],
        start,
        normal,
        draws=int(draws),
        tune=int(tune),
        chains=int(chains),
        seed=seed,
        target_accept=target_accept,
        progress=progress,
        jumps=[prior.redraw_bias] * _BIAS_JUMPS if is_loose else [],
    )
    return DementiaFit(
        parameter_names,
        drawn.draws,
        drawn.stats,
        tables={"data": study, "priors": table},
        metadata={"corrected": corrected, "seed": drawn.seed, "tune": int(tune), "gradients": drawn.gradient_count},
        interrupted=drawn.interrupted,
    ).check()
