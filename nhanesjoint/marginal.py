"""The posterior of beta, B and theta with the latents integrated out, and the error of that integration."""

import numpy as np

from lifecourse.sampling import LogDensity
from nhanesjoint.cohort import Cohort
from nhanesjoint.coordinates import choose_coordinates, rough_position
from nhanesjoint.latent_points import covariate_moments
from nhanesjoint.marginal_kernel import log_posterior
from nhanesjoint.model import Model
from nhanesjoint.quadrature import LANES, build_rule

_HARD_SHARES = (1 / 64, 1 / 16, 1 / 8)
_EXPANSION_ERROR = 0.03
_EVENTS_FOR_EXPANSION = 500  # Its error falls with the square root of the deaths.


class MarginalPosterior:
    """What every integration rule and centring of one cohort and model has in common."""

    def __init__(self, cohort: Cohort, hyperparameters: np.ndarray, model: Model) -> None:
        self.cohort, self.hyperparameters, self.model = cohort, hyperparameters, model
        self.means, self.covariance = covariate_moments(cohort.statistics, cohort.score, hyperparameters, model)
        self.variances = np.diagonal(self.covariance, axis1=1, axis2=2)
        self.coordinates = choose_coordinates(cohort, self.means)

    def rough_position(self) -> tuple[np.ndarray, np.ndarray]:
        """Where to look for the mode, and rough standard errors."""
        spread = self.means.std(axis=0)
        within = np.sqrt(self.variances.mean(axis=0))
        # A covariate that the readings cannot tell apart between people still varies within them.
        spread[-len(within) :] = np.maximum(spread[-len(within) :], within / 10)
        return rough_position(self.cohort, self.coordinates, spread)


class Integrated:
    """A marginal posterior under one integration rule."""

    def __init__(self, posterior: MarginalPosterior, points: int, rng: np.random.Generator) -> None:
        cohort, coordinates = posterior.cohort, posterior.coordinates
        rule = build_rule(cohort, posterior.hyperparameters, posterior.model, posterior.covariance, points, rng)
        exit_age = cohort.age + cohort.time - coordinates.pivot[cohort.group]
        people = np.vstack(
            [exit_age, cohort.time, cohort.event, (posterior.means - coordinates.reference).T, posterior.variances.T]
        )
        people = people[:, rule.person].astype(np.float32)
        people[:, len(cohort) :] = 0  # With no time and no event, those who fill the last block add nothing.
        self._coordinates, self._blocks, self._events = coordinates, len(rule.unit), cohort.event.sum()
        self._arrays = (
            coordinates.pivot,
            np.ascontiguousarray(people.reshape(len(people), -1, LANES).swapaxes(0, 1)),
            cohort.group[rule.person],
            rule.offsets,
            rule.deviation,
            rule.unit,
            rule.weight,
        )

    def density(self, centering: np.ndarray, blocks: int | None = None) -> LogDensity:
        """The log posterior and its gradient, integrating over the hardest `blocks` of people or over everyone."""
        arguments = (centering - self._coordinates.reference, self._blocks if blocks is None else blocks, *self._arrays)

        def value_and_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
            gradient = np.zeros(len(position))
            return log_posterior(np.array(position), *arguments, gradient), gradient

        return value_and_gradient

    def quick_density(
        self, centering: np.ndarray, mode: np.ndarray, covariance: np.ndarray, trials: np.ndarray
    ) -> LogDensity | None:
        """The cheapest stand-in for `density` that agrees with it at the positions `trials`, if there is one.

        In a large cohort, integration adds only a small and nearly quadratic term to what most people's means and
        variances give. One Taylor expansion then serves them all, and only the hardest need their points.
        """
        whole = self.density(centering)
        for share in _HARD_SHARES if self._events >= _EVENTS_FOR_EXPANSION else ():
            hardest = self.density(centering, int(np.ceil(share * self._blocks)))
            quick = _with_expansion(hardest, whole, mode, np.linalg.cholesky(covariance))
            if integration_error(quick, whole, trials) < _EXPANSION_ERROR:
                return quick
        return None


def _with_expansion(rough: LogDensity, whole: LogDensity, mode: np.ndarray, factor: np.ndarray) -> LogDensity:
    """`rough` plus the second-order expansion of ``whole - rough``; far from the mode, `whole` itself."""
    whiten = np.linalg.inv(factor)

    def gap(position: np.ndarray) -> np.ndarray:
        return (whole(position)[1] - rough(position)[1]) @ factor

    constant, slope = whole(mode)[0] - rough(mode)[0], gap(mode)
    curvature = np.array([gap(mode + way) - gap(mode - way) for way in factor.T]) / 2
    curvature = (curvature + curvature.T) / 2
    reach = 3 * len(mode) + 20  # In squared SDs; a normal posterior passes it less than once in a million draws.

    def value_and_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
        step = whiten @ (position - mode)
        if not step @ step < reach:
            return whole(position)
        value, gradient = rough(position)
        pull = curvature @ step
        return value + constant + (slope + pull / 2) @ step, gradient + (slope + pull) @ whiten

    return value_and_gradient


def integration_error(used: LogDensity, finer: LogDensity, positions: np.ndarray) -> float:
    """The standard deviation, over posterior draws, of the difference between two rules' log densities.

    By the Cauchy-Schwarz inequality no posterior mean moves, to first order, by more than this many posterior standard
    deviations when one rule replaces the other.
    """
    difference = np.array([finer(position)[0] - used(position)[0] for position in positions])
    return float(difference.std(ddof=1)) if np.isfinite(difference).all() else np.inf
