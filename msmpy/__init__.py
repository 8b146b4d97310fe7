"""Multi-state Markov and hidden Markov models: R's msm, with delayed enrollment and Bayesian fits."""

from lifecourse.errors import ConvergenceWarning, DataWarning, InputError, RCompatibilityWarning
from lifecourse.random import set_seed
from msmpy import datasets, dementia, transplant
from msmpy.api import msm
from msmpy.assessment.coarsening import draic_msm, drlcv_msm
from msmpy.assessment.influence import boot_msm, scoreresid_msm
from msmpy.assessment.pearson.statistic import pearson_msm
from msmpy.assessment.prevalence import prevalence_msm, summary_msm
from msmpy.bayes import MsmBayes, load_msm_bayes, msm_bayes
from msmpy.distributions import (
    d2phase,
    dmenorm,
    dmeunif,
    dpexp,
    dtnorm,
    h2phase,
    p2phase,
    pmenorm,
    pmeunif,
    ppexp,
    ptnorm,
    q2phase,
    qgeneric,
    qmenorm,
    qmeunif,
    qpexp,
    qtnorm,
    r2phase,
    rmenorm,
    rmeunif,
    rpexp,
    rtnorm,
)
from msmpy.mathematics import MatrixExp, deltamethod
from msmpy.model import DeathBias
from msmpy.model.crude import crudeinits_msm, statetable_msm
from msmpy.outcomes import (
    hmmBeta,
    hmmBetaBinom,
    hmmBinom,
    hmmCat,
    hmmExp,
    hmmGamma,
    hmmIdent,
    hmmLNorm,
    hmmMETNorm,
    hmmMEUnif,
    hmmMV,
    hmmNBinom,
    hmmNorm,
    hmmPois,
    hmmT,
    hmmTNorm,
    hmmUnif,
    hmmWeibull,
)
from msmpy.outputs.basics import absorbing_msm, coef_msm, logLik_msm, lrtest_msm, transient_msm, updatepars_msm
from msmpy.outputs.categories import ematrix_msm
from msmpy.outputs.containers import Estimates
from msmpy.outputs.decoding import viterbi_msm
from msmpy.outputs.effects import hazard_msm, odds_msm
from msmpy.outputs.fit import MsmFit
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
from msmpy.simulation import sim_msm, simfitted_msm, simmulti_msm
from msmpy.survival_layout import msm2Surv

__all__ = [
    "ConvergenceWarning", "DataWarning", "DeathBias", "Estimates", "InputError", "MatrixExp", "MsmBayes", "MsmFit",
    "RCompatibilityWarning", "absorbing_msm", "as_data_frame_msm_estbystate", "boot_msm", "coef_msm", "contour_msm",
    "crudeinits_msm", "d2phase", "datasets", "deltamethod", "dementia", "dmenorm", "dmeunif", "dpexp", "draic_msm",
    "drlcv_msm", "dtnorm", "efpt_msm", "ematrix_msm", "envisits_msm", "h2phase", "hazard_msm", "hmmBeta",
    "hmmBetaBinom", "hmmBinom", "hmmCat", "hmmExp", "hmmGamma", "hmmIdent", "hmmLNorm", "hmmMETNorm", "hmmMEUnif",
    "hmmMV", "hmmNBinom", "hmmNorm", "hmmPois", "hmmT", "hmmTNorm", "hmmUnif", "hmmWeibull", "hmodel2list",
    "image_msm", "life_expectancy_msm", "load_msm_bayes", "logLik_msm", "lrtest_msm", "model_frame_msm",
    "model_matrix_msm", "msm", "msm2Surv", "msm_bayes", "msm_form_eoutput", "msm_form_qoutput", "odds_msm", "p2phase",
    "pearson_msm", "persp_msm", "phasemeans_msm", "plot_msm", "plot_prevalence_msm", "plot_survfit_msm",
    "plotprog_msm", "pmatrix_msm", "pmatrix_piecewise_msm", "pmenorm", "pmeunif", "pnext_msm", "ppass_msm", "ppexp",
    "prevalence_msm", "print_hmmMVdist", "print_hmmdist", "print_hmodel", "print_msm", "print_msm_est",
    "print_msm_estbystate", "print_msm_prevalence", "print_pearson_msm", "print_summary_msm", "printnew_msm",
    "printold_msm", "ptnorm", "q2phase", "qgeneric", "qmatrix_msm", "qmenorm", "qmeunif", "qpexp", "qratio_msm",
    "qtnorm", "r2phase", "rmenorm", "rmeunif", "rpexp", "rtnorm", "scoreresid_msm", "set_seed", "sim_msm",
    "simfitted_msm", "simmulti_msm", "sojourn_msm", "statetable_msm", "summary_msm", "surface_msm", "tidy",
    "tidy_msm", "tidy_msm_est", "tidy_msm_estbystate", "tidy_msm_prevalence", "totlos_msm", "transient_msm",
    "transplant", "updatepars_msm", "viterbi_msm",
]  # fmt: skip
