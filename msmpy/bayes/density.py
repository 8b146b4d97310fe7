"""The log posterior of a model in unconstrained coordinates, and its mode."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.laplace import laplace
from lifecourse.sampling import LogDensity
from msmpy.bayes.ordering import Ordering, Term
from msmpy.bayes.priors import BIAS_C, BIAS_D
from msmpy.fitting.estimate import impossibility
from msmpy.fitting.objective import Objective, predictor_metric
from msmpy.fitting.starts import first_start, neutral_start
from msmpy.likelihood import Likelihood

# Roughly the information that one subject gives about a log rate. It only scales the search for the mode.
_INFORMATION_PER_SUBJECT = 0.2


class LogPosterior:
    """The log posterior, up to a constant, with its gradient. It may be called from several threads.

    Attributes
    ----------
    mode, covariance : numpy.ndarray
        Its normal approximation.
    """

    def __init__(self, likelihood: Likelihood, priors: pd.DataFrame, chains: Sequence[Sequence[Term]]) -> None:
        self._likelihood, self._parameters = likelihood, likelihood.model.parameters
        self._prior_mean, self._prior_precision = priors["mean"].to_numpy(), priors["sd"].to_numpy() ** -2.0
        labels, size = self._parameters.free_labels, len(priors)
        # The free parameters are shift + matrix @ coordinates, which turns c + d into d.
        self._matrix, self._shift = np.eye(size), np.zeros(size)
        if BIAS_D in labels and BIAS_C in labels:
            self._matrix[labels.index(BIAS_D), labels.index(BIAS_C)] = -1.0
        elif BIAS_D in labels:
            self._shift[labels.index(BIAS_D)] = -self._parameters.start[likelihood.model.layout.bias[0]]

        self._ordering = Ordering(chains, list(priors.index), np.ones(size))  # Refuses bad chains before any search.
        starts = self._starts()
        self.mode, self.covariance = _highest_mode(self._unordered, starts, self._rough_scale())
        if chains:
            self._ordering = Ordering(chains, list(priors.index), np.sqrt(np.diag(self.covariance)))
            starts = [self._ordering.free_near(start) for start in (self.mode, *starts)]
            self.mode, self.covariance = _highest_mode(self, starts, np.sqrt(np.diag(self.covariance)))

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        coordinates, log_jacobian, tape = self._ordering.constrain(position)
        value, gradient = self._unordered(coordinates)
        return value + log_jacobian, self._ordering.pull_back(gradient, tape)

    def free_parameters(self, position: np.ndarray) -> np.ndarray:
        """The model's free parameters at a position of the sampler."""
        return self._shift + self._matrix @ self._ordering.constrain(position)[0]

    def _unordered(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        free, distance = self._shift + self._matrix @ coordinates, coordinates - self._prior_mean
        value, gradient = self._likelihood.value_and_gradient(self._parameters.expand(free))
        pull = self._prior_precision * distance
        return value - distance @ pull / 2, self._parameters.pull_back(free, gradient) @ self._matrix - pull

    def _starts(self) -> list[np.ndarray]:
        objective = Objective(self._likelihood, self._parameters)
        first = first_start(objective)
        if not np.isfinite(objective(first)[0]):
            raise InputError(impossibility(self._likelihood, objective.estimates(first)))
        return [
            np.linalg.solve(self._matrix, objective.free(z) - self._shift) for z in (first, neutral_start(objective))
        ]

    def _rough_scale(self) -> np.ndarray:
        model = self._likelihood.model
        information = _INFORMATION_PER_SUBJECT * model.weights.sum() * predictor_metric(model, self._parameters)
        precision = self._matrix.T @ information @ self._matrix + np.diag(self._prior_precision)
        return np.linalg.inv(np.linalg.cholesky(precision)).T


def _highest_mode(
    density: LogDensity, starts: Sequence[np.ndarray], scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of modes that are about equally high, such as those that only swap labels, the one from the earliest start."""
    with np.errstate(all="ignore"):
        found = [laplace(density, start, scale) for start in starts if np.isfinite(density(start)[0])]
    if not found:
        raise InputError("The likelihood is zero at the starting values, once they are moved to meet order.")
    heights = np.array([density(mode)[0] for mode, _ in found])
    return found[int(np.argmax(heights > heights.max() - 0.1))]
