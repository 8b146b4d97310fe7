"""A simulated cohort with its mean biomarkers by age and its survival curve."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count
from lifecourse.errors import InputError, checked_keywords, choice, warn
from lifecourse.kaplan_meier import kaplan_meier
from lifecourse.random import stream
from lifecourse.results import Result, Section
from stpmpy.arguments import named
from stpmpy.forecast import ContinuousDynamics
from stpmpy.formulas import Coefficients
from stpmpy.layouts import read_long
from stpmpy.model import parameter_shapes, process_layout
from stpmpy.results import SpmFit
from stpmpy.simulators import FORMATS, in_format, simdata_cont, simdata_discr
from stpmpy.time_simulators import R_FORMULAS, fixed_formulas, simulate_coefficients, time_schedule

MODELS = ("discrete", "continuous", "time-dependent")


class Projection(Result):
    """``data``, and ``stat`` with ``"mean.by.age"`` (a Series for each biomarker) and ``"srv.prob"``."""

    def sections(self) -> Iterator[Section]:
        yield f"Projection of {self.data['id'].nunique():,} people, of whom {self.data['xi'].sum():,} die"
        yield "Means by age:"
        yield pd.DataFrame(self.stat.mean_by_age)
        yield from self.stat.srv_prob.sections()


def _deciles(t: np.ndarray) -> np.ndarray:
    """With R's own rounding, since it decides on which side of a cut a tied age falls."""
    ordered, position = np.sort(t), 1 + (len(t) - 1) * (np.arange(11) / 10)
    below, above, share = (
        ordered[np.floor(position).astype(int) - 1],
        ordered[np.ceil(position).astype(int) - 1],
        position % 1,
    )
    return np.where(below == above, below, (1 - share) * below + share * above)


def _means_by_age(t: np.ndarray, y: np.ndarray, names: tuple[str, ...]) -> dict[str, pd.Series]:
    cuts = np.unique(_deciles(t))
    cuts = np.repeat(cuts, 2) if len(cuts) == 1 else cuts
    for digits in range(3, 13):
        if len(set(texts := [f"{cut:.{digits}g}" for cut in cuts])) == len(set(cuts)):
            break
    labels = [f"{'(' if i else '['}{texts[i]},{texts[i + 1]}]" for i in range(len(cuts) - 1)]
    band = np.searchsorted(cuts[1:-1], t)
    with np.errstate(invalid="ignore"):
        means = [np.bincount(band, column, len(labels)) / np.bincount(band, minlength=len(labels)) for column in y.T]
    return {name: pd.Series(mean, index=labels, name=name) for name, mean in zip(names, means, strict=True)}


def _seven_parameters(x: Any, gomp: bool) -> dict[str, Any]:
    values = named("x", x)
    values = named("x", values["cmodel"]) if "cmodel" in values else values
    if lacking := [name for name in parameter_shapes(1) if name not in values]:
        raise InputError(f"x must hold a, f1, Q, f, b, mu0 and theta, but lacks {', '.join(lacking)}.")
    dynamics = x._cohort.dynamics if isinstance(x, SpmFit) else None
    fitted = process_layout(dynamics.k).unpack(dynamics.process) if isinstance(dynamics, ContinuousDynamics) else {}
    if "Q1" in values or np.any(fitted.get("slope")):
        raise InputError("x has a linear term in its hazard, which the simulators lack; use its predict method.")
    if fitted and fitted["theta"] != (values["theta"] if gomp else 0.0):
        warn("The baseline hazard is not the fit's: give the fit and the projection the same gomp.")
    return {name: values[name] for name in parameter_shapes(1)}


def _coefficients(x: Any, corrected: bool | None) -> Coefficients:
    if not isinstance(x, SpmFit):
        return fixed_formulas("x", x, R_FORMULAS | {"mu0t": "1e-5*exp(0.11*t)"}, corrected)
    fitted = getattr(x._cohort.dynamics, "stepping", None)
    if not isinstance(fitted, Coefficients):
        raise InputError("model 'time-dependent' needs formulas, or a fit from spm_time_dep, as x.")
    return fitted


@checked_keywords
def spm_projection(
    x: Any,
    N: int = 100,
    ystart: Any = 80,
    model: str = "discrete",
    tstart: Any = 30,
    tend: float = 105,
    dt: float = 1,
    sd0: Any = 1,
    nobs: int | None = None,
    gomp: bool = True,
    format: str = "short",
    *,
    seed: int | None = None,
    corrected: bool | None = None,
) -> Projection:
    """Simulate a cohort from given or fitted parameters, and summarise it.

    Parameters
    ----------
    x : dict or fit
        ``a, f1, Q, f, b, mu0, theta``, such as a ``cmodel``; for the time-dependent model, its formulas or its fit.
    model : {"discrete", "continuous", "time-dependent"}
        Whether `simdata_discr`, `simdata_cont` or `simdata_time_dep` simulates.
    N, ystart, tstart, tend, dt, nobs, format, seed, corrected
        As for that simulator.
    sd0 : float or list of float
        The sd of the first values, except in the discrete model, where it is b.
    gomp : bool
        Whether the continuous model's baseline is mu0 exp(theta t). It should be as in the fit.

    Returns
    -------
    Projection
        ``data``; ``stat["mean.by.age"]``, each biomarker's mean in ten bands of age; and ``stat["srv.prob"]``, the
        Kaplan-Meier curve.
    """
    model, format = choice("model", model, MODELS), choice("format", format, FORMATS)
    if model == "time-dependent":
        coefficients, plan = (
            _coefficients(x, corrected),
            time_schedule(count("N", N), dt, tstart, tend, ystart, sd0, nobs),
        )
        table = simulate_coefficients(stream(seed), plan, coefficients, corrected)
    else:
        design = {"ystart": ystart, "tstart": tstart, "tend": tend, "dt": dt, "nobs": nobs, "seed": seed}
        design |= _seven_parameters(x, gomp or model == "discrete") | {"corrected": corrected}
        table = simdata_discr(N, **design) if model == "discrete" else simdata_cont(N, sd0=sd0, gomp=gomp, **design)
    rows = read_long(table, "the simulated table")
    first, last = rows.ends()
    curve = kaplan_meier(rows.t1[first], rows.t2[last], rows.died[last])
    stat = Result(mean_by_age=_means_by_age(rows.t1, rows.y, rows.names), srv_prob=curve)
    return Projection(data=in_format(table, format), stat=stat)
