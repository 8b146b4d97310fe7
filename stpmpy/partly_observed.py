"""Two groups with their own processes, where the group is known for some people only."""

from dataclasses import replace
from typing import Any

import numpy as np

from lifecourse.arguments import number
from lifecourse.errors import InputError, checked_keywords, choice, warn
from stpmpy.arguments import defaults, is_default
from stpmpy.cohort import Cohort
from stpmpy.continuous import RANK_ONE_NOISE, pinv_tolerance
from stpmpy.fitting import Request, corrected_fields, exact_problem, fit_as_r, solve
from stpmpy.forecast import GroupedDynamics
from stpmpy.layouts import Intervals, informative_rows, read_continuous, read_flags, read_long, refuse_rows, table_of
from stpmpy.likelihood import MixtureLikelihood
from stpmpy.model import Layout, Model, parameter_shapes, roles_by_name
from stpmpy.newton import Controls, Maximum
from stpmpy.quadrature import Quadrature
from stpmpy.results import Estimates, SpmFit
from stpmpy.search import NELDER_MEAD, checked_options
from stpmpy.starts import Sketch, sketch
from stpmpy.summary import summarise

R_START = defaults(aH=-0.05, aL=-0.01, f1H=60.0, f1L=80.0, QH=2e-8, QL=2.5e-8, fH=60.0, fL=80.0, bH=4.0, bL=5.0)
R_START |= defaults(mu0H=0.8e-5, mu0L=1e-5, thetaH=0.08, thetaL=0.1, p=0.25)
_R_OPTIONS = defaults(algorithm=NELDER_MEAD, maxeval=500, ftol_rel=1e-6)
_R_STEPS = 20.0
_UNCOUNTED = "R's spm_pobs does not count the people in each group, so those of known group say nothing about p."


def _read_observed(x: Any) -> tuple[Intervals, np.ndarray]:
    table = table_of(x, "x")
    if table.shape[1] < 7 or table.shape[1] % 2 == 0:
        raise InputError(f"x has {table.shape[1]} columns, but needs id, xi, t1, t2, Z, then pairs of y and y.next.")
    flags = read_flags(table, table.columns[4])
    rows = read_long(table.drop(columns=table.columns[4]), "x")
    group = np.zeros(len(rows.ids))
    group[rows.person] = flags
    refuse_rows(table, group[rows.person] != flags, "Z differs between the rows of one person.")
    return rows.take(informative_rows(table, rows)), group


def _read(x: Any, y: Any, mode: str) -> tuple[Intervals, np.ndarray]:
    """Everyone's rows, and each person's group, NaN where it is unknown."""
    for name, data, needed in (("x", x, mode != "unobserved"), ("y", y, mode != "observed")):
        if needed and data is None:
            raise InputError(f"mode {mode!r} needs the table {name}.")
        if not needed and data is not None:
            warn(f"mode {mode!r} does not use the table {name}; mode 'combined' uses both.")
    if mode == "observed":
        return _read_observed(x)
    unobserved = read_continuous(y, "y")
    unknown = np.full(len(unobserved.ids), np.nan)
    if mode == "unobserved":
        return unobserved, unknown
    observed, group = _read_observed(x)
    if observed.k != unobserved.k:
        raise InputError(f"The columns of x hold {observed.k} biomarker(s), but those of y hold {unobserved.k}.")
    return observed.followed_by(unobserved), np.r_[group, unknown]


def _fit_as_r(
    model: Model, rows: Intervals, group: np.ndarray, request: Request, pinv_tol: float
) -> tuple[Estimates, dict[str, Any]]:
    known = [rows.take(group[rows.person] == value) for value in (0, 1)]
    unknown = rows.take(np.isnan(group[rows.person]))
    person = np.unique(unknown.person, return_inverse=True)[1]
    rule = Quadrature(np.full(len(rows.t1), _R_STEPS), pinv_tol)
    forgiving, embeddings = replace(rule, negative_determinant=1e-16), [model.embedding(0), model.embedding(1)]

    def log_likelihood(x: np.ndarray) -> float:
        processes = [embedding @ x for embedding in embeddings]
        total = sum(forgiving.row_terms(*pair).sum() for pair in zip(known, processes, strict=True))
        if len(person):
            low, high = (np.bincount(person, rule.row_terms(unknown, process)) for process in processes)
            total += np.logaddexp(np.log1p(-x[-1]) + low, np.log(x[-1]) + high).sum()
        return total

    flaws = [_UNCOUNTED * (len(person) < len(rows.t1)), RANK_ONE_NOISE * (rows.k > 1)]
    return fit_as_r(model, log_likelihood, request, flaws)


def _splits(rows: Intervals, group: np.ndarray) -> list[list[Sketch]]:
    """Sketches of the two groups: as observed, or else from halving the people by level, trend and volatility."""
    seen = ~np.isnan(rows.y_next[:, 0]) & (rows.gap > 0)
    divisions = [group]
    if min((group == 0).sum(), (group == 1).sum()) < 10 and np.isnan(group).any():
        person, gap, change = rows.person[seen], rows.gap[seen], (rows.y_next - rows.y)[seen, 0]
        visits = np.maximum(np.bincount(person, minlength=len(group)), 1)
        traits = [np.bincount(person, v, len(group)) / visits for v in (rows.y_next[seen, 0], change, change**2 / gap)]
        sides = (1,) if np.isnan(group).all() else (1, -1)
        halves = [side * (trait - np.median(trait)) < 0 for trait in traits for side in sides]
        divisions = [np.where(np.isnan(group), half, group) for half in halves]
    enough = 2 * rows.k + 4
    return [
        [sketch(rows.take(members) if (members & seen).sum() > enough else rows) for members in pair]
        for pair in ((division[rows.person] == 0, division[rows.person] == 1) for division in divisions)
    ]


def _with_lower_level_first(model: Model, maximum: Maximum) -> Maximum:
    """Nothing but a convention says which of two unobserved groups is H: as in R's defaults, that with the lower f1."""
    index = model.layout.index
    if maximum.x[index["f1H"][0]] <= maximum.x[index["f1L"][0]]:
        return maximum
    other = {"H": "L", "L": "H", "p": "p"}
    order = np.concatenate([index[name[:-1] + other[name[-1]]].ravel() for name in index])
    x, covariance = maximum.x[order], maximum.covariance[np.ix_(order, order)]
    x[-1] = 1 - x[-1]
    covariance[-1, :-1] = covariance[:-1, -1] = -covariance[-1, :-1]
    flags = {"bounded": maximum.bounded[order], "undetermined": maximum.undetermined[order]}
    return replace(maximum, x=x, covariance=covariance, **flags)


@checked_keywords
def spm_pobs(
    x: Any = None,
    y: Any = None,
    aH: Any = R_START["aH"],
    aL: Any = R_START["aL"],
    f1H: Any = R_START["f1H"],
    f1L: Any = R_START["f1L"],
    QH: Any = R_START["QH"],
    QL: Any = R_START["QL"],
    fH: Any = R_START["fH"],
    fL: Any = R_START["fL"],
    bH: Any = R_START["bH"],
    bL: Any = R_START["bL"],
    mu0H: Any = R_START["mu0H"],
    mu0L: Any = R_START["mu0L"],
    thetaH: Any = R_START["thetaH"],
    thetaL: Any = R_START["thetaL"],
    p: Any = R_START["p"],
    stopifbound: bool = False,
    algorithm: str = _R_OPTIONS["algorithm"],
    lb: Any = None,
    ub: Any = None,
    maxeval: int = _R_OPTIONS["maxeval"],
    verbose: bool = False,
    pinv_tol: float = 0.01,
    mode: str = "observed",
    gomp: bool = True,
    ftol_rel: float = _R_OPTIONS["ftol_rel"],
    *,
    corrected: bool | None = None,
) -> SpmFit:
    """Fit the continuous-time model to two groups, H (Z = 1) and L (Z = 0), where Z may be unobserved.

    Parameters
    ----------
    x : table or path, optional
        People of known group: the long layout with ``Z`` as its fifth column.
    y : table or path, optional
        People of unknown group: the long layout.
    aH, aL, f1H, f1L, QH, QL, fH, fL, bH, bL, mu0H, mu0L, thetaH, thetaL : float or array_like
        Each group's starting values, as for `spm_continuous`.
    p : float
        The start of the probability that Z = 1.
    stopifbound, verbose, pinv_tol, gomp
        As for `spm_continuous`.
    algorithm, maxeval, ftol_rel
        NLopt's options. If `corrected`, only those that are passed apply.
    lb, ub : list of float, optional
        Bounds in the order of the arguments, from `aH` to `p`, matrices by rows.
    mode : {"observed", "unobserved", "combined"}
        Whether to use `x`, `y` or both.
    corrected : bool, optional
        True gives the maximum of the exact likelihood, which counts the people in each group. With no Z, starts or
        bounds to tell the groups apart, H is the one whose first f1 is lower.

    Returns
    -------
    SpmFit
        The 15 parameters, and the other fields of `spm_continuous`.
    """
    mode = choice("mode", mode, ("observed", "unobserved", "combined"))
    values = (aH, aL, f1H, f1L, QH, QL, fH, fL, bH, bL, mu0H, mu0L, thetaH, thetaL, p)
    starts = dict(zip(R_START, values, strict=True))
    number("p", p, least=0, most=1)
    options = {"algorithm": algorithm, "maxeval": maxeval, "ftol_rel": ftol_rel}
    options = checked_options("opts", {n: v for n, v in options.items() if not (corrected and is_default(v))})
    request = Request(starts, lb, ub, Controls(options or None, bool(stopifbound), bool(verbose)), corrected)
    tolerance = pinv_tolerance(pinv_tol, corrected)
    rows, group = _read(x, y, mode)
    layout = Layout(
        {name + suffix: shape for name, shape in parameter_shapes(rows.k).items() for suffix in "HL"} | {"p": ()}
    )
    model = Model(layout, rows.k, tuple(roles_by_name(layout, gomp, suffix) for suffix in "LH"))
    if corrected:
        problem = exact_problem(model, MixtureLikelihood(summarise(rows), model, group), rows, request)
        maximum = solve(problem, rows, request, _splits(rows, group))
        if mode == "unobserved" and lb is None and ub is None and all(map(is_default, values[:-1])):
            maximum = _with_lower_level_first(model, maximum)
        estimates, fields = corrected_fields(problem, maximum)
    else:
        estimates, fields = _fit_as_r(model, rows, group, request, tolerance)
    cohort = Cohort(rows, GroupedDynamics(model, estimates.values, "Z", 1.0), corrected, group, fields["p"])
    return SpmFit(f"Continuous model of two groups ({mode})", estimates, cohort, fields)
