"""Normal priors and order constraints, given by label.

Both act on the sampler's coordinates: the free parameters, with c + d in place of the death bias's d.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, listed, suggestion, warn
from msmpy.bayes.ordering import Term
from msmpy.model import Model
from msmpy.model.layout import Outcome

BIAS_C, BIAS_D, BIAS_SUM = "death_bias_c", "death_bias_d", "death_bias_c_plus_d"

# Those of the heart-transplant study of Williams et al. (2020), and of their dementia model for the bias.
_LOG_RATE, _EFFECT, _TIME_EFFECT, _ERROR = (-2.0, 2.0), (0.0, 2.0), (0.0, 1.0), (-3.0, 3.0)
_SECOND_STATE, _LATER_STATE, _BIAS = (-4.5, 3.0), (-5.0, 3.0), ((-0.75, 0.375), (-0.6, 0.3))
_OUTCOME_SD = 2.0


def coordinate_labels(model: Model) -> list[str]:
    """The label of every entry of the full vector, as priors and order constraints know it."""
    return [BIAS_SUM if label == BIAS_D else label for label in model.parameters.labels]


def _outcome_unit(model: Model, outcome: Outcome) -> float:
    """The SD of the measurements that an outcome describes."""
    assert model.hidden is not None
    rows = model.observations
    measured = (rows.censored < 0) & ~model.hidden.identified(rows.outcomes).any(axis=1)
    values = (
        rows.outcomes[measured] if outcome.emission.column is None else rows.outcomes[measured, outcome.emission.column]
    )
    values = values[np.isfinite(values)]
    if outcome.emission.distribution.label == "lognormal":
        values = np.log(values[values > 0])
    return float(values.std()) if np.unique(values).size > 1 else 1.0


def _defaults(model: Model) -> np.ndarray:
    """A (mean, sd) for every entry of the full vector."""
    layout, parameters = model.layout, model.parameters
    priors = np.tile(_EFFECT, (len(parameters.start), 1))
    priors[layout.rates.intercepts] = _LOG_RATE
    priors[layout.rates.effects[np.isin(layout.rates.covariates.labels, model.time_variables)]] = _TIME_EFFECT
    unbounded = np.isinf(parameters.lower) & np.isinf(parameters.upper) & (parameters.kinds != "p")
    for outcome in layout.outcomes:
        own, predictors = outcome.positions, outcome.predictors
        if model.hidden is not None and model.hidden.ematrix is not None:
            priors[own] = _ERROR
            continue
        unit = _outcome_unit(model, outcome)
        priors[own] = np.column_stack([parameters.start[own], _OUTCOME_SD * np.where(unbounded[own], unit, 1.0)])
        priors[predictors.effects, 1] *= np.where(unbounded[predictors.intercepts], unit, 1.0)
    if layout.initial is not None:
        for position in layout.initial.intercepts:
            priors[position] = _SECOND_STATE if parameters.labels[position] == "logitinit[2]" else _LATER_STATE
    if layout.bias.size:
        priors[layout.bias] = _BIAS
    return priors


def normal_prior(key: str, given: Any) -> tuple[float, float]:
    """The checked mean and SD of ``priors[key]``."""
    try:
        mean, sd = (given["mean"], given["sd"]) if isinstance(given, Mapping) else np.asarray(given).tolist()
        if np.isfinite([mean, sd]).all() and sd > 0:
            return float(mean), float(sd)
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"priors[{key!r}] must be a finite (mean, sd) with sd above 0, not {given!r}.")


def _unknown(argument: str, name: Any, known: Sequence[str]) -> InputError:
    if name == BIAS_D and BIAS_SUM in known:
        return InputError(f"{argument} cannot name {BIAS_D!r}: the bias is described by {BIAS_C!r} and {BIAS_SUM!r}.")
    return InputError(
        f"{argument} names {name!r}, which is no parameter of this model.{suggestion(name, known)} "
        f"The labels are {listed(known, 30)}."
    )


def read_priors(model: Model, given: Mapping[str, Any] | None) -> pd.DataFrame:
    """For each of the sampler's coordinates: its prior's ``mean`` and ``sd``, and whether that is the ``default``."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f'priors must be a dict such as {{"logq": (-2, 2)}}, not {type(given).__name__}.')
    parameters, labels = model.parameters, np.array(coordinate_labels(model))
    families = np.array([label.rpartition("[")[0] for label in labels])
    priors, precedence = _defaults(model), np.zeros(len(labels), int)
    for key, value in (given or {}).items():
        named = (labels == key) if (labels == key).any() else (families == key) & (families != "")
        if not named.any():
            raise _unknown("priors", key, list(dict.fromkeys([*families[parameters.free], *labels[parameters.free]])))
        mean, sd = normal_prior(key, value)
        positions = np.flatnonzero(named & np.isin(parameters.leader, parameters.free))
        if not positions.size:
            warn(f"priors[{key!r}] has no effect, since nothing of that name is estimated.")
        by_label = key in labels
        # A tied parameter is its leader, perhaps with the opposite sign.
        for position in positions if by_label else positions[~parameters.duplicate[positions]]:
            leader, prior = parameters.leader[position], (mean * parameters.sign[position], sd)
            if by_label and precedence[leader] == 2 and tuple(priors[leader]) != prior:
                raise InputError(f"priors gives {key!r} and {labels[leader]!r} different priors, but they are tied.")
            if precedence[leader] <= 1 + by_label:
                priors[leader], precedence[leader] = prior, 1 + by_label
    table = pd.DataFrame({"mean": priors[:, 0], "sd": priors[:, 1], "default": precedence == 0}, index=labels)
    return table.iloc[parameters.free]


def _term(model: Model, name: Any) -> Term:
    """A coordinate's position, or the value of a number or a fixed parameter."""
    if isinstance(name, Real) and not isinstance(name, bool) and not np.isnan(float(name)):
        return float(name)
    parameters, labels = model.parameters, coordinate_labels(model)
    free = parameters.free.tolist()
    if not isinstance(name, str) or name not in labels:
        raise _unknown("order", name, [labels[position] for position in free])
    position = labels.index(name)
    if (leader := parameters.leader[position]) in free and parameters.sign[position] == parameters.sign[leader] == 1:
        return free.index(leader)
    if leader in free or parameters.constant[position] or (name == BIAS_SUM and labels.index(BIAS_C) in free):
        raise InputError(f"order cannot use {name!r}, which is not a parameter in its own right.")
    start = parameters.expand(parameters.start[free])
    return float(start[model.layout.bias].sum() if name == BIAS_SUM else start[position])


def listed_chains(order: Any) -> list[list[Any]]:
    """`order` as a list of chains; a lone chain may be given without the outer list."""
    if order is None:
        return []
    if isinstance(order, list | tuple):
        chains = [order] if any(isinstance(item, str) for item in order) else order
        if all(isinstance(chain, list | tuple) and len(chain) > 1 for chain in chains):
            return [list(chain) for chain in chains]
    raise InputError(
        f'order must be a list of increasing sequences, such as [("logq[1,4]", "logq[2,4]"), (0, "age[1,2]")], '
        f"not {order!r}."
    )


def read_order(model: Model, order: Any) -> list[list[Term]]:
    """The caller's chains of increasing terms, and those that keep a death bias in its range: c < 0 and d > 0."""
    chains, free = listed_chains(order), model.parameters.free_labels
    chains += [[BIAS_C, 0.0]] * (BIAS_C in free) + [[BIAS_C, BIAS_SUM]] * (BIAS_D in free)
    return [[_term(model, name) for name in chain] for chain in chains]
