"""Stochastic process models of biomarkers and mortality, with the calls of R's stpm.

The default gives R's numbers, and warns where they mislead. ``corrected=True`` gives the right ones.
"""

from lifecourse.errors import RCompatibilityWarning
from lifecourse.random import set_seed
from stpmpy import datasets
from stpmpy.continuous import spm_cont_lin, spm_cont_quad_lin, spm_continuous
from stpmpy.discrete import spm_discrete
from stpmpy.general import predict, spm
from stpmpy.impute import spm_impute
from stpmpy.one_dimensional import spm_con_1d, spm_con_1d_g
from stpmpy.partly_observed import spm_pobs
from stpmpy.pooling import spm_pool
from stpmpy.prepare import prepare_data
from stpmpy.projection import spm_projection
from stpmpy.results import SpmFit
from stpmpy.scan import spm_scan
from stpmpy.simulators import sim_pobs, simdata_cont, simdata_discr
from stpmpy.time_dependent import LRTest, spm_time_dep
from stpmpy.time_simulators import simdata_gamma_frailty, simdata_time_dep

__all__ = [
    "LRTest",
    "RCompatibilityWarning",
    "SpmFit",
    "datasets",
    "predict",
    "prepare_data",
    "set_seed",
    "sim_pobs",
    "simdata_cont",
    "simdata_discr",
    "simdata_gamma_frailty",
    "simdata_time_dep",
    "spm",
    "spm_con_1d",
    "spm_con_1d_g",
    "spm_cont_lin",
    "spm_cont_quad_lin",
    "spm_continuous",
    "spm_discrete",
    "spm_impute",
    "spm_pobs",
    "spm_pool",
    "spm_projection",
    "spm_scan",
    "spm_time_dep",
]
