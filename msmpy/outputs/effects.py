"""Coefficients laid out by pair of states, and the hazard and odds ratios that they give."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import vector
from lifecourse.errors import InputError
from msmpy.model import Model
from msmpy.model.layout import Predictors, misclassification
from msmpy.outputs.containers import Named, Summary
from msmpy.outputs.core import Fitted, as_fit
from msmpy.outputs.intervals import working_summary
from msmpy.outputs.manual import extractor


@dataclass(frozen=True, eq=False)
class Block:
    """The log rates, or the log odds of misclassification. `allowed` flags the pairs of states that have one."""

    predictors: Predictors
    allowed: np.ndarray
    labels: list[str]
    errors: bool

    @property
    def positions(self) -> np.ndarray:
        """In the parameter vector: a row for the intercepts, then one for each design column."""
        return np.vstack([self.predictors.intercepts, self.predictors.effects])

    @property
    def names(self) -> list[str]:
        """For each row of `positions`. A covariate that has a reserved name gains ".1", as in R."""
        first = "logitbaseline" if self.errors else "logbaseline"
        return [first, *(name + ".1" * (name in (first, "baseline")) for name in self.predictors.covariates.labels)]

    def pair_labels(self, flags: np.ndarray) -> list[str]:
        pairs = [(self.labels[row], self.labels[column]) for row, column in np.argwhere(flags)]
        return [f"Obs {column} | {row}" if self.errors else f"{row} - {column}" for row, column in pairs]

    def matrices(self, full: np.ndarray) -> np.ndarray:
        """A matrix for each row of `positions`, from a value for each entry of the parameter vector."""
        matrices = np.zeros((len(self.positions), *self.allowed.shape), full.dtype)
        matrices[:, self.allowed] = full[self.positions]
        return matrices

    def fixed(self, fit: Fitted) -> np.ndarray:
        """R's flags for what is printed without limits."""
        parameters = fit.model.parameters
        flags = self.matrices(np.isin(parameters.leader, parameters.fixed) & fit.foundse)
        counts, each = self.allowed.sum(axis=1), np.arange(len(self.allowed))
        flags[:, each, each] = (flags.sum(axis=2) == counts) & (counts > 1)
        flags[:, (counts == 0) & self.errors & fit.foundse] = True
        return flags

    def ratios(self, fit: Fitted, scale: ArrayLike, argument: str, cl: float) -> dict[str, pd.DataFrame]:
        """The exponentiated effects, by design column."""
        labels, scales = self.predictors.covariates.labels, vector(argument, scale)
        if isinstance(scale, dict) and sorted(scale) == sorted(labels):
            scales = vector(argument, [scale[label] for label in labels])
        elif isinstance(scale, dict):
            raise InputError(f"As a dict, {argument} needs a value for each of {', '.join(labels)}.")
        if len(scales) not in (1, len(labels)):
            raise InputError(f"{argument} has length {len(scales)}, but should have length 1 or {len(labels)}.")
        working, tables = working_summary(fit, cl), Named()
        for label, unit, positions in zip(labels, np.resize(scales, len(labels)), self.predictors.effects, strict=True):
            with np.errstate(over="ignore"):
                ratio, _, *ends = (None if part is None else np.exp(unit * part) for part in working.part(positions))
            assert ratio is not None
            summary = Summary(ratio, None, *(ends if unit >= 0 else ends[::-1]))
            tables[label] = summary.table(
                self.pair_labels(self.allowed), ("OR" if self.errors else "HR", None, "L", "U")
            )
        return tables


def rate_block(model: Model) -> Block:
    return Block(model.layout.rates, model.transitions.initial > 0, model.transitions.labels, errors=False)


def error_block(model: Model) -> Block | None:
    """None unless the model has an ``ematrix``."""
    if model.hidden is None or (errors := model.hidden.ematrix) is None:
        return None
    allowed = (errors > 0) & (errors < 1) & ~np.eye(len(errors), dtype=bool)
    return Block(misclassification(model.layout.outcomes), allowed, model.hidden.ematrix_labels, errors=True)


def required_error_block(model: Model, function: str) -> Block:
    if (block := error_block(model)) is None:
        raise InputError(f"{function} requires a misclassification model, specified with ematrix.")
    return block


@extractor
def hazard_msm(x: Any, hazard_scale: ArrayLike = 1, cl: float = 0.95) -> Any:
    """Hazard ratios for the covariates on transitions.

    Parameters
    ----------
    {x}
    hazard_scale : float or array_like
        The change in each design column that the ratios are for.
    cl : float
        The level of the intervals.

    Returns
    -------
    dict of DataFrame
        By design column: ``HR, L, U`` for each transition. As in R, a sentence if there are no covariates.

    Examples
    --------
    {psor}
    >>> msmpy.hazard_msm(fit)["hieffusn"].iloc[0].round(2).tolist()
    [2.31, 1.14, 4.66]
    """
    fit = as_fit(x)
    ratios = rate_block(fit.model).ratios(fit, hazard_scale, "hazard_scale", cl)
    return ratios or "No covariates on transition intensities"


@extractor
def odds_msm(x: Any, odds_scale: ArrayLike = 1, cl: float = 0.95) -> Any:
    """Odds ratios for the covariates on misclassification.

    Parameters
    ----------
    {x}
    odds_scale : float or array_like
        The change in each design column that the ratios are for.
    cl : float
        The level of the intervals.

    Returns
    -------
    dict of DataFrame
        By design column: ``OR, L, U`` for each error. As in R, a sentence if there are no covariates.

    Examples
    --------
    {misclassified}
    >>> msmpy.odds_msm(fit, odds_scale=10)["dage"].iloc[0].round(2).tolist()
    [1.58, 1.09, 2.29]
    """
    fit = as_fit(x)
    ratios = required_error_block(fit.model, "odds_msm").ratios(fit, odds_scale, "odds_scale", cl)
    return ratios or "No covariates on misclassification probabilities"
