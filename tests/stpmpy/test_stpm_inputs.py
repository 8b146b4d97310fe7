"""Kinds of data, and bad input."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import stpmpy as sp
from lifecourse.errors import ConvergenceWarning, DataWarning

VISITS = {"id": [1, 1, 1], "dead": [0, 0, 1], "age": [50, 51, 52], "y": [1, 2, None]}


def test_paths_polars_dicts_and_matrices_give_one_fit(few, tmp_path):
    few.to_csv(tmp_path / "long.csv", index=False)
    columns = few.to_dict("list")
    kinds = [few, tmp_path / "long.csv", str(tmp_path / "long.csv"), columns, pl.DataFrame(columns), few.to_numpy()]
    before = few.copy()
    assert len({sp.spm_continuous(data, corrected=False).LogLik for data in kinds}) == 1
    assert few.equals(before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"xi": 2}, r"row 4, id 1: column 'xi' must be 0 or 1, not 2"),
        ({"id": np.nan}, "row 4.*the id in column 'id' is missing"),
        ({"t1": np.nan}, "row 4, id 1: column 't1' is missing"),
        ({"t2": 10.0}, "row 4, id 1: t2 comes before t1"),
        ({"y": np.nan}, "row 4, id 1: 'y' is missing"),
        ({"y.next": np.inf}, "row 4, id 1: column 'y.next' is infinite"),
        ({"y": "high"}, "high"),
    ],
)
def test_a_bad_cell_is_named(few, change, message):
    ((name, value),) = change.items()
    data = few.astype({name: object})
    data.loc[3, name] = value
    with pytest.raises(ValueError, match=message):
        sp.spm_continuous(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: sp.spm_discrete(d.iloc[:, :5]), "5 columns"),
        (lambda d: sp.spm_discrete(d.iloc[:, [0, 1, 2, 3, 5, 4]]), "'y.next' stands where"),
        (lambda d: sp.spm_continuous(d.iloc[:0]), "no rows"),
        (lambda d: sp.spm_continuous(d, gompp=True), "Did you mean 'gomp'"),
        (lambda d: sp.spm_continuous(d, a=[1, 2]), "a has the wrong dimension"),
        (lambda d: sp.spm_continuous(d, Q=-1, corrected=True), "non-negative definite"),
        (lambda d: sp.spm_continuous(d, b=0, corrected=True), "b must be positive"),
        (lambda d: sp.spm_continuous(d, opts={"algorithm": "NLOPT_LD_LBFGS"}), "needs gradients"),
        (lambda d: sp.spm_continuous(d.assign(**{"y.next": d.y}), corrected=True), "never changes"),
        (lambda d: sp.spm_continuous(d.iloc[:, [0, 1, 2, 3, *[4, 5] * 11]].to_numpy()), "from 1 to 10 biomarkers"),
        (
            lambda d: sp.spm_continuous(d[["id", "xi", "t1"]].assign(sbp=140, dbp=80, bmi=25)),
            "prepare_data",
        ),
        (lambda d: sp.spm_discrete(d, theta_range=[]), "theta_range"),
        (lambda d: sp.spm_discrete(d, tol=2), "singular"),
        (lambda d: sp.spm_con_1d(d, q=0), "q must be positive"),
        (lambda d: sp.spm_con_1d(d, lower=[1, 2]), "lower must have 7"),
        (lambda d: sp.spm_con_1d(d, global_=True, verbose=False, corrected=True), "finite bounds"),
        (lambda d: sp.spm_con_1d_g(d, {"id": range(99), "geno": [3] * 99}), "genotype 'geno' must lie from 0 to 2"),
        (lambda d: sp.spm_con_1d_g(d, {"id": [1, 1], "geno": [0, 1]}), "other genotypes"),
        (lambda d: sp.spm_con_1d_g(d, {}, effect="theta"), "effect"),
        (lambda d: sp.spm_pobs(y=d), "needs the table x"),
        (lambda d: sp.spm_pobs(d), "6 columns"),
        (lambda d: sp.spm_time_dep(d, frm={"qt": "Q"}), "Did you mean 'Qt'"),
        (lambda d: sp.spm_time_dep(d, lb={"mu": 0}), "Did you mean 'mu0'"),
        (lambda d: sp.spm_time_dep(d, lrtest="H02"), "nothing to test"),
        (lambda d: sp.spm_time_dep(d, frm={"at": "status"}), "cannot be called 'status'"),
        (lambda d: sp.spm_time_dep(d, frm={"at": "a+" * 6000 + "a"}), "formula at"),
        (lambda d: sp.spm_time_dep(d, exact_deaths=True), "corrected=True"),
        (lambda d: sp.spm_pool([sp.spm_continuous(d, corrected=False)] * 2), "corrected=True"),
        (lambda _: sp.prepare_data("visits.xyz"), "format"),
        (lambda _: sp.prepare_data(VISITS, col_age="Aeg"), "col_age.*'Aeg'"),
        (lambda _: sp.prepare_data(VISITS | {"dead": [0, 1, 1]}, corrected=True), "followed by another visit"),
        (lambda _: sp.simdata_cont(10**8), "limit"),
        (lambda _: sp.simdata_cont(dt=0), "dt must be positive"),
        (lambda _: sp.simdata_cont(N=2.5), "whole number"),
        (lambda _: sp.simdata_cont(format="wide"), "format"),
        (lambda _: sp.simdata_time_dep(f={"at": "a"}), "only t and numbers"),
        (lambda _: sp.simdata_time_dep(f={"bt": "60-t"}), "bt is negative"),
        (lambda _: sp.spm_projection({"a": -0.1}), "lacks f1"),
    ],
)
def test_bad_arguments_are_explained(few, call, message):
    with pytest.raises(ValueError, match=message):
        call(few)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('touch {}')",
        "system('touch {}')",
        "open('{}', 'w')",
        "t.__class__()",
        "a; file.create('{}')",
    ],
)
def test_a_formula_cannot_run_code(few, tmp_path, text):
    formulas = {"at": text.format(tmp_path / "ran")}
    for call in (
        lambda: sp.spm_time_dep(few, frm=formulas, corrected=True),
        lambda: sp.simdata_time_dep(f=formulas),
        lambda: sp.spm_projection(formulas, model="time-dependent"),
    ):
        with pytest.raises(ValueError, match="formula"):
            call()
    assert not list(tmp_path.iterdir())


def test_an_argument_without_effect_is_reported(few):
    with pytest.warns(DataWarning, match="no option 'maxit'"):
        sp.spm_time_dep(few, opts={"maxit": 5}, corrected=False)
    with pytest.warns(DataWarning, match="does not use lb"):
        sp.spm(few, lb=[0], theta_range=[0.08], corrected=False)


def test_a_cut_short_fit_says_so(few):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        fit = sp.spm_continuous(few, gomp=True, opts={"maxeval": 2}, corrected=True)
    assert not fit.converged and "NOT CONVERGED" in str(fit)


def test_what_the_data_cannot_determine_has_no_error(some):
    with pytest.warns(ConvergenceWarning, match="do not determine f, mu0"):
        fit = sp.spm_cont_lin(some, corrected=True)
    assert fit.converged and np.isnan([fit.se.f[0], fit.se.mu0, fit.se.theta]).all() and fit.se.Q > 0


def test_without_deaths_only_the_dynamics_are_estimated(few):
    with pytest.warns(ConvergenceWarning, match="On a bound"):
        fit = sp.spm_continuous(few[few.xi == 0], corrected=True)
    assert fit.Q == fit.mu0 == 0 and fit.limit and fit.se.b > 0
    with pytest.warns(DataWarning, match="no deaths"):
        discrete = sp.spm_discrete(few[few.xi == 0])
    assert np.isnan(discrete.cmodel.Q).all() and discrete.cmodel.a < 0


def test_wide_bounds_change_nothing_and_narrow_ones_hold(two, fit_two):
    lower, upper = [*[-1] * 4, 0, 0, 0, -1, -1, *[0] * 7], [*[1] * 4, 99, 99, *[1] * 4, *[99] * 4, 1, 1]
    assert sp.spm_continuous(two, gomp=True, lb=lower, ub=upper, corrected=True).LogLik == pytest.approx(fit_two.LogLik)
    upper[7] = 1e-4
    with pytest.warns(ConvergenceWarning, match="On a bound"):
        fit = sp.spm_continuous(two, gomp=True, lb=lower, ub=upper, corrected=True)
    assert fit.converged and fit.Q[0, 1] == fit.Q[1, 0] == 1e-4 and np.isnan(fit.se.Q[0, 1]) and fit.se.Q[0, 0] > 0


def test_importing_loads_no_slow_library():
    slow = "{'nutpie', 'arviz', 'pytensor', 'statsmodels', 'matplotlib'}"
    code = f"import sys, stpmpy; print({slow} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
