"""R's descriptions of a fit: ``ci``, ``Qmatrices``, ``qmodel``, ``paramdata`` and their like."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.results import Result
from msmpy.fitting.objective import Objective
from msmpy.likelihood.information import expected_information, has_expected_information
from msmpy.model import Model
from msmpy.model.parameters import Parameters
from msmpy.outputs.categories import category_positions, category_summary, ematrix_msm, flaws_of_limits
from msmpy.outputs.containers import Named
from msmpy.outputs.core import Fitted, correction, follows_r
from msmpy.outputs.effects import Block, error_block, rate_block
from msmpy.outputs.intervals import BY_DELTA, read_intervals, working_summary
from msmpy.outputs.profiles import baseline_covariates
from msmpy.outputs.rates import qmatrix_msm


def natural_limits(fit: Fitted, initial_limits: np.ndarray | None) -> pd.DataFrame | None:
    """The field ``ci``. `initial_limits` are those of the initial probabilities that can be positive."""
    parameters = fit.model.parameters
    if fit.draws is not None:
        summary = read_intervals(fit, BY_DELTA, None, fit.cl).of(lambda _, estimates: parameters.natural(estimates))
        limits = np.array(summary[2:]).T
        limits[np.setdiff1d(parameters.fixed, np.flatnonzero(np.isin(parameters.kinds, ("pbase", "initpbase"))))] = (
            np.nan
        )
        return pd.DataFrame(limits, parameters.kinds, ["L", "U"])
    if not fit.foundse:
        return None
    limits = np.sort(parameters.transformed(np.array(working_summary(fit, fit.cl)[2:])), axis=0).T
    limits[parameters.fixed] = np.nan
    if "p" in parameters.kinds:
        as_r = follows_r(fit, None, *flaws_of_limits(fit))
        for outcome in (o for o in fit.model.layout.outcomes if o.emission.distribution.location == "p"):
            own = category_summary(fit, outcome, np.zeros(len(outcome.predictors.effects)), fit.cl, as_r, None)
            limits[category_positions(fit.model, outcome)] = np.array(own[2:]).T
    if parameters.initial is not None and initial_limits is not None:
        limits[[parameters.initial.base, *parameters.initial.others]] = initial_limits.T
        limits[parameters.kinds == "initp0"] = 0.0
    return pd.DataFrame(limits, parameters.kinds, ["L", "U"])


def coefficient_matrices(fit: Fitted, block: Block | None, part: str) -> Named | None:
    """``Qmatrices`` or ``Ematrices``; `part` is "estimates", "SE", "L", "U" or "fixed"."""
    if block is None:
        return None
    if part == "fixed":
        matrices = block.fixed(fit)
    else:
        summary = working_summary(fit, fit.cl)
        if (values := summary[("estimates", "SE", "L", "U").index(part)]) is None:
            return None
        unlimited = np.isin(np.arange(len(values)), fit.model.parameters.fixed) & (part in ("L", "U"))
        matrices = block.matrices(np.where(unlimited, np.nan, values))
    named = Named(zip(block.names, (pd.DataFrame(m, block.labels, block.labels) for m in matrices), strict=True))
    if part != "fixed":
        extract, at = ematrix_msm if block.errors else qmatrix_msm, baseline_covariates(fit.model)
        named["baseline"] = extract(fit, at, ci="none") if part == "estimates" else extract(fit, at, cl=fit.cl)[part]
    return named


def _ties(parameters: Parameters, positions: np.ndarray) -> np.ndarray:
    """R's ``constr``: the groups of tied entries numbered in order, negative where the sign is."""
    return ((pd.factorize(parameters.leader[positions])[0] + 1) * parameters.sign[positions]).astype(int)


def _structure(model: Model, block: Block, start: np.ndarray) -> dict[str, Any]:
    ties = _ties(model.parameters, block.predictors.intercepts)
    return {
        "nstates": model.transitions.states,
        "npars": len(ties),
        "imatrix": pd.DataFrame(block.allowed.astype(int), block.labels, block.labels),
        "ematrix" if block.errors else "qmatrix": pd.DataFrame(start, block.labels, block.labels),
        "inits": start[block.allowed],
        "constr": ties,
        "ndpars": int(ties.max(initial=0)),
    }


def rate_model(model: Model) -> Result:
    transitions = model.transitions
    start = transitions.initial - np.diag(transitions.initial.sum(axis=1))
    phased = np.array(transitions.phased, int)
    phases = {
        "phase_states": phased + 1,
        "phase1_ind": transitions.first_phase[phased] + 1,
        "phase2_ind": transitions.first_phase[phased] + 2,
        "oldstates": transitions.recorded + 1,
    }
    return Result(**_structure(model, rate_block(model), start), **(phases if phased.size else dict.fromkeys(phases)))


def error_model(model: Model) -> Result:
    if (block := error_block(model)) is None:
        return Result(misc=False, npars=0, ndpars=0, nipars=0)
    hidden = model.hidden
    assert hidden is not None and hidden.ematrix is not None
    return Result(
        misc=True,
        **_structure(model, block, hidden.ematrix),
        nipars=model.transitions.states * hidden.estimates_initprobs,
        initprobs=hidden.initprobs,
        est_initprobs=hidden.estimates_initprobs,
    )


def covariate_model(model: Model, block: Block | None) -> Result:
    if block is None or not block.predictors.effects.size:
        return Result(npars=0, ndpars=0, ncovs=0, constr=None, covlabels=[], inits=None, covmeans=None)
    covariates, positions = block.predictors.covariates, block.predictors.effects.ravel()
    ties = _ties(model.parameters, positions)
    return Result(
        npars=len(positions),
        ndpars=int(np.abs(ties).max()),
        ncovs=len(covariates.labels),
        constr=ties,
        covlabels=list(covariates.labels),
        inits=model.parameters.start[positions],
        covmeans=pd.Series(covariates.means, covariates.labels),
    )


def censoring_model(model: Model) -> Result:
    rows = model.observations
    if not rows.codes:
        return Result(ncens=0, censor=None, states=None, states_list=None, index=None)
    sets = [np.flatnonzero(flags) + 1 for flags in rows.sets]
    return Result(
        ncens=len(sets),
        censor=np.array(rows.codes),
        states=np.concatenate(sets),
        states_list={f"{code:g}": states for code, states in zip(rows.codes, sets, strict=True)},
        index=np.cumsum([1, *map(len, sets)]),
    )


def optimiser_report(fit: Fitted) -> Result:
    """As R's ``optim`` gives it. With every parameter fixed, ``par`` has all but the tied duplicates."""
    parameters, found = fit.model.parameters, fit.estimate
    kept = parameters.free if parameters.free.size else np.flatnonzero(~parameters.duplicate)
    return Result(
        par=pd.Series(found.free if parameters.free.size else parameters.start[kept], parameters.kinds[kept]),
        value=found.minus2loglik,
        counts=pd.Series({"function": found.evaluations, "gradient": found.evaluations}),
        iterations=found.iterations,
        convergence=int(not found.converged),
        message=None,
        hessian=found.hessian,
    )


def information(fit: Fitted, corrected: bool | None) -> np.ndarray | None:
    """The expected Hessian of -2 log L, over the free parameters, or the distinct ones if none is free."""
    if not has_expected_information(fit.model):
        return None
    parameters, free = fit.model.parameters, fit.estimate.free
    if not free.size:
        parameters, free = parameters.unfixed(), parameters.start[parameters.distinct]
    objective = Objective(fit.likelihood, parameters)
    scaled = expected_information(fit.likelihood, parameters, free, objective.basis, correction(fit, corrected))
    return objective.in_free_terms(scaled)


class ParameterData(Result):
    """R's ``paramdata``. Positions count from 1."""

    def __init__(self, fit: Fitted) -> None:
        parameters, everything = fit.model.parameters, np.arange(len(fit.working))
        outcome_positions = [position for outcome in fit.model.layout.outcomes for position in outcome.positions]
        super().__init__(
            _fit=fit,
            inits=pd.Series(parameters.start, parameters.kinds).iloc[parameters.free],
            allinits=pd.Series(parameters.start, parameters.kinds),
            plabs=parameters.kinds.tolist(),
            labels=list(parameters.labels),
            hmmpars=np.array(outcome_positions, int) + 1,
            fixed=not parameters.free.size,
            fixedpars=fit.fixedpars,
            optpars=parameters.free + 1,
            auxpars=everything[parameters.constant] + 1,
            duppars=everything[parameters.duplicate] + 1,
            constr=_ties(parameters, everything),
            npars=len(everything),
            nfix=len(parameters.fixed),
            nopt=len(parameters.free),
            ndup=int(parameters.duplicate.sum()),
            ranges=pd.DataFrame({"lower": parameters.lower, "upper": parameters.upper}, parameters.kinds),
            params=fit.estimates,
            estimates_t=fit.estimates_t,
            lik=fit.minus2loglik,
            deriv=fit.deriv,
            opt=fit.opt,
            foundse=fit.foundse,
            covmat=fit.covmat,
        )

    @property
    def ci(self) -> pd.DataFrame | None:
        return self._fit.ci

    @cached_property
    def information(self) -> np.ndarray | None:
        return information(self._fit, None)
