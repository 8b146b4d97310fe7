"""The probabilities of categorical outcomes, misclassification among them."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.results import normal_quantile
from msmpy.model import Model
from msmpy.model.layout import Outcome
from msmpy.model.parameters import against_base
from msmpy.outputs.containers import Estimates, Summary
from msmpy.outputs.core import Fitted, as_fit, follows_r
from msmpy.outputs.effects import error_block
from msmpy.outputs.intervals import BY_DELTA, delta_se, predictor_slopes, read_intervals
from msmpy.outputs.manual import extractor
from msmpy.outputs.profiles import design_row


def category_positions(model: Model, outcome: Outcome) -> np.ndarray:
    """Where a categorical outcome's possible categories are in the parameter vector, the base first."""
    base = outcome.positions[model.parameters.kinds[outcome.positions] == "pbase"]
    return np.concatenate([base, outcome.predictors.intercepts])


def _columns(model: Model, outcome: Outcome) -> np.ndarray:
    """The same categories, as columns of the misclassification matrix."""
    distribution = outcome.emission.distribution
    if distribution.label == "identity":
        return np.array([int(distribution.pars["which"]) - 1])
    return category_positions(model, outcome) - outcome.positions[2]


def error_matrices(model: Model, estimates: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The misclassification matrix, by draw and (if there are several) by design row."""
    states = model.transitions.states
    matrices = np.zeros((len(estimates), *rows.shape[:-1], states, states))
    for outcome in model.layout.outcomes:
        own = rows[..., : len(outcome.predictors.effects)]
        chances = np.exp(against_base(outcome.predictors.at(estimates, own)))
        matrices[..., outcome.emission.state, _columns(model, outcome)] = chances
    return matrices


def flaws_of_limits(fit: Fitted, row: np.ndarray | None = None) -> list[str]:
    """What is wrong with R's delta method for this fit's categories, at this design row."""
    assert fit.covmat is not None
    parts = [
        outcome.predictors for outcome in fit.model.layout.outcomes if outcome.emission.distribution.location == "p"
    ]
    varying = [part for part in parts if np.diag(fit.covmat)[np.append(part.intercepts, part.effects)].any()]
    return [
        "R's standard errors of a state's outcome probabilities are wrong when it has more than two categories."
        * any(len(part.intercepts) > 1 for part in varying),
        "R centres the limits of misclassification probabilities on the baseline, whatever the covariates are."
        * (row is not None and any((row[: len(part.effects)] @ fit.working[part.effects]).any() for part in parts)),
    ]


def category_summary(
    fit: Fitted, outcome: Outcome, row: np.ndarray, cl: float, as_r: bool, corrected: bool | None
) -> Summary:
    """The delta method, on the logit scale, for the categories of `category_positions`."""
    predictors = outcome.predictors
    log_odds = predictors.at(fit.working, row)
    count, estimate = len(log_odds), np.exp(against_base(log_odds))
    if not count:
        return Summary(estimate, np.zeros(1), estimate, estimate)
    others = 1 - np.eye(count + 1)
    if as_r:
        # R's denominator is 1 + m exp(sum of log odds), in place of 1 + sum of odds.
        total = count * np.exp(log_odds.sum())
        chances, shares = np.append(1, np.exp(log_odds)) / (1 + total), np.full(count, total / (1 + total))
        rest = np.append(shares[0], 1 - chances[1:])
    else:
        chances, shares, rest = estimate, estimate[1:], others @ estimate
    slopes = (np.eye(count + 1, count, k=-1) - shares) @ predictor_slopes(fit, predictors, row)
    log_se = delta_se(fit, slopes, corrected)
    centre = np.exp(against_base(fit.working[predictors.intercepts])) if as_r else estimate
    with np.errstate(all="ignore"):
        logit, margin = np.log(centre / (others @ centre)), normal_quantile(cl) * log_se / np.abs(rest)
        return Summary(estimate, chances * log_se, 1 / (1 + np.exp(margin - logit)), 1 / (1 + np.exp(-margin - logit)))


@extractor
def ematrix_msm(
    x: Any,
    covariates: Any = "mean",
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    *,
    corrected: bool | None = None,
    seed: int | None = None,
    client: Any = None,
) -> Any:
    """The probability of observing each column's state when the row's is true.

    Parameters
    ----------
    {x}
    {covariates}
    ci : {"delta", "normal", "bootstrap", "none"}
    {intervals}
    corrected : bool, optional
        R's delta method is wrong for a state with several errors, and centres its limits on the baseline whatever
        the covariates. True puts both right. The default is the fit's.
    {drawing}

    Returns
    -------
    Estimates or None
        With ``ci="none"``, a DataFrame. None if the model has no `ematrix`.

    Examples
    --------
    {misclassified}
    >>> msmpy.ematrix_msm(fit)[2, 1].round(2).tolist()
    [0.09, 0.03, 0.05, 0.15]
    """
    fit = as_fit(x)
    if (block := error_block(fit.model)) is None:
        return None
    labels, intervals = fit.model.transitions.labels, read_intervals(fit, BY_DELTA, ci, cl, B, cores, seed, client)

    def row(model: Model) -> np.ndarray:
        return design_row(model, (error_block(model) or block).predictors.covariates, covariates)

    def delta(estimate: np.ndarray) -> Summary:
        as_r, layers = follows_r(fit, corrected, *flaws_of_limits(fit, here)), np.zeros((3, *estimate.shape))
        for outcome in fit.model.layout.outcomes:
            own = category_summary(fit, outcome, here[: len(outcome.predictors.effects)], cl, as_r, corrected)
            layers[:, outcome.emission.state, _columns(fit.model, outcome)] = own[1:]
        return Summary(estimate, *layers)

    here = row(fit.model)
    summary = intervals.of(lambda model, estimates: error_matrices(model, estimates, row(model)), delta)
    if intervals.method == "none":
        return pd.DataFrame(summary.estimate, labels, labels)
    fixed = block.fixed(fit)
    return Estimates(
        summary, labels, labels, fixed=pd.DataFrame(fixed.all(axis=0) if here.any() else fixed[0], labels, labels)
    )
