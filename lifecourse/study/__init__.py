"""Simulation studies: simulate, fit and tabulate many times, with the same table however the work is spread."""

from lifecourse.study.result import Study
from lifecourse.study.running import load_study, run_study
from lifecourse.study.scenarios import replicate_seed

__all__ = ["Study", "load_study", "replicate_seed", "run_study"]
