"""The arguments of `msm` that define a model, as the caller gave them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.tables import as_table, column_name

_BY_ROW = ("subject", "obstype", "obstrue", "subject_weights", "cluster")


@dataclass(frozen=True, eq=False, repr=False)
class Specification:
    """See `msm` for the fields. ``dataclasses.replace`` gives the same model on other data, or a variant of it."""

    formula: str
    subject: Any = None
    data: Any = None
    qmatrix: Any = None
    gen_inits: bool = False
    ematrix: Any = None
    hmodel: Any = None
    obstype: Any = None
    obstrue: Any = None
    covariates: Any = None
    covinits: Any = None
    constraint: Any = None
    misccovariates: Any = None
    misccovinits: Any = None
    miscconstraint: Any = None
    hcovariates: Any = None
    hcovinits: Any = None
    hconstraint: Any = None
    hranges: Any = None
    qconstraint: Any = None
    econstraint: Any = None
    initprobs: Any = None
    est_initprobs: bool = False
    initcovariates: Any = None
    initcovinits: Any = None
    deathexact: Any = None
    death: Any = None
    exacttimes: bool = False
    censor: Any = None
    censor_states: Any = None
    pci: Any = None
    phase_states: Any = None
    phase_inits: Any = None
    subject_weights: Any = None
    fixedpars: Any = None
    center: bool = True
    na_action: str = "na.omit"
    corrected: bool | None = None
    baseline_time: float | None = None
    enrollment_states: Any = None
    time_step: float | None = None
    death_bias: Any = None
    cluster: Any = None

    def with_table(self) -> "Specification":
        """The same, with `data` a private DataFrame and every argument that has a value per row a column's name."""
        if self.data is None:
            raise InputError("data is needed: a DataFrame, a dict of columns, or the path of a file.")
        table = as_table(self.data).copy()
        if not len(table):
            raise InputError("data has no rows.")
        names: dict[str, Any] = {}
        for argument in _BY_ROW:
            value = getattr(self, argument)
            if isinstance(value, str):
                names[argument] = column_name(table, value)
            elif value is not None and not (argument == "obstype" and np.size(value) == 1):
                if np.ndim(value) != 1 or len(value) != len(table):
                    raise InputError(
                        f"{argument} must be the name of a column, or have a value for each of the {len(table)} rows."
                    )
                names[argument] = f"({argument})"
                table[names[argument]] = pd.Series(value).array
        return replace(self, data=table, **names)
