"""The continuous-time model, with a quadratic hazard, a linear one or both."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lifecourse.arguments import number, numbers
from lifecourse.errors import InputError, checked_keywords, warn
from stpmpy.arguments import defaults
from stpmpy.cohort import Cohort
from stpmpy.fitting import Request, corrected_fields, exact_problem, fit_as_r, solve
from stpmpy.forecast import ContinuousDynamics
from stpmpy.layouts import Intervals, read_continuous
from stpmpy.likelihood import ProcessLikelihood
from stpmpy.model import Layout, Model, parameter_shapes, roles_by_name
from stpmpy.newton import Controls
from stpmpy.quadrature import Quadrature, inherited_steps
from stpmpy.results import SpmFit
from stpmpy.search import NELDER_MEAD, checked_options
from stpmpy.summary import summarise

R_START = defaults(a=-0.05, f1=80.0, Q=2e-8, f=80.0, b=5.0, mu0=2e-5, theta=0.08, Q1=1e-8)
R_OPTIONS = {"algorithm": NELDER_MEAD, "maxeval": 100, "ftol_rel": 1e-8}
RANK_ONE_NOISE = "R gives all biomarkers one source of noise, and its pseudo-inverse hides the misfit."
_DEATH_TERM = "R's spm_continuous scores a death by the hazard, not its logarithm, so Q, f, mu0 and theta mean nothing."
_LINEAR_TERM = "R leaves the linear term of the hazard out of the survivors' mean."
_TITLES = {None: "quadratic", "Q": "linear", "Q1": "quadratic and linear"}


def pinv_tolerance(pinv_tol: Any, corrected: bool | None) -> float:
    tolerance = number("pinv_tol", pinv_tol, least=0)
    if corrected and tolerance != 0.01:
        warn("pinv_tol has no effect with corrected=True, which uses the true inverse.")
    return tolerance


def _model(k: int, starts: Mapping[str, Any], linear: str | None, gomp: bool) -> Model:
    """`linear` names the parameter that holds the hazard's slopes: a vector, or a diagonal matrix."""
    shapes = parameter_shapes(k)
    if linear is not None:
        slopes = numbers(linear, starts[linear])
        shapes[linear] = (k, k) if slopes.size == k * k else (k,)
        if slopes.size == k * k and slopes.reshape(k, k)[~np.eye(k, dtype=bool)].any():
            raise InputError(
                f"{linear} has the wrong dimension: give a slope for each biomarker, not {slopes.tolist()}."
            )
    layout = Layout(shapes)
    roles = roles_by_name(layout, gomp)
    if linear is not None:
        roles.pop(linear, None)
        roles["slope"] = np.diag(layout.index[linear]) if len(shapes[linear]) == 2 else layout.index[linear]
    return Model(layout, k, (roles,))


def fit_continuous(rows: Intervals, request: Request, pinv_tol: Any, gomp: bool, linear: str | None = None) -> SpmFit:
    """Fit any of the three hazards, in either mode."""
    corrected, tolerance = request.corrected, pinv_tolerance(pinv_tol, request.corrected)
    if linear is not None and rows.k > 1 and not corrected:
        raise InputError(f"R's linear hazards take one variable, not {rows.k}; corrected=True takes any dimension.")
    model = _model(rows.k, request.starts, linear, gomp)
    if corrected:
        problem = exact_problem(model, ProcessLikelihood(summarise(rows), model), rows, request)
        estimates, fields = corrected_fields(problem, solve(problem, rows, request))
        if linear == "Q1" and (fields["se"].f > 0).any() and (fields["se"].Q1 > 0).any():
            warn("f and Q1 both move the bottom of the U, and other pairs fit as well; fix f to give Q1 a meaning.")
    else:
        # R's linear model takes Q for the curvature too, everywhere but in the hazard's squared term.
        solved = replace(model, groups=({**model.groups[0], "Q": model.layout.index["Q"]},))
        rule = Quadrature(inherited_steps(rows.gap), tolerance, linear is not None, float(linear != "Q"))
        embedding = solved.embedding()
        flaws = [_DEATH_TERM if linear is None else _LINEAR_TERM, RANK_ONE_NOISE * (rows.k > 1)]
        estimates, fields = fit_as_r(solved, lambda x: rule.row_terms(rows, embedding @ x).sum(), request, flaws)
    dynamics = ContinuousDynamics(rows.k, model.embedding() @ estimates.values)
    if corrected and linear is not None and (negative := int((dynamics.hazard(rows.t1, rows.y) < 0).sum())):
        warn(f"The fitted hazard is negative at {negative:,} visit(s): a linear term does not suit these data.")
    title = f"Continuous model with a {_TITLES[linear]} hazard"
    return SpmFit(title, estimates, Cohort(rows, dynamics, corrected), fields)


def controls_of(opts: Any, stopifbound: bool, verbose: bool, corrected: bool | None) -> Controls:
    options = (None if corrected else R_OPTIONS) if opts is None else checked_options("opts", opts)
    return Controls(options, bool(stopifbound), bool(verbose))


@checked_keywords
def spm_continuous(
    dat: Any,
    a: Any = R_START["a"],
    f1: Any = R_START["f1"],
    Q: Any = R_START["Q"],
    f: Any = R_START["f"],
    b: Any = R_START["b"],
    mu0: Any = R_START["mu0"],
    theta: Any = R_START["theta"],
    stopifbound: bool = False,
    lb: Any = None,
    ub: Any = None,
    verbose: bool = False,
    pinv_tol: float = 0.01,
    gomp: bool = False,
    opts: Mapping[str, Any] | None = None,
    logmu0: bool = False,
    *,
    corrected: bool | None = None,
) -> SpmFit:
    """Fit the continuous-time model to any number of biomarkers.

    The biomarkers follow dY = a(Y - f1)dt + b dW, and the hazard of death is mu0(t) + (Y - f)'Q(Y - f).

    Parameters
    ----------
    dat : table or path
        The long layout: ``id, xi, t1, t2, y1, y1.next, ...``, read by position.
    a, f1, Q, f, b, mu0, theta : float or array_like
        Starting values: `a` and `Q` are k by k, and `f1`, `f` and `b` have k entries. If `corrected`, those left at
        their defaults are taken from the data.
    stopifbound : bool
        Stop at the first point that reaches a bound.
    lb, ub : list of float, optional
        Bounds for a by rows, f1, Q by rows, f, b, mu0, theta. R's are a tenth either side of the start. If
        `corrected`, they default to b > 0, mu0 >= 0 and Q symmetric and non-negative definite.
    verbose : bool
        Print the progress of the search.
    pinv_tol : float
        R's density ignores variances below this. Not used if `corrected`.
    gomp : bool
        Whether mu0(t) is mu0 exp(theta t), or mu0. Without it, theta has no effect and is not an estimate.
    opts : dict, optional
        nloptr's options; R's are 100 Nelder-Mead evaluations with ``ftol_rel`` 1e-8. If `corrected`, NLopt searches
        with them first, and Newton's method finishes unless a limit such as ``maxeval`` was reached.
    logmu0 : bool
        Whether the start and bounds of mu0 are logarithms. The estimate is not.
    corrected : bool, optional
        True gives the maximum of the exact likelihood, with standard errors. By default the numbers are R's, whose
        hazard estimates mean nothing, and a warning says so; False silences it.

    Returns
    -------
    SpmFit
        The seven parameters, ``LogLik``, ``objective``, ``status``, ``message`` and ``limit`` (whether a parameter is
        on a bound). If `corrected`, also ``converged`` and ``se``.

    References
    ----------
    Yashin et al. (2007), Mathematical Biosciences 208, 538-551.
    """
    starts = {"a": a, "f1": f1, "Q": Q, "f": f, "b": b, "mu0": mu0, "theta": theta}
    request = Request(starts, lb, ub, controls_of(opts, stopifbound, verbose, corrected), corrected, logmu0)
    return fit_continuous(read_continuous(dat, "dat"), request, pinv_tol, gomp)


@checked_keywords
def spm_cont_lin(
    dat: Any,
    a: Any = R_START["a"],
    f1: Any = R_START["f1"],
    Q: Any = R_START["Q"],
    f: Any = R_START["f"],
    b: Any = R_START["b"],
    mu0: Any = R_START["mu0"],
    theta: Any = R_START["theta"],
    stopifbound: bool = False,
    lb: Any = None,
    ub: Any = None,
    verbose: bool = False,
    pinv_tol: float = 0.01,
    gomp: bool = False,
    opts: Mapping[str, Any] | None = None,
    *,
    corrected: bool | None = None,
) -> SpmFit:
    """Fit the continuous-time model with the linear hazard mu0(t) + 2Q'(f - Y).

    Parameters
    ----------
    dat, a, f1, f, b, mu0, theta, stopifbound, lb, ub, verbose, pinv_tol, gomp, opts
        As for `spm_continuous`.
    Q : float or array_like
        The start of the slopes. If `corrected` they may have either sign, and several biomarkers have one each.
    corrected : bool, optional
        True gives the maximum of the exact likelihood. The data determine f only with `gomp` and one biomarker; fix
        it with `lb` and `ub` otherwise.

    Returns
    -------
    SpmFit
        As for `spm_continuous`.
    """
    starts = {"a": a, "f1": f1, "Q": Q, "f": f, "b": b, "mu0": mu0, "theta": theta}
    request = Request(starts, lb, ub, controls_of(opts, stopifbound, verbose, corrected), corrected)
    return fit_continuous(read_continuous(dat, "dat"), request, pinv_tol, gomp, "Q")


@checked_keywords
def spm_cont_quad_lin(
    dat: Any,
    a: Any = R_START["a"],
    f1: Any = R_START["f1"],
    Q: Any = R_START["Q"],
    f: Any = R_START["f"],
    b: Any = R_START["b"],
    mu0: Any = R_START["mu0"],
    theta: Any = R_START["theta"],
    Q1: Any = R_START["Q1"],
    stopifbound: bool = False,
    lb: Any = None,
    ub: Any = None,
    verbose: bool = False,
    pinv_tol: float = 0.01,
    gomp: bool = False,
    opts: Mapping[str, Any] | None = None,
    *,
    corrected: bool | None = None,
) -> SpmFit:
    """Fit the continuous-time model with the hazard mu0(t) + (Y - f)'Q(Y - f) + 2Q1'(f - Y).

    Parameters
    ----------
    dat, a, f1, Q, f, b, mu0, theta, stopifbound, lb, ub, verbose, pinv_tol, gomp, opts
        As for `spm_continuous`; the bounds of `Q1` come last.
    Q1 : float or array_like
        The start of the slopes. If `corrected` they may have either sign, and several biomarkers have one each.
    corrected : bool, optional
        True gives the maximum of the exact likelihood. A slope only moves the bottom of the U, as f does, and
        (f + 2Q1/Q, -Q1) is the same hazard as (f, Q1): fix f with `lb` and `ub` to give Q1 a meaning.

    Returns
    -------
    SpmFit
        As for `spm_continuous`, with ``Q1``.
    """
    starts = {"a": a, "f1": f1, "Q": Q, "f": f, "b": b, "mu0": mu0, "theta": theta, "Q1": Q1}
    request = Request(starts, lb, ub, controls_of(opts, stopifbound, verbose, corrected), corrected)
    return fit_continuous(read_continuous(dat, "dat"), request, pinv_tol, gomp, "Q1")
