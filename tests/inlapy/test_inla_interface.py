"""Formulas, data, options, results and errors of `inla`."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import inlapy
from inlapy import datasets, inla, inla_coxph, inla_getOption, inla_group, inla_setOption, inla_surv
from lifecourse.errors import DataWarning, InputError, RCompatibilityWarning

COLUMNS = ["mean", "sd", "0.025quant", "0.5quant", "0.975quant", "mode", "kld"]
QUICK = {"int_strategy": "eb"}
PATIENTS = datasets.mgus2().iloc[::6].reset_index(drop=True)
BROODS = datasets.nitrofen()


def cox(formula="inla_surv(futime, death) ~ sex", data=PATIENTS, **options):
    return inla(formula, "coxph", data=data, control_inla=QUICK, **options)


def poisson(formula="live ~ conc", data=BROODS, **options):
    return inla(formula, "poisson", data=data, **{"control_inla": QUICK, **options})


def same(first, second):
    np.testing.assert_allclose(first.summary_fixed, second.summary_fixed, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(first.mlik, second.mlik, rtol=1e-8)


def test_layout_of_the_result(cox_fit):
    assert list(cox_fit.summary_fixed) == COLUMNS
    assert list(cox_fit["summary.random"]["age"]) == ["ID", *COLUMNS]
    assert list(cox_fit.summary_hyperpar.index) == ["Precision for age", "Precision for baseline.hazard"]
    assert cox_fit.replicates["baseline.hazard"] == ["F", "M"]
    assert list(cox_fit.marginals_random["age"])[-1] == "index.69"
    assert cox_fit.marginals_linear_predictor is None
    assert cox_fit.dic["p.eff"] == pytest.approx(np.sum(cox_fit.dic.local_p_eff))
    assert "Effective number of parameters" in repr(cox_fit.summary()) and "<table" in cox_fit._repr_html_()
    assert "summary_fixed" in cox_fit.keys()  # noqa: SIM118
    with pytest.raises(AttributeError, match="Did you mean 'summary_fixed'"):
        _ = cox_fit.summary_fix


def test_marginal_tables_match_the_summaries(cox_fit):
    pairs = [
        (cox_fit.marginals_fixed["(Intercept)"], cox_fit.summary_fixed.iloc[0]),
        (cox_fit.marginals_random["age"]["index.3"], cox_fit.summary_random["age"].iloc[2]),
        (cox_fit.marginals_hyperpar["Precision for baseline.hazard"], cox_fit.summary_hyperpar.iloc[1]),
    ]
    for marginal, row in pairs:
        summary = inlapy.inla_zmarginal(marginal, silent=True)
        got = [summary.mean, summary.sd, summary["quant0.025"], summary["quant0.975"], inlapy.inla_mmarginal(marginal)]
        np.testing.assert_allclose(got, row[["mean", "sd", "0.025quant", "0.975quant", "mode"]], atol=0.01 * row["sd"])


def test_baseline_hazard_is_the_fitted_value_at_zero():
    fit = cox("inla_surv(futime, death) ~ 1", control_hazard={"n_intervals": 4})
    longest = np.flatnonzero(inla_coxph(fit.formula, PATIENTS, {"n_intervals": 4}).data["baseline.hazard.idx"] == 4)[0]
    expected = fit.summary_fitted_values.iloc[longest - 3 : longest + 1]
    np.testing.assert_allclose(fit.baseline_hazard()[expected.columns], expected, rtol=1e-6)


def test_paths_polars_and_dicts(tmp_path):
    PATIENTS.rename(columns=str.upper).to_csv(tmp_path / "upper.csv", sep=";", encoding="utf-16")
    reference = cox(control_hazard={"strata_name": "sex"})
    for data in (tmp_path / "upper.csv", pl.from_pandas(PATIENTS), PATIENTS.to_dict("list"), PATIENTS[::-1]):
        same(cox(data=data, control_hazard={"strata_name": "sex"}), reference)


def test_r_and_python_spellings(pc):
    data = PATIENTS.rename(columns={"age": "age.mi"})
    python = "inla_surv(futime, event=death) ~ f(inla_group(age.mi, n=8), model='rw2', scale_model=True, hyper=pc)"
    r = (
        'inla.surv(time = futime, death) ~ f(inla.group(age.mi, 8), model = "RW2", scale.model = T, values = NULL, '
        'hyper = list(theta = list(prior = "pc.prec", param = c(1, alpha))))'
    )
    first, second = cox(python, data, env={"pc": pc}), cox(r, data, env={"alpha": 0.01})
    same(first, second)
    assert list(second.summary_random) == ["inla.group(age.mi, 8)", "baseline.hazard"]


def test_the_expansion_refits_as_poisson(pc):
    hazard = {"strata.name": "sex", "hyper": pc, "scale.model": True, "model": "rw2", "cutpoints": [0, 9, 50, 200, 500]}
    formula, env = (
        "inla_surv(futime, death) ~ I(age - centre) + dose",
        {"centre": 70, "dose": np.arange(len(PATIENTS)) % 3},
    )
    rows = inla_coxph(formula, PATIENTS, hazard, env=env)
    direct = cox(formula, control_hazard=hazard, env=env)
    same(poisson(rows.formula, rows.data, E=rows.E, env=rows.data_list), direct)
    same(poisson(rows.formula, {**rows.data, **rows.data_list}, E="E..coxph"), direct)
    same(cox("y ~ sex", {"y": inla_surv(PATIENTS.futime, PATIENTS.death), "sex": PATIENTS.sex}), cox())


@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(1, 20), st.booleans()), min_size=1, max_size=8),
    st.integers(1, 9),
)
def test_expansion_keeps_time_and_deaths(subjects, intervals):
    entry, stay, death = np.array(subjects, float).T
    data = {"u": entry, "t": entry + stay, "d": death}
    rows = inla_coxph("inla_surv(t, d, truncation=u) ~ 1", data, {"n_intervals": intervals}, corrected=True).data
    totals = rows.groupby("expand..coxph")[["E..coxph", "y..coxph"]].sum()
    np.testing.assert_allclose(totals.T, [stay, death])
    assert rows["E..coxph"].between(0, rows["baseline.hazard.length"]).all()


def test_entry_and_exit_in_one_interval():
    data = PATIENTS.assign(entry=PATIENTS.futime * 0.8)
    formula = "inla_surv(futime, death, truncation=entry) ~ 1"
    with pytest.warns(RCompatibilityWarning, match="within one interval"):
        as_r = cox(formula, data)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RCompatibilityWarning)
        same(cox(formula, data, corrected=False), as_r)
        right = cox(formula, data, corrected=True)
    assert right.baseline_hazard()["mean"][0] > 2 * as_r.baseline_hazard()["mean"][0]


def test_offsets_and_exposures():
    data = BROODS.assign(t=BROODS.brood * 1.5, logt=np.log(BROODS.brood * 1.5))
    reference = poisson(data=data, E="t")
    for fit in (poisson("live ~ conc + offset(log(t))", data), poisson(data=data, offset="logt"), poisson(E=data.t)):
        same(fit, reference)
    shifted = poisson(data=data, offset="logt").summary_linear_predictor["mean"].to_numpy()
    np.testing.assert_allclose(shifted - reference.summary_linear_predictor["mean"], data.logt, atol=1e-6)


def test_missing_responses_are_predicted_through_the_link():
    fit = poisson(data=BROODS.assign(live=BROODS.live.mask(BROODS.index == 0)), control_compute={"cpo": True})
    same(fit, poisson(data=BROODS.iloc[1:]))
    np.testing.assert_allclose(fit.summary_fitted_values.iloc[0], fit.summary_fitted_values.iloc[1])
    assert np.flatnonzero(np.isnan(fit.cpo.cpo)).tolist() == [0]


def test_missing_covariates_count_as_zero_with_a_warning():
    with pytest.warns(DataWarning, match="conc has missing values, first in row 1.*count as 0"):
        same(poisson(data=BROODS.assign(conc=BROODS.conc.replace(0, np.nan))), poisson())


def test_missing_index_labels_and_replicates():
    data = BROODS.assign(dose=BROODS.conc.replace(0, np.nan), name=BROODS.brood.map({1: "c", 2: "a", 3: "b"}))
    fit = poisson(
        "live ~ f(dose, model='rw1', replicate=brood, initial=0, fixed=TRUE) + f(name, initial=0, fixed=T)", data
    )
    assert fit.summary_random["dose"]["ID"].tolist() == [80, 160, 235, 310] * 3
    assert fit.summary_random["name"]["ID"].tolist() == ["a", "b", "c"]
    assert fit.summary_hyperpar.empty
    level = fit.summary_fixed["mean"].iloc[0] + fit.summary_random["name"]["mean"][2]
    assert fit.summary_linear_predictor["mean"].iloc[0] == pytest.approx(level)


def test_priors_of_fixed_effects_and_noise():
    control = {"mean": {"conc": 0.5}, "prec": {"conc": 1e12, "default": 1}, "prec.intercept": 1e12, "mean.intercept": 2}
    fit = inla("live ~ conc + brood", data=BROODS, control_fixed=control, control_family={"initial": -3, "fixed": True})
    precision = np.exp(-3) * BROODS.brood @ BROODS.brood + 1
    slope = np.exp(-3) * BROODS.brood @ (BROODS.live - 2 - 0.5 * BROODS.conc) / precision
    np.testing.assert_allclose(fit.summary_fixed["mean"], [2, 0.5, slope], rtol=1e-5)
    assert fit.summary_fixed.loc["brood", "sd"] == pytest.approx(precision**-0.5)


def test_set_option():
    scaled = cox(control_hazard={"scale_model": True})
    try:
        inla_setOption("scale.model.default", True)
        assert inla_getOption("scale.model.default")
        same(cox(), scaled)
    finally:
        inla_setOption(scale_model_default=False)
    assert cox().mlik.iloc[1] != pytest.approx(scaled.mlik.iloc[1])


def test_quantiles_verbose_pickle_and_estimates(capsys):
    fit = poisson("live ~ conc + f(id)", quantiles=[0.1, 0.9], verbose=True, control_compute={"mlik": False})
    assert "Mode of the log precision for id" in capsys.readouterr().out
    assert list(fit.summary_hyperpar) == ["mean", "sd", "0.1quant", "0.9quant", "mode"] and fit.mlik is None
    table = pickle.loads(pickle.dumps(fit)).estimates_table({"conc": 0})
    assert table["parameter"].tolist() == ["(Intercept)", "conc", "Precision for id"]
    assert (table["lower"][:2].to_numpy() < fit.summary_fixed["0.1quant"]).all() and table["truth"][1] == 0


def test_group_keeps_missing_values():
    np.testing.assert_array_equal(inla_group([1, None, 2, 9, 10], 2, idx_only=True), [1, np.nan, 1, 2, 2])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cox("inla_surv(futime, death) ~ age - 1"), "Without an intercept"),
        (lambda: poisson("live ~ conc + I(2 * conc)"), "collinear"),
        (lambda: cox(control_hazard={"cutpoints": [0, 99, 500], "n_intervals": 5}), "prevail"),
    ],
)
def test_warnings(call, words):
    with pytest.warns(DataWarning, match=words):
        call()


def changed(table, name, value):
    return table.assign(**{name: table[name].astype(object).mask(table.index == 2, value).infer_objects()})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cox(data=changed(PATIENTS, "death", np.nan)), "event is missing in row 3"),
        (lambda: cox(data=changed(PATIENTS, "death", 2)), r"event must be 1.*row 3 \(2\)"),
        (lambda: cox(data=changed(PATIENTS, "futime", 0).assign(death=1)), "death at time 0"),
        (lambda: cox(data=changed(PATIENTS, "futime", "lost")), "'lost' in row 3"),
        (lambda: cox(data=changed(PATIENTS, "sex", None)), "sex is missing in row 3"),
        (
            lambda: cox(
                "inla_surv(futime, death) ~ 1", changed(PATIENTS, "sex", None), control_hazard={"strata_name": "sex"}
            ),
            "row 3",
        ),
        (lambda: cox(data=PATIENTS.assign(futime=pd.Timestamp("2001-02-03"))), "date"),
        (lambda: cox(data=PATIENTS.assign(death=0)), "no events"),
        (lambda: cox("inla_surv(futime, death, age) ~ 1"), "truncation="),
        (lambda: cox("futime ~ sex"), "inla_surv"),
        (lambda: cox(E="age"), "E is for the poisson"),
        (lambda: cox(control_hazard={"cutpoints": [5, 500]}), "cutpoints.*cover"),
        (lambda: cox(control_hazard={"n_interval": 5}), "Did you mean 'n_intervals'"),
        (lambda: cox(control_hazard={"n_intervals": 10**6}), "up to 2000"),
        (lambda: poisson("inla_surv(live, id) ~ 1"), "coxph"),
        (lambda: poisson("live ~ cnoc"), "Did you mean 'conc'"),
        (lambda: poisson("live ~ f(id, hyper=PATIENTS)"), "must be passed in env"),
        (lambda: poisson("live ~ f(id, cyclic=TRUE)"), "cyclic"),
        (lambda: poisson("live ~ f(id, conc)"), "needs a name"),
        (lambda: poisson("live ~ f(id) + f(id, model='rw1')"), "two f"),
        (lambda: poisson("live ~ f(id, values=1:9)"), "not among its values"),
        (lambda: poisson("live ~ f(id, model='rw1', constr=FALSE)"), "own level"),
        (lambda: poisson("live ~ f(I(id > 3), model='rw2')"), "3 distinct"),
        (lambda: poisson("live ~ f(I(id + 1e-9 * brood), model='rw2')"), "inla_group"),
        (lambda: poisson("live ~ f(id, prior='pc.prec', param=c(1, 2))"), "alpha"),
        (lambda: poisson("live ~ f(id, prior='wishart')"), "wishart"),
        (lambda: poisson("live ~ f(id, n=6000) + f(brood, n=7000)"), "limits"),
        (lambda: poisson("live ~ f(id, n=3000)", control_inla={"strategy": "laplace"}), "limited to 2,000"),
        (lambda: poisson("live ~ " + "+".join(f"f(I(id + {k}))" for k in range(13))), "limit is 12"),
        (lambda: poisson("live ~ conc + I(2 * conc)", control_fixed={"prec": 0}), "flat"),
        (lambda: poisson("live ~ log(conc)"), "infinite"),
        (lambda: poisson("I(live / 2) ~ 1"), "integer"),
        (lambda: poisson(E="conc"), "E is 0"),
        (lambda: poisson(E=[1, 2]), "each of the 150 rows"),
        (lambda: poisson(control_compute={"waic": True}), "waic"),
        (lambda: poisson(control_family={"initial": 1}), "no precision"),
        (lambda: poisson(control_fixd={}), "Did you mean 'control_fixed'"),
        (lambda: inla("live ~ 1", "binomial", data=BROODS), "exceeds Ntrials"),
        (lambda: inla("live ~ 1", "poisson", BROODS), "data="),
        (lambda: inlapy.inla_cpo(poisson()), "control_compute"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InputError, match=words):
        call()


@pytest.mark.parametrize(
    "formula",
    [
        "live ~ run(conc)",
        "run(live) ~ conc",
        "live ~ f(run(id))",
        "live ~ f(id, hyper=run())",
        "live ~ f(id, hyper=list(prec=list(initial=run(1))))",
        "live ~ f(id, replicate=run(id))",
        "live ~ f(inla.group(run(id)))",
        "live ~ offset(run(id))",
        "live ~ f(id, initial=__import__('os').getpid())",
        "live ~ f(id, initial=eval('1'))",
        "live ~ f(id, prior='expression: return(1)')",
        "inla_surv(run(live)) ~ 1",
    ],
)
def test_a_formula_cannot_run_code(formula):
    calls = []
    with pytest.raises(InputError):
        inla(formula, "coxph" if "surv" in formula else "poisson", data=BROODS, env={"run": calls.append})
    assert not calls


def test_plots(cox_fit):
    ax = cox_fit.plot_baseline()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["F", "M"]
    np.testing.assert_allclose(
        ax.patches[1].get_data().values, cox_fit.summary_random["baseline.hazard"]["mean"][21:41]
    )
    assert cox_fit.plot_baseline(hazard=True).get_yscale() == "log"
    np.testing.assert_allclose(cox_fit.plot_effect("age").lines[0].get_ydata(), cox_fit.summary_random["age"]["mean"])
    assert len(cox_fit.plot().axes) == 6
    with pytest.raises(InputError, match="Did you mean 'age'"):
        cox_fit.plot_effect("ages")


def test_simulated_cohort():
    people = inlapy.simulate_cohort(seed=1)
    patients = people[people["mi"] == 1]
    assert len(people) == 39_870 and 3_800 < len(patients) < 4_700
    assert 0.62 < patients["sex"].mean() < 0.72 and 62 < patients["age"].mean() < 68
    assert 0.19 < np.mean((patients["time"] <= 28) & (patients["status"] == 1)) < 0.27
    inlapy.set_seed(3)
    first = inlapy.simulate_cohort(200)
    inlapy.set_seed(3)
    pd.testing.assert_frame_equal(inlapy.simulate_cohort(200), first)


def test_a_time_varying_effect():
    fit = cox("inla_surv(futime, death) ~ age + age:I(baseline.hazard.time / 100)")
    rows = inla_coxph(fit.formula, PATIENTS)
    same(poisson(rows.formula, rows.data, E=rows.E, env=rows.data_list), fit)
    assert fit.names_fixed[-1] == "age:I(baseline.hazard.time/100)"
