"""Record the cases again with the installed R, and report what has drifted from the committed results."""

import argparse
import shutil
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from parity.check import Outcome, mismatch
from parity.files import CaseFile, case_paths, load
from parity.record import record_case


def drift(committed: CaseFile, fresh: CaseFile, case: dict[str, Any]) -> list[str]:
    """A line for each of a case's results that R now gives otherwise, by the check's own tolerance."""
    try:
        record_case(fresh, {name: value for name, value in case.items() if name != "versions"})
    except RuntimeError as error:
        return [f"R fails: {' '.join(str(error).split())[-200:]}"]
    old, new = committed.recorded.get(case["id"], {}), fresh.recorded.get(case["id"], {})
    return [
        f"{check['r'][:70]}: {problem}"[:300]
        for check in case["checks"]
        if "r" in check and (problem := mismatch(new[check["r"]], old.get(check["r"], []), check, Outcome()))
    ]


def main(argv: Sequence[str] | None = None) -> int:
    """The status is 1 if anything drifted. The committed results are left as they are."""
    parser = argparse.ArgumentParser(prog="python -m parity.live", description=__doc__)
    parser.add_argument("files", type=Path, nargs="*", help="case files; by default all")
    parser.add_argument("-k", default="", help="only ids that contain this text")
    parser.add_argument("--out", type=Path, default=Path("output/parity-live"), help="folder for the new results")
    args = parser.parse_args(argv)
    if not shutil.which("Rscript"):
        parser.error("this needs Rscript on the PATH, with the R packages jsonlite, msm and stpm")
    args.out.mkdir(parents=True, exist_ok=True)
    same = drifted = 0
    for committed in map(load, args.files or case_paths()):
        spec = {name: value for name, value in committed.spec.items() if name != "versions"}
        fresh = replace(committed, path=args.out / committed.path.name, spec=spec, recorded={}, versions={})
        for case in (case for case in committed.cases(args.k) if case["id"] in committed.recorded):
            lines = drift(committed, fresh, case)
            then, now = committed.versions.get(case["id"]), fresh.versions.get(case["id"])
            if lines:
                print(
                    f"DRIFT {committed.path.stem}:{case['id']} (was {then}; now {now})",
                    *lines,
                    sep="\n    ",
                    flush=True,
                )
            same, drifted = same + (not lines), drifted + bool(lines)
        fresh.save()
    print(f"{same} cases unchanged, {drifted} drifted; the new results are in {args.out}")
    return 1 if drifted else 0


if __name__ == "__main__":
    sys.exit(main())
