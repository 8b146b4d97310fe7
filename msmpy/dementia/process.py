"""The seven states, and the rates between them as linear functions of the parameters."""

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.splines import b_splines
from msmpy.dementia.parameters import COVARIATES, RATE_TERMS, SPLINE, parameter_names, positions
from msmpy.model.parameters import against_base

STATES = ("A-N-", "A+N-", "A-N+", "A+N+", "A- demented", "A+ demented", "Dead")
DEAD = 7
ENROLLING = (1, 2, 3, 4)

# The name of each transition's rate, row by row. States 1 to 4 share one death rate.
MOVES = {
    (1, 2): "q12",
    (1, 3): "q13",
    (1, 7): "q17",
    (2, 4): "q24",
    (2, 7): "q17",
    (3, 4): "q34",
    (3, 5): "q35",
    (3, 7): "q17",
    (4, 6): "q46",
    (4, 7): "q17",
    (5, 6): "q56",
    (5, 7): "q57",
    (6, 7): "q67",
}
RATES = tuple(dict.fromkeys(MOVES.values()))
BIASED = tuple(move for move, rate in MOVES.items() if rate == "q17")
ALLOWED = np.array([[(source, target) in MOVES for target in range(1, DEAD + 1)] for source in range(1, DEAD + 1)])

YOUNGEST, OLDEST = 50, 120
KNOTS = (55, 65, 75, 90)
AGE_CENTRE, EDUC_CENTRE = 68, 14.038024835
PUBLISHED_BIAS_YEARS = 11
"""The authors' code drops the death bias from this many years enrolled; their equation 12 never does."""


def rate_design(rate: str, age: ArrayLike, male: ArrayLike, educ: ArrayLike, apoe4: ArrayLike) -> np.ndarray:
    """The matrix that takes the parameters to one log rate, without any death bias; `educ` is in years."""
    age, male, educ, apoe4 = np.broadcast_arrays(*np.atleast_1d(np.floor(age), male, educ, apoe4))
    design = np.zeros((len(age), len(parameter_names)))
    design[:, positions(*(f"{rate}_{term}" for term in COVARIATES))] = np.column_stack(
        [male, educ - EDUC_CENTRE, apoe4]
    )
    if rate == "q12":
        design[:, positions(*SPLINE)] = b_splines(age, np.array(KNOTS), np.array([YOUNGEST, OLDEST]), 3)
    else:
        columns = positions(*(f"{rate}_{term}" for term in RATE_TERMS[:2]))
        design[:, columns] = np.column_stack([np.ones(len(age)), age - AGE_CENTRE])
    return design


def move_rates(values: np.ndarray, age: ArrayLike, male: ArrayLike, educ: ArrayLike, apoe4: ArrayLike) -> np.ndarray:
    """The rates of `MOVES`, with shape (..., rows, moves) for parameters (..., 81)."""
    rates = {rate: np.exp(values @ rate_design(rate, age, male, educ, apoe4).T) for rate in RATES}
    return np.stack([rates[rate] for rate in MOVES.values()], axis=-1)


def generators(rates: np.ndarray, moves: ArrayLike = tuple(MOVES)) -> np.ndarray:
    """Q from the rates of these moves, along the last axis."""
    source, target = np.asarray(moves).T - 1
    states = np.arange(target.max() + 1)
    matrices = np.zeros((*rates.shape[:-1], len(states), len(states)))
    matrices[..., source, target] = rates
    matrices[..., states, states] = -matrices.sum(axis=-1)
    return matrices


def initial_probabilities(values: np.ndarray) -> np.ndarray:
    """The probabilities of states 1 to 4 at age 50."""
    return np.exp(against_base(values[..., positions("init_logit2", "init_logit3", "init_logit4")]))
