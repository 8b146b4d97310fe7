"""Run every case and write docs/parity.md: ``python -m parity.report``."""

import re
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from parity.check import Outcome, run_case
from parity.exports import PACKAGES, Export, exports
from parity.files import ROOT, CaseFile, case_paths, load

REPORT = ROOT.parent / "docs" / "parity.md"
_DIFFERENCES = ROOT.parent / "docs" / "differences-from-r.md"
_TIGHT = 1e-6

_INTRODUCTION = """# Parity with R

`make parity` writes this page by running the cases in [`parity/`](../parity/README.md) against results recorded from
{versions}. Of {total} cases, {passed} passed, {failed} failed, and {skipped} were skipped for want of data that does
not ship. `make parity-live` runs the R side again with the R that is installed, and reports what has drifted.

- **Cases** counts the cases that call the function by name, so not those that reach a method through `tidy`. Plots,
  printing and accessors are covered by tests of their content.
- **Formula** is the largest relative difference from R in the checks that compare one formula with another, whose
  tolerance is 1e-6 or tighter. **Fitted** is the same for the rest, which compare where two optimisers stopped, or two
  random approximations; it is largest for estimates near zero. A check counts for the functions that it names, or if
  it names none, for those in its case's set-up.
- **Known differences** counts the function's rows in [Differences from R](differences-from-r.md).
- R-INLA and BAPC were not run. Their cases compare with published output and independent calculations, so they have no
  difference from R to show; see [inlapy](inlapy.md).
"""


@dataclass(frozen=True)
class _Run:
    file: CaseFile
    case: dict[str, Any]
    outcome: Outcome

    @property
    def set_up(self) -> str:
        """The case's own code, with the functions of its file that it calls."""
        own = "\n".join([self.case.get("py", ""), *(check["py"] for check in self.case["checks"])])
        functions = re.findall(r"^def (\w+)(\(.*(?:\n[ \t].*)*)", self.file.spec.get("py", ""), re.MULTILINE)
        return "\n".join([self.case.get("py", ""), *(body for name, body in functions if f"{name}(" in own)])


def _calls(export: Export, code: str) -> bool:
    method = export.python_name.removesuffix("_msm")
    patterns = [rf"(?<![\w\"'-]){re.escape(export.python_name)}(?![\w\"'-])", rf"\.{re.escape(method)}\("]
    return any(re.search(pattern, code) for pattern in patterns)


def _row(export: Export, siblings: list[Export], runs: list[_Run], differences: list[str]) -> str:
    cases = 0
    gaps: dict[bool, list[float]] = {True: [], False: []}
    for run in runs:
        in_set_up = _calls(export, run.set_up)
        cases += in_set_up or any(_calls(export, check["py"]) for check in run.case["checks"])
        for check, gap in run.outcome.gaps:
            if _calls(export, check["py"]) or (in_set_up and not any(_calls(other, check["py"]) for other in siblings)):
                gaps[max(np.max(check.get("rtol", 0)), np.max(check.get("atol", 0))) <= _TIGHT].append(gap)
    formula, fitted = (
        f"{max(gaps[tight]):.0e}".replace("0e+00", "0") if gaps[tight] else "" for tight in (True, False)
    )
    known = sum(f"`{export.r_name}`" in names for names in differences)
    return f"| `{export.r_name}` | `{export.python_name}` | {cases} | {formula} | {fitted} | {known or ''} |"


def write(runs: list[_Run]) -> str:
    rows = [line for line in _DIFFERENCES.read_text(encoding="utf-8").splitlines() if line.startswith("| ")]
    differences = [row.split("|")[1] for row in rows]
    versions = {part for run in runs for part in run.file.versions.get(run.case["id"], "").split(", ")}
    failed = sum(bool(run.outcome.problems) for run in runs)
    skipped = sum(bool(run.outcome.skipped) and not run.outcome.problems for run in runs)
    parts = [
        _INTRODUCTION.format(
            versions=", ".join(sorted(version for version in versions if version.split(" ")[0] in ("R", *PACKAGES))),
            total=len(runs),
            passed=len(runs) - failed - skipped,
            failed=failed,
            skipped=skipped,
        )
    ]
    for package, python in PACKAGES.items():
        siblings = [export for export in exports() if export.r_package == package]
        own = [run for run in runs if python in run.file.spec.get("py", "") and not run.outcome.skipped]
        parts += [
            f"## {package} and {python}\n",
            "| R | Python | Cases | Formula | Fitted | Known differences |",
            "|---|---|---|---|---|---|",
        ]
        parts += [*(_row(export, siblings, own, differences) for export in siblings), ""]
    return "\n".join(parts)


def main() -> int:
    """Write the page; the status is 1 if a case fails."""
    runs = [_Run(file, case, run_case(file, case)) for file in map(load, case_paths()) for case in file.cases()]
    REPORT.write_text(write(runs), encoding="utf-8")
    problems = [f"FAIL {run.case['id']}: {problem}" for run in runs for problem in run.outcome.problems]
    print(*problems, f"Wrote {REPORT.name} from {len(runs)} cases.", sep="\n")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
