"""The dementia model as a specification for the general engine, and the map from its 81 parameters to the engine's."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.errors import InputError, checked_keywords
from msmpy.dementia.data import read_study
from msmpy.dementia.parameters import (
    BIAS_C,
    BIAS_D,
    COVARIATES,
    MMSE_EFFECTS,
    POSITION,
    SPLINE,
    Parameters,
    parameter_names,
    positions,
    read_parameters,
)
from msmpy.dementia.process import (
    AGE_CENTRE,
    ALLOWED,
    BIASED,
    DEAD,
    EDUC_CENTRE,
    ENROLLING,
    KNOTS,
    MOVES,
    OLDEST,
    PUBLISHED_BIAS_YEARS,
    YOUNGEST,
)
from msmpy.dementia.responses import DIAGNOSES, NORMAL_RESPONSES, mmse_design
from msmpy.likelihood import Likelihood
from msmpy.model import DeathBias, Specification, build_model
from msmpy.model.layout import Layout, Predictors
from msmpy.outcomes import hmmCat, hmmIdent, hmmMV, hmmNorm

# The alive-or-dead code comes first: it rules death out at every visit, even one with no response.
_OUTCOMES = ("dead", *NORMAL_RESPONSES, "diagnosis")
_AGE_TERM = f"I(age - {AGE_CENTRE})"
_SPLINE_TERM = f"bs(age, knots = c{KNOTS}, Boundary.knots = c{YOUNGEST, OLDEST})"


def death_bias(corrected: bool, c: float = -0.75, d: float = 0.15) -> DeathBias:
    return DeathBias(BIASED, c, d, until=None if corrected else PUBLISHED_BIAS_YEARS)


def specification(study: pd.DataFrame, corrected: bool) -> Specification:
    """The model's structure. Its starting values are placeholders, since `_embedding` sets every parameter."""
    table = study.assign(
        educ=study["educ"] - EDUC_CENTRE,
        diagnosis=study["dementia"] + 1,
        **{name: response.to_model(study[name].to_numpy()) for name, response in NORMAL_RESPONSES.items()},
        **dict(zip(MMSE_EFFECTS, mmse_design(study).T, strict=True)),
    )
    normals = [hmmNorm(0, 1)] * len(NORMAL_RESPONSES)
    living = [hmmMV(hmmIdent(0), *normals, hmmCat([0.5, 0.5], basecat=right + 1)) for right, _ in DIAGNOSES]
    mmse_formula = "~ " + " + ".join(MMSE_EFFECTS)
    return Specification(
        f"cbind({', '.join(_OUTCOMES)}) ~ age",
        subject="id",
        data=table,
        qmatrix=0.1 * ALLOWED,
        covariates={
            f"{source}-{target}": "~ " + " + ".join([_SPLINE_TERM if rate == "q12" else _AGE_TERM, *COVARIATES])
            for (source, target), rate in MOVES.items()
        },
        hmodel=[*living, hmmIdent(1)],
        hcovariates=[[mmse_formula if name == "mmse" else None for name in _OUTCOMES]] * len(living) + [None],
        initprobs=[float(state in ENROLLING) for state in range(1, DEAD + 1)],
        est_initprobs=True,
        deathexact=DEAD,
        center=False,
        baseline_time=YOUNGEST,
        enrollment_states=ENROLLING,
        time_step=1,
        death_bias=death_bias(corrected),
    )


def _embed_rates(matrix: np.ndarray, rates: Predictors) -> None:
    labels = rates.covariates.labels
    spline = [index for index, label in enumerate(labels) if label.startswith("bs(")]
    for rate, intercept, effects in zip(MOVES.values(), rates.intercepts, rates.effects.T, strict=True):
        for name in COVARIATES:
            matrix[effects[labels.index(name)], POSITION[f"{rate}_{name}"]] = 1
        if rate == "q12":
            # bs() leaves out the first of the eight B-splines. They sum to 1, so it becomes the intercept.
            first, *others = positions(*SPLINE)
            matrix[intercept, first], matrix[effects[spline], first], matrix[effects[spline], others] = 1, -1, 1
        else:
            matrix[[intercept, effects[labels.index(_AGE_TERM)]], positions(f"{rate}_intercept", f"{rate}_age")] = 1


def _embedding(layout: Layout) -> np.ndarray:
    """The matrix that takes the 81 parameters to the engine's full vector, its constants aside."""
    matrix = np.zeros((len(layout.parameters.start), len(parameter_names)))
    _embed_rates(matrix, layout.rates)
    for outcome in layout.outcomes:
        state, name = outcome.emission.state, _OUTCOMES[outcome.emission.column or 0]
        if name in NORMAL_RESPONSES:
            mean, log_sd = outcome.positions
            matrix[[mean, log_sd], positions(NORMAL_RESPONSES[name].means[state], f"{name}_logvar")] = 1, 0.5
            matrix[outcome.predictors.effects[:, 0], positions(*outcome.predictors.covariates.labels)] = 1
        elif name == "diagnosis":
            matrix[outcome.predictors.intercepts, POSITION[DIAGNOSES[state][1]]] = 1
    assert layout.initial is not None
    matrix[layout.initial.intercepts, positions(*(f"init_logit{state}" for state in ENROLLING[1:]))] = 1
    matrix[layout.bias, positions(BIAS_C, BIAS_D)] = 1
    return matrix


class StudyLikelihood:
    """The engine's likelihood of a checked study, as a function of the 81 parameters.

    Attributes
    ----------
    engine : Likelihood
    """

    def __init__(self, study: pd.DataFrame, corrected: bool) -> None:
        self.engine = Likelihood(build_model(specification(study, corrected)))
        parameters = self.engine.model.parameters
        self._matrix = _embedding(self.engine.model.layout)
        self._constants = np.where(parameters.constant, parameters.start, 0.0)

    def estimates(self, values: np.ndarray) -> np.ndarray:
        """The engine's full vector."""
        return self._constants + self._matrix @ values

    def value_and_gradient(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.engine.value_and_gradient(self.estimates(values))
        return value, gradient @ self._matrix

    def by_subject(self, values: np.ndarray) -> np.ndarray:
        return self.engine.by_subject(self.estimates(values))


@checked_keywords
def loglik(data: Any, parameters: Parameters, *, corrected: bool = False) -> float:
    """The log-likelihood of the dementia model, without priors or constraints.

    It is that of the modelled scales, log(pib - 1) and the standardised MMSE, with no Jacobian.

    Parameters
    ----------
    data : DataFrame, mapping or path
        A row for each visit or death, in order of age within subject: ``id``; ``age`` (50 to 120); ``male``,
        ``educ`` (years) and ``apoe4``, which are constant; the responses ``mmse``, ``pib``, ``thickness`` and
        ``dementia``, any of which may be missing; and ``dead``, which is 1 on a last row at the age of death.
    parameters : Series, dict or DementiaFit
        A value for each of `parameter_names`. A fit stands for its posterior means.
    corrected : bool
        The authors' code ends the death bias after 11 years enrolled. True follows their equation 12, which does not.

    Returns
    -------
    float
    """
    values = read_parameters(parameters)
    likelihood = StudyLikelihood(read_study(data), flag("corrected", corrected))
    value = float(likelihood.engine.value(likelihood.estimates(values)))
    if np.isnan(value):
        raise InputError("The log-likelihood cannot be computed at these parameters: a rate or a variance overflows.")
    return value
