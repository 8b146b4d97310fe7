"""Cox regression as Poisson regression on a row for each subject and interval (Martino, Akerkar and Rue 2011)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from inlapy import controls, random_terms
from inlapy.engine.terms import Term
from inlapy.scope import Scope, called, matched_arguments
from lifecourse import arguments
from lifecourse.errors import InputError, checked_keywords, use_correction, warn
from lifecourse.expressions import Call, Name, Node, deparse, parse
from lifecourse.formula import Formula, parse_formula
from lifecourse.results import Result
from lifecourse.tables import column_name, numeric_column, place

BASELINE = "baseline.hazard"
MOST_INTERVALS = 2_000
MOST_ROWS = 20_000_000


@dataclass(frozen=True, repr=False, eq=False)
class InlaSurv(Result):
    """A checked survival response: exit `time`, `event` (1 or 0) and entry time `truncation`."""

    time: np.ndarray
    event: np.ndarray
    truncation: np.ndarray


@checked_keywords
def inla_surv(time: Any, event: Any = None, time2: Any = None, truncation: Any = None) -> InlaSurv:
    """The response of a Cox model. Write the call in the formula, or pass its result in ``env``.

    Parameters
    ----------
    time : array_like
        The time of death or censoring.
    event : array_like, optional
        1 for a death, 0 for right censoring. By default all are deaths.
    time2 : None
        Refused if given: interval censoring is not available.
    truncation : array_like, optional
        The time of delayed entry.

    Returns
    -------
    InlaSurv
    """
    given = {"time": time, "event": event, "time2": time2, "truncation": truncation}
    values = {name: numeric_column({name: value}, name) for name, value in given.items() if value is not None}
    if len(lengths := {len(value) for value in values.values()} - {1}) > 1:
        raise InputError(f"The arguments of inla_surv differ in length: {sorted(lengths)}.")
    return _checked(dict(zip(values, np.broadcast_arrays(*values.values()), strict=True)), pd.Series(values["time"]))


def _checked(values: Mapping[str, np.ndarray], table: pd.DataFrame | pd.Series) -> InlaSurv:
    time = values["time"]
    event, entry = values.get("event", np.ones(len(time))), values.get("truncation", np.zeros(len(time)))
    if np.nan_to_num(values.get("time2", 0.0)).any():
        raise InputError("time2 is for interval censoring, which coxph does not have. Give entry times as truncation=.")
    problems = [
        (~np.isfinite(time), time, "The time is missing or infinite"),
        (np.isnan(event), event, "The event is missing"),
        (np.isnan(entry), entry, "The truncation time is missing; 0 means no delayed entry. It is so"),
        (~np.isin(event, (0, 1)), event, "The event must be 1 (death) or 0 (right censored), but is not"),
        (time < 0, time, "The time is negative"),
        (entry < 0, entry, "The truncation time is negative"),
        (entry > time, entry, "The truncation (entry) time is after the exit"),
        (
            (time == 0) & (event == 1),
            time,
            "A death at time 0 has no time at risk; give it a small positive time. See it",
        ),
    ]
    for wrong, shown, problem in problems:
        if wrong.any():
            row, others = int(wrong.argmax()), int(wrong.sum()) - 1
            more = f" and {others:,} more" if others else ""
            raise InputError(f"{problem} in {place(table, row)} ({shown[row]:g}){more}.")
    return InlaSurv(time, event, entry)


def _response(node: Node | None, scope: Scope) -> InlaSurv:
    if isinstance(node, Call) and called(node) == "inla_surv":
        matched = matched_arguments(node, ("time", "event", "time2", "truncation"))
        given = {name: value for name, value in matched.items() if value not in (Name("NULL"), Name("None"))}
        return _checked({name: scope.numbers(value) for name, value in given.items()}, scope.table)
    response = scope.variable(node.name) if isinstance(node, Name) else None
    if not isinstance(response, InlaSurv):
        raise InputError("A coxph model needs inla_surv(time, event) on the left of its formula.")
    if len(response.time) != len(scope):
        raise InputError(f"The response has {len(response.time):,} subjects, but the data have {len(scope):,} rows.")
    return response


def _cutpoints(control: Mapping[str, Any], response: InlaSurv) -> np.ndarray:
    last = response.time.max()
    if "cutpoints" not in control:
        if last == 0:
            raise InputError("Every time is 0.")
        count = arguments.count("n_intervals", control.get("n_intervals", 15), 1, MOST_INTERVALS)
        return np.linspace(0, last, count + 1)
    cutpoints = arguments.vector("cutpoints", control["cutpoints"])
    if not 2 <= len(cutpoints) <= MOST_INTERVALS + 1 or np.any(np.diff(cutpoints) <= 0) or cutpoints[0] < 0:
        raise InputError(f"cutpoints must be 2 to {MOST_INTERVALS + 1:,} increasing times, none of them negative.")
    if cutpoints[0] > (first := response.truncation.min()) or cutpoints[-1] < last:
        raise InputError(
            f"cutpoints run from {cutpoints[0]:g} to {cutpoints[-1]:g}, but must cover the follow-up, "
            f"from {first:g} to {last:g}."
        )
    if "n_intervals" in control and not np.array_equal(control["n_intervals"], len(cutpoints) - 1):
        warn(f"cutpoints give {len(cutpoints) - 1} intervals, and prevail over n_intervals.")
    return cutpoints


def _split(response: InlaSurv, cutpoints: np.ndarray, scope: Scope, corrected: bool | None) -> Scope:
    """A row for each interval, closed on the right, from a subject's entry to the exit."""
    first, last = (np.maximum(np.searchsorted(cutpoints, at) - 1, 0) for at in (response.truncation, response.time))
    counts = last - first + 1
    if counts.sum() > MOST_ROWS:
        raise InputError(f"The expansion has {counts.sum():,} rows; the limit is {MOST_ROWS:,}. Use fewer intervals.")
    entry, brief = response.truncation, (first == last) & (response.truncation > cutpoints[first])
    flaw = (
        f"{brief.sum():,} of {len(brief):,} subjects enter and leave within one interval. R-INLA counts them at risk "
        "from the start of that interval, which lowers the hazard."
    )
    if brief.any() and not use_correction(corrected, flaw):
        entry = np.where(brief, cutpoints[first], entry)
    if (instant := (entry == response.time) & (response.event == 1)).any():
        raise InputError(f"A death at the truncation (entry) time has no time at risk: see {scope.place(instant)}.")
    subjects, ends = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
    interval = np.arange(ends[-1]) - (ends - counts - first)[subjects]
    start, stop = cutpoints[interval], cutpoints[interval + 1]
    deaths = np.zeros(len(subjects))
    deaths[ends - 1] = response.event
    columns = {
        "y..coxph": deaths,
        "E..coxph": np.minimum(stop, response.time[subjects]) - np.maximum(start, entry[subjects]),
        "expand..coxph": subjects + 1,
        BASELINE: start,
        f"{BASELINE}.idx": interval + 1,
        f"{BASELINE}.time": start,
        f"{BASELINE}.length": stop - start,
    }
    return scope.expanded(subjects, columns)


@dataclass(frozen=True, eq=False)
class Expansion:
    """The rows of the Poisson regression, and its baseline term with each row's node."""

    scope: Scope
    baseline: Term
    nodes: np.ndarray
    strata: str | None


def expand(formula: Formula, scope: Scope, control_hazard: object, corrected: bool | None) -> Expansion:
    """Check a Cox model's response and options, and split its follow-up."""
    known = ("n_intervals", "cutpoints", "strata_name", *random_terms.OPTIONS)
    control = controls.read_control("control_hazard", control_hazard, known)
    response = _response(formula.response, scope)
    cutpoints, strata = _cutpoints(control, response), control.get("strata_name")
    if strata is not None:
        if not isinstance(strata, str):
            raise InputError("strata_name must be the name of one column of the data.")
        strata = column_name(scope.table, strata)
    rows = _split(response, cutpoints, scope, corrected)
    options = {"model": "rw1", "constr": True, "values": cutpoints, **control}
    if strata is not None:
        options["replicate"] = rows.values(Call("factor", (Name(strata),)))
    return Expansion(rows, *random_terms.build_term(BASELINE, rows.added[BASELINE], options, rows), strata)


def _baseline_call(expansion: Expansion) -> Node:
    term, prior = expansion.baseline, expansion.baseline.precision
    shape, rate = map(float, prior.param)
    hyper = f"prior = {prior.prior!r}, param = c({shape!r}, {rate!r}), initial = {prior.initial!r}"
    replicate = f", replicate = factor({deparse(Name(expansion.strata))})" if expansion.strata else ""
    return parse(
        f"f({BASELINE}, model = {term.model!r}, values = {BASELINE}.values, "
        f"hyper = list(prec = list({hyper}, fixed = {str(prior.fixed).upper()})), "
        f"constr = {str(term.constrained).upper()}, diagonal = {term.diagonal!r}, "
        f"scale.model = {str(term.scaled).upper()}{replicate})"
    )


@checked_keywords
def inla_coxph(
    formula: str,
    data: Any,
    control_hazard: Mapping[str, Any] | None = None,
    *,
    env: Mapping[str, Any] | None = None,
    corrected: bool | None = None,
) -> Result:
    """Turn a Cox model into the Poisson regression that `inla` fits for it.

    Parameters
    ----------
    formula : str
        With ``inla_surv(...)`` on the left.
    data : DataFrame, dict or path
        A row for each subject.
    control_hazard, env, corrected
        As for `inla`.

    Returns
    -------
    Result
        ``data`` has a row for each subject and interval. With ``formula``, ``family``, ``E`` and ``data_list`` it
        gives the fit: ``inla(x.formula, x.family, data=x.data, E=x.E, env=x.data_list)``.
    """
    scope = Scope.of(data, env)
    parsed = parse_formula(formula, ("f",), scope.table.columns)
    expansion = expand(parsed, scope, control_hazard, corrected)
    rows, term = expansion.scope, expansion.baseline
    by_subject = {name: value for name in scope.env if (value := rows.variable(name)) is not scope.env[name]}
    own = scope.table.drop(columns=list(rows.added), errors="ignore").iloc[rows.added["expand..coxph"] - 1]
    table = pd.concat([pd.DataFrame(rows.added), own.set_axis(range(len(own)))], axis=1)
    lists = {**scope.env, **{name: np.asarray(value) for name, value in by_subject.items()}}
    lists[f"{BASELINE}.values"] = term.positions
    if expansion.strata:
        lists[f"{BASELINE}.strata.coding"] = list(term.replicates)
    baseline = _baseline_call(expansion)
    assert isinstance(baseline, Call)
    poisson = replace(parsed, response=Name("y..coxph"), specials=(*parsed.specials, baseline))
    return Result(
        formula=str(poisson),
        data=table,
        data_list=lists,
        family="poisson",
        E=rows.added["E..coxph"],
        expand_df=rows.added["expand..coxph"],
    )
