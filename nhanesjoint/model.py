"""The sixteen variants of the joint model, and how covariates follow from latents."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lifecourse.arguments import flag
from lifecourse.errors import InputError, choice

LATENTS = (
    "sys_M",
    "sys_Delta",
    "sys_tau_clinic",
    "sys_tau_home",
    "dia_M",
    "dia_Delta",
    "dia_tau_clinic",
    "dia_tau_home",
)

# The covariate that each latent gives, in the same order.
BP_COVARIATES = ("sys_mean", "sys_delta", "sys_clinic", "sys_home", "dia_mean", "dia_delta", "dia_clinic", "dia_home")

# Run number: outcome, covariates, population.
RUNS = {
    1: ("cvd", "bp", "full"),
    2: ("all", "bp", "full"),
    3: ("cvd", "bp", "frs"),
    4: ("all", "bp", "frs"),
    5: ("cvd", "frs_atp", "frs"),
    6: ("all", "frs_atp", "frs"),
    7: ("cvd", "frs_1998", "frs"),
    8: ("all", "frs_1998", "frs"),
}

REDUCED_MODELS = ("full", "first", "means", "no_spread", "deltas", "gompertz", "no_age")

BETA_PRIOR_SCALE = 100.0  # Cauchy
GOMPERTZ_PRIOR_SCALE = 2.0  # half-normal, for both B and theta


@dataclass(frozen=True)
class Model:
    """One variant of the joint model."""

    outcome: str
    covariates: str
    population: str
    variability: str
    corrected: bool

    @property
    def run(self) -> int:
        return next(run for run, row in RUNS.items() if row == (self.outcome, self.covariates, self.population))

    @property
    def label(self) -> str:
        return f"run-{self.run}-{self.variability}"

    @property
    def has_score(self) -> bool:
        """Whether the first covariate is a Framingham score, in place of the two mean pressures."""
        return self.covariates != "bp"

    @property
    def latent_columns(self) -> list[int]:
        """The latents that give covariates."""
        return [1, 2, 3, 5, 6, 7] if self.has_score else list(range(8))

    @property
    def names(self) -> list[str]:
        return ["frs"] * self.has_score + [BP_COVARIATES[column] for column in self.latent_columns]

    @property
    def power(self) -> float:
        """The power of a precision that is the covariate."""
        return -0.5 if self.variability == "sigma" else 1.0

    @property
    def description(self) -> str:
        outcome = "cardiovascular death" if self.outcome == "cvd" else "death from any cause"
        covariates = {"bp": "mean pressures", "frs_atp": "ATP III score", "frs_1998": "1998 Framingham score"}
        population = "everyone" if self.population == "full" else "people with a Framingham score"
        return f"{outcome}; {covariates[self.covariates]}; {population}; variability as {self.variability}"

    def transformed(self, latents: Any, centred: bool = False) -> list[Any]:
        """The covariates from one pressure's M, Delta and two precisions, which may be arrays or tensors.

        With `centred` they are what ``centering="auto"`` centres. The published Stan files there keep the sign of
        Delta, and beside a Framingham score they take precisions even in the sigma model.
        """
        level, difference, *precisions = latents
        flawed = centred and not self.corrected
        power = 1.0 if flawed and self.has_score else self.power
        return [level, difference if flawed else abs(difference), *(tau**power for tau in precisions)]

    def columns(self, latents: Any, score: Any, centred: bool = False) -> list[Any]:
        """Each of the model's covariates, from the eight latents."""
        both = self.transformed(latents[:4], centred) + self.transformed(latents[4:], centred)
        return [score] * self.has_score + [both[column] for column in self.latent_columns]

    def kept(self, reduced: str) -> np.ndarray:
        """Which coefficients a reduced model keeps."""
        endings = {
            "first": ("frs", "sys_mean"),
            "means": ("frs", "_mean"),
            "no_spread": ("frs", "_mean", "_delta"),
            "deltas": ("_delta",),
            "gompertz": (),
        }
        return np.array([name.endswith(endings.get(reduced, "")) for name in self.names])


def choose_model(run: Any, outcome: str, covariates: str, population: str, variability: str, corrected: bool) -> Model:
    """The variant that a caller's arguments name."""
    given = (
        choice("outcome", outcome, ("cvd", "all")),
        choice("covariates", covariates, ("bp", "frs_atp", "frs_1998")),
        choice("population", population, ("full", "frs")),
    )
    if run is not None:
        if isinstance(run, bool) or not isinstance(run, int | float | np.number) or run not in RUNS:
            raise InputError(f"run must be a number from 1 to 8, not {run!r}.")
        arguments = ("outcome", "covariates", "population")
        for argument, value, default, fixed in zip(arguments, given, RUNS[1], RUNS[int(run)], strict=True):
            if value not in (default, fixed):
                raise InputError(f"run={run} has {argument}={fixed!r}, not {value!r}. Give run or {argument} alone.")
        given = RUNS[int(run)]
    if given[1] != "bp" and given[2] != "frs":
        raise InputError(f"covariates={given[1]!r} needs population='frs', which leaves out people without a score.")
    return Model(*given, choice("variability", variability, ("sigma", "tau")), flag("corrected", corrected))
