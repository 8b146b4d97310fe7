"""``inla`` and the functions that work on its result."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from inlapy import controls, specification, survival
from inlapy.engine.approximation import DOUBTFUL_SKEWNESS, Approximation, approximate
from inlapy.engine.criteria import refitted_ordinate
from inlapy.engine.mixtures import Tabulated
from inlapy.fit import InlaFit, InlaSummary, Wanted
from inlapy.scope import Scope
from lifecourse import arguments
from lifecourse.errors import ConvergenceWarning, InputError, checked_keywords, listed, warn
from lifecourse.formula import parse_formula
from lifecourse.results import Result

MOST_DRAWN_VALUES = 500_000_000

Control = Mapping[str, Any] | None


@checked_keywords
def inla(
    formula: str,
    family: str = "gaussian",
    contrasts: None = None,
    data: Any = None,
    quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    E: Any = None,
    offset: Any = None,
    *,
    Ntrials: Any = None,
    verbose: bool = False,
    control_compute: Control = None,
    control_predictor: Control = None,
    control_family: Control = None,
    control_inla: Control = None,
    control_fixed: Control = None,
    control_hazard: Control = None,
    env: Mapping[str, Any] | None = None,
    corrected: bool | None = None,
) -> InlaFit:
    """Fit a latent Gaussian model by integrated nested Laplace approximations.

    Keys of the control dicts may have dots or underscores.

    Parameters
    ----------
    formula : str
        Such as ``"inla_surv(time, status) ~ sex + f(age, model='rw2', hyper=pc)"``. ``f`` takes ``model`` (``iid``,
        ``rw1``, ``rw2``), ``hyper``, ``constr``, ``scale_model``, ``values``, ``n``, ``replicate`` and ``diagonal``.
    family : {"gaussian", "poisson", "binomial", "coxph"}
    contrasts : None
        Refused if given: factors have R's default contrasts. ``relevel()`` changes the baseline.
    data : DataFrame, dict or path
        A row whose response is missing is predicted.
    quantiles : sequence of float
        Those that the summaries show.
    E, offset, Ntrials : str or array_like, optional
        Poisson exposures, an offset and binomial trials: a column's name, or the values.
    verbose : bool
        Print the size of the model, the mode and the integration design.
    control_compute : dict, optional
        ``dic``, ``cpo``, ``mlik``, ``return_marginals_predictor``; and ``config``, which is not needed for draws.
    control_predictor : dict, optional
        ``compute`` and ``link``. Predictors are always available, and fitted values always use the link.
    control_family : dict, optional
        ``hyper``, for the precision of Gaussian observations.
    control_inla : dict, optional
        ``strategy`` (``auto``, ``simplified.laplace``, ``gaussian``, ``laplace``), ``int_strategy`` (``auto``,
        ``grid``, ``ccd``, ``eb``), and the grid's ``dz`` and ``diff_logdens``.
    control_fixed : dict, optional
        Normal priors: ``mean`` (0) and ``prec`` (0.001), each a number or a dict by label with ``default``;
        ``mean_intercept`` and ``prec_intercept`` (0, flat).
    control_hazard : dict, optional
        The baseline of a Cox model: ``model`` (``rw1``), ``n_intervals`` (15), ``cutpoints``, ``strata_name``,
        ``hyper``, ``constr``, ``scale_model``, ``diagonal``. Strata share their mean level unless the variable is
        also a fixed effect.
    env : dict, optional
        Names in the formula that are not columns, such as priors.
    corrected : bool, optional
        True counts a subject who enters and leaves in one interval at risk from entry, and integrates over a second
        mode of the precisions. The default follows R, and warns where either matters.

    Returns
    -------
    InlaFit

    References
    ----------
    Rue, Martino and Chopin (2009), Journal of the Royal Statistical Society B 71, 319-392.
    """
    family = "gaussian" if str(family).lower() == "normal" else family
    family = controls.keyword("The family", family, ("gaussian", "poisson", "binomial", "coxph"))
    if contrasts is not None:
        hint = " Give the data by keyword: data=..." if data is None else " Use relevel() to change a baseline."
        raise InputError(f"contrasts cannot be chosen.{hint}")
    own = (("E", E, "poisson"), ("Ntrials", Ntrials, "binomial"), ("control_hazard", control_hazard or None, "coxph"))
    for name, value, owner in own:
        if value is not None and family != owner:
            raise InputError(f"{name} is for the {owner} family, not for {family}.")
    levels, wanted = controls.probabilities("quantiles", quantiles), _wanted(control_compute, control_predictor)
    settings = controls.read_settings(control_inla, corrected=bool(corrected))
    scope = Scope.of(data, env)
    parsed, baseline = parse_formula(formula, ("f",), scope.table.columns), None
    if family == "coxph":
        expansion = survival.expand(parsed, scope, control_hazard, corrected)
        scope, baseline = expansion.scope, (expansion.baseline, expansion.nodes)
        y = scope.added["y..coxph"]
        rows = specification.observations("poisson", y, scope.added["E..coxph"], scope)
    else:
        y, (label, size) = specification.read_response(parsed, scope), ("Ntrials", Ntrials) if E is None else ("E", E)
        rows = specification.observations(family, y, None if size is None else scope.argument(label, size), scope)
    model = specification.latent_model(parsed, scope, rows, offset, control_fixed, control_family, baseline)
    if baseline and baseline[0].constrained and not parsed.intercept and not model.layout.spans_constant():
        warn(
            "Without an intercept the baseline hazard still sums to zero, which forces a wrong level on it. "
            "Keep the intercept, or set constr=False in control_hazard."
        )
    approximation = approximate(model, settings)
    if verbose:
        _describe(approximation)
    _check_skewness(approximation)
    return InlaFit(approximation, formula, family, levels, wanted, ~np.isnan(y))


def _wanted(control_compute: Control, control_predictor: Control) -> Wanted:
    predictor = controls.read_control("control_predictor", control_predictor, ("compute", "link"))
    arguments.flag("control_predictor: compute", predictor.get("compute", True))
    links = pd.Series(np.ravel(predictor.get("link", 1))).dropna()
    if not (links == 1).all():
        raise InputError("control_predictor: link can only be 1, the link of the model's one family.")
    names = [field.name for field in dataclasses.fields(Wanted)]
    compute = controls.read_control("control_compute", control_compute, [*names, "config"])
    flags = {name: arguments.flag(f"control_compute: {name}", value) for name, value in compute.items()}
    return Wanted(**{name: flags[name] for name in names if name in flags})


def _describe(approximation: Approximation) -> None:
    model, points = approximation.model, approximation.points
    print(f"{len(model.pool):,} rows, {model.layout.rows:,} distinct predictors, {model.layout.size:,} effects")
    for name, theta in zip(model.hyper_names, approximation.mode.theta, strict=True):
        print(f"Mode of the log precision for {name}: {theta:.4f}")
    print(
        f"Integration: {points.strategy}, {len(points.weights):,} points; marginals: {approximation.settings.strategy}"
    )


def _field_labels(approximation: Approximation) -> list[str]:
    """R's name for each node of the field, such as ``age:3``."""
    model = approximation.model
    labels = [*model.effects.labels, *[""] * (model.layout.size - model.layout.fixed_count)]
    for term, span in zip(model.terms, model.layout.spans, strict=True):
        labels[span] = [f"{term.name}:{node}" for node in range(1, term.size + 1)]
    return labels


def _check_skewness(approximation: Approximation) -> None:
    doubtful = np.flatnonzero(np.abs(approximation.field.skewness) > DOUBTFUL_SKEWNESS)
    if len(doubtful) and approximation.settings.strategy != "laplace":
        labels, repaired = _field_labels(approximation), isinstance(approximation.field.reported, Tabulated)
        outcome = "The effects are from the full one, but predictors and joint draws are not. " * repaired
        warn(
            f"The posterior of {listed(labels[node] for node in doubtful)} is too skewed for the simplified Laplace "
            f"approximation, usually because a group or an interval has no events. {outcome}Merge such groups, give "
            "a tighter prior, or use control_inla={'strategy': 'laplace'}.",
            ConvergenceWarning,
        )


def _fitted(result: object) -> InlaFit:
    if not isinstance(result, InlaFit):
        raise InputError(
            f"result must come from inla(), or from inlares() of a BAPC fit, not be {type(result).__name__}."
        )
    return result


@checked_keywords
def summary_inla(result: InlaFit) -> InlaSummary:
    """R's ``summary`` of a fit; the same as ``result.summary()``.

    Parameters
    ----------
    result : InlaFit

    Returns
    -------
    InlaSummary
    """
    return _fitted(result).summary()


@checked_keywords
def inla_cpo(result: InlaFit, force: bool = False, mc_cores: int | None = None, verbose: bool = False) -> InlaFit:
    """Replace doubtful CPO and PIT values by those from a fit without the row.

    Parameters
    ----------
    result : InlaFit
        Fitted with ``control_compute={"cpo": True}``.
    force : bool
        Refit for every row, not only where ``result.cpo.failure`` is positive.
    mc_cores : int, optional
        The number of processes; one by default.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    InlaFit
        A copy with a new ``cpo``.
    """
    from lifecourse.parallel import parallel_map

    if _fitted(result).cpo is None:
        raise InputError("The fit has no CPO values. Fit it with control_compute={'cpo': True}.")
    criteria = copy.deepcopy(result._criteria)
    doubtful = (criteria.failure > 0) | arguments.flag("force", force)
    rows = np.flatnonzero(doubtful & (result._model.observations.size > 0))
    refit = partial(refitted_ordinate, result._approximation)
    values = parallel_map(refit, rows.tolist(), workers=mc_cores or 1, progress=verbose, description="Refits")
    criteria.log_cpo[rows], criteria.pit[rows] = np.reshape(values, (-1, 2)).T
    criteria.failure[rows] = 0.0
    improved = copy.copy(result)
    improved._criteria = criteria
    for derived in ("cpo", "log_score"):
        vars(improved).pop(derived, None)
    return improved


def generator(seed: int | None) -> np.random.Generator:
    """NumPy's generator; without a seed it is started from the stream that `set_seed` controls."""
    if seed is None:
        from lifecourse.random import stream

        return np.random.default_rng((stream().runif(2) * 2**32).astype(np.uint64))
    return np.random.default_rng(arguments.count("seed", seed, 0))


@checked_keywords
def inla_posterior_sample(n: int, result: InlaFit, *, seed: int | None = None, predictor: bool = True) -> Result:
    """Joint draws from the posterior.

    The precisions are drawn from the integration points. Given them, the effects are normal with the corrected
    means and the joint covariance, and keep their constraints; they have no skewness.

    Parameters
    ----------
    n : int
        The number of draws.
    result : InlaFit
    seed : int, optional
        By default the draws follow `set_seed`.
    predictor : bool
        Whether to draw the predictor of every row too.

    Returns
    -------
    Result
        Tables with a row for each draw: ``hyperpar``, ``fixed``, ``random`` (a dict by term, with columns such as
        ``age:3``) and ``predictor`` (None if it was not asked for).
    """
    approximation, model = _fitted(result)._approximation, result._model
    count = arguments.count("n", n, 1)
    if count * (model.layout.size + predictor * len(model.pool)) > MOST_DRAWN_VALUES:
        raise InputError(f"That would draw over {MOST_DRAWN_VALUES:,} values. Lower n, or set predictor=False.")
    which, draws = approximation.draw(count, generator(seed))
    field, predictors = pd.DataFrame(draws, columns=_field_labels(approximation)), None
    if predictor:
        pooled = draws @ model.layout.transposed + model.offset
        predictors = pd.DataFrame(pooled[:, model.pool], columns=result._row_labels("Predictor"))
    precisions = [f"Precision for {name}" for name in model.hyper_names]
    return Result(
        hyperpar=pd.DataFrame(np.exp(approximation.points.thetas[which]), columns=precisions),
        fixed=field.iloc[:, : model.layout.fixed_count],
        random={term.name: field.iloc[:, span] for term, span in zip(model.terms, model.layout.spans, strict=True)},
        predictor=predictors,
    )
