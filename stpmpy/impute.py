"""Filling missing biomarkers from the discrete model."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count
from lifecourse.errors import InputError, checked_keywords, use_correction, warn
from lifecourse.random import RStream, stream
from lifecourse.results import Result, Section
from stpmpy.discrete import TRANSPOSED_DRIFT, convert, fit_hazard, regress, theta_grid
from stpmpy.layouts import Intervals, find_column, read_long, table_of
from stpmpy.prepare import Timeline, Visits, pair_all, pair_as_r, read_visits, timeline

_JITTER_DRAWS = 10_000
_NO_NOISE = "R's imputations have no noise after the first visit, so analyses of them understate b and every error."


class Imputation(Result):
    """``imputations``, the completed tables; ``imputed``, their average; and ``data_long_format``."""

    def sections(self) -> list[Section]:
        return [
            f"{len(self.imputations)} imputation(s) of {self._filled:,} missing values. Their average:",
            self.imputed.head(),
        ]


def _jittered(source: RStream, estimate: float, se: float) -> float:
    return source.rnorm(_JITTER_DRAWS, source.rnorm(_JITTER_DRAWS, estimate, np.sqrt(se)), se).mean()


def _completions_as_r(visits: Visits, rows: Intervals, thetas: np.ndarray, source: RStream) -> Iterator[np.ndarray]:
    """R's imputations: a draw for a missing first visit, and the regression's prediction for the rest."""
    regression, order = regress(rows), np.argsort(visits.person, kind="stable")
    order = order[np.isin(visits.ids, rows.ids)[visits.person[order]]]
    _, first, sizes = np.unique(visits.person[order], return_index=True, return_counts=True)
    who, marker = np.nonzero(np.isnan(visits.y[order[first]]))
    lone = sizes[who] == 1
    second = np.where(lone, np.nan, visits.y[order[first[who] + ~lone], marker])
    intercepts, slopes = regression.coefficients[:, 0], regression.coefficients[:, 1:]
    centre = np.where(np.isnan(second), -np.linalg.solve(slopes - np.eye(rows.k), intercepts)[marker], 0.0)
    # The hazard matters only here, and is by far the slowest part.
    if lone.any():
        centre[lone] = convert(regression, fit_hazard(rows, thetas, False))[1]["f"][marker[lone]]
    position = np.arange(len(order)) - np.repeat(first, sizes)
    while True:
        u = np.array([_jittered(source, *pair) for pair in zip(intercepts, regression.se[:, 0], strict=True)])
        R = slopes.T.copy()
        R[-1, -1] = _jittered(source, R[-1, -1], regression.se[-1, -1])
        y, draws = visits.y.copy(), source.rnorm(len(who), centre, regression.sigma[marker])
        y[order[first[who]], marker] = np.where(
            np.isnan(second), draws, (second - u[marker] - draws) / R[marker, marker]
        )
        for number in range(1, sizes.max()):
            at = np.flatnonzero(position == number)
            y[order[at]] = np.where(np.isnan(y[order[at]]), u + y[order[at - 1]] @ R.T, y[order[at]])
        yield y


def _proper_completions(visits: Visits, line: Timeline, thetas: np.ndarray, source: RStream) -> Iterator[np.ndarray]:
    from stpmpy.augmentation import completions

    for completed in completions(line, thetas, source):
        y = visits.y.copy()
        y[line.source[line.source >= 0]] = completed[line.source >= 0]
        yield y


def _with_values(table: pd.DataFrame, names: tuple[Any, ...], y: np.ndarray) -> pd.DataFrame:
    table = table.copy()
    for name, values in zip(names, y.T, strict=True):
        table[name] = values
    return table


@checked_keywords
def spm_impute(
    x: Any,
    id: str | int = 1,
    case: str | int = 2,
    t1: str | int = 3,
    t2: str | int | None = None,
    covariates: Any = 4,
    minp: int = 5,
    theta_range: Any = None,
    *,
    seed: int | None = None,
    corrected: bool | None = None,
) -> Imputation:
    """Impute missing biomarkers in a table of evenly spaced visits, from the model of `spm_discrete`.

    Parameters
    ----------
    x : table or path
        A row for each visit.
    id, case, t1 : str or int
        The columns of the id, the status and the age, by name or by number from 1.
    t2 : str or int, optional
        A column with each person's age at death or censoring, if that is not their last `t1`. R ignores it.
    covariates : str, int or list
        The biomarkers.
    minp : int
        The number of imputations.
    theta_range : list of float, optional
        The values of theta for the hazard; 0.01 to 0.2 by 0.001 by default.
    seed : int, optional
        As R's ``set.seed``.
    corrected : bool, optional
        True draws parameters and values from their posterior, given the visits on both sides and survival, and leaves
        deaths' rows missing. Fit a model to each imputation and combine the fits with `spm_pool`.

    Returns
    -------
    Imputation
        ``imputations``, a list of completed tables; ``imputed``, `x` with their averages, which is too smooth to fit;
        and ``data_long_format``.
    """
    table, copies, thetas = table_of(x, "x"), count("minp", minp), theta_grid(theta_range, 0.01)
    if t2 is None or (t2 == 3 and t1 != 3):
        t2 = t1
    visits = read_visits(table, {"id": id, "case": case, "t1": t1, "t2": t2}, covariates)
    for name, values in zip(visits.names, visits.y.T, strict=True):
        if np.isnan(values).all():
            raise InputError(f"Every value of {name!r} is missing.")
    kept, markers = list(visits.columns), visits.columns[3:]
    if corrected:
        line = timeline(visits)
        long = pair_all(visits, line)
        regress(read_long(long, "x", complete=False))
        found = list(islice(_proper_completions(visits, line, thetas, stream(seed)), copies))
        kept += [] if visits.event_age is None else [find_column(table, "t2", t2)]
    else:
        long = pair_as_r(visits, 1.0)
        rows = read_long(long, "x", complete=False)
        found = list(islice(_completions_as_r(visits, rows, thetas, stream(seed)), copies))
        use_correction(corrected, _NO_NOISE, TRANSPOSED_DRIFT * (rows.k > 1))
        if left := int(np.isnan(found[0]).sum()):
            warn(f"{left} value(s) stay missing, for people who have no two visits with ages in order.")
    average = np.where(np.isnan(visits.y), np.mean(found, axis=0), visits.y)
    return Imputation(
        imputed=_with_values(table, markers, average),
        imputations=[_with_values(table[kept], markers, y) for y in found],
        data_long_format=long,
        _filled=int((np.isnan(visits.y) & ~np.isnan(average)).sum()),
    )
