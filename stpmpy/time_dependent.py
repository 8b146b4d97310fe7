"""The model whose coefficients are formulas in age, and likelihood-ratio tests between such models."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lifecourse.arguments import number, positive
from lifecourse.errors import InputError, checked_keywords, listed, use_correction, warn
from lifecourse.expressions import deparse, variables
from lifecourse.results import Result, Section
from stpmpy.arguments import is_absent, named, refuse_unknown
from stpmpy.cohort import Cohort
from stpmpy.converge import warn_of_doubts
from stpmpy.forecast import SteppedDynamics, usual_gap
from stpmpy.formulas import CONSTANT_FORMULAS, Coefficients, Formulas, parameters_of, read_formulas
from stpmpy.layouts import Intervals, read_long, table_of
from stpmpy.newton import Controls
from stpmpy.prepare import pair_all, read_visits, timeline
from stpmpy.results import Estimates, SpmFit, maximum_fields, search_fields
from stpmpy.search import check_start, checked_bounds, checked_options, search_as_r
from stpmpy.starts import sketch
from stpmpy.time_likelihood import TimeFit, TimeLikelihood, exponential_factors

_R_START = {"a": -0.05, "f1": 80.0, "Q": 2e-8, "f": 80.0, "b": 5.0, "mu0": 1e-3}
_TESTED = {"H01": "Qt", "H02": "Qt", "H03": "f1t", "H04": "f1t", "H05": "at"}
_FIELDS = ("status", "LogLik", "objective", "message", "converged", "se", "lr_test_pval", "lr_test_df")
_UNCONVERGED_TEST = "R's test compares the last points of two searches within narrow bounds, not two maxima."


@checked_keywords
def LRTest(LA: float, L0: float, df: float = 1, *, corrected: bool | None = None) -> float:
    """The p value of a likelihood-ratio test.

    Parameters
    ----------
    LA, L0 : float
        The log-likelihoods under the alternative and the null.
    df : float
        Degrees of freedom.
    corrected : bool, optional
        True keeps the digits of p values below 1e-16, which R rounds to 0.

    Returns
    -------
    float
    """
    statistic, df = max(2 * (number("LA", LA) - number("L0", L0)), 0.0), positive("df", df)
    return float(special.chdtrc(df, statistic) if corrected else 1 - special.chdtr(df, statistic))


class HypothesisTest(Result):
    """Two fits, ``alternative`` and ``null``. The first has ``lr_test_pval`` and ``lr_test_df``."""

    def estimates_table(self, truth: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The alternative's estimates, as `SpmFit.estimates_table` gives them."""
        return self.alternative.estimates_table(truth)

    def sections(self) -> Iterator[Section]:
        for name in ("alternative", "null"):
            yield f"{name.capitalize()}:"
            yield from self[name].sections()
            yield ""
        fit = self.alternative
        statistic = 2 * (fit.LogLik - self.null.LogLik)
        yield f"Likelihood ratio: {statistic:.4g} on {fit.lr_test_df} df, p = {fit.lr_test_pval:.4g}"


def _read(x: Any, exact_deaths: bool) -> Intervals:
    table = table_of(x, "x")
    if table.shape[1] == 4:
        visits = read_visits(table, dict.fromkeys(("id", "xi", "t", "event")), None)
        table = pair_all(visits, timeline(visits))
    rows = read_long(table, "x")
    if rows.k > 1:
        raise InputError(f"The time-dependent model takes only one variable, but x has {rows.k}.")
    if (rows.gap <= 0).all():
        raise InputError("No interval has t2 after t1.")
    if (empty := (rows.gap < 0) | ((rows.gap == 0) & ~(rows.died & exact_deaths))).any():
        deaths, first = int(rows.died[empty].sum()), rows.ids[rows.person[empty][0]]
        warn(f"{empty.sum()} row(s) without t2 after t1, with {deaths} death(s), were left out, first for id {first}.")
    return rows.take(~empty)


@dataclass(frozen=True)
class _Request:
    """Starts and bounds by the formulas' own names."""

    rows: Intervals
    start: dict[str, float]
    lower: dict[str, float]
    upper: dict[str, float]
    controls: Controls
    corrected: bool | None
    exact_deaths: bool


def _bind(start: Any, lb: Any, ub: Any, names: list[str], optional: list[str], corrected: bool | None) -> list[dict]:
    """Starts, lower and upper bounds by name. `optional` parameters need no start."""
    given = {n: number(f"The start of {n}", v) for n, v in named("start", _R_START if start is None else start).items()}
    if corrected and start is None:
        given = {}
    renamed = {}
    if (lacking := [name for name in names if name not in (*given, *optional)]) and not (corrected and start is None):
        if len(given) != len(names):
            raise InputError(f"start has no value for {listed(map(repr, lacking))}; it has {', '.join(given)}.")
        renamed = dict(zip(given, names, strict=True))
        pairs = ", ".join(f"{old} to {new}" for old, new in renamed.items() if old != new)
        warn(f"The names in start are not the formulas' own, so it was bound by position: {pairs}.")
    bound = [given]
    for argument, bounds in (("lb", lb), ("ub", ub)):
        if is_absent(bounds):
            bound.append({})
        elif hasattr(bounds, "keys"):
            by_name = named(argument, bounds)
            refuse_unknown(argument, by_name, [*given, *names, *optional])
            bound.append({name: checked_bounds(argument, value, [name]).item() for name, value in by_name.items()})
        else:
            order = list(given) or names
            if start is None and np.size(bounds) != len(order):
                order = [name for name in order if renamed.get(name, name) in names]
            bound.append(dict(zip(order, checked_bounds(argument, bounds, order), strict=True)))
    return [{renamed.get(name, name): value for name, value in values.items()} for values in bound]


def _fit(formulas: Formulas, request: _Request) -> tuple[SpmFit, str]:
    """One fit, and why R's search should not be trusted."""
    names, rows, controls = formulas.parameters, request.rows, request.controls
    likelihood, doubt = TimeLikelihood(rows, formulas, request.exact_deaths), ""
    start, lower, upper = (
        np.array([values.get(name, np.nan) for name in names])
        for values in (request.start, request.lower, request.upper)
    )
    if request.corrected:
        signed = np.isin(names, [formulas.multiplier(slot) or "" for slot in ("Qt", "bt", "mu0t")])
        lower, upper = np.fmax(lower, np.where(signed, 0.0, -np.inf)), np.fmin(upper, np.inf)
        check_start(start, lower, upper, names)
        maximum = TimeFit(likelihood, sketch(rows), lower, upper).solve(start, controls)
        warn_of_doubts(maximum, names)
        se = Result(**{name.replace(".", "_"): float(value) for name, value in zip(names, maximum.se, strict=True)})
        estimates = Estimates(names, maximum.x, maximum.se, exponential_factors(formulas))
        fields = maximum_fields(maximum) | {"se": se}
    else:
        margin = 0.25 * np.abs(start)
        bounds = np.where(np.isnan(lower), start - margin, lower), np.where(np.isnan(upper), start + margin, upper)
        search, doubt = search_as_r(
            likelihood.value_as_r,
            start,
            bounds,
            names,
            controls.options or {},
            controls.stop_at_bound,
            controls.verbose,
        )
        estimates, fields = Estimates(names, search.last), search_fields(search)
    values = dict(zip(names, estimates.values.tolist(), strict=True))
    coefficients = Coefficients(formulas, values, not request.corrected)
    if request.corrected and (coefficients.table(rows.t1)[[2, 5]] < 0).any():
        warn("The fitted Qt or mu0t is negative at some ages; a formula such as mu0*exp(theta*t) cannot be.")
    cohort = Cohort(rows, SteppedDynamics(coefficients, usual_gap(rows.gap[~rows.died])), request.corrected)
    return SpmFit(f"Time-dependent model ({formulas.describe()})", estimates, cohort, values | fields), doubt


def _hypotheses(formulas: Formulas, test: str) -> tuple[Formulas, Formulas]:
    """The alternative and the null."""
    slot = _TESTED[test]
    node, constant = formulas.nodes[slot], CONSTANT_FORMULAS[slot]
    if test in ("H01", "H03"):
        pair = formulas, formulas.replaced(slot, "0")
    elif variables(node):
        pair = formulas, formulas.replaced(slot, constant)
    else:
        pair = formulas.replaced(slot, constant), formulas
    if len(pair[0].parameters) <= len(pair[1].parameters):
        wanted = "a parameter" if test in ("H01", "H03") else "a number, or a formula in t with two or more parameters"
        raise InputError(f"lrtest {test!r} has nothing to test: {slot} must be {wanted}, not {deparse(node)!r}.")
    return pair


def _effective(formulas: Formulas) -> set[str]:
    """The parameters that the likelihood depends on: where Qt is 0, not those of ft alone."""
    flat = not variables(formulas.nodes["Qt"]) and formulas.value("Qt", np.zeros(1), {}) == 0
    return {
        name for slot, node in formulas.nodes.items() if not (flat and slot == "ft") for name in parameters_of(node)
    }


def _fit_null(null: Formulas, request: _Request, alternative: SpmFit) -> tuple[SpmFit, str]:
    """A corrected null holds the parameters that have no effect in it at the alternative's estimates."""
    idle = {name: alternative[name] for name in set(null.parameters) - _effective(null)} if request.corrected else {}
    return _fit(
        null, replace(request, start=request.start | idle, lower=request.lower | idle, upper=request.upper | idle)
    )


def _test(formulas: Formulas, test: str, request: _Request) -> HypothesisTest:
    full, reduced = _hypotheses(formulas, test)
    slot, ages = _TESTED[test], request.rows.t1
    constant = CONSTANT_FORMULAS[slot]
    if not request.corrected and constant not in request.start and test not in ("H01", "H03"):
        level = float(formulas.value(slot, ages, request.start).mean())
        request = replace(request, start=request.start | {constant: level})
    alternative, doubt = _fit(full, request)
    null, null_doubt = _fit_null(reduced, request, alternative)
    if request.corrected:
        df = len(_effective(full)) - len(_effective(reduced))
        if null.LogLik > alternative.LogLik + 1e-4:
            warn("The null fits better than the alternative, which must have missed its maximum or exclude the null.")
    else:
        df = len(full.parameters) - len(reduced.parameters)
        use_correction(request.corrected, _UNCONVERGED_TEST, doubt or null_doubt)
    if reduced is formulas:
        vars(null)[constant] = float(formulas.value(slot, ages, {}))
    usable = np.isfinite([alternative.LogLik, null.LogLik]).all() and df > 0
    p = LRTest(alternative.LogLik, null.LogLik, df, corrected=request.corrected) if usable else np.nan
    vars(alternative).update(lr_test_pval=p, lr_test_df=df)
    return HypothesisTest(alternative=alternative, null=null)


@checked_keywords
def spm_time_dep(
    x: Any,
    start: Mapping[str, float] | None = None,
    frm: Mapping[str, str | float] | None = None,
    stopifbound: bool = False,
    lb: Any = None,
    ub: Any = None,
    verbose: bool = False,
    opts: Mapping[str, Any] | None = None,
    lrtest: bool | str = False,
    *,
    exact_deaths: bool = False,
    corrected: bool | None = None,
) -> Any:
    """Fit a model for one biomarker whose coefficients are formulas in age.

    Over an interval of length d, y.next is normal with mean y + a(y - f1)d, and the hazard is mu0 + Q(y - f)^2. All
    are taken at the start of the interval.

    Parameters
    ----------
    x : table or path
        The long layout, or the short one (``id, xi, t, y``).
    start : dict, optional
        A value for each parameter. R's defaults are a = -0.05, f1 = 80, Q = 2e-8, f = 80, b = 5 and mu0 = 1e-3; if
        `corrected`, the defaults come from the data.
    frm : dict, optional
        Formulas for any of ``at, f1t, Qt, ft, bt, mu0t``, as R arithmetic in ``t``, such as ``"mu0*exp(theta*t)"``.
        Every other name is a parameter. Those left out are the constants a, f1, Q, f, b and mu0.
    stopifbound, verbose, opts
        As for `spm_continuous`; R's `opts` are 100 Nelder-Mead evaluations with ``xtol_rel`` 1e-4.
    lb, ub : dict or list, optional
        Bounds by name, or in the order of `start`. R's are a quarter either side of the start.
    lrtest : bool or str
        ``True`` or ``"H01"`` tests Qt = 0, and ``"H03"`` f1t = 0. ``"H02"``, ``"H04"`` and ``"H05"`` test Qt, f1t and
        at: a number in `frm` against a free constant, or a free constant against a formula in `frm`.
    exact_deaths : bool
        Whether t2 is the very age at death, and not the end of the interval that held it. Needs `corrected`. Without
        it, exact ages at death bias the hazard upward by about a quarter of the risk per interval.
    corrected : bool, optional
        True gives the maximum, with standard errors, and the variance b^2 d that the other models have. R's is b d.

    Returns
    -------
    SpmFit or HypothesisTest
        A field for each parameter, ``status``, ``LogLik``, ``objective`` and ``message``; if `corrected`, also
        ``converged`` and ``se``. With `lrtest`, two such fits.
    """
    flag = isinstance(lrtest, bool | np.bool_)
    if not flag and not (isinstance(lrtest, str) and lrtest in _TESTED):
        raise InputError(f"lrtest must be True, False or one of {', '.join(_TESTED)}, not {lrtest!r}.")
    if exact_deaths and not corrected:
        raise InputError("exact_deaths=True needs corrected=True: R's likelihood has no such form.")
    test = ("H01" if lrtest else "") if flag else str(lrtest)
    formulas, rows = read_formulas("frm", frm, CONSTANT_FORMULAS), _read(x, bool(exact_deaths))
    models = _hypotheses(formulas, test) if test else (formulas,)
    if not all(model.parameters for model in models):
        raise InputError("frm leaves no parameter to estimate.")
    stored = [name.replace(".", "_") for name in models[0].parameters]
    for name in stored:
        if name in _FIELDS or hasattr(SpmFit, name) or name.startswith("_") or stored.count(name) > 1:
            raise InputError(f"A parameter in frm cannot be called {name!r}, which names another field of the result.")
    optional = [CONSTANT_FORMULAS[_TESTED[test]]] if test in ("H02", "H04", "H05") else []
    optional = [name for name in optional if name not in formulas.parameters]
    starts, lower, upper = _bind(start, lb, ub, models[0].parameters, optional, corrected)
    controls = Controls(None if opts is None else checked_options("opts", opts), bool(stopifbound), bool(verbose))
    request = _Request(rows, starts, lower, upper, controls, corrected, exact_deaths)
    if test:
        return _test(formulas, test, request)
    fit, doubt = _fit(formulas, request)
    use_correction(corrected, doubt)
    return fit
