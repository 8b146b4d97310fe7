"""The simplest questions about a fit: its states, coefficients and likelihood."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import flag, vector
from lifecourse.errors import InputError, warn
from msmpy.arguments import off_diagonal, state_labels
from msmpy.outputs.containers import LogLik, Named
from msmpy.outputs.core import Fitted, as_fit, as_maximum
from msmpy.outputs.manual import extractor


def fit_or_matrix(x: Any, matrix: Any, argument: str = "qmatrix") -> Fitted | None:
    """The fit, or None if rates were given in its place."""
    if x is None and matrix is None:
        raise InputError(f"Neither a fitted model nor a {argument} has been supplied.")
    if x is not None and matrix is not None:
        warn(f"{argument} is ignored, since a fitted model is given.")
    return None if x is None else as_fit(x)


def _states(x: Any, qmatrix: Any, absorbing: bool) -> pd.Series | np.ndarray:
    fit = fit_or_matrix(x, qmatrix)
    rates = off_diagonal("qmatrix", qmatrix) if fit is None else fit.model.transitions.initial
    found = np.flatnonzero(rates.any(axis=1) != absorbing)
    if fit is None and not isinstance(qmatrix, pd.DataFrame):
        return found + 1
    labels = state_labels(qmatrix, len(rates)) if fit is None else fit.model.transitions.labels
    return pd.Series(found + 1, pd.Index(labels)[found])


@extractor
def transient_msm(x: Any = None, qmatrix: ArrayLike | None = None) -> pd.Series | np.ndarray:
    """The states that can be left.

    Parameters
    ----------
    {x}
    qmatrix : array_like, optional
        Rates, in place of a fit.

    Returns
    -------
    pandas.Series or numpy.ndarray
        Their numbers, labelled if the states are.

    Examples
    --------
    >>> transient_msm(qmatrix=[[0, 1, 1], [0, 0, 1], [0, 0, 0]]).tolist()
    [1, 2]
    """
    return _states(x, qmatrix, absorbing=False)


@extractor
def absorbing_msm(x: Any = None, qmatrix: ArrayLike | None = None) -> pd.Series | np.ndarray:
    """The states that cannot be left.

    Parameters
    ----------
    {x}
    qmatrix : array_like, optional
        Rates, in place of a fit.

    Returns
    -------
    pandas.Series or numpy.ndarray
        Their numbers, labelled if the states are.

    Examples
    --------
    >>> absorbing_msm(qmatrix=[[0, 1, 1], [0, 0, 1], [0, 0, 0]]).tolist()
    [3]
    """
    return _states(x, qmatrix, absorbing=True)


@extractor
def coef_msm(object: Any) -> dict[str, Any]:
    """The coefficients, as matrices by pair of states.

    Parameters
    ----------
    object : MsmFit

    Returns
    -------
    dict
        ``Qmatrices``; or for a misclassification model, that and ``Ematrices`` by those names.

    Examples
    --------
    {psor}
    >>> list(msmpy.coef_msm(fit))
    ['logbaseline', 'hieffusn', 'baseline']
    """
    fit = as_fit(object, "object")
    return fit.Qmatrices if fit.Ematrices is None else Named(Qmatrices=fit.Qmatrices, Ematrices=fit.Ematrices)


@extractor
def logLik_msm(object: Any, by_subject: bool = False) -> Any:
    """The log-likelihood at the estimates.

    Parameters
    ----------
    object : MsmFit
    by_subject : bool
        Give each subject's term, without their weight.

    Returns
    -------
    float or pandas.Series
        The float has ``df``, the number of parameters optimised.

    Examples
    --------
    {psor}
    >>> round(msmpy.logLik_msm(fit), 2), msmpy.logLik_msm(fit).df
    (-618.86, 6)
    """
    fit = as_fit(object, "object")
    if flag("by_subject", by_subject):
        return pd.Series(fit.likelihood.by_subject(fit.working), fit.model.observations.ids)
    value = LogLik(-fit.minus2loglik / 2)
    value.df = len(fit.model.parameters.free)
    return value


@extractor
def lrtest_msm(*models: Any) -> pd.DataFrame:
    """Likelihood-ratio tests of the first model against each of the others, in which it must be nested.

    Parameters
    ----------
    *models : MsmFit
        Two or more, fitted to the same rows.

    Returns
    -------
    pandas.DataFrame
        ``-2 log LR, df, p``, with a row for each model but the first.

    Examples
    --------
    {psor}
    >>> plain = msmpy.msm("state ~ months", "ptnum", msmpy.datasets.psor(), Q)
    >>> msmpy.lrtest_msm(plain, fit).iloc[0].round(3).tolist()
    [8.294, 3.0, 0.04]
    """
    from scipy.special import chdtrc

    if len(models) < 2:
        raise InputError("lrtest_msm expected 2 or more models as arguments.")
    fits = [as_maximum(model, "lrtest_msm", f"argument {place}") for place, model in enumerate(models, 1)]
    sizes = [int((~fit.model.observations.added).sum()) for fit in fits]
    if len(set(sizes)) > 1:
        warn(f"The models use different numbers of rows ({', '.join(map(str, sizes))}), so the test is not valid.")
    if any(fit.robust for fit in fits):
        warn("The likelihood-ratio test is not robust: it takes subjects as independent, and weights as frequencies.")
    ratio = np.array([fits[0].minus2loglik - fit.minus2loglik for fit in fits[1:]])
    df = np.array([len(fit.model.parameters.free) - len(fits[0].model.parameters.free) for fit in fits[1:]])
    if (df <= 0).any():
        warn("A model with no more parameters than the first has no p-value; give the smallest model first.")
    p = np.where(df > 0, chdtrc(np.maximum(df, 1), np.maximum(ratio, 0)), np.nan)
    return pd.DataFrame({"-2 log LR": ratio, "df": df, "p": p}, [f"Model {n}" for n in range(2, len(fits) + 1)])


@extractor
def updatepars_msm(x: Any, pars: ArrayLike) -> Any:
    """A copy of a fit with other estimates, for predictions at parameters of your choosing.

    Parameters
    ----------
    {x}
    pars : array_like
        On the working scale, laid out as ``x.estimates`` is. They are used as given, whatever the constraints.

    Returns
    -------
    MsmFit
        Its likelihood and derived fields are those of `pars`. Its covariance is still that of `x`.

    Examples
    --------
    {psor}
    >>> float(msmpy.updatepars_msm(fit, [0, 0, 0, 0, 0, 0]).qmatrix(ci="none").iloc[0, 1])
    1.0
    """
    fit = copy.copy(as_fit(x))
    parameters, values = fit.model.parameters, vector("pars", pars, len(fit.working), finite=False)
    fit.estimates = pd.Series(np.where(parameters.constant, fit.working, values), parameters.kinds)
    value, gradient = fit.likelihood.value_and_gradient(fit.working)
    varied = parameters if parameters.free.size else parameters.unfixed()
    fit.minus2loglik, fit.deriv = -2 * value, -2 * varied.pull_back((varied.sign * values)[varied.free], gradient)
    fit.draw_initial_limits()
    return fit
