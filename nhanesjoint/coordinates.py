"""The nearly normal coordinates in which beta, B and theta are sampled."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nhanesjoint.cohort import Cohort

# theta = SOFTNESS * log(1 + exp(slope / SOFTNESS)): positive, yet linear wherever the data keep it off zero.
SOFTNESS = 0.01

_TYPICAL_SLOPE = 0.08


class Parameters(NamedTuple):
    """Arrays of (..., covariate) and (..., group)."""

    beta: Any
    log_B: Any
    theta: Any


@dataclass(frozen=True)
class Coordinates:
    """A position is beta, then each group's level, then each group's unconstrained slope.

    The level is the log hazard at the group's `pivot` age for the covariates `reference`. Unlike log B, it is nearly
    uncorrelated with theta and beta, and the likelihood in these terms does not depend on the centring.
    """

    reference: np.ndarray
    pivot: np.ndarray

    def split(self, position: Any) -> tuple[Any, Any, Any]:
        first, second = len(self.reference), len(self.reference) + len(self.pivot)
        return position[..., :first], position[..., first:second], position[..., second:]

    def parameters(self, position: np.ndarray, centering: np.ndarray) -> Parameters:
        """The model's own parameters at one or many positions."""
        beta, level, slope = self.split(position)
        theta = SOFTNESS * np.logaddexp(0, slope / SOFTNESS)
        shift = (beta * (centering - self.reference)).sum(axis=-1, keepdims=True)
        return Parameters(beta, level - theta * self.pivot + shift, theta)


def choose_coordinates(cohort: Cohort, covariates: np.ndarray) -> Coordinates:
    """Coordinates anchored on the people who died, where the information is."""
    weight = cohort.event + 1 / len(cohort)
    pivot = np.bincount(cohort.group, weight * cohort.exit_age) / np.bincount(cohort.group, weight)
    return Coordinates(np.average(covariates, axis=0, weights=weight), pivot)


def rough_position(cohort: Cohort, coordinates: Coordinates, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A starting position, and rough standard errors from the covariates' standard deviations."""
    events = cohort.events_by_group + 1
    at_entry = np.exp(_TYPICAL_SLOPE * (cohort.age - coordinates.pivot[cohort.group]))
    exposure = np.bincount(cohort.group, at_entry * np.expm1(_TYPICAL_SLOPE * cohort.time) / _TYPICAL_SLOPE)
    start = [np.zeros(len(spread)), np.log(events / (exposure + 1)), np.full(len(events), _TYPICAL_SLOPE)]
    scale = [1 / (spread * np.sqrt(events.sum())), events**-0.5, events**-0.5 / 12]
    return np.concatenate(start), np.concatenate(scale)
