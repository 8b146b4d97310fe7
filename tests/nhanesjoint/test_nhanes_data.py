import numpy as np
import pandas as pd
import polars as pl
import pytest

from lifecourse import DataWarning, InputError
from lifecourse.tables import as_table
from nhanesjoint import empirical_bayes, fit_joint, load_nhanes, simulate_cohort
from nhanesjoint.cohort import NHANES_GROUPS, checked_cohort
from nhanesjoint.model import RUNS, Model

RUN_1 = Model(*RUNS[1], "sigma", True)


@pytest.fixture
def extracts():
    """Seven made-up people, of whom each but the first fails one rule."""
    raw = pd.DataFrame(
        {"SEQN": np.arange(1, 8), "age": 50, "female": 1, "black": 0, "white": 1, "mexican": 0, "other": 0}
    )
    for suffix in ("A", "B", "C", "Ahome", "Bhome", "Chome"):
        raw[f"systolic{suffix}"], raw[f"diastolic{suffix}"] = 120.0, 80.0
    raw.loc[1, "systolicB"], raw.loc[2, "systolicAhome"], raw.loc[3, "diastolicC"] = np.nan, 252, 38
    raw.loc[6, ["white", "other"]] = 0, 1
    mortality = pd.DataFrame({"seqn": [7, 6, 4, 3, 2, 1], "permth_int": 100, "mortstat": 1, "ucod_leading": 5})
    mortality["permth_exm"] = [99, 0, 99, 99, 99, 99]
    return raw, mortality, pd.DataFrame({"SEQN": [1], "ATP.FRS": [9], "1998 FRS": [-2]})


def test_each_rule_counts_the_people_it_drops(extracts):
    cohort = load_nhanes(*extracts)
    assert list(cohort.attrs["dropped"].values()) == [1] * 6
    person = cohort.iloc[0]
    assert (len(cohort), person.time, person.cvd_death, person.frs_atp, person.frs_1998) == (1, 8.33, 1, 9, -2)
    assert list(load_nhanes(*extracts, rules="appendix").id) == [1, 6, 7]
    assert list(load_nhanes(*extracts, rules="none").time.isna()) == [False] * 4 + [True, False, False]


def test_files_that_do_not_join_are_refused(extracts):
    raw, mortality, frs = extracts
    with pytest.raises(InputError, match="different in every row of mortality_file"):
        load_nhanes(raw, pd.concat([mortality, mortality]))
    with pytest.raises(InputError, match="frs_file has none of the people"):
        load_nhanes(raw, mortality, frs.assign(SEQN=99))
    with pytest.raises(InputError, match="just one of"):
        load_nhanes(raw.assign(black=1), mortality)


def test_paths_polars_frames_and_dicts_give_the_same_estimates(cohort, tmp_path):
    cohort.rename(columns=str.upper).to_csv(tmp_path / "cohort.csv", index=False, sep=";", decimal=",")
    expected, before = checked_cohort(cohort, RUN_1), cohort.copy()
    estimates = empirical_bayes(cohort, 1, seed=1).estimates
    for data in (tmp_path / "cohort.csv", pl.from_pandas(cohort), cohort.to_dict("list")):
        pd.testing.assert_frame_equal(empirical_bayes(data, 1, seed=1).estimates, estimates)
        for name, values in checked_cohort(as_table(data), RUN_1).arrays().items():
            np.testing.assert_allclose(values, expected.arrays()[name], rtol=1e-12)
    pd.testing.assert_frame_equal(cohort, before)


def test_groups(cohort):
    assert checked_cohort(cohort.assign(sex=cohort.sex.str.title()), RUN_1).groups == NHANES_GROUPS
    sites = pd.Categorical(np.resize(["south", "north"], len(cohort)), ["south", "unused", "north"])
    assert checked_cohort(cohort.assign(group=sites), RUN_1).groups == ("south", "north")
    assert checked_cohort(cohort.assign(group=np.resize([10, 9], len(cohort))), RUN_1).groups == ("9", "10")
    elsewhere = cohort.assign(race=cohort.race.replace("mexican", "other"))
    assert checked_cohort(elsewhere, RUN_1).groups[2] == "female_other"
    with pytest.warns(DataWarning, match="pooled with 'mexican'"):
        assert checked_cohort(cohort.assign(race=["other", *cohort.race[1:]]), RUN_1).groups == NHANES_GROUPS


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("time", np.nan, r"'time' must be in years.*row 3 \(id 3\) is empty"),
        ("time", 3650, "'time' must be in years.*3650"),
        ("age", -1, "'age'"),
        ("cvd_death", 2, "0 or 1"),
        ("sex", None, "'sex' must be filled in"),
        ("sys_home_2", "high", "'high' in row 3"),
        ("sys_home_2", np.inf, "infinite in row 3"),
    ],
)
def test_a_bad_cell_is_named(cohort, column, value, message):
    table = cohort.astype({column: object})
    table.loc[2, column] = value
    with pytest.raises(InputError, match=message):
        fit_joint(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"run": 9}, "run must be"),
        ({"run": 1, "outcome": "all"}, "run=1 has outcome"),
        ({"covariates": "frs_atp"}, "population"),
        ({"variability": "sd"}, "variability"),
        ({"centering": [1, 2]}, "centering needs 8 values"),
        ({"centering": "mean"}, "centering must be one of"),
        ({"centring": "auto"}, "Did you mean 'centering'"),
        ({"points": 24}, "power of two"),
        ({"points": 32, "method": "latent"}, "points applies only"),
        ({"draws": 0}, "draws"),
        ({"corrected": "False"}, "corrected"),
        ({"hyperparameters": pd.DataFrame({"sys": [1]})}, "hyperparameters lacks"),
    ],
)
def test_a_bad_argument_is_named(cohort, options, message):
    with pytest.raises(InputError, match=message):
        fit_joint(cohort, **options)


def test_cohorts_that_cannot_be_fitted(cohort):
    for table, run, message in [
        (cohort.iloc[:0], 1, "no rows"),
        (cohort.assign(cvd_death=0), 1, "no deaths"),
        (cohort.assign(frs_atp=np.nan, frs_1998=np.nan), 3, "needs Framingham scores"),
        (cohort.assign(frs_atp=4), 5, "same for everyone"),
        (cohort.drop(columns=["sys_home_2", "sys_home_3"]), 1, "sys_home_2"),
        (cohort.assign(group=cohort.id), 1, "the limit is 100"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_joint(table, run)


def test_likely_slips_are_pointed_out(cohort):
    with pytest.warns(DataWarning, match="1 readings lie outside"):
        checked_cohort(cohort.assign(dia_home_1=[888, *cohort.dia_home_1[1:]]), RUN_1)
    with pytest.warns(DataWarning, match="Is a column misnamed"):
        checked_cohort(cohort.rename(columns={"sys_home_3": "sys_hom_3"}), RUN_1)
    with pytest.warns(DataWarning, match="years from entry"):
        checked_cohort(cohort.assign(time=cohort.age + cohort.time), RUN_1)
    with pytest.warns(DataWarning, match="repeat an earlier id"):
        checked_cohort(cohort.assign(id=cohort.id // 2), RUN_1)


def test_simulated_deaths_follow_the_gompertz_hazard():
    people = simulate_cohort(30_000, seed=2, beta=np.zeros(8), B=np.full(6, 3e-5), theta=np.full(6, 0.09))
    expected = (3e-5 / 0.09 * np.exp(0.09 * people.age) * np.expm1(0.09 * people.time)).sum()
    assert people.cvd_death.sum() == pytest.approx(expected, abs=4 * np.sqrt(expected))
    assert people.frs_atp.isna().all()
    scored = simulate_cohort(50, seed=2, frs=True)
    assert scored.frs_1998.notna().equals(scored.age.between(30, 74))
    assert scored.time.equals(simulate_cohort(50, seed=2).time)
