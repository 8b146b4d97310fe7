"""Covariances of the estimates, and what to say when there is none worth having."""

import numpy as np
import pandas as pd

from lifecourse.errors import ConvergenceWarning, InputError, listed, use_correction, warn
from lifecourse.tables import column
from msmpy.fitting.objective import Objective
from msmpy.model import Model

_WEAK = 2 / 20.0**2
"""The curvature at which a standard error spans a factor of exp(20) in a rate."""


def is_weak(hessian: np.ndarray) -> bool:
    return not np.isfinite(hessian).all() or bool(np.linalg.eigvalsh(hessian)[0] < _WEAK)


def invert(objective: Objective, hessian: np.ndarray) -> np.ndarray | None:
    """The covariance of z, or None if the Hessian of -2 log L is not positive definite."""
    if objective.aliased.any() or not np.isfinite(hessian).all():
        return None
    values, vectors = np.linalg.eigh(hessian)
    return 2 * (vectors / values) @ vectors.T if values[0] > 1e-14 * values[-1] and values[0] > 0 else None


def warn_if_undetermined(objective: Objective, z: np.ndarray, hessian: np.ndarray, has_covariance: bool) -> None:
    labels = np.array(objective.parameters.free_labels)
    outcome = (
        "Their intervals mean nothing."
        if has_covariance
        else "The Hessian is not positive definite, so there are no standard errors."
    )
    if objective.aliased.any():
        message = (
            f"The information is singular: the covariates of {listed(labels[objective.aliased], 8)} are constant or "
            f"collinear. {outcome} Remove a redundant term, or drop or merge an empty level."
        )
    elif not np.isfinite(hessian).all():
        message = f"The likelihood cannot be computed all around the estimates. {outcome} Try other starting values."
    elif is_weak(hessian):
        values, vectors = np.linalg.eigh(hessian)
        directions = np.abs(objective.basis @ vectors[:, values < _WEAK]) / objective.units[:, None]
        involved = (directions > 0.2 * directions.max(axis=0)).any(axis=1)
        estimates = objective.estimates(z)[objective.parameters.free]
        named = [f"{label} = {value:.3g}" for label, value in zip(labels[involved], estimates[involved], strict=True)]
        message = (
            f"The data do not determine {listed(named, 8)}: each is running to a boundary (a rate or probability of 0, "
            f"or an infinite effect), or cannot be told apart from the others. {outcome} Remove the transition or "
            "covariate, tie it to another with a constraint, or hold it with fixedpars."
        )
    else:
        return
    warn(message, ConvergenceWarning)


def read_clusters(model: Model) -> np.ndarray:
    """Each subject's cluster, numbered from 0; without ``cluster``, each subject is one."""
    rows = model.observations
    if model.spec.cluster is None:
        return np.arange(len(rows.ids))
    by_row = pd.factorize(column(model.spec.data, model.spec.cluster))[0][rows.row]
    clusters = by_row[rows.first]
    for index in np.flatnonzero((rows.first & (by_row < 0)) | ((by_row >= 0) & (by_row != clusters[rows.subject])))[:1]:
        raise InputError(f"cluster must be known and constant within a subject, but is not at {rows.where(index)}.")
    if len(np.unique(clusters)) < 2:
        raise InputError("cluster has only one value, and a robust covariance needs many.")
    return np.unique(clusters, return_inverse=True)[1]


def sandwich(objective: Objective, z: np.ndarray, covariance: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """The robust covariance of z: the model's, either side of the scatter of the clusters' weighted scores."""
    likelihood, count = objective.likelihood, clusters.max() + 1
    scores = objective.parameters.pull_back(objective.free(z), likelihood.scores(objective.estimates(z)))
    totals = np.array([np.bincount(clusters, values * likelihood.model.weights) for values in scores.T])
    if count <= max(len(z), 9):
        warn(f"There are only {count} clusters for {len(z)} parameters, so the robust standard errors are too small.")
    return covariance @ objective.basis.T @ np.einsum("in,jn->ij", totals, totals) @ objective.basis @ covariance


def full_covariance(model: Model, free: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance in R's layout, from that of the free parameters."""
    parameters = model.parameters
    copies, jacobian = np.abs(parameters.tie_matrix()), parameters.jacobian(free)
    flaw = (
        "R's covmat leaves out the sign of a negative constraint, which spoils intervals for sums of those rates."
        if (jacobian == -copies)[copies > 0].any()
        else "R's covmat copies the variance of log odds between misclassification probabilities that are tied."
    )
    # The two can differ without consequence, as when every member of a tie is alone in its row.
    differs = not np.allclose(jacobian, copies, rtol=0, atol=1e-9)
    if not (differs and use_correction(model.spec.corrected, flaw)):
        jacobian = copies
    return jacobian @ covariance @ jacobian.T
