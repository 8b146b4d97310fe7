import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import msmpy


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_fitted_survival_is_one_minus_the_probability_of_absorption(psor_fit):
    ax = psor_fit.plot(range=[0, 20], covariates={"hieffusn": 1}, main="Arthritis", legend_pos=[10, 1])
    expected = 1 - psor_fit.pmatrix(t=20, covariates={"hieffusn": 1}).iloc[:3, 3]
    np.testing.assert_allclose([line.get_xydata()[-1, 1] for line in ax.lines], expected)
    assert ax.get_title() == "Arthritis" and len(ax.get_legend().get_texts()) == 3


def test_survival_is_timed_from_the_start_when_time_is_age(panel, fit_to):
    data = panel()
    by_age, by_year = fit_to(data.assign(time=data["time"] + 60)), fit_to(data)
    np.testing.assert_allclose(by_age.plot().lines[0].get_xydata(), by_year.plot().lines[0].get_xydata(), atol=1e-5)


def test_the_empirical_curve_is_kaplan_meier(fit_to):
    data = pd.DataFrame(
        {"subject": np.repeat([1, 2, 3, 4], 2), "time": [0, 1, 1, 3, 0, 3, 0, 4], "state": [1, 3, 1, 2, 1, 3, 1, 1]}
    )
    ax = fit_to(data, fixedpars=True).plot_survfit(col_surv=3, lty_surv="dotted")
    empirical = lines(ax)["Empirical"]
    assert empirical.get_xydata().tolist() == [[0, 1], [1, 0.75], [2, 0.75], [3, 0.375], [4, 0.375]]
    assert empirical.get_linestyle() == ":" and ax.lines[-1].get_xdata().tolist() == [2, 4]


def test_the_band_surrounds_the_fitted_curve(psor_fit):
    fitted, lower, upper = (line.get_ydata()[1:] for line in psor_fit.plot_survfit(ci="normal", seed=1).lines[:3])
    assert (lower < fitted).all() and (fitted < upper).all()


def test_fitted_survival_beside_the_data_has_the_death_bias(panel, fit_to):
    fit = fit_to(panel(), death_bias=msmpy.DeathBias([(1, 3)]), fixedpars=True)
    end = lines(fit.plot_survfit(range=[0, 3]))["Fitted"].get_ydata()[-1]
    assert end == pytest.approx(1 - fit.pmatrix(t=3, enrollment_time=0).iloc[0, 2])


def test_prevalence_has_a_panel_for_each_state(psor_fit):
    given = plt.subplots(1, 4)[1]
    figure = psor_fit.plot_prevalence(mintime=1, maxtime=20, ax=given, col_exp="green", corrected=True)
    table = psor_fit.prevalence([20], corrected=True)
    assert figure is given[0].figure and lines(given[0])["Expected"].get_color() == "green"
    for name in ("Observed", "Expected"):
        drawn = [lines(ax)[name].get_ydata()[-1] for ax in given]
        np.testing.assert_allclose(drawn, table[f"{name} percentages"].iloc[0])
    psor_fit.prevalence([1, 5], plot=True, xlab="Months", corrected=True)
    assert plt.gcf().axes[0].get_xlabel() == "Months"


def test_progression_ignores_gaps_in_other_columns():
    data = {"id": [1, 1, 2, 2, 3, 3], "t": [0, 1, 0, 2, 0, 3], "s": [1, 3, 1, 2, 1, 1], "other": [np.nan] * 6}
    drawn = lines(msmpy.plotprog_msm("s ~ t", "id", data, mark_time=False))
    np.testing.assert_allclose(drawn["To state 2 or greater"].get_ydata(), [1, 2 / 3, 1 / 3, 1 / 3])
    np.testing.assert_allclose(drawn["To state 3"].get_ydata(), [1, 2 / 3, 2 / 3, 2 / 3])


def test_the_surface_peaks_at_the_estimates(psor_fit):
    heights = psor_fit.image(params=["logq[1,2]", 2], np=5, xrange=psor_fit.working[0] + np.array([-1, 1]))
    heights = heights.collections[0].get_array()
    assert heights[2, 2] == pytest.approx(psor_fit.logLik()) == heights.max()
    assert heights[2, 0] == pytest.approx(psor_fit.updatepars(psor_fit.estimates - np.eye(6)[0]).logLik())
    assert max(psor_fit.contour(nlevels=4).collections[0].levels[:-1]) < psor_fit.logLik()
    assert psor_fit.persp(theta=10).name == "3d"


def test_score_residuals_are_drawn_as_ids(psor_fit):
    ax = plt.subplots()[1]
    residuals = psor_fit.scoreresid(ax=ax)
    assert max(ax.texts, key=lambda text: text.get_position()[1]).get_text() == str(residuals.idxmax())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.plot(to=2), "absorbing"),
        (lambda fit: fit.plot(range=[1]), "two elements"),
        (lambda fit: fit.plot(colour="red"), "colour"),
        (lambda fit: fit.plot_survfit(from_=4), "non-absorbing"),
        (lambda fit: fit.surface(params=[1, 9]), "6 free parameters"),
    ],
)
def test_bad_arguments_are_explained(psor_fit, call, words):
    with pytest.raises(ValueError, match=words):
        call(psor_fit)
