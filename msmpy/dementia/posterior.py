"""The result of `fit`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.archive import FilePath
from lifecourse.posterior import Posterior
from lifecourse.results import Section
from msmpy.dementia import constraints, curves, plots, tables
from msmpy.dementia.model import StudyLikelihood


class DementiaFit(Posterior):
    """Draws of the 81 parameters, with the data and priors that gave them; `save` keeps all three.

    It has every method of `lifecourse.posterior.Posterior`. Each function of `msmpy.dementia` that takes
    `parameters` takes a fit in their place, and the paper's outputs are also methods, with the same other arguments.
    """

    kind = "dementia"

    probabilities = curves.probabilities
    death_bias_curve = tables.death_bias_curve
    transition_rates = tables.transition_rates
    diagnosis_table = tables.diagnosis_table
    prior_sensitivity = tables.prior_sensitivity
    plot_probabilities = plots.plot_probabilities
    plot_death_bias = plots.plot_death_bias
    plot_state_diagram = plots.plot_state_diagram

    @property
    def data(self) -> pd.DataFrame:
        """The model's ten columns, with each subject's rows together."""
        return self.tables["data"].copy()

    @property
    def priors(self) -> pd.DataFrame:
        """The priors that were used, laid out as in `published_priors`."""
        return self.tables["priors"].copy()

    @property
    def corrected(self) -> bool:
        """Whether the death bias may last beyond 11 years."""
        return bool(self.metadata["corrected"])

    @property
    def seed(self) -> int:
        """The seed that gives these draws again."""
        return int(self.metadata["seed"])

    def constraint_slack(self) -> pd.Series:
        """The least margin of each order constraint in any draw; see `msmpy.dementia.constraint_slack`."""
        return constraints.constraint_slack(self.data, self, corrected=self.corrected)

    def response_mixture(self, response: str) -> pd.DataFrame:
        """`msmpy.dementia.response_mixture`, on the fit's own data."""
        return tables.response_mixture(self.data, self, response)

    def plot_responses(self, responses: str | list[str] | None = None, *, ax: Any = None) -> Any:
        """`msmpy.dementia.plot_responses`, on the fit's own data."""
        return plots.plot_responses(self.data, self, responses, ax=ax)

    def pointwise_log_likelihood(self) -> np.ndarray:
        """Each subject's log-likelihood, shape (chain, draw, subject); computed at first use."""
        if self.log_likelihood is None:
            likelihood = StudyLikelihood(self.data, self.corrected)
            self.log_likelihood = np.apply_along_axis(likelihood.by_subject, 2, self.draws)
        return self.log_likelihood

    def subject_labels(self) -> pd.Index:
        """The subjects' identifiers, in order of appearance."""
        return pd.Index(self.data["id"].unique(), name="subject")

    def sections(self) -> Iterable[Section]:
        deaths = int(self.data["dead"].sum())
        yield (
            f"Dementia model of {len(self.subject_labels()):,} subjects, "
            f"with {len(self.data) - deaths:,} visits and {deaths:,} deaths"
        )
        yield from super().sections()


def load(path: FilePath) -> DementiaFit:
    """Read a fit that `DementiaFit.save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    DementiaFit
    """
    return DementiaFit.load(path)
