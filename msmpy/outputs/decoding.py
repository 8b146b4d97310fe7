"""The likeliest path of true states, and the probability of each state at each observation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.compiled import kernel
from lifecourse.errors import InputError, checked_keywords, use_correction
from msmpy.likelihood import Likelihood
from msmpy.model import Model, build_model
from msmpy.model.observations import DEATH, VISIT, Observations
from msmpy.outputs.fit import MsmFit, as_fit


@kernel(_nrt=False)
def _best_paths(
    scores: np.ndarray, moves: np.ndarray, first: np.ndarray, came_from: np.ndarray, path: np.ndarray
) -> None:
    """`scores` comes in as log densities, with the initial log probabilities added on first rows."""
    rows, states = scores.shape
    for row in range(rows):
        for state in range(0 if first[row] else states):
            best = -np.inf
            for before in range(states):
                if scores[row - 1, before] + moves[row, before, state] > best:
                    best, came_from[row, state] = scores[row - 1, before] + moves[row, before, state], before
            scores[row, state] += best
    for row in range(rows - 1, -1, -1):
        if row == rows - 1 or first[row + 1]:
            for state in range(states):
                if scores[row, state] > scores[row, path[row]]:
                    path[row] = state
        else:
            path[row] = came_from[row + 1, path[row + 1]]


def _observed_as(rows: Observations, flags: np.ndarray, state: float) -> Observations:
    return replace(
        rows, outcomes=np.where(flags[:, None], state, rows.outcomes), censored=np.where(flags, -1, rows.censored)
    )


def _narrowed_first_rows(model: Model, estimates: np.ndarray) -> tuple[np.ndarray, float]:
    """The censored first rows that R takes for one state, leaving out those that cannot be; and that state."""
    rows, members = model.observations, model.spec.censor_states
    flags = rows.first & (rows.censored == 0)
    is_flat = isinstance(members, list | tuple | range | np.ndarray) and all(np.ndim(entry) == 0 for entry in members)
    if (
        model.hidden is not None
        or np.size(model.spec.censor) != 1
        or not is_flat
        or len(members) < 2
        or not flags.any()
    ):
        return np.zeros_like(flags), np.nan
    narrowed = Likelihood(replace(model, observations=_observed_as(rows, flags, members[0])))
    return flags & np.isfinite(narrowed.by_subject(estimates))[rows.subject], members[0]


def decode(model: Model, estimates: np.ndarray, corrected: bool | None) -> tuple[np.ndarray, np.ndarray]:
    """For each observation, the state (from 0) on the likeliest path, and the smoothed probabilities."""
    rows = model.observations
    uncertain = np.append(False, (rows.censored[:-1] >= 0) | (model.hidden is not None))
    alone = rows.first & rows.last & (rows.truth == 0)
    narrowed, first_member = _narrowed_first_rows(model, estimates)
    flaws = [
        "R decodes an exact death as if it had been seen at a visit."
        * bool((uncertain & ~rows.first & (rows.obstype == DEATH)).any()),
        "R decodes a censored first observation as the first of censor_states, unless those are in a list of lists."
        * bool(narrowed.any()),
        "R decodes a subject's only observation without looking at its outcome." * bool(alone.any()),
    ]
    follows_r = any(flaws) and not use_correction(corrected, *flaws)
    if follows_r:
        rows = _observed_as(
            replace(rows, obstype=np.where(rows.obstype == DEATH, VISIT, rows.obstype)), narrowed, first_member
        )
    likelihood = Likelihood(replace(model, observations=rows, leaks_obstrue=False, weights=np.ones(len(rows.ids))))
    if (index := likelihood.first_impossible(estimates)) is not None:
        raise InputError(
            f"The states cannot be decoded, since the model makes the data at {rows.where(index)} impossible."
        )

    scores = likelihood.log_densities(estimates)
    scores[alone & follows_r] = 0.0
    if model.hidden is not None:
        with np.errstate(divide="ignore"):
            scores[rows.first] += np.log(likelihood.entry_distribution(estimates))
    path = np.zeros(len(scores), np.int64)
    _best_paths(
        np.ascontiguousarray(scores),
        likelihood.log_transitions(estimates),
        rows.first,
        np.zeros(scores.shape, np.int64),
        path,
    )
    return path, likelihood.smoothed(estimates)


def _model_for(fit: MsmFit, newdata: Any, corrected: bool | None) -> Model:
    model = build_model(
        replace(
            fit.model.spec, data=newdata, corrected=bool(fit.model.spec.corrected), subject_weights=None, cluster=None
        ),
        like=fit.model,
    )
    parts = [model.layout.rates, *(outcome.predictors for outcome in model.layout.outcomes), model.layout.initial]
    rows = ~model.observations.last
    recentres = (
        model.spec.center
        and rows.any()
        and any(np.abs(part.covariates.matrix[rows].mean(axis=0)).max(initial=0) > 1e-9 for part in parts if part)
    )
    flaw = "R centres the covariates of newdata on their own means, though the estimates refer to the fitted data's."
    if recentres and not use_correction(corrected, flaw):
        return build_model(model.spec, like=fit.model, recentre=True)
    return model


@checked_keywords
def viterbi_msm(x: Any, normboot: bool = False, newdata: Any = None, *, corrected: bool | None = None) -> pd.DataFrame:
    """The likeliest sequence of true states.

    Parameters
    ----------
    x : MsmFit
    normboot : bool
        Use one random draw of the parameters in place of the estimates.
    newdata : DataFrame, mapping or path, optional
        Other subjects to decode.
    corrected : bool, optional
        R treats an exact death as a visit, ignores the outcome of a subject seen once, narrows a censored first row to
        one state, and centres the covariates of `newdata` afresh.
        True does none of these. The default is the fit's own ``corrected``.

    Returns
    -------
    pandas.DataFrame
        ``subject, time, observed, fitted``, and for hidden or censored models ``pstate.1``, ..., the probability of
        each state given all of the subject's data.

    Examples
    --------
    >>> from msmpy import hmmNorm, msm
    >>> data = {"t": [0, 1, 2], "y": [2.1, 7.7, 8.3]}
    >>> hmodel = [hmmNorm(2, 1), hmmNorm(8, 1)]
    >>> fit = msm("y ~ t", data=data, qmatrix=[[0, 0.2], [0.3, 0]], hmodel=hmodel, fixedpars=True)
    >>> viterbi_msm(fit)["fitted"].tolist()
    [1, 2, 2]
    """
    fit = as_fit(x)
    corrected = fit.model.spec.corrected if corrected is None else corrected
    model = fit.model if newdata is None else _model_for(fit, newdata, corrected)
    estimates = fit.estimates.to_numpy()
    if flag("normboot", normboot):
        from msmpy.outputs.intervals import parameter_draws

        estimates = parameter_draws(fit, 1)[0]
    rows, transitions = model.observations, model.transitions
    names = (
        ["observed"] if rows.outcomes.shape[1] == 1 else [f"observed.{name}" for name in model.response.outcome_names]
    )
    table = pd.DataFrame(
        {"subject": rows.ids[rows.subject], "time": rows.time, **dict(zip(names, rows.outcomes.T, strict=True))}
    )
    if model.hidden is None and not rows.codes:
        return table.assign(fitted=rows.outcomes[:, 0].astype(int))
    path, smoothed = decode(model, estimates, corrected)
    table["fitted"] = path + 1
    if transitions.phased:
        phase = np.arange(transitions.states) - transitions.first_phase[transitions.recorded] + 1
        labels = [
            f"{state + 1}P{k}" if state in transitions.phased else f"{state + 1}"
            for state, k in zip(transitions.recorded, phase, strict=True)
        ]
        table["fitted"] = np.array(labels)[path]
    return table.assign(**{f"pstate.{state}": values for state, values in enumerate(smoothed.T, 1)})
