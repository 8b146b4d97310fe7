"""The discrete model's hazard, exp(theta t) times a quadratic in the biomarkers, fitted over a grid of theta."""

from dataclasses import dataclass

import numpy as np

from lifecourse.errors import InputError

_MOST_ROUNDS = 250
_EPSILON = np.finfo(float).eps


def quadratic_terms(y: np.ndarray) -> np.ndarray:
    """1, each y, and the multipliers of Q's upper triangle."""
    first, second = np.triu_indices(y.shape[1])
    return np.column_stack([np.ones(len(y)), y, y[:, first] * y[:, second] * np.where(first == second, 1, 2)])


@dataclass(frozen=True)
class HazardFit:
    """`coefficients` multiply `quadratic_terms` at `age`. `covariance` covers theta, then them."""

    theta: float
    coefficients: np.ndarray
    age: float
    log_likelihood: float
    covariance: np.ndarray | None = None
    converged: bool = True
    constrained: bool = False


class HazardRegression:
    """Rows with the deaths first, in an orthonormal basis."""

    def __init__(self, t: np.ndarray, y: np.ndarray, died: np.ndarray) -> None:
        order = np.argsort(~died, kind="stable")
        self.deaths, self.age = int(died.sum()), float(t[died].mean())
        self.t = t[order] - self.age
        terms = quadratic_terms(y[order])
        basis, self.triangle = np.linalg.qr(terms)
        if len(t) < terms.shape[1] or (np.abs(np.diag(self.triangle)) <= 1e-12 * np.linalg.norm(terms, axis=0)).any():
            raise InputError("The biomarkers take too few distinct values, or are collinear, for a quadratic hazard.")
        self.basis = np.ascontiguousarray(basis.T)

    def _design(self, theta: float) -> np.ndarray:
        return self.basis * np.exp(theta * self.t)

    def fit_as_r(self, thetas: np.ndarray) -> HazardFit:
        """R's choice: the binomial fit where the Poisson fit is a valid start for it, and else the Poisson fit."""
        fits = []
        with np.errstate(all="ignore"):
            for theta in thetas:
                design = self._design(theta)
                poisson = _poisson(design, self.deaths)
                fits.append(_binomial(design, self.deaths, poisson[1]) or poisson)
        values = np.nan_to_num([value for value, _ in fits], nan=-np.inf)
        best = int(np.argmax(values))
        natural, stuck = -np.linalg.solve(self.triangle, fits[best][1]), (fits[best][1] @ self.basis).max() > -1e-10
        return HazardFit(float(thetas[best]), natural, self.age, values[best], constrained=bool(stuck))

    def fit(self, thetas: np.ndarray) -> HazardFit:
        """The binomial maximum among hazards that are negative in no row."""
        thetas, fits = np.unique(thetas), []
        coefficients, working = self.triangle[:, 0] * self.deaths / len(self.t), np.empty(0, dtype=int)
        for theta in thetas:
            value, coefficients, working, converged = self._constrained(theta, coefficients, working)
            fits.append((value, coefficients, len(working) > 0, converged))
        best = int(np.argmax([fit[0] for fit in fits]))
        value, coefficients, constrained, converged = fits[best]
        covariance = self._covariance(thetas[best], coefficients, 0 < best < len(thetas) - 1)
        natural = np.linalg.solve(self.triangle, coefficients)
        return HazardFit(float(thetas[best]), natural, self.age, value, covariance, converged, constrained)

    def _constrained(
        self, theta: float, start: np.ndarray, working: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, bool]:
        """Newton's method on a concave function, in which survivors enter only through a sum."""
        growth, d = np.exp(theta * self.t), self.deaths
        dead, survivors = self.basis[:, :d] * growth[:d], self.basis[:, d:] @ growth[d:]

        def value_at(coefficients: np.ndarray) -> float:
            with np.errstate(all="ignore"):
                return float(np.log(-np.expm1(-coefficients @ dead)).sum() - coefficients @ survivors)

        coefficients, value, gain = start, value_at(start), np.inf
        for _ in range(_MOST_ROUNDS):
            odds = 1 / np.expm1(np.minimum(coefficients @ dead, 700))
            gradient, curvature = dead @ odds - survivors, (dead * (odds * (1 + odds))) @ dead.T
            step, working = self._feasible_step(coefficients, gradient, curvature, working)
            gain = gradient @ step
            for _ in range(60):
                if (trial := value_at(coefficients + step)) >= value:
                    coefficients, value = coefficients + step, trial
                    break
                step /= 2
            if gain < 1e-8:
                break
        return value, coefficients, working, gain < 1e-6

    def _feasible_step(
        self, coefficients: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, working: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Newton step that keeps every hazard at 0 or above, through its dual, adding violated rows one by one."""
        from scipy.optimize import nnls

        values, vectors = np.linalg.eigh(curvature)
        root = vectors / np.sqrt(np.maximum(values, 1e-10 * values.max()))
        free, slack = root.T @ gradient, 1e-9 * np.abs(coefficients).max() / np.sqrt(len(self.t))
        for _ in range(_MOST_ROUNDS):
            step, binding = root @ free, working
            if len(working):
                # In whitened coordinates the feasible hazards are a cone, so this is a projection on it.
                normals = root.T @ self.basis[:, working]
                normals /= np.linalg.norm(normals, axis=0)
                weights = nnls(normals, -free - np.linalg.solve(root, coefficients), maxiter=1000)[0]
                step, binding = root @ (free + normals @ weights), working[weights > 0]
            hazards = (coefficients + step) @ self.basis
            worst = int(np.argmin(hazards))
            if hazards[worst] >= -slack or worst in working:
                break
            working = np.append(working, worst)
        return step, binding

    def _covariance(self, theta: float, coefficients: np.ndarray, theta_free: bool) -> np.ndarray:
        design, d = self._design(theta), self.deaths
        hazard = coefficients @ design
        slopes = np.vstack([self.t * hazard, design])
        odds = 1 / np.expm1(np.minimum(hazard[:d], 700))
        outer = (slopes[:, :d] * (odds * (1 + odds))) @ slopes[:, :d].T
        bend = slopes @ (np.r_[odds, np.full(len(hazard) - d, -1.0)] * self.t)
        observed = outer.copy()
        observed[0] = observed[:, 0] = outer[0] - bend
        free = slice(0 if theta_free else 1, None)
        covariance = np.zeros_like(outer)
        scale = np.sqrt(np.outer(np.diag(outer), np.diag(outer)))[free, free]
        # Against a constraint the observed information need not be positive; its leading part is.
        usable = [
            m[free, free] / scale for m in (observed, outer) if np.linalg.eigvalsh(m[free, free] / scale)[0] > 1e-12
        ]
        covariance[free, free] = np.linalg.inv(usable[0]) / scale if usable else np.nan
        back = np.eye(len(outer))
        back[1:, 1:] = np.linalg.inv(self.triangle)
        return back @ covariance @ back.T


def _newton_step(design: np.ndarray, weights: np.ndarray, score: np.ndarray) -> np.ndarray:
    information = (design * weights) @ design.T
    try:
        return np.linalg.solve(information, score)
    except np.linalg.LinAlgError:
        return np.full(len(score), np.nan)


def _settled(value: float, before: float, offset: float) -> bool:
    """R's test on the deviance, which is `offset` less twice the log-likelihood."""
    return 2 * abs(value - before) / (0.1 + abs(offset - 2 * value)) < 1e-8


def _poisson(design: np.ndarray, deaths: int) -> tuple[float, np.ndarray]:
    """Survival as a Poisson count with a log link, from R's starting means."""
    survivors, alive = design[:, deaths:].sum(axis=1), design.shape[1] - deaths
    mean = np.r_[np.full(deaths, 0.1), np.full(alive, 1.1)]
    value = alive * np.log(1.1) - mean.sum()
    start = 1.1 * np.log(1.1) * survivors + 0.1 * np.log(0.1) * design[:, :deaths].sum(axis=1)
    coefficients = np.zeros(len(design))
    for _ in range(_MOST_ROUNDS):
        coefficients = coefficients + _newton_step(design, mean, survivors - design @ mean + start)
        mean, start = np.exp(coefficients @ design), 0.0
        before, value = value, coefficients @ survivors - mean.sum()
        if _settled(value, before, -2.0 * alive) or not np.isfinite(value):
            break
    return value, coefficients


def _binomial(design: np.ndarray, deaths: int, coefficients: np.ndarray) -> tuple[float, np.ndarray] | None:
    """Survival as a probability with a log link, halving steps that reach 1; None where R's fit fails."""
    survivors, predictor = design[:, deaths:].sum(axis=1), coefficients @ design
    if not np.exp(predictor.max()) < 1:
        return None
    value = np.inf
    for round_ in range(_MOST_ROUNDS + 1):
        mean = np.maximum(np.exp(predictor), _EPSILON)
        before, value = value, coefficients @ survivors + np.log1p(-mean[:deaths]).sum()
        if _settled(value, before, 0.0) or round_ == _MOST_ROUNDS:
            break
        odds = mean / (1 - mean)
        step = _newton_step(design, odds, survivors - design[:, :deaths] @ odds[:deaths])
        if not np.isfinite(step).all():
            break
        change = step @ design
        offending = np.flatnonzero(predictor + change > -_EPSILON)
        share, near, toward = 1.0, predictor[offending], change[offending]
        while len(offending) and np.exp((near + share * toward).max()) >= 1:
            share /= 2
        coefficients, predictor = coefficients + share * step, predictor + share * change
    return value, coefficients
