"""The public functions that take a fit, and msm's plots and tables."""

from msmpy.outputs.basics import absorbing_msm, coef_msm, logLik_msm, lrtest_msm, transient_msm, updatepars_msm
from msmpy.outputs.categories import ematrix_msm
from msmpy.outputs.containers import Estimates
from msmpy.outputs.effects import hazard_msm, odds_msm
from msmpy.outputs.frames import model_frame_msm, model_matrix_msm
from msmpy.outputs.hidden_model import hmodel2list
from msmpy.outputs.rates import phasemeans_msm, pnext_msm, qmatrix_msm, qratio_msm, sojourn_msm
from msmpy.outputs.report import print_msm, printnew_msm, printold_msm
from msmpy.outputs.tables import msm_form_eoutput, msm_form_qoutput
from msmpy.prediction.probabilities import pmatrix_msm, pmatrix_piecewise_msm, ppass_msm

__all__ = [
    "Estimates",
    "absorbing_msm",
    "coef_msm",
    "ematrix_msm",
    "hazard_msm",
    "hmodel2list",
    "logLik_msm",
    "lrtest_msm",
    "model_frame_msm",
    "model_matrix_msm",
    "msm_form_eoutput",
    "msm_form_qoutput",
    "odds_msm",
    "phasemeans_msm",
    "pmatrix_msm",
    "pmatrix_piecewise_msm",
    "pnext_msm",
    "ppass_msm",
    "print_msm",
    "printnew_msm",
    "printold_msm",
    "qmatrix_msm",
    "qratio_msm",
    "sojourn_msm",
    "transient_msm",
    "updatepars_msm",
]
