"""The order constraints, to whose region the prior is cut."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.errors import checked_keywords
from msmpy.dementia.billiards import Walls
from msmpy.dementia.data import read_study
from msmpy.dementia.parameters import (
    BIAS_C,
    BIAS_D,
    COVARIATES,
    POSITION,
    SPLINE,
    Parameters,
    parameter_names,
    read_draws,
)
from msmpy.dementia.process import PUBLISHED_BIAS_YEARS, RATES, YOUNGEST, rate_design
from msmpy.engine.distinct import ragged_range
from msmpy.model.enrollment import GRID_TOLERANCE

# Each is (higher, lower), and comes after every ordering in which its lower member is the higher.
_RATE_ORDER = (("q34", "q12"), ("q56", "q34"), ("q24", "q13"), ("q46", "q35"), ("q57", "q17"), ("q67", "q57"))
_MMSE_ORDER = ((5, 6), (4, 5), (3, 4), (2, 4), (1, 3), (1, 2))
_LOG_RATE_UNIT, _SLOPE_UNIT, _MEAN_UNIT = 0.1, 0.005, 0.02


class Constraint(NamedTuple):
    """For every row, ``rows @ parameters`` or else ``otherwise @ parameters`` must be positive.

    `lever` is a parameter that moves all the rows alike and no earlier constraint; `unit` is a small slack.
    """

    name: str
    rows: np.ndarray
    otherwise: np.ndarray
    lever: int
    unit: float

    def slack(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(values @ self.rows.T, values @ self.otherwise.T).min(axis=-1)


def _picking(*names: str) -> np.ndarray:
    return np.isin(parameter_names, names).astype(float)[None]


def _simple(name: str, row: np.ndarray, lever: str, unit: float) -> Constraint:
    return Constraint(name, row, row, POSITION[lever], unit)


def _above(higher: str, lower: str, unit: float) -> Constraint:
    return _simple(f"{higher} > {lower}", _picking(higher) - _picking(lower), higher, unit)


def _ages_lived(study: pd.DataFrame) -> pd.DataFrame:
    """Each pattern of covariates at each whole age from 50 that it reaches, with the most years enrolled by then.

    The bias grows with the years, so no other count can bind. As in the authors' code, it is 0 before enrollment.
    """
    subjects = study.groupby("id", sort=False, observed=True).agg(
        entry=("age", "first"), last=("age", "last"), **{name: (name, "first") for name in COVARIATES}
    )
    spans = np.floor(subjects["last"].to_numpy() + GRID_TOLERANCE).astype(int) - YOUNGEST + 1
    lived = subjects.iloc[np.repeat(np.arange(len(spans)), spans)].assign(age=YOUNGEST + ragged_range(spans))
    lived["years"] = np.floor(np.maximum(lived["age"] - lived["entry"], 0) + GRID_TOLERANCE)
    return lived.groupby([*COVARIATES, "age"], as_index=False)["years"].max()


def _outermost(lived: pd.DataFrame, along: str) -> pd.DataFrame:
    """Without the rows that lie, in a linear term, between two others which are at least as long enrolled."""
    lived = lived.sort_values(along, kind="stable")
    others = [name for name in (*COVARIATES, "age") if name != along]

    def leads(rows: pd.DataFrame) -> pd.Series:
        record = rows.assign(years=rows.groupby(others)["years"].cummax()).groupby(others)["years"].shift()
        return ~(rows["years"] <= record)

    return lived[leads(lived) | leads(lived[::-1]).reindex(lived.index)]


def _rate_ordering(higher: str, lower: str, lived: pd.DataFrame, corrected: bool) -> Constraint:
    lived = _outermost(lived if lower == "q17" else lived.assign(years=0.0), "educ")
    lived = lived if lower == "q12" else _outermost(lived, "age")
    columns = [lived[name].to_numpy() for name in ("age", *COVARIATES)]
    rows = otherwise = rate_design(higher, *columns) - rate_design(lower, *columns)
    if lower == "q17":
        # To exceed min(c + d k, 0) is to exceed either term, so the region is not convex.
        years = lived[["years"]].to_numpy()
        biased = corrected | (years < PUBLISHED_BIAS_YEARS)
        otherwise = rows - biased * (_picking(BIAS_C) + years * _picking(BIAS_D))
    return Constraint(f"{higher} > {lower}", rows, otherwise, POSITION[f"{higher}_intercept"], _LOG_RATE_UNIT)


def study_constraints(study: pd.DataFrame, corrected: bool) -> list[Constraint]:
    """All of them, for a checked study."""
    lived = _ages_lived(study)
    return [
        *(_above(higher, lower, _LOG_RATE_UNIT) for lower, higher in pairwise(SPLINE)),
        *(_simple(f"{rate}_age > 0", _picking(f"{rate}_age"), f"{rate}_age", _SLOPE_UNIT) for rate in RATES[1:]),
        *(_above(f"mmse_state{higher}", f"mmse_state{lower}", _MEAN_UNIT) for higher, lower in _MMSE_ORDER),
        _above("pib_pos", "pib_neg", _MEAN_UNIT),
        _above("thickness_neg", "thickness_pos", _MEAN_UNIT),
        _simple(f"{BIAS_D} > 0", _picking(BIAS_D), BIAS_D, _SLOPE_UNIT),
        _simple(f"{BIAS_C} + {BIAS_D} < 0", -_picking(BIAS_C, BIAS_D), BIAS_C, _LOG_RATE_UNIT),
        *(_rate_ordering(higher, lower, lived, corrected) for higher, lower in _RATE_ORDER),
    ]


def as_walls(constraints: list[Constraint]) -> tuple[Walls, np.ndarray]:
    """The walls, and the `unit` of each."""
    rows, otherwise = np.vstack([part.rows for part in constraints]), np.vstack([p.otherwise for p in constraints])
    units = np.concatenate([np.full(len(part.rows), part.unit) for part in constraints])
    paired = np.flatnonzero((rows != otherwise).any(axis=1))
    partners = np.concatenate([np.arange(len(rows)), paired])
    partners[paired] = len(rows) + np.arange(len(paired))
    return Walls(np.vstack([rows, otherwise[paired]]), partners), np.concatenate([units, units[paired]])


def moved_inside(values: np.ndarray, constraints: list[Constraint], margin: float) -> np.ndarray:
    """`values`, with levers moved as far as it takes to leave a slack of `margin` units everywhere."""
    values = values.copy()
    for part in constraints:
        values[part.lever] += max(margin * part.unit - part.slack(values), 0) * part.rows[0, part.lever]
    return values


@checked_keywords
def constraint_slack(data: Any, parameters: Parameters, *, corrected: bool = False) -> pd.Series:
    """The margin by which each order constraint is met; it is negative where one is broken.

    Rates are compared on the log scale, at every whole age from 50 to each subject's last, with their covariates.

    Parameters
    ----------
    data : DataFrame, mapping or path
        As for `loglik`.
    parameters : Series, dict or DementiaFit
        For a fit, the result is the least margin in any draw.
    corrected : bool
        As for `loglik`; the death bias enters the constraint on q57.

    Returns
    -------
    pandas.Series
        Indexed by constraint, such as ``"q34 > q12"``.
    """
    draws = read_draws(parameters)
    constraints = study_constraints(read_study(data), flag("corrected", corrected))
    return pd.Series({part.name: part.slack(draws).min() for part in constraints}, name="slack")
