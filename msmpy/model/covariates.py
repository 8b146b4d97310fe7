"""Design matrices, centred as R centres them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.design import Design, learn_design
from lifecourse.errors import InputError, warn
from lifecourse.formula import Formula
from lifecourse.tables import column
from msmpy.model.observations import Observations

Frame = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Covariates:
    """The covariates of one part of a model.

    Attributes
    ----------
    design : Design
    means : ndarray
        Of each column, over the rows that are not a subject's last.
    origin : ndarray
        What is subtracted from each column: `means`, or zeros with ``center=False``.
    matrix : ndarray
        A row for each observation, less `origin`. It is zero where a value is missing, which is never needed.
    """

    design: Design
    means: np.ndarray
    origin: np.ndarray
    matrix: np.ndarray

    @property
    def labels(self) -> list[str]:
        return self.design.labels

    def row(self, covariates: Any = "mean", warn_unknown: bool = True) -> np.ndarray:
        """A row like those of `matrix`, from an extractor's argument: "mean", 0, a dict, or values in order."""
        if isinstance(covariates, pd.Series):
            covariates = covariates.to_dict()
        if isinstance(covariates, str) and covariates == "mean":
            return self.means - self.origin
        if isinstance(covariates, int | float | np.number) and covariates == 0:
            return -self.origin
        if not isinstance(covariates, Mapping | list | tuple):
            raise InputError(f'covariates must be "mean", 0, or a dict of values by name, not {covariates!r}.')
        if not self.labels:
            if len(covariates) and warn_unknown:
                warn("covariates is ignored, since there are no covariates in this part of the model.")
            return self.origin
        if isinstance(covariates, Sequence):
            names = [factor.label for factor in self.design.factors]
            if len(covariates) != len(names):
                raise InputError(f"A list of covariates needs a value for each of {', '.join(names)}; or give a dict.")
            covariates = dict(zip(names, covariates, strict=True))
        return self.design.row(covariates, warn_unknown=warn_unknown) - self.origin

    @cached_property
    def moments(self) -> np.ndarray:
        """The mean products of the columns, with a column of ones first."""
        columns = np.vstack([np.ones(len(self.matrix)), self.matrix.T])
        return np.einsum("in,jn->ij", columns, columns) / len(self.matrix)


def frame_at(table: pd.DataFrame, formula: Formula, rows: np.ndarray | None, replaced: Frame) -> Frame:
    """The variables of a formula at some rows of the table, with `replaced` standing in for columns of it."""
    frame = {name: values for name, values in replaced.items() if name in formula.variables}
    for name in (name for name in formula.variables if name not in frame):
        frame[name] = column(table, name) if rows is None else column(table, name).take(rows)
    return frame


def read_covariates(
    formula: Formula,
    observations: Observations,
    center: bool,
    replaced: tuple[Frame, Frame] = ({}, {}),
    like: Covariates | None = None,
    recentre: bool = False,
) -> Covariates:
    """`replaced` has stand-in columns for the whole table and for the observations; `like` lends its design."""
    table, rows = observations.visits.table, observations.row
    if like is not None:
        design = like.design
    else:
        design = learn_design(formula, frame_at(table, formula, None, replaced[0]), rows=rows)
    if not design.labels:
        return Covariates(design, np.zeros(0), np.zeros(0), np.zeros((len(rows), 0)))
    raw = design.matrix(frame_at(table, formula, rows, replaced[1]))
    for index, place in np.argwhere(np.isinf(raw))[:1]:
        raise InputError(f"The covariate {design.labels[place]} is infinite at {observations.where(index)}.")
    if like is not None and not recentre:
        means = like.means
    else:
        used = raw[~observations.last] if not observations.last.all() else raw
        means = np.nansum(np.asfortranarray(used), axis=0) / np.maximum((~np.isnan(used)).sum(axis=0), 1)
    origin = means if center else np.zeros_like(means)
    return Covariates(design, means, origin, np.where(np.isnan(raw), 0.0, raw - origin))
