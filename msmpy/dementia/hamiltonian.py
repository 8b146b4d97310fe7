"""One transition of split Hamiltonian Monte Carlo inside walls.

A normal approximation and the walls are followed exactly. Only what is left of the log density acts through leapfrog
kicks (Shahbaba, Lan, Johnson and Neal 2014, Stat. Comput. 24, 339-349), so steps can be long, and a Metropolis test
makes the result exact however poor the approximation is.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifecourse.sampling import LogDensity
from msmpy.dementia.billiards import Walls

_DIVERGENT_ENERGY = 1000.0
_LEAST_CURVATURE = 0.25  # Of the old one: a noisy estimate near zero must not send the chains far away.

Jump = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, float]]
"""Proposes a position, with the log of the proposal's density backwards over that forwards."""


class Point(NamedTuple):
    position: np.ndarray
    log_density: float
    gradient: np.ndarray


class Normal:
    """The normal density with this mean and the covariance ``factor @ factor.T``, before any wall cuts it."""

    def __init__(self, mean: np.ndarray, factor: np.ndarray) -> None:
        self.mean, self.factor = mean, factor
        self.covariance, self.whitening = factor @ factor.T, np.linalg.inv(factor)

    def refitted(self, points: list[Point], inertia: float) -> "Normal":
        """The normal whose gradients best match those at `points`; this one's curvature counts as `inertia` of them.

        Unlike the moments of the points, their gradients do not see the walls.
        """
        positions = (np.array([point.position for point in points]) - self.mean) @ self.whitening.T
        gradients = np.array([point.gradient for point in points]) @ self.factor
        centre, slope = positions.mean(axis=0), gradients.mean(axis=0)
        positions, gradients = positions - centre, gradients - slope
        # Least squares for a symmetric matrix is a Lyapunov equation, which the spread's eigenvectors make diagonal.
        spread, axes = np.linalg.eigh(positions.T @ positions)
        excess = -(positions @ axes).T @ (gradients + positions) @ axes
        change = (excess + excess.T) / (spread[:, None] + spread + 2 * inertia)
        curvature, directions = np.linalg.eigh(np.eye(len(centre)) + axes @ change @ axes.T)
        root = directions / np.sqrt(np.maximum(curvature, _LEAST_CURVATURE))
        return Normal(self.mean + self.factor @ (centre + root @ (slope @ root)), self.factor @ root)

    def energy(self, point: Point, velocity: np.ndarray) -> float:
        return float(np.square(self.whitening @ velocity).sum() / 2 - point.log_density)

    def acceleration(self, point: Point) -> np.ndarray:
        """That of the part of the log density which this normal leaves out."""
        return self.covariance @ point.gradient + point.position - self.mean


class Transition(NamedTuple):
    """Where a chain is next, with statistics under ArviZ's names."""

    point: Point
    acceptance_rate: float
    diverging: bool
    energy: float
    n_steps: int


def jumped(density: LogDensity, walls: Walls, jump: Jump, start: Point, random: np.random.Generator) -> Point:
    """A Metropolis-Hastings step, for a region that trajectories seldom enter or leave."""
    position, log_ratio = jump(start.position, random)
    if not walls.contain(position):
        return start
    point = Point(position, *density(position))
    return point if -random.exponential() < point.log_density - start.log_density + log_ratio else start


def transition(
    density: LogDensity,
    walls: Walls,
    normal: Normal,
    start: Point,
    step_size: float,
    steps: int,
    random: np.random.Generator,
) -> Transition:
    """Propose the end of one trajectory, and accept it or stay."""
    velocity = normal.factor @ random.standard_normal(len(start.position))
    point, energy, threshold = start, normal.energy(start, velocity), random.random()
    for step in range(1, steps + 1):
        velocity = velocity + step_size / 2 * normal.acceleration(point)
        moved = walls.travel(point.position, velocity, normal.mean, normal.covariance, step_size)
        if moved is None:
            return Transition(start, 0.0, True, energy, step - 1)
        point = Point(moved[0], *density(moved[0]))
        velocity = moved[1] + step_size / 2 * normal.acceleration(point)
        if not abs(error := normal.energy(point, velocity) - energy) < _DIVERGENT_ENERGY:
            return Transition(start, 0.0, True, energy, step)
    # Only rounding, in a corner, can let a trajectory out.
    acceptance = math.exp(min(-error, 0.0)) * walls.contain(point.position)
    if threshold < acceptance:
        return Transition(point, acceptance, False, energy + error, steps)
    return Transition(start, acceptance, False, energy, steps)
