"""The data as a fit used them."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.errors import InputError, choice
from lifecourse.expressions import Name, evaluate
from lifecourse.results import Result
from lifecourse.tables import column
from msmpy.arguments import state_indices
from msmpy.model import Model
from msmpy.model.covariates import Covariates
from msmpy.model.formulas import PERIOD
from msmpy.outputs.core import Fitted, as_fit
from msmpy.outputs.effects import error_block
from msmpy.outputs.manual import extractor
from msmpy.outputs.profiles import all_covariates


def covariate_columns(model: Model) -> dict[str, Any]:
    """By label, the value at each observation of every expression that the model's terms are made of."""
    rows, columns = model.observations, dict[str, Any]()
    for factor in (factor for part in all_covariates(model) for factor in part.design.factors):
        if model.periods is not None and factor.label == PERIOD:
            continue
        table = rows.visits.table
        value = column(table, factor.node.name).array if isinstance(factor.node, Name) else evaluate(factor.node, table)
        if np.ndim(value) == 2:
            columns |= {
                factor.label + end: values[rows.row] for end, values in zip(factor.suffixes, value.T, strict=True)
            }
        else:
            columns[factor.label] = value[rows.row]
    return columns


def _model_frame(model: Model) -> pd.DataFrame:
    rows, names = model.observations, model.response.outcome_names
    outcomes = ["(state)"] if len(names) == 1 else [f"(state).{name}" for name in names]
    columns = {
        **covariate_columns(model),
        "(subject)": rows.ids.array.take(rows.subject),
        **({} if model.spec.subject_weights is None else {"(subject.weights)": model.weights[rows.subject]}),
        **dict(zip(outcomes, rows.outcomes.T, strict=True)),
        "(time)": rows.time,
        "(obstype)": rows.obstype,
        "(obstrue)": rows.truth,
        "(obs)": rows.row + 1,
    }
    if model.periods is not None:
        columns |= {"(pci.imp)": rows.added.astype(int), PERIOD: model.periods.factor(rows.time)}
    return pd.DataFrame(columns)


def _aggregated(model: Model) -> pd.DataFrame | None:
    rows = model.observations
    if model.hidden is not None or rows.codes:
        return None
    starts = np.flatnonzero(~rows.last)
    columns = {name: values[starts] for name, values in covariate_columns(model).items()}
    columns |= {"(timelag)": np.diff(rows.time)[starts], "(fromstate)": rows.outcomes[starts, 0]}
    columns |= {"(tostate)": rows.outcomes[starts + 1, 0], "(obstype)": rows.obstype[starts + 1]}
    order = ["(timelag)", *(name for name in columns if name != "(timelag)")]
    counts = pd.DataFrame(columns).groupby(order, observed=True, dropna=False).size()
    return counts.rename("(nocc)").reset_index()


def _matrix(covariates: Covariates, rows: Any = slice(None)) -> pd.DataFrame:
    matrix = covariates.matrix[rows]
    return pd.DataFrame(np.column_stack([np.ones(len(matrix)), matrix]), columns=["(Intercept)", *covariates.labels])


@extractor
def model_frame_msm(formula: Any, agg: bool = False) -> pd.DataFrame | None:
    """The rows that a fit used.

    Parameters
    ----------
    formula : MsmFit
        The fit; the name is R's.
    agg : bool
        Give a row for each distinct interval, with its count in ``(nocc)``. None for hidden or censored models.

    Returns
    -------
    pandas.DataFrame or None
        The covariates, then ``(subject), (state), (time), (obstype), (obstrue)``, and ``(obs)``, the row of the data.

    Examples
    --------
    {psor}
    >>> list(msmpy.model_frame_msm(fit))[:4]
    ['hieffusn', '(subject)', '(state)', '(time)']
    """
    model = as_fit(formula, "formula").model
    return _aggregated(model) if flag("agg", agg) else _model_frame(model)


@extractor
def model_matrix_msm(object: Any, model: str = "intens", state: int = 1) -> pd.DataFrame | None:
    """A design matrix of a fit, centred as it was used. An entry that was missing, and not needed, is 0.

    Parameters
    ----------
    object : MsmFit
    model : {"intens", "misc", "hmm", "init"}
        That of the rates, of misclassification, of an outcome, or of the initial probabilities.
    state : int
        For "hmm", the state whose outcome it is.

    Returns
    -------
    pandas.DataFrame or None
        None if the fit has no such part.

    Examples
    --------
    {psor}
    >>> list(msmpy.model_matrix_msm(fit))
    ['(Intercept)', 'hieffusn']
    """
    fitted = as_fit(object, "object").model
    part, layout = choice("model", model, ("intens", "misc", "hmm", "init")), fitted.layout
    if part == "intens":
        return _matrix(layout.rates.covariates)
    if part == "misc":
        block = error_block(fitted)
        return None if block is None else _matrix(block.predictors.covariates)
    if fitted.hidden is None:
        return None
    if part == "init":
        if layout.initial is None:
            return pd.DataFrame({"(Intercept)": np.ones(len(fitted.weights))})
        return _matrix(layout.initial.covariates, fitted.observations.first)
    if len(chosen := state_indices("state", state, fitted.transitions.states)) != 1:
        raise InputError("state must be one state.")
    parts = [_matrix(o.predictors.covariates) for o in layout.outcomes if o.emission.state == chosen[0]]
    return pd.DataFrame({name: values for matrix in parts for name, values in matrix.items()})


def model_data(fit: Fitted) -> Result:
    """The field ``data``."""
    model = fit.model
    states = range(1, model.transitions.states + 1)
    return Result(
        mf=_model_frame(model),
        mf_agg=_aggregated(model),
        mm_cov=model_matrix_msm(fit),
        mm_mcov=model_matrix_msm(fit, "misc"),
        mm_hcov=model.hidden and [model_matrix_msm(fit, "hmm", state) for state in states],
        mm_icov=model_matrix_msm(fit, "init"),
        subject_weights=None if model.spec.subject_weights is None else model.weights,
    )
