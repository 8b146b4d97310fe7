"""Fitted survival curves, and Kaplan-Meier curves of the data."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import flag, number
from lifecourse.errors import InputError, choice
from lifecourse.kaplan_meier import kaplan_meier
from msmpy.assessment.observed import visit_states
from msmpy.model import Model, Specification
from msmpy.model.formulas import read_response
from msmpy.model.visits import read_visits
from msmpy.outputs.core import Fitted, as_fit
from msmpy.outputs.intervals import ON_REQUEST, read_intervals
from msmpy.outputs.manual import extractor
from msmpy.outputs.profiles import read_enrollment
from msmpy.plots.styles import add_legend, labelled_axes, line, read_range
from msmpy.prediction.arguments import read_states
from msmpy.prediction.flow import across
from msmpy.prediction.following import Followers, carry, draws_at_once, recentred
from msmpy.prediction.scenario import Scenario, check_start, read_scenario

_POINTS = 51
_PROBABILITIES = (-0.02, 1.02)


def _read_destination(model: Model, to: Any) -> int:
    absorbing = np.flatnonzero(model.transitions.absorbing)
    if to is None and not absorbing.size:
        raise InputError("to is not given, and the model has no absorbing state.")
    states = absorbing[-1:] if to is None else read_states(to, "to", model.transitions.labels)
    if len(states) != 1 or states[0] not in absorbing:
        raise InputError("to must be an absorbing state.")
    return int(states[0])


def _read_durations(span: Any, longest: float) -> np.ndarray:
    low, high = (0.0, longest) if span is None else read_range(span, "range")
    if low < 0:
        raise InputError("range is of the time since the start, so it cannot be negative.")
    return np.linspace(low, high, _POINTS)


def _survival(scenario: Scenario, estimates: np.ndarray, start: float, durations: np.ndarray, to: int) -> np.ndarray:
    """By draw, duration and starting state, the probability of not yet being in `to`."""
    moves, curves = np.eye(scenario.model.transitions.states), []
    for earlier, later in zip([0.0, *durations[:-1]], durations, strict=True):
        moves = moves @ across(scenario.spells(estimates, start + earlier, start + later))
        curves.append(1 - moves[:, :, to])
    return np.stack(curves, axis=1)


def _draw_kaplan_meier(ax: Any, time: np.ndarray, event: np.ndarray, marks: bool, **style: Any) -> None:
    curve = kaplan_meier(np.full(len(time), time.min() - 1.0), time, event)
    times, survival, censored = curve.time, curve.surv, curve.n_censor > 0
    ax.plot([min(0.0, times[0]), *times], [1.0, *survival], drawstyle="steps-post", **style)
    if marks:
        ax.plot(times[censored], survival[censored], "|", color=style["color"], markersize=5, alpha=0.6)


def _first_in_subject(subject: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """The first flagged row of each subject who has one."""
    return np.flatnonzero(flags)[np.unique(subject[flags], return_index=True)[1]]


@extractor
def plot_msm(
    x: Any,
    from_: ArrayLike | None = None,
    to: int | None = None,
    range: ArrayLike | None = None,
    covariates: Any = "mean",
    legend_pos: Any = None,
    xlab: str = "Time",
    ylab: str = "Fitted survival probability",
    lwd: float = 1,
    *,
    t1: float | None = None,
    enrollment_time: float | None = None,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Plot the fitted probability of not yet being in an absorbing state, from each transient state.

    Parameters
    ----------
    {x}
    from_ : int or array_like, optional
        The starting states; by default all the transient ones.
    to : int, optional
        The absorbing state; by default the last.
    range : pair of float, optional
        The times since the start to show; by default up to the span of the data.
    {covariates}
    {legend}
    xlab, ylab : str
    lwd : float
    t1 : float, optional
        The time of the start, which matters with `pci` or `time_step`; by default the first in the data.
    {enrollment_time}
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    {psor}
    >>> [line.get_label() for line in msmpy.plot_msm(fit, from_=[1, 2]).lines]
    ['From state 1', 'From state 2']
    """
    fit = as_fit(x)
    model, time = fit.model, fit.model.observations.time
    sources = np.flatnonzero(~model.transitions.absorbing)
    sources = sources if from_ is None else read_states(from_, "from_", model.transitions.labels)
    start = check_start(model, time.min() if t1 is None else number("t1", t1), "t1")
    durations = _read_durations(range, max(time.max() - start, 0) or np.ptp(time))
    scenario = read_scenario(model, covariates, entered=read_enrollment(model, enrollment_time, "enrollment_time"))
    curves = _survival(scenario, fit.working[None], start, durations, _read_destination(model, to))[0]
    ax = labelled_axes(ax, xlab, ylab, options, ylim=_PROBABILITIES)
    for place, state in enumerate(sources):
        ax.plot(durations, curves[:, state], label=f"From state {state + 1}", **line(place + 1, lwd, f"C{place}"))
    add_legend(ax, legend_pos)
    return ax


def _survival_data(fit: Fitted, source: int, to: int, midpoint: bool) -> tuple[np.ndarray, pd.DataFrame]:
    """For each subject who is seen in `source`: the first such observation, and what became of them."""
    model, rows = fit.model, fit.model.observations
    states, time = rows.outcomes[:, 0] - 1, rows.time
    if model.spec.hmodel is not None:
        states = visit_states(model, fit.working, True)
    else:
        source, to = model.transitions.recorded[[source, to]]
    entries = _first_in_subject(rows.subject, (states == source) & ~rows.added)
    if not entries.size:
        raise InputError("No subject is ever seen in the state from_.")
    entered, ends = np.full(len(rows.ids), len(time)), time[rows.last]
    entered[rows.subject[entries]] = entries
    deaths = _first_in_subject(rows.subject, (states == to) & (np.arange(len(time)) > entered[rows.subject]))
    ends[rows.subject[deaths]] = (time[deaths] + time[deaths - 1]) / 2 if midpoint else time[deaths]
    subjects = rows.subject[entries]
    died = np.isin(subjects, rows.subject[deaths]).astype(int)
    return entries, pd.DataFrame({"survtime": ends[subjects] - time[entries], "died": died}, rows.ids[subjects])


@extractor
def plot_survfit_msm(
    x: Any,
    from_: int = 1,
    to: int | None = None,
    range: ArrayLike | None = None,
    covariates: Any = "mean",
    interp: str = "start",
    ci: str | None = None,
    B: int = 100,
    legend_pos: Any = None,
    xlab: str = "Time",
    ylab: str = "Survival probability",
    lty: Any = 1,
    lwd: float = 1,
    col: Any = "red",
    lty_ci: Any = 2,
    lwd_ci: float = 1,
    col_ci: Any = "red",
    mark_time: bool = True,
    col_surv: Any = "blue",
    lty_surv: Any = 2,
    lwd_surv: float = 1,
    survdata: bool = False,
    *,
    seed: int | None = None,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Plot fitted survival beside the Kaplan-Meier curve, timed from each subject's first visit in a state.

    With `time_step` or `death_bias`, the fitted curve is the mean of those subjects' curves from their own times.

    Parameters
    ----------
    {x}
    from_ : int
        The transient state.
    to : int, optional
        The absorbing state; by default the last.
    range : pair of float, optional
        The times since that visit to show; by default up to the longest.
    {covariates}
    interp : {"start", "midpoint"}
        Whether absorption is at the visit that shows it, or halfway from the one before.
    ci : {"none", "normal", "bootstrap"}
        A 95% band for the fitted curve; after `msm_bayes`, a credible one by default.
    B : int
        The number of normal draws or bootstrap refits.
    {legend}
    xlab, ylab : str
    lty, lwd, col, lty_ci, lwd_ci, col_ci, col_surv, lty_surv, lwd_surv
        The type, width and colour of the fitted curve, its limits and the empirical curve, as in R or in Matplotlib.
    mark_time : bool
        Mark the times of censoring.
    survdata : bool
        Return the data of the empirical curve.
    seed : int, optional
        Seed R's random stream first.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes or pandas.DataFrame
        With `survdata`, ``survtime`` and ``died`` by subject.

    Examples
    --------
    {psor}
    >>> int(msmpy.plot_survfit_msm(fit, survdata=True)["died"].sum())
    24
    """
    fit = as_fit(x)
    model, rows, target = fit.model, fit.model.observations, _read_destination(fit.model, to)
    source, *others = read_states(from_, "from_", model.transitions.labels)
    if others or model.transitions.absorbing[source]:
        raise InputError("from_ must be a non-absorbing state.")
    entries, data = _survival_data(fit, source, target, choice("interp", interp, ("start", "midpoint")) == "midpoint")
    durations, scenario = _read_durations(range, data["survtime"].max()), read_scenario(model, covariates)
    intervals = read_intervals(fit, ON_REQUEST, ci, 0.95, B, seed=seed)
    if model.enrollment.cuts_intervals:
        followers = Followers(model, entries, rows.time[entries], scenario)
        stages = [followers.until(rows.time[entries] + duration) for duration in durations]

        def averaged(refitted: Model, estimates: np.ndarray) -> np.ndarray:
            occupancy = np.tile(np.eye(model.transitions.states)[source], (len(estimates), len(entries), 1, 1))
            moved = recentred(estimates, refitted, model)
            return (
                1 - np.array([carry(model, moved, legs, occupancy)[..., 0, target].mean(axis=1) for legs in stages]).T
            )

        curve = intervals.of(averaged, batch=draws_at_once(model, len(entries)))
    else:
        start = rows.time.min()
        curve = intervals.of(
            lambda refitted, estimates: _survival(scenario.on(refitted), estimates, start, durations, target)[
                ..., source
            ]
        )
    ax = labelled_axes(ax, xlab, ylab, options, ylim=_PROBABILITIES, xlim=durations[[0, -1]])
    ax.plot(durations, curve.estimate, label="Fitted", **line(lty, lwd, col))
    if curve.lower is not None:
        ax.plot(durations, curve.lower, label="Fitted (95% interval)", **line(lty_ci, lwd_ci, col_ci))
        ax.plot(durations, curve.upper, **line(lty_ci, lwd_ci, col_ci))
    empirical = data["survtime"].to_numpy(), data["died"].to_numpy(), flag("mark_time", mark_time)
    _draw_kaplan_meier(ax, *empirical, label="Empirical", **line(lty_surv, lwd_surv, col_surv))
    add_legend(ax, legend_pos)
    return data if flag("survdata", survdata) else ax


@extractor
def plotprog_msm(
    formula: str,
    subject: str | ArrayLike,
    data: Any,
    legend_pos: Any = None,
    xlab: str = "Time",
    ylab: str = "1 - incidence probability",
    lwd: float = 1,
    xlim: ArrayLike | None = None,
    mark_time: bool = True,
    *,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Plot Kaplan-Meier curves of the time at which each state, or a later one, is first seen.

    Parameters
    ----------
    formula : str
        ``"state ~ time"``, with the states in order of progression.
    subject : str or array_like
    data : DataFrame, mapping or path
        Rows that lack the state, the time or the subject are left out.
    {legend}
    xlab, ylab : str
    lwd : float
    xlim : pair of float, optional
    mark_time : bool
        Mark the times of censoring.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import msmpy
    >>> ax = msmpy.plotprog_msm("state ~ months", "ptnum", msmpy.datasets.psor())
    >>> ax.get_legend_handles_labels()[1]
    ['To state 2 or greater', 'To state 3 or greater', 'To state 4']
    """
    spec = Specification(formula, subject, data).with_table()
    visits = read_visits(read_response(formula), spec.subject, spec.data)
    kept = visits.placed & ~visits.unobserved
    table = pd.DataFrame({"subject": visits.subject, "time": visits.time, "state": visits.outcomes[:, 0]})[kept]
    later, ends = np.unique(table["state"])[1:], table.groupby("subject")["time"].max()
    if not later.size:
        raise InputError("The data have only one state, so there is no progression to plot.")
    span = (table["time"].min(), table["time"].max()) if xlim is None else read_range(xlim, "xlim")
    ax = labelled_axes(ax, xlab, ylab, options, ylim=_PROBABILITIES, xlim=span)
    for place, state in enumerate(later):
        reached = table[table["state"] >= state].groupby("subject")["time"].min().reindex(ends.index)
        empirical = reached.fillna(ends).to_numpy(), reached.notna().to_numpy(), flag("mark_time", mark_time)
        label = f"To state {state:g}{' or greater' if state < later[-1] else ''}"
        _draw_kaplan_meier(ax, *empirical, label=label, **line(place + 1, lwd, f"C{place}"))
    add_legend(ax, legend_pos)
    return ax
