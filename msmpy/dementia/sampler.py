"""Chains of `transition`, advanced together so that they tune as one and are of equal length whenever they stop."""

import math
import secrets
from collections.abc import Sequence

import numpy as np

from lifecourse.compiled import one_blas_thread, run_ranges, single_thread
from lifecourse.errors import ConvergenceWarning, warn
from lifecourse.progress import in_task, progress_bar
from lifecourse.sampling import Chains, LogDensity
from msmpy.dementia.billiards import Walls
from msmpy.dementia.hamiltonian import Jump, Normal, Point, Transition, jumped, transition

# A quarter of an orbit, pi / 2, would give independent draws of the normal; the rest of a posterior needs longer.
_DURATIONS = (1.2, 2.6)
_FIRST_STEP, _LONGEST_STEP, _MOST_STEPS = 0.2, 1.0, 256
_REFITS = (0.05, 0.12, 0.25, 0.45, 0.8)  # As shares of the tuning draws.
_INERTIA = 10.0


class _Ensemble:
    def __init__(
        self, density: LogDensity, walls: Walls, start: np.ndarray, normal: Normal, chains: int, seed: int
    ) -> None:
        self.density, self.walls, self.normal = density, walls, normal
        self.schedule, *self.randoms = np.random.default_rng(seed).spawn(chains + 1)
        peak = Point(start, *density(start))
        self.points = [self._scattered(peak, random) for random in self.randoms]
        self.step_size, self.gradient_count = _FIRST_STEP, 0

    def _scattered(self, peak: Point, random: np.random.Generator) -> Point:
        """About a draw from the approximation, or nearer to `peak` if the density there is far too low."""
        velocity = self.normal.factor @ random.standard_normal(len(peak.position))
        for duration in math.pi / 2 * 0.6 ** np.arange(20):
            moved = self.walls.travel(peak.position, velocity, self.normal.mean, self.normal.covariance, duration)
            if moved is not None and self.walls.contain(moved[0]):
                point = Point(moved[0], *self.density(moved[0]))
                if point.log_density > peak.log_density - len(velocity) - 10 and np.isfinite(point.gradient).all():
                    return point
        return peak

    def advance(self, jumps: Sequence[Jump]) -> tuple[list[Transition], float]:
        """One draw of each chain, and the step size used."""
        # Varied steps let a chain out of a stiff region, and varied durations keep it from resonating.
        step_size = self.step_size * self.schedule.uniform(0.6, 1.2)
        steps = min(max(round(self.schedule.uniform(*_DURATIONS) / step_size), 1), _MOST_STEPS)
        moves: dict[int, Transition] = {}

        def run(first: int, stop: int) -> None:
            with single_thread(), np.errstate(all="ignore"):
                for chain in range(first, stop):
                    start, random = self.points[chain], self.randoms[chain]
                    for jump in jumps:
                        start = jumped(self.density, self.walls, jump, start, random)
                    moves[chain] = transition(self.density, self.walls, self.normal, start, step_size, steps, random)

        run_ranges(run, len(self.points))
        ordered = [moves[chain] for chain in range(len(moves))]
        self.points = [move.point for move in ordered]
        self.gradient_count += sum(move.n_steps for move in ordered)
        return ordered, step_size


class _Tuning:
    """Refits the normal to the later draws so far, and steers the step size by stochastic approximation."""

    def __init__(self, ensemble: _Ensemble, draws: int, target_accept: float) -> None:
        self.ensemble, self.draws, self.target_accept = ensemble, draws, target_accept
        self.refits = {math.ceil(share * draws) for share in _REFITS} - {draws}
        self.points: list[Point] = []
        self.log_steps: list[float] = []

    def learn(self, done: int, moves: list[Transition]) -> None:
        ensemble = self.ensemble
        self.points += ensemble.points
        miss = np.mean([move.acceptance_rate for move in moves]) - self.target_accept
        log_step = math.log(ensemble.step_size) + miss * (len(self.log_steps) + 3) ** -0.6
        self.log_steps.append(min(log_step, math.log(_LONGEST_STEP)))
        settled = self.log_steps[len(self.log_steps) // 3 :] if done == self.draws else self.log_steps[-1:]
        ensemble.step_size = math.exp(np.mean(settled))
        if done in self.refits:
            ensemble.normal = ensemble.normal.refitted(self.points[len(self.points) // 4 :], _INERTIA)
            self.log_steps = []


def sample_within(
    density: LogDensity,
    walls: Walls,
    start: np.ndarray,
    normal: Normal,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int | None,
    target_accept: float = 0.8,
    progress: bool | None = None,
    jumps: Sequence[Jump] = (),
) -> Chains:
    """Draw from a density cut off by `walls`, from around `start`, which is inside them.

    `normal` approximates the density without the walls, and each of `jumps` is tried before each trajectory. The
    other arguments, and Ctrl-C, are as in `lifecourse.sampling.sample_nuts`.
    """
    seed = secrets.randbits(31) if seed is None else int(seed)
    kept: list[tuple[list[Transition], float]] = []
    with one_blas_thread(), progress_bar(chains * (tune + draws), progress, "Sampling", unit="draw") as bar:
        with np.errstate(all="ignore"):
            ensemble = _Ensemble(density, walls, start, normal, chains, seed)
        tuning = _Tuning(ensemble, tune, target_accept)
        try:
            for done in range(1, tune + 1):
                tuning.learn(done, ensemble.advance(jumps)[0])
                bar.update(chains)
            for _ in range(draws):
                kept.append(ensemble.advance(jumps))
                bar.update(chains)
        except KeyboardInterrupt:
            if in_task() or not kept:
                raise
    if interrupted := len(kept) < draws:
        warn(
            f"Sampling was interrupted. The result has {len(kept)} of {draws} draws in each chain.", ConvergenceWarning
        )
    by_chain = list(zip(*(moves for moves, _ in kept), strict=True))
    stats = {
        name: np.array([[getattr(move, name) for move in chain] for chain in by_chain])
        for name in Transition._fields[1:]
    }
    stats["lp"] = np.array([[move.point.log_density for move in chain] for chain in by_chain])
    stats["step_size"] = np.tile([step_size for _, step_size in kept], (chains, 1))
    positions = np.array([[move.point.position for move in chain] for chain in by_chain])
    return Chains(positions, stats, seed, ensemble.gradient_count, interrupted)
