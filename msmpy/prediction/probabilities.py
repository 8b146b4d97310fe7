"""The probabilities of being in a state, and of having been."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.arguments import number
from lifecourse.errors import InputError
from msmpy.outputs.basics import fit_or_matrix
from msmpy.outputs.core import Fitted, follows_r
from msmpy.outputs.intervals import ON_REQUEST, Intervals, read_intervals
from msmpy.outputs.manual import extractor
from msmpy.outputs.profiles import read_enrollment
from msmpy.outputs.rates import matrix_result
from msmpy.prediction.arguments import check_method, duration, like_matrix, read_mixture, read_t1, without_fit
from msmpy.prediction.flow import Spell, across
from msmpy.prediction.scenario import Scenario, check_start, names_period, read_generator, read_pieces, read_scenario


def _transitions(intervals: Intervals, scenario: Scenario, start: float, end: float) -> Any:
    labels = scenario.model.transitions.labels
    summary = intervals.of(lambda model, estimates: across(scenario.on(model).spells(estimates, start, end)))
    return matrix_result(summary, labels, labels)


@extractor
def pmatrix_msm(
    x: Any = None,
    t: float = 1,
    t1: float = 0,
    covariates: Any = "mean",
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    qmatrix: ArrayLike | None = None,
    *,
    enrollment_time: float | None = None,
    method: str | None = None,
    seed: int | None = None,
    client: Any = None,
) -> Any:
    """The probability of being in each column's state at time ``t1 + t``, from the row's at `t1`.

    Parameters
    ----------
    {x}
    t : float
    t1 : float
        It matters with `pci` or `time_step`, whose rates change on the way.
    {covariates}
    ci : {"none", "normal", "bootstrap"}
    {intervals}
    qmatrix : array_like, optional
        Rates, in place of a fit.
    {enrollment_time}
    {method}
    {drawing}

    Returns
    -------
    pandas.DataFrame or Estimates
        An array for an unlabelled `qmatrix`.

    Examples
    --------
    {psor}
    >>> msmpy.pmatrix_msm(fit, t=10, covariates={"hieffusn": 0}).iloc[0].round(2).tolist()
    [0.43, 0.27, 0.14, 0.16]
    """
    fit, length, start = fit_or_matrix(x, qmatrix), duration(t, "t"), number("t1", t1)
    check_method(method)
    if fit is None:
        without_fit(ci, covariates=covariates, enrollment_time=enrollment_time)
        return like_matrix(across([Spell(0.0, length, read_generator(qmatrix))])[0], qmatrix)
    entered = read_enrollment(fit.model, enrollment_time, "enrollment_time")
    intervals = read_intervals(fit, ON_REQUEST, ci, cl, B, cores, seed, client)
    scenario = read_scenario(fit.model, covariates, entered=entered)
    return _transitions(intervals, scenario, check_start(fit.model, start, "t1"), start + length)


def given_periods(fit: Fitted, scenario: Scenario, end: float, corrected: bool | None) -> Scenario:
    """R's piecewise functions take the period of `pci` from the covariates, even where those do not name one."""
    periods = fit.model.periods
    if periods is None or any(map(names_period, scenario.covariates)):
        return replace(scenario, periods=False)
    matters = bool(end > periods.cuts[0]) or any(isinstance(values, str) for values in scenario.covariates)
    flaw = "R ignores the times in pci here, and treats timeperiod as a covariate that was left out." * matters
    return replace(scenario, periods=scenario.beyond_r or not follows_r(fit, corrected, flaw))


@extractor
def pmatrix_piecewise_msm(
    x: Any = None,
    t1: float | None = None,
    t2: float | None = None,
    times: ArrayLike | None = None,
    covariates: Sequence[Any] | None = None,
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    qlist: Sequence[ArrayLike] | None = None,
    *,
    enrollment_time: float | None = None,
    corrected: bool | None = None,
    method: str | None = None,
    seed: int | None = None,
    client: Any = None,
) -> Any:
    """Transition probabilities from `t1` to `t2`, with covariates that change on the way.

    Parameters
    ----------
    {x}
    t1, t2 : float
    times : array_like
        Increasing times at which the covariates change.
    covariates : list
        The covariates before, between and after those.
    ci : {"none", "normal", "bootstrap"}
    {intervals}
    qlist : list of array_like, optional
        The rates before, between and after `times`, in place of a fit.
    {enrollment_time}
    corrected : bool, optional
        With `pci`, R takes the period from ``timeperiod`` in `covariates`, and so the first if that is left out. True
        then takes it from the time. The default is the fit's.
    {method}
    {drawing}

    Returns
    -------
    pandas.DataFrame or Estimates
        An array for an unlabelled `qlist`.

    Examples
    --------
    {psor}
    >>> changing = [{"hieffusn": 0}, {"hieffusn": 1}]
    >>> msmpy.pmatrix_piecewise_msm(fit, 0, 10, [5], changing).iloc[0].round(2).tolist()
    [0.24, 0.29, 0.19, 0.27]
    """
    fit = fit_or_matrix(x, qlist, "qlist")
    if t1 is None or t2 is None:
        raise InputError("t1 and t2, the start and stop times, are needed.")
    start, end = number("t1", t1), number("t2", t2)
    if end < start:
        raise InputError(f"The stop time t2, {end:g}, should be greater than or equal to the start time t1, {start:g}.")
    check_method(method)
    if fit is None:
        without_fit(ci, covariates=covariates, enrollment_time=enrollment_time)
        cuts, matrices = read_pieces(times, qlist, "times", "qlist")
        stack = [read_generator(matrix, "qlist") for matrix in matrices]
        if len({generator.shape for generator in stack}) > 1:
            raise InputError("The matrices in qlist must have the same size.")
        edges = np.array([start, *np.clip(cuts, start, end), end])
        return like_matrix(across(map(Spell, edges, np.diff(edges), stack))[0], matrices[0])
    cuts, values = read_pieces(times, covariates, "times", "covariates")
    scenario = Scenario(fit.model, values, cuts, read_enrollment(fit.model, enrollment_time, "enrollment_time"))
    intervals = read_intervals(fit, ON_REQUEST, ci, cl, B, cores, seed, client)
    return _transitions(
        intervals, given_periods(fit, scenario, end, corrected), check_start(fit.model, start, "t1"), end
    )


def _passage(spells: Iterable[Spell], states: int) -> np.ndarray:
    """Column s of the transition matrix with s made absorbing, for each s."""
    leaves = 1 - np.eye(states)[:, :, None]
    stopped = across(spell._replace(generator=spell.generator[:, None] * leaves) for spell in spells)
    return np.einsum("nsrs->nrs", stopped)


@extractor
def ppass_msm(
    x: Any = None,
    qmatrix: ArrayLike | None = None,
    tot: float | None = None,
    start: ArrayLike | str = "all",
    covariates: Any = "mean",
    piecewise_times: ArrayLike | None = None,
    piecewise_covariates: Sequence[Any] | None = None,
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    *,
    t1: float | None = None,
    enrollment_time: float | None = None,
    method: str | None = None,
    seed: int | None = None,
    client: Any = None,
) -> Any:
    """The probability of having been in each column's state at least once by time `tot`.

    Parameters
    ----------
    {x}
    qmatrix : array_like, optional
        Rates, in place of a fit.
    tot : float
    start : "all" or array_like
        A row for each starting state, or one row for this mixture of them.
    {covariates}
    {piecewise}
    ci : {"none", "normal", "bootstrap"}
    {intervals}
    {t1}
    {enrollment_time}
    {method}
    {drawing}

    Returns
    -------
    pandas.DataFrame or Estimates
        An array for an unlabelled `qmatrix`.

    Examples
    --------
    {psor}
    >>> msmpy.ppass_msm(fit, tot=10).iloc[0].round(2).tolist()
    [1.0, 0.62, 0.35, 0.2]
    """
    fit = fit_or_matrix(x, qmatrix)
    if tot is None:
        raise InputError("tot, the time by which a state is to be reached, is needed.")
    length = duration(tot, "tot")
    check_method(method)
    if fit is None:
        without_fit(ci, covariates=covariates, piecewise_times=piecewise_times, t1=t1, enrollment_time=enrollment_time)
        generator = read_generator(qmatrix)
        passage = _passage([Spell(0.0, length, generator)], generator.shape[-1])[0]
        return like_matrix(read_mixture(start, len(passage)) @ passage, qmatrix)
    labels, origin = fit.model.transitions.labels, read_t1(fit.model, t1)
    entered, mixture = read_enrollment(fit.model, enrollment_time, "enrollment_time"), read_mixture(start, len(labels))
    scenario = read_scenario(fit.model, covariates, piecewise_times, piecewise_covariates, entered, origin)
    summary = read_intervals(fit, ON_REQUEST, ci, cl, B, cores, seed, client).of(
        lambda model, estimates: (
            mixture @ _passage(scenario.on(model).spells(estimates, origin, origin + length), len(labels))
        )
    )
    return matrix_result(summary, labels if isinstance(start, str) else ["start"], labels)
