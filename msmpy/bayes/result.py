"""The result of `msm_bayes`."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.archive import FilePath
from lifecourse.errors import InputError, checked_keywords, listed, warn
from lifecourse.posterior import Posterior
from lifecourse.results import Section
from lifecourse.sampling import Chains
from msmpy.bayes.priors import BIAS_D
from msmpy.bayes.storage import restored_specification
from msmpy.fitting import Estimate, Settings
from msmpy.likelihood import Likelihood
from msmpy.model import build_model
from msmpy.outputs.fit import MsmFit

_FAR_FROM_PRIOR = 3.0


class MsmBayes(Posterior):
    """The posterior of a multi-state model, over its free parameters on their working scale.

    It has all that `lifecourse.posterior.Posterior` has. Every extractor takes it, as ``qmatrix_msm(post)`` or
    ``post.qmatrix()``, and gives the value at the posterior mean with a credible interval.
    """

    kind = "msm_bayes"
    _fit: MsmFit | None = None

    @classmethod
    def of_run(
        cls,
        likelihood: Likelihood,
        stored: tuple[dict[str, Any], pd.DataFrame],
        run: Chains,
        priors: pd.DataFrame,
        settings: dict[str, Any],
    ) -> "MsmBayes":
        """The result of a run. `stored` is from `stored_specification`, and `settings` must hold ``cl``."""
        specification, data = stored
        posterior = cls(
            likelihood.model.parameters.free_labels,
            run.draws,
            run.stats,
            tables={"data": data, "priors": priors},
            metadata={**settings, "seed": run.seed, "gradient_count": run.gradient_count, "model": specification},
            interrupted=run.interrupted,
        )
        posterior._fit = posterior._fit_with(likelihood)
        posterior.metadata["minus2loglik"] = posterior._fit.minus2loglik
        return posterior

    @property
    def priors(self) -> pd.DataFrame:
        """The ``mean`` and ``sd`` of each normal prior, and whether it is the ``default``."""
        return self.tables["priors"].copy()

    @property
    def seed(self) -> int:
        """The seed that gives these draws again."""
        return self.metadata["seed"]

    @property
    def fit(self) -> MsmFit:
        """The model at the posterior mean, with the posterior's covariance and draws."""
        if self._fit is None:
            self._fit = self._restored_fit()
        return self._fit

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name != "fit" and "tables" in vars(self) and hasattr(self.fit, name):
            return getattr(self.fit, name)
        return super().__getattr__(name)

    def _fit_with(self, likelihood: Likelihood) -> MsmFit:
        parameters, draws = likelihood.model.parameters, self.draws.reshape(-1, len(self.names))
        mean = draws.mean(axis=0)
        covariance = np.atleast_2d(np.cov(draws, rowvar=False, ddof=int(len(draws) > 1)))
        value, gradient = likelihood.value_and_gradient(parameters.expand(mean))
        jacobian = parameters.jacobian(mean)
        estimate = Estimate(
            mean,
            -2 * value,
            -2 * parameters.pull_back(mean, gradient),
            covariance=covariance,
            full_covariance=jacobian @ covariance @ jacobian.T,
        )
        return MsmFit(likelihood, estimate, Settings(), self.metadata["cl"], draws=draws)

    def _restored_fit(self) -> MsmFit:
        with warnings.catch_warnings(action="ignore"):  # They were given when the model was fitted.
            model = build_model(restored_specification(self.metadata["model"], self.tables["data"]))
        if model.parameters.free_labels != self.names:
            raise InputError(
                f"The saved model now has the parameters {listed(model.parameters.free_labels)}, "
                f"but the draws are of {listed(self.names)}. The draws and their summary are intact."
            )
        fit, saved = self._fit_with(Likelihood(model)), self.metadata["minus2loglik"]
        if not np.isclose(fit.minus2loglik, saved, rtol=1e-8, atol=1e-6):
            warn(
                f"At the posterior mean, -2 log-likelihood was {saved:.6f} when this posterior was sampled, and is "
                f"{fit.minus2loglik:.6f} now. The draws may not belong to the model as this release reads it."
            )
        return fit

    def pointwise_log_likelihood(self) -> np.ndarray:
        """Each subject's log-likelihood times their weight, shape (chain, draw, subject); computed at first use."""
        if self.log_likelihood is None:
            likelihood, model = self.fit.likelihood, self.fit.model
            counted = model.weights > 0
            draws = model.parameters.expand(self.draws.reshape(-1, len(self.names)))
            values = np.array([likelihood.by_subject(draw)[counted] for draw in draws]) * model.weights[counted]
            self.log_likelihood = values.reshape(*self.draws.shape[:2], -1)
        return self.log_likelihood

    def subject_labels(self) -> pd.Index:
        """The identifiers of the subjects that have weight, in the order of the data."""
        return self.fit.model.observations.ids[self.fit.model.weights > 0].rename("subject")

    def problems(self) -> list[str]:
        """A sentence for each reason not to trust these draws, including a default prior that the data contradict."""
        found, priors = super().problems(), self.tables["priors"]
        distance = np.abs(self.draws.mean(axis=(0, 1)) - priors["mean"]) / priors["sd"]
        far = (distance > _FAR_FROM_PRIOR) & priors["default"] & (np.array(self.names) != BIAS_D)
        if far.any():
            found.append(
                f"The posterior mean of {listed(priors.index[far], 10)} is over {_FAR_FROM_PRIOR:g} SDs from "
                "that of the default prior, which pulls it back. The defaults suit time in years: set priors."
            )
        return found

    def sections(self) -> Iterable[Section]:
        yield f"Bayesian multi-state model: {self.metadata['model']['arguments']['formula']}"
        yield from super().sections()


@checked_keywords
def load_msm_bayes(path: FilePath) -> MsmBayes:
    """Open a result of `msm_bayes` that its ``save`` method wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    MsmBayes
        With its model and data, so that every extractor works on it.
    """
    return MsmBayes.load(path)
