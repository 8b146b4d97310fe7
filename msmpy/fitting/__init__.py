"""Maximum likelihood: scaling, the search, the covariance and the warnings."""

from msmpy.fitting.estimate import Estimate, estimate
from msmpy.fitting.settings import Settings

__all__ = ["Estimate", "Settings", "estimate"]
