"""A fit's draws together with its people, from which every summary is computed."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nhanesjoint.centering import evenly_spaced
from nhanesjoint.cohort import Cohort
from nhanesjoint.coordinates import Parameters
from nhanesjoint.latent_draws import LatentDraw, LatentPool
from nhanesjoint.latent_points import covariate_moments
from nhanesjoint.model import Model


@dataclass(frozen=True)
class LatentSummary:
    """Means for each person, and for each draw the covariates' standard deviations with |Delta| and with Delta."""

    latents: np.ndarray
    cumulative_hazard: np.ndarray
    sd: np.ndarray
    signed_sd: np.ndarray


@dataclass(frozen=True)
class Draws:
    """Pooled draws as (draw, ...), each with its own row of `centering`."""

    model: Model
    cohort: Cohort
    hyperparameters: np.ndarray
    parameters: Parameters
    centering: np.ndarray
    seed: int

    def __len__(self) -> int:
        return len(self.centering)

    def spaced(self, count: int) -> "Draws":
        """This many draws, evenly spaced."""
        rows = evenly_spaced(len(self), count)
        parameters = Parameters(*(values[rows] for values in self.parameters))
        return Draws(self.model, self.cohort, self.hyperparameters, parameters, self.centering[rows], self.seed)

    def reduced(self, name: str) -> Parameters:
        """The parameters of a reduced model, with the centring taken into log B."""
        beta, log_B, theta = self.parameters
        beta = beta * self.model.kept(name)
        return Parameters(beta, log_B - (beta * self.centering).sum(axis=1, keepdims=True), theta * (name != "no_age"))

    def latents(self) -> Iterator[LatentDraw]:
        """Everyone's latents at each draw, given readings and survival. They are the same at every call."""
        rng = np.random.default_rng([self.seed, 2])
        pool = LatentPool(self.cohort, self.hyperparameters, self.model, rng)
        return pool.given_survival(self.parameters, self.centering, rng)

    @functools.cached_property
    def covariates_given_readings(self) -> np.ndarray:
        """Each person's mean covariates, which have not seen the outcome."""
        return covariate_moments(self.cohort.statistics, self.cohort.score, self.hyperparameters, self.model)[0]

    @functools.cached_property
    def latent_summary(self) -> LatentSummary:
        latents, hazard = np.zeros((8, len(self.cohort))), np.zeros(len(self.cohort))
        sd, signed_sd = np.empty((2, *self.centering.shape))
        for index, draw in enumerate(self.latents()):
            latents += draw.latents
            hazard += draw.cumulative_hazard
            sd[index] = draw.covariates.std(axis=1, ddof=1)
            signed_sd[index] = self._signed(draw).std(axis=1, ddof=1)
        return LatentSummary(latents.T / len(self), hazard / len(self), sd, signed_sd)

    def _signed(self, draw: LatentDraw) -> np.ndarray:
        """The covariates with Delta in place of its size."""
        covariates = draw.covariates.copy()
        covariates[[self.model.names.index(name) for name in ("sys_delta", "dia_delta")]] = draw.latents[1::4]
        return covariates

    def quartile_spread(self, signed: bool) -> np.ndarray:
        """The upper quartile less the median of each covariate, for each draw."""
        rows = []
        for draw in self.latents():
            columns = self._signed(draw) if signed else draw.covariates
            median, upper = np.quantile(np.sort(columns), [0.5, 0.75], axis=1)
            rows.append(upper - median)
        return np.array(rows)
