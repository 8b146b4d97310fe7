"""The Gaussian approximation to the field at given precisions, and the Laplace density of those precisions."""

from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from inlapy.engine.factor import Factor
from inlapy.engine.likelihoods import Gaussian
from inlapy.engine.model import LatentModel

# Squared lengths of the last Newton step, in standard deviations.
TIGHT, LOOSE = 1e-10, 1e-5
_MOST_STEPS = 100


class Conditional:
    """The normal distribution with the curvature that the posterior of the field has at `x`."""

    def __init__(self, model: LatentModel, theta: np.ndarray, x: np.ndarray) -> None:
        self.model, self.theta, self.x = model, np.array(theta, float), x
        self.noise, self.taus = model.taus(theta)
        self.eta = model.predictor(x)
        self.score, self.weights, self.third = model.likelihood.derivatives(self.eta, self.noise)

    @cached_property
    def factor(self) -> Factor:
        return Factor(self.model, self.taus, self.weights)

    @cached_property
    def log_joint(self) -> float:
        return self.model.log_joint(self.x, self.eta, self.noise, self.taus)

    @property
    def log_density(self) -> float:
        """The Laplace approximation to log p(theta, y), if `x` is the mode."""
        return self.log_joint + self.model.log_normaliser(self.theta, self.taus) - self.factor.log_determinant / 2

    def mode_near(self, theta: np.ndarray) -> np.ndarray:
        """A first-order guess at the mode of the field at other precisions."""
        change = np.clip(np.log(self.model.taus(theta)[1] / self.taus), -1.5, 1.5)
        return self.x - self.factor.solve(self.model.smoothing_pull(self.x, self.taus * change))

    @cached_property
    def shift(self) -> np.ndarray:
        """Mean minus mode of the field, to first order in the likelihood's third derivatives."""
        if not self.third.any():
            return np.zeros(len(self.x))
        return self.factor.solve(self.model.layout.transposed @ (self.third * self.factor.predictor_variances)) / 2

    @cached_property
    def gradient(self) -> np.ndarray:
        """Of `log_density` by theta. The mode moves with theta, and reaches the determinant through `shift`."""
        model, factor, layout = self.model, self.factor, self.model.layout
        traces = np.zeros(len(model.terms))
        for number, structure in model.core_structures.items():
            span = layout.spans[number]
            traces[number] = self.taus[number] * np.sum(factor.core_covariance[span, span] * structure)
        leverage = self.weights @ factor.predictor_variances
        if layout.eliminated is not None:
            # The traces of all parts of the precision add up to the dimension.
            traces[layout.eliminated] = model.dimension - traces.sum() - leverage - model.ridge @ factor.variances
        slopes = (model.ranks - traces - self.taus * model.roughness(self.x, self.x + 2 * self.shift)) / 2
        if isinstance(model.likelihood, Gaussian):
            squares = self.noise * model.likelihood.squares(self.eta).sum()
            slopes = np.concatenate([[(model.likelihood.size.sum() - squares - leverage) / 2], slopes])
        priors = [
            precision.log_prior(value)[1] for precision, value in zip(model.hyper_priors, self.theta, strict=True)
        ]
        return slopes[model.free] + priors


def rough_field(model: LatentModel, theta: np.ndarray) -> np.ndarray:
    """One step of weighted least squares from the responses themselves."""
    noise, taus = model.taus(theta)
    eta = model.likelihood.rough_predictor()
    score, weights, _ = model.likelihood.derivatives(eta, noise)
    right = model.layout.transposed @ (score + weights * (eta - model.offset)) + model.ridge * model.prior_mean
    return Factor(model, taus, weights).solve(right)


def find_mode(
    model: LatentModel,
    theta: np.ndarray,
    start: np.ndarray | None = None,
    tolerance: float = TIGHT,
    held: np.ndarray | None = None,
) -> Conditional:
    """Damped Newton steps to the mode of the field, keeping ``held @ x`` at its starting value if `held` is given.

    Raises `numpy.linalg.LinAlgError` if there is no mode to be found.
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        here = Conditional(model, theta, rough_field(model, theta) if start is None else start)
        previous = np.inf
        for _ in range(_MOST_STEPS):
            slope = model.layout.transposed @ here.score - model.smoothing_pull(here.x, here.taus)
            slope -= model.ridge * (here.x - model.prior_mean)
            step = here.factor.solve(slope)
            if held is not None:
                along = here.factor.solve(held)
                multiplier = (held @ step) / (held @ along)
                step, slope = step - multiplier * along, slope - multiplier * held
            length = slope @ step
            # Rounding sets a floor under the step when counts or precisions are huge.
            if length < tolerance or 1e-3 > length > 0.9 * previous:
                return here
            previous, last = length, here
            here = _line_search(here, step, length)
            if model.noise:
                here.factor = last.factor
    raise LinAlgError("The mode of the latent field was not found.")


def _line_search(here: Conditional, step: np.ndarray, length: float) -> Conditional:
    for halvings in range(40):
        there = Conditional(here.model, here.theta, here.x + step / 2**halvings)
        if length < 1e-4 or there.log_joint >= here.log_joint:
            return there
    raise LinAlgError("No step raises the density of the latent field.")
