"""The continuous model for one biomarker, solved exactly, with or without a genotype."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lifecourse.errors import ConvergenceWarning, InputError, checked_keywords, choice, listed, use_correction, warn
from lifecourse.results import Result
from stpmpy.arguments import defaults, is_default
from stpmpy.cohort import Cohort
from stpmpy.converge import warn_of_doubts
from stpmpy.exact_fit import ExactFit
from stpmpy.fitting import skewed
from stpmpy.forecast import ContinuousDynamics, GroupedDynamics
from stpmpy.genotypes import (
    NAMES,
    OneBiomarker,
    allele_effects,
    checked_effects,
    genotype_rows,
    one_biomarker,
    read_genotype,
    read_one_biomarker,
    widen,
)
from stpmpy.layouts import Intervals, table_of
from stpmpy.newton import Controls, Maximum, information
from stpmpy.results import Estimates, SpmFit
from stpmpy.search import MESSAGES, SUCCESS, checked_options, unfinished

_R_METHOD = defaults(method="lbfgs")["method"]
_ALGORITHMS = {
    "lbfgs": "NLOPT_LD_LBFGS",
    "mlsl": "NLOPT_GD_MLSL_LDS",
    "mma": "NLOPT_LD_MMA",
    "slsqp": "NLOPT_LD_SLSQP",
    "tnewton": "NLOPT_LD_TNEWTON_PRECOND_RESTART",
    "varmetric": "NLOPT_LD_VAR2",
}
_WRONG_STATISTIC = "R's 'Chi. Sq' divides a squared effect by its standard error, not its variance, so its p is wrong."
_FILLED = "R scores a missing y.next, as at a death, as no change, which biases b downward."


def _controls(control: Any, global_: bool, method: str, verbose: bool) -> Controls:
    chosen = choice("method", method, _ALGORITHMS)
    if global_ and not is_default(method) and chosen != "mlsl":
        raise InputError(f"global_=True searches by method 'mlsl', not {method!r}.")
    if control is None and is_default(method) and not global_:
        return Controls(verbose=bool(verbose))
    options: dict[str, Any] = {"algorithm": _ALGORITHMS["mlsl" if global_ else chosen]}
    if global_ or chosen == "mlsl":
        options |= {"maxeval": 1000, "local_opts": {"algorithm": _ALGORITHMS["lbfgs"], "xtol_rel": 1e-4}}
    return Controls(options | checked_options("control", {} if control is None else control), verbose=bool(verbose))


def whole_hessian(problem: ExactFit, x: np.ndarray, refined: bool = False) -> np.ndarray:
    """The Hessian of minus the log-likelihood in all parameters, fixed ones included."""
    steps = 1e-5 * problem.typical(x)
    b = problem.model.positions("b")
    steps[b] = 1e-5 * x[b]

    def differences(stretch: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return information(lambda point: problem.likelihood.terms(point)[0, 1:], x, stretch * steps)

    return (4 * differences(2) - differences(4)) / 3 if refined else differences(1)


def covariance_as_r(hessian: np.ndarray, maximum: Maximum) -> np.ndarray:
    """R inverts the whole Hessian. Where that gives no variances, the free parameters' block serves."""
    diagonal = np.diag(hessian)
    if np.isfinite(hessian).all() and (diagonal != 0).all():
        scale = np.sqrt(np.abs(np.outer(diagonal, diagonal)))
        if np.linalg.cond(hessian / scale) < 1e9 and (np.diag(inverse := np.linalg.inv(hessian / scale)) > 0).all():
            return inverse / scale
    return maximum.covariance


def chi_square(effect: np.ndarray, se: np.ndarray, corrected: bool | None) -> np.ndarray:
    return effect**2 / (se**2 if corrected else se)


def _fit(
    rows: Intervals,
    data: OneBiomarker,
    controls: Controls,
    ahessian: bool,
    corrected: bool | None,
    effects: Sequence[str] = (),
    genotype: np.ndarray | None = None,
) -> SpmFit:
    problem, start = data.problem(effects, 0.0 if genotype is None else genotype), widen(data.start, effects)
    model, labels = problem.model, problem.model.layout.labels
    if controls.verbose:
        shown = pd.DataFrame({"start": start, "lower": problem.lower, "upper": problem.upper}, index=labels)
        print(shown.to_string(na_rep="from data", float_format="{:.6g}".format))
    maximum = problem.solve(start, Controls(controls.options))
    x, hessian = maximum.x, whole_hessian(problem, maximum.x, ahessian)
    covariance = maximum.covariance if corrected else covariance_as_r(hessian, maximum)
    se = np.sqrt(np.diag(covariance))
    z = x / se
    p = 2 * special.ndtr(-np.abs(z)) if corrected else 2 * (1 - special.ndtr(np.abs(z)))
    fields = {
        "est": pd.DataFrame({"Coeff.": x, "Std. Err.": se, "z": z, "p value": p}, index=labels),
        "hessian": pd.DataFrame(hessian, index=labels, columns=labels),
        "lik": -maximum.log_likelihood - data.densities * np.log(2 * np.pi) / 2,
        "con": maximum.status,
        "message": MESSAGES[maximum.status],
    }
    beta, beta_se = allele_effects(model, effects, x, covariance).T
    if genotype is not None:
        statistic = chi_square(beta, beta_se, corrected)
        columns = {"Coeff.": beta, "Std. Err.": beta_se, "Chi. Sq": statistic, "p value": special.chdtrc(1, statistic)}
        fields["beta"] = pd.DataFrame(columns, index=list(effects)).reindex(NAMES[:-1]).add_prefix("beta_", axis=0)
    if corrected:
        warn_of_doubts(maximum, labels)
        fields |= {"converged": maximum.converged, "se": Result(**model.layout.unpack(se))}
    else:
        if not maximum.converged:
            warn(f"The fit did not reach the minimum. {MESSAGES[maximum.status]}", ConvergenceWarning)
        fixed = "R's default bounds fix theta at its start." * data.theta_fixed_by_default
        flaws = [_WRONG_STATISTIC * bool(effects), _FILLED * bool(data.filled), fixed]
        use_correction(corrected, *flaws, unfinished(SUCCESS, maximum.bounded, labels))
    estimates = Estimates(
        [*labels, *(f"beta_{name}" for name in effects)],
        np.r_[x, beta],
        np.r_[se, beta_se],
        skewed(model, se) if corrected else [],
    )
    if genotype is None:
        title, cohort = (
            "Continuous model for one biomarker",
            Cohort(rows, ContinuousDynamics(1, model.embedding() @ x), corrected),
        )
    else:
        title, cohort = "Genetic model", Cohort(rows, GroupedDynamics(model, x, "geno", 2.0), corrected, genotype)
    return SpmFit(title, estimates, cohort, fields)


@checked_keywords
def spm_con_1d(
    spm_data: Any,
    a: float | None = None,
    b: float | None = None,
    q: float | None = None,
    f: float | None = None,
    f1: float | None = None,
    mu0: float | None = None,
    theta: float | None = None,
    lower: Any = None,
    upper: Any = None,
    control: Mapping[str, Any] | None = None,
    global_: bool = False,
    verbose: bool = True,
    ahessian: bool = False,
    *,
    corrected: bool | None = None,
) -> SpmFit:
    """Fit the continuous model to one biomarker, with a Gompertz baseline and standard errors.

    Parameters
    ----------
    spm_data : table or path
        The long layout, in six columns.
    a, b, q, f, f1, mu0, theta : float, optional
        Starting values; by default from the data. `q` is `spm_continuous`'s Q.
    lower, upper : list of float, optional
        Bounds in the order a, b, q, f, f1, mu0, theta. R's are multiples of the start, and fix theta. If `corrected`,
        they default to b > 0, q >= 0 and mu0 >= 0.
    control : dict, optional
        NLopt's options. If given, NLopt's L-BFGS searches with them before Newton's method finishes.
    global_ : bool
        Search the bounds, which must be finite, from many starts first.
    verbose : bool
        Print the starts and bounds.
    ahessian : bool
        The Hessian comes from differences of the exact gradient; this extrapolates them to about ten digits.
    corrected : bool, optional
        True gives a death no density term, frees theta, and leaves fixed parameters out of the standard errors.

    Returns
    -------
    SpmFit
        ``est`` (a row for each parameter), ``hessian``, ``lik`` (minus the log-likelihood, without its terms in 2 pi),
        ``con`` and ``message``. If `corrected`, also ``converged`` and ``se``.

    References
    ----------
    He et al. (2017), doi:10.1002/gepi.22058.
    """
    controls, rows = _controls(control, global_, _R_METHOD, verbose), read_one_biomarker(spm_data)
    data = one_biomarker(rows, dict(zip(NAMES, (a, b, q, f, f1, mu0, theta), strict=True)), lower, upper, corrected)
    return _fit(rows, data, controls, ahessian, corrected)


@checked_keywords
def spm_con_1d_g(
    spm_data: Any,
    gene_data: Any,
    a: float | None = None,
    b: float | None = None,
    q: float | None = None,
    f: float | None = None,
    f1: float | None = None,
    mu0: float | None = None,
    theta: float | None = None,
    effect: str | Sequence[str] = "a",
    lower: Any = None,
    upper: Any = None,
    control: Mapping[str, Any] | None = None,
    global_: bool = False,
    verbose: bool = True,
    ahessian: bool = False,
    method: str = _R_METHOD,
    method_hessian: str = "L-BFGS-B",
    *,
    corrected: bool | None = None,
) -> SpmFit:
    """Fit `spm_con_1d`'s model with parameters that change linearly with a genotype.

    Parameters
    ----------
    spm_data, a, b, q, f, f1, mu0, theta, lower, upper, control, global_, verbose, ahessian
        As for `spm_con_1d`. The two values of a parameter in `effect` share its start and its bounds.
    gene_data : table or path
        Columns ``id`` and ``geno``, a count of alleles or a dosage from 0 to 2.
    effect : str or list of str
        Any of a, b, q, f, f1 and mu0.
    method : {"lbfgs", "mlsl", "mma", "slsqp", "tnewton", "varmetric"}
        If given, this NLopt algorithm searches before Newton's method finishes.
    method_hessian : str
        R's choice of optimiser for the Hessian. Here it is always taken at the estimates, so others give a warning.
    corrected : bool, optional
        As for `spm_con_1d`; and ``Chi. Sq`` becomes the Wald statistic, without which its p value is wrong.

    Returns
    -------
    SpmFit
        `spm_con_1d`'s fields, with a row of ``est`` for genotypes 0 and 2 of each effect, and ``beta``, the changes
        per allele with their tests.
    """
    effects, controls = checked_effects(effect), _controls(control, global_, method, verbose)
    if choice("method_hessian", method_hessian, ("L-BFGS-B", "BFGS", "CG", "Nelder-Mead", "SANN")) != "L-BFGS-B":
        warn(f"method_hessian={method_hessian!r} has no effect: the Hessian is taken at the estimates.")
    rows, genes = read_one_biomarker(spm_data), table_of(gene_data, "gene_data")
    genotype = read_genotype(genes, "geno", genotype_rows(genes, rows.ids))
    if np.isnan(genotype).any():
        raise InputError(f"gene_data has a missing genotype for id {listed(rows.ids[np.isnan(genotype)])}.")
    if effects and np.ptp(genotype) == 0:
        raise InputError(f"Everyone has the genotype {genotype[0]:g}, so it has no effect to estimate.")
    data = one_biomarker(rows, dict(zip(NAMES, (a, b, q, f, f1, mu0, theta), strict=True)), lower, upper, corrected)
    return _fit(rows, data, controls, ahessian, corrected, effects, genotype)
