"""Transition intensities at given covariates, and what follows from them at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import flag
from lifecourse.errors import InputError, warn
from msmpy.arguments import state_indices
from msmpy.likelihood.pieces import NO_BIAS
from msmpy.model import Model
from msmpy.outputs.containers import BareEstimates, Estimates, Summary
from msmpy.outputs.core import Fitted, as_fit
from msmpy.outputs.effects import rate_block
from msmpy.outputs.intervals import (
    BY_DELTA,
    BY_DRAWS,
    ON_REQUEST,
    Intervals,
    delta_se,
    log_delta,
    predictor_slopes,
    read_intervals,
)
from msmpy.outputs.manual import extractor
from msmpy.outputs.profiles import design_row, generators, read_enrollment, units_enrolled


@dataclass(frozen=True)
class _Rates:
    """Q at one set of covariates."""

    fit: Fitted
    covariates: Any
    since_enrollment: float | None
    corrected: bool | None = None

    def _row(self, model: Model) -> np.ndarray:
        return design_row(model, model.layout.rates.covariates, self.covariates)

    def _enrolled(self) -> float:
        elapsed = read_enrollment(self.fit.model, self.since_enrollment, "since_enrollment")
        return NO_BIAS if elapsed is None else float(units_enrolled(self.fit.model, np.array(elapsed)))

    def __call__(self, model: Model, estimates: np.ndarray) -> np.ndarray:
        return generators(model, estimates, self._row(model), self._enrolled())

    def fixed(self) -> np.ndarray:
        """Flags the entries that depend on fixed parameters alone."""
        flags = rate_block(self.fit.model).fixed(self.fit)
        return np.asarray(flags.all(axis=0)) if self._row(self.fit.model).any() else flags[0]

    def _log_slopes(self) -> np.ndarray:
        """The derivatives of the log of each entry's absolute value, by parameter."""
        fit, model, enrolled = self.fit, self.fit.model, self._enrolled()
        transitions = model.transitions
        by_rate = predictor_slopes(fit, model.layout.rates, self._row(model))
        if enrolled != NO_BIAS and fit.working[model.layout.bias] @ [1, enrolled] <= 0:
            by_rate[:, model.layout.bias] = np.outer(model.enrollment.biased, [1, enrolled])
        slopes = np.zeros((transitions.states, transitions.states, len(fit.working)))
        slopes[transitions.source, transitions.target] = by_rate
        shares = _next_states(self(model, fit.working[None]))[0]
        slopes[np.diag_indices(transitions.states)] = np.einsum("rs,rsp->rp", shares, slopes)
        return slopes

    def summary(
        self,
        intervals: Intervals,
        derived: Callable[[np.ndarray], np.ndarray],
        log_slopes: Callable[[np.ndarray], np.ndarray],
    ) -> Summary:
        """`derived` acts on a stack of Q; `log_slopes` takes the slopes of log |Q| to those of the log of that."""
        return intervals.of(
            lambda model, estimates: derived(self(model, estimates)),
            lambda estimate: log_delta(
                estimate, delta_se(self.fit, log_slopes(self._log_slopes()), self.corrected), intervals.cl
            ),
        )

    def with_sojourns(self, intervals: Intervals) -> Summary:
        """Q, with the mean sojourns as one more row."""

        def extended(generator: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                return np.concatenate(
                    [generator, 1 / np.abs(np.diagonal(generator, axis1=1, axis2=2))[:, None]], axis=1
                )

        return self.summary(intervals, extended, lambda slopes: np.vstack([slopes, np.diagonal(slopes).T[None]]))


def _next_states(generator: np.ndarray) -> np.ndarray:
    moves = np.maximum(generator, 0)
    return moves / np.where(moves.any(axis=-1), moves.sum(axis=-1), 1)[..., None]


@extractor
def qmatrix_msm(
    x: Any,
    covariates: Any = "mean",
    sojourn: bool = False,
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    *,
    since_enrollment: float | None = None,
    corrected: bool | None = None,
    seed: int | None = None,
    client: Any = None,
) -> Any:
    """The transition intensity matrix.

    The time column and ``timeperiod`` are covariates like any other here, and are used as given.

    Parameters
    ----------
    {x}
    {covariates}
    sojourn : bool
        Add the mean sojourn times, as ``sojourn``, ``sojournSE``, ``sojournL`` and ``sojournU``.
    ci : {"delta", "normal", "bootstrap", "none"}
    {intervals}
    {since_enrollment}
    {signed}
    {drawing}

    Returns
    -------
    Estimates
        With ``fixed``, which flags the entries that were not estimated. With ``ci="none"``, a DataFrame, or only the
        sojourn times if they were asked for.

    Examples
    --------
    {psor}
    >>> msmpy.qmatrix_msm(fit, covariates={"hieffusn": 1})[1, 2].round(3).tolist()
    [0.197, 0.067, 0.102, 0.383]
    """
    fit = as_fit(x)
    labels, rates = fit.model.transitions.labels, _Rates(fit, covariates, since_enrollment, corrected)
    intervals = read_intervals(fit, BY_DELTA, ci, cl, B, cores, seed, client)
    both = rates.with_sojourns(intervals)
    matrix, stays = both.part(np.s_[:-1]), [None if row is None else pd.Series(row, labels) for row in both.part(-1)]
    if intervals.method == "none":
        return stays[0] if flag("sojourn", sojourn) else pd.DataFrame(matrix.estimate, labels, labels)
    names = ("sojourn", "sojournSE", "sojournL", "sojournU") if flag("sojourn", sojourn) else ()
    fixed = pd.DataFrame(rates.fixed(), labels, labels)
    return Estimates(matrix, labels, labels, fixed=fixed, **dict(zip(names, stays, strict=False)))


@extractor
def sojourn_msm(
    x: Any,
    covariates: Any = "mean",
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    *,
    cores: int | str | None = None,
    since_enrollment: float | None = None,
    corrected: bool | None = None,
    seed: int | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """The mean length of one stay in each transient state, if the rates stayed as they are at these covariates.

    Parameters
    ----------
    {x}
    {covariates}
    ci : {"delta", "normal", "bootstrap", "none"}
    {intervals}
    {since_enrollment}
    {signed}
    {drawing}

    Returns
    -------
    pandas.DataFrame
        ``estimates``, and where there are intervals ``SE, L, U``.

    Examples
    --------
    {psor}
    >>> msmpy.sojourn_msm(fit)["estimates"].round(1).tolist()
    [10.2, 6.4, 4.0]
    """
    fit = as_fit(x)
    transient, labels = ~fit.model.transitions.absorbing, pd.Index(fit.model.transitions.labels)
    intervals = read_intervals(fit, BY_DELTA, ci, cl, B, cores, seed, client)
    stays = _Rates(fit, covariates, since_enrollment, corrected).with_sojourns(intervals).part(-1)
    return stays.part(transient).table(labels[transient], ("estimates", "SE", "L", "U"))


@extractor
def qratio_msm(
    x: Any,
    ind1: ArrayLike,
    ind2: ArrayLike,
    covariates: Any = "mean",
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    *,
    since_enrollment: float | None = None,
    corrected: bool | None = None,
    seed: int | None = None,
    client: Any = None,
) -> pd.Series:
    """The ratio of two entries of the intensity matrix.

    Parameters
    ----------
    {x}
    ind1, ind2 : pair of int
        The row and column of the numerator, and of the denominator.
    {covariates}
    ci : {"delta", "normal", "bootstrap", "none"}
    {intervals}
    {since_enrollment}
    {signed}
    {drawing}

    Returns
    -------
    pandas.Series
        ``estimate``, and where there are intervals ``se, L, U``.

    Examples
    --------
    {psor}
    >>> msmpy.qratio_msm(fit, [2, 3], [1, 2]).round(2).tolist()
    [1.6, 0.26, 1.16, 2.2]
    """
    fit = as_fit(x)
    transitions = fit.model.transitions
    pairs = [state_indices(name, value, transitions.states) for name, value in (("ind1", ind1), ("ind2", ind2))]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("ind1 and ind2 must each be a pair of states, such as [1, 2], so of length 2.")
    (top, bottom), exists = map(tuple, pairs), (transitions.initial > 0) | np.diag(~transitions.absorbing)
    if not exists[bottom]:
        raise InputError(f"The denominator, q[{bottom[0] + 1},{bottom[1] + 1}], is zero.")
    if not exists[top]:
        warn(f"The numerator, q[{top[0] + 1},{top[1] + 1}], is zero.")
    ratio = _Rates(fit, covariates, since_enrollment, corrected).summary(
        read_intervals(fit, BY_DELTA, ci, cl, B, cores, seed, client),
        lambda generator: (generator[:, *top] / generator[:, *bottom])[:, None],
        lambda slopes: (slopes[top] - slopes[bottom])[None],
    )
    return ratio.table([None], ("estimate", "se", "L", "U")).iloc[0].rename(None)


@extractor
def pnext_msm(
    x: Any,
    covariates: Any = "mean",
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    *,
    since_enrollment: float | None = None,
    corrected: bool | None = None,
    seed: int | None = None,
    client: Any = None,
) -> Any:
    """The probability that each state is the next, if the rates stayed as they are at these covariates.

    Parameters
    ----------
    {x}
    {covariates}
    ci : {"normal", "bootstrap", "delta", "none"}
        The delta method works on the log scale, so its upper limit can pass 1.
    {intervals}
    {since_enrollment}
    {signed}
    {drawing}

    Returns
    -------
    Estimates
        With ``ci="none"``, a DataFrame.

    Examples
    --------
    {misclassified}
    >>> msmpy.pnext_msm(fit, seed=1).estimates.iloc[0].round(2).tolist()
    [0.0, 0.73, 0.27]
    """
    fit = as_fit(x)
    labels, intervals = fit.model.transitions.labels, read_intervals(fit, BY_DRAWS, ci, cl, B, cores, seed, client)
    summary = _Rates(fit, covariates, since_enrollment, corrected).summary(
        intervals, _next_states, lambda slopes: slopes - np.diagonal(slopes).T[:, None]
    )
    if intervals.method == "none":
        return BareEstimates(summary.estimate, labels, labels)
    return Estimates(summary, labels, labels)


@extractor
def phasemeans_msm(
    x: Any,
    covariates: Any = "mean",
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    *,
    since_enrollment: float | None = None,
    seed: int | None = None,
    client: Any = None,
) -> Any:
    """Each two-phase sojourn as a mixture of short and long stays.

    Parameters
    ----------
    {x}
    {covariates}
    ci : {"none", "normal", "bootstrap"}
    {intervals}
    {since_enrollment}
    {drawing}

    Returns
    -------
    pandas.DataFrame or Estimates
        A row for each of `phase_states`: the two means, and the probability of a long stay.

    Examples
    --------
    >>> import msmpy
    >>> phases = {"phase_states": 1, "phase_inits": [{"trans": 0.3, "exit": [[0.2, 0.1]]}]}
    >>> fit = msmpy.msm("s ~ t", data={"t": [0, 1], "s": [1, 2]}, qmatrix=[[0, 1], [0, 0]], fixedpars=True, **phases)
    >>> msmpy.phasemeans_msm(fit).iloc[0].round(2).tolist()
    [2.0, 12.0, 0.6]
    """
    fit = as_fit(x)
    transitions, rates = fit.model.transitions, _Rates(fit, covariates, since_enrollment)
    if not transitions.phased:
        raise InputError("phasemeans_msm needs a model that was fitted with phase_states.")
    first = transitions.first_phase[list(transitions.phased)]

    def mixture(model: Model, estimates: np.ndarray) -> np.ndarray:
        generator = rates(model, estimates)
        short = -1 / generator[:, first, first]
        long = short - 1 / generator[:, first + 1, first + 1]
        return np.stack([short, long, short * generator[:, first, first + 1]], axis=-1)

    summary = read_intervals(fit, ON_REQUEST, ci, cl, B, cores, seed, client).of(mixture)
    index = [transitions.recorded_labels[state] for state in transitions.phased]
    return matrix_result(summary, index, ["Short stay mean", "Long stay mean", "Long stay probability"])


def matrix_result(summary: Summary, index: Any, columns: Any) -> Any:
    """A DataFrame, or `Estimates` if there are limits."""
    if summary.lower is None:
        return pd.DataFrame(summary.estimate, index, columns)
    return Estimates(summary, index, columns)
