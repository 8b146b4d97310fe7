"""`pearson_msm`: the tables, the statistic and its p-values."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import count, flag, number, vector
from lifecourse.errors import InputError
from lifecourse.parallel import progress_bar
from lifecourse.random import stream
from lifecourse.results import Result, Section
from msmpy.assessment.expected import enters_late
from msmpy.assessment.pearson.cells import NEGLIGIBLE, Columns, Grouping, group_intervals, possible_moves, read_columns
from msmpy.assessment.pearson.deaths import Imputed, expected_counts, impute
from msmpy.assessment.pearson.moves import Moves, usable_rows
from msmpy.assessment.pearson.null import chi_square_weights, upper_tail
from msmpy.engine.distinct import number_distinct
from msmpy.model import build_model
from msmpy.outputs.core import Fitted, as_maximum, correction, follows_r
from msmpy.outputs.fields import optimiser_report
from msmpy.outputs.manual import extractor
from msmpy.outputs.resampling import refit, with_columns
from msmpy.prediction.scenario import steps_with_time
from msmpy.simulation.fitted import simulate_model

_DEVIANCE = "Deviance*sign(O-E)"


class Pearson(Result):
    """The result of `pearson_msm`."""

    def __getitem__(self, name: Any) -> Any:
        return super().__getitem__({_DEVIANCE: "Deviance", "lambda": "lambda_"}.get(name, name))

    def sections(self) -> Iterable[Section]:
        for name in ("Observed", "Expected", _DEVIANCE, "test"):
            yield from (name, self[name])


@dataclass(frozen=True)
class _Plan:
    """How a table is to be made, of the data or of a bootstrap sample."""

    transitions: Any
    counts: tuple[int, int, int]
    groups: Any
    N: int
    indep_cens: bool
    as_r: bool


class _Table(NamedTuple):
    """`observed` and `expected` are by imputation, cell and column. `cells` and `chances` are by interval."""

    observed: np.ndarray
    expected: np.ndarray
    labels: pd.DataFrame
    columns: Columns
    grouping: Grouping
    cells: np.ndarray
    chances: np.ndarray
    imputed: Imputed | None

    @property
    def deviances(self) -> np.ndarray:
        return (self.observed - self.expected) ** 2 / np.where(self.expected == 0, 1, self.expected)


def _scheduled_lengths(moves: Moves, next_obstime: Any) -> np.ndarray:
    """R reads each length from the row that ends the interval, and its manual says from the one that starts it."""
    at_start, at_end = (
        np.asarray(pd.to_numeric(v, errors="coerce"), float) for v in moves.by_row(next_obstime, "next_obstime")
    )
    visits = ~moves.dies & ~moves.censored
    from_start = np.allclose(at_start[visits], moves.length[visits]) and not np.allclose(
        at_end[visits], moves.length[visits]
    )
    fits_deaths = [(values[moves.dies] >= moves.length[moves.dies] - 1e-9).all() for values in (at_start, at_end)]
    lengths = at_start if moves.exact_deaths and (from_start or fits_deaths == [True, False]) else at_end
    if not (np.isfinite(lengths) & (lengths >= 0)).all():
        raise InputError("next_obstime must give a finite length of time, not negative, for every interval.")
    return lengths


def _latest(moves: Moves, maxtimes: Any) -> np.ndarray:
    if maxtimes is None or (np.size(maxtimes) == 1 and not isinstance(maxtimes, str)):
        return np.full(len(moves.length), moves.length.max() + 1 if maxtimes is None else number("maxtimes", maxtimes))
    given = moves.by_row(maxtimes, "maxtimes")[1].to_numpy()
    latest = np.zeros(len(given))
    latest[moves.dies] = vector("maxtimes", given[moves.dies])
    return latest


def _tabulate(moves: Moves, plan: _Plan, next_obstime: Any = None, maxtimes: Any = None) -> _Table:
    fit, as_r, states = moves.fit, plan.as_r, moves.fit.model.transitions.states
    length = moves.length if next_obstime is None else _scheduled_lengths(moves, next_obstime)
    columns = read_columns(fit.model, possible_moves(moves, as_r), plan.transitions)
    grouping = group_intervals(moves, length, plan.counts, plan.groups, as_r)
    beliefs, errors = moves.beliefs(length, as_r), moves.errors(as_r)

    def chances(which: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        kind, examples = number_distinct([which, lengths])
        true = moves.carried(
            fit.working[None], which[examples], lengths[examples], beliefs[which[examples], None], as_r
        )
        return (true[0] @ errors[which[examples]])[kind, 0]

    imputed, known = None, np.arange(len(length))
    if moves.exact_deaths and next_obstime is None:
        imputed = impute(moves, grouping, _latest(moves, maxtimes), plan.N, plan.indep_cens, as_r)
        known = np.flatnonzero(~moves.dies)
    used = np.union1d(grouping.length, grouping.length if imputed is None else imputed.length_class)
    labels = grouping.labels(used)

    def add_up(
        which: np.ndarray, cells: np.ndarray, size: int, ended: np.ndarray, each: np.ndarray
    ) -> list[np.ndarray]:
        counts, sums = np.zeros((size, states, states + 1)), np.zeros((size, states, 2, states))
        np.add.at(counts, (cells, moves.source[which], moves.target[which]), 1)
        np.add.at(sums, (cells, moves.source[which], ended.astype(int)), each)
        return [table.reshape(-1, len(labels), *table.shape[1:]) for table in (counts, sums)]

    cells, each = grouping.cells(known, grouping.length[known], used), chances(known, length[known])
    observed, sums = add_up(known, cells, len(labels), moves.censored[known], each)
    if imputed is not None:
        deaths = np.repeat(np.flatnonzero(moves.dies), plan.N)
        theirs = grouping.cells(deaths, imputed.length_class.ravel(), used) + len(labels) * (
            np.arange(len(deaths)) % plan.N
        )
        more = add_up(
            deaths, theirs, plan.N * len(labels), imputed.censored.ravel(), chances(deaths, imputed.length.ravel())
        )
        observed, sums = observed + more[0], sums + more[1]
    expected = expected_counts(moves, observed, sums, imputed is not None, as_r)
    return _Table(columns.add_up(observed), columns.add_up(expected), labels, columns, grouping, cells, each, imputed)


def _degrees_of_freedom(table: _Table) -> int:
    """The free cells of the rows that have any transitions from their state."""
    columns, observed = table.columns, table.observed.sum(axis=0)
    free = (~columns.censored).sum() - len(np.unique(columns.source[~columns.censored]))
    by_source = [columns.source == state for state in np.unique(columns.source)]
    return int(
        len(observed) * free - sum((own.sum() - 1) * (observed[:, own].sum(axis=1) == 0).sum() for own in by_source)
    )


def _simulated_fit(moves: Moves, imputed: Imputed | None, corrected: bool | None) -> Fitted:
    """A refit to panel data from the model, at the visits that were made and, for deaths, one set of imputed ones."""
    fit, model, rows = moves.fit, moves.fit.model, moves.fit.model.observations
    if imputed is not None:
        time = rows.visits.time.copy()
        length = imputed.length[:, stream().sample(imputed.length.shape[1], 1)[0]]
        time[rows.row[moves.end[moves.dies]]] = rows.time[moves.start[moves.dies]] + length
        model = build_model(with_columns(model, rows.visits.table.copy(), rows.visits.outcomes[:, 0], time), like=model)
    data = simulate_model(model, fit.working, True, True, stream(), corrected)
    spec = with_columns(model, data, data["obs" if model.hidden else "state"], data["time"])
    spec = replace(spec, subject="subject", obstype=None, deathexact=None, death=None, cluster=None)
    spec = replace(
        spec, obstrue=spec.obstrue and "(obstrue)", subject_weights=spec.subject_weights and "subject.weights"
    )
    if model.hidden is not None and np.asarray(model.hidden.initprobs).ndim == 2:
        order = model.observations.ids.get_indexer(data["subject"].unique())
        spec = replace(spec, initprobs=model.initial_probabilities(fit.working)[order])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return refit(fit, build_model(spec, like=model, recentre=True))


def _bootstrap(moves: Moves, plan: _Plan, imputed: Imputed | None, B: int, corrected: bool | None) -> np.ndarray:
    statistics: list[float] = []
    failures = 0
    with progress_bar(B, None, "Bootstrap") as bar:
        while len(statistics) < B:
            try:
                again = _simulated_fit(moves, imputed, bool(corrected) if statistics else corrected)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    statistics.append(
                        _tabulate(Moves(again, usable_rows(again.model, corrected)), plan).deviances.sum()
                    )
                bar.update()
            except InputError as error:
                if (failures := failures + 1) > max(10, len(statistics)):
                    raise InputError(f"Most bootstrap refits end in an error: {error}") from error
    return np.array(statistics)


def _follows_r(moves: Moves, timegroups: int, corrected: bool | None) -> bool:
    model = moves.fit.model
    if enters_late(model) or steps_with_time(model) or not moves.r_has_covariates():
        return False
    flaws = [
        *moves.flaws(),
        "R leaves out the transitions that are very unlikely in one unit of time, however long the intervals are."
        * bool((possible_moves(moves, True) != possible_moves(moves, False)).any()),
        "R groups exact deaths by their own times, which moves them to earlier groups and rejects true models."
        * (moves.exact_deaths and timegroups > 1),
    ]
    return follows_r(moves.fit, corrected, *flaws)


@extractor
def pearson_msm(
    x: Any,
    transitions: ArrayLike | None = None,
    timegroups: int = 3,
    intervalgroups: int = 3,
    covgroups: int = 3,
    groups: Any = None,
    boot: bool = False,
    B: int = 500,
    next_obstime: Any = None,
    N: int = 100,
    indep_cens: bool = True,
    maxtimes: Any = None,
    pval: bool = True,
    *,
    corrected: bool | None = None,
    seed: int | None = None,
) -> Pearson:
    """A test of fit that compares observed and expected transitions between visits, in groups of intervals.

    `groups`, `next_obstime` and `maxtimes` are columns' names, or have a value for each row of the data or for each
    row that the test uses. An interval takes the value of the row that ends it.

    Parameters
    ----------
    x : MsmFit
        Of panel data, with or without misclassification and exact deaths.
    transitions : array_like, optional
        A number for each possible transition between visits, row by row; equal numbers share a column.
    timegroups, intervalgroups, covgroups : int
        Classes by quantiles of the time at an interval's end, of its length, and of the sum of the rates.
    groups : str or array_like, optional
        Further classes of your own.
    boot : bool
        Add ``p.boot``, from refits to `B` sets of panel data simulated from the model.
    B : int
    next_obstime : str or array_like, optional
        The scheduled length of each interval, which a death cuts short. With exact deaths it may instead be given on
        the row that starts the interval, as R's manual says. By default it is imputed.
    N : int
        The number of imputations.
    indep_cens : bool
        Whether censored intervals count as at risk in the distribution that they are drawn from.
    maxtimes : float, str or array_like, optional
        The longest that an imputed interval can be, as when follow-up would have ended.
    pval : bool
        Compute ``p``, which exists without exact deaths, misclassification, censoring or `pci`.
    corrected : bool, optional
        R takes rates at the covariates that end an interval, groups exact deaths by their own times, ignores first
        observations when states are misclassified, and miscounts repeated intervals in ``p``. True does none of
        these, nor R's smaller slips; with exact deaths it groups by the time at the start. The default is the fit's.
    seed : int, optional
        Seed R's random stream first.

    Returns
    -------
    Pearson
        The tables ``Observed``, ``Expected`` and ``Deviance*sign(O-E)`` (or ``Deviance``); ``test``, with ``stat``,
        ``p`` and the bounds ``df.lower, p.lower, df.upper, p.upper``; ``intervalq``; and where they apply ``sim``,
        ``boot`` and ``lambda``.

    References
    ----------
    Aguirre-Hernández, R. and Farewell, V. T. (2002). Statistics in Medicine 21(13), 1899-1911.

    Titman, A. C. and Sharples, L. D. (2008). Statistics in Medicine 27(12), 2177-2195.

    Titman, A. C. (2009). Lifetime Data Analysis 15(4), 519-533.

    Examples
    --------
    {psor}
    >>> result = msmpy.pearson_msm(fit, timegroups=2, intervalgroups=2, covgroups=1, corrected=True)
    >>> result.test[["stat", "df.upper"]].round(1).iloc[0].tolist()
    [671.1, 24.0]
    """
    from scipy.special import chdtrc

    fit = as_maximum(x, "pearson_msm")
    model, corrected = fit.model, correction(fit, corrected)
    moves = Moves(fit, usable_rows(model, corrected))
    if not moves.end.size:
        raise InputError("No subject has two observations that the test can use.")
    counts = count("timegroups", timegroups), count("intervalgroups", intervalgroups), count("covgroups", covgroups)
    replicates, options = count("B", B), (count("N", N), flag("indep_cens", indep_cens))
    if flag("boot", boot) and groups is not None:
        raise InputError("Bootstrapping is not valid with user-specified groups.")
    plan = _Plan(transitions, counts, groups, *options, _follows_r(moves, counts[0], corrected))
    stream(seed)
    table = _tabulate(moves, plan, next_obstime, maxtimes)
    observed, expected, deviances = (
        values.mean(axis=0) for values in (table.observed, table.expected, table.deviances)
    )
    test, extras = {"stat": float(deviances.sum())}, dict[str, Any]()
    if flag("pval", pval) and not (model.observations.codes or model.hidden or moves.exact_deaths):
        extras["lambda_"] = chi_square_weights(moves, table.cells, table.columns, table.chances, expected, corrected)
        test["p"] = upper_tail(extras["lambda_"], test["stat"])
    upper = _degrees_of_freedom(table)
    estimated = len(optimiser_report(fit).par) if plan.as_r else len(model.parameters.free)
    for name, df in (("lower", upper - estimated if table.imputed is None else np.nan), ("upper", upper)):
        test |= {f"df.{name}": df, f"p.{name}": chdtrc(df, test["stat"]) if df > 0 else 0.0 if df == 0 else np.nan}
    if table.imputed is not None:
        by_imputation = (np.moveaxis(part, 0, -1) for part in (table.observed, table.expected, table.deviances))
        drawn = np.stack([table.imputed.length, table.imputed.censored, table.imputed.length_class + 1], axis=-1)
        parts = dict(zip(("observed", "expected", "deviances"), by_imputation, strict=True))
        extras["sim"] = Result(**parts, stat=table.deviances.sum(axis=(1, 2)), imputation=drawn)
    if boot:
        imputed = table.imputed
        if imputed is None and moves.exact_deaths:
            scheduled = _scheduled_lengths(moves, next_obstime)[moves.dies, None]
            imputed = Imputed(scheduled, scheduled < 0, np.zeros(scheduled.shape, int))
        extras["boot"] = _bootstrap(moves, plan, imputed, replicates, corrected)
        test["p.boot"] = float((extras["boot"] > test["stat"]).mean())
    shown = observed, np.where(expected < NEGLIGIBLE, 0.0, expected), deviances * np.sign(observed - expected)
    frames = [table.labels.join(pd.DataFrame(values, columns=table.columns.labels)) for values in shown]
    return Pearson(
        **dict(zip(("Observed", "Expected", "Deviance"), frames, strict=True)),
        test=pd.DataFrame(test, [""]),
        intervalq=dict(zip(table.grouping.time.labels, table.grouping.edges, strict=True)),
        **extras,
    )
