"""Run benchmarks, each in its own process, and print Markdown tables."""

import argparse
import os
import platform
import subprocess
import sys

QUICK = ("msm", "msm_large", "msm_simulation", "dementia", "stpm", "nhanes", "inla", "studies")
LONG = ("dementia_fit", "nhanes_stan")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(QUICK + LONG)}; by default all but the last two")
names = parser.parse_args().names or QUICK
if unknown := set(names) - {*QUICK, *LONG}:
    parser.error(f"there is no benchmark called {', '.join(sorted(unknown))}")
print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores", flush=True)
sys.exit(max(abs(subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode) for name in names))
