"""`msm_bayes`: the model arguments of `msm`, wired to the sampler."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from lifecourse.compiled import one_blas_thread
from lifecourse.errors import InputError, UnknownArgumentError, suggestion
from lifecourse.results import normal_quantile
from lifecourse.sampling import check_settings, sample_nuts
from msmpy.api import msm
from msmpy.bayes.density import LogPosterior
from msmpy.bayes.priors import listed_chains, read_order, read_priors
from msmpy.bayes.result import MsmBayes
from msmpy.bayes.storage import encoded, stored_specification
from msmpy.likelihood import Likelihood
from msmpy.model import Specification, build_model

_MODEL_ARGUMENTS = frozenset(field.name for field in fields(Specification)) - {"cluster"}


def _specification(positional: Sequence[Any], keywords: Mapping[str, Any]) -> Specification:
    signature = inspect.signature(msm)
    for name in keywords:
        if name not in signature.parameters:
            known = [*_MODEL_ARGUMENTS, *inspect.signature(msm_bayes).parameters]
            raise UnknownArgumentError(f"msm_bayes() has no argument {name!r}.{suggestion(name, known)}")
    given = signature.bind(*positional, **keywords).arguments
    for name in (name for name in given if name not in _MODEL_ARGUMENTS):
        raise UnknownArgumentError(f"msm_bayes() has no argument {name!r}, which belongs to maximum likelihood.")
    return Specification(**given)


def msm_bayes(
    formula: str,
    *model_arguments: Any,
    priors: Mapping[str, Sequence[float]] | None = None,
    order: Sequence[Sequence[str | float]] | None = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    target_accept: float = 0.8,
    metric: str = "diagonal",
    cl: float = 0.95,
    progress: bool | None = None,
    **model_keywords: Any,
) -> MsmBayes:
    """Sample the posterior of any model that `msm` takes, by NUTS.

    The chains start around the posterior mode and are scaled by the curvature there. A `ConvergenceWarning` names the
    parameters whose draws should not be trusted. Ctrl-C returns the draws so far.

    Parameters
    ----------
    formula : str
        As for `msm`.
    *model_arguments, **model_keywords
        The arguments of `msm` that define the model, from ``subject``, ``data`` and ``qmatrix`` to ``death_bias``.
        Starting values are where the search for the mode begins.
    priors : dict, optional
        A normal ``(mean, sd)`` on the working scale, by label (``"logq[1,2]"``) or by its part before the bracket
        (``"logq"``); a full label wins. The defaults are ``logq`` (-2, 2), covariate effects (0, 2), those of the time
        column (0, 1), ``logite`` (-3, 3), ``logitinit[2]`` (-4.5, 3) and later states (-5, 3), ``death_bias_c``
        (-0.75, 0.375) and ``death_bias_c_plus_d`` (-0.6, 0.3). Parameters of an ``hmodel`` are centred on their
        starting values with SD 2, in units of the outcome's SD if they are on its scale.
    order : list of sequences, optional
        Labels and numbers that must increase, such as ``[("logq[1,4]", "logq[2,4]"), (0, "age[1,2]")]``. The prior
        is cut to that region, and every draw lies in it.
    draws, tune, chains : int
        Draws kept and draws spent on tuning in each chain, and the number of chains.
    seed : int, optional
        Gives the same draws on any number of cores.
    target_accept : float
        Raise it towards 1 if there are divergences.
    metric : {"diagonal", "low_rank"}
        What tuning learns beyond the curvature at the mode: scales, or correlations as well.
    cl : float
        The level of the credible intervals stored on the result.
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.

    Returns
    -------
    MsmBayes

    References
    ----------
    Williams, J. P., Storlie, C. B., Therneau, T. M., Jack, C. R. and Hannig, J. (2020). JASA 115(529), 16-31.

    Examples
    --------
    >>> from msmpy import datasets
    >>> Q = [[0, 0.1, 0, 0], [0, 0, 0.1, 0], [0, 0, 0, 0.1], [0, 0, 0, 0]]
    >>> post = msm_bayes("state ~ months", "ptnum", datasets.psor(), Q, priors={"logq": (-2, 1)}, seed=1)
    >>> post.summary()["mean"].round().tolist()
    [-2.0, -2.0, -1.0]
    """
    check_settings(draws, tune, chains, seed, target_accept)
    normal_quantile(cl)
    model = build_model(_specification((formula, *model_arguments), model_keywords))
    if not model.parameters.free.size:
        raise InputError("fixedpars holds every parameter, so there is nothing to sample.")
    prior_table, constraints = read_priors(model, priors), read_order(model, order)
    specification = stored_specification(model.spec)
    likelihood = Likelihood(model)
    with one_blas_thread():
        density = LogPosterior(likelihood, prior_table, constraints)
    run = sample_nuts(
        density,
        density.mode,
        density.covariance,
        draws=draws,
        tune=tune,
        chains=chains,
        seed=seed,
        progress=progress,
        target_accept=target_accept,
        metric=metric,
        keep=density.free_parameters,
    )
    settings = {"tune": tune, "target_accept": target_accept, "metric": metric, "cl": cl}
    settings["order"] = encoded(listed_chains(order))
    return MsmBayes.of_run(likelihood, specification, run, prior_table, settings).check()
