"""Blood pressure, its variability and mortality: the joint model of Patten, Bester and Steinsaltz for NHANES III."""

from nhanesjoint.digits import digit_breaks
from nhanesjoint.empirical import EmpiricalBayes, empirical_bayes
from nhanesjoint.fit import JointFit, load_fit
from nhanesjoint.fitting import fit_joint
from nhanesjoint.latent_model import log_density
from nhanesjoint.nhanes import load_nhanes
from nhanesjoint.pairs import Concordance, concordance
from nhanesjoint.plots import plot_violins
from nhanesjoint.reading_likelihood import bp_log_likelihood
from nhanesjoint.simulate import simulate_cohort

__all__ = [
    "Concordance",
    "EmpiricalBayes",
    "JointFit",
    "bp_log_likelihood",
    "concordance",
    "digit_breaks",
    "empirical_bayes",
    "fit_joint",
    "load_fit",
    "load_nhanes",
    "log_density",
    "plot_violins",
    "simulate_cohort",
]
