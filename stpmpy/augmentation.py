"""Proper imputations under the discrete model, by data augmentation.

Each sweep draws the parameters given the completed data, then every missing value given the parameters, the visits
before and after it, and whether the person survived the next step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lifecourse.errors import InputError, warn
from lifecourse.random import RStream
from stpmpy.discrete_hazard import HazardRegression, quadratic_terms
from stpmpy.prepare import Timeline

_SWEEPS_WITHOUT_HAZARD = 10
_BURN_IN = 30
_SWEEPS_BETWEEN = 15
_HAZARD_MOVES = 8


class _Normal(NamedTuple):
    coefficients: np.ndarray
    precision: np.ndarray


def _draw_regression(stream: RStream, design: np.ndarray, response: np.ndarray) -> _Normal:
    """From the posterior of a multivariate regression under Jeffreys's prior."""
    (n, p), k = design.shape, response.shape[1]
    spread = np.linalg.inv(design.T @ design)
    estimate = spread @ design.T @ response
    residuals = response - design @ estimate
    bartlett = np.tril(stream.rnorm(k * k).reshape(k, k), -1) + np.diag(np.sqrt(stream.rchisq(k, n - p - np.arange(k))))
    root = np.linalg.cholesky(np.linalg.inv(residuals.T @ residuals + 1e-12 * n * np.eye(k))) @ bartlett
    noise = np.linalg.cholesky(spread) @ stream.rnorm(p * k).reshape(p, k) @ np.linalg.inv(root)
    return _Normal(estimate + noise, root @ root.T)


class _Hazard:
    """A random walk over theta and the hazard's coefficients. A negative quadratic counts as no hazard."""

    def __init__(self, t: np.ndarray, y: np.ndarray, died: np.ndarray, thetas: np.ndarray) -> None:
        fit = HazardRegression(t, y, died).fit(thetas)
        assert fit.covariance is not None
        values, vectors = np.linalg.eigh(np.nan_to_num(fit.covariance))
        self._steps = vectors * np.sqrt(np.maximum(values, 0) * 4 / len(values))
        self._t, self._dead, self._range = t - fit.age, np.flatnonzero(died), (thetas.min(), thetas.max())
        self._point = np.r_[fit.theta, fit.coefficients]

    def _terms(self, point: np.ndarray, design: np.ndarray) -> np.ndarray:
        terms = -np.maximum(design @ point[1:], 1e-300) * np.exp(point[0] * self._t)
        terms[self._dead] = np.log(-np.expm1(terms[self._dead]))
        return terms

    def terms(self, y: np.ndarray) -> np.ndarray:
        """Each step's log-likelihood."""
        return self._terms(self._point, quadratic_terms(y))

    def move(self, stream: RStream, y: np.ndarray) -> None:
        design = quadratic_terms(y)
        value = self._terms(self._point, design).sum()
        for threshold in np.log(stream.runif(_HAZARD_MOVES)):
            trial = self._point + self._steps @ stream.rnorm(len(self._point))
            trial[0] = trial[0] if self._range[0] < self._range[1] else self._range[0]
            if self._range[0] <= trial[0] <= self._range[1]:
                trial_value = self._terms(trial, design).sum()
                if trial_value - value > threshold:
                    self._point, value = trial, trial_value


class _Chain:
    """The living visits, standardised, with their missing values filled."""

    def __init__(self, line: Timeline, stream: RStream) -> None:
        living = ~line.died
        followed = np.r_[np.diff(line.person) == 0, False][living]
        self._stream, self._person, y = stream, line.person[living], line.y[living]
        self.centre, self.sd = np.nanmean(y, axis=0), np.nanstd(y, axis=0)
        self._row, self._column = np.nonzero(np.isnan(y))
        self.y = np.nan_to_num((y - self.centre) / self.sd)
        self._first = np.r_[True, np.diff(self._person) != 0]
        self._later = np.flatnonzero(~self._first)
        self.at_risk, self.t = np.flatnonzero(followed), line.age[living][followed]
        self.dies = np.r_[line.died[1:], False][living][followed]
        if self._first.sum() < y.shape[1] + 2:
            raise InputError(f"Imputing {y.shape[1]} biomarker(s) takes at least {y.shape[1] + 2} people.")

    def _proposal(self) -> np.ndarray:
        """The data with new missing values, from their joint normal distribution, whose precision is banded."""
        y, first, later, row, column = self.y, self._first, self._later, self._row, self._column
        design = np.column_stack([np.ones(len(later)), y[later - 1]])
        step = _draw_regression(self._stream, design, y[later])
        entry = _draw_regression(self._stream, np.ones((first.sum(), 1)), y[first])
        slopes, pull = step.coefficients[1:], np.empty_like(y)
        pull[first] = (y[first] - entry.coefficients) @ entry.precision
        pull[later] = onward = (y[later] - design @ step.coefficients) @ step.precision
        pull[later - 1] -= onward @ slopes.T
        continues, coupling = np.r_[~first[1:], False], slopes @ step.precision
        width = min(2 * y.shape[1], len(row)) - 1
        bands = np.zeros((width + 1, len(row)))
        for offset in range(width + 1):
            here, there = slice(len(row) - offset), slice(offset, None)
            r, entries = row[here], (column[here], column[there])
            within = np.where(first[r], entry.precision[entries], step.precision[entries])
            within += continues[r] * (coupling @ slopes.T)[entries]
            across = continues[r] * coupling[entries]
            bands[width - offset, there] = within * (row[there] == r) - across * (row[there] == r + 1)
        root, proposal = linalg.cholesky_banded(bands), y.copy()
        noise = linalg.solve_banded((0, width), root, self._stream.rnorm(len(row)))
        proposal[row, column] += noise - linalg.cho_solve_banded((root, False), pull[row, column])
        return proposal

    def sweep(self, hazard: _Hazard | None) -> None:
        proposal, people = self._proposal(), self._person.max() + 1
        if hazard is None:
            self.y = proposal
            return
        hazard.move(self._stream, self.y[self.at_risk])
        change = hazard.terms(proposal[self.at_risk]) - hazard.terms(self.y[self.at_risk])
        accepted = np.bincount(self._person[self.at_risk], change, people) > np.log(self._stream.runif(people))
        self.y = np.where(accepted[self._person, None], proposal, self.y)


def completions(line: Timeline, thetas: np.ndarray, stream: RStream) -> Iterator[np.ndarray]:
    """Endless completed copies of the timeline's biomarkers. Deaths keep their missing values."""
    gaps = np.isnan(line.y) & ~line.died[:, None]
    while not gaps.any():
        yield line.y
    chain, k = _Chain(line, stream), line.y.shape[1]
    for _ in range(_SWEEPS_WITHOUT_HAZARD):
        chain.sweep(None)
    hazard = None
    if chain.dies.sum() >= (k + 1) * (k + 2):
        hazard = _Hazard(chain.t, chain.y[chain.at_risk], chain.dies, thetas)
    elif chain.dies.any():
        warn(f"{chain.dies.sum()} death(s) are too few to fit a hazard, so the imputations take no account of them.")
    sweeps = _BURN_IN
    while True:
        for _ in range(sweeps):
            chain.sweep(hazard)
        completed, sweeps = line.y.copy(), _SWEEPS_BETWEEN
        completed[gaps] = (chain.centre + chain.sd * chain.y)[gaps[~line.died]]
        yield completed
