"""The No-U-Turn sampler, started from a posterior's mode and scaled by its curvature."""

import itertools
import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.arguments import count
from lifecourse.compiled import one_blas_thread, single_thread, thread_count
from lifecourse.errors import ConvergenceWarning, InputError, choice, warn
from lifecourse.mcmc_libraries import NutsRun
from lifecourse.progress import in_task, progress_bar

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Chains:
    """What `sample_nuts` drew after tuning.

    Attributes
    ----------
    draws : numpy.ndarray
        Shape (chain, draw, parameter).
    stats : dict of numpy.ndarray
        Shape (chain, draw), under ArviZ's names: ``diverging, lp, energy, tree_depth, reached_max_treedepth,
        n_steps, step_size, acceptance_rate``.
    seed : int
        The seed that gives these draws again.
    gradient_count : int
        Leapfrog steps in all chains, tuning included.
    interrupted : bool
        Whether Ctrl-C cut the run short.
    """

    draws: np.ndarray
    stats: dict[str, np.ndarray]
    seed: int
    gradient_count: int
    interrupted: bool


def check_settings(draws: int, tune: int, chains: int, seed: int | None, target_accept: float = 0.8) -> None:
    """Refuse bad sampler settings; call this before a long search for the mode."""
    count("draws", draws, 1)
    count("tune", tune, 1)
    count("chains", chains, 1)
    if seed is not None:
        count("seed", seed, 0)
    if not isinstance(target_accept, Real) or not 0 < float(target_accept) < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")


class _Whitened:
    """A log density in coordinates where its normal approximation is standard."""

    def __init__(
        self,
        value_and_gradient: LogDensity,
        mode: ArrayLike,
        covariance: ArrayLike,
        keep: Callable[[np.ndarray], ArrayLike],
    ) -> None:
        self.mode = np.array(mode, dtype=float)
        if self.mode.ndim != 1 or not self.mode.size or not np.isfinite(self.mode).all():
            raise InputError("The mode must be a vector of finite numbers, with at least one.")
        self.factor = _square_root(np.asarray(covariance, dtype=float), self.mode.size)
        self.error: BaseException | None = None
        self._function = value_and_gradient
        self._multiply = np.dot if self.factor.ndim == 2 else np.multiply
        self._peak, gradient = value_and_gradient(self.mode.copy())
        if not np.isfinite(self._peak) or not np.isfinite(gradient).all():
            raise InputError("The log density or its gradient is not finite where sampling should start.")
        self._keep, self._counter, self.drawn = keep, itertools.count(1), 0
        self.record_size = np.size(keep(self.mode.copy()))

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        if self.error is not None:  # Idle on a harmless density until the waiting thread stops the chains.
            return -0.5 * float(position @ position), -position
        try:
            # Trajectories stray far during tuning; an overflow there is a divergence, not news.
            with single_thread(), np.errstate(all="ignore"):
                value, gradient = self._function(self.mode + self._multiply(self.factor, position))
                if math.isfinite(value):
                    return float(value), self._multiply(gradient, self.factor)
        except BaseException as error:  # nutpie would panic.
            self.error = self.error or error
        return -math.inf, np.zeros(position.size)

    def start(self, seed: int) -> np.ndarray:
        """A point about one SD from the mode in each direction, or nearer if the density there is far too low."""
        random = np.random.default_rng(seed)
        # nutpie takes its first metric from the gradient here, so no coordinate may be near zero.
        position = random.uniform(0.6, 1.4, self.mode.size) * random.choice([-1.0, 1.0], self.mode.size)
        for _ in range(40):
            value, gradient = self(position)
            if value > self._peak - 2 * self.mode.size - 10 and np.isfinite(gradient).all():
                break
            position = position * 0.6
        return position

    def record(self, position: np.ndarray) -> np.ndarray:
        """What is stored of a draw."""
        self.drawn = next(self._counter)
        try:
            with single_thread():
                kept = self._keep(self.mode + self._multiply(self.factor, position))
            return np.array(kept, dtype=float).reshape(self.record_size)
        except BaseException as error:
            self.error = self.error or error
            return np.zeros(self.record_size)


def _square_root(covariance: np.ndarray, size: int) -> np.ndarray:
    if covariance.shape not in ((size,), (size, size)):
        raise InputError(f"The covariance must have shape ({size}, {size}) or ({size},), not {covariance.shape}.")
    variances = covariance if covariance.ndim == 1 else np.diag(covariance)
    if np.isfinite(covariance).all() and (variances > 0).all():
        try:
            return np.sqrt(covariance) if covariance.ndim == 1 else np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            pass
    raise InputError("The covariance that scales the sampler must be finite and positive definite.")


def sample_nuts(
    value_and_gradient: LogDensity,
    mode: ArrayLike,
    covariance: ArrayLike,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: bool | None = None,
    target_accept: float = 0.8,
    metric: str = "diagonal",
    low_rank_cutoff: float = 2.0,
    max_depth: int = 10,
    cores: int | None = None,
    keep: Callable[[np.ndarray], ArrayLike] | None = None,
) -> Chains:
    """Draw from a density with nutpie's NUTS.

    Ctrl-C ends the run and returns the draws so far, cut to chains of equal length. It is raised as usual if there
    are none yet, or inside a task of a study, which must not take a short run for a whole one.

    Parameters
    ----------
    value_and_gradient : callable
        The **log** density, up to a constant, and its gradient, at an unconstrained vector. Chains call it from
        several threads at once, so it must not share scratch arrays. A value that is not finite rejects the point.
    mode, covariance : array_like
        A normal approximation (see `lifecourse.laplace.laplace`); `covariance` may be a vector of variances.
        Chains start scattered around the mode, and move in coordinates that this makes standard.
    draws, tune, chains : int
        Draws kept and draws spent on tuning in each chain, and the number of chains.
    seed : int, optional
        Gives the same draws on any number of cores.
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.
    target_accept : float
        The mean acceptance probability that the step size is tuned to. Raise it against divergences.
    metric : {"diagonal", "low_rank"}
        What tuning learns on top of `covariance`: a scale for each coordinate, or correlations as well.
    low_rank_cutoff : float
        The low-rank metric corrects the directions whose variance is off by more than this factor.
    max_depth : int
        A draw takes fewer than ``2 ** max_depth`` steps.
    cores : int, optional
        Chains that run at once; by default as many as there are threads to use.
    keep : callable, optional
        Maps a draw to the vector that is stored in its place, such as a few of very many parameters.

    Returns
    -------
    Chains
    """
    check_settings(draws, tune, chains, seed, target_accept)
    low_rank = choice("metric", metric, ("diagonal", "low_rank")) == "low_rank"
    if not low_rank_cutoff > 1:
        raise InputError(f"low_rank_cutoff must exceed 1, not {low_rank_cutoff!r}.")
    draws, tune, chains = int(draws), int(tune), int(chains)
    seed = secrets.randbits(31) if seed is None else int(seed)
    with one_blas_thread(), progress_bar(chains * (tune + draws), progress, "Sampling", unit="draw") as bar:
        density = _Whitened(value_and_gradient, mode, covariance, keep or np.asarray)
        run = NutsRun(
            density,
            density.start,
            density.record,
            density.mode.size,
            density.record_size,
            low_rank_cutoff=float(low_rank_cutoff) if low_rank else None,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=min(chains, thread_count() if cores is None else count("cores", cores, 1)),
            seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
            target_accept=float(target_accept),
            maxdepth=count("max_depth", max_depth, 1),
        )
        traces, interrupted = _follow(run, density, lambda: bar.update(density.drawn - bar.n))
        kept = _equal_lengths(traces, tune)
        if interrupted and (in_task() or not kept):
            raise KeyboardInterrupt
        stats = {name: np.stack([trace[name] for trace in kept]) for name in kept[0]}
        positions = stats.pop("position")
    if interrupted:
        warn(
            f"Sampling was interrupted. The result has {positions.shape[1]} of {draws} draws "
            f"from {len(kept)} of {chains} chains.",
            ConvergenceWarning,
        )
    return Chains(positions, stats, seed, int(sum(trace["n_steps"].sum() for trace in traces)), interrupted)


def _follow(run: NutsRun, density: _Whitened, report: Callable[[], object]) -> tuple[list[dict[str, np.ndarray]], bool]:
    """Wait for the chains; gives their traces, and whether Ctrl-C ended them."""
    traces, interrupted = None, False
    try:
        while density.error is None and (traces := run.wait(0.2)) is None:
            report()
    except KeyboardInterrupt:
        interrupted = True
    if traces is None:
        traces = run.stop()
    if density.error is not None:
        raise density.error
    report()
    return traces, interrupted


def _equal_lengths(traces: list[dict[str, np.ndarray]], tune: int) -> list[dict[str, np.ndarray]]:
    """The chains after tuning, cut to the common length that keeps the most draws."""
    lengths = [len(trace["position"]) - tune for trace in traces]
    length = max(lengths, key=lambda n: n * sum(other >= n for other in lengths), default=0)
    return [
        {name: values[tune : tune + length] for name, values in trace.items()}
        for trace, available in zip(traces, lengths, strict=True)
        if 0 < length <= available
    ]
