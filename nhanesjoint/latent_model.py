"""The authors' full model, with eight latents a person, as a PyTensor graph."""

import functools
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np

from lifecourse.errors import InputError, checked_keywords
from lifecourse.tables import as_table
from nhanesjoint.arguments import floats, labelled_vector
from nhanesjoint.centering import centres, checked_centering
from nhanesjoint.cohort import NHANES_GROUPS, Cohort, checked_cohort
from nhanesjoint.coordinates import SOFTNESS, Coordinates
from nhanesjoint.hyperparameters import SHAPE, hyperparameter_array
from nhanesjoint.latent_draws import LatentPool
from nhanesjoint.latent_grid import level_and_difference
from nhanesjoint.model import BETA_PRIOR_SCALE, GOMPERTZ_PRIOR_SCALE, LATENTS, Model, choose_model
from nhanesjoint.readings import COUNT, MEAN, SPREAD


def _data_arrays(cohort: Cohort, hyperparameters: np.ndarray) -> list[np.ndarray]:
    return [cohort.statistics, hyperparameters, cohort.age, cohort.time, cohort.event, cohort.score, cohort.group]


def _data_tensors() -> list[Any]:
    """Placeholders for `_data_arrays`, so that one compiled graph serves every cohort."""
    import pytensor.tensor as pt

    vectors = [pt.dvector(name) for name in ("age", "time", "event", "score")]
    return [pt.dtensor4("statistics"), pt.dmatrix("hyperparameters"), *vectors, pt.lvector("group")]


def _readings_term(statistics: Any, hyper: Any, latents: Sequence[Any]) -> Any:
    """The log density of one pressure's readings and latents."""
    import pytensor.tensor as pt

    level, difference, *precisions = latents
    total = -((level - hyper[0]) ** 2 / hyper[2] + (difference - hyper[1]) ** 2 / hyper[3]) / 2
    for place, (mean, tau) in enumerate(zip((level - difference, level + difference), precisions, strict=True)):
        count, alpha, theta = statistics[:, place, COUNT], hyper[SHAPE + 2 * place], hyper[SHAPE + 2 * place + 1]
        misfit = statistics[:, place, SPREAD] + count * (statistics[:, place, MEAN] - mean) ** 2 / 2
        total += (alpha - 1 + count / 2) * pt.log(tau) - tau * (alpha / theta + misfit)
    return total.sum()


def _offset(model: Model, data: Sequence[Any], latents: Sequence[Any], beta: Any, centering: Any, auto: bool) -> Any:
    """beta . centring, with the centring either given or computed from beta and the latents."""
    import pytensor.tensor as pt

    if not auto:
        return (beta * centering).sum()

    def log_mean_exp(values: Any) -> Any:
        top = values.max()
        return top + pt.log(pt.exp(values - top).mean())

    columns = model.auto_centred_columns(latents, data[5])
    return sum(
        beta[0] * log_mean_exp(values) if model.has_score and index == 0 else log_mean_exp(beta[index] * values)
        for index, values in enumerate(columns)
    )


def _joint(
    model: Model, data: Sequence[Any], latents: Sequence[Any], beta: Any, log_B: Any, theta: Any, offset: Any
) -> Any:
    """The log joint density in (M, Delta, tau, beta, B, theta), up to a constant."""
    import pytensor.tensor as pt

    statistics, hyper, age, time, event, score, group = data
    total = sum(_readings_term(statistics[:, p], hyper[p], latents[4 * p : 4 * p + 4]) for p in range(2))
    predictor = sum(beta[index] * values for index, values in enumerate(model.columns(latents, score)))
    slope = theta[group]
    log_hazard = (log_B - offset)[group] + predictor + slope * (age + time)
    total += (event * log_hazard + pt.exp(log_hazard) * pt.expm1(-slope * time) / slope).sum()
    total -= pt.log1p((beta / BETA_PRIOR_SCALE) ** 2).sum()
    return total - (pt.exp(2 * log_B) + theta**2).sum() / (2 * GOMPERTZ_PRIOR_SCALE**2)


@functools.cache
def _natural_density(model: Model, auto: bool) -> Any:
    import pytensor
    import pytensor.tensor as pt

    data, latents = _data_tensors(), [pt.dvector(name) for name in LATENTS]
    beta, log_B, theta, centering = (pt.dvector(name) for name in ("beta", "log_B", "theta", "centering"))
    density = _joint(model, data, latents, beta, log_B, theta, _offset(model, data, latents, beta, centering, auto))
    # Left uncompiled: compiling takes far longer than a few evaluations.
    mode = pytensor.compile.mode.Mode(linker="py", optimizer=None)
    return pytensor.function([*latents, beta, log_B, theta, centering, *data], density, mode, on_unused_input="ignore")


@checked_keywords
def log_density(
    cohort: Any,
    run: int | None = None,
    *,
    latents: Any,
    beta: Any,
    B: Any,
    theta: Any,
    centering: Any,
    hyperparameters: Any,
    outcome: str = "cvd",
    covariates: str = "bp",
    population: str = "full",
    variability: str = "sigma",
    corrected: bool = True,
) -> float:
    """The log joint density of data, latents and parameters, without Jacobians and up to a constant.

    Parameters
    ----------
    cohort : table or path
        In the tidy layout.
    run, outcome, covariates, population, variability, corrected
        The model, as in `fit_joint`.
    latents : array_like
        A row for each person in the population: M, signed Delta, tau at the clinic and tau at home for ``sys``, then
        the same for ``dia``.
    beta : sequence of float
        A coefficient for each covariate.
    B, theta : sequence of float
        A value for each group.
    centering : sequence of float or "auto"
        A centre for each covariate, or centres computed from `beta` and `latents`.
    hyperparameters : DataFrame or EmpiricalBayes
        The distribution of the latents.

    Returns
    -------
    float
    """
    model = choose_model(run, outcome, covariates, population, variability, corrected)
    people = checked_cohort(as_table(cohort, "cohort"), model)
    values = floats("latents", latents)
    if values.shape != (len(people), len(LATENTS)):
        raise InputError(f"latents must have shape ({len(people)}, {len(LATENTS)}), not {values.shape}.")
    if (values[:, [2, 3, 6, 7]] <= 0).any():
        raise InputError("latents must have positive precisions in columns 3, 4, 7 and 8.")
    data, groups = _data_arrays(people, hyperparameter_array(hyperparameters)), people.groups
    # A sample of NHANES may lack a group, and still be given all six values.
    if set(groups) < set(NHANES_GROUPS) and isinstance(B, Sized) and len(B) == len(NHANES_GROUPS):
        data[-1], groups = np.array([NHANES_GROUPS.index(name) for name in groups])[people.group], NHANES_GROUPS
    centre = checked_centering(centering, model, ["auto"])
    auto = isinstance(centre, str)
    return float(
        _natural_density(model, auto)(
            *values.T,
            labelled_vector("beta", beta, model.names),
            np.log(labelled_vector("B", B, groups, positive=True)),
            labelled_vector("theta", theta, groups, positive=True),
            np.zeros(len(model.names)) if auto else centre,
            *data,
        )
    )


def _latents(standard: Any, anchors: Any, statistics: Any, hyper: Any, library: Any) -> tuple[list[Any], Any]:
    """Latents, and the log Jacobian, from eight rows that are nearly standard normal given the readings.

    Log precisions are standardised by `anchors` (their means, then their standard deviations), and M and Delta by
    their normal law given the precisions. `library` is NumPy or PyTensor.
    """
    latents, log_jacobian = [], 0.0
    for p in range(2):
        log_tau = [anchors[0, row] + anchors[1, row] * standard[row] for row in (4 * p + 2, 4 * p + 3)]
        precisions = [library.exp(values) for values in log_tau]
        normals = standard[4 * p], standard[4 * p + 1]
        level, difference, determinant = level_and_difference(statistics[:, p], hyper[p], precisions, normals)
        latents += [level, difference, *precisions]
        log_jacobian += (log_tau[0] + log_tau[1] - library.log(determinant) / 2).sum()
    return latents, log_jacobian


@functools.cache
def _sampling_density(model: Model, auto: bool) -> Any:
    """The log density and its gradients in the sampler's coordinates, compiled through Numba."""
    import numba
    import pytensor
    import pytensor.tensor as pt

    data, anchors, standard = _data_tensors(), pt.dtensor3("anchors"), [pt.dvector(name) for name in LATENTS]
    names = ("beta", "level", "slope", "centering", "reference", "pivot")
    beta, level, slope, centering, reference, pivot = (pt.dvector(name) for name in names)
    latents, log_jacobian = _latents(standard, anchors, data[0], data[1], pt)
    theta, offset = SOFTNESS * pt.softplus(slope / SOFTNESS), _offset(model, data, latents, beta, centering, auto)
    log_B = level - theta * pivot + offset - (beta * reference).sum()
    log_jacobian += (log_B + (slope - theta) / SOFTNESS).sum()
    density = _joint(model, data, latents, beta, log_B, theta, offset) + log_jacobian
    free = [beta, level, slope, *standard]
    outputs = [density, pt.concatenate(pytensor.grad(density, free))]
    inputs = [*free, centering, reference, pivot, anchors, *data]
    compiled = pytensor.function(inputs, outputs, mode="NUMBA", on_unused_input="ignore").vm.jit_fn
    # PyTensor's own wrapper shares its storage between callers and holds the GIL, but chains run on threads.
    return numba.njit(lambda *arguments: compiled(*arguments), nogil=True)


class LatentPosterior:
    """The full posterior in coordinates where it is nearly standard normal.

    A point is the parameters' position, whitened by the marginal posterior's mode and covariance, and then the
    standardised latents.
    """

    def __init__(
        self,
        pool: LatentPool,
        hyperparameters: np.ndarray,
        coordinates: Coordinates,
        approximation: tuple[np.ndarray, np.ndarray],
        centering: np.ndarray,
        auto: bool,
    ) -> None:
        self._cohort, self._model, self._hyperparameters = pool.cohort, pool.model, hyperparameters
        self._coordinates, self._centering, self._auto = coordinates, centering, auto
        self._mode, self._factor = approximation[0], np.linalg.cholesky(approximation[1])
        self._anchors = np.zeros((2, 8, len(pool.cohort)))
        for row in (2, 3, 6, 7):
            log_tau = np.log(pool.latents[:, row])
            self._anchors[:, row] = log_tau.mean(axis=0), log_tau.std(axis=0)
        self._compiled = _sampling_density(pool.model, auto)
        self._data = (
            centering,
            coordinates.reference,
            coordinates.pivot,
            self._anchors,
            *_data_arrays(pool.cohort, hyperparameters),
        )
        self.size = len(self._mode) + self._anchors[0].size

    def _unpack(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = len(self._mode)
        return self._mode + self._factor @ point[:count], point[count:].reshape(8, -1)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        position, standard = self._unpack(point)
        value, gradient = self._compiled(*self._coordinates.split(position), *standard, *self._data)
        gradient[: len(position)] = gradient[: len(position)] @ self._factor
        return float(value), gradient

    def position_and_centering(self, point: np.ndarray) -> np.ndarray:
        """What is kept of a draw."""
        position, standard = self._unpack(point)
        if not self._auto:
            return np.concatenate([position, self._centering])
        latents, _ = _latents(standard, self._anchors, self._cohort.statistics, self._hyperparameters, np)
        columns = self._model.auto_centred_columns(latents, self._cohort.score)
        return np.concatenate([position, centres(columns, self._coordinates.split(position)[0], self._model)])
