"""Rates over time for covariates that the caller chooses, with the model's own periods, steps and death bias."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import vector
from lifecourse.errors import InputError, warn
from lifecourse.expressions import variables
from lifecourse.tables import column
from msmpy.arguments import off_diagonal
from msmpy.engine.distinct import number_distinct
from msmpy.likelihood.pieces import NO_BIAS
from msmpy.model import Model
from msmpy.model.covariates import frame_at
from msmpy.model.enrollment import GRID_TOLERANCE
from msmpy.model.formulas import PERIOD
from msmpy.outputs.core import Fitted
from msmpy.outputs.profiles import generators, own_values, units_enrolled
from msmpy.prediction.flow import Spell, passing, transition_matrices

_MOST_SPELLS = 100_000
_MOST_SPELLS_TO_SETTLE = 5_000
_NOBODY_LEFT = 1e-12


def steps_with_time(model: Model) -> bool:
    return model.enrollment.time_step is not None and bool(model.time_variables)


def after(cuts: np.ndarray, clock: Any) -> np.ndarray:
    """The first of some increasing times that is later than each of `clock`."""
    return np.append(cuts, np.inf)[np.searchsorted(cuts, clock, side="right")]


def _next_multiple(clock: Any, origin: Any, step: float) -> np.ndarray:
    return origin + (np.floor((clock - origin) / step + GRID_TOLERANCE) + 1) * step


def enrolled_at(model: Model, clock: Any, entered: Any) -> np.ndarray:
    """The k of the death bias from each of `clock` on, for enrollment at `entered` (None for no bias)."""
    if entered is None:
        return np.full(np.shape(clock), NO_BIAS)
    elapsed = np.maximum(model.enrollment.stepped(np.asarray(clock)) - entered, 0)
    return units_enrolled(model, np.where(clock < entered, -1.0, elapsed))


def next_step(model: Model, clock: Any, entered: Any) -> np.ndarray:
    """When `time_step` or the death bias next changes the rates."""
    step, change = model.enrollment.time_step, np.full(np.shape(clock), np.inf)
    if entered is not None:
        following = _next_multiple(clock, entered if step is None else 0.0, step or 1.0)
        change = np.where(clock < entered, entered, np.where(enrolled_at(model, clock, entered) < 0, np.inf, following))
    return np.minimum(change, _next_multiple(clock, 0.0, step)) if step and model.time_variables else change


@dataclass(frozen=True)
class Ageing:
    """Time, and a covariate that equals it plus `offset`, taken at the middle of steps that start at `origin`."""

    covariate: str | None
    offset: float
    origin: float
    step: float


@dataclass(frozen=True, eq=False)
class Scenario:
    """Covariates before, between and after `times`.

    Attributes
    ----------
    entered : float or None
        The time of enrollment, if there is to be a death bias.
    periods : bool
        Whether the clock picks the period of `pci`; if not, the covariates do.
    settled : float
        The rates are held as they are from here on, since nobody is left for them to act on.
    """

    model: Model
    covariates: Sequence[Any]
    times: np.ndarray
    entered: float | None = None
    periods: bool = True
    ageing: Ageing | None = None
    settled: float = np.inf

    def on(self, model: Model) -> "Scenario":
        """The same for a refit, whose means differ."""
        return self if model is self.model else replace(self, model=model)

    @property
    def beyond_r(self) -> bool:
        """Whether rates change in a way that R's msm does not have."""
        return steps_with_time(self.model) or self.entered is not None or self.ageing is not None

    def next_change(self, clock: Any, entered: Any) -> np.ndarray:
        change = np.minimum(next_step(self.model, clock, entered), after(self.times, clock))
        if self.periods and self.model.periods:
            change = np.minimum(change, after(self.model.periods.cuts, clock))
        if self.ageing:
            change = np.minimum(change, _next_multiple(clock, self.ageing.origin, self.ageing.step))
        return np.where(clock >= self.settled, np.inf, change)

    def row(self, clock: float) -> np.ndarray:
        """The design row of the rates from this time on."""
        model, part = self.model, self.model.layout.rates.covariates
        given, moving = self._given[np.searchsorted(self.times, clock, side="right")], self._moving(clock)
        if not moving:
            row = part.row(given).copy()
        elif isinstance(given, str) and given == "mean":
            row = self._mean_row(moving) - part.origin
        else:
            row = part.row({**(given or {}), **moving})
        if self.periods and model.periods:
            if isinstance(given, str) and not moving:
                row = _products_of_means(part.labels, part.means) - part.origin
            dummies = np.arange(1, len(model.periods.labels)) == model.periods.index(np.asarray(clock))
            row[self._period_columns] = dummies - part.origin[self._period_columns]
        return row

    def spells(self, estimates: np.ndarray, start: float, end: float) -> Iterator[Spell]:
        """At least one spell, though it may take no time."""
        for _ in range(_MOST_SPELLS):
            stop = min(float(self.next_change(start, self.entered)), end)
            enrolled = enrolled_at(self.model, start, self.entered)
            yield Spell(start, stop - start, generators(self.model, estimates, self.row(start), enrolled))
            if stop >= end:
                return
            start = stop
        raise InputError(f"The rates change more than {_MOST_SPELLS:,} times in this span; ask about a shorter one.")

    def settling(self, fit: Fitted, start: float, stopped: np.ndarray, discount: float, advice: str) -> "Scenario":
        """The same, made fit for an endless span. `stopped` flags states that are not to be left."""
        if not self.beyond_r:
            return self
        allowed = (fit.model.transitions.initial > 0) & ~stopped[:, None]
        counted, moves = passing(allowed) | (discount > 0), np.eye(len(allowed))
        for _, spell in zip(range(_MOST_SPELLS_TO_SETTLE), self.spells(fit.working[None], start, np.inf), strict=False):
            left = moves[:, counted].sum(axis=1).max() * np.exp(-discount * (spell.start - start))
            if left < _NOBODY_LEFT or np.isinf(spell.duration):
                return replace(self, settled=spell.start)
            moves = moves @ transition_matrices(spell.generator[0] * ~stopped[:, None], spell.duration)
        raise InputError(
            f"With the rates carried on beyond the data, some are still not absorbed at time {spell.start:g}. {advice}"
        )

    @cached_property
    def _period_columns(self) -> np.ndarray:
        return self.model.layout.rates.covariates.design.columns_using(PERIOD)

    def _moving(self, clock: float) -> dict[str, float]:
        """The variables that the clock sets."""
        values = {}
        if self.ageing:
            middle = _next_multiple(clock, self.ageing.origin, self.ageing.step) - self.ageing.step / 2
            values = dict.fromkeys(self.model.time_variables, float(middle))
            values |= {self.ageing.covariate: float(middle + self.ageing.offset)} if self.ageing.covariate else {}
        if steps_with_time(self.model):
            values |= dict.fromkeys(self.model.time_variables, float(self.model.enrollment.stepped(np.asarray(clock))))
        return values

    @cached_property
    def _given(self) -> list[Any]:
        """`covariates`, checked against the clock."""
        part, moving = self.model.layout.rates.covariates, set(self._moving(0.0))
        factors = [factor for factor in part.design.factors if moving & set(variables(factor.node))]
        clocked = moving | {factor.label + end for factor in factors for end in ("", *factor.suffixes)}
        given = [own_values(self.model, part, values) for values in self.covariates]
        for values in given:
            if moving and not isinstance(values, Mapping):
                part.row(values)
                if isinstance(values, list | tuple):
                    raise InputError("Since rates change with time, give covariates by name, in a dict.")
            if isinstance(values, Mapping) and (clash := clocked & set(values)):
                raise InputError(
                    f"covariates cannot set {min(clash)}, which moves on with time. Leave it out, and give the time "
                    "to start from (t1, or age in life_expectancy_msm)."
                )
            if self.periods and self.model.periods and names_period(values):
                warn(f"{PERIOD} in covariates is ignored, since the times decide the periods.")
        return given

    @cached_property
    def _companions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The columns that move with time; and rows of the data, with weights, for the other variables in those."""
        design, rows, moving = self.model.layout.rates.covariates.design, self.model.observations, self._moving(0.0)
        columns = np.any([design.columns_using(name) for name in moving], axis=0)
        others = [name for name in design.variables if name not in moving and design.columns_using(name)[columns].any()]
        used = rows.row[~rows.last]
        keys = [pd.factorize(column(rows.visits.table, name))[0][used] for name in others]
        kinds, examples = number_distinct([np.zeros(len(used), int), *keys])
        return columns, used[examples], np.bincount(kinds) / len(used)

    def _mean_row(self, moving: dict[str, float]) -> np.ndarray:
        """The means that the design would have, were everyone at this time."""
        model, part = self.model, self.model.layout.rates.covariates
        columns, examples, weights = self._companions
        replaced: dict[str, Any] = {name: np.full(len(examples), value) for name, value in moving.items()}
        replaced |= {PERIOD: model.periods.factor(np.zeros(len(examples)))} if model.periods else {}
        matrix = part.design.matrix(frame_at(model.observations.visits.table, part.design.formula, examples, replaced))
        if not np.isfinite(matrix[:, columns]).all():
            raise InputError(
                f"The covariates have no finite value at {', '.join(f'{n} = {v:g}' for n, v in moving.items())}."
            )
        return np.where(columns, weights @ matrix, part.means)


def _products_of_means(labels: list[str], means: np.ndarray) -> np.ndarray:
    """With `pci`, R takes an interaction at the product of its parts' means."""
    known = dict(zip(labels, means, strict=True))
    parts = [label.split(":") if set(label.split(":")) <= set(known) else [label] for label in labels]
    return np.array([np.prod([known[name] for name in names]) for names in parts])


def names_period(covariates: Any) -> bool:
    """Whether the caller has chosen a period of `pci`."""
    names = covariates.keys() if isinstance(covariates, Mapping | pd.Series) else ()
    return isinstance(covariates, list | tuple) or any(str(name).startswith(PERIOD) for name in names)


def read_pieces(times: Any, values: Any, time_argument: str, argument: str) -> tuple[np.ndarray, list[Any]]:
    """Increasing times, and one more of something than there are times."""
    cuts = vector(time_argument, [] if times is None else times)
    if (np.diff(cuts) < 0).any():
        raise InputError(f"{time_argument} should be numbers in increasing order.")
    if isinstance(values, pd.DataFrame):
        values = values.to_dict("records")
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or len(values) != len(cuts) + 1:
        raise InputError(
            f"{argument} must be a list of {len(cuts) + 1} entries, one more than the cut points in {time_argument}."
        )
    return cuts, list(values)


def read_scenario(
    model: Model,
    covariates: Any,
    times: Any = None,
    piecewise: Any = None,
    entered: float | None = None,
    t1: float = 0.0,
) -> Scenario:
    """From the arguments ``covariates``, ``piecewise_times`` (which count from `t1`) and ``piecewise_covariates``."""
    if times is None and piecewise is None:
        return Scenario(model, [covariates], np.zeros(0), entered)
    cuts, values = read_pieces(times, piecewise, "piecewise_times", "piecewise_covariates")
    return Scenario(model, values, t1 + cuts, entered)


def check_start(model: Model, start: float, argument: str) -> float:
    """Guard against the default of 0 where rates depend on a time, such as age, that is far from it."""
    baseline, earliest = model.enrollment.baseline_time, model.observations.time.min()
    if steps_with_time(model) and baseline is not None and start < baseline:
        raise InputError(f"{argument} is {start:g}, but the process begins at baseline_time, {baseline:g}.")
    if steps_with_time(model) and baseline is None and start < earliest - 0.1 * np.ptp(model.observations.time):
        warn(f"{argument} is {start:g}, but the data begin at {earliest:g}; the rates are carried back that far.")
    return start


def read_generator(qmatrix: Any, argument: str = "qmatrix") -> np.ndarray:
    """A stack of one Q, whose diagonal is made to balance its rows."""
    rates = off_diagonal(argument, qmatrix)
    given, balanced = np.diag(np.asarray(qmatrix, float)), 0.0 - rates.sum(axis=1)
    if np.nan_to_num(given).any() and not np.allclose(given, balanced, rtol=1e-6, atol=0):
        warn(f"The rows of {argument} do not sum to zero, so its diagonal is replaced.")
    return (rates + np.diag(balanced))[None]
