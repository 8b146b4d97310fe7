"""Full Laplace marginals: the field is optimised again with each target held at a row of values."""

import numpy as np
from numpy.linalg import LinAlgError
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr

from inlapy.engine.conditional import Conditional, find_mode
from inlapy.engine.mixtures import SkewNormals, Tabulated
from inlapy.engine.model import LatentModel
from inlapy.engine.profiles import tabulate, trace
from inlapy.engine.skewness import Targets

MOST_TARGETS = 2_000
_TABLE_POINTS = 301
_TOLERANCE = 1e-4
# Shapes change slowly with theta, so a model with many targets computes them at a few points only.
_SHAPES_WANTED, _FEWEST_POINTS = 400, 3


def _shape(at: Conditional, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The density of one target, in standard deviations from its value at the joint mode."""
    sd = np.sqrt(loadings @ at.factor.solve(loadings))
    State = tuple[np.ndarray, np.ndarray]

    def height(here: Conditional) -> tuple[float, State]:
        along = here.factor.solve(loadings)
        variance = loadings @ along
        return here.log_density - np.log(variance) / 2, (here.x, along * sd / variance)

    def held_at(z: float, last: float, state: State) -> tuple[float, State] | None:
        try:
            return height(find_mode(at.model, at.theta, state[0] + (z - last) * state[1], _TOLERANCE, loadings))
        except LinAlgError:
            return None

    return tabulate(*trace(held_at, *height(at), tolerance=0.005), _TABLE_POINTS)


def _representatives(thetas: np.ndarray, weights: np.ndarray, count: int) -> tuple[list[int], np.ndarray]:
    """Heavy points that lie far apart, and the nearest of them to every point."""
    spread = np.sqrt(weights @ (thetas - weights @ thetas) ** 2)
    scaled = thetas / np.where(spread > 0, spread, 1.0)
    chosen, distances = [int(weights.argmax())], []
    while True:
        distances.append(((scaled - scaled[chosen[-1]]) ** 2).sum(axis=1))
        if len(chosen) >= min(count, len(weights)):
            return chosen, np.argmin(distances, axis=0)
        chosen.append(int((weights * np.min(distances, axis=0)).argmax()))


def laplace_marginals(
    model: LatentModel,
    thetas: np.ndarray,
    fields: np.ndarray,
    targets: Targets,
    simplified: SkewNormals,
    wanted: np.ndarray,
) -> Tabulated:
    """Marginals whose shapes come from the nearest point at which they were computed.

    Targets outside the mask `wanted` keep the simplified shape.
    """
    count, effort = len(targets), max(_FEWEST_POINTS, _SHAPES_WANTED // int(wanted.sum()))
    chosen, nearest = _representatives(thetas, simplified.weights, effort)
    modes = (targets.matrix @ fields.T) + np.reshape(targets.offset, (-1, 1))
    leans = (simplified.means - modes) / simplified.sds
    grids = leans[:, chosen, None] + np.linspace(-6.5, 6.5, _TABLE_POINTS)
    densities = np.empty_like(grids)
    for column, point in enumerate(chosen):
        at, sd = Conditional(model, thetas[point], fields[point]), simplified.sds[:, [point]]
        location, scale, shape = (
            part[:, [point]] for part in (simplified.locations, simplified.scales, simplified.shapes)
        )
        z = (modes[:, [point]] + sd * grids[:, column] - location) / scale
        densities[:, column] = 2 * np.exp(-z * z / 2) * ndtr(shape * z) * sd / (scale * np.sqrt(2 * np.pi))
        for target in np.flatnonzero(wanted & (np.diff(targets.matrix.indptr) > 0)):
            grids[target, column], densities[target, column] = _shape(at, targets.matrix[[target]].toarray()[0])
    steps = grids[..., 1] - grids[..., 0]
    densities *= steps[..., None]
    means = np.trapezoid(grids * densities)
    sds = np.sqrt(np.trapezoid((grids - means[..., None]) ** 2 * densities))
    # Between the chosen points the mean moves as the simplified one does, while that is still a small correction.
    lean = np.where(wanted[:, None], np.clip(leans, -1, 1), leans)
    origins = modes + simplified.sds * (lean - lean[:, chosen][:, nearest])
    densities = densities.reshape(-1, _TABLE_POINTS)
    return Tabulated(
        weights=simplified.weights,
        means=origins + simplified.sds * means[:, nearest],
        sds=simplified.sds * sds[:, nearest],
        starts=origins + simplified.sds * grids[:, nearest, 0],
        steps=simplified.sds * steps[:, nearest],
        tables=np.arange(count)[:, None] * len(chosen) + nearest,
        densities=densities,
        cumulative=cumulative_trapezoid(densities, initial=0),
    )
