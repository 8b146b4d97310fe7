"""The public functions that take a fit, and msm's plots and tables."""

from msmpy.assessment.coarsening import draic_msm, drlcv_msm
from msmpy.assessment.influence import boot_msm, scoreresid_msm
from msmpy.assessment.pearson.statistic import pearson_msm
from msmpy.assessment.prevalence import prevalence_msm, summary_msm
from msmpy.outputs.basics import absorbing_msm, coef_msm, logLik_msm, lrtest_msm, transient_msm, updatepars_msm
from msmpy.outputs.categories import ematrix_msm
from msmpy.outputs.containers import Estimates
from msmpy.outputs.effects import hazard_msm, odds_msm
from msmpy.outputs.frames import model_frame_msm, model_matrix_msm
from msmpy.outputs.hidden_model import hmodel2list
from msmpy.outputs.printers import (
    print_hmmdist,
    print_hmmMVdist,
    print_hmodel,
    print_msm_est,
    print_msm_estbystate,
    print_msm_prevalence,
    print_pearson_msm,
    print_summary_msm,
)
from msmpy.outputs.rates import phasemeans_msm, pnext_msm, qmatrix_msm, qratio_msm, sojourn_msm
from msmpy.outputs.report import print_msm, printnew_msm, printold_msm
from msmpy.outputs.tables import msm_form_eoutput, msm_form_qoutput
from msmpy.outputs.tidying import (
    as_data_frame_msm_estbystate,
    tidy,
    tidy_msm,
    tidy_msm_est,
    tidy_msm_estbystate,
    tidy_msm_prevalence,
)
from msmpy.plots.prevalence import plot_prevalence_msm
from msmpy.plots.surface import contour_msm, image_msm, persp_msm, surface_msm
from msmpy.plots.survival import plot_msm, plot_survfit_msm, plotprog_msm
from msmpy.prediction.expectancy import life_expectancy_msm
from msmpy.prediction.probabilities import pmatrix_msm, pmatrix_piecewise_msm, ppass_msm
from msmpy.prediction.stays import efpt_msm, envisits_msm, totlos_msm

__all__ = [
    "Estimates",
    "absorbing_msm",
    "as_data_frame_msm_estbystate",
    "boot_msm",
    "coef_msm",
    "contour_msm",
    "draic_msm",
    "drlcv_msm",
    "efpt_msm",
    "ematrix_msm",
    "envisits_msm",
    "hazard_msm",
    "hmodel2list",
    "image_msm",
    "life_expectancy_msm",
    "logLik_msm",
    "lrtest_msm",
    "model_frame_msm",
    "model_matrix_msm",
    "msm_form_eoutput",
    "msm_form_qoutput",
    "odds_msm",
    "pearson_msm",
    "persp_msm",
    "phasemeans_msm",
    "plot_msm",
    "plot_prevalence_msm",
    "plot_survfit_msm",
    "plotprog_msm",
    "pmatrix_msm",
    "pmatrix_piecewise_msm",
    "pnext_msm",
    "ppass_msm",
    "prevalence_msm",
    "print_hmmMVdist",
    "print_hmmdist",
    "print_hmodel",
    "print_msm",
    "print_msm_est",
    "print_msm_estbystate",
    "print_msm_prevalence",
    "print_pearson_msm",
    "print_summary_msm",
    "printnew_msm",
    "printold_msm",
    "qmatrix_msm",
    "qratio_msm",
    "scoreresid_msm",
    "sojourn_msm",
    "summary_msm",
    "surface_msm",
    "tidy",
    "tidy_msm",
    "tidy_msm_est",
    "tidy_msm_estbystate",
    "tidy_msm_prevalence",
    "totlos_msm",
    "transient_msm",
    "updatepars_msm",
]
