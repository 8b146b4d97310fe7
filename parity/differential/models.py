"""A random call of `msm` for each seed."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from parity.differential.cohorts import Random, random_cohort, random_rates

_COLUMNS = {
    "~ x": ["x"],
    "~ z": ["z"],
    "~ g": ["gb", "gc"],
    "~ x * z": ["x", "z", "x:z"],
    "~ I(x^2) + g": ["I(x^2)", "gb", "gc"],
}
CENSORED, _DEAD = 99, 900


class Outcome(NamedTuple):
    """A call of one of the ``hmm*`` constructors."""

    constructor: str
    arguments: tuple[Any, ...]


@dataclass
class Call:
    """`options` are the arguments of `msm` after the formula and data, by their Python names."""

    formula: str
    data: pd.DataFrame
    options: dict[str, Any] = field(default_factory=dict)


def _chance(random: Random, probability: float) -> bool:
    return bool(random.random_sample() < probability)


def _effects(random: Random, count: int) -> list[float]:
    return np.round(random.normal(0, 0.2, count), 2).tolist()


def _labels(random: Random, count: int) -> list[int]:
    return random.randint(1, count + 1, count).tolist()


def _formula(random: Random) -> str:
    return list(_COLUMNS)[random.randint(len(_COLUMNS))]


def random_call(seed: int) -> Call:
    random = Random(seed)
    kind = random.choice(
        ["observed", "misclassified", "outcome", "multivariate", "phases"], p=[0.3, 0.25, 0.27, 0.09, 0.09]
    )
    states, long_series = random.randint(2, 11), _chance(random, 0.08)
    absorbing = 0 if long_series else min(random.choice([0, 1, 1, 1, 2]), states - 1)
    living, rates = states - absorbing, random_rates(random, states, absorbing)
    scheme = random.choice(["panel", "death", "exact", "mixed"], p=[0.3, 0.45, 0.1, 0.15])
    spread = kind in ("observed", "phases") or _chance(random, 0.6)
    data = random_cohort(random, rates, np.arange(living if spread else 1), scheme, long_series)
    call = Call(
        "y ~ t",
        data.assign(y=data["truth"].astype(float)),
        {"subject": "id", "qmatrix": rates.tolist(), "fixedpars": True},
    )
    if scheme in ("exact", "mixed"):
        call.options |= {"exacttimes": True} if scheme == "exact" else {"obstype": "kind"}
    if scheme == "death" and absorbing:
        call.options["deathexact"] = list(range(living + 1, states + 1))

    if kind == "phases":
        _split_a_state(random, call, living)
    else:
        _add_rate_covariates(random, call, rates)
    if kind == "misclassified":
        _misclassify(random, call, states, living)
    elif kind in ("outcome", "multivariate"):
        _add_outcomes(random, call, states, living, multivariate=kind == "multivariate")
    if spread and kind not in ("observed", "phases"):
        _add_initial_probabilities(random, call, states, living)
    if kind in ("observed", "misclassified") and living > 1 and _chance(random, 0.35):
        _censor(random, call, living)
    if kind != "multivariate" and _chance(random, 0.25):
        call.options["pci"] = sorted({round(float(cut), 1) for cut in data["t"].quantile(random.uniform(0.3, 0.8, 2))})
    _roughen(random, call)
    return call


def _add_rate_covariates(random: Random, call: Call, rates: np.ndarray) -> None:
    pairs = [f"{source + 1}-{target + 1}" for source, target in np.argwhere(rates)]
    if _chance(random, 0.25):
        call.options["qconstraint"] = _labels(random, len(pairs))
    if _chance(random, 0.3):
        return
    by_transition = _chance(random, 0.3)
    formulas = dict.fromkeys(pairs, _formula(random))
    if by_transition:
        formulas = {pairs[index]: _formula(random) for index in random.permutation(len(pairs))[:3]}
    uses = (
        pd.Series([label for formula in formulas.values() for label in _COLUMNS[formula]]).value_counts().sort_index()
    )
    call.options["covariates"] = formulas if by_transition else formulas[pairs[0]]
    call.options["covinits"] = {label: _effects(random, count) for label, count in uses.items()}
    if _chance(random, 0.3):
        signs = 1 if by_transition else random.choice([1, 1, -1], uses.iloc[0])
        call.options["constraint"] = {uses.index[0]: (np.array(_labels(random, uses.iloc[0])) * signs).tolist()}


def _split_a_state(random: Random, call: Call, living: int) -> None:
    call.options["phase_states"] = [random.randint(1, living + 1)]
    if "deathexact" in call.options:
        call.options["deathexact"] = [state + 1 for state in call.options["deathexact"]]


def _misclassify(random: Random, call: Call, states: int, living: int) -> None:
    errors, truth = np.zeros((states, states)), call.data["truth"].to_numpy()
    for state in range(living):
        others = [other for other in random.permutation(max(living, 2)) if other != state][: random.randint(1, 4)]
        errors[state, others] = np.round(random.uniform(0.02, 0.2, len(others)), 3)
    # An error that looks like a death would be taken for one.
    mistaken = errors * (np.arange(states) < living)
    mistaken += np.diag(1 - mistaken.sum(axis=1))
    observed = np.array([random.choice(states, p=mistaken[state - 1]) + 1 for state in truth])
    call.options["ematrix"], count = errors.tolist(), int(np.count_nonzero(errors))
    if _chance(random, 0.35):
        known = random.random_sample(len(truth)) < 0.2
        observed[known] = truth[known]
        call.data["known"], call.options["obstrue"] = (
            known.astype(int) if _chance(random, 0.5) else np.where(known, truth, np.nan),
            "known",
        )
    call.data["y"] = observed.astype(float)
    if _chance(random, 0.25):
        call.options["econstraint"] = _labels(random, count)
    if _chance(random, 0.4):
        call.options["misccovariates"] = formula = _formula(random)
        call.options["misccovinits"] = {label: _effects(random, count) for label in _COLUMNS[formula]}
        if _chance(random, 0.3):
            call.options["miscconstraint"] = {_COLUMNS[formula][0]: _labels(random, count)}


def _distribution(random: Random, scale: str) -> Outcome:
    """One under which every value of `_measurements` on that scale can occur."""
    a, b, p = (round(random.uniform(*limits), 2) for limits in ((1, 4), (0.8, 2), (0.2, 0.8)))
    choices: dict[str, list[tuple[Any, ...]]] = {
        "positive": [
            ("hmmNorm", a, b),
            ("hmmLNorm", p, b),
            ("hmmExp", p),
            ("hmmGamma", a, b),
            ("hmmWeibull", b, a),
            ("hmmT", a, b, a + 1),
            ("hmmTNorm", a, b, 0, 8),
            ("hmmMETNorm", a, b, 0, 7, b),
            ("hmmMEUnif", 0, a + 2, b, p),
            ("hmmUnif", 0, 6 + a),
        ],
        "share": [("hmmBeta", a, b), ("hmmUnif", 0, 1), ("hmmNorm", p, p)],
        "count": [
            ("hmmPois", a),
            ("hmmBinom", 6, p),
            ("hmmBetaBinom", 6, p, b),
            ("hmmNBinom", a, p),
            ("hmmCat", [a, b, p, 1, 0.5]),
        ],
    }
    constructor, *arguments = choices[scale][random.randint(len(choices[scale]))]
    return Outcome(constructor, tuple(arguments))


def _measurements(random: Random, scale: str, count: int) -> np.ndarray:
    if scale == "count":
        return random.randint(1, 6, count).astype(float)
    return np.round(random.uniform(0.02, 0.98, count) * (6 if scale == "positive" else 1), 3)


def _add_outcomes(random: Random, call: Call, states: int, living: int, multivariate: bool) -> None:
    data, truth = call.data, call.data["truth"].to_numpy()
    scale, second = random.choice(["positive", "positive", "share", "count", "count"], 2)
    hmodel = [_distribution(random, scale) for _ in range(living)]
    hmodel += [Outcome("hmmIdent", (_DEAD + state + 1,)) for state in range(living, states)]
    data["y"] = np.where(truth > living, _DEAD + truth, _measurements(random, scale, len(data)))
    if _chance(random, 0.25):
        known = (random.random_sample(len(data)) < 0.2) & (truth <= living) & data["id"].duplicated()
        data["known"], call.options["obstrue"] = np.where(known, truth, np.nan), "known"
    call.options["hmodel"] = hmodel
    if multivariate:
        replicates = _chance(random, 0.3)
        unmeasured = (truth > living) | (random.random_sample(len(data)) < 0.3)
        data["y2"] = np.where(unmeasured, np.nan, _measurements(random, scale if replicates else second, len(data)))
        call.formula = "cbind(y, y2) ~ t"
        if not replicates:
            hmodel[:living] = [Outcome("hmmMV", (first, _distribution(random, second))) for first in hmodel[:living]]
        return

    located = [outcome.constructor not in ("hmmUnif", "hmmBeta", "hmmIdent") for outcome in hmodel]
    if any(located) and _chance(random, 0.5):
        formulas = [
            _formula(random) if has and (_chance(random, 0.6) or not any(located[:state])) else None
            for state, has in enumerate(located)
        ]
        sizes = [
            len(_COLUMNS[f]) * (4 if o.constructor == "hmmCat" else 1) if f else 0
            for f, o in zip(formulas, hmodel, strict=True)
        ]
        call.options |= {"hcovariates": formulas, "hcovinits": [_effects(random, size) or None for size in sizes]}
    with_sd = sum(outcome.constructor in ("hmmNorm", "hmmTNorm", "hmmMETNorm") for outcome in hmodel)
    if with_sd > 1 and _chance(random, 0.6):
        call.options["hconstraint"] = {"sd": _labels(random, with_sd)}
    with_mean = with_sd + sum(outcome.constructor == "hmmT" for outcome in hmodel)
    if with_mean and _chance(random, 0.4):
        call.options["hranges"] = {"mean": {"lower": [0] * with_mean, "upper": [5] * with_mean}}


def _add_initial_probabilities(random: Random, call: Call, states: int, living: int) -> None:
    by_subject = _chance(random, 0.25)
    weights = np.round(random.uniform(0.1, 1, (call.data["id"].nunique(), states)), 2) * (np.arange(states) < living)
    call.options["initprobs"] = (weights if by_subject else weights[0]).tolist()
    if not by_subject and living > 1 and _chance(random, 0.5):
        call.options["est_initprobs"] = True
        if _chance(random, 0.6):
            call.options["initcovariates"] = formula = _formula(random)
            call.options["initcovinits"] = {label: _effects(random, living - 1) for label in _COLUMNS[formula]}


def _censor(random: Random, call: Call, living: int) -> None:
    members, data = list(range(1, living + 1)), call.data
    call.options["censor"] = CENSORED
    if _chance(random, 0.5):
        call.options["censor_states"] = members = sorted(random.choice(members, 2, replace=False).tolist())
    data.loc[data["y"].isin(members) & data["truth"].isin(members) & (random.random_sample(len(data)) < 0.25), "y"] = (
        CENSORED
    )


def _roughen(random: Random, call: Call) -> None:
    data = call.data
    if _chance(random, 0.3):
        call.options["center"] = False
    if _chance(random, 0.25):
        call.options["subject_weights"] = "w"
    if _chance(random, 0.35):
        data["id"] = [f"{'pQ'[number % 2]}-{number}" for number in data["id"]]
    # Dropping a row would break a chain of exact times, or leave a matrix of initial probabilities with a spare row.
    if _chance(random, 0.4) and not {"exacttimes", "obstype"} & set(call.options):
        later = data["id"].duplicated()
        for name in random.choice(["x", "y", "t", "g"], 2, replace=False):
            data[name] = data[name].mask(later & (random.random_sample(len(data)) < 0.06) & (data["kind"] == 1))
