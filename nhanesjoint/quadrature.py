"""Integration rules for each person's covariates given the readings.

That distribution is free of the survival parameters, so its points are chosen once. They are quasi-random draws,
moved to have exactly the right mean and covariance. The survival term is nearly quadratic across them, so a few dozen
do for most people; those whose latents are unusually uncertain get many more.
"""

from dataclasses import dataclass

import numpy as np

from nhanesjoint.cohort import Cohort
from nhanesjoint.latent_points import batches, draw_latents
from nhanesjoint.model import Model

LANES = 32  # People are laid out side by side in blocks of this many, for the processor's vector instructions.
FEWEST_POINTS, MOST_POINTS = 16, 1024

_TILT = 0.35  # Draws favour the heavy upper tail of sigma.
_MOST_DOUBLINGS = 5


@dataclass(frozen=True)
class Rule:
    """Points and weights for people in the order of `person`, which repeats its last entry to fill the last block.

    Block b owns the positions from ``offsets[b]`` to ``offsets[b + 1]`` of `weight` and of each row of `deviation`
    (a latent covariate less its mean), laid out as (point, lane).
    """

    person: np.ndarray
    offsets: np.ndarray
    deviation: np.ndarray
    weight: np.ndarray


def _doublings(cohort: Cohort, covariance: np.ndarray) -> np.ndarray:
    """How many times each person's points are doubled."""
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    uncertainty = (variance / np.median(variance, axis=0)).mean(axis=1)
    # A death weighs more in the likelihood than a survival.
    need = uncertainty**1.5 * (1 + cohort.event)
    return np.clip(np.floor(np.log2(need) + 0.25), 0, _MOST_DOUBLINGS).astype(int)


def _matched(values: np.ndarray, weight: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Map (person, covariate, point) values linearly to a weighted mean of zero and the given covariance."""
    centred = values - values @ weight[:, :, None]
    ridge = 1e-10 * covariance * np.eye(covariance.shape[1])
    have = np.linalg.cholesky((centred * weight[:, None]) @ centred.swapaxes(1, 2) + ridge)
    return np.linalg.cholesky(covariance + ridge) @ np.linalg.inv(have) @ centred


def build_rule(
    cohort: Cohort,
    hyperparameters: np.ndarray,
    model: Model,
    covariance: np.ndarray,
    points: int,
    rng: np.random.Generator,
) -> Rule:
    """A rule with at least `points` points a person."""
    doublings = _doublings(cohort, covariance)
    person = np.argsort(-doublings, kind="stable")
    person = np.pad(person, (0, -len(person) % LANES), mode="edge")
    block_points = points << doublings[person[::LANES]]
    offsets = np.concatenate([[0], np.cumsum(block_points * LANES)])
    deviation, weights = np.empty((covariance.shape[1], offsets[-1]), np.float32), np.empty(offsets[-1], np.float32)

    # Matching keeps the shape of the covariates that come first, so the skewed ones lead.
    order = np.argsort([-(column % 4) for column in model.latent_columns], kind="stable")
    position = 0
    for count in map(int, np.unique(block_points)[::-1]):
        members = person[np.repeat(block_points == count, LANES)]
        for batch in batches(len(members), count, LANES):
            people = members[batch]
            latents = draw_latents(cohort.statistics[people], hyperparameters, count, rng, _TILT)
            weight = latents[..., [2, 3, 6, 7]].prod(axis=-1) ** _TILT
            weight /= weight.sum(axis=1, keepdims=True)
            values = np.stack(model.columns(np.moveaxis(latents, -1, 0), None)[model.has_score :], axis=1)
            matched = _matched(values[:, order], weight, covariance[np.ix_(people, order, order)])
            part = slice(position, position + weight.size)
            blocks = matched.reshape(-1, LANES, len(order), count)
            deviation[order, part] = blocks.transpose(2, 0, 3, 1).reshape(len(order), -1)
            weights[part] = weight.reshape(-1, LANES, count).swapaxes(1, 2).ravel()
            position = part.stop
    return Rule(person, offsets, deviation, weights)
