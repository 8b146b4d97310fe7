"""Starting points other than the caller's."""

import numpy as np

from msmpy.fitting.objective import Objective
from msmpy.model import Model

_FAR = np.log(10.0)


def _typical_log_rates(model: Model) -> np.ndarray:
    """Log rates at which a subject moves about once in four intervals, or once in their follow-up if that is longer."""
    rows, transitions = model.observations, model.transitions
    follow_up = (rows.time[rows.last] - rows.time[rows.first]).sum()
    moves = min(len(rows.ids), (~rows.first).sum() / 4)
    if model.hidden is None:
        moves = max(int(((np.diff(rows.outcomes[:, 0]) != 0) & ~rows.first[1:] & ~rows.added[1:]).sum()), 1)
    exits = np.bincount(transitions.source)[transitions.source]
    return np.log(moves / follow_up / exits) if follow_up > 0 else np.zeros(len(exits))


def _with(
    objective: Objective, positions: np.ndarray, values: np.ndarray, full: np.ndarray | None = None
) -> np.ndarray:
    """The caller's start with some entries changed, where they are free."""
    full = objective.parameters.start.copy() if full is None else full
    full[positions] = values
    return objective.position(full[objective.parameters.free])


def neutral_start(objective: Objective) -> np.ndarray:
    """Rates that suit the time scale of the data, and no covariate effects."""
    model, full = objective.likelihood.model, objective.parameters.start.copy()
    full[model.layout.rates.effects] = 0.0
    return _with(objective, model.layout.rates.intercepts, _typical_log_rates(model), full)


def first_start(objective: Objective) -> np.ndarray:
    """The caller's start; but if its rates are far off for the data, as when they are for years and the data are in
    days, the same rates rescaled or a neutral start, whichever fits better."""
    rates, given = objective.likelihood.model.layout.rates, np.zeros(len(objective.origin))
    start = objective.parameters.start
    typical = _typical_log_rates(objective.likelihood.model)
    shift = np.mean(typical - rates.at(start, rates.covariates.row("mean")))
    spread = (
        np.abs(rates.covariates.matrix @ start[rates.effects]).max(initial=0.0) if start[rates.effects].any() else 0.0
    )
    if abs(shift) < _FAR and spread < 4 * _FAR:
        return given
    rescaled = _with(objective, rates.intercepts, start[rates.intercepts] + shift)
    return min([given, rescaled, neutral_start(objective)], key=objective.value)


def dispersed_starts(objective: Objective, centre: np.ndarray, count: int, seed: int) -> list[np.ndarray]:
    """Points about `centre`. Outcome means are spread over the data, and covariate effects are moved only a little."""
    model, parameters = objective.likelihood.model, objective.parameters
    generator = np.random.default_rng(seed)
    spread = np.where(np.isin(parameters.kinds[parameters.free], ("qcov", "hcov", "initpcov")), 0.2, 1.0)
    outcomes = model.observations.outcomes
    measured = (model.observations.censored < 0) & ~(
        model.hidden.identified(outcomes).any(axis=1) if model.hidden else False
    )
    starts = []
    for _ in range(count):
        full = parameters.start.copy()
        full[parameters.free] = objective.free(centre + spread * generator.standard_normal(len(centre)))
        for outcome in model.layout.outcomes:
            values, at = outcomes[measured, outcome.emission.column or 0], outcome.predictors.intercepts
            values = values[~np.isnan(values)]
            if (
                outcome.emission.distribution.location == "mean"
                and values.size
                and np.isinf([parameters.lower[at], parameters.upper[at]]).all()
            ):
                full[at] = np.quantile(values, generator.uniform(0.02, 0.98))
        starts.append(objective.position(full[parameters.free]))
    return starts
