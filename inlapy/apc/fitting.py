"""``BAPC``: fit an age-period-cohort model and project it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy import controls
from inlapy.apc import labels, reading, table
from inlapy.apc.rates import Rates
from inlapy.api import inla
from inlapy.engine.skewness import Targets
from inlapy.engine.terms import ORDERS, difference_matrix
from inlapy.fit import InlaFit
from inlapy.summaries import MarginalTables, summary_table
from lifecourse import arguments
from lifecourse.errors import InputError, checked_keywords, listed, use_correction, warn

LETTERS = {"age": "i", "period": "j", "cohort": "k", "overdis": "z"}
# The plug-in standardised rate is reported as a flaw once it is this far below the posterior mean.
_NOTABLE_SHORTFALL = 0.05


@checked_keywords
def BAPC(
    APCList: table.APCList,
    predict: Mapping[str, Any] | None = None,
    model: Mapping[str, Mapping[str, Any]] | None = None,
    secondDiff: bool = False,
    stdweight: Any = None,
    verbose: bool = False,
    *,
    control_inla: Mapping[str, Any] | None = None,
    corrected: bool | None = None,
) -> table.APCList:
    """Fit a Poisson age-period-cohort model, and project the cells whose counts are missing.

    Parameters
    ----------
    APCList : APCList
        It already holds the periods to project, with their person-years.
    predict : dict, optional
        ``npredict`` (0), the number of last periods that are projections, and ``retro`` (True), whether to blank
        their counts first.
    model : dict, optional
        Entries ``age``, ``period``, ``cohort`` and ``overdis``, each a dict of ``include``, ``model`` (``rw2``,
        ``rw1``, ``iid``; ``drift`` for period or cohort), ``prior`` (``loggamma``, ``pc.prec``), ``param``,
        ``initial`` and ``scale_model``. As in R, overdispersion has ``param`` (1, 0.005) only if `model` is not
        given at all; otherwise it has (1, 5e-5) like the rest.
    secondDiff : bool
        Compute second differences for `summarySecDiff`.
    stdweight : array_like, optional
        A weight for each age group; they are scaled to sum to 1. Weights that carry the age labels pair by label.
    verbose : bool
    control_inla : dict, optional
        As for `inla`. ``{"int_strategy": "grid"}`` is slower and more accurate than the default.
    corrected : bool, optional
        True gives the posterior mean and sd of the standardised rate, where R plugs in the mean log rates; leaves
        ``stdobs`` missing where a count is; and integrates over a second mode of the precisions.

    Returns
    -------
    APCList
        A copy with the results. `agespec_rate` and `agestd_rate` are rates; the ``_proj`` tables are counts.

    References
    ----------
    Riebler and Held (2017), Biometrical Journal 59, 531-549.
    """
    result = table.checked(APCList)._copy()
    result._clear_results()
    weights = None if stdweight is None else _weights(stdweight, result.agelabels)
    with_differences = arguments.flag("secondDiff", secondDiff)
    result.npred, counts = _training_counts(result, predict)
    formula, env = _formula(model)
    indices = zip("ijkz", (result.ageindex, result.periodindex, result.cohortindex, result.overdisindex), strict=True)
    result.inlares = fit = inla(
        formula,
        "poisson",
        data={"y": counts.ravel(order="F"), "n": result._person_years.ravel(order="F"), **dict(indices)},
        E="n",
        verbose=arguments.flag("verbose", verbose),
        control_compute={"dic": True, "cpo": True, "return_marginals_predictor": True},
        control_inla=control_inla,
        env=env,
        corrected=corrected,
    )
    rates = Rates(fit._approximation, result.nperiod)
    mean, sd = rates.moments()
    for place, age in enumerate(result.agelabels):
        result.agespec_rate[age] = pd.DataFrame({"mean": mean[:, place], "sd": sd[:, place]}, result.periodlabels)
        result.agespec_proj[age] = as_counts(result.agespec_rate[age], result._person_years[:, place])
    if weights is not None:
        _standardise(result, rates, weights, corrected)
    if with_differences:
        _add_second_differences(fit)
    return result


def as_counts(rate: pd.DataFrame, person_years: np.ndarray) -> pd.DataFrame:
    """The predictive mean and sd of a Poisson count at an uncertain rate."""
    mean = person_years * rate["mean"]
    return pd.DataFrame({"mean": mean, "sd": np.sqrt(mean + (person_years * rate["sd"]) ** 2)})


def _weights(given: Any, ages: list[str]) -> np.ndarray:
    if isinstance(given, Mapping | pd.DataFrame):
        given = pd.Series(given) if isinstance(given, Mapping) else given.squeeze()
    weights = arguments.vector("stdweight", given)
    if len(weights) != len(ages):
        raise InputError(f"stdweight has {len(weights)} weights, but there are {len(ages)} age groups.")
    if weights.min() < 0 or not weights.any():
        raise InputError("stdweight cannot be negative, or all 0.")
    if isinstance(given, pd.Series) and not pd.api.types.is_numeric_dtype(given.index):
        theirs = reading.texts(given.index)
        at, wanted = labels.starts(theirs), labels.starts(ages)
        if set(theirs) == set(ages):
            weights = weights[[theirs.index(age) for age in ages]]
        elif at is not None and wanted is not None and sorted(at) == sorted(set(wanted)):
            weights = weights[[list(at).index(start) for start in wanted]]
        else:
            warn(
                f"stdweight is labelled {listed(theirs, 3)}, but the ages are {listed(ages, 3)}. They pair by position."
            )
    return weights / weights.sum()


def empty_last_periods(counts: np.ndarray) -> int:
    """The length of the block of periods at the end that have no counts."""
    return int(np.cumprod(np.isnan(counts[::-1]).all(axis=1)).sum())


def _training_counts(data: table.APCList, predict: Mapping[str, Any] | None) -> tuple[int, np.ndarray]:
    control = controls.read_control("predict", predict, ("npredict", "retro"))
    count = arguments.count("npredict", control.get("npredict", 0), 0, data.nperiod - 1)
    retro, counts = arguments.flag("retro", control.get("retro", True)), data._counts.copy()
    empty = empty_last_periods(counts)
    if retro:
        counts[len(counts) - count :] = np.nan
    data._refuse(np.abs(counts - np.round(counts)) > 1e-8, "Counts must be integers, so round them first", counts)
    if (unseen := np.isnan(counts).all(axis=0)).any() and not unseen.all():
        warn(f"The age group {listed(np.array(data.agelabels)[unseen])} has no counts, so its rates are extrapolated.")
    if empty != count and (empty or not retro):
        outcome = f"The last {empty_last_periods(counts)} are projected."
        warn(f"npredict is {count}, but the table ends in {empty} periods without counts. {outcome}")
    return count, counts


def _formula(model: Mapping[str, Mapping[str, Any]] | None) -> tuple[str, dict[str, Any]]:
    given = {"overdis": {"param": (1, 0.005)}} if model is None else controls.read_control("model", model, LETTERS)
    terms, env = [], {}
    for name, letter in LETTERS.items():
        where, known = f"model[{name!r}]", ("include", "model", "prior", "param", "initial", "scale_model")
        options = controls.read_control(where, given.get(name), known)
        kinds = ("iid",) if name == "overdis" else tuple(ORDERS) if name == "age" else (*ORDERS, "drift")
        if not arguments.flag(f"{where}: include", options.get("include", True)):
            if name == "age":
                raise InputError("The age effect is always included.")
            continue
        kind = controls.keyword(
            f"{where}: the model", options.get("model", "iid" if name == "overdis" else "rw2"), kinds
        )
        if kind == "drift":
            terms.append(letter)
            continue
        prior = controls.read_precision(where, options)
        env[name] = {"prec": {"prior": prior.prior, "param": prior.param, "initial": prior.initial}}
        scaled = arguments.flag(f"{where}: scale_model", options.get("scale_model", False))
        constraint = ", constr=True" if name == "age" else ""
        terms.append(f"f({letter}, model={kind!r}, hyper={name}, scale_model={scaled}{constraint})")
    return f"y ~ {' + '.join(terms)}", env


def _standardise(result: table.APCList, rates: Rates, weights: np.ndarray, corrected: bool | None) -> None:
    mean, sd, plug_in, plug_in_sd = rates.weighted_sum(weights)
    shortfall = 1 - plug_in / mean
    if corrected is None and shortfall.max() > _NOTABLE_SHORTFALL:
        use_correction(
            corrected,
            f"BAPC standardises exp(mean log rate), which in {result.periodlabels[int(shortfall.argmax())]} is "
            f"{shortfall.max():.0%} below the mean of the standardised rate.",
        )
    columns = {"mean": mean, "sd": sd} if corrected else {"mean": plug_in, "sd": plug_in_sd}
    totals = result._person_years.sum(axis=1)
    result.stdweight, result.agestd_rate = weights, pd.DataFrame(columns, result.periodlabels)
    result.agestd_proj = as_counts(result.agestd_rate, totals)
    result.stdobs = (result.epi / result.pyrs * weights).sum(axis=1, skipna=not corrected) * totals


def _add_second_differences(fit: InlaFit) -> None:
    """Give the fit R-INLA's two fields for derived linear combinations."""
    layout, parts, names = fit._model.layout, [], []
    for term, span in zip(fit._model.terms, layout.spans, strict=True):
        if term.name != "z" and term.size > 2:
            nodes = sparse.eye_array(term.size, layout.size, k=span.start)
            parts.append(difference_matrix(np.arange(float(term.size)), 2) @ nodes)
            names += [f"diff_{term.name}.{last:04d}" for last in range(3, term.size + 1)]
    if not parts:
        raise InputError("secondDiff needs a term with at least three groups.")
    marginals = fit._approximation.marginals(Targets(sparse.vstack(parts, format="csr")))
    summary = summary_table(marginals, fit.quantiles).set_axis(names)
    summary.insert(0, "ID", np.arange(1, len(names) + 1))
    tables = MarginalTables(marginals.reported, {name: place for place, name in enumerate(names)})
    vars(fit).update(summary_lincomb_derived=summary, marginals_lincomb_derived=tables, _second_differences=marginals)
