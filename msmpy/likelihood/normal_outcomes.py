"""A compiled path for normal outcomes, which are the usual continuous ones and have a row of evidence per visit."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msmpy.engine.distinct import number_distinct
from msmpy.engine.lanes import aligned_empty, padded
from msmpy.engine.normal import normal_pass
from msmpy.likelihood.densities import Densities
from msmpy.likelihood.evidence import Evidence
from msmpy.model import Model
from msmpy.model.layout import Outcome

_NO_GRADIENT = np.zeros((0, 0, 0))


def _in_column(model: Model, column: int) -> list[Outcome]:
    """The outcomes with parameters that apply to a column of the response."""
    outcomes = [outcome for outcome in model.layout.outcomes if outcome.emission.column in (None, column)]
    return [outcome for outcome in outcomes if outcome.emission.distribution.label != "identity"]


def normal_columns(model: Model) -> list[int]:
    """The columns of the response that are normal in every state, with no ``hranges``."""
    columns = range(model.observations.outcomes.shape[1] if model.spec.hranges is None else 0)
    return [
        c for c in columns if {outcome.emission.distribution.label for outcome in _in_column(model, c)} == {"normal"}
    ]


class NormalDensities:
    """Like `Densities`, which is left with the other columns and so with few distinct rows."""

    varies = True

    def __init__(self, model: Model, evidence: Evidence, kinds: np.ndarray, columns: list[int]) -> None:
        rows, stride = model.observations, padded(model.transitions.states)
        observation, emits = evidence.observation[kinds], evidence.emitting[kinds].any(axis=1)
        others = rows.outcomes.copy()
        others[np.flatnonzero(rows.censored < 0)[:, None], columns] = np.nan
        taken = emits & (rows.censored[observation] < 0)
        self.outcomes = np.ascontiguousarray(np.where(taken[:, None], rows.outcomes[observation][:, columns], np.nan))

        # Rows differ for the other columns only where those have covariates that matter.
        by_column = [_in_column(model, column) for column in range(others.shape[1])]
        keys = [
            *evidence.fixed[kinds].T,
            *evidence.emitting[kinds].T,
            rows.censored[observation],
            *others[observation].T,
        ]
        keys.append(np.where(evidence.estimated_start[kinds], kinds, 0))
        for outcomes, values in zip(by_column, others[observation].T, strict=True):
            if any(outcome.predictors.effects.size for outcome in outcomes):
                keys.append(np.where(np.isnan(values), 0, kinds))
        kind, firsts = number_distinct(keys)
        self.kind = kind.astype(np.uint32)
        self.rest = Densities(replace(model, observations=replace(rows, outcomes=others)), evidence, kinds[firsts])
        self.emitting = np.zeros((len(firsts), stride))
        self.emitting[:, : model.transitions.states] = evidence.emitting[kinds[firsts]]

        normals = [(index, outcome) for index, column in enumerate(columns) for outcome in by_column[column]]
        designs = list(dict.fromkeys(outcome.predictors.covariates for _, outcome in normals))
        starts = np.cumsum([0, *(len(design.labels) for design in designs)])
        self.design = np.ascontiguousarray(np.hstack([design.matrix[observation] for design in designs]))
        self.positions = np.full((len(columns), starts[-1] + 3, stride), -1)
        for index, outcome in normals:
            own, start = (
                self.positions[index, :, outcome.emission.state],
                starts[designs.index(outcome.predictors.covariates)],
            )
            own[start : start + len(outcome.predictors.effects)] = outcome.predictors.effects[:, 0]
            own[-3:-1] = outcome.positions
        self.used = self.positions >= 0

    def evaluate(self, estimates: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The table, and the map from its adjoint to the gradient."""
        by_kind, rest_gradient = self.rest.evaluate(estimates)
        coefficients = np.where(self.used, estimates[self.positions], 0.0)
        log_sd, is_normal = coefficients[:, -2], self.used[:, -2]
        coefficients[:, -1] = -(log_sd + 0.5 * math.log(2 * math.pi)) * is_normal
        coefficients[:, -2] = np.exp(-log_sd) * is_normal
        table = aligned_empty(len(self.kind), by_kind.shape[1])
        inputs = (self.outcomes, self.design, self.kind, self.emitting, coefficients)
        normal_pass(*inputs, by_kind, table, _NO_GRADIENT)

        def gradient(d_table: np.ndarray) -> np.ndarray:
            d_by_kind, d_coefficients = np.zeros(by_kind.shape), np.zeros(coefficients.shape)
            normal_pass(*inputs, d_by_kind, d_table, d_coefficients)
            return rest_gradient(d_by_kind) + np.bincount(
                self.positions[self.used], d_coefficients[self.used], len(estimates)
            )

        return table, gradient
