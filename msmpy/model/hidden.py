"""What each state emits, and where subjects start, in a hidden Markov model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifecourse.arguments import flag, matrix, vector
from lifecourse.errors import InputError, warn
from lifecourse.formula import Formula
from msmpy.arguments import off_diagonal, state_labels
from msmpy.model.formulas import covariate_formula
from msmpy.model.specification import Specification
from msmpy.model.transitions import Transitions
from msmpy.outcomes import Distribution, Multivariate, hmmCat, hmmIdent


@dataclass(frozen=True, eq=False)
class Emission:
    """One state's distribution for one column of the response, or with `column` None for every column."""

    state: int
    column: int | None
    distribution: Distribution
    formula: Formula


@dataclass(frozen=True, eq=False)
class Hidden:
    """The hidden part of a model.

    Attributes
    ----------
    emissions : tuple of Emission
        By state, then by column.
    ematrix : ndarray or None
        Starting probabilities, diagonal included, if the model was given as misclassification.
    ematrix_labels : list of str
    initprobs : ndarray or None
        A vector, or a row for each subject in order of appearance. None means the first phase of the first state seen.
    estimates_initprobs : bool
    init_formula : Formula
    """

    emissions: tuple[Emission, ...]
    ematrix: np.ndarray | None
    ematrix_labels: list[str]
    initprobs: np.ndarray | None
    estimates_initprobs: bool
    init_formula: Formula

    @property
    def multivariate(self) -> bool:
        return self.emissions[0].column is not None

    def identified(self, outcomes: np.ndarray) -> np.ndarray:
        """For each row and state, whether the row holds the code of that state's leading `hmmIdent`."""
        found = np.zeros((len(outcomes), self.emissions[-1].state + 1), bool)
        for emission in self.emissions:
            if emission.distribution.label == "identity" and not emission.column:
                columns = outcomes if emission.column is None else outcomes[:, :1]
                found[:, emission.state] = emission.distribution.possible(columns).any(axis=1)
        return found


def read_hidden(spec: Specification, transitions: Transitions) -> Hidden | None:
    """None if the states are observed."""
    ematrix = None if spec.ematrix is None else _read_ematrix(spec, transitions)
    _check_companions(spec, ematrix is not None)
    states = transitions.states
    outcomes: Sequence[Any]
    if ematrix is not None:
        outcomes = [
            hmmIdent(int(np.argmax(row)) + 1) if row.max() == 1 else hmmCat(row, s + 1) for s, row in enumerate(ematrix)
        ]
        shared = covariate_formula(spec.misccovariates, "misccovariates")
        formulas: Sequence[Any] = [shared if outcome.location else None for outcome in outcomes]
    elif spec.hmodel is not None or transitions.phased:
        recorded = len(transitions.recorded_labels)
        given = [hmmIdent()] * recorded if spec.hmodel is None else _by_state(spec.hmodel, "hmodel", recorded)
        if not all(isinstance(outcome, Distribution | Multivariate) for outcome in given):
            raise InputError("hmodel must be a list of outcome distributions, such as [hmmNorm(0, 1), hmmIdent(9)].")
        outcomes = [given[state] for state in transitions.recorded]
        formulas = [None] * states if spec.hcovariates is None else _by_state(spec.hcovariates, "hcovariates", states)
    else:
        for argument in ("initprobs", "est_initprobs", "initcovariates", "initcovinits", "obstrue"):
            if getattr(spec, argument) is not None and getattr(spec, argument) is not False:
                warn(f"{argument} is ignored, since the model is not hidden: it has no ematrix or hmodel.")
        return None

    multivariate = any(isinstance(outcome, Multivariate) for outcome in outcomes)
    emissions = tuple(
        Emission(state, column if multivariate else None, distribution, formula)
        for state, code in enumerate(transitions.recorded + 1)
        for column, (distribution, formula) in enumerate(_components(outcomes[state], formulas[state], state, code))
    )
    initprobs, estimates = _read_initprobs(spec, transitions)
    if not estimates and (spec.initcovariates is not None or spec.initcovinits is not None):
        raise InputError("initcovariates act on estimated initial probabilities, so they need est_initprobs=True.")
    labels = state_labels(spec.ematrix, states) if ematrix is not None else transitions.labels
    return Hidden(
        emissions, ematrix, labels, initprobs, estimates, covariate_formula(spec.initcovariates, "initcovariates")
    )


def _check_companions(spec: Specification, misclassified: bool) -> None:
    if spec.misccovariates is not None and not misclassified:
        raise InputError("misccovariates needs an ematrix with some misclassification.")
    if misclassified and spec.hmodel is not None:
        raise InputError("Give ematrix or hmodel, not both; hmmCat describes misclassification within an hmodel.")
    if spec.hcovariates is not None and spec.hmodel is None:
        raise InputError("hcovariates needs an hmodel; with an ematrix, use misccovariates.")
    needs = {
        "econstraint": "ematrix",
        "misccovinits": "misccovariates",
        "miscconstraint": "misccovariates",
        "hcovinits": "hcovariates",
        "hconstraint": "hmodel",
        "hranges": "hmodel",
    }
    for argument, companion in needs.items():
        if getattr(spec, argument) is not None and getattr(spec, companion) is None:
            warn(f"{argument} is ignored, since there is no {companion}.")


def _read_ematrix(spec: Specification, transitions: Transitions) -> np.ndarray | None:
    if transitions.phased:
        raise InputError("With phase_states, describe misclassification by hmmCat in hmodel, not by ematrix.")
    errors = off_diagonal("ematrix", spec.ematrix)
    if len(errors) != transitions.states:
        raise InputError(f"ematrix has {len(errors)} states, but qmatrix has {transitions.states}.")
    totals = errors.sum(axis=1)
    for row in np.flatnonzero((totals >= 1) & ~((totals == 1) & (errors.max(axis=1) == 1)))[:1]:
        raise InputError(
            f"The errors in row {row + 1} of ematrix sum to {totals[row]:g}; they must sum to less than 1."
        )
    return errors + np.diag(1 - totals) if errors.any() else None


def _by_state(value: Any, argument: str, states: int) -> Sequence[Any]:
    entries = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(entries, list | tuple) or len(entries) != states:
        found = f"has length {len(entries)}" if isinstance(entries, list | tuple) else "is not a list"
        raise InputError(f"{argument} must be a list with an entry for each of the {states} states, but {found}.")
    return entries


def _components(outcome: Any, formulas: Any, state: int, code: int) -> list[tuple[Distribution, Formula]]:
    """A state's distributions with their formulas: one formula for all that take covariates, or a list of them."""
    parts = outcome.components if isinstance(outcome, Multivariate) else (outcome,)
    if not isinstance(formulas, list | tuple):
        formulas = [formulas if part.location or not any(p.location for p in parts) else None for part in parts]
    if len(formulas) != len(parts):
        raise InputError(
            f"hcovariates has {len(formulas)} formulas for state {state + 1}, which has {len(parts)} outcomes."
        )
    components = []
    for part, text in zip(parts, formulas, strict=True):
        formula = covariate_formula(text, "hcovariates")
        if formula.terms and not part.location:
            warn(f"hcovariates is ignored for state {state + 1}: covariates cannot act on its {part.label} outcome.")
            formula = Formula()
        components.append((hmmIdent(code) if part.label == "identity" and not part.pars else part, formula))
    return components


def _read_initprobs(spec: Specification, transitions: Transitions) -> tuple[np.ndarray | None, bool]:
    states, estimates = transitions.states, flag("est_initprobs", spec.est_initprobs)
    if spec.initprobs is None and transitions.phased and spec.hmodel is None:
        probabilities, reason = None, "everyone starts in the first phase of their first state"
    elif spec.initprobs is None:
        return (np.full(states, 1 / states) if estimates else np.eye(states)[0]), estimates
    else:
        weights = vector("initprobs", spec.initprobs)
        if not isinstance(spec.initprobs, dict) and np.ndim(spec.initprobs) == 2:
            weights = matrix("initprobs", spec.initprobs)
        if weights.shape[-1] != states:
            raise InputError(f"initprobs has {weights.shape[-1]} columns or entries, but there are {states} states.")
        if (weights < 0).any() or not weights.any(axis=-1).all():
            raise InputError("initprobs must not be negative, nor all zero for any subject.")
        probabilities = weights / weights.sum(axis=-1, keepdims=True)
        reason = "they are a matrix" if weights.ndim == 2 else "one of them is 1" if probabilities.max() == 1 else ""
    if estimates and reason:
        warn(f"The initial probabilities are not estimated, since {reason}.")
    elif estimates and probabilities is not None and probabilities[0] == 0:
        raise InputError("Estimated initprobs are log odds against state 1, so its starting value must be positive.")
    return probabilities, estimates and not reason
