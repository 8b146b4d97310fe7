"""Run the Python side of case files and compare with the recorded results. Needs no R."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parity.files import CaseFile, MissingDataError, case_paths, data_path, load


@dataclass
class Outcome:
    """How one case went.

    Attributes
    ----------
    problems : list of str
        A line for each check that failed.
    skipped : str or None
        Why the case, or some of its checks, could not run.
    values : int
        How many numbers were compared with R's for closeness.
    largest_absolute, largest_relative : float
        The largest differences from R among them. Relative ones leave out values of R's that are no larger than
        the check's absolute tolerance.
    gaps : list of (dict, float)
        Each of those checks, with its largest relative difference.
    """

    problems: list[str] = field(default_factory=list)
    skipped: str | None = None
    values: int = 0
    largest_absolute: float = 0.0
    largest_relative: float = 0.0
    gaps: list[tuple[dict[str, Any], float]] = field(default_factory=list)

    def measure(self, got: np.ndarray, expected: np.ndarray, check: dict[str, Any]) -> None:
        """Take in the differences of one check."""
        finite = np.isfinite(got) & np.isfinite(expected)
        gap, size = np.abs(got[finite] - expected[finite]), np.abs(expected[finite])
        large = size > np.broadcast_to(check.get("atol", 0.0), got.shape)[finite]
        self.values += got.size
        self.largest_absolute = float(gap.max(initial=self.largest_absolute))
        self.gaps.append((check, float((gap[large] / size[large]).max(initial=0.0))))
        self.largest_relative = max(self.largest_relative, self.gaps[-1][1])


def helpers() -> dict[str, Any]:
    """The names that every case may use."""
    return {
        "np": np,
        "pd": pd,
        "P": data_path,
        "D": lambda name: pd.read_csv(data_path(f"{name}.csv", f"{name}.csv.gz")),
        "A": lambda x: np.asarray(x, dtype=float),
    }


def flatten(value: object) -> list:
    """The leaves of a value, row by row."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in flatten(item)]
    return np.asarray(value).ravel().tolist()


def mismatch(got: list, expected: list, check: dict[str, Any], outcome: Outcome) -> str | None:
    if len(got) != len(expected):
        return f"{len(got)} values, expected {len(expected)}"
    if any(isinstance(item, str) for item in expected):
        texts = [
            None if want is None and pd.isna(item) else str(item) for item, want in zip(got, expected, strict=True)
        ]
        return None if texts == expected else f"got {got}, expected {expected}"
    ours, theirs = np.array(got, dtype=float), np.array(expected, dtype=float)
    atol, compare = np.array(check.get("atol", 0.0)), check.get("compare", "close")
    if "r" in check and compare == "close":
        outcome.measure(ours, theirs, check)
    with np.errstate(invalid="ignore"):
        excess = {"close": np.abs(ours - theirs), "at_most": ours - theirs, "at_least": theirs - ours}[compare]
        within = (excess <= atol + np.array(check.get("rtol", 1e-8)) * np.abs(theirs)) & np.isfinite(theirs)
    ok = within | (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    if ok.all():
        return None
    first = int(np.argmin(ok))
    return f"{(~ok).sum()} of {ok.size} differ; [{first}] is {ours[first]:.12g}, expected {theirs[first]:.12g}"


def _run_check(check: dict[str, Any], scope: dict[str, Any], recorded: dict[str, list], outcome: Outcome) -> str | None:
    if "raises" in check:
        try:
            eval(check["py"], scope)
        except ValueError as error:
            named = check["raises"].lower() in str(error).lower()
            return None if named else f"message lacks {check['raises']!r}: {error}"
        return "no error was raised"
    if "r" in check and check["r"] not in recorded:
        return "R's result is not recorded; run python -m parity.record"
    expected = recorded[check["r"]] if "r" in check else flatten(check["value"])
    return mismatch(flatten(eval(check["py"], scope)), expected, check, outcome)


def run_case(file: CaseFile, case: dict[str, Any]) -> Outcome:
    """Run one case in a fresh namespace, with warnings silenced."""
    scope, outcome = helpers(), Outcome()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            exec(f"{file.spec.get('py', '')}\n{case.get('py', '')}", scope)
        except MissingDataError as error:
            return Outcome(skipped=str(error))
        except Exception as error:
            return Outcome([f"set-up: {type(error).__name__}: {error}"])
        for check in case["checks"]:
            try:
                problem = _run_check(check, scope, file.recorded.get(case["id"], {}), outcome)
            except MissingDataError as error:
                problem, outcome.skipped = None, str(error)
            except Exception as error:
                problem = f"{type(error).__name__}: {error}"
            if problem:
                outcome.problems.append(f"{check['py'][:70]}: {problem}"[:400])
    return outcome


def main(argv: Sequence[str] | None = None) -> int:
    """Check files of cases; the status is 1 if any case fails or none passes."""
    parser = argparse.ArgumentParser(prog="python -m parity.check", description=__doc__)
    parser.add_argument("files", type=Path, nargs="*", help="case files (default: all in parity/cases)")
    parser.add_argument("-k", default="", help="only ids that contain this text")
    parser.add_argument("-v", "--verbose", action="store_true", help="print each case's largest difference from R")
    args = parser.parse_args(argv)
    try:
        files = [load(path) for path in args.files or case_paths()]
    except (OSError, ValueError) as error:
        parser.error(str(error))
    tally = {"passed": 0, "failed": 0, "skipped": 0}
    for file in files:
        for case in file.cases(args.k):
            outcome = run_case(file, case)
            tally["failed" if outcome.problems else "skipped" if outcome.skipped else "passed"] += 1
            for problem in outcome.problems:
                print(f"FAIL {case['id']}: {problem}", flush=True)
            if outcome.skipped:
                print(f"SKIP {case['id']}: {outcome.skipped}", flush=True)
            if args.verbose and outcome.values:
                gaps = f"{outcome.largest_absolute:.1e} absolute, {outcome.largest_relative:.1e} relative"
                print(f"{case['id']}: {outcome.values} values within {gaps}", flush=True)
    print(", ".join(f"{count} {name}" for name, count in tally.items()))
    return 1 if tally["failed"] or not tally["passed"] else 0


if __name__ == "__main__":
    sys.exit(main())
