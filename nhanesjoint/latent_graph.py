"""The authors' full model, with eight latents a person, as a PyTensor graph.

Every operation that is not elementwise adds to the time that Numba takes to compile, so the graph does no indexing
but by group. Its inputs come already split, with the two pressures as the rows of each matrix.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nhanesjoint.cohort import Cohort
from nhanesjoint.coordinates import SOFTNESS
from nhanesjoint.hyperparameters import MEAN_DELTA, MEAN_M, SHAPE, VARIANCE_DELTA, VARIANCE_M
from nhanesjoint.latent_grid import level_and_difference
from nhanesjoint.model import BETA_PRIOR_SCALE, GOMPERTZ_PRIOR_SCALE, Model


class Data(NamedTuple):
    """Arrays, or tensors that stand for them. The first three have a (pressure, person) matrix for each place."""

    counts: Sequence[Any]
    means: Sequence[Any]
    spreads: Sequence[Any]
    hyper: Sequence[Any]
    exit_age: Any
    time: Any
    event: Any
    group: Any

    def flat(self) -> list[Any]:
        return [*self.counts, *self.means, *self.spreads, *self.hyper, *self[4:]]


def data_arrays(cohort: Cohort, hyperparameters: np.ndarray) -> Data:
    """The cohort as the graphs take it."""
    counts, means, spreads = np.ascontiguousarray(cohort.statistics.transpose(3, 2, 1, 0))
    hyper = list(np.ascontiguousarray(hyperparameters.T)[..., None])
    return Data(counts, means, spreads, hyper, cohort.age + cohort.time, cohort.time, cohort.event, cohort.group)


def by_pressure(values: np.ndarray) -> np.ndarray:
    """Rows in the order of the latents, as (M or Delta or precision, pressure, ...)."""
    return np.ascontiguousarray(values.reshape(2, 4, -1).swapaxes(0, 1))


def _matrices(count: int, columns: int | None = None) -> list[Any]:
    import pytensor.tensor as pt

    return [pt.tensor(dtype="float64", shape=(2, columns)) for _ in range(count)]


def _data_tensors() -> Data:
    import pytensor.tensor as pt

    vectors = [pt.dvector() for _ in range(3)]
    return Data(
        _matrices(2), _matrices(2), _matrices(2), _matrices(8, 1), vectors[0], vectors[1], vectors[2], pt.lvector()
    )


def _joint(
    model: Model,
    auto: bool,
    data: Data,
    latents: Sequence[Any],
    beta: Sequence[Any],
    known: Any,
    level: Any,
    theta: Any,
) -> tuple[Any, Any]:
    """The log density of readings, latents and survival, and what automatic centring of the latents adds to log B.

    `beta` has the latents' coefficients. A person's log hazard is their part of the linear predictor, uncentred, plus
    `known`, plus the group's `level` and `theta` times age.
    """
    import pytensor.tensor as pt

    hyper, (mean, difference, *precisions) = data.hyper, latents
    terms = -((mean - hyper[MEAN_M]) ** 2) / (2 * hyper[VARIANCE_M])
    terms -= (difference - hyper[MEAN_DELTA]) ** 2 / (2 * hyper[VARIANCE_DELTA])
    for place, (centre, tau) in enumerate(zip((mean - difference, mean + difference), precisions, strict=True)):
        count, alpha, mean_tau = data.counts[place], hyper[SHAPE + 2 * place], hyper[SHAPE + 2 * place + 1]
        misfit = data.spreads[place] + count * (data.means[place] - centre) ** 2 / 2
        terms += (alpha - 1 + count / 2) * pt.log(tau) - tau * (alpha / mean_tau + misfit)

    predictor = sum(factor * values for factor, values in zip(beta, model.transformed(latents), strict=True))
    slope = theta[data.group]
    log_hazard = level[data.group] + known + pt.sum(predictor, axis=0) + slope * data.exit_age
    survival = data.event * log_hazard + pt.exp(log_hazard) * pt.expm1(-slope * data.time) / slope

    offset = 0.0
    for factor, values in zip(beta, model.transformed(latents, centred=True), strict=True) if auto else ():
        offset += pt.log(pt.exp(factor * values).mean(axis=1))
    return terms.sum() + survival.sum(), pt.sum(offset)


def _prior(beta: Sequence[Any], score_beta: Any, log_B: Any, theta: Any) -> Any:
    import pytensor.tensor as pt

    cauchy = pt.sum(sum(pt.log1p((values / BETA_PRIOR_SCALE) ** 2) for values in beta))
    cauchy += pt.log1p((score_beta / BETA_PRIOR_SCALE) ** 2)
    return -cauchy - (pt.exp(2 * log_B) + theta**2).sum() / (2 * GOMPERTZ_PRIOR_SCALE**2)


@functools.cache
def natural_density(model: Model) -> Any:
    """The log density as a function of latents, their beta, the score's beta and values, beta . centring, log B,
    theta and the data.
    """
    import pytensor
    import pytensor.tensor as pt

    data, latents, beta = _data_tensors(), _matrices(4), _matrices(4, 1)
    score_beta, score, offset, log_B, theta = pt.dscalar(), pt.dvector(), pt.dscalar(), pt.dvector(), pt.dvector()
    density = _joint(model, False, data, latents, beta, score_beta * score, log_B - offset, theta)[0]
    density += _prior(beta, score_beta, log_B, theta)
    # Left uncompiled: compiling takes far longer than a few evaluations.
    mode = pytensor.compile.mode.Mode(linker="py", optimizer=None)
    return pytensor.function([*latents, *beta, score_beta, score, offset, log_B, theta, *data.flat()], density, mode)


def unstandardised(standard: Sequence[Any], anchors: Sequence[Any], data: Data, library: Any) -> tuple[list[Any], Any]:
    """Latents, and each person's log Jacobian, from values that are nearly standard normal given the readings.

    Log precisions are standardised by `anchors` (two means, then two standard deviations), and M and Delta by their
    normal law given the precisions. `library` is NumPy or PyTensor.
    """
    log_tau = [anchors[place] + anchors[2 + place] * standard[2 + place] for place in range(2)]
    precisions = [library.exp(values) for values in log_tau]
    level, difference, determinant = level_and_difference(data.counts, data.means, data.hyper, precisions, standard)
    return [level, difference, *precisions], log_tau[0] + log_tau[1] - library.log(determinant) / 2


@functools.cache
def sampling_density(model: Model, auto: bool) -> Any:
    """The log density with Jacobians, compiled through Numba.

    Its arguments are the standardised latents, their beta, the score's beta, the groups' levels and slopes,
    beta . (fixed centring), beta . (reference covariates), the score, the pivot ages, the anchors and the data. It
    returns the value and the gradient by each argument before the score.
    """
    import pytensor
    import pytensor.tensor as pt

    data, standard, beta, anchors = _data_tensors(), _matrices(4), _matrices(4, 1), _matrices(4)
    score_beta, offset, reference = pt.dscalar(), pt.dscalar(), pt.dscalar()
    level, slope, score, pivot = (pt.dvector() for _ in range(4))
    latents, log_jacobian = unstandardised(standard, anchors, data, pt)
    theta = SOFTNESS * pt.softplus(slope / SOFTNESS)
    uncentred = level - theta * pivot - reference
    density, auto_offset = _joint(model, auto, data, latents, beta, score_beta * score, uncentred, theta)
    log_B = uncentred + offset + auto_offset
    density += _prior(beta, score_beta, log_B, theta) + log_jacobian.sum() + (log_B + (slope - theta) / SOFTNESS).sum()
    free = [*standard, *beta, score_beta, level, slope, offset, reference]
    inputs = [*free, score, pivot, *anchors, *data.flat()]
    # PyTensor's own wrapper shares its storage between callers and holds the GIL, but chains run on threads.
    compiled = pytensor.function(inputs, [density, *pytensor.grad(density, free)], mode="NUMBA").vm.jit_fn
    compiled.targetoptions["nogil"] = True
    return compiled
