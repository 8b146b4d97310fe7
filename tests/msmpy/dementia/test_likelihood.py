import math

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from scipy.special import expit, softmax
from scipy.stats import norm

from lifecourse.errors import DataWarning, InputError
from msmpy import dementia
from msmpy.dementia.data import read_study
from msmpy.dementia.model import StudyLikelihood
from msmpy.mathematics import matrix_exponential

NA = np.nan
# Entry at 50 and death on a birthday; a lone visit; a visit with no response; 16 years enrolled; the oldest ages.
AWKWARD = pd.DataFrame(
    [
        ("a", 50.0, 0, 12, 1, 29, 1.3, 2.7, 0, 0),
        ("a", 53.0, 0, 12, 1, NA, NA, NA, NA, 1),
        ("b", 83.4, 1, 20, 0, 21, NA, NA, 1, 0),
        ("c", 70.0, 1, 8.5, 1, NA, 2.2, NA, 0, 0),
        ("c", 70.4, 1, 8.5, 1, 27, NA, 2.4, NA, 0),
        ("c", 74.9, 1, 8.5, 1, NA, NA, NA, NA, 0),
        ("d", 71.3, 0, 16, 0, 30, NA, NA, 0, 0),
        ("d", 82.5, 0, 16, 0, 28, NA, NA, 0, 0),
        ("d", 87.2, 0, 16, 0, NA, NA, NA, NA, 1),
        ("e", 117.5, 0, 0, 0, 24, NA, NA, 0, 0),
        ("e", 120.0, 0, 0, 0, 20, NA, NA, 1, 0),
    ],
    columns=["id", "age", "male", "educ", "apoe4", "mmse", "pib", "thickness", "dementia", "dead"],
)


def plain_loglik(data, p, corrected):
    """The paper's definition, one subject and one matrix exponential at a time."""
    spline = BSpline([50] * 4 + [55, 65, 75, 90] + [120] * 4, [p[f"q12_spline{j}"] for j in range(1, 9)], 3)
    total = 0.0
    for _, rows in data.groupby("id"):
        first = rows.iloc[0]
        x = {"male": first.male, "educ": first.educ - 14.038024835, "apoe4": first.apoe4}

        def generator(age, x=x, entry=first.age):
            q, k = np.zeros((7, 7)), math.floor(max(age - entry, 0))
            for move in ("12", "13", "24", "34", "35", "46", "56", "17", "57", "67"):
                log = spline(age) if move == "12" else p[f"q{move}_intercept"] + p[f"q{move}_age"] * (age - 68)
                q[int(move[0]) - 1, int(move[1]) - 1] = np.exp(log + sum(p[f"q{move}_{n}"] * x[n] for n in x))
            q[:4, 6] = q[0, 6] * np.exp(min(p["death_bias_c"] + p["death_bias_d"] * k, 0) * (corrected or k < 11))
            return q - np.diag(q.sum(axis=1))

        state = np.append(softmax([0, p["init_logit2"], p["init_logit3"], p["init_logit4"]]), np.zeros(3))
        now, tests = 50.0, 0
        for index, row in enumerate(rows.itertuples()):
            while now < row.age:
                until = min(math.floor(now) + 1, row.age)
                state, now = state @ matrix_exponential(generator(math.floor(now)) * (until - now)), until
            state[6 if index else 4 :] = 0
            state = state if index else state / state.sum()
            if row.dead:
                state = state * generator(math.ceil(now) - 1)[:, 6]
                continue
            tests += not np.isnan(row.mmse)
            effects = {**x, "age": row.age - 68, "ntests": tests - 3.153419}
            shift = sum(p[f"mmse_{name}"] * value for name, value in effects.items())
            for name, value, means in (
                ("mmse", (row.mmse - 27.68659) / 2.170923 - shift, [f"state{s}" for s in range(1, 7)]),
                ("pib", np.log(row.pib - 1), ["neg", "pos"] * 3),
                ("thickness", row.thickness, ["neg"] * 2 + ["pos"] * 4),
            ):
                if not np.isnan(value):
                    state[:6] *= norm.pdf(value, [p[f"{name}_{m}"] for m in means], np.exp(p[f"{name}_logvar"] / 2))
            if not np.isnan(row.dementia):
                positive = np.array([expit(p["logit_p0"])] * 4 + [1 - expit(p["logit_p1"])] * 2)
                state[:6] *= positive if row.dementia else 1 - positive
        total += np.log(state.sum())
    return total


def moved(truth):
    p = truth * (1 + 0.05 * np.cos(np.arange(81)))
    p[["death_bias_d", "q12_spline8"]] = 0.04, -1.0
    return p


@pytest.mark.parametrize("corrected", [False, True])
def test_loglik_follows_the_definition(truth, corrected):
    p = moved(truth)
    assert dementia.loglik(AWKWARD, p, corrected=corrected) == pytest.approx(
        plain_loglik(AWKWARD, dict(p), corrected), rel=1e-10
    )


def test_the_authors_end_the_bias_after_eleven_years(truth):
    p, long = moved(truth), AWKWARD["id"] == "d"
    assert abs(dementia.loglik(AWKWARD[long], p) - dementia.loglik(AWKWARD[long], p, corrected=True)) > 0.1
    assert dementia.loglik(AWKWARD[~long], p) == pytest.approx(dementia.loglik(AWKWARD[~long], p, corrected=True))


def test_a_visit_without_responses_still_shows_that_the_subject_is_alive(truth):
    rows = AWKWARD[AWKWARD["id"] == "c"]
    assert dementia.loglik(rows, truth) < dementia.loglik(rows[:-1], truth) - 0.05


def test_gradient_matches_differences(study, truth):
    likelihood, values = StudyLikelihood(read_study(study), False), moved(truth).to_numpy()
    differences = [
        (likelihood.value_and_gradient(values + step)[0] - likelihood.value_and_gradient(values - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(81)
    ]
    np.testing.assert_allclose(likelihood.value_and_gradient(values)[1], differences, rtol=1e-5, atol=1e-5)


def test_layout_of_the_input_does_not_matter(study, truth, tmp_path):
    expected = pytest.approx(dementia.loglik(study, truth), rel=1e-12)
    study.to_csv(tmp_path / "study.csv", index=False)
    assert dementia.loglik(tmp_path / "study.csv", truth[::-1]) == expected
    assert dementia.loglik(study.sort_values("age").assign(note="x"), dict(truth)) == expected
    assert dementia.loglik(study.assign(educ=study["educ"].mask(study["id"].duplicated())), truth) == expected
    assert dementia.loglik(study.astype({"id": "category", "male": bool, "dementia": "Int64"}), truth) == expected


@pytest.mark.parametrize(
    ("row", "name", "value", "message"),
    [
        (2, "age", 49.9, "age must be years from 50 to 120, but is 49.9 at subject b, row 3"),
        (10, "age", 120.5, "age must be"),
        (4, "age", NA, "age must be .* missing"),
        (4, "age", 69, "order of age, but 69 follows 70 at subject c, row 5"),
        (4, "id", None, "id is missing at row 5"),
        (2, "male", 2, "male must be 0 or 1"),
        (2, "apoe4", NA, "apoe4 is missing on every row of subject b"),
        (2, "educ", -2, "educ must be .* not centred"),
        (4, "educ", 9, "educ must be constant within a subject, but changes from 8.5 to 9"),
        (0, "pib", 1, "pib must be a ratio above 1"),
        (0, "thickness", -9, "thickness must be"),
        (0, "mmse", np.inf, "mmse must be"),
        (0, "mmse", "refused", "'mmse' must hold numbers"),
        (0, "dementia", 2, "dementia must be 0 or 1"),
        (1, "dementia", 1, "dementia has a value at subject a, row 2, where dead is 1"),
        (2, "dead", 1, "their first row"),
        (4, "dead", 1, "not their last row"),
        (4, "dead", NA, "dead must be 0 or 1, but is missing"),
    ],
)
def test_bad_cells_are_named(truth, row, name, value, message):
    data = AWKWARD.astype(object)
    data.loc[row, name] = value
    with pytest.raises(InputError, match=message):
        dementia.loglik(data, truth)


def test_bad_tables_and_parameters_are_named(truth):
    for data, parameters, message in [
        (AWKWARD[:0], truth, "no rows"),
        (AWKWARD.rename(columns={"apoe4": "APOE4"}), truth, "no column 'apoe4'"),
        (AWKWARD, truth.to_numpy(), "Series or dict"),
        (AWKWARD, truth.rename({"q46_age": "q64_age"}), "lacks q46_age. It has q64_age"),
        (AWKWARD, {**truth, "q13_apoe": 0}, "no parameter q13_apoe. Did you mean 'q13_apoe4'"),
        (AWKWARD, {**truth, "pib_neg": NA}, "pib_neg must be one finite number"),
        (AWKWARD, pd.concat([truth, truth[:1]]), "more than one value for q12_male"),
    ]:
        with pytest.raises(InputError, match=message):
            dementia.loglik(data, parameters)


def test_identifiers_of_several_types_become_text():
    assert read_study(AWKWARD.assign(id=[1, 1, "b", *[3] * 3, *[4] * 3, 5, 5]))["id"].unique().tolist() == list("1b345")


def test_a_repeated_row_is_pointed_out(truth):
    with pytest.warns(DataWarning, match="two visits at the same age at subject b"):
        dementia.loglik(AWKWARD.iloc[[2, 2]], truth)


def test_true_parameters_are_fresh_each_time(truth):
    truth.iloc[0] = 9
    assert dementia.true_parameters().iloc[0] == -0.331664059
