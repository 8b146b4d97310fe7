"""The exact log-likelihood of the continuous models, with its gradient."""

import functools
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from stpmpy.model import Model
from stpmpy.summary import Summary, interpolation
from stpmpy.transition import baseline_exposure, invert, solve_intervals

COMPLEX_STEP = 1e-40


class Likelihood(Protocol):
    def terms(self, x: np.ndarray, *, separate: bool = False) -> np.ndarray:
        """Rows of (log-likelihood, gradient) that add up to the total: independent parts if `separate`."""


@functools.cache
def _triangle(size: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(size)


def _flattened(forms: np.ndarray) -> np.ndarray:
    first, second = _triangle(forms.shape[-1])
    return forms[..., first, second].reshape(len(forms), -1)


def _coefficients(summary: Summary, processes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each process, the multipliers of the people's statistics and of the deaths'."""
    k = len(summary.centre)
    transition = solve_intervals(k, processes, summary.centre, summary.nodes)
    parts = []
    for observed, nodes in summary.patterns:
        seen = len(observed)
        cumulative = transition.cumulative[:, nodes]
        form = np.zeros((*cumulative.shape[:2], seen + k + 1, seen + k + 1), dtype=complex)
        form[..., seen:, seen:] = -cumulative
        if seen:
            precision, log_determinant = invert(transition.covariance[:, nodes][..., observed[:, None], observed])
            shift = (transition.mean[:, nodes] - np.eye(k + 1))[..., observed, :]
            pull = precision @ shift
            form[..., :seen, :seen] = -precision / 2
            form[..., :seen, seen:] = pull / 2
            form[..., seen:, seen:] -= shift.swapaxes(-1, -2) @ pull / 2
            form[..., -1, -1] -= (log_determinant + seen * np.log(2 * np.pi)) / 2
        parts.append(_flattened(form))
    return np.hstack(parts), _flattened(transition.hazard)


def _by_group(statistics: sparse.csr_array, weights: np.ndarray) -> sparse.csr_array:
    if weights.shape[1] == 1:
        return statistics
    stacked = sparse.hstack([statistics.multiply(weight[:, None]) for weight in weights.T], format="csr")
    stacked.eliminate_zeros()
    return stacked


class _Parts(NamedTuple):
    """One evaluation. The last three fields have an entry for each spell of follow-up, then for each death."""

    multipliers: np.ndarray
    hazard_slopes: np.ndarray
    hazard: np.ndarray
    values: np.ndarray
    by_mu0: np.ndarray
    by_theta: np.ndarray


class ProcessLikelihood:
    """People whose process is known: `share` places each between the model's two groups."""

    def __init__(self, summary: Summary, model: Model, share: np.ndarray | float = 0.0) -> None:
        self._summary, self._size = summary, model.layout.size
        people = summary.statistics.shape[0]
        shares = np.broadcast_to(np.asarray(share, dtype=float), people)
        levels, weights = interpolation(shares)
        self._statistics = _by_group(summary.statistics, weights)
        self._totals = self._statistics.sum(axis=0)
        self._death_statistics = _by_group(summary.death_statistics, weights[summary.death_person])
        # The last two entries of a process are its baseline, which is differentiated by hand.
        self._embeddings = np.array([model.embedding(level) for level in levels])
        self._directions = np.flatnonzero(self._embeddings[:, :-2].any(axis=(0, 2)))
        self._owner = owner = np.concatenate([summary.spell_person, summary.death_person])
        self._owners = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), (people, len(owner)))
        self._mu0, self._theta = (weights[owner] @ self._embeddings[:, entry] for entry in (-2, -1))
        self._spell_mu0, self._death_mu0 = np.split(self._mu0, [len(summary.spell_person)])
        self._spell_theta, self._death_theta = np.split(self._theta, [len(summary.spell_person)])

    def _multipliers(self, x: np.ndarray) -> list[np.ndarray]:
        """The multipliers of the statistics in column 0, then their derivatives by each parameter."""
        groups, steps = len(self._embeddings), len(self._directions)
        processes = np.repeat((self._embeddings @ x)[:, None, :], steps, axis=1).astype(complex)
        processes[:, np.arange(steps), self._directions] += COMPLEX_STEP * 1j
        chain = self._embeddings[:, self._directions] / COMPLEX_STEP
        found = []
        for values in _coefficients(self._summary, processes.reshape(groups * steps, -1)):
            values = values.reshape(groups, steps, -1).swapaxes(1, 2)
            found.append(
                np.concatenate([values.real[..., :1], values.imag @ chain], axis=2).reshape(-1, self._size + 1)
            )
        return found

    def parts(self, x: np.ndarray) -> _Parts:
        summary = self._summary
        multipliers, death_multipliers = self._multipliers(x)
        mu0 = self._spell_mu0 @ x
        exposure, by_theta = baseline_exposure(self._spell_theta @ x, summary.spell_start, summary.spell_length)
        growth = np.exp(self._death_theta @ x * summary.death_time)
        baseline = self._death_mu0 @ x * growth
        hazard = self._death_statistics @ death_multipliers[:, 0] + baseline
        values = np.concatenate([-mu0 * exposure, np.log(hazard)])
        by_mu0 = np.concatenate([-exposure, growth / hazard])
        by_theta = np.concatenate([-mu0 * by_theta, baseline * summary.death_time / hazard])
        return _Parts(multipliers, death_multipliers[:, 1:], hazard, values, by_mu0, by_theta)

    def by_person(self, parts: _Parts) -> np.ndarray:
        """Each person's log-likelihood."""
        return self._statistics @ parts.multipliers[:, 0] + self._owners @ parts.values

    def scores(self, parts: _Parts) -> np.ndarray:
        """Each person's gradient."""
        slopes = parts.by_mu0[:, None] * self._mu0 + parts.by_theta[:, None] * self._theta
        slopes[len(self._spell_mu0) :] += self._death_statistics @ parts.hazard_slopes / parts.hazard[:, None]
        return self._statistics @ parts.multipliers[:, 1:] + self._owners @ slopes

    def gradient(self, parts: _Parts, weights: np.ndarray | None = None) -> np.ndarray:
        """The sum of the people's gradients, without forming them."""
        totals = self._totals if weights is None else weights @ self._statistics
        each = np.ones(len(self._owner)) if weights is None else weights[self._owner]
        of_deaths = each[len(self._spell_mu0) :] / parts.hazard @ self._death_statistics @ parts.hazard_slopes
        of_baseline = (each * parts.by_mu0) @ self._mu0 + (each * parts.by_theta) @ self._theta
        return totals @ parts.multipliers[:, 1:] + of_deaths + of_baseline

    def terms(self, x: np.ndarray, *, separate: bool = False) -> np.ndarray:
        parts = self.parts(x)
        if separate:
            return np.column_stack([self.by_person(parts), self.scores(parts)])
        return np.append(self._totals @ parts.multipliers[:, 0] + parts.values.sum(), self.gradient(parts))[None]


class MixtureLikelihood:
    """People in two groups, the second with probability p (the last parameter). `group` is NaN where unknown."""

    def __init__(self, summary: Summary, model: Model, group: np.ndarray) -> None:
        self._groups = [ProcessLikelihood(summary, model, share) for share in (0.0, 1.0)]
        self._excluded = np.array([group == 1, group == 0])

    def terms(self, x: np.ndarray, *, separate: bool = False) -> np.ndarray:
        p, pairs = x[-1], [(group, group.parts(x)) for group in self._groups]
        joint = np.array([group.by_person(parts) for group, parts in pairs]) + np.log([[1 - p], [p]])
        joint[self._excluded] = -np.inf
        total = np.logaddexp(*joint)
        posterior = np.exp(joint - total)
        weighted, by_p = zip(pairs, posterior, strict=True), (posterior[1] - p) / (p * (1 - p))
        if separate:
            scores = np.sum([weights[:, None] * group.scores(parts) for (group, parts), weights in weighted], axis=0)
            return np.column_stack([total, scores[:, :-1], by_p])
        gradient = np.sum([group.gradient(parts, weights) for (group, parts), weights in weighted], axis=0)
        return np.r_[total.sum(), gradient[:-1], by_p.sum()][None]
