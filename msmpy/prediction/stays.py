"""Expected times in states, numbers of visits to them, and times to reach them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import flag
from lifecourse.errors import InputError
from msmpy.arguments import state_labels
from msmpy.model import Model
from msmpy.outputs.basics import fit_or_matrix
from msmpy.outputs.containers import by_state
from msmpy.outputs.core import as_fit, differ, follows_r
from msmpy.outputs.intervals import ON_REQUEST, read_intervals
from msmpy.outputs.manual import extractor
from msmpy.outputs.profiles import read_enrollment
from msmpy.prediction.arguments import (
    check_method,
    duration,
    read_mixture,
    read_start,
    read_states,
    read_t1,
    without_fit,
)
from msmpy.prediction.flow import Spell, entries, time_in_states, transition_matrices
from msmpy.prediction.probabilities import given_periods
from msmpy.prediction.scenario import Scenario, read_generator, read_scenario


def times_by_spell(
    spells: Iterable[Spell], occupancy: np.ndarray, origin: float, discount: float = 0.0
) -> Iterator[tuple[Spell, np.ndarray]]:
    """Each spell with the time in each state during it, by draw and row of `occupancy`, discounted to `origin`."""
    for spell in spells:
        occupancy = np.broadcast_to(occupancy, (len(spell.generator), *occupancy.shape[-2:]))
        times, occupancy = time_in_states(occupancy, spell, discount)
        yield spell, times * np.exp(-discount * (spell.start - origin))


@dataclass(frozen=True, eq=False)
class _Stays:
    """The question that `totlos_msm` asks. `start` holds at `origin`; time counts from `begin` to `end`."""

    scenario: Scenario
    start: np.ndarray
    origin: float
    begin: float
    end: float
    discount: float
    visits: bool
    by_quadrature: bool

    def right(self, model: Model, estimates: np.ndarray) -> np.ndarray:
        scenario, total = self.scenario.on(model), np.zeros((len(estimates), 1, len(self.start)))
        occupancy = self.start[None]
        for spell in scenario.spells(estimates, self.origin, self.begin):
            occupancy = occupancy @ transition_matrices(spell.generator, spell.duration)
        counted = scenario.spells(estimates, self.begin, self.end)
        for spell, times in times_by_spell(counted, occupancy, self.origin, self.discount):
            total += entries(times, spell.generator) if self.visits else times
        return total[:, 0]

    def as_r(self, model: Model, estimates: np.ndarray) -> np.ndarray:
        """R's quadrature knows of `pci` but not of the discount; its closed form is the other way about."""
        scenario, total = self.scenario.on(model), np.zeros((len(estimates), len(self.start)))
        for spell in scenario.spells(estimates, self.begin, self.end):
            quadrature = self.by_quadrature or np.isinf(spell.duration)
            piece = replace(self, begin=spell.start, end=spell.start + spell.duration, visits=False)
            if quadrature and model.periods is not None:
                times = replace(piece, discount=0.0).right(model, estimates)[:, None]
            else:
                occupancy = self.start[None] @ transition_matrices(spell.generator, spell.start)
                times = next(times_by_spell([spell], occupancy, 0.0, 0.0 if quadrature else self.discount))[1]
            part = (entries(times, spell.generator) if self.visits else times)[:, 0]
            if np.isinf(self.end):
                part[:, model.transitions.absorbing] = 1.0 if self.visits else np.inf
            total += part
        return total

    def flaw(self) -> str:
        pieces = self.scenario.times.size or self.scenario.model.periods is not None
        found = {
            "restarts each piece of time from 0, with that piece's rates": pieces,
            "ignores discount when tot is infinite or num_integ is set": self.discount
            and (self.by_quadrature or np.isinf(self.end)),
            "takes every absorbing state to be reached, once in each piece, when tot is infinite": np.isinf(self.end),
        }
        return f"R {'; it '.join(text for text, applies in found.items() if applies)}."


@extractor
def totlos_msm(
    x: Any,
    start: ArrayLike = 1,
    end: ArrayLike | None = None,
    fromt: float = 0,
    tot: float = np.inf,
    covariates: Any = "mean",
    piecewise_times: ArrayLike | None = None,
    piecewise_covariates: Sequence[Any] | None = None,
    num_integ: bool = False,
    discount: float = 0,
    env: bool = False,
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    *,
    t1: float | None = None,
    enrollment_time: float | None = None,
    corrected: bool | None = None,
    seed: int | None = None,
    client: Any = None,
) -> pd.Series | pd.DataFrame:
    """The expected total time in each state between two times.

    Parameters
    ----------
    {x}
    {stays}
    env : bool
        Give the numbers of visits, as `envisits_msm` does.
    ci : {"none", "normal", "bootstrap"}
    {intervals}
    {t1}
    {enrollment_time}
    {corrected_stays}
    {drawing}

    Returns
    -------
    pandas.Series or pandas.DataFrame
        By state; with intervals, rows for the estimate and the two limits.

    Examples
    --------
    {psor}
    >>> msmpy.totlos_msm(fit, tot=20).round(1).tolist()
    [8.8, 4.4, 2.3, 4.5]
    """
    fit = as_fit(x)
    model, labels = fit.model, fit.model.transitions.labels
    weights, origin = read_start(start, labels), read_t1(model, t1)
    shown = np.arange(len(labels)) if end is None else read_states(end, "end", labels)
    begin, finish, rate = duration(fromt, "fromt"), duration(tot, "tot", finite=False), duration(discount, "discount")
    if begin > finish:
        raise InputError(f"tot, {finish:g}, must be greater than fromt, {begin:g}.")
    endless = np.isinf(finish) and not model.transitions.absorbing.any()
    if endless and not rate:
        raise InputError("A model with no absorbing state needs a finite end time, tot, or a discount.")
    entered = read_enrollment(model, enrollment_time, "enrollment_time")
    scenario = read_scenario(model, covariates, piecewise_times, piecewise_covariates, entered, origin)
    r_has_none = endless or origin or scenario.beyond_r or (model.periods is not None and scenario.times.size)
    if np.isinf(finish):
        scenario = scenario.settling(fit, origin, np.zeros(len(labels), bool), rate, "Give a finite tot.")
    options = rate, flag("env", env), flag("num_integ", num_integ)
    stays, here = _Stays(scenario, weights, origin, origin + begin, origin + finish, *options), fit.working[None]
    intervals = read_intervals(fit, ON_REQUEST, ci, cl, B, cores, seed, client)
    as_r = not r_has_none and differ(stays.as_r(model, here)[:, shown], stays.right(model, here)[:, shown])
    summary = intervals.of(stays.as_r if as_r and follows_r(fit, corrected, stays.flaw()) else stays.right)
    return by_state(summary.part(shown), shown, [labels[state] for state in shown], "res", cl)


@extractor
def envisits_msm(
    x: Any = None,
    start: ArrayLike = 1,
    end: ArrayLike | None = None,
    fromt: float = 0,
    tot: float = np.inf,
    covariates: Any = "mean",
    piecewise_times: ArrayLike | None = None,
    piecewise_covariates: Sequence[Any] | None = None,
    num_integ: bool = False,
    discount: float = 0,
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    *,
    t1: float | None = None,
    enrollment_time: float | None = None,
    corrected: bool | None = None,
    seed: int | None = None,
    client: Any = None,
) -> pd.Series | pd.DataFrame:
    """The expected number of entries into each state between two times.

    Parameters
    ----------
    {x}
    {stays}
    ci : {"none", "normal", "bootstrap"}
    {intervals}
    {t1}
    {enrollment_time}
    {corrected_stays}
    {drawing}

    Returns
    -------
    pandas.Series or pandas.DataFrame
        By state; with intervals, rows for the estimate and the two limits.

    Examples
    --------
    {psor}
    >>> msmpy.envisits_msm(fit, tot=20).round(2).tolist()
    [0.0, 0.86, 0.7, 0.57]
    """
    return totlos_msm(**locals(), env=True)


def _passage_times(spells: Iterable[Spell], targets: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    stopped = (spell._replace(generator=spell.generator * ~targets[:, None]) for spell in spells)
    return np.sum([times[..., ~targets].sum(axis=-1) for _, times in times_by_spell(stopped, mixture, 0.0)], axis=0)


@extractor
def efpt_msm(
    x: Any = None,
    qmatrix: ArrayLike | None = None,
    tostate: ArrayLike | None = None,
    start: ArrayLike | str = "all",
    covariates: Any = "mean",
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    *,
    t1: float | None = None,
    enrollment_time: float | None = None,
    corrected: bool | None = None,
    method: str | None = None,
    seed: int | None = None,
    client: Any = None,
) -> Any:
    """The expected time until a set of states is first reached; infinite if it may never be.

    Parameters
    ----------
    {x}
    qmatrix : array_like, optional
        Rates, in place of a fit.
    tostate : int, str or array_like
        The states to reach, by number or label.
    start : "all" or array_like
        A time for each starting state, or one for this mixture of them.
    {covariates}
    ci : {"none", "normal", "bootstrap"}
    {intervals}
    {t1}
    {enrollment_time}
    corrected : bool, optional
        With `pci`, R holds the rates at ``timeperiod`` in `covariates`, or at its mean. True lets the periods pass,
        unless `covariates` names one. The default is the fit's.
    {method}
    {drawing}

    Returns
    -------
    numpy.ndarray, float or pandas.DataFrame
        With intervals, rows for the estimate and the two limits.

    Examples
    --------
    >>> efpt_msm(qmatrix=[[0, 0.5, 0], [0, 0, 0.25], [0, 0, 0]], tostate=3).tolist()
    [6.0, 4.0, 0.0]
    """
    fit = fit_or_matrix(x, qmatrix)
    if tostate is None:
        raise InputError("tostate, the state or states to be reached, is needed.")
    check_method(method)
    generator = read_generator(qmatrix) if fit is None else fit.model.transitions.initial[None]
    labels = state_labels(qmatrix, generator.shape[-1]) if fit is None else fit.model.transitions.labels
    targets = np.isin(np.arange(len(labels)), read_states(tostate, "tostate", labels))
    mixture = read_mixture(start, len(labels))
    if fit is None:
        without_fit(ci, covariates=covariates, t1=t1, enrollment_time=enrollment_time)
        times = _passage_times([Spell(0.0, np.inf, generator)], targets, mixture)[0]
        return times if isinstance(start, str) else times[0]
    origin, entered = read_t1(fit.model, t1), read_enrollment(fit.model, enrollment_time, "enrollment_time")
    scenario = read_scenario(fit.model, covariates, entered=entered)
    scenario = given_periods(fit, scenario, np.inf, corrected if t1 is None else True)
    scenario = scenario.settling(fit, origin, targets, 0.0, "Ask totlos_msm about a finite time instead.")
    summary = read_intervals(fit, ON_REQUEST, ci, cl, B, cores, seed, client).of(
        lambda model, estimates: _passage_times(scenario.on(model).spells(estimates, origin, np.inf), targets, mixture)
    )
    if summary.lower is None:
        return summary.estimate if isinstance(start, str) else summary.estimate[0]
    return by_state(summary, np.arange(len(mixture)), labels if isinstance(start, str) else ["start"], "est", cl)
