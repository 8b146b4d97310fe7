import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of data that may not ship with the project."""
    folder = os.environ.get("LIFECOURSE_DATA")
    if not folder:
        pytest.skip("LIFECOURSE_DATA is not set")
    return Path(folder)
