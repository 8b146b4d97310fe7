"""Bayesian Cox, regression and age-period-cohort models by INLA, with the calls of R-INLA and BAPC."""

from inlapy import datasets
from inlapy.apc.accessors import (
    ageindex,
    agelabels,
    agespec_proj,
    agespec_rate,
    agestd_proj,
    agestd_rate,
    cohortindex,
    cohortlabels,
    epi,
    gridfactor,
    inlares,
    nage,
    ncohort,
    nperiod,
    overdisindex,
    periodindex,
    periodlabels,
    pyrs,
    stdobs,
    stdweight,
)
from inlapy.apc.fitting import BAPC
from inlapy.apc.plots import plotBAPC, ratesByAge
from inlapy.apc.summaries import qapc, summaryHyper, summarySecDiff, total_proj, total_rate
from inlapy.apc.table import APCList
from inlapy.api import inla, inla_cpo, inla_posterior_sample, summary_inla
from inlapy.controls import inla_getOption, inla_setOption
from inlapy.fit import InlaFit
from inlapy.grouping import inla_group
from inlapy.marginal import (
    inla_dmarginal,
    inla_emarginal,
    inla_hpdmarginal,
    inla_mmarginal,
    inla_pmarginal,
    inla_qmarginal,
    inla_rmarginal,
    inla_smarginal,
    inla_tmarginal,
    inla_zmarginal,
)
from inlapy.plots import plot_baseline, plot_effect, plot_inla, plot_marginals
from inlapy.simulate import simulate_cohort
from inlapy.survival import inla_coxph, inla_surv
from lifecourse.random import set_seed

__all__ = [
    "APCList",
    "BAPC",
    "InlaFit",
    "ageindex",
    "agelabels",
    "agespec_proj",
    "agespec_rate",
    "agestd_proj",
    "agestd_rate",
    "cohortindex",
    "cohortlabels",
    "datasets",
    "epi",
    "gridfactor",
    "inla",
    "inla_coxph",
    "inla_cpo",
    "inla_dmarginal",
    "inla_emarginal",
    "inla_getOption",
    "inla_group",
    "inla_hpdmarginal",
    "inla_mmarginal",
    "inla_pmarginal",
    "inla_posterior_sample",
    "inla_qmarginal",
    "inla_rmarginal",
    "inla_setOption",
    "inla_smarginal",
    "inla_surv",
    "inla_tmarginal",
    "inla_zmarginal",
    "inlares",
    "nage",
    "ncohort",
    "nperiod",
    "overdisindex",
    "periodindex",
    "periodlabels",
    "plotBAPC",
    "plot_baseline",
    "plot_effect",
    "plot_inla",
    "plot_marginals",
    "pyrs",
    "qapc",
    "ratesByAge",
    "set_seed",
    "simulate_cohort",
    "stdobs",
    "stdweight",
    "summaryHyper",
    "summarySecDiff",
    "summary_inla",
    "total_proj",
    "total_rate",
]
