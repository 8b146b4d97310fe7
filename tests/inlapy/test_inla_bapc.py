import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import inlapy
from inlapy import BAPC, APCList, datasets, inlares, plotBAPC, qapc, summarySecDiff
from inlapy.apc.labels import bounds
from lifecourse.errors import DataWarning, InputError, RCompatibilityWarning

COUNTS, YEARS = datasets.mi_counts(), datasets.mi_pyrs()
QUICK = {"control_inla": {"int_strategy": "eb"}, "corrected": False}
GBD_AGES = ["<5 years", "5 to 9", "10-14 years", "15 - 19", "20–24", "25 to 29", "30-34", "35+"]


def long_table(ages=COUNTS.columns):
    parts = {"cases": COUNTS.set_axis(ages, axis=1).stack(), "pyrs": YEARS.set_axis(ages, axis=1).stack()}
    return pd.DataFrame(parts).rename_axis(["year", "age"]).reset_index().sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def drawn_rates(projection):
    """Independent of the tables under test: (draw, age, period)."""
    return np.exp(inlapy.inla_posterior_sample(20_000, inlares(projection), seed=2).predictor.to_numpy()).reshape(
        -1, 8, 33
    )


def test_every_export_of_r_is_here(apc):
    for package in ("BAPC", "INLA"):
        for name in (Path(__file__).parents[2] / "parity" / "exports" / f"{package}.txt").read_text().split():
            ours = name.replace(".", "_")
            assert hasattr(apc, ours[:-2]) if name.endswith("<-") else ours in inlapy.__all__, name


def test_tables_in_every_form(apc, tmp_path):
    COUNTS.to_csv(tmp_path / "counts.csv")
    YEARS.rename_axis(None).to_csv(tmp_path / "years.csv")
    forms = [
        (tmp_path / "counts.csv", str(tmp_path / "years.csv")),
        (pl.from_pandas(COUNTS.reset_index()), YEARS.reset_index().to_dict("list")),
        (COUNTS.to_numpy(), YEARS),
    ]
    for counts, years in forms:
        other = APCList(counts, years, 5.0)
        pd.testing.assert_frame_equal(other.epi, apc.epi)
        pd.testing.assert_frame_equal(inlapy.pyrs(other), apc.pyrs)


def test_predict_without_retro_and_a_plot_without_data(projection):
    assert projection.npred == 6 and np.isnan(inlares(projection).cpo.cpo).sum() == 6 * 8
    assert len(plotBAPC(projection, type="ageStdRate", probs=0.5, showdata=False).axes[0].lines) == 2


def test_arrays_and_cohort_labels():
    apc = APCList(COUNTS.to_numpy(), YEARS.to_numpy(), 5, cohortlab=range(1905, 1973))
    assert (apc.agelabels[0], apc.periodlabels[-1], inlapy.cohortlabels(apc)[-1]) == ("1", "33", "1972")
    apc.agelabels = list("abcdefgh")
    assert list(apc.epi) == list("abcdefgh")


def test_a_subset_can_be_fitted(projection):
    part = projection["1995":"2010", 2:]
    assert (part.nperiod, part.nage, part.agespec_rate, part.inlares) == (16, 6, {}, None)
    direct = APCList(COUNTS.loc[1995:2010, "50-54":], YEARS.loc[1995:2010, "50-54":], 5)
    assert inlares(BAPC(part, **QUICK)).dic.dic == inlares(BAPC(direct, **QUICK)).dic.dic


@given(st.permutations(range(8)))
def test_long_tables_are_ordered_by_age(order):
    table = long_table(GBD_AGES)
    apc = APCList.from_long(pd.concat([table[table["age"] == GBD_AGES[place]] for place in order]))
    assert apc.agelabels == GBD_AGES and apc.gridfactor == 5
    np.testing.assert_array_equal([apc.epi, apc.pyrs], [COUNTS, YEARS])


def test_labels():
    texts = ["Under 5", "X25.29", "X85.", "80 plus", ">=85", "12-23 months", "1990", "All ages"]
    expected = [(0, 5), (25, 29), (85, np.inf), (80, np.inf), (85, np.inf), (1, 23 / 12), (1990, 1990), None]
    assert [bounds(text) for text in texts] == expected


def test_long_tables_with_a_population_file():
    table = long_table()
    cases = table[table["year"].between(1985, 2010)].assign(cases=lambda rows: rows["cases"] + 0.2)
    cases = pd.concat([cases, cases[cases["age"] == "40-44"].assign(age="All ages")])
    population = table.assign(age=table["age"].str.replace("-", " to "))
    with pytest.warns(DataWarning, match="'All ages' are left out"):
        apc = APCList.from_long(cases.drop(columns="pyrs"), population=population, round_counts=True)
    np.testing.assert_array_equal(apc.epi, COUNTS.loc[1985:2010].reindex(range(1985, 2015)))
    np.testing.assert_array_equal(apc.pyrs, YEARS.loc[1985:])


def test_retro_blanks_the_last_periods(apc, projection, walks):
    blank = APCList(COUNTS.loc[:2008].reindex(COUNTS.index), YEARS, 5)
    other = BAPC(blank, {"npredict": 6, "retro": False}, walks)
    pd.testing.assert_frame_equal(other.agespec_proj["60-64"], projection.agespec_proj["60-64"])
    pd.testing.assert_frame_equal(projection.epi, apc.epi)
    assert other.agestd_rate is None and blank.inlares is None


def test_overdispersion_prior_depends_on_model_being_given(apc):
    def precision(model):
        return inlares(BAPC(apc, model=model, **QUICK))._model.terms[-1].precision.param

    assert (precision(None), precision({"age": {"model": "rw2"}})) == ((1, 0.005), (1, 5e-5))


def test_drift_and_second_differences_with_a_term_left_out(apc):
    model = {"period": {"model": "drift"}, "cohort": {"include": False}, "overdis": {"include": False}}
    result = BAPC(apc, model=model, secondDiff=True, **QUICK)
    assert result.estimates_table()["parameter"].tolist() == ["(Intercept)", "j", "Precision for i"]
    expected = np.diff(inlares(result).summary_random["i"]["mean"], 2)
    np.testing.assert_allclose(summarySecDiff(result, log=True)["mean"], expected)
    with pytest.raises(InputError, match="no smooth cohort"):
        summarySecDiff(result, "cohort")


def test_corrected_standardised_rate(apc, projection, walks, drawn_rates):
    weights = pd.Series(np.arange(8, 0, -1), COUNTS.columns)[::-1]
    with pytest.warns(RCompatibilityWarning, match="below the mean"):
        default = BAPC(apc, {"npredict": 6}, walks, stdweight=weights)
    pd.testing.assert_frame_equal(default.agestd_rate, projection.agestd_rate)
    right = BAPC(apc, {"npredict": 6}, walks, stdweight=weights, corrected=True)
    means = np.column_stack([table["mean"] for table in right.agespec_rate.values()])
    np.testing.assert_allclose(right.agestd_rate["mean"], means @ right.stdweight)
    np.testing.assert_allclose(right.agestd_rate["sd"], (right.stdweight @ drawn_rates).std(axis=0), rtol=0.05)
    assert (default.agestd_rate["mean"] < right.agestd_rate["mean"]).all()


def test_observed_standardised_counts():
    counts = COUNTS.iloc[:8].astype(float)
    counts.iloc[0, 0] = np.nan
    apc, rates = APCList(counts, YEARS.iloc[:8], 5), counts / YEARS.iloc[:8]
    as_r = BAPC(apc, stdweight=np.ones(8), **QUICK)
    np.testing.assert_allclose(inlapy.stdobs(as_r), rates.sum(axis=1) / 8 * apc.pyrs.sum(axis=1).to_numpy())
    assert (
        np.isnan(BAPC(apc, stdweight=np.ones(8), **{**QUICK, "corrected": True}).stdobs).tolist()
        == [True] + [False] * 7
    )


def test_totals(projection, drawn_rates):
    expected = (drawn_rates * YEARS.to_numpy().T).sum(axis=1)
    counts, totals = np.random.default_rng(0).poisson(expected), inlapy.total_proj(projection)
    np.testing.assert_allclose(totals["mean"], sum(table["mean"] for table in projection.agespec_proj.values()))
    np.testing.assert_allclose(totals["sd"], counts.std(axis=0), rtol=0.05)
    limits = np.quantile(counts, [0.025, 0.975], axis=0)
    assert (np.abs(totals[["0.025Q", "0.975Q"]].T - limits) < 1 + 0.15 * counts.std(axis=0)).all(axis=None)
    crude = inlapy.total_rate(projection, 0.5)
    np.testing.assert_allclose(crude["0.5Q"], np.median(expected, axis=0) / YEARS.sum(axis=1), rtol=0.01)


def test_qapc_with_one_or_repeated_percentiles(projection):
    once = qapc(projection, 0.5)
    again = qapc(pickle.loads(pickle.dumps(once)), [0.5, 0.15, 0.15])
    assert list(again.agespec_rate) == list(COUNTS) and list(projection.agestd_rate) == ["mean", "sd"]
    assert list(again.agestd_proj) == list(again.agespec_rate["40-44"]) == ["mean", "sd", "0.5Q", "0.15Q"]
    logs = inlares(projection).summary_linear_predictor["0.5quant"][:33]
    np.testing.assert_allclose(again.agespec_rate["40-44"]["0.5Q"], np.exp(logs))
    assert len(qapc(projection).agestd_rate.columns) == 23


def test_corrected_quantiles_stay_positive(apc, walks):
    far = BAPC(apc, {"npredict": 22}, walks, stdweight=np.ones(8), corrected=False)
    assert (
        qapc(far, 0.025).agestd_rate["0.025Q"].min() < 0 < qapc(far, 0.025, corrected=True).agestd_rate["0.025Q"].min()
    )


def test_summary_hyper(projection):
    variances, precisions = inlapy.summaryHyper(projection), inlapy.summaryHyper(projection, var=False)
    np.testing.assert_allclose(variances["0.025Q"], 1 / precisions["0.975quant"])
    assert list(variances.index) == [f"Variance for {letter}" for letter in "ijkz"]


def test_counts_in_the_hundreds_of_millions_and_empty_years():
    counts = np.round(COUNTS * 1e7 + 3e6).astype(float)
    counts.iloc[5] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = BAPC(APCList(counts, YEARS * 0 + 1, 5), corrected=False)
    fitted = pd.DataFrame({age: table["mean"] for age, table in result.agespec_proj.items()})
    np.testing.assert_allclose(fitted.drop(index="1987"), counts.dropna(), rtol=1e-5)
    assert np.isfinite(inlares(result).log_score) and inlares(result).dic.p_eff == pytest.approx(256, abs=0.1)


def test_young_ages_without_cases():
    counts = (COUNTS * 1000).assign(**{"40-44": 0, "45-49": 0, "50-54": 0}).iloc[:15]
    result = BAPC(APCList(counts, YEARS.iloc[:15], 5), {"npredict": 3}, **QUICK)
    assert (result.agespec_proj["40-44"] < 0.2).all(axis=None)
    assert (inlapy.total_proj(result)["sd"] < counts.sum(axis=1).to_numpy()).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: APCList(*(table.set_axis(sorted(GBD_AGES), axis=1) for table in (COUNTS, YEARS)), 5), "rising order"),
        (lambda: APCList(COUNTS, YEARS.rename(columns={"40-44": "35-44"}), 5), "different age labels"),
        (lambda: APCList(COUNTS, YEARS, 1), "gf is 1"),
        (lambda: BAPC(APCList(COUNTS.assign(**{"75-79": np.nan}), YEARS, 5), **QUICK), "75-79 has no counts"),
        (lambda: APCList(COUNTS.drop(1990), YEARS.drop(1990), 5), "not evenly spaced"),
        (
            lambda: BAPC(APCList(COUNTS.loc[:2011].reindex(COUNTS.index), YEARS, 5), {"npredict": 2}, **QUICK),
            "ends in 3",
        ),
    ],
)
def test_warnings(call, words):
    with pytest.warns(DataWarning, match=words):
        call()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: APCList(-COUNTS, YEARS, 5), "period 1982, age 40-44 has -2"),
        (lambda _: APCList(COUNTS, YEARS, 2.5), "integer"),
        (lambda _: APCList(COUNTS.assign(Total=1), YEARS.assign(Total=1), 5), "'Total'"),
        (lambda _: APCList(COUNTS, YEARS, 5, agelab=["a"]), "dimension"),
        (lambda _: APCList(np.ones((300, 300)), np.ones((300, 300)), 1), "50,000"),
        (lambda _: APCList.from_long(pd.concat([long_table().assign(sex=sex) for sex in "FM"])), "differ in sex"),
        (lambda _: APCList.from_long(long_table().replace("70-74", "70+")), "overlap"),
        (lambda _: APCList.from_long(long_table().replace("40-44", "5-Sep")), "spreadsheet"),
        (lambda _: APCList.from_long(long_table().query("year != 1990")), "between the periods 1989 and 1991"),
        (lambda _: APCList.from_long(long_table().iloc[1:]), "pyrs cannot be missing"),
        (lambda _: BAPC(APCList(COUNTS + 0.5, YEARS, 5)), "round"),
        (lambda apc: BAPC(apc, {"npredict": 33}), "npredict"),
        (lambda apc: BAPC(apc, model={"age": {"model": "drift"}}), "drift"),
        (lambda apc: BAPC(apc, model={"overdisp": {}}), "Did you mean 'overdis'"),
        (lambda apc: BAPC(apc, stdweight=[-1] * 8), "stdweight"),
        (lambda apc: qapc(apc), "not been fitted"),
        (lambda apc: summarySecDiff(BAPC(apc, **QUICK)), "secondDiff"),
        (lambda apc: plotBAPC(BAPC(apc, **QUICK), type="ageStdRate"), "stdweight"),
    ],
)
def test_bad_input(apc, call, words):
    with pytest.raises(InputError, match=words):
        call(apc)


def test_plots_also_after_qapc(projection):
    figure = plotBAPC(qapc(projection, [0.05, 0.95]), probs=[0.05, 0.5, 0.95], start=2000, scale=1000)
    mean, dots, border = figure.axes[0].lines
    assert len(figure.axes) == 8 and border.get_xdata()[0] == 2008.5
    np.testing.assert_allclose(mean.get_ydata(), projection.agespec_rate["40-44"].loc["2000":, "mean"] * 1000)
    np.testing.assert_allclose(dots.get_ydata(), (COUNTS / YEARS).loc[2000:, "40-44"] * 1000)
    (ax,) = plotBAPC(projection, type="ageStdProj", showdata=False, ln=[0.1], ylim_sdp=(0, 900)).axes
    assert ax.get_ylim() == (0, 900) and len(ax.collections) == 20 and len(ax.lines) == 3
    ax = inlapy.ratesByAge(projection, log_ax="y")
    assert len(ax.lines) == 8 and ax.get_yscale() == "log"
