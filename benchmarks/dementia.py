"""The dementia model's log-likelihood and gradient, beside the matrix exponentials of the authors' likelihood.

Uses the authors' synthetic study if LIFECOURSE_DATA names its folder, and else a simulated one of the same size.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import expm

from benchmarks.harness import print_table, timed
from lifecourse.compiled import one_blas_thread, single_thread
from msmpy import dementia
from msmpy.dementia.data import read_study
from msmpy.dementia.model import StudyLikelihood
from msmpy.dementia.process import generators, move_rates

EXPONENTIALS = 166_177
_SUBJECTS, _CALLS = 4742, 40


def load_study() -> tuple[pd.DataFrame, bool]:
    """The study, and whether it is the authors'."""
    if folder := os.environ.get("LIFECOURSE_DATA"):
        return pd.read_csv(Path(folder, "williams", "synthetic_mcsa.csv.gz")), True
    return dementia.simulate(_SUBJECTS, seed=1), False


def described(data: pd.DataFrame, is_authors: bool) -> str:
    source = "the authors' synthetic study" if is_authors else "a simulated study"
    return f"{source}, {data['id'].nunique():,} subjects"


def baseline_seconds() -> float:
    """The CPU time of as many calls of ``scipy.linalg.expm`` as the authors' likelihood has matrix exponentials."""
    year = generators(move_rates(dementia.true_parameters().to_numpy(), 75, 0, 14, 0))[0]

    def job() -> None:
        for _ in range(EXPONENTIALS):
            expm(year)

    with one_blas_thread():
        return timed(job, repeats=1, warm=False).cpu


def main() -> None:
    data, is_authors = load_study()
    likelihood, values = StudyLikelihood(read_study(data), corrected=False), dementia.true_parameters().to_numpy()
    # Each call has its own point, as in a sampler.
    points = values * (1 + 1e-3 * np.random.default_rng(1).standard_normal((_CALLS, len(values))))
    baselines, gradients = [], []
    for _ in range(3):
        baselines.append(baseline_seconds())
        with one_blas_thread(), single_thread():
            gradients.append(timed(lambda: [likelihood.value_and_gradient(x) for x in points], 3).cpu / _CALLS)
    baseline, gradient = float(np.median(baselines)), float(np.median(gradients))
    row = {
        f"{EXPONENTIALS:,} expm calls (CPU s)": baseline,
        "Log-likelihood and gradient (CPU ms)": 1000 * gradient,
        "Times cheaper": baseline / gradient,
        "Target": 500,
    }
    print_table(f"Dementia model on one thread: {described(data, is_authors)}", [row])


if __name__ == "__main__":
    main()
