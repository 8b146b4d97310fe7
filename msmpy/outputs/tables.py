"""The tables of rates and misclassification probabilities that a fit prints."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count
from msmpy.outputs.categories import ematrix_msm
from msmpy.outputs.containers import Estimates, with_limits
from msmpy.outputs.core import Fitted, as_fit
from msmpy.outputs.effects import Block, rate_block, required_error_block
from msmpy.outputs.manual import extractor
from msmpy.outputs.rates import qmatrix_msm


def _table(fit: Fitted, block: Block, baseline: Estimates, cl: float, digits: int) -> pd.DataFrame:
    digits, shown = count("digits", digits), block.allowed | np.diag(block.allowed.any(axis=1))
    index, moves = block.pair_labels(shown), block.allowed[shown]
    parts = [baseline.estimates, baseline.L, baseline.U, baseline.fixed]
    base = [np.full(len(index), np.nan) if part is None else part.to_numpy(float)[shown] for part in parts]
    columns = dict(zip(("base.Estimate", "base.L", "base.U", "base.Fixed"), base, strict=True))
    texts = {"Baseline": with_limits(base[0], base[1], base[2], digits)}
    held = np.isin(block.predictors.effects, fit.model.parameters.fixed)
    for (label, ratios), fixed in zip(block.ratios(fit, 1, "scale", cl).items(), held, strict=True):
        values = np.full((3, len(index)), np.nan)
        values[: ratios.shape[1], moves] = ratios.to_numpy().T
        values[1:, np.flatnonzero(moves)[fixed]] = np.nan
        name = label + ".1" * (label in ("Baseline", "base"))
        columns |= {f"{name}.{end}": row for end, row in zip(("Estimate", "L", "U"), values, strict=True)}
        texts[name] = np.where(moves, with_limits(values[0], values[1], values[2], digits), "")
    table = pd.DataFrame(columns, index)
    table.attrs["formatted"] = {name: dict(zip(index, column.tolist(), strict=True)) for name, column in texts.items()}
    return table


@extractor
def msm_form_qoutput(x: Any, covariates: Any = "mean", cl: float = 0.95, digits: int = 4) -> pd.DataFrame:
    """The printed table of intensities and hazard ratios, as numbers.

    Parameters
    ----------
    {x}
    {covariates}
    cl : float
        The level of the intervals.
    digits : int
        Significant digits in the text.

    Returns
    -------
    pandas.DataFrame
        ``base.Estimate, base.L, base.U, base.Fixed``, then ``NAME.Estimate, NAME.L, NAME.U`` for each design column.
        ``pandas.DataFrame(table.attrs["formatted"])`` is the same as text.

    Examples
    --------
    {psor}
    >>> msmpy.msm_form_qoutput(fit, digits=2).attrs["formatted"]["hieffusn"]["State 1 - State 2"]
    '2.3 (1.1, 4.7)'
    """
    fit = as_fit(x)
    return _table(fit, rate_block(fit.model), qmatrix_msm(fit, covariates, cl=cl), cl, digits)


@extractor
def msm_form_eoutput(
    x: Any, covariates: Any = "mean", cl: float = 0.95, digits: int = 4, *, corrected: bool | None = None
) -> pd.DataFrame:
    """The printed table of misclassification probabilities and odds ratios, as numbers.

    Parameters
    ----------
    {x}
    {covariates}
    cl : float
        The level of the intervals.
    digits : int
        Significant digits in the text.
    corrected : bool, optional
        As in `ematrix_msm`.

    Returns
    -------
    pandas.DataFrame
        Laid out as in `msm_form_qoutput`.

    Examples
    --------
    {misclassified}
    >>> round(float(msmpy.msm_form_eoutput(fit).loc["Obs State 1 | State 2", "base.Estimate"]), 2)
    0.09
    """
    fit = as_fit(x)
    block = required_error_block(fit.model, "msm_form_eoutput")
    return _table(fit, block, ematrix_msm(fit, covariates, cl=cl, corrected=corrected), cl, digits)
