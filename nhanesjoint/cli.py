"""The ``nhanesjoint`` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lifecourse import arguments
from lifecourse.cli import Output, Parser, add_file_options, comma_separated, read_input, run, show_progress
from lifecourse.errors import InputError, warn
from lifecourse.sampling import check_settings
from nhanesjoint.centering import checked_centering
from nhanesjoint.cohort import checked_cohort, has_column, scores_present
from nhanesjoint.empirical import EmpiricalBayes, default_hyperparameters
from nhanesjoint.findings import Findings, examine, joined_tables
from nhanesjoint.fit import JointFit, load_fit
from nhanesjoint.fitting import fit_joint
from nhanesjoint.hyperparameters import hyperparameter_array, hyperparameter_frame
from nhanesjoint.model import RUNS, Model
from nhanesjoint.nhanes import RULES, load_nhanes
from nhanesjoint.report import write_report
from nhanesjoint.simulate import simulate_cohort

# A column by which each NHANES file is known, so that they may come in any order.
_NHANES_FILES = {"bp_file": "systolicA", "mortality_file": "mortstat", "frs_file": "ATP.FRS"}

_FIT_SETTINGS = ("method", "centering", "draws", "tune", "chains", "seed", "points", "target_accept")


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
    return run(build_parser(), argv)


def build_parser() -> Parser:
    """The command's options."""
    parser = Parser(prog="nhanesjoint", description="Blood pressure, its variability and mortality.")
    fit = parser.command(
        "fit",
        "Fit the joint model of blood-pressure readings and survival.",
        handler=_fit,
        epilog="With --out, the folder gets tables, plots, draws and report.html. Each run is saved as it ends, and "
        "the same command picks up where it stopped. Try: nhanesjoint fit --simulate 2000 --out results",
    )
    data = fit.add_argument_group("data")
    data.add_argument(
        "files", nargs="*", metavar="FILE", help="one tidy table, or the NHANES III extracts in any order"
    )
    data.add_argument("--simulate", type=int, metavar="N", help="simulate N people in place of reading files")
    data.add_argument("--rules", choices=RULES, help="cleaning rules for the NHANES III extracts (default: published)")
    model = fit.add_argument_group("model")
    model.add_argument(
        "--run", type=_runs, default="1", metavar="RUNS", help="1 to 8, a list such as 1,5, or all (default: 1)"
    )
    model.add_argument("--variability", choices=("sigma", "tau", "both"), default="sigma", help="(default: sigma)")
    model.add_argument(
        "--centering",
        type=_centering,
        default="iterate",
        metavar="KIND",
        help="iterate (default), auto, or a list of centres",
    )
    model.add_argument(
        "--hyperparameters", metavar="FILE", help="a table with columns parameter, sys, dia (default: estimate)"
    )
    model.add_argument("--as-published", action="store_true", help="follow the published code, with its errors")
    sampler = fit.add_argument_group("sampling")
    sampler.add_argument("--method", choices=("marginal", "latent"), default="marginal", help="(default: marginal)")
    for name, default, text in (
        ("draws", 1000, "draws kept in each chain"),
        ("tune", 1000, "draws spent on tuning in each chain"),
        ("chains", 4, "number of chains"),
        ("seed", 1, "seed of the simulation, imputation and sampling"),
    ):
        sampler.add_argument(f"--{name}", type=int, default=default, metavar="N", help=f"{text} (default: {default})")
    sampler.add_argument("--points", type=int, metavar="N", help="fewest integration points a person (default: chosen)")
    sampler.add_argument(
        "--target-accept", type=float, default=0.8, metavar="P", help="raise against divergences (default: 0.8)"
    )
    sampler.add_argument("--overwrite", action="store_true", help="fit again the runs already saved in --out")
    add_file_options(fit)
    return parser


def _runs(text: str) -> list[int] | None:
    """Run numbers; None for all that the data allow."""
    if text == "all":
        return None
    runs = list(dict.fromkeys(comma_separated(int)(text)))
    if not set(runs) <= set(RUNS):
        raise argparse.ArgumentTypeError(f"runs are numbered 1 to 8, not {text!r}")
    return runs


def _centering(text: str) -> str | list[float]:
    return text if text.isalpha() else comma_separated(float)(text)


def _cohort(args: argparse.Namespace) -> tuple[pd.DataFrame, str]:
    """The tidy table, and where it came from."""
    if bool(args.files) == (args.simulate is not None):
        raise InputError("Give either data files or --simulate N.")
    tables = [read_input(args, path) for path in args.files]
    kinds = [next((kind for kind, name in _NHANES_FILES.items() if has_column(table, name)), None) for table in tables]
    source = ", ".join(Path(path).name for path in args.files) or f"a simulation with seed {args.seed}"
    if kinds in ([], [None]):
        if args.rules:
            raise InputError("--rules applies only to the NHANES III extracts.")
        return (
            tables[0]
            if tables
            else simulate_cohort(arguments.count("--simulate", args.simulate, 1), args.seed, frs=True)
        ), source
    if "bp_file" not in kinds or None in kinds or len(set(kinds)) < len(kinds):
        raise InputError(
            "Give one tidy table, or one each of the NHANES III extracts: readings (with a column systolicA) and, "
            f"if you have them, mortality (mortstat) and Framingham scores (ATP.FRS). These are neither: {source}."
        )
    files = {str(kind): table for kind, table in zip(kinds, tables, strict=True)}
    return load_nhanes(**files, rules=args.rules or "published"), source


def _models(args: argparse.Namespace, cohort: pd.DataFrame) -> list[Model]:
    runs = args.run
    if runs is None:
        scored = scores_present(cohort)
        usable = ["bp", *scored]
        runs = [run for run, row in RUNS.items() if row[1] in usable and (scored or row[2] == "full")]
        if len(runs) < len(RUNS):
            warn(f"Framingham scores are missing, so only runs {', '.join(map(str, runs))} are fitted.")
    kinds = ("sigma", "tau") if args.variability == "both" else (args.variability,)
    return [Model(*RUNS[run], kind, not args.as_published) for kind in kinds for run in runs]


def _path(args: argparse.Namespace, model: Model) -> Path | None:
    return None if args.out is None else args.out / f"{model.label}.npz"


def _saved(
    args: argparse.Namespace, model: Model, cohort: pd.DataFrame, hyperparameters: pd.DataFrame
) -> JointFit | None:
    """The fit that an earlier call finished. Also checks the model's inputs, before any run takes its time."""
    people, path = checked_cohort(cohort, model), _path(args, model)
    checked_centering(args.centering, model, ("iterate", "auto"))
    if path is None or args.overwrite or not path.exists():
        return None
    fit = load_fit(path)
    same_people = list(people.groups) == fit.metadata["groups"] and all(
        fit.arrays[name].shape == values.shape and np.allclose(fit.arrays[name], values, rtol=1e-12, atol=0)
        for name, values in people.arrays().items()
    )
    earlier = fit.metadata.get("command", {})
    differences = [
        f"--{name.replace('_', '-')}" for name, value in _recorded(args).items() if earlier.get(name) != value
    ]
    if not same_people:
        differences = ["data"]
    elif not differences and not np.allclose(fit.hyperparameters, hyperparameters, rtol=1e-6, atol=0):
        differences = ["hyperparameters"]
    if differences:
        raise InputError(
            f"{path} was fitted with other {', '.join(differences)}. Choose another --out, or add --overwrite."
        )
    return fit


def _recorded(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in (*_FIT_SETTINGS, "as_published")}


def _sample(args: argparse.Namespace, model: Model, cohort: pd.DataFrame, hyperparameters: pd.DataFrame) -> JointFit:
    fit = fit_joint(
        cohort,
        model.run,
        variability=model.variability,
        corrected=model.corrected,
        hyperparameters=hyperparameters,
        progress=show_progress(),
        **{name: getattr(args, name) for name in _FIT_SETTINGS},
    )
    if fit.interrupted:
        raise KeyboardInterrupt
    if (path := _path(args, model)) is not None:
        fit.metadata["command"] = _recorded(args)
        fit.save(path)
    return fit


def _tell(message: str) -> None:
    if show_progress():
        print(message, file=sys.stderr, flush=True)


def _fit(args: argparse.Namespace) -> Output:
    check_settings(args.draws, args.tune, args.chains, args.seed, args.target_accept)
    cohort, source = _cohort(args)
    models = _models(args, cohort)
    estimated: EmpiricalBayes | None = None
    if args.hyperparameters is None:
        estimated = default_hyperparameters(cohort, args.seed, not args.as_published)
    hyperparameters = hyperparameter_frame(
        hyperparameter_array(estimated if args.hyperparameters is None else args.hyperparameters)
    )
    saved = [_saved(args, model, cohort, hyperparameters) for model in models]

    found: list[Findings] = []
    for number, (model, fit) in enumerate(zip(models, saved, strict=True), start=1):
        _tell(
            f"[{number}/{len(models)}] Run {model.run}: {model.description}{'' if fit is None else ' (already fitted)'}"
        )
        found.append(examine(_sample(args, model, cohort, hyperparameters) if fit is None else fit.check(), model))

    dropped = pd.Series(cohort.attrs.get("dropped", {}), name="people", dtype=int).rename_axis("reason")
    tables = {
        "hyperparameters": hyperparameters if estimated is None else estimated.with_errors(),
        **joined_tables(found),
    }
    if len(dropped):
        tables["dropped"] = dropped.to_frame()
    text = [f"{len(cohort):,} people from {source}", *(f"  {count:,} dropped: {why}" for why, count in dropped.items())]
    text += [f"\n{findings!r}" for findings in found]
    if args.out is not None:
        _tell("Writing the report")
        if args.simulate is not None:
            tables["cohort"] = cohort
        write_report(args.out, source, len(cohort), tables, estimated, found)
        text.append(f"\nReport: {args.out / 'report.html'}")
    runs = [{**findings.as_data(), "resumed": fit is not None} for findings, fit in zip(found, saved, strict=True)]
    data = {"people": len(cohort), "dropped": dropped, "hyperparameters": tables["hyperparameters"], "runs": runs}
    return Output("\n".join(text), data, tables)
