import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from lifecourse import DataWarning, InputError, RCompatibilityWarning
from msmpy import distributions as d
from msmpy.mathematics import MatrixExp, deltamethod

INF = np.inf
FAMILIES = [
    ("tnorm", (0.5, 1.3, 0, 3)),
    ("tnorm", (0, 1, 40, INF)),
    ("tnorm", (0, 1, -9.5, -9)),
    ("menorm", (90, 15, 70, 130, 6, 1)),
    ("menorm", (0, 1, 12, INF, 0.01, 0)),
    ("menorm", (0, 0.01, -INF, 0, 50, 3)),
    ("menorm", (1, 2, 0, 3, 0, 1)),
    ("meunif", (0, 2, 0.3, 0.1)),
    ("meunif", (1000, 1000.001, 5, 0)),
    ("meunif", (-1, 3, 0, 2)),
    ("pexp", ([0.2, 3, 0.1], [0, 1.5, 2])),
    ("2phase", (0.4, 0.2, 0.9)),
    ("2phase", (0.1, 0.2, 0.3)),
    ("2phase", (2, 0, 1e-3)),
]


def family(name):
    return (getattr(d, kind + name) for kind in "dpqr")


@pytest.mark.parametrize(("name", "parameters"), FAMILIES)
def test_the_four_functions_describe_one_distribution(name, parameters):
    density, cdf, quantile, draw = family(name)
    p = np.array([0.001, 0.3, 0.5, 0.9, 0.999])
    points = quantile(p, *parameters)
    assert_allclose(cdf(points, *parameters), p, rtol=1e-9)
    assert_allclose(quantile(np.log1p(-p), *parameters, lower_tail=False, log_p=True), points, rtol=1e-10)
    assert_allclose(integrate.quad(density, *points[:2], args=parameters)[0], p[1] - p[0], rtol=1e-7)
    assert stats.kstest(cdf(draw(2000, *parameters, seed=1), *parameters), "uniform").pvalue > 0.001
    assert cdf([-INF, INF], *parameters).tolist() == [0, 1]
    assert density([-INF, INF], *parameters).tolist() == [0, 0]


@given(st.floats(-300, 300), st.floats(-5, 3), st.booleans())
def test_an_untruncated_normal_with_error_is_normal_in_both_tails(z, log_error, lower_tail):
    error = 10**log_error
    q = 3 + z * np.hypot(2, error)
    got = d.pmenorm(q, 1, 2, sderr=error, meanerr=2, lower_tail=lower_tail, log_p=True)
    assert_allclose(got, special.log_ndtr(z if lower_tail else -z), rtol=1e-10, atol=1e-300)


@given(st.floats(-40, 40), st.floats(-3, 2), st.floats(0.01, 0.99))
def test_truncated_normal_agrees_with_scipy(lower, log_width, share):
    upper = lower + 10**log_width
    x, reference = lower + share * (upper - lower), stats.truncnorm(lower, upper)
    assert_allclose(d.dtnorm(x, 0, 1, lower, upper, log=True), reference.logpdf(x), rtol=1e-9, atol=1e-9)
    assert_allclose(d.ptnorm(x, 0, 1, lower, upper), reference.cdf(x), rtol=1e-8, atol=1e-300)


def test_far_tails_keep_their_digits():
    assert_allclose(d.dtnorm(10, lower=10), 1 / (special.erfcx(10 / np.sqrt(2)) * np.sqrt(np.pi / 2)), rtol=1e-12)
    assert_allclose(d.ptnorm(1e-20, lower=0), 2e-20 / np.sqrt(2 * np.pi), rtol=1e-12)
    assert_allclose(d.dmeunif(12, 0, 2, 1), (special.ndtr(-10) - special.ndtr(-12)) / 2, rtol=1e-12)
    assert_allclose(d.pmeunif(-10, 0, 50, 1), (stats.norm.pdf(10) - 10 * special.ndtr(-10)) / 50, rtol=1e-10)
    assert_allclose(d.ppexp(500, [1, 2], [0, 100], lower_tail=False, log_p=True), -900, rtol=1e-14)
    assert_allclose(d.p2phase(1e-10, 2, 0, 3), 3e-20, rtol=1e-9)
    assert_allclose(d.q2phase(-5000, 0, 2, 1, lower_tail=False, log_p=True), 2500, rtol=1e-14)
    assert_allclose(d.h2phase(1e4, 0.4, 0.2, 0.9), 0.6, rtol=1e-14)
    assert_allclose(d.qmenorm(-800, sderr=1, log_p=True), np.sqrt(2) * special.ndtri_exp(-800), rtol=1e-12)


def test_log_probabilities_outside_the_range_are_logged():
    assert d.ptnorm([-1, 4], lower=0, upper=3, log_p=True).tolist() == [-INF, 0]
    assert d.p2phase(-1, 1, 1, 1, lower_tail=False) == 1
    assert d.p2phase(-1, 1, 1, 1, log_p=True) == d.d2phase(-1, 1, 1, 1, log=True) == -INF
    assert_allclose(d.dpexp([-1, 2], [1, 2], [0, 1]), [0, 2 * np.exp(-3)])


def test_mass_far_from_zero_is_found():
    assert_allclose(d.pmenorm(1000, 90, 1, sderr=1), 1)
    assert_allclose(d.pmeunif(1000, 0, 1, 0.1), 1)


def test_nearly_equal_phase_rates_do_not_cancel():
    assert 0.1 + 0.2 != 0.3
    assert_allclose(d.p2phase(4, 0.1, 0.2, 0.3, lower_tail=False), np.exp(-1.2) * 1.4, rtol=1e-14)
    assert_allclose(d.d2phase(4, 0.1, 0.2, 0.3), np.exp(-1.2) * (0.2 + 0.3 * 0.4), rtol=1e-14)


def test_end_quantiles_with_error_follow_r_unless_corrected():
    with pytest.warns(RCompatibilityWarning, match="quantiles of 0 and 1"):
        assert d.qmeunif([0, 1], 0, 2, 0.3).tolist() == [0, 2]
    assert d.qmeunif([0, 1], 0, 2, 0.3, corrected=True).tolist() == [-INF, INF]
    assert d.qmenorm([0, 1], 0, 1, 0, 2, 0, 5, corrected=True).tolist() == [5, 7]


def test_draws_where_r_hangs_or_gives_nan():
    narrow = d.rtnorm(50, 0, 1, -10 - 1e-9, -10, seed=1)
    assert narrow.min() >= -10 - 1e-9 and narrow.max() <= -10 and np.unique(narrow).size > 40
    assert (d.rpexp(5, [1, 2], [0, 3], start=3, seed=1) > 3).all()
    assert set(np.isinf(d.r2phase(50, 1, 1, 0, seed=1))) == {True, False}


def test_shapes_missing_values_and_invalid_arguments():
    assert isinstance(d.dtnorm(0), float)
    assert d.ptnorm(np.zeros((2, 3))).shape == (2, 3)
    assert d.dtnorm(0, [0, 1, 2]).shape == (3,)
    assert d.qmenorm([]).size == d.rtnorm(0).size == d.q2phase([], 1, 1, 1).size == 0
    assert np.isnan(d.ptnorm([None, 0])).tolist() == [True, False]
    for name, parameters in FAMILIES:
        with pytest.warns(DataWarning, match="p=1.5"):
            assert np.isnan(getattr(d, "q" + name)(1.5, *parameters))
    with pytest.raises(InputError, match="sd must be numeric"):
        d.dtnorm(0, sd="wide")


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-12])
def test_matrix_exponential_with_nearly_repeated_eigenvalues(gap):
    chain = [[-1, 1, 0], [0, -1 - gap, 1 + gap], [0, 0, 0]]
    assert_allclose(MatrixExp(chain, 20)[0, 1], 20 * np.exp(-20), rtol=1e-10)


def test_matrix_exponential_over_a_long_time():
    assert_allclose(MatrixExp([[-1, 1, 0], [0, -1, 1], [0, 0, 0]], 200, "series")[0], [0, 0, 1], atol=1e-13)


def test_deltamethod_takes_several_formulas_of_one_estimate():
    assert_allclose(deltamethod(["~ 3 * x1", "~ x1^2"], 2, 4), [6, 8])


def test_deltamethod_needs_no_variance_for_unused_estimates():
    assert_allclose(deltamethod(["~ 3 * x1", "x1^2"], [2, np.nan], [[4, np.nan], [np.nan, np.nan]]), [6, 8])
