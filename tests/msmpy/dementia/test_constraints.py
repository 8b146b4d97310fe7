import numpy as np
import pytest

from msmpy import dementia
from msmpy.dementia.constraints import as_walls, moved_inside, study_constraints
from msmpy.dementia.data import read_study
from msmpy.dementia.parameters import positions
from msmpy.dementia.process import rate_design

ORDERINGS = ["q34 > q12", "q56 > q34", "q24 > q13", "q46 > q35", "q57 > q17", "q67 > q57"]


def scattered(truth, count):
    random = np.random.default_rng(1)
    draws = truth.to_numpy() + random.normal(size=(count, 81)) * np.where(truth.index.str.endswith("age"), 0.05, 0.2)
    draws[:, positions("death_bias_d")] = random.uniform(0, 0.2, (count, 1))
    return draws


@pytest.mark.parametrize("corrected", [False, True])
def test_the_rows_kept_stand_for_every_subject_at_every_age(truth, corrected):
    data, draws = dementia.simulate(300, seed=2), scattered(truth, 100)
    subjects = data.groupby("id").first().assign(last=data.groupby("id")["age"].max())
    *person, years = np.array(
        [
            (age, one.male, one.educ, one.apoe4, int(max(age - one.age, 0)))
            for one in subjects.itertuples()
            for age in range(50, int(one.last) + 1)
        ]
    ).T
    c, d = draws[:, positions("death_bias_c", "death_bias_d")].T[:, :, None]
    bias = np.minimum(c + d * years, 0) * (corrected | (years < 11))
    constraints = {part.name: part for part in study_constraints(read_study(data), corrected)}
    for name in ORDERINGS:
        higher, lower = name.split(" > ")
        gaps = draws @ (rate_design(higher, *person) - rate_design(lower, *person)).T - bias * (lower == "q17")
        np.testing.assert_allclose(constraints[name].slack(draws), gaps.min(axis=1), atol=1e-12)
        assert len(constraints[name].rows) < len(years) / 10


def test_walls_and_repair_agree_with_the_constraints(study, truth):
    constraints = study_constraints(read_study(study), False)
    walls = as_walls(constraints)[0]
    for values in [*scattered(truth, 10), -truth.to_numpy()]:
        assert walls.binding(values)[1].min() == pytest.approx(min(part.slack(values) for part in constraints))
        inside = moved_inside(values, constraints, 0.5)
        assert walls.contain(inside)
        assert all(part.slack(inside) >= 0.499 * part.unit for part in constraints)


def test_the_true_values_have_the_known_slack(mcsa, truth):
    slack = dementia.constraint_slack(mcsa, truth)
    np.testing.assert_allclose(slack[ORDERINGS], [0.074, 0.311, 0.429, 0.016, 0.521, 0.324], atol=5e-4)
    assert len(slack) == 32
    assert (slack > 0).all()


@pytest.mark.parametrize(
    ("name", "value", "broken"),
    [
        ("q12_spline2", -6.7, "q12_spline2 > q12_spline1"),
        ("q35_age", -0.001, "q35_age > 0"),
        ("mmse_state3", 0.6, "mmse_state1 > mmse_state3"),
        ("mmse_state5", -1.5, "mmse_state4 > mmse_state5"),
        ("pib_neg", 0.2, "pib_pos > pib_neg"),
        ("thickness_pos", 2.7, "thickness_neg > thickness_pos"),
        ("death_bias_d", 1.3, "death_bias_c + death_bias_d < 0"),
        ("death_bias_d", -0.01, "death_bias_d > 0"),
        ("q67_intercept", -4, "q67 > q57"),
    ],
)
def test_a_broken_constraint_is_negative(study, truth, name, value, broken):
    truth[name] = value
    assert dementia.constraint_slack(study, truth)[broken] < 0
