"""Exact posteriors by NUTS, as the yardstick for inlapy. The densities use none of inlapy's code.

Each effect is written in the eigenvectors of its prior on the constrained space, and each coefficient is divided by
its rough posterior sd given the precision. That removes the funnel whether the data are weak or strong.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, null_space

from lifecourse.laplace import laplace
from lifecourse.mcmc_libraries import ess_and_rhat
from lifecourse.sampling import sample_nuts

Prior = Callable[[float], tuple[float, float]]


def pc_prior(theta: float) -> tuple[float, float]:
    """P(sd > 1) = 0.01: the log density of the log precision, and its slope."""
    penalty = np.log(100) * np.exp(-theta / 2)
    return -theta / 2 - penalty, (penalty - 1) / 2


def gamma_prior(theta: float) -> tuple[float, float]:
    """Gamma(1, 5e-5) on the precision."""
    return theta - 5e-5 * np.exp(theta), 1 - 5e-5 * np.exp(theta)


@dataclass
class Effect:
    """Nodes are ``basis @ u``, and u has independent priors of precision ``tau * eigenvalues + ridge``."""

    name: str
    index: np.ndarray
    basis: np.ndarray | None
    eigenvalues: np.ndarray
    ridge: float
    prior: Prior


def scaled_walk(name: str, nodes: np.ndarray, index: np.ndarray, order: int, copies: int = 1) -> Effect:
    """A scaled random walk that sums to zero, under the PC prior."""
    count, gaps = len(nodes), np.diff(nodes)
    slopes = np.diff(np.eye(count), axis=0) / gaps[:, None]
    cells = np.concatenate([gaps[:1], (gaps[:-1] + gaps[1:]) / 2, gaps[-1:]])
    steps = slopes * np.sqrt(gaps)[:, None] if order == 1 else np.diff(slopes, axis=0) / np.sqrt(cells[1:-1, None])
    structure = steps.T @ steps
    free = null_space(np.stack([cells, np.cumsum(cells)])[:order])
    variances = np.diag(free @ np.linalg.solve(free.T @ structure @ free, free.T))
    structure *= np.exp(cells @ np.log(variances) * (count - 1) / (count * np.ptp(nodes)))
    centred = null_space(np.ones((1, count)))
    values, vectors = np.linalg.eigh(centred.T @ structure @ centred)
    values[: order - 1] = 0.0
    return Effect(name, index, block_diag(*[centred @ vectors] * copies), np.tile(values, copies), 1e-4, pc_prior)


class PoissonModel:
    """Poisson counts with a flat intercept, N(0, 1000) slopes and the effects."""

    def __init__(self, y: np.ndarray, exposure: np.ndarray, fixed: np.ndarray, effects: list[Effect]) -> None:
        self.y, self.exposure, self.fixed, self.effects = y, exposure, fixed, effects
        self.fixed_precision = np.append(0.0, np.full(fixed.shape[1] - 1, 0.001))
        edges = np.cumsum([fixed.shape[1], *(len(effect.eigenvalues) for effect in effects)])
        self.spans = [slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]
        self.size = edges[-1] + len(effects)
        self.information = []
        for effect in effects:
            events = np.bincount(effect.index, y, len(y if effect.basis is None else effect.basis))
            self.information.append(events + 1 if effect.basis is None else events @ effect.basis**2 / 2)

    def parts(
        self, position: np.ndarray
    ) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]]:
        """The predictor, and for each effect its nodes, coefficients, their scales and their prior precisions."""
        eta, parts = self.fixed @ position[: self.fixed.shape[1]], []
        thetas = position[-len(self.effects) :]
        for effect, span, information, theta in zip(self.effects, self.spans, self.information, thetas, strict=True):
            smoothing = np.exp(theta) * effect.eigenvalues
            scale = 1 / np.sqrt(smoothing + effect.ridge + information)
            u = position[span] * scale
            nodes = u if effect.basis is None else effect.basis @ u
            eta += nodes[effect.index]
            parts.append((nodes, u, scale, smoothing))
        return eta, parts

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            eta, parts = self.parts(position)
            mean, beta, gradient = self.exposure * np.exp(eta), position[: self.fixed.shape[1]], np.empty(self.size)
            residual = self.y - mean
            value = self.y @ eta - mean.sum() - self.fixed_precision @ beta**2 / 2
            gradient[: len(beta)] = residual @ self.fixed - self.fixed_precision * beta
            for place, effect, span, part in zip(range(-len(parts), 0), self.effects, self.spans, parts, strict=True):
                (nodes, u, scale, smoothing), rank = part, np.count_nonzero(effect.eigenvalues)
                prior, slope = effect.prior(position[place])
                pull = (smoothing + effect.ridge) * u
                value += prior + rank * position[place] / 2 - pull @ u / 2 + np.log(scale).sum()
                by_node = np.bincount(effect.index, residual, len(nodes))
                by_u = (by_node if effect.basis is None else by_node @ effect.basis) - pull
                gradient[span] = by_u * scale
                gradient[place] = slope + rank / 2 - smoothing @ (u * u + scale**2 * (by_u * u + 1)) / 2
        return float(value), gradient

    def quantities(self, position: np.ndarray) -> np.ndarray:
        """The fixed effects, the nodes of each effect, and the log precisions."""
        nodes = [part[0] for part in self.parts(position)[1]]
        return np.concatenate([position[: self.fixed.shape[1]], *nodes, position[-len(self.effects) :]])

    def sample(self, draws: int, tune: int = 1000) -> np.ndarray:
        """Positions from four chains on one core, with the Laplace covariance as metric."""
        start = np.zeros(self.size)
        start[0], start[-len(self.effects) :] = np.log(self.y.sum() / self.exposure.sum()), 3.0
        mode, covariance = laplace(self, start)
        return sample_nuts(self, mode, covariance, draws=draws, tune=tune, seed=1, cores=1, progress=False).draws

    def summarise(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The means and sds of `quantities`, and their least effective sample size."""
        values = np.apply_along_axis(self.quantities, 2, positions)
        return values.mean(axis=(0, 1)), values.std(axis=(0, 1)), float(ess_and_rhat(values)[0].min())


def stratified_cox(patients: pd.DataFrame, intervals: int = 20) -> PoissonModel:
    """For mgus2: a slope for the year, a smooth age effect, and a baseline for each sex."""
    cuts = np.linspace(0, patients["futime"].max(), intervals + 1)
    time = patients["futime"].to_numpy()[:, None]
    subject, interval = np.nonzero(time > cuts[:-1])
    exposure = (np.minimum(time, cuts[1:]) - cuts[:-1])[subject, interval]
    y = (patients["death"].to_numpy()[:, None] * (time <= cuts[1:]))[subject, interval].astype(float)
    ages, age = np.unique(patients["age"].to_numpy(float), return_inverse=True)
    stratum = (patients["sex"] == "M").to_numpy()[subject]
    fixed = np.column_stack([np.ones(len(y)), (patients["dxyr"].to_numpy()[subject] - 1984) / 10])
    baseline = scaled_walk("baseline.hazard", cuts, stratum * len(cuts) + interval, 1, copies=2)
    return PoissonModel(y, exposure, fixed, [scaled_walk("age", ages, age[subject], 2), baseline])


def age_period_cohort(counts: pd.DataFrame, person_years: pd.DataFrame, gf: int = 5) -> PoissonModel:
    """Three scaled second-order walks, and overdispersion."""
    age, period = np.indices(counts.shape[::-1]).reshape(2, -1)
    indices = {"i": age, "j": period, "k": gf * (age.max() - age) + period}
    effects = [scaled_walk(name, np.arange(index.max() + 1.0), index, 2) for name, index in indices.items()]
    effects.append(Effect("z", np.arange(len(age)), None, np.ones(len(age)), 0.0, gamma_prior))
    y, exposure = (table.to_numpy(float).ravel(order="F") for table in (counts, person_years))
    return PoissonModel(y, exposure, np.ones((len(y), 1)), effects)
