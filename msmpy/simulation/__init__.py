"""Simulating multi-state paths and panel data, on R's random stream."""

from msmpy.simulation.fitted import simfitted_msm
from msmpy.simulation.panel import simmulti_msm
from msmpy.simulation.single import sim_msm

__all__ = ["sim_msm", "simfitted_msm", "simmulti_msm"]
