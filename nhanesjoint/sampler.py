"""The steps of a fit: choose the integration rule and the centring at the mode, sample, then check both."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lifecourse.errors import ConvergenceWarning, warn
from lifecourse.laplace import laplace
from lifecourse.sampling import Chains, sample_nuts
from lifecourse.workers import one_blas_thread
from nhanesjoint.centering import (
    TOLERANCE,
    centering_of_each_draw,
    centres,
    evenly_spaced,
    next_centering,
    resample_for,
)
from nhanesjoint.cohort import Cohort
from nhanesjoint.coordinates import Parameters
from nhanesjoint.latent_draws import LatentPool
from nhanesjoint.latent_model import LatentPosterior
from nhanesjoint.marginal import Integrated, MarginalPosterior, integration_error
from nhanesjoint.model import Model
from nhanesjoint.quadrature import FEWEST_POINTS

_ERROR_SOUGHT = 0.05
_MOST_CHOSEN_POINTS = 128
_FINER = 4  # The rule that checks another has this many times its points.
_CHECKED_DRAWS = 48
_MOST_ITERATIONS = 12


@dataclass(frozen=True)
class Sample:
    """Draws as (chain, draw, ...); `centering` is one vector, or one for each draw."""

    parameters: Parameters
    centering: np.ndarray
    stats: dict[str, np.ndarray]
    integration_error: float | None
    interrupted: bool


class JointSampler:
    """One fit in progress. `history` has a row for each centring tried: stage, beta . (next change), centres."""

    def __init__(
        self,
        cohort: Cohort,
        hyperparameters: np.ndarray,
        model: Model,
        centering: str | np.ndarray,
        points: int | None,
        seed: int,
    ) -> None:
        self._rng = np.random.default_rng([seed, 1])
        self._marginal = MarginalPosterior(cohort, hyperparameters, model)
        self._coordinates = self._marginal.coordinates
        self._kind = centering if isinstance(centering, str) else "fixed"
        self._given_points = points
        self._pool: LatentPool | None = None
        self.points = points or FEWEST_POINTS
        self.history: list[list[Any]] = []
        means = centres(self._marginal.means.T, np.zeros(len(model.names)), model)
        self._centering = means if isinstance(centering, str) else centering

    def sample(self, method: str, **settings: Any) -> Sample:
        """Run NUTS with these settings."""
        with one_blas_thread():
            self._approximate(choose_points=method == "marginal" and self._given_points is None)
            if method == "marginal":
                chains = sample_nuts(self._rule.density(self._centering), *self._approximation, **settings)
                return self._finish(chains, chains.draws, None)
            auto = self._kind == "auto"
            latent = LatentPosterior(
                self._latents(),
                self._marginal.hyperparameters,
                self._coordinates,
                self._approximation,
                self._centering,
                auto,
            )
            origin, variances = np.zeros(latent.size), np.ones(latent.size)
            chains = sample_nuts(latent, origin, variances, keep=latent.position_and_centering, **settings)
            positions, centering = np.split(chains.draws, [-len(self._centering)], axis=-1)
            return self._finish(chains, positions, centering)

    def _latents(self) -> LatentPool:
        if self._pool is None:
            marginal = self._marginal
            self._pool = LatentPool(marginal.cohort, marginal.hyperparameters, marginal.model, self._rng)
        return self._pool

    def _find_mode(self) -> None:
        mode, covariance = self._approximation
        self._approximation = laplace(self._rule.density(self._centering), mode, np.linalg.cholesky(covariance))

    def _approximate(self, choose_points: bool) -> None:
        """Settle the centring and the rule on the normal approximation, which costs little beside sampling."""
        start, scale = self._marginal.rough_position()
        self._approximation = start, np.diag(scale**2)
        self._rule = Integrated(self._marginal, self.points, self._rng)
        self._finer: Integrated | None = None
        self._find_mode()
        for _ in range(_MOST_ITERATIONS if self._kind != "fixed" else 0):
            self._centering, change = self._step("mode", self._approximation[0][None], self._centering)
            self._find_mode()
            if abs(change) < TOLERANCE / 2:
                break
        while choose_points and self.points < _MOST_CHOSEN_POINTS:
            nearby = self._rng.multivariate_normal(*self._approximation, _CHECKED_DRAWS, method="cholesky")
            if self._error(nearby) < _ERROR_SOUGHT:
                break
            self.points *= 2
            self._rule, self._finer = Integrated(self._marginal, self.points, self._rng), None
            self._find_mode()

    def _error(self, positions: np.ndarray) -> float:
        if self._finer is None:
            self._finer = Integrated(self._marginal, _FINER * self.points, self._rng)
        return integration_error(self._rule.density(self._centering), self._finer.density(self._centering), positions)

    def _step(self, stage: str, positions: np.ndarray, centering: np.ndarray) -> tuple[np.ndarray, float]:
        """The centring that these positions lead to, and beta times the change."""
        parameters = self._coordinates.parameters(positions.reshape(-1, positions.shape[-1]), centering)
        proposed = next_centering(self._latents(), parameters, centering, self._kind == "auto", self._rng)
        change = float(parameters.beta.mean(axis=0) @ (proposed - centering))
        if self._kind == "iterate":
            self.history.append([stage, change, *centering])
        return proposed, change

    def _finish(self, chains: Chains, positions: np.ndarray, latent_centering: np.ndarray | None) -> Sample:
        """Bring the draws to their final centring. `latent_centering` is what the latent model used for each."""
        count, length, size = positions.shape
        pooled, chain = positions.reshape(-1, size), np.arange(count)[:, None]
        error = self._error(pooled[evenly_spaced(len(pooled), _CHECKED_DRAWS)]) if latent_centering is None else None
        centering, kept = self._centering, np.tile(np.arange(length), (count, 1))
        if self._kind == "auto" and latent_centering is not None:
            centering = latent_centering
        elif self._kind == "auto":
            parameters = self._coordinates.parameters(pooled, centering)
            each = centering_of_each_draw(self._latents(), parameters, centering, self._rng).reshape(count, length, -1)
            kept = resample_for(self._coordinates, positions, centering, each, self._rng)
            centering = each[chain, kept]
        elif self._kind == "iterate":
            for _ in range(_MOST_ITERATIONS):
                proposed, change = self._step("draws", positions[chain, kept], centering)
                if abs(change) < TOLERANCE:
                    break
                centering = proposed
                kept = resample_for(self._coordinates, positions, self._centering, centering, self._rng)
            else:
                warn(
                    f"The centring did not settle: its last step changed log B by {change:.3f}. The draws are right "
                    "for the values in fit.centering.",
                    ConvergenceWarning,
                )
        parameters = self._coordinates.parameters(positions[chain, kept], centering)
        stats = {name: values[chain, kept] for name, values in chains.stats.items()}
        return Sample(parameters, centering, stats, error, chains.interrupted)
