"""Fitting a model by maximum likelihood."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lifecourse.errors import ConvergenceWarning, InputError, warn
from msmpy.fitting.algorithms import information_at, search
from msmpy.fitting.covariance import full_covariance, invert, is_weak, read_clusters, sandwich, warn_if_undetermined
from msmpy.fitting.objective import Objective
from msmpy.fitting.search import Point, minimise
from msmpy.fitting.settings import Settings
from msmpy.fitting.starts import dispersed_starts, first_start, neutral_start
from msmpy.likelihood import Likelihood
from msmpy.likelihood.information import has_expected_information
from msmpy.model.observations import DEATH, EXACT

_SAME_OPTIMUM = 1e-3


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a fit found. Vectors and matrices are over the free parameters, on the working scale, unless named full.

    Attributes
    ----------
    gradient, hessian : ndarray
        Of -2 log L; over all the distinct parameters if none is free.
    covariance, full_covariance : ndarray or None
        None if there are no standard errors.
    optima : DataFrame or None
        With several starts, a row for each distinct optimum.
    """

    free: np.ndarray
    minus2loglik: float
    gradient: np.ndarray
    hessian: np.ndarray | None = None
    covariance: np.ndarray | None = None
    full_covariance: np.ndarray | None = None
    converged: bool = True
    iterations: int = 0
    evaluations: int = 1
    optima: pd.DataFrame | None = field(default=None)


def estimate(likelihood: Likelihood, settings: Settings) -> Estimate:
    """Maximise the likelihood, or evaluate it if every parameter is fixed."""
    model = likelihood.model
    if not model.parameters.free.size:
        return _evaluate(likelihood, settings)
    robust = settings.robust or model.spec.cluster is not None
    if robust and settings.hessian is False:
        raise InputError("robust and cluster need the Hessian, so they cannot be used with hessian=False.")
    clusters = read_clusters(model) if robust else None
    objective = Objective(likelihood, model.parameters)
    start = first_start(objective) if settings.most_iterations else np.zeros(len(objective.origin))
    if not np.isfinite(objective(start)[0]):
        raise InputError(impossibility(likelihood, objective.estimates(start)))

    points = [_search_with_fallback(objective, start, settings)]
    points += [
        minimise(objective, z, settings) for z in dispersed_starts(objective, start, settings.starts - 1, settings.seed)
    ]
    # Of equal optima, such as those that only swap labels, the one from the caller's start is kept.
    lowest = min(point.value for point in points)
    best = next(point for point in points if point.value < lowest + _SAME_OPTIMUM)

    hessian: np.ndarray | None = best.hessian
    if settings.hessian is False:
        hessian = information_at(objective, best.z, model.spec.corrected) if has_expected_information(model) else None
    covariance = None if hessian is None else invert(objective, hessian)
    if best.converged:
        warn_if_undetermined(objective, best.z, best.hessian, covariance is not None)
    else:
        _warn_not_converged(objective, best, settings)
    if covariance is not None:
        covariance = covariance if clusters is None else sandwich(objective, best.z, covariance, clusters)
        covariance = objective.basis @ covariance @ objective.basis.T
    free = objective.free(best.z)
    return Estimate(
        free,
        best.value - objective.ceiling.penalty(objective.estimates(best.z))[0],
        np.linalg.solve(objective.basis.T, best.gradient),
        None if settings.hessian is False else objective.in_free_terms(best.hessian),
        covariance,
        None if covariance is None else full_covariance(model, free, covariance),
        best.converged,
        best.iterations,
        objective.evaluations,
        _optima(objective, [best, *(point for point in points if point is not best)]) if settings.starts > 1 else None,
    )


def _search_with_fallback(objective: Objective, start: np.ndarray, settings: Settings) -> Point:
    """A search that ends on a plateau may owe that to its start, so it gets one more from neutral values."""
    point = search(objective, start, settings)
    if point.iterations < settings.most_iterations and (not point.converged or is_weak(point.hessian)):
        other = minimise(objective, neutral_start(objective), settings)
        if other.value < point.value - _SAME_OPTIMUM:
            return other
    return point


def _evaluate(likelihood: Likelihood, settings: Settings) -> Estimate:
    if settings.starts > 1:
        raise InputError("starts has nothing to vary, since every parameter is fixed.")
    parameters = likelihood.model.parameters.unfixed()
    distinct = parameters.start[parameters.free]
    estimates = parameters.expand(distinct)
    value, gradient = likelihood.value_and_gradient(estimates)
    if not np.isfinite(value):
        warn(impossibility(likelihood, estimates))
        gradient[:] = np.nan
    hessian = None
    if settings.hessian:
        objective, here = Objective(likelihood, parameters), np.zeros(len(distinct))
        hessian = objective.in_free_terms(objective.hessian(here, objective(here)[1]))
    return Estimate(distinct[:0], -2 * value, -2 * parameters.pull_back(distinct, gradient), hessian)


def impossibility(likelihood: Likelihood, estimates: np.ndarray) -> str:
    model, index = likelihood.model, likelihood.first_impossible(estimates)
    if index is None:
        return "The likelihood has no finite gradient at the starting values; is an outcome at the edge of its range?"
    rows = model.observations
    where, seen = rows.where(index), ", ".join(f"{value:g}" for value in rows.outcomes[index])
    if model.hidden is None:
        how = {EXACT: " directly, as an exact time implies", DEATH: " at an exact time of entry"}.get(
            rows.obstype[index], ""
        )
        when = " in no time" if rows.time[index] == rows.time[index - 1] else ""
        return (
            f"The data are inconsistent with qmatrix, and the likelihood is zero: at {where}, the subject moves from "
            f"state {rows.outcomes[index - 1, 0]:g} to state {seen}{when}{how}. Correct the row, allow the transition, "
            "or allow for misclassification with ematrix."
        )
    if rows.first[index]:
        return (
            f"The first observation, {seen} at {where}, is impossible for the given initial state probabilities and "
            "outcome model, so the likelihood is zero. Check initprobs, and enrollment_states if it is given."
        )
    return (
        f"The observation {seen} at {where} is impossible after the earlier ones, so the likelihood is zero. "
        "Check the row, and the moves and outcomes that the model allows."
    )


def _warn_not_converged(objective: Objective, point: Point, settings: Settings) -> None:
    steepest = objective.parameters.free_labels[int(np.argmax(np.abs(point.gradient)))]
    if point.iterations >= settings.most_iterations:
        cause = f'The iteration limit of {settings.most_iterations} was reached; raise control["maxit"].'
    else:
        cause = "The search stalled without convergence. Try other starting values, starts=10, or a simpler model."
    warn(
        f"{cause} The estimates are not the maximum likelihood; the slope is steepest in {steepest}.",
        ConvergenceWarning,
    )


def _optima(objective: Objective, points: list[Point]) -> pd.DataFrame:
    groups: list[list[Point]] = []
    for point in (point for point in points if np.isfinite(point.value)):
        same = next((group for group in groups if abs(group[0].value - point.value) < _SAME_OPTIMUM), None)
        groups.append([point]) if same is None else same.append(point)
    groups.sort(key=lambda group: group[0].value)
    rows = [[group[0].value, len(group), group[0].converged, *objective.free(group[0].z)] for group in groups]
    return pd.DataFrame(rows, columns=["minus2loglik", "starts", "converged", *objective.parameters.free_labels])
