"""The discrete-time model, and its conversion to the continuous one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lifecourse.arguments import number, numbers
from lifecourse.errors import ConvergenceWarning, InputError, checked_keywords, use_correction, warn
from lifecourse.results import Result
from stpmpy.arguments import is_absent
from stpmpy.cohort import Cohort
from stpmpy.discrete_hazard import HazardFit, HazardRegression
from stpmpy.forecast import Step, SteppedDynamics, usual_gap
from stpmpy.layouts import Intervals, read_long, table_of
from stpmpy.likelihood import COMPLEX_STEP
from stpmpy.model import Layout, parameter_shapes
from stpmpy.results import Estimates, SpmFit

TRANSPOSED_DRIFT = (
    "R's spm_discrete transposes the matrices R and a, which swaps the biomarkers' effects on each other."
)

_NO_MAXIMUM = (
    "The hazard reaches 0 in some row, where R's fit stalls at a point that depends on rounding, or falls back on a "
    "Poisson model."
)


def theta_grid(theta_range: Any, first: float) -> np.ndarray:
    """The caller's values of theta, or R's: from `first` to 0.2 by 0.001."""
    if theta_range is None:
        return first + 0.001 * np.arange(round((0.2 - first) / 0.001) + 1)
    if is_absent(theta_range):
        raise InputError(f"theta_range must hold at least one number, not {theta_range!r}.")
    return numbers("theta_range", theta_range).ravel()


@dataclass(frozen=True)
class Regression:
    """Each y.next on (1, y): row i of `coefficients` is equation i. `covariance` covers them row by row."""

    coefficients: np.ndarray
    covariance: np.ndarray
    sigma: np.ndarray
    counts: np.ndarray

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance)).reshape(self.coefficients.shape)


def regress(rows: Intervals) -> Regression:
    """Least squares for each biomarker, on the rows that are complete for it."""
    k, rows = rows.k, rows.take(~np.isnan(rows.y).any(axis=1))
    seen, design = ~np.isnan(rows.y_next), np.column_stack([np.ones(len(rows.y)), rows.y])
    coefficients, residuals = np.empty((k, k + 1)), np.zeros((k, len(design)))
    influence = np.zeros((k, k + 1, len(design)))
    for i, (name, used) in enumerate(zip(rows.names, seen.T, strict=True)):
        if used.sum() <= k + 1:
            raise InputError(f"{name!r} is missing too often: it has {used.sum()} complete pair(s) of visits.")
        basis, triangle = np.linalg.qr(design[used])
        if (np.abs(np.diag(triangle)) <= 1e-7 * np.linalg.norm(design[used], axis=0)).any():
            raise InputError(f"The biomarkers {list(rows.names)} are constant or collinear.")
        influence[i][:, used] = np.linalg.inv(triangle) @ basis.T
        coefficients[i] = influence[i][:, used] @ rows.y_next[used, i]
        residuals[i, used] = rows.y_next[used, i] - design[used] @ coefficients[i]
    shared, products = seen.T.astype(float) @ seen, residuals @ residuals.T
    flat = influence.reshape(k * (k + 1), -1)
    covariance = flat @ flat.T * np.kron(products / np.maximum(shared - k - 1, 1), np.ones((k + 1, k + 1)))
    return Regression(coefficients, covariance, np.sqrt(np.diag(products) / (np.diag(shared) - 1)), np.diag(shared))


def fit_hazard(rows: Intervals, thetas: np.ndarray, corrected: bool | None) -> HazardFit:
    """The hazard; NaN, with a warning, if there are no deaths or no survivors to fit it to."""
    rows = rows.take(~np.isnan(rows.y).any(axis=1))
    if rows.died.all() or not rows.died.any():
        warn("The complete rows have no deaths, or only deaths, so the hazard's parameters are NaN.")
        size = (rows.k + 1) * (rows.k + 2) // 2
        return HazardFit(np.nan, np.full(size, np.nan), 0.0, np.nan, np.full((size + 1, size + 1), np.nan), False)
    if np.abs(thetas).max() * np.ptp(rows.t1) > 300:
        raise InputError(
            f"theta_range reaches {np.abs(thetas).max():g}, too much for ages that span {np.ptp(rows.t1):g}."
        )
    regression = HazardRegression(rows.t1, rows.y, rows.died)
    return regression.fit(thetas) if corrected else regression.fit_as_r(thetas)


def _both_models(k: int, age: float, values: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
    """``dmodel`` and ``cmodel`` from theta, the hazard at `age`, the regression and Sigma, laid end to end."""
    (theta,), hazard, regression, sigma = np.split(values, [1, len(values) - k * (k + 2), len(values) - k])
    hazard, regression = hazard * np.exp(-theta * age), regression.reshape(k, k + 1)
    Q = np.zeros((k, k), dtype=values.dtype)
    Q[np.triu_indices(k)] = Q.T[np.triu_indices(k)] = hazard[k + 1 :]
    mu0, b, u, R = hazard[0], hazard[1 : k + 1], regression[:, 0], regression[:, 1:]
    try:
        f1, f = -np.linalg.solve(R - np.eye(k), u), -np.linalg.solve(Q, b) / 2
    except np.linalg.LinAlgError:
        raise InputError("The estimate of a or Q is singular, so it has no continuous form.") from None
    dmodel = {"theta": theta, "mu0": mu0, "b": b, "Q": Q, "u": u, "R": R, "Sigma": sigma}
    return dmodel, {"a": R - np.eye(k), "f1": f1, "Q": Q, "f": f, "b": sigma, "mu0": mu0 - f @ Q @ f, "theta": theta}


def convert(regression: Regression, hazard: HazardFit) -> tuple[dict[str, Any], dict[str, Any]]:
    return _both_models(len(regression.sigma), hazard.age, _joined(regression, hazard))


def _joined(regression: Regression, hazard: HazardFit) -> np.ndarray:
    return np.r_[hazard.theta, hazard.coefficients, regression.coefficients.ravel(), regression.sigma]


def _standard_errors(regression: Regression, hazard: HazardFit) -> list[dict[str, Any]]:
    """By the delta method, for both models."""
    from scipy.linalg import block_diag

    assert hazard.covariance is not None
    k, values = len(regression.sigma), _joined(regression, hazard)
    of_sigma = np.diag(regression.sigma**2 / (2 * (regression.counts - 1)))
    covariance = block_diag(np.nan_to_num(hazard.covariance), regression.covariance, of_sigma)
    with np.errstate(invalid="ignore"):
        shifted = [_both_models(k, hazard.age, values + step) for step in np.eye(len(values)) * COMPLEX_STEP * 1j]
    errors = []
    for models in zip(*shifted, strict=True):
        slopes = {name: np.array([model[name] for model in models]).imag / COMPLEX_STEP for name in models[0]}
        variances = {name: np.einsum("i...,ij,j...->...", slope, covariance, slope) for name, slope in slopes.items()}
        errors.append({name: np.sqrt(np.where(value > 0, value, np.nan))[()] for name, value in variances.items()})
    return errors


def _log_density(regression: Regression) -> float:
    n = regression.counts
    return float(-(n * (np.log(2 * np.pi * regression.sigma**2 * (n - 1) / n) + 1)).sum() / 2)


@dataclass(frozen=True)
class _Stepping:
    dmodel: dict[str, Any]
    length: float

    def at(self, t: np.ndarray) -> Step:
        model, k = self.dmodel, len(self.dmodel["u"])
        drift, noise, risk = np.zeros((3, k + 1, k + 1))
        drift[:k, :k], drift[:k, k], noise[:k, :k] = model["R"] - np.eye(k), model["u"], np.diag(model["Sigma"] ** 2)
        risk[:k, :k], risk[k, k] = model["Q"], model["mu0"]
        risk[:k, k] = risk[k, :k] = model["b"] / 2
        return Step(
            drift / self.length, noise / self.length, risk * np.exp(model["theta"] * t)[:, None, None] / self.length
        )


def fit_discrete(rows: Intervals, thetas: np.ndarray, tol: Any, verbose: bool, corrected: bool | None) -> SpmFit:
    tolerance = 0.0 if tol is None else number("tol", tol, least=0)
    regression, hazard = regress(rows), fit_hazard(rows, thetas, corrected)
    dmodel, cmodel = convert(regression, hazard)
    for name in ("a", "Q"):
        if np.isfinite(cmodel[name]).all() and 1 / np.linalg.cond(cmodel[name], 1) < tolerance:
            raise InputError(f"The estimate of {name} is singular to within tol = {tolerance:g}.")
    if verbose:
        print(
            f"Of {len(thetas)} values, theta = {hazard.theta:g} fits best: log-likelihood {hazard.log_likelihood:.4f}."
        )
    length = usual_gap(rows.gap[~rows.died])
    cohort = Cohort(rows, SteppedDynamics(_Stepping(dict(dmodel), length), length), corrected)
    layout, errors = Layout(parameter_shapes(rows.k)), regression.se[:, 1:]
    if len(thetas) > 1 and hazard.theta in (thetas.min(), thetas.max()) and corrected is not False:
        warn(
            f"theta = {hazard.theta:g} is at an end of theta_range, which may hide a better value.", ConvergenceWarning
        )
    fields: dict[str, Any] = {}
    if corrected:
        se = _standard_errors(regression, hazard)
        total = hazard.log_likelihood + _log_density(regression)
        fields = {
            "LogLik": total,
            "objective": -total,
            "converged": bool(hazard.converged),
            "limit": hazard.constrained,
        }
        fields["se"] = Result(dmodel=Result(**se[0]), cmodel=Result(**se[1]))
        if np.isfinite(hazard.theta) and not (hazard.converged and np.isfinite(se[1]["mu0"])):
            warn("The hazard is not determined: there are too few deaths for its parameters.", ConvergenceWarning)
            fields["converged"] = False
        multiples = [int(layout.index["mu0"]), *np.diag(layout.index["Q"])] if se[1]["theta"] > 0 else []
        estimates = Estimates(layout.labels, layout.pack(cmodel), layout.pack(se[1]), multiples)
    else:
        dmodel["R"], cmodel["a"], errors = dmodel["R"].T, cmodel["a"].T, errors.T
        estimates = Estimates(layout.labels, layout.pack(cmodel))
        use_correction(corrected, TRANSPOSED_DRIFT * (rows.k > 1), _NO_MAXIMUM * hazard.constrained)
    dmodel |= {"u_std_err": regression.se[:, 0], "R_std_err": errors}
    order = ("theta", "mu0", "b", "Q", "u", "u_std_err", "R", "R_std_err", "Sigma")
    models = {"dmodel": Result(**{name: dmodel[name] for name in order}), "cmodel": Result(**cmodel)}
    return SpmFit(
        f"Discrete model in its continuous form, per step of {length:.3g}", estimates, cohort, models | fields
    )


@checked_keywords
def spm_discrete(
    dat: Any, theta_range: Any = None, tol: float | None = None, verbose: bool = False, *, corrected: bool | None = None
) -> SpmFit:
    """Fit the discrete-time model: y.next = u + Ry + noise, with hazard exp(theta t)(mu0 + b'y + y'Qy).

    Each row is one step, however long it is, so the model suits evenly spaced visits and every rate is per step.

    Parameters
    ----------
    dat : table or path
        The long layout. Rows with missing biomarkers are left out of the regressions that need them.
    theta_range : list of float, optional
        The values of theta to try; 0.02 to 0.2 by 0.001 by default.
    tol : float, optional
        Refuse an a or Q whose reciprocal condition number is below this.
    verbose : bool
        Print the chosen theta.
    corrected : bool, optional
        True gives the binomial maximum among non-negative hazards at every theta, standard errors, and R and a with
        row i for biomarker i's equation. R transposes them.

    Returns
    -------
    SpmFit
        ``dmodel``, with ``theta, mu0, b, Q, u, u_std_err, R, R_std_err, Sigma``, and ``cmodel``, with ``a, f1, Q, f,
        b, mu0, theta``. If `corrected`, also ``se`` (for both), ``LogLik``, ``converged``, and ``limit``: whether
        the hazard touches 0, which makes its standard errors approximate.
    """
    rows = read_long(table_of(dat, "dat"), "dat", complete=False)
    return fit_discrete(rows, theta_grid(theta_range, 0.02), tol, verbose, corrected)
