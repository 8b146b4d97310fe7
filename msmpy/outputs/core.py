"""What every extractor needs of a fit."""

from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.errors import InputError, use_correction
from lifecourse.results import Result
from msmpy.fitting import Estimate, Settings
from msmpy.likelihood import Likelihood

if TYPE_CHECKING:
    from msmpy.outputs.fit import MsmFit


class Fitted(Result):
    """A model with its estimates. `MsmFit` adds R's other fields, and the extractors as methods."""

    def __init__(
        self,
        likelihood: Likelihood,
        estimate: Estimate,
        settings: Settings,
        cl: float = 0.95,
        draws: np.ndarray | None = None,
    ) -> None:
        parameters = likelihood.model.parameters
        self.likelihood, self.model, self.estimate, self.settings = likelihood, likelihood.model, estimate, settings
        self.cl, self.draws = cl, draws
        self.minus2loglik, self.deriv, self.optima = estimate.minus2loglik, estimate.gradient, estimate.optima
        self.estimates = pd.Series(parameters.expand(estimate.free), parameters.kinds)
        self.covmat, self.foundse = estimate.full_covariance, estimate.covariance is not None
        self.dropped = self.model.observations.dropped

    @property
    def working(self) -> np.ndarray:
        """`estimates`, without their names."""
        return self.estimates.to_numpy()

    @property
    def robust(self) -> bool:
        """Whether the covariance is the sandwich."""
        return self.settings.robust or self.model.spec.cluster is not None


def as_fit(x: object, argument: str = "x") -> "MsmFit":
    """The fit that an extractor was given: the result of `msm`, or the ``fit`` of the result of `msm_bayes`."""
    fit = x if isinstance(x, Fitted) else getattr(x, "fit", None)
    if not isinstance(fit, Fitted):
        raise InputError(f"Expected {argument} to be a msm model, from msm() or msm_bayes(), not {type(x).__name__}.")
    return cast("MsmFit", fit)


def as_maximum(x: object, purpose: str, argument: str = "x") -> "MsmFit":
    """The same, for a purpose that needs maximum likelihood estimates."""
    fit = as_fit(x, argument)
    if fit.draws is not None:
        raise InputError(
            f"{purpose} needs a maximum likelihood fit, from msm(). A Bayesian fit has credible intervals, and loo()."
        )
    return fit


def correction(fit: Fitted, corrected: bool | None) -> bool | None:
    """An extractor's ``corrected``, which defaults to the fit's."""
    return fit.model.spec.corrected if corrected is None else flag("corrected", corrected)


def follows_r(fit: Fitted, corrected: bool | None, *flaws: str) -> bool:
    """Whether to give R's number. `flaws` say what is wrong with it here; those that do not apply are empty."""
    chosen = correction(fit, corrected)
    return not (use_correction(chosen, *flaws) if any(flaws) else chosen)


def differ(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two results differ by more than rounding."""
    return not np.allclose(first, second, rtol=1e-8, atol=1e-12, equal_nan=True)
