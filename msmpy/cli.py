"""The ``msmpy`` command."""

import argparse
import contextlib
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import msmpy
from lifecourse.cli import Output, Parser, add_file_options, comma_separated, read_input, run, show_progress
from lifecourse.errors import InputError
from lifecourse.expressions.nodes import quoted_name
from msmpy.arguments import MOST_STATES

Pairs = list[tuple[int, int]]

_STARTING_ERROR = 0.1
_PASSED_ON = (
    "covariates", "deathexact", "exacttimes", "obstype", "censor", "censor_states", "pci", "subject_weights",
    "baseline_time", "enrollment_states", "time_step", "robust", "cluster", "starts", "cl",
)  # fmt: skip


def _pairs(text: str) -> Pairs:
    pairs = []
    for item in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*-\s*(\d+)\s*", item)
        if (
            match is None
            or int(match[1]) == int(match[2])
            or not all(1 <= int(n) <= MOST_STATES for n in match.groups())
        ):
            raise argparse.ArgumentTypeError(
                f"expected pairs of different states from 1 to {MOST_STATES}, such as 1-2,2-3, not {item!r}"
            )
        pairs.append((int(match[1]), int(match[2])))
    return pairs


def _add_model_options(parser: Parser) -> None:
    states, numbers = comma_separated(int), comma_separated(float)
    add = parser.add_argument_group("model").add_argument
    add("--state", required=True, metavar="COLUMN", help="the observed state: 1, 2, ...")
    add("--time", required=True, metavar="COLUMN", help="the time of each observation")
    add("--subject", required=True, metavar="COLUMN", help="who was observed")
    add("--transitions", required=True, type=_pairs, metavar="PAIRS", help="the allowed moves, such as 1-2,2-3")
    add("--covariates", metavar="FORMULA", help='on every rate, such as "~ age + sex"')
    add("--no-center", action="store_true", help="give baselines at covariates of 0, not at their means")
    add("--deathexact", type=states, metavar="STATES", help="absorbing states whose time of entry is exact")
    add("--exacttimes", action="store_true", help="every change of state is recorded when it happens")
    add("--obstype", metavar="COLUMN", help="each row's type: 1 a visit, 2 an exact time, 3 an exact death")
    add("--censor", type=float, metavar="CODE", help="a code that stands for a set of states")
    add("--censor-states", type=states, metavar="STATES", help="that set; by default the transient states")
    add("--pci", type=numbers, metavar="TIMES", help="times at which all rates change")
    add("--subject-weights", metavar="COLUMN", help="each subject's weight")

    add = parser.add_argument_group("misclassification").add_argument
    add("--misclassification", type=_pairs, metavar="PAIRS", help="the possible errors, as true-observed: 1-2,2-1")
    add("--misccovariates", metavar="FORMULA", help="on the log odds of every error")
    add("--obstrue", metavar="COLUMN", help="1 where the state was observed without error")
    add("--initprobs", type=numbers, metavar="NUMBERS", help="the first true state's probabilities; by default state 1")
    add("--est-initprobs", action="store_true", help="estimate those; by default for all the transient states")

    add = parser.add_argument_group("delayed enrollment").add_argument
    add("--baseline-time", type=float, metavar="TIME", help="the time at which the initial probabilities hold")
    add("--enrollment-states", type=states, metavar="STATES", help="the true states in which subjects could enrol")
    add("--time-step", type=float, metavar="TIME", help="the time column in --covariates steps by this much")
    add("--death-bias", type=_pairs, metavar="PAIRS", help="the transitions that are slower just after enrollment")

    add = parser.add_argument_group("fitting").add_argument
    add("--robust", action="store_true", help="sandwich standard errors")
    add("--cluster", metavar="COLUMN", help="groups of correlated subjects; implies --robust")
    add("--starts", type=int, default=1, metavar="N", help="search from this many points and keep the best")
    add("--cl", type=float, default=0.95, metavar="LEVEL", help="the level of the intervals (default: 0.95)")
    add("--as-r", action="store_true", help="follow R's msm where its formula is flawed")


def _matrix(pairs: Pairs, states: int, option: str) -> np.ndarray:
    if max(map(max, pairs)) > states:
        raise InputError(f"{option} names a state beyond the {states} of --transitions.")
    matrix = np.zeros((states, states))
    matrix[tuple(np.transpose(pairs) - 1)] = 1.0
    return matrix


def _hidden_arguments(args: argparse.Namespace, allowed: np.ndarray) -> dict[str, Any]:
    arguments = {name: getattr(args, name) for name in ("misccovariates", "obstrue", "initprobs", "est_initprobs")}
    if args.misclassification is not None:
        errors = _matrix(args.misclassification, len(allowed), "--misclassification")
        arguments["ematrix"] = _STARTING_ERROR * errors / np.maximum(errors.sum(axis=1, keepdims=True), 1)
    elif args.baseline_time is not None or args.enrollment_states is not None:
        arguments["hmodel"] = [msmpy.hmmIdent()] * len(allowed)
    if args.est_initprobs and args.initprobs is None:
        arguments["initprobs"] = allowed.any(axis=1).astype(float)
    return arguments


def _fit(args: argparse.Namespace) -> Output:
    data, formula = read_input(args, args.file), f"{quoted_name(args.state)} ~ {quoted_name(args.time)}"
    allowed = _matrix(args.transitions, max(map(max, args.transitions)), "--transitions")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The fit gives the same ones.
        start = msmpy.crudeinits_msm(formula, args.subject, allowed, data, args.censor, args.censor_states)
    with contextlib.redirect_stdout(sys.stderr):
        fit = msmpy.msm(
            formula,
            args.subject,
            data,
            start,
            **{name: getattr(args, name) for name in _PASSED_ON},
            **_hidden_arguments(args, allowed),
            center=not args.no_center,
            death_bias=args.death_bias and msmpy.DeathBias(args.death_bias),
            corrected=not args.as_r,
            control={"trace": show_progress()},
        )
    return _output(fit)


def _output(fit: msmpy.MsmFit) -> Output:
    tables = {"parameters": fit.tidy(), "qmatrix": fit.qmatrix(ci="none"), "sojourn": pd.DataFrame(fit.sojourn)}
    if fit.qcmodel.ncovs:
        tables["hazard_ratios"] = pd.concat(fit.hazard(cl=fit.cl), names=["covariate", "transition"])
    if fit.emodel.misc:
        tables["ematrix"] = fit.ematrix(ci="none")
    if fit.optima is not None:
        tables["optima"] = fit.optima
    summary = {
        "minus2loglik": fit.minus2loglik,
        "df": fit.logLik().df,
        "converged": fit.estimate.converged,
        "foundse": fit.foundse,
        "subjects": len(fit.model.weights),
        "dropped": fit.dropped,
    }
    plots = {"prevalence": fit.plot_prevalence} | ({"survival": fit.plot} if len(msmpy.absorbing_msm(fit)) else {})
    return Output(fit, summary | tables, tables, plots)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command; returns its exit status."""
    parser = Parser(prog="msmpy", description="Multi-state Markov models in continuous time.")
    fit = parser.command("fit", "Fit a multi-state model to a table of visits, finding its own starting values.", _fit)
    fit.add_argument("file", help="a row for each observation, in order of subject and time")
    _add_model_options(fit)
    add_file_options(fit)
    return run(parser, argv)
