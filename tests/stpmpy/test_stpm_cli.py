import json

import numpy as np
import pandas as pd
import pytest

import stpmpy as sp
from stpmpy.cli import main


@pytest.fixture(scope="module")
def visits():
    return sp.datasets.longdat().query("ID <= 250")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, visits):
    monkeypatch.chdir(tmp_path)
    visits.to_csv("visits.csv", index=False)

    def call(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return call


def test_a_fit_is_corrected_and_saved(run, visits, tmp_path):
    status, out, _ = run(
        "fit visits.csv --model continuous --gomp --biomarkers dbp --predict 5,10 --json --out results"
    )
    expected = sp.spm_continuous(sp.prepare_data(visits, covariates="DBP", corrected=True), gomp=True, corrected=True)
    assert status == 0 and json.loads(out)["converged"]
    assert json.loads(out)["LogLik"] == pytest.approx(expected.LogLik)
    np.testing.assert_allclose(pd.read_csv("results/estimates.csv").se, expected.estimates_table().se, rtol=1e-6)
    names = {"estimates.csv", "predictions.csv", "trajectories.png", "hazard.png", "survival.png"}
    assert {path.name for path in (tmp_path / "results").iterdir()} == names


def test_as_r_gives_r_numbers_with_a_warning(run, few):
    few.to_csv("long.csv", index=False)
    _, out, err = run("fit long.csv --as-r --start b=4 --json")
    assert json.loads(out)["LogLik"] == sp.spm_continuous(few, b=4, corrected=False).LogLik
    assert "not its logarithm" in err


def test_a_long_file_is_read_by_its_names(run, few):
    few.to_csv("long.csv", index=False)
    few.iloc[:, ::-1].assign(remarks="checked").to_csv("other.csv", index=False)
    status, out, err = run("fit other.csv --model discrete")
    assert status == 0 and out == run("fit long.csv --model discrete")[1] and "remarks" in err


def test_a_hypothesis_is_tested(run):
    _, out, _ = run("fit visits.csv --model time-dependent --biomarkers DBP --formula f1t=u+v*t --lrtest H04 --json")
    assert json.loads(out)["lr_test_df"] == 1 and len(json.loads(out)["null"]) == 6


def test_missing_visits_are_dropped_only_on_request(run, visits):
    visits.assign(DBP=visits.DBP.mask(visits.index % 9 == 2)).to_csv("gaps.csv", index=False)
    assert "'DBP' is missing" in run("fit gaps.csv --biomarkers DBP")[2]
    status, out, err = run("fit gaps.csv --biomarkers DBP --drop-missing")
    assert status == 0 and "Converged." in out and "left out" in err


def test_a_semicolon_file_gives_the_same_fit(run, visits):
    visits.to_csv("european.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    assert run("fit european.csv --model discrete")[1] == run("fit visits.csv --model discrete")[1] != ""


def test_simulate_writes_the_functions_table(run, tmp_path):
    pair = "--set a=-0.1,0.05,0,-0.2 --set f1=80,25 --set Q=1e-5,0,0,1e-5 --set f=80,25 --set b=4,1 --ystart 80,25"
    assert run(f"simulate -N 5 --seed 1 {pair} --out made")[0] == 0
    values = ([[-0.1, 0.05], [0, -0.2]], [80, 25], np.eye(2) * 1e-5, [80, 25], [4, 1])
    expected = sp.simdata_cont(5, *values, ystart=[80, 25], seed=1, corrected=True)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "made" / "simulated.csv"), expected)
    assert run("simulate --model discrete -N 3 --seed 2 --as-r")[1] == sp.simdata_discr(3, seed=2).to_csv(index=False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit visits.csv --age Aeg", "Did you mean 'Age'"),
        ("fit visits.csv --model discrete --gomp", "--gomp does not apply"),
        ("fit visits.csv --start q=1", "Did you mean 'Q'"),
        ("fit visits.csv --model time-dependent", "one variable"),
        ("simulate --formula at=1", "--formula does not apply"),
        ("simulate --set b", "NAME=VALUE"),
    ],
)
def test_bad_input_gets_one_line(run, line, message):
    status, out, err = run(line)
    assert status != 0 and out == "" and err.count("\n") == 1 and message in err
