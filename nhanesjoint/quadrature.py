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

LANES = 64  # People are laid out side by side in blocks of this many, for the processor's vector instructions.
FEWEST_POINTS, MOST_POINTS = 16, 1024

_TILT = 0.35  # Draws favour the heavy upper tail of sigma.
_MOST_DOUBLINGS = 5


@dataclass(frozen=True)
class Rule:
    """Points and weights for people in the order of `person`: the hardest first, the last repeated to fill a block.

    Block b owns the positions from ``offsets[b]`` to ``offsets[b + 1]`` of `weight`, laid out as (point, lane), and
    the matching stretch of `deviation`, as (latent covariate, point, lane). A deviation from the person's mean is a
    16-bit multiple of ``unit[b, covariate]``, because reading memory is what limits the kernel.
    """

    person: np.ndarray
    offsets: np.ndarray
    deviation: np.ndarray
    unit: np.ndarray
    weight: np.ndarray


def _difficulty(cohort: Cohort, covariance: np.ndarray) -> np.ndarray:
    """How many times the typical person's points each person needs."""
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    uncertainty = (variance / np.median(variance, axis=0)).mean(axis=1)
    return uncertainty**1.5 * (1 + cohort.event)  # A death weighs more in the likelihood than a survival.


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
    difficulty = _difficulty(cohort, covariance)
    doublings = np.clip(np.floor(np.log2(difficulty) + 0.25), 0, _MOST_DOUBLINGS).astype(int)
    person = np.argsort(-difficulty, kind="stable")
    person = np.pad(person, (0, -len(person) % LANES), mode="edge")
    block_points = points << doublings[person[::LANES]]
    offsets = np.concatenate([[0], np.cumsum(block_points * LANES)])
    deviations, units, weights = [], [], []

    # Matching keeps the shape of the covariates that come first, so the skewed ones lead.
    order = np.argsort([-(column % 4) for column in model.latent_columns], kind="stable")
    for count in map(int, np.unique(block_points)[::-1]):
        members = person[np.repeat(block_points == count, LANES)]
        for batch in batches(len(members), count, LANES):
            people = members[batch]
            latents = draw_latents(cohort.statistics[people], hyperparameters, count, rng, _TILT)
            weight = latents[..., [2, 3, 6, 7]].prod(axis=-1) ** _TILT
            weight /= weight.sum(axis=1, keepdims=True)
            values = np.stack(model.columns(np.moveaxis(latents, -1, 0), None)[model.has_score :], axis=1)
            matched = _matched(values[:, order], weight, covariance[np.ix_(people, order, order)])
            blocks = matched[:, np.argsort(order)].reshape(-1, LANES, len(order), count).transpose(0, 2, 3, 1)
            units.append(np.abs(blocks).max(axis=(2, 3)) / np.iinfo(np.int16).max)
            deviations.append(np.rint(blocks / units[-1][..., None, None]).astype(np.int16).ravel())
            weights.append(weight.reshape(-1, LANES, count).swapaxes(1, 2).astype(np.float32).ravel())
    return Rule(person, offsets, *map(np.concatenate, (deviations, units, weights)))
