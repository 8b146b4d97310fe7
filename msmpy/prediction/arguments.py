"""Checks on the arguments that the predictions share."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import number, vector
from lifecourse.errors import InputError, choice, suggestion, warn
from msmpy.arguments import state_indices, state_labels
from msmpy.mathematics import MatrixExp
from msmpy.model import Model
from msmpy.outputs.intervals import ON_REQUEST
from msmpy.prediction.scenario import check_start


def duration(value: Any, argument: str, finite: bool = True) -> float:
    length = number(argument, value, finite=finite)
    if length < 0:
        raise InputError(f"{argument} must be a positive number or zero, not {length:g}.")
    return length


def read_t1(model: Model, t1: Any) -> float:
    return check_start(model, (model.enrollment.baseline_time or 0.0) if t1 is None else number("t1", t1), "t1")


def check_method(method: str | None) -> None:
    if method is not None:
        MatrixExp([[0.0]], method=method)


def read_states(value: Any, argument: str, labels: list[str]) -> np.ndarray:
    """States given by number or by label, as indices from 0."""
    items = (
        list(value)
        if isinstance(value, list | tuple | set | range | pd.Series | pd.Index)
        else np.ravel(value).tolist()
    )
    for item in (item for item in items if isinstance(item, str) and item not in labels):
        raise InputError(f"The state {item!r} in {argument} is unknown.{suggestion(item, labels)}")
    if not items:
        raise InputError(f"{argument} must name at least one state.")
    return state_indices(argument, [labels.index(i) + 1 if isinstance(i, str) else i for i in items], len(labels))


def read_weights(value: Any, argument: str, states: int) -> np.ndarray:
    """A weight for each state."""
    weights = vector(argument, value, states)
    if (weights < 0).any() or not weights.any():
        raise InputError(f"{argument} must not be negative, nor all zero.")
    return weights


def read_start(start: Any, labels: list[str]) -> np.ndarray:
    """One state, or a weight for each, as weights."""
    if np.size(start) == 1 and not isinstance(start, dict):
        return np.eye(len(labels))[read_states(start, "start", labels)[0]]
    return read_weights(start, "start", len(labels))


def read_mixture(start: Any, states: int) -> np.ndarray:
    """Rows of starting probabilities: one for each state if `start` is "all"."""
    if isinstance(start, str):
        choice("start", start, ["all"])
        return np.eye(states)
    weights = read_weights(start, "start", states)
    return weights[None] / weights.sum()


def without_fit(ci: str | None, **needless: Any) -> None:
    """Object to what only a fitted model can honour."""
    if ci is not None and choice("ci", ci, ON_REQUEST) != "none":
        warn("No fitted model is supplied, so there are no confidence intervals.")
    for argument, value in needless.items():
        if value is not None and not (isinstance(value, str) and value == "mean"):
            raise InputError(f"{argument} needs a fitted model, not a matrix of rates.")


def like_matrix(values: np.ndarray, qmatrix: Any) -> Any:
    """A square result, labelled if `qmatrix` is."""
    if not isinstance(qmatrix, pd.DataFrame):
        return values
    labels = state_labels(qmatrix, values.shape[1])
    return pd.DataFrame(values, labels if len(values) == len(labels) else ["start"], labels)
