"""Robust standard errors, against identities and against simulation from known truth."""

import numpy as np
import pandas as pd
import pytest

import msmpy


def test_the_scale_of_the_weights_does_not_matter(fit_psor, psor):
    weights = 0.5 + psor["ptnum"] % 4
    small, large = (fit_psor(subject_weights=weights * scale, robust=True) for scale in (1, 1000))
    assert large.covmat == pytest.approx(small.covmat, rel=2e-3)
    assert np.asarray(large.qmatrix().L) == pytest.approx(np.asarray(small.qmatrix().L), rel=1e-3)


def test_copies_of_a_subject_in_one_cluster_add_nothing(fit_psor, psor):
    doubled = pd.concat([psor.assign(centre=psor["ptnum"]), psor.assign(centre=psor["ptnum"], ptnum=-psor["ptnum"])])
    assert fit_psor(doubled, cluster="centre").covmat == pytest.approx(fit_psor(robust=True).covmat, rel=2e-3)


def test_exact_times_have_a_closed_form():
    times = np.random.default_rng(0).gamma(0.4, size=50)
    data = {"id": np.repeat(range(50), 2), "t": np.column_stack([0 * times, times]).ravel(), "y": [1, 2] * 50}
    fit = msmpy.msm("y ~ t", "id", data, [[0, 1], [0, 0]], exacttimes=True, robust=True)
    assert fit.covmat[0, 0] == pytest.approx(((1 - times / times.mean()) ** 2).sum() / 50**2, rel=1e-3)


def test_bad_clusters_are_refused(fit_psor, psor):
    with pytest.raises(ValueError, match="constant within a subject.*subject 1, row 2"):
        fit_psor(cluster="months")
    with pytest.raises(ValueError, match="only one value"):
        fit_psor(cluster=np.ones(len(psor)))
    with pytest.warns(msmpy.DataWarning, match="only 3 clusters"):
        fit_psor(cluster=psor["ptnum"] % 3)


def cohort(random, rates):
    """Exact times of death, censored at 3."""
    times = random.exponential(1 / rates)
    rows = np.column_stack([0 * times, np.minimum(times, 3)]).ravel()
    return pd.DataFrame(
        {"id": np.repeat(range(len(rates)), 2), "t": rows, "y": np.column_stack([0 * times, times < 3]).ravel() + 1}
    )


def survey(random):
    """Deaths are sampled a quarter as often as survivors, and weighted up."""
    data = cohort(random, np.full(1200, 0.2))
    died = data.groupby("id")["y"].transform("max") == 2
    sampled = np.repeat(random.random(1200) < 0.25, 2) | ~died
    return data.assign(w=np.where(died, 4, 1))[sampled], {"subject_weights": "w"}, {"robust": True}


def centres(random):
    """Each of 80 centres has five subjects with one fate between them."""
    data = cohort(random, np.full(80, 0.2))
    return (
        pd.concat([data.assign(centre=data["id"], id=data["id"] + 80 * k) for k in range(5)]),
        {},
        {"cluster": "centre"},
    )


@pytest.mark.parametrize("design", [survey, centres])
@pytest.mark.parametrize("replicates", [100, pytest.param(1000, marks=pytest.mark.slow)])
def test_robust_intervals_cover_where_plain_ones_do_not(design, replicates):
    random, covered = np.random.default_rng(1), []
    for _ in range(replicates):
        data, options, robust = design(random)
        fits = [
            msmpy.msm("y ~ t", "id", data, [[0, 0.2], [0, 0]], deathexact=2, **options, **more) for more in ({}, robust)
        ]
        covered.append([abs(fit.estimates.iloc[0] - np.log(0.2)) < 1.96 * fit.covmat[0, 0] ** 0.5 for fit in fits])
    plain, sandwich = np.mean(covered, axis=0)
    assert sandwich == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / replicates) ** 0.5)
    assert plain < 0.85
