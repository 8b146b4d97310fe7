"""The steps of a fit: choose the integration rule and the centring at the mode, sample, then check both."""

import dataclasses
from typing import Any

import numpy as np

from lifecourse.compiled import one_blas_thread
from lifecourse.laplace import laplace
from lifecourse.sampling import LogDensity, sample_nuts
from nhanesjoint import centering as centre
from nhanesjoint.cohort import Cohort
from nhanesjoint.latent_draws import LatentPool
from nhanesjoint.latent_model import LatentPosterior
from nhanesjoint.marginal import Integrated, MarginalPosterior, integration_error
from nhanesjoint.model import Model
from nhanesjoint.quadrature import FEWEST_POINTS

_ERROR_SOUGHT = 0.05
_MOST_CHOSEN_POINTS = 128
_SMALL_COHORT = 500  # Its wide posterior needs more points, and they cost little.
_FINER = 4  # The rule that checks another has this many times its points.
_CHECKED_DRAWS = 64
_MOST_ITERATIONS = 12
_MOST_SAMPLINGS = 3
_LEAST_EFFICIENCY = 0.8  # Below this, "iterate" samples again in place of reweighting.


@dataclasses.dataclass(frozen=True)
class Sample:
    """Positions and statistics as (chain, draw, ...); `centering` is one vector, or one for each draw."""

    positions: np.ndarray
    centering: np.ndarray
    stats: dict[str, np.ndarray]
    interrupted: bool
    integration_error: float | None = None
    efficiency: float = 1.0

    def reweighted(self, weights: np.ndarray, centering: np.ndarray, rng: np.random.Generator) -> "Sample":
        kept = centre.resample(weights, rng)
        return dataclasses.replace(
            self,
            positions=self.positions[kept],
            centering=centering if centering.ndim == 1 else centering[kept],
            stats={name: values[kept] for name, values in self.stats.items()},
            efficiency=centre.efficiency(weights),
        )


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
        self._kind = centering if isinstance(centering, str) else "fixed"
        means = centre.centres(self._marginal.means.T, np.zeros(len(model.names)), model)
        self._centering = means if isinstance(centering, str) else centering
        self._points_are_given = points is not None
        self._pool: LatentPool | None = None
        self._use_points(points or FEWEST_POINTS * (4 if len(cohort) < _SMALL_COHORT else 1))
        self._mode, scale = self._marginal.rough_position()
        self._covariance = np.diag(scale**2)
        self.coordinates = self._marginal.coordinates
        self.history: list[list[Any]] = []

    def sample(self, method: str, **settings: Any) -> Sample:
        """Run NUTS with these settings, and bring the draws to their final centring."""
        run = self._sample_marginal if method == "marginal" else self._sample_latent
        with one_blas_thread():
            self._find_mode()
            self._centre_at_mode()
            sample = run(settings)
            if self._kind == "auto" and method == "marginal":
                return self._to_auto(sample)
            for sampling in range(1, _MOST_SAMPLINGS + 1) if self._kind == "iterate" else ():
                sample, distant = self._iterate(sample)
                if distant is None or sample.interrupted or sampling == _MOST_SAMPLINGS:
                    break
                self._centering = distant
                self._find_mode()
                sample = run(settings)
        return sample

    def _use_points(self, points: int) -> None:
        self.points, self._rule = points, Integrated(self._marginal, points, self._rng)
        self._finer: Integrated | None = None

    def _latents(self) -> LatentPool:
        if self._pool is None:
            marginal = self._marginal
            self._pool = LatentPool(marginal.cohort, marginal.hyperparameters, marginal.model, self._rng)
        return self._pool

    def _find_mode(self) -> None:
        density = self._rule.density(self._centering)
        self._mode, self._covariance = laplace(density, self._mode, np.linalg.cholesky(self._covariance))

    def _normal_draws(self, count: int = _CHECKED_DRAWS) -> np.ndarray:
        return self._rng.multivariate_normal(self._mode, self._covariance, count, method="cholesky")

    def _centre_at_mode(self) -> None:
        """Settle the centring on the normal approximation, which costs little beside sampling."""
        if self._kind == "auto":
            parameters = self.coordinates.parameters(self._normal_draws(4 * _CHECKED_DRAWS), self._centering)
            self._centering = centre.nearest_to_auto(self._latents(), parameters, self._centering, self._rng)
            self._find_mode()
        for _ in range(_MOST_ITERATIONS if self._kind == "iterate" else 0):
            self._centering, change = self._step("mode", self._mode, self._centering)
            self._find_mode()
            if abs(change) < centre.TOLERANCE:
                break

    def _choose_points(self) -> None:
        while self.points < _MOST_CHOSEN_POINTS:
            if self._error(self._rule.density(self._centering), self._normal_draws()) < _ERROR_SOUGHT:
                break
            self._use_points(2 * self.points)
            self._find_mode()

    def _error(self, density: LogDensity, positions: np.ndarray) -> float:
        if self._finer is None:
            self._finer = Integrated(self._marginal, _FINER * self.points, self._rng)
        return integration_error(density, self._finer.density(self._centering), positions)

    def _sample_marginal(self, settings: dict[str, Any]) -> Sample:
        if not self._points_are_given:
            self._choose_points()
        whole = self._rule.density(self._centering)
        quick = self._rule.quick_density(self._centering, self._mode, self._covariance, self._normal_draws())
        for density in (whole,) if quick is None else (quick, whole):
            chains = sample_nuts(density, self._mode, self._covariance, **settings)
            pooled = chains.draws.reshape(-1, len(self._mode))
            enough = len(pooled) >= _CHECKED_DRAWS
            checked = pooled[centre.evenly_spaced(len(pooled), _CHECKED_DRAWS)] if enough else self._normal_draws()
            # The expansion was tried only on a normal approximation, and the draws may have gone further.
            if chains.interrupted or integration_error(density, whole, checked) < _ERROR_SOUGHT:
                break
        return Sample(chains.draws, self._centering, chains.stats, chains.interrupted, self._error(density, checked))

    def _sample_latent(self, settings: dict[str, Any]) -> Sample:
        auto, approximation = self._kind == "auto", (self._mode, self._covariance)
        hyperparameters = self._marginal.hyperparameters
        density = LatentPosterior(
            self._latents(), hyperparameters, self.coordinates, approximation, self._centering, auto
        )
        origin, variances = np.zeros(density.size), np.ones(density.size)
        chains = sample_nuts(density, origin, variances, keep=density.position_and_centering, **settings)
        positions, centering = np.split(chains.draws, [len(self._mode)], axis=-1)
        return Sample(positions, centering if auto else self._centering, chains.stats, chains.interrupted)

    def _step(self, stage: str, positions: np.ndarray, centering: np.ndarray) -> tuple[np.ndarray, float]:
        """The centring that these positions lead to, and beta times the change."""
        parameters = self.coordinates.parameters(positions.reshape(-1, len(self._mode)), centering)
        proposed = centre.next_centering(self._latents(), parameters, centering, self._rng)
        change = float(parameters.beta.mean(axis=0) @ (proposed - centering))
        self.history.append([stage, change, *centering])
        return proposed, change

    def _iterate(self, drawn: Sample) -> tuple[Sample, np.ndarray | None]:
        """Follow the centring by reweighting; also gives the next one if it is too distant for that."""
        sample = drawn
        for iteration in range(1, _MOST_ITERATIONS + 1):
            proposed, change = self._step("draws", sample.positions, sample.centering)
            if abs(change) < centre.TOLERANCE or iteration == _MOST_ITERATIONS:
                break
            weights = centre.weights_for(self.coordinates, drawn.positions, drawn.centering, proposed)
            if centre.efficiency(weights) < _LEAST_EFFICIENCY:
                return sample, proposed
            sample = drawn.reweighted(weights, proposed, self._rng)
        return sample, None

    def _to_auto(self, drawn: Sample) -> Sample:
        """Give each draw latents and its own centring, and weight it for the change."""
        parameters = self.coordinates.parameters(drawn.positions.reshape(-1, len(self._mode)), drawn.centering)
        each = centre.centering_of_each_draw(self._latents(), parameters, drawn.centering, self._rng)
        each = each.reshape(*drawn.positions.shape[:2], -1)
        return drawn.reweighted(
            centre.weights_for(self.coordinates, drawn.positions, drawn.centering, each), each, self._rng
        )
