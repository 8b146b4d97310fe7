"""Results as long tables, one estimate to a row."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from msmpy.assessment.prevalence import Prevalence
from msmpy.model.parameters import to_natural
from msmpy.outputs.containers import Estimates, Summary
from msmpy.outputs.core import Fitted, as_fit
from msmpy.outputs.effects import Block, error_block, rate_block
from msmpy.outputs.intervals import BY_DELTA, read_intervals, working_summary
from msmpy.outputs.manual import extractor

_COLUMNS = ("estimate", "std.error", "conf.low", "conf.high")
_EFFECTS = ("loghr", "logor_misc", "hmmcov", "initpcov")


def _rows(summary: Summary, parclass: str, state: Any, term: Any, tostate: Any = np.nan) -> pd.DataFrame:
    values = summary.table(range(len(summary.estimate)), _COLUMNS)
    named = pd.DataFrame({"parclass": parclass, "state": state, "tostate": tostate, "term": term}, values.index)
    if parclass in _EFFECTS and summary.se is not None:
        from scipy.special import ndtr

        statistic = values["estimate"] / values["std.error"]
        values = values.assign(**{"p.value": 2 * ndtr(-statistic.abs()), "statistic": statistic})
    return named.join(values)


def _block_rows(fit: Fitted, block: Block, field: str, classes: tuple[str, str, str, str]) -> list[pd.DataFrame]:
    """`classes` are those of the working baseline, the effects, the baseline and the ratios."""
    target, source = np.nonzero(block.allowed.T)

    def rows(name: str, parclass: str, term: str) -> pd.DataFrame:
        matrices = (fit[field + end] for end in ("", "SE", "L", "U"))
        summary = Summary._make(None if part is None else part[name].to_numpy()[source, target] for part in matrices)
        return _rows(summary, parclass, source + 1, term, target + 1)

    labels = block.predictors.covariates.labels
    effects = [rows(name, classes[1], label) for name, label in zip(block.names[1:], labels, strict=True)]
    ratios = [table.assign(parclass=classes[3]) for table in effects]
    for table in ratios:
        logged = table.columns.intersection(["estimate", "conf.low", "conf.high"])
        with np.errstate(over="ignore"):
            table[logged] = np.exp(table[logged])
        if "std.error" in table:
            table["std.error"] *= table["estimate"]
    return [rows(block.names[0], classes[0], "baseline"), *effects, rows("baseline", classes[2], "baseline"), *ratios]


def _natural_summary(fit: Fitted) -> Summary:
    """As in R, a category's standard error is that of its log odds, and what has no limits has none."""
    parameters, working = fit.model.parameters, working_summary(fit, fit.cl)
    if working.se is None:
        return Summary(fit.estimates_t.to_numpy())
    se: Any
    if fit.draws is None:
        ranges = zip(fit.working, parameters.lower, parameters.upper, strict=True)
        se = working.se * np.abs(np.array([to_natural(*entry)[1] for entry in ranges]))
    else:
        se = read_intervals(fit, BY_DELTA, None, fit.cl).of(lambda _, estimates: parameters.natural(estimates)).se
    lower, upper = fit.ci.to_numpy().T
    return Summary(fit.estimates_t.to_numpy(), np.where(np.isnan(lower), np.nan, se), lower, upper)


def _outcome_rows(fit: Fitted) -> list[pd.DataFrame]:
    model, hmodel, natural = fit.model, fit.hmodel, _natural_summary(fit)
    positions, tables = np.concatenate([outcome.positions for outcome in model.layout.outcomes]), []
    if error_block(model) is None:
        tables.append(_rows(natural.part(positions), "hmm", hmodel.parstate, hmodel.plabs))
        tables.append(
            _rows(natural.part(model.parameters.kinds == "hcov"), "hmmcov", hmodel.coveffstate, hmodel.covlabels)
        )
    initial, simplex = model.layout.initial, model.parameters.initial
    if initial is not None and simplex is not None:
        every, states, labels = (
            np.arange(hmodel.nstates),
            initial.intercepts - simplex.base + 1,
            initial.covariates.labels,
        )
        shares = natural.part(simplex.base + every)
        shares = shares if shares.se is None or fit.draws is not None else shares._replace(se=shares.se * np.nan)
        tables.append(_rows(shares, "initp", every + 1, "baseline"))
        tables.append(_rows(working_summary(fit, fit.cl).part(initial.intercepts), "initlogodds", states, "baseline"))
        effects = natural.part(initial.effects.ravel())
        tables.append(_rows(effects, "initpcov", np.tile(states, len(labels)), np.repeat(labels, len(states))))
    return tables


@extractor
def tidy_msm(x: Any) -> pd.DataFrame:
    """A fit's parameters, one to a row. Transitions are listed column by column.

    Parameters
    ----------
    {x}

    Returns
    -------
    pandas.DataFrame
        ``parclass, state, tostate, term, estimate``; with standard errors ``std.error, conf.low, conf.high``; and for
        effects ``p.value`` and ``statistic``. The classes are ``logintens, loghr, intens, hr``; ``logitmisc,
        logor_misc, misc, or_misc``; ``hmm, hmmcov``; ``initp, initlogodds, initpcov``; and ``death_bias``.

    Examples
    --------
    {psor}
    >>> msmpy.tidy_msm(fit)["parclass"].unique().tolist()
    ['logintens', 'loghr', 'intens', 'hr']
    """
    fit = as_fit(x)
    model = fit.model
    tables = _block_rows(fit, rate_block(model), "Qmatrices", ("logintens", "loghr", "intens", "hr"))
    if (errors := error_block(model)) is not None:
        tables += _block_rows(fit, errors, "Ematrices", ("logitmisc", "logor_misc", "misc", "or_misc"))
    if model.hidden is not None:
        tables += _outcome_rows(fit)
    if model.layout.bias.size:
        tables.append(_rows(_natural_summary(fit).part(model.layout.bias), "death_bias", np.nan, ["c", "d"]))
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


@extractor
def tidy_msm_est(x: Any) -> pd.DataFrame:
    """The positive entries of a matrix of estimates, column by column.

    Parameters
    ----------
    x : Estimates, DataFrame or array
        Such as the result of `qmatrix_msm` or `pmatrix_msm`.

    Returns
    -------
    pandas.DataFrame
        ``state, tostate, estimate``, what there is of ``std.error, conf.low, conf.high, fixed``, and if the states
        have labels ``statename, tostatename``.

    Examples
    --------
    >>> tidy_msm_est(np.array([[0.9, 0.1], [0, 1]]))["estimate"].tolist()
    [0.9, 0.1, 1.0]
    """
    layers = [x.estimates, x.SE, x.L, x.U, vars(x).get("fixed")] if isinstance(x, Estimates) else [x]
    target, source = np.nonzero(np.asarray(layers[0], float).T > 0)
    named = zip((*_COLUMNS, "fixed"), layers, strict=False)
    table = pd.DataFrame({"state": source + 1, "tostate": target + 1})
    table = table.assign(**{name: np.asarray(layer)[source, target] for name, layer in named if layer is not None})
    if isinstance(layers[0], pd.DataFrame):
        table = table.assign(statename=layers[0].index[source], tostatename=layers[0].columns[target])
    return table


@extractor
def tidy_msm_estbystate(x: Any) -> pd.DataFrame:
    """A result of `totlos_msm`, `envisits_msm` or `efpt_msm`, with a row for each state.

    Parameters
    ----------
    x : Series, DataFrame or array

    Returns
    -------
    pandas.DataFrame
        ``state, estimate``, and with intervals ``conf.low, conf.high``.

    Examples
    --------
    {psor}
    >>> msmpy.tidy_msm_estbystate(fit.totlos(end=[2, 3], tot=10))["state"].tolist()
    [2, 3]
    """
    values, known = np.atleast_2d(np.asarray(x, float)), getattr(x, "attrs", {}).get("states")
    states = np.arange(1, values.shape[1] + 1) if known is None else [known[label] for label in x.axes[-1]]
    return pd.DataFrame({"state": states, **dict(zip(("estimate", "conf.low", "conf.high"), values, strict=False))})


@extractor
def tidy_msm_prevalence(x: Prevalence) -> pd.DataFrame:
    """A result of `prevalence_msm`, with a row for each state, kind of output and time.

    Parameters
    ----------
    x : Prevalence

    Returns
    -------
    pandas.DataFrame
        ``output`` ("count" or "percentage"), ``time, state, observed, expected``, and any ``conf.low, conf.high``.

    Examples
    --------
    {psor}
    >>> msmpy.tidy_msm_prevalence(fit.prevalence(times=[5, 10])).shape
    (16, 5)
    """
    times, states, tables = x.Observed.index, x.Observed_percentages.shape[1], []
    for output, end in (("count", ""), ("percentage", " percentages")):
        expected = x[f"Expected{end}"]
        layers = [expected.estimates, expected.L, expected.U] if isinstance(expected, Estimates) else [expected]
        named = zip(("observed", "expected", "conf.low", "conf.high"), [x[f"Observed{end}"], *layers], strict=False)
        keys = {
            "output": output,
            "time": np.tile(times, states),
            "state": np.repeat(np.arange(1, states + 1), len(times)),
        }
        tables.append(pd.DataFrame(keys | {name: table.to_numpy(float).T[:states].ravel() for name, table in named}))
    return pd.concat(tables).sort_values("state", kind="stable", ignore_index=True)


@extractor
def tidy(x: Any) -> pd.DataFrame:
    """A fit, a matrix of estimates, a result by state or a table of prevalences, with one estimate to a row.

    Parameters
    ----------
    x : object
        See `tidy_msm`, `tidy_msm_est`, `tidy_msm_estbystate` and `tidy_msm_prevalence`.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    {psor}
    >>> list(msmpy.tidy(fit.pmatrix(t=5)))[:3]
    ['state', 'tostate', 'estimate']
    """
    if isinstance(x, Prevalence):
        return tidy_msm_prevalence(x)
    if isinstance(x, Estimates):
        return tidy_msm_est(x)
    if not isinstance(x, pd.DataFrame | pd.Series | np.ndarray | float):
        return tidy_msm(x)
    if np.ndim(x) < 2 or "states" in getattr(x, "attrs", {}):
        return tidy_msm_estbystate(x)
    if np.ndim(x) > 2 or "estimates" in getattr(x, "columns", ()):
        raise InputError("tidy takes a fit, a matrix by pair of states, a result by state, or prevalences.")
    return tidy_msm_est(x)


@extractor
def as_data_frame_msm_estbystate(x: Any) -> pd.DataFrame:
    """A result of `totlos_msm`, `envisits_msm` or `efpt_msm` as a DataFrame, as R's ``as.data.frame`` gives it.

    Parameters
    ----------
    x : Series, DataFrame or array

    Returns
    -------
    pandas.DataFrame
        One column, or with intervals a column for each state.

    Examples
    --------
    {psor}
    >>> msmpy.as_data_frame_msm_estbystate(fit.totlos(tot=10)).shape
    (4, 1)
    """
    return pd.DataFrame(x if isinstance(x, pd.DataFrame) else {"x": x if np.ndim(x) else [x]})
