"""The exact log-likelihood of the continuous models, with its gradient."""

import functools
from typing import Protocol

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


class ProcessLikelihood:
    """People whose process is known: `share` places each between the model's two groups."""

    def __init__(self, summary: Summary, model: Model, share: np.ndarray | float = 0.0) -> None:
        self._summary, self._size = summary, model.layout.size
        people = summary.statistics.shape[0]
        shares = np.broadcast_to(np.asarray(share, dtype=float), people)
        levels, weights = interpolation(shares)
        self._statistics = _by_group(summary.statistics, weights)
        self._totals = self._statistics.sum(axis=0)[None, :]
        self._death_statistics = _by_group(summary.death_statistics, weights[summary.death_person])
        # The last two entries of a process are its baseline, which is differentiated by hand.
        self._embeddings = np.array([model.embedding(level) for level in levels])
        self._directions = np.flatnonzero(self._embeddings[:, :-2].any(axis=(0, 2)))
        self._spell_mu0, self._spell_theta, self._death_mu0, self._death_theta = (
            weights[person] @ self._embeddings[:, entry]
            for person in (summary.spell_person, summary.death_person)
            for entry in (-2, -1)
        )
        owners = np.concatenate([summary.spell_person, summary.death_person])
        self._owners = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), (people, len(owners)))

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

    def terms(self, x: np.ndarray, *, separate: bool = False) -> np.ndarray:
        summary = self._summary
        multipliers, death_multipliers = self._multipliers(x)
        mu0 = self._spell_mu0 @ x
        exposure, by_theta = baseline_exposure(self._spell_theta @ x, summary.spell_start, summary.spell_length)
        slopes = exposure[:, None] * self._spell_mu0 + (mu0 * by_theta)[:, None] * self._spell_theta
        spells = -np.column_stack([mu0 * exposure, slopes])

        growth = np.exp(self._death_theta @ x * summary.death_time)
        baseline = self._death_mu0 @ x * growth
        deaths = self._death_statistics @ death_multipliers
        hazard = deaths[:, 0] + baseline
        deaths[:, 1:] += (
            growth[:, None] * self._death_mu0 + (baseline * summary.death_time)[:, None] * self._death_theta
        )
        deaths /= hazard[:, None]
        deaths[:, 0] = np.log(hazard)
        if separate:
            return self._statistics @ multipliers + self._owners @ np.vstack([spells, deaths])
        return self._totals @ multipliers + spells.sum(axis=0) + deaths.sum(axis=0)


class MixtureLikelihood:
    """People in two groups, the second with probability p (the last parameter). `group` is NaN where unknown."""

    def __init__(self, summary: Summary, model: Model, group: np.ndarray) -> None:
        self._parts = [ProcessLikelihood(summary, model, share) for share in (0.0, 1.0)]
        self._excluded = np.array([group == 1, group == 0])

    def terms(self, x: np.ndarray, *, separate: bool = False) -> np.ndarray:
        joint = np.array([part.terms(x, separate=True) for part in self._parts])
        joint[:, :, 0] += np.log([[1 - x[-1]], [x[-1]]])
        joint[:, :, -1] += [[-1 / (1 - x[-1])], [1 / x[-1]]]
        joint[self._excluded] = 0.0
        joint[self._excluded, 0] = -np.inf
        total = np.logaddexp(*joint[:, :, 0])
        slopes = np.einsum("gn,gnp->np", np.exp(joint[:, :, 0] - total), joint[:, :, 1:])
        terms = np.column_stack([total, slopes])
        return terms if separate else terms.sum(axis=0, keepdims=True)
