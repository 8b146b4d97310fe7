"""The arguments of `msm` that say how to fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lifecourse.arguments import count, flag, number, vector
from lifecourse.errors import InputError, choice, suggestion

_METHODS = ("BFGS", "Nelder-Mead", "CG", "L-BFGS-B")
_SCALINGS = ("fnscale", "parscale", "ndeps", "damp")
_CONTROLS = ("maxit", "reltol", "trace", "REPORT", *_SCALINGS)


@dataclass(frozen=True)
class Settings:
    """Checked options. `algorithm` makes the first approach; Newton's method always confirms where it ends."""

    algorithm: str = "BFGS"
    hessian: bool | None = None
    use_deriv: bool = True
    most_iterations: int = 2000
    reltol: float = 1e-8
    report_every: int = 0
    robust: bool = False
    starts: int = 1
    seed: int = 0


def read_settings(
    opt_method: Any, method: Any, control: Any, hessian: Any, use_deriv: Any, robust: Any, starts: Any, seed: Any
) -> Settings:
    algorithm = choice("opt_method", opt_method, ("optim", "nlm", "fisher", "bobyqa"))
    if algorithm == "optim":
        algorithm = "BFGS" if method is None else choice("method", method, _METHODS)
    elif method is not None:
        raise InputError(f'method chooses among the algorithms of opt_method="optim", not of {algorithm!r}.')
    if control is not None and not isinstance(control, Mapping):
        raise InputError(f'control must be a dict, such as {{"maxit": 500}}, not {type(control).__name__}.')
    options = dict(control or {})
    for name in options:
        if name not in _CONTROLS:
            raise InputError(
                f"control has no option {name!r}; it has {', '.join(_CONTROLS)}.{suggestion(name, _CONTROLS)}"
            )
        # The search scales itself, so these leave nothing to do; but a negative fnscale would ask for a minimum.
        if name in _SCALINGS and (vector(f"control[{name!r}]", options[name]) < 0).any():
            raise InputError(f"control[{name!r}] must not be negative.")
    traced = number('control["trace"]', options.get("trace", 0)) > 0
    return Settings(
        algorithm,
        None if hessian is None else flag("hessian", hessian),
        flag("use_deriv", use_deriv),
        count('control["maxit"]', options.get("maxit", Settings.most_iterations), least=0),
        number('control["reltol"]', options.get("reltol", Settings.reltol)),
        count('control["REPORT"]', options.get("REPORT", 10)) if traced else 0,
        flag("robust", robust),
        count("starts", starts),
        0 if seed is None else count("seed", seed, least=0),
    )
