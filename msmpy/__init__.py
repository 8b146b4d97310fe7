"""Multi-state Markov and hidden Markov models in continuous time: R's msm, with delayed enrollment and Bayesian fits."""

from lifecourse.errors import ConvergenceWarning, DataWarning, InputError, RCompatibilityWarning
from lifecourse.random import set_seed
from msmpy import datasets
from msmpy.api import msm
from msmpy.distributions import *
from msmpy.model import DeathBias
from msmpy.model.crude import crudeinits_msm, statetable_msm
from msmpy.outcomes import *
from msmpy.outputs.decoding import viterbi_msm
from msmpy.outputs.fit import MsmFit
from msmpy.mathematics import MatrixExp, deltamethod
from msmpy.simulation import sim_msm, simmulti_msm
from msmpy.survival_layout import msm2Surv
from msmpy import dementia
from msmpy import transplant
from msmpy.bayes import MsmBayes, load_msm_bayes, msm_bayes
from msmpy.extractors import *
from msmpy.simulation import simfitted_msm
