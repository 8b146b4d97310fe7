import json

import pandas as pd
import pytest

from inlapy import BAPC, APCList, datasets, inla, inlares
from inlapy.cli import main

COX = ["--time", "futime", "--event", "death"]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    datasets.mgus2().iloc[::4].to_csv("patients.csv", index=False)
    counts, years = datasets.mi_counts().iloc[18:, 4:], datasets.mi_pyrs().iloc[18:, 4:]
    counts = counts.loc[:2011].reindex(counts.index)
    counts.to_csv("counts.csv")
    years.to_csv("years.csv")
    pd.DataFrame({"cases": counts.stack(), "pyrs": years.stack()}).rename_axis(["year", "age"]).to_csv("long.csv")
    return tmp_path


def as_json(capsys, *words):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_cox(files, capsys, pc):
    options = ["--covariates", "~ sex", "--smooth", "age", "--prior", "pc", "--intervals", "6", "--out", "results"]
    result = as_json(capsys, "cox", "patients.csv", *COX, *options)
    hazard = {"n_intervals": 6, "hyper": pc, "scale_model": True}
    formula = "inla_surv(futime, death) ~ sex + f(age, model='rw2', scale_model=True, hyper=pc)"
    fit = inla(
        formula, "coxph", data="patients.csv", control_hazard=hazard, control_compute={"dic": True}, env={"pc": pc}
    )
    assert result["dic"] == pytest.approx(fit.dic.dic) and result["hazard_ratios"][0]["parameter"] == "sexM"
    assert {"baseline.png", "effect_age.csv", "fixed.csv"} <= {path.name for path in (files / "results").iterdir()}


@pytest.mark.usefixtures("files")
def test_cox_leaves_out_subjects_without_a_covariate(capsys):
    patients = pd.read_csv("patients.csv")
    patients.assign(age=patients["age"].mask(patients.index == 4)).to_csv("gaps.csv", index=False)
    result = as_json(capsys, "cox", "gaps.csv", *COX, "--covariates", "age")
    assert result["subjects"] == len(patients) - 1 and "gaps.csv, row 6" in result["warnings"][0]
    assert as_json(capsys, "cox", "gaps.csv", *COX, "--covariates", "age", "--as-r")["subjects"] == len(patients)


def test_bapc_long_and_wide(files, capsys):
    options = ["--model", "ap", "--stdweight", "4,3,2,1", "--second-diff"]
    long = as_json(capsys, "bapc", "long.csv", *options)
    assert main(["bapc", "counts.csv", "--wide", "--population", "years.csv", *options, "--out", "results"]) == 0
    assert f"(DIC): {long['dic']:.2f}" in capsys.readouterr().out
    model = {"cohort": {"include": False}, "overdis": {"param": [1, 0.005]}}
    direct = BAPC(APCList("counts.csv", "years.csv", 5), {"npredict": 3}, model, stdweight=[4, 3, 2, 1], corrected=True)
    assert (long["npredict"], long["gf"], long["dic"]) == (3, 5, pytest.approx(inlares(direct).dic.dic))
    written = pd.read_csv(files / "results" / "agestd_rate.csv")
    assert written["mean"].tolist() == pytest.approx(direct.agestd_rate["mean"].tolist())


@pytest.mark.usefixtures("files")
def test_wide_files_with_shuffled_columns_and_notes(capsys):
    pd.read_csv("counts.csv").iloc[::-1, ::-1].assign(Remarks="checked").to_csv("untidy.csv", index=False)
    options = ["--wide", "--population", "years.csv", "--model", "ap", "--as-r"]
    untidy, clean = (as_json(capsys, "bapc", name, *options) for name in ("untidy.csv", "counts.csv"))
    assert untidy["agespec_rate"] == clean["agespec_rate"] and "'Remarks'" in untidy["warnings"][0]


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["cox", "patients.csv", "--time", "futim"], "Did you mean 'futime'"),
        (["cox", "patients.csv", "--time", "futime", "--event", "age"], "patients.csv, row 2"),
        (["cox", "patients.csv", *COX, "--covariates", "~ system('ls')"], "not allowed"),
        (["bapc", "counts.csv", "--wide"], "--population"),
        (["bapc", "counts.csv"], "--wide"),
        (["bapc", "long.csv", "--stdweight", "1,2"], "stdweight"),
    ],
)
def test_bad_input_takes_one_line(capsys, words, message):
    assert main(words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
