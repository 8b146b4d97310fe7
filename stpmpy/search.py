"""NLopt, driven as R's nloptr drives it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import nlopt
import numpy as np

from lifecourse.arguments import number, numbers
from lifecourse.errors import ConvergenceWarning, InputError, listed, suggestion, warn
from stpmpy.arguments import named

NELDER_MEAD = "NLOPT_LN_NELDERMEAD"
SUCCESS, FAILURE, ROUNDOFF, STOPPED_AT_BOUND, MAXEVAL = 1, -1, -4, -5, 5
CUT_SHORT = (2, MAXEVAL, 6, STOPPED_AT_BOUND)
# Scripts test these texts, so they are nloptr's.
MESSAGES = {
    1: "NLOPT_SUCCESS: Generic success return value.",
    2: "NLOPT_STOPVAL_REACHED: Optimization stopped because stopval (above) was reached.",
    3: "NLOPT_FTOL_REACHED: Optimization stopped because ftol_rel or ftol_abs (above) was reached.",
    4: "NLOPT_XTOL_REACHED: Optimization stopped because xtol_rel or xtol_abs (above) was reached.",
    5: "NLOPT_MAXEVAL_REACHED: Optimization stopped because maxeval (above) was reached.",
    6: "NLOPT_MAXTIME_REACHED: Optimization stopped because maxtime (above) was reached.",
    -1: "NLOPT_FAILURE: Generic failure code.",
    -4: "NLOPT_ROUNDOFF_LIMITED: Rounding errors stopped the search.",
    -5: "NLOPT_FORCED_STOP: A parameter reached a bound, and stopifbound is set.",
}
_ALGORITHMS = {f"NLOPT_{name}": getattr(nlopt, name) for name in dir(nlopt) if name[:3] in ("LN_", "LD_", "GN_", "GD_")}
_LIMITS = ("stopval", "ftol_rel", "ftol_abs", "xtol_rel", "maxeval", "maxtime", "population", "ranseed", "print_level")
_NLOPTR_DEFAULTS: dict[str, Any] = {"algorithm": NELDER_MEAD, "maxeval": 100, "xtol_rel": 1e-4}

Objective = Callable[[np.ndarray], tuple[float, np.ndarray | None]]


def checked_options(argument: str, opts: Any) -> dict[str, Any]:
    """The options that NLopt knows. As in R the others are ignored, but with a warning."""
    options: dict[str, Any] = {}
    for given, value in named(argument, opts).items():
        name = given.replace(".", "_")
        if value is None:
            continue
        if name == "algorithm":
            if not isinstance(value, str) or value not in _ALGORITHMS:
                raise InputError(f"{value!r} is not an NLopt algorithm.{suggestion(value, _ALGORITHMS)}")
            options[name] = value
        elif name == "local_opts":
            options[name] = checked_options("local_opts", value)
        elif name == "xtol_abs":
            options[name] = numbers(name, value)
        elif name in _LIMITS:
            options[name] = -np.inf if name == "stopval" and value == -np.inf else number(name, value)
        else:
            warn(f"{argument} has no option {given!r}; it is ignored.{suggestion(name, _LIMITS)}")
    return options


def is_global(options: Mapping[str, Any] | None) -> bool:
    return options is not None and options.get("algorithm", "").startswith("NLOPT_G")


def checked_bounds(argument: str, bounds: Any, labels: Sequence[str]) -> np.ndarray:
    """A bound for each parameter."""
    if isinstance(bounds, Mapping):
        raise InputError(f"{argument} must be a list of bounds in the order {', '.join(labels)}, not a dict.")
    vector = numbers(argument, bounds, finite=False).ravel()
    if len(vector) != len(labels):
        raise InputError(
            f"{argument} must have {len(labels)} bounds, in the order {', '.join(labels)}, "
            f"but has {len(vector)}: {vector.tolist()}."
        )
    return vector


def check_start(start: np.ndarray, lower: np.ndarray, upper: np.ndarray, labels: Sequence[str]) -> None:
    """Raise if bounds cross, or a start (NaN where there is none) lies outside them."""
    for label, value, low, high in zip(labels, start, lower, upper, strict=True):
        if value < low or value > high:
            raise InputError(f"The start of {label}, {value:g}, is outside its bounds, {low:g} to {high:g}.")
        if low > high:
            raise InputError(f"The lower bound of {label}, {low:g}, is above its upper bound, {high:g}.")


def on_bounds(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Which parameters that are free to move lie on a bound."""
    return ((x == lower) | (x == upper)) & (lower < upper)


@dataclass
class Search:
    """Where a minimisation got to."""

    last: np.ndarray
    best: np.ndarray
    last_value: float = np.nan
    best_value: float = np.inf
    evaluations: int = 0
    status: int = SUCCESS


def _optimiser(options: Mapping[str, Any], size: int) -> Any:
    optimiser = nlopt.opt(_ALGORITHMS[options["algorithm"]], size)
    for name in ("stopval", "ftol_rel", "ftol_abs", "xtol_rel", "maxtime", "maxeval", "population"):
        if name in options:
            value = options[name]
            getattr(optimiser, f"set_{name}")(int(value) if name in ("maxeval", "population") else float(value))
    if "xtol_abs" in options:
        if options["xtol_abs"].size not in (1, size):
            raise InputError(f"xtol_abs must have 1 or {size} entries, not {options['xtol_abs'].size}.")
        optimiser.set_xtol_abs(np.resize(options["xtol_abs"], size))
    if "local_opts" in options:
        optimiser.set_local_optimizer(_optimiser(_NLOPTR_DEFAULTS | options["local_opts"], size))
    elif "AUGLAG" in options["algorithm"] or "MLSL" in options["algorithm"]:
        raise InputError(f"The algorithm {options['algorithm']} needs local_opts.")
    return optimiser


def minimise(
    objective: Objective,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    options: Mapping[str, Any],
    *,
    stop_at_bound: bool = False,
    verbose: bool = False,
) -> Search:
    """Run NLopt, keeping both the last and the best point evaluated."""
    if is_global(options) and not np.isfinite([lower, upper]).all():
        raise InputError(f"The global algorithm {options['algorithm']} needs finite bounds on every parameter.")
    optimiser, search = _optimiser(options, len(start)), Search(start, start)
    if options.get("ranseed"):
        nlopt.srand(int(options["ranseed"]))

    def tracked(x: np.ndarray, gradient: np.ndarray) -> float:
        if search.status == STOPPED_AT_BOUND:
            return search.last_value
        value, slopes = objective(x)
        if gradient.size:
            gradient[:] = slopes
        search.last, search.last_value, search.evaluations = x.copy(), value, search.evaluations + 1
        if value < search.best_value:
            search.best, search.best_value = search.last, value
        if verbose or options.get("print_level"):
            print(f"Evaluation {search.evaluations}: log-likelihood {-value:.10g}")
        if stop_at_bound and on_bounds(x, lower, upper).any():
            search.status = STOPPED_AT_BOUND
            optimiser.force_stop()
        return value

    optimiser.set_lower_bounds(lower)
    optimiser.set_upper_bounds(upper)
    optimiser.set_min_objective(tracked)
    try:
        optimiser.optimize(start)
        status = optimiser.last_optimize_result()
    except nlopt.ForcedStop:
        status = STOPPED_AT_BOUND
    except nlopt.RoundoffLimited:
        status = ROUNDOFF
    except nlopt.runtime_error:
        status = FAILURE
    except nlopt.invalid_argument as error:
        raise InputError(f"The algorithm {options['algorithm']} cannot run with these options: {error}") from None
    if search.status != STOPPED_AT_BOUND:
        search.status = status
    return search


def search_as_r(
    log_likelihood: Callable[[np.ndarray], float],
    start: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    labels: Sequence[str],
    options: Mapping[str, Any],
    stop_at_bound: bool,
    verbose: bool,
) -> tuple[Search, str]:
    """R's search without gradients, and a sentence on why it should not be trusted (empty if it may be)."""
    options = _NLOPTR_DEFAULTS | dict(options)
    check_start(start, *bounds, labels)
    for algorithm in (options["algorithm"], options.get("local_opts", {}).get("algorithm", NELDER_MEAD)):
        if algorithm[7] == "D":
            raise InputError(f"The algorithm {algorithm} needs gradients, which only corrected=True has.")
    with np.errstate(all="ignore"):
        if np.isnan(log_likelihood(start)):
            raise InputError(
                "R's likelihood is not a number at the starting values: a hazard or a variance is not positive there. "
                "Give other starting values, or pass corrected=True."
            )
        search = minimise(
            lambda x: (-log_likelihood(x), None), start, *bounds, options, stop_at_bound=stop_at_bound, verbose=verbose
        )
    if search.status < 0 or not np.isfinite(search.last_value):
        warn(
            f"The search ended at a log-likelihood of {-search.last_value:g}. {MESSAGES[search.status]}",
            ConvergenceWarning,
        )
    return search, unfinished(search.status, on_bounds(search.last, *bounds), labels)


def unfinished(status: int, bounded: np.ndarray, labels: Sequence[str]) -> str:
    """How R's limit on evaluations, or its bounds, shaped the estimates."""
    reasons = ["it ran out of evaluations, so the estimates partly echo their starting values"] * (status == MAXEVAL)
    if bounded.any():
        reasons.append(f"{listed(np.array(labels)[bounded])} ended on a bound")
    return f"The search did not reach a free maximum: {'; '.join(reasons)}." if reasons else ""
