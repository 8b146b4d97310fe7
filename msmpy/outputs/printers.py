"""R's ``print`` methods by their own names, for scripts that call them so. Plain ``print`` does the same."""

from typing import Any

import pandas as pd

from lifecourse.arguments import count
from lifecourse.errors import InputError
from msmpy.assessment.pearson.statistic import Pearson
from msmpy.assessment.prevalence import FitSummary, Prevalence
from msmpy.outcomes import Distribution, Multivariate
from msmpy.outputs.containers import Estimates, Summary
from msmpy.outputs.hidden_model import HiddenModel
from msmpy.outputs.manual import extractor
from msmpy.outputs.report import Report


def _show(x: Any, kind: type) -> None:
    if not isinstance(x, kind):
        raise InputError(f"Expected x to be a {kind.__name__}, not {type(x).__name__}.")
    print(x)


@extractor
def print_msm_est(x: Any, digits: int | None = None) -> None:
    """Print a matrix of estimates, each with its limits, to 4 significant digits or to `digits`.

    Examples
    --------
    {psor}
    >>> msmpy.print_msm_est(fit.qmatrix(), digits=1)  # doctest: +ELLIPSIS
                        State 1 ... 0.1 (0.08, 0.1) ...
    """
    if not isinstance(x, Estimates):
        table = pd.DataFrame(x)
        x = Estimates(Summary(table.to_numpy(float)), *table.axes)
    print(Report(x.sections(4 if digits is None else count("digits", digits))))


@extractor
def print_msm_estbystate(x: Any) -> None:
    """Print a result of `totlos_msm`, `envisits_msm` or `efpt_msm`.

    Examples
    --------
    {psor}
    >>> msmpy.print_msm_estbystate(fit.totlos(end=1, tot=10).round(1))
    State 1   6.4
    """
    print(Report([x if isinstance(x, pd.DataFrame) else pd.Series(x)]))


@extractor
def print_msm_prevalence(x: Prevalence) -> None:
    """Print the four tables of `prevalence_msm`.

    Examples
    --------
    {psor}
    >>> msmpy.print_msm_prevalence(fit.prevalence())  # doctest: +ELLIPSIS
    Observed numbers ...
    """
    _show(x, Prevalence)


@extractor
def print_summary_msm(x: FitSummary) -> None:
    """Print the prevalences and hazard ratios of `summary_msm`.

    Examples
    --------
    {psor}
    >>> msmpy.print_summary_msm(fit.summary())  # doctest: +ELLIPSIS
    Observed numbers ... hieffusn (unit of 1)...
    """
    _show(x, FitSummary)


@extractor
def print_pearson_msm(x: Pearson) -> None:
    """Print the tables and the test of `pearson_msm`.

    Examples
    --------
    {psor}
    >>> msmpy.print_pearson_msm(fit.pearson(corrected=True))  # doctest: +ELLIPSIS
    Observed...Expected...p.upper...
    """
    _show(x, Pearson)


@extractor
def print_hmodel(x: HiddenModel) -> None:
    """Print the ``hmodel`` field of a fit.

    Examples
    --------
    {psor}
    >>> msmpy.print_hmodel(fit.hmodel)
    Non-hidden Markov model
    """
    _show(x, HiddenModel)


@extractor
def print_hmmdist(x: Distribution) -> None:
    """Print an outcome distribution.

    Examples
    --------
    >>> import msmpy
    >>> msmpy.print_hmmdist(msmpy.hmmPois(2))  # doctest: +ELLIPSIS
    Hidden Markov model poisson distribution...rate = 2
    """
    _show(x, Distribution)


@extractor
def print_hmmMVdist(x: Multivariate) -> None:
    """Print the distributions of several outcomes.

    Examples
    --------
    >>> import msmpy
    >>> msmpy.print_hmmMVdist(msmpy.hmmMV(msmpy.hmmPois(2), msmpy.hmmExp(1)))  # doctest: +ELLIPSIS
    Multivariate hidden Markov model with 2 outcomes:...
    """
    _show(x, Multivariate)
