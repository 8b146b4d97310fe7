import json

import pandas as pd
import pytest

import msmpy
from msmpy import transplant
from msmpy.cli import main

CAV = "--state state --time years --subject PTNUM --transitions 1-2,1-4,2-1,2-3,2-4,3-2,3-4 --deathexact 4"
HIDDEN = "--transitions 1-2,1-4,2-3,2-4,3-4 --deathexact 4 --misclassification 1-2,2-1,2-3,3-2"


@pytest.fixture
def run(tmp_path, capsys):
    def command(data, options, *more):
        data.to_csv(tmp_path / "visits.csv", index=False)
        status = main(["fit", str(tmp_path / "visits.csv"), *options.split(), *more])
        return status, *capsys.readouterr()

    return command


def test_json_tables_and_plots(run, tmp_path):
    status, out, _ = run(msmpy.datasets.cav(), CAV, "--covariates", "~ age", "--json", "--out", str(tmp_path / "out"))
    result = json.loads(out)
    assert (status, result["converged"], result["df"]) == (0, True, 14)
    assert result["minus2loglik"] == pytest.approx(3933.08835, abs=1e-4)
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {
        "parameters.csv",
        "qmatrix.csv",
        "sojourn.csv",
        "hazard_ratios.csv",
        "prevalence.png",
        "survival.png",
    }
    assert pd.read_csv(tmp_path / "out" / "hazard_ratios.csv")["HR"].tolist() == pytest.approx(
        [row["HR"] for row in result["hazard_ratios"]]
    )


def test_misclassification_finds_its_own_start(run):
    _, out, _ = run(
        msmpy.datasets.cav(), f"--state state --time years --subject PTNUM {HIDDEN} --obstrue firstobs --json"
    )
    assert json.loads(out)["minus2loglik"] == pytest.approx(3933.7379, abs=1e-3)


def test_delayed_enrollment(run):
    data = transplant.simulate(500, delayed=True, seed=1)
    delayed = (
        "--initprobs 0.95,0.04,0.01,0 --baseline-time 0 --enrollment-states 1,2,3 --time-step 1 --covariates ~years"
    )
    _, out, _ = run(data, f"--state state --time years --subject id {HIDDEN} {delayed} --json")
    fit = msmpy.msm(
        "state ~ years", "id", data, [[0, 0.08, 0, 0.05], [0, 0, 0.33, 0.02], [0, 0, 0, 0.12], [0, 0, 0, 0]],
        ematrix=[[0, 0.01, 0, 0], [0.24, 0, 0.06, 0], [0, 0.11, 0, 0], [0, 0, 0, 0]], initprobs=[0.95, 0.04, 0.01, 0],
        deathexact=4, covariates="~ years", baseline_time=0, enrollment_states=[1, 2, 3], time_step=1,
    )  # fmt: skip
    assert json.loads(out)["minus2loglik"] == pytest.approx(fit.minus2loglik, abs=1e-4)


def test_the_right_number_is_the_default(run):
    options = "--state state --time months --subject ptnum --transitions 1-2,2-3,3-4 --pci 15 --json"
    right, as_r = (json.loads(run(msmpy.datasets.psor(), options, *more)[1]) for more in ([], ["--as-r"]))
    assert right["minus2loglik"] < as_r["minus2loglik"] - 1
    assert right["warnings"] == as_r["warnings"] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (CAV.replace("years", "yeers"), "Did you mean 'years'"),
        (CAV.replace("2-1,", "").replace(",3-2", ""), "visits.csv, row"),
        (CAV.replace("1-2,", "1>2,"), "such as 1-2"),
        (f"{CAV} --misclassification 1-5", "beyond the 4"),
    ],
)
def test_bad_input_gets_one_line(run, options, message):
    status, out, error = run(msmpy.datasets.cav(), options)
    assert status != 0
    assert (out, error.count("\n")) == ("", 1)
    assert message in error


def test_a_label_cannot_become_a_spreadsheet_formula(run, tmp_path):
    psor = msmpy.datasets.psor().rename(columns={"hieffusn": "=high"})
    options = "--state state --time months --subject ptnum --transitions 1-2,2-3,3-4 --covariates ~`=high`"
    assert run(psor, options, "--out", str(tmp_path))[0] == 0
    assert not pd.read_csv(tmp_path / "hazard_ratios.csv")["covariate"].str.startswith("=").any()
