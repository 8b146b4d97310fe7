"""Where sampling starts: near the highest mode that is found from the data's quantiles and from the prior."""

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.laplace import laplace
from lifecourse.sampling import LogDensity
from msmpy.dementia.constraints import Constraint, as_walls, moved_inside
from msmpy.dementia.hamiltonian import Normal, Point
from msmpy.dementia.parameters import POSITION, parameter_names
from msmpy.dementia.priors import Prior
from msmpy.dementia.responses import NORMAL_RESPONSES

# For each mean: the diagnosis of the visits that suggest it (None for all), and a quantile of their responses.
_QUANTILES = {
    "mmse_state1": (0, 0.7),
    "mmse_state2": (0, 0.5),
    "mmse_state3": (0, 0.25),
    "mmse_state4": (0, 0.05),
    "mmse_state5": (1, 0.6),
    "mmse_state6": (1, 0.2),
    "pib_neg": (None, 0.3),
    "pib_pos": (None, 0.85),
    "thickness_neg": (None, 0.65),
    "thickness_pos": (None, 0.2),
}
_ENOUGH_VALUES = 10
# Roughly what one subject tells of a log rate, and one visit of an MMSE effect, and the spread of each covariate.
_INFORMATION = {"subject": 0.05, "visit": 0.5}
_SPREAD = {"age": 15.0, "educ": 3.0, "ntests": 2.5, "d": 5.0}


def _from_data(study: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    values = values.copy()
    for name, response in NORMAL_RESPONSES.items():
        seen = pd.Series(response.to_model(study[name].to_numpy())).dropna()
        if seen.nunique() >= _ENOUGH_VALUES:
            values[POSITION[f"{name}_logvar"]] = np.log(seen.var() / 2)
        for mean in set(response.means):
            diagnosis, share = _QUANTILES[mean]
            chosen = seen if diagnosis is None else seen[study["dementia"][seen.index] == diagnosis]
            if len(chosen) >= _ENOUGH_VALUES:
                values[POSITION[mean]] = chosen.quantile(share)
    return values


def _rough_scale(study: pd.DataFrame, prior: Prior) -> np.ndarray:
    """A guess at each posterior SD, which only scales the first search."""
    information = np.full(len(parameter_names), _INFORMATION["subject"] * study["id"].nunique())
    for position, name in enumerate(parameter_names):
        if (response := name.partition("_")[0]) in NORMAL_RESPONSES:
            information[position] = _INFORMATION["visit"] * study[response].count()
        information[position] *= _SPREAD.get(name.rpartition("_")[2], 1.0) ** 2
    return (information + np.diag(prior.precision)) ** -0.5


def _with_soft_walls(density: LogDensity, constraints: list[Constraint]) -> LogDensity:
    """The density, less a quadratic penalty on each slack that is under its unit."""
    walls, units = as_walls(constraints)

    def penalised(values: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(values)
        binding, heights = walls.binding(values)
        near = np.flatnonzero(heights < units)
        shortfall = 1 - heights[near] / units[near]
        return value - shortfall @ shortfall / 2, gradient + (shortfall / units[near]) @ walls.normals[binding[near]]

    return penalised


def find_start(
    density: LogDensity, study: pd.DataFrame, prior: Prior, constraints: list[Constraint]
) -> tuple[np.ndarray, Normal]:
    """A point that meets the constraints, and a normal approximation there to the density without them."""
    softened, scale = _with_soft_walls(density, constraints), _rough_scale(study, prior)
    guesses = [moved_inside(guess, constraints, 1.0) for guess in (_from_data(study, prior.mean), prior.mean)]
    with np.errstate(all="ignore"):
        found = [
            laplace(softened, guess, scale, max_iterations=100) for guess in guesses if density(guess)[0] > -np.inf
        ]
    if not found:
        raise InputError("The likelihood is zero at the prior's means. Check priors, and the units of the data.")
    mode, covariance = max(found, key=lambda candidate: softened(candidate[0])[0])
    start, factor = moved_inside(mode, constraints, 0.1), np.linalg.cholesky(covariance)
    nearby = start + 0.1 * np.vstack([factor.T, -factor.T])
    return start, Normal(start, factor).refitted([Point(values, *density(values)) for values in nearby], 0.0)
