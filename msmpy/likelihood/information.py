"""The expected information of panel data whose outcomes are categories (Titman 2009)."""

import numpy as np

from lifecourse.errors import use_correction
from msmpy.likelihood.function import Likelihood
from msmpy.likelihood.miscount import miscounted_intervals
from msmpy.model import Model
from msmpy.model.observations import VISIT
from msmpy.model.parameters import Parameters, against_base

_STEP = 1e-5


def has_expected_information(model: Model) -> bool:
    rows = model.observations
    labels = {outcome.emission.distribution.label for outcome in model.layout.outcomes}
    return (
        bool((rows.obstype[~rows.first] == VISIT).all())
        and labels <= {"categorical", "identity"}
        and rows.outcomes.shape[1] == 1
    )


def predicted_states(likelihood: Likelihood, estimates: np.ndarray) -> np.ndarray:
    """The probability of each state at each observation, given the subject's earlier ones."""
    rows = likelihood.model.observations
    moves, densities = np.exp(likelihood.log_transitions(estimates)), likelihood.log_densities(estimates)
    densities = np.exp(densities - densities.max(axis=1, keepdims=True))
    current = np.flatnonzero(rows.first)
    predicted = np.ones(densities.shape)
    if likelihood.model.hidden is not None:
        predicted[current] = likelihood.entry_distribution(estimates)
    while (current := current[~rows.last[current]]).size:
        filtered = predicted[current] * densities[current]
        current = current + 1
        with np.errstate(invalid="ignore"):
            predicted[current] = np.einsum("nr,nrs->ns", filtered / filtered.sum(axis=1, keepdims=True), moves[current])
    return predicted


def _predicted_outcomes(likelihood: Likelihood, estimates: np.ndarray) -> np.ndarray:
    model, rows = likelihood.model, likelihood.model.observations
    states = predicted_states(likelihood, estimates)
    if model.hidden is None:
        return states
    by_code: dict[float, np.ndarray] = {}
    for outcome in model.layout.outcomes:
        pars, kinds = outcome.emission.distribution.pars, model.parameters.kinds[outcome.positions[2:]]
        codes = [pars["which"]] if "which" in pars else [pars["basecat"], *(np.flatnonzero(kinds == "p") + 1)]
        chances = np.exp(against_base(outcome.predictors.at(estimates, outcome.predictors.covariates.matrix)))
        for code, chance in zip(codes, chances.T, strict=True):
            by_code[code] = by_code.get(code, 0.0) + states[:, outcome.emission.state] * chance
    known = (rows.truth > 0)[:, None]
    return np.hstack([states * known, np.column_stack(list(by_code.values())) * ~known])


def expected_information(
    likelihood: Likelihood, parameters: Parameters, free: np.ndarray, basis: np.ndarray, corrected: bool | None
) -> np.ndarray:
    """The expected Hessian of -2 log L, in the coordinates whose unit steps are the columns of `basis`.

    It sums, over observations, the information in the outcome given the subject's past.
    """
    model, rows = likelihood.model, likelihood.model.observations
    informative = ~rows.added & (~rows.first | (model.hidden is not None)) & (model.weights[rows.subject] > 0)

    def outcomes(point: np.ndarray) -> np.ndarray:
        return _predicted_outcomes(likelihood, parameters.expand(point))[informative]

    chances = outcomes(free)
    possible = chances > 0
    slopes = np.array(
        [(outcomes(free + step) - outcomes(free - step))[possible] / (2 * _STEP) for step in _STEP * basis.T]
    )

    def total(weights: np.ndarray) -> np.ndarray:
        scale = (weights[informative, None] / np.where(possible, chances, 1))[possible]
        return 2 * np.einsum("in,jn->ij", slopes * scale, slopes)

    right = total(model.weights[rows.subject])
    r_aggregates = model.hidden is None and not rows.codes and not model.enrollment.cuts_intervals
    if corrected or not r_aggregates or model.spec.subject_weights is not None:
        return right
    as_r = total(miscounted_intervals(model))
    flaw = "R's expected information miscounts the intervals that have the same length and covariates."
    return right if np.allclose(as_r, right, rtol=1e-6, atol=0) or use_correction(corrected, flaw) else as_r
