"""The posterior of beta, B and theta with the latents integrated out, and the error of that integration."""

import numpy as np

from lifecourse.sampling import LogDensity
from nhanesjoint.cohort import Cohort
from nhanesjoint.coordinates import choose_coordinates, rough_position
from nhanesjoint.latent_points import covariate_moments
from nhanesjoint.marginal_kernel import log_posterior
from nhanesjoint.model import Model
from nhanesjoint.quadrature import build_rule


class MarginalPosterior:
    """What every integration rule and centring of one cohort and model has in common."""

    def __init__(self, cohort: Cohort, hyperparameters: np.ndarray, model: Model) -> None:
        self.cohort, self.hyperparameters, self.model = cohort, hyperparameters, model
        self.means, self.covariance = covariate_moments(cohort.statistics, cohort.score, hyperparameters, model)
        self.coordinates = choose_coordinates(cohort, self.means)

    def rough_position(self) -> tuple[np.ndarray, np.ndarray]:
        """Where to look for the mode, and rough standard errors."""
        spread = self.means.std(axis=0)
        within = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2).mean(axis=0))
        # A covariate that the readings cannot tell apart between people still varies within them.
        spread[-len(within) :] = np.maximum(spread[-len(within) :], within / 10)
        return rough_position(self.cohort, self.coordinates, spread)


class Integrated:
    """A marginal posterior under one integration rule."""

    def __init__(self, posterior: MarginalPosterior, points: int, rng: np.random.Generator) -> None:
        cohort, coordinates = posterior.cohort, posterior.coordinates
        rule = build_rule(cohort, posterior.hyperparameters, posterior.model, posterior.covariance, points, rng)
        exit_age = cohort.age + cohort.time - coordinates.pivot[cohort.group]
        people = np.vstack([exit_age, cohort.time, cohort.event, (posterior.means - coordinates.reference).T])
        people = np.ascontiguousarray(people[:, rule.person], dtype=np.float32)
        people[:, len(cohort) :] = 0  # With no time and no event, those who fill the last block add nothing.
        self.points, self._coordinates = points, coordinates
        self._arrays = (
            coordinates.pivot,
            people,
            cohort.group[rule.person],
            rule.offsets,
            rule.deviation,
            rule.weight,
        )

    def density(self, centering: np.ndarray) -> LogDensity:
        """The log posterior and its gradient as a function of the position."""
        arguments = (centering - self._coordinates.reference, *self._arrays)

        def value_and_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
            gradient = np.zeros(len(position))
            return log_posterior(np.array(position), *arguments, gradient), gradient

        return value_and_gradient


def integration_error(used: LogDensity, finer: LogDensity, positions: np.ndarray) -> float:
    """The standard deviation, over posterior draws, of the difference between two rules' log densities.

    By the Cauchy-Schwarz inequality no posterior mean moves, to first order, by more than this many posterior standard
    deviations when one rule replaces the other.
    """
    difference = np.array([finer(position)[0] - used(position)[0] for position in positions])
    return float(difference.std(ddof=1)) if np.isfinite(difference).all() else np.inf
