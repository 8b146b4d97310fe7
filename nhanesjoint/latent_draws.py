"""Latents given readings and survival, drawn again for any draw of beta, B and theta.

Given those parameters people are independent, so a fit need not store its latents. Each person has a pool of draws
given the readings alone, and Metropolis steps within the pool bring in their survival.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nhanesjoint.cohort import Cohort
from nhanesjoint.coordinates import Parameters
from nhanesjoint.latent_points import batches, draw_latents
from nhanesjoint.model import Model

_POOL = 64
_FIRST_STEPS, _STEPS = 20, 3  # About nine proposals in ten are accepted.


class LatentDraw(NamedTuple):
    """Arrays of (latent, person) and (covariate, person), and each person's cumulative hazard over follow-up."""

    latents: np.ndarray
    covariates: np.ndarray
    cumulative_hazard: np.ndarray


def cumulative_hazard(
    log_level: np.ndarray, theta: np.ndarray, age: np.ndarray, time: np.ndarray | float
) -> np.ndarray:
    """The integral of ``exp(log_level + theta * a)`` over `time` years from `age`; theta may be zero."""
    span = np.maximum(theta * time, 1e-300)
    return np.exp(log_level + theta * age + span) * time * (-np.expm1(-span) / span)


class LatentPool:
    """Draws of everyone's latents given the readings, as (slot, latent, person)."""

    def __init__(self, cohort: Cohort, hyperparameters: np.ndarray, model: Model, rng: np.random.Generator) -> None:
        self.cohort, self.model = cohort, model
        self.latents = np.empty((_POOL, 8, len(cohort)), np.float32)
        for batch in batches(len(cohort), _POOL):
            self.latents[..., batch] = draw_latents(cohort.statistics[batch], hyperparameters, _POOL, rng).transpose(
                1, 2, 0
            )
        self.covariates = np.array([model.columns(slot, cohort.score.astype(np.float32)) for slot in self.latents])
        self._typical = self.covariates[0].mean(axis=1)

    def given_survival(
        self, parameters: Parameters, centering: np.ndarray, rng: np.random.Generator
    ) -> Iterator[LatentDraw]:
        """A draw for each row of `parameters`; `centering` is one vector, or one for each row."""
        cohort, event = self.cohort, self.cohort.event.astype(np.float32)
        held, covariates = np.zeros(len(cohort), np.intp), self.covariates[0]
        offsets = (parameters.beta * centering).sum(axis=1)
        for index, (beta, log_B, theta) in enumerate(zip(*parameters, strict=True)):
            beta, typical = beta.astype(np.float32), np.float32(beta @ self._typical)
            level = (log_B - offsets[index] + typical)[cohort.group]
            baseline = cumulative_hazard(level, theta[cohort.group], cohort.age, cohort.time).astype(np.float32)
            with np.errstate(over="ignore", invalid="ignore"):
                predictor = beta @ covariates - typical
                log_likelihood = event * predictor - baseline * np.exp(predictor)
                for slot in rng.integers(_POOL, size=_STEPS if index else _FIRST_STEPS):
                    predictor = beta @ self.covariates[slot] - typical
                    proposed = event * predictor - baseline * np.exp(predictor)
                    moves = rng.random(len(cohort), np.float32) < np.exp(proposed - log_likelihood)
                    held, log_likelihood = np.where(moves, slot, held), np.where(moves, proposed, log_likelihood)
            latents, covariates = self.latents[slot].copy(), self.covariates[slot].copy()
            others = np.flatnonzero(held != slot)
            latents[:, others] = self.latents[held[others], :, others].T
            covariates[:, others] = self.covariates[held[others], :, others].T
            yield LatentDraw(latents, covariates, baseline * np.exp(beta @ covariates - typical))
