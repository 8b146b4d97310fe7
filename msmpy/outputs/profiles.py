"""From an extractor's ``covariates`` to a design row, and from design rows to rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import number
from lifecourse.errors import InputError
from msmpy.likelihood.pieces import NO_BIAS
from msmpy.model import Model
from msmpy.model.covariates import Covariates
from msmpy.model.enrollment import GRID_TOLERANCE

_LARGEST_LOG_RATE = 230.0
"""Draws of an undetermined parameter can be vast; beyond this they would overflow, and change nothing."""


def all_covariates(model: Model) -> list[Covariates]:
    """The distinct designs of rates, outcomes and initial probabilities."""
    layout = model.layout
    parts = [layout.rates, *(outcome.predictors for outcome in layout.outcomes), layout.initial]
    return list({id(part.covariates): part.covariates for part in parts if part is not None}.values())


def own_values(model: Model, part: Covariates, covariates: Any) -> Any:
    """`covariates` without the names that belong only to other parts of the model."""
    given = covariates.to_dict() if isinstance(covariates, pd.Series) else covariates
    if not isinstance(given, Mapping):
        return given
    others = {name for other in all_covariates(model) for name in other.design.names()} - part.design.names()
    return {name: value for name, value in given.items() if name not in others}


def design_row(model: Model, part: Covariates, covariates: Any) -> np.ndarray:
    """A row like those of ``part.matrix``."""
    return part.row(own_values(model, part, covariates))


def baseline_covariates(model: Model) -> str | int:
    """The ``covariates`` at which the intercepts hold."""
    return "mean" if model.spec.center else 0


def read_enrollment(model: Model, value: Any, argument: str) -> float | None:
    """A time that switches the death bias on."""
    if value is not None and model.enrollment.death_bias is None:
        raise InputError(f"{argument} has no effect, since this model has no death_bias.")
    return None if value is None else number(argument, value)


def units_enrolled(model: Model, elapsed: np.ndarray) -> np.ndarray:
    """The k of the death bias, or `NO_BIAS`, for times since enrollment."""
    bias, units = model.enrollment.death_bias, np.floor(elapsed + GRID_TOLERANCE)
    return np.where((units >= 0) & (units < (0 if bias is None else bias.until or np.inf)), units, NO_BIAS)


def generators(model: Model, estimates: np.ndarray, rows: np.ndarray, enrolled: Any = NO_BIAS) -> np.ndarray:
    """Q by draw and (if there are several) by design row, with the death bias after `enrolled` units of time."""
    log_rates = model.layout.rates.at(estimates, rows)
    if model.layout.bias.size:
        c, d = (estimates[:, at].reshape(-1, *[1] * (rows.ndim - 1)) for at in model.layout.bias)
        bias = np.where(np.equal(enrolled, NO_BIAS), 0.0, np.minimum(c + d * enrolled, 0))
        log_rates = log_rates + bias[..., None] * model.enrollment.biased
    return model.transitions.generator(np.exp(np.clip(log_rates, -_LARGEST_LOG_RATE, _LARGEST_LOG_RATE)))
