"""``inlapy cox``."""

import argparse
import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from inlapy.api import inla
from inlapy.commands import PC_PRIOR, add_shared_options, criteria, parameter_tables
from inlapy.fit import InlaFit
from inlapy.marginal import inla_emarginal
from inlapy.specification import INTERCEPT
from inlapy.survival import BASELINE
from lifecourse.cli import Output, Parser, comma_separated, read_input, show_progress
from lifecourse.design import complete_rows
from lifecourse.errors import InputError, warn
from lifecourse.expressions import Name, deparse
from lifecourse.formula import parse_formula
from lifecourse.progress import progress_bar
from lifecourse.tables import column, column_name, numeric_column, place

# A smooth covariate with more distinct values than this is binned.
_MOST_NODES, _BINS = 150, 50


def add_to(parser: Parser) -> None:
    """Add the subcommand."""
    cox = parser.command("cox", "Fit a Cox model with a smooth, piecewise constant baseline hazard.", fit_cox)
    cox.add_argument("file", help="a table with a row for each subject")
    cox.add_argument("--time", default="time", metavar="COLUMN", help="time of death or censoring (default: time)")
    cox.add_argument("--event", default="event", metavar="COLUMN", help="1 for death, 0 if censored (default: event)")
    cox.add_argument("--truncation", "--entry", metavar="COLUMN", help="time of delayed entry")
    cox.add_argument("--covariates", default="~ 1", metavar="FORMULA", help='such as "~ sex + log(dose)"; may hold f()')
    cox.add_argument("--smooth", type=comma_separated(), default=[], metavar="COLUMNS", help="rw2 effects, such as age")
    cox.add_argument("--frailty", metavar="COLUMN", help="an independent random effect for each of its values")
    cox.add_argument("--strata", metavar="COLUMN", help="a baseline for each of its values, sharing their mean level")
    cox.add_argument("--baseline", choices=["rw1", "rw2", "iid"], default="rw1", help="its model (default: rw1)")
    steps = cox.add_mutually_exclusive_group()
    steps.add_argument("--intervals", type=int, metavar="N", help="equal intervals of the baseline (default: 15)")
    steps.add_argument("--cutpoints", type=comma_separated(float), metavar="TIMES", help="such as 0,1,2,5,10")
    add_shared_options(cox, "time at risk within one interval, a second mode, and missing covariates taken as 0")


def _quoted(table: pd.DataFrame, name: str) -> str:
    return deparse(Name(str(column_name(table, name))))


def _right_side(args: argparse.Namespace, table: pd.DataFrame) -> str:
    before, tilde, covariates = args.covariates.rpartition("~")
    if tilde and before.strip():
        raise InputError('--covariates has no response: write it like "~ age + sex".')
    terms, options = [covariates.strip()], ", hyper=pc" if args.prior == "pc" else ""
    for name in args.smooth:
        index, many = _quoted(table, name), len(np.unique(numeric_column(table, name))) > _MOST_NODES
        index = f"inla_group({index}, n={_BINS})" if many else index
        terms.append(f"f({index}, model='rw2'{options}{', scale_model=True' * bool(options)})")
    if args.frailty:
        terms.append(f"f({_quoted(table, args.frailty)}, model='iid'{options})")
    return " + ".join(terms[1:] if terms[0] == "1" and len(terms) > 1 else terms)


def _complete(args: argparse.Namespace, table: pd.DataFrame, right: str) -> pd.DataFrame:
    """The subjects with every covariate, since R-INLA's rule would take a missing one as 0."""
    kept = complete_rows(parse_formula(f"~ {right}", ("f",)), table)
    for name in args.smooth:
        kept &= column(table, name).notna().to_numpy()
    if not kept.all():
        warn(f"{np.sum(~kept):,} subjects lack a covariate and are left out; see {place(table, int(kept.argmin()))}.")
    return table[kept]


def _hazard_ratios(fit: InlaFit) -> pd.DataFrame:
    slopes = fit.summary_fixed.drop(index=INTERCEPT, errors="ignore")
    ratios = np.exp(slopes.filter(like="quant"))
    ratios.insert(0, "mean", [inla_emarginal(np.exp, fit.marginals_fixed[label]) for label in slopes.index])
    return ratios.rename_axis("parameter")


def fit_cox(args: argparse.Namespace) -> Output:
    """Fit the model that the options describe."""
    table = read_input(args, args.file)
    entry = f", truncation={_quoted(table, args.truncation)}" if args.truncation else ""
    response, right = (
        f"inla_surv({_quoted(table, args.time)}, {_quoted(table, args.event)}{entry})",
        _right_side(args, table),
    )
    hazard = {
        "model": args.baseline,
        "n_intervals": args.intervals,
        "cutpoints": args.cutpoints,
        "strata_name": args.strata,
    }
    if args.prior == "pc":
        hazard |= {"hyper": {"prec": PC_PRIOR}, "scale_model": True}
    table = table if args.as_r else _complete(args, table, right)
    with progress_bar(2, show_progress(), "Fitting") as bar:
        fit = inla(
            f"{response} ~ {right}",
            "coxph",
            data=table,
            control_hazard=hazard,
            control_compute={"dic": True, "cpo": True},
            env={"pc": {"prec": PC_PRIOR}},
            corrected=not args.as_r,
        )
        bar.update()
        tables = {**parameter_tables(fit), "hazard_ratios": _hazard_ratios(fit), "baseline": fit.baseline_hazard()}
        figures = {"subjects": len(table), "events": int(numeric_column(table, args.event).sum()), **criteria(fit)}
        bar.update()
    plots: dict[str, Any] = {"baseline": fit.plot_baseline}
    for name, effect in fit.summary_random.items():
        if name != BASELINE:
            stem = "effect_" + re.sub(r"\W+", "_", name).strip("_")[:60]
            tables[stem], plots[stem] = effect, partial(fit.plot_effect, name)
    if len(tables["fixed"]) or fit.nhyper:
        plots["marginals"] = fit.plot_marginals
    ratios = tables["hazard_ratios"].rename_axis(None)
    text = f"{figures['subjects']:,} subjects, {figures['events']:,} events\n{fit}"
    text += f"\n\nHazard ratios:\n{ratios.to_string(float_format='{:.4g}'.format)}" if len(ratios) else ""
    return Output(text, {"formula": fit.formula, **figures, **tables}, tables, plots)
