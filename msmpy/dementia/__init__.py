"""The hidden Markov model of dementia of Williams, Storlie, Therneau, Jack and Hannig (2020, JASA 115, 16-31).

Amyloid (A) and neurodegeneration (N) define states 1 to 4: A-N-, A+N-, A-N+ and A+N+. State 5 is dementia without
amyloid, 6 is dementia with it, and 7 is death.
"""

from msmpy.dementia.constraints import constraint_slack
from msmpy.dementia.curves import probabilities
from msmpy.dementia.fitting import fit
from msmpy.dementia.model import loglik
from msmpy.dementia.parameters import parameter_names, true_parameters
from msmpy.dementia.plots import plot_death_bias, plot_probabilities, plot_responses, plot_state_diagram
from msmpy.dementia.posterior import DementiaFit, load
from msmpy.dementia.priors import published_priors
from msmpy.dementia.simulation import simulate
from msmpy.dementia.tables import (
    death_bias_curve,
    diagnosis_table,
    prior_sensitivity,
    response_mixture,
    transition_rates,
)

__all__ = [
    "DementiaFit",
    "constraint_slack",
    "death_bias_curve",
    "diagnosis_table",
    "fit",
    "load",
    "loglik",
    "parameter_names",
    "plot_death_bias",
    "plot_probabilities",
    "plot_responses",
    "plot_state_diagram",
    "prior_sensitivity",
    "probabilities",
    "published_priors",
    "response_mixture",
    "simulate",
    "transition_rates",
    "true_parameters",
]
