"""Where a fitted model says that a person is heading."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from stpmpy.model import Model
from stpmpy.transition import affine_form, baseline_exposure, solve_intervals

_CHUNK = 20_000


class Forecast(NamedTuple):
    """For each row: the survivors' mean and covariance, the integrated hazard, and their hazard at the end."""

    mean: np.ndarray
    covariance: np.ndarray
    cumulative: np.ndarray
    hazard: np.ndarray


class Dynamics(Protocol):
    def forecast(self, t: np.ndarray, y: np.ndarray, gap: np.ndarray) -> Forecast:
        """From values `y` at ages `t`, over these gaps."""


def _form(z: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return np.einsum("ni,nij,nj->n", z, matrices, z)


def _joined(parts: list[Forecast]) -> Forecast:
    return Forecast(*(np.concatenate(field) for field in zip(*parts, strict=True)))


@dataclass(frozen=True)
class ContinuousDynamics:
    """One continuous process, solved exactly."""

    k: int
    process: np.ndarray

    def forecast(self, t: np.ndarray, y: np.ndarray, gap: np.ndarray) -> Forecast:
        if len(t) > _CHUNK:
            parts = (slice(first, first + _CHUNK) for first in range(0, len(t), _CHUNK))
            return _joined([self.forecast(t[part], y[part], gap[part]) for part in parts])
        k, centre, (mu0, theta) = self.k, y.mean(axis=0), self.process[-2:]
        distinct, which = np.unique(gap, return_inverse=True)
        mean, covariance, cumulative, hazard = (
            part[0, which] for part in solve_intervals(k, self.process[None], centre, distinct)
        )
        z = np.column_stack([y - centre, np.ones(len(t))])
        return Forecast(
            centre + np.einsum("nij,nj->ni", mean[:, :k], z),
            covariance[:, :k, :k],
            _form(z, cumulative) + mu0 * baseline_exposure(theta, t, gap)[0],
            _form(z, hazard) + mu0 * np.exp(theta * (t + gap)),
        )

    def hazard(self, t: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The hazard at known values."""
        centre = y.mean(axis=0)
        z = np.column_stack([y - centre, np.ones(len(t))])
        risk = affine_form(self.k, self.process[None], centre)[2][0]
        return ((z @ risk) * z).sum(axis=1) + self.process[-2] * np.exp(self.process[-1] * t)


@dataclass(frozen=True)
class GroupedDynamics:
    """Two groups' processes. `column` names what says where a person lies, from 0 up to `span` for the second."""

    model: Model
    x: np.ndarray
    column: str
    span: float

    def at(self, value: float) -> ContinuousDynamics:
        return ContinuousDynamics(self.model.k, self.model.embedding(value / self.span) @ self.x)


class Step(NamedTuple):
    """Per unit of time, for z = (y, 1): the drift `drift` z, the noise's variance and the hazard z' `risk` z."""

    drift: np.ndarray
    noise: np.ndarray
    risk: np.ndarray


def usual_gap(gaps: np.ndarray) -> float:
    """The median time between visits."""
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0


class Stepping(Protocol):
    def at(self, t: np.ndarray) -> Step:
        """The coefficients at each age."""


@dataclass(frozen=True)
class SteppedDynamics:
    """A model that holds its coefficients, and the hazard, from one visit to the next. Visits are `length` apart."""

    stepping: Stepping
    length: float

    def forecast(self, t: np.ndarray, y: np.ndarray, gap: np.ndarray) -> Forecast:
        k = y.shape[1]
        z, covariance = np.column_stack([y, np.ones(len(t))]), np.zeros((len(t), k + 1, k + 1))
        cumulative = np.zeros(len(t))
        for number in range(int(np.ceil(gap.max() / self.length))):
            going = gap > number * self.length
            h = np.minimum(gap[going] - number * self.length, self.length)[:, None, None]
            step = self.stepping.at(t[going] + number * self.length)
            # Surviving the step tilts a normal distribution into another.
            widened = np.eye(k + 1) + 2 * h * covariance[going] @ step.risk
            tilt = np.linalg.inv(widened)
            cumulative[going] += _form(z[going], h * step.risk @ tilt) + np.log(np.linalg.det(widened)) / 2
            move = np.eye(k + 1) + h * step.drift
            z[going] = np.einsum("nij,nj->ni", move @ tilt, z[going])
            covariance[going] = move @ tilt @ covariance[going] @ move.swapaxes(1, 2) + h * step.noise
        risk = self.stepping.at(t + gap).risk
        return Forecast(
            z[:, :k], covariance[:, :k, :k], cumulative, _form(z, risk) + (risk * covariance).sum(axis=(1, 2))
        )


def forecast_groups(
    dynamics: Dynamics | GroupedDynamics, group: np.ndarray, t: np.ndarray, y: np.ndarray, gap: np.ndarray
) -> Forecast:
    """Each row's forecast under its own group's process."""
    if not isinstance(dynamics, GroupedDynamics):
        return dynamics.forecast(t, y, gap)
    members = [np.flatnonzero(group == value) for value in np.unique(group)]
    joined = _joined([dynamics.at(group[rows[0]]).forecast(t[rows], y[rows], gap[rows]) for rows in members])
    order = np.argsort(np.concatenate(members))
    return Forecast(*(field[order] for field in joined))
