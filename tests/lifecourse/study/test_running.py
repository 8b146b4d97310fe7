import functools
import random
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from lifecourse import DataWarning, InputError, load_study, replicate_seed, run_study
from lifecourse.random import stream
from lifecourse.study.scenarios import seed_for

STORED = Path(__file__).parents[1] / "stored" / "study-v1"
calls = []


def mean_of(seed, n, shift=0.0):
    calls.append(seed)
    x = np.random.default_rng(seed).normal(shift, size=n)
    return pd.DataFrame({"parameter": ["mean", "first"], "estimate": [x.mean(), x[0]], "truth": shift, "se": 1.0})


def awkward(seed, n):
    if seed % 5 == 0:
        raise ArithmeticError(f"singular at {seed}")
    if seed % 5 == 1:
        warnings.warn("slow", RuntimeWarning, stacklevel=1)
    return {"parameter": ["a", "β"], "estimate": [seed / n, np.nan], "truth": 0.1, "se": [1, np.inf], "ok": True}


def test_the_table_has_a_fixed_order():
    table = run_study(mean_of, {"n": [5, 3], "shift": [0.0, 1.5]}, replicates=2).table
    assert list(table) == ["scenario", "n", "shift", "replicate", "seed", "parameter", "estimate", "truth", "se"]
    assert list(table["scenario"][::4]) == ["n=5, shift=0.0", "n=5, shift=1.5", "n=3, shift=0.0", "n=3, shift=1.5"]
    assert list(table["replicate"]) == [1, 1, 2, 2] * 4
    assert table["estimate"].iloc[-1] == mean_of(table["seed"].iloc[-1], 3, 1.5)["estimate"][1]


def test_more_scenarios_and_replicates_change_no_earlier_result():
    small = run_study(mean_of, {"n": [5], "shift": 1.0}, replicates=3, seed=7).table
    large = run_study(mean_of, [{"n": 9, "shift": 1.0}, {"n": np.int64(5), "shift": 1.0}], replicates=6, seed=7).table
    assert_frame_equal(large.query("n == 5 and replicate <= 3").reset_index(drop=True), small, check_exact=True)
    assert large["seed"].nunique() == 12
    assert small["seed"][4] == replicate_seed(7, {"shift": 1, "n": 5}, 3) != replicate_seed(8, {"shift": 1, "n": 5}, 3)


@given(st.integers(0, 2**64), st.text(max_size=5))
def test_replicates_of_a_scenario_never_share_a_seed(seed, key):
    seeds = {seed_for(seed, key, number) for number in range(1, 301)}
    assert len(seeds) == 300 and min(seeds) >= 0 and max(seeds) < 2**31


def test_shared_streams_are_seeded_for_each_replicate_and_given_back():
    def careless(_seed, grows):
        grows.append(0)
        draws = [np.random.random(), random.random(), stream().runif(1)[0], len(grows)]
        return pd.DataFrame({"parameter": list("abcd"), "estimate": draws})

    expected = stream(5).runif(1)
    stream(5)
    study = run_study(careless, [{"grows": []}], replicates=3)
    assert stream().runif(1) == expected
    assert list(study.rerun("grows=[]", 3)["estimate"]) == list(study.table["estimate"][-4:])
    assert study.table["estimate"].nunique() == 10


def test_failures_and_warnings_are_listed_and_the_rest_goes_on():
    with pytest.warns(DataWarning, match=r"of 40 replicates failed.*singular.*gave warnings.*slow"):
        study = run_study(awkward, {"n": [1, 2]}, replicates=20)
    first = study.failures.iloc[0]
    assert first["message"] == f"ArithmeticError: singular at {first['seed']}" and "in awkward" in first["traceback"]
    assert len(study.table) == 2 * (40 - len(study.failures))
    assert set(study.warnings["seed"]) == {seed for seed in study.table["seed"] if seed % 5 == 1}
    with pytest.raises(ArithmeticError, match=str(first["seed"])):
        study.rerun({"n": first["n"]}, first["replicate"])


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "must return a DataFrame"),
        ({"parameter": "a", "est": 1}, "no column 'estimate'"),
        ({"parameter": "a", "estimate": "1"}, "holds the text"),
        ({"parameter": ["a", "a"], "estimate": 1}, "'a' twice"),
        ({"parameter": "a", "estimate": 1, "lower": 0}, "both 'lower' and 'upper'"),
        ({"parameter": "a", "estimate": 1, "n": 3}, "column 'n'.*Rename"),
    ],
)
def test_a_malformed_table_is_a_failure_with_its_reason(returned, message):
    with pytest.warns(DataWarning, match=message):
        study = run_study(lambda _seed, **_values: returned, {"n": 4}, replicates=2)
    assert study.table.empty and list(study.performance()["failures"]) == [2]
    assert "2 of 2 replicates failed" in repr(study)


def test_scenarios_may_hold_functions_arrays_and_names_that_the_tables_use():
    def replicate(_seed, estimator, bias, q):
        return pd.DataFrame({"estimate": estimator(q) + bias}, index=pd.Index(["a"], name="parameter"))

    study = run_study(replicate, {"estimator": [np.mean, max], "bias": 1, "q": [np.arange(30.0)]}, replicates=1)
    performance = study.performance()
    assert performance[["estimator", "scenario_bias", "mean"]].values.tolist() == [["mean", 1, 15.5], ["max", 1, 30]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenarios": {"size": [1]}}, "do not fit the function"),
        ({"scenarios": {"n": []}}, "no values"),
        ({"scenarios": {"n": [1, 1.0]}}, "twice"),
        ({"scenarios": {"n": [lambda: 1]}}, "cannot hold"),
        ({"scenarios": {"n": 1, "seed": 1}}, "cannot set 'seed'"),
        ({"scenarios": [1, 2]}, "must be a dict"),
        ({"replicates": 0}, "replicates must"),
        ({"seed": None}, "seed must"),
        ({"store": __file__}, "is a file"),
        ({"worker": 2}, "Did you mean 'workers'"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(arguments, message):
    with pytest.raises(InputError, match=message):
        run_study(mean_of, **{"scenarios": {"n": [2]}, **arguments})


def test_a_store_resumes_and_keeps_what_was_not_asked_for(tmp_path):
    run_study(mean_of, {"n": [2, 3]}, replicates=4, store=tmp_path)
    calls.clear()
    resumed = run_study(mean_of, {"n": [4, 2]}, replicates=5, store=tmp_path)
    assert len(calls) == 6
    assert_frame_equal(resumed.table, run_study(mean_of, {"n": [4, 2]}, replicates=5).table, check_exact=True)
    assert load_study(tmp_path).scenarios[["n", "replicates"]].values.tolist() == [[4, 5], [2, 5], [3, 4]]
    assert len(run_study(mean_of, {"n": [2]}, replicates=1, store=tmp_path).table) == 2


def test_a_store_of_another_seed_is_refused_and_another_function_is_noticed(tmp_path):
    run_study(mean_of, {"n": 2}, replicates=2, seed=1, store=tmp_path)
    with pytest.raises(InputError, match="made with seed=1, not seed=2"):
        run_study(mean_of, {"n": 2}, replicates=2, seed=2, store=tmp_path)
    with pytest.warns(DataWarning, match="2 replicates .* different version"):
        run_study(functools.partial(mean_of, shift=1), {"n": 2}, replicates=3, seed=1, store=tmp_path)
    with pytest.raises(InputError, match="no study store"):
        load_study(tmp_path / "absent")


def test_failed_replicates_are_tried_again(tmp_path):
    with pytest.warns(DataWarning, match="3 of 3"):
        run_study(lambda _seed, n: n / 0, {"n": 2}, replicates=3, store=tmp_path)
    assert len(load_study(tmp_path).failures) == 3
    assert len(run_study(mean_of, {"n": 2}, replicates=3, store=tmp_path).table) == 6
    assert load_study(tmp_path).failures.empty


def test_cut_and_altered_lines_are_computed_again(tmp_path):
    whole = run_study(mean_of, {"n": 2}, replicates=5, store=tmp_path).table
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(b'"se":[1.0', b'"se":[7.0', 1)[:-20])
    calls.clear()
    with pytest.warns(DataWarning, match="1 damaged"):
        assert_frame_equal(run_study(mean_of, {"n": 2}, replicates=5, store=tmp_path).table, whole, check_exact=True)
    assert len(calls) == 2


def test_ctrl_c_loses_nothing(tmp_path):
    def interrupted(seed, n):
        if seed == replicate_seed(1, {"n": 2}, 4):
            raise KeyboardInterrupt
        return mean_of(seed, n)

    with pytest.warns(DataWarning, match="only 3 of its 9"):
        partial = run_study(interrupted, {"n": 2}, replicates=9)
    with pytest.raises(KeyboardInterrupt):
        run_study(interrupted, {"n": 2}, replicates=9, store=tmp_path)
    assert_frame_equal(load_study(tmp_path).table, partial.table)


@pytest.mark.filterwarnings("ignore::lifecourse.DataWarning")
def test_a_store_of_format_version_1_opens_and_resumes(tmp_path):
    fresh, stored = run_study(awkward, {"n": [1, 2]}, replicates=6, seed=3), load_study(STORED)
    assert len(stored.failures) and len(stored.warnings)
    assert_frame_equal(stored.table, fresh.table, check_exact=True)
    assert_frame_equal(stored.warnings, fresh.warnings)
    assert list(stored.failures["message"]) == list(fresh.failures["message"])
    shutil.copytree(STORED, tmp_path / "copy")
    resumed = run_study(lambda _seed, n: n / 0, {"n": [1, 2]}, replicates=6, seed=3, store=tmp_path / "copy")
    assert_frame_equal(resumed.table, fresh.table, check_exact=True)


def test_the_bar_counts_replicates(capsys):
    run_study(mean_of, {"n": [2, 3]}, replicates=4, progress=True)
    assert "8/8" in capsys.readouterr().err
