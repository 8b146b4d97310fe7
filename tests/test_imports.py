import subprocess
import sys

import pytest

HEAVY = ("nutpie", "arviz", "pytensor", "statsmodels", "matplotlib")


@pytest.mark.parametrize("package", ["msmpy", "stpmpy"])
def test_importing_loads_no_heavy_library(package):
    code = f"import sys, {package}; print(*(name for name in {HEAVY} if name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []
