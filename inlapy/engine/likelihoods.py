"""The observation models. A row of size 0 carries no information: that is how a missing response is held."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import special

_LOG_2PI = np.log(2 * np.pi)
_LARGEST_LOG = 300.0
_PIT_NODES, _PIT_WEIGHTS = special.roots_hermitenorm(16)
_PIT_WEIGHTS = _PIT_WEIGHTS / _PIT_WEIGHTS.sum()


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """Responses `y` with their `size` (exposure, trials or count); `rest` is the part that no predictor enters."""

    y: np.ndarray
    size: np.ndarray
    rest: np.ndarray

    family: ClassVar[str]

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, y=self.y[rows], size=self.size[rows], rest=self.rest[rows])

    def without(self, row: int) -> Self:
        keep = np.arange(len(self.y)) != row
        return replace(self, y=self.y * keep, size=self.size * keep, rest=self.rest * keep)

    def pooled(self, pool: np.ndarray, count: int) -> Self:
        """One row for each group of rows that share a predictor, with the same total likelihood."""
        y, size, rest = (np.bincount(pool, values, count) for values in (self.y, self.size, self.rest))
        return replace(self, y=y, size=size, rest=rest)

    @abstractmethod
    def log_density(self, eta: np.ndarray, tau: float) -> np.ndarray:
        """By row, with every constant. `tau` is the precision of Gaussian observations."""

    @abstractmethod
    def derivatives(self, eta: np.ndarray, tau: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first, minus the second, and the third derivative of the log density by the predictor."""

    @abstractmethod
    def rough_predictor(self) -> np.ndarray:
        """A finite predictor near each response, to linearise about at the start."""

    @abstractmethod
    def cdf(self, eta: np.ndarray, tau: float) -> np.ndarray:
        """P(Y <= y) given the predictor."""

    @abstractmethod
    def predictive_cdf(self, mean: np.ndarray, variance: np.ndarray, tau: float) -> np.ndarray:
        """P(Y <= y) when the predictor is normal."""


class Gaussian(Likelihood):
    """`y` is the mean of `size` observations, and `rest` their sum of squares about it."""

    family = "gaussian"

    @classmethod
    def of(cls, y: np.ndarray, size: np.ndarray) -> Self:
        return cls(y, size, np.zeros(len(y)))

    def pooled(self, pool: np.ndarray, count: int) -> Self:
        size = np.bincount(pool, self.size, count)
        mean = np.bincount(pool, self.size * self.y, count) / np.maximum(size, 1)
        return replace(self, y=mean, size=size, rest=np.bincount(pool, self.size * (self.y - mean[pool]) ** 2, count))

    def log_density(self, eta: np.ndarray, tau: float) -> np.ndarray:
        return (self.size * (np.log(tau) - _LOG_2PI) - tau * self.squares(eta)) / 2

    def squares(self, eta: np.ndarray) -> np.ndarray:
        return self.size * (self.y - eta) ** 2 + self.rest

    def derivatives(self, eta: np.ndarray, tau: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return tau * self.size * (self.y - eta), tau * self.size, np.zeros(len(eta))

    def rough_predictor(self) -> np.ndarray:
        return self.y

    def cdf(self, eta: np.ndarray, tau: float) -> np.ndarray:
        return special.ndtr((self.y - eta) * np.sqrt(tau))

    def predictive_cdf(self, mean: np.ndarray, variance: np.ndarray, tau: float) -> np.ndarray:
        return special.ndtr((self.y - mean) / np.sqrt(variance + 1 / tau))


class _Counts(Likelihood):
    """A count is at most y exactly when the predictor lies below a random threshold."""

    @abstractmethod
    def _threshold_quantiles(self, probabilities: np.ndarray) -> np.ndarray: ...

    @cached_property
    def _thresholds(self) -> np.ndarray:
        return self._threshold_quantiles(special.ndtr(_PIT_NODES)[:, None])

    def predictive_cdf(self, mean: np.ndarray, variance: np.ndarray, tau: float) -> np.ndarray:
        # Quadrature runs over the narrower of predictor and threshold, where the other's cdf is smooth.
        sd, middle = np.sqrt(variance), len(_PIT_NODES) // 2
        spread = (self._thresholds[middle] - self._thresholds[middle - 1]) / (2 * _PIT_NODES[middle])
        result = np.empty(len(mean))
        wide, narrow = np.flatnonzero(sd > spread), np.flatnonzero(~(sd > spread))
        result[wide] = _PIT_WEIGHTS @ special.ndtr((self._thresholds[:, wide] - mean[wide]) / sd[wide])
        result[narrow] = _PIT_WEIGHTS @ self.take(narrow).cdf(mean[narrow] + sd[narrow] * _PIT_NODES[:, None], tau)
        return result


class Poisson(_Counts):
    """Counts with mean ``size * exp(eta)``."""

    family = "poisson"

    @classmethod
    def of(cls, y: np.ndarray, size: np.ndarray) -> Self:
        return cls(y, size, special.xlogy(y, size) - special.gammaln(y + 1))

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        return self.size * np.exp(np.minimum(eta, _LARGEST_LOG))

    def log_density(self, eta: np.ndarray, _tau: float) -> np.ndarray:
        return self.y * eta - self._mean(eta) + self.rest

    def derivatives(self, eta: np.ndarray, _tau: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean = self._mean(eta)
        return self.y - mean, mean, -mean

    def rough_predictor(self) -> np.ndarray:
        overall = (self.y.sum() + 0.5) / self.size.sum()
        return np.log((self.y + 1) / (self.size + 1 / overall))

    def cdf(self, eta: np.ndarray, _tau: float) -> np.ndarray:
        mean = self._mean(eta)
        if np.all(self.y <= 1):  # Every Cox model; far quicker than the incomplete gamma function.
            return np.exp(-mean) * (1 + self.y * mean)
        return special.pdtr(self.y, mean)

    def _threshold_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        counts, which = np.unique(self.y, return_inverse=True)
        return np.log(special.gammaincinv(counts + 1, probabilities))[:, which] - np.log(self.size)


class Binomial(_Counts):
    """Successes in `size` trials, with the logit link."""

    family = "binomial"

    @classmethod
    def of(cls, y: np.ndarray, size: np.ndarray) -> Self:
        return cls(y, size, special.gammaln(size + 1) - special.gammaln(y + 1) - special.gammaln(size - y + 1))

    def log_density(self, eta: np.ndarray, _tau: float) -> np.ndarray:
        softplus = np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))
        return self.y * eta - self.size * softplus + self.rest

    def derivatives(self, eta: np.ndarray, _tau: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        success, failure = special.expit(eta), special.expit(-eta)
        weight = self.size * success * failure
        return self.y * failure - (self.size - self.y) * success, weight, weight * (success - failure)

    def rough_predictor(self) -> np.ndarray:
        overall = (self.y.sum() + 0.5) / (self.size.sum() + 1)
        return special.logit((self.y + overall) / (self.size + 1))

    def cdf(self, eta: np.ndarray, _tau: float) -> np.ndarray:
        failures = self.size - self.y
        return np.where(failures > 0, special.betainc(np.maximum(failures, 1), self.y + 1, special.expit(-eta)), 1.0)

    def _threshold_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        failures = self.size - self.y
        quantiles = special.logit(special.betaincinv(self.y + 1, np.maximum(failures, 1), probabilities))
        return quantiles + np.where(failures > 0, 0.0, _LARGEST_LOG)
