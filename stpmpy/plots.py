"""A fit beside its data."""

from typing import Any

import numpy as np

from lifecourse.arguments import numbers
from lifecourse.kaplan_meier import kaplan_meier
from lifecourse.plotting import axes, panels
from stpmpy.cohort import Cohort
from stpmpy.forecast import GroupedDynamics, forecast_groups

_MOST_PEOPLE = 1000
_AGES = 50
_BINS = 15
_PANEL = (5.0, 3.8)


def _expected(cohort: Cohort) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ages, with the survivors' mean biomarkers and the survival that the model forecasts from first visits."""
    rows = cohort.rows.take(~np.isnan(cohort.rows.y).any(axis=1))
    first = rows.ends()[0]
    first = first[np.argsort(rows.t1[first])][np.unique(np.linspace(0, len(first) - 1, _MOST_PEOPLE).astype(int))]
    group = cohort.group_of(rows.person[first])
    unknown = np.isnan(group)
    weight = np.r_[np.where(unknown, 1 - cohort.p, 1.0), np.full(unknown.sum(), cohort.p)]
    first, group = np.r_[first, first[unknown]], np.r_[np.nan_to_num(group).round(1), np.ones(unknown.sum())]
    ages = np.linspace(rows.t1.min(), rows.t2.max(), _AGES)
    gap = np.maximum(ages - rows.t1[first, None], 0)
    each = np.repeat(np.arange(len(first)), _AGES)
    forecast = forecast_groups(cohort.dynamics, group[each], rows.t1[first][each], rows.y[first][each], gap.ravel())
    alive = weight[:, None] * np.exp(-forecast.cumulative.reshape(gap.shape))
    entered = alive * (ages >= rows.t1[first, None])
    # Someone who enters within a step is at risk for only part of it.
    exposure = (alive[:, 1:] + alive[:, :-1]) / 2 * np.diff(gap)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.einsum("na,nak->ak", entered, forecast.mean.reshape(*gap.shape, -1)) / entered.sum(axis=0)[:, None]
        rate = np.nan_to_num(-np.diff(alive).sum(axis=0) / exposure.sum(axis=0))
    return ages, mean, np.exp(-np.r_[0, np.cumsum(rate * np.diff(ages))])


def trajectories(cohort: Cohort, ax: Any) -> list[Any]:
    rows, (ages, expected, _) = cohort.rows, _expected(cohort)
    last = rows.ends()[1]
    t, y = np.r_[rows.t1, rows.t2[last]], np.vstack([rows.y, rows.y_next[last]])
    person = np.r_[rows.person, rows.person[last]]
    band = np.digitize(t, np.linspace(ages[0], ages[-1], _BINS + 1)[1:-1])
    drawn = panels(rows.k, ax, size=_PANEL)
    for i, panel in enumerate(drawn):
        points = []
        for number in range(_BINS):
            inside = (band == number) & ~np.isnan(y[:, i])
            if len(np.unique(person[inside])) >= 2:
                mean = y[inside, i].mean()
                # A person's visits are correlated, so residuals are summed by person.
                error = np.linalg.norm(np.bincount(person[inside], y[inside, i] - mean)) / inside.sum()
                points.append((t[inside].mean(), mean, 1.96 * error))
        at, means, margins = np.reshape(points, (-1, 3)).T
        panel.errorbar(at, means, margins, fmt="o", color="0.3", markersize=4, label="Observed, with 95% limits")
        shown = ages >= (at[0] if len(at) else ages[0]) - (ages[1] - ages[0])
        panel.plot(ages[shown], expected[shown, i], color="C0", label="Fitted")
        panel.set(xlabel="Age", ylabel=f"Mean {rows.names[i]} among the living")
    drawn[0].legend(frameon=False)
    return drawn


def hazard(cohort: Cohort, ages: Any, ax: Any) -> list[Any]:
    rows, dynamics = cohort.rows, cohort.dynamics
    ages = np.quantile(rows.t1, [0.1, 0.5, 0.9]) if ages is None else numbers("ages", ages).ravel()
    groups = {"": 0.0}
    if isinstance(dynamics, GroupedDynamics):
        groups = {f", {dynamics.column} = {value:g}": value for value in (0.0, dynamics.span)}
    drawn = panels(rows.k, ax, size=_PANEL)
    for i, panel in enumerate(drawn):
        y = np.tile(np.nanmean(rows.y, axis=0), (100, 1))
        low, high = np.nanquantile(rows.y[:, i], [0.005, 0.995])
        y[:, i] = np.linspace(low, high, len(y))
        for number, age in enumerate(ages):
            for (label, value), style in zip(groups.items(), ("-", "--"), strict=False):
                group, t, gap = (np.full(len(y), constant) for constant in (value, age, 0.0))
                risk = forecast_groups(dynamics, group, t, y, gap).hazard
                panel.plot(y[:, i], risk, style, color=f"C{number}", label=f"Age {age:.3g}{label}")
        panel.set(xlabel=rows.names[i], ylabel="Hazard of death")
        panel.set_ylim(bottom=min(0, panel.dataLim.y0))
    drawn[0].legend(frameon=False)
    return drawn


def survival(cohort: Cohort, ax: Any) -> Any:
    rows, (ages, _, expected), ax = cohort.rows, _expected(cohort), axes(ax, _PANEL)
    first, last = rows.ends()
    curve = kaplan_meier(rows.t1[first], rows.t2[last], rows.died[last])
    ax.fill_between(curve.time, curve.lower, curve.upper, step="post", color="0.85", linewidth=0)
    ax.step(np.r_[ages[0], curve.time], np.r_[1, curve.surv], where="post", color="0.3", label="Kaplan-Meier")
    ax.plot(ages, expected, color="C0", label="Fitted")
    ax.set(xlabel="Age", ylabel="Survival", ylim=(0, 1.02))
    ax.legend(frameon=False)
    return ax
