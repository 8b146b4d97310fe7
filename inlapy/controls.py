"""Checking R-INLA's nested lists of options, and the options that hold for a whole program."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from inlapy.engine.approximation import Settings
from inlapy.engine.priors import Precision
from lifecourse.arguments import flag, number, vector
from lifecourse.errors import InputError, listed, suggestion

PRIOR_KEYS = ("prior", "param", "initial", "fixed")
_LARGEST_LOG_PRECISION = 80

_options = {"scale_model_default": False}


def read_control(where: str, given: object, known: Iterable[str]) -> dict[str, Any]:
    """The entries of an R list that are not NULL, with underscores for dots. Unknown keys are refused."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{where} must be a dict, not {type(given).__name__}.")
    names, control = list(known), {}
    for key, value in given.items():
        name = str(key).replace(".", "_")
        if name not in names:
            hint = suggestion(name, names) or f" The options are {listed(names, 20)}."
            raise InputError(f"{where}: the option {key!r} is not available.{hint}")
        if name in control:
            raise InputError(f"{where}: the option {name!r} is given twice.")
        if value is not None:
            control[name] = value
    return control


def probabilities(where: str, values: Any) -> np.ndarray:
    """Distinct probabilities, in the order given."""
    array = vector(where, values)
    if np.any((array < 0) | (array > 1)):
        raise InputError(f"{where} must lie between 0 and 1, not {listed(array)}.")
    return np.array(list(dict.fromkeys(array.round(14))))


def keyword(where: str, value: object, options: Iterable[str]) -> str:
    """One of the options, in any letter case and with any of R's separators."""
    names = list(options)

    def plain(text: str) -> str:
        return "".join(filter(str.isalnum, text.lower()))

    for name in names:
        if isinstance(value, str) and plain(value) == plain(name):
            return name
    raise InputError(f"{where} {value!r} is not available; it must be one of {listed(map(repr, names), 20)}.")


def read_precision(where: str, control: Mapping[str, Any]) -> Precision:
    """The prior that ``hyper`` describes, or the older spelling with its four keys set directly."""
    hyper = read_control(f"{where}: hyper", control.get("hyper"), ("prec", "theta", "theta1"))
    if len(hyper) > 1:
        raise InputError(f"{where}: hyper has one precision, but names {listed(hyper)}.")
    given = read_control(f"{where}: hyper['prec']", next(iter(hyper.values()), None), PRIOR_KEYS)
    if twice := [key for key in given if key in control]:
        raise InputError(f"{where}: {twice[0]} is given both inside and outside hyper.")
    given |= {key: control[key] for key in PRIOR_KEYS if key in control}
    default = Precision()
    prior = keyword(f"{where}: the prior", given.get("prior", default.prior), ("loggamma", "pc.prec"))
    param = vector(f"{where}: param", given.get("param", default.param))
    if len(param) != 2 or param.min() <= 0 or (prior == "pc.prec" and param[1] >= 1):
        wanted = (
            "a positive shape and rate" if prior == "loggamma" else "U > 0 and alpha in (0, 1), for P(sd > U) = alpha"
        )
        raise InputError(f"{where}: param of the {prior} prior must be {wanted}, not {listed(param)}.")
    limit = _LARGEST_LOG_PRECISION
    initial = number(f"{where}: initial, a log precision,", given.get("initial", default.initial), -limit, limit)
    return Precision(prior, (param[0], param[1]), initial, flag(f"{where}: fixed", given.get("fixed", False)))


def read_settings(control_inla: object, corrected: bool) -> Settings:
    """``control_inla``."""
    control = read_control("control_inla", control_inla, ("strategy", "int_strategy", "dz", "diff_logdens"))
    strategy = keyword(
        "strategy", control.get("strategy", "auto"), ("auto", "simplified.laplace", "gaussian", "laplace")
    )
    integration = keyword("int_strategy", control.get("int_strategy", "auto"), ("auto", "grid", "ccd", "eb"))
    if integration in ("ccd", "eb") and control.keys() & {"dz", "diff_logdens"}:
        raise InputError(
            f"dz and diff_logdens describe a grid, so they cannot be used with int_strategy {integration!r}."
        )
    return Settings(
        strategy=strategy,
        int_strategy="grid" if control.keys() & {"dz", "diff_logdens"} else integration,
        dz=number("dz", control["dz"], 0.01, 2) if "dz" in control else None,
        diff_logdens=number("diff_logdens", control["diff_logdens"], 1, 50) if "diff_logdens" in control else None,
        corrected=corrected,
    )


def inla_setOption(*pair: Any, **options: Any) -> None:
    """Change a default for the rest of the program.

    Parameters
    ----------
    *pair
        R's other spelling: ``inla_setOption("scale.model.default", True)``.
    **options
        ``scale_model_default``: whether random walks, the baseline hazard among them, are scaled unless they say
        otherwise. `BAPC` always says.
    """
    if len(pair) not in (0, 2):
        raise InputError("inla_setOption takes a name and a value, or name=value.")
    given = read_control("inla_setOption", {**dict([pair] if pair else []), **options}, _options)
    _options.update({name: flag(name, value) for name, value in given.items()})


def inla_getOption(option: str | None = None) -> Any:
    """Read a default that `inla_setOption` can change.

    Parameters
    ----------
    option : str, optional
        Its name.

    Returns
    -------
    object
        Its value, or a dict of them all.
    """
    if option is None:
        return dict(_options)
    (name,) = read_control("inla_getOption", {option: True}, _options)
    return _options[name]
