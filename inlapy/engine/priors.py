"""Priors on a log precision."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Precision:
    """The prior and starting value of one log precision; the defaults are R-INLA's."""

    prior: str = "loggamma"
    param: tuple[float, float] = (1.0, 5e-5)
    initial: float = 4.0
    fixed: bool = False

    def log_prior(self, theta: float) -> tuple[float, float]:
        """The log density of the log precision, and its slope."""
        if self.prior == "loggamma":
            shape, rate = self.param
            pull = rate * math.exp(theta)
            return shape * math.log(rate) - math.lgamma(shape) + shape * theta - pull, shape - pull
        pull = self._sd_rate * math.exp(-theta / 2)
        return math.log(self._sd_rate / 2) - theta / 2 - pull, (pull - 1) / 2

    @property
    def prior_mode(self) -> float:
        """Where the log precision settles if the data say nothing."""
        if self.prior == "loggamma":
            return math.log(self.param[0] / self.param[1])
        return 2 * math.log(self._sd_rate)

    @property
    def _sd_rate(self) -> float:
        """The PC prior is exponential on the standard deviation."""
        limit, probability = self.param
        return -math.log(probability) / limit
