"""The approximate posterior: integration points over the precisions, and marginals mixed over them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError
from scipy.special import softmax

from inlapy.engine import integration, laplace
from inlapy.engine.conditional import Conditional
from inlapy.engine.mixtures import Mixtures, SkewNormals
from inlapy.engine.model import LatentModel
from inlapy.engine.rate_tails import log_exp_moments
from inlapy.engine.search import Mode, find_peak, other_peaks
from inlapy.engine.skewness import Targets, third_cumulants
from lifecourse.compiled import one_blas_thread
from lifecourse.errors import ConvergenceWarning, InputError, warn

# A skew-normal reaches 1. Far beyond that, the expansion behind it has broken down.
DOUBTFUL_SKEWNESS = 2.0
_MOST_REPAIR_WORK = 5_000
# A second mode is reported from this share of the mass, and replaces the first from this log ratio of masses.
_NOTABLE_SHARE = 0.05
_OVERWHELMING = np.log(1000)
# A grid's step and depth by dimension. Points multiply with each, and the trapezium rule is good to 0.1% at 1.5.
_GRIDS, _COARSE_GRID = {1: (0.75, 6.0), 2: (1.0, 6.0)}, (1.5, 8.0)


@dataclass(frozen=True)
class Settings:
    """How to approximate. `corrected` integrates over every mode that is found, and weights a CCD by volume."""

    strategy: str = "auto"
    int_strategy: str = "auto"
    dz: float | None = None
    diff_logdens: float | None = None
    corrected: bool = False


@dataclass(frozen=True, eq=False)
class Marginals:
    """The marginals that are reported, the Gaussian ones, and each target's skewness before it was capped."""

    reported: Mixtures
    gaussian: Mixtures
    skewness: np.ndarray

    def take(self, targets: np.ndarray | slice) -> "Marginals":
        reported = self.reported.take(targets)
        gaussian = reported if self.gaussian is self.reported else self.gaussian.take(targets)
        return Marginals(reported, gaussian, self.skewness[targets])


@dataclass(frozen=True, eq=False)
class Approximation:
    """Only the mode of the field is kept at each point; factorising again is cheaper than storing."""

    model: LatentModel
    settings: Settings
    mode: Mode
    points: integration.Points

    def conditionals(self, points: integration.Points | None = None) -> Iterator[tuple[float, Conditional]]:
        """The weight and the Gaussian approximation at each point."""
        points = points or self.points
        for weight, theta, x in zip(points.weights, points.thetas, points.fields, strict=True):
            yield weight, Conditional(self.model, theta, x)

    def shift(self, at: Conditional) -> np.ndarray:
        """Mean minus mode of the field under the chosen strategy."""
        return np.zeros(len(at.x)) if self.settings.strategy == "gaussian" else at.shift

    @one_blas_thread()
    def marginals(self, targets: Targets) -> Marginals:
        weights = self.points.weights
        modes, means, sds, skewness = np.zeros((4, len(weights), len(targets)))
        skewed = self.settings.strategy != "gaussian" and not self.model.noise
        are_rates = skewed and self.model.likelihood.family == "poisson" and not targets.whole_field
        tails = np.empty((len(targets), len(weights), 2)) if are_rates else None
        for turn, (weight, at) in enumerate(self.conditionals()):
            modes[turn] = targets.matrix @ at.x + targets.offset
            # A predictor with no term in it is a known number.
            sds[turn] = np.maximum(np.sqrt(np.abs(targets.variances(at))), 1e-13 * np.abs(modes[turn]) + 1e-60)
            if skewed:
                means[turn] = modes[turn] + targets.matrix @ at.shift
                skewness[turn] = third_cumulants(at, targets, turn, weight) / sds[turn] ** 3
            if tails is not None:
                tails[:, turn] = log_exp_moments(at, targets, means[turn], sds[turn] ** 2)
        modes, means, sds, skewness = (np.ascontiguousarray(part.T) for part in (modes, means, sds, skewness))
        gaussian = SkewNormals(weights, modes, sds, modes, sds, np.broadcast_to(0.0, sds.shape))
        if not skewed:
            return Marginals(gaussian, gaussian, skewness @ weights)
        simplified = replace(SkewNormals.matching(weights, means, sds, skewness), log_exp_moments=tails)
        lean, skew = np.abs((means - modes) / sds @ weights), skewness @ weights
        if (wanted := self._wanting_laplace(targets, lean, np.abs(skew))).any():
            points = self.points
            return Marginals(
                laplace.laplace_marginals(self.model, points.thetas, points.fields, targets, simplified, wanted),
                gaussian,
                skew,
            )
        return Marginals(simplified, gaussian, skew)

    def _wanting_laplace(self, targets: Targets, lean: np.ndarray, skewness: np.ndarray) -> np.ndarray:
        """All targets if that is the strategy; under ``auto``, a few for which the expansion has broken down."""
        if self.settings.strategy == "laplace":
            if len(targets) > laplace.MOST_TARGETS:
                warn(
                    f"The 'laplace' strategy is limited to {laplace.MOST_TARGETS:,} marginals at a time; "
                    f"these {len(targets):,} use 'simplified.laplace'."
                )
            return np.full(len(targets), len(targets) <= laplace.MOST_TARGETS)
        doubtful = (skewness > DOUBTFUL_SKEWNESS / 2) | (lean > 0.5)
        cheap = doubtful.sum() * self.model.layout.size <= _MOST_REPAIR_WORK and targets.rows is None
        return doubtful & (self.settings.strategy == "auto" and cheap and skewness.max(initial=0) > DOUBTFUL_SKEWNESS)

    @cached_property
    def field(self) -> Marginals:
        return self.marginals(Targets.field(self.model))

    @cached_property
    def predictors(self) -> Marginals:
        """Of the pooled rows."""
        return self.marginals(Targets.predictors(self.model, np.arange(self.model.layout.rows)))

    @cached_property
    @one_blas_thread()
    def hyper_marginals(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """A grid and its density for each free log precision."""
        axes = range(len(self.mode.theta))
        return [integration.hyper_marginal(self.model, self.mode, self.points, axis) for axis in axes]

    @one_blas_thread()
    def draw(self, count: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The point that each joint draw comes from, and the draws of the field as rows."""
        which = generator.choice(len(self.points.weights), count, p=self.points.weights)
        draws = np.empty((count, self.model.layout.size))
        for point in np.unique(which):
            at = Conditional(self.model, self.points.thetas[point], self.points.fields[point])
            rows = np.flatnonzero(which == point)
            noise = generator.standard_normal((draws.shape[1], len(rows)))
            draws[rows] = at.x + self.shift(at) + at.factor.colour(noise).T
        return which, draws


@one_blas_thread()
def approximate(model: LatentModel, settings: Settings, start: np.ndarray | None = None) -> Approximation:
    """Find the posterior of the precisions and lay points over it. A refit from `start` looks for no other mode."""
    if settings.strategy == "laplace" and not model.noise and model.layout.size > laplace.MOST_TARGETS:
        raise InputError(
            f"strategy 'laplace' is limited to {laplace.MOST_TARGETS:,} effects, and this model has "
            f"{model.layout.size:,}. Use 'simplified.laplace'."
        )
    try:
        first = find_peak(model, model.initial if start is None else start)
    except (LinAlgError, OverflowError) as error:
        raise InputError(
            "The posterior has no mode that can be computed. Usually the data do not determine some effect that has "
            "a flat prior: look for collinear terms with prec=0, a random walk with constr=False beside an intercept, "
            "or an extreme initial value."
        ) from error
    modes = [first] if start is not None else _notable_modes(model, first)
    if not modes[0].sound:
        warn(
            "The search for the precisions did not end at a clear peak, so the results may be inaccurate. "
            "Try other initial values, scale_model=True or a more informative prior.",
            ConvergenceWarning,
        )
    points = _lay_points(model, settings, modes)
    if len(modes) > 1:
        _report_second_mode(model, modes, points)
    return Approximation(model, settings, modes[0], points)


def _lay_points(model: LatentModel, settings: Settings, modes: list[Mode]) -> integration.Points:
    count, strategy = len(modes[0].theta), settings.int_strategy
    seeds = modes if settings.corrected else modes[:1]
    if strategy == "auto":
        strategy = "grid" if count <= 2 or len(seeds) > 1 else "ccd"
    if strategy == "eb" or not count:
        return integration.mode_alone(modes[0])
    if strategy == "ccd":
        long_tailed = any(precision.prior == "pc.prec" for precision in model.hyper_priors)
        return integration.central_composite(model, modes[0], by_volume=long_tailed or settings.corrected)
    step, depth = _GRIDS.get(count, _COARSE_GRID)
    return integration.grid(model, seeds, settings.dz or step, settings.diff_logdens or depth)


def _where(model: LatentModel, mode: Mode, other: Mode) -> str:
    """The precision that most tells two modes apart."""
    axis = int(np.abs(mode.theta - other.theta).argmax())
    return (
        f"the precision for {model.hyper_names[axis]} is {np.exp(other.theta[axis]):.3g} "
        f"rather than {np.exp(mode.theta[axis]):.3g}"
    )


def _notable_modes(model: LatentModel, first: Mode) -> list[Mode]:
    """The mode to report, then the others that hold a notable share of the mass."""
    others = other_peaks(model, first)
    for _ in range(len(first.theta)):
        if not others or others[0].log_mass - first.log_mass < _OVERWHELMING:
            break
        warn(
            "The search from the initial values ended at a mode with almost no mass. The results are for a second "
            f"mode, where {_where(model, first, others[0])}. R-INLA may report the first.",
            ConvergenceWarning,
        )
        first = others[0]
        others = other_peaks(model, first)
    shares = softmax([mode.log_mass for mode in (first, *others)])[1:]
    return [first, *(mode for mode, share in zip(others, shares, strict=True) if share >= _NOTABLE_SHARE)]


def _report_second_mode(model: LatentModel, modes: list[Mode], points: integration.Points) -> None:
    share = softmax([mode.log_mass for mode in modes])[1]
    covered = points.strategy == "grid" and all(any(map(mode.holds, points.thetas)) for mode in modes)
    outcome = (
        "The results average over both, and depend on the prior."
        if covered
        else "The results describe the first mode only, as R-INLA's do; corrected=True integrates over both on a grid."
    )
    warn(
        f"The precisions have a second mode with about {share:.0%} of the mass, where "
        f"{_where(model, modes[0], modes[1])}. {outcome} A 'pc.prec' prior usually leaves one mode.",
        ConvergenceWarning,
    )
