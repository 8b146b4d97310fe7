"""Posterior moments and draws of the rates in an age-period-cohort table. Arrays are (period, age)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from inlapy.engine.approximation import Approximation
from inlapy.engine.mixtures import Mixtures
from lifecourse.compiled import one_blas_thread

_VALUES_AT_ONCE = 10_000_000


@dataclass(frozen=True, eq=False)
class Rates:
    """The rates ``exp(eta)`` of a fit whose rows run through the periods first."""

    approximation: Approximation
    periods: int

    @property
    def _pool(self) -> np.ndarray:
        """The pooled row of each cell, running through the ages first."""
        return self.approximation.model.pool.reshape(-1, self.periods).T.ravel()

    @property
    def _logs(self) -> Mixtures:
        return self.approximation.predictors.reported.take(self._pool)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of each rate."""
        mean, sd = self._logs.mix(*self._logs.exp_moments())
        return mean.reshape(self.periods, -1), sd.reshape(self.periods, -1)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """With the levels as a third axis."""
        return np.exp(self._logs.quantiles(levels)).reshape(self.periods, -1, len(levels))

    @one_blas_thread()
    def weighted_sum(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """By period, the mean and sd of a weighted sum over ages; then the same by BAPC's delta method."""
        logs, shape = self._logs, (self.periods, -1, len(self.approximation.points.weights))
        means, variances = (part.reshape(shape) for part in logs.exp_moments())
        centre = logs.moments()[0].reshape(self.periods, -1)
        slopes, cells = weights * np.exp(centre), self.approximation.model.layout.matrix[self._pool]
        away = logs.means.reshape(shape) - centre[..., None]
        exact, linear = np.empty((2, self.periods, shape[2]))
        for point, (_, at) in enumerate(self.approximation.conditionals()):
            covariance = at.factor.group_covariances(cells, centre.shape[1])
            linear[:, point] = np.einsum("ji,jik,jk->j", slopes, covariance, slopes)
            # The correlations are those of a lognormal; the standard deviations allow for skewness.
            relative = np.expm1(np.minimum(covariance, 600.0))
            scaled = weights * np.sqrt(variances[..., point] / np.einsum("jii->ji", relative))
            exact[:, point] = np.einsum("ji,jik,jk->j", scaled, relative, scaled)
        mean, sd = logs.mix((weights[..., None] * means).sum(axis=1), exact)
        return mean, sd, slopes.sum(axis=1), logs.mix((slopes[..., None] * away).sum(axis=1), linear)[1]

    def draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Joint draws of the rates, with the draws as a first axis.

        Normal draws at each point are carried onto the reported marginals' quantiles, rank by rank, so that they
        keep both their dependence and their skewness.
        """
        cells = self.approximation.model.layout.matrix[self._pool]
        step = max(1, _VALUES_AT_ONCE // cells.shape[1])
        sizes = np.diff([*range(0, count, step), count])
        logs = np.concatenate([cells @ self.approximation.draw(size, generator)[1].T for size in sizes], axis=1)
        scores, by_rank = np.linspace(-4.5, 4.5, 19), ndtri((np.arange(count) + 0.5) / count)
        for cell, quantiles in zip(logs, self._logs.quantiles(ndtr(scores)), strict=True):
            cell[np.argsort(cell)] = np.interp(by_rank, scores, quantiles)
        return np.exp(logs.T).reshape(count, self.periods, -1)
