"""Follow-up cut into pieces over which the rates are constant, and the design of those rates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.tables import column
from msmpy.engine.distinct import number_distinct, ragged_range
from msmpy.model import Model
from msmpy.model.covariates import frame_at
from msmpy.model.enrollment import GRID_TOLERANCE
from msmpy.model.formulas import PERIOD

_MOST_PIECES = 100_000_000
NO_BIAS = -1


class Pieces(NamedTuple):
    """In order of subject and time. A piece belongs to the observation that ends its interval."""

    observation: np.ndarray
    start: np.ndarray
    end: np.ndarray
    enrolled: np.ndarray  # whole units of time since enrollment, or NO_BIAS
    rates: np.ndarray  # row of the design

    def take(self, index: np.ndarray) -> "Pieces":
        return Pieces(*(field[index] for field in self))


def cut_pieces(model: Model) -> tuple[Pieces, np.ndarray, np.ndarray]:
    """The pieces; the distinct rows of the rates' design; and for each of those, the units of time enrolled."""
    rows, enrollment = model.observations, model.enrollment
    entry = rows.time[rows.first][rows.subject]
    start = np.where(
        rows.first, entry if enrollment.baseline_time is None else enrollment.baseline_time, np.roll(rows.time, 1)
    )
    used = np.flatnonzero(~rows.first | (start < rows.time))
    pieces = Pieces(used, start[used], rows.time[used], np.full(len(used), NO_BIAS), used)
    for cut in model.periods.cuts if model.periods and enrollment.baseline_time is not None else ():
        pieces = _cut_at(pieces, cut)

    clock = pieces.start
    if enrollment.time_step is not None:
        pieces, cell = _cut_on_grid(
            pieces, np.zeros(len(pieces.start)), enrollment.time_step, np.ones(len(pieces.start), bool)
        )
        clock = cell * enrollment.time_step
        enrolled = np.floor(np.maximum(clock - entry[pieces.observation], 0) + GRID_TOLERANCE)
    elif enrollment.death_bias is not None:
        pieces, enrolled = _cut_on_grid(pieces, entry[pieces.observation], 1.0, ~rows.first[pieces.observation])
        clock, enrolled = pieces.start, np.maximum(enrolled, 0)
    if enrollment.death_bias is not None:
        unbiased = rows.first[pieces.observation] | (enrolled >= (enrollment.death_bias.until or np.inf))
        pieces = pieces._replace(enrolled=np.where(unbiased, NO_BIAS, enrolled).astype(int))

    design, row = _design(model, pieces, clock)
    rates, firsts = number_distinct([row, pieces.enrolled])
    if not len(firsts):
        return pieces, np.zeros((1, design.shape[1])), np.full(1, NO_BIAS)
    return pieces._replace(rates=rates), design[row[firsts]], pieces.enrolled[firsts]


def _cut_at(pieces: Pieces, cut: float) -> Pieces:
    counts = 1 + ((pieces.start < cut) & (cut < pieces.end))
    pieces, second = pieces.take(np.repeat(np.arange(len(counts)), counts)), np.flatnonzero(ragged_range(counts))
    pieces.start[second] = pieces.end[second - 1] = cut
    return pieces


def _cut_on_grid(pieces: Pieces, origin: np.ndarray, step: float, chosen: np.ndarray) -> tuple[Pieces, np.ndarray]:
    """Cut the chosen pieces at ``origin + k * step``; also returns each new piece's k."""
    beyond = np.ceil((pieces.end - origin) / step - GRID_TOLERANCE)
    # A piece of no length on a cut belongs to the cell that is ending: a death uses the rates just before it.
    first = np.minimum(np.floor((pieces.start - origin) / step + GRID_TOLERANCE), beyond - 1)
    counts = np.where(chosen, beyond - first, 1)
    if counts.sum() > _MOST_PIECES:
        raise InputError(
            f"time_step or death_bias cuts follow-up into {counts.sum():.3g} pieces, and the limit is "
            f"{_MOST_PIECES:,}. Use a longer time_step, or larger units of time."
        )
    source, offset = np.repeat(np.arange(len(counts)), counts.astype(int)), ragged_range(counts.astype(int))
    pieces, cell, later = pieces.take(source), first[source] + offset, np.flatnonzero(offset)
    pieces.start[later] = pieces.end[later - 1] = (origin[source] + cell * step)[later]
    return pieces, cell


def _design(model: Model, pieces: Pieces, clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distinct design rows, and each piece's. Covariates come from the row before, or the first row before entry."""
    rows, covariates, enrollment = model.observations, model.layout.rates.covariates, model.enrollment
    before_entry = rows.first[pieces.observation]
    source = pieces.observation - ~before_entry
    follows_time = model.time_variables or model.periods
    if not (follows_time and (enrollment.time_step is not None or before_entry.any())):
        row, firsts = number_distinct([np.zeros(len(source), int), *covariates.matrix[source].T])
        return covariates.matrix[source[firsts]], row

    table, formula = rows.visits.table, covariates.design.formula
    if enrollment.time_step is None:
        clock = np.where(before_entry, enrollment.baseline_time or 0.0, rows.visits.time[rows.row[source]])
    others = [
        name
        for name in formula.variables
        if name not in model.time_variables and not (model.periods and name == PERIOD)
    ]
    keys = [pd.factorize(column(table, name))[0][rows.row[source]] for name in others]
    keys += [clock] if model.time_variables else []
    row, firsts = number_distinct(keys + ([model.periods.index(pieces.start)] if model.periods else []))
    replaced = dict.fromkeys(model.time_variables, clock[firsts])
    replaced |= {PERIOD: model.periods.factor(pieces.start[firsts])} if model.periods else {}
    design = covariates.design.matrix(frame_at(table, formula, rows.row[source[firsts]], replaced)) - covariates.origin
    for index, place in np.argwhere(~np.isfinite(design))[:1]:
        raise InputError(
            f"The covariate {covariates.labels[place]} has no finite value at time {clock[firsts[index]]:g}, "
            f"on the way to {rows.where(pieces.observation[firsts[index]])}."
        )
    return design, row
