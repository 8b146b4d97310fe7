"""Comparing a model with one whose states merge some of its own (Thom, Jackson, Commenges and Sharples 2015)."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.errors import ConvergenceWarning, InputError, choice, warn
from lifecourse.parallel import parallel_map
from lifecourse.results import Result, normal_quantile
from msmpy.fitting.objective import Objective
from msmpy.likelihood import Likelihood
from msmpy.likelihood.information import has_expected_information
from msmpy.model import Model, build_model
from msmpy.outputs import fields
from msmpy.outputs.core import Fitted, as_maximum, differ, follows_r
from msmpy.outputs.manual import extractor
from msmpy.outputs.resampling import read_cores, refit, with_columns

_ROWS = ["complex", "simple", "complex-simple", "(complex-simple)/n"]


@dataclass(frozen=True, eq=False)
class _Pair:
    """`restricted` is the full model, seeing only the merged states."""

    full: Fitted
    coarse: Fitted
    restricted: Fitted

    def likelihoods(self, by_subject: np.ndarray) -> np.ndarray:
        """Minus the log-likelihoods in the order of `_ROWS`, from the restricted model's terms."""
        full, coarse = -self.full.model.weights @ by_subject, self.coarse.minus2loglik / 2
        return np.array([full, coarse, full - coarse, (full - coarse) / len(by_subject)])

    def tracking_interval(self, criterion: float, by_subject: np.ndarray, tl: float) -> pd.Series:
        gaps = by_subject - self.coarse.likelihood.by_subject(self.coarse.working)
        se = gaps.std() / np.sqrt(len(gaps))
        margin, names = (
            normal_quantile(tl, "tl") * se,
            ["2.5%", "97.5%"] if np.isclose(tl, 0.95) else ["Lower", "Upper"],
        )
        below = NormalDist().cdf(-criterion / se) if se else float(criterion < 0)
        return pd.Series([criterion - margin, criterion + margin, below], [*names, "Prob<0"])


def _read_pair(msm_full: Any, msm_coarse: Any, function: str) -> _Pair:
    full, coarse = as_maximum(msm_full, function, "msm_full"), as_maximum(msm_coarse, function, "msm_coarse")
    if full.model.hidden or coarse.model.hidden:
        raise InputError(f"Hidden Markov models are not supported by {function}.")
    rows, merged = full.model.observations, coarse.model.observations
    if rows.codes or merged.codes:
        raise InputError(f"Models with censoring or pci are not supported by {function}.")
    if len(rows.time) != len(merged.time) or (rows.subject != merged.subject).any():
        raise InputError(
            f"The two models must be fitted to the same rows of the same subjects; "
            f"the full one has {len(rows.time)} rows, and the coarse one {len(merged.time)}."
        )
    states, state = full.model.transitions.states, rows.outcomes[:, 0].astype(int) - 1
    merges = np.zeros((states, max(states, coarse.model.transitions.states)))
    merges[state, merged.outcomes[:, 0].astype(int) - 1] = 1
    if (merges.sum(axis=1) > 1).any() or merges.shape[1] > states or merges.sum(axis=0).max() < 2:
        raise InputError("The coarse state space is not an aggregation of the full state space.")
    # Within their merged first state, subjects are shared out as the first states are in the data.
    start = (merges @ merges.T)[state[rows.first]] * np.bincount(state[rows.first], minlength=states)
    table = full.model.spec.data.take(rows.row).reset_index(drop=True)
    spec = with_columns(full.model, table, merged.outcomes[:, 0])
    table["(obstype)"] = rows.obstype
    spec = replace(spec, ematrix=merges, initprobs=start, obstype="(obstype)", deathexact=None, death=None)
    likelihood = Likelihood(build_model(spec, like=full.model))
    return _Pair(full, coarse, Fitted(likelihood, full.estimate, full.settings))


def _information(fit: Fitted, observed: bool, corrected: bool | None) -> np.ndarray:
    if not observed:
        expected = fields.information(fit, corrected)
        assert expected is not None
        return expected
    objective = Objective(fit.likelihood, fit.model.parameters)
    here = objective.position(fit.estimate.free)
    return objective.in_free_terms(objective.hessian(here, objective(here)[1]))


@extractor
def draic_msm(
    msm_full: Any,
    msm_coarse: Any,
    likelihood_only: bool = False,
    information: str = "expected",
    tl: float = 0.95,
    *,
    corrected: bool | None = None,
) -> Result | pd.Series:
    """Akaike's criterion for two models of the same merged states: positive if the coarse model predicts them better.

    Parameters
    ----------
    {pair}
    likelihood_only : bool
        Give only minus the log-likelihoods on the merged data.
    information : {"expected", "observed"}
        For the full model's effective number of parameters. With exact times or deaths it is always the observed.
    tl : float
        The level of the tracking interval.
    corrected : bool, optional
        R counts the coarse model's fixed and tied parameters, and miscounts repeated intervals in the expected
        information. True does neither. The default is the full fit's.

    Returns
    -------
    Result or pandas.Series
        ``lik_restricted``, with the columns ``-LL`` and ``npars``; ``draic``, by subject; and ``ti``, its tracking
        interval with the probability that it is negative.

    References
    ----------
    Thom, H. Z., Jackson, C. H., Commenges, D. and Sharples, L. D. (2015). Statistics in Medicine 34(16).

    Examples
    --------
    {merged}
    >>> round(msmpy.draic_msm(full, coarse, information="observed").draic, 3)
    -0.031
    """
    pair = _read_pair(msm_full, msm_coarse, "draic_msm")
    observed = choice("information", information, ("expected", "observed")) == "observed"
    by_subject = pair.restricted.likelihood.by_subject(pair.restricted.working)
    likelihoods = pd.Series(pair.likelihoods(by_subject), _ROWS)
    if flag("likelihood_only", likelihood_only):
        return likelihoods
    observed |= not has_expected_information(pair.full.model)
    effective = 0.0
    if pair.full.model.parameters.free.size:
        whole, left = (_information(fit, observed, corrected) for fit in (pair.full, pair.restricted))
        effective = float(np.trace(np.linalg.solve(whole, left)))
    listed, estimated = len(pair.coarse.working), len(pair.coarse.model.parameters.free)
    flaw = "R counts the fixed and tied parameters of the coarse model as estimated." * (listed != estimated)
    simple = listed if follows_r(pair.full, corrected, flaw) else estimated
    counts = [effective, simple, effective - simple, (effective - simple) / len(by_subject)]
    criterion = float(likelihoods.iloc[-1] + counts[-1])
    return Result(
        lik_restricted=pd.DataFrame({"-LL": likelihoods, "npars": counts}),
        draic=criterion,
        ti=pair.tracking_interval(criterion, by_subject, tl),
    )


def _misplaced_effects(model: Model, estimates: np.ndarray, held: np.ndarray) -> np.ndarray:
    """R copies effects from the transposed places in Q, which is harmless only if every move can be reversed.

    The log rates at the design row `held` stay as they were.
    """
    rates, parameters, allowed = model.layout.rates, model.parameters, model.transitions.initial > 0
    effects, moved = np.zeros((len(rates.effects), *allowed.shape)), estimates.copy()
    effects[:, allowed] = estimates[rates.effects]
    moved[rates.effects] = effects[:, allowed.T] * model.layout.uses.all(axis=1, keepdims=True)
    moved = moved[parameters.leader] * parameters.sign
    moved[rates.intercepts] += held @ (estimates[rates.effects] - moved[rates.effects])
    return moved


def _leave_out(pair: _Pair, as_r: bool, subject: int) -> tuple[list[float], bool]:
    """For the coarse model and then the full: the others' log-likelihood, and this subject's on the merged data."""
    terms, converged = [], True
    for fit, scorer in ((pair.coarse, pair.coarse), (pair.full, pair.restricted)):
        weights = np.where(np.arange(len(fit.model.weights)) == subject, 0.0, fit.model.weights)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            again = refit(fit, replace(fit.model, weights=weights))
        estimates = scorer.model.parameters.expand(again.estimate.free)
        if as_r:
            estimates = _misplaced_effects(scorer.model, estimates, -scorer.model.layout.rates.covariates.origin)
        terms += [
            -again.minus2loglik / 2,
            fit.model.weights[subject] * scorer.likelihood.by_subject(estimates)[subject],
        ]
        converged &= again.estimate.converged
    return terms, converged


@extractor
def drlcv_msm(
    msm_full: Any,
    msm_coarse: Any,
    tl: float = 0.95,
    cores: int | str | None = None,
    verbose: bool = True,
    outfile: str | PathLike[str] | None = None,
    *,
    corrected: bool | None = None,
    client: Any = None,
) -> Result:
    """The comparison of `draic_msm` by cross-validation, leaving out one subject at a time.

    Parameters
    ----------
    {pair}
    tl : float
        The level of the tracking interval.
    cores : int or "default", optional
        Processes to use; "default" is one on each core.
    verbose : bool
        Print a line of log-likelihoods for each subject.
    outfile : path, optional
        Add those lines to this file.
    corrected : bool, optional
        R scores the subject who is left out with the covariate effects of the reverse transitions, so with none in
        a progressive model. True uses the estimates. The default is the full fit's.
    client : dask.distributed.Client, optional
        A cluster to use.

    Returns
    -------
    Result
        ``lik_restricted``, ``drlcv`` and ``ti``, as in `draic_msm`.

    Examples
    --------
    {merged}
    >>> round(msmpy.drlcv_msm(full, coarse, verbose=False).drlcv, 3)
    -0.014
    """
    pair, verbose = _read_pair(msm_full, msm_coarse, "drlcv_msm"), flag("verbose", verbose)
    normal_quantile(tl, "tl")
    restricted, rates = pair.restricted, pair.restricted.model.layout.rates
    by_r = [
        _misplaced_effects(fit.model, fit.working, np.zeros(len(fit.model.layout.rates.effects)))
        for fit in (restricted, pair.coarse)
    ]
    by_r[0][rates.intercepts] = rates.at(restricted.working, rates.covariates.row("mean"))
    matters = differ(by_r[0], restricted.working) or differ(by_r[1], pair.coarse.working)
    as_r = matters and follows_r(pair.full, corrected, "R's cross-validation misplaces or drops the covariate effects.")
    subjects, workers = range(len(restricted.model.weights)), read_cores(cores, client)
    folds = parallel_map(partial(_leave_out, pair, as_r), subjects, workers=workers, client=client, description="Folds")
    report = "".join(
        f"i={place}, smallrest = {terms[0]:.12f}, smalli = {terms[1]:.12f}, bigrest = {terms[2]:.12f}, "
        f"bigi = {terms[3]:.12f}, diff = {terms[1] - terms[3]:.12f}, {'converged' if converged else 'NOT CONVERGED'}\n"
        for place, (terms, converged) in enumerate(folds, 1)
    )
    if verbose:
        print(report, end="")
    if outfile is not None:
        with open(outfile, "a", encoding="utf-8") as file:
            file.write(report)
    if failed := sum(not converged for _, converged in folds):
        warn(f"{failed} of the {len(folds)} cross-validation refits did not converge.", ConvergenceWarning)
    criterion = float(np.mean([terms[1] - terms[3] for terms, _ in folds]))
    by_subject = restricted.likelihood.by_subject(by_r[0] if as_r else restricted.working)
    return Result(
        lik_restricted=pd.DataFrame({"-LL": pair.likelihoods(by_subject)}, _ROWS),
        drlcv=criterion,
        ti=pair.tracking_interval(criterion, by_subject, tl),
    )
