"""The one-biomarker model, whose parameters may depend on a genotype, and tables of genotypes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import number
from lifecourse.errors import InputError, suggestion
from lifecourse.tables import column_name
from stpmpy.arguments import is_absent
from stpmpy.exact_fit import ExactFit, natural_bounds
from stpmpy.layouts import Intervals, read_continuous, read_ids, read_numbers, refuse_rows
from stpmpy.likelihood import ProcessLikelihood
from stpmpy.model import Layout, Model
from stpmpy.search import checked_bounds
from stpmpy.starts import Sketch, sketch
from stpmpy.summary import Summary, summarise

NAMES = ("a", "b", "q", "f", "f1", "mu0", "theta")
_LOWER_FACTORS = np.array([5, 0.1, 0.01, 0.5, 0.5, 0.1, 1])
_UPPER_FACTORS = np.array([0.05, 5, 10, 2, 2, 10, 1])


def checked_effects(effect: Any) -> list[str]:
    """The parameters that the genotype moves, in the model's order."""
    given = [] if is_absent(effect) else [effect] if np.ndim(effect) == 0 else list(effect)
    for name in given:
        if name not in NAMES[:-1]:
            raise InputError(
                f"effect must be among {', '.join(NAMES[:-1])}, not {name!r}.{suggestion(name, NAMES[:-1])}"
            )
    return [name for name in NAMES if name in given]


def pair_labels(name: str) -> tuple[str, str]:
    """R's labels for a parameter at genotypes 0 and 2."""
    return ("f_10", "f_12") if name == "f1" else (f"{name}_0", f"{name}_2")


def genetic_model(effects: Sequence[str]) -> Model:
    labels = {name: pair_labels(name) if name in effects else (name, name) for name in NAMES}
    layout = Layout({label: () for pair in labels.values() for label in pair})
    groups = (
        {"Q" if name == "q" else name: layout.index[pair[side]] for name, pair in labels.items()} for side in (0, 1)
    )
    return Model(layout, 1, tuple(groups))


def widen(seven: np.ndarray, effects: Sequence[str]) -> np.ndarray:
    """Values for the genetic model: each pair shares one of the seven."""
    return np.repeat(seven, [1 + (name in effects) for name in NAMES])


def allele_effects(model: Model, effects: Sequence[str], x: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """For each effect, the change per allele and its standard error."""
    contrast, found = np.array([-0.5, 0.5]), np.empty((len(effects), 2))
    for row, name in enumerate(effects):
        at = [model.layout.labels.index(label) for label in pair_labels(name)]
        found[row] = contrast @ x[at], np.sqrt(contrast @ covariance[np.ix_(at, at)] @ contrast)
    return found


@dataclass(frozen=True)
class OneBiomarker:
    """Data, starts (NaN where the data decide) and bounds, in the order of `NAMES`."""

    summary: Summary
    sketch: Sketch
    start: np.ndarray
    lower: np.ndarray | None
    upper: np.ndarray | None
    densities: int
    filled: int  # rows whose missing y.next R replaces by y
    theta_fixed_by_default: bool

    def problem(self, effects: Sequence[str] = (), genotype: np.ndarray | float = 0.0) -> ExactFit:
        model = genetic_model(effects)
        lower, upper = (None if bounds is None else widen(bounds, effects) for bounds in (self.lower, self.upper))
        likelihood = ProcessLikelihood(self.summary, model, genotype / 2)
        return ExactFit(likelihood, model, self.sketch, *natural_bounds(model, lower, upper))


def read_one_biomarker(spm_data: Any) -> Intervals:
    rows = read_continuous(spm_data, "spm_data")
    if rows.k != 1:
        raise InputError(
            f"This model takes one variable, in six columns, but spm_data has {rows.k}; see spm_continuous."
        )
    return rows


def _rows_as_r(rows: Intervals) -> Intervals:
    """R scores a missing y.next as no change, and puts a person's death in their last row."""
    last, died = rows.ends()[1], np.zeros_like(rows.died)
    died[last] = np.isin(rows.person[last], rows.person[rows.died])
    return replace(rows, died=died, y_next=np.where(np.isnan(rows.y_next), rows.y, rows.y_next))


def _starts_of_r(rows: Intervals, given: dict[str, float]) -> dict[str, float]:
    level, gap = rows.y.mean(), rows.gap
    with np.errstate(all="ignore"):
        a, b = -0.1 * abs(rows.y.max()) / rows.t1.max(), np.sqrt(abs((rows.y_next - rows.y).mean())) / gap.mean()
        start = {"a": a, "b": b, "f": level, "f1": level, "mu0": rows.died.sum() / gap.sum(), "theta": 1e-5} | given
        return {"q": np.float64(start["mu0"]) / (0.25 * start["f"] ** 2)} | start


def one_biomarker(
    rows: Intervals, starts: Mapping[str, Any], lower: Any, upper: Any, corrected: bool | None
) -> OneBiomarker:
    """Check the starts and bounds, fill in R's unless `corrected`, and reduce the data."""
    given = {name: number(name, value) for name, value in starts.items() if not is_absent(value)}
    scored = rows if corrected else _rows_as_r(rows)
    values = given if corrected else _starts_of_r(scored, given)
    for name, value in values.items():
        sign = {"a": "negative", "b": "positive", "q": "positive", "mu0": "positive or 0"}.get(name, "finite")
        if not (
            np.isfinite(value) and {"a": value < 0, "b": value > 0, "q": value > 0, "mu0": value >= 0}.get(name, True)
        ):
            origin = (
                "" if name in given else " That is R's default start for these data: give one, or pass corrected=True."
            )
            raise InputError(f"{name} must be {sign}, not {value:g}.{origin}")
    start = np.array([values.get(name, np.nan) for name in NAMES])
    ends = np.sort([start * _LOWER_FACTORS, start * _UPPER_FACTORS], axis=0)
    low, high = (
        (None if corrected else default) if is_absent(bounds) else checked_bounds(name, bounds, NAMES)
        for name, bounds, default in (("lower", lower, ends[0]), ("upper", upper, ends[1]))
    )
    densities = ~np.isnan(scored.y_next[:, 0]) & (rows.gap > 0) & ~(rows.died & bool(corrected))
    filled = int((densities & np.isnan(rows.y_next[:, 0])).sum())
    theta_fixed = not corrected and is_absent(lower) and is_absent(upper)
    summary = summarise(scored, score_deaths_values=not corrected)
    return OneBiomarker(summary, sketch(rows), start, low, high, int(densities.sum()), filled, theta_fixed)


def genotype_rows(table: pd.DataFrame, ids: np.ndarray) -> np.ndarray:
    """The row of the genotype table for each id, or -1."""
    name = column_name(table, "id")
    person, known = read_ids(table, name)
    repeated = pd.Series(person).duplicated().to_numpy()
    if repeated.any():
        refuse_rows(table, repeated & ~table.duplicated().to_numpy(), "this id already has other genotypes.", name)
    if (known.dtype.kind in "iuf") != (ids.dtype.kind in "iuf"):
        known, ids = (np.array([str(value).removesuffix(".0") for value in side]) for side in (known, ids))
    return np.append(np.flatnonzero(~repeated), -1)[pd.Index(known).get_indexer(ids)]


def read_genotype(table: pd.DataFrame, name: Any, rows: np.ndarray) -> np.ndarray:
    """One variant's genotype for each person; NaN where it is missing."""
    id_column = column_name(table, "id")
    values = read_numbers(table, name, id_column)
    bad = (values < 0) | (values > 2)
    refuse_rows(table, bad, f"the genotype {name!r} must lie from 0 to 2, not {values[np.argmax(bad)]:g}.", id_column)
    return np.append(values, np.nan)[rows]
