"""Run the R side of a case file and store the results beside it."""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from parity.files import CaseFile, data_folders, load

_OTHER_VERSION = 3  # R's exit status when a package is not at the version that the case asks for.

_R_HELPERS = r"""
.find <- function(names) {
  for (i in seq_along(.folders)) for (name in names[startsWith(names, .prefixes[i])]) {
    path <- file.path(.folders[i], substring(name, nchar(.prefixes[i]) + 1))
    if (file.exists(path)) return(path)
  }
  stop(names[1], " does not ship with the project, and LIFECOURSE_DATA names no folder with it")
}
P <- function(name) .find(name)
D <- function(name) read.csv(.find(paste0(name, c(".csv", ".csv.gz"))))
.flat <- function(x) {
  if (is.data.frame(x)) x <- as.matrix(x)
  x <- unclass(x)
  if (is.list(x)) return(unlist(lapply(x, .flat), use.names = FALSE))
  if (length(dim(x)) > 1) x <- aperm(x)
  if (is.character(x)) as.vector(x) else as.numeric(x)
}
.text <- function(x) {
  x <- .flat(x)
  if (is.character(x)) list(text = I(x)) else list(numbers = I(sprintf("%.17g", x)))
}
.versions <- function() {
  attached <- sort(setdiff(.packages(), c("base", getOption("defaultPackages"))))
  paste(c("R", attached), c(format(getRversion()), vapply(attached, function(p) format(packageVersion(p)), "")),
        collapse = ", ")
}
"""


class OtherVersionError(RuntimeError):
    """R has another version of a package than the one that a case must be recorded with."""


def _r_vector(items: Sequence[object]) -> str:
    return f"c({', '.join(json.dumps(str(item)) for item in items)})"


def _script(file: CaseFile, case: dict[str, Any], expressions: list[str], out: Path) -> str:
    prefixes, folders = zip(*data_folders(), strict=True)
    wanted = {**file.spec.get("versions", {}), **case.get("versions", {})}
    guards = [
        f"if (packageVersion({json.dumps(package)}) != {json.dumps(version)}) "
        f"{{ message({json.dumps(f'needs {package} {version}')}); quit(status = {_OTHER_VERSION}) }}"
        for package, version in wanted.items()
    ]
    return "\n".join(
        [
            *guards,
            f".prefixes <- {_r_vector(prefixes)}; .folders <- {_r_vector(folders)}",
            _R_HELPERS,
            file.spec.get("r", ""),
            case.get("r", ""),
            f".out <- list({', '.join(f'.text({{{expression}}})' for expression in expressions)})",
            f"jsonlite::write_json(list(values = .out, versions = .versions()), {json.dumps(str(out))})\n",
        ]
    )


def record_case(file: CaseFile, case: dict[str, Any]) -> None:
    """Evaluate one case in a fresh R process, and put its values and R's versions into `file`."""
    expressions = [check["r"] for check in case["checks"] if "r" in check]
    if not expressions:
        file.recorded.pop(case["id"], None)
        return
    with tempfile.TemporaryDirectory() as folder:
        script, out = Path(folder, "case.R"), Path(folder, "out.json")
        script.write_text(_script(file, case, expressions, out), encoding="utf-8")
        run = subprocess.run(["Rscript", script], capture_output=True, text=True, cwd=folder)
        if run.returncode:
            raise (OtherVersionError if run.returncode == _OTHER_VERSION else RuntimeError)(run.stderr[-600:].strip())
        answer = json.loads(out.read_text(encoding="utf-8"))
    values = [
        item["text"] if "text" in item else [float("nan" if n == "NA" else n) for n in item["numbers"]]
        for item in answer["values"]
    ]
    for expression, value in zip(expressions, values, strict=True):
        if not value:
            raise RuntimeError(f"{expression} gave no value")
    file.recorded[case["id"]] = dict(zip(expressions, values, strict=True))
    file.versions[case["id"]] = answer["versions"][0]


def main(argv: Sequence[str] | None = None) -> int:
    """Record a file of cases; the status is 1 if R fails on any. Those keep their earlier results."""
    parser = argparse.ArgumentParser(prog="python -m parity.record", description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("-k", default="", help="only ids that contain this text")
    args = parser.parse_args(argv)
    if not shutil.which("Rscript"):
        parser.error("recording needs Rscript on the PATH, with the R package jsonlite")
    try:
        file = load(args.file)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    tally = {"recorded": 0, "failed": 0, "left for another version": 0}
    for case in file.cases(args.k):
        try:
            record_case(file, case)
        except OtherVersionError as error:
            tally["left for another version"] += 1
            print(f"LEFT {case['id']}: {error}", flush=True)
        except RuntimeError as error:
            tally["failed"] += 1
            print(f"FAILED {case['id']}: {error}", flush=True)
        else:
            tally["recorded"] += 1
            file.save()
    print(", ".join(f"{count} {name}" for name, count in tally.items()))
    return 1 if tally["failed"] or not any(tally.values()) else 0


if __name__ == "__main__":
    sys.exit(main())
