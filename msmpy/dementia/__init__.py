"""The hidden Markov model of dementia of Williams, Storlie, Therneau, Jack and Hannig (2020, JASA 115, 16-31)."""

from msmpy.dementia.model import loglik
from msmpy.dementia.parameters import parameter_names, true_parameters

__all__ = ["loglik", "parameter_names", "true_parameters"]
