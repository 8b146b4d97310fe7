"""A soft ceiling on the rates during a search.

A rate that is running to infinity changes the likelihood by nothing once it gives 1e8 jumps in an interval, but a
search would drift on to where the gradient is lost to rounding. Below the ceiling the penalty is exactly zero.
"""

import numpy as np

from msmpy.likelihood import Likelihood

_MOST_JUMPS = 1e8
_STRENGTH = 1e-3


class Ceiling:
    def __init__(self, likelihood: Likelihood) -> None:
        self.rates, self.design = likelihood.model.layout.rates, likelihood.design
        longest = (likelihood.pieces.end - likelihood.pieces.start).max(initial=0.0)
        self.log_rate = np.log(_MOST_JUMPS / longest) if longest > 0 else np.inf
        self.widest = np.abs(self.design).max(axis=0)

    def penalty(self, estimates: np.ndarray) -> tuple[float, np.ndarray | float]:
        """The amount to add to -2 log L, and its gradient."""
        rates = self.rates
        if (estimates[rates.intercepts] + self.widest @ np.abs(estimates[rates.effects])).max() < self.log_rate:
            return 0.0, 0.0
        excess, gradient = np.maximum(rates.at(estimates, self.design) - self.log_rate, 0.0), np.zeros(len(estimates))
        gradient[rates.intercepts], gradient[rates.effects] = excess.sum(axis=0), self.design.T @ excess
        return _STRENGTH * float((excess**2).sum()), 2 * _STRENGTH * gradient
