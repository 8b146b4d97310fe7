"""The objects that the ``hmm*`` constructors return."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lifecourse.results import Result, Section
from msmpy.outcomes.families import FAMILIES, RANGES


@dataclass(frozen=True, repr=False)
class Distribution(Result):
    """An outcome distribution with its starting values.

    Attributes
    ----------
    label : str
        R's name for the family, such as ``"normal"``.
    pars : dict
        The parameters, in R's order and on their natural scale.
    """

    label: str
    pars: dict[str, float]

    @property
    def location(self) -> str | None:
        """The parameter that covariates act on."""
        return FAMILIES[self.label].location if self.label in FAMILIES else None

    @property
    def link(self) -> str:
        """The scale on which covariates act: ``"identity"``, ``"log"`` or ``"logit"``."""
        return "identity" if self.location not in RANGES else "logit" if RANGES[self.location][1] == 1 else "log"

    def entries(self) -> list[tuple[str, float]]:
        """The names and values that this outcome adds to a model's parameter vector."""
        return list(self.pars.items())

    def possible(self, outcomes: np.ndarray) -> np.ndarray:
        """Which outcomes can occur, whatever the estimates are."""
        if self.label == "identity":
            return np.abs(outcomes - self.pars["which"]) <= np.finfo(float).eps * abs(self.pars["which"])
        return FAMILIES[self.label].support(outcomes, **self.pars)

    def sections(self) -> Iterable[Section]:
        yield f"Hidden Markov model {self.label} distribution\n"
        yield "Parameters: " + ", ".join(f"{name} = {value:g}" for name, value in self._shown())

    def _shown(self) -> Iterable[tuple[str, float]]:
        return self.pars.items()


@dataclass(frozen=True, repr=False)
class Categorical(Distribution):
    """A distribution over 1, 2, ...; `pars` has ``ncats`` and ``basecat``.

    Attributes
    ----------
    probabilities : tuple of float
    """

    probabilities: tuple[float, ...]

    @property
    def basecat(self) -> int:
        """The category that log odds are taken against, from 1."""
        return int(self.pars["basecat"])

    @property
    def location(self) -> str:
        return "p"

    @property
    def link(self) -> str:
        return "log"

    def entries(self) -> list[tuple[str, float]]:
        return super().entries() + [
            ("pbase" if category == self.basecat else "p" if value > 0 else "p0", value)
            for category, value in enumerate(self.probabilities, 1)
        ]

    def possible(self, outcomes: np.ndarray) -> np.ndarray:
        return np.isin(outcomes, np.flatnonzero(self.probabilities) + 1)

    def _shown(self) -> Iterable[tuple[str, float]]:
        return ((f"P({category})", value) for category, value in enumerate(self.probabilities, 1))


@dataclass(frozen=True, repr=False)
class Multivariate(Result):
    """Outcomes that are independent given the state.

    Attributes
    ----------
    components : tuple of Distribution
    """

    components: tuple[Distribution, ...]

    def sections(self) -> Iterable[Section]:
        yield f"Multivariate hidden Markov model with {len(self.components)} outcomes:"
        for component in self.components:
            yield from component.sections()
