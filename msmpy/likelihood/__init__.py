"""From a model to the engine's flat arrays, and from the engine's adjoints back to the model's parameters."""

from msmpy.likelihood.function import Likelihood

__all__ = ["Likelihood"]
