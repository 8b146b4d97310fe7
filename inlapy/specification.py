"""From a formula and its data to a checked latent Gaussian model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from inlapy import controls
from inlapy.engine.layout import MOST_CORE_NODES
from inlapy.engine.likelihoods import Binomial, Gaussian, Likelihood, Poisson
from inlapy.engine.model import FixedEffects, LatentModel
from inlapy.engine.priors import Precision
from inlapy.engine.terms import Term
from inlapy.random_terms import read_term
from inlapy.scope import Scope, called
from lifecourse import arguments
from lifecourse.design import learn_design
from lifecourse.errors import InputError, listed, suggestion, warn
from lifecourse.expressions import deparse
from lifecourse.formula import Formula

INTERCEPT = "(Intercept)"
MOST_HYPERPARAMETERS = 12
_FAMILIES: dict[str, type[Gaussian | Poisson | Binomial]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "binomial": Binomial,
}


def read_response(formula: Formula, scope: Scope) -> np.ndarray:
    """The left side of a model that is not a Cox model."""
    if formula.response is None:
        raise InputError('The formula needs a response, as in "y ~ x".')
    if called(formula.response) == "inla_surv":
        raise InputError("An inla_surv response needs family='coxph'.")
    if called(formula.response) == "cbind":
        raise InputError("The response is one column. For a binomial model give the successes, and Ntrials.")
    return scope.numbers(formula.response)


def observations(family: str, y: np.ndarray, size: np.ndarray | None, scope: Scope) -> Likelihood:
    """The checked likelihood; `size` is ``E`` or ``Ntrials``."""
    seen, label = ~np.isnan(y), "E" if family == "poisson" else "Ntrials"
    size = np.ones(len(y)) if size is None else size

    def refuse(wrong: np.ndarray, problem: str, values: np.ndarray) -> None:
        if (wrong := wrong & seen).any():
            raise InputError(f"{problem}: see {values[int(wrong.argmax())]:.10g} in {scope.place(wrong)}.")

    refuse(np.isinf(y), "The response must be finite", y)
    if family != "gaussian":
        refuse(y < 0, "A count cannot be negative", y)
        refuse(np.abs(y - np.round(y)) > 1e-8, f"A {family} response must be an integer; round it if it is a count", y)
        refuse(~np.isfinite(size) | (size < 0), f"{label} must be known, finite and not negative", size)
        y = np.round(y)
    if family == "poisson":
        refuse((size == 0) & (y > 0), "E is 0 where the count is not", y)
    if family == "binomial":
        refuse(np.abs(size - np.round(size)) > 1e-8, "Ntrials must be an integer", size)
        size = np.round(size)
        refuse(y > size, "The response exceeds Ntrials, which is 1 unless it is given", y)
    if not np.any(seen & (size > 0)):
        raise InputError("No row has an observed response.")
    return _FAMILIES[family].of(np.where(seen, y, 0.0), np.where(seen, size, 0.0))


def _fixed_design(formula: Formula, scope: Scope) -> tuple[list[str], np.ndarray]:
    lookup = scope.lookup(formula.variables)
    design = learn_design(formula, lookup)
    matrix = design.matrix(lookup)
    for label, values in zip(design.labels, matrix.T, strict=True):
        if np.isinf(values).any():
            raise InputError(f"{label} is infinite in {scope.place(np.isinf(values))}.")
    if (missing := np.isnan(matrix)).any():
        for factor in design.factors:
            if factor.levels is not None and (unknown := pd.isna(scope.values(factor.node))).any():
                raise InputError(
                    f"{factor.label} is missing in {scope.place(unknown)}. Drop such rows, or add a level."
                )
        warn(
            f"{listed(np.array(design.labels)[missing.any(axis=0)])} has missing values, first in "
            f"{scope.place(missing.any(axis=1))}. As in R-INLA they count as 0: drop or impute those rows if that "
            "is not meant."
        )
        matrix[missing] = 0.0
    if not formula.intercept:
        return list(design.labels), matrix
    return [INTERCEPT, *design.labels], np.column_stack([np.ones(len(scope)), matrix])


def _fixed_priors(labels: list[str], control_fixed: object) -> FixedEffects:
    control = controls.read_control(
        "control_fixed", control_fixed, ("mean", "prec", "mean_intercept", "prec_intercept")
    )
    slopes = [label for label in labels if label != INTERCEPT]

    def by_label(key: str, default: float, least: float) -> np.ndarray:
        given = control.get(key, default)
        given = dict(given) if isinstance(given, Mapping) else {"default": given}
        if unknown := [name for name in given if name not in (*slopes, "default")]:
            hint = f" Use {key}_intercept." if unknown[0] == INTERCEPT else suggestion(unknown[0], slopes)
            raise InputError(f"control_fixed: {key} names {unknown[0]!r}, which is not among the slopes.{hint}")
        given[INTERCEPT] = control.get(f"{key}_intercept", 0.0)
        values = [given.get(label, given.get("default", default)) for label in labels]
        return np.array([arguments.number(f"control_fixed: {key}", value, least) for value in values])

    return FixedEffects(labels, by_label("mean", 0.0, -np.inf), by_label("prec", 0.001, 0.0))


def _check_identified(rows: Likelihood, effects: FixedEffects, design: np.ndarray, terms: Sequence[Term]) -> None:
    """Refuse flat priors that the data cannot make proper, and warn of columns that only their prior separates."""
    flat_intercept = INTERCEPT in effects.labels and effects.precision[0] == 0
    one_sided = not rows.y.any() or (rows.family == "binomial" and np.array_equal(rows.y, rows.size))
    if flat_intercept and rows.family != "gaussian" and one_sided:
        raise InputError("There are no events, or nothing but events, so the intercept has no finite estimate.")
    for term in terms:
        if flat_intercept and term.order and not term.constrained and term.diagonal == 0:
            raise InputError(f"f({term.name}) with constr=False has its own level. Remove the intercept with -1.")
    seen = design if rows.size.all() else design[rows.size > 0]
    products = seen.T @ seen
    lengths = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(products / lengths / lengths[:, None])
    if (involved := (np.abs(vectors[:, values < 1e-13 * len(values)]) > 1e-4).any(axis=1)).any():
        problem = f"The data cannot determine {listed(np.array(effects.labels)[involved])}: they are collinear or 0."
        if not effects.precision[involved].any():
            raise InputError(f"{problem} Their priors are flat, so remove one or give it a precision.")
        warn(f"{problem} Their separate estimates come from the prior.")


def latent_model(
    formula: Formula,
    scope: Scope,
    rows: Likelihood,
    offset: Any = None,
    control_fixed: object = None,
    control_family: object = None,
    last_term: tuple[Term, np.ndarray] | None = None,
) -> LatentModel:
    """Put the right side of a formula together with its likelihood."""
    noise = _noise_prior(rows.family, control_family)
    if len(formula.specials) > 4 * MOST_HYPERPARAMETERS:
        raise InputError(f"The formula has {len(formula.specials)} f() terms; the limit is {4 * MOST_HYPERPARAMETERS}.")
    built = [*(read_term(call, scope) for call in formula.specials), *([last_term] if last_term else [])]
    terms, names = [term for term, _ in built], [term.name for term, _ in built]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{repeated[0]} is the index of two f() terms. Give one of them a copy of the column.")
    free = sum(not prior.fixed for prior in (noise, *(term.precision for term in terms)) if prior)
    if free > MOST_HYPERPARAMETERS:
        raise InputError(f"The model has {free} precisions to estimate; the limit is {MOST_HYPERPARAMETERS}.")
    labels, design = _fixed_design(formula, scope)
    if not labels and not terms:
        raise InputError("The formula has no effects to estimate.")
    if len(labels) > MOST_CORE_NODES:
        raise InputError(f"The model has {len(labels):,} fixed effects; the limit is {MOST_CORE_NODES:,}.")
    effects = _fixed_priors(labels, control_fixed)
    _check_identified(rows, effects, design, terms)
    return LatentModel(
        rows, noise, effects, design, _offset(formula, scope, offset), terms, [node for _, node in built]
    )


def _noise_prior(family: str, control_family: object) -> Precision | None:
    control = controls.read_control("control_family", control_family, ("hyper", "link", *controls.PRIOR_KEYS))
    link = {"gaussian": "identity", "poisson": "log", "binomial": "logit"}[family]
    controls.keyword("control_family: the link", control.pop("link", link), (link, "default"))
    if family != "gaussian" and control:
        raise InputError(f"control_family: the {family} family has no precision, so {listed(control)} cannot be used.")
    return controls.read_precision("control_family", control) if family == "gaussian" else None


def _offset(formula: Formula, scope: Scope, offset: Any) -> np.ndarray:
    parts = [(f"offset({deparse(node)})", scope.numbers(node)) for node in formula.offsets]
    total = np.zeros(len(scope))
    for label, values in [*parts, *([] if offset is None else [("offset", scope.argument("offset", offset))])]:
        if not np.isfinite(values).all():
            raise InputError(f"{label} is missing or infinite in {scope.place(~np.isfinite(values))}.")
        total += values
    return total
