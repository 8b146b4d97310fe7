"""Full Laplace marginals: the field is optimised again with each target held at a row of values."""

import numpy as np
from numpy.linalg import LinAlgError
from scipy.integrate import cumulative_trapezoid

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
    if not loadings.any():
        grid = np.linspace(-5, 5, 5)
        return tabulate(grid, -(grid**2) / 2, _TABLE_POINTS)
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
    model: LatentModel, thetas: np.ndarray, fields: np.ndarray, targets: Targets, simplified: SkewNormals
) -> Tabulated:
    """Marginals whose shapes come from the nearest point at which they were computed."""
    count = len(targets)
    chosen, nearest = _representatives(thetas, simplified.weights, max(_FEWEST_POINTS, _SHAPES_WANTED // count))
    grids, densities = np.empty((2, count, len(chosen), _TABLE_POINTS))
    for column, point in enumerate(chosen):
        at = Conditional(model, thetas[point], fields[point])
        for target in range(count):
            grids[target, column], densities[target, column] = _shape(at, targets.matrix[[target]].toarray()[0])
    steps = grids[..., 1] - grids[..., 0]
    densities *= steps[..., None]
    means = np.trapezoid(grids * densities)
    sds = np.sqrt(np.trapezoid((grids - means[..., None]) ** 2 * densities))
    modes = (targets.matrix @ fields.T) + np.reshape(targets.offset, (-1, 1))
    # Between the chosen points the mean moves as the simplified one does, while that is still a small correction.
    lean = np.clip((simplified.means - modes) / simplified.sds, -1, 1)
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
