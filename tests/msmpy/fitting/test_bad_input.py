"""Errors and warnings name what is wrong, and where."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import msmpy
from msmpy import DataWarning, DeathBias, hmmIdent, hmmNorm

ROWS = {"id": ["a", "a", "a", "b", "b"], "t": [0, 1, 2, 0, 1], "y": [1, 2, 3, 1, 2], "x": [0, 1, 0, 1, 1]}
PROGRESSIVE = [[0, 0.3, 0.1], [0, 0, 0.4], [0, 0, 0]]
ERRORS = [[0, 0.1, 0], [0.1, 0, 0], [0, 0, 0]]
NORMALS = [hmmNorm(1, 1), hmmNorm(2, 1), hmmIdent()]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"t": [0, 2, 1, 0, 1]}, {}, "not ordered by time: 1 follows 2 at subject a, row 3"),
        ({"id": list("abaab")}, {}, "not adjacent.*subject a, row 3"),
        ({"y": [1, 2, 3, 1, 7]}, {}, "Unknown state 7 at subject b, row 5"),
        ({"y": [1, 2, 3, 1, 1.5]}, {"ematrix": ERRORS}, "Unknown state 1.5 at subject b, row 5"),
        ({"y": [1, 2, 3, 1, "two"]}, {}, "'two' in row 5"),
        ({"t": [0, 1, np.inf, 0, 1]}, {}, "infinite at subject a, row 3"),
        ({"t": pd.date_range("2001", periods=5)}, {}, "years"),
        (
            {"y": [1, 2, 3, 2, 1]},
            {"qmatrix": PROGRESSIVE, "fixedpars": None},
            "subject b, row 5.*from state 2 to state 1",
        ),
        ({"y": [1, 2, 3, 3, 3]}, {"ematrix": ERRORS, "fixedpars": None}, "first observation, 3 at subject b, row 4"),
        ({"x": [np.nan] * 5}, {"covariates": "~ x"}, "No rows are left.*missing covariate"),
        ({}, {"covariates": "~ log(x)"}, r"log\(x\) is infinite at subject a, row 1"),
        ({}, {"covariates": "~ xx"}, "Did you mean 'x'"),
        ({}, {"covariates": "~ x - 1"}, "intercept"),
        ({}, {"covariates": "~ x + offset(x)"}, "offset"),
        ({}, {"covariate": "~ x"}, "Did you mean 'covariates'"),
        ({}, {"control": {"maxiter": 5}}, "Did you mean 'maxit'"),
        ({}, {"subject_weights": [1, 1, 1, -1, -1]}, "subject_weights.*subject b, row 4"),
        ({}, {"subject_weights": [1, 1]}, "each of the 5 rows"),
        ({}, {"exacttimes": "FALSE"}, "True or False"),
        ({}, {"fixedpars": [True, False]}, "fixedpars"),
        ({}, {"cl": 95}, "between 0 and 1"),
        ({}, {"qmatrix": np.ones((101, 101))}, "limit is 100"),
        ({}, {"qmatrix": np.ones((80, 80))}, "5,000 parameters"),
        ({}, {"qmatrix": [[0, 1, np.nan], [1, 0, 1], [0, 0, 0]]}, "row 1, column 3"),
        ({}, {"ematrix": [[0, 0.6, 0.6], [0.1, 0, 0], [0, 0, 0]]}, "row 1 of ematrix sum to 1.2"),
        ({}, {"ematrix": ERRORS, "hmodel": NORMALS}, "not both"),
        ({}, {"ematrix": ERRORS, "initcovariates": "~ x"}, "est_initprobs"),
        ({}, {"ematrix": ERRORS, "initprobs": np.ones((3, 3))}, "each of the 2 subjects"),
        ({}, {"hmodel": NORMALS, "obstrue": [0, 5, 0, 0, 0]}, "true state 5 at subject a, row 2"),
        ({}, {"hmodel": NORMALS, "obstype": 3}, "obstype is 3 at subject a, row 2"),
        ({}, {"hmodel": [hmmNorm(1, 0), *NORMALS[1:]], "fixedpars": None}, r"log_sd\[1\] is at the edge"),
        ({}, {"baseline_time": 0}, "baseline_time needs a hidden model"),
        ({}, {"enrollment_states": [1]}, "enrollment_states needs a hidden model"),
        ({}, {"time_step": 0}, "time_step must be positive"),
        ({}, {"time_step": 1e-12}, "time_step.*limit"),
        ({}, {"death_bias": DeathBias([(3, 1)])}, "transition 3-1"),
        ({}, {"deathexact": 3, "opt_method": "fisher", "fixedpars": None}, "Fisher scoring"),
    ],
)
@pytest.mark.filterwarnings("ignore::lifecourse.DataWarning")
def test_errors(fit_rows, columns, options, message):
    with pytest.raises(ValueError, match=message):
        fit_rows(ROWS | columns, **options)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"id": list("aaabc")}, {}, "only one complete observation.*b, c"),
        ({"y": [1, 2, 2, 1, 2]}, {}, "no observations of state 3"),
        ({"y": [1, 3, 3, 1, 2]}, {}, "absorbing-to-absorbing transition at subject a, row 3"),
        ({"t": [0, 0, 2, 0, 1]}, {"exacttimes": True}, "same time at subject a, row 2"),
        ({"y": [1, 2, 3, 2, 1]}, {"qmatrix": PROGRESSIVE}, "inconsistent.*subject b, row 5"),
        ({}, {"covariates": "~ x", "covinits": {"z": [0]}}, "'z' in covinits is unknown"),
        ({}, {"covariates": "~ x", "covinits": {"x": [0]}}, "should have length 4"),
        ({}, {"pci": [0.5, 9]}, "cut points 9"),
        ({}, {"initprobs": [1, 0, 0]}, "initprobs is ignored"),
        ({}, {"subject_weights": [1, 2, 2, 1, 1]}, "non-unique weights"),
        ({}, {"ematrix": ERRORS, "gen_inits": True}, "gen_inits"),
        ({}, {"ematrix": ERRORS, "est_initprobs": True, "initprobs": [1, 0, 0]}, "not estimated"),
    ],
)
def test_warnings_point_at_the_callers_line(fit_rows, columns, options, message):
    with pytest.warns(DataWarning, match=message) as caught:
        fit_rows(ROWS | columns, corrected=True, **options)
    assert caught[0].filename.endswith("conftest.py")


def test_dropped_rows_are_counted_and_printed(fit_rows):
    rows = {
        "id": [1] * 5 + [2, 2],
        "t": [0, 1, np.nan, 3, 4, 0, 1],
        "y": [1, np.nan, 2, 2, 3, 1, 2],
        "x": [0, 1, 2, 3, np.nan, np.nan, 1],
    }
    with pytest.warns(DataWarning, match="only one"):
        fit = fit_rows(rows, covariates="~ x")
    assert fit.dropped == {
        "missing subject or time": 1,
        "missing state": 1,
        "missing covariate": 1,
        "only one observation": 1,
    }
    assert "missing state" in str(fit)


@pytest.mark.parametrize(
    "text",
    [
        "~ __import__('pathlib').Path({!r}).touch()",
        "~ I(open({!r}, 'w'))",
        "~ eval(file.create({!r}))",
        "~ x.__class__({!r})",
    ],
)
@pytest.mark.parametrize("argument", ["formula", "covariates", "misccovariates"])
def test_a_formula_cannot_run_code(tmp_path, text, argument):
    code = text.format(str(tmp_path / "made"))
    arguments = {"formula": "y ~ t", argument: f"y {code}" if argument == "formula" else code}
    with pytest.raises(ValueError):
        msmpy.msm(subject="id", data=ROWS, qmatrix=PROGRESSIVE, ematrix=ERRORS, **arguments)
    assert not list(tmp_path.iterdir())


def test_data_may_be_a_path_a_dict_or_polars_and_is_left_alone(fit_rows, tmp_path):
    table = pd.DataFrame(ROWS, index=[5, 5, 3, 2, 1])
    table.rename(columns=str.upper).to_csv(tmp_path / "rows.csv", sep=";", index=False)
    expected = fit_rows(ROWS, covariates="~ x").minus2loglik
    for data in (table, pl.DataFrame(ROWS), tmp_path / "rows.csv"):
        fit = msmpy.msm(
            "y ~ t",
            "id",
            data,
            [[0, 0.3, 0.1], [0.2, 0, 0.4], [0, 0, 0]],
            covariates="~ x",
            subject_weights=np.ones(5),
            fixedpars=True,
        )
        assert fit.minus2loglik == expected
    assert table.equals(pd.DataFrame(ROWS, index=[5, 5, 3, 2, 1]))
