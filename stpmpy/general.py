"""`spm`, which fits any of the three models, and `predict`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, checked_keywords, choice, warn
from lifecourse.results import Result
from stpmpy.arguments import named, refuse_unknown
from stpmpy.continuous import R_OPTIONS, R_START, controls_of, fit_continuous
from stpmpy.discrete import fit_discrete, spm_discrete, theta_grid
from stpmpy.fitting import Request
from stpmpy.layouts import Intervals, read_continuous
from stpmpy.model import parameter_shapes
from stpmpy.projection import MODELS
from stpmpy.results import SpmFit
from stpmpy.time_dependent import spm_time_dep

_USED = {
    "discrete": {"tol", "theta_range"},
    "continuous": {"start", "tol", "stopifbound", "lb", "ub", "pinv_tol", "theta_range", "gomp", "opts"},
    "time-dependent": {"formulas", "start", "stopifbound", "lb", "ub", "opts"},
}


def _starts(rows: Intervals, start: Any, theta_range: Any, tol: Any, verbose: bool, corrected: bool | None) -> dict:
    """The caller's starts, and for the rest R's from the discrete model, or if corrected the data's."""
    given = {} if start is None else named("start", start)
    refuse_unknown("start", given, parameter_shapes(1))
    starts = {name: R_START[name] for name in parameter_shapes(1)}
    if given.keys() != starts.keys() and (not corrected or theta_range is not None or tol is not None):
        discrete = vars(fit_discrete(rows, theta_grid(theta_range, 0.02), tol, verbose, bool(corrected)).cmodel)
        if not corrected and "Q" not in given and not np.linalg.det(discrete["Q"]) >= 0:
            raise InputError(
                f"The discrete model's Q, {discrete['Q'].tolist()}, has a negative determinant, so it cannot start the "
                "continuous one. Give start, or pass corrected=True."
            )
        starts |= {"theta": discrete["theta"]} if corrected else discrete
    return starts | given


def _with_both_models(fit: SpmFit, corrected: bool | None) -> SpmFit:
    """A continuous fit, with its parameters gathered as ``cmodel`` and converted as ``dmodel``."""
    a, f1, Q, f, b, mu0, theta = (cmodel := {name: fit[name] for name in parameter_shapes(1)}).values()
    u, R = -(a if corrected else a.T) @ f1, a + np.eye(len(a))
    dmodel = Result(u=u, R=R, b=-2 * f @ Q, Q=Q, Sigma=b, mu0=float(mu0 + f @ Q @ f), theta=theta)
    vars(fit).update(dmodel=dmodel, cmodel=Result(**cmodel))
    if corrected:
        vars(fit.se)["cmodel"] = Result(**vars(fit.se))
    return fit


@checked_keywords
def spm(
    x: Any,
    model: str = "discrete",
    formulas: Mapping[str, str | float] | None = None,
    start: Mapping[str, Any] | None = None,
    tol: float | None = None,
    stopifbound: bool = False,
    lb: Any = None,
    ub: Any = None,
    pinv_tol: float = 0.01,
    theta_range: Any = None,
    verbose: bool = False,
    gomp: bool = False,
    opts: Mapping[str, Any] | None = None,
    *,
    corrected: bool | None = None,
) -> SpmFit:
    """Fit the discrete, continuous or time-dependent model.

    Parameters
    ----------
    x : PreparedData, table, path or list
        The result of `prepare_data`, or a long table. Of a list, as in R, the first table is used.
    model : {"discrete", "continuous", "time-dependent"}
        An argument that the model does not use gives a warning.
    formulas : dict, optional
        `spm_time_dep`'s ``frm``.
    start : dict, optional
        Starting values by name. R starts the continuous model from the discrete one.
    tol, theta_range
        As for `spm_discrete`; for the discrete model, theta starts at 0.01.
    stopifbound, lb, ub, pinv_tol, verbose, gomp, opts, corrected
        As for `spm_continuous` or `spm_time_dep`.

    Returns
    -------
    SpmFit
        The model's own result. The continuous one also has ``cmodel`` and ``dmodel``, like the discrete one.
    """
    model = choice("model", model, MODELS)
    if isinstance(x, list | tuple):
        if not x:
            raise InputError("x is an empty list.")
        x = x[0]
    elif isinstance(x, Mapping) and isinstance(first := next(iter(x.values()), None), pd.DataFrame):
        x = first
    optional = {
        "formulas": formulas,
        "start": start,
        "tol": tol,
        "lb": lb,
        "ub": ub,
        "theta_range": theta_range,
        "opts": opts,
    }
    passed = {name: value is not None for name, value in optional.items()}
    passed |= {"stopifbound": stopifbound, "gomp": gomp and model != "discrete", "pinv_tol": pinv_tol != 0.01}
    if unused := [name for name, given in passed.items() if given and name not in _USED[model]]:
        warn(f"The {model} model does not use {', '.join(unused)}.")
    if model == "discrete":
        return spm_discrete(x, theta_grid(theta_range, 0.01), tol, verbose, corrected=corrected)
    if model == "time-dependent":
        opts = R_OPTIONS if opts is None and not corrected else opts
        return spm_time_dep(x, start, formulas, stopifbound, lb, ub, verbose, opts, corrected=corrected)
    rows, controls = read_continuous(x, "x"), controls_of(opts, stopifbound, verbose, corrected)
    request = Request(_starts(rows, start, theta_range, tol, verbose, corrected), lb, ub, controls, corrected)
    return _with_both_models(fit_continuous(rows, request, pinv_tol, gomp), corrected)


@checked_keywords
def predict(object: SpmFit, x: Any = None, dt: Any = 8, *, level: float = 0.95) -> pd.DataFrame:
    """Forecast biomarkers and survival from each person's last visit.

    Parameters
    ----------
    object : SpmFit
        Any fit.
    x, dt, level
        As for `SpmFit.predict`.

    Returns
    -------
    pandas.DataFrame
        As for `SpmFit.predict`.
    """
    if not isinstance(object, SpmFit):
        raise InputError(f"object must be one fit, such as a test's alternative, not {type(object).__name__}.")
    return object.predict(x, dt, level=level)
