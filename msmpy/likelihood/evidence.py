"""What each observation says about the state, as far as that does not depend on the parameters."""

from dataclasses import dataclass

import numpy as np

from lifecourse.errors import InputError
from msmpy.engine.distinct import number_distinct
from msmpy.engine.packing import NO_EVIDENCE
from msmpy.model import Model
from msmpy.model.observations import DEATH, Observations


@dataclass(frozen=True, eq=False)
class Evidence:
    """The distinct kinds of evidence, numbered from `NO_EVIDENCE`, and which of them each step ends with.

    Attributes
    ----------
    fixed : ndarray
        Log factors by kind and state: 0, minus infinity for a state that is ruled out, or a given initial probability.
    emitting : ndarray
        By kind and state, whether the outcome's density multiplies that.
    observation : ndarray
        For each kind, an observation that has its outcomes and covariates.
    estimated_start : ndarray
        Flags the kinds that are estimated initial probabilities.
    of_observation : ndarray
        Each observation's kind.
    carried_from_baseline : ndarray
        Flags the subjects whose initial distribution holds at ``baseline_time``, not at their first observation.
    of_start, of_entry : ndarray
        For each subject of a hidden model: the kind of their initial distribution, and of what is taken as given at
        their first observation.
    """

    fixed: np.ndarray
    emitting: np.ndarray
    observation: np.ndarray
    estimated_start: np.ndarray
    of_observation: np.ndarray
    carried_from_baseline: np.ndarray
    of_start: np.ndarray
    of_entry: np.ndarray


def _logs(factors: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(factors, dtype=float)


def _sets(rows: Observations, index: np.ndarray, states: np.ndarray) -> np.ndarray:
    """For some rows, flags for the set that is censored, or else for the given state (from 1; 0 stands for any)."""
    flags = (states[:, None] == np.arange(1, rows.sets.shape[1] + 1)) | (states[:, None] == 0)
    censored = rows.censored[index]
    flags[censored >= 0] = rows.sets[censored[censored >= 0]]
    return flags


def gather_evidence(model: Model) -> Evidence:
    rows, states = model.observations, model.transitions.states
    nothing = np.zeros(0, int)
    if model.hidden is None:
        state = np.nan_to_num(rows.outcomes[:, 0])
        kind, firsts = number_distinct([state, rows.censored])
        fixed = _logs(np.vstack([np.ones(states), _sets(rows, firsts, state[firsts])]))
        unused = np.zeros(fixed.shape, bool)
        return Evidence(fixed, unused, np.append(0, firsts), unused[:, 0], kind + 1, nothing, nothing, nothing)

    dies = (rows.obstype == DEATH) & ~rows.first
    designs = {id(o.predictors.covariates): o.predictors.covariates.matrix for o in model.layout.outcomes}
    covariates = [values for design in designs.values() for values in design.T]
    kind, firsts = number_distinct([*rows.outcomes.T, rows.truth, rows.censored, dies + 2 * rows.first, *covariates])
    allowed, emitting = _allowed_states(model, firsts, dies[firsts])

    entering = np.flatnonzero(rows.first)
    start, replaced, entry = _starts(model, entering)
    initial = model.layout.initial
    estimated = np.full(len(entering), initial is not None) & ~replaced
    start_kind, start_firsts = number_distinct(
        [*start.T, estimated, *(initial.covariates.matrix[entering].T if initial else ())]
    )
    entry_kind, entry_firsts = number_distinct(list(entry.T))

    fixed = _logs(np.vstack([np.ones(states), allowed, start[start_firsts], entry[entry_firsts]]))
    first_start, first_entry = 1 + len(firsts), 1 + len(firsts) + len(start_firsts)
    emits, estimated_start = np.zeros(fixed.shape, bool), np.zeros(len(fixed), bool)
    emits[1:first_start], estimated_start[first_start:first_entry] = emitting, estimated[start_firsts]
    observation = np.concatenate([[0], firsts, entering[start_firsts], entering[entry_firsts]])
    of_entry = np.where(entry.all(axis=1), NO_EVIDENCE, entry_kind + first_entry)
    return Evidence(fixed, emits, observation, estimated_start, kind + 1, ~replaced, start_kind + first_start, of_entry)


def _allowed_states(model: Model, index: np.ndarray, dies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For some observations and each state: whether it is possible, and whether its outcome density applies."""
    rows, hidden = model.observations, model.hidden
    assert hidden is not None
    outcomes, truth, censored = rows.outcomes[index], rows.truth[index], rows.censored[index] >= 0
    allowed = _sets(rows, index, truth) | (truth == 0)[:, None]
    emitting = allowed & ~((truth > 0) & (censored | (hidden.ematrix is not None and outcomes.shape[1] == 1)))[:, None]
    if model.leaks_obstrue:
        allowed |= (~censored & ~rows.first[index])[:, None]

    dead = np.where((truth > 0)[:, None], _sets(rows, index, truth), hidden.identified(outcomes))
    in_set = _sets(rows, index, truth)[:, model.transitions.recorded] & model.transitions.absorbing
    dead[censored & (truth == 0)] = in_set[censored & (truth == 0)]
    for place in np.flatnonzero(dies & ~dead.any(axis=1))[:1]:
        raise InputError(
            f"obstype is 3 at {rows.where(index[place])}, but the outcome is not the code of an hmmIdent state."
        )
    allowed[dies], emitting[dies] = dead[dies], False

    # An outcome outside a state's support rules it out for good, which the engine can make use of.
    for emission in hidden.emissions:
        values = outcomes if emission.column is None else outcomes[:, [emission.column]]
        possible = (emission.distribution.possible(values) | np.isnan(values)).all(axis=1)
        in_sets = (rows.sets & emission.distribution.possible(np.arange(1.0, rows.sets.shape[1] + 1))).any(axis=1)
        possible[censored] = in_sets[rows.censored[index][censored]]
        allowed[:, emission.state] &= possible | ~emitting[:, emission.state]
    return allowed, emitting & allowed


def _starts(model: Model, entering: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each subject: their initial probabilities (or if estimated, which are positive); whether ``obstrue`` gave
    them; and the states that their first observation is known to be among.
    """
    rows = model.observations
    start = model.initial_probabilities(model.parameters.start)
    if model.layout.initial is not None:
        start = (start > 0).astype(float)
    truth = rows.truth[entering]
    states = _sets(rows, entering, truth) | (truth == 0)[:, None]
    # A true first state replaces the initial probabilities; a set of them is conditioned on, if it can be.
    replaced = (truth > 0) & ((rows.censored[entering] < 0) | (states.sum(axis=1) == 1))
    if model.enrollment.baseline_time is None:
        replaced |= (truth > 0) & ~(start * states).any(axis=1)
    start[replaced] = states[replaced]
    if model.enrollment.states is not None:
        states &= model.enrollment.states
    return start, replaced, states
