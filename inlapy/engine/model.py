"""A latent Gaussian model, with the rows that share a predictor pooled."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.engine.layout import Layout
from inlapy.engine.likelihoods import Likelihood
from inlapy.engine.priors import Precision
from inlapy.engine.terms import Term

_LOG_2PI = np.log(2 * np.pi)


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """Labels and normal priors of the fixed effects; a precision of 0 is a flat prior."""

    labels: list[str]
    mean: np.ndarray
    precision: np.ndarray


def distinct_rows(columns: Iterable[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The group of equal rows that each row is in, and one row of each group."""
    group = np.zeros(count, np.int64)
    for values in columns:
        codes, levels = pd.factorize(values)
        if len(levels) > 1:
            group, groups = pd.factorize(group * len(levels) + codes)
            if len(groups) == count:
                break
    member = np.empty(group.max() + 1, np.int64)
    member[group] = np.arange(count)
    return group, member


class LatentModel:
    """Everything that defines the posterior.

    The log precisions are those of the terms, after that of the observations if they are Gaussian.
    `theta` always means the ones that are not fixed.
    """

    def __init__(
        self,
        observations: Likelihood,
        noise: Precision | None,
        effects: FixedEffects,
        design: np.ndarray,
        offset: np.ndarray,
        terms: Sequence[Term],
        nodes: Sequence[np.ndarray],
    ) -> None:
        self.observations, self.effects, self.terms, self.noise = observations, effects, list(terms), noise
        self.pool, member = distinct_rows([*nodes, offset, *design.T], len(offset))
        self.likelihood = observations.pooled(self.pool, len(member))
        self.offset = offset[member]
        self.layout = layout = Layout(design[member], terms, [node[member] for node in nodes])
        self.precisions = [*([noise] if noise else []), *(term.precision for term in terms)]
        names = [*(["the Gaussian observations"] if noise else []), *(term.name for term in terms)]
        self.free = np.flatnonzero([not precision.fixed for precision in self.precisions])
        self.hyper_names = [names[number] for number in self.free]
        self.hyper_priors = [self.precisions[number] for number in self.free]
        self.ranks = np.array([term.rank for term in terms], float)
        self.dimension = layout.size - sum(len(term.replicates) for term in terms if term.constrained)
        self.prior_mean, self.ridge = np.zeros(layout.size), np.zeros(layout.size)
        self.prior_mean[: layout.fixed_count], self.ridge[: layout.fixed_count] = effects.mean, effects.precision
        for term, span in zip(terms, layout.spans, strict=True):
            self.ridge[span] = term.diagonal
        self.core_structures = {number: terms[number].structure.toarray() for number in layout.core_terms}
        self.constraints = self._core_constraints()
        self._differences, self._term_of_difference = self._stacked_differences()
        self._summed = self._differences.T
        proper = effects.precision[effects.precision > 0]
        self._constant = (np.sum(np.log(proper) - _LOG_2PI) + (self.dimension - self.ranks.sum()) * _LOG_2PI) / 2

    def _core_constraints(self) -> np.ndarray:
        """Orthonormal rows, one for each constrained replicate in the core."""
        rows = []
        for number in self.layout.core_terms:
            term, span = self.terms[number], self.layout.spans[number]
            count = len(term.positions)
            for start in range(span.start, span.stop, count) if term.constrained else ():
                rows.append(np.zeros(self.layout.core_size))
                rows[-1][start : start + count] = count**-0.5
        return np.array(rows).reshape(len(rows), self.layout.core_size)

    def _stacked_differences(self) -> tuple[sparse.csr_array, np.ndarray]:
        size = self.layout.size
        parts = [
            term.differences @ sparse.eye_array(term.size, size, k=span.start, format="csr")
            for term, span in zip(self.terms, self.layout.spans, strict=True)
        ]
        stacked = sparse.vstack([sparse.csr_array((0, size)), *parts], format="csr")
        return stacked, np.repeat(np.arange(len(parts)), [part.shape[0] for part in parts]).astype(np.int64)

    def without(self, row: int) -> "LatentModel":
        """The same model with one response missing."""
        other = copy.copy(self)
        other.observations = self.observations.without(row)
        other.likelihood = other.observations.pooled(self.pool, self.layout.rows)
        return other

    @property
    def initial(self) -> np.ndarray:
        return np.array([precision.initial for precision in self.hyper_priors], float)

    def taus(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The precision of the observations (1 unless they are Gaussian), and those of the terms."""
        logs = np.array([precision.initial for precision in self.precisions], float)
        logs[self.free] = theta
        return (float(np.exp(logs[0])), np.exp(logs[1:])) if self.noise else (1.0, np.exp(logs))

    def predictor(self, x: np.ndarray) -> np.ndarray:
        return self.layout.matrix @ x + self.offset

    def smoothing_pull(self, x: np.ndarray, taus: np.ndarray) -> np.ndarray:
        """The sum over the terms of ``tau * R @ x``."""
        return self._summed @ (taus[self._term_of_difference] * (self._differences @ x))

    def roughness(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """``left @ R @ right`` for the structure matrix R of each term."""
        steps = self._differences @ left
        products = steps * (steps if right is left else self._differences @ right)
        return np.bincount(self._term_of_difference, products, len(self.terms))

    def log_joint(self, x: np.ndarray, eta: np.ndarray, noise: float, taus: np.ndarray) -> float:
        """The log density of field and data, without the terms that only the precisions enter."""
        penalty = taus @ self.roughness(x, x) + self.ridge @ (x - self.prior_mean) ** 2
        return float(self.likelihood.log_density(eta, noise).sum() - penalty / 2)

    def log_normaliser(self, theta: np.ndarray, taus: np.ndarray) -> float:
        """The rest of the log joint density, with the 2 pi of the Laplace approximation."""
        prior = sum(precision.log_prior(value)[0] for precision, value in zip(self.hyper_priors, theta, strict=True))
        return float(prior + self.ranks @ np.log(taus) / 2 + self._constant)
