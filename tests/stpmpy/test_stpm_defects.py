"""Each of R's defects: kept by default and put right by corrected=True, or put right in both modes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stpmpy as sp
from lifecourse.errors import ConvergenceWarning, DataWarning, RCompatibilityWarning

TRUTH = {"a": -0.1, "f1": 85, "Q": 1e-4, "f": 75, "b": 4, "mu0": 5e-5, "theta": 0.08}
PAIR = TRUTH | {"a": [[-0.15, 0.08], [-0.01, -0.08]], "f1": [85, 28], "f": [78, 25], "b": [4, 1.5]}
PAIR |= {"Q": [[1e-4, 5e-5], [5e-5, 6e-4]]}
STEPS = PAIR | {"Q": [[2e-6, 0], [0, 8e-6]], "mu0": 1e-3, "theta": 0.05, "ystart": [85, 28], "tstart": 50}
CON_1D = {name.lower(): value for name, value in TRUTH.items()} | {"verbose": False}
FORMULAS = {"at": "-0.1", "f1t": "85", "Qt": "1e-4", "ft": "75", "bt": "16", "mu0t": "0.02"}
START = {"a": -0.1, "f1": 85, "Q": 1e-4, "f": 75, "b": 16, "mu0": 0.02}
ONCE = {"maxeval": 1}


def log_likelihood(data, values, corrected, fitter=sp.spm_continuous, **more):
    point = np.concatenate([np.ravel(value) for value in values.values()])
    return fitter(data, **values, lb=point, ub=point, corrected=corrected, **more).LogLik


def rows(*values):
    return pd.DataFrame(values, columns=["id", "xi", "t1", "t2", "y", "y.next"])


@pytest.fixture(scope="module")
def timed():
    return sp.simdata_time_dep(150, FORMULAS, format="long", seed=1)


@pytest.fixture(scope="module")
def genes():
    return {"id": np.arange(1, 401), "geno": np.arange(400) % 3}


def test_a_death_is_scored_by_the_log_of_the_hazard(some, fit_one):
    bounds = {"lb": [-1, 50, 1e-9, 50, 1, 1e-9, 0.01], "ub": [0, 100, 1e-2, 100, 9, 1e-2, 0.2]}
    with pytest.warns(RCompatibilityWarning, match="not its logarithm") as caught:
        as_r = sp.spm_continuous(some, **TRUTH, **bounds, gomp=True, opts={"maxeval": 400})
    assert len(caught) == 1
    assert as_r.Q < 1e-6
    assert abs(fit_one.Q - 1e-4) < 2 * fit_one.se.Q


def test_an_explicit_choice_is_silent(few):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sp.spm_continuous(few, corrected=False).status == 5


def test_the_hazard_is_integrated_to_t2():
    data, values = rows([1, 0, 50, 52.1, 80, 81], [1, 0, 52.1, 53.1, 81, np.nan]), TRUTH | {"Q": 0, "mu0": 0.1}
    lost = {
        corrected: log_likelihood(data, values | {"mu0": 0}, corrected) - log_likelihood(data, values, corrected)
        for corrected in (False, True)
    }
    assert lost[True] == pytest.approx(0.31)
    assert lost[False] / 0.31 == pytest.approx(1.35, abs=0.01)


def test_each_biomarker_has_its_own_noise(two):
    assert log_likelihood(two, PAIR, True, gomp=True) == pytest.approx(-26222.1134, abs=1e-3)
    with pytest.warns(RCompatibilityWarning, match="one source of noise"):
        assert log_likelihood(two, PAIR, None, gomp=True) > 0


def test_the_best_point_is_returned(few, fit_one):
    as_r = sp.spm_continuous(few, **TRUTH, opts={"maxeval": 6}, corrected=False)
    assert as_r.LogLik < -as_r.objective
    assert fit_one.LogLik == -fit_one.objective


def test_the_fit_runs_to_convergence_without_narrow_bounds(few, fit_one):
    with pytest.warns(RCompatibilityWarning, match="ran out of evaluations"):
        assert 4.5 <= sp.spm_continuous(few).b <= 5.5
    assert fit_one.converged
    assert fit_one.b == pytest.approx(4, abs=0.06)


def test_time_dependent_b_is_a_standard_deviation(timed):
    assert sp.spm_time_dep(timed, START, corrected=False).b == pytest.approx(16, rel=0.06)
    assert sp.spm_time_dep(timed, corrected=True).b == pytest.approx(4, rel=0.03)
    changes = sp.simdata_time_dep(2000, {"at": 0, "bt": 3}, nobs=1, format="long", seed=1, corrected=True)
    assert (changes["y.next"] - changes["y"]).std() == pytest.approx(3, rel=0.05)


def test_survival_has_no_floor(timed):
    def value(mu0, corrected):
        point = START | {"mu0": mu0}
        return sp.spm_time_dep(timed, point, lb=point, ub=point, corrected=corrected).LogLik

    assert value(20, False) == value(30, False)
    assert value(20, True) > value(30, True)


def test_the_test_counts_every_parameter_that_leaves(timed):
    with pytest.warns(RCompatibilityWarning, match="last points"):
        assert sp.spm_time_dep(timed, START, lrtest=True).alternative.lr_test_df == 1
    test = sp.spm_time_dep(timed, lrtest=True, corrected=True)
    assert test.alternative.converged and test.null.converged and np.isnan(test.null.se.f)
    statistic = 2 * (test.alternative.LogLik - test.null.LogLik)
    assert test.alternative["lr.test.pval"] == pytest.approx(stats.chi2.sf(statistic, 2))


def test_a_death_has_no_density_term(one):
    with pytest.warns(RCompatibilityWarning, match="biases b"):
        assert sp.spm_con_1d(one, **CON_1D).est.loc["b", "Coeff."] == pytest.approx(3.875, abs=0.002)
    assert sp.spm_con_1d(one, **CON_1D, corrected=True).est.loc["b", "Coeff."] == pytest.approx(4.008, abs=0.002)


def test_the_genetic_statistic_is_a_wald_statistic(some, genes):
    with pytest.warns(RCompatibilityWarning, match="Chi. Sq"):
        beta, se, statistic, _ = sp.spm_con_1d_g(some, genes, **CON_1D).beta.loc["beta_a"]
    assert statistic == pytest.approx(beta**2 / se)
    beta, se, statistic, p = sp.spm_con_1d_g(some, genes, **CON_1D, corrected=True).beta.loc["beta_a"]
    assert (statistic, p) == pytest.approx(((beta / se) ** 2, 2 * stats.norm.sf(abs(beta / se))))


def test_fixed_parameters_do_not_widen_errors(some):
    bounds = {"lower": [-1, 1, 0, 50, 50, 0, 0.08], "upper": [0, 9, 1, 99, 99, 1, 0.08]}
    as_r, right = (sp.spm_con_1d(some, **CON_1D, **bounds, corrected=mode) for mode in (False, True))
    assert np.isnan(right.se.theta)
    assert right.se.mu0 == pytest.approx(np.sqrt(np.linalg.inv(right.hessian.iloc[:6, :6])[5, 5]), rel=1e-3)
    assert as_r.est.loc["mu0", "Std. Err."] > 3 * right.se.mu0


def test_the_discrete_drift_is_not_transposed():
    data = sp.simdata_discr(1500, **STEPS, seed=1, corrected=True)
    right = sp.spm_discrete(data, 0.05, corrected=True)
    np.testing.assert_allclose(right.cmodel.a, PAIR["a"], atol=0.02)
    with pytest.warns(RCompatibilityWarning, match="transposes"):
        np.testing.assert_allclose(sp.spm_discrete(data, 0.05).cmodel.a, right.cmodel.a.T)


def test_the_discrete_hazard_is_never_negative():
    data = sp.simdata_discr(100, Q=1e-6, seed=1)
    with pytest.warns(RCompatibilityWarning, match="Poisson"):
        as_r = sp.spm_discrete(data, 0.14).dmodel
    right = sp.spm_discrete(data, 0.14, corrected=True).dmodel
    lowest = [
        (model.mu0 + model.b * data.y1.to_numpy() + model.Q[0] * data.y1.to_numpy() ** 2).min()
        for model in (as_r, right)
    ]
    assert lowest[0] < -1e-9 and lowest[1] > -1e-13


def test_discrete_values_settle_at_f1():
    values = STEPS | {"Q": np.zeros((2, 2)), "mu0": 0, "seed": 1}
    with pytest.warns(RCompatibilityWarning, match="settle at f1"):
        assert sp.simdata_discr(50, **values).y2.mean() < 0
    assert sp.simdata_discr(50, **values, corrected=True).y2.mean() == pytest.approx(28, abs=1)


def test_deaths_are_dated_and_biomarkers_drawn_jointly():
    values = PAIR | {"a": [[-0.1, 1], [0, -0.1]], "b": [0.1, 2], "Q": np.zeros((2, 2)), "mu0": 0.3, "gomp": False}
    as_r, right = (
        sp.simdata_cont(3000, **values, ystart=[85, 28], sd0=0, nobs=1, seed=1, corrected=mode)
        for mode in (False, True)
    )
    assert (as_r.t2 - as_r.t1).min() >= 1
    assert right.xi.sum() / (right.t2 - right.t1).sum() == pytest.approx(0.3, rel=0.1)
    assert abs(as_r["y1.next"].corr(as_r["y2.next"])) < 0.1
    assert right["y1.next"].corr(right["y2.next"]) > 0.7


def test_observed_groups_inform_p():
    data = sp.sim_pobs(300, QH=1e-4, QL=1e-4, p=0.7, gomp=True, tstart=[60, 70], nobs=8, seed=1, corrected=True)
    share = data.groupby("id").Z.first().mean()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fit = sp.spm_pobs(data, corrected=True)
    assert (fit.p, fit.se.p) == pytest.approx((share, np.sqrt(share * (1 - share) / 300)), rel=1e-4)
    with pytest.warns(RCompatibilityWarning, match="nothing about p"):
        assert len({sp.spm_pobs(data, p=p, maxeval=1).LogLik for p in (0.2, 0.7)}) == 1


def test_pairs_share_a_gamma_frailty():
    with pytest.warns(RCompatibilityWarning, match="2N people"):
        assert sp.simdata_gamma_frailty(5).id.nunique() == 10
    data = sp.simdata_gamma_frailty(
        3000, {"Qt": 0, "mu0t": 0.05}, step=5, tend=500, gamma_ssq=1, seed=1, corrected=True
    )
    lives = data.groupby("id").t2.max().to_numpy() - 30
    assert len(lives) == 3000
    assert (lives > 20).mean() == pytest.approx(1 / (1 + 0.05 * 20), abs=0.03)
    assert stats.kendalltau(lives[::2], lives[1::2])[0] == pytest.approx(1 / 3, abs=0.05)


def test_a_linear_term_moves_the_survivors_mean(few, two):
    # Completing the square turns a quadratic with a slope into a plain quadratic.
    plain = TRUTH | {"mu0": 0.02}
    sloped = plain | {"f": 65, "mu0": 0.03, "Q1": 1e-3}
    assert log_likelihood(few, sloped, True, sp.spm_cont_quad_lin) == pytest.approx(log_likelihood(few, plain, True))
    as_r = [log_likelihood(few, values, False, sp.spm_cont_quad_lin) for values in (sloped, plain | {"Q1": 0})]
    assert abs(as_r[0] - as_r[1]) > 0.01
    linear = PAIR | {"Q": [1e-4, 2e-4], "f": [150, 60]}
    flat = linear | {"Q": np.zeros((2, 2)), "Q1": linear["Q"]}
    assert log_likelihood(two, linear, True, sp.spm_cont_lin) == pytest.approx(
        log_likelihood(two, flat, True, sp.spm_cont_quad_lin)
    )


def test_imputations_are_as_noisy_as_the_data():
    data = sp.simdata_discr(200, mu0=1e-4, tstart=60, format="short", seed=1)
    data.loc[np.random.default_rng(1).random(len(data)) < 0.4, "y1"] = np.nan
    with pytest.warns(RCompatibilityWarning, match="no noise"):
        as_r = sp.spm_impute(data, minp=1, seed=1).imputations[0]
    first, second = sp.spm_impute(data, minp=2, seed=1, corrected=True).imputations
    spread = [table[table.xi == 0].groupby("id").y1.diff().std() for table in (as_r, first)]
    assert spread[1] == pytest.approx(5.06, abs=0.2)
    assert first.y1.isna().equals(first.xi == 1) and as_r.y1.notna().all()
    assert ((first.y1 != second.y1) == data.y1.isna()).all()
    noise = [table[table.xi == 0].groupby("id").y1.diff()[data.y1.isna()].std() for table in (as_r, first)]
    assert noise[0] < 1 < 4.5 < noise[1]


def test_prepare_data_treats_all_rows_alike():
    visits = {"id": [1, 1, 2, 3, 3], "dead": [0, 1, 0, 0, 1], "age": [50, 51, 60, 70, 72], "y": [1, 2, 3, 4, 5]}
    as_r = sp.prepare_data(visits).model_continuous
    assert as_r["y.next"].tolist() == [2, 3, 5] and as_r.t2.tolist() == [51, 60.5, 72]
    with pytest.warns(DataWarning, match="single visit"):
        right = sp.prepare_data(visits, corrected=True).model_continuous
    assert right.id.tolist() == [1, 3] and right["y.next"].isna().all()


def test_follow_up_ends_at_the_event_age():
    visits = {"id": [1, 1, 2], "dead": [1, 1, 0], "age": [50, 51, 60], "exit": [53.5, 53.5, 62], "y": [1, 2, 3]}
    with pytest.warns(RCompatibilityWarning, match="col_age_event"):
        assert sp.prepare_data(visits, col_age_event="exit").model_continuous.t2.max() == 60
    right = sp.prepare_data(visits, col_age_event="exit", corrected=True).model_continuous
    np.testing.assert_array_equal(right, [[1, 0, 50, 51, 1, 2], [1, 1, 51, 53.5, 2, np.nan], [2, 0, 60, 62, 3, np.nan]])


@pytest.mark.parametrize("simulate", [sp.simdata_discr, sp.simdata_cont, sp.sim_pobs])
def test_simulators_share_one_advancing_stream(simulate):
    sp.set_seed(None)
    first, second = simulate(60), simulate(60)
    assert 55 < first.y1.mean() < 100
    assert first.y1[0] != second.y1[0]


def test_the_genetic_fit_reaches_a_stationary_point(some, genes):
    free = {"lower": [-1, 1, 0, 50, 50, 0, 0.01], "upper": [0, 9, 1, 99, 99, 1, 0.2], "corrected": False}
    null = sp.spm_con_1d(some, **CON_1D, **free)
    fits = [
        sp.spm_con_1d_g(some, genes, **CON_1D, **free, effect="q", method=method) for method in ("lbfgs", "tnewton")
    ]
    assert fits[0].con > 0 and fits[0].lik < null.lik
    assert fits[0].lik == pytest.approx(fits[1].lik, abs=1e-6)


def test_the_hessian_suits_small_parameters(some):
    plain, refined = (sp.spm_con_1d(some, **CON_1D, ahessian=flag, corrected=False) for flag in (False, True))
    assert (plain.est["Std. Err."] > 0).all()
    np.testing.assert_allclose(plain.est["Std. Err."], refined.est["Std. Err."], rtol=1e-4)


def test_short_data_is_fitted_and_errors_are_raised(timed):
    short = sp.simdata_time_dep(150, FORMULAS, seed=1)
    assert (
        sp.spm_time_dep(short, START, corrected=False).LogLik == sp.spm_time_dep(timed, START, corrected=False).LogLik
    )
    with pytest.raises(ValueError, match="not a number at the starting values"):
        sp.spm_time_dep(timed, START | {"b": -1})


def test_starts_and_bounds_are_bound_by_name(timed):
    expected = sp.spm_time_dep(timed, START, opts=ONCE, corrected=False).LogLik
    shuffled = dict(reversed(START.items())) | {"spare": 1}
    assert sp.spm_time_dep(timed, shuffled, opts=ONCE, corrected=False).LogLik == expected
    negated = sp.spm_time_dep(timed, START | {"a": 0.1}, {"at": "-a"}, opts=ONCE, corrected=False)
    assert negated.LogLik == expected
    with pytest.warns(DataWarning, match="a to pull"):
        assert sp.spm_time_dep(timed, START, {"at": "pull"}, opts=ONCE, corrected=False).pull == -0.1
    assert sp.spm_time_dep(timed, START, lb=list(START.values()), ub=list(START.values()), corrected=False).b == 16


def test_any_formula_can_be_tested(timed):
    start, sloped = START | {"u": 85, "v": 0.01}, {"f1t": "u+v*t"}
    zero, constant = (sp.spm_time_dep(timed, start, sloped, lrtest=name, corrected=False) for name in ("H03", "H04"))
    assert (zero.alternative.lr_test_df, constant.alternative.lr_test_df) == (2, 1)
    assert "u" not in zero.null and "f1" in constant.null
    bounded = sp.spm_time_dep(timed, START, {"f1t": 85}, lb={"Q": 1e-4}, ub={"Q": 1e-4}, lrtest="H04", corrected=False)
    assert bounded.null.Q == 1e-4


@pytest.mark.parametrize("corrected", [False, True])
def test_logmu0_takes_a_logarithm(few, corrected):
    logged = log_likelihood(few, TRUTH | {"mu0": np.log(5e-5)}, corrected, gomp=True, logmu0=True)
    assert logged == pytest.approx(log_likelihood(few, TRUTH, corrected, gomp=True), rel=1e-12)
    assert sp.spm_continuous(few, logmu0=True, opts=ONCE, corrected=False).mu0 == pytest.approx(2e-5)


@pytest.mark.parametrize("corrected", [False, True])
def test_stopifbound_stops_at_a_bound(few, corrected):
    with pytest.warns(ConvergenceWarning, match="stopifbound"):
        fit = sp.spm_continuous(few, b=5, lb=[-1, 50, 0, 50, 4.5, 0, 0], stopifbound=True, corrected=corrected)
    assert fit.status == -5 and fit.limit


def test_limit_checks_every_entry(two):
    lower = np.concatenate([np.ravel(value) for value in PAIR.values()]) - 1
    assert not sp.spm_continuous(two[:50], **PAIR, lb=lower, opts=ONCE, corrected=False).limit
    lower[13] += 1
    assert sp.spm_continuous(two[:50], **PAIR, lb=lower, opts=ONCE, corrected=False).limit


def test_prepare_data_takes_defaults_and_text_ids():
    visits = {"who": ["b", "b", "a", "a"], "dead": [0] * 4, "age": [1, 2, 3, 4], "bp": [5, 6, 7, 8], "bp.old": [0] * 4}
    assert sp.prepare_data(visits).model_continuous.id.tolist() == ["a", "b"]
    assert list(sp.prepare_data(visits, covariates="bp").model_continuous)[4:] == ["bp", "bp.next"]


def test_projection_summarises_each_biomarker():
    model = {name: STEPS[name] for name in TRUTH}
    found = sp.spm_projection(model, ystart=[85, 28], nobs=12, seed=1, corrected=True)
    assert list(found.data) == ["id", "xi", "t", "y1", "y2"] and found.data.groupby("id").size().max() == 13
    assert found.stat["mean.by.age"]["y2"].between(26, 30).all()


def test_what_aborts_r_works_or_raises(two):
    data = sp.simdata_cont(50, **PAIR, ystart=[85, 28], sd0=1e-3, tstart=[45, 50], nobs=1, seed=1)
    assert data.t1.between(45, 50).all() and data.y2.between(27.99, 28.01).all()
    with pytest.raises(ValueError, match="corrected=True"):
        sp.spm_cont_lin(two, **PAIR)


def test_con_1d_takes_any_order_and_its_defaults(few, genes):
    fit = sp.spm_con_1d(few, theta=0, verbose=False, corrected=False)
    shuffled = few.sample(frac=1, random_state=1).set_axis(list("uvwxyz"), axis="columns")
    assert sp.spm_con_1d(shuffled, theta=0, verbose=False, corrected=False).lik == pytest.approx(fit.lik, abs=1e-6)
    local = sp.spm_con_1d_g(few, genes, verbose=False, corrected=False)
    wide = sp.spm_con_1d_g(few, genes, global_=True, control={"maxeval": 30}, verbose=False, corrected=False)
    assert wide.lik <= local.lik + 1e-4
    with pytest.raises(ValueError, match="missing genotype for id 1"):
        sp.spm_con_1d_g(few, genes | {"geno": np.r_[np.nan, genes["geno"][1:]]})


@pytest.mark.parametrize("corrected", [False, True])
def test_a_survivor_may_lack_a_value(corrected):
    seen, values = rows([1, 0, 50, 51, 80, 81]), TRUTH | {"Q": 0}
    both = rows([1, 0, 50, 51, 80, 81], [1, 0, 51, 53, 81, np.nan])
    assert log_likelihood(both, values, corrected) - log_likelihood(seen, values, corrected) == pytest.approx(
        -1e-4, rel=1e-6
    )


def test_people_are_told_apart_by_id():
    data = sp.sim_pobs(1, mode="unobserved", nobs=6, tstart=[50, 51], seed=1).drop(index=2)
    whole, apart = (
        sp.spm_pobs(y=table, mode="unobserved", maxeval=1, corrected=False).LogLik
        for table in (data, data.assign(id=data.index > 2))
    )
    given = [sp.spm_pobs(y=data, mode="unobserved", p=p, maxeval=1, corrected=False).LogLik for p in (0, 1)]
    assert whole == pytest.approx(np.log(np.exp(given) @ [0.75, 0.25]), rel=1e-12)
    assert whole != pytest.approx(apart, rel=1e-6)


def test_spm_honours_the_grid_and_refuses_a_negative_q():
    data = sp.simdata_discr(40, Q=4e-6, mu0=5e-4, theta=0.06, tstart=70, seed=24)
    assert sp.spm(data, "continuous", theta_range=[0.055], opts=ONCE, corrected=False).cmodel.theta == 0.055
    peaked = sp.simdata_discr(400, Q=-2e-6, mu0=4e-3, theta=0.03, b=3, seed=1)
    with pytest.raises(ValueError, match="negative determinant"):
        sp.spm(peaked, "continuous", theta_range=[0.03])


def test_an_interval_without_length_is_left_out(few):
    repeated = pd.concat([few, rows([999, 0, 50, 50, 80, 80])])
    with pytest.warns(DataWarning, match="length 0"):
        assert log_likelihood(repeated, TRUTH, False) == log_likelihood(few, TRUTH, False)


def test_exact_ages_at_death_need_their_own_term():
    data = sp.simdata_time_dep(
        4000, FORMULAS | {"bt": 1, "Qt": 0, "mu0t": 0.1}, step=6, format="long", seed=1, corrected=True
    )
    flat = {"Qt": 0, "ft": 0}
    assert sp.spm_time_dep(data, frm=flat, exact_deaths=True, corrected=True).mu0 == pytest.approx(0.1, rel=0.04)
    assert sp.spm_time_dep(data, frm=flat, corrected=True).mu0 > 0.11


def test_a_death_on_the_day_of_a_visit_counts_if_ages_are_exact(few):
    data = pd.concat([few, rows([999, 1, 50, 50, 80, np.nan])])
    fit = sp.spm_time_dep(data, frm={"Qt": 0, "ft": 0}, exact_deaths=True, corrected=True)
    assert fit.mu0 == pytest.approx(data.xi.sum() / (data.t2 - data.t1).sum(), rel=1e-5)
