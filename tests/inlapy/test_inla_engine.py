"""The structured algebra against plain dense matrices."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse, stats

from inlapy.engine import layout, skewness
from inlapy.engine.conditional import find_mode
from inlapy.engine.integration import factorial_corners
from inlapy.engine.likelihoods import Binomial, Gaussian, Poisson
from inlapy.engine.mixtures import SkewNormals
from inlapy.engine.model import FixedEffects, LatentModel
from inlapy.engine.priors import Precision
from inlapy.engine.terms import Term, difference_matrix, generalised_variance

FAMILIES = {"gaussian": Gaussian, "poisson": Poisson, "binomial": Binomial}
KINDS = st.tuples(st.sampled_from(["iid", "rw1", "rw2"]), st.booleans(), st.integers(1, 2))


def random_model(seed, family, kinds, eliminate=True, rows=40, sizes=(9, 5, 4), fixed=2, singletons=False):
    random = np.random.default_rng(seed)
    terms, nodes = [], []
    for number, (kind, constrained, copies) in enumerate(kinds):
        count = rows if singletons and not number else sizes[number]
        at = np.cumsum(random.uniform(0.5, 2, count))
        prior = Precision("pc.prec", (1.0, 0.1)) if number % 2 else Precision()
        terms.append(Term(f"t{number}", kind, at, at, tuple(range(copies)), constrained, bool(seed % 2), 0.01, prior))
        nodes.append(np.arange(rows) - 1 if count == rows else random.integers(-1, count * copies, rows))
    size = (random.random(rows) > 0.1) * (1.0 if family == "gaussian" else 5.0)
    y = size / 5 * random.integers(0, 6, rows) if family != "gaussian" else size * random.normal(size=rows)
    design = np.column_stack([np.ones(rows), random.integers(0, 2, (rows, 3))])[:, :fixed]
    effects = FixedEffects(list("abcd")[:fixed], np.full(fixed, 0.3), np.array([0, 0.5, 1, 2.0])[:fixed])
    with mock.patch.object(layout, "_SMALLEST_BLOCK", dict.fromkeys(("iid", "rw1", "rw2"), 1 if eliminate else 1e9)):
        noise = Precision() if family == "gaussian" else None
        return LatentModel(FAMILIES[family].of(y, size), noise, effects, design, np.full(rows, 0.2), terms, nodes)


def dense_posterior(at):
    model, size = at.model, at.model.layout.size
    loadings, precision, constraints = model.layout.matrix.toarray(), np.diag(model.ridge), [np.zeros(size)]
    for term, span, tau in zip(model.terms, model.layout.spans, at.taus, strict=True):
        precision[span, span] += tau * term.structure.toarray()
        for nodes in np.arange(size)[span].reshape(len(term.replicates), -1) if term.constrained else ():
            constraints.append(np.isin(np.arange(size), nodes))
    basis = linalg.null_space(np.array(constraints, float))
    slope = basis.T @ (loadings.T @ at.score - precision @ (at.x - model.prior_mean))
    inner = basis.T @ (precision + loadings.T * at.weights @ loadings) @ basis
    return loadings, basis @ np.linalg.solve(inner, basis.T), np.linalg.slogdet(inner)[1], slope, np.array(constraints)


MODELS = st.builds(
    random_model,
    st.integers(0, 10_000),
    st.sampled_from(list(FAMILIES)),
    st.lists(KINDS, min_size=1, max_size=3),
    eliminate=st.booleans(),
    fixed=st.integers(0, 3),
    singletons=st.booleans(),
)


def check_against_dense(model):
    at = find_mode(model, np.linspace(-0.5, 1, len(model.free)))
    loadings, covariance, log_determinant, slope, constraints = dense_posterior(at)
    close, size = {"rtol": 1e-6, "atol": 1e-8}, len(covariance)
    np.testing.assert_allclose(slope, 0, atol=1e-3)
    np.testing.assert_allclose(constraints @ at.x, 0, atol=1e-9)
    np.testing.assert_allclose(at.factor.log_determinant, log_determinant, **close)
    np.testing.assert_allclose(at.factor.solve(np.eye(size)), covariance, **close)
    np.testing.assert_allclose(at.factor.variances, covariance.diagonal(), **close)
    predictors = loadings @ covariance @ loadings.T
    np.testing.assert_allclose(at.factor.predictor_variances, predictors.diagonal(), **close)
    pairs = at.factor.group_covariances(sparse.csr_array(loadings[:4]), 2)
    np.testing.assert_allclose(pairs, [predictors[:2, :2], predictors[2:4, 2:4]], **close)
    coloured = at.factor.colour(np.eye(size))
    np.testing.assert_allclose(coloured @ coloured.T, covariance, **close)


@given(MODELS)
def test_factor_equals_dense_algebra(model):
    check_against_dense(model)


@pytest.mark.parametrize("kind", ["iid", "rw1", "rw2"])
@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("singletons", [False, True])
def test_every_kind_of_block(kind, constrained, singletons):
    check_against_dense(random_model(3, "poisson", [(kind, constrained, 2), ("rw2", True, 1)], singletons=singletons))


def test_sparse_coupling():
    model = random_model(1, "poisson", [("iid", False, 1)] * 2, rows=300, sizes=(200, 150), fixed=1)
    assert sparse.issparse(model.layout.coupling(np.ones(model.layout.rows)))
    check_against_dense(model)


@given(MODELS)
def test_gradient_by_the_precisions(model):
    theta = np.linspace(-0.5, 1, len(model.free))

    def height(at):
        return find_mode(model, at, tolerance=1e-18).log_density

    numeric = [(height(theta + step) - height(theta - step)) / 2e-4 for step in np.eye(len(theta)) * 1e-4]
    np.testing.assert_allclose(find_mode(model, theta).gradient, numeric, atol=2e-4, rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "constrained", "nodes"), [("iid", False, 600), ("iid", True, 600), ("iid", False, 30), ("rw1", True, 200)]
)
def test_thinned_skewness_is_near_the_full_sum(kind, constrained, nodes):
    model = random_model(
        2, "poisson", [(kind, constrained, 1), ("rw2", True, 2)], rows=2000, sizes=(nodes, 40), fixed=4
    )
    at = find_mode(model, np.array([1.0, 2.0]))
    loadings, covariance, *_ = dense_posterior(at)
    for targets in (skewness.Targets.field(model), skewness.Targets.predictors(model, np.arange(model.layout.rows))):
        full = (targets.matrix @ covariance @ loadings.T) ** 3 @ at.third
        with mock.patch.object(skewness, "_EXACT_UP_TO", 0):
            error = (skewness.third_cumulants(at, targets) - full) / targets.variances(at) ** 1.5
        # An error of 0.04 in skewness moves a 2.5% point by 0.02 sd.
        assert np.abs(error).max() < 0.04


@given(st.integers(1, 2), st.lists(st.floats(0.2, 30), min_size=3, max_size=25))
def test_generalised_variance(order, gaps):
    at = np.cumsum([-3.0, *gaps])
    steps, gaps = difference_matrix(at, order).toarray(), np.diff(at)
    lengths = np.concatenate([gaps[:1], (gaps[1:] + gaps[:-1]) / 2, gaps[-1:]])
    basis = linalg.null_space(np.stack([lengths, np.cumsum(lengths)])[:order])
    variances = np.diag(basis @ np.linalg.solve(basis.T @ steps.T @ steps @ basis, basis.T))
    expected = np.exp(lengths @ np.log(variances) * (len(at) - 1) / len(at) / np.ptp(at))
    assert generalised_variance(at, order) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("order", [1, 2])
def test_scaling_of_even_nodes_is_that_of_the_pseudo_inverse(order):
    steps = np.diff(np.eye(30), order, axis=0)
    expected = stats.gmean(np.linalg.pinv(steps.T @ steps).diagonal())
    assert generalised_variance(np.arange(30.0), order) == pytest.approx(expected)


@given(st.integers(0, 10_000))
def test_mixture_summaries(seed):
    random = np.random.default_rng(seed)
    weights, means = random.dirichlet(np.ones(4)), random.normal(size=(1, 4))
    sds, skews = np.exp(random.uniform(-5, 0, (1, 4))), random.uniform(-0.9, 0.9, (1, 4))
    mixture = SkewNormals.matching(weights, means, sds, skews)
    parts = stats.skewnorm(mixture.shapes[0], mixture.locations[0], mixture.scales[0])
    np.testing.assert_allclose(parts.stats("mvs"), [means[0], sds[0] ** 2, skews[0]], atol=1e-9)
    levels = np.array([0.001, 0.025, 0.5, 0.975])
    np.testing.assert_allclose(parts.cdf(mixture.quantiles(levels).T) @ weights, levels, atol=1e-4)
    np.testing.assert_allclose(mixture.exp_moments(), mixture.transformed_moments(np.exp), rtol=2e-3)


@pytest.mark.parametrize(("count", "runs"), [(2, 4), (4, 16), (5, 16), (6, 32), (8, 64), (12, 256)])
def test_corners_confound_no_pair_of_interactions(count, runs):
    corners = factorial_corners(count)
    first, second = np.triu_indices(count, 1)
    effects = np.column_stack([np.ones(len(corners)), corners, corners[:, first] * corners[:, second]])
    np.testing.assert_array_equal(effects.T @ effects, runs * np.eye(effects.shape[1]))


@pytest.mark.parametrize("sd", [0.001, 0.1, 2.0])
@pytest.mark.parametrize(
    ("family", "y", "size"), [(Poisson, 1, 2), (Poisson, 900, 800), (Binomial, 40, 70), (Binomial, 3, 3)]
)
def test_predictive_cdf(family, y, size, sd):
    eta = 0.1 + sd * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    exact = (
        stats.poisson.cdf(y, size * np.exp(eta))
        if family is Poisson
        else stats.binom.cdf(y, size, stats.logistic.cdf(eta))
    )
    rows = family.of(np.array([y], float), np.array([size], float))
    assert rows.predictive_cdf(np.array([0.1]), np.array([sd**2]), 1.0)[0] == pytest.approx(exact.mean(), abs=2e-4)
