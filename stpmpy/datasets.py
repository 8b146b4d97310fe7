"""Example tables in the layouts of stpm's own. They are simulated here from fixed seeds, and are not stpm's data."""

import numpy as np
import pandas as pd

from lifecourse.random import RStream
from lifecourse.results import Result
from stpmpy import exact_simulation
from stpmpy.forecast import ContinuousDynamics, GroupedDynamics, forecast_groups
from stpmpy.genotypes import genetic_model
from stpmpy.layouts import short_table
from stpmpy.model import process_vector
from stpmpy.schedule import schedule

__all__ = ["ex_data", "longdat", "vitstat"]


def longdat() -> pd.DataFrame:
    """Diastolic blood pressure and body mass index of 1,000 simulated people, seen every two years.

    The truth is the continuous model with a = [[-0.1, 0.05], [0, -0.05]], f1 = (85, 28), Q = diag(1e-4, 4e-4),
    f = (76, 25), b = (4, 1), mu0 = 2e-5 and theta = 0.09.

    Returns
    -------
    pandas.DataFrame
        ``ID, IndicatorDeath, Age, DBP, BMI``: a row for each visit, and one without measurements for each death.
    """
    truth = {"a": [[-0.1, 0.05], [0, -0.05]], "f1": [85, 28], "Q": np.diag([1e-4, 4e-4]), "f": [76, 25], "b": [4, 1]}
    dynamics = ContinuousDynamics(2, process_vector(2, truth | {"mu0": 2e-5, "theta": 0.09}))
    plan = schedule(1000, [40, 50], 100, 2.0, (0.0, 0.0), None, np.array([76.0, 25.0]), [7, 2.5])
    rows = exact_simulation.simulate(RStream(1), plan, lambda _, *where: dynamics.forecast(*where))
    table = short_table(rows.table(1, ["DBP", "BMI"])).round({"t": 3, "DBP": 1, "BMI": 2})
    return table.rename(columns={"id": "ID", "xi": "IndicatorDeath", "t": "Age"})


def vitstat() -> pd.DataFrame:
    """The vital status of the people in `longdat`.

    Returns
    -------
    pandas.DataFrame
        ``ID``, ``IsDead`` and ``LSmort``, the age at death or at the last visit.
    """
    last = longdat().drop_duplicates("ID", keep="last").reset_index(drop=True)
    return last[["ID", "IndicatorDeath", "Age"]].rename(columns={"IndicatorDeath": "IsDead", "Age": "LSmort"})


def ex_data() -> Result:
    """One biomarker and a genotype for 1,000 simulated people, seen yearly.

    The truth is the genetic model with a = -0.03, -0.045 and -0.06 for genotypes 0, 1 and 2, b = 0.1, q = 0.01,
    f = 2, f1 = 3, mu0 = 2e-4 and theta = 0.05.

    Returns
    -------
    Result
        ``spm_data``, in the long layout, and ``gene_data``, with ``id`` and ``geno``.
    """
    source, truth = RStream(2), np.array([-0.03, -0.06, 0.1, 0.01, 2, 3, 2e-4, 0.05])
    dynamics, geno = GroupedDynamics(genetic_model(["a"]), truth, "geno", 2.0), source.rbinom(1000, 2, 0.3)
    plan = schedule(1000, 30, 100, 1.0, (0.0, 0.0), None, np.array([2.0]), 0.3)
    rows = exact_simulation.simulate(source, plan, lambda who, *where: forecast_groups(dynamics, geno[who], *where))
    genes = pd.DataFrame({"id": np.arange(1, 1001), "geno": geno.astype(np.int64)})
    return Result(spm_data=rows.table(1, ["y"]), gene_data=genes)
