"""The command ``stpmpy``. Here the right number is the default, and ``--as-r`` gives R's."""

import argparse
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.cli import Output, Parser, add_file_options, comma_separated, read_input, run, show_progress
from lifecourse.errors import InputError, listed, warn
from lifecourse.progress import progress_bar
from lifecourse.tables import numeric_column
from stpmpy.arguments import refuse_unknown
from stpmpy.continuous import spm_cont_lin, spm_cont_quad_lin, spm_continuous
from stpmpy.discrete import spm_discrete
from stpmpy.layouts import find_column
from stpmpy.model import parameter_shapes
from stpmpy.prepare import prepare_data
from stpmpy.simulators import simdata_cont, simdata_discr
from stpmpy.time_dependent import spm_time_dep
from stpmpy.time_simulators import simdata_time_dep

_FITTERS: dict[str, Callable[..., Any]] = {
    "continuous": spm_continuous,
    "linear": spm_cont_lin,
    "quadratic-linear": spm_cont_quad_lin,
    "discrete": spm_discrete,
    "time-dependent": spm_time_dep,
}
_SIMULATORS: dict[str, Callable[..., pd.DataFrame]] = {
    "continuous": simdata_cont,
    "discrete": simdata_discr,
    "time-dependent": simdata_time_dep,
}
_COLUMN_OPTIONS = ("id", "status", "age", "event_age", "biomarkers")


def _assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (sign and name.strip() and value.strip()):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()


def _numbers(text: str) -> tuple[str, Any]:
    name, value = _assignment(text)
    values = comma_separated(float)(value)
    return name, values[0] if len(values) == 1 else values


def _by_rows(name: str, value: Any) -> Any:
    """On the command line a matrix is always written by rows."""
    side = round(np.size(value) ** 0.5)
    return np.reshape(value, (side, side)) if name in ("a", "Q") and side**2 == np.size(value) else value


def _options(function: Callable[..., Any], model: str, given: dict[str, tuple[str, Any]]) -> dict[str, Any]:
    """Arguments from the options that were given, as (flag, value) by name; one that the model lacks is an error."""
    passed = {name: pair for name, pair in given.items() if pair[1] is not None}
    for name, (flag, _) in passed.items():
        if name not in inspect.signature(function).parameters:
            raise InputError(f"{flag} does not apply to the {model} model.")
    return {name: value for name, (_, value) in passed.items()}


def _in_long_order(table: pd.DataFrame) -> pd.DataFrame:
    """A file that has all of R's names is read by them, in any order and beside other columns."""
    own = {str(name).strip().casefold(): name for name in table.columns}
    paired = [label for name in own if f"{name}.next" in own for label in (name, f"{name}.next")]
    wanted = ["id", "xi" if "xi" in own else "case", "t1", "t2", *paired]
    if not paired or not own.keys() >= set(wanted):
        return table
    if others := [name for folded, name in own.items() if folded not in wanted]:
        warn(f"Not used, for want of a matching .next column: {listed(others)}.")
    return table[[own[name] for name in wanted]]


def _intervals(args: argparse.Namespace) -> pd.DataFrame:
    """The file as a long table."""
    table = read_input(args, args.file)
    named = [option for option in _COLUMN_OPTIONS if getattr(args, option) is not None]
    looks_long = {"t1", "t2"} <= {str(name).strip().casefold() for name in table.columns}
    if args.layout == "long" or (args.layout is None and looks_long and not named):
        if named or args.drop_missing:
            option = (named or ["drop_missing"])[0].replace("_", "-")
            raise InputError(f"--{option} is for a table of visits; the long layout is read by position.")
        return _in_long_order(table)
    if args.drop_missing:
        if args.biomarkers is None or args.event_age is not None:
            raise InputError("--drop-missing needs --biomarkers, and deaths as rows of their own.")
        values = [numeric_column(table, find_column(table, "--biomarkers", name)) for name in args.biomarkers]
        alive = numeric_column(table, find_column(table, "--status", args.status or 2)) == 0
        last = ~table[find_column(table, "--id", args.id or 1)].duplicated(keep="last").to_numpy()
        # A last row still says that the person was alive at that age.
        incomplete = np.isnan(values).any(axis=0) & alive & ~last
        if incomplete.any():
            warn(f"{incomplete.sum():,} visit(s) with a missing biomarker were left out.")
        table = table[~incomplete]
    columns = (getattr(args, option) for option in _COLUMN_OPTIONS)
    return prepare_data(table, *columns, corrected=not args.as_r).model_continuous


def _fit(args: argparse.Namespace) -> Output:
    function, starts = _FITTERS[args.model], dict(args.start or [])
    given: dict[str, tuple[str, Any]] = {
        "gomp": ("--gomp", args.gomp),
        "frm": ("--formula", dict(args.formula) if args.formula else None),
        "lrtest": ("--lrtest", args.lrtest),
        "exact_deaths": ("--exact-deaths", args.exact_deaths),
        "theta_range": ("--theta-range", args.theta_range),
        "lb": ("--lower", args.lower),
        "ub": ("--upper", args.upper),
    }
    if args.model in ("time-dependent", "discrete"):
        given["start"] = ("--start", starts or None)
    else:
        refuse_unknown("--start", starts, [*parameter_shapes(1), "Q1"])
        given |= {name: (f"--start {name}", value) for name, value in starts.items()}
    options, table = _options(function, args.model, given), _intervals(args)
    with progress_bar(1, show_progress(), "Fitting") as bar:
        result = function(table, **options, corrected=None if args.as_r else True)
        bar.update()
    fit = result.alternative if args.lrtest else result
    estimates = fit.estimates_table()
    tables = {"estimates": estimates} | ({"null": result.null.estimates_table()} if args.lrtest else {})
    summary = {name: fit[name] for name in ("LogLik", "converged", "lr_test_pval", "lr_test_df") if name in fit}
    if args.predict is not None:
        tables["predictions"] = fit.predict(dt=args.predict)
    plots = {"trajectories": fit.plot_trajectories, "hazard": fit.plot_hazard, "survival": fit.plot_survival}
    text = (
        result if args.predict is None else f"{result}\n\n{tables['predictions'].to_string(index=False, max_rows=20)}"
    )
    return Output(text, {"model": args.model, "corrected": not args.as_r, **summary, **tables}, tables, plots)


def _simulate(args: argparse.Namespace) -> Output:
    function, values = _SIMULATORS[args.model], dict(args.set or [])
    refuse_unknown("--set", values, parameter_shapes(1))
    given: dict[str, tuple[str, Any]] = {
        name: (f"--{name}", getattr(args, name)) for name in ("ystart", "sd0", "tstart", "tend", "nobs", "gomp")
    }
    if args.model == "time-dependent":
        if values:
            raise InputError("--set does not apply to the time-dependent model; use --formula.")
        given |= {"step": ("--dt", args.dt), "f": ("--formula", dict(args.formula) if args.formula else None)}
    else:
        given |= {"dt": ("--dt", args.dt), "frm": ("--formula", args.formula)}
        given |= {name: (f"--set {name}", _by_rows(name, value)) for name, value in values.items()}
    options = _options(function, args.model, given)
    table = function(args.people, **options, format=args.format, seed=args.seed, corrected=None if args.as_r else True)
    summary = {"people": table["id"].nunique(), "rows": len(table), "deaths": table["xi"].sum()}
    # The table is printed, for a pipe or a redirection, unless it goes to a folder.
    if args.out is not None:
        text = f"Wrote {args.out / 'simulated.csv'}: " + ", ".join(f"{n:,} {name}" for name, n in summary.items())
        return Output(text, summary, {"simulated": table})
    return Output(table.to_csv(index=False, lineterminator="\n").rstrip(), summary | {"data": table})


def _add_shared(parser: Parser, models: Sequence[str], gomp_default: str) -> None:
    parser.add_argument("--model", choices=models, default="continuous", help="default: continuous")
    parser.add_argument(
        "--gomp",
        action=argparse.BooleanOptionalAction,
        help=f"whether a continuous model's baseline hazard is mu0 exp(theta t), or mu0; {gomp_default} by default",
    )
    parser.add_argument(
        "--formula",
        type=_assignment,
        action="append",
        metavar="NAME=TEXT",
        help="a formula in t for at, f1t, Qt, ft, bt or mu0t of the time-dependent model; may be repeated",
    )
    parser.add_argument("--as-r", action="store_true", help="give the numbers of R's stpm, with its flaws")


def _parser() -> Parser:
    parser = Parser(prog="stpmpy", description="Stochastic process models of biomarkers and mortality.")
    floats = comma_separated(float)
    fit = parser.command("fit", "Fit a model to a table of visits or of intervals.", _fit)
    fit.add_argument("file", help="a row for each visit (id, status, age, biomarkers), or the long layout")
    _add_shared(fit, list(_FITTERS), "off")
    fit.add_argument("--start", type=_numbers, action="append", metavar="NAME=X[,X]", help="a start; matrices by rows")
    fit.add_argument("--lower", type=floats, metavar="X,X", help="a bound for each parameter, as --lower=-1,50,...")
    fit.add_argument("--upper", type=floats, metavar="X,X", help="likewise")
    fit.add_argument("--theta-range", type=floats, metavar="X,X", help="the discrete model's values of theta")
    fit.add_argument("--lrtest", metavar="H", help="test a hypothesis, H01 to H05, in the time-dependent model")
    fit.add_argument(
        "--exact-deaths", action="store_true", default=None, help="time-dependent model: ages at death are exact"
    )
    fit.add_argument(
        "--predict", type=floats, metavar="X,X", help="forecast these times after the survivors' last visits"
    )
    columns = fit.add_argument_group("columns of a table of visits")
    columns.add_argument("--layout", choices=("visits", "long"), help="default: long if there are columns t1 and t2")
    columns.add_argument("--id", metavar="NAME", help="default: the first column")
    columns.add_argument("--status", metavar="NAME", help="1 for a death; default: the second column")
    columns.add_argument("--age", metavar="NAME", help="default: the third column")
    columns.add_argument("--event-age", metavar="NAME", help="each person's age at death or censoring")
    columns.add_argument("--biomarkers", type=comma_separated(), metavar="A,B", help="default: all other columns")
    columns.add_argument("--drop-missing", action="store_true", help="leave out visits that lack a biomarker")
    add_file_options(fit)

    simulate = parser.command("simulate", "Simulate a cohort, as CSV.", _simulate)
    _add_shared(simulate, list(_SIMULATORS), "on")
    simulate.add_argument("--people", "-N", type=int, default=100, metavar="N", help="default: 100")
    simulate.add_argument(
        "--set",
        type=_numbers,
        action="append",
        metavar="NAME=X[,X]",
        help="a, f1, Q, f, b, mu0 or theta; matrices by rows",
    )
    simulate.add_argument(
        "--ystart", type=floats, metavar="X[,X]", help="each biomarker's mean first value; default: 80"
    )
    simulate.add_argument("--sd0", type=floats, metavar="X[,X]", help="its sd; default: 1")
    simulate.add_argument("--tstart", type=floats, metavar="X[,X]", help="the age of entry, or its range; default: 30")
    simulate.add_argument("--tend", type=float, metavar="X", help="the end of follow-up; default: 105")
    simulate.add_argument("--dt", type=float, metavar="X", help="the time between visits; default: 1")
    simulate.add_argument("--nobs", type=int, metavar="N", help="the most intervals for one person")
    simulate.add_argument("--format", choices=("long", "short"), default="long", help="default: long")
    simulate.add_argument("--seed", type=int, metavar="N", help="as R's set.seed")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit status.
    """
    return run(_parser(), argv)
