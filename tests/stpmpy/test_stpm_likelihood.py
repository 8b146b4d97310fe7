"""The kernels, against the model's differential equations solved by SciPy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from stpmpy import simdata_cont, simdata_discr, spm_continuous, spm_discrete
from stpmpy.discrete_hazard import HazardRegression, quadratic_terms
from stpmpy.formulas import CONSTANT_FORMULAS, read_formulas
from stpmpy.genotypes import genetic_model
from stpmpy.layouts import Intervals, read_continuous
from stpmpy.likelihood import MixtureLikelihood, ProcessLikelihood
from stpmpy.model import Layout, Model, process_layout, process_vector
from stpmpy.quadrature import Quadrature, _pseudo_inverse_form
from stpmpy.summary import summarise
from stpmpy.time_likelihood import TimeLikelihood
from stpmpy.transition import baseline_exposure

seeds = st.integers(0, 10_000)


def whole_model(k):
    return Model(process_layout(k), k, (process_layout(k).index,))


def random_process(rng, k, pace=0.2):
    root = rng.normal(0, 0.02, (k, k))
    a = pace * (rng.normal(0, 0.05, (k, k)) - np.diag(rng.uniform(0.1, 1, k)))
    values = {"a": a, "f1": rng.normal(50, 3, k), "Q": root @ root.T, "f": rng.normal(50, 3, k)}
    rest = {"b": rng.uniform(1, 3, k), "slope": rng.normal(0, 1e-4, k), "mu0": 1e-3, "theta": rng.uniform(0.04, 0.08)}
    return process_vector(k, values | rest)


def random_rows(rng, k, n):
    t1, died, y = rng.uniform(50, 80, n), rng.random(n) < 0.4, rng.normal(50, 4, (n, k))
    y_next = np.where(died[:, None] | (rng.random((n, k)) < 0.1), np.nan, y + rng.normal(0, 1, (n, k)))
    gap = np.exp(rng.uniform(np.where(died, -4, 0), 2))
    return Intervals(np.arange(n), np.arange(n), died, t1, t1 + gap, y, y_next, ("y",) * k)


def by_equations(process, rows, row):
    k = rows.k
    a, f1, Q, f, b, slope, mu0, theta = process_layout(k).unpack(process).values()

    def hazard(t, m, g):
        return mu0 * np.exp(theta * t) + (m - f) @ Q @ (m - f) + np.trace(Q @ g) + 2 * slope @ (f - m)

    def rates(t, state):
        m, g = state[:k], state[k:-1].reshape(k, k)
        of_mean = a @ (m - f1) + 2 * g @ (Q @ (f - m) + slope)
        return np.r_[of_mean, (a @ g + g @ a.T + np.diag(b**2) - 2 * g @ Q @ g).ravel(), hazard(t, m, g)]

    start, span = np.r_[rows.y[row], np.zeros(k * k + 1)], (rows.t1[row], rows.t2[row])
    end = integrate.solve_ivp(rates, span, start, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    m, g, seen = end[:k], end[k:-1].reshape(k, k), ~np.isnan(rows.y_next[row])
    if rows.died[row]:
        return np.log(hazard(span[1], m, g)) - end[-1]
    density = (
        stats.multivariate_normal(m[seen], g[np.ix_(seen, seen)]).logpdf(rows.y_next[row, seen]) if seen.any() else 0
    )
    return density - end[-1]


def assert_gradient(likelihood, x):
    gradient, steps = likelihood.terms(x)[0, 1:], 1e-5 * np.maximum(np.abs(x), 1e-4)
    values = [[likelihood.terms(x + side * step)[0, 0] for side in (1, -1)] for step in np.diag(steps)]
    np.testing.assert_allclose(gradient * steps, -np.diff(values)[:, 0] / 2, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(likelihood.terms(x, separate=True).sum(axis=0), likelihood.terms(x)[0], rtol=1e-7)


@settings(max_examples=12)
@given(seeds, st.integers(1, 3), st.sampled_from([0.02, 0.5, 8.0]))
def test_each_row_matches_the_equations_however_stiff(seed, k, pace):
    rng = np.random.default_rng(seed)
    process, rows = random_process(rng, k, pace), random_rows(rng, k, 300)
    found = ProcessLikelihood(summarise(rows), whole_model(k)).terms(process, separate=True)[:6, 0]
    np.testing.assert_allclose(found, [by_equations(process, rows, row) for row in range(6)], rtol=1e-7, atol=1e-7)


@settings(max_examples=5)
@given(seeds, st.integers(1, 2))
def test_the_gradient_is_exact(seed, k):
    rng = np.random.default_rng(seed)
    assert_gradient(ProcessLikelihood(summarise(random_rows(rng, k, 60)), whole_model(k)), random_process(rng, k, 1.0))


def test_the_mixture_gradient_is_exact(few):
    layout = Layout(
        {f"{name}{side}": shape for side in "LH" for name, shape in process_layout(1).shapes.items()} | {"p": ()}
    )
    model = Model(
        layout, 1, tuple({name: layout.index[name + side] for name in process_layout(1).shapes} for side in "LH")
    )
    x = np.array([-0.1, 85, 1e-4, 75, 4, 0, 5e-5, 0.08, -0.12, 80, 2e-4, 70, 4.2, 1e-5, 1e-4, 0.07, 0.3])
    assert_gradient(MixtureLikelihood(summarise(read_continuous(few, "x")), model, np.resize([0, 1, np.nan], 40)), x)


def test_dosages_match_a_process_for_each_person(few):
    summary, model, share = summarise(read_continuous(few, "x")), genetic_model(["a", "b", "q"]), np.linspace(0, 1, 40)
    x = np.array([-0.1, -0.2, 4, 6, 1e-4, 3e-4, 75, 85, 5e-5, 0.08])
    found = ProcessLikelihood(summary, model, share).terms(x, separate=True)
    for person in (3, 17, 38):
        alone = ProcessLikelihood(summary, model, share[person]).terms(x, separate=True)[person]
        np.testing.assert_allclose(found[person], alone, rtol=1e-6)


@pytest.mark.parametrize("exact_deaths", [False, True])
def test_the_time_dependent_gradient_is_exact(few, exact_deaths):
    formulas = read_formulas("frm", {"at": "a-s/t", "bt": "sqrt(v*t)", "mu0t": "mu0*exp(s*t)"}, CONSTANT_FORMULAS)
    likelihood = TimeLikelihood(read_continuous(few, "x"), formulas, exact_deaths)
    assert_gradient(likelihood, np.array([-0.1, 0.07, 85, 1e-4, 75, 0.2, 1e-4]))


@given(st.floats(-0.2, 0.2), st.floats(0, 30))
def test_the_baseline_integral_is_accurate_near_theta_zero(theta, gap):
    found = baseline_exposure(theta, np.array([40.0]), np.array([gap]))
    for power, value in enumerate(found):
        expected = integrate.quad(lambda s, n: (40 + s) ** n * np.exp(theta * (40 + s)), 0, gap, args=(power,))[0]
        assert value[0] == pytest.approx(expected, rel=1e-10)


@settings(max_examples=8)
@given(seeds)
def test_r_quadrature_approaches_the_exact_likelihood(seed):
    rng = np.random.default_rng(seed)
    process, rows = random_process(rng, 1), random_rows(rng, 1, 150)
    process[process_layout(1).index["slope"]] = 0
    exact = ProcessLikelihood(summarise(rows), whole_model(1)).terms(process, separate=True)[:, 0]
    coarse, fine = (
        np.abs(Quadrature(np.full(150, n), 0.0).row_terms(rows, process) - exact).max() for n in (100.0, 1e4)
    )
    # Its swapped weights make the error proportional to the step.
    assert fine == pytest.approx(coarse / 100, rel=0.1)


@given(seeds, st.integers(2, 5), st.floats(0.01, 1.5))
def test_the_pseudo_inverse_matches_numpy(seed, k, tolerance):
    work = np.random.default_rng(seed).normal(size=(k + 2, k))
    matrix, error = work[:k].copy(), work[k].copy()
    expected = error @ np.linalg.pinv(matrix, rtol=tolerance / np.linalg.norm(matrix, 2)) @ error
    assert _pseudo_inverse_form(work, k, tolerance) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_the_constrained_hazard_matches_a_general_optimiser():
    from scipy import optimize

    data = simdata_discr(30, Q=1e-6, tstart=50, seed=186)
    t, y, died = data["t1"].to_numpy(), data[["y1"]].to_numpy(), data["xi"].to_numpy() == 1
    fit = HazardRegression(t, y, died).fit(np.array([0.04]))
    design = quadratic_terms((y - 80) / 10) * np.exp(0.04 * (t - 75))[:, None] / 100

    def minus(x):
        hazard = np.maximum(design @ x, 1e-12)
        return hazard[~died].sum() - np.log(-np.expm1(-hazard[died])).sum()

    found = optimize.minimize(
        minus, [3, 0, 1], method="SLSQP", constraints=optimize.LinearConstraint(design, 0), tol=1e-12
    )
    assert fit.constrained
    assert fit.log_likelihood == pytest.approx(-found.fun, abs=1e-5)


def test_units_and_row_order_do_not_change_a_corrected_fit(one, fit_one):
    scaled = one.assign(t1=one.t1 * 365, t2=one.t2 * 365, y=5 + one.y / 1e4, **{"y.next": 5 + one["y.next"] / 1e4})
    fit = spm_continuous(scaled.sample(frac=1, random_state=1), gomp=True, corrected=True)
    found = [fit.a.item() * 365, (fit.f.item() - 5) * 1e4, fit.theta * 365, fit.se.theta * 365]
    np.testing.assert_allclose(found, [fit_one.a.item(), fit_one.f.item(), fit_one.theta, fit_one.se.theta], rtol=1e-4)


def test_the_better_side_of_a_shallow_u_is_found():
    data = simdata_cont(100, seed=1)
    sides = [spm_continuous(data, f=f, Q=2e-6, gomp=True, corrected=True).LogLik for f in (60, 100)]
    assert spm_continuous(data, gomp=True, corrected=True).LogLik >= max(sides) - 1e-5


def test_discrete_errors_for_two_biomarkers_match_their_spread():
    truth = {
        "a": [[-0.2, 0.1], [0, -0.1]],
        "f1": [20, 10],
        "Q": np.eye(2) * 1e-5,
        "f": [18, 9],
        "b": [3, 2],
        "mu0": 2e-3,
    }
    fits = [
        spm_discrete(
            simdata_discr(400, **truth, theta=0.05, ystart=[20, 10], seed=seed, corrected=True), 0.05, corrected=True
        )
        for seed in range(40)
    ]
    table = pd.concat(fit.estimates_table() for fit in fits).query("parameter != 'theta'").groupby("parameter")
    spread = (table["estimate"].quantile(0.84) - table["estimate"].quantile(0.16)) / 2
    assert (table["se"].median() / spread).between(0.6, 1.6).all()
