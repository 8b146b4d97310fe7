"""The tables that the command reports for a run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.results import Result, Section
from nhanesjoint.discrimination import area_under
from nhanesjoint.fit import JointFit
from nhanesjoint.model import REDUCED_MODELS, Model
from nhanesjoint.readings import PLACES, PRESSURES

_AGES = ((45, 64), (65, 84))
_HORIZONS = (5, 10, 15)
_STRONG, _DECISIVE = 20, 150  # Bayes factors


@dataclass(repr=False, eq=False)
class Findings(Result):
    """A fit with its tables by name, and its ROC curves by ages at entry and horizon."""

    fit: JointFit
    model: Model
    tables: dict[str, pd.DataFrame]
    curves: dict[tuple[int, int], dict[float, pd.DataFrame]]

    def sections(self) -> Iterable[Section]:
        yield from self.fit.sections()
        yield "Coefficients times their covariates' standard deviations:"
        yield self.tables["normalised_betas"]
        yield "Concordance:"
        yield self.tables["concordance"].round(3)

    def as_data(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        facts = ("run", "variability", "description", "method", "seed", "integration_error", "divergences")
        return {**{name: self.fit[name] for name in facts}, "problems": self.fit.problems(), **self.tables}

    def example_people(self) -> pd.DataFrame:
        """Made-up people of the largest group who differ in one way each from the first."""
        fit, score = self.fit, np.median(self.fit.arrays["score"])
        age = np.round(np.quantile(fit.arrays["age"], 0.75))
        # Shifts of the mean, of the home-clinic difference and of the scatter between readings, in mmHg.
        kinds = {"typical": (0, 0, 3), "home 30 above clinic": (0, 15, 3), "readings 15 apart": (0, 0, 15)}
        kinds["score 5 higher" if self.model.has_score else "systolic 30 higher"] = (
            30 * (not self.model.has_score),
            0,
            3,
        )
        rows = []
        for name, systolic in kinds.items():
            row = {"id": name, "age": age, "group": fit.groups["people"].idxmax()}
            if self.model.has_score:
                row[self.model.covariates] = score + 5 * name.startswith("score")
            for pressure, (level, difference, scatter) in zip(PRESSURES, (systolic, kinds["typical"]), strict=True):
                for place, sign in zip(PLACES, (-1, 1), strict=True):
                    mean = fit.hyperparameters.loc["m_M", pressure] + level + sign * difference
                    row |= {f"{pressure}_{place}_{index + 2}": mean + index * scatter for index in (-1, 0, 1)}
            rows.append(row)
        return pd.DataFrame(rows)


def examine(fit: JointFit, model: Model) -> Findings:
    """Every summary of a fit, corrected or as published according to `model`."""
    corrected, factors = model.corrected, fit.bayes_factors()
    betas = fit.normalised_betas(corrected).join(factors).rename_axis("parameter")
    betas["evidence"] = np.select([factors > _DECISIVE, factors > _STRONG], ["decisive", "strong"], "weak")
    curves: dict[tuple[int, int], dict[float, pd.DataFrame]] = {}
    for ages in _AGES:
        for horizon in _HORIZONS:
            try:
                curve = fit.roc(horizon, ages, corrected=corrected)
            except InputError:  # This cohort has no cases or no controls there.
                continue
            curves.setdefault(ages, {})[horizon] = curve
    areas = [(*ages, horizon, area_under(curve)) for ages, some in curves.items() for horizon, curve in some.items()]
    by_model = {name: fit.concordance(name, corrected=corrected).loc["all"] for name in REDUCED_MODELS}
    tables = {
        "groups": fit.groups,
        "summary": fit.summary().rename_axis("parameter"),
        "normalised_betas": betas,
        "centering": fit.centering.rename_axis("covariate").to_frame(),
        "calibration": fit.calibration(),
        "concordance": pd.DataFrame(by_model).T.rename_axis("model"),
        "concordance_by_group": fit.concordance(by="group", corrected=corrected),
        "concordance_by_age": fit.concordance(by="age", corrected=corrected),
        "auc": pd.DataFrame(areas, columns=["age_from", "age_to", "horizon", "auc"]),
    }
    return Findings(fit, model, tables, curves)


def joined_tables(found: Sequence[Findings]) -> dict[str, pd.DataFrame]:
    """Each kind of table with the runs one under another, and each run's draws."""

    def labelled(findings: Findings, name: str) -> pd.DataFrame:
        table = findings.tables[name].reset_index(drop=findings.tables[name].index.name is None)
        return table.assign(run=findings.model.run, variability=findings.model.variability)[
            ["run", "variability", *table]
        ]

    tables = {name: pd.concat([labelled(one, name) for one in found], ignore_index=True) for name in found[0].tables}
    return tables | {f"{one.model.label}-draws": one.fit.to_frame() for one in found}
