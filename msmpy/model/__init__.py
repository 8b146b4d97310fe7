"""From the arguments of `msm` to a checked model: its data, structure and parameters."""

from msmpy.model.build import Model, build_model
from msmpy.model.enrollment import DeathBias
from msmpy.model.specification import Specification

__all__ = ["DeathBias", "Model", "Specification", "build_model"]
