"""The algorithms that R's ``opt.method`` and ``method`` name, as first approaches to the maximum."""

import contextlib

import numpy as np

from lifecourse.errors import InputError
from msmpy.fitting.objective import Objective
from msmpy.fitting.search import Point, minimise
from msmpy.fitting.settings import Settings
from msmpy.likelihood.information import expected_information, has_expected_information

_REACH = 10.0


def search(objective: Objective, z: np.ndarray, settings: Settings) -> Point:
    """Minimise from z by the chosen algorithm, and finish by the usual one so that the answer does not depend on it."""
    if settings.algorithm == "nlm":
        return minimise(objective, z, settings, lambda point: objective.hessian(point.z, point.gradient))
    if settings.algorithm == "fisher":
        if not has_expected_information(objective.likelihood.model):
            raise InputError(
                'Fisher scoring (opt_method="fisher") is not supported with exact times, exact deaths, or outcomes '
                "that are not categories. The default reaches the same maximum."
            )
        return minimise(objective, z, settings, lambda point: information_at(objective, point.z, corrected=True))
    if settings.most_iterations and settings.algorithm == "bobyqa":
        z = _bobyqa(objective, z, settings)
    elif settings.most_iterations and (settings.algorithm != "BFGS" or not settings.use_deriv):
        z = _scipy(objective, z, settings)
    return minimise(objective, z, settings)


def information_at(objective: Objective, z: np.ndarray, corrected: bool | None) -> np.ndarray:
    return expected_information(
        objective.likelihood, objective.parameters, objective.free(z), objective.basis, corrected
    )


def _scipy(objective: Objective, z: np.ndarray, settings: Settings) -> np.ndarray:
    from scipy.optimize import minimize

    # Scaled so that the first step has about unit length.
    scale = max(float(np.linalg.norm(objective(z)[1])), 1.0)

    def with_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(point)
        return value / scale, gradient / scale

    options: dict[str, object] = {"maxiter": min(settings.most_iterations, 500)}
    if settings.algorithm == "Nelder-Mead":
        options["initial_simplex"] = z + 0.2 * np.eye(len(z) + 1, len(z), k=-1)
    with np.errstate(all="ignore"):
        if settings.use_deriv and settings.algorithm != "Nelder-Mead":
            found = minimize(with_gradient, z, jac=True, method=settings.algorithm, options=options)
        else:
            found = minimize(
                lambda point: objective.value(point) / scale, z, method=settings.algorithm, options=options
            )
    return found.x if objective.value(found.x) < objective.value(z) else z


def _bobyqa(objective: Objective, z: np.ndarray, settings: Settings) -> np.ndarray:
    import nlopt

    ceiling = 2 * abs(objective.value(z)) + 1
    optimiser = nlopt.opt(nlopt.LN_BOBYQA, len(z))
    optimiser.set_min_objective(lambda point, _gradient: min(objective.value(point), ceiling))
    optimiser.set_lower_bounds(z - _REACH)
    optimiser.set_upper_bounds(z + _REACH)
    optimiser.set_initial_step(0.3)
    optimiser.set_xtol_abs(1e-3)
    optimiser.set_maxeval(settings.most_iterations)
    with contextlib.suppress(nlopt.RoundoffLimited):
        z = optimiser.optimize(z)
    return z
