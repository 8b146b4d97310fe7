"""Clocks, child processes and tables shared by the benchmarks."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_R_HELPERS = """
timed <- function(job, repeats = 1) {
  runs <- lapply(seq_len(repeats), function(i) system.time(value <<- job()))
  list(wall = median(sapply(runs, `[[`, "elapsed")), cpu = median(sapply(runs, function(t) sum(t[1:2]))))
}
"""


@dataclass(frozen=True)
class Timing:
    """Median seconds of a job, and what its last run returned."""

    wall: float
    cpu: float
    value: Any


def timed(job: Callable[[], Any], repeats: int = 5, warm: bool = True) -> Timing:
    """Time a job, after one run that is not counted if `warm`."""
    if warm:
        job()
    walls, cpus = [], []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        value = job()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return Timing(statistics.median(walls), statistics.median(cpus), value)


def run_r(script: str) -> Any:
    """Run R code and return the list that it leaves in ``result``.

    The code may call ``timed(function() ..., repeats)``, which gives ``wall`` and ``cpu`` and sets ``value``.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "job.R"), Path(folder, "out.json")
        save = f"jsonlite::write_json(result, {json.dumps(str(out))}, auto_unbox = TRUE, digits = NA)"
        source.write_text(f"{_R_HELPERS}\n{script}\n{save}\n")
        run = subprocess.run(["Rscript", source], capture_output=True, text=True, errors="replace", cwd=folder)
        if run.returncode:
            raise RuntimeError(f"R failed: {run.stderr[:800]}")
        return json.loads(out.read_text())


def run_python(script: str, environment: Mapping[str, str] | None = None) -> dict[str, Any]:
    """Run code in a new process; returns the dict it leaves in ``result``, with ``process_wall`` and ``peak_mb``."""
    # VmHWM, unlike ru_maxrss, is not inherited from the parent process.
    report = (
        "import json, pathlib, re\n"
        "peak = re.search(r'VmHWM:\\s*(\\d+)', pathlib.Path('/proc/self/status').read_text())\n"
        "print(json.dumps({**result, 'peak_mb': int(peak[1]) / 1024}))"
    )
    start = time.perf_counter()
    run = subprocess.run(
        [sys.executable, "-c", f"result = {{}}\n{script}\n{report}"],
        capture_output=True,
        text=True,
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "", **(environment or {})},
    )
    wall = time.perf_counter() - start
    if run.returncode:
        raise RuntimeError(f"Python failed: {run.stderr[-800:]}")
    return {**json.loads(run.stdout.splitlines()[-1]), "process_wall": wall}


def print_table(title: str, rows: Sequence[Mapping[str, object]]) -> None:
    """Print rows as a Markdown table, with floats to three figures."""

    def cell(value: object) -> str:
        return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}") if isinstance(value, float) else str(value)

    columns = list(rows[0])
    lines = [columns, ["---"] * len(columns), *([cell(row[name]) for name in columns] for row in rows)]
    print(f"\n### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
