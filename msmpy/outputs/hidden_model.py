"""The fitted outcome model: R's ``hmodel`` field."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.errors import InputError
from lifecourse.results import Result, Section
from msmpy.model import Model
from msmpy.model.layout import Outcome
from msmpy.outcomes import Categorical, Distribution, hmmMV
from msmpy.outputs.core import Fitted
from msmpy.outputs.manual import extractor


def start_probabilities(model: Model, estimates: np.ndarray) -> np.ndarray:
    """Each subject's initial probabilities, given what ``obstrue`` says of their first row."""
    rows, start = model.observations, model.initial_probabilities(estimates)
    truth, censored = rows.truth[rows.first], rows.censored[rows.first]
    known = np.flatnonzero(truth > 0)
    possible = np.eye(model.transitions.states)[truth[known] - 1]
    possible[censored[known] >= 0] = rows.sets[censored[known][censored[known] >= 0]]
    weights = np.where((start[known] * possible).any(axis=1, keepdims=True), start[known] * possible, possible)
    start[known] = weights / weights.sum(axis=1, keepdims=True)
    return start


class HiddenModel(Result):
    """The outcome distributions and initial probabilities of a fit, on their natural scale.

    Attributes
    ----------
    hidden : bool
        If False, there is little else.
    pars, coveffect : Series
        The distributions' parameters, and the effects of covariates on them.
    ci, covci : DataFrame or None
        Their limits.
    labels, plabs, covlabels : list of str
        The names of the distributions, the parameters and the effects.
    parstate, parout, coveffstate : ndarray
        The state and outcome of each parameter, and the state of each effect.
    initprobs, icoveffect
        With ``Estimate, LCL, UCL`` if they were estimated and have limits.
    initpmat : ndarray
        Each subject's initial probabilities.
    """

    def __init__(self, fit: Fitted) -> None:
        model, outcomes = fit.model, fit.model.layout.outcomes
        states, hidden = model.transitions.states, model.hidden
        super().__init__(_fit=fit, hidden=hidden is not None, nstates=states, mv=bool(hidden and hidden.multivariate))
        if hidden is None:
            return
        self._positions = np.concatenate([outcome.positions for outcome in outcomes])
        self._effects = np.flatnonzero(model.parameters.kinds == "hcov")
        sizes = [len(outcome.positions) for outcome in outcomes]
        owners = [outcome.emission.state + 1 for outcome in outcomes]
        self.fitted, self.foundse = bool(model.parameters.free.size), fit.foundse
        self.ematrix = hidden.ematrix is not None
        self.labels = [outcome.emission.distribution.label for outcome in outcomes]
        self.npars, self.totpars, self.nout = np.array(sizes), sum(sizes), np.bincount(owners)[1:]
        self.pars = fit.estimates_t.iloc[self._positions]
        self.plabs, self.parstate = self.pars.index.tolist(), np.repeat(owners, sizes)
        self.parout = np.repeat([(outcome.emission.column or 0) + 1 for outcome in outcomes], sizes)
        self.covlabels = [label for outcome in outcomes for label in _effect_labels(outcome)]
        self.coveffect, self.ncoveffs = fit.estimates_t.iloc[self._effects], len(self._effects)
        self.coveffstate = np.repeat(owners, [outcome.predictors.effects.size for outcome in outcomes])
        self.est_initprobs = hidden.estimates_initprobs
        self.nipars = states * hidden.estimates_initprobs
        self.nicoveffs = 0 if model.layout.initial is None else model.layout.initial.effects.size

    def keys(self) -> list[str]:
        lazy = ["ci", "covci", "initprobs", "icoveffect", "initpmat"] if self.hidden else []
        return list(dict.fromkeys(super().keys() + lazy))

    def _table(self, positions: Any, index: list[str]) -> pd.DataFrame:
        table = pd.DataFrame({"Estimate": self._fit.estimates_t.to_numpy()[positions]}, index)
        if self._fit.ci is not None:
            table[["LCL", "UCL"]] = self._fit.ci.to_numpy()[positions]
        return table

    def _estimated(self, positions: Any, index: list[str]) -> pd.DataFrame | pd.Series:
        table = self._table(positions, index)
        return table if "LCL" in table else table["Estimate"].rename(None)

    @property
    def ci(self) -> pd.DataFrame | None:
        return self._fit.ci.iloc[self._positions] if self.hidden and self._fit.ci is not None else None

    @property
    def covci(self) -> pd.DataFrame | None:
        return self._fit.ci.iloc[self._effects] if self.hidden and self._fit.ci is not None else None

    @cached_property
    def initprobs(self) -> Any:
        model = self._fit.model
        if model.parameters.initial is not None:
            return self._estimated(model.parameters.initial.base + np.arange(self.nstates), model.transitions.labels)
        return model.hidden and (self.initpmat if model.hidden.initprobs is None else model.hidden.initprobs)

    @cached_property
    def icoveffect(self) -> pd.DataFrame | pd.Series | None:
        model = self._fit.model
        if (initial := model.layout.initial) is None or not initial.effects.size:
            return None
        states = [model.transitions.labels[state] for state in initial.intercepts - model.parameters.initial.base]
        index = [f"{label}, {state}" for label in initial.covariates.labels for state in states]
        return self._estimated(initial.effects.ravel(), index)

    @cached_property
    def initpmat(self) -> np.ndarray | None:
        return start_probabilities(self._fit.model, self._fit.working) if self.hidden else None

    def initial_sections(self) -> Iterable[Section]:
        if self.hidden and self.est_initprobs:
            yield "Initial state occupancy probabilities"
            yield self.initprobs
            if self.icoveffect is not None:
                yield "Covariates on log odds of initial states relative to state 1"
                yield self.icoveffect

    def sections(self) -> Iterable[Section]:
        if not self.hidden:
            yield "Non-hidden Markov model"
            return
        yield f"Hidden Markov model, {self.nstates} states\n"
        yield from self.initial_sections()
        model = self._fit.model
        for outcome in model.layout.outcomes:
            emission, positions = outcome.emission, outcome.positions
            names, effects = list(emission.distribution.pars), _effect_labels(outcome)
            if isinstance(emission.distribution, Categorical):
                positions, names = positions[2:], [f"P({category})" for category in range(1, len(positions) - 1)]
                located = np.repeat(outcome.predictors.intercepts, len(outcome.predictors.effects)) - positions[0]
                effects = [f"{label} on {names[at]}" for label, at in zip(effects, located, strict=True)]
            column = "" if emission.column is None else f", {model.response.outcome_names[emission.column]}"
            yield f"{model.transitions.labels[emission.state]}{column} - {emission.distribution.label} distribution"
            yield self._table(np.append(positions, outcome.predictors.effects.T), names + effects)

    def distributions(self) -> list[list[Distribution]]:
        """By state, the outcomes' distributions at the estimates."""
        by_state: list[list[Distribution]] = [[] for _ in range(self.nstates)]
        for outcome in self._fit.model.layout.outcomes:
            start, values = outcome.emission.distribution, self._fit.estimates_t.iloc[outcome.positions].tolist()
            by_state[outcome.emission.state].append(
                replace(start, probabilities=tuple(values[2:]))
                if isinstance(start, Categorical)
                else replace(start, pars=dict(zip(start.pars, values, strict=True)))
            )
        return by_state


def _effect_labels(outcome: Outcome) -> list[str]:
    return outcome.predictors.covariates.labels * len(outcome.predictors.intercepts)


def _arguments(distribution: Distribution) -> dict[str, Any]:
    if isinstance(distribution, Categorical):
        return {"prob": list(distribution.probabilities), "basecat": distribution.basecat}
    return {"x": distribution.pars["which"]} if distribution.label == "identity" else dict(distribution.pars)


@extractor
def hmodel2list(hmodel: HiddenModel, hmmdist: bool = True) -> list[Any]:
    """A fitted outcome model in the form that `msm` and `simmulti_msm` take, at the baseline of any covariates.

    Parameters
    ----------
    hmodel : HiddenModel
        The ``hmodel`` field of a fit.
    hmmdist : bool
        If False, give each distribution's arguments as a dict.

    Returns
    -------
    list
        An entry for each state.

    Examples
    --------
    >>> import msmpy
    >>> outcomes = [msmpy.hmmNorm(2, 1), msmpy.hmmIdent(9)]
    >>> data = {"t": [0, 1], "y": [2, 9]}
    >>> fit = msmpy.msm("y ~ t", data=data, qmatrix=[[0, 1], [0, 0]], hmodel=outcomes, fixedpars=True)
    >>> msmpy.hmodel2list(fit.hmodel, hmmdist=False)
    [{'mean': 2.0, 'sd': 1.0}, {'x': 9.0}]
    """
    if not isinstance(hmodel, HiddenModel) or not hmodel.hidden:
        raise InputError("hmodel must be the hmodel field of a fitted hidden Markov model.")
    if flag("hmmdist", hmmdist):
        return [hmmMV(*parts) if hmodel.mv else parts[0] for parts in hmodel.distributions()]
    return [list(map(_arguments, parts)) if hmodel.mv else _arguments(parts[0]) for parts in hmodel.distributions()]
