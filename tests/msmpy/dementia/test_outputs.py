import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import expit

from lifecourse.errors import InputError
from msmpy import dementia

AGES, WOMAN = [70, 80, 90, 100], {"male": 0, "apoe4": 0}


def test_probabilities_at_the_true_values(truth):
    table = dementia.probabilities(truth, AGES, **WOMAN)
    np.testing.assert_allclose(table["dementia"], [0.00568, 0.02478, 0.06008, 0.09498], atol=5e-6)
    np.testing.assert_allclose(table["state5"], [0.00372, 0.01411, 0.02838, 0.02947], atol=5e-6)
    np.testing.assert_allclose(table["alzheimers"], [0.00148, 0.00850, 0.02696, 0.06029], atol=5e-6)


def test_the_published_alzheimers_curve_is_not_the_stated_probability(truth):
    published = dementia.probabilities(truth, AGES, **WOMAN, corrected=False)
    np.testing.assert_allclose(published["alzheimers"], [0.00174, 0.01076, 0.02957, 0.03732], atol=5e-6)
    # With no move from 5 to 6, everyone in state 6 came from 4.
    truth["q56_intercept"] = -50
    exact, published = (dementia.probabilities(truth, AGES, **WOMAN, corrected=mode) for mode in (True, False))
    np.testing.assert_allclose(exact["alzheimers"], exact["dementia"] - exact["state5"], rtol=1e-10)
    assert published["alzheimers"][3] < 0.7 * exact["alzheimers"][3]


@pytest.mark.parametrize("corrected", [True, False])
def test_ages_may_be_fractions_in_any_order_up_to_the_limits(truth, corrected):
    table = dementia.probabilities(truth, [81, 50, 80.5, 120, 80], male=1, apoe4=1, corrected=corrected)
    at = table.set_index("age")[["dementia", "alzheimers", "state5"]]
    assert (at.loc[50] == 0).all()
    assert at.loc[120].between(0, 1).all()
    np.testing.assert_allclose(at.loc[80.5], (at.loc[80] + at.loc[81]) / 2, rtol=0.01)


def test_an_enormous_rate_does_not_swamp_the_others(truth):
    fast, instant = (dementia.probabilities({**truth, "q24_intercept": log}, AGES, **WOMAN) for log in (10, 60))
    np.testing.assert_allclose(instant, fast, rtol=1e-4)


def test_limits_are_quantiles_over_the_draws(short_fit):
    table = short_fit.probabilities([60.5, 85], male=1, apoe4=0, educ=10, cl=0.8)
    draws = short_fit.to_frame()
    each = [dementia.probabilities(draw, 85, male=1, apoe4=0, educ=10)["state5"][0] for _, draw in draws.iterrows()]
    np.testing.assert_allclose(table.loc[1, ["state5_lower", "state5_upper"]], np.quantile(each, [0.1, 0.9]))
    plugged = dementia.probabilities(draws.mean(), 85, male=1, apoe4=0, educ=10)
    assert table["state5"][1] == pytest.approx(plugged["state5"][0])


def test_death_bias_curve(short_fit, truth):
    curve = dementia.death_bias_curve(truth)
    np.testing.assert_allclose(curve["ratio"][[0, 5, 10]], [0.288727, 0.553542, 1], rtol=1e-4)
    c, d = short_fit.to_frame()[["death_bias_c", "death_bias_d"]].to_numpy().T
    curve = short_fit.death_bias_curve([2, 11])
    expected = np.quantile(np.exp(np.minimum(c + 2 * d, 0)), [0.025, 0.975])
    np.testing.assert_allclose(curve.loc[2, ["lower", "upper"]], expected)
    assert (curve.loc[11] == 1).all()


def test_transition_rates(short_fit, truth):
    table = dementia.transition_rates(truth, 80.9, educ=16).set_index(["male", "apoe4", "from", "to"])
    log_rate = -4.2 + 12 * 0.093838248 - 0.116771101 - 0.098580487 * (16 - 14.038024835)
    assert table.loc[(1, 0, 2, 4)].tolist() == pytest.approx([np.exp(log_rate), np.exp(-log_rate)])
    assert len(table) == 4 * 13
    assert short_fit.transition_rates(60).eval("lower < rate < upper").all()


def test_diagnosis_table(short_fit, truth):
    p0, p1 = expit(truth[["logit_p0", "logit_p1"]])
    np.testing.assert_allclose(dementia.diagnosis_table(truth).estimates, [[1 - p0, p0], [p1, 1 - p1]])
    table = short_fit.diagnosis_table()
    assert table.U.iloc[1, 0] == pytest.approx(expit(short_fit.to_frame()["logit_p1"]).quantile(0.975))
    np.testing.assert_allclose(table.L.to_numpy() + table.U.to_numpy()[:, ::-1], 1)


def test_mixture_weights_are_recovered(truth):
    random, size = np.random.default_rng(1), 4000
    second = random.random(size) < 0.3
    pib = 1 + np.exp(
        random.normal(np.where(second, truth["pib_pos"], truth["pib_neg"]), np.exp(truth["pib_logvar"] / 2))
    )
    # Everyone's score is that of state 3 at these covariates.
    effects = truth["mmse_age":"mmse_ntests"] @ [22, 1, 4 - 14.038024835, 0, 1 - 3.153419]
    mmse = 27.68659 + 2.170923 * (truth["mmse_state3"] + effects)
    same = {"age": 90, "male": 1, "educ": 4, "apoe4": 0, "mmse": mmse, "thickness": np.nan, "dementia": 0, "dead": 0}
    data = {"id": np.arange(size), "pib": pib} | {name: np.full(size, value) for name, value in same.items()}
    mixture = dementia.response_mixture(data, truth, "pib")
    assert mixture["states"].tolist() == ["1, 3, 5", "2, 4, 6"]
    assert mixture.loc["pib_pos", "weight"] == pytest.approx(second.mean(), abs=0.01)
    assert dementia.response_mixture(data, truth, "mmse").loc["mmse_state3", "weight"] == pytest.approx(1)
    with pytest.raises(InputError, match="no values of thickness"):
        dementia.response_mixture(data, truth, "thickness")


def test_prior_sensitivity_puts_the_most_moved_first(short_fit):
    draws = short_fit.draws.copy()
    draws[..., 5] -= 2 * short_fit.summary()["sd"].iloc[5]
    table = short_fit.prior_sensitivity(dementia.DementiaFit(short_fit.names, draws))
    assert table.index[0] == "q12_spline3"
    assert table.iloc[0][["shift", "sd_ratio"]].tolist() == pytest.approx([-2, 1])


def test_plots_show_the_tables(short_fit, truth):
    figure = short_fit.plot_probabilities([60, 80], apoe4=1, cl=0.9)
    assert [panel.get_title() for panel in figure.axes] == ["Women with APOE ε4", "Men with APOE ε4"]
    expected = short_fit.probabilities([60, 80], male=1, apoe4=1)["dementia"]
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), expected)
    assert len(figure.axes[1].collections) == 3

    ax = plt.subplots()[1]
    assert short_fit.plot_death_bias(ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_ydata(), short_fit.death_bias_curve()["ratio"])
    assert len(ax.collections) == 1

    figure = dementia.plot_state_diagram(truth, 80, **WOMAN)
    figure.canvas.draw()
    assert [text.get_text() for text in figure.axes[0].texts[7:]] == [
        "46",
        "48",
        "20",
        "22",
        "22",
        "26",
        "6.9",
        "8.8",
        "7.8",
        "1.5",
    ]
    assert [len(panel.lines) for panel in short_fit.plot_responses().axes] == [3, 3, 7]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (dementia.probabilities, {"ages": [60, 49]}, "ages must be from 50 to 120, not 49"),
        (dementia.probabilities, {"ages": []}, "ages must be"),
        (dementia.probabilities, {"ages": 60.1, "corrected": False}, "whole months"),
        (dementia.probabilities, {"male": 0.5}, "male must be"),
        (dementia.probabilities, {"educ": -1}, "educ must be"),
        (dementia.probabilities, {"cl": 0.95}, "cl needs"),
        (dementia.death_bias_curve, {"years": [0.5]}, "whole numbers"),
        (dementia.diagnosis_table, {"cl": 95}, "cl must be"),
        (dementia.transition_rates, {"age": [60, 80]}, "age must be one"),
        (dementia.prior_sensitivity, {"other": None}, "results of dementia.fit"),
    ],
)
def test_bad_arguments(truth, function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(truth, **arguments)
