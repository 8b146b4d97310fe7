"""What a fit says of itself, in a terminal or a notebook."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.results import Result, Section
from msmpy.fitting.covariance import is_weak, read_clusters
from msmpy.fitting.objective import Objective
from msmpy.outputs.containers import with_limits
from msmpy.outputs.core import Fitted, as_fit
from msmpy.outputs.effects import Block, error_block, rate_block
from msmpy.outputs.manual import extractor
from msmpy.outputs.profiles import all_covariates, baseline_covariates
from msmpy.outputs.rates import phasemeans_msm
from msmpy.outputs.tables import msm_form_eoutput, msm_form_qoutput

_WIDTH = 110
_LONGEST_ARGUMENT = 70
_COLUMNS_ABREAST = 3


class Report(Result):
    """Sections that print as a result does."""

    def __init__(self, sections: Iterable[Section]) -> None:
        self._sections = list(sections)

    def sections(self) -> Iterable[Section]:
        return self._sections


def call_text(fit: Fitted) -> str:
    """The arguments that define the model, with the long ones left out."""
    spec, parts = fit.model.spec, []
    for field in fields(spec)[1:]:
        if (value := getattr(spec, field.name)) is not field.default and not (
            isinstance(value, str) and value == field.default
        ):
            text = (
                "..."
                if isinstance(value, pd.DataFrame)
                else repr(value.tolist() if isinstance(value, np.ndarray) else value)
            )
            parts.append(f"{field.name}={text if len(text) <= _LONGEST_ARGUMENT and chr(10) not in text else '...'}")
    return f"msm({', '.join([repr(spec.formula), *parts])})"


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _opening(fit: Fitted) -> Iterator[str]:
    rows = fit.model.observations
    yield f"Call:\n{textwrap.fill(call_text(fit), _WIDTH, subsequent_indent='    ')}\n"
    yield f"{_counted(int((~rows.added).sum()), 'observation')} of {_counted(len(rows.ids), 'subject')}"
    if fit.dropped:
        reasons = ", ".join(f"{number:,} with {reason}" for reason, number in fit.dropped.items())
        yield f"{_counted(sum(fit.dropped.values()), 'row')} dropped: {reasons}"
    if fit.draws is not None:
        yield f"At the posterior mean, with {100 * fit.cl:g}% credible intervals from {len(fit.draws):,} draws"
        return
    if not fit.model.parameters.free.size:
        yield "Every parameter is fixed at its initial value"
        return
    if not fit.estimate.converged:
        yield "NOT CONVERGED: these are not the maximum likelihood estimates"
    elif fit.foundse:
        yield f"Maximum likelihood estimates, with {100 * fit.cl:g}% confidence intervals"
    else:
        yield "Maximum likelihood estimates"
    if not fit.foundse and fit.settings.hessian is False:
        yield "There are no standard errors, since hessian=False"
    elif not fit.foundse:
        yield "There are no standard errors: the Hessian is not positive definite, so some estimates are undetermined"
    elif fit.robust:
        clustered = fit.model.spec.cluster is not None
        units = _counted(int(read_clusters(fit.model).max()) + 1, "cluster" if clustered else "subject")
        yield f"Standard errors are robust (sandwich), from {units}"
    else:
        yield "Standard errors are model-based, not robust"
    if fit.foundse and fit.estimate.hessian is not None:
        basis = Objective(fit.likelihood, fit.model.parameters).basis
        if is_weak(basis.T @ fit.estimate.hessian @ basis):
            yield "Some estimates are at a boundary or undetermined, and their intervals mean nothing"


def _closing(fit: Fitted, digits: int) -> Iterator[Section]:
    bias = fit.model.layout.bias
    if bias.size:
        lower, upper = (None, None) if fit.ci is None else fit.ci.to_numpy()[bias].T
        yield "Death-rate bias, min(c + d k, 0) on the log scale at k units of time after enrollment"
        yield pd.DataFrame({"Estimate": with_limits(fit.working[bias], lower, upper, digits)}, ["c", "d"])
    yield f"-2 * log-likelihood:  {fit.minus2loglik:.3f}"
    if fit.optima is not None and len(fit.optima) == 1:
        yield f"{fit.optima['starts'].iloc[0]} of {fit.settings.starts} starts reached this optimum, and none another"
    elif fit.optima is not None:
        yield f"\n{fit.settings.starts} starts reached {len(fit.optima)} optima; the field optima has their estimates"
        shown = fit.optima[["minus2loglik", "starts", "converged"]]
        yield shown.assign(minus2loglik=shown["minus2loglik"].map("{:.3f}".format))


def _abreast(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    texts = pd.DataFrame(table.attrs["formatted"])
    return (texts.iloc[:, at : at + _COLUMNS_ABREAST] for at in range(0, texts.shape[1], _COLUMNS_ABREAST))


def _outcome_sections(fit: Fitted, covariates: Any) -> Iterator[Section]:
    yield from fit.hmodel.sections() if fit.model.spec.hmodel is not None else fit.hmodel.initial_sections()
    if fit.model.transitions.phased:
        yield "Phase-type model"
        yield phasemeans_msm(fit, covariates, ci="none")


def fit_sections(fit: Fitted, covariates: Any = None, digits: int = 4) -> Iterator[Section]:
    model, at = fit.model, baseline_covariates(fit.model) if covariates is None else covariates
    yield from _opening(fit)
    if any(part.labels for part in all_covariates(model)):
        yield f"Baselines are with covariates set to {'their means' if isinstance(at, str) else at}"
    ratios = " with hazard ratios for each covariate" * bool(model.layout.rates.effects.size)
    yield f"\nTransition intensities{ratios}"
    yield from _abreast(msm_form_qoutput(fit, at, fit.cl, digits))
    if (errors := error_block(model)) is not None:
        ratios = " with odds ratios for each covariate" * bool(errors.predictors.effects.size)
        yield f"Misclassification probabilities{ratios}"
        yield from _abreast(msm_form_eoutput(fit, at, fit.cl, digits))
    yield from _outcome_sections(fit, at)
    yield from _closing(fit, digits)


def _matrix_sections(fit: Fitted, block: Block, field: str, title: str, scale: str) -> Iterator[Section]:
    at = f" with covariates set to {'their means' if fit.model.spec.center else 0}" * (len(block.names) > 1)
    for name in ("baseline", *block.names[1:]):
        limits = (fit[field + end] and fit[field + end][name] for end in "LU")
        yield title + at if name == "baseline" else f"Effects of {name} on {scale}"
        yield pd.DataFrame(with_limits(fit[field][name], *limits), block.labels, block.labels)


@extractor
def print_msm(x: Any, covariates: Any = None, digits: int = 4) -> pd.DataFrame:
    """Print a fit, as ``print(x)`` does, with a choice of baseline and digits. `printnew_msm` is the same.

    Parameters
    ----------
    {x}
    covariates : "mean", 0 or dict, optional
        Where the baselines are shown; by default where they were estimated.
    digits : int
        Significant digits.

    Returns
    -------
    pandas.DataFrame
        The table of `msm_form_qoutput`.

    Examples
    --------
    {psor}
    >>> table = msmpy.print_msm(fit, covariates=0)  # doctest: +ELLIPSIS
    Call:
    ...
    Baselines are with covariates set to 0
    ...
    """
    fit = as_fit(x)
    print(Report(fit_sections(fit, covariates, digits)))
    return msm_form_qoutput(fit, baseline_covariates(fit.model) if covariates is None else covariates, fit.cl, digits)


printnew_msm = print_msm


@extractor
def printold_msm(x: Any) -> None:
    """Print a fit with a matrix for the baseline and for each effect, the latter on the log scale.

    Parameters
    ----------
    {x}

    Examples
    --------
    {psor}
    >>> msmpy.printold_msm(fit)  # doctest: +ELLIPSIS
    Call:
    ...
    Effects of hieffusn on the log intensities
    ...
    """
    fit = as_fit(x)
    sections: list[Section] = [*_opening(fit), ""]
    sections += _matrix_sections(
        fit, rate_block(fit.model), "Qmatrices", "Transition intensity matrix", "the log intensities"
    )
    if (errors := error_block(fit.model)) is not None:
        sections += _matrix_sections(fit, errors, "Ematrices", "Misclassification matrix", "the log odds of error")
    print(Report([*sections, *_outcome_sections(fit, baseline_covariates(fit.model)), *_closing(fit, 4)]))
