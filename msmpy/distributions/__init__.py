"""msm's probability distributions, computed on the log scale so that they stay accurate far into the tails.

Arguments are recycled to a common length, as in R. Invalid parameters give NaN and a warning.
"""

from msmpy.distributions.measurement_error import (
    dmenorm,
    dmeunif,
    pmenorm,
    pmeunif,
    qmenorm,
    qmeunif,
    rmenorm,
    rmeunif,
)
from msmpy.distributions.piecewise_exponential import dpexp, ppexp, qpexp, rpexp
from msmpy.distributions.quantiles import qgeneric
from msmpy.distributions.truncated_normal import dtnorm, ptnorm, qtnorm, rtnorm
from msmpy.distributions.two_phase import d2phase, h2phase, p2phase, q2phase, r2phase

__all__ = [
    "d2phase", "dmenorm", "dmeunif", "dpexp", "dtnorm", "h2phase", "p2phase", "pmenorm", "pmeunif", "ppexp", "ptnorm",
    "q2phase", "qgeneric", "qmenorm", "qmeunif", "qpexp", "qtnorm", "r2phase", "rmenorm", "rmeunif", "rpexp", "rtnorm",
]  # fmt: skip
