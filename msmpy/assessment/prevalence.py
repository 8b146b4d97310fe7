"""Observed and expected numbers in each state over time, and the summary that shows them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import flag, number, vector
from lifecourse.errors import InputError, choice, listed, warn
from lifecourse.results import Result, Section
from msmpy.assessment.expected import Expectation, enters_late
from msmpy.assessment.observed import GONE, count_states, kept_beyond_censtime, lost_by_r, states_at, visit_states
from msmpy.model import Model
from msmpy.outputs.containers import Estimates, Summary
from msmpy.outputs.core import Fitted, as_fit, correction, follows_r
from msmpy.outputs.effects import hazard_msm
from msmpy.outputs.intervals import ON_REQUEST, read_intervals
from msmpy.outputs.manual import extractor
from msmpy.prediction.arguments import read_weights
from msmpy.prediction.following import draws_at_once
from msmpy.prediction.probabilities import given_periods
from msmpy.prediction.scenario import Scenario, read_scenario, steps_with_time

_TITLES = {
    "Observed": "Observed numbers of individuals occupying states at each time",
    "Expected": "Expected numbers of individuals occupying states at each time",
    "Observed percentages": "Observed prevalences of states (percentages of population at risk)",
    "Expected percentages": "Expected prevalences of states (percentages of population at risk)",
}


class Prevalence(Result):
    """The result of `prevalence_msm`. A space in a name may be an underscore, as in ``x.Observed_percentages``."""

    def keys(self) -> list[str]:
        return list(_TITLES)

    def __getitem__(self, name: Any) -> Any:
        return super().__getitem__(str(name).replace(" ", "_"))

    def __contains__(self, name: object) -> bool:
        return super().__contains__(str(name).replace(" ", "_"))

    def sections(self) -> Iterable[Section]:
        for name, title in _TITLES.items():
            yield title
            yield from self[name].sections() if isinstance(self[name], Estimates) else [self[name]]


def _read_subset(model: Model, subset: Any) -> np.ndarray:
    ids = model.observations.ids
    if subset is None:
        return np.ones(len(ids), bool)
    wanted = pd.Index(list(subset) if isinstance(subset, Iterable) and not isinstance(subset, str) else [subset])
    if wanted.dtype == bool:
        raise InputError("subset must hold the ids of subjects, not flags.")
    if not (chosen := ids.isin(wanted)).any():
        raise InputError(f"subset names no subject of this fit, whose ids are {listed(ids)}.")
    if (unknown := wanted[~wanted.isin(model.observations.visits.ids)]).size:
        warn(f"subset names subjects who are not in the data: {listed(unknown)}.")
    return chosen


def _read_censtime(censtime: Any, chosen: np.ndarray) -> np.ndarray:
    given, ends = vector("censtime", censtime, finite=False), np.full(len(chosen), np.inf)
    if len(given) not in (1, chosen.sum()):
        raise InputError(f"censtime has length {len(given)}, but should have length 1 or {chosen.sum()}.")
    ends[chosen] = given
    return ends


def _read_scenario(
    fit: Fitted, covariates: Any, times: Any, piecewise: Any, end: float, corrected: bool | None
) -> Scenario | None:
    population = isinstance(covariates, str) and covariates == "population"
    if population and fit.model.layout.rates.effects.size:
        if times is not None or piecewise is not None:
            warn('piecewise_times and piecewise_covariates are ignored with covariates="population"; give "mean".')
        return None
    scenario = read_scenario(fit.model, "mean" if population else covariates, times, piecewise)
    return scenario if piecewise is None else given_periods(fit, scenario, end, corrected)


def _with_percentages(counts: np.ndarray) -> np.ndarray:
    """The counts, their total and their percentages, side by side."""
    total = counts.sum(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.concatenate([counts, total, 100 * counts / total], axis=-1)


def _tables(summary: Summary, times: np.ndarray, labels: list[str]) -> list[Any]:
    """The counts and the percentages."""
    parts = [summary.part(np.s_[:, : len(labels) + 1]), summary.part(np.s_[:, len(labels) + 1 :])]
    return [
        pd.DataFrame(part.estimate, times, columns)
        if part.lower is None or part.upper is None
        else Estimates(part, times, columns, ci=np.stack([part.lower, part.upper], axis=-1))
        for part, columns in zip(parts, ([*labels, "Total"], labels), strict=True)
    ]


@extractor
def prevalence_msm(
    x: Any,
    times: ArrayLike | None = None,
    timezero: float | None = None,
    initstates: ArrayLike | None = None,
    covariates: Any = "population",
    misccovariates: Any = "mean",
    piecewise_times: ArrayLike | None = None,
    piecewise_covariates: Sequence[Any] | None = None,
    ci: str = "none",
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    interp: str = "start",
    censtime: ArrayLike = np.inf,
    subset: Any = None,
    plot: bool = False,
    *,
    corrected: bool | None = None,
    seed: int | None = None,
    client: Any = None,
    **options: Any,
) -> Prevalence:
    """The observed and expected numbers in each state at a series of times: a rough check of fit.

    States that are not recorded as such (outcomes of an `hmodel`, phases, censored rows) are decoded.

    Parameters
    ----------
    {x}
    times : array_like, optional
        By default 11, spread evenly over the data.
    {prevalence}
    ci : {"none", "normal", "bootstrap"}
        Each draw follows every subject, so there are intervals only on request, even after `msm_bayes`.
    {intervals}
    {observing}
    plot : bool
        Also draw `plot_prevalence_msm`, to which `options` go.
    {corrected_prevalence}
    {drawing}

    Returns
    -------
    Prevalence
        The DataFrames ``Observed``, ``Expected``, ``Observed percentages`` and ``Expected percentages``. With
        intervals the expected ones are `Estimates`, whose ``ci`` is by time, state and limit.

    Examples
    --------
    {psor}
    >>> table = msmpy.prevalence_msm(fit, times=[5, 10])
    >>> table["Observed"].loc[10].tolist(), table["Expected"].loc[10].round().tolist()
    ([50, 32, 11, 26, 119], [46.0, 32.0, 17.0, 24.0, 119.0])
    """
    fit = as_fit(x)
    model, rows, states = fit.model, fit.model.observations, fit.model.transitions.states
    if options and not flag("plot", plot):
        raise InputError(f"prevalence_msm() has no argument {listed(map(repr, options))}, unless plot is True.")
    earliest, latest = float(rows.time.min()), float(rows.time.max())
    asked = (
        np.minimum(earliest + np.arange(11) * ((latest - earliest) / 10), latest)
        if times is None
        else vector("times", times)
    )
    if not asked.size:
        raise InputError("times is empty.")
    grid, place = np.unique(asked, return_inverse=True)
    chosen, corrected = _read_subset(model, subset), correction(fit, corrected)
    ends, midpoint = _read_censtime(censtime, chosen), choice("interp", interp, ("start", "midpoint")) == "midpoint"
    intervals = read_intervals(fit, ON_REQUEST, ci or "none", cl, B, cores, seed, client)
    own_starts = enters_late(model) and timezero is None and initstates is None
    recorded = visit_states(model, fit.working, corrected)
    expectation = Expectation(
        fit,
        grid,
        chosen,
        states_at(model, recorded, grid, midpoint, ends),
        None if own_starts else earliest if timezero is None else number("timezero", timezero),
        None if initstates is None else read_weights(initstates, "initstates", states),
        _read_scenario(fit, covariates, piecewise_times, piecewise_covariates, grid[-1], corrected),
        misccovariates,
        corrected,
    )
    if expectation.scenario is None and not (isinstance(misccovariates, str) and misccovariates == "mean"):
        warn('misccovariates is ignored with covariates="population", which uses each subject\'s own.')
    if not (enters_late(model) or steps_with_time(model)):
        lost = lost_by_r(model)
        seen = (
            states_at(model, np.where(lost, GONE, recorded), grid, midpoint, ends) if lost.any() else expectation.seen
        )
        by_r = kept_beyond_censtime(model, seen, grid)
        flaws = [
            "R leaves out the subjects whose state is censored, if the model has pci." * bool(lost.any()),
            "R keeps an absorbed subject beyond censtime, if it counted them once." * bool((by_r != seen).any()),
        ]
        if follows_r(fit, corrected, *flaws, *expectation.flaws()):
            expectation = replace(expectation, seen=by_r, as_r=True)

    expected = intervals.of(
        lambda refitted, estimates: _with_percentages(expectation.counts(refitted, estimates))[:, place],
        batch=draws_at_once(model, len(expectation.groups[0])),
    )
    observed = _with_percentages(count_states(expectation.seen[:, chosen], states))[place]
    labels = model.transitions.labels
    plain = labels if model.transitions.phased else [f"State {state + 1}" for state in range(states)]
    counts, shares = _tables(Summary(observed), asked, plain)
    forecast, forecast_shares = _tables(expected, asked, labels)
    if plot:
        from msmpy.plots.prevalence import plot_prevalence_msm

        shared = covariates, misccovariates, piecewise_times, piecewise_covariates
        plot_prevalence_msm(
            fit,
            grid[0],
            grid[-1],
            timezero,
            initstates,
            interp,
            censtime,
            subset,
            *shared,
            corrected=corrected,
            **options,
        )
    return Prevalence(
        Observed=counts.astype(int),
        Expected=forecast,
        Observed_percentages=shares,
        Expected_percentages=forecast_shares,
    )


class FitSummary(Result):
    """The result of `summary_msm`."""

    def sections(self) -> Iterable[Section]:
        yield from self.prevalences.sections()
        for unit, (label, table) in zip(
            self.hazard_scale if self.hazard else (), (self.hazard or {}).items(), strict=True
        ):
            yield f"Hazard ratios for {label} (unit of {unit:g})"
            yield table


@extractor
def summary_msm(object: Any, hazard_scale: ArrayLike = 1, *arguments: Any, **options: Any) -> FitSummary:
    """Observed and expected prevalences, and hazard ratios.

    Parameters
    ----------
    object : MsmFit
    hazard_scale : float or array_like
        As in `hazard_msm`.
    *arguments, **options
        For `prevalence_msm`.

    Returns
    -------
    FitSummary
        With ``prevalences``, ``hazard`` and ``hazard_scale``; the last two are None without covariates.

    Examples
    --------
    {psor}
    >>> msmpy.summary_msm(fit, times=[5]).hazard["hieffusn"]["HR"].round(2).tolist()
    [2.31, 1.61, 1.37]
    """
    fit = as_fit(object, "object")
    hazard, labels = hazard_msm(fit, hazard_scale), fit.model.layout.rates.covariates.labels
    units = [hazard_scale[label] for label in labels] if isinstance(hazard_scale, dict) else hazard_scale
    return FitSummary(
        prevalences=prevalence_msm(fit, *arguments, **options),
        hazard=hazard if labels else None,
        hazard_scale=np.resize(vector("hazard_scale", units), len(labels)) if labels else None,
    )
