import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# A job started in the background inherits Ctrl-C as ignored, which the tests of interruption would wait on.
signal.signal(signal.SIGINT, signal.default_int_handler)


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


@pytest.fixture(scope="module")
def client():
    """A two-process Dask cluster on loopback."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 1},
        ) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected
