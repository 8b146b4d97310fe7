"""Each row of docs/differences-from-r.md for `msm`, `crudeinits.msm` and `viterbi.msm`."""

import warnings

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm, poisson

import msmpy
from msmpy import RCompatibilityWarning, hmmCat, hmmIdent, hmmNorm, hmmPois, viterbi_msm

Q = np.array([[-0.4, 0.3, 0.1], [0.2, -0.6, 0.4], [0, 0, 0]])
TWO = np.array([[-0.3, 0.3], [0.2, -0.2]])
ERRORS = [[0, 0.1, 0], [0.25, 0, 0], [0, 0, 0]]
NORMALS = [hmmNorm(0, 1), hmmNorm(2, 1.2)]

pytestmark = pytest.mark.filterwarnings("ignore::lifecourse.DataWarning", "error::lifecourse.RCompatibilityWarning")


def both_ways(call, flaw):
    """R's result and the right one. The default must be R's and warn once; an explicit choice must be silent."""
    with pytest.warns(RCompatibilityWarning, match=f"{flaw}.*corrected=True") as caught:
        default = call(None)
    assert sum(warning.category is RCompatibilityWarning for warning in caught) == 1
    np.testing.assert_array_equal(default, call(False))
    return default, call(True)


def chance(fit):
    return np.exp(-fit.minus2loglik / 2)


def test_pci_with_absorption_at_a_visit(fit_rows):
    as_r, right = both_ways(lambda c: chance(fit_rows({"t": [0, 2], "y": [1, 3]}, pci=1, corrected=c)), "absorbed")
    assert as_r == pytest.approx(expm(Q)[0, :2] @ expm(Q)[:2, 2])
    assert right == pytest.approx(expm(2 * Q)[0, 2])


def test_pci_inside_an_exact_interval(fit_rows):
    rows = {"t": [0, 2], "y": [1, 2]}
    as_r, right = both_ways(lambda c: chance(fit_rows(rows, pci=1, exacttimes=True, corrected=c)), "state change")
    assert as_r == pytest.approx(expm(Q)[0, 0] * np.exp(-0.4) * 0.3)
    assert right == pytest.approx(np.exp(-0.8) * 0.3)


@pytest.mark.parametrize(
    ("outcomes", "qmatrix", "options"),
    [
        ([1, 3, np.nan, 0], TWO, {"hmodel": [hmmPois(1), hmmPois(4)]}),  # 3 is R's code for the rows that it adds
        ([0.3, 1, 0.2, 9], [[0, 0.3], [0, 0]], {"hmodel": [hmmNorm(0, 1), hmmIdent(9)], "deathexact": 2}),
    ],
)
def test_pci_with_no_effect_leaves_an_outcome_model_alone(fit_rows, outcomes, qmatrix, options):
    rows = {"t": [0, 1, 2, 3], "y": outcomes}
    assert chance(fit_rows(rows, qmatrix, pci=1.5, **options)) == pytest.approx(
        chance(fit_rows(rows, qmatrix, **options))
    )


def test_pci_keeps_initial_probabilities_with_their_subjects(fit_rows):
    rows = {"id": [2, 2, 1, 1], "t": [0, 2, 0, 2], "y": [0.1, 1, 2.5, 2]}
    options = {"hmodel": NORMALS, "initprobs": [[0.9, 0.1], [0.2, 0.8]]}
    assert chance(fit_rows(rows, TWO, pci=1, **options)) == pytest.approx(chance(fit_rows(rows, TWO, **options)))


def test_obstrue_with_an_outcome(fit_rows):
    rows = {"t": [0, 1.5], "y": [0.3, 1.6], "truth": [np.nan, 2]}
    as_r, right = both_ways(
        lambda c: chance(fit_rows(rows, TWO, hmodel=NORMALS, obstrue="truth", corrected=c)), "obstrue"
    )
    moved = expm(1.5 * TWO)[0]
    assert right == pytest.approx(norm.pdf(0.3) * moved[1] * norm.pdf(1.6, 2, 1.2))
    assert as_r == pytest.approx(right + norm.pdf(0.3) * moved[0])


def test_obstrue_that_differs_from_a_misclassified_state(fit_rows):
    rows = {"t": [0, 1], "y": [1, 1], "truth": [np.nan, 2]}
    as_r, right = both_ways(lambda c: chance(fit_rows(rows, ematrix=ERRORS, obstrue="truth", corrected=c)), "obstrue")
    assert [as_r, right] == pytest.approx(0.9 * expm(Q)[0, :2])


def test_obstrue_at_a_first_row(fit_rows):
    fit = fit_rows({"t": [0], "y": [1.6], "truth": [2]}, TWO, hmodel=NORMALS, obstrue="truth")
    assert chance(fit) == pytest.approx(norm.pdf(1.6, 2, 1.2))
    rows = {"t": [0, 1], "y": [9, 3], "sure": [1, 0]}
    fit = fit_rows(rows, ematrix=ERRORS, obstrue="sure", censor=9, initprobs=[0.6, 0.2, 0.2])
    assert chance(fit) == pytest.approx([0.75, 0.25] @ expm(Q)[:2, 2])


def test_missing_outcomes_say_nothing(fit_rows):
    fit = fit_rows({"t": [0, 1, 2], "y": [0.3, np.nan, 1.6]}, TWO, hmodel=NORMALS)
    assert chance(fit) == pytest.approx(chance(fit_rows({"t": [0, 2], "y": [0.3, 1.6]}, TWO, hmodel=NORMALS)))
    assert chance(fit_rows({"t": [0, 1], "y": [np.nan, 3]}, ematrix=ERRORS)) == pytest.approx(expm(Q)[0, 2])


def test_a_last_row_without_its_outcomes_covariates_is_dropped(fit_rows):
    rows = {"t": [0, 1, 2], "y": [0.3, 1, 1.6], "x": [0, 1, np.nan]}
    fit = fit_rows(rows, TWO, hmodel=NORMALS, hcovariates=["~ x", "~ x"])
    assert fit.dropped == {"missing covariate": 1}
    assert chance(fit) == pytest.approx(chance(fit_rows({"t": [0, 1], "y": [0.3, 1]}, TWO, hmodel=NORMALS)))


def test_initcovariates_matter_only_in_the_first_row(fit_rows):
    rows = {"t": [0, 1, 2], "y": [0.3, 1, 1.6], "x": [2, np.nan, np.nan]}
    fit = fit_rows(rows, TWO, hmodel=NORMALS, est_initprobs=True, initcovariates="~ x", initcovinits={"x": [1]})
    assert chance(fit) == pytest.approx(chance(fit_rows(rows, TWO, hmodel=NORMALS, initprobs=[1, 1])))


def test_ties_within_a_row_of_ematrix(fit_rows):
    errors = np.zeros((4, 4))
    errors[0, 1:] = 0.1, 0.1, 0.3
    fit = fit_rows({"t": [0], "y": [4]}, np.ones((4, 4)), ematrix=errors, econstraint=[1, 1, 2])
    assert chance(fit) == pytest.approx(0.3)


def test_far_outliers_keep_a_finite_likelihood(fit_rows):
    fit = fit_rows({"t": [0], "y": [500.0]}, TWO, hmodel=NORMALS)
    assert fit.minus2loglik == pytest.approx(-2 * norm.logpdf(500))


def test_tiny_probabilities_and_repeated_eigenvalues(fit_rows):
    fit = fit_rows({"t": [0, 3000], "y": [1, 2]}, [[0, 0.5, 0], [0, 0, 0.5 + 1e-15], [0, 0, 0]])
    assert fit.minus2loglik == pytest.approx(-2 * poisson.logpmf(1, 1500), rel=1e-10)
    assert fit.deriv == pytest.approx([1498, 1500], rel=1e-8)


def test_an_impossible_subject_with_no_weight(fit_rows):
    rows = {"id": [1, 1, 2, 2], "t": [0, 1, 0, 1], "y": [1, 2, 3, 1]}
    fit = fit_rows(rows, subject_weights=[1, 1, 0, 0])
    assert chance(fit) == pytest.approx(expm(Q)[0, 1])
    assert np.isfinite(fit.deriv).all()


def test_a_repeated_death_adds_nothing_in_a_hidden_model(fit_rows):
    once, twice = (fit_rows({"t": range(len(y)), "y": y}, ematrix=ERRORS, deathexact=3) for y in ([1, 3], [1, 3, 3]))
    assert chance(twice) == pytest.approx(chance(once))


def test_a_state_without_errors_before_one_with_them(fit_rows):
    rows = {"t": [0, 1], "y": [1, 2], "x": [0, 1]}
    fit = fit_rows(
        rows, ematrix=[[0, 0, 0], [0.25, 0, 0], [0, 0, 0]], misccovariates="~ x", misccovinits={"x": [np.log(3)]}
    )
    assert chance(fit) == pytest.approx(expm(Q)[0, 1] * 0.5)
    fit = fit_rows({"t": [0], "y": [2]}, TWO, hmodel=[hmmPois(1), hmmCat([0.2, 0.8])], initprobs=[0, 1])
    assert chance(fit) == pytest.approx(0.8)


def test_a_product_named_before_its_parts(fit_rows):
    rows = {"t": [0, 1, 2], "y": [1, 2, 3], "x": [1, 2, 0], "z": [3, 5, 0]}
    effects = [0.1, -0.2, 0.3, 0]
    fit = fit_rows(rows, covariates="~ x:z + z + x", covinits={"x:z": effects})
    assert chance(fit) == pytest.approx(chance(fit_rows(rows, covariates="~ I(x * z)", covinits={"I(x * z)": effects})))


def test_an_expression_for_time_is_evaluated():
    fit = msmpy.msm("y ~ I(t / 12)", data={"t": [0, 12], "y": [1, 2]}, qmatrix=Q, fixedpars=True)
    assert chance(fit) == pytest.approx(expm(Q)[0, 1])


def test_negative_constraint(fit_psor):
    options = {"covariates": "~ hieffusn", "constraint": {"hieffusn": [1, 2, -1]}}
    as_r, right = both_ways(lambda c: fit_psor(**options, corrected=c).covmat, "sign")
    assert as_r[3, 5] == as_r[3, 3] == -right[3, 5]


def test_negative_constraint_with_covariates_by_transition(fit_psor):
    covariates = {"1-2": "~ hieffusn", "3-4": "~ hieffusn"}
    effects = fit_psor(covariates=covariates, constraint={"hieffusn": [1, -1]}, corrected=True).estimates.iloc[3:]
    assert effects.iloc[0] == -effects.iloc[2] != 0


def test_tied_misclassification_probabilities(fit_cav):
    errors = [[0, 0.05, 0, 0], [0.15, 0, 0.07, 0], [0, 0.1, 0, 0], [0, 0, 0, 0]]
    progressive = [[0, 0.12, 0, 0.04], [0, 0, 0.25, 0.07], [0, 0, 0, 0.3], [0, 0, 0, 0]]
    options = {"ematrix": errors, "econstraint": [1, 2, 1, 3], "qmatrix": progressive}
    as_r, right = both_ways(lambda c: np.diag(fit_cav(**options, corrected=c).covmat), "tied")
    fit = fit_cav(**options, corrected=True)
    first, _, tied, _ = np.flatnonzero(fit.estimates.index == "p")
    assert fit.estimates_t.iloc[first] == pytest.approx(fit.estimates_t.iloc[tied])
    assert as_r[first] == as_r[tied]
    assert right[first] != pytest.approx(right[tied], rel=1e-3)


def test_expected_information(fit_psor, psor):
    as_r, right = both_ways(lambda c: np.diag(fit_psor(hessian=False, corrected=c).covmat), "miscounts")
    # Both are from msm 1.7: on the data as they are, and with the times moved by up to 1e-6 so that none repeats.
    assert as_r == pytest.approx([0.01265329, 0.01356158, 0.01813610], rel=2e-4)
    assert right == pytest.approx([0.01547687, 0.01525475, 0.01925033], rel=2e-4)
    distinct = psor.assign(months=psor["months"] + np.random.default_rng(1).random(len(psor)) * 1e-6)
    assert np.diag(fit_psor(distinct, hessian=False).covmat) == pytest.approx(right, rel=2e-4)


def test_gen_inits_with_an_unseen_transition(fit_rows):
    rows = {"t": [0, 1, 2], "y": [1, 2, 3]}
    assert both_ways(lambda c: fit_rows(rows, gen_inits=True, corrected=c).qmodel.npars, "removes") == (2, 4)


def test_default_censoring_with_phases(fit_rows):
    rows = {"t": [0, 1], "y": [1, 99]}
    as_r, right = both_ways(lambda c: chance(fit_rows(rows, phase_states=1, censor=99, corrected=c)), "censor_states")
    assert as_r == pytest.approx(1)
    assert right == pytest.approx(chance(fit_rows(rows, phase_states=1, censor=99, censor_states=[1, 2])))


def test_phases_honour_initprobs_and_the_datas_codes(fit_rows):
    rows = {"t": [0, 1], "y": [1, 3]}
    plain, halved = (chance(fit_rows(rows, phase_states=1, initprobs=start)) for start in ([1, 0, 0, 0], [1, 0, 1, 0]))
    assert halved == pytest.approx(plain / 2)
    hmodel = [hmmCat([1, 0, 0]), hmmIdent(), hmmIdent()]
    assert chance(fit_rows(rows, phase_states=1, hmodel=hmodel)) == pytest.approx(plain)


def test_multivariate_outcomes_take_covariates_and_pci():
    rows = {"t": [0, 2], "a": [0.3, 1.0], "b": [2, 1], "x": [0, 1]}
    hmodel = [msmpy.hmmMV(hmmNorm(0, 1), hmmPois(2))] * 2
    options = {"hcovariates": [[None, "~ x"]] * 2, "hcovinits": [[np.log(3)]] * 2, "pci": 1, "center": False}
    fit = msmpy.msm("cbind(a, b) ~ t", data=rows, qmatrix=TWO, hmodel=hmodel, fixedpars=True, **options)
    assert chance(fit) == pytest.approx(norm.pdf([0.3, 1]).prod() * poisson.pmf([2, 1], [2, 6]).prod())


def test_viterbi_with_an_exact_death(fit_rows):
    fit = fit_rows({"t": [0, 1, 2.5], "y": [1, 1, 3]}, ematrix=ERRORS, deathexact=3)
    as_r, right = both_ways(lambda c: viterbi_msm(fit, corrected=c).filter(like="pstate").iloc[1], "exact death")
    for found, ending in ((as_r, expm(1.5 * Q)[:, 2]), (right, expm(1.5 * Q) @ Q[:, 2])):
        joint = expm(Q)[0] * [0.9, 0.25, 0] * ending
        assert found.tolist() == pytest.approx(joint / joint.sum())


def test_viterbi_with_a_single_visit(fit_rows):
    fit = fit_rows({"t": [0], "y": [5.0]}, TWO, hmodel=NORMALS, initprobs=[0.8, 0.2])
    assert both_ways(lambda c: viterbi_msm(fit, corrected=c)["fitted"][0], "only observation") == (1, 2)


def test_viterbi_with_a_censored_first_row(fit_rows):
    fit = fit_rows({"t": [0, 1], "y": [9, 2]}, censor=9, censor_states=[1, 2])
    as_r, right = both_ways(lambda c: viterbi_msm(fit, corrected=c)["pstate.1"][0], "censored first")
    assert [as_r, right] == pytest.approx([1, expm(Q)[0, 1] / expm(Q)[:2, 1].sum()])


def test_viterbi_with_new_data(fit_rows):
    rows = {"id": [1, 1, 2, 2], "t": [0, 1, 0, 1], "y": [0.1, 1.0, 0.2, 1.2], "x": [0, 0, 2, 2]}
    fit = fit_rows(rows, TWO, hmodel=NORMALS, covariates="~ x", covinits={"x": [1, 0]})
    first = {name: values[:2] for name, values in rows.items()}
    as_r, right = both_ways(lambda c: viterbi_msm(fit, newdata=first, corrected=c)["pstate.2"], "own means")
    assert right.tolist() == pytest.approx(viterbi_msm(fit)["pstate.2"][:2].tolist())
    assert as_r.tolist() == pytest.approx(viterbi_msm(fit_rows(first, TWO, hmodel=NORMALS))["pstate.2"].tolist())


def test_viterbi_does_not_force_state_one_at_a_cut(fit_rows):
    fit = fit_rows({"t": [0, 1, 2], "y": [0, 9.0, 9.0]}, TWO, hmodel=NORMALS, pci=1.5)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert viterbi_msm(fit)["fitted"].tolist() == [1, 2, 2, 2]
