"""The values at which covariates are centred.

The likelihood cannot tell one centring from another, since B makes up the difference. Only the prior of B can, so
draws made under one centring serve for a nearby one once they are reweighted.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifecourse.errors import choice
from nhanesjoint.arguments import labelled_vector
from nhanesjoint.coordinates import Coordinates, Parameters
from nhanesjoint.latent_draws import LatentPool
from nhanesjoint.model import GOMPERTZ_PRIOR_SCALE, Model

TOLERANCE = 0.01  # on beta . (change in the centring)

_MEDIAN_DRAWS = 128


def checked_centering(centering: Any, model: Model, kinds: Sequence[str]) -> str | np.ndarray:
    """The name of a kind of centring, or a fixed vector."""
    if isinstance(centering, str) or centering is None:
        return choice("centering", centering, kinds)
    return labelled_vector("centering", centering, model.names)


def exponential_mean(values: np.ndarray, rate: float) -> float:
    """The centre c at which ``exp(rate * (values - c))`` has mean one."""
    values = np.asarray(values, dtype=float)
    if rate == 0:
        return float(values.mean())
    extreme = values.max() if rate > 0 else values.min()
    return float(extreme + np.log1p(np.expm1(rate * (values - extreme)).mean()) / rate)


def centres(columns: Sequence[np.ndarray] | np.ndarray, beta: np.ndarray, model: Model) -> np.ndarray:
    """Each covariate's centre. That of a Framingham score does not depend on its coefficient."""
    rates = [1.0, *beta[1:]] if model.has_score else beta
    return np.array([exponential_mean(values, rate) for values, rate in zip(columns, rates, strict=True)])


def next_centering(
    pool: LatentPool, parameters: Parameters, centering: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The centres at the mean beta of these draws, as a median over draws of the latents."""
    beta = parameters.beta.mean(axis=0)
    draws = pool.given_survival(thinned(parameters, _MEDIAN_DRAWS), centering, rng)
    return np.median([centres(draw.covariates, beta, pool.model) for draw in draws], axis=0)


def nearest_to_auto(
    pool: LatentPool, parameters: Parameters, centering: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The fixed centring whose effect on log B follows that of ``"auto"`` most closely over these draws."""
    offsets = (parameters.beta * centering_of_each_draw(pool, parameters, centering, rng)).sum(axis=1)
    return np.linalg.lstsq(parameters.beta - parameters.beta.mean(axis=0), offsets - offsets.mean())[0]


def centering_of_each_draw(
    pool: LatentPool, parameters: Parameters, centering: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The centres that ``"auto"`` gives each draw, from its own beta and latents."""
    draws = pool.given_survival(parameters, centering, rng)
    return np.array(
        [
            centres(pool.model.columns(draw.latents, pool.cohort.score, centred=True), beta, pool.model)
            for draw, beta in zip(draws, parameters.beta, strict=True)
        ]
    )


def evenly_spaced(count: int, wanted: int) -> np.ndarray:
    """`wanted` positions spread over ``range(count)``, repeating some if it is the shorter."""
    return np.arange(wanted) * count // wanted


def thinned(parameters: Parameters, wanted: int) -> Parameters:
    """`wanted` of the draws, evenly spaced."""
    rows = evenly_spaced(len(parameters.beta), wanted)
    return Parameters(*(values[rows] for values in parameters))


def weights_for(coordinates: Coordinates, positions: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Weights, of mean one in each chain, that carry (chain, draw) positions from one centring to another."""

    def log_prior(centering: np.ndarray) -> np.ndarray:
        log_B = coordinates.parameters(positions, centering).log_B
        return (log_B - np.exp(2 * np.minimum(log_B, 100)) / (2 * GOMPERTZ_PRIOR_SCALE**2)).sum(axis=-1)

    log_weights = log_prior(new) - log_prior(old)
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return weights / weights.mean(axis=1, keepdims=True)


def efficiency(weights: np.ndarray) -> float:
    """The share of the draws' information that is left after weighting."""
    return float(1 / (weights**2).mean())


def resample(weights: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """An index into (chain, draw) arrays that stands in for the weights.

    Systematic resampling keeps each chain in order, so the usual diagnostics count what the weighting cost.
    """
    chains, length = weights.shape
    kept = [np.searchsorted(row.cumsum()[:-1], np.arange(length) + rng.random()) for row in weights]
    return np.arange(chains)[:, None], np.array(kept)
