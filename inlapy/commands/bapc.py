"""``inlapy bapc``."""

import argparse
from functools import partial
from typing import Any

import pandas as pd

from inlapy.apc import labels, reading
from inlapy.apc.fitting import BAPC, empty_last_periods
from inlapy.apc.plots import plotBAPC, ratesByAge
from inlapy.apc.summaries import qapc, summarySecDiff, total_proj
from inlapy.apc.table import APCList, fit_of
from inlapy.commands import PC_PRIOR, add_shared_options, criteria, parameter_tables
from lifecourse.cli import Output, Parser, comma_separated, read_input, show_progress
from lifecourse.errors import InputError
from lifecourse.progress import progress_bar

_LEVELS = (0.025, 0.5, 0.975)
_SHOWN_PERIODS = 5
_LONG_COLUMNS = {"period": "year", "age": "age", "count": "cases", "pyrs": "pyrs"}


def add_to(parser: Parser) -> None:
    """Add the subcommand."""
    bapc = parser.command("bapc", "Fit an age-period-cohort model, and project the periods without counts.", project)
    bapc.add_argument("file", help="a row for each period and age group; or, with --wide, periods by age groups")
    for option, default in _LONG_COLUMNS.items():
        bapc.add_argument(f"--{option}", metavar="COLUMN", help=f"the {option} column (default: {default})")
    bapc.add_argument(
        "--population", metavar="FILE", help="take the person-years from this file, laid out like the first"
    )
    bapc.add_argument("--wide", action="store_true", help="both files have the period, then a column for each age")
    bapc.add_argument("--round", action="store_true", help="round fractional counts")
    bapc.add_argument("--gf", type=int, metavar="N", help="age width over period width (default: from the labels)")
    bapc.add_argument(
        "--npredict",
        type=int,
        metavar="N",
        help="project the last N periods, ignoring any counts (default: the empty ones)",
    )
    bapc.add_argument("--model", choices=["apc", "ap", "ac"], default="apc", help="the effects (default: apc)")
    bapc.add_argument(
        "--stdweight", type=comma_separated(float), metavar="WEIGHTS", help="one for each age, youngest first"
    )
    bapc.add_argument("--second-diff", action="store_true", help="summarise second differences")
    add_shared_options(bapc, "the plug-in standardised rate, normal quantiles, and a second mode")


def _read(args: argparse.Namespace) -> APCList:
    table = read_input(args, args.file)
    population = read_input(args, args.population) if args.population else None
    named = {option: getattr(args, option) for option in _LONG_COLUMNS if getattr(args, option)}
    if not args.wide:
        if not named and len(table.columns) > 2 and labels.starts(reading.texts(table.columns[1:])) is not None:
            raise InputError(f"{args.file} has a column for each age group. Add --wide and --population FILE.")
        return APCList.from_long(table, **named, gf=args.gf, population=population, round_counts=args.round)
    if population is None or named:
        raise InputError("--wide needs --population FILE, and takes no names of columns.")
    counts, years = reading.in_order(table, args.file), reading.in_order(population, args.population)
    gf = labels.grid_factor(reading.texts(counts), reading.texts(counts.index)) if args.gf is None else args.gf
    return APCList(counts.round() if args.round else counts, years, gf)


def _model(args: argparse.Namespace) -> dict[str, dict[str, Any]]:
    smooth = {**PC_PRIOR, "scale_model": True} if args.prior == "pc" else {}
    return {
        "age": smooth,
        "period": {**smooth, "include": "p" in args.model},
        "cohort": {**smooth, "include": "c" in args.model},
        "overdis": PC_PRIOR if args.prior == "pc" else {"param": (1, 0.005)},
    }


def project(args: argparse.Namespace) -> Output:
    """Fit and project the model that the options describe."""
    data, corrected = _read(args), not args.as_r
    predict = {"npredict": empty_last_periods(data.epi.to_numpy()) if args.npredict is None else args.npredict}
    with progress_bar(3, show_progress(), "Fitting") as bar:
        result = BAPC(data, predict, _model(args), args.second_diff, args.stdweight, corrected=corrected)
        bar.update()
        result, fit = qapc(result, _LEVELS, corrected=corrected), fit_of(result)
        bar.update()
        tables = {**parameter_tables(fit), "total_proj": total_proj(result).rename_axis("period")}
        bar.update()
    for name in ("agespec_rate", "agespec_proj"):
        tables[name] = pd.concat(result[name], names=["age", "period"]).reset_index()
    fan = partial(plotBAPC, result, corrected=corrected)
    plots: dict[str, Any] = {"agespec_rate": partial(fan, type="ageSpecRate"), "observed": partial(ratesByAge, result)}
    shown = {"Predicted count over all ages": tables["total_proj"]}
    if args.stdweight:
        tables |= {name: result[name].rename_axis("period") for name in ("agestd_rate", "agestd_proj")}
        plots["agestd_rate"] = partial(fan, type="ageStdRate")
        shown["Standardised rate per 100,000"] = tables["agestd_rate"] * 1e5
    if args.second_diff:
        effects = [name for name in ("age", "period", "cohort") if name[0] in args.model]
        differences = {name: summarySecDiff(result, name) for name in effects}
        tables["second_differences"] = pd.concat(differences, names=["effect", "difference"]).reset_index()
    last = result.npred + 1 if result.npred else _SHOWN_PERIODS
    parts = [f"{title}:\n{table.tail(last).to_string(float_format='{:,.1f}'.format)}" for title, table in shown.items()]
    sizes = {
        "ages": result.agelabels,
        "periods": result.periodlabels,
        "gf": result.gridfactor,
        "npredict": result.npred,
    }
    return Output("\n\n".join([str(result), *parts]), {**sizes, **criteria(fit), **tables}, tables, plots)
