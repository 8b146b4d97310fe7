"""The table is the same on workers, on a cluster, and after processes are killed."""

import os
import signal
import subprocess
import sys
import textwrap
import time

import pytest
from pandas.testing import assert_frame_equal

from lifecourse import DataWarning, load_study, replicate_seed, run_study
from lifecourse.parallel import parallel_map

pytestmark = pytest.mark.skipif(os.name != "posix", reason="kills processes with SIGKILL")

# As text, so that another process can run it too. The replicate with the fatal seed kills its process.
SOURCE = """
import os, pathlib, signal
import numpy as np

def make_replicate(fatal=None, only_once=None):
    def replicate(seed, n):
        if seed == fatal and not (only_once and os.path.exists(only_once)):
            if only_once:
                pathlib.Path(only_once).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        x = np.random.default_rng(seed).normal(size=(n, 40))
        slopes = np.linalg.solve(x.T @ x, x.T @ np.random.normal(size=n))[:2]
        return {"parameter": ["a", "b"], "estimate": slopes, "truth": 0, "se": n**-0.5}
    return replicate
"""
STUDY = {"scenarios": {"n": [100, 400]}, "replicates": 30, "seed": 4}
FATAL = replicate_seed(4, {"n": 400}, 12)


def make_replicate(*arguments):
    namespace = {"__name__": "__main__"}
    exec(SOURCE, namespace)
    return namespace["make_replicate"](*arguments)


@pytest.fixture(scope="module")
def expected():
    return run_study(make_replicate(), **STUDY).table


def test_two_workers_give_the_same_table_though_one_is_killed(expected, tmp_path):
    study = run_study(make_replicate(FATAL, str(tmp_path / "killed")), **STUDY, workers=2)
    assert (tmp_path / "killed").exists() and study.failures.empty
    assert_frame_equal(study.table, expected, check_exact=True)


@pytest.mark.slow
def test_a_replicate_that_always_kills_its_worker_costs_only_itself(expected):
    with pytest.warns(DataWarning, match="1 of 60 replicates failed.*died"):
        study = run_study(make_replicate(FATAL), **STUDY, workers=2)
    assert list(study.failures["seed"]) == [FATAL]
    assert_frame_equal(study.table, expected[expected["seed"] != FATAL].reset_index(drop=True), check_exact=True)


def test_a_dask_cluster_gives_the_same_table(expected, client, tmp_path):
    assert_frame_equal(
        run_study(make_replicate(), **STUDY, client=client, store=tmp_path).table, expected, check_exact=True
    )
    assert_frame_equal(load_study(tmp_path).table, expected, check_exact=True)
    assert parallel_map(lambda pair: pair[1] ** 2, [(abs, k) for k in range(9)], client=client) == [
        k**2 for k in range(9)
    ]


def test_a_function_with_large_data_reaches_dask_workers(client):
    data = list(range(100_000))
    assert parallel_map(lambda k: data[-k], [1, 2, 3], client=client) == [99_999, 99_998, 99_997]


def test_a_killed_dask_worker_loses_nothing(expected, client, tmp_path):
    study = run_study(make_replicate(FATAL, str(tmp_path / "killed")), **STUDY, client=client)
    assert (tmp_path / "killed").exists() and study.failures.empty
    assert_frame_equal(study.table, expected, check_exact=True)


@pytest.mark.slow
def test_a_replicate_that_always_kills_its_dask_worker_costs_only_itself(expected, client):
    with pytest.warns(DataWarning, match="1 of 60 replicates failed.*died"):
        study = run_study(make_replicate(FATAL), **STUDY, client=client)
    assert_frame_equal(study.table, expected[expected["seed"] != FATAL].reset_index(drop=True), check_exact=True)


def test_a_study_resumes_after_kill_9(expected, tmp_path):
    script = f"{SOURCE}\nfrom lifecourse import run_study\n"
    script += f"run_study(make_replicate({FATAL}), **{STUDY}, store={str(tmp_path)!r})"
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert list(load_study(tmp_path).scenarios["replicates"]) == [12, 11]
    assert_frame_equal(run_study(make_replicate(), **STUDY, store=tmp_path).table, expected, check_exact=True)


@pytest.mark.slow
def test_workers_do_not_outlive_a_killed_study():
    script = """
        import os, time
        from lifecourse import run_study
        run_study(lambda seed: print(os.getpid(), flush=True) or time.sleep(60), replicates=1, workers=2)
    """
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(script)], stdout=subprocess.PIPE) as study:
        assert int(study.stdout.readline()) != study.pid
        study.kill()
        start = time.monotonic()
        study.stdout.read()  # Ends when the last process that holds the pipe is gone.
    assert time.monotonic() - start < 50
