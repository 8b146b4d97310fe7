"""The cohort that the NHANES benchmarks fit."""

import os
from pathlib import Path

import pandas as pd

import nhanesjoint

_FILES = ("nh3bpdat290716.csv.gz", "NHANES_ML_update.csv.gz", "FRS.csv.gz")
_PUBLISHED_SIZE = 14_654


def benchmark_cohort() -> tuple[pd.DataFrame, str]:
    """NHANES III if ``LIFECOURSE_DATA`` holds it, or else a simulated cohort of its size; and which it is."""
    paths = [Path(os.environ.get("LIFECOURSE_DATA", ""), "nhanes", name) for name in _FILES]
    if all(path.exists() for path in paths):
        return nhanesjoint.load_nhanes(paths[0], paths[1], paths[2]), "NHANES III"
    return nhanesjoint.simulate_cohort(_PUBLISHED_SIZE, seed=1), "a simulated cohort"
