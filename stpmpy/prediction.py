"""Tables of forecasts from people's last visits."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifecourse.arguments import numbers
from lifecourse.errors import InputError, use_correction, warn
from lifecourse.results import normal_quantile
from lifecourse.tables import column_name
from stpmpy.cohort import Cohort
from stpmpy.forecast import GroupedDynamics, forecast_groups
from stpmpy.layouts import Intervals, read_ids, read_long, read_numbers, refuse_rows, table_of


class _Latest(NamedTuple):
    ids: np.ndarray
    t: np.ndarray
    y: np.ndarray
    group: np.ndarray


def _latest(
    ids: np.ndarray, person: np.ndarray, t: np.ndarray, y: np.ndarray, group: np.ndarray, dead: np.ndarray
) -> _Latest:
    """The last complete visit of each person who is not known to have died."""
    living = ~np.isin(person, person[dead])
    usable = np.flatnonzero(living & ~np.isnan(y).any(axis=1))
    if not len(usable):
        raise InputError("There is nobody to predict for: everyone has died, or has missing values at every visit.")
    order = usable[np.lexsort((t[usable], person[usable]))]
    last = order[np.r_[np.diff(person[order]) != 0, True]]
    if lost := len(np.unique(person[living])) - len(last):
        warn(f"{lost} person(s) have no visit with every biomarker, and get no prediction.")
    return _Latest(ids[person[last]], t[last], y[last], group[last])


def _from_intervals(rows: Intervals, group: np.ndarray) -> _Latest:
    person, group, died = (np.tile(values, 2) for values in (rows.person, group, rows.died))
    return _latest(rows.ids, person, np.r_[rows.t1, rows.t2], np.vstack([rows.y, rows.y_next]), group, died)


def _from_table(cohort: Cohort, table: pd.DataFrame) -> _Latest:
    names, group = list(cohort.rows.names), np.zeros(len(table))
    if isinstance(cohort.dynamics, GroupedDynamics):
        name, span = column_name(table, cohort.dynamics.column), cohort.dynamics.span
        group = read_numbers(table, name, complete=True)
        refuse_rows(table, (group < 0) | (group > span), f"{name} must lie between 0 and {span:g}.")
        table = table.drop(columns=name)
    if "t2" in table:
        rows = read_long(table, "x", complete=False)
        if rows.k != len(names) or (rows.names != tuple(names) and sorted(rows.names) == sorted(names)):
            raise InputError(f"The columns of x hold the biomarkers {list(rows.names)}, but the fit has {names}.")
        return _from_intervals(rows, group)
    if len(names) == 1 and names[0] not in table and "y" in table:
        names = ["y"]
    person, ids = read_ids(table, "id") if "id" in table else (np.arange(len(table)), np.arange(1, len(table) + 1))
    y = np.column_stack([read_numbers(table, name) for name in names])
    dead = read_numbers(table, "xi") == 1 if "xi" in table else np.zeros(len(table), dtype=bool)
    return _latest(ids, person, read_numbers(table, "t", complete=True), y, group, dead)


def predictions(cohort: Cohort, x: Any, dt: Any, level: float) -> pd.DataFrame:
    """The table that `SpmFit.predict` describes."""
    ahead, quantile = numbers("dt", dt).ravel(), normal_quantile(level, "level")
    if not len(ahead) or (ahead < 0).any():
        raise InputError(f"dt must be one or more times of at least 0, not {dt!r}.")
    if x is None:
        latest = _from_intervals(cohort.rows, cohort.group_of(cohort.rows.person))
        if np.isnan(latest.group).any():
            raise InputError("Some people's group is unknown; pass x with a column Z.")
    else:
        latest = _from_table(cohort, table_of(x, "x"))
    use_correction(cohort.corrected, "The prediction uses R's estimates, which the fitting function can correct.")
    ids, t, y, group = (np.repeat(values, len(ahead), axis=0) for values in latest)
    gap = np.tile(ahead, len(latest.t))
    forecast = forecast_groups(cohort.dynamics, group, t, y, gap)
    columns = {"id": ids, "t": t, "t.next": t + gap}
    for i, name in enumerate(cohort.rows.names):
        mean, sd = forecast.mean[:, i], np.sqrt(np.maximum(forecast.covariance[:, i, i], 0))
        columns |= {f"{name}.mean": mean, f"{name}.sd": sd}
        columns |= {f"{name}.lower": mean - quantile * sd, f"{name}.upper": mean + quantile * sd}
    if not (forecast.cumulative > -1e-9).all():
        warn("The fitted hazard is negative for some of these people, so their survival has no meaning.")
    risks = {"hazard": forecast.hazard, "H": forecast.cumulative, "survival": np.exp(-forecast.cumulative)}
    return pd.DataFrame(columns | risks)
