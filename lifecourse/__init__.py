"""Shared ground of msmpy, stpmpy, nhanesjoint and inlapy: tables, formulas, random numbers, sampling and studies."""

from lifecourse.errors import ConvergenceWarning, DataWarning, InputError, RCompatibilityWarning
from lifecourse.posterior import Posterior
from lifecourse.random import set_seed
from lifecourse.study import Study, load_study, replicate_seed, run_study
from lifecourse.tables import read_table

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "InputError",
    "Posterior",
    "RCompatibilityWarning",
    "Study",
    "load_study",
    "read_table",
    "replicate_seed",
    "run_study",
    "set_seed",
]
