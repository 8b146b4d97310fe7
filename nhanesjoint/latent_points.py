"""Moments and quasi-random draws of both pressures' latents, given the readings alone."""

from collections.abc import Iterator

import numpy as np

from nhanesjoint import latent_grid
from nhanesjoint.model import Model

_SOBOL_BITS = 30
_POINTS_AT_ONCE = 2**17


def batches(people: int, points: int, multiple: int = 1) -> Iterator[slice]:
    """Runs of people, each a multiple of `multiple` long, short enough that their points take little memory."""
    size = max(1, _POINTS_AT_ONCE // (points * multiple)) * multiple
    return (slice(start, min(start + size, people)) for start in range(0, people, size))


def sobol_uniforms(rng: np.random.Generator, people: int, points: int, dimensions: int) -> np.ndarray:
    """A scrambled Sobol net with its own digital shift for each person, so that people's errors are independent."""
    from scipy.stats import qmc

    scale = 2**_SOBOL_BITS
    net = qmc.Sobol(dimensions, bits=_SOBOL_BITS, seed=int(rng.integers(2**31))).random(points)
    shifts = rng.integers(scale, size=(people, 1, dimensions), dtype=np.int32)
    return (((net * scale).astype(np.int32) ^ shifts) + 0.5) / scale


def draw_latents(
    statistics: np.ndarray, hyperparameters: np.ndarray, points: int, rng: np.random.Generator, tilt: float = 0.0
) -> np.ndarray:
    """Draws as (person, point, latent); `points` is a power of two. See `latent_grid.invert` for `tilt`."""
    uniforms = sobol_uniforms(rng, len(statistics), points, 8)
    # The four precisions are the least normal, so they take the net's best dimensions.
    halves = [
        latent_grid.invert(statistics[:, pressure], hyperparameters[pressure], uniforms[..., dimensions], tilt)
        for pressure, dimensions in enumerate(([0, 1, 4, 5], [2, 3, 6, 7]))
    ]
    return np.concatenate(halves, axis=-1)


def covariate_moments(
    statistics: np.ndarray, score: np.ndarray, hyperparameters: np.ndarray, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    """Each person's mean of every covariate, and the covariance of those that are latent."""
    mean, covariance = np.empty((len(statistics), 8)), np.zeros((len(statistics), 8, 8))
    for pressure, part in enumerate((slice(0, 4), slice(4, 8))):
        _, mean[:, part], covariance[:, part, part] = latent_grid.integrate(
            statistics[:, pressure], hyperparameters[pressure], model.power
        )
    used = model.latent_columns
    return np.column_stack([score] * model.has_score + [mean[:, used]]), covariance[:, used][:, :, used]
