"""The result of `msm`."""

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.results import Result
from msmpy.fitting import Estimate, Settings
from msmpy.likelihood import Likelihood


class MsmFit(Result):
    """A fitted multi-state model, with the fields of R's ``msm`` object.

    `draws`, if given, has a row for each posterior draw of the free parameters; intervals are then credible ones.
    """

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


def as_fit(x: object, argument: str = "x") -> MsmFit:
    """The fit that an extractor was given: the result of `msm`, or the ``fit`` of the result of `msm_bayes`."""
    fit = x if isinstance(x, MsmFit) else getattr(x, "fit", None)
    if not isinstance(fit, MsmFit):
        raise InputError(f"Expected {argument} to be a msm model, from msm() or msm_bayes(), not {type(x).__name__}.")
    return fit
