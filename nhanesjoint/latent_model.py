"""The full model's density: at a point for users, and in the sampler's coordinates."""

from collections.abc import Sized
from typing import Any

import numpy as np

from lifecourse.arguments import numbers
from lifecourse.errors import InputError, checked_keywords
from lifecourse.tables import as_table
from nhanesjoint.arguments import labelled_vector
from nhanesjoint.centering import centres, checked_centering
from nhanesjoint.cohort import NHANES_GROUPS, checked_cohort
from nhanesjoint.coordinates import Coordinates
from nhanesjoint.hyperparameters import hyperparameter_array
from nhanesjoint.latent_draws import LatentPool
from nhanesjoint.latent_graph import by_pressure, data_arrays, natural_density, sampling_density, unstandardised
from nhanesjoint.model import LATENTS, Model, choose_model


def _split(beta: np.ndarray, model: Model) -> list[np.ndarray]:
    """The latents' coefficients, zero for those that the model leaves out, and the score's."""
    padded = np.zeros(len(LATENTS))
    padded[model.latent_columns] = beta[model.has_score :]
    return [*by_pressure(padded), np.array(beta[0] * model.has_score)]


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
    values, beta = numbers("latents", latents), labelled_vector("beta", beta, model.names)
    if values.shape != (len(people), len(LATENTS)):
        raise InputError(f"latents must have shape ({len(people)}, {len(LATENTS)}), not {values.shape}.")
    if (values[:, [2, 3, 6, 7]] <= 0).any():
        raise InputError("latents must have positive precisions in columns 3, 4, 7 and 8.")
    data, groups = data_arrays(people, hyperparameter_array(hyperparameters)), people.groups
    # A sample of NHANES may lack a group, and still be given all six values.
    if set(groups) < set(NHANES_GROUPS) and isinstance(B, Sized) and len(B) == len(NHANES_GROUPS):
        data = data._replace(group=np.array([NHANES_GROUPS.index(name) for name in groups])[people.group])
        groups = NHANES_GROUPS
    B, theta = labelled_vector("B", B, groups, positive=True), labelled_vector("theta", theta, groups, positive=True)
    centering = checked_centering(centering, model, ["auto"])
    if isinstance(centering, str):
        centering = centres(model.columns(values.T, people.score, centred=True), beta, model)
    arguments = (*by_pressure(values.T), *_split(beta, model), people.score, beta @ centering, np.log(B), theta)
    return float(natural_density(model)(*arguments, *data.flat()))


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
        self._score, self._model, self._coordinates, self._auto = pool.cohort.score, pool.model, coordinates, auto
        self._mode, self._factor = approximation[0], np.linalg.cholesky(approximation[1])
        # What is left for the graph to centre under "auto" is all but the score.
        score_only = centres([self._score], np.ones(1), self._model) * (np.arange(len(centering)) == 0)
        self._centering = score_only if auto else centering
        log_tau = np.log(pool.latents[:, [[2, 6], [3, 7]]])
        self._anchors = [*log_tau.mean(axis=0, dtype=float), *log_tau.std(axis=0, dtype=float)]
        self._anchors = [np.ascontiguousarray(values) for values in self._anchors]
        self._data = data_arrays(pool.cohort, hyperparameters)
        self._constants = (self._score, coordinates.pivot, *self._anchors, *self._data.flat())
        self._compiled = sampling_density(pool.model, auto)
        self.size = len(self._mode) + len(LATENTS) * len(pool.cohort)

    def _unpack(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = len(self._mode)
        return self._mode + self._factor @ point[:count], point[count:].reshape(4, 2, -1)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        (position, standard), model, reference = self._unpack(point), self._model, self._coordinates.reference
        beta, level, slope = self._coordinates.split(position)
        offsets = np.array(beta @ self._centering), np.array(beta @ reference)
        value, *by = self._compiled(*standard, *_split(beta, model), level, slope, *offsets, *self._constants)
        by_score_beta, by_level, by_slope, by_offset, by_reference = by[8:]
        by_beta = by_offset * self._centering + by_reference * reference
        by_beta[model.has_score :] += np.hstack(by[4:8]).ravel()[model.latent_columns]
        by_beta[0] += by_score_beta * model.has_score
        by_position = np.concatenate([by_beta, by_level, by_slope]) @ self._factor
        return float(value), np.concatenate([by_position, *(values.ravel() for values in by[:4])])

    def latents(self, point: np.ndarray) -> np.ndarray:
        """The latents at a point, as (latent, person)."""
        by_kind = unstandardised(list(self._unpack(point)[1]), self._anchors, self._data, np)[0]
        return np.stack(by_kind, axis=1).reshape(len(LATENTS), -1)

    def position_and_centering(self, point: np.ndarray) -> np.ndarray:
        """What is kept of a draw."""
        position, centering = self._unpack(point)[0], self._centering
        if self._auto:
            columns = self._model.columns(self.latents(point), self._score, centred=True)
            centering = centres(columns, self._coordinates.split(position)[0], self._model)
        return np.concatenate([position, centering])
