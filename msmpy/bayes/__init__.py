"""Bayesian fits of any model that `msmpy.msm` takes."""

from msmpy.bayes.api import msm_bayes
from msmpy.bayes.result import MsmBayes, load_msm_bayes

__all__ = ["MsmBayes", "load_msm_bayes", "msm_bayes"]
